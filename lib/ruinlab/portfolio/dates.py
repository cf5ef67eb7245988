"""Dates as people write them: 2020-04-03, 3 April 2020, 200403, Q2 2020 or Excel's 43924."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ruinlab.accuracy import Array
from ruinlab.portfolio.amounts import LONGEST_VALUE

UNITS = ("D", "M", "3M", "Y")  # NumPy's day, month, quarter and year
YEARS = range(1900, 2200)
CENTURY = 100
FEWEST_TO_TELL = 6  # different dates, for their pattern to show how they are written
TYPING_ERRORS = 0.1  # a way of reading that fails on this share of the dates may still be right

_MONTHS = (  # how their names begin in English and the languages of western Europe
    "jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt|maa", "a[pvb]r", "ma[yijg]|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckut]t", "nov", "d[eéi][czs]",
)  # fmt: skip
MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}}\.?"
TIME = r"[t ,:]+\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt|[-+]\d\d:?\d*)?"
_TIME = re.compile(rf"{TIME}$", re.IGNORECASE)
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b"
)
_FIELDS = re.compile(rf"(?:(?:\d{{1,4}}(?!\d)|{MONTH})[-/., ]*){{1,3}}")
_QUARTER = re.compile(r"(\d{4})[-/ ]*q([1-4])|q([1-4])[-/ ]*(\d{4})")
_SERIAL = re.compile(r"([1-7]\d{4})([.,]\d+)?")  # 1927 to 2119, with a time of day
_SCIENTIFIC = re.compile(
    r"(?P<whole>\d+)([.,](?P<decimals>\d+))?e\+?(?P<shift>\d\d?)", re.IGNORECASE
)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)

_ORDERS = ("dmy", "mdy", "ymd")
_RARE_ORDERS = ("ym", "yy")  # 202004, and the year of account 2020/21
# The fields of a date that has one reading, by their look: a (y)ear, a (m)onth's name, a (n)umber.
_EVIDENT = {
    "ynn": "ymd", "ymn": "ymd", "nmy": "dmy", "nmn": "dmy", "mny": "mdy", "mnn": "mdy",
    "my": "my", "ym": "ym", "y": "y",
}  # fmt: skip


class Day(NamedTuple):
    """The first day of the day, month, quarter or year that a date names; `unit` says which."""

    date: datetime.date
    unit: str = "D"


def coarsest(*units: str) -> str:
    """The longest of these `UNITS`."""
    return max(units, key=UNITS.index, default="D")


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, Day]:
    """What date `text` is, under each order of day, month and year in which it is one."""
    if len(text) > LONGEST_VALUE:
        return {}
    text = plain_number(_FILLER.sub(" ", _TIME.sub("", text).lower()).strip(" ,"))
    if serial := _SERIAL.fullmatch(text):
        return dict.fromkeys(_ORDERS, Day(_EXCEL_EPOCH + datetime.timedelta(int(serial[1]))))
    if quarter := _QUARTER.fullmatch(text):
        number = int(quarter[2] or quarter[3])
        day = _day("ym", [quarter[1] or quarter[4], str(3 * number - 2)])
        return dict.fromkeys(_ORDERS, Day(day.date, "3M")) if day else {}
    days = _run_together(text) if text.isdecimal() else _in_fields(text)
    return {order: day for order, day in days.items() if day}


def plain_number(text: str, exact: bool = False) -> str:
    """A whole number without its decoration: 42028 for 42028.0 and for 4.202800E+04.

    4.20E+04 may have lost its last digits, so it stays as it is unless it is known to be `exact`.
    """
    if match := _SCIENTIFIC.fullmatch(text):
        whole = match["whole"]
        decimals = match["decimals"] or ""
        shift = int(match["shift"])
        if exact or len(decimals) >= shift or shift < len("YYYY"):
            decimals = decimals.ljust(shift, "0")
            text = f"{whole}{decimals[:shift]}.{decimals[shift:]}"
    return re.sub(r"^(\d+)[.,]0*$", r"\1", text)


def _run_together(digits: str) -> dict[str, Day | None]:
    """The readings of 2020, 200403, 202004, 20200403 and 03042020."""
    if len(digits) == len("YYYY"):
        return dict.fromkeys(_ORDERS, _day("y", [digits]))
    if len(digits) == len("YYMMDD"):
        pairs = re.findall("..", digits)
        days = {order: _day(order, pairs) for order in _ORDERS}
        return days | {"ym": _day("ym", [digits[:4], digits[4:]])}
    if len(digits) == len("YYYYMMDD"):
        year_first = _day("ymd", [digits[:4], digits[4:6], digits[6:]])
        year_last = [digits[:2], digits[2:4], digits[4:]]
        return {order: year_first or _day(order, year_last) for order in _ORDERS}
    return {}


def _in_fields(text: str) -> dict[str, Day | None]:
    """The readings of up to three numbers or names of months."""
    if not _FIELDS.fullmatch(text):
        return {}
    fields = re.findall(r"\d+|[^\W\d]+", text)
    look = "".join("m" if each.isalpha() else "y" if len(each) > 2 else "n" for each in fields)
    if look == "nnn":
        return {order: _day(order, fields) for order in _ORDERS}
    if look == "nny":
        return {order: _day(order, fields) for order in ("dmy", "mdy")}
    order = _EVIDENT.get(look)
    if re.search(r"\w[-/]\d", text):  # with a point or a space these would be amounts
        order = order or {"yn": "ym", "ny": "my", "mn": "my"}.get(look)
    days: dict[str, Day | None] = dict.fromkeys(_ORDERS, _day(order, fields) if order else None)
    if look in ("yn", "yy") and re.fullmatch(r"\d{4}[-/]\d\d(\d\d)?", text):
        is_next_year = str(int(fields[0]) + 1).endswith(fields[1])
        days["yy"] = _day("y", fields[:1]) if is_next_year else None
    return days


def _day(order: str, fields: Sequence[str]) -> Day | None:
    named = dict(zip(order, fields, strict=True))
    year = full_year(int(named["y"])) if len(named["y"]) == len("YY") else int(named["y"])
    try:
        date = datetime.date(year, month_number(named.get("m", "1")), int(named.get("d", "1")))
    except ValueError:
        return None
    unit = "D" if "d" in named else "M" if "m" in named else "Y"
    return Day(date, unit) if year in YEARS else None


def full_year(short: int) -> int:
    """The latest year with these last two digits, up to next year."""
    latest = datetime.date.today().year + 1
    return latest - (latest - short) % CENTURY


def month_number(text: str) -> int:
    """The number of a month that is given by its name or its number; 0 for other text."""
    if text.isdecimal():
        return int(text[:LONGEST_VALUE])
    if not re.fullmatch(MONTH, text.lower()):
        return 0
    return next(number for number, start in enumerate(_MONTHS, 1) if re.match(start, text.lower()))


def written_out(parts: dict[str, str]) -> str:
    """One date from cells that hold its "year", and perhaps its "quarter", "month" and "day"."""
    plain = {part: plain_number(cell) for part, cell in parts.items()}
    if re.fullmatch(r"\d\d?", plain["year"]):
        plain["year"] = str(full_year(int(plain["year"])))
    if "quarter" in plain:
        plain["quarter"] = "Q" + plain["quarter"].lstrip("Qq")
    return "-".join(plain[part] for part in ("year", "quarter", "month", "day") if part in plain)


def with_lost_zeros(texts: Sequence[str]) -> list[str]:
    """The column with the zeros that dates lose as numbers: 050124 for 50124, 42000 for 4.2E+04."""
    exact = any(plain_number(text) != text for text in texts)
    plain = [plain_number(text, exact) for text in texts]
    numbers = {text for text in plain if text.isdecimal()}
    width = max(map(len, numbers), default=0)
    if width == len("YMMDD"):
        # These are Excel's serials, unless all are dates of several years from 2000 to 2009.
        several = len(numbers) >= FEWEST_TO_TELL and len({each[0] for each in numbers}) > 1
        width += several and all("ymd" in readings(each.zfill(6)) for each in numbers)
    if width == len("DMMYYYY"):
        width += 1
    if width not in (len("YYMMDD"), len("DDMMYYYY")):
        return plain
    shortest = len("MDD") if width == len("YYMMDD") else len("DMMYYYY")
    return [
        text.zfill(width) if text in numbers and len(text) >= shortest else text for text in plain
    ]


def read_dates(cells: pd.Series, day_first: bool | None) -> tuple[Array, str]:
    """The dates in a column of text, with NaT where there is none, and their coarsest unit.

    Parameters
    ----------
    cells : pandas.Series
        The text, indexed by the number of its row.
    day_first : bool or None
        Whether the day stands before the month. One order holds for the whole column, which
        must show it if it is not given.
    """
    days = [_TIME.sub("", cell) if ":" in cell else cell for cell in cells.tolist()]
    codes, texts = pd.factorize(np.array(days, object))
    found = [readings(text) for text in with_lost_zeros(texts)]
    allowed = {None: _ORDERS, True: ("dmy",), False: ("mdy", "ymd")}[day_first]
    columns = {
        order: np.array([each[order].date if order in each else None for each in found], "M8[D]")
        for order in (*allowed, *_RARE_ORDERS)
    }
    # With points or strokes the year comes last by custom, and whoever sets day_first says so.
    marks = "./" if day_first is None else "./-, "
    year_last = any(mark in plain_number(text) for text in texts for mark in marks)
    best, *rivals = _likeliest_orders(columns, year_last)
    for rival in rivals:
        differs = np.abs(columns[best] - columns[rival]) > np.timedelta64(0, "D")
        if differs.any():
            place = int(np.argmax(differs[codes]))
            raise ValueError(
                f"{cells.iloc[place]!r} in row {cells.index[place]} {_doubt(rival, day_first)}"
            )
    return columns[best][codes], coarsest(*(each[best].unit for each in found if best in each))


def _doubt(rival: str, day_first: bool | None) -> str:
    choice = "the year first or last" if rival == "ymd" else "the day or the month first"
    cure = "set day_first to true or false" if day_first is None else "give years four digits"
    return f"may have {choice}, and the other dates do not settle it: {cure}"


def _likeliest_orders(columns: dict[str, Array], year_last: bool) -> list[str]:
    """The orders that make most sense of a column's different dates, given as each reads them."""
    read = {order: column[~np.isnat(column)] for order, column in columns.items()}
    most = max(dates.size for dates in read.values())
    for order in _RARE_ORDERS:  # other dates seldom fit these by chance
        is_alone = sum(dates.size == most for dates in read.values()) == 1
        if read.pop(order).size == most and (is_alone or most >= FEWEST_TO_TELL / 2):
            return [order]

    slack = np.ceil(TYPING_ERRORS * most) if most >= FEWEST_TO_TELL else 0
    viable = {order: dates for order, dates in read.items() if dates.size >= most - slack} or read
    others = [dates for order, dates in viable.items() if order != "ymd"]
    if "ymd" in viable and others:
        if all(_is_tighter(viable["ymd"], dates) for dates in others):
            return ["ymd"]
        if year_last or any(_is_tighter(dates, viable["ymd"]) for dates in others):
            del viable["ymd"]
    most = max(dates.size for dates in viable.values())
    return [order for order, dates in viable.items() if dates.size == most]


def _is_tighter(dates: Array, rival: Array) -> bool:
    """Whether `rival` looks like `dates` with days taken for years, which scatters them widely."""
    if min(dates.size, rival.size) < FEWEST_TO_TELL:
        return False
    days_of_month = (dates - dates.astype("M8[M]")).astype(int)
    fills_months = np.ptp(days_of_month) > 15  # half a month; years taken for days seldom do
    return bool(fills_months and dates.astype(int).std() < rival.astype(int).std() / 2)
