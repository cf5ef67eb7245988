"""Woo (2010), sections 2.2 and 3.1: the law at ruin from the roots of Lundberg's equation."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ruinlab import Law, TimeDependent, arguments
from ruinlab.accuracy import Array
from ruinlab.numerics.exponential import exponential_action
from ruinlab.numerics.quadrature import integrate

MAX_PHASES = 60  # beyond this the polynomials overflow
QUADRATURE_TOL = 1e-9
ROOT_TOL = 1e-8  # two formulas for φ must agree this well, or rounding has spoilt the roots


def integral(function: Callable[..., Array], *edges: ArrayLike, args: tuple[Any, ...] = ()) -> Any:
    """∫ function(x, *args) dx from the first edge to the last.

    Parameters
    ----------
    function
        Takes arrays.
    *edges
        The limits, and between them the points where the function may break or change scale.
        Those count only if they lie within the limits. Reversed limits give 0.
    args
        Further arguments of the function. They broadcast with the edges.

    Returns
    -------
    float or ndarray
        One integral for each element of the edges and `args`.

    Examples
    --------
    >>> integral(lambda x, n: x**n, 0, 1, args=([1, 3],)).round(6)
    array([0.5 , 0.25])
    """
    given = np.broadcast_arrays(*edges, *args)
    columns = [np.ravel(each).astype(float) for each in given]
    points = columns[: len(edges)]
    parameters = columns[len(edges) :]
    low = points[0]
    high = np.maximum(low, points[-1])
    cuts = np.sort(np.clip(points, low, high).T)

    def integrand(x: Array, row: Array) -> Array:
        return function(x, *(parameter[row] for parameter in parameters))

    return integrate(integrand, cuts, QUADRATURE_TOL).value.reshape(given[0].shape)[()]


def waves(weights: Array, rates: Array, x: ArrayLike) -> Array:
    """Σ weight exp(-rate x), in the shape of x. Complex terms must come in conjugate pairs.

    Parameters
    ----------
    weights, rates : array
        One of each for every term.
    x : float or array
        Where to sum them.

    Returns
    -------
    array
    """
    return (_decays(x, rates) @ weights).real


class _Term(NamedTuple):
    """The part sign exp(-shift t) f(y) of p_t(y), where f is the density of `law`."""

    sign: int
    shift: float
    law: Law


class _Transform(NamedTuple):
    """A rational Laplace transform. Its denominator is monic."""

    numerator: Polynomial
    denominator: Polynomial


class CoxianWaits:
    """A renewal model whose waits and claims have rational transforms, in the thesis's symbols.

    Everything follows from the roots of Lundberg's equation (2.34),

        E[exp(-sY - (δ - cs)V)] = 1,

    for a wait V and the claim Y that ends it. Like the thesis, this needs distinct roots.
    All functions are discounted, and their arguments broadcast.

    Parameters
    ----------
    model
        A `SparreAndersen` or `CompoundPoisson` model. Its claims may be `TimeDependent`.
        Only its premium and laws are read: none of its solvers is called.
    discount
        The force of interest δ.

    Attributes
    ----------
    rho : ndarray
        The roots on the right: n for waits of n phases, or 2n with dependent claims.
    R : ndarray
        The roots on the left, negated. The first is the adjustment coefficient κ.
    a : ndarray
        The weights (3.17), or with dependent claims those of (3.50).
    b : list of ndarray
        The weights (3.27), or those of (3.56): a set for each term of (3.39).
    phi : float
        φ of (3.58), the discounted probability that the surplus ever drops below its start.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.CompoundPoisson(premium=2, rate=1, claims="Exponential(1)")
    >>> round(CoxianWaits(model).phi, 6)
    0.5
    """

    def __init__(self, model: Any, discount: float = 0) -> None:
        self.model = model
        self.discount = arguments.non_negative("discount", discount)
        self._terms = _terms(model.claims)
        ell, tops = self._wait_polynomials()
        transforms = {term.law: _rational(term.law, "claims") for term in self._terms}
        self._check_loading()

        # Lundberg's equation times all its denominators: l(s) - r(s) of Proposition 1.
        bottom = _product(each.denominator for each in transforms.values())
        lundberg = ell * bottom
        for top, term in zip(tops, self._terms, strict=True):
            others = [each.denominator for law, each in transforms.items() if law != term.law]
            lundberg -= top * transforms[term.law].numerator * _product(others)
        roots = np.sort(lundberg.roots())
        self.R = -roots[: bottom.degree()][::-1]
        self.rho = roots[bottom.degree() :]

        with np.errstate(all="ignore"):
            apart = model.premium ** ell.degree() * _differences(self.rho)
            self.a = ell(self.rho) / apart
            self.b = [top(self.rho) / apart for top in tops]
            # By partial fractions, since 1 - φ f̃(s) = Π(s + R) / bottom(s).
            self._residues = bottom(-self.R) / _differences(self.R)
        sound = np.isfinite([*self.a, *self._residues]).all()
        self.phi = float(self.ladder_tail(0)) if sound else np.nan
        if not abs(self.G(0) - self.phi) <= ROOT_TOL * self.phi:
            raise ValueError(
                "the roots of Lundberg's equation are too close or too many for the thesis's "
                "formulas: ask the model itself"
            )

    def _wait_polynomials(self) -> tuple[Polynomial, list[Polynomial]]:
        """l(s) of (3.45), and for each term the polynomial sign k̃(δ + shift - cs) l(s)."""
        wait = _rational(self.model.waits, "waits")
        argument = {
            term.shift: Polynomial([self.discount + term.shift, -self.model.premium])
            for term in self._terms
        }
        poles = {shift: wait.denominator(s) for shift, s in argument.items()}
        tops = []
        for sign, shift, _ in self._terms:
            others = _product(poles[other] for other in poles if other != shift)
            tops.append(sign * wait.numerator(argument[shift]) * others)
        return _product(poles.values()), tops

    def _check_loading(self) -> None:
        waits = self.model.waits
        mean = sum(sign * waits.transform(shift) * law.mean() for sign, shift, law in self._terms)
        least = mean / waits.mean()
        if self.discount == 0 and self.model.premium <= least:
            raise ValueError(f"premium must exceed {least:.6g}, for the positive loading (3.40)")

    # The next claim

    def last_pair(self, t: ArrayLike, y: ArrayLike, tail: bool = False) -> Array:
        """exp(-δt) k(t) p_t(y): the density of a wait t and its claim y. It is 0 for t < 0.

        With `tail`, the claim's tail P̄_t(y) stands for its density.

        Parameters
        ----------
        t, y : float or array
            The wait and the claim.
        tail : bool
            Whether to count every claim above y.

        Returns
        -------
        array
        """
        wait = np.maximum(t, 0)
        laws = dict.fromkeys(term.law for term in self._terms)
        size = {law: law.sf(y) if tail else law.pdf(y) for law in laws}
        claim = sum(sign * np.exp(-shift * wait) * size[law] for sign, shift, law in self._terms)
        return np.exp(-self.discount * wait) * self.model.waits.pdf(t) * claim

    def h1(self, x: Any, y: Any, u: Any) -> Array:
        """The density of the surplus x and the deficit y, for ruin from u by the first claim.

        h₁(x, y | u) = exp(-δt) k(t) p_t(x + y) / c,    t = (x - u) / c.    (2.3)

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
        c = self.model.premium
        return self.last_pair((x - u) / c, x + y) / c

    def beta(self, u: ArrayLike, s1: float = 0, s2: float = 0, s4: float = 0) -> Array:
        """The mean penalty from ruin by the first claim.

        β(u) = ∫∫ w(x, y, u) h₁(x, y | u) dx dy,    (2.27)

        for the penalty w = exp(-s1 surplus - s2 deficit - s4 previous).

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        s1, s2, s4 : float
            The penalty's exponents.

        Returns
        -------
        array
        """
        return self._first_claim(u, s1, s2, s4, whole_drop=False)

    # The first drop below the start

    def h(self, x: Any, y: Any) -> Array:
        """The density of the surplus x and the deficit y, for ruin from 0.

        h(x, y | 0) = Σ exp(-ρ x) [b₁ f₁(x + y) + b₂ f₂(x + y)],    after (3.57).

        Parameters
        ----------
        x, y : float or array
            The surplus before ruin, and the deficit.

        Returns
        -------
        array
        """
        parts = zip(self.b, self._terms, strict=True)
        return np.sum([waves(b, self.rho, x) * term.law.pdf(x + y) for b, term in parts], axis=0)

    def ladder_density(self, y: ArrayLike) -> Array:
        """The density of the first drop: φ f(y) = Σ b₁ T_ρ f₁(y) + b₂ T_ρ f₂(y) (3.59).

        Parameters
        ----------
        y : float or array
            Sizes of the drop.

        Returns
        -------
        array
        """
        return self._ladder(y, tail=False)

    def ladder_tail(self, y: ArrayLike) -> Array:
        """The probability of a first drop of more than y: φ F̄(y), by (3.25) with the penalty 1.

        Parameters
        ----------
        y : float or array
            Sizes of the drop.

        Returns
        -------
        array
        """
        return self._ladder(y, tail=True)

    def ladder_moment(self, s: float) -> float:
        """∫ y exp(sy) φ f(y) dy, the mean of the first drop under an exponential tilt.

        Parameters
        ----------
        s : float
            Below the rate at which the claims' tail falls.

        Returns
        -------
        float
        """
        total = 0.0
        for b, term in zip(self.b, self._terms, strict=True):
            claim = _phases(term.law, "claims")
            inverse = np.linalg.inv(claim.generator + s * np.eye(len(claim.initial)))
            end = self._dickson_hipp(b, claim.generator, claim.exits)
            total += float(claim.initial @ inverse @ inverse @ end)
        return total

    def forcing(self, u: ArrayLike, s1: float = 0, s2: float = 0, s4: float = 0) -> Array:
        """The mean penalty from ruin by the first drop, for the penalty of `beta`.

        v(u) = β(u) + Σ a T_ρ β(u).    (3.18)

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        s1, s2, s4 : float
            The penalty's exponents.

        Returns
        -------
        array
        """
        return self._first_claim(u, s1, s2, s4, whole_drop=True)

    def nu(self, v: ArrayLike) -> Array:
        """The density of a surplus v just after a claim, from 0: ν(v) = Σ a exp(-ρ v) (3.24).

        Parameters
        ----------
        v : float or array
            Surpluses just after a claim.

        Returns
        -------
        array
        """
        return waves(self.a, self.rho, v)

    # All drops

    def renewal_density(self, u: ArrayLike) -> Array:
        """The density of a record low u below the start: g(u) / (1 - φ) = Σ φⁿ f*ⁿ(u) (2.21).

        Parameters
        ----------
        u : float or array
            Depths below the start.

        Returns
        -------
        array
        """
        return waves(self._residues, self.R, u)

    def G(self, u: ArrayLike) -> Array:
        """E[exp(-δT); ruin], the compound geometric tail Ḡ(u) of (2.20).

        Parameters
        ----------
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """
        return (1 - self.phi) * waves(self._residues / self.R, self.R, u)

    def tau(self, u: Any, v: Any) -> Array:
        """The density of a surplus v just after a claim, from u and before ruin.

        With r the `renewal_density`, and z from 0 to min(u, v),

            τ(u, v) = r(u - v) 1(v < u) + ν(v - u) 1(v > u) + ∫ ν(v - z) r(u - z) dz.    (3.28)

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        v : float or array
            Surpluses just after a claim.

        Returns
        -------
        array
        """
        low = np.minimum(u, v)
        rise = v - low
        fall = u - low
        weights = np.outer(self.a, self._residues) / np.add.outer(self.rho, self.R)

        def primitive(rise: Any, fall: Any) -> Array:
            return (_decays(rise, self.rho) @ weights * _decays(fall, self.R)).sum(axis=-1).real

        direct = np.where(v < u, self.renewal_density(fall), self.nu(rise))
        return direct + primitive(rise, fall) - primitive(v, u)

    def solve(self, forcing: Callable[[Array], Array], u: ArrayLike) -> Array:
        """The solution at u of the defective renewal equation whose forcing is the function v.

        m(u) = v(u) + ∫ r(u - z) v(z) dz over 0 < z < u,    (2.22)

        where r is the `renewal_density`.

        Parameters
        ----------
        forcing : callable
            It takes an array of surpluses.
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """

        def later(z: Array, u: Array) -> Array:
            return self.renewal_density(u - z) * forcing(z)

        return forcing(np.asarray(u, float)) + integral(later, 0, u, args=(u,))

    # Each function of a claim is initial @ expm(generator x) @ end, and operators act on `end`.

    def _dickson_hipp(self, weights: Array, generator: Array, end: Array) -> Array:
        """What Σ weight T_ρ makes of `end`. T_ρ multiplies it by the inverse of ρ - generator."""
        shifted = np.multiply.outer(self.rho, np.eye(len(end))) - generator
        return (weights @ (np.linalg.inv(shifted) @ end)).real

    def _ladder(self, y: ArrayLike, tail: bool) -> Array:
        y = np.asarray(y, float)
        total = np.zeros(())
        for b, term in zip(self.b, self._terms, strict=True):
            claim = _phases(term.law, "claims")
            end = np.ones(len(claim.initial)) if tail else claim.exits
            end = self._dickson_hipp(b, claim.generator, end)
            total = total + exponential_action(claim.initial, claim.generator, y, end)
        return total

    def _first_claim(
        self, u: ArrayLike, s1: float, s2: float, s4: float, whole_drop: bool
    ) -> Array:
        u = np.asarray(u, float)
        c = self.model.premium
        total = np.zeros(())
        for sign, shift, law in self._terms:
            claim = _phases(law, "claims")
            identity = np.eye(len(claim.initial))
            over_deficit = np.linalg.solve(s2 * identity - claim.generator, claim.exits)
            exponent = (self.discount + shift + c * s1) * identity - c * claim.generator
            end = self._wait_transform(exponent, over_deficit)
            generator = claim.generator - (s1 + s4) * identity
            if whole_drop:
                end = end + self._dickson_hipp(self.a, generator, end)
            total = total + sign * exponential_action(claim.initial, generator, u, end)
        return total

    def _wait_transform(self, matrix: Array, vector: Array) -> Array:
        """k̃(matrix) @ vector, where k̃(matrix) = ∫ expm(-matrix t) k(t) dt."""
        wait = _phases(self.model.waits, "waits")
        identity = np.eye(len(vector))
        joint = np.kron(np.eye(len(wait.initial)), matrix) - np.kron(wait.generator, identity)
        return np.kron(wait.initial, identity) @ np.linalg.solve(joint, np.kron(wait.exits, vector))


def _terms(claims: Any) -> list[_Term]:
    """p_t = exp(-βt) f₁ - exp(-βt) f₂ + f₂ of (3.39), or the one term of independent claims."""
    if not isinstance(claims, TimeDependent):
        return [_Term(1, 0.0, claims)]
    if claims.decay == 0:
        return [_Term(1, 0.0, claims.usual)]
    return [
        _Term(1, claims.decay, claims.usual),
        _Term(-1, claims.decay, claims.severe),
        _Term(1, 0.0, claims.severe),
    ]


def _phases(law: Any, name: str) -> Any:
    if getattr(law, "phases", None) is None:
        raise ValueError(f"{name} must have a rational transform here, but {law!r} has none")
    return law.phases


def _rational(law: Any, name: str) -> _Transform:
    """A law's transform, from det(s - generator) with and without a restart at each exit."""
    phases = _phases(law, name)
    if phases.initial.size > MAX_PHASES:
        raise ValueError(f"{name} may have at most {MAX_PHASES} phases for the thesis's formulas")
    restarting = phases.generator + np.outer(phases.exits, phases.initial)
    denominator = _characteristic(phases.generator)
    return _Transform(denominator - _characteristic(restarting), denominator)


def _characteristic(matrix: Array) -> Polynomial:
    return Polynomial(np.poly(matrix).real[::-1])


def _product(factors: Iterable[Polynomial]) -> Polynomial:
    total = Polynomial([1])
    for factor in factors:
        total *= factor
    return total


def _differences(roots: Array) -> Array:
    """For each root, the product of (other - root) over the others."""
    return np.prod(roots - roots[:, None] + np.eye(len(roots)), axis=1)


def _decays(x: ArrayLike, rates: Array) -> Array:
    return np.exp(-np.multiply.outer(x, rates))
