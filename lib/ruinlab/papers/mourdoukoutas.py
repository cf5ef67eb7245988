"""Mourdoukoutas (2018): absolute ruin and dividends with exponential claims, in closed form.

The formulas overflow or cancel in double precision once the debit rate is small, so they are
evaluated in mpmath. Symbols are those of chapters 2 and 3: δ is the debit rate and a the discount.
"""

from collections.abc import Callable
from functools import lru_cache
from math import factorial
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.papers.calculus import integral

mp = mpmath.MPContext()
mp.dps = 40
_EFFORT = {"maxterms": 10**6, "maxprec": 10**5}  # mpmath's own limits are too low for small δ
_MGF_TERMS = 18  # the next is below 1 / 19! < 1e-17 while |y| c / a <= 1
_CLAIMS_REACH = 40  # in mean claims: exp(-40) is below rounding


class ExponentialClaims:
    """The closed forms for premium c, rate λ, claims Exp(β), debit rate δ and discount a.

    Parameters
    ----------
    premium, rate, claim_decay, debit_rate, discount : float
        c, λ, β, δ and a.

    Attributes
    ----------
    power
        (λ + a) / δ, the power with which h₂ vanishes at absolute ruin.
    p, q, discriminant, r1, r2
        Lundberg's equation as r² + p r + q = 0, and its roots r1 >= r2.

    Examples
    --------
    >>> ExponentialClaims(2, 4, 3, debit_rate=0.8).ruin_probability(0).round(6).item()
    0.201299
    """

    def __init__(
        self,
        premium: float,
        rate: float,
        claim_decay: float,
        debit_rate: float,
        discount: float = 0,
    ) -> None:
        self.c = mp.mpf(arguments.positive("premium", premium))
        self.λ = mp.mpf(arguments.positive("rate", rate))
        self.β = mp.mpf(arguments.positive("claim_decay", claim_decay))
        self.δ = mp.mpf(arguments.positive("debit_rate", debit_rate))
        self.a = mp.mpf(arguments.non_negative("discount", discount))
        self.power = (self.λ + self.a) / self.δ
        self.p = self.β - (self.λ + self.a) / self.c  # (2.50), (3.34)
        self.q = -self.β * self.a / self.c
        self.discriminant = self.p**2 - 4 * self.q
        self.r1 = (-self.p + mp.sqrt(self.discriminant)) / 2  # (3.36)
        self.r2 = (-self.p - mp.sqrt(self.discriminant)) / 2

    def z(self, u: float) -> Any:
        """The argument of the hypergeometric functions: 0 at absolute ruin."""
        return self.β * (self.δ * u + self.c) / self.δ

    def h1(self, u: float, slope: bool = False) -> Any:
        """(2.45), or its derivative (2.47).

        Parameters
        ----------
        u : float
            A surplus in (-c/δ, 0].
        slope : bool
            Whether to give the derivative in u.

        Returns
        -------
        mpmath.mpf
        """
        z = self.z(u)
        first = 1 - self.λ / self.δ
        second = 1 - self.power
        value = mp.exp(-z) * mp.hyperu(first, second, z, **_EFFORT)
        if slope:
            shifted = mp.exp(-z) * mp.hyperu(first + 1, second + 1, z, **_EFFORT)
            return -self.β * (value + first * shifted)
        return value

    @lru_cache(maxsize=64)  # noqa: B019 (a few small objects are kept alive)
    def h2(self, u: float, slope: bool = False) -> Any:
        """(2.46), or its derivative (2.48). Chapter 3 calls them h₁₄: (3.39) and (3.42).

        Parameters
        ----------
        u : float
            A surplus in (-c/δ, 0].
        slope : bool
            Whether to give the derivative in u.

        Returns
        -------
        mpmath.mpf
        """
        z = self.z(u)
        first = 1 + self.a / self.δ
        second = 1 + self.power
        value = mp.hyp1f1(first, second, z, **_EFFORT)
        if slope:
            shifted = first / second * mp.hyp1f1(first + 1, second + 1, z, **_EFFORT)
            value = self.β * ((self.power / z - 1) * value + shifted)
        return z**self.power * mp.exp(-z) * value

    def ruin_probability(self, u: ArrayLike) -> Array:
        """(2.37) below zero and (2.41) above. P(u) is an incomplete gamma function.

        Parameters
        ----------
        u : float or array
            Initial surpluses, which may be negative.

        Returns
        -------
        array
        """
        θ = self.c * self.β / self.λ - 1
        shape = self.λ / self.δ
        if θ <= 0:
            return np.ones(np.shape(u))
        factor = (self.δ / self.β) ** (shape - 1) * mp.exp(self.z(0)) / self.β

        def numerator(x: Any) -> Any:
            upper = mp.gammainc(shape, max(self.z(x), 0)) - mp.gammainc(shape, self.z(0))
            return self.c**shape + self.λ * θ * factor * upper

        total = numerator(-self.c / self.δ)
        return self._curve(
            u,
            ruined=1,
            below=lambda x: numerator(x) / total,
            above=lambda x: self.c**shape / total * mp.exp(-self.β * θ / (1 + θ) * x),
        )

    def penalty_in_debt(
        self, u: ArrayLike, penalty: Callable[[Array], Array], slope: Callable[[Array], Array]
    ) -> Array:
        """The undiscounted Gerber-Shiu function c₁ - c₂ P(u) - Q(u) of (2.28)-(2.35).

        Parameters
        ----------
        u : float or array
            Initial surpluses in (-c/δ, 0].
        penalty, slope : callable
            The penalty and its derivative, as functions of z = β (surplus + c/δ), so that (2.4) is
            γ = exp(-z) penalty(z). If it is 0 at z = 0, (2.32)-(2.33) become (2.34)-(2.35).

        Returns
        -------
        array
        """
        c, λ, β, δ = map(float, (self.c, self.λ, self.β, self.δ))
        shape = λ / δ
        top = β * c / δ  # z at u = 0
        # P and β₂ occur only in ratios, so both are divided by about the peak of P's integrand.
        log_peak = shape * np.log(shape / top) + top - shape

        def P(z: ArrayLike) -> Array:
            def integrand(x: Array) -> Array:
                return np.exp((shape - 1) * np.log(x / top) + top - x - log_peak)

            return integral(integrand, z, top) / β

        def fall_of_Q(z: Array) -> Array:
            inner = integral(lambda x: (z[..., None] / x) ** shape * slope(x), z, top)
            return shape * np.exp(-z) / z * inner

        def Q(z: ArrayLike) -> Array:
            return integral(fall_of_Q, z, top)

        β1 = -np.expm1(-top) / β  # (2.30)
        β2 = (c / λ * np.exp(-log_peak) - P(0) * np.exp(-top)) / β
        in_debt = integral(lambda z: fall_of_Q(z) * (np.exp(z - top) - np.exp(-top)), 0, top)
        from_above = integral(lambda z: np.exp(-z) * penalty(z), top, top + _CLAIMS_REACH)
        β3 = (in_debt - from_above) / β  # its first integral is taken by parts

        edge = Q(0) + penalty(np.array(np.finfo(float).tiny))
        denominator = λ * β2 + (c - λ * β1) * P(0)
        c2 = (-λ * β3 - (c - λ * β1) * edge) / denominator  # (2.32)
        c1 = (-λ * β3 * P(0) + λ * β2 * edge) / denominator  # (2.33)
        z = top + β * arguments.numbers("u", u)
        return c1 - c2 * P(z) - Q(z)

    def ruin_constants(self) -> tuple[Any, Any, Any]:
        """c₁, c₂ and c₄ of (2.61)."""
        h1 = self.h1(0)
        h2 = self.h2(0)
        slope1 = self.h1(0, slope=True)
        slope2 = self.h2(0, slope=True)
        denominator = slope2 - self.r2 * h2
        c1 = self.λ * mp.gamma(1 + self.a / self.δ) / ((self.λ + self.a) * mp.gamma(self.power))
        c2 = -c1 * (slope1 - self.r2 * h1) / denominator
        c4 = c1 * (h1 * slope2 - slope1 * h2) / denominator
        return c1, c2, c4

    def ruin_transform(self, u: ArrayLike) -> Array:
        """E exp(-a T) at absolute ruin: (2.44) below zero and (2.54) above.

        Parameters
        ----------
        u : float or array
            Initial surpluses, which may be negative.

        Returns
        -------
        array
        """
        c1, c2, c4 = self.ruin_constants()
        return self._curve(
            u,
            ruined=1,
            below=lambda x: c1 * self.h1(x) + c2 * self.h2(x),
            above=lambda x: c4 * mp.exp(self.r2 * x),
        )

    def dividend_numerators(self) -> tuple[Any, Any, Any]:
        """The numerators of c₁₁, c₁₂ and c₁₄, which solve (3.45)-(3.47)."""
        h = self.h2(0)
        slope = self.h2(0, slope=True)
        return slope - self.r2 * h, self.r1 * h - slope, self.r1 - self.r2

    def dividend_constants(self, barrier: float) -> tuple[Any, ...]:
        """c₁₁, c₁₂ and c₁₄.

        Parameters
        ----------
        barrier : float
            The dividend barrier b.

        Returns
        -------
        tuple of mpmath.mpf
        """
        numerators = self.dividend_numerators()
        slope = numerators[0] * self.r1 * mp.exp(self.r1 * barrier)
        slope += numerators[1] * self.r2 * mp.exp(self.r2 * barrier)
        return tuple(part / slope for part in numerators)

    def dividends(self, u: ArrayLike, barrier: float, *, as_printed: bool = False) -> Array:
        """The mean discounted dividends: Proposition 3.5.2.2, and Remark 3.1.2 above the barrier.

        `as_printed` keeps the proposition above the barrier too, as Figure 3.8 does.

        Parameters
        ----------
        u : float or array
            Initial surpluses, which may be negative.
        barrier : float
            The dividend barrier b.
        as_printed : bool
            Whether to repeat that slip.

        Returns
        -------
        array
        """
        c11, c12, c14 = self.dividend_constants(arguments.non_negative("barrier", barrier))

        def above_zero(x: float) -> Any:
            kept = x if as_printed else min(x, barrier)
            return x - kept + c11 * mp.exp(self.r1 * kept) + c12 * mp.exp(self.r2 * kept)

        return self._curve(u, ruined=0, below=lambda x: c14 * self.h2(x), above=above_zero)

    def dividend_moments(self, u: ArrayLike, barrier: float, order: int) -> Array:
        """V₁, ..., V_order along a first axis, for u <= `barrier`: Theorems 3.5.2.1 and 3.5.2.2.

        Vₙ has the form of V₁ at the discount n a. Its slope at the barrier is not 1 but
        n Vₙ₋₁(b, b), by (3.13), which fixes the constants that the theorems leave open.

        Parameters
        ----------
        u : float or array
            Initial surpluses, which may be negative.
        barrier : float
            The dividend barrier b.
        order : int
            The highest moment.

        Returns
        -------
        array
        """
        if np.max(u) > barrier:
            raise ValueError(f"u must not exceed the barrier, {barrier:g}")
        c, λ, β, δ, a = map(float, (self.c, self.λ, self.β, self.δ, self.a))
        moments = []
        at_barrier = 1.0
        for n in range(1, arguments.whole("order", order) + 1):
            form = ExponentialClaims(c, λ, β, δ, n * a)
            slope = n * at_barrier
            moments.append(slope * form.dividends(u, barrier))
            at_barrier = slope * form.dividends(barrier, barrier).item()
        return np.array(moments)

    def dividend_mgf(self, u: ArrayLike, y: float, barrier: float) -> Array:
        """E exp(y D) by the series of Corollary 3.5.2.1, for u <= `barrier` and |y| <= a/c.

        Parameters
        ----------
        u : float or array
            Initial surpluses, which may be negative.
        y : float
            The argument of the moment-generating function.
        barrier : float
            The dividend barrier b.

        Returns
        -------
        array
        """
        if abs(y) > float(self.a / self.c):
            raise ValueError("y must be at most discount / premium in size, or the series is slow")
        moments = self.dividend_moments(u, barrier, _MGF_TERMS)
        return 1 + np.sum([y**n / factorial(n) * V for n, V in enumerate(moments, 1)], axis=0)

    def optimal_barrier(self) -> float:
        """Where the denominator of the constants is least: its derivative is zero, or b is."""
        arguments.positive("discount", float(self.a))
        first, second, spread = self.dividend_numerators()
        ratio = -second * self.r2**2 / (first * self.r1**2)
        return float(mp.log(ratio) / spread) if ratio > 1 else 0.0

    def _curve(
        self, u: ArrayLike, ruined: float, below: Callable[..., Any], above: Callable[..., Any]
    ) -> Array:
        """A function given in three pieces: at absolute ruin, in debt, and from 0 up."""

        def value(x: float) -> float:
            return float(ruined if self.z(x) <= 0 else below(x) if x < 0 else above(x))

        return np.vectorize(value, otypes=[float])(arguments.numbers("u", u))
