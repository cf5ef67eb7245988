"""What the methods on a lattice share: rounding to cells, halving them, reading between them."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.driver import Goal
from ruinlab.laws import Law, common_span
from ruinlab.numerics.extrapolation import extrapolate
from ruinlab.numerics.panels import Table
from ruinlab.penalty import Penalty
from ruinlab.solvers import sources

ON_NODE = 1e-9  # of a cell: closer to a node than this is on it
DIGITS = 9  # to which two places in a cell must agree to be one
STENCIL = 6  # nodes of an interpolation
FAR = 2**60
GAINS = (4, 8, 16, 32)  # the error has terms of second order and up
MAX_HALVINGS = 30
HISTORY = 9
SURE_LEVELS = 4  # three lattices can agree by chance
MAX_NARROWING = 8  # how much finer than wanted a lattice may be, to have the knots on its nodes
MAX_BREAKS = 1_000
TABLE_MARGIN = 1e3  # a penalty is tabulated this much more closely than the answer is wanted
KINK_MARGIN = 2  # rounding the claims spreads a kink over several cells
COMMON = 1e-9  # rarer knots need not lie on nodes

#: From a width and the indices of some points to the answer there on that lattice.
Level = Callable[[float, Array], Approx]


def cell_means(source: Law | Table, width: float, count: int) -> Array:
    """A table, or a law's tail, as a step function on `count` cells.

    The steps keep its integral against any straight line. As a tail they are a law on the nodes
    with the same mean and variance, so an atom between two nodes leaves an error of third order.
    """
    moments = sources.legendre_moments(source, width * np.arange(count + 2), 2) / width
    means = moments[:, 0].copy()
    excess = -moments[:, 1] / 4  # a quarter of the variance that rounding adds in each cell
    means[:-1] += excess[1:]
    means[1:] -= excess[:-1]
    means[0] += 2 * excess[0]
    means[1] -= excess[0]
    return means[:count]


def masses_of(tails: Array) -> Array:
    """The masses on the nodes, from the tail in each cell. What lies further out is left out."""
    return -np.diff(tails, prepend=1)


def split(position: Array) -> tuple[Array, Array]:
    """The cell that holds each position, and the fraction of it that lies below."""
    cell = np.floor(position + ON_NODE)
    fraction = position - cell
    return cell.astype(int), np.where(fraction < ON_NODE, 0, fraction)


def likely_knots(law: Law, reach: float) -> Array:
    """The law's knots up to `reach`, but for those too far out in its tail to matter."""
    knots = law.knots[law.knots <= reach]
    return knots[law.sf(knots * (1 - 1e-3)) > COMMON] if knots.size > 1 else knots


def source_on_cells(
    jump: Law, penalty: Penalty | None, reach: float, tol: float
) -> tuple[Law | Table, float]:
    """What `cell_means` needs of a claim's source, and its relative error."""
    if penalty is None:
        return jump, 0.0
    table = sources.tabulate(jump, penalty, reach, tol / TABLE_MARGIN)
    return table, sources.relative_error(table)


def with_breaks(knots: Array, penalty: Penalty | None, scale: float, wanted: float) -> Array:
    """The `knots` and the penalty's jumps, if one lattice near the `wanted` width holds both."""
    if penalty is None:
        return knots
    both = np.concatenate([knots, *(penalty.breaks(name, scale) for name in sources.VARIABLES)])
    both = np.array([float(f"{knot:.12g}") for knot in both[:MAX_BREAKS]])  # bisection's last bits
    return both if both.size < MAX_BREAKS and first_width(wanted, both)[1] else knots


def first_width(wanted: float, knots: Array) -> tuple[float, float | None]:
    """A width up to `wanted`, and the span of the `knots` if they can lie on its nodes."""
    span = common_span(knots)
    if not span or span < wanted / MAX_NARROWING:
        return wanted, None
    cells = math.ceil(span / wanted)
    if span / STENCIL >= wanted / MAX_NARROWING:  # room for a stencil between two knots
        cells = max(cells, STENCIL)
    return span / cells, span


class Stencil(NamedTuple):
    """For each position a row of `nodes`, and of the `weights` that give the value there."""

    nodes: Array
    weights: Array
    derivative: Array

    @property
    def slopes(self) -> Array:
        """The weights that give the slope."""
        return self.weights @ self.derivative


def stencil(
    position: Array,
    block: int = 0,
    first: int = 0,
    last: int = FAR,
    *,
    centred: bool = False,
    size: int = STENCIL,
) -> Stencil:
    """Lagrange interpolation on nodes from `first` to `last`, or on cells' middles if `centred`.

    It crosses no multiple of `block`, where the function may have a kink, if there is room.
    """
    cell, fraction = split(position)
    start = cell - size // 2 + (fraction > 0.5 if centred else 1)
    room = block - size + (not centred)
    if room >= 0:
        low = cell // block * block
        start = np.clip(start, low, low + room)
    start = np.clip(start, first, last - size + 1)
    offset = cell - start + fraction - centred / 2
    # Products from the left and from the right of each node, in which no factor is divided out.
    gaps = offset[:, None] - np.arange(size)
    ones = np.ones((offset.size, 1))
    left = np.cumprod(np.hstack([ones, gaps[:, :-1]]), axis=1)
    right = np.cumprod(np.hstack([ones, gaps[:, :0:-1]]), axis=1)[:, ::-1]
    spans, derivative = _lagrange(size)
    weights = left * right / spans
    return Stencil(start[:, None] + np.arange(size), weights, derivative)


@cache
def _lagrange(size: int) -> tuple[Array, Array]:
    """Each node's product of distances from the others, and the matrix from values to slopes."""
    gaps = np.subtract.outer(np.arange(size), np.arange(size)) + np.eye(size)
    spans = gaps.prod(axis=1)
    derivative = spans[:, None] / spans / gaps
    return spans, derivative - np.diag(derivative.sum(axis=1))


def largest_kink(terms: Array, point: Array, node: Array) -> Array:
    """How much the slope, per cell, may jump within each point's stencil.

    The `terms` add up to the value at each `node` of the stencil of each `point`.
    """
    values = np.bincount(point * STENCIL + node, terms, (point.max() + 1) * STENCIL)
    differences = np.diff(values.reshape(-1, STENCIL), STENCIL - 2)
    return KINK_MARGIN * abs(differences).max(axis=1)


def halving(
    level: Level, width: float, size: int, goal: Goal, rough: float = math.inf, jumps: bool = False
) -> Iterator[Approx]:
    """Answers at `size` points from ever narrower cells, extrapolated to a width of 0.

    A jump inside a cell leaves an error that can stay the same over several halvings, and so not
    show. It is as large as that of second order at a width of about `rough`. If the answer
    itself `jumps` between nodes, a level's own error is not just rounding, and may yet shrink.
    """
    answer = Approx.unknown(size)
    active = np.arange(size)
    history = np.empty((0, size))
    for _ in range(MAX_HALVINGS):
        try:
            value, noise = level(width, active)
        except Unsolved:
            if len(history) < 3:
                raise
            break
        history = np.vstack([history[1 - HISTORY :], value])
        if len(history) >= 3:
            value, error = extrapolate(history, GAINS)
            error += abs(history[-1] - history[-2]) * min(width / rough, 1 / 3)
            answer = Approx(answer.value.astype(value.dtype), answer.error.copy())
            answer.put(active, Approx(value, error + 2 * noise))
        if len(history) >= SURE_LEVELS:
            yield answer
            improvable = ~goal.met(answer.at(active)) & ((error > noise) | jumps)
            active = active[improvable]
            history = history[:, improvable]
        if not active.size or (goal.exhausted and len(history) >= 3):
            break
        width /= 2
    yield answer
