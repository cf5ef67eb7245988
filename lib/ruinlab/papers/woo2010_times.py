"""Woo (2010), section 3.3: joint densities with the time of ruin, for exponential claims."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.numerics.quadrature import gauss

NODES = 24


class TimeDensities:
    """The compound Poisson model in the thesis's symbols. All arguments broadcast.

    With exponential claims the series (3.114) and (3.116) sum to Bessel functions. The nested
    integrals take a fixed rule, good to 1e-8 while u and premium · t are under 40 mean claims.
    """

    def __init__(self, premium: float, rate: float, mean_claim: float) -> None:
        self.premium = arguments.positive("premium", premium)
        self.rate = arguments.positive("rate", rate)
        self.mean_claim = arguments.positive("mean_claim", mean_claim)

    def p(self, y: Any) -> Array:
        """The density of a claim."""
        return np.exp(-y / self.mean_claim) / self.mean_claim

    def h1(self, x: Any, y: Any, u: Any) -> Array:
        """The density of surplus and deficit, for ruin by the first claim (2.1)."""
        frequency = self.rate / self.premium
        return frequency * np.exp(-frequency * (x - u)) * self.p(x + y)

    def chi(self, u: Any, t: Any) -> Array:
        """(3.114), whose transform in t at ρ is g(u) / (1 - φ)."""
        frequency = self.rate / self.premium
        z = 2 * np.sqrt(frequency * u * t / self.mean_claim)
        return frequency * self.p(u + t) * special.i0(z)

    def g(self, u: Any, t: Any) -> Array:
        """(3.116): the density of a record low u below the start, at time t."""
        return self._lagrange(lambda a, u: self.chi(u, a), t, [0 * t], u)

    def beta(self, u: Any, t: Any, v: Any) -> Array:
        """(3.122), whose transform in t at ρ is τ(u, v)."""

        def r(y: Array, u: Array, t: Array, v: Array) -> Array:
            # p(s - x) χ(u - y, x) over 0 < x < s, in closed form.
            s, frequency = np.maximum(t - v + y, 0), self.rate / self.premium
            bessel = _series(frequency * (u - y) * s / self.mean_claim)
            return frequency * self.p(u - y + s) * s / self.mean_claim * bessel

        frequency, low = self.rate / self.premium, np.minimum(u, v)
        direct = np.where(v < u, self.chi(u - low, t), frequency * self.p(t - v + low))
        return direct + frequency * _gauss(r, np.maximum(v - t, 0), low, u, t, v)

    def h2(self, t: Any, x: Any, y: Any, v: Any, u: Any) -> Array:
        """Corollary 11: the density of time, surplus, deficit and previous, after two claims."""
        t, x, v, u = np.broadcast_arrays(t, x, v, u)
        least = np.maximum(v - u, 0)
        before = np.maximum(t - (x - v) / self.premium, least / self.premium)
        tau = self._lagrange(lambda a, u, v: self.beta(u, a, v), before, [least, v], u, v)
        possible = (x > v) & (self.premium * t > x - np.minimum(u, v))
        return np.where(possible, self.h1(np.maximum(x, v), y, v) * tau, 0)

    def after_a_low(self, t: Any, x: Any, y: Any, z: Any, v: Any, u: Any) -> Array:
        """Case 4 of Corollary 10: the density of all five, for z < u and z < v < x."""

        def integrand(r: Array, t: Array, x: Array, y: Array, v: Array, fall: Array) -> Array:
            return self.g(fall, t - r) * self.h2(r, x, y, v, 0)

        earliest = np.minimum((x - z) / self.premium, t)
        return _gauss(integrand, earliest, t, t, x - z, y + z, v - z, u - z)

    def _lagrange(self, function: Callable[..., Array], t: Any, cuts: list[Any], *args: Any) -> Any:
        """By (3.123), the function of time whose transform at δ is that of `function` at ρ.

        `function` starts at the first of the `cuts`, and may bend at the second.
        """

        def integrand(a: Array, t: Array, *args: Array) -> Array:
            paid, frequency = self.premium * t - a, self.rate / self.premium
            series = self.p(paid) * _series(self.rate * t * paid / self.mean_claim)
            return frequency * a * series * function(a, *args)

        income = self.premium * t
        if np.max([np.max(each) for each in (income, *args)]) > 40 * self.mean_claim:
            raise ValueError("u and premium times t must stay under 40 mean claims")
        edges = [*(np.minimum(cut, income) for cut in cuts), income]
        later = sum(_gauss(integrand, *edges[k : k + 2], t, *args) for k in range(len(cuts)))
        return self.premium * np.exp(-self.rate * t) * (function(income, *args) + later)


def _series(w: Array) -> Array:
    """The sum of wⁿ / (n! (n + 1)!)."""
    root = np.sqrt(np.maximum(w, 1e-300))
    return special.i1(2 * root) / root


def _gauss(function: Callable[..., Array], low: Any, high: Any, *args: Any) -> Array:
    low, high, *rest = (np.asarray(each)[..., None] for each in (low, high, *args))
    points, weights = gauss(NODES)
    width = np.maximum(high - low, 0)
    return (width * function(np.minimum(low, high) + width * points, *rest)) @ weights
