"""What `data/` holds on a paper: the numbers that it prints, its errata, and their slips."""

import math
import re
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from ruinlab.notebook.files import read_records
from ruinlab.paths import DATA, or_own

PRINTED = ("notebook", "item", "row", "column", "printed")
ERRATA = (*PRINTED[:-1], "kind", "printed", "corrected", "cause")
SLIPS = ("slip", "consequence", "title", "explanation")

#: The weightiest first. A remark is no error at all.
CONSEQUENCES = ("result", "formula", "detail", "remark")

# The kinds of errata, each with the consequence that it has unless its slip says otherwise.
_KINDS = {"number": "result", "statement": "result", "formula": "formula", "sampling": "remark"}
_HALF_SLACK = 1e-13  # lets an exact half be printed rounded either way

Row = dict[str, str]


class Slip(NamedTuple):
    """One cause, with the rows of the errata that it explains."""

    name: str
    consequence: str
    title: str
    explanation: str
    rows: list[Row]

    @property
    def verdict(self) -> str:
        """The verdict that its rows get once they are confirmed."""
        return "remark" if self.consequence == "remark" else "erratum"


def read_numbers(paper: str) -> list[Row]:
    """The numbers that a paper prints."""
    return read_records(or_own(DATA / f"{paper}.csv"), PRINTED, optional=("uncounted",))


def read_slips(paper: str) -> list[Slip]:
    """A paper's slips and remarks, the most consequential first.

    Rows of the errata that name no slip are grouped by their cause.
    """
    slips = {}
    for entry in read_records(or_own(DATA / f"{paper}_slips.csv"), SLIPS):
        name = entry.pop("slip")
        if name in slips or entry["consequence"] not in CONSEQUENCES or not all(entry.values()):
            raise ValueError(
                f"the slip {name!r} must stand once in {paper}_slips.csv, with a title, "
                f"an explanation, and a consequence from {', '.join(CONSEQUENCES)}"
            )
        slips[name] = Slip(name, rows=[], **entry)

    errata = or_own(DATA / f"{paper}_errata.csv")
    for row in read_records(errata, ERRATA, optional=("slip",)):
        name = row["slip"] or row["cause"]
        if row["kind"] not in _KINDS or not (row["corrected"] and name):
            raise ValueError(
                f"the erratum for {row['item']} in {paper}_errata.csv needs a corrected value, "
                f"a cause or a slip, and a kind from {', '.join(_KINDS)}"
            )
        if row["slip"] and name not in slips:
            raise ValueError(f"{paper}_slips.csv lacks the slip {name!r} of {row['item']}")
        alone = Slip(name, _KINDS[row["kind"]], row["item"], row["cause"], [])
        slips.setdefault(name, alone).rows.append(row)

    if unused := [slip.name for slip in slips.values() if not slip.rows]:
        raise ValueError(f"no row of {paper}_errata.csv names the slip {unused[0]!r}")
    return sorted(slips.values(), key=lambda slip: CONSEQUENCES.index(slip.consequence))


def meets(printed: str, value: float) -> bool:
    """Whether `value` rounds to a printed number, or lies in `[a, b]` or `v ± h`."""
    if match := re.fullmatch(r"[\[(](.+),(.+)[\])]", printed.strip()):
        return float(_decimal(match[1])) <= value <= float(_decimal(match[2]))
    if "±" in printed:
        middle, half = (float(_decimal(part)) for part in printed.split("±"))
        return abs(value - middle) <= half
    number = _decimal(printed)
    half = 0.5 * 10.0 ** int(number.as_tuple().exponent)
    return math.isfinite(value) and abs(value - float(number)) <= half + _HALF_SLACK * abs(value)


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(re.sub(r"\s", "", text).replace("−", "-"))
    except InvalidOperation:
        raise ValueError(f"{text!r} in data/ is neither a number nor an interval") from None
