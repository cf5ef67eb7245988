"""How often claims arrive, and whether they do so as a Poisson process would."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ruinlab.accuracy import Array
from ruinlab.portfolio.periods import in_years
from ruinlab.portfolio.reading import ClaimsFile

LEVEL = 0.05  # a p-value below this gives a warning


class Arrivals(NamedTuple):
    """The rate a year with its 95% interval, and the counts by year, month or day.

    `times` are the middles of those periods, in years of the calendar, and `lengths` their
    lengths. `dispersion` is the counts' variance over their mean, 1 for a Poisson process, and
    `trend` the change a year as a share of the rate. What cannot be tested is NaN.
    """

    rate: float
    interval: tuple[float, float]
    times: Array = np.empty(0)
    lengths: Array = np.empty(0)
    counts: Array = np.empty(0)
    dispersion: float = np.nan
    dispersion_p: float = np.nan
    trend: float = np.nan
    trend_p: float = np.nan
    warnings: tuple[str, ...] = ()


def check_arrivals(data: ClaimsFile) -> Arrivals:
    """Estimate the rate, and test the counts for a trend, for overdispersion and for a gap.

    Only counts are used, so claims that share a day, or are dated by the year, need no care.
    """
    rate = data.rate
    low, high = stats.gamma.ppf([0.025, 0.975], [len(data), len(data) + 1]) * rate / len(data)
    interval = float(low), float(high)
    if data.dates is None or data.period is None:
        return Arrivals(rate, interval, warnings=("Without dates, arrivals cannot be checked.",))

    years = in_years(*data.period)
    unit = max("Y" if years >= 5 else "M" if years >= 0.4 else "D", str(data.date_unit))
    start, stop = np.array(data.period, "M8[D]")
    day, step, one_year = (np.array(1, f"m8[{each}]") for each in ("D", unit, "Y"))
    first, last = (date.astype(f"M8[{unit}]") for date in (start, stop - day))
    edges = first + step * np.arange((last - first) // step + 2)
    edges = np.clip(edges.astype("M8[D]"), start, stop)
    counts = np.diff(np.searchsorted(data.dates, edges))
    year = edges.astype("M8[Y]")
    clock = 1970 + year.astype(float) + (edges - year) / ((year + one_year).astype("M8[D]") - year)
    times, lengths = (clock[:-1] + clock[1:]) / 2, np.diff(clock)
    if counts.size < 2:
        untested = ("The dates fall in a single period, so arrivals cannot be checked.",)
        return Arrivals(rate, interval, times, lengths, counts, warnings=untested)

    expected = len(data) * lengths / lengths.sum()
    pearson = ((counts - expected) ** 2 / expected).sum()
    dispersion, dispersion_p = pearson / (counts.size - 1), stats.chi2.sf(pearson, counts.size - 1)
    # The score test for a rate that is linear in time.
    centred = times - np.average(times, weights=expected)
    score, information = centred @ counts, centred**2 @ expected
    trend, trend_p = score / information, stats.chi2.sf(score**2 / information, 1)

    warnings = []
    if trend_p < LEVEL:
        warnings.append(
            f"Warning: there is a trend. The rate {'rises' if trend > 0 else 'falls'} by "
            f"{abs(trend):.1%} of its mean a year, so that mean "
            f"{'under' if trend > 0 else 'over'}states the claims to come."
        )
    if dispersion_p < LEVEL:
        warnings.append(
            f"Warning: the counts vary {dispersion:.1f} times as much as Poisson counts. Unless a "
            "trend or the seasons explain it, the capital needed is understated."
        )
    gaps = np.diff(data.dates, append=data.dates[-1])
    if gaps.max() > (stop - start) / 4 and len(data) >= 40 and data.date_unit == "D":
        before, after = data.dates[gaps.argmax() :][:2]
        warnings.append(f"Warning: no claim lies between {before} and {after}. Is a date mistyped?")
    tests = dispersion, dispersion_p, trend, trend_p
    return Arrivals(rate, interval, times, lengths, counts, *tests, tuple(warnings))
