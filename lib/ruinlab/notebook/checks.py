"""The verdict on one thing that a paper prints, and how verdicts are counted."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ruinlab.notebook.files import read_records


class Check(NamedTuple):
    """One row of `checks.csv`.

    The verdict is `reproduced`, `erratum`, `remark`, `uncounted` or `mismatch`, and the kind is
    `number`, `formula` or `statement`. Errata with the same `slip` have one cause.
    """

    item: str
    row: str
    column: str
    printed: str
    computed: str
    verdict: str
    note: str = ""
    kind: str = ""
    slip: str = ""


class Score(NamedTuple):
    """What a set of checks comes to. Echoes of inputs and illustrations are in none of these."""

    reproduced: int  # of the printed numbers
    numbers: int
    claims: int  # formulas and statements, whatever their verdict
    slips: int
    remarks: int
    mismatches: int

    @classmethod
    def of(cls, checks: Iterable[Check]) -> "Score":
        """The score of one paper's checks, in which each slip and remark counts once."""
        counted = [check for check in checks if check.verdict != "uncounted"]
        numbers = [check for check in counted if check.kind == "number"]

        def distinct(verdict: str) -> int:
            return len({each.slip or each[:3] for each in counted if each.verdict == verdict})

        return cls(
            reproduced=sum(check.verdict == "reproduced" for check in numbers),
            numbers=len(numbers),
            claims=len(counted) - len(numbers),
            slips=distinct("erratum"),
            remarks=distinct("remark"),
            mismatches=sum(check.verdict == "mismatch" for check in counted),
        )

    def cells(self) -> list[str]:
        """The score as text, in the order of `HEADINGS`."""
        numbers = f"{self.reproduced} of {self.numbers}" if self.numbers else "-"
        return [numbers, *map(str, (self.claims, self.slips, self.remarks, self.mismatches))]


HEADINGS = ("numbers reproduced", "formulas and statements", "slips", "remarks", "mismatches")


def paper_of(notebook: str) -> str:
    """The paper that a notebook's name begins with, as `woo2010`; empty if there is none."""
    match = re.match(r"[a-z]+\d{4}[a-z]?(?=_|$)", notebook)
    return match[0] if match else ""


def read_checks(folder: Path) -> list[Check]:
    """The checks that a notebook saved in `folder`."""
    *required, kind, slip = Check._fields
    rows = read_records(folder / "checks.csv", required, optional=(kind, slip))
    # Version 0.1 saved no kind. Its numbers are the checks whose print is one.
    for row in rows:
        is_number = re.fullmatch(r"[-−+\d.e\s,±\[\]()]+", row["printed"])
        row["kind"] = row["kind"] or ("number" if is_number else "statement")
    return [Check(**row) for row in rows]


def complaint(check: Check) -> str:
    """A mismatch in words."""
    place = ", ".join(part for part in check[:3] if part)
    computed = f", computed {check.computed}" if check.computed else ""
    return f"✗ mismatch in {place}: printed {check.printed}{computed}; {check.note}"
