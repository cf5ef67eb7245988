"""The period of observation: told from the dates or chosen, and cut into years or months."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ruinlab.accuracy import Array
from ruinlab.portfolio.dates import coarsest, read_dates

Period = tuple[np.datetime64, np.datetime64]  # the first moment observed, and the first after it
Moment = str | int | datetime.date | np.datetime64

DAY = np.timedelta64(1, "D")
UNLIKELY = 0.005  # a stretch without claims that is less likely than this was not observed
_IN_A_YEAR = {"Y": 1, "M": 12, "D": 365.25}


def as_days(moments: Any) -> Any:
    """The first day of each of these days, months or years."""
    return moments.astype("M8[D]")


def after(dates: Any, unit: str) -> Any:
    """The first day after the day, month, quarter or year in which each date lies."""
    return as_days(dates.astype(f"M8[{unit}]") + np.array(1, f"m8[{unit}]"))


def whole(start: Any, stop: Any) -> Period:
    """The period from `start` to `stop`, in years if both begin one, else in months or days."""
    ends = np.array([as_days(start), as_days(stop)])
    unit = next(unit for unit in "YMD" if (ends.astype(f"M8[{unit}]") == ends).all())
    start, stop = ends.astype(f"M8[{unit}]")
    return start, stop


def fills(dates: Array, unit: str, period: Period) -> bool:
    """Whether chance explains the stretch without claims at either end of `period`."""
    start, stop = map(as_days, period)
    empty = max(dates.min() - start, stop - after(dates.max(), unit)) / (stop - start)
    return bool((1 - empty) ** dates.size > UNLIKELY)


def period_of(dates: Array, unit: str) -> Period:
    """The whole years that `dates` fill, or else the whole months, or else their own span."""
    for wider in ("Y", coarsest("M", unit), unit):
        period = whole(dates.min().astype(f"M8[{wider}]"), after(dates.max(), wider))
        if fills(dates, unit, period):
            break
    return period


def chosen_period(
    seen: Period, unit: str, start: Moment | None, end: Moment | None, day_first: bool | None
) -> Period:
    """`seen` with the ends that the user gives. Both are included: 2018 ends on 31 December."""
    first, stop = map(as_days, seen)
    if start is not None:
        first, _ = _span_of("start", start, day_first)
    if end is not None:
        _, stop = _span_of("end", end, day_first)
    if stop <= first:
        raise ValueError(
            f"start and end leave no period: it would run from {first} to {stop - DAY}, "
            f"and the file covers {in_words(seen)}"
        )
    for name, edge in {"start": first, "end": stop}.items():
        if edge.astype(f"M8[{unit}]") != edge:
            length = {"Y": "year", "3M": "quarter", "M": "month"}[unit]
            raise ValueError(
                f"{name} falls inside a {length}, but the dates give only the {length}"
            )
    return whole(first, stop)


def _span_of(name: str, moment: Moment, day_first: bool | None) -> Period:
    try:
        (date,), unit = read_dates(pd.Series([str(moment).strip()], dtype=object), day_first)
    except ValueError:
        date = np.datetime64("NaT", "D")
    if np.isnat(date):
        raise ValueError(f"{name} must be a date such as 2020-04-03 or 2020, not {moment!r}")
    return date, after(date, unit)


def in_years(start: np.datetime64, stop: np.datetime64) -> float:
    """The time from `start` to `stop`, in which every whole year counts 1 and month 1/12."""
    unit, _ = np.datetime_data(start.dtype)
    return int((stop - start).astype(int)) / _IN_A_YEAR[unit]


def in_words(period: Period) -> str:
    """The first and the last day."""
    start, stop = map(as_days, period)
    return f"{start} to {stop - DAY}"


def clock(days: Any) -> Any:
    """The start of each day in years of the calendar: about 2020.5 for 1 July 2020."""
    year = days.astype("M8[Y]")
    length = after(days, "Y") - as_days(year)
    return 1970 + year.astype(float) + (days - year) / length


def middles(dates: Array, unit: str) -> Array:
    """When, on the `clock`, claims with these dates happened on average."""
    days, codes = np.unique(dates, return_inverse=True)
    return ((clock(days) + clock(after(days, unit))) / 2)[codes]


def calendar_edges(period: Period, unit: str) -> Array:
    """The days that cut `period` into days, months, quarters or years. The ends may be parts."""
    start, stop = map(as_days, period)
    first, last = np.array([start, stop - DAY]).astype(f"M8[{unit}]")
    step: Any = np.array(1, f"m8[{unit}]")
    return np.append(start, np.minimum(after(np.arange(first, last + step, step), unit), stop))


def year_edges(period: Period) -> Array:
    """The days that cut `period` into years.

    These are years of the calendar, unless the period is a whole number of other years, as from
    July to June.
    """
    start, stop = period
    if np.datetime_data(start.dtype)[0] == "M" and in_years(start, stop).is_integer():
        year = np.timedelta64(12, "M")
        return as_days(np.arange(start, stop + year, year))
    return calendar_edges(period, "Y")
