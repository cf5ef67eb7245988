"""Moments of the time of ruin under Poisson arrivals of heavy claims (Lin and Willmot, 2000).

With ψ_k(u) = E[T^k; ruin] and the Laplace exponent κ, the powers of the discount give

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
from ruinlab.processes import Walk
from ruinlab.solvers.laplace import inversion, transforms
from ruinlab.solvers.laplace.exponent import Problem
from ruinlab.solvers.laplace.transforms import SourceTransform
from ruinlab.solvers.request import Reading, Request

ROUNDING = 4 * EPS
MOMENT_ERROR = 2e-13  # relative, of a law's moment
WORK_PER_TERM = 500


def is_heavy(walk: Walk, request: Request) -> bool:
    """Whether this is the method's case. With a light tail, others keep more digits far out."""
    is_plain = not (request.penalty or request.discount)
    return bool(is_plain and walk.poisson_rate and walk.drift > 0 and not walk.jumps[0].decay_rate)


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """E[T^order; ruin]."""
    if not (walk.poisson_rate and walk.drift > 0) or request.penalty or request.discount:
        raise Unsolved("it needs Poisson arrivals, a loading, and no penalty or discount")
    (claims,) = walk.claim_laws
    areas = _areas(walk.premium, walk.poisson_rate, claims, request.order)
    exponent = _Moment(walk.premium, walk.poisson_rate, claims, areas)
    drift = walk.drift * walk.poisson_rate
    largest = request.order * areas[-1] / drift
    # A small loading magnifies the mean's error, and a moment that is nearly infinite has more.
    room = abs(claims.tail_index - request.order - 1) + EPS
    inherited = MOMENT_ERROR * (2 * request.order * walk.premium / drift + 1 / room**2)
    problem = Problem(lambda rule: exponent, largest, inherited)
    return inversion.invert(walk, request.but(reading=Reading.TOTAL), problem)


def _areas(speed: float, rate: float, claims: Law, order: int) -> list[float]:
    """ψ̂_k(0), the area under ψ_k, for each k below the `order`."""
    powers = range(1, order + 2)
    tail = np.array([(-1) ** (k - 1) * claims.moment(k) / math.factorial(k) for k in powers])
    slope = np.append(speed - rate * tail[0], -rate * tail[1:])  # κ(s) / s
    series = rate * tail
    areas = []
    for k in range(order):
        series = max(k, 1) * _over(-series[1:], slope)
        areas.append(float(series[0]))
    return areas


def _over(above: Array, below: Array) -> Array:
    """The quotient of two Taylor series."""
    products = linalg.toeplitz(below[: above.size], np.zeros(above.size))
    return linalg.solve_triangular(products, above, lower=True)


class _Boundary(NamedTuple):
    q: Array


@dataclass(frozen=True)
class _Moment:
    """ψ̂_k for the order after the last of the `areas`."""

    speed: float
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
        tail = transforms.of_tail(self.claims)(s)
        exponent = s * (self.speed - self.rate * tail)
        value = self.rate * tail
        error = np.zeros(s.size)
        for k, area in enumerate([self.rate * self.claims.mean(), *self.areas]):
            error += ROUNDING * abs(value) + MOMENT_ERROR * area
            value, error = Approx(area - value, error).scaled(max(k, 1) / exponent)
        return Approx(value[None, :, None], error[:, None])
