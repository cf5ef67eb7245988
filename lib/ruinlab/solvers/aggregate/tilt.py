"""The exponential tilt that makes an amount typical of the total, chosen by Chernoff's bound.

With κ(θ) = log E exp(θ S), the tail of S beyond x, on the side of θ's sign, is at most
exp(κ(θ) - θ x). Where that bound is least the tilted law has its mean at x, so that a transform
with an absolute error of 1e-16 gives the tail to about that relative error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array

FIRST_TILTS = 48
ZOOMS = 3
TILTS_PER_ZOOM = 16
SLACK = 2  # a bound that is e² above the least is as good, and may allow a shorter period
MAX_LOSS = 7  # a point shares a tilt whose bound is within e⁷ of its own best
ALIASING_EXPONENT = 32  # the next period folds in exp(-32) of the bound


class Tilt(NamedTuple):
    """θ and κ(θ), the amounts that θ suits, and a period long enough for a Fourier series."""

    theta: float
    cumulant: float
    low: float
    high: float
    period: float


def choose_tilt(
    cumulant: Callable[[Array], Array], x: float, weakest: float, strongest: float, reach: Array
) -> Tilt:
    """The tilt for x, between `weakest` and `strongest`, to serve as much of `reach` as it can."""
    thetas = np.geomspace(weakest, strongest, FIRST_TILTS)
    kappas = cumulant(thetas)
    for _ in range(ZOOMS):
        best = np.argmin(kappas - thetas * x)
        before, after = thetas[np.clip([best - 2, best + 2], 0, thetas.size - 1)]
        closer = np.geomspace(before, after, TILTS_PER_ZOOM + 2)[1:-1]
        thetas, index = np.unique(np.append(thetas, closer), return_index=True)
        kappas = np.append(kappas, cumulant(closer))[index]
    bounds = kappas - thetas * x
    good = np.flatnonzero(bounds <= bounds.min() + SLACK)
    # Each good tilt against all others, and against no tilt, which bounds a tail by 1.
    steps = np.append(thetas, 0) - thetas[good, None]
    rises = np.append(kappas, 0) - kappas[good, None]
    low, high = np.clip(_crossings(steps, rises, MAX_LOSS), *reach)
    low = np.minimum(low, x)
    high = np.maximum(high, x)
    first, last = _crossings(steps, rises, ALIASING_EXPONENT)
    periods = np.maximum(last - low, high - first)
    best = np.argmin(periods)
    return Tilt(thetas[good[best]], kappas[good[best]], low[best], high[best], periods[best])


def _crossings(steps: Array, rises: Array, exponent: float) -> tuple[Array, Array]:
    """The amounts below and above which another tilt's bound is exp(`exponent`) times smaller.

    That tilt differs by one of the `steps`, and its cumulant by one of the `rises`.
    """
    with np.errstate(over="ignore", divide="ignore"):
        amounts = (rises + exponent) / steps
    below = amounts.max(axis=1, where=steps < 0, initial=-np.inf)
    above = amounts.min(axis=1, where=steps > 0, initial=np.inf)
    return below, above
