"""The lattice method: round a walk to ever narrower cells, and extrapolate to a width of 0.

It takes any walk. With phase-type rises the ladder height is known (`dickson_hipp`) and only it is
rounded; otherwise the rounded step is factorised (`wiener_hopf`). Cell j stands for the level
(j + 1/2) width, which makes the error of second order. An inversion in time is done on each
lattice before the extrapolation, whose errors it would otherwise magnify.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.driver import by_group, converge
from ruinlab.numerics import circle
from ruinlab.numerics.circle import Tilted, tilted
from ruinlab.numerics.extrapolation import extrapolate
from ruinlab.numerics.panels import Table
from ruinlab.numerics.quadrature import gauss, sum_by
from ruinlab.processes import Walk
from ruinlab.solvers import cells, dickson_hipp, lundberg
from ruinlab.solvers.request import Reading, Request, one_by_one
from ruinlab.solvers.time import inversion
from ruinlab.solvers.time.sampling import sampled
from ruinlab.solvers.wiener_hopf import Lattice

STENCIL = 8
FIRST_CELLS = 512  # up to the farthest level, on the coarsest lattice
EXACT_CELLS = 2**17  # up to which a walk on a lattice keeps its own
TABLE_MARGIN = 1e4
TIGHTEST_TABLE = 1e-12
LADDER_ENTRIES = 400_000  # knots of the ladder heights that are kept, about 400 MB
MAX_DOUBLINGS = 30  # of the window
WORK_PER_POINT = 200
TOGETHER = 2**17  # points on the circles of the discounts that are solved in one go
WORK_PER_LADDER = 4e6
WORK_PER_CALL = 5e5
SMOOTH_ENTRIES = 100  # that a ladder without knots takes
KNOTS_AS_DEAR = 200  # as a ladder without any
FAR_RATIO = 8  # far levels within this factor share their lattices
SPARE_REACH = 1.1
PENALTY_ORDER = 4  # of Gauss's rule in a cell
OFFSET_DIGITS = 12  # to which places in a cell agree if they share a penalty
ROUGH_WIDTH = 1 / 4  # in typical claims

# The window holds all but RARE moves, or WIDEST_WINDOW times the COMMON ones.
RARE = 1e-12
COMMON = 0.1
WIDEST_WINDOW = 64
NEVER = 1e-17
FADED = 30  # in the discount's exponent
COARSER = 4  # are the lattices on which the cut is mended
CUT_SHARE = 1 / 8  # of the tolerance and of the budget
NO_GAIN = 1e-3  # of what is allowed
SURE_DOUBLINGS = 5  # after which a gain that does not shrink, and is felt, means no limit
UNSHRINKING = 0.99
FELT = 0.02


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Any reading of T's law, for a penalty in the deficit, or with a known ladder the surplus."""
    u = request.u
    has_ladder = walk.first is None and dickson_hipp.obstacle(walk, request.penalty) is None
    if request.reading is Reading.AFTER:
        has_ladder = False  # it takes no negative discounts
        if not lundberg.time_decay(walk):
            raise Unsolved("it knows no rate at which late ruin grows rare")
    if request.named - {"deficit"} and not has_ladder:
        raise Unsolved("for this model it takes penalties in the deficit only")
    span = walk.span
    exact = bool(span and walk.on_lattice and abs(u).max(initial=walk.scale) < EXACT_CELLS * span)
    known = _KnownLadder(walk, request) if has_ladder else None

    def answers(index: Array) -> Iterator[Approx]:
        own = request.at(index)
        width = max(walk.scale / 2, abs(own.u).max() / FIRST_CELLS)
        if span:  # a knot on a cell's edge does not disturb the extrapolation
            width = span * (1 if exact else 2.0 ** math.floor(math.log2(width / span)))
        if known:
            return cells.halving(partial(known.level, own), width, index.size, own.goal)
        return _Windowed(walk, own, exact).answers(width)

    # Far levels start on coarser lattices, and levels below 0 take a step of their own.
    far = np.ceil(
        np.log(np.maximum(2 * abs(u) / (FIRST_CELLS * walk.scale), 1)) / np.log(FAR_RATIO)
    )
    yield by_group(np.where(u < 0, -1, 1) * (1 + far * (not exact)), answers, request.goal)


def interpolate(values: Tilted, first: int, u: Array, width: float, span: float | None) -> Approx:
    """At the levels u, what `values` holds from the cell `first` on."""
    block = round(span / width) if span else 0
    last = first + values.values.shape[-1] - 1
    nodes, weights = cells.stencil(u / width, block, first, last, centred=True, size=STENCIL)[:2]
    weights = weights * np.exp(-values.tilt * np.arange(STENCIL))
    untilt = np.exp(-values.tilt * nodes[:, 0])
    value = (weights * values.values[..., nodes - first]).sum(axis=-1)
    return Approx(value * untilt, np.multiply.outer(values.noise, untilt))


def _cells_for(u: Array, width: float) -> range:
    if u.max() < 0:
        return range(math.floor(u.min() / width) - STENCIL, 0)
    return range(math.ceil(u.max() / width) + STENCIL)


class _KnownLadder:
    """The renewal equation with the mean of the true ladder height in each cell."""

    def __init__(self, walk: Walk, request: Request) -> None:
        self.walk = walk
        reach = request.u.max() * SPARE_REACH + STENCIL * walk.scale
        knots = sum(jump.knots.size for jump in walk.jumps)
        tol = max(request.goal.tol / TABLE_MARGIN, TIGHTEST_TABLE)
        ladder_at = dickson_hipp.ladders(walk, request.penalty, reach, tol)

        @lru_cache(LADDER_ENTRIES // (SMOOTH_ENTRIES + knots))
        def integrated(discount: complex) -> tuple[dickson_hipp.Ladder, Table, Table]:
            request.goal.spend(WORK_PER_LADDER * (1 + knots / KNOTS_AS_DEAR))
            ladder = ladder_at(discount)
            tail = ladder.tail.tail_integral()
            return ladder, tail, ladder.forcing.tail_integral() if request.penalty else tail

        self.integrated = integrated

    def level(self, request: Request, width: float, index: Array) -> Approx:
        request = request.at(index)
        u = request.u
        count = len(_cells_for(u, width))
        circle.afford(circle.PADDING * count)
        edges = width * np.arange(count + 1)

        def at_one(discount: complex) -> Approx:
            ladder, tail_integral, forcing_integral = self.integrated(discount)
            tail = -np.diff(tail_integral(edges)) / width
            forcing = -np.diff(forcing_integral(edges)) / width if request.penalty else tail
            masses = -np.diff(tail, prepend=ladder.tail.values[0, 0])
            tilt = max(circle.level_tilt(abs(masses), abs(forcing)), 0)
            values, noise = circle.renew(tilted(masses, tilt), tilted(forcing, tilt))
            value, untilt = interpolate(Tilted(values, tilt, 1), 0, u, width, self.walk.span)
            steps = ladder.steps(u, abs(value) / (abs(forcing).max() + TINY), self.walk.scale)
            given = ladder.forcing.errors[ladder.forcing.panel(u)] * (abs(value) > 0)
            error = steps * (ladder.error * abs(value) + np.minimum(given, abs(value)))
            return Approx(value, error + untilt * noise[(u / width).astype(int)])

        work = WORK_PER_POINT * (circle.PADDING * count + u.size) + WORK_PER_CALL
        return inversion.read(one_by_one(at_one, request.goal, work), self.walk, request)


class _Windowed:
    """Long moves are cut short. The cut is mended on coarse lattices, where that is cheap."""

    def __init__(self, walk: Walk, request: Request, exact: bool) -> None:
        self.walk = walk
        self.request = request
        self.exact = exact
        self.breaks = (
            request.penalty.breaks("deficit", walk.scale) if request.penalty else np.empty(0)
        )
        self.farthest = abs(request.u).max()
        self.decay = lundberg.time_decay(walk) if request.reading is Reading.AFTER else 0.0
        self.means = cache(self._means)
        self.solved = cache(self._solved)

    def answers(self, width: float) -> Iterator[Approx]:
        walk = self.walk
        goal = self.request.goal.stricter(2)
        size = self.request.u.size
        window = 2 * self.farthest + min(walk.longest(RARE), WIDEST_WINDOW * walk.longest(COMMON))
        whole = max(walk.longest(NEVER), *(jump.extent for jump in walk.jumps))
        coarse = COARSER * width
        window = coarse * (1 + math.ceil(min(window, whole) / coarse))
        if self.exact:
            answer = self.solved(window, width, tuple(range(size)))
        else:
            rough = ROUGH_WIDTH * walk.scale if self.breaks.size else math.inf
            levels = cells.halving(
                lambda h, index: self.solved(window, h, tuple(index)), width, size, goal, rough
            )
            answer = converge(levels, goal)
        if window > whole:
            yield answer
            return
        mended = cache(partial(self._cut_off, window, goal.allowed(answer.value) * CUT_SHARE))
        gain, error = mended(width)
        is_slight = goal.stricter(2).met(Approx(answer.value, abs(gain) + error)).all()
        if self.exact or is_slight:
            yield Approx(answer.value + gain, answer.error + error + abs(gain) * (not self.exact))
            return

        def total(width: float, index: Array) -> Approx:
            gain, error = mended(width)
            return Approx(answer.value + gain, error).at(index)

        yield converge(cells.halving(total, coarse, size, goal), goal).widened(answer.error)

    def _means(self, width: float, offset: float, count: int) -> Array:
        """The penalty in each cell below 0."""
        penalty = self.request.penalty
        if penalty is None:
            return np.ones(count)
        if self.exact:
            return penalty({"deficit": width * np.arange(1, count + 1) - offset})
        edges = np.union1d(width * np.arange(count + 1), self.breaks[self.breaks < width * count])
        fractions, weights = gauss(PENALTY_ORDER)
        y = edges[:-1, None] + np.diff(edges)[:, None] * fractions
        terms = (penalty({"deficit": y}) * weights * np.diff(edges)[:, None] / width).ravel()
        cell, within = np.divmod(y.ravel() / width, 1)
        # Keep each cell's first moment too, or a jump inside one would upset the extrapolation.
        moments = sum_by(cell.astype(int), terms * (within - 0.5), count)
        return sum_by(cell.astype(int), terms, count) - np.diff(moments, prepend=0)

    def _solved(self, window: float, width: float, chosen: tuple[int, ...]) -> Approx:
        walk = self.walk
        request = self.request.at(np.array(chosen))
        lattice_for = cache(partial(Lattice, walk, width))

        # From afar a peak of the transform shows only at the levels nearest to ruin.
        levels = np.append(request.u, min(request.u.max(), 0)) if self.exact else request.u

        def in_runs(discounts: Array) -> Iterator[Approx]:
            """For discounts with one real part. The first shows how many can go together."""
            needed = window
            real = float(discounts[0].real)
            if real > 0 and walk.premium and not walk.has_gains and not request.penalty:
                # By the time a longer jump would not ruin, the discount has left nothing.
                needed = min(self.farthest + COARSER * width + FADED * walk.premium / real, window)
            lattice = lattice_for(needed)
            count = 1
            while discounts.size:
                before = lattice.points
                count = min(count, discounts.size) if discounts[0].imag else 1
                own = discounts[:count] if discounts[0].imag else real
                yield self._passage(lattice, levels, own).reshape(count, -1)
                request.goal.spend(WORK_PER_POINT * (lattice.points - before))
                discounts = discounts[count:]
                count = max(TOGETHER * count // (lattice.points - before), 1)

        def on_line(discounts: Array) -> Approx:
            return Approx.join(list(in_runs(discounts)))

        def transform(discounts: Array) -> Approx:
            lines = np.split(discounts, np.flatnonzero(np.diff(discounts.real)) + 1)
            parts = [sampled(on_line, line) if self.exact else on_line(line) for line in lines]
            return Approx.join(parts).at(np.s_[:, : request.u.size])

        decay = self.decay and lattice_for(window).time_decay(self.decay)
        return inversion.read(transform, walk, request, decay)

    def _passage(self, lattice: Lattice, u: Array, discount: Any) -> Approx:
        width = lattice.width
        wanted = _cells_for(u, width)
        if not self.exact:
            values = lattice.passage(discount, partial(self.means, width, 0), wanted)
            return interpolate(values, wanted.start, u, width, self.walk.span)
        cell, fraction = cells.split(u / width)
        offsets = fraction.round(OFFSET_DIGITS) * width * bool(self.request.penalty)
        answer = Approx.zeros((*np.shape(discount), u.size), np.result_type(discount))
        for offset in np.unique(offsets):
            masses, tilt, noise = lattice.passage(
                discount, partial(self.means, width, offset), wanted
            )
            at = cell[offsets == offset]
            errors = np.multiply.outer(noise, np.ones(at.size))
            own = Approx(masses[..., at - wanted.start], errors)
            answer.put(np.s_[..., offsets == offset], own.scaled(np.exp(-tilt * at)))
        return answer

    def _cut_off(self, window: float, allowed: Array, width: float) -> Approx:
        """What the answer gains as the window doubles without end."""
        everywhere = tuple(range(allowed.size))
        history = []
        best = Approx.unknown(allowed.size)
        goal = self.request.goal.share(CUT_SHARE)
        for doubling in range(MAX_DOUBLINGS):
            try:
                value, noise = self.solved(window * 2**doubling, width, everywhere)
            except Unsolved:
                if doubling <= 2:
                    raise
                break
            history.append(value)
            if doubling == 1 and (abs(value - history[0]) <= NO_GAIN * allowed + noise).all():
                return Approx(value - history[0], abs(value - history[0]))
            if doubling >= 2:
                best = extrapolate(history)
                if (best.error <= allowed + noise).all() or goal.exhausted:
                    break
        before, last = abs(np.diff(history[-3:], axis=0))
        is_growing = (last > UNSHRINKING * before) & (last > FELT * abs(value) + noise)
        if len(history) > SURE_DOUBLINGS and is_growing.any():
            raise Unsolved("the answer grows with the largest claim allowed, and may be infinite")
        return Approx(best.value - history[0], best.error)
