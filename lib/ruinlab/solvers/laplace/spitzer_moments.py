"""Moments of the time of ruin of any walk with a loading, from Spitzer's identity.

With heavy claims the transform is not analytic in the discount q at 0, because Lundberg's root ρ(q)
is not. Cauchy's integral of `spitzer` along a line to the right of that root is. Call it J. Then

    s m̂(s) = 1 - P(q) (q / ρ(q) - q / s),    P(q) = b exp(J(s, q)) (1 - φ(0, q)) / q.

P's Taylor series is read off a small circle of discounts, and ρ's follows from the moments of a
step. So the order may be as near as one likes to the last that is finite.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.laws import Law, Limited
from ruinlab.numerics.bromwich import Line
from ruinlab.processes import Walk
from ruinlab.solvers.laplace import first_claim, inversion, lin_willmot, spitzer
from ruinlab.solvers.laplace.exponent import Exponent, Problem
from ruinlab.solvers.laplace.spitzer import Spitzer
from ruinlab.solvers.laplace.steps import StepTransform
from ruinlab.solvers.request import Reading, Request

POINTS = 26  # on the circle
RADIUS = 1 / 4  # of the way to the discount at which the root meets the line
GENTLE = 1 / 4  # in the exponent, over a mean wait: no other root then lies left of the line
INSIDE = 1 / 4  # of the way to where the transform of a rise ends
RAREST = 1e-20  # a heavy wait or gain is capped where it is this rare
STEEPEST = 4  # in the exponent, at that cap
ABSCISSAS = np.exp2(-np.arange(60.0))
WIDEST_ANGLE = 0.8 * math.pi  # a logarithm that turns further may have gone round another root


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """E[T^order; ruin]."""
    if request.discount or walk.drift <= 0:
        raise Unsolved("it needs a loading, and no discount")
    if reason := spitzer.obstacle(walk, request):
        raise Unsolved(reason)
    order = request.order
    light = replace(
        walk.ordinary, waits=_capped(walk.waits), gains=walk.gains and _capped(walk.gains)
    )
    step = StepTransform(light)
    root = _root(light, order + 1)
    series = lin_willmot.quotient(np.eye(order + 1)[0], root[1:])
    farthest = _farthest_line(walk, step)

    @cache
    def exponent(level: int) -> Exponent:
        integral = Spitzer(step, spitzer.threshold(request, level), passes_the_root=True)
        later = _Moment(integral, series, farthest)
        return first_claim.before(later, walk, request.reading)

    # T is less than the last time below 0 of a walk from 0, whose moments are about these.
    largest = math.factorial(order) * abs(root[-1] / root[1]) + light.waits.moment(order)
    problem = Problem(exponent, largest, lin_willmot.inherited_error(walk, order))
    return inversion.invert(walk, request.but(reading=Reading.TOTAL), problem)


def _capped(law: Law) -> Law:
    return law if law.decay_rate else Limited(law, float(law.isf(RAREST)))


def _farthest_line(walk: Walk, step: StepTransform) -> float:
    """How far right the line may lie, for a step to have a transform that is near 1."""

    def room(law: Law) -> float:
        return INSIDE * law.decay_rate or STEEPEST / float(law.isf(RAREST))

    limits = [1 / walk.scale, room(walk.waits) / walk.premium]
    limits += [room(jump) for jump, _, up in walk.step.branches if up]
    if walk.batch:
        limits.append(INSIDE * walk.batch / walk.premium)
    else:
        limits.append(GENTLE / (walk.premium * walk.waits.mean()))
    z = min(limits) * ABSCISSAS
    return float(z[np.argmax(step.growth(z) * walk.waits.mean() <= GENTLE)])


def _root(walk: Walk, degree: int) -> Array:
    """The Taylor series of ρ(q) up to this `degree`. Each of Newton's steps mends one term."""

    def generating(law: Law, x: Polynomial) -> Polynomial:
        terms = [law.moment(k) / math.factorial(k) for k in range(1, degree + 1)]
        return Polynomial([1, *terms])(x).cutdeg(degree)

    root = Polynomial([0])
    for _ in range(degree):
        of_jump = Polynomial([0])
        for share, (jump, _, up) in zip(walk.step.masses, walk.step.branches, strict=True):
            of_jump += share * generating(jump, root if up else -root)
        pace = walk.premium * root - Polynomial([0, 1])
        if walk.batch:
            miss = pace + walk.batch * (of_jump - 1)
        else:
            miss = generating(walk.waits, pace) * of_jump - 1
        root = (root - miss / walk.drift).cutdeg(degree)
        root.coef[0] = 0
    return np.pad(root.coef, (0, degree + 1 - root.coef.size))


class _Boundary(NamedTuple):
    """The `integral` on a circle of discounts, and the `factor` from exp(J) to P there."""

    q: Array
    integral: spitzer.Boundary
    factor: Array


@dataclass(frozen=True, eq=False)
class _Moment:
    """ψ̂_k, where k is the degree of the `series` of q / ρ(q)."""

    plain: Spitzer
    series: Array
    farthest: float

    follows_the_line = True
    takes_negative_discounts = False
    tilt_limit = 0.0
    work_per_term = spitzer.WORK_PER_TERM * POINTS

    @property
    def parts(self) -> set[StepTransform]:
        return self.plain.parts

    def growth(self, s: Array) -> tuple[Array, Array]:
        return 0 * s, 0 * s

    def kinks(self, boundary: _Boundary) -> list:
        return []

    def boundary(self, q: Array, line: Line | None) -> _Boundary:
        assert line
        step = self.plain.step
        room = line.offsets[0].real / 2 if line.middle else math.inf
        origin = 2.0 ** math.floor(math.log2(min(room, self.farthest)))
        radius = RADIUS * step.growth(np.array([origin]))[0]
        circle = radius * np.exp(2j * np.pi * (np.arange(POINTS) + 0.5) / POINTS)
        moved = line._replace(origin=origin, damping=line.damping - 2 * origin * line.half_period)
        integral = self.plain.boundary(circle, moved)
        if integral.widest_angle > WIDEST_ANGLE:
            raise Unsolved("another root of Lundberg's equation lies too near to 0")
        return _Boundary(q, integral, step.at_zero(circle) / circle / step.slope)

    def at_zero(self, boundary: _Boundary) -> Approx:
        value, error = self._derivative(self.plain.at_zero(boundary.integral), boundary, 0)
        return Approx(value[:, None], error[:, None])

    def values(self, s: Array, boundary: _Boundary) -> Approx:
        undivided = self.plain.values(s, boundary.integral).scaled(s[:, None])
        found = self._derivative(undivided, boundary, 1 / s[:, None]).scaled(1 / s)
        return found.at(np.s_[..., None])

    def _derivative(self, plain: Approx, boundary: _Boundary, reciprocal: Array | float) -> Approx:
        """That of s m̂ in -q, from the `plain` 1 - exp(J) on the circle and from 1 / s."""
        order = self.series.size - 1
        circle = boundary.integral.q
        # Row j takes values on the circle to the coefficient of q^(order - j).
        coefficients = circle ** -np.arange(order, -1, -1)[:, None] / POINTS
        weights = (self.series @ coefficients - reciprocal * coefficients[1]) * boundary.factor
        weights = weights * (-1) ** order * math.factorial(order)
        value = ((plain.value - 1) * weights).sum(axis=-1)
        return Approx(value, np.linalg.norm(plain.error * weights, axis=-1))
