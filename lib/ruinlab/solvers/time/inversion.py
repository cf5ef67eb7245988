"""The law of the time of ruin from its Laplace transform in the discount.

It applies on top of any solver that takes complex discounts. The line of `numerics.bromwich`
moves right until Chernoff's bound makes aliasing negligible, and the series grows until its cut
and its unseen `ripples` are. If T lies on a lattice the transform is periodic, and half a period
gives the whole sum (Abate and Whitt, 1995). On a kink the series is extrapolated in its length.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.driver import Goal, by_group, converge
from ruinlab.numerics import bromwich
from ruinlab.numerics.arrays import distinct
from ruinlab.numerics.bromwich import Line
from ruinlab.processes import Process
from ruinlab.solvers import cells
from ruinlab.solvers.request import Reading, Request, Transform
from ruinlab.solvers.time import differences, ripples

ALIASING_MARGIN = 5  # the trapezoid rule folds in exp(-damping) of later times: stay e⁵ below tol
MAX_DAMPING = 1_500
DAMPING_GROWTH = 1.3
HARMLESS_ROUNDING = 3e-7  # at a looser tolerance the shortest period magnifies errors little enough
FAR = 3  # the exponent of a tail's decay, past which what is left of it is small too
FAR_RUN = 4
CHERNOFF_RATES = np.array([1, 1 / 2, 1 / 16])  # of the abscissa
SLACK = 0.1  # in the exponent of a bound, for the terms after its first
WAITING_POWER = 2  # the next line magnifies errors by at most this power of what this one does
WAITING_LOSS = 10  # and the exponent of what else may be lost there
PEAKEDNESS = 20  # a density is taken to be at most this many times its mean over a half period
MAX_BLOCKS = 6_144
DEARER = 2  # than the last, at least, is the next sum
MAX_ENTRIES = 2e7  # terms times points
WORK_PER_ENTRY = 150
PRECISION = 3  # the transform's own errors get the rest of the tolerance

CUMULATIVE = (Reading.UNTIL, Reading.AREA)


def read(
    transform: Transform,
    process: Process,
    request: Request,
    decay: float = 0.0,
    is_cheap: bool = False,
    columns: Array | None = None,
    blocks: int = 0,
) -> Approx:
    """What `request` asks, from the transform at its points.

    The transform may be called down to the discount -`decay`. That keeps the relative accuracy of
    a density or a tail that falls at this rate. If a discount `is_cheap` beside a call, the first
    lines of all the times are asked for at once. If points share the transform's `columns`, these
    say which is each point's. With so many `blocks`, each line is asked for whole and never grows.
    """
    discount = request.discount
    columns = np.arange(request.u.size) if columns is None else columns
    if request.reading is Reading.TOTAL:
        return transform(np.array([discount])).at((0, columns))
    if request.reading is Reading.MOMENT:
        own = request.but(goal=request.goal.stricter(PRECISION))
        return converge(differences.moment(transform, process, own), own.goal).at(columns)
    shift = 0.0 if request.reading in CUMULATIVE else discount + decay
    total = transform(np.array([discount])) if request.reading is Reading.AFTER else None

    span = process.time_span

    def shifted(s: Array) -> Approx:
        values = transform(s + (discount - shift))
        if total is None:
            return values
        rates = -np.expm1((shift - s) * span) if span else s - shift
        return total.minus(values).scaled(1 / rates[:, None])

    t = last_tick = request.t
    if span:  # between two steps, where the sum converges
        last_tick = span * cells.split(t / span)[0]
        t = last_tick + span / 2
    goal = request.goal.stricter(PRECISION)
    # A longer period takes more terms, and magnifies the transform's errors less.
    is_harmless = goal.tol > HARMLESS_ROUNDING and request.reading is Reading.UNTIL and not blocks
    run = 1 if is_harmless else FAR_RUN if decay * t.max() > FAR else 2
    inverse = _Inverse(shifted, columns, process, request, t, goal, run, blocks)
    groups = bromwich.octaves(t)
    if is_cheap:
        lines = [inverse.first_line(t[groups == group]) for group in distinct(groups)[0]]
        wanted = [part for line in lines for part in (_chernoff_rates(line), line.nodes)]
        inverse = replace(inverse, transform=_prefetched(shifted, wanted))
    answer = by_group(groups, inverse.lines, inverse.goal)
    return answer.scaled(np.exp(-shift * last_tick))


def _prefetched(transform: Transform, wanted: list[Array]) -> Transform:
    """The same transform, which has its answers for the `wanted` arrays from one call."""
    found = transform(np.concatenate(wanted))
    stops = np.cumsum([part.size for part in wanted])
    known = {
        part.tobytes(): found.at(slice(stop - part.size, stop))
        for part, stop in zip(wanted, stops, strict=True)
    }
    return lambda s: known.get(s.tobytes()) or transform(s)


def _chernoff_rates(line: Line) -> Array:
    return line.damping / (2 * line.half_period) * CHERNOFF_RATES


@dataclass(frozen=True)
class _Inverse:
    transform: Transform
    columns: Array
    process: Process
    request: Request
    t: Array
    goal: Goal
    run: int
    blocks: int

    @property
    def is_cumulative(self) -> bool:
        return self.request.reading in CUMULATIVE

    def first_line(self, t: Array) -> Line:
        """For times within an octave."""
        span = self.process.time_span
        middle = bromwich.middle_of(t)
        if span:
            middle = span * (math.floor(middle / span) + 0.5)
        damping = ALIASING_MARGIN - math.log(self.goal.tol)
        blocks = self.blocks or bromwich.first_blocks(self.goal.tol)
        return Line(middle, self.run, damping, blocks).aimed(t)

    def lines(self, index: Array) -> Iterator[Approx]:
        """Answers at times within an octave, from lines ever further right."""
        t = self.t[index]
        line = self.first_line(t)
        per_time = (
            1 if self.is_cumulative or self.process.time_span else PEAKEDNESS / line.half_period
        )

        if self.request.reading is Reading.AREA:  # at the time that is folded in
            per_time = t.max() + 2 * line.half_period

        best = Approx.unknown(t.size)
        before = np.full(t.size, np.nan)
        todo = np.arange(t.size)
        while todo.size and line.damping < MAX_DAMPING:
            aliased, at_most, on_line = per_time * self._chernoff(line, index[todo])
            best.put(todo, best.at(todo).or_better(Approx(0 * at_most, at_most)))
            done = at_most <= max(TINY, self.goal.atol)
            ready = ~done & (aliased < self.goal.tol * at_most / 4)
            if not (ready | done).all():  # a sum is dear: wait for the others, if rounding allows
                magnified = (on_line / (at_most + TINY)) ** WAITING_POWER * math.exp(WAITING_LOSS)
                ready &= ~(magnified * EPS < self.goal.tol)
            if ready.any():
                chosen = todo[ready]
                value, error = converge(self._sums(line, index[chosen]), self.goal.stricter(2))
                aliased = np.fmin(aliased[ready], abs(value - before[chosen]))
                before[chosen] = value
                best.put(chosen, best.at(chosen).or_better(Approx(value, error + aliased)))
                done[ready] = (aliased < error) | self.goal.met(best.at(chosen))
            if ready.any() or done.any() or self.goal.met(best).all():
                yield Approx(best.value.copy(), best.error.copy())
            todo = todo[~done]
            line = line._replace(damping=DAMPING_GROWTH * line.damping)
        yield best

    def _chernoff(self, line: Line, index: Array) -> Array:
        """Bounds on what is folded in from later times, on the mass up to t, and on the terms."""
        rates = _chernoff_rates(line)
        abscissa = rates[0]
        value, error = self.transform(rates).at(np.s_[:, self.columns[index]])
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(abs(value) + error) + np.outer(rates, self.t[index])
            later = logs + 2 * line.half_period * (rates - abscissa)[:, None]
            return np.exp([later[1:].min(axis=0) + SLACK, logs.min(axis=0), logs[0]])

    def _sums(self, line: Line, index: Array) -> Iterator[Approx]:
        """Ever longer sums along one line."""
        t = self.t[index]
        span = self.process.time_span
        period = round(2 * line.half_period / span) if span else math.inf
        known = Approx.zeros((0, t.size), complex)
        while True:
            spent = self.goal.work.spent
            is_whole = line.size > period / 2
            s = line.nodes[: int(min(line.size, period / 2 + 1))]
            if (new := s[len(known.value) :]).size:
                known = Approx.join([known, self.transform(new).at(np.s_[:, self.columns[index]])])
            self.goal.spend(WORK_PER_ENTRY * known.value.size)
            kernel = self._kernel(s)
            times, time = distinct(t)
            root = np.exp(np.outer(s, times) / 2)[:, time]  # the whole factor may overflow
            rounded = known.widened(4 * EPS * abs(known.value))
            terms, errors = rounded.scaled(root * kernel[:, None]).scaled(root)
            if is_whole:
                weights = np.where(np.arange(s.size) % (period / 2), 1, 0.5) / line.half_period
                yield Approx((weights @ terms).real, weights @ errors)
                return
            value = (line.taper @ terms).real
            noise = line.taper @ errors
            slope = self._density_kernel(s) / kernel if self.is_cumulative or span else s
            cut = abs(line.checks @ terms).max(axis=0)
            if line.is_long and ripples.has_sharp_kinks(self.process):
                limit, *gaps = bromwich.ON_KINK @ line.shortened @ terms
                value, cut = Approx(value, cut).or_better(
                    Approx(limit.real, np.max(np.abs(gaps), axis=0))
                )
            size = abs((line.taper * slope) @ terms)
            if self.request.reading is Reading.DENSITY:
                size = abs(value)
            ripple = partial(self._ripple, index, size)
            unseen = ripple(line)
            yield Approx(value, cut + unseen + noise)
            is_open = cut + unseen > np.maximum(noise, self.goal.allowed(value) / 4)
            if self.blocks or not is_open.any():
                return
            longer = line._replace(blocks=bromwich.more_blocks(line.blocks))
            if span and self.process.surplus_span:  # its ripples may last for ever
                longer = line._replace(blocks=int(period / 2 / line.run) + 1)
            else:
                if (unseen > cut)[is_open].all():
                    longer = _to_the_next_peak(longer, ripple, unseen.sum())
                work = (self.goal.work.spent - spent) * max(DEARER, longer.size / line.size)
                if longer.blocks > MAX_BLOCKS or not self.goal.affords(work):
                    return
            if longer.size * t.size > MAX_ENTRIES:
                return
            line = longer

    def _density_kernel(self, s: Array) -> Array:
        span = self.process.time_span
        return np.exp(-s * span / 2) if span else np.ones(s.size)

    def _kernel(self, s: Array) -> Array:
        """The factor from the transform of the measure to that of the function wanted."""
        span = self.process.time_span
        if self.request.reading is Reading.AREA:
            return 1 / s**2
        if not span:
            return 1 / s if self.is_cumulative else self._density_kernel(s)
        masses = span * self._density_kernel(s)
        return masses / (1 - np.exp(-s * span)) if self.is_cumulative else masses

    def _ripple(self, index: Array, density: Array, line: Line) -> Array:
        unseen = ripples.in_time(self.process, self.request.u[index], self.t[index], line.band)
        return density * unseen.of(self.request.reading)


def _to_the_next_peak(line: Line, ripple: Callable[[Line], Array], unseen: float) -> Line:
    """The first line from this one on that halves the ripples now `unseen`. Others gain nothing."""
    longer = line
    while longer.blocks <= MAX_BLOCKS:
        if ripple(longer).sum() < unseen / 2:
            return longer
        longer = longer._replace(blocks=bromwich.more_blocks(longer.blocks))
    return line
