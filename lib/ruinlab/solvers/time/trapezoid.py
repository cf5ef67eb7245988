"""The renewal equation in time, by the trapezoid rule: for waits with a density, however narrow.

With the time t to go, let V(x, t) be the answer from the surplus x just after a claim, and W(x, t)
that just before one. Then, for waits with the law K,

    W(x, t) = ω(x) + E[V(x - X, t); X <= x],    V(x, t) = ∫ exp(-δ s) W(x + c s, t - s) dK(s).

The claims are rounded to cells, and a tick is the time in which the premium crosses one. Within a
tick W is taken to be linear between its two one-sided limits. The cells are halved, and the answers
extrapolated. Atoms of the waits make V jump in t, and those jumps have a recursion of their own.
Rows are indexed by the level x + c t, which a wait does not change.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, Approx, Array, Unsolved
from ruinlab.driver import by_group
from ruinlab.laws import Law, common_span
from ruinlab.numerics import bromwich
from ruinlab.numerics.convolution import Convolution
from ruinlab.numerics.panels import Table
from ruinlab.processes import STATIONARY, Step, Walk
from ruinlab.solvers import cells, sources
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.time.history import History

MAX_WORK = 8e9  # of one lattice
MAX_ENTRIES = 6e7
MAX_BRANCHES = 4
WORK_PER_TICK = 6e4
FIRST_CELLS = 3  # in the middle 80% of a law
MAX_NARROWING = 5
LEAST_TICKS = 2 * cells.STENCIL
LONGEST = 1e-18  # rarer waits are left out
NEUMANN_TERMS = 200
ROUNDING = 1e-14


class _Way(NamedTuple):
    """One way for a wait to end.

    `after[k]` weighs W's limit from the right at the lag k, and `before[k]` that from the left.
    `exactly[k]` is an atom of the wait there.
    """

    after: Array
    before: Array
    exactly: Array
    masses: Array
    source: Array


def obstacle(walk: Walk, request: Request) -> str | None:
    """Why the method does not apply, if it does not."""
    if walk.batch or walk.has_gains or not walk.premium:
        return "it needs a premium, no gains, and continuous observation"
    if walk.time_span and request.reading is Reading.DENSITY:
        return "it gives no masses in discrete time"
    if max(len(step.branches) for step in walk.steps) > MAX_BRANCHES:
        return "it takes no claims that are a function of the wait"
    if _has_wait_atoms(walk):
        if any(jump.atoms.points.size for jump in walk.jumps):
            return "it takes atoms in the waits or in the claims, but not in both"
        if any(0 in step.waits.atoms.points for step in walk.steps):
            return "it takes no waits of 0"
    return sources.obstacle(request.penalty)


def _has_wait_atoms(walk: Walk) -> bool:
    first = walk.steps[-1]
    delayed = first.age != STATIONARY and first.waits.atoms.points.any()
    return bool(walk.waits.atoms.points.size or delayed)


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Mass up to t or density at t, for a penalty in the surplus, the deficit and the claim."""
    if reason := obstacle(walk, request):
        raise Unsolved(reason)
    groups = bromwich.octaves(request.t) // 2
    yield by_group(groups, lambda index: _answers(walk, request.at(index)), request.goal)


def _spread(law: Law) -> float:
    """The width of the law's body, or its scale if that is narrower or the law has atoms."""
    body = float(law.isf(0.1) - law.isf(0.9))
    return law.scale if law.atoms.points.size else min(body, law.scale)


def _answers(walk: Walk, request: Request) -> Iterator[Approx]:
    rises = walk.premium * request.t
    reach = float((request.u + rises).max())
    body = walk.premium * _spread(walk.waits)
    is_narrow = body < walk.scale / FIRST_CELLS and not _has_wait_atoms(walk)
    wanted = body if is_narrow else min(walk.scale, body) / FIRST_CELLS
    wanted = min(wanted, rises.min() / LEAST_TICKS)
    ages = [step.age if step.age < STATIONARY else 0 for step in walk.steps]
    bends = np.concatenate([s.waits.knots - age for s, age in zip(walk.steps, ages, strict=True)])
    bends = walk.premium * bends[bends > 0]
    knots = np.concatenate([bends, *(cells.likely_knots(jump, reach) for jump in walk.jumps)])
    width, span = cells.first_width(
        wanted, cells.with_breaks(knots, request.penalty, walk.scale, wanted)
    )
    if span and is_narrow:  # fine lattices are dear, and a few waits soon smooth the kinks away
        width = span / math.ceil(span / wanted)
    has_atoms = any(jump.atoms.points.size for jump in walk.jumps)
    rough = width if not span and (has_atoms or request.penalty) else math.inf
    if _has_wait_atoms(walk) and not (span and span / width > cells.STENCIL - 1):
        # V jumps at the sums of the atoms, so a stencil must fit between them at any price.
        spans = [common_span(points) or 0 for points in (knots, bends)]
        span = next((own for own in spans if own > wanted / MAX_NARROWING), None)
        if not span:
            raise Unsolved("the atoms of the waits must lie on a coarse lattice")
        width = span / max(math.ceil(span / wanted), cells.STENCIL)
        rough = width if span != spans[0] or request.penalty else math.inf
    jumps = request.reading is Reading.DENSITY and has_atoms and not span
    # Kinks lie where x, t or x + c t is a sum of knots. A stencil can avoid two of these families.
    in_time = bends.size > 0 and not has_atoms
    tables = cache(
        lambda jump: cells.source_on_cells(jump, request.penalty, reach, request.goal.tol)
    )

    def level(width: float, index: Array) -> Approx:
        block = round(span / width) if span else 0
        u = request.u[index]
        starts = cells.stencil(u / width, block)
        last = (rises[index] + u * (not in_time)) / width
        ends = cells.stencil(last, block)
        along = (
            ends.weights if request.reading is Reading.UNTIL else ends.slopes * walk.premium / width
        )
        weights = starts.weights[:, :, None] * along[:, None, :]
        point, row, column = np.nonzero(weights)
        start = starts.nodes[point, row]
        ticks = ends.nodes[point, column] - start * (not in_time)
        is_past = ends.nodes[point, column] <= cells.split(last)[0][point]
        values = _march(walk, request, tables, width, start, ticks, is_past)
        terms = values.scaled(weights[point, row, column])
        found = Approx(np.bincount(point, terms.value), np.bincount(point, terms.error))
        if not jumps:
            return found
        jump = cells.largest_kink(values.value * starts.weights[point, row], point, column)
        return found.widened(jump * walk.premium / width)

    for answer in cells.halving(level, width, request.u.size, request.goal, rough, jumps):
        yield answer.widened(max(tables(jump)[1] for jump in walk.jumps) * abs(answer.value))


def _ways(
    walk: Walk,
    step: Step,
    discount: float,
    tables: Callable[[Law], tuple[Law | Table, float]],
    width: float,
    ticks: int,
    length: int,
) -> list[_Way]:
    tick = width / walk.premium
    lags = min(ticks + 1, math.ceil(step.longest(LONGEST) / tick) + 1)
    if 2 * len(step.branches) * lags * length > MAX_ENTRIES:
        raise Unsolved("its lattice would be too large")
    times, masses = step.within(tick * np.arange(lags + 1) * (1 + ROUNDING))
    lag, fraction = cells.split(times / tick)
    is_atom = (fraction == 0) & (lag > 0) & _has_wait_atoms(walk)
    ways = []
    for row, branch in zip(masses * np.exp(-discount * times), step.branches, strict=True):
        after = np.bincount(lag, row * (1 - fraction) * ~is_atom, lags + 2)
        before = np.bincount(lag + 1, row * fraction, lags + 2)
        exactly = np.bincount(lag, row * is_atom, lags + 2)
        tails = cells.cell_means(branch.jump, width, length)
        source = cells.cell_means(tables(branch.jump)[0], width, length)
        ways.append(_Way(after, before, exactly, cells.masses_of(tails), source))
    return ways


def _march(
    walk: Walk,
    request: Request,
    tables: Callable[[Law], tuple[Law | Table, float]],
    width: float,
    start: Array,
    ticks: Array,
    is_past: Array,
) -> Approx:
    """V from the nodes `start` over so many `ticks`, with any jump there if it `is_past`."""
    last = int(ticks.max())
    length = int((start + ticks).max()) + 1
    if last * (WORK_PER_TICK + 60 * length) > MAX_WORK:
        raise Unsolved("it would take too many steps")
    ways = [_ways(walk, step, request.discount, tables, width, last, length) for step in walk.steps]
    kinds = 3 if _has_wait_atoms(walk) else 2  # of weights that a way has
    weights = [np.column_stack([w for way in own for w in way[:kinds]]) for own in ways]
    # A claim within the first tick makes V depend on itself at lower levels.
    echo = Convolution(np.sum([way.after[0] * way.masses for way in ways[0]], axis=0), length)
    jumps = [[Convolution(_echoed(way.masses, echo), length) for way in own] for own in ways]
    at_once = np.sum([way.after[0] * way.source for way in ways[0]], axis=0)
    work = sum(History.work(own, last, length) for own in weights)
    work += last * sum(WORK_PER_TICK + jump.work for own in jumps for jump in own)
    if work > MAX_WORK:
        raise Unsolved("it would take too many steps")
    request.goal.spend(work)

    histories = [History(own, length) for own in weights]
    leaps = _Leaps(ways, length) if _has_wait_atoms(walk) else None
    answer = Approx.unknown(start.size)
    noise = 0.0
    for n in range(last + 1):
        size = length - n
        totals = [history.total(n) for history in histories]
        known = (totals[0] + at_once[:size]) * (n > 0)
        at_zero = known[0] / (1 - echo.kernel[0])
        of_first, from_left = leaps.advance(n) if leaps else (0 * known, [])
        for step, history in enumerate(histories):
            rows = np.zeros((len(ways[step]), kinds, size))
            for own, way, jump in zip(rows, ways[step], jumps[step], strict=True):
                later, rounding = jump(known)
                noise += rounding * max(way.after.max(), way.exactly.max())
                own[0] = (later + way.source[:size]) * (n > 0)
                # From just below a node, a claim of that size ruins.
                own[1, 1:] = later[1:] - at_zero * way.masses[1:size] + way.source[: size - 1]
            if leaps:
                rows[:, 2] = rows[:, :2].mean(axis=1) * (n > 0)
                rows[:, 1] += from_left[step]
            history.push(rows.reshape(-1, size), n)
        now = np.flatnonzero(ticks == n)
        values = totals[-1][start[now]] + weights[-1][0] @ rows.reshape(-1, size)[:, start[now]]
        values += of_first[start[now]] * is_past[now]
        answer.put(now, Approx(values, 4 * noise + 8 * EPS * (n + 1) * abs(values)))
    return answer


class _Leaps:
    """The jumps of V and W in t. They come from the paths whose waits are all atoms."""

    def __init__(self, ways: list[list[_Way]], length: int) -> None:
        self.ways = ways
        self.length = length
        self.claims = [[Convolution(way.masses, length) for way in own] for own in ways]
        self.histories = [
            History(np.column_stack([way.exactly for way in own]), length) for own in ways
        ]

    def advance(self, n: int) -> tuple[Array, list[Array]]:
        """At the tick n: V's jump before the first step, and W's just below each node."""
        size = self.length - n
        leaps = [history.total(n) for history in self.histories]
        ordinary = leaps[0]
        from_left = []
        for ways, claims, history in zip(self.ways, self.claims, self.histories, strict=True):
            right, left = np.zeros((2, len(ways), size))
            if n == 0:
                right[:] = [way.source for way in ways]
                left[:, 1:] = right[:, :-1]
            elif ordinary.any():
                right[:] = [claim(ordinary)[0] for claim in claims]
                left[:] = right - [ordinary[0] * way.masses[:size] for way in ways]
            history.push((right + left) / 2, n)
            from_left.append(left * (n > 0))  # at time 0 the march has it already
        return leaps[-1], from_left


def _echoed(masses: Array, echo: Convolution) -> Array:
    """masses * (1 + echo + echo² + ...)."""
    total = term = masses
    for _ in range(NEUMANN_TERMS):
        term = echo(term)[0]
        total = total + term
        if abs(term).max() < EPS**2:
            return total
    raise Unsolved("too many waits are shorter than a tick")
