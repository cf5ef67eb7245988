"""The sizes of a file's claims: their policy limit, their trend, and the laws to model them by."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Law, as_law
from ruinlab.laws.discrete import Points
from ruinlab.portfolio import fitting, periods
from ruinlab.portfolio.fitting import FAMILIES, MIN_CLAIMS, Fit, Sample
from ruinlab.portfolio.reading import ClaimsFile
from ruinlab.portfolio.reinsurance import retained
from ruinlab.portfolio.spliced import Spliced, fit_spliced, has_tail, usual_tail_from

NAMES = ("empirical", "best", "spliced", *FAMILIES)
SMALLEST_PILE = 3  # two equal largest claims may be one claim entered twice
NEIGHBOURS = 5  # the amounts below the largest that show how often rounding alone makes ties
FEWEST_FOR_A_TREND = 20


class SizeTrend(NamedTuple):
    """The growth of claims a year, its 95% interval and its p-value."""

    growth: float
    interval: tuple[float, float]
    p: float


class Sizes:
    """The claims of `data` under a policy limit, which is noticed if `limit` is None.

    Attributes
    ----------
    limit : float
        The most that is paid on a claim, or inf.
    amounts : ndarray
        The claims up to that limit, in order of date.
    """

    def __init__(self, data: ClaimsFile, limit: float | None, tail_from: float | None) -> None:
        self.data = data
        if limit is None:
            limit = noticed_limit(data.nominal)
        self.limit = arguments.positive("limit", limit, infinite=True)
        # Whatever inflation does, a claim that was cut off at the limit stays there.
        self.amounts = np.where(data.nominal < limit, np.minimum(data.amounts, limit), limit)
        self._tail_from = None if tail_from is None else arguments.positive("tail_from", tail_from)

    @cached_property
    def sample(self) -> Sample:
        """The different amounts with their counts."""
        points, counts = np.unique(self.amounts, return_counts=True)
        return Sample(points, counts, self.data.threshold, self.limit)

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """The fitted families, the best first; none if the amounts are too few."""
        if self.sample.points.size < MIN_CLAIMS:
            return {}
        return fitting.fit_claims(self.amounts, self.data.threshold, self.limit)

    @cached_property
    def empirical(self) -> Law:
        """Each claim with the same probability."""
        return fitting.empirical_law(self.amounts)

    @cached_property
    def tail_from(self) -> float:
        """The amount above which the spliced law has its fitted tail."""
        return self._tail_from or usual_tail_from(self.sample)

    @property
    def has_tail(self) -> bool:
        """Whether enough claims lie above `tail_from` for the spliced law."""
        return has_tail(self.sample, self.tail_from)

    @cached_property
    def spliced(self) -> Spliced:
        """The observed body with a generalised Pareto tail."""
        return fit_spliced(self.sample, self.tail_from)

    def resolve(self, claims: str) -> str:
        """The name, or the law's text, that `claims` stands for."""
        name = claims.strip().lower()
        if name not in NAMES and "(" not in name:
            raise ValueError(
                f"claims must be one of {', '.join(NAMES)}, or a law such as lomax(3, scale=2), "
                f"not {claims!r}"
            )
        if name in NAMES and name != "empirical" and not self.fits:
            raise ValueError(f"claims={name!r} needs {MIN_CLAIMS} different amounts to fit")
        if name == "best":
            return next(name for name, fit in self.fits.items() if fit.finite_mean)
        return name if name in NAMES else claims

    def law(self, claims: str) -> Law:
        """The law that `claims` names, up to the limit."""
        name = self.resolve(claims)
        if name == "empirical":
            return self.empirical
        if name == "spliced":
            return self.spliced.law
        if name in FAMILIES:
            return self.fits[name].law
        return retained(as_law(name, "claims"), self.limit)

    def refit(self, name: str, points: Array, counts: Array) -> Law:
        """The law of this name for a similar sample. A law given as text stays as it is."""
        if name == "empirical":
            return Points(points, counts / counts.sum())
        if name == "spliced":
            return self.spliced.refit(self.sample._replace(points=points, counts=counts)).law
        return self.fits[name].refit(points, counts).law if name in FAMILIES else self.law(name)

    @cached_property
    def trend(self) -> SizeTrend | None:
        """The regression of log size on time; None if there are too few claims or dates."""
        if self.data.dates is None or len(self.data) < FEWEST_FOR_A_TREND:
            return None
        times = periods.middles(self.data.dates, str(self.data.date_unit))
        if np.ptp(times) == 0 or np.ptp(self.amounts) == 0:
            return None
        line = stats.linregress(times, np.log(self.amounts))
        margin = stats.t.isf(0.025, len(self.data) - 2) * line.stderr
        with np.errstate(over="ignore"):  # a few days of claims can give any growth a year
            growth, low, high = np.expm1(line.slope + np.array([0, -margin, margin])).tolist()
        return SizeTrend(growth, (low, high), float(line.pvalue))


def noticed_limit(amounts: Array) -> float:
    """The largest amount if claims pile up there as they do at a policy limit, else inf."""
    points, counts = np.unique(amounts, return_counts=True)
    neighbours = counts[-1 - NEIGHBOURS : -1]
    if neighbours.size < NEIGHBOURS or counts[-1] < SMALLEST_PILE:
        return math.inf
    # Round amounts below the limit attract claims too, so one or two neighbours may be piles.
    return float(points[-1]) if counts[-1] > 2 * np.median(neighbours) else math.inf
