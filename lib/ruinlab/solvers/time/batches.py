"""The total of the claims between two observations, on the cells of the recursion.

It is compound Poisson, and is found by FFT on cells fine enough for one claim. With many claims to
a gap the total is far smoother than they are, so it is then gathered on wider cells. With very many
its transform dies out at so low a frequency that no fine cells are needed.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinlab.accuracy import EPS, LARGEST_EXPONENT, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics.panels import Table, doubling_edges
from ruinlab.penalty import Penalty
from ruinlab.processes import Walk
from ruinlab.solvers import cells
from ruinlab.solvers.laplace import transforms
from ruinlab.solvers.request import Request
from ruinlab.solvers.time import ripples

MAX_POINTS = 2**23
WORK_PER_POINT = 120
DEVIATIONS = 15  # above the mean, and then a few of the rarest claims, is all of the total
RAREST = 1e-18
RARE_CLAIMS = 3
DAMPING = 30  # of what wraps round the circle, if the total is cut short
CIRCLE = 4
MANY_CLAIMS = 500
FIRST_FREQUENCIES = 256
FADED = 45
WIDE_CIRCLE = 8  # where that costs little, since it magnifies the noise less
LEAST_DAMPING = 8
RARE = 1e-2
TILTS = np.linspace(0.1, 6, 60)  # in deviations, so that the tilted total is still all there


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
        if penalty is None:
            return np.cumsum(masses[:0:-1])[::-1][: high - low]
        if not self.is_whole:
            raise Unsolved("between observations it takes no penalty with a heavy tail")
        costs = self._costs(penalty, masses.size, place)
        size = fft.next_fast_len(2 * masses.size, real=True)
        means = fft.irfft(fft.rfft(masses[1:], size) * fft.rfft(costs, size).conj(), size)
        return means[: high - low]

    def _costs(self, penalty: Penalty, count: int, place: float) -> Array:
        """The penalty in each cell below 0."""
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
    if expected > MANY_CLAIMS and not exact and not ripples.is_regular(claims):
        length = math.ceil(extent / width) if is_whole else count + 1
        with suppress(Unsolved):
            return _smooth_total(walk, request, gap, width, length, is_whole)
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


def _smooth_total(
    walk: Walk, request: Request, gap: float, width: float, length: int, is_whole: bool
) -> Total:
    """From the claims' own transform. Its upper tail is taken again, tilted, if ruin is rare."""
    assert walk.batch
    (claims,) = walk.claim_laws
    size = fft.next_fast_len(length * (1 if is_whole else WIDE_CIRCLE), real=True)
    if size > MAX_POINTS:
        raise Unsolved(f"it would need more than its limit of {MAX_POINTS:,} points")
    request.goal.spend(WORK_PER_POINT * size)
    expected = walk.batch * gap
    damping = 0.0
    if not is_whole:  # what wraps round comes from one huge claim, and so is rare already
        beyond = max(size * width / 2 - expected * claims.mean(), 0)
        wrapping = min(expected * float(claims.sf(beyond)), 1)
        damping = np.clip(math.log(wrapping / RAREST + 1), LEAST_DAMPING, DAMPING) / size
    masses, errors = _on_circle(claims, expected, width, size, damping).at(slice(length))
    noise = float(errors[-1])
    tilt, bound = _chernoff(walk, request, gap) if is_whole else (0, 1)
    if bound < RARE:
        tilted = _on_circle(claims, expected, width, size, -tilt * width).at(slice(length))
        masses = Approx(masses, errors).or_better(tilted).value
        noise *= bound
    return Total(masses, width, False, noise, is_whole)


def _chernoff(walk: Walk, request: Request, gap: float) -> tuple[float, float]:
    """The tilt that gives the least bound on ruin from the least surplus, and that bound."""
    assert walk.batch
    (claims,) = walk.claim_laws
    tail = transforms.of_tail(claims)
    tilts = TILTS / math.sqrt(walk.batch * gap * claims.moment(2))
    tilts = np.append(0, tilts[tilts < tail.tilt_limit])
    growth = tilts * (walk.batch * tail(-tilts) - walk.premium)
    logs = np.maximum(growth * gap, growth * request.t.max()) - tilts * request.u.min()
    return float(tilts[logs.argmin()]), math.exp(logs.min())


def _on_circle(claims: Law, expected: float, width: float, size: int, damping: float) -> Approx:
    """The masses on the nodes, and the errors of their sums up to each."""
    logs = -damping - 2j * np.pi * np.arange(size // 2 + 1) / size
    exponents = np.empty(0)
    while not exponents.size or exponents[-1].real > exponents[0].real - FADED:
        if exponents.size == logs.size:
            raise Unsolved("the claims' total is too rough for its cells")
        s = -logs[exponents.size : 2 * exponents.size + FIRST_FREQUENCIES] / width
        exponents = np.append(exponents, -expected * s * transforms.of_tail(claims)(s))
    # Sharing each total between its two nodes keeps its mean, and blurs it by a triangle.
    blur = np.sinc(1j * logs[: exponents.size] / (2 * np.pi)) ** 2
    spectrum = np.exp(exponents - exponents[0]) * blur
    # The exponents' roundings add like random ones, and a sum divides each by its frequency.
    roundings = abs(spectrum * exponents)[1:] / np.arange(1, spectrum.size)
    noise = 4 * EPS * (2 + float(np.linalg.norm(roundings)))
    factors = np.exp(np.minimum(exponents[0].real + damping * np.arange(size), LARGEST_EXPONENT))
    return Approx(fft.irfft(spectrum, size) * factors, noise * factors)
