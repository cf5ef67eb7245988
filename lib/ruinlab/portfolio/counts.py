"""Claims counted by year, month or day, and what the counts say about their rate."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from ruinlab.accuracy import Array
from ruinlab.portfolio import periods

LEVEL = 0.05  # a p-value below this rejects Poisson arrivals at a constant rate
THIN_LEVEL = 0.005  # for each period at an end; several are tried, so it is stricter
FEWEST_FOR_A_TREND = 4  # periods, from which a trend is carried on to the next
MOST_GROWTH = 20  # in the logarithm of the rate, over the whole period


class Dispersion(NamedTuple):
    """Pearson's test of counts against their expected values.

    Attributes
    ----------
    ratio : float
        Their variance over their mean, which is 1 for Poisson counts.
    p : float
        The chance of so high a ratio for Poisson counts.
    rate_variance : float
        The v for which Var N = E N + v (E N)². It is the variance of a factor with mean 1 that
        multiplies the rate of each period, and 0 if the ratio is below 1.
    """

    ratio: float = np.nan
    p: float = np.nan
    rate_variance: float = 0.0


class Counts:
    """The numbers of claims between successive `edges`, which are days."""

    def __init__(self, edges: Array, numbers: Array) -> None:
        self.edges = edges
        self.numbers = numbers
        clock = periods.clock(edges)
        self.times = (clock[:-1] + clock[1:]) / 2
        # Twelve months are one year, though leap days make it slightly more or less on the clock.
        lengths = np.diff(clock)
        self.lengths = np.where(abs(lengths - 1) < 2 / 365, 1.0, lengths)

    @classmethod
    def of(cls, dates: Array, edges: Array) -> "Counts":
        """The counts of ascending `dates`."""
        return cls(edges, np.diff(np.searchsorted(dates, edges)))

    def __len__(self) -> int:
        return self.numbers.size

    def part(self, start: int, stop: int) -> "Counts":
        """The periods from the index `start` to just before `stop`."""
        return Counts(self.edges[start : stop + 1], self.numbers[start:stop])

    def labels(self) -> list[str]:
        """The names of the periods, such as 2020, 2020/21, 2020-04 or 2020-04-03."""
        names = []
        for start, stop in itertools.pairwise(self.edges):
            first = str(start)
            last = str(stop - periods.DAY)
            if first[:4] != last[:4]:
                names.append(f"{first[:4]}/{last[2:4]}")
            elif self.lengths.max() > 1 / 2:
                names.append(first[:4])
            else:
                names.append(first if self.lengths.max() < 1 / 300 else first[:7])
        return names

    @cached_property
    def growth(self) -> float:
        """The b of a rate proportional to exp(b t), by maximum likelihood."""
        if len(self) < 2 or not self.numbers.any():
            return 0.0
        centred = self.times - np.average(self.times, weights=self.numbers)

        def score(growth: float) -> float:
            return float(self.lengths * np.exp(growth * centred) @ centred)

        bound = MOST_GROWTH / np.ptp(self.times)
        if score(-bound) * score(bound) >= 0:  # all claims lie in the first or the last period
            return float(-np.sign(score(0)) * bound)
        return float(optimize.brentq(score, -bound, bound))

    def rate_at(self, times: Array | float, trend: bool = True) -> Array:
        """Claims a year at these times: on the fitted trend, or else constant."""
        growth = self.growth if trend else 0.0
        exposure = self.lengths @ np.exp(growth * (self.times - self.times[-1]))
        return self.numbers.sum() / exposure * np.exp(growth * (times - self.times[-1]))

    def dispersion(self, trend: bool = False) -> Dispersion:
        """How much the counts vary round a constant rate, or round their trend."""
        freedom = len(self) - 1 - trend
        if freedom < 1 or not self.numbers.any():
            return Dispersion()
        expected = self.rate_at(self.times, trend) * self.lengths
        pearson = ((self.numbers - expected) ** 2 / expected).sum()
        # The method of moments: E pearson = freedom + rate_variance × sensitivity.
        sensitivity = expected @ (1 - expected / expected.sum()) * freedom / (len(self) - 1)
        rate_variance = max(pearson - freedom, 0) / sensitivity
        return Dispersion(pearson / freedom, stats.chi2.sf(pearson, freedom), rate_variance)

    def slope(self) -> tuple[float, float]:
        """The rate's linear change a year as a share of its mean, and the score test's χ²."""
        expected = self.rate_at(self.times, trend=False) * self.lengths
        centred = self.times - np.average(self.times, weights=expected)
        score = centred @ self.numbers
        information = centred**2 @ expected
        return score / information, score**2 / information

    @cached_property
    def has_trend(self) -> bool:
        """Whether a trend stands out, even from counts that vary more than Poisson counts."""
        if len(self) < 2 or not self.numbers.any():
            return False
        _, statistic = self.slope()
        about_trend = self.dispersion(trend=True)
        if about_trend.p < LEVEL:
            return bool(stats.f.sf(statistic / about_trend.ratio, 1, len(self) - 2) < LEVEL)
        return bool(stats.chi2.sf(statistic, 1) < LEVEL)

    def thin_end(self, last: bool) -> int:
        """How many periods at the last or the first end have far fewer claims than the others."""
        size = len(self)
        for count in range(min(size // 3, size - FEWEST_FOR_A_TREND), 0, -1):
            cut = size - count if last else count
            earlier = self.part(0, cut)
            later = self.part(cut, size)
            if later._falls_short_of(earlier) if last else earlier._falls_short_of(later):
                return count
        return 0

    def _falls_short_of(self, others: "Counts") -> bool:
        """Whether each count is too low for the trend of `others`, and below their nearest rate."""
        if not others.numbers.all():
            return False
        expected = others.rate_at(self.times) * self.lengths
        nearest = np.clip(self.times, others.times[0], others.times[-1])
        has_dropped = self.numbers < others.rate_at(nearest) * self.lengths

        # The variance of log(count / expected): that of the count, then that of the trend.
        centre = np.average(others.times, weights=others.numbers)
        information = others.numbers @ (others.times - centre) ** 2
        variance = (
            1 / expected + 1 / others.numbers.sum() + (self.times - centre) ** 2 / information
        )
        shortfall = 2 * (1 - np.sqrt(self.numbers / expected))  # like -log, but nearer normal
        spread = others.dispersion(trend=True)
        if spread.p < LEVEL:
            chances = stats.t.sf(shortfall / np.sqrt(variance * spread.ratio), len(others) - 2)
        else:
            chances = stats.norm.sf(shortfall / np.sqrt(variance * max(spread.ratio, 1)))
        return bool((has_dropped & (chances < THIN_LEVEL)).all())
