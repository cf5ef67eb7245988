"""Mourdoukoutas (2018): absolute ruin and dividends with exponential claims, in closed form.

The formulas overflow or cancel in double precision once the debit rate is small, so they are
evaluated in mpmath. Symbols are those of chapters 2 and 3: δ is the debit rate and a the discount.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array

mp = mpmath.MPContext()
mp.dps = 40
_EFFORT = {"maxterms": 10**6, "maxprec": 10**5}


class ExponentialClaims:
    """The closed forms for premium c, rate λ, claims Exp(β), debit rate δ and discount a."""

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
        self.r1, self.r2 = ((-self.p + sign * mp.sqrt(self.discriminant)) / 2 for sign in (1, -1))

    def z(self, u: float) -> Any:
        """The argument of the hypergeometric functions: 0 at absolute ruin."""
        return self.β * (self.δ * u + self.c) / self.δ

    def h1(self, u: float, slope: bool = False) -> Any:
        """(2.45), or its derivative (2.47)."""
        z, first, second = self.z(u), 1 - self.λ / self.δ, 1 - self.power
        value = mp.exp(-z) * mp.hyperu(first, second, z, **_EFFORT)
        if slope:
            shifted = mp.exp(-z) * mp.hyperu(first + 1, second + 1, z, **_EFFORT)
            return -self.β * (value + first * shifted)
        return value

    @lru_cache(maxsize=64)  # noqa: B019 (a few small objects are kept alive)
    def h2(self, u: float, slope: bool = False) -> Any:
        """(2.46), or its derivative (2.48). Chapter 3 calls them h₁₄: (3.39) and (3.42)."""
        z, first, second = self.z(u), 1 + self.a / self.δ, 1 + self.power
        value = mp.hyp1f1(first, second, z, **_EFFORT)
        if slope:
            shifted = first / second * mp.hyp1f1(first + 1, second + 1, z, **_EFFORT)
            value = self.β * ((self.power / z - 1) * value + shifted)
        return z**self.power * mp.exp(-z) * value

    def ruin_probability(self, u: ArrayLike) -> Array:
        """(2.37) below zero and (2.41) above. P(u) is an incomplete gamma function."""
        θ, shape = self.c * self.β / self.λ - 1, self.λ / self.δ
        if θ <= 0:
            return np.ones(np.shape(u))
        factor = (self.δ / self.β) ** (shape - 1) * mp.exp(self.z(0)) / self.β

        def numerator(x: Any) -> Any:
            upper = mp.gammainc(shape, max(self.z(x), 0)) - mp.gammainc(shape, self.z(0))
            return self.c**shape + self.λ * θ * factor * upper

        total = numerator(-self.c / self.δ)
        return self._curve(
            u,
            1,
            lambda x: numerator(x) / total,
            lambda x: self.c**shape / total * mp.exp(-self.β * θ / (1 + θ) * x),
        )

    def ruin_constants(self) -> tuple[Any, Any, Any]:
        """c₁, c₂ and c₄ of (2.61)."""
        h1, h2, slope1, slope2 = self.h1(0), self.h2(0), self.h1(0, True), self.h2(0, True)
        c1 = self.λ * mp.gamma(1 + self.a / self.δ) / ((self.λ + self.a) * mp.gamma(self.power))
        below = slope2 - self.r2 * h2
        return c1, -c1 * (slope1 - self.r2 * h1) / below, c1 * (h1 * slope2 - slope1 * h2) / below

    def ruin_transform(self, u: ArrayLike) -> Array:
        """E exp(-a T) at absolute ruin: (2.44) below zero and (2.54) above."""
        c1, c2, c4 = self.ruin_constants()
        return self._curve(
            u, 1, lambda x: c1 * self.h1(x) + c2 * self.h2(x), lambda x: c4 * mp.exp(self.r2 * x)
        )

    def dividend_numerators(self) -> tuple[Any, Any, Any]:
        """The numerators of c₁₁, c₁₂ and c₁₄, which solve (3.45)-(3.47)."""
        h, slope = self.h2(0), self.h2(0, True)
        return slope - self.r2 * h, self.r1 * h - slope, self.r1 - self.r2

    def dividend_constants(self, barrier: float) -> tuple[Any, ...]:
        """c₁₁, c₁₂ and c₁₄."""
        numerators, r1, r2 = self.dividend_numerators(), self.r1, self.r2
        slope = numerators[0] * r1 * mp.exp(r1 * barrier) + numerators[1] * r2 * mp.exp(
            r2 * barrier
        )
        return tuple(part / slope for part in numerators)

    def dividends(self, u: ArrayLike, barrier: float, *, as_printed: bool = False) -> Array:
        """The mean discounted dividends: Proposition 3.5.2.2, and Remark 3.1.2 above the barrier.

        `as_printed` keeps the proposition above the barrier too, as Figure 3.8 does.
        """
        c11, c12, c14 = self.dividend_constants(arguments.non_negative("barrier", barrier))

        def above_zero(x: float) -> Any:
            kept = x if as_printed else min(x, barrier)
            return x - kept + c11 * mp.exp(self.r1 * kept) + c12 * mp.exp(self.r2 * kept)

        return self._curve(u, 0, lambda x: c14 * self.h2(x), above_zero)

    def optimal_barrier(self) -> float:
        """Where the denominator of the constants is least: its derivative is zero, or b is."""
        arguments.positive("discount", float(self.a))
        first, second, spread = self.dividend_numerators()
        ratio = -second * self.r2**2 / (first * self.r1**2)
        return float(mp.log(ratio) / spread) if ratio > 1 else 0.0

    def _curve(
        self, u: ArrayLike, ruined: float, below: Callable[..., Any], above: Callable[..., Any]
    ) -> Array:
        def value(x: float) -> float:
            return float(ruined if self.z(x) <= 0 else below(x) if x < 0 else above(x))

        return np.vectorize(value, otypes=[float])(arguments.numbers("u", u))
