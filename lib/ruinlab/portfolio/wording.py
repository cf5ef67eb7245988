"""Amounts, shares and lists as a report writes them."""

import math
from collections.abc import Iterable
from typing import Any

DIGITS = 4  # significant, for an amount that would show fewer as a whole number
NEGLIGIBLE = 1e-6
ALL_BUT_SURE = 0.999


def money(amount: float) -> str:
    """An amount in full, with thousands marked.

    Examples
    --------
    >>> money(312536.4), money(526.12), money(0.05)
    ('312,536', '526.1', '0.05')
    """
    if math.isinf(amount):
        return "infinite"
    return f"{amount:,.0f}" if abs(amount) >= 10 ** (DIGITS - 1) else f"{amount + 0.0:.{DIGITS}g}"


def percent(share: float) -> str:
    """A share to two or three digits: 0.5%, 12%, 99.5%."""
    if 0 <= share < NEGLIGIBLE:
        return "0%" if share == 0 else f"less than {100 * NEGLIGIBLE:g}%"
    if ALL_BUT_SURE < share < 1:
        return f"more than {100 * ALL_BUT_SURE:g}%"
    digits = 3 if 0.99 < share < 1 else 2
    return f"{float(f'{100 * share:.{digits}g}'):,g}%"


def p_value(p: float) -> str:
    """A p-value, without the digits that no test of real data can vouch for."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def listed(items: Iterable[Any]) -> str:
    """Items as in "2016, 2018 and 2021"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def duration(years: float) -> str:
    """A horizon as in "within 10 years"."""
    if years == math.inf:
        return "at any time"
    return "within one year" if years == 1 else f"within {years:g} years"


def as_given(value: Any) -> str:
    """A parameter's value as a user would type it: 10 for 10.0."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def printable(text: str) -> str:
    """Text from a file on one line, without the control codes that a terminal would obey."""
    return "".join(each if each.isprintable() else "?" for each in " ".join(text.split()))
