"""Woo (2010), section 3.3: joint densities with the time of ruin, for exponential claims."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.numerics.quadrature import gauss

NODES = 24  # of the Gauss rule in each of up to three nested integrals
REACH = 40  # mean claims, over which that rule is good to 1e-8


class TimeDensities:
    """The compound Poisson model with exponential claims, in the thesis's symbols.

    The discount δ enters this model only through the root ρ of Lundberg's equation. The thesis
    writes each discounted density as a transform ∫ exp(-ρa) χ(a) da, which Lagrange's theorem
    (3.123) turns into a transform at δ, and so into a function of time. With exponential claims
    its series sum to Bessel functions.

    All arguments broadcast. Levels, and the premium earned by the time t, may be at most 40 mean
    claims.

    Parameters
    ----------
    premium
        Income per unit of time, c.
    rate
        Claims per unit of time, λ.
    mean_claim
        μ.
    """

    def __init__(self, premium: float, rate: float, mean_claim: float) -> None:
        self.premium = arguments.positive("premium", premium)
        self.rate = arguments.positive("rate", rate)
        self.mean_claim = arguments.positive("mean_claim", mean_claim)
        self._frequency = self.rate / self.premium  # claims per unit of income

    def p(self, y: Any) -> Array:
        """The density of a claim."""
        return np.exp(-y / self.mean_claim) / self.mean_claim

    def h1(self, x: Any, y: Any, u: Any) -> Array:
        """The density of the surplus x and the deficit y, for ruin from u by the first claim.

        h₁(x, y | u) = λ/c exp(-λ(x - u)/c) p(x + y).    (2.1)

        Parameters
        ----------
        x, y : float or array
            The surplus before ruin, and the deficit.
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """
        return self._frequency * np.exp(-self._frequency * (x - u)) * self.p(x + y)

    def chi(self, u: Any, t: Any) -> Array:
        """The function of t whose transform at ρ is g(u) / (1 - φ).

        χ(u, t) = λ/c p(u + t) I₀(2 √(λut / cμ)).    (3.114)

        Parameters
        ----------
        u : float or array
            Depths below the start.
        t : float or array
            The variable of the transform, an amount of money.

        Returns
        -------
        array
        """
        bessel = special.i0(2 * np.sqrt(self._frequency * u * t / self.mean_claim))
        return self._frequency * self.p(u + t) * bessel

    def g(self, u: Any, t: Any) -> Array:
        """The density of a record low u below the start, at the time t (3.116).

        Parameters
        ----------
        u : float or array
            Depths below the start.
        t : float or array
            Times.

        Returns
        -------
        array
        """
        return self._lagrange(lambda a, u: self.chi(u, a), t, [0 * t], u)

    def beta(self, u: Any, t: Any, v: Any) -> Array:
        """The function of t whose transform at ρ is τ(u, v).

        β(u, t, v) = χ(u - v, t) 1(v < u) + λ/c p(t - v + u) 1(v > u) + λ/c ∫ r dy,    (3.122)

        where y runs from max(v - t, 0) to min(u, v).

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        t : float or array
            The variable of the transform, an amount of money.
        v : float or array
            Surpluses just after a claim.

        Returns
        -------
        array
        """

        def r(y: Array, u: Array, t: Array, v: Array) -> Array:
            """∫ χ(u - y, x) p(s - x) dx over 0 < x < s = t - v + y, in closed form."""
            s = np.maximum(t - v + y, 0)
            bessel = _series(self._frequency * (u - y) * s / self.mean_claim)
            return self._frequency * self.p(u - y + s) * s / self.mean_claim * bessel

        low = np.minimum(u, v)
        direct = np.where(v < u, self.chi(u - low, t), self._frequency * self.p(t - v + low))
        return direct + self._frequency * _gauss(r, np.maximum(v - t, 0), low, u, t, v)

    def h2(self, t: Any, x: Any, y: Any, v: Any, u: Any) -> Array:
        """Corollary 11: the density of time, surplus, deficit and previous, after several claims.

        h₂(t, x, y, v | u) = τ(u, v, t - (x - v)/c) h₁(x, y | v),

        where τ(u, v, t) is the density of a claim at the time t that leaves the surplus at v.

        Parameters
        ----------
        t, x, y, v : float or array
            The time of ruin, the surplus before it, the deficit and the previous surplus.
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """
        t, x, v, u = np.broadcast_arrays(t, x, v, u)
        climb = np.maximum(v - u, 0)
        before = np.maximum(t - (x - v) / self.premium, climb / self.premium)
        tau = self._lagrange(lambda a, u, v: self.beta(u, a, v), before, [climb, v], u, v)
        possible = (x > v) & (self.premium * t > x - np.minimum(u, v))
        return np.where(possible, self.h1(np.maximum(x, v), y, v) * tau, 0)

    def after_a_low(self, t: Any, x: Any, y: Any, z: Any, v: Any, u: Any) -> Array:
        """Case 4 of Corollary 10: the density of all five variables, for z < u and z < v < x.

        It is ∫ g(u - z, t - r) h₂(r, x - z, y + z, v - z | 0) dr: the surplus falls to its minimum
        z, and is ruined a time r later.

        Parameters
        ----------
        t, x, y, z, v : float or array
            The time of ruin, the surplus before it, the deficit, the minimum and the previous
            surplus.
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """

        def integrand(r: Array, t: Array, x: Array, y: Array, v: Array, fall: Array) -> Array:
            return self.g(fall, t - r) * self.h2(r, x, y, v, 0)

        earliest = np.minimum((x - z) / self.premium, t)
        return _gauss(integrand, earliest, t, t, x - z, y + z, v - z, u - z)

    def _lagrange(self, function: Callable[..., Array], t: Any, cuts: list[Any], *args: Any) -> Any:
        """The function of time whose transform at δ is that of `function` χ at ρ:

            c exp(-λt) [χ(ct) + Σ (λt)ⁿ/n! ∫ a/(ct) p*ⁿ(ct - a) χ(a) da].    (3.116)

        χ starts at the first of the `cuts`, and may bend at the second.
        """

        def integrand(a: Array, t: Array, *args: Array) -> Array:
            paid = self.premium * t - a
            series = self.p(paid) * _series(self.rate * t * paid / self.mean_claim)
            return self._frequency * a * series * function(a, *args)

        income = self.premium * t
        if max(np.max(level) for level in (income, *args)) > REACH * self.mean_claim:
            raise ValueError(f"u and premium times t must stay under {REACH} mean claims")
        edges = [*(np.minimum(cut, income) for cut in cuts), income]
        later = sum(_gauss(integrand, low, high, t, *args) for low, high in pairwise(edges))
        return self.premium * np.exp(-self.rate * t) * (function(income, *args) + later)


def _series(w: Array) -> Array:
    """Σ wⁿ / (n! (n + 1)!) = I₁(2√w) / √w."""
    root = np.sqrt(np.maximum(w, np.finfo(float).tiny))
    return special.i1(2 * root) / root


def _gauss(function: Callable[..., Array], low: Any, high: Any, *args: Any) -> Array:
    """∫ function(x, *args) dx by a fixed rule, whose nodes take a new last axis."""
    low, high, *rest = (np.asarray(each)[..., None] for each in (low, high, *args))
    points, weights = gauss(NODES)
    width = np.maximum(high - low, 0)
    return (width * function(np.minimum(low, high) + width * points, *rest)) @ weights
