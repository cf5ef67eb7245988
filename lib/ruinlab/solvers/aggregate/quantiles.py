"""The quantiles of the total, by a search that needs no density and cannot pass over an atom."""

from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import EPS, Approx, Array
from ruinlab.solvers.aggregate.tails import LARGEST_AMOUNT, NEARLY, Tails

SAME_STEP = 1e-9  # on a lattice, a level may be a computed value of the distribution function
POINTS_PER_ROUND = 200  # so many cost little more than one

#: Whether each row of amounts has reached the level of the search with that row's index.
Reached = Callable[[Array, Array], Array]


def quantiles(tails: Tails, level: Array) -> Approx:
    """The least x ≥ 0 with P(S ≤ x) ≥ level, for levels below 1."""
    answer = Approx(np.zeros(level.size), np.zeros(level.size))
    positive = _margin(tails, np.zeros(level.size), level).value < 0
    if not positive.any():
        return answer
    # Each quantile three times: as computed, and with the probability moved by its error.
    levels = np.repeat(level[positive], 3)
    shifts = np.tile([0, 1, -1], np.count_nonzero(positive))

    def reached(x: Array, rows: Array) -> Array:
        margin = _margin(tails, x.ravel(), np.repeat(levels[rows], x.shape[1]))
        moved = margin.value + np.repeat(shifts[rows], x.shape[1]) * margin.error
        return moved.reshape(x.shape) >= 0

    low, high = _bracket(reached, *tails.total.guess(levels))
    value, least, most = _narrow(reached, low, high).reshape(-1, 3).T
    error = np.maximum(abs(value - least), abs(most - value)) + NEARLY * value
    answer.put(positive, Approx(tails.nearest_atom(value), error))
    return answer


def _margin(tails: Tails, x: Array, level: Array) -> Approx:
    """P(S ≤ x) - level, from the tail that is the smaller at that level."""
    above = level > 1 / 2
    value, error = tails.probability(x, above)
    target = np.where(above, 1 - level, level)
    tie = SAME_STEP * target + EPS * level / 4 if tails.total.span else NEARLY * target
    margin = np.where(above, target - value, value - target)
    return Approx(margin + tie, np.maximum(error - tie, 0))


def _bracket(reached: Reached, guess: Array, step: Array) -> tuple[Array, Array]:
    """Amounts below and above each quantile, found in steps that double."""
    low = np.zeros(guess.size)
    high = np.full(guess.size, np.inf)
    trial = guess
    rows = np.arange(guess.size)
    while rows.size:
        if trial[rows].max() > LARGEST_AMOUNT:
            raise ValueError("the quantile is beyond the range of floating point")
        enough = reached(trial[rows, None], rows)[:, 0]
        high[rows[enough]] = trial[rows[enough]]
        low[rows[~enough]] = trial[rows[~enough]]
        trial = np.where(high == np.inf, low + step, np.maximum(high - step, high / 4))
        step = 2 * step
        rows = np.flatnonzero((high == np.inf) | ((low == 0) & (high > 1 / LARGEST_AMOUNT)))
    return low, high


def _narrow(reached: Reached, low: Array, high: Array) -> Array:
    """The upper ends of the brackets, once they have closed."""
    sections = 2 + POINTS_PER_ROUND // low.size
    while (rows := np.flatnonzero(high - low > NEARLY * high / 4 + 1 / LARGEST_AMOUNT)).size:
        x = np.linspace(low[rows], high[rows], sections + 1, axis=1)
        enough = np.column_stack([reached(x[:, 1:-1], rows), np.ones(rows.size, bool)])
        first = enough.argmax(axis=1)
        low[rows] = x[np.arange(rows.size), first]
        high[rows] = x[np.arange(rows.size), first + 1]
    return high
