"""∫ g dV for any function g of the time of ruin, where V is the mass of ruin up to a time.

g is integrated against the polynomials that interpolate V, on panels that are halved where g varies
and V is rough. If there is no last time, panels are added until what is left of V does not count.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.driver import converge
from ruinlab.laws import Law, common_span
from ruinlab.laws.base import NONE
from ruinlab.numerics import panels
from ruinlab.numerics.panels import Table
from ruinlab.processes import Process, Walk
from ruinlab.questions import measure
from ruinlab.solvers import cells, sources
from ruinlab.solvers.request import Reading, Request

# By which V beats the tolerance. Most of its values do far better than asked, and up to a finite
# time the few that do not count for little. Without an end the panels' errors add up.
BOUNDED_MARGINS = (1 / 8, 3)
ENDLESS_MARGINS = (30, 240)
TABLE_MARGIN = 1e3
FIRST_PANELS = 48  # at most, if the law of T has kinks
MAX_KINKS = 400  # of the claims, which cost less: the panels between them are alike
STEEPENING = 1.5  # a tail whose slope in log-log grows by this factor an octave is exponential
ROUGH = 3e-2
SAMPLES = 2_000
ROUNDING = 1e-10
EARLIER = 1e-8  # this much before a time is before an atom of T there
LATE = 1e-2  # where less than this share of ruin is still to come, its own tail is more accurate
OCTAVES_AHEAD = 3  # of a round
MAX_ROUNDS = 60
MAX_PERIODS = 2**16
FORESIGHT = np.exp2(np.arange(0, 60, 1 / 32))  # the later times at which g is looked at

Function = Callable[[Array], Array]

_LEGENDRE = legendre.legvander(2 * panels.NODES - 1, panels.DEGREE)
_SLOPE_SERIES = panels.DERIVATIVE @ np.linalg.inv(_LEGENDRE).T


def by_parts(
    process: Process, request: Request, g: Function, start: float = 0.0, stop: float = math.inf
) -> Approx:
    """∫ g dV over the times after `start`, or from time 0, until `stop`."""
    goal = request.goal
    if stop < math.inf:
        # V need only be as accurate as the integral, which a rough pass tells.
        loose = request.but(goal=goal.relative(ROUGH))
        most = abs(measure.by_surplus(process, loose, Reading.UNTIL, stop).value)
        sizes = abs(g(np.linspace(start, stop, SAMPLES)))
        rough = loose.but(goal=loose.goal.within(ROUGH**2 * most.min() * sizes.max()))
        value, error = _Integral(process, rough, g, start, stop, 1).best()
        goal = goal.within(goal.tol * max((abs(value) - error).min(), 0))
    request = request.but(goal=goal)
    margins = BOUNDED_MARGINS if stop < math.inf else ENDLESS_MARGINS
    integrals = (_Integral(process, request, g, start, stop, margin) for margin in margins)
    return converge((integral.best() for integral in integrals), goal)


class _Integral:
    def __init__(
        self,
        process: Process,
        request: Request,
        g: Function,
        start: float,
        stop: float,
        margin: float,
    ) -> None:
        self.process = process
        self.goal = request.goal
        goal = request.goal.stricter(max(margin, request.goal.tol / ROUGH))
        if stop < math.inf:  # an absolute error of V counts by the variation of g
            values = g(np.linspace(start, stop, SAMPLES))
            goal = goal.scaled(1 / (abs(values[-1]) + abs(np.diff(values)).sum() + TINY))
        self.request = request.but(goal=goal)
        self.g = g
        self.start = start
        self.stop = stop
        self.total = measure.read(process, self.request) if stop == math.inf else None
        #: For each panel, its part and how much of that part's error halving would remove.
        self.panels: dict[tuple[float, float], tuple[Approx, Array]] = {}

    def best(self) -> Approx:
        return converge(self._answers(), self.goal)

    def _answers(self) -> Iterator[Approx]:
        first = self.start or min(self.process.time_scale, self.stop) / 4
        end = self.stop if self.stop < math.inf else first * 2 ** (2 * OCTAVES_AHEAD)
        new = _octaves(self.start, first, end, self._likely_kinks(end))
        at_ends = self._at_ends()
        for _ in range(MAX_ROUNDS):
            self._add(new)
            rest, unknown, is_steep = self._rest(end)
            answer = Approx.total([at_ends, rest, *(part for part, _ in self.panels.values())])
            answer = answer.widened(unknown)
            if np.isfinite(unknown).all() and (unknown < abs(answer.value) + TINY).all():
                yield answer
            allowed = self.goal.allowed(answer.value) / 4 + TINY
            rough = [
                key
                for key, (_, own) in self.panels.items()
                if (own > allowed / len(self.panels)).any()
            ]
            new = [
                half
                for left, right in rough
                for half in ((left, (left + right) / 2), ((left + right) / 2, right))
            ]
            self.panels = {key: value for key, value in self.panels.items() if key not in rough}
            span = self.process.time_span or math.inf
            if (unknown > allowed).any() and end < MAX_PERIODS * span:
                new += _octaves(end, 2 * end, end := end * 2 ** (1 if is_steep else OCTAVES_AHEAD))
            if not new or self.goal.exhausted:
                break
        if not np.isfinite(answer.error).all():
            raise Unsolved(
                "the penalty grows as fast as late ruin grows rare, and may have no mean"
            )
        yield answer

    @property
    def _is_by_parts(self) -> bool:
        """Whether a panel's part is -∫ V dg, so that g V counts only at the two ends of all."""
        return self.stop < math.inf and not self.process.time_span

    def _at_ends(self) -> Approx:
        if self._is_by_parts:
            ends = np.array([self.start, self.stop])
            signs = np.array([-bool(self.start), 1])  # ruin at time 0 counts too
            value, error = measure.by_surplus(self.process, self.request, Reading.UNTIL, ends)
            weights = signs * self.g(ends)
            return Approx(value @ weights, error @ abs(weights))
        if self.start:
            return Approx.zeros(self.request.u.size)
        at_zero = measure.by_surplus(self.process, self.request, Reading.UNTIL, 0.0)
        return at_zero.scaled(self.g(np.zeros(1))) if at_zero.value.any() else at_zero

    def _likely_kinks(self, end: float) -> Array:
        """Edges at the kinks of V, as many points cost little more than few."""
        if not self._is_by_parts or self.goal.tol >= ROUGH:
            return NONE
        if span := _span_of_knots(_waits_of(self.process)):
            width = span * 2.0 ** max(math.ceil(math.log2(end / span / FIRST_PANELS)), -2)
            return np.arange(0, end * (1 - ROUNDING), width)
        return kinks_of_claims(self.process, self.request.u, end)

    def _add(self, new: list[tuple[float, float]]) -> None:
        if span := self.process.time_span:
            self._add_ticks(new, span)
            return
        left, right = np.array(new).T
        t = left[:, None] + (right - left)[:, None] * panels.NODES
        # Under an integral V's limit from the left will do, so a jump at an edge is no roughness.
        has_jumps = any(law.atoms.points.size for law in _waits_of(self.process))
        t[:, -1] = right * (1 - EARLIER * (has_jumps and self._is_by_parts))
        tables = [Table.fit(self.g, np.array(key), self.goal.tol / TABLE_MARGIN) for key in new]
        variations = np.array([abs(np.diff(table.values.ravel())).sum() for table in tables])
        mass = self._cumulative(
            np.where(variations[:, None] > 0, t, t[:, [0] * panels.DEGREE + [-1]])
        )
        for k, (key, table) in enumerate(zip(new, tables, strict=True)):
            inherited = sources.relative_error(table)
            if self._is_by_parts:  # only g's change counts, which on a narrow panel would cancel
                table = Table(table.edges, table.values - table.values[0, 0], table.errors)
            moments = sources.legendre_moments(table, np.array(key), panels.DEGREE + 1)[0]
            weights = _SLOPE_SERIES @ moments / (right[k] - left[k])
            if self._is_by_parts:
                weights[-1] -= table.values[-1, -1]
            value, error = mass.at(np.s_[:, k])
            own = 2 * panels.roughness(value) * variations[k]
            noise = error @ abs(weights) + inherited * abs(value @ weights)
            self.panels[key] = Approx(value @ weights, own + noise), own * (own > noise / 4)

    def _add_ticks(self, new: list[tuple[float, float]], span: float) -> None:
        """In discrete time a panel's part is a plain sum."""
        after, last = cells.split(np.array(new).T / span)[0]
        ticks = np.concatenate(list(map(np.arange, after + 1, last + 1)))
        t = np.array([float(f"{tick * span:.14g}") for tick in ticks])
        terms = measure.by_surplus(self.process, self.request, Reading.DENSITY, t).scaled(self.g(t))
        for key, own in zip(
            new, np.split(np.arange(t.size), np.cumsum(last - after)), strict=False
        ):
            value, error = terms.at(np.s_[:, own])
            self.panels[key] = Approx(value.sum(axis=1), error.sum(axis=1)), np.zeros(1)

    def _cumulative(self, t: Array) -> Approx:
        """V on each row of times, up to a constant for each row."""
        mass = measure.by_surplus(self.process, self.request, Reading.UNTIL, t)
        if self.total is not None:
            to_come = abs(self.total.value[:, None] - mass.value[:, :, 0])
            late = np.flatnonzero(
                (to_come < LATE * abs(self.total.value[:, None])).any(axis=0) & (t[:, 0] > 0)
            )
            if late.size:
                tails = measure.by_surplus(
                    self.process, self.request, Reading.AFTER, t[late]
                ).scaled(-1)
                better = tails.error.max(axis=2) < mass.error[:, late].max(axis=2)
                mass.put(
                    np.s_[:, late],
                    Approx(*np.where(better[..., None], tails, mass.at(np.s_[:, late]))),
                )
        return mass

    def _rest(self, end: float) -> tuple[Approx, Array, bool]:
        """Ruin after `end` at the weight g(end), and what g's later changes may add to that.

        Last comes whether the tail is so steep that it will soon be lost in its errors.
        """
        if self.total is None:
            return Approx.zeros(self.request.u.size), np.zeros(1), False
        tails = measure.by_surplus(
            self.process, self.request, Reading.AFTER, end / np.array([4, 2, 1])
        )
        sizes = abs(tails.value) + tails.error + TINY
        before, last = np.maximum(-np.diff(np.log2(sizes)), 0).T
        # The tail goes on as the power that it is now, or as an exponential if it is steepening.
        is_steep = last > STEEPENING * before
        octaves = np.where(is_steep[:, None], FORESIGHT[:-1] - 1, np.log2(FORESIGHT[:-1]))
        with np.errstate(all="ignore"):
            later = sizes[:, -1:] * np.exp2(-last[:, None] * octaves)
            changes = abs(np.diff(without_errors(self.g, end * FORESIGHT)))
            unknown = np.where(
                later > TINY, later * np.nan_to_num(changes, nan=np.inf, posinf=np.inf), 0
            )
        rest = tails.at(np.s_[:, -1]).scaled(self.g(np.array([end])))
        return rest, 2 * unknown.sum(axis=1), bool(is_steep.any())


def kinks_of_claims(process: Process, u: Array, end: float) -> Array:
    """The times at which the premium has taken u to a sum of the claims' knots, if they are few."""
    span = _span_of_knots(process.claim_laws)
    speed = max(process.speeds)
    if not (span and speed):
        return NONE
    starts = np.unique(-u % span)
    if starts.size * end * speed / span > MAX_KINKS:
        return NONE
    kinks = np.add.outer(starts, np.arange(0, end * speed, span)).ravel() / speed
    return kinks[kinks < end * (1 - ROUNDING)]


def _waits_of(process: Process) -> list[Law]:
    return [step.waits for step in process.steps] if isinstance(process, Walk) else []


def _span_of_knots(laws: Sequence[Law]) -> float | None:
    return common_span(np.concatenate([NONE, *(law.knots for law in laws)]))


def without_errors(g: Function, t: Array) -> Array:
    """g, where it can be had: far beyond any likely time a penalty may overflow."""
    try:
        return g(t)
    except ValueError:
        return np.append(without_errors(g, t[: t.size // 2]), np.full(t.size - t.size // 2, np.inf))


def _octaves(
    start: float, second: float, stop: float, others: Array = NONE
) -> list[tuple[float, float]]:
    """Panels that double from `second` on, or lie between the `others` if there are any."""
    count = max(math.ceil(math.log2(stop / second) - ROUNDING), 1)
    inner = others[others > start] if others.size else np.geomspace(second, stop, count + 1)
    return list(pairwise(np.unique([start, *inner, stop]).tolist()))
