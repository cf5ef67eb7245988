"""Theorems 1-5 of Cheung, Liu and Willmot (2018), as the paper states them.

Their coefficients are huge and of both signs when a discount is small or an order high, so they
are worked in `digits` decimal digits. A law with no closed transform is replaced by a quadrature
rule, itself a law: the recursions are then exact for a model very near the one asked about.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from math import comb, factorial
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike

import ruinlab as rl
from ruinlab.accuracy import Array

_LEFT_OUT = 1e-20  # the probability beyond a quadrature rule's last point
_SECANT_STEP = 1e-14  # relative, between the two starts from which a root is polished
_CONSTANT = ()  # in place of an order: the key of C* in (3.20), a term whose root is 0


class Theorems:
    """The paper's closed forms for `model`, with each jump costing its amount or 1.

    Parameters
    ----------
    model : TwoSidedJumps
        Its loading is positive and its claims are a combination of exponentials, (4.4). For the
        amounts (Theorems 1-3) they must be exponential.
    digits : int
        The decimal digits to work in.

    Attributes
    ----------
    roots : callable
        From a discount to the roots of Lundberg's equation (4.8) with positive real part.
    """

    def __init__(self, model: rl.TwoSidedJumps, digits: int = 30) -> None:
        phases = model.claims.phases
        if phases is None or np.count_nonzero(phases.generator) > len(phases.initial):
            raise ValueError(f"the theorems need a combination of exponentials, not {model.claims}")
        if model.drift <= 0:
            raise ValueError("the theorems need a positive loading")
        self.model = model
        self.mp = mpmath.mp.clone()
        self.mp.dps = digits
        self.c = self.mp.mpf(model.premium)
        self.q_up = self.mp.mpf(model.gain_probability)
        self.q_down = 1 - self.q_up
        self.beta = [self.mp.mpf(rate) for rate in phases.exits]
        self.chi = [weight / self.mp.fsum(phases.initial) for weight in phases.initial]
        self.k = self._dickson_hipp(model.waits)
        self.p = self._dickson_hipp(model.gains)
        self.roots = cache(lambda discount: self._roots(self.mp.mpf(discount)))

    def _dickson_hipp(self, law: Any) -> Callable[..., Any]:
        """(s, j) -> E[X^j exp(-s X)] / j!, the operator (3.10) applied j + 1 times, at 0."""
        mp = self.mp
        if isinstance(law, rl.Erlang):
            shape = law.shape
            rate = mp.mpf(law.rate)
            return lambda s, j=0: comb(shape + j - 1, j) * rate**shape / (rate + s) ** (shape + j)

        rule = law.rule(np.array([0, law.isf(_LEFT_OUT)]))
        points = [mp.mpf(x) for x in rule.points]
        masses = [mp.mpf(mass) for mass in rule.masses]
        total = mp.fsum(masses)

        @cache
        def discounted(s: Any) -> list[Any]:
            return [mass * mp.exp(-s * x) for x, mass in zip(points, masses, strict=True)]

        @cache
        def powers(j: int) -> list[Any]:
            return [x**j for x in points]

        return cache(lambda s, j=0: mp.fdot(discounted(s), powers(j)) / total / factorial(j))

    def _down(self, root: Any, power: int = 1) -> Any:
        """q₋ Σ χ β / (β - root)^power."""
        pairs = zip(self.chi, self.beta, strict=True)
        return self.q_down * sum(chi * beta / (beta - root) ** power for chi, beta in pairs)

    def _lundberg(self, xi: Any, discount: Any) -> Any:
        """The left side of (4.8), which is (3.4) for exponential claims."""
        return (self._down(xi) + self.q_up * self.p(xi)) * self.k(discount + self.c * xi)

    def _roots(self, discount: Any) -> list[Any]:
        """The library's roots serve only as the starts of the secant method."""
        if len(self.beta) == 1:  # far quicker than finding them all
            guesses = np.array([self.model.adjustment_coefficient(float(discount))])
        else:
            guesses = -self.model.lundberg_roots(float(discount))[: len(self.beta)][::-1]
        starts = [self.mp.mpmathify(xi if xi.imag else xi.real) for xi in guesses]
        return [
            self.mp.findroot(
                lambda xi: self._lundberg(xi, discount) - 1, (start, start * (1 + _SECANT_STEP))
            )
            for start in starts
        ]

    def _curve(self, u: ArrayLike, terms: list[tuple[Any, int, Any]]) -> Array:
        """Σ A u^i exp(-R u) / i! over the terms (A, i, R)."""

        def at(x: Any) -> float:
            return sum(A * x**i * self.mp.exp(-R * x) / factorial(i) for A, i, R in terms).real

        return np.vectorize(lambda x: float(at(self.mp.mpf(float(x)))))(u)

    def count_moment(self, u: ArrayLike, n: int, m: int, discount: float = 0) -> Array:
        """E[exp(-discount T) N₋^n N₊^m; ruin] by Theorems 4 and 5, for distinct roots.

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        n, m : int
            The orders of the claims and of the gains.
        discount : float
            The force of interest δ on the time of ruin.

        Returns
        -------
        array
        """
        pairs = zip(self.count_coefficients(n, m, discount), self.roots(discount), strict=True)
        return self._curve(u, [(x, i, R) for each, R in pairs for i, x in enumerate(each)])

    def count_coefficients(self, n: int, m: int, discount: float = 0) -> list[list[Any]]:
        """For each root, the coefficients of (4.7) by the power of u.

        Parameters
        ----------
        n, m : int
            The orders of the claims and of the gains.
        discount : float
            The force of interest δ on the time of ruin.

        Returns
        -------
        list of lists
            In the order of `roots`, each with n + m + 1 of mpmath's numbers.
        """
        A: dict[tuple[int, int, Any], list[Any]] = {}
        roots = self.roots(discount)
        cauchy = [[1 / (beta - R) for R in roots] for beta in self.beta]

        @cache
        def after(R: Any, lag: int) -> dict[str, Any]:
            """The sums over l in (4.10), for a claim and for a gain, where b - i = lag."""
            waits = [self.c**j * self.k(discount + self.c * R, j) for j in range(lag, -1, -1)]
            claim = sum((-1) ** j * self._down(R, j + 1) * wait for j, wait in enumerate(waits))
            gain = self.q_up * sum(self.p(R, j) * wait for j, wait in enumerate(waits))
            return {"claim": claim, "gain": gain}

        for a, b in product(range(n + 1), range(m + 1)):
            # (4.10) gives the coefficients of u, u², ..., from the highest power down.
            for R in roots:
                own = A[a, b, R] = [0] * (a + b + 1)
                sources = [(comb(a, j), A[j, b, R], "claim") for j in range(a + 1)]
                sources += [(comb(b, j), A[a, j, R], "gain") for j in range(b + 1)]
                for i in reversed(range(a + b)):  # own[i] cancels, leaving own[i + 1]
                    known = sum(
                        ways * value * after(R, lag)[jump]
                        for ways, values, jump in sources
                        for lag, value in enumerate(values[i:])
                    )
                    own[i + 1] = -known / sum(after(R, 1).values())
            # (4.9) and (4.11) then give the constant terms.
            right = [
                (a + b == 0) / beta
                + sum(x / (R - beta) ** (i + 1) for R in roots for i, x in enumerate(A[a, b, R]))
                for beta in self.beta
            ]
            for R, value in zip(roots, self.mp.lu_solve(cauchy, right), strict=True):
                A[a, b, R][0] = value
        return [A[n, m, R] for R in roots]

    def amount_moment(self, u: ArrayLike, *question: Any, **options: Any) -> Array:
        """The moment of the discounted amounts; the other arguments are `amount_terms`'s.

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        *question, **options
            The orders, the discounts and the event.

        Returns
        -------
        array
        """
        return self._curve(u, [(x, 0, root) for x, root in self.amount_terms(*question, **options)])

    def deficit_density(
        self,
        y: ArrayLike,
        u: float,
        n: int,
        m: int,
        claim_discount: float,
        gain_discount: float,
        discount: float = 0,
    ) -> Array:
        """h(y | u) of (2.8), whose integral against a penalty in the deficit y is the moment.

        The penalty enters Theorems 1 and 2 only through its integrals against y^l exp(-β y) / l!,
        and linearly. So h is a combination of those functions, as (3.2) says.

        Parameters
        ----------
        y : float or array
            Deficits.
        u : float
            The initial surplus.
        n, m, claim_discount, gain_discount, discount
            As in `amount_terms`.

        Returns
        -------
        array
        """
        y = np.asarray(y, float)
        question = (u, n, m, claim_discount, gain_discount)
        density = np.zeros(y.shape)
        for power, unit in enumerate(np.eye(n + 1)):
            weight = self.amount_moment(*question, discount=discount, penalty_integrals=unit)
            density += weight * y**power * np.exp(-float(self.beta[0]) * y) / factorial(power)
        return density

    def amount_terms(
        self,
        n: int,
        m: int,
        claim_discount: float,
        gain_discount: float,
        on: str = "ruin",
        *,
        discount: float = 0,
        penalty_integrals: Sequence[float] | None = None,
    ) -> list[tuple[Any, Any]]:
        """The terms A exp(-κ u) of a moment of the discounted amounts.

        Parameters
        ----------
        n, m : int
            The orders of the claims and of the gains.
        claim_discount, gain_discount, discount : float
            δ₂, δ₃ and δ₁. The first two are positive, and the last applies on ruin.
        on : "ruin" or "survival"
            Theorems 1 and 2, or Theorem 3.
        penalty_integrals : list of float, optional
            The right side of (3.13) for each order up to n. By default the penalty is 1.

        Returns
        -------
        list of (A, κ)
        """
        if len(self.beta) > 1 or min(claim_discount, gain_discount) <= 0:
            raise ValueError("Theorems 1-3 need exponential claims and positive discounts")
        beta = self.beta[0]
        mpf = self.mp.mpf
        survival = on == "survival"
        if penalty_integrals is None:
            penalty_integrals = [1 / beta ** (a + 1) for a in range(n + 1)]

        # A[n, m][i, j] is the paper's coefficient over n! m!.
        A: dict[tuple[int, int], dict[tuple[int, ...], Any]] = {}
        kappa: dict[tuple[int, ...], Any] = {_CONSTANT: mpf(0)}
        for a, b in product(range(n + 1), range(m + 1)):
            delta = mpf(discount) + a * mpf(claim_discount) + b * mpf(gain_discount)
            kappa[a, b] = self.roots(delta)[0]
            own = A[a, b] = {}
            inherited: list[tuple[int, ...]] = [*product(range(a + 1), range(b + 1))]
            inherited.pop()  # the order (a, b) itself
            if survival and a + b == 0:
                own[_CONSTANT] = mpf(1)
            elif survival:
                inherited.append(_CONSTANT)

            # The terms that lower orders have too: (3.12), its like in Theorems 2-3, and (3.21).
            for key in inherited:
                R = kappa[key]
                known = sum(A[j, b].get(key, 0) * self._down(R, a - j + 1) for j in range(a))
                known += self.q_up * sum(A[a, j].get(key, 0) * self.p(R, b - j) for j in range(b))
                own[key] = known * self.k(delta + self.c * R) / (1 - self._lundberg(R, delta))

            # The one new term: (3.13) and its like.
            right = 0 if survival or b else penalty_integrals[a]
            rest = sum(
                value / (beta - kappa[key]) ** (a - i + 1)
                for i in range(a + 1)
                for key, value in A[i, b].items()
            )
            own[a, b] = (right - rest) * (beta - kappa[a, b])
        scale = factorial(n) * factorial(m)
        return [(scale * x, kappa[key]) for key, x in A[n, m].items()]


def heaviest_path(
    model: rl.TwoSidedJumps, statistics: ArrayLike, on: str = "ruin", *, amounts: bool = False
) -> Array:
    """About what the heaviest simulated path gives to each statistic, for `Report.agree`.

    Such a path lies a standard deviation and one jump from the mean. Given ruin its weight is up to
    exp(-Ru) / ψ(u), about 1 / C, which a high loading makes large.

    Parameters
    ----------
    model : TwoSidedJumps
    statistics : array
        Exact values, with the six of `JumpStatistics` along the last axis.
    on : "ruin", "survival" or "all"
        The event that they are given.
    amounts : bool
        Whether they are of the discounted amounts, and not of the numbers of jumps.

    Returns
    -------
    array
        In the shape of `statistics`.
    """
    exact = rl.JumpStatistics(*np.transpose(statistics))
    claims = np.sqrt(exact.claims_variance) + (model.claims.mean() if amounts else 1)
    gains = np.sqrt(exact.gains_variance) + (model.gains.mean() if amounts else 1)
    sizes = [claims, gains, claims**2, gains**2, claims * gains, np.ones_like(claims)]
    return np.transpose(sizes) / (model.asymptote(0) if on == "ruin" else 1)
