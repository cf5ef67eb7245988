"""The transform in u of the Gerber-Shiu function of a compound Poisson surplus, perturbed or not.

With the Laplace exponent κ(s) = c s + σ² s² / 2 - λ (1 - E exp(-s X)), and Φ the root of
κ(Φ) = q to the right of κ's minimum,

    m̂(s) = (λ (ω̂(Φ) - ω̂(s)) + σ² w (s - Φ) / 2) / (κ(s) - q),

where w is the penalty for creeping to ruin (Gerber and Landry, 1998). Several rates λ may be
given, each with a weight, and then this is the transform of the mixture.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics.bromwich import Line
from ruinlab.numerics.memo import recall
from ruinlab.processes.base import SAME
from ruinlab.solvers.laplace import transforms
from ruinlab.solvers.laplace.transforms import SourceTransform

NEWTON_STEPS = 120
CONVERGED = 1e-9  # a Newton step this short leaves only rounding
ROUNDING = 4 * EPS  # relative, of a transform
WORK_PER_TERM = 40
CHUNK = 2**14  # terms worked on together, which fit in the processor's cache
CAP = 1e3  # in typical claims: the first guess at a root ignores what lies beyond


class Boundary(NamedTuple):
    """For each rate and discount q: Φ, and what the surplus 0 adds to the numerator."""

    q: Array
    roots: Array
    terms: Approx


@dataclass(frozen=True)
class Levy:
    """`weights` has a column for each of the `rates`. Rows after its first are cruder rules."""

    speed: float
    volatility: float
    rates: Array
    weights: Array
    claims: Law
    source: SourceTransform
    creeping: float = 0.0

    follows_the_line = False

    @property
    def tail(self) -> SourceTransform:
        return transforms.of_tail(self.claims)

    @property
    def parts(self) -> set[SourceTransform]:
        return {self.tail, self.source}

    @property
    def tilt_limit(self) -> float:
        """How far left of 0 the transforms may be taken. A mixture has no one best tilt."""
        return min(self.tail.tilt_limit, self.source.tilt_limit) * (self.rates.size == 1)

    @property
    def takes_negative_discounts(self) -> bool:
        return self.rates.size == 1

    @property
    def work_per_term(self) -> float:
        return WORK_PER_TERM * self.rates.size

    def growth(self, s: Array) -> tuple[Array, Array]:
        """κ(s) at the highest rate for real s, and the log of the constant in Lundberg's bound."""
        slope = self.speed + self.volatility**2 / 2 * s - self.rates.max() * self.tail(s)
        return s * np.where(s == 0, 0, slope), np.zeros(s.shape)

    def boundary(self, q: Array, line: Line | None = None) -> Boundary:
        """The roots for an array of discounts, and the transforms there."""
        key = self.speed, self.volatility, self.rates.tobytes(), q.tobytes()
        roots, errors, tails, slopes = recall(self.claims, key, lambda: self._roots(q))
        if self.source is not self.tail:
            tails, slopes = self.source(roots, slope=True)
        creep = self.volatility**2 / 2 * self.creeping
        value = self.rates[:, None] * tails - creep * roots
        error = ROUNDING * abs(value) + errors * (self.rates[:, None] * abs(slopes) + abs(creep))
        return Boundary(q, roots, Approx(value, error))

    def at_zero(self, boundary: Boundary) -> Approx:
        """m(0) for each rule and discount, without volatility."""
        value, error = boundary.terms.scaled(1 / self.speed)
        return Approx(self.weights @ value, abs(self.weights) @ error)

    def kinks(self, boundary: Boundary) -> list[tuple[SourceTransform, Array]]:
        """Sources and factors such that m less Σ factor ∫ᵤ source has no kink at an atom."""
        if self.volatility:
            return []
        shares = self.weights * self.rates / self.speed
        starts = shares @ boundary.terms.value / self.speed
        return [(self.source, shares.sum(axis=1)[:, None] + 0 * starts), (self.tail, -starts)]

    def values(self, s: Array, boundary: Boundary) -> Approx:
        """m̂, of shape (rule, s, discount). The second half of `s` is the first's conjugate."""
        tail = _mirrored(self.tail, s)
        source = tail if self.source is self.tail else _mirrored(self.source, s)
        rise = s * (self.speed + self.volatility**2 / 2 * s)
        creep = self.volatility**2 / 2 * self.creeping * s
        value = np.zeros((len(self.weights), s.size, boundary.q.size), complex)
        error = np.zeros(value.shape[1:])
        below = ROUNDING * (abs(rise)[:, None] + abs(boundary.q))
        together = max(CHUNK // error.size, 1)
        for first in range(0, self.rates.size, together):
            part = slice(first, first + together)
            rates = self.rates[part, None, None]
            terms, errors = boundary.terms.at(np.s_[part, None])
            inverse = np.reciprocal(rise[:, None] - rates * (s * tail)[:, None] - boundary.q)
            own = (terms - (rates * source[:, None] - creep[:, None])) * inverse
            doubts = errors + ROUNDING * rates * abs(source)[:, None] + below * abs(own)
            value += _weighted(self.weights[:, part], own)
            error += _weighted(abs(self.weights[:1, part]), doubts * abs(inverse))[0]
        return Approx(value, error)

    @cached_property
    def turning_point(self) -> float:
        """Where κ is least on the real line, or the nearest point at which it can be computed."""

        def growth(s: float) -> float:
            return float(self.growth(np.array([s]))[0][0])

        bounds = -self.tilt_limit, float(self.rates[0] / self.speed)
        options = {"xatol": 1e-9 / self.claims.scale}
        return float(optimize.minimize_scalar(growth, bounds=bounds, options=options).x)

    def _roots(self, q: Array) -> tuple[Array, Array, Array, Array]:
        """Φ by Newton's method, its error, and the tail's transform and its slope there."""
        rate, discount = (a.ravel() for a in np.broadcast_arrays(self.rates[:, None], q))
        half = self.volatility**2 / 2
        floor = 0.0 if q.real.min() >= 0 else self.turning_point
        roots = self._first_guess(rate, discount)
        roots = np.where(roots.real > floor, roots, self._without_claims(abs(discount) + rate))
        if (discount == 0).any():  # with a loading the root is 0 itself, where a heavy tail bends
            is_loaded = rate * self.claims.mean() <= self.speed * (1 + SAME)
            roots[(discount == 0) & is_loaded] = 0
        tails, slopes = np.zeros((2, roots.size), roots.dtype)
        errors = np.zeros(roots.size)
        todo = np.arange(roots.size)
        for _ in range(NEWTON_STEPS):
            s = roots[todo]
            tail, slope = self.tail(s, slope=True)
            miss = s * (self.speed + half * s - rate[todo] * tail) - discount[todo]
            steepness = self.speed + 2 * half * s - rate[todo] * (tail + s * slope) + TINY
            step = miss / steepness
            # The plain iteration is slower, but never crosses to another root's side.
            plain = self._without_claims(discount[todo] + rate[todo] * s * tail)
            roots[todo] = np.where(((s - step).real > floor) | (s == 0), s - step, plain)
            tails[todo] = tail - step * slope
            slopes[todo] = slope
            errors[todo] = ROUNDING * abs(s) * (self.speed + half * abs(s)) / abs(steepness)
            todo = todo[~(abs(step) <= CONVERGED * abs(s) + errors[todo])]
            if not todo.size:
                shape = self.rates.size, q.size
                return tuple(a.reshape(shape) for a in (roots, errors, tails, slopes))  # type: ignore[return-value]
        raise Unsolved("Newton's method does not find the roots of Lundberg's equation")

    def _without_claims(self, q: Array) -> Array:
        """The root of c s + σ² s² / 2 = q."""
        return 2 * q / (self.speed + np.sqrt(self.speed**2 + 2 * self.volatility**2 * q + 0j))

    def _first_guess(self, rate: Array, q: Array) -> Array:
        """The root for exponential claims with the same two moments (De Vylder, 1978)."""
        tail, slope = self.tail(np.array([1 / (CAP * self.claims.scale)]), slope=True)[:, 0]
        size = -slope / tail
        mean = tail / (1 - min(size / (CAP * self.claims.scale), 0.5))
        linear = self.speed - rate * mean - q * size
        square = self.speed * size + self.volatility**2 / 2
        root = np.sqrt(linear**2 + 4 * square * q + 0j)
        guess = (root - linear) / (2 * square)
        steady = 2 * q / (root + linear + TINY)  # the same, without cancelling
        guess = np.where(linear.real > 0, steady, guess)
        bare = self._without_claims(q + rate)
        return np.where(abs(guess) < abs(bare), guess, bare)


def _weighted(weights: Array, terms: Array) -> Array:
    """Sums along the first axis of `terms`, with each row of `weights`."""
    if len(terms) == 1:
        return weights[..., None] * terms
    return np.tensordot(weights, terms, 1)


def _mirrored(transform: SourceTransform, s: Array) -> Array:
    upper = transform(s[: s.size // 2])
    return np.append(upper, upper.conj())
