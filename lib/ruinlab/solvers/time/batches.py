"""The total of the claims between two observations, on the cells of the recursion.

It is compound Poisson, and is found by FFT on cells fine enough for one claim. With many claims to
a gap the total is far smoother than they are, so it is then gathered on wider cells.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinlab.accuracy import EPS, Array, Unsolved
from ruinlab.numerics.panels import Table, doubling_edges
from ruinlab.penalty import Penalty
from ruinlab.processes import Walk
from ruinlab.solvers import cells
from ruinlab.solvers.request import Request

MAX_POINTS = 2**23
WORK_PER_POINT = 120
DEVIATIONS = 12  # above the mean, and then a few of the rarest claims, is all of the total
RAREST = 1e-18
RARE_CLAIMS = 3
DAMPING = 30  # of what wraps round the circle, if the total is cut short
CIRCLE = 4


def spread(walk: Walk) -> float:
    """A length within which the total changes little: a claim, or a part of its deviation."""
    assert walk.batch
    (claims,) = walk.claim_laws
    return claims.scale * max(1, math.sqrt(walk.batch * walk.waits.support()[0]))


class Total(NamedTuple):
    """The `masses` on nodes `width` apart, their `tails`' error, and whether all are there."""

    masses: Array
    width: float
    exact: bool
    noise: float
    is_whole: bool

    def source(self, penalty: Penalty | None, low: int, high: int, place: float) -> Array:
        """The mean penalty of an observation, from a `place` in each cell from `low` to `high`."""
        masses = np.pad(self.masses, (-low, max(high + 1 - self.masses.size, 0)))
        if penalty is None and not self.is_whole:
            return 1 - np.cumsum(masses)[: high - low]
        if not self.is_whole:
            raise Unsolved("between observations it takes no penalty with a heavy tail")
        costs = self._costs(penalty, masses.size, place)
        size = fft.next_fast_len(2 * masses.size, real=True)
        means = fft.irfft(fft.rfft(masses[1:], size) * fft.rfft(costs, size).conj(), size)
        return means[: high - low]

    def _costs(self, penalty: Penalty | None, count: int, place: float) -> Array:
        """The penalty in each cell below 0."""
        if penalty is None:
            return np.ones(count)
        if self.exact:
            return penalty({"deficit": self.width * (np.arange(1, count + 1) - place)})
        end = self.width * (count + 1)
        breaks = penalty.breaks("deficit", self.width)
        edges = np.union1d(doubling_edges(0, end, self.width), breaks[breaks < end])
        table = Table.fit(lambda deficit: penalty({"deficit": deficit}), edges)
        return cells.cell_means(table, self.width, count)


def total(
    walk: Walk, request: Request, gap: float, width: float, count: int, exact: bool, fineness: float
) -> Total:
    """The total in a `gap`, up to `count` cells at least. The coarsest were width / fineness."""
    assert walk.batch
    (claims,) = walk.claim_laws
    expected = walk.batch * gap
    extent = expected * claims.mean() + DEVIATIONS * math.sqrt(expected * claims.moment(2))
    extent += DEVIATIONS * claims.scale  # a small Poisson count is far from normal
    extent += RARE_CLAIMS * float(claims.isf(min(RAREST / expected, 0.5)))
    is_whole = extent < CIRCLE * count * width or bool(request.penalty and claims.decay_rate)
    parts = 1 if exact else math.ceil(width / fineness / claims.scale)  # of a cell
    fine = width / parts
    length = parts * (math.ceil(extent / width) if is_whole else count + 1)
    if length * (1 if is_whole else CIRCLE) > MAX_POINTS:
        raise Unsolved(f"it would need more than its limit of {MAX_POINTS:,} points")
    size = fft.next_fast_len(length * (1 if is_whole else CIRCLE), real=True)
    request.goal.spend(WORK_PER_POINT * size)

    damping = 0 if is_whole else DAMPING / size
    reached = min(length, math.ceil(float(claims.isf(RAREST / (1 + expected))) / fine) + 3)
    tails = cells.cell_means(claims, fine, reached) * np.exp(-damping * np.arange(reached))
    # E z^X - 1 is z - 1 times the tail's generating function, in which nothing cancels.
    z_less_one = np.expm1(-damping - 2j * np.pi * np.arange(size // 2 + 1) / size)
    masses = fft.irfft(np.exp(expected * z_less_one * fft.rfft(tails, size)), size)[:length]
    masses = (masses * np.exp(damping * np.arange(length))).reshape(-1, parts)
    upper = masses @ (np.arange(parts) / parts)
    gathered = np.append(masses.sum(axis=1) - upper, 0) + np.append(0, upper)
    noise = 4 * EPS * (1 + math.sqrt(expected)) * math.exp(damping * length)
    return Total(gathered, width, exact, noise, is_whole)
