"""Seal's formula, for the time of ruin under Poisson arrivals.

Let the surplus run on below zero, and charge the source ω for each instant that it spends above:

    A(u, t) = λ ∫ exp(-δ s) E ω(U_s) ds,  over s <= t.

A ruined path that is charged again has climbed through 0 a last time, so the answer is

    V(u, t) = A(u, t) - Σ exp(-δ s) P(U climbs through 0 at s) V(0, t - s),

and by the ballot theorem V(0, t) is A(0, t) with the weight U_s / (c s) (Seal, 1974; Asmussen and
Albrecher, 2010, V.2). For claims on a lattice each term is a coefficient of a generating function,
and the answer is exact, kinks and all. Other claims are rounded to cells, which are halved.
Ruin after t is the same sum over the later times, so a far tail of T keeps its digits.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.driver import by_group
from ruinlab.laws import Law, common_span
from ruinlab.numerics import bromwich
from ruinlab.numerics.memo import once_each
from ruinlab.numerics.panels import Table
from ruinlab.processes import Walk
from ruinlab.solvers import cells, lundberg, sources
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.time.ballot import CIRCLE, FADED, RAREST, Lattice, wandering

MAX_WORK = 8e9  # of one lattice
CHEAP_WORK = 3e8
ROUGH_TOL = 1e-3  # from here an inversion soon gets past the kinks
CHEAP_FOR_ROUGH = 3e7
FIRST_CELLS = 3  # in a typical claim
LEAST_TICKS = 2 * cells.STENCIL  # so that no node of a stencil lies before time 0
LABELS = 64  # for the octaves of t
SPARE_KNOTS = 3

LIVE_DEVIATIONS = 30
KINDS_OF_ROW = 3
WORK_PER_LATTICE = 1e6
WORK_PER_FREQUENCY = 2_000
WORK_PER_ENTRY = 60


def is_cheap_and_exact(walk: Walk, request: Request) -> bool:
    """Whether the claims lie on a lattice so coarse that no other method can be better."""
    span = walk.poisson_rate and _exact_width(walk, request)
    cheap = CHEAP_WORK if request.goal.tol < ROUGH_TOL else CHEAP_FOR_ROUGH
    return bool(span) and _exact_work(walk, request, span or 0) < cheap


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Mass up to t, after t or at t, for a penalty in the surplus, the deficit and the claim."""
    if not walk.poisson_rate:
        raise Unsolved("it needs Poisson arrivals")
    if reason := sources.obstacle(request.penalty):
        raise Unsolved(reason)
    reach = _reach(walk, request)
    if np.isinf(reach).any():
        raise Unsolved("it knows no rate at which late ruin grows rare")
    groups = bromwich.octaves(request.t) // 2 + LABELS * (bromwich.octaves(reach + walk.scale) // 2)
    yield by_group(groups, lambda index: _answers(walk, request.at(index)), request.goal)


def _aftermath(walk: Walk, request: Request) -> float:
    """How much further than t the sums must go: for a tail, until late ruin has faded."""
    if request.reading is not Reading.AFTER:
        return 0.0
    decay = lundberg.time_decay(walk) + request.discount
    return FADED / decay if decay else math.inf


def _reach(walk: Walk, request: Request) -> Array:
    """The highest level that counts for each point."""
    return request.u + walk.premium * (request.t + _aftermath(walk, request))


def _answers(walk: Walk, request: Request) -> Iterator[Approx]:
    (claims,) = walk.claim_laws
    span = _exact_width(walk, request)
    if span and _exact_work(walk, request, span) < MAX_WORK:
        yield _exactly(walk, request, span)
        return
    reach = float(_reach(walk, request).max())
    source, inherited = cells.source_on_cells(claims, request.penalty, reach, request.goal.tol)
    wanted = min(claims.scale / FIRST_CELLS, walk.premium * request.t.min() / LEAST_TICKS)
    knots = cells.with_breaks(
        cells.likely_knots(claims, reach), request.penalty, walk.scale, wanted
    )
    width, span = cells.first_width(wanted, knots)
    on_nodes = span or not (claims.atoms.points.size or request.penalty)
    jumps = request.reading is Reading.DENSITY and bool(claims.atoms.points.size) and not span
    level = partial(_on_nodes, walk, request, source, span, jumps)
    rough = math.inf if on_nodes else width
    for answer in cells.halving(level, width, request.u.size, request.goal, rough, jumps):
        yield answer.widened(inherited * abs(answer.value))


def _exact_width(walk: Walk, request: Request) -> float | None:
    """The span of the claims, or a part of it in which about one claim at most comes."""
    (claims,) = walk.claim_laws
    if claims.has_density or request.penalty:
        return None
    reach = float(_reach(walk, request).max())
    if reach == math.inf:
        return None
    reached = np.searchsorted(claims.knots, reach * (1 + cells.ON_NODE), side="right")
    span = common_span(claims.knots[: reached + SPARE_KNOTS])  # farther claims only ever ruin
    return span and span / math.ceil(span * walk.claim_rate / walk.premium)


def _work(walk: Walk, request: Request, width: float, columns: int) -> float:
    """High frequencies fade after some claims, and the others like a normal law's."""
    (claims,) = walk.claim_laws
    time = request.t.max() + _aftermath(walk, request)
    ticks = walk.premium * time / width
    mean = walk.claim_rate * time * claims.mean() - walk.premium * time
    variance = walk.claim_rate * time * claims.moment(2)
    reach = request.u.max() + wandering(mean, variance, _longest(claims))
    points = min(CIRCLE * (request.u.max() / width + ticks), reach / width)
    claims_a_tick = walk.claim_rate * width / walk.premium
    live_ticks = min(
        ticks, 2 * FADED / claims_a_tick + LIVE_DEVIATIONS * math.sqrt(ticks * width / walk.scale)
    )
    per_frequency = WORK_PER_FREQUENCY + live_ticks * (1 + columns) / 2
    return points / 2 * per_frequency + WORK_PER_ENTRY * ticks * columns + WORK_PER_LATTICE


@once_each
def _longest(claims: Law) -> float:
    return min(claims.support()[1], float(claims.isf(RAREST)))


def _exact_work(walk: Walk, request: Request, width: float) -> float:
    ends = (request.u + walk.premium * request.t) / width
    phases = np.unique(
        (cells.split(request.u / width)[1] + 1j * cells.split(ends)[1]).round(cells.DIGITS)
    )
    columns = KINDS_OF_ROW * math.ceil(np.unique(request.u).size / phases.size) + 2
    return phases.size * _work(walk, request, width, columns)


def _exactly(walk: Walk, request: Request, width: float) -> Approx:
    start, early = cells.split(request.u / width)
    end, late = cells.split((request.u + walk.premium * request.t) / width)
    spare = _aftermath(walk, request)
    lattice = Lattice.of(walk, request, walk.claim_laws[0], width, int(end.max()), spare)
    request.goal.spend(_exact_work(walk, request, width))
    answer = Approx.unknown(start.size)
    _, kinds = np.unique((early + 1j * late).round(cells.DIGITS), return_inverse=True)
    for kind in range(kinds.max() + 1):
        index = np.flatnonzero(kinds == kind)
        phases = early[index[0]], late[index[0]]
        answer.put(index, lattice.between(start[index], end[index], *phases))
    return answer.scaled(walk.premium / width if request.reading is Reading.DENSITY else 1)


def _on_nodes(
    walk: Walk,
    request: Request,
    source: Law | Table,
    span: float | None,
    jumps: bool,
    width: float,
    index: Array,
) -> Approx:
    """Interpolated in u and in u + c t, since the kinks lie where either is a sum of knots."""
    block = round(span / width) if span else 0
    u = request.u[index]
    starts = cells.stencil(u / width, block)
    ends = cells.stencil((u + walk.premium * request.t[index]) / width, block)
    in_time = (
        ends.slopes * walk.premium / width if request.reading is Reading.DENSITY else ends.weights
    )
    weights = starts.weights[:, :, None] * in_time[:, None, :]
    point, row, column = np.nonzero(weights)
    start = starts.nodes[point, row]
    end = ends.nodes[point, column]
    work = _work(walk, request.at(index), width, 2 * np.unique(start).size)
    if work > MAX_WORK:
        raise Unsolved("its lattice would be too large")
    request.goal.spend(work)
    # A density on cells steps at each node, so it is the slope of the mass that is extrapolated.
    own = request.but(reading=Reading.UNTIL) if request.reading is Reading.DENSITY else request
    lattice = Lattice.of(walk, own, source, width, int(end.max()), _aftermath(walk, request))
    values = lattice.between(start, end)
    if request.reading is Reading.DENSITY:  # neighbours share most of their ticks' rounding
        values = Approx(values.value, values.error / np.sqrt(end - start + 1))
    terms = values.scaled(weights[point, row, column])
    found = Approx(np.bincount(point, terms.value), np.bincount(point, terms.error))
    if not jumps:
        return found
    jump = cells.largest_kink(values.value * starts.weights[point, row], point, column)
    return found.widened(jump * walk.premium / width)
