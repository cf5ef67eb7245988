"""The observed claims up to a point, and a generalised Pareto tail beyond it.

Above a high point t, the excess of almost any law is nearly generalised Pareto:

    P(X − t > y | X > t) = (1 + ξ y / β)^(−1/ξ).

For ξ > 0 that is SciPy's `lomax` with c = 1/ξ and scale β/ξ. Lighter tails are given the
exponential one, ξ ≈ 0, so that the model never promises a largest possible claim.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ruinlab.accuracy import Array
from ruinlab.laws import Law, Mixture, as_law
from ruinlab.laws.discrete import Points
from ruinlab.portfolio.fitting import MIN_CLAIMS, Fit, Sample, condensed, fit_sample
from ruinlab.portfolio.reinsurance import retained
from ruinlab.portfolio.wording import money

FEWEST_IN_TAIL = 10
TAIL_POWER = 2 / 3  # of n claims the tail takes n to this power: ever more, yet a smaller share


class Spliced(NamedTuple):
    """The `law`, the point from which its tail is fitted, and that fit to the excesses."""

    law: Law
    tail_from: float
    tail: Fit

    def describe(self) -> str:
        """The tail in its usual parameters."""
        xi = 1 / self.tail.parameters["c"]
        beta = xi * self.tail.parameters["scale"]
        return f"from {money(self.tail_from)}, with shape ξ = {xi:.2f} and scale β = {money(beta)}"

    def refit(self, sample: Sample) -> "Spliced":
        """The law for a similar sample. One with too short a tail keeps this one's."""
        excesses = _excesses(sample, self.tail_from)
        is_enough = excesses.points.size >= MIN_CLAIMS
        tail = self.tail.refit(excesses.points, excesses.counts) if is_enough else self.tail
        return _joined(sample, self.tail_from, tail)


def usual_tail_from(sample: Sample) -> float:
    """The amount that leaves about n^(2/3) of the n claims below any limit in the tail."""
    exact = sample.points < sample.limit
    above = sample.counts[exact].sum() - np.cumsum(sample.counts[exact])
    wanted = max(sample.counts[exact].sum() ** TAIL_POWER, FEWEST_IN_TAIL)
    # Rounded amounts may need a lower point, for the tail to have enough different ones.
    at = min(np.count_nonzero(above >= wanted) - 1, above.size - 1 - MIN_CLAIMS)
    return float(sample.points[max(at, 0)])


def has_tail(sample: Sample, tail_from: float) -> bool:
    """Whether enough claims lie above `tail_from` for a fit."""
    above = sample.counts[sample.points > tail_from]
    return bool(above.sum() >= FEWEST_IN_TAIL and above.size >= MIN_CLAIMS)


def fit_spliced(sample: Sample, tail_from: float) -> Spliced:
    """The observed claims up to `tail_from`, with a tail fitted to those above."""
    excesses = _excesses(sample, tail_from)
    if not has_tail(sample, tail_from):
        raise ValueError(
            f"claims='spliced' needs {FEWEST_IN_TAIL} claims of {MIN_CLAIMS} different amounts "
            f"above tail_from, which is {tail_from:g}, but has {excesses.counts.sum()} of "
            f"{excesses.points.size}"
        )
    return _joined(sample, tail_from, fit_sample("pareto", excesses))


def _excesses(sample: Sample, tail_from: float) -> Sample:
    above = sample.points > tail_from
    excesses = sample.points[above] - tail_from
    return Sample(excesses, sample.counts[above], limit=sample.limit - tail_from)


def _joined(sample: Sample, tail_from: float, tail: Fit) -> Spliced:
    law = retained(as_law(stats.lomax(**tail.parameters, loc=tail_from), "claims"), sample.limit)
    in_body = sample.points <= tail_from
    if in_body.any():
        points, counts = condensed(sample.points[in_body], sample.counts[in_body])
        share = counts.sum() / sample.counts.sum()
        law = Mixture([share, 1 - share], [Points(points, counts / counts.sum()), law])
    return Spliced(law, tail_from, tail)


def mean_excess(law: Law, points: Array) -> Array:
    """The mean excess E[X − x | X > x], which is a straight line in x for a Pareto tail.

    Parameters
    ----------
    law : Law
        That of X.
    points : array
        Values of x that X can exceed.

    Returns
    -------
    ndarray
    """
    return law.stop_loss(points) / law.sf(points)
