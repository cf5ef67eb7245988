"""The recursion in discrete time, for any walk whose waits are multiples of one tick.

With n ticks to go, let V_n(x) be the answer from the surplus x just after a claim, and W_n(x) that
just before one. If the wait is k ticks with probability p_k,

    W_n(x) = ω(x) + E[V_n(x - X); X <= x],    V_n(x) = Σ p_k exp(-δ k) W_(n-k)(x + c k)

(De Vylder and Goovaerts, 1988). For claims on a lattice this is exact, and subtracts nothing.
Other claims are rounded to cells, which are halved. Rows are indexed by the level x + c n that the
premium alone would reach, which a wait does not change.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, Approx, Array, Unsolved
from ruinlab.driver import by_group
from ruinlab.laws import Law, common_span
from ruinlab.numerics import bromwich
from ruinlab.numerics.convolution import Convolution
from ruinlab.numerics.panels import Table
from ruinlab.penalty import Penalty
from ruinlab.processes import Step, Walk
from ruinlab.solvers import cells, sources
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.time import batches
from ruinlab.solvers.time.history import History

MAX_WORK = 6e9  # of one lattice
MAX_ENTRIES = 4e7
MAX_WAYS = 16  # for a wait to end
WORK_PER_TICK = 4e4
FIRST_CELLS = 3  # in a typical fall


class _Way(NamedTuple):
    """One way for a wait to end: its weight at each lag, and the jump's masses on the nodes.

    `source` maps the place of a level within its cell to ω in the cells up to the highest.
    """

    weights: Array
    masses: Array
    source: Callable[[float], Array]
    noise: float = 0.0


class _Grid(NamedTuple):
    """Cells from `low` to `high`, for so many `ticks`. If `exact`, the claims lie on the nodes."""

    width: float
    low: int
    high: int
    ticks: int
    exact: bool


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Mass up to t or at t, for a penalty in the surplus, the deficit and the claim."""
    if not walk.time_span:
        raise Unsolved("it needs waits that are multiples of one length")
    if walk.has_gains or walk.waits.support()[0] == 0:
        raise Unsolved("it takes no gains, and no waits of 0")
    if reason := sources.obstacle(request.penalty):
        raise Unsolved(reason)
    if walk.batch and request.named - {"deficit"}:
        raise Unsolved("between observations it takes penalties in the deficit only")
    reach = abs(request.u) + walk.premium * request.t + walk.scale
    groups = bromwich.octaves(reach) // 3
    yield by_group(groups, lambda index: _answers(walk, request.at(index)), request.goal)


def _answers(walk: Walk, request: Request) -> Iterator[Approx]:
    assert walk.time_span
    ticks = cells.split(request.t / walk.time_span)[0]
    rise = walk.premium * walk.time_span
    reach = float((request.u + rise * ticks).max())
    if not any(jump.has_density for jump in walk.jumps):
        knots = [jump.knots[: np.searchsorted(jump.knots, reach) + 3] for jump in walk.jumps]
        try:
            if span := common_span(np.concatenate(knots)):
                yield _exactly(walk, request, ticks, span)
                return
        except Unsolved:
            if walk.on_lattice:
                raise
    wanted = (batches.spread(walk) if walk.batch else walk.scale) / FIRST_CELLS
    knots = [np.array([rise]), *(cells.likely_knots(jump, reach) for jump in walk.jumps)]
    width, span = cells.first_width(
        wanted, cells.with_breaks(np.concatenate(knots), request.penalty, walk.scale, wanted)
    )
    if not span and rise:
        width = rise / math.ceil(rise / wanted)
    has_atoms = any(jump.atoms.points.size for jump in walk.jumps)
    rough = width if not span and (has_atoms or request.penalty) else math.inf
    tables = cache(
        lambda jump: cells.source_on_cells(jump, request.penalty, reach, request.goal.tol)
    )

    def level(narrower: float, index: Array) -> Approx:
        block = round(span / narrower) if span else 0
        u = request.u[index]
        lowest = -cells.FAR if walk.batch else 0
        stencil = cells.stencil(u / narrower, block, lowest, centred=True)
        ends = stencil.nodes + round(rise / narrower) * ticks[index, None]
        grid = _Grid(
            narrower, min(ends.min(), 0), max(ends.max(), 0) + 1, ticks[index].max(), False
        )
        ways = partial(_ways, walk, request, grid, tables, narrower / width)
        values = _run(
            walk, request, grid, ways, 0.5, ticks[index].repeat(cells.STENCIL), ends.ravel()
        )
        terms = values.reshape(*ends.shape).scaled(stencil.weights)
        return Approx(terms.value.sum(axis=1), terms.error.sum(axis=1))

    for answer in cells.halving(level, width, request.u.size, request.goal, rough):
        inherited = 0 if walk.batch else max(tables(jump)[1] for jump in walk.jumps)
        yield answer.widened(inherited * abs(answer.value))


def _exactly(walk: Walk, request: Request, ticks: Array, span: float) -> Approx:
    """Points whose final levels lie alike within their cells share one run."""
    assert walk.time_span
    ends, places = cells.split((request.u + walk.premium * walk.time_span * ticks) / span)
    grid = _Grid(span, min(ends.min(), 0), max(ends.max(), 0) + 1, ticks.max(), True)
    ways = cache(partial(_ways, walk, request, grid, None, 1.0))
    _, kinds = np.unique(places.round(cells.DIGITS), return_inverse=True)
    answer = Approx.unknown(ends.size)
    for kind in range(kinds.max() + 1):
        index = np.flatnonzero(kinds == kind)
        runs = kinds.max() + 1
        answer.put(
            index,
            _run(walk, request, grid, ways, places[index[0]], ticks[index], ends[index], runs),
        )
    return answer


def _ways(
    walk: Walk,
    request: Request,
    grid: _Grid,
    tables: Callable[[Law], tuple[Law | Table, float]] | None,
    fineness: float,
    step: Step,
) -> list[_Way]:
    """The ways for a `step` to end, on a `grid` that is this share of the coarsest."""
    tick = walk.time_span
    assert tick
    times, masses = step.within(tick * np.arange(grid.ticks + 1) * (1 + 1e-12))
    lags = np.round(times / tick).astype(int)
    weights = [np.bincount(lags, row * np.exp(-request.discount * times), 2) for row in masses]
    if len(step.branches) > MAX_WAYS or (walk.batch and np.unique(lags).size > MAX_WAYS):
        raise Unsolved(f"it takes at most {MAX_WAYS} ways for a wait to end")
    if (grid.high - grid.low) * (lags.max(initial=0) + 2) * len(weights) > MAX_ENTRIES:
        raise Unsolved("its lattice would be too large")
    if walk.batch:
        ways = []
        for lag in np.unique(lags):
            total = batches.total(
                walk, request, lag * tick, grid.width, grid.high, grid.exact, fineness
            )
            lowest = min(math.floor(request.u.min() / grid.width) - cells.STENCIL, 0)
            source = partial(total.source, request.penalty, lowest, grid.high)
            alone = weights[0] * (np.arange(weights[0].size) == lag)
            ways.append(_Way(alone, total.masses[: grid.high], cache(source), total.noise))
        return ways

    def way(row: Array, jump: Law) -> _Way:
        if grid.exact:
            tails = jump.sf(grid.width * (np.arange(grid.high) + 0.5))
            exact = partial(_exact_source, walk, jump, request.penalty, grid, tails)
            return _Way(row, cells.masses_of(tails), cache(exact))
        assert tables
        tails = cells.cell_means(jump, grid.width, grid.high)
        means = cells.cell_means(tables(jump)[0], grid.width, grid.high)
        return _Way(row, cells.masses_of(tails), lambda _: means)

    return [way(row, branch.jump) for row, branch in zip(weights, step.branches, strict=True)]


def _exact_source(
    walk: Walk, jump: Law, penalty: Penalty | None, grid: _Grid, tails: Array, place: float
) -> Array:
    if penalty is None:
        return tails
    if grid.high * jump.atoms.points.size > MAX_ENTRIES:
        raise Unsolved("the claims have too many atoms for a penalty")
    x = grid.width * (np.arange(grid.high) + place)
    points, masses = jump.atoms
    level, atom = np.nonzero(points > x[:, None] + cells.ON_NODE * grid.width)
    seen = {"surplus": x[level] - walk.whole, "deficit": points[atom] - x[level]}
    costs = penalty(seen | {"last_claim": points[atom]})
    return np.bincount(level, masses[atom] * costs, grid.high)


def _run(
    walk: Walk,
    request: Request,
    grid: _Grid,
    ways_of: Callable[[Step], list[_Way]],
    place: float,
    ticks: Array,
    ends: Array,
    runs: int = 1,
) -> Approx:
    """V at these `ticks` and final cells, for final levels that lie at `place` in their cells."""
    assert walk.time_span
    length = grid.high - grid.low
    if runs * grid.ticks * (WORK_PER_TICK + length) > MAX_WORK:
        raise Unsolved("it would take too many steps")
    ways = [ways_of(step) for step in walk.steps]
    if not ways[-1]:
        return Approx.zeros(ticks.size)
    weights = [np.column_stack([way.weights for way in own]) for own in ways]
    for exact in grid.exact, False:  # small values keep their digits only if that is affordable
        jumps = [[Convolution(way.masses, grid.high, exact) for way in own] for own in ways]
        work = sum(History.work(own, grid.ticks, length) for own in weights)
        work += grid.ticks * sum(WORK_PER_TICK + jump.work for own in jumps for jump in own)
        if runs * work <= MAX_WORK:
            break
    else:
        raise Unsolved("it would take too many steps")
    request.goal.spend(work)

    histories = [History(own, length) for own in weights]
    rise = walk.premium * walk.time_span / grid.width
    answer = Approx.unknown(ticks.size)
    noise = 0.0
    places: dict[float, float] = {}  # that differ only by rounding share their source
    for n in range(int(ticks.max()) + 1):
        cell, within = cells.split(np.array(place - n * rise))
        fraction = places.setdefault(round(float(within), cells.DIGITS), float(within))
        zero = -int(cell) - grid.low  # the column of the cell that starts at 0
        totals = [history.total() for history in histories]
        alive = totals[0][zero:]
        for own, convolutions, history in zip(ways, jumps, histories, strict=True):
            rows = np.zeros((len(own), length))
            for row, way, jump in zip(rows, own, convolutions, strict=True):
                if n == 0 or request.reading is Reading.UNTIL:
                    source = way.source(fraction)
                    row += _placed(source, source.size - grid.high - zero, length)
                    noise += way.noise
                later, rounding = jump(alive)
                row[zero:] += later
                noise += rounding
            history.push(rows)
        now = np.flatnonzero(ticks == n)
        columns = ends[now] - grid.low
        values = totals[-1][columns] + weights[-1][0] @ rows[:, columns]
        answer.put(now, Approx(values, noise + 8 * EPS * (n + 1) * abs(values)))
    return answer


def _placed(source: Array, first: int, length: int) -> Array:
    """`length` entries from `first` on. Levels below the lowest are never reached."""
    return np.append(np.zeros(min(max(-first, 0), length)), source[max(first, 0) :])[:length]
