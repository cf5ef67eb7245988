"""How often claims arrive, and whether they do so as a Poisson process would."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ruinlab.accuracy import Array
from ruinlab.portfolio import periods, wording
from ruinlab.portfolio.counts import LEVEL, Counts
from ruinlab.portfolio.dates import coarsest
from ruinlab.portfolio.reading import ClaimsFile

YEARS_TO_COUNT_BY = {"Y": 5, "M": 0.4, "D": 0}  # the shortest period for each: five counts or so
LONG_GAP = 1 / 4  # of the period; among FEWEST_FOR_A_GAP claims it has a chance of 0.05%
FEWEST_FOR_A_GAP = 40
SEASONS_CANCEL = 3  # years; the trend of a shorter period is not carried on to the next year


class Arrivals(NamedTuple):
    """The rate of claims, and tests of its constancy. What cannot be tested is NaN.

    Parameters
    ----------
    rate, interval : float, tuple of float
        Claims a year, and its 95% interval if they are Poisson.
    times, lengths, counts : ndarray
        For each year, month or day: its middle in years of the calendar, its length in years,
        and its number of claims.
    dispersion, dispersion_p : float
        The counts' variance over their mean, which is 1 for a Poisson process, and its p-value.
    trend, trend_p : float
        The change a year as a share of the rate, and its p-value for a Poisson process.
    warnings : tuple of str
        What speaks against a Poisson process with this rate.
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
    """Estimate the rate, and test the counts for a trend, overdispersion, a gap and thin ends.

    Only counts are used, so claims that share a day, or are dated by the year, need no care.

    Parameters
    ----------
    data : ClaimsFile
        The claims, with dates or at least with `years`.

    Returns
    -------
    Arrivals
    """
    low, high = stats.gamma.ppf([0.025, 0.975], [len(data), len(data) + 1]) * data.rate / len(data)
    warnings = tuple(
        doubt if kind == "untested" else f"Warning: {doubt[0].lower()}{doubt[1:]}"
        for kind, doubt in doubts(data).items()
    )
    found = Arrivals(data.rate, (float(low), float(high)), warnings=warnings)
    if (counts := counted(data)) is None:
        return found
    found = found._replace(times=counts.times, lengths=counts.lengths, counts=counts.numbers)
    if len(counts) < 2:
        return found
    dispersion = counts.dispersion()
    trend, statistic = counts.slope()
    return found._replace(
        dispersion=dispersion.ratio,
        dispersion_p=dispersion.p,
        trend=trend,
        trend_p=stats.chi2.sf(statistic, 1),
    )


def counted(data: ClaimsFile) -> Counts | None:
    """The counts by year, or by month or day for a short period; None without dates."""
    if data.dates is None or data.period is None:
        return None
    years = periods.in_years(*data.period)
    unit = next(unit for unit, least in YEARS_TO_COUNT_BY.items() if years >= least)
    if (unit := coarsest(unit, str(data.date_unit))) == "Y":
        return by_year(data)
    return Counts.of(data.dates, periods.calendar_edges(data.period, unit))


def by_year(data: ClaimsFile) -> Counts | None:
    """The counts by year, of which the first and the last may be parts; None without dates."""
    if data.dates is None or data.period is None:
        return None
    return Counts.of(data.dates, periods.year_edges(data.period))


def doubts(data: ClaimsFile) -> dict[str, str]:
    """What speaks against Poisson arrivals at the file's rate, in words, by its kind."""
    if (counts := counted(data)) is None:
        return {"untested": "Without dates, arrivals cannot be checked."}
    if len(counts) < 2:
        return {"untested": "The dates fall in a single period, so arrivals cannot be checked."}
    found = {
        "end": _thin_end(counts),
        "start": _thin_start(counts),
        "trend": _trend(counts),
        "dispersion": _dispersion(counts),
        "gap": _gap(data, counts),
    }
    return {kind: doubt for kind, doubt in found.items() if doubt}


def _change(counts: Counts) -> str:
    trend, _ = counts.slope()
    return f"{'rises' if trend > 0 else 'falls'} by {abs(trend):.1%} of its mean a year"


def _trend(counts: Counts) -> str:
    if not counts.has_trend:
        return ""
    effect = "understates" if counts.slope()[0] > 0 else "overstates"
    doubt = (
        f"There is a trend. The rate {_change(counts)}, so that mean {effect} the claims to come."
    )
    if counts.lengths.sum() < SEASONS_CANCEL:
        return f"{doubt} Unless the seasons explain it, set rate to next year's expected count."
    next_year = counts.rate_at(periods.clock(counts.edges[-1]) + 1 / 2)
    return (
        f"{doubt} Set rate to next year's count: the trend gives {wording.money(float(next_year))}."
    )


def _dispersion(counts: Counts) -> str:
    dispersion = counts.dispersion()
    if not dispersion.p < LEVEL:
        return ""
    return (
        f"The counts vary {dispersion.ratio:.1f} times as much as Poisson counts. Unless a "
        "trend or the seasons explain it, the capital needed is understated."
    )


def _thin_end(counts: Counts) -> str:
    if not (thin := counts.thin_end(last=True)):
        return ""
    earlier = counts.part(0, len(counts) - thin)
    hidden = f", and hide that it {_change(earlier)}" if earlier.has_trend else ""
    return (
        f"The claims of {wording.listed(counts.labels()[-thin:])} are far fewer than the earlier "
        f"ones predict. If they are not yet fully reported, they lower the rate{hidden}: "
        f"set end to {earlier.edges[-1] - periods.DAY}."
    )


def _thin_start(counts: Counts) -> str:
    if not (thin := counts.thin_end(last=False)):
        return ""
    return (
        f"The claims of {wording.listed(counts.labels()[:thin])} are far fewer than the later "
        f"ones suggest. If the book or its records had only begun, set start to "
        f"{counts.edges[thin]}."
    )


def _gap(data: ClaimsFile, counts: Counts) -> str:
    if data.dates is None or len(data) < FEWEST_FOR_A_GAP or data.date_unit != "D":
        return ""
    gaps = np.diff(data.dates)
    if gaps.max() / (counts.edges[-1] - counts.edges[0]) <= LONG_GAP:
        return ""
    before, after = data.dates[gaps.argmax() :][:2]
    return f"No claim lies between {before} and {after}. Is a date mistyped?"
