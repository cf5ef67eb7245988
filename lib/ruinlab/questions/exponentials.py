"""The mean of a smooth function of the time of ruin, from its means at real discounts.

    g(t) ≈ Σ c_j exp(-δ_j t),    so    E g(T) ≈ Σ c_j E exp(-δ_j T).

With the discounts in geometric progression, a few dozen fit a power, a logarithm or an annuity to
nine digits (Beylkin and Monzón, 2010). Nothing is inverted, so kinks and ripples in the law of T
cost nothing. The error is the misfit at each time, weighed by a bound on the mass of T there, and
that bound comes from the same means by Markov's inequality.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.driver import Goal

RATIO = 1.6  # of neighbouring discounts: a power is then fitted to exp(-π² / log 1.6)
FIRST_POWERS = range(-8, 5)  # of that ratio
MORE = 3  # discounts at one end, in a round
TIMES = RATIO ** np.arange(-45, 65, 1 / 12)  # at which g is looked at, in typical times
SAMPLES = 12  # of those in one ratio
ORDERS = (0, 1, 4, 10)  # of the divided differences: a bound can fall like that power of t
LAST_OCTAVES = 8  # of the times, which are kept for what the discounts do not reach
MEANS_MARGIN = 300  # the coefficients magnify the means' errors
CLEAR = 4  # times its noise: a smaller difference tells nothing of how the tail falls
EARLY = 8  # over the greatest discount: the misfit before this time asks for greater ones
SHARE = 1 / 8  # of the error, that is worth more discounts at one end
TRIAL_POWERS = np.arange(-20, 14)
TRIAL_TIMES = (1 / 8, 200)
TRIAL_MISFIT = 1e-6

#: From a discount and a goal to E exp(-discount T) at each point.
Mean = Callable[[float, Goal], Approx]


def expectation(
    g: Callable[[Array], Array], mean: Mean, scale: float, highest: float, goal: Goal
) -> Iterator[Approx]:
    """Ever better values of E g(T), from discounts ever further from 1 / `scale`, to `highest`."""
    values = g(scale * TIMES)
    if not (np.isfinite(values).all() and _is_smooth(values)):
        raise Unsolved("the weight in time is no sum of falling exponentials")
    strict = goal.relative(goal.stricter(MEANS_MARGIN).tol)
    total = mean(0.0, strict)
    strict = strict.within(strict.tol * abs(total.value).min())
    known: dict[int, Approx] = {}
    wanted = list(FIRST_POWERS)
    while wanted:
        known |= {power: mean(RATIO**power / scale, strict) for power in wanted}
        powers = sorted(known)
        discounts = np.append(0, RATIO ** np.array(powers))
        means = Approx.stack([total, *(known[power] for power in powers)])
        means = means.widened(EPS * abs(means.value))
        masses = _masses(discounts, means)
        coefficients, misfit = _fit(values, discounts, masses, means.error)
        errors = misfit[:, None] * masses
        value = coefficients @ means.value
        yield Approx(value, errors.sum(axis=0) + abs(coefficients) @ means.error)

        felt = SHARE * np.maximum(errors.sum(axis=0), goal.allowed(value))
        wanted = []
        is_late = 1 / discounts[1] < TIMES
        if (errors[is_late].sum(axis=0) > felt).any():
            wanted += range(powers[0] - MORE, powers[0])
        is_early = EARLY / discounts[-1] > TIMES
        has_room = RATIO ** (powers[-1] + MORE) < min(highest * scale, 1 / TIMES[0])
        if has_room and (errors[is_early].sum(axis=0) > felt).any():
            wanted += range(powers[-1] + 1, powers[-1] + 1 + MORE)
        if TIMES[-1] * discounts[1] < 2**LAST_OCTAVES:
            return


def _is_smooth(values: Array) -> bool:
    """Whether plenty of discounts fit g at the likeliest times, which costs no solver to see."""
    likely = (TRIAL_TIMES[0] < TIMES) & (TRIAL_TIMES[1] > TIMES)
    discounts = np.append(0, RATIO**TRIAL_POWERS)
    noise = np.full((discounts.size, 1), SAMPLES * EPS)
    misfit = _fit(values, discounts, likely[:, None] * 1.0, noise)[1]
    return bool(misfit[likely].max() < TRIAL_MISFIT * abs(values[likely]).max())


def _fit(values: Array, discounts: Array, masses: Array, noise: Array) -> tuple[Array, Array]:
    """The coefficients that make the error least, noise included, and the misfit at each time."""
    sizes = abs(values) @ masses + TINY
    weights = (masses / sizes).max(axis=1)
    columns = np.exp(-np.outer(TIMES, discounts))
    matrix = np.vstack([weights[:, None] * columns, np.diag((noise / sizes).max(axis=1)) / SAMPLES])
    norms = abs(matrix).max(axis=0) + TINY
    right = np.pad(weights * values, (0, discounts.size))
    coefficients = np.linalg.lstsq(matrix / norms, right, rcond=EPS)[0] / norms
    return coefficients, abs(columns @ coefficients - values)


def _masses(discounts: Array, means: Approx) -> Array:
    """About the most mass that T can have round each of the times, with a column a point.

    A divided difference of exp(-δ t) in δ has one sign, and is a hump in t. So its mean, over its
    height at t, bounds the mass there.
    """
    bounds = []
    for order in ORDERS:
        windows = np.lib.stride_tricks.sliding_window_view(np.arange(discounts.size), order + 1)
        nodes = discounts[windows] / np.maximum(discounts[windows[:, -1:]], TINY)
        gaps = nodes[:, None, :] - nodes[:, :, None] + np.eye(order + 1)
        weights = np.zeros((len(windows), discounts.size))
        np.put_along_axis(weights, windows, 1 / gaps.prod(axis=2), axis=1)
        humps = np.exp(-np.outer(TIMES, discounts)) @ weights.T
        humps -= EPS * abs(weights).sum(axis=1)
        signal = abs(weights @ means.value)
        noise = abs(weights) @ means.error
        with np.errstate(divide="ignore"):
            ratios = (signal + noise + TINY) / np.maximum(humps, 0)[:, :, None]
        bounds.append(ratios.min(axis=1))
    masses = np.min(bounds, axis=0)
    # The first window holds the discount 0, so its hump never comes down.
    peaks = humps[:, 1:].argmax(axis=0)
    for column, is_clear in zip(masses.T, (signal > CLEAR * noise)[1:].T, strict=True):
        _continue_as_power(column, peaks[is_clear.argmax()])
    return masses / SAMPLES


def _continue_as_power(masses: Array, last: int) -> None:
    """Past the `last` time of which the means tell anything, let the bound go on falling so."""
    fall = math.log((masses[last - 2 * SAMPLES] + TINY) / (masses[last] + TINY)) / (2 * SAMPLES)
    steps = np.arange(masses.size - last)
    masses[last:] = np.minimum(masses[last:], masses[last] * np.exp(-max(fall, 0) * steps))
