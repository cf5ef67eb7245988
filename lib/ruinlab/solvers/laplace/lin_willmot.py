"""Moments of the time of ruin under Poisson arrivals of heavy claims (Lin and Willmot, 2000).

With ψ_k(u) = E[T^k; ruin] and the Laplace exponent κ, which may have a Brownian part, the powers
of the discount give

    ψ̂_k(s) = k (ψ̂_(k-1)(0) - ψ̂_(k-1)(s)) / κ(s).

The values at 0 follow from the claims' moments, by the same recursion on Taylor series. So nothing
is differentiated numerically, however near the order is to the last one that is finite.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ruinlab.accuracy import EPS, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics.bromwich import Line
from ruinlab.processes import MarkovAdditive, Process, Walk
from ruinlab.solvers.laplace import inversion, transforms
from ruinlab.solvers.laplace.exponent import Problem
from ruinlab.solvers.laplace.transforms import SourceTransform
from ruinlab.solvers.request import Reading, Request

ROUNDING = 4 * EPS
MOMENT_ERROR = 2e-13  # relative, of a law's moment
WORK_PER_TERM = 500


def is_heavy(process: Process, request: Request) -> bool:
    """Whether this is the method's case. With a light tail, others keep more digits far out."""
    is_plain = not (request.penalty or request.discount)
    return is_plain and process.drift > 0 and not min(law.decay_rate for law in process.claim_laws)


def solve(process: Walk | MarkovAdditive, request: Request) -> Iterator[Approx]:
    """E[T^order; ruin]."""
    is_poisson = process.poisson_rate if isinstance(process, Walk) else len(process.rates) == 1
    if not (is_poisson and process.drift > 0) or request.penalty or request.discount:
        raise Unsolved("it needs Poisson arrivals, a loading, and no penalty or discount")
    (claims,) = process.claim_laws
    (speed,) = process.speeds
    rate = process.poisson_rate if isinstance(process, Walk) else process.rates[0]
    assert rate
    spread = 0 if isinstance(process, Walk) else sum(process.volatilities) ** 2 / 2
    areas = _areas(speed, spread, rate, claims, request.order)
    exponent = _Moment(speed, spread, rate, claims, areas)
    largest = request.order * areas[-1] / (speed - rate * claims.mean())
    problem = Problem(lambda rule: exponent, largest, inherited_error(process, request.order))
    return inversion.invert(process, request.but(reading=Reading.TOTAL), problem)


def inherited_error(process: Process, order: int) -> float:
    """The relative error that the claims' moments leave in that of T.

    A small loading magnifies the mean's error, and a moment that is nearly infinite has more.
    """
    law = min(process.claim_laws, key=lambda law: law.tail_index)
    is_per_step = isinstance(process, Walk) and not process.batch
    outgo = law.mean() * (1 if is_per_step else process.claim_rate)
    room = abs(law.tail_index - order - 1) + EPS
    return MOMENT_ERROR * (2 * order * (1 + outgo / process.drift) + 1 / room**2)


def _areas(speed: float, spread: float, rate: float, claims: Law, order: int) -> list[float]:
    """ψ̂_k(0), the area under ψ_k, for each k below the `order`."""
    powers = range(1, order + 2)
    outgo = rate * np.array(
        [(-1) ** (k - 1) * claims.moment(k) / math.factorial(k) for k in powers]
    )
    outgo[1] -= spread
    slope = np.append(speed - outgo[0], -outgo[1:])  # κ(s) / s
    series = outgo
    areas = []
    for k in range(order):
        series = max(k, 1) * quotient(-series[1:], slope)
        areas.append(float(series[0]))
    return areas


def quotient(above: Array, below: Array) -> Array:
    """The quotient of two Taylor series."""
    products = linalg.toeplitz(below[: above.size], np.zeros(above.size))
    return linalg.solve_triangular(products, above, lower=True)


class _Boundary(NamedTuple):
    q: Array


@dataclass(frozen=True)
class _Moment:
    """ψ̂_k for the order after the last of the `areas`. The `spread` is half the variance rate."""

    speed: float
    spread: float
    rate: float
    claims: Law
    areas: list[float]

    follows_the_line = False
    takes_negative_discounts = False
    tilt_limit = 0.0
    work_per_term = WORK_PER_TERM

    @property
    def parts(self) -> set[SourceTransform]:
        return {transforms.of_tail(self.claims)}

    def growth(self, s: Array) -> tuple[Array, Array]:
        return 0 * s, 0 * s

    def boundary(self, q: Array, line: Line | None) -> _Boundary:
        return _Boundary(q)

    def kinks(self, boundary: _Boundary) -> list[tuple[SourceTransform, Array]]:
        return []

    def at_zero(self, boundary: _Boundary) -> Approx:
        return Approx.exact(np.full((1, 1), len(self.areas) * self.areas[-1] / self.speed))

    def values(self, s: Array, boundary: _Boundary) -> Approx:
        value = self.rate * transforms.of_tail(self.claims)(s) - self.spread * s
        exponent = s * (self.speed - value)
        error = np.zeros(s.size)
        for k, area in enumerate([self.rate * self.claims.mean(), *self.areas]):
            error += ROUNDING * abs(value) + MOMENT_ERROR * area
            value, error = Approx(area - value, error).scaled(max(k, 1) / exponent)
        return Approx(value[None, :, None], error[:, None])
