"""Which columns of a table hold the amounts and the dates."""

import re
from enum import IntEnum
from typing import NamedTuple

from ruinlab.portfolio import names
from ruinlab.portfolio.amounts import is_number
from ruinlab.portfolio.cells import is_value
from ruinlab.portfolio.dates import (
    month_number,
    plain_number,
    readings,
    with_lost_zeros,
)
from ruinlab.portfolio.layout import Group, Layout

NUMBERS_IF_NAMED = 0.2  # the share of its cells that make a column called Loss one of amounts
_LARGEST = {"year": 99, "quarter": 4, "month": 12, "week": 53, "day": 31}


class Evidence(IntEnum):
    """How strongly a column is suggested. Only the strongest are candidates."""

    NONE = 0
    WEAK = 1
    FAIR = 2
    GOOD = 3
    STRONG = 4


class Columns(NamedTuple):
    """The columns to read.

    Attributes
    ----------
    amount : tuple of int
        Those that add up to a claim.
    date : tuple of int
        Those that make up its date; none if there are no dates.
    parts : tuple of str
        What each of these holds, such as "year" and "month", if their names say so.
    """

    amount: Group
    date: Group
    parts: tuple[str, ...]


def choose_columns(
    layout: Layout, amount_column: str | int | None, date_column: str | int | None
) -> Columns:
    """The columns that the user names, or else the only ones that fit."""
    amount = () if amount_column is None else layout.find("amount_column", amount_column)
    if date_column is None:
        dates = _date_candidates(layout, amount)
    elif str(date_column) == "0":
        dates = []
    else:
        dates = [layout.find("date_column", date_column)]
    if not amount:
        candidates = _amount_candidates(layout, {at for group in dates for at in group})
        if not candidates and len(dates) > 1:  # whole amounts can look like Excel's dates
            candidates = dates
        amount = _only(layout, "amount", candidates)
    date = _only(layout, "date", dates) if dates else ()
    if set(amount) & set(date):
        raise ValueError("amount_column and date_column must be different columns")
    return Columns(amount, date, _parts(layout, date))


def finer_column(layout: Layout, columns: Columns) -> int | None:
    """A column left unread that may place the claims within their years."""
    for at in range(len(layout.columns)):
        part = _part(layout, at)
        is_next = not layout.names[at] and abs(at - columns.date[0]) == 1
        is_finer = part not in ("", "year") or (is_next and _holds(layout, at, "month"))
        if is_finer and at not in (*columns.amount, *columns.date):
            return at
    return None


def _only(layout: Layout, what: str, candidates: list[Group]) -> Group:
    if len(candidates) == 1:
        return candidates[0]
    raise ValueError(
        f"{'several columns' if candidates else 'no column'} could hold the {what}s: "
        f"set {what}_column to one of {layout.listed(candidates)}"
    )


def _strongest(evidence: dict[Group, Evidence]) -> list[Group]:
    most = max(evidence.values(), default=Evidence.NONE)
    return [group for group, strength in evidence.items() if strength == most > Evidence.NONE]


def _holds(layout: Layout, at: int, part: str) -> bool:
    """Whether most cells of the column could be this part of a date."""

    def fits(cell: str) -> bool:
        if part == "year" and len(cell) == len("YYYY") and readings(cell):
            return True
        if part == "month":
            return 0 < month_number(cell) <= _LARGEST[part]
        number = cell.lstrip("Qq") if part == "quarter" else cell
        return bool(re.fullmatch(r"\d\d?", number)) and int(number) <= _LARGEST[part]

    cells = layout.columns[at]
    return sum(fits(plain_number(cell)) for cell in cells) > len(cells) / 2


def _part(layout: Layout, at: int) -> str:
    """The part of a date that the column holds by its name and its cells, or ""."""
    part, _ = names.date_part(layout.names[at])
    return part if part and _holds(layout, at, part) else ""


def _parts(layout: Layout, date: Group) -> tuple[str, ...]:
    parts = tuple(_part(layout, at) for at in date)
    if parts == ("",) and _holds(layout, date[0], "year"):
        return ("year",)
    usable = (["year"], ["quarter", "year"], ["month", "year"], ["day", "month", "year"])
    return parts if sorted(parts) in usable else ()


def _with_finer_parts(layout: Layout, year: int) -> Group:
    """The column of years, then those of the months and days or quarters that belong to it."""
    _, subject = names.date_part(layout.names[year])

    def partner(part: str) -> Group:
        found = {
            names.date_part(name)[1]: at
            for at, name in enumerate(layout.names)
            if _part(layout, at) == part
        }
        return next(((found[each],) for each in (subject, "") if each in found), ())

    if month := partner("month"):
        return (year, *month, *partner("day"))
    return (year, *partner("quarter"))


def _date_candidates(layout: Layout, amount: Group) -> list[Group]:
    evidence = {}
    for at in range(len(layout.columns)):
        if at in amount:
            continue
        if _part(layout, at) == "year":
            group = _with_finer_parts(layout, at)
            cells = layout.columns[at]
            is_evident = len(group) > 1 or any(map(readings, cells))
            has_two_digits = any(len(plain_number(cell)) > 1 for cell in cells)
            if is_evident or (has_two_digits and len(layout.valued) > 1):
                evidence[group] = Evidence.FAIR if is_evident else Evidence.WEAK
        else:
            evidence[(at,)] = _date_evidence(layout, at)
    return _strongest(evidence)


def _date_evidence(layout: Layout, at: int) -> Evidence:
    """Dates that are written out count most, then numbers that are named or look like dates."""
    name = layout.names[at]
    words = names.words(name)
    cells = with_lost_zeros(layout.columns[at])
    dates = [cell for cell in cells if readings(cell)]
    written = sum(not is_number(cell) for cell in dates)
    if not dates:  # then the first row of a column called Date is reported as unreadable
        return Evidence.WEAK if words == "date" and cells else Evidence.NONE
    if names.is_other_time(name):
        return Evidence.NONE
    is_named = names.DATE.search(words) or names.date_part(name)[0] or "yymm" in words
    if is_named and len(dates) >= len(cells) / 2:
        is_finer = written or len(plain_number(dates[0])) > len("YYYY")
        return Evidence.GOOD if is_finer else Evidence.FAIR
    if written > len(cells) / 2:
        return Evidence.FAIR if names.LABEL.search(words) else Evidence.GOOD
    if len(layout.valued) > 1 and not names.is_known(name):
        all_dates = len(dates) == sum(map(is_value, cells))
        one_length = len({len(plain_number(cell)) for cell in dates}) == 1
        one_order = set.intersection(*(set(readings(cell)) for cell in dates))
        return Evidence.WEAK if all_dates and one_length and one_order else Evidence.NONE
    return Evidence.NONE


def _amount_candidates(layout: Layout, dates: set[int]) -> list[Group]:
    evidence: dict[Group, Evidence] = {}
    unreadable: list[Group] = []
    for at, cells in enumerate(layout.columns):
        words = names.words(layout.names[at])
        is_named = bool(names.AMOUNT.search(words))
        mostly_dates = sum(bool(readings(cell)) for cell in cells) >= len(cells) / 2
        if at in dates or _part(layout, at) or (mostly_dates and names.DATE.search(words)):
            continue
        if names.LABEL.search(words) and "amount" not in words:
            continue
        numbers = sum(map(is_number, cells))
        if numbers and numbers >= len(cells) * (NUMBERS_IF_NAMED if is_named else 0.5):
            evidence[(at,)] = _amount_evidence(layout, at, len(layout.valued - dates))
        elif is_named and (not cells or any(re.match(r"\W*\d", cell) for cell in cells)):
            unreadable.append((at,))
    best = _strongest(evidence)
    # A column called Loss that cannot be read is not passed over for one with a vaguer name.
    return best if best and evidence[best[0]] == Evidence.STRONG else unreadable + best


def _amount_evidence(layout: Layout, at: int, columns_of_numbers: int) -> Evidence:
    cells = layout.columns[at]
    words = names.words(layout.names[at])
    is_counter = columns_of_numbers > 1 and layout.counts_rows(at)
    is_claim_number = (
        words == "claim"
        and all(map(str.isdecimal, cells))
        and len(set(cells)) == len(cells)
        and len(set(map(len, cells))) == 1
    )
    is_row_name = at == 0 and not words and any(layout.names) and columns_of_numbers > 1
    if is_counter or is_claim_number or is_row_name:
        return Evidence.WEAK
    is_named = bool(names.AMOUNT.search(words))
    is_other_money = bool(names.OTHER_MONEY.search(words))
    return Evidence(Evidence.GOOD + is_named - is_other_money)
