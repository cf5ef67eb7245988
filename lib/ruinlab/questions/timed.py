"""Penalties that name the time of ruin: ∫ g(t) dV(t), where V is the mass of ruin up to t.

If g is c exp(-a t) on a piece, that is V at the piece's ends under another discount, and if it is
c t^k exp(-a t) or a polynomial throughout, moments. A last piece that is smooth is a sum of
`exponentials`. Any other g is integrated `by_parts`.
"""

import math
from collections.abc import Iterator

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.driver import SETTLED, Attempt, Goal, converge, fall_back
from ruinlab.processes import Process, Walk
from ruinlab.questions import exponentials, measure, separation
from ruinlab.questions.by_parts import (
    EARLIER,
    LATE,
    Function,
    by_parts,
    kinks_of_claims,
    without_errors,
)
from ruinlab.questions.separation import Term
from ruinlab.questions.shapes import Shape, shapes_of, slope_of
from ruinlab.solvers.request import Reading, Request

MARGINS = (2, 60, 2e3, 6e4)  # by which the parts beat the tolerance, as their sum may cancel
FEW_TERMS = 3
AREA_MARGIN = 2
AREA_ROUNDS = 2  # the first shows how much cancels
LARGEST_DISCOUNTING = 300  # the exponent at the start of a piece


def expectation(process: Process, request: Request) -> Approx:
    """E[exp(-discount T) penalty; ruin], for surpluses that are not ruined at once."""
    assert request.penalty
    terms = separation.terms(request.penalty, process)

    def answers() -> Iterator[Approx]:
        for margin in MARGINS[len(terms) > FEW_TERMS :]:
            goal = request.goal.stricter(margin)
            parts = [
                part for term in terms for part in _parts(process, request.but(goal=goal), term)
            ]
            yield Approx.total([Approx.zeros(request.u.size), *parts])
            if not all(goal.met(part).all() for part in parts):
                return

    return converge(answers(), request.goal)


def moment(process: Process, request: Request, order: int) -> Approx:
    """E[T^order exp(-discount T) penalty; ruin]."""
    if not (request.discount or request.penalty) and (
        reason := process.infinite_time_moment(order)
    ):
        raise ValueError(reason)
    return measure.read(process, request.but(reading=Reading.MOMENT, order=order))


def _parts(process: Process, request: Request, term: Term) -> list[Approx]:
    """Parts that add up to one term."""
    request = request.but(penalty=term.rest)
    start = _just_before(process, term.start)
    stop = _just_before(process, term.stop)
    shapes = shapes_of(term, process.time_scale)
    if shapes is not None and all(request.discount + shape.rate >= 0 for shape in shapes):
        is_whole = not start and stop == math.inf
        try:
            if is_whole or not any(shape.power for shape in shapes):
                return [
                    part.scaled(shape.size)
                    for shape in shapes
                    for part in _of_shape(process, request, shape, start, stop)
                ]
        except Unsolved:
            if request.method != "auto" or not any(shape.power for shape in shapes):
                raise

    def in_time(t: Array) -> Array:
        return term.in_time(np.clip(t, term.start, np.nextafter(term.stop, 0)))

    if stop < math.inf:
        return [_bounded(process, request, in_time, start, stop, slope_of(term))]
    return [for_ever(process, request, in_time, start)]


def _of_shape(
    process: Process, request: Request, shape: Shape, start: float, stop: float
) -> list[Approx]:
    shifted = request.but(discount=request.discount + shape.rate)
    if shape.power:
        return [moment(process, shifted, shape.power)]
    return _between(process, shifted, start, stop)


def _bounded(
    process: Process, request: Request, g: Function, start: float, stop: float, slope: float | None
) -> Approx:
    """∫ g dV up to a finite time. If g has one `slope`, that is g V at the ends less an area."""
    ends = np.array([start, stop] if start else [stop])
    signs = np.array([-1, 1])[-ends.size :]

    def by_area(index: Array, goal: Goal) -> Iterator[Approx]:
        is_delayed = isinstance(process, Walk) and process.first
        if slope is None or process.time_span or is_delayed:
            raise Unsolved("it takes a straight line, in continuous time and with no delay")
        # The cut at a kink may lie just past it, so g's own value there is not the line's.
        middle = np.array([(start + stop) / 2])
        heights = g(middle) + slope * (ends - middle)
        own = request.at(index)
        strict = goal.stricter(AREA_MARGIN)
        for _ in range(AREA_ROUNDS):
            masses = measure.by_surplus(process, own.but(goal=strict), Reading.UNTIL, ends)
            areas = measure.by_surplus(process, own.but(goal=strict), Reading.AREA, ends)
            terms = masses.scaled(heights).minus(areas.scaled(slope))
            found = Approx(terms.value @ signs, terms.error.sum(axis=1))
            yield found
            if not (strict.met(masses).all() and strict.met(areas).all()):
                return
            sizes = abs(masses.value * heights) + abs(areas.value * slope)
            cancelling = (sizes.sum(axis=1) / (abs(found.value) + TINY)).max()
            strict = goal.stricter(max(cancelling, AREA_MARGIN * goal.tol / strict.tol))

    def by_panels(index: Array, goal: Goal) -> Iterator[Approx]:
        yield by_parts(process, request.at(index).but(goal=goal), g, start, stop)

    attempts = [Attempt("an area", by_area, share=0.5), Attempt("panels", by_panels)]
    is_atomic = not any(law.has_density for law in process.claim_laws)
    if is_atomic and kinks_of_claims(process, request.u, stop).size:
        attempts.reverse()  # between a few known kinks V is exact, where an inversion is slow
    return fall_back(attempts, request.goal, request.u.size)


def for_ever(process: Process, request: Request, g: Function, start: float = 0.0) -> Approx:
    """∫ g dV over all the times after `start`, or from time 0."""

    def by_exponentials(index: Array, goal: Goal) -> Iterator[Approx]:
        def mean(discount: float, goal: Goal) -> Approx:
            factor = math.exp(discount * start)
            own = request.but(discount=request.discount + discount, goal=goal.scaled(1 / factor))
            (found,) = _between(process, own.at(index), start, math.inf)
            return found.scaled(factor)

        answers = exponentials.expectation(
            lambda t: without_errors(g, start + t),
            mean,
            process.time_scale + start,
            LARGEST_DISCOUNTING / (start + TINY),
            goal,
        )
        found = converge(answers, goal)
        if not (goal.met(found) | found.meets(SETTLED)).all():
            raise Unsolved("it does not settle, and the penalty may have no mean")
        yield found

    def by_panels(index: Array, goal: Goal) -> Iterator[Approx]:
        yield by_parts(process, request.at(index).but(goal=goal), g, start)

    attempts = [Attempt("exponentials", by_exponentials, share=0.6), Attempt("panels", by_panels)]
    return fall_back(attempts, request.goal, request.u.size)


def _just_before(process: Process, jump: float) -> float:
    """The horizon that takes in all the times before a penalty's jump, and none after it."""
    if jump in (0, math.inf):
        return jump
    written = float(f"{jump:.14g}")
    has_atoms = isinstance(process, Walk) and any(
        step.waits.atoms.points.size for step in process.steps
    )
    return written * (1 - EARLIER) if has_atoms and written >= jump else written


def _between(process: Process, request: Request, start: float, stop: float) -> list[Approx]:
    """Parts that add up to the mass after `start`, or from time 0, until `stop`."""
    if stop == math.inf:
        return [
            measure.by_surplus(process, request, Reading.AFTER, start)
            if start
            else measure.read(process, request)
        ]
    if not start:
        return [measure.by_surplus(process, request, Reading.UNTIL, stop)]
    ends = measure.by_surplus(process, request, Reading.UNTIL, np.array([start, stop]))
    signs = -1, 1
    if (abs(np.diff(ends.value)) < LATE**2 * abs(ends.value[:, 1:])).any():
        try:
            later = measure.by_surplus(process, request, Reading.AFTER, np.array([start, stop]))
            if later.error.sum() < ends.error.sum():
                ends = later
                signs = signs[::-1]
        except Unsolved:
            pass  # a model that needs a horizon has no tail
    return [ends.at(np.s_[:, k]).scaled(sign) for k, sign in enumerate(signs)]
