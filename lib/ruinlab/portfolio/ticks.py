"""Labels for axes of money, chance and time that stay apart, whatever the unit and the period."""

import datetime
import math
from typing import Any

MOST_TICKS = 5
MOST_YEARS = 4  # so many fit under the narrowest panel
LONGEST_IN_FULL = 10_000
_SUFFIXES = {"T": 1e12, "B": 1e9, "M": 1e6, "k": 1e3}


def money_ticks(*axes: Any) -> None:
    """Label axes of money as 250k and 1.5M.

    Parameters
    ----------
    *axes : matplotlib.axis.Axis
        Such as ``ax.xaxis``, linear or logarithmic, after the data have been drawn.
    """
    for axis in axes:
        is_large = max(map(abs, axis.get_view_interval())) >= LONGEST_IN_FULL
        _label(axis, _with_suffix if is_large else "{:g}".format)


def percent_ticks(*axes: Any) -> None:
    """Label axes of probability as 10% and 0.1%.

    Parameters
    ----------
    *axes : matplotlib.axis.Axis
        As for `money_ticks`.
    """
    for axis in axes:
        _label(axis, lambda share: f"{100 * share:g}%")


def year_ticks(*axes: Any) -> None:
    """Label axes in years of the calendar: each year at its middle, or dates if the years are few.

    Parameters
    ----------
    *axes : matplotlib.axis.Axis
        As for `money_ticks`.
    """
    for axis in axes:
        low, high = axis.get_data_interval()
        years = range(math.ceil(low - 1 / 2), math.floor(high - 1 / 2) + 1)
        if len(years) > 1:
            years = years[:: math.ceil(len(years) / MOST_YEARS)]
            axis.set_ticks([year + 1 / 2 for year in years], map(str, years))
        else:
            times = [low + share * (high - low) for share in (1 / 4, 3 / 4)]
            axis.set_ticks(times, map(_date, times))


def _label(axis: Any, text: Any) -> None:
    from matplotlib import ticker

    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _position: text(value)))
    axis.set_minor_locator(ticker.NullLocator())
    low, high = axis.get_view_interval()
    if axis.get_scale() != "log" or high < 5 * low:
        axis.set_major_locator(ticker.MaxNLocator(MOST_TICKS, steps=[1, 2, 2.5, 5, 10]))
    elif high < 100 * low:  # too few powers of ten to read the axis by
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(ticker.LogLocator(numticks=MOST_TICKS + 2))


def _with_suffix(amount: float) -> str:
    for suffix, size in _SUFFIXES.items():
        if abs(amount) >= size:
            return f"{amount / size:g}{suffix}"
    return f"{amount:g}"


def _date(time: float) -> str:
    year, share = divmod(time, 1)
    return str(datetime.date(int(year), 1, 1) + datetime.timedelta(int(365 * share)))
