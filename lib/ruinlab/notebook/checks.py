"""What a paper prints, its errata, and the verdict on each."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NamedTuple

from ruinlab.notebook.files import read_records
from ruinlab.paths import DATA

PRINTED = ("notebook", "item", "row", "column", "printed")
ERRATA = ("notebook", "item", "row", "column", "kind", "printed", "corrected", "cause")
KINDS = ("number", "sampling", "formula", "statement")
VERDICTS = ("reproduced", "erratum", "mismatch")

Key = tuple[str, str, str]


class Check(NamedTuple):
    """One row of `checks.csv`."""

    item: str
    row: str
    column: str
    printed: str
    computed: str
    verdict: str
    note: str = ""


def paper_of(notebook: str) -> str:
    """The paper that a notebook's name begins with, as `woo2010`; empty if there is none."""
    match = re.match(r"[a-z]+\d{4}[a-z]?(?=_|$)", notebook)
    return match[0] if match else ""


def read_checks(folder: Path) -> list[Check]:
    """The checks that a notebook saved in `folder`."""
    return [Check(**row) for row in read_records(folder / "checks.csv", Check._fields)]


def read_errata(paper: str) -> list[dict[str, str]]:
    """The rows of a paper's errata."""
    rows = read_records(DATA / f"{paper}_errata.csv", ERRATA)
    for row in rows:
        if row["kind"] not in KINDS or not (row["corrected"] and row["cause"]):
            raise ValueError(
                f"the erratum for {row['item']} in {paper}_errata.csv needs a corrected value, "
                f"a cause, and a kind from {', '.join(KINDS)}"
            )
    return rows


def tally(checks: Iterable[Check]) -> list[int]:
    """How many checks have each of the verdicts."""
    counts = Counter(check.verdict for check in checks)
    return [counts[verdict] for verdict in VERDICTS]


def complaint(check: Check) -> str:
    """A mismatch in words."""
    place = ", ".join(part for part in check[:3] if part)
    computed = f", computed {check.computed}" if check.computed else ""
    return f"✗ mismatch in {place}: printed {check.printed}{computed}; {check.note}"


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(re.sub(r"\s", "", text).replace("−", "-"))
    except InvalidOperation:
        raise ValueError(f"{text!r} in data/ is neither a number nor an interval") from None


def meets(printed: str, value: float) -> bool:
    """Whether `value` rounds to a printed number, or lies in `[a, b]` or `v ± h`."""
    if match := re.fullmatch(r"[\[(](.+),(.+)[\])]", printed.strip()):
        return float(_decimal(match[1])) <= value <= float(_decimal(match[2]))
    if "±" in printed:
        middle, half = (float(_decimal(part)) for part in printed.split("±"))
        return abs(value - middle) <= half
    number = _decimal(printed)
    half = 0.5 * 10.0 ** int(number.as_tuple().exponent)
    # The slack lets an exact half be printed rounded either way.
    return math.isfinite(value) and abs(value - float(number)) <= half + 1e-13 * abs(value)


class Ledger:
    """The printed values and errata of one notebook, and the verdicts given so far."""

    def __init__(self, notebook: str) -> None:
        self.paper = paper_of(notebook)
        self.printed = _keyed(read_records(DATA / f"{self.paper}.csv", PRINTED), notebook)
        self.errata = _keyed(read_errata(self.paper), notebook)
        self.given: dict[tuple[str, ...], Check] = {}

    def number(self, key: Key, value: float) -> Check:
        """Judge the printed number at `key`."""
        if key not in self.printed:
            raise ValueError(f"data/{self.paper}.csv has no item, row and column {key}")
        printed, erratum = self.printed[key]["printed"], self.errata.get(key)
        agrees = meets(printed, value)
        if erratum is None:
            verdict, note = ("reproduced", "") if agrees else ("mismatch", "not a listed erratum")
        elif agrees:
            verdict, note = "mismatch", "listed as an erratum, yet the printed value is met"
        elif meets(erratum["corrected"], value):
            verdict, note = "erratum", _note(erratum)
        else:
            verdict, note = "mismatch", f"the corrected value {erratum['corrected']} is not met"
        return self._give(key, Check(*key, printed, repr(float(value)), verdict, note))

    def statement(self, item: str, text: str, holds: bool, computed: str) -> Check:
        """Judge something that the paper says."""
        verdict, note = ("reproduced", "") if holds else ("mismatch", "the statement is false")
        return self._give((item, text), Check(item, "", "", text, computed, verdict, note))

    def erratum(self, key: Key, printed_holds: bool, corrected_holds: bool, computed: str) -> Check:
        """Judge a listed erratum of a formula or a statement."""
        if key not in self.errata:
            raise ValueError(f"data/{self.paper}_errata.csv has no item, row and column {key}")
        erratum = self.errata[key]
        verdict, note = "erratum", _note(erratum)
        if printed_holds:
            verdict, note = "mismatch", "listed as an erratum, yet it holds as printed"
        elif not corrected_holds:
            verdict, note = "mismatch", "the corrected form does not hold"
        return self._give(key, Check(*key, erratum["printed"], computed, verdict, note))

    def checks(self) -> list[Check]:
        """Every verdict, and a mismatch for each row of the data that has had none."""
        missed = [
            Check(*key, row["printed"], "", "mismatch", "the notebook never checks this")
            for key, row in (self.errata | self.printed).items()
            if key not in self.given
        ]
        return [*self.given.values(), *missed]

    def _give(self, key: tuple[str, ...], check: Check) -> Check:
        self.given[key] = check
        return check


def _keyed(rows: list[dict[str, str]], notebook: str) -> dict[Key, dict[str, str]]:
    keyed = {}
    for row in rows:
        if row["notebook"] == notebook:
            if (key := (row["item"], row["row"], row["column"])) in keyed:
                raise ValueError(f"data/ lists {key} twice for {notebook}")
            keyed[key] = row
    return keyed


def _note(erratum: dict[str, str]) -> str:
    return f"{erratum['cause'].rstrip('.')}. Corrected: {erratum['corrected']}"
