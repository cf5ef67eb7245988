"""Seal's formula, for the time of ruin under Poisson arrivals.

Let the surplus run on below zero, and charge the source ω for each instant that it spends above:

    A(u, t) = λ ∫ exp(-δ s) E ω(U_s) ds,  over s <= t.

A ruined path that is charged again has climbed through 0 a last time, so the answer is

    V(u, t) = A(u, t) - Σ exp(-δ s) P(U climbs through 0 at s) V(0, t - s),

and by the ballot theorem V(0, t) is A(0, t) with the weight U_s / (c s) (Seal, 1974; Asmussen and
Albrecher, 2010, V.2). For claims on a lattice each term is a coefficient of a generating function,
and the answer is exact, kinks and all. Other claims are rounded to cells, which are halved.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from ruinlab.accuracy import EPS, LARGEST_EXPONENT, TINY, Approx, Array, Unsolved
from ruinlab.driver import Goal, by_group
from ruinlab.laws import Law, common_span
from ruinlab.numerics import bromwich
from ruinlab.numerics.panels import Table
from ruinlab.processes import Walk
from ruinlab.solvers import cells, sources
from ruinlab.solvers.request import Reading, Request

CIRCLE = 4  # points on the circle for each cell
DAMPING = 30  # what wraps round the circle is damped by exp(-30), and noise grows by exp(7.5)
TILTS = np.append(0, np.geomspace(0.1, 3e3, 60))  # to try, over the number of cells
FADED = 40  # a frequency is dropped once it has fallen by exp(-40)
FIRST_TICKS = 256
CHUNK = 2**21
MAX_CELLS = 2**20
MAX_WORK = 8e9  # of one lattice
CHEAP_WORK = 3e8
ROUGH_TOL = 1e-3  # from here an inversion soon gets past the kinks
CHEAP_FOR_ROUGH = 3e7
FIRST_CELLS = 3  # in a typical claim
LEAST_TICKS = 2 * cells.STENCIL  # so that no node of a stencil lies before time 0
LABELS = 64  # for the octaves of t
SPARE_KNOTS = 3
SPARE_POINTS = 8
LUMPS = 4_096
LEAST_DURATION = 0.05  # in ticks: a steeper tilt could overflow within a whole one

LIVE_DEVIATIONS = 30
KINDS_OF_ROW = 3
WORK_PER_LATTICE = 1e6
WORK_PER_FREQUENCY = 2_000
WORK_PER_POINT = 2e4
WORK_PER_TICK = 5


def is_cheap_and_exact(walk: Walk, request: Request) -> bool:
    """Whether the claims lie on a lattice so coarse that no other method can be better."""
    span = walk.poisson_rate and _exact_width(walk, request)
    cheap = CHEAP_WORK if request.goal.tol < ROUGH_TOL else CHEAP_FOR_ROUGH
    return bool(span) and _exact_work(walk, request, span or 0) < cheap


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Mass up to t or density at t, for a penalty in the surplus, the deficit and the claim."""
    if not walk.poisson_rate:
        raise Unsolved("it needs Poisson arrivals")
    if reason := sources.obstacle(request.penalty):
        raise Unsolved(reason)
    reach = request.u + walk.premium * request.t
    groups = bromwich.octaves(request.t) // 2 + LABELS * (bromwich.octaves(reach + walk.scale) // 2)
    yield by_group(groups, lambda index: _answers(walk, request.at(index)), request.goal)


def _answers(walk: Walk, request: Request) -> Iterator[Approx]:
    (claims,) = walk.claim_laws
    span = _exact_width(walk, request)
    if span and _exact_work(walk, request, span) < MAX_WORK:
        yield _exactly(walk, request, span)
        return
    reach = float((request.u + walk.premium * request.t).max())
    source, inherited = cells.source_on_cells(claims, request.penalty, reach, request.goal.tol)
    wanted = min(claims.scale / FIRST_CELLS, walk.premium * request.t.min() / LEAST_TICKS)
    knots = cells.with_breaks(
        cells.likely_knots(claims, reach), request.penalty, walk.scale, wanted
    )
    width, span = cells.first_width(wanted, knots)
    on_nodes = span or not (claims.atoms.points.size or request.penalty)
    level = partial(_on_nodes, walk, request, source, span)
    rough = math.inf if on_nodes else width
    for answer in cells.halving(level, width, request.u.size, request.goal, rough):
        yield answer.widened(inherited * abs(answer.value))


def _exact_width(walk: Walk, request: Request) -> float | None:
    """The span of the claims, or a part of it in which about one claim at most comes."""
    (claims,) = walk.claim_laws
    if claims.has_density or request.penalty:
        return None
    reach = float((request.u + walk.premium * request.t).max())
    reached = np.searchsorted(claims.knots, reach * (1 + cells.ON_NODE), side="right")
    span = common_span(claims.knots[: reached + SPARE_KNOTS])  # farther claims only ever ruin
    return span and span / math.ceil(span * walk.claim_rate / walk.premium)


def _work(walk: Walk, width: float, count: float, ticks: float, columns: int) -> float:
    """High frequencies fade after some claims, and the others like a normal law's."""
    claims_a_tick = walk.claim_rate * width / walk.premium
    live_ticks = min(
        ticks, 2 * FADED / claims_a_tick + LIVE_DEVIATIONS * math.sqrt(ticks * width / walk.scale)
    )
    return (
        CIRCLE / 2 * count * (WORK_PER_FREQUENCY + live_ticks * (1 + columns) / 2)
        + WORK_PER_LATTICE
    )


def _exact_work(walk: Walk, request: Request, width: float) -> float:
    ends = (request.u + walk.premium * request.t) / width
    phases = np.unique(
        (cells.split(request.u / width)[1] + 1j * cells.split(ends)[1]).round(cells.DIGITS)
    )
    columns = KINDS_OF_ROW * math.ceil(np.unique(request.u).size / phases.size) + 2
    ticks = walk.premium * request.t.max() / width
    return phases.size * _work(walk, width, ends.max(), ticks, columns)


def _exactly(walk: Walk, request: Request, width: float) -> Approx:
    start, early = cells.split(request.u / width)
    end, late = cells.split((request.u + walk.premium * request.t) / width)
    lattice = _Lattice.of(walk, request, walk.claim_laws[0], width, int(end.max()) + 1)
    request.goal.spend(_exact_work(walk, request, width))
    answer = Approx.unknown(start.size)
    _, kinds = np.unique((early + 1j * late).round(cells.DIGITS), return_inverse=True)
    is_density = request.reading is Reading.DENSITY
    for kind in range(kinds.max() + 1):
        index = np.flatnonzero(kinds == kind)
        phases = early[index[0]], late[index[0]]
        answer.put(index, lattice.between(start[index], end[index], *phases, is_density))
    return answer.scaled(walk.premium / width if is_density else 1)


def _on_nodes(
    walk: Walk,
    request: Request,
    source: Law | Table,
    span: float | None,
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
    count = int(end.max()) + 1
    work = _work(walk, width, count, (end - start).max(), 2 * np.unique(start).size)
    if work > MAX_WORK:
        raise Unsolved("its lattice would be too large")
    request.goal.spend(work)
    values = _Lattice.of(walk, request, source, width, count).between(start, end)
    if request.reading is Reading.DENSITY:  # neighbours share most of their ticks' rounding
        values = Approx(values.value, values.error / np.sqrt(end - start + 1))
    terms = values.scaled(weights[point, row, column])
    return Approx(np.bincount(point, terms.value), np.bincount(point, terms.error))


@dataclass(frozen=True)
class _Lattice:
    """Claims with `masses` on 0, 1, 2, ..., a premium of 1, and a `source` that steps with them."""

    masses: Array
    source: Array
    rate: float
    discount: float
    goal: Goal

    @classmethod
    def of(
        cls, walk: Walk, request: Request, source: Law | Table, width: float, count: int
    ) -> "_Lattice":
        if count > MAX_CELLS:
            raise Unsolved(f"it would need more than its limit of {MAX_CELLS:,} cells")
        (claims,) = walk.claim_laws
        tails = cells.cell_means(claims, width, count)
        steps = tails if source is claims else cells.cell_means(source, width, count)
        tick = width / walk.premium
        rate = walk.claim_rate * tick
        return cls(cells.masses_of(tails), steps, rate, request.discount * tick, request.goal)

    def between(
        self, start: Array, end: Array, early: float = 0, late: float = 0, is_density: bool = False
    ) -> Approx:
        """V from the surplus start + early, until the premium has made that end + late."""
        levels, rows = np.unique(start, return_inverse=True)
        ticks = end - start
        count = int(ticks.max()) + 1
        free, climbs = self._charges(levels, count, early, late, is_density, ballot=False)
        stays = self._charges(np.zeros(1, int), count, 0, late, is_density, ballot=True)[0].at(0)
        answer = free.at((rows, ticks))
        self.goal.spend(float(WORK_PER_TICK * ticks.sum() + WORK_PER_POINT * ticks.size))
        for point, (row, n) in enumerate(zip(rows.tolist(), ticks.tolist(), strict=True)):
            climb = climbs.at(np.s_[row, 1 : n + 1])
            stay = stays.at(np.s_[:n]).at(np.s_[::-1])
            answer.value[point] -= climb.value @ stay.value
            answer.error[point] += climb.error @ abs(stay.value) + abs(climb.value) @ stay.error
        return answer

    def _charges(
        self, levels: Array, count: int, early: float, late: float, is_density: bool, ballot: bool
    ) -> tuple[Approx, Approx]:
        """A, and the chance of climbing through 0, with a row a level and a column a tick."""
        size = min(int(levels[-1]) + count, self.masses.size)
        points = fft.next_fast_len(CIRCLE * size + SPARE_POINTS, real=True)
        duration = count if count > 1 else max(late - early, LEAST_DURATION)
        tilt = self._saddle(size, float(levels[-1] + levels[0]) / 2, duration) - DAMPING / points
        root = np.exp(np.minimum(tilt * np.arange(size) / 2, LARGEST_EXPONENT))

        def generating(sequence: Array) -> Array:
            return fft.rfft(sequence[:size] * root * root, points)

        log_z = tilt - 2j * np.pi * np.arange(points // 2 + 1) / points
        growth = self.rate * (generating(self.masses) - 1) - self.discount
        source = self.rate * generating(self.source)
        if ballot:
            source *= 1 - self.rate * generating(self.masses * np.arange(self.masses.size))

        def over(fraction: float) -> Array:
            """The charge for this first part of a tick."""
            return source * np.expm1(fraction * growth) / (growth + TINY)

        factors = {"climb": np.ones(growth.size)}
        if is_density:
            factors["last"] = source * np.exp(late * growth)
        else:
            factors["whole"] = over(1)
            factors |= {"last": over(late)} if late else {}
        weights = np.where(np.arange(growth.size) % (points / 2), 2, 1) / points
        starts = weights * np.exp(-np.outer(levels, log_z) - early * growth)
        rows = starts * np.array(list(factors.values()))[:, None, :]
        sums = _power_sums(rows.reshape(-1, growth.size), growth - log_z, count, self.rate)
        sums = sums.reshape(len(factors), levels.size, count)
        named = {name: sums.at(k) for k, name in enumerate(factors)}
        charge = named.get("last", Approx.zeros((levels.size, count)))
        if not is_density:
            earlier = [
                np.pad(part[:, :-1], ((0, 0), (1, 0))).cumsum(axis=1) for part in named["whole"]
            ]
            missed = (starts @ over(early)).real[:, None]
            charge = Approx(charge.value + earlier[0] - missed, charge.error + earlier[1])
            charge = charge.widened(named["whole"].error[:, :1] * bool(early))
        return charge, named["climb"]

    def _saddle(self, size: int, level: float, ticks: float) -> float:
        """The log-radius at which Chernoff's bound on the terms is least."""
        tilts = TILTS / size
        stride = 1 + size // LUMPS  # neighbours are lumped, at the far end of their run
        starts = np.arange(0, size, stride)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            masses = abs(self.masses[:size])
            lumps = np.add.reduceat(masses, starts)
            places = np.add.reduceat(masses * np.arange(size), starts) / (lumps + TINY)
            gains = np.exp(np.log(lumps) + np.outer(tilts, places)).sum(axis=1)
            drift = self.rate * (gains - 1) - self.discount - tilts
            charges = np.log(np.add.reduceat(abs(self.source[:size]), starts) + TINY)
            bounds = np.logaddexp.reduce(charges + np.outer(tilts, starts), axis=1)
            bounds += ticks * np.maximum(drift, 0) - tilts * level
        return float(tilts[np.nanargmin(bounds)])


def _power_sums(rows: Array, logs: Array, count: int, rate: float) -> Approx:
    """Re Σ_j rows[:, j] exp(n logs[j]) for n < count, in baby and giant steps for BLAS."""
    answer = Approx.zeros((len(rows), count))
    first = 0
    while first < count:
        stop = min(max(2 * first, FIRST_TICKS), count)
        live = np.flatnonzero(first * (logs.real.max() - logs.real) < FADED)
        baby = min(math.isqrt((stop - first) * len(rows)) + 1, stop - first)
        giant = math.ceil((stop - first) / baby)
        total = np.zeros((len(rows) * giant, baby))
        for part in np.array_split(live, 1 + live.size * (baby + len(rows) * giant) // CHUNK):
            strides = np.vander(np.exp(baby * logs[part]), giant, increasing=True).T
            heads = (rows[:, part] * np.exp(first * logs[part]))[:, None, :] * strides
            steps = np.vander(np.exp(logs[part]), baby, increasing=True)
            total += (heads.reshape(-1, part.size) @ steps).real
        answer.value[:, first:stop] = total.reshape(len(rows), -1)[:, : stop - first]
        # The rounding of a logarithm grows with its power, and is random from one term to the next.
        n = np.arange(first, stop)
        sizes = np.linalg.norm(rows[:, live] * np.exp(first * logs[live].real), axis=1)
        rounding = EPS * (math.sqrt(live.size) * 4 + n * (4 * rate + abs(logs[live]).mean()))
        answer.error[:, first:stop] = np.outer(
            sizes, rounding * np.exp((n - first) * logs.real.max())
        )
        first = stop
    return answer
