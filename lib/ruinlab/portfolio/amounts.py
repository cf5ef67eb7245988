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
_AMOUNT = re.compile(
    rf"(?P<before>[-+−–(]?\s*(?P<prefix>{CURRENCY})?\s*[-+−–(]?)\s*"
    r"(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?(?P<exponent>e[-+]?\d+)?)(?P<whole>[.,][-–]{0,2})?"
    rf"\s*(?P<after>[-)]?\s*(?P<suffix>{CURRENCY})?\s*\)?)",
    re.IGNORECASE,
)
_WRITTEN = {  # by decimal mark: digits ungrouped, in thousands, or in lakhs
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,'’ ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d+)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.'’ ]\d{3})+)(,\d+)?"),
}
_SHAPE = str.maketrans("12345678", "9" * 8)


class Form(NamedTuple):
    """Where the digits of an amount stand, and the decimal marks under which they make sense."""

    marks: str = ""
    digits: slice = slice(0)
    sign: int = 1
    currency: str = ""
    scientific: bool = False


def form_of(text: str) -> Form:
    """How `text` is written; without `marks` if it is no amount."""
    match = _AMOUNT.fullmatch(text) if len(text) < 64 else None
    if not match or text.count("(") != text.count(")"):
        return Form()
    if match["exponent"]:
        plain = re.fullmatch(r"\d*[.,]?\d+e[-+]?\d+", match["digits"], re.IGNORECASE)
        marks = ".," if plain else ""
    else:
        digits = match["digits"] + (match["whole"][0] + "0" if match["whole"] else "")
        marks = "".join(mark for mark, written in _WRITTEN.items() if written.fullmatch(digits))
    sign = -1 if set(match["before"] + match["after"]) & set("-−–(") else 1
    currency = (match["prefix"] or match["suffix"] or "").lower().rstrip(".")
    return Form(marks, slice(*match.span("digits")), sign, currency, bool(match["exponent"]))


def read_amounts(cells: pd.Series, decimal: str | None) -> pd.Series:
    """The numbers in a column of text, indexed by row; NaN where there is none.

    One decimal mark holds for the whole column. Unless it is given, the column must show it.
    """
    # Cells that differ only in their digits are written alike, so few patterns need matching.
    codes, shapes = pd.factorize(
        np.array([cell.translate(_SHAPE) for cell in cells.tolist()], object)
    )
    forms = [form_of(shape) for shape in shapes]

    def example(shape: int) -> str:
        place = int(np.argmax(codes == shape))
        return f"{cells.iloc[place]!r} in row {cells.index[place]}"

    currencies = {_money(form.currency): at for at, form in enumerate(forms) if form.currency}
    if len(currencies) > 1:
        first, second, *_ = map(example, currencies.values())
        raise ValueError(f"the amounts mix currencies, as in {first} and {second}: convert them")
    if decimal is None:
        counts = np.bincount(codes, minlength=len(forms))
        votes = {mark: counts[[form.marks == mark for form in forms]].sum() for mark in ".,"}
        decimal = max(votes, key=votes.__getitem__)
        open_ = [at for at, form in enumerate(forms) if _is_open(shapes[at], form)]
        # Cells that fit only the rarer mark come out as NaN, so a clash is never settled silently.
        if open_ and not votes[decimal]:
            decimal = _by_habit(shapes, forms, counts, open_)
        if decimal is None:
            raise ValueError(
                f"{example(open_[0])} may have a decimal mark or a thousands separator, and no "
                "amount tells which: set decimal to '.' or ','"
            )
    tidy = {ord(each): None for each in ".,'’ "} | {ord(decimal): "."}
    either = str.maketrans(",", ".")
    plans = [
        (form.digits, either if form.scientific else tidy, form.sign)
        if decimal in form.marks
        else None
        for form in forms
    ]
    values: Array = np.array(
        [
            float(cell[plan[0]].translate(plan[1])) * plan[2] if (plan := plans[code]) else np.nan
            for cell, code in zip(cells.tolist(), codes.tolist(), strict=True)
        ]
    )
    return pd.Series(np.where(abs(values) < 1e100, values, np.nan), cells.index)


def _money(currency: str) -> str:
    return {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "dkk": "kr"}.get(currency, currency)


def _is_open(shape: str, form: Form) -> bool:
    """Whether the value depends on the decimal mark, as that of 1.234 does."""
    return form.marks == ".," and not form.scientific and bool(set(shape[form.digits]) & set(".,"))


def _by_habit(shapes: Array, forms: list[Form], counts: Array, open_: list[int]) -> str | None:
    """The decimal mark where only the habits of the whole column show it."""
    marked = [shapes[at][forms[at].digits] for at in open_]
    if len(used := {digits[-4] for digits in marked}) > 1:
        return None
    if used == {","} and all(forms[at].currency in ("$", "£") for at in open_):
        return "."
    # A format with three decimals cannot write 950, and one that drops zeros cannot write 12.500.
    bare = {len(shapes[at][f.digits]) for at, f in enumerate(forms) if f.marks and at not in open_}
    if counts[open_].sum() >= 20 and max(bare, default=0) == 3 and "0" in {d[-1] for d in marked}:
        return "." if used == {","} else ","
    return None
