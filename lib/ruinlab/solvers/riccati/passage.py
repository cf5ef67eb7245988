"""From the phase at the first descent to the mean penalty at the passage below zero."""

from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.numerics import panels
from ruinlab.numerics.arrays import distinct, pieces
from ruinlab.numerics.exponential import exponential_action, exponential_edges
from ruinlab.penalty import Penalty

DEPTH = 620  # a deficit is followed until its density has fallen by exp(-620)
CHUNK = 2**21
MATRICES = 20  # that a discount keeps at a time
WORK_PER_CUBE = 20  # of the order
WORK_PER_SQUARE = 300
WORK_PER_DISCOUNT = 2e4
WORK_PER_POINT = 100
STILL_RISING = 0.999
LOST = 1e-20


class Descent(NamedTuple):
    """The first descent below the start ends with the density ladder @ expm(fall y) @ exits.

    `error` is the relative error of `ladder`. Each may be a stack, with an entry a discount.
    """

    ladder: Array
    fall: Array
    exits: Array
    error: Array

    @property
    def generator(self) -> Array:
        """Of the phase at each new depth."""
        return self.fall + self.exits[..., :, None] * self.ladder[..., None, :]


def mean_penalty(fall: Array, exits: Array, penalty: Penalty | None, scale: float) -> Approx:
    """The integral of penalty(y) expm(fall y) @ exits."""
    if penalty is None:
        return Approx.exact(np.linalg.solve(-fall, exits))
    edges = np.union1d(exponential_edges(fall, DEPTH), penalty.breaks("deficit", scale))
    edges = edges[abs(exponential_action(exits, fall.T, edges)).max(axis=1) * scale > TINY]
    with np.errstate(invalid="ignore", over="ignore"):
        table = panels.Table.fit(lambda y: penalty({"deficit": y}), edges)
        terms = exponential_action(exits, fall.T, table.nodes).transpose(2, 0, 1) * table.values
        last = abs(terms[:, -1]).max(axis=0)
        most = abs(terms).max()
    is_rising = last[-1] > STILL_RISING * last[0] and last[-1] > LOST * most
    if is_rising or not np.isfinite(most):
        raise ValueError("the penalty has no finite mean: it grows faster than the tail falls")
    error = (panels.roughness(terms) + 4 * EPS * abs(terms).max(axis=2)) @ table.widths
    return Approx(terms @ panels.WEIGHTS @ table.widths, error + last[-1] * edges[-1])


def mean_height(ordinary: Descent) -> Array:
    """About the mean of one ladder height."""
    mass = np.linalg.solve(-ordinary.fall, ordinary.exits)
    lengths = np.linalg.solve(-ordinary.fall, mass)
    return abs(ordinary.ladder) @ abs(lengths) / (abs(ordinary.ladder) @ abs(mass) + TINY)


def passage(
    start: Array, generator: Array, u: Array, means: Approx, error: Array, height: Array | float
) -> Approx:
    """start @ expm(generator u) @ means, for one generator or a stack of them.

    Each ladder `height` on the way down adds the relative `error`, and each squaring its rounding.
    """
    levels, level = distinct(u)
    ends = np.column_stack([means.value, abs(means.value), means.error])
    value, size, spread = np.moveaxis(exponential_action(start, generator, levels, ends), -1, 0)
    reach = np.where(size == 0, 0, levels)
    speed = abs(generator).sum(axis=-1).max()
    relative = error[..., None] * (1 + reach / (np.asarray(height)[..., None] + TINY))
    relative += EPS * reach * speed
    # Weights of either sign cancel; a complex discount's turning is no loss.
    is_real = ~np.iscomplex(start).any(axis=-1, keepdims=True)
    cancelling = abs(start).sum(axis=-1) / (abs(start.sum(axis=-1)) + TINY)
    relative *= np.where(is_real, cancelling[..., None], 1)
    return Approx(value, relative * abs(size) + abs(spread)).at(np.s_[..., level])


def work_of(order: int, points: int) -> float:
    """What one discount costs, with matrices of this order."""
    matrices = WORK_PER_CUBE * order**3 + WORK_PER_SQUARE * order**2
    return WORK_PER_DISCOUNT + matrices + WORK_PER_POINT * order * points


def chunks(discounts: Array, entries: int) -> list[Array]:
    """The discounts in parts that fit in memory, if each takes so many entries."""
    return pieces(discounts, min(1 + discounts.size * entries // CHUNK, discounts.size))
