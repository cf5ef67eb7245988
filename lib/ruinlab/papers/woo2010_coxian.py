"""Woo (2010), sections 2.2 and 3.1: the law at ruin from the roots of Lundberg's equation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws.base import Law, Phases
from ruinlab.laws.dependent import TimeDependent
from ruinlab.numerics.exponential import exponential_action
from ruinlab.numerics.quadrature import integrate

MAX_PHASES = 60  # beyond this the polynomials overflow


def integral(function: Callable[..., Array], *edges: ArrayLike, args: tuple[Any, ...] = ()) -> Any:
    """∫ function(x, *args) dx from the first edge to the last, broadcasting edges and `args`.

    The edges between are where the function may break, and count only if within the limits.
    """
    given = np.broadcast_arrays(*edges, *args)
    columns = [np.ravel(each).astype(float) for each in given]
    low, high = columns[0], np.maximum(columns[0], columns[len(edges) - 1])
    cuts = np.sort(np.clip(columns[: len(edges)], low, high).T)

    def integrand(x: Array, row: Array) -> Array:
        return function(x, *(column[row] for column in columns[len(edges) :]))

    return integrate(integrand, cuts, 1e-9).value.reshape(given[0].shape)[()]


class CoxianWaits:
    """A renewal model whose waits and claims have rational transforms, in the thesis's symbols.

    The claims may be `TimeDependent`. `rho` holds the roots of Lundberg's equation on the right
    and `R` those on the left, negated; `a` and `b` are the weights (3.17) and (3.27), or with
    dependence those of (3.50) and (3.56). Like the thesis it needs distinct roots.
    """

    def __init__(self, model: Any, discount: float = 0) -> None:
        self.model, self.discount = model, arguments.non_negative("discount", discount)
        claims, c = model.claims, model.premium
        # p_t is the sum of sign exp(-shift t) law over these terms (3.39).
        self._terms: list[tuple[int, float, Law]] = [(1, 0.0, claims)]
        if isinstance(claims, TimeDependent):
            decay, usual, severe = claims.decay, claims.usual, claims.severe
            both = [(1, decay, usual), (-1, decay, severe), (1, 0.0, severe)]
            self._terms = both if decay else [(1, 0.0, usual)]
        omega, poles = _rational(model.waits, "waits")
        rational = {law: _rational(law, "claims") for _, _, law in self._terms}
        self._check_loading()

        at = {shift: Polynomial([self.discount + shift, -c]) for _, shift, _ in self._terms}
        ell = _product([poles(s) for s in at.values()])  # (3.45)
        tops = [
            sign * omega(at[shift]) * _product([poles(at[s]) for s in at if s != shift])
            for sign, shift, _ in self._terms
        ]
        bottom = _product([below for _, below in rational.values()])
        lundberg = ell * bottom
        for top, (_, _, law) in zip(tops, self._terms, strict=True):
            others = [below for other, (_, below) in rational.items() if other != law]
            lundberg -= top * rational[law][0] * _product(others)
        roots = np.sort(lundberg.roots())
        self.R, self.rho = -roots[: bottom.degree()][::-1], roots[bottom.degree() :]

        with np.errstate(all="ignore"):
            apart = c ** ell.degree() * _differences(self.rho)
            self.a, self.b = ell(self.rho) / apart, [top(self.rho) / apart for top in tops]
            # By partial fractions, since 1 - φ f̃(s) = Π(s + R) / bottom(s).
            self._residues = bottom(-self.R) / _differences(self.R)
        sound = np.isfinite([*self.a, *self._residues]).all()
        self.phi = float(self.ladder_tail(0)) if sound else np.nan  # (3.58)
        if not abs(self.G(0) - self.phi) <= 1e-8 * self.phi:
            raise ValueError(
                "the roots of Lundberg's equation are too close or too many for the thesis's "
                "formulas: ask the model itself"
            )

    def _check_loading(self) -> None:
        waits = self.model.waits
        mean = sum(sign * waits.transform(shift) * law.mean() for sign, shift, law in self._terms)
        if self.discount == 0 and self.model.premium * waits.mean() <= mean:
            least = mean / waits.mean()
            raise ValueError(f"premium must exceed {least:.6g}, for the positive loading (3.40)")

    def last_pair(self, t: ArrayLike, y: ArrayLike, tail: bool = False) -> Array:
        """exp(-δt) k(t) p_t(y), or with the claim's `tail` for its density; 0 for t < 0."""
        wait = np.maximum(t, 0)
        laws = {law: law.sf(y) if tail else law.pdf(y) for law in {term[2] for term in self._terms}}
        claim = sum(sign * np.exp(-shift * wait) * laws[law] for sign, shift, law in self._terms)
        return np.exp(-self.discount * wait) * self.model.waits.pdf(t) * claim

    def h1(self, x: Any, y: Any, u: Any) -> Array:
        """The discounted density of surplus and deficit, for ruin by the first claim (2.3)."""
        c = self.model.premium
        return self.last_pair((x - u) / c, x + y) / c

    def h(self, x: Any, y: Any) -> Array:
        """The discounted density of surplus and deficit from u = 0, as given before (3.58)."""
        parts = zip(self.b, self._terms, strict=True)
        return np.sum([_waves(b, self.rho, x) * law.pdf(x + y) for b, (*_, law) in parts], axis=0)

    def ladder_density(self, y: ArrayLike) -> Array:
        """φ f(y), by (3.59)."""
        return self._ladder(y, lambda phases: phases.exits)

    def ladder_tail(self, y: ArrayLike) -> Array:
        """φ F̄(y), by (3.25) with the penalty 1."""
        return self._ladder(y, lambda phases: np.ones(len(phases.initial)))

    def _ladder(self, y: ArrayLike, end: Callable[[Phases], Array]) -> Array:
        total: Any = 0
        for b, (_, _, law) in zip(self.b, self._terms, strict=True):
            phases = _phases(law, "claims")
            column = self._dickson_hipp(b, phases.generator, end(phases))
            total = total + exponential_action(*phases, np.asarray(y, float), column)
        return total

    def _dickson_hipp(self, weights: Array, generator: Array, end: Array) -> Array:
        """What Σ weight T_ρ makes of the last factor of expm(generator x) @ end."""
        shifted = np.multiply.outer(self.rho, np.eye(len(end))) - generator
        return (weights @ (np.linalg.inv(shifted) @ end)).real

    def renewal_density(self, u: ArrayLike) -> Array:
        """g(u) / (1 - φ) of (2.21): the discounted density of a record low u below the start."""
        return _waves(self._residues, self.R, u)

    def G(self, u: ArrayLike) -> Array:
        """E[exp(-δT); ruin], the compound geometric tail (2.20)."""
        return (1 - self.phi) * _waves(self._residues / self.R, self.R, u)

    def nu(self, v: ArrayLike) -> Array:
        """τ(0, v), by (3.24)."""
        return _waves(self.a, self.rho, v)

    def tau(self, u: Any, v: Any) -> Array:
        """The discounted density of a surplus v just after a claim, before ruin (3.28)."""
        low = np.minimum(u, v)
        up, down = v - low, u - low
        weights = np.outer(self.a, self._residues) / np.add.outer(self.rho, self.R)

        def primitive(rise: Any, fall: Any) -> Array:
            rises, falls = _decays(rise, self.rho), _decays(fall, self.R)
            return (rises @ weights * falls).sum(axis=-1).real

        direct = np.where(v < u, self.renewal_density(down), self.nu(up))
        return direct + primitive(up, down) - primitive(v, u)

    def beta(self, u: ArrayLike, s1: float = 0, s2: float = 0, s4: float = 0) -> Array:
        """(2.27) for the penalty exp(-s1 surplus - s2 deficit - s4 previous)."""
        return self._first(u, s1, s2, s4, whole_drop=False)

    def forcing(self, u: ArrayLike, s1: float = 0, s2: float = 0, s4: float = 0) -> Array:
        """v(u) = β(u) + Σ a T_ρ β(u) of (3.18), for the same penalty."""
        return self._first(u, s1, s2, s4, whole_drop=True)

    def _first(self, u: ArrayLike, s1: float, s2: float, s4: float, whole_drop: bool) -> Array:
        c, waits, total = self.model.premium, _phases(self.model.waits, "waits"), np.zeros(())
        for sign, shift, law in self._terms:
            claim = _phases(law, "claims")
            one, other = np.eye(len(claim.initial)), np.eye(len(waits.initial))
            end = np.linalg.solve(s2 * one - claim.generator, claim.exits)
            # The integral over the wait is k̃ of this matrix.
            matrix = (self.discount + shift + c * s1) * one - c * claim.generator
            joint = np.kron(other, matrix) - np.kron(waits.generator, one)
            end = np.kron(waits.initial, one) @ np.linalg.solve(joint, np.kron(waits.exits, end))
            generator = claim.generator - (s1 + s4) * one
            if whole_drop:
                end = end + self._dickson_hipp(self.a, generator, end)
            at = np.asarray(u, float)
            total = total + sign * exponential_action(claim.initial, generator, at, end)
        return total

    def solve(self, forcing: Callable[[Array], Array], u: ArrayLike) -> Array:
        """The solution (2.22) of the defective renewal equation with this forcing."""

        def later(z: Array, u: Array) -> Array:
            return self.renewal_density(u - z) * forcing(z)

        return forcing(np.asarray(u, float)) + integral(later, 0, u, args=(u,))


def _phases(law: Any, name: str) -> Phases:
    if getattr(law, "phases", None) is None:
        raise ValueError(f"{name} must have a rational transform here, but {law!r} has none")
    return law.phases


def _rational(law: Any, name: str) -> tuple[Polynomial, Polynomial]:
    """The numerator and the monic denominator of a law's transform."""
    phases = _phases(law, name)
    if phases.initial.size > MAX_PHASES:
        raise ValueError(f"{name} may have at most {MAX_PHASES} phases for the thesis's formulas")
    returning = phases.generator + np.outer(phases.exits, phases.initial)
    below, less = (Polynomial(np.poly(each).real[::-1]) for each in (phases.generator, returning))
    return below - less, below


def _product(factors: list[Polynomial]) -> Polynomial:
    total = Polynomial([1])
    for factor in factors:
        total *= factor
    return total


def _differences(roots: Array) -> Array:
    """For each root, the product of (other - root) over the others."""
    return np.prod(roots - roots[:, None] + np.eye(len(roots)), axis=1)


def _waves(weights: Array, rates: Array, x: ArrayLike) -> Array:
    return (_decays(x, rates) @ weights).real


def _decays(x: ArrayLike, rates: Array) -> Array:
    return np.exp(-np.multiply.outer(x, rates))
