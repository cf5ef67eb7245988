"""Double Laplace inversion, in the surplus and in time (Choudhury, Lucantoni and Whitt, 1994).

When the surplus only jumps down and a Markov chain drives it, the transform in u of the
Gerber-Shiu function is explicit at every discount. So an answer costs a few thousand divisions,
whatever the claims' law and however many of them come. It is the quickest way to a horizon, unless
the answer has a kink nearby or ripples, which take a long series. In discrete time it needs so many
periods that the series ends before the transform repeats.

The error is the sum of the cuts of the two series, their unseen ripples, Chernoff's bound on the
aliasing, rounding, and for a transform that is itself an integral, the gap between two rules. Each
pass mends those that are too large.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, LARGEST_EXPONENT, TINY, Approx, Array, Unsolved
from ruinlab.driver import converge
from ruinlab.numerics import bromwich
from ruinlab.numerics.arrays import distinct
from ruinlab.numerics.bromwich import Line
from ruinlab.processes import Process, RedrawnRate
from ruinlab.solvers import cells, mixture
from ruinlab.solvers.laplace import chernoff, explicit, series
from ruinlab.solvers.laplace.chernoff import Tilt
from ruinlab.solvers.laplace.exponent import Problem
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.time import ripples
from ruinlab.solvers.time.inversion import PEAKEDNESS

ALIASING_MARGIN = 8  # a value may be e⁵ below its bound before a second pass is needed
UNTILTED_TOL = 3e-5
UNTILTED_MARGIN = 5
MAX_DAMPING = 70
DAMPING_STEP = 12
FIRST_RUN = 2
MAX_RUN = 8
MAX_TERMS = 2**16  # of one series
MAX_PASS = 6e9  # work
SHARES = 6  # of the tolerance, one for each kind of error
DEVIATIONS = 4  # rounding errors add like random ones
KINK_REACH = 4  # times the largest atom: further up, the kinks at atoms spoil nothing
WORK_PER_PASS = 4e5
WORK_PER_LEVEL = 4
WORK_PER_WEIGHT = 60
ALIASES = 3  # from later times, from higher levels, and from both
LEAD = 30  # an error this far below another is not worth mending yet
RULE_LEAD = 4
DEARER = 2  # than the last, at least, is the next pass
KINKED = 300  # times the error allowed
MAX_RULE = mixture.MAX_LEVEL + 4


class _Pass(NamedTuple):
    """The blocks of terms in u and in t, and what both lines share."""

    in_surplus: int
    in_time: int
    damping: float
    run: int = FIRST_RUN
    rule: int = 0


class _Errors(NamedTuple):
    in_surplus: Array
    in_time: Array
    aliasing: Array
    rounding: Array
    rule: Array


def solve(process: Process, request: Request) -> Iterator[Approx]:
    """Any reading of T's law but a moment, for a penalty that makes a source."""
    if isinstance(process, RedrawnRate) and not mixture.is_one_period(process, request):
        raise Unsolved("it takes one period only")
    return invert(process, request, explicit.problem(process, request))


def invert(process: Process, request: Request, problem: Problem) -> Iterator[Approx]:
    """The same from any transform in u."""
    if isinstance(request.discount, complex):
        raise Unsolved("it takes no complex discount")
    if (span := process.time_span) and request.t.size:
        request = request.but(t=span * cells.split(request.t / span)[0])
        if request.t.min() < span * bromwich.EULER_BLOCKS:
            raise Unsolved("in discrete time it needs many periods")
    solver = _Solver(process, request, problem)
    answer = Approx.unknown(request.u.size)
    try:
        for index, tilt in chernoff.groups(problem.exponent(0), max(process.speeds), request):
            answer.put(index, converge(solver.passes(request.at(index), tilt), request.goal))
    except np.linalg.LinAlgError:
        raise Unsolved("the roots of Lundberg's equation are too close together") from None
    yield answer.widened(problem.error * abs(answer.value))


class _Solver:
    def __init__(self, process: Process, request: Request, problem: Problem) -> None:
        self.process = process
        self.problem = problem
        self.reading = request.reading
        self.discount = request.discount
        self.span = process.time_span if request.t.size else None
        self.boundary = cache(self._boundary)
        self.rule = 0  # the level at which the last group's rule sufficed
        laws = process.claim_laws
        atoms = [law.atoms.points.max(initial=0) for law in laws]
        self.kinks_until = KINK_REACH * max(atoms)
        if self.kinks_until and any(law.mean() == math.inf for law in laws):
            self.kinks_until = 0

    def passes(self, request: Request, tilt: Tilt) -> Iterator[Approx]:
        """Ever better answers at points that share a tilt, and their octaves of u and t."""
        goal = request.goal
        t = request.t if request.t.size else 0
        scale = np.exp(np.minimum(tilt.in_surplus * request.u + tilt.in_time * t, LARGEST_EXPONENT))
        bound = self.problem.size * math.exp(tilt.constant)
        if self.reading is Reading.DENSITY and not self.span:
            bound *= PEAKEDNESS / request.t.min()
        if self.reading is Reading.AREA:
            bound *= request.t.max()
        if (bound * scale <= max(TINY, goal.atol)).all():
            yield Approx(0 * scale, bound * scale)
            return
        # Without a tilt the bound is 1, however small the value.
        tol = goal.tol if tilt.in_surplus else min(goal.tol / UNTILTED_MARGIN, UNTILTED_TOL)
        blocks = bromwich.first_blocks(tol)
        settings = _Pass(blocks, blocks, ALIASING_MARGIN - math.log(tol), rule=self.rule)
        while True:
            before = goal.work.spent
            value, errors = self._invert(request, tilt, settings, bound)
            self.rule = settings.rule
            error = np.nan_to_num(sum(errors), nan=np.inf)
            answer = Approx(value, error).or_better(Approx(0 * value, bound + 0 * value))
            yield answer.scaled(scale)
            allowed = goal.allowed(value * scale) / (scale + TINY) / SHARES
            mended = _mended(settings, errors, allowed, ~goal.met(answer.scaled(scale)))
            terms = mended.in_surplus * mended.run, mended.in_time * mended.run
            work = (
                terms[0]
                * terms[1] ** bool(request.t.size)
                * self.problem.exponent(mended.rule).work_per_term
            )
            if (
                mended == settings
                or max(terms) > MAX_TERMS
                # In discrete time the transform is periodic, and a longer series would go round.
                or (self.span and mended.in_time * self.span > request.t.min())
                or work > min(MAX_PASS, 2 * goal.budget)
            ):
                return
            # Such a boundary is most of the work, and grows with both lines.
            is_dear = self.problem.exponent(0).follows_the_line
            if is_dear and not goal.affords(DEARER * (goal.work.spent - before)):
                return
            settings = mended

    def _boundary(self, rule: int, along: Line | None, across: Line | None) -> Any:
        q = np.zeros(1) if along is None else along.nodes
        if self.reading is Reading.AFTER:
            q = np.append(q, 0)
        return self.problem.exponent(rule).boundary(q + self.discount, across)

    def _invert(
        self, request: Request, tilt: Tilt, settings: _Pass, bound: float
    ) -> tuple[Array, _Errors]:
        """One pass. Its results lack the tilt's factor."""
        exponent = self.problem.exponent(settings.rule)
        done = sum(part.work for part in exponent.parts)
        shared = settings.run, settings.damping
        across = Line(bromwich.middle_of(request.u), *shared, settings.in_surplus, tilt.in_surplus)
        across = across.aimed(request.u)
        along = None
        if request.t.size:
            along = Line(bromwich.middle_of(request.t), *shared, settings.in_time, tilt.in_time)
            along = along.aimed(request.t)
        boundary = self.boundary(
            settings.rule, along, across if exponent.follows_the_line else None
        )
        levels, level = distinct(request.u)
        is_long = np.array([across.is_long, bool(along and along.is_long)])
        on_kink = bool(is_long.any()) and ripples.has_sharp_kinks(self.process)
        rows = series.in_surplus(exponent, boundary, across, levels, self.kinks_until, on_kink)
        weights, density, checks, shortened = series.in_time(
            along, request.t, level.size, self.reading, self.span, on_kink
        )

        def total(of_q: Array, weights: Array = weights) -> Array:
            return np.einsum("...pk,...pk->...p", of_q[..., level, :], weights)

        value, *cruder = total(rows.means).real
        upper, lower = total(rows.checks)
        cut_across = abs(upper + lower.conj()).max(axis=0)
        cut_along = abs(total(rows.means[0], checks)).max(axis=0)
        gain = np.zeros(value.size)
        if on_kink:
            limit = series.on_kink(total(rows.shortened, shortened), value)
            cuts = np.array([cut_across, cut_along])
            is_better = limit.error < is_long @ cuts
            gain = limit.value * is_better
            cut_across, cut_along = np.where(
                np.outer(is_long, is_better), limit.error / is_long.sum(), cuts
            )
        if levels.any():
            unseen = ripples.in_surplus(self.process, request.u, across.band, abs(across.origin))
            cut_across += unseen * abs(total(rows.slopes)) if unseen.any() else 0
        if along:
            size = abs(total(rows.means[0], density))
            size *= self.span if self.span and self.reading is Reading.DENSITY else 1
            for cut, band in (cut_along, along.band), (cut_across, self._swept(across)):
                ripple = ripples.in_time(self.process, request.u, request.t, band, cut is cut_along)
                cut += size * ripple.of(self.reading)
        rounding = DEVIATIONS * np.sqrt(total(rows.variances, abs(weights) ** 2))
        additions = DEVIATIONS * math.sqrt(weights.shape[1])
        rounding += EPS * additions * total(abs(rows.means[0]), abs(weights))
        aliasing = np.full(value.size, ALIASES * bound * math.exp(-settings.damping))
        if self.reading is Reading.AREA:  # it grows until the time that is folded in
            aliasing *= 1 + 2 * settings.run
        rule = mixture.GAP_MARGIN * sum((abs(value - own) for own in cruder), 0 * value)
        if isinstance(self.process, RedrawnRate):
            rule += mixture.chance_error(self.process, settings.rule) * abs(value)
        terms = across.size * weights.shape[1]
        work = terms * (2 * exponent.work_per_term + WORK_PER_LEVEL * levels.size)
        work += WORK_PER_WEIGHT * weights.size
        request.goal.spend(WORK_PER_PASS + work + sum(part.work for part in exponent.parts) - done)
        return value + gain, _Errors(cut_across, cut_along, aliasing, rounding, rule)

    def _swept(self, across: Line) -> tuple[float, float]:
        """The band of the series in u, as frequencies in time when the premium sweeps it."""
        if not across.middle:
            return math.inf, math.inf
        speed = min((speed for speed in self.process.speeds if speed), default=1.0)
        return across.band[0] * speed, across.band[1] * speed


def _mended(settings: _Pass, errors: _Errors, allowed: Array, missing: Array) -> _Pass:
    """The next pass. No error is pursued below the rounding."""
    floor = np.maximum(allowed, errors.rounding)

    def too_large(error: Array, limit: Array = floor) -> bool:
        return bool((error > limit)[missing].any())

    def longer(blocks: int, error: Array) -> int:
        """A cut that is far too rough comes from a kink, which Euler's means cannot mend."""
        is_kinked = too_large(error, KINKED * floor)
        return bromwich.more_blocks(max(blocks, bromwich.EULER_BLOCKS * is_kinked))

    if too_large(
        errors.rule, np.maximum(floor, np.maximum(errors.in_surplus, errors.in_time) / RULE_LEAD)
    ):
        # A crude rule makes a rough function, whose series would not converge either.
        return settings._replace(rule=min(settings.rule + 1, MAX_RULE))
    changes: dict[str, Any] = {}
    if too_large(errors.in_surplus, np.maximum(floor, errors.in_time / LEAD)):
        changes["in_surplus"] = longer(settings.in_surplus, errors.in_surplus)
    if too_large(errors.in_time, np.maximum(floor, errors.in_surplus / LEAD)):
        changes["in_time"] = longer(settings.in_time, errors.in_time)
    if too_large(errors.aliasing, floor):
        excess = np.log(errors.aliasing / (allowed + TINY))[missing].max()
        changes["damping"] = min(settings.damping + min(excess + 1, DAMPING_STEP), MAX_DAMPING)
    if too_large(errors.rounding, np.maximum(allowed, (errors.in_surplus + errors.in_time) / LEAD)):
        changes["run"] = min(2 * settings.run, MAX_RUN)
    return settings._replace(**changes)
