"""Dates as people write them, and the period of observation that they imply."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ruinlab.accuracy import Array

_MONTHS = (  # how their names begin in English and the languages of western Europe
    "jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt|maa", "a[pvb]r", "ma[yijg]|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckut]t", "nov", "d[eéi][czs]",
)  # fmt: skip
MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}}\.?"
TIME = r"[t ,]+\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt|[-+]\d\d:?\d*)?"
_TIME = re.compile(rf"{TIME}$", re.IGNORECASE)
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b"
)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_ORDERS = ("dmy", "mdy", "ymd")


class Day(NamedTuple):
    """A date, and whether it is known to the day, month or year: NumPy's D, M or Y."""

    date: datetime.date
    unit: str = "D"


def readings(text: str) -> dict[str, Day]:
    """What date `text` is, under each order of day, month and year in which it is one."""
    if len(text) > 64:
        return {}
    text = _FILLER.sub(" ", _TIME.sub("", text).lower()).strip(" ,")
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+(e0)?)?", text):
        return dict.fromkeys(_ORDERS, Day(_EXCEL_EPOCH + datetime.timedelta(int(text[:5]))))
    text = re.sub(r"^(\d{4})(?:(\d\d)(\d\d))?(?:[.,]0+)?$", r"\1 \2 \3", text)
    if not re.fullmatch(rf"(?:(?:\d{{1,4}}(?!\d)|{MONTH})[-/., ]*){{1,3}}", text):
        return {}
    parts = re.findall(r"\d+|[^\W\d]+", text)
    kinds = "".join("m" if p.isalpha() else "y" if len(p) > 2 else "n" for p in parts)
    if kinds == "nnn":
        layouts = {order: order for order in _ORDERS}
    elif kinds == "nny":
        layouts = {"dmy": "dmy", "mdy": "mdy"}
    else:
        known = {"ynn": "ymd", "ymn": "ymd", "nmy": "dmy", "nmn": "dmy", "mny": "mdy", "mnn": "mdy"}
        known |= {"y": "y", "my": "my", "ym": "ym"}
        known |= {"yn": "ym", "ny": "my"} if re.search(r"\d[-/]\d", text) else {}
        known |= {"mn": "my"} if "-" in text else {}  # Excel's Jan-80
        layouts = dict.fromkeys(_ORDERS, known[kinds]) if kinds in known else {}
    days = {order: _day(dict(zip(layout, parts, strict=True))) for order, layout in layouts.items()}
    return {order: day for order, day in days.items() if day}


def _day(fields: dict[str, str]) -> Day | None:
    year, name = int(fields["y"]), fields.get("m", "1")
    if len(fields["y"]) == 2:  # the latest such year that does not lie ahead
        latest = datetime.date.today().year + 1
        year = latest - (latest - year) % 100
    named = (number for number, start in enumerate(_MONTHS, 1) if re.match(start, name))
    try:
        date = datetime.date(year, next(named, 0) or int(name), int(fields.get("d", 1)))
    except ValueError:
        return None
    return Day(date, "YMD"[len(fields) - 1]) if 1900 <= year < 2200 else None


def read_dates(cells: pd.Series, day_first: bool | None) -> tuple[pd.Series, str]:
    """The dates in a column of text, NaT where there is none, and the coarsest of their units.

    One order of day and month holds for the whole column. Unless given, the column must show it.
    """
    days = [_TIME.sub("", cell) if ":" in cell else cell for cell in cells.tolist()]
    codes, texts = pd.factorize(np.array(days, object))
    found = [readings(text) for text in texts]
    orders = _ORDERS if day_first is None else ("dmy",) if day_first else ("mdy",)
    columns = {
        order: np.array([each[order].date if order in each else None for each in found], "M8[D]")
        for order in orders
    }
    missed = {order: np.isnat(column[codes]).sum() for order, column in columns.items()}
    best, *rivals = (order for order in orders if missed[order] == min(missed.values()))
    if "ymd" in rivals and len(texts) >= 12:
        # Days taken for years scatter 21-03-05 and its like over three decades.
        spreads = [pd.Series(columns[order]).std() for order in (best, "ymd")]
        best, rivals = ("ymd", []) if spreads[1] < spreads[0] / 2 else (best, rivals)
    if "mdy" in rivals:
        differ = ((columns[best] != columns["mdy"]) & ~np.isnat(columns[best] - columns["mdy"]))[
            codes
        ]
        if differ.any():
            place = int(np.argmax(differ))
            raise ValueError(
                f"{cells.iloc[place]!r} in row {cells.index[place]} may have the day or the month "
                "first, and the other dates do not settle it: set day_first to true or false"
            )
    units = {each[best].unit for each in found if best in each}
    return pd.Series(columns[best][codes], cells.index), max(units, default="D")


def period_of(dates: Array, unit: str) -> tuple[np.datetime64, np.datetime64]:
    """The first moment of observation and the first after it, in whole years, months or days.

    The widest is taken that leaves no stretch at either end too long to be empty by chance.
    """
    first, last = dates.min(), dates.max()
    for whole in "YMD":
        start = first.astype(f"M8[{whole}]")
        stop = last.astype(f"M8[{whole}]") + np.array(1, f"m8[{whole}]")
        end = (last.astype(f"M8[{unit}]") + np.array(1, f"m8[{unit}]")).astype("M8[D]")
        empty = max(first - start, stop - end) / (stop.astype("M8[D]") - start)
        if whole == unit or (1 - empty) ** dates.size > 0.005:
            break
    return start, stop


def in_years(start: np.datetime64, stop: np.datetime64) -> float:
    """The time from `start` to `stop`, in which every whole year counts 1 and month 1/12."""
    unit, _ = np.datetime_data(start.dtype)
    return int((stop - start).astype(int)) / {"Y": 1, "M": 12, "D": 365.25}[unit]
