"""A user's copy of a notebook of version 0.1 finds in `data/` all that it looks up."""

from functools import cache
from pathlib import Path

import pytest

from ruinlab.notebook.checks import Score, read_checks
from ruinlab.notebook.files import read_records
from ruinlab.notebook.ledger import Ledger

COLUMNS = ("notebook", "call", "item", "column", "rows")
LOOKED_UP = read_records(Path(__file__).with_name("released_keys.csv"), COLUMNS)
ledger_of = cache(Ledger)


def calls(name):
    entries = [entry for entry in LOOKED_UP if entry["call"] == name]
    assert entries
    for entry in entries:
        for row in entry["rows"].split(";"):
            yield ledger_of(entry["notebook"]), (entry["item"], row, entry["column"])


def test_every_printed_number_is_still_there():
    for ledger, key in calls("compare"):
        assert ledger.printed(key)


@pytest.mark.parametrize("printed_holds", [False, None])
def test_every_erratum_is_still_an_erratum_or_a_remark(printed_holds):
    for ledger, key in calls("erratum"):
        assert ledger.erratum(key, printed_holds, True, "").verdict in ("erratum", "remark")


def test_saved_checks_are_read_and_scored(tmp_path):
    (tmp_path / "checks.csv").write_text(
        "item,row,column,printed,computed,verdict,note\n"
        "Table 1,0,ψ,0.4536 ± 0.0069,0.45,reproduced,\n"
        "Figure 2,,,ψ rises with γ,true,reproduced,\n",
        encoding="utf-8",
    )
    assert Score.of(read_checks(tmp_path)) == (1, 1, 1, 0, 0, 0)
