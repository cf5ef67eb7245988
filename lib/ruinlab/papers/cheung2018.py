"""Theorems 1-5 of Cheung, Liu and Willmot (2018), as the paper states them.

Their coefficients are huge and of both signs when a discount is small or an order high, so they
are worked in `digits` decimal digits. A law with no closed transform is replaced by a quadrature
rule, itself a law: the recursions are then exact for a model very near the one asked about.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from math import comb, factorial
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from ruinlab.accuracy import Array
from ruinlab.laws import Erlang, Law
from ruinlab.models.two_sided_jumps import TwoSidedJumps


class Theorems:
    """The paper's closed forms for `model`, with penalty 1 and each gain costing its amount."""

    def __init__(self, model: TwoSidedJumps, digits: int = 30) -> None:
        phases = model.claims.phases
        if phases is None or np.count_nonzero(phases.generator) > len(phases.initial):
            raise ValueError(f"the theorems need a combination of exponentials, not {model.claims}")
        if model.drift <= 0:
            raise ValueError("the theorems need a positive loading")
        self.model, self.mp = model, mpmath.mp.clone()
        self.mp.dps = digits
        self.c, self.q_up = self.mp.mpf(model.premium), self.mp.mpf(model.gain_probability)
        self.q_down, self.beta = 1 - self.q_up, [self.mp.mpf(rate) for rate in phases.exits]
        self.chi = [weight / self.mp.fsum(phases.initial) for weight in phases.initial]
        self.k, self.p = self._dickson_hipp(model.waits), self._dickson_hipp(model.gains)
        self.roots = cache(lambda discount: self._roots(self.mp.mpf(discount)))

    def _dickson_hipp(self, law: Law) -> Callable[..., Any]:
        """(s, j) -> E[X^j exp(-s X)] / j!, the operator (3.10) applied j + 1 times, at 0."""
        mp = self.mp
        if isinstance(law, Erlang):
            shape, rate = law.shape, mp.mpf(law.rate)
            return lambda s, j=0: comb(shape + j - 1, j) * rate**shape / (rate + s) ** (shape + j)
        rule = law.rule(np.array([0, law.isf(1e-20)]))
        points, masses = ([mp.mpf(x) for x in part] for part in rule)
        terms = cache(lambda s: [w * mp.exp(-s * x) for x, w in zip(points, masses, strict=True)])
        powers, total = cache(lambda j: [x**j for x in points]), mp.fsum(masses)
        return cache(lambda s, j=0: mp.fdot(terms(s), powers(j)) / total / factorial(j))

    def _down(self, root: Any, power: int = 1) -> Any:
        pairs = zip(self.chi, self.beta, strict=True)
        return self.q_down * sum(chi * beta / (beta - root) ** power for chi, beta in pairs)

    def _roots(self, discount: Any) -> list[Any]:
        """The roots of (4.8), which is (3.4) for exponential claims, polished from a guess."""

        def lundberg(xi: Any) -> Any:
            return (self._down(xi) + self.q_up * self.p(xi)) * self.k(discount + self.c * xi) - 1

        guesses = -self.model.lundberg_roots(float(discount))[: len(self.beta)][::-1]
        starts = [self.mp.mpmathify(xi if xi.imag else xi.real) for xi in guesses]
        return [self.mp.findroot(lundberg, (xi, xi * (1 + 1e-14))) for xi in starts]

    def _curve(self, u: ArrayLike, terms: list[tuple[Any, int, Any]]) -> Array:
        """Σ A u^i exp(-R u) / i! over the terms (A, i, R)."""

        def at(x: Any) -> float:
            return sum(A * x**i * self.mp.exp(-R * x) / factorial(i) for A, i, R in terms).real

        return np.vectorize(lambda x: float(at(self.mp.mpf(float(x)))))(u)

    def count_moment(self, u: ArrayLike, n: int, m: int, discount: float = 0) -> Array:
        """E[exp(-discount T) N₋^n N₊^m; ruin] by Theorems 4 and 5, for distinct roots."""
        pairs = zip(self.count_coefficients(n, m, discount), self.roots(discount), strict=True)
        return self._curve(u, [(x, i, R) for each, R in pairs for i, x in enumerate(each)])

    def count_coefficients(self, n: int, m: int, discount: float = 0) -> list[list[Any]]:
        """For each root, the coefficients of (4.7) by the power of u."""
        A: dict[tuple[int, int, Any], list[Any]] = {}
        roots = self.roots(discount)

        @cache
        def after(R: Any, lag: int) -> tuple[Any, Any]:
            """The sums over l in (4.10), for a loss and for a gain, where b - i = lag."""
            waits = [self.c**j * self.k(discount + self.c * R, j) for j in range(lag, -1, -1)]
            down = sum((-1) ** j * self._down(R, j + 1) * wait for j, wait in enumerate(waits))
            return down, self.q_up * sum(self.p(R, j) * wait for j, wait in enumerate(waits))

        for a, b in product(range(n + 1), range(m + 1)):
            for R in roots:
                own = A[a, b, R] = [0] * (a + b + 1)
                sources = [(comb(a, j), A[j, b, R], 0) for j in range(a + 1)]
                sources += [(comb(b, j), A[a, j, R], 1) for j in range(b + 1)]
                for i in reversed(range(a + b)):  # own[i] cancels from (4.10), leaving own[i + 1]
                    own[i + 1] = -sum(
                        ways * value * after(R, lag)[side]
                        for ways, values, side in sources
                        for lag, value in enumerate(values[i:])
                    ) / sum(after(R, 1))
            known = [  # (4.9) and (4.11)
                (a + b == 0) / beta
                + sum(x / (R - beta) ** (i + 1) for R in roots for i, x in enumerate(A[a, b, R]))
                for beta in self.beta
            ]
            cauchy = [[1 / (beta - R) for R in roots] for beta in self.beta]
            for R, value in zip(roots, self.mp.lu_solve(cauchy, known), strict=True):
                A[a, b, R][0] = value
        return [A[n, m, R] for R in roots]

    def amount_moment(self, u: ArrayLike, *question: Any) -> Array:
        """The moment of the discounted amounts; `question` is as for `amount_terms`."""
        return self._curve(u, [(x, 0, root) for x, root in self.amount_terms(*question)])

    def amount_terms(
        self, n: int, m: int, claim_discount: float, gain_discount: float, on: str = "ruin"
    ) -> list[tuple[Any, Any]]:
        """Each coefficient and its root, on "ruin" (Theorems 1, 2) or on "survival" (3)."""
        if len(self.beta) > 1 or min(claim_discount, gain_discount) <= 0:
            raise ValueError("Theorems 1-3 need exponential claims and positive discounts")
        beta, mpf, survival = self.beta[0], self.mp.mpf, on == "survival"
        # A[n, m][i, j] is the paper's coefficient over n! m!; C* is a term with root 0, at key ().
        kappa: dict[tuple[int, ...], Any] = {(): mpf(0)}
        A: dict[tuple[int, int], dict[tuple[int, ...], Any]] = {}
        for a, b in product(range(n + 1), range(m + 1)):
            delta = a * mpf(claim_discount) + b * mpf(gain_discount)
            kappa[a, b] = self.roots(delta)[0]
            own = A[a, b] = {(): mpf(1)} if survival and a + b == 0 else {}
            lower = [*product(range(a + 1), range(b + 1))][:-1]
            for key in lower + [()] * (survival and a + b > 0):  # (3.12), Theorems 2-3, (3.21)
                R = kappa[key]
                known = sum(A[j, b].get(key, 0) * self._down(R, a - j + 1) for j in range(a))
                known += self.q_up * sum(A[a, j].get(key, 0) * self.p(R, b - j) for j in range(b))
                wait = self.k(delta + self.c * R)
                own[key] = known * wait / (1 - (self._down(R) + self.q_up * self.p(R)) * wait)
            rest = sum(  # (3.13) and its like
                value / (beta - kappa[key]) ** (a - i + 1)
                for i in range(a + 1)
                for key, value in A[i, b].items()
            )
            own[a, b] = ((not survival and b == 0) / beta ** (a + 1) - rest) * (beta - kappa[a, b])
        scale = factorial(n) * factorial(m)
        return [(scale * x, kappa[key]) for key, x in A[n, m].items()]
