"""Woo (2010), section 4.4.1: earthquake insurance, with usual and severe exponential claims."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.typing import ArrayLike
from scipy import optimize

from ruinlab import Erlang, TimeDependent, arguments
from ruinlab.accuracy import Array
from ruinlab.numerics.quadrature import gauss
from ruinlab.papers.woo2010_coxian import integral, waves

NEGLIGIBLE = 1e-16  # the chance of a wait too long to count
DEGREE = 48  # of the polynomial that holds ν


class Earthquakes:
    """The ordinary and the delayed model of chapter 4, for any waits with a smooth density.

    After a wait t the claim is exponential: of rate α₁ with probability exp(-βt), and otherwise of
    rate α₂. Lundberg's equation E[exp(RY - (δ + cR)V)] = 1 then has two positive roots. Ruin by a
    claim of kind i leaves a deficit of rate α_i, and has the discounted probability

        H_i(u) = Σ_j C_ij exp(-R_j u),

    where C is the inverse of the matrix α_i / (α_i - R_j). All functions are discounted, and those
    by kind of claim have the two kinds along a last axis.

    Parameters
    ----------
    model
        The ordinary `SparreAndersen` model. None of its solvers is called.
    elapsed
        The time since the last claim, t*, in the delayed model.
    discount
        The force of interest δ.

    Attributes
    ----------
    alpha, R : ndarray
        The two rates, and the two roots. The first root is the adjustment coefficient κ.
    drop, drop_d : ndarray
        By kind of claim, the probability that the surplus ever drops below its start, in the
        ordinary and the delayed model. Their sums are φ and φ_d.
    """

    def __init__(self, model: Any, elapsed: float, discount: float = 0) -> None:
        self.model = model
        self.elapsed = arguments.non_negative("elapsed", elapsed)
        self.discount = arguments.non_negative("discount", discount)
        self.alpha = _rates(model.claims)
        if model.waits.atoms.points.size:
            raise ValueError("waits must have a density")
        if model.waits.sf(elapsed) == 0:
            raise ValueError(f"elapsed is {elapsed:g}, but no wait lasts longer than that")
        self._longest = float(model.waits.isf(NEGLIGIBLE * model.waits.sf(elapsed)))
        self._nu = cache(self._solve_for_nu)

        self.R = self._roots()
        self._tilts = self.alpha / (self.alpha - self.R[:, None])  # E exp(R_j Y_i)
        self._C = np.linalg.inv(self._tilts)
        self.drop = self.H(0)
        self._lows = self.R * self._C.sum(axis=0) / (1 - self.drop.sum())
        self._at_once = self.transform(model.premium * self.alpha)
        self.drop_d = self.transform(model.premium * self.alpha, elapsed) + self._after_first(0)

    def _roots(self) -> Array:
        α = self.alpha

        def lundberg(R: float) -> float:
            """Lundberg's equation times (α₁ - R)(α₂ - R), which removes its poles."""
            kinds = self.transform(self.model.premium * R)
            return float(kinds @ (α * (α[::-1] - R)) - np.prod(α - R))

        slow, fast = np.sort(α)
        least = 0 if self.discount else 1e-6 * slow  # without a discount, 0 is a root too
        if lundberg(least) >= 0:
            raise ValueError("premium times the mean wait must exceed the mean claim")
        brackets = [(least, slow), (slow, fast)]
        return np.array([optimize.brentq(lundberg, *ends, xtol=1e-300) for ends in brackets])

    # A wait and its claim

    def pair(self, t: ArrayLike, age: float = 0) -> Array:
        """The density of a further wait t, if it has lasted `age` already, by kind of claim.

        That is exp(-δt) k(t + age) / K̄(age), times the chance of the kind after t + age.

        Parameters
        ----------
        t : float or array
            The rest of the wait.
        age : float
            How long the wait had lasted at time 0.

        Returns
        -------
        array
        """
        whole = np.add(t, age)
        density = self.model.waits.pdf(whole) / self.model.waits.sf(age)
        exponent = -self.model.claims.decay * whole
        chances = np.stack([np.exp(exponent), -np.expm1(exponent)], axis=-1)
        return (np.exp(-self.discount * np.asarray(t)) * density)[..., None] * chances

    def over_waits(
        self, function: Callable[..., Array], age: float = 0, start: Any = 0, args: Any = ()
    ) -> Array:
        """∫ function(t, *args) pair(t, age) dt over t > start, by kind of claim.

        `start` and `args` broadcast, with the kinds along their last axis.

        Parameters
        ----------
        function : callable
            It takes arrays.
        age : float
            How long the wait had lasted at time 0.
        start : float or array
            The lower limit.
        args : tuple
            Further arguments of the function.

        Returns
        -------
        array
        """

        def integrand(t: Array, severe: Array, *args: Array) -> Array:
            pair = self.pair(t, age)
            return function(t, *args) * np.where(severe, pair[..., 1], pair[..., 0])

        first, last = np.subtract(self.model.waits.support(), age)
        fastest = 1 / (self.model.premium * self.alpha.max())
        start = np.maximum(start, max(first, 0))
        end = np.minimum(start + self._longest, last)
        edges = (start, start + fastest, start + self.model.waits.scale, end)
        return integral(integrand, *edges, args=([0, 1], *args))

    def transform(self, s: ArrayLike, age: float = 0) -> Array:
        """∫ exp(-st) pair(t, age) dt, by kind of claim. Each kind may have its own s.

        Parameters
        ----------
        s : float or array
            The argument of the transform, in addition to the discount.
        age : float
            How long the wait had lasted at time 0.

        Returns
        -------
        array
        """
        return self.over_waits(lambda t, s: np.exp(-s * t), age, args=(s,))

    def tail(self, masses: Array, y: ArrayLike) -> Array:
        """Σ mass exp(-α y): the tail of an amount that has these `masses` on the two kinds.

        Parameters
        ----------
        masses : array
            One for each kind of claim.
        y : float or array
            Amounts.

        Returns
        -------
        array
        """
        return (masses * np.exp(-np.multiply.outer(y, self.alpha))).sum(axis=-1)

    def density(self, masses: Array, y: ArrayLike) -> Array:
        """The density of that amount.

        Parameters
        ----------
        masses : array
            One for each kind of claim.
        y : float or array
            Amounts.

        Returns
        -------
        array
        """
        return self.tail(masses * self.alpha, y)

    def h1(self, x: Any, y: Any, u: Any, age: float = 0) -> Array:
        """The density of surplus and deficit, for ruin from u by the next claim: (2.3), (4.6).

        Parameters
        ----------
        x, y : float or array
            The surplus before ruin, and the deficit.
        u : float or array
            Initial surpluses.
        age : float
            How long the wait had lasted at time 0.

        Returns
        -------
        array
        """
        c = self.model.premium
        return self.density(self.pair((x - u) / c, age), x + y) / c

    # The ordinary model

    def H(self, u: ArrayLike) -> Array:
        """The probability of ruin from u, by the kind of claim that causes it.

        Parameters
        ----------
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """
        return np.exp(-np.multiply.outer(u, self.R)) @ self._C.T

    def G(self, u: ArrayLike) -> Array:
        """Ḡ(u) = E[exp(-δT); ruin].

        Parameters
        ----------
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """
        return self.H(u).sum(axis=-1)

    def renewal_density(self, u: ArrayLike) -> Array:
        """The density of a record low u below the start: g(u) / (1 - φ), where g = -Ḡ'.

        Parameters
        ----------
        u : float or array
            Depths below the start.

        Returns
        -------
        array
        """
        return waves(self._lows, self.R, u)

    def nu(self, v: ArrayLike, top: float) -> Array:
        """ν(v) = τ(0, v), the density of a surplus v just after a claim, for 0 <= v <= top.

        The thesis has a formula only for Coxian waits. But read backwards in time, such a visit to
        v is a record high. So ν = η + η * ν, where η is the density of the first rise.

        Parameters
        ----------
        v : float or array
            Surpluses just after a claim.
        top : float
            The equation is solved once for each value of this.

        Returns
        -------
        array
        """
        return self._nu(top)(np.sqrt(v))

    def _first_rise(self, x: Array) -> Array:
        """η(x): the step to x is the first, or comes from one of the record lows."""
        c = self.model.premium
        x = x[:, None, None]

        def decay(t: Array, x: Array, R: Array) -> Array:
            return np.exp(-R * (c * t - x))

        by_root_and_kind = self.over_waits(decay, start=x / c, args=(x, self.R[:, None]))
        return (by_root_and_kind * self._tilts).sum(axis=-1) @ self._lows

    def _solve_for_nu(self, top: float) -> Chebyshev:
        """By collocation, as a polynomial in √v: that smooths a density like t^a near t = 0."""
        domain = [0, np.sqrt(top)]
        rise = Chebyshev.interpolate(lambda root: self._first_rise(root**2), DEGREE, domain)
        nodes = chebyshev.chebpts1(DEGREE + 1)
        root = (nodes[:, None] + 1) / 2 * domain[1]
        # In (η * ν)(v) = ∫ η(v - y) ν(y) dy, put y = v sin²(angle).
        points, weights = gauss(DEGREE)
        angle = points * np.pi / 2
        kernel = rise(root * np.cos(angle)) * root**2 * np.sin(2 * angle) * weights * np.pi / 2
        basis = chebyshev.chebvander(2 * root * np.sin(angle) / domain[1] - 1, DEGREE)
        system = chebyshev.chebvander(nodes, DEGREE) - np.einsum("va,vak->vk", kernel, basis)
        return Chebyshev(np.linalg.solve(system, rise(root[:, 0])), domain)

    def tau(self, u: ArrayLike, v: float) -> Array:
        """The density of a surplus v just after a claim, from u and before ruin.

        With r the `renewal_density`, and z from 0 to min(u, v),

            τ(u, v) = r(u - v) 1(v < u) + ν(v - u) 1(v > u) + ∫ ν(v - z) r(u - z) dz.    (2.26)

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        v : float
            The surplus just after a claim.

        Returns
        -------
        array
        """

        def by_a_low(z: Array, u: Array) -> Array:
            return self.nu(v - z, v) * self.renewal_density(u - z)

        low = np.minimum(u, v)
        direct = np.where(np.less(v, u), self.renewal_density(u - low), self.nu(v - low, v))
        return direct + integral(by_a_low, 0, low, args=(u,))

    # The delayed model

    def A(self, u: float, z: ArrayLike) -> Array:
        """The density of a surplus z just after the first claim.

        A(u, z) = ∫ exp(-δt) p₁,ₜ(u + ct - z) k₁(t) dt, over u + ct > z.    (4.21)

        Parameters
        ----------
        u : float
            The initial surplus.
        z : float or array
            Surpluses just after the first claim.

        Returns
        -------
        array
        """
        c = self.model.premium
        climb = np.asarray(z)[..., None] - u

        def claim(t: Array, climb: Array, α: Array) -> Array:
            return α * np.exp(-α * (c * t - climb))

        return self.over_waits(claim, self.elapsed, climb / c, (climb, self.alpha)).sum(axis=-1)

    def after_first_claim(self, u: float, function: Callable[..., Array], *kinks: float) -> Any:
        """∫ A(u, z) function(z) dz over z > 0. The function may break at the `kinks`.

        Parameters
        ----------
        u : float
            The initial surplus.
        function : callable
            It takes an array of surpluses.
        *kinks : float
            Where the integral is cut.

        Returns
        -------
        float
        """
        c = self.model.premium
        edges = (0, u, *kinks, u + c * self.model.waits.scale, u + c * self._longest)
        return integral(lambda z: self.A(u, z) * function(z), *edges)

    def _after_first(self, u: float) -> Array:
        """The probability of ruin by a later claim than the first, by kind: ∫ A(u, z) H(z) dz."""
        decays = [self.after_first_claim(u, lambda z, R=R: np.exp(-R * z)) for R in self.R]
        return self._C @ decays

    def xi_transform(self, u: float) -> Array:
        """∫ exp(-α v) ξ(u, v) dv for each rate α, where ξ = A + ∫ A τ of (4.20).

        From v, the next claim is of kind i and ruins with the probability m_i exp(-α_i v). So by
        Theorem 2, exp(-α_i z) + ∫ τ(z, v) exp(-α_i v) dv = H_i(z) / m_i.

        Parameters
        ----------
        u : float
            The initial surplus.

        Returns
        -------
        array of two numbers
        """
        return self._after_first(u) / self._at_once

    def G_d(self, u: ArrayLike) -> Array:
        """E[exp(-δT); ruin] in the delayed model, which is ordinary after its first drop.

        Ḡ_d(u) = φ_d ∫ Ḡ(u - y) f_d(y) dy + φ_d F̄_d(u).    (4.15)

        Parameters
        ----------
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """

        def later(y: Array, u: Array) -> Array:
            return self.G(u - y) * self.density(self.drop_d, y)

        return integral(later, 0, 1 / self.alpha.max(), u, args=(u,)) + self.tail(self.drop_d, u)


def _rates(claims: Any) -> Array:
    """α₁ and α₂."""
    if not isinstance(claims, TimeDependent) or not claims.decay:
        raise ValueError("claims must be TimeDependent, with a positive decay")
    rates = []
    for law in (claims.usual, claims.severe):
        if not isinstance(law, Erlang) or law.shape != 1:
            raise ValueError(f"both kinds of claim must be exponential, not {law!r}")
        rates.append(law.rate)
    if rates[0] == rates[1]:
        raise ValueError("the usual and the severe claims must have different rates")
    return np.array(rates)
