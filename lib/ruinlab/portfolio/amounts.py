"""Amounts of money as people write them: 1,234.50 or 1.234,50 kr. or ($1 234)."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ruinlab.accuracy import Array

CODES = (
    "aed|ars|aud|brl|cad|chf|clp|cny|cop|czk|dkk|euros?|eur|gbp|hkd|huf|idr|ils|inr|isk|jpy|krw|"
    "mxn|myr|ngn|nok|nzd|pln|rmb|ron|rub|sar|sek|sgd|thb|try|twd|uah|usd|zar"
)
CURRENCY = rf"(?:[a-z]{{0,2}}\$|[£¥¢¤\u20a0-\u20bf]|{CODES}|(?:d?kr|s?fr|rs)\.?|zł|kč|ft)"
LONGEST_VALUE = 64  # characters; a longer cell is text, and no pattern need be tried on it
LARGEST_AMOUNT = 1e100  # squares and sums of larger ones could overflow
HABIT = 20  # so many amounts like 12.500 show how a column is written

_AMOUNT = re.compile(
    rf"(?P<before>[-+−–(]?\s*(?P<prefix>{CURRENCY})?\s*[-+−–(]?)\s*"
    r"(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?(?P<exponent>e[-+]?\d+)?)(?P<whole>[.,][-–]{0,2})?"
    rf"\s*(?P<after>[-)]?\s*(?P<suffix>{CURRENCY})?\s*\)?)",
    re.IGNORECASE,
)
_SCIENTIFIC = re.compile(r"\d*[.,]?\d+e[-+]?\d+", re.IGNORECASE)
_WRITTEN = {  # by decimal mark: digits ungrouped, in thousands, or in lakhs
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,'’ ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d+)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.'’ ]\d{3})+)(,\d+)?"),
}
_SAME_CURRENCY = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "dkk": "kr"}
_SHAPE = str.maketrans("12345678", "99999999")  # of a digit, only whether it is 0 matters
_BETWEEN = "\0"  # no cell holds it, so a whole column can be translated at once
_GROUP = len("000")


class Form(NamedTuple):
    """Where the digits of an amount stand, and the decimal marks under which they make sense."""

    marks: str = ""
    digits: slice = slice(0)
    sign: int = 1
    currency: str = ""
    scientific: bool = False


def form_of(text: str) -> Form:
    """How `text` is written; without `marks` if it is no amount."""
    match = _AMOUNT.fullmatch(text) if len(text) < LONGEST_VALUE else None
    if not match or text.count("(") != text.count(")"):
        return Form()
    if sum(mark in "-+−–" for mark in match["before"] + match["after"]) > 1:
        return Form()
    if match["exponent"]:
        marks = ".," if _SCIENTIFIC.fullmatch(match["digits"]) else ""
    else:
        digits = match["digits"]
        if match["whole"]:  # as in 950,-
            digits += match["whole"][0] + "0"
        marks = "".join(mark for mark, written in _WRITTEN.items() if written.fullmatch(digits))
    is_negative = set(match["before"] + match["after"]) & set("-−–(")
    currency = (match["prefix"] or match["suffix"] or "").lower().rstrip(".")
    return Form(
        marks=marks,
        digits=slice(*match.span("digits")),
        sign=-1 if is_negative else 1,
        currency=_SAME_CURRENCY.get(currency, currency),
        scientific=bool(match["exponent"]),
    )


def is_number(text: str) -> bool:
    """Whether `text` is an amount under either decimal mark."""
    return bool(form_of(text).marks)


def read_amounts(cells: pd.Series, decimal: str | None, wanted: Array) -> Array:
    """The numbers in a column of text, with NaN where there is none.

    Parameters
    ----------
    cells : pandas.Series
        The text, indexed by the number of its row.
    decimal : str or None
        The decimal mark. One holds for the whole column, which must show it if it is not given.
    wanted : array of bool
        The cells that will be used. They must be in one currency.
    """
    column = _Column(cells)
    column.refuse_mixed_currencies(wanted)
    values = column.values(decimal or column.decimal_mark())
    return np.where(abs(values) < LARGEST_AMOUNT, values, np.nan)


class _Column:
    """Cells grouped by shape: those that differ only in their digits are written alike."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        shapes = _BETWEEN.join([*cells.tolist(), ""]).translate(_SHAPE).split(_BETWEEN)[:-1]
        self.codes, self.shapes = pd.factorize(np.array(shapes, object))
        self.forms = [form_of(shape) for shape in self.shapes]
        self.digits = [
            shape[form.digits] for shape, form in zip(self.shapes, self.forms, strict=True)
        ]
        self.counts = np.bincount(self.codes, minlength=len(self.forms))

    def refuse_mixed_currencies(self, wanted: Array) -> None:
        shapes = pd.unique(self.codes[wanted])
        by_currency = {self.forms[at].currency: at for at in shapes if self.forms[at].currency}
        if len(by_currency) > 1:
            first, second, *_ = map(self._example, by_currency.values())
            raise ValueError(
                f"the amounts mix currencies, as in {first} and {second}: convert them"
            )

    def decimal_mark(self) -> str:
        """The mark that most cells need. One that needs the other then comes out as NaN."""
        votes = {
            mark: self.counts[[form.marks == mark for form in self.forms]].sum() for mark in ".,"
        }
        favourite = max(votes, key=votes.__getitem__)
        doubtful = [at for at in range(len(self.forms)) if self._depends_on_mark(at)]
        if votes[favourite] or not doubtful:
            return favourite
        if habit := self._mark_by_habit(doubtful):
            return habit
        raise ValueError(
            f"{self._example(doubtful[0])} may have a decimal mark or a thousands separator, "
            "and no amount tells which: set decimal to '.' or ','"
        )

    def values(self, decimal: str) -> Array:
        ungrouped = dict.fromkeys(map(ord, ".,'’ ")) | {ord(decimal): "."}
        values = np.full(len(self.cells), np.nan)
        cells = self.cells.to_numpy()
        by_shape = np.split(np.argsort(self.codes), np.cumsum(self.counts)[:-1])
        for form, places in zip(self.forms, by_shape, strict=True):
            if decimal in form.marks:
                digits = _BETWEEN.join([cell[form.digits] for cell in cells[places].tolist()])
                digits = (
                    digits.replace(",", ".") if form.scientific else digits.translate(ungrouped)
                )
                values[places] = form.sign * np.array(digits.split(_BETWEEN), float)
        return values

    def _example(self, shape: int) -> str:
        place = int(np.argmax(self.codes == shape))
        return f"{self.cells.iloc[place]!r} in row {self.cells.index[place]}"

    def _depends_on_mark(self, shape: int) -> bool:
        """Whether the value depends on the decimal mark, as that of 1.234 does."""
        form = self.forms[shape]
        has_mark = not set(self.digits[shape]).isdisjoint(".,")
        return form.marks == ".," and has_mark and not form.scientific

    def _mark_by_habit(self, doubtful: list[int]) -> str | None:
        """The decimal mark where only the habits of the whole column show it."""
        used = {self.digits[at][-_GROUP - 1] for at in doubtful}
        if len(used) > 1:
            return None
        if used == {","} and all(self.forms[at].currency in ("$", "£") for at in doubtful):
            return "."
        # A format with three decimals cannot write 950, and one that drops zeros cannot write
        # 12.500. A column with both has thousands.
        bare = [at for at, form in enumerate(self.forms) if form.marks and at not in doubtful]
        has_hundreds = max((len(self.digits[at]) for at in bare), default=0) == _GROUP
        keeps_zeros = any(self.digits[at].endswith("0") for at in doubtful)
        if has_hundreds and keeps_zeros and self.counts[doubtful].sum() >= HABIT:
            return "." if used == {","} else ","
        return None
