"""Laplace inversion by the trapezoid rule on Bromwich's line (Abate and Whitt, 1995).

    f(x) ≈ (1 / T) Re Σ taper[k] F(s_k) exp(s_k x),    s_k = a + i π k / T,

with half the weight on k = 0. Three errors remain. The rule folds in exp(-2 a T) of f at x + 2 T.
It magnifies the errors of F by exp(a x). And the series is cut off, smoothly, so that a kink of f
spoils only its own neighbourhood; blunter tapers show what the cut costs.

On a kink itself that cost is a power series in the reciprocal of the length. So the sums under a
few ever shorter tapers can be extrapolated to an endless one (Richardson).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.accuracy import Array
from ruinlab.numerics.extrapolation import lagrange

EULER_BLOCKS = 48  # up to here Euler's means converge fastest; past it a kink is the likely cause
# Each blunter taper as a share of the length, and the factor from its gap to an error. The factors
# cover an error that falls only like 1 / length, and half of a jump that lies too near to resolve.
SHORT_CHECKS = ((5 / 6, 8.0),)
LONG_CHECKS = ((0.8, 8.0), (0.6, 3.0))
SPREAD_STEP = 1 / 60  # so that tapers can be remembered
MIDPOINT = 0.55  # where the smooth taper is a half, as a share of the length
STEEPNESS = 12  # which makes it 1 at the start and 0 at the end, to rounding
VISIBLE_FROM = 0.35  # the blunter tapers differ from it between here and the midpoint

SHORTENINGS = np.linspace(1, 2, 6)
# The imaginary parts show a kink that is only near, but as a tenth of the error that it leaves.
NEAR_KINK_MARGIN = 16


def _to_zero(first: int, count: int) -> Array:
    """Weights on the `SHORTENINGS` that extrapolate from some of them to 0."""
    chosen = slice(first, first + count)
    weights = np.zeros(SHORTENINGS.size)
    weights[chosen] = lagrange(SHORTENINGS[chosen], 0)
    return weights


#: Rows of weights on the shortened sums: for their limit, and for two checks of its error.
ON_KINK = np.array(
    [_to_zero(0, 5), *(NEAR_KINK_MARGIN * (_to_zero(k, 5) - _to_zero(k, 4)) for k in (0, 1))]
)


def first_blocks(tol: float) -> int:
    """How many blocks of terms a smooth function needs for this tolerance."""
    digits = -math.log10(tol)
    return min(6 * math.ceil((10 + 3.2 * digits) / 6), EULER_BLOCKS)


def more_blocks(blocks: int) -> int:
    """The next length to try."""
    return EULER_BLOCKS if blocks < EULER_BLOCKS else 2 * blocks


def middle_of(x: Array) -> float:
    """The point to aim a line at, for positive x within a factor of 2 of each other."""
    return float(x.min() + x.max()) / 2


def octaves(x: Array) -> Array:
    """Labels of groups that can share a line. Zeros are a group of their own."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(x > 0, np.floor(np.log2(x.max() / x)), -1).astype(int)


class Line(NamedTuple):
    """Nodes for x near `middle`, with a half period T of `run` times that.

    Signs alternate from one block of `run` terms to the next. `damping` is 2 a T, beyond `origin`,
    the abscissa at which f exp(-origin x) is known to be bounded. The x lie within the share
    `spread` of the middle.
    """

    middle: float
    run: int
    damping: float
    blocks: int
    origin: float = 0.0
    spread: float = 0.0

    def aimed(self, x: Array) -> "Line":
        """The same line with a taper that suits these x."""
        farthest = abs(x / self.middle - 1).max() if self.middle else 0
        return self._replace(spread=round(farthest / SPREAD_STEP) * SPREAD_STEP)

    @property
    def half_period(self) -> float:
        return self.middle * self.run

    @property
    def size(self) -> int:
        return self.blocks * self.run

    @property
    def offsets(self) -> Array:
        """The nodes less the origin."""
        return (self.damping / 2 + 1j * np.pi * np.arange(self.size)) / self.half_period

    @property
    def nodes(self) -> Array:
        return self.origin + self.offsets

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies whose terms show in the error. Higher ones go unseen."""
        highest = np.pi * self.size / self.half_period
        lowest = VISIBLE_FROM if self.is_long else MIDPOINT
        return lowest * highest, MIDPOINT * highest

    @property
    def taper(self) -> Array:
        """The weights of the terms."""
        return _tapers(self.blocks, self.run, self.spread)[0] / self.half_period

    @property
    def checks(self) -> Array:
        """Rows of weights, the size of whose complex sums estimates the error of the cut.

        At a jump only the imaginary part shows that the series does not converge.
        """
        return _tapers(self.blocks, self.run, self.spread)[1:] / self.half_period

    @property
    def is_long(self) -> bool:
        """Whether it has outgrown Euler's means."""
        return self.blocks > EULER_BLOCKS

    @property
    def shortened(self) -> Array:
        """Rows of weights for `ON_KINK`. A line that is not long has no kink, and stays whole."""
        if not self.is_long:
            return np.tile(self.taper, (SHORTENINGS.size, 1))
        rows = fading(np.outer(SHORTENINGS, np.arange(self.size) / self.size))
        rows[:, 0] /= 2
        return rows / self.half_period

    def waves(self, x: Array) -> Array:
        """exp((s - origin) x), with a row for each x."""
        return np.exp(np.outer(x, self.offsets))


def fading(position: Array) -> Array:
    """The smooth taper, which falls from 1 to 0 between the positions 0 and 1."""
    return special.erfc(STEEPNESS * (position - MIDPOINT)) / 2


def extrapolated(position: Array) -> Array:
    """The taper that also sums what it cuts off, if that is a series in the reciprocal."""
    return fading(np.multiply.outer(position, SHORTENINGS)) @ ON_KINK[0]


def _averaging(trials: int, spread: float) -> Array:
    """Weights for a mean of successive partial sums, by blocks.

    Euler's are binomial, which damps best the terms that alternate exactly, as at the middle. For
    x that spread round it, the zeros of the weights' polynomial spread too, as Chebyshev's do.
    """
    angles = np.pi * (np.arange(trials // 2) + 0.5) / trials
    weights = np.ones(1 + trials % 2)
    for zero in math.sin(np.pi * spread / 2) * np.cos(angles):
        weights = np.convolve(weights, [1, 2 - 4 * zero**2, 1])
    return weights


@lru_cache(256)
def _tapers(blocks: int, run: int, spread: float) -> Array:
    """The taper, and then its gap from each blunter one, scaled to an error."""

    def euler(share: float) -> Array:
        length = round(share * blocks)
        tapered = np.arange(blocks * run) // run - length // 3
        trials = length - length // 3 - 1
        tails = np.append(np.cumsum(_averaging(trials, spread)[::-1])[::-1], 0)
        return tails[np.clip(tapered, 0, trials + 1)] / tails[0]

    def smooth(share: float) -> Array:
        return fading(np.arange(blocks * run) / (share * blocks * run))

    taper, checks = (euler, SHORT_CHECKS) if blocks <= EULER_BLOCKS else (smooth, LONG_CHECKS)
    rows = np.array([taper(1), *(factor * (taper(1) - taper(share)) for share, factor in checks)])
    rows[:, 0] /= 2
    return rows
