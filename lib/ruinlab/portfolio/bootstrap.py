"""Other histories that an insurer might have seen, and the capitals that they would need."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import stats

from ruinlab.accuracy import Array
from ruinlab.models import CompoundPoisson
from ruinlab.portfolio.fitting import condensed
from ruinlab.portfolio.nearby import Nearby
from ruinlab.portfolio.reinsurance import retained

if TYPE_CHECKING:
    from ruinlab.portfolio.insurer import Insurer

RESAMPLED_POINTS = 250  # more amounts are gathered in bins before they are drawn again
FIRST_SOLVED = 9  # histories, spread evenly over the ranks of their bounds
DEGREE = 2  # of the curve from a bound to a capital
DOUBT = 2.5  # times the scatter round that curve: an estimate so near a quantile might be it
ENOUGH_SOLVED = (
    40  # with a scatter below CLOSE, more would move a quantile by less than chance does
)
CLOSE = 0.05


class Resample(NamedTuple):
    """A history's model, or None if it has no claim, and the variance of its yearly factor."""

    model: CompoundPoisson | None
    variance: float


def histories(
    insurer: Insurer, claims: str, variance: float, seed: int | None
) -> Iterator[Resample]:
    """Each draws the number of claims and their sizes again, and with a `variance` the years too.

    All draws are by inversion, since NumPy's other samplers change between its versions.
    """
    name = insurer.resolve(claims)
    own = insurer.poisson_model(claims)
    sample = insurer.sizes.sample
    points, counts = condensed(sample.points, sample.counts, RESAMPLED_POINTS)
    rng = np.random.default_rng(seed)
    while True:
        level, refitted = _other_years(insurer, variance, rng) if variance else (1.0, 0.0)
        drawn = stats.poisson.ppf(rng.random(counts.size), counts)
        model = None
        if drawn.any():
            law = insurer.sizes.refit(name, points[drawn > 0], drawn[drawn > 0])
            model = CompoundPoisson(
                premium=own.premium,
                rate=own.rate * level * drawn.sum() / counts.sum(),
                claims=retained(law, insurer.retention),
            )
        yield Resample(model, refitted)


def _other_years(
    insurer: Insurer, variance: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The mean of the yearly factors in another history, and the variance fitted to it."""
    assert insurer.yearly_counts is not None
    years = len(insurer.yearly_counts)
    level = stats.gamma.ppf(rng.random(), years / variance, scale=variance / years)
    freedom = years - 1 - insurer.follows_trend
    ratio = insurer.dispersion.ratio * stats.chi2.ppf(rng.random(), freedom) / freedom
    return level, variance * max(ratio - 1, 0) / (insurer.dispersion.ratio - 1)


def capitals(
    resamples: Sequence[Resample], nearby: Nearby, quantiles: Sequence[float] | None
) -> Array:
    """The capital of each; with `quantiles`, only those are solved that may decide one of them."""

    def solve(index: int) -> float:
        model, variance = resamples[index]
        return nearby.capital(model, variance) if model else 0.0

    if quantiles is None:
        return np.array([solve(index) for index in range(len(resamples))])
    bounds = [nearby.bound(model, variance) if model else 0.0 for model, variance in resamples]
    values = _settled(np.array(bounds), solve, quantiles)
    if not nearby.variance:
        return values

    # What mixed arrivals add was estimated, so stretch all values to meet the quantiles' own.
    estimates = [0.0]
    solved = [0.0]
    for value in np.unique(np.quantile(values, quantiles, method="inverted_cdf")).tolist():
        model, variance = resamples[int(np.argmax(values == value))]
        if model and 0 < value < math.inf:
            estimates.append(value)
            solved.append(max(nearby.solved(model, variance, value), solved[-1]))
    beyond = np.maximum(values - estimates[-1], 0)
    return np.interp(values, estimates, solved) + beyond


def _settled(bounds: Array, solve: Callable[[int], float], quantiles: Sequence[float]) -> Array:
    """Values read off a curve through their `bounds`. Those nearest a quantile are solved."""
    values = bounds.copy()
    is_open = (bounds > 0) & (bounds < math.inf)
    ranked = np.flatnonzero(is_open)[np.argsort(bounds[is_open])]
    if not ranked.size:
        return values
    logs = np.log(np.where(is_open, bounds / np.median(bounds[ranked]), 1))
    powers = np.vander(logs, DEGREE + 1)
    todo = np.unique(ranked[np.linspace(0, ranked.size - 1, FIRST_SOLVED).round().astype(int)])
    while todo.size:
        values[todo] = [solve(index) for index in todo]
        is_open[todo] = False
        known = ranked[~is_open[ranked] & np.isfinite(values[ranked])]
        ratios = values[known] / bounds[known]
        curve = powers @ np.linalg.lstsq(powers[known], ratios)[0]
        scatter = np.linalg.norm(ratios - curve[known]) / math.sqrt(max(known.size - DEGREE - 1, 1))
        values[is_open] = np.maximum(curve[is_open], 0) * bounds[is_open]

        unsolved = np.flatnonzero(is_open)
        wanted = np.quantile(values, quantiles, method="inverted_cdf")
        gaps = abs(values[unsolved, None] - wanted) / bounds[unsolved, None]
        if not unsolved.size or (known.size >= ENOUGH_SOLVED and scatter < CLOSE):
            break
        nearest = gaps.argmin(axis=0)[gaps.min(axis=0) <= DOUBT * scatter]
        todo = np.unique(unsolved[nearest])
    return values
