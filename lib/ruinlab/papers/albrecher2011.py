"""Section 4 of Albrecher, Cheung and Thonhauser (2011): Erlang gaps and rational claims."""

import math
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from ruinlab import arguments
from ruinlab.accuracy import EPS, Approx, Array, deliver
from ruinlab.laws import Erlang
from ruinlab.laws.base import Phases
from ruinlab.models import RandomObservation

MAX_ROOTS = 20_000  # the gaps' phases times the claims'
MAX_EQUATIONS = 1_000
MAX_FRACTIONS = 100  # powers of each pole; (4.1) overflows soon after


class ErlangGaps:
    """The paper's solution (4.6), m(x) = Σ C exp(-R x) for x >= 0, of a model with Erlang gaps.

    As in the paper, all the roots below must be distinct.

    Parameters
    ----------
    model : RandomObservation
        With Erlang gaps, and claims that have a rational transform.
    discount : float
        The force of interest δ.

    Attributes
    ----------
    alpha, R : array
        The n roots of Lundberg's equation (3.25) in the right half-plane, and minus its others.
    rho, kappa : float, array
        The positive root of (3.8), and minus its others.
    """

    def __init__(self, model: RandomObservation, discount: float = 0) -> None:
        if not isinstance(model.gaps, Erlang):
            raise ValueError(f"the paper's solution needs Erlang gaps, not {model.gaps}")
        if model.claims.phases is None:
            raise ValueError(
                f"the paper's solution needs claims with a rational transform, not {model.claims}"
            )
        self.discount = arguments.non_negative("discount", discount)
        if not discount and model.premium <= model.rate * model.claims.mean():
            raise ValueError("the paper's solution needs a premium above the mean claims outgo")
        self.model = model
        self.n = model.gaps.shape
        self.gamma = model.gaps.rate
        self._generator, self._initial, self._exits = _minimal(model.claims.phases)
        arguments.whole("the number of roots", self.n * self._exits.size, most=MAX_ROOTS)
        roots = self._roots(np.array([self.gamma]))[0]
        self.kappa = -roots[:-1]
        self.rho = float(roots[-1].real)
        turns = np.fft.fftfreq(self.n)  # k / n, kept small in size so that expm1 keeps its digits
        lundberg = self._roots(-self.gamma * np.expm1(2j * np.pi * turns))
        self.alpha = lundberg[:, -1]
        self.R = -lundberg[:, :-1].ravel()

    def _roots(self, shifts: Array) -> Array:
        """A row of ascending roots of c ξ - λ (1 - f(ξ)) = δ + shift for each shift.

        They are a matrix's eigenvalues, which keep the digits that a polynomial's roots lose.
        """
        c, rate, size = self.model.premium, self.model.rate, self._exits.size + 1
        matrix = np.zeros((shifts.size, size, size), complex)
        matrix[:, 0, 0] = (rate + self.discount + shifts) / c
        matrix[:, 0, 1:] = -math.sqrt(rate / c) * self._initial
        matrix[:, 1:, 0] = math.sqrt(rate / c) * self._exits
        matrix[:, 1:, 1:] = self._generator
        return np.sort(np.linalg.eigvals(matrix), axis=1)

    def time_transform(self, x: ArrayLike, tol: float = 1e-9) -> Any:
        """E[exp(-δ τ); ruin], which without a discount is the ruin probability.

        Parameters
        ----------
        x : float or array
            Initial surpluses, at least 0.
        tol : float
            The relative error beyond which an `AccuracyWarning` is given.

        Returns
        -------
        float or array
        """
        return self._sum(x, self._coefficients, tol)

    def mean_deficit(self, x: ArrayLike, tol: float = 1e-9) -> Any:
        """E[exp(-δ τ) deficit; ruin].

        Parameters
        ----------
        x : float or array
            Initial surpluses, at least 0.
        tol : float
            The relative error beyond which an `AccuracyWarning` is given.

        Returns
        -------
        float or array
        """
        common = (1 / np.tile(self.kappa, self.n) - 1 / self.R).sum()
        return self._sum(x, self._coefficients * (1 / self.R + common), tol)

    @cached_property
    def _coefficients(self) -> Array:
        """The solution of (4.7) for the penalty 1, in closed form.

        The B of (4.7) cancel, leaving Σ C (κ - R)^-p = κ^-p for p = 1 to n: Hermite interpolation.
        Hence C_z = -Π(R/κ) Π(R_z - κ)^n / (R_z Π_{w≠z}(R_z - R_w)).
        """
        kappa, logs = np.tile(self.kappa, self.n), np.empty(self.R.size, complex)
        with np.errstate(divide="ignore", invalid="ignore"):
            for z in np.array_split(np.arange(self.R.size), 1 + self.R.size // 32):
                apart = self.R[z, None] - self.R
                apart[np.arange(z.size), z] = self.R[z]
                factors = (self.R[z, None] - kappa) / apart * (self.R / kappa)
                # A whole product could overflow, and a logarithm for each factor is slow.
                runs = np.multiply.reduceat(factors, np.arange(0, self.R.size, 16), axis=1)
                logs[z] = np.log(runs).sum(axis=1)
            return -np.exp(logs)

    def _sum(self, x: ArrayLike, coefficients: Array, tol: float) -> Any:
        points = _surpluses(x)
        terms = coefficients * np.exp(-np.outer(points, self.R))
        error = 16 * EPS * self.R.size * abs(terms).sum(axis=1)
        return deliver(Approx(terms.sum(axis=1).real, error), points.shape, tol, False)

    def by_system(self, x: ArrayLike, power: int = 0, tol: float = 1e-6) -> Any:
        """E[exp(-δ τ) deficit^power; ruin], from the linear system (4.7) as it is printed.

        It loses digits as n grows, and gives an `AccuracyWarning` once it may miss `tol`.

        Parameters
        ----------
        x : float or array
            Initial surpluses, at least 0.
        power : int
            0 gives `time_transform`, and 1 `mean_deficit`.
        tol : float
            The relative tolerance.

        Returns
        -------
        float or array
        """
        points, power = _surpluses(x), arguments.whole("power", power, least=0)
        arguments.whole("the number of equations", self.R.size, most=MAX_EQUATIONS)
        p, rows, sizes = np.arange(1, self.n + 1)[:, None], [], []
        for kappa, (B, _) in zip(self.kappa, self._fractions[1:], strict=True):
            # ∫ y^power y^(p-1) exp(-κ y) dy / (p-1)! stands in the last column.
            right = special.poch(p, power) * kappa ** -(p + power)
            both, sums = np.hstack([(kappa - self.R) ** -p, right]), linalg.hankel(B)
            unit = abs(sums @ both[:, :-1]).max(axis=1, keepdims=True)
            rows.append(sums @ both / unit)
            sizes.append(abs(sums) @ abs(both) / unit)
        matrix, right = np.vstack(rows)[:, :-1], np.vstack(rows)[:, -1]
        coefficients, decays = np.linalg.solve(matrix, right), np.exp(-np.outer(points, self.R))
        sensitivity = abs(np.linalg.solve(matrix.T, decays.T)).T
        error = 4 * EPS * sensitivity @ np.vstack(sizes) @ np.append(abs(coefficients), 1)
        return deliver(Approx((decays @ coefficients).real, error), points.shape, tol, False)

    def increment_density(self, y: ArrayLike, tol: float = 1e-6) -> Any:
        """The discounted density of one gap's claims less its premium, by (3.15) and (4.3).

        Parameters
        ----------
        y : float or array
            The fall of the surplus between two observations. A rise is negative.
        tol : float
            The relative error beyond which an `AccuracyWarning` is given.

        Returns
        -------
        float or array
        """
        points = arguments.numbers("y", y)
        flat, j = points.reshape(-1, 1), np.arange(self.n)
        sides = [flat < 0, *[flat >= 0] * self.kappa.size]
        powers = special.xlogy(j, abs(flat)) - special.gammaln(j + 1)
        value, error = np.zeros(points.size), np.zeros(points.size)
        for side, rate, B in zip(sides, [self.rho, *self.kappa], self._fractions, strict=True):
            erlangs = side * np.exp(powers - rate * abs(flat))
            value, error = value + (erlangs @ B.value).real, error + abs(erlangs) @ B.error
        return deliver(Approx(value, error), points.shape, tol, False)

    def joint_density(self, z: ArrayLike, y: ArrayLike, tol: float = 1e-6) -> Any:
        """The discounted density at ruin after the first observation, from x = 0.

        By (3.27) it is Σ ϑ_i exp(-α_i z) g(z + y), where `z` is the last surplus observed, `y` is
        the deficit, and g is `increment_density`.

        Parameters
        ----------
        z, y : float or array
            At least 0. They broadcast.
        tol : float
            The relative error beyond which an `AccuracyWarning` is given.

        Returns
        -------
        float or array
        """
        surplus, deficit = np.broadcast_arrays(_surpluses(z), _surpluses(y))
        terms = self._theta * np.exp(-np.outer(surplus, self.alpha))
        fall = np.ravel(self.increment_density(surplus + deficit, tol))
        error = 16 * EPS * self.n * abs(terms).sum(axis=1) * fall
        return deliver(Approx(terms.sum(axis=1).real * fall, error), surplus.shape, tol, False)

    def from_zero(self, r1: float = 0, r2: float = 0, tol: float = 1e-6) -> float:
        """E[exp(-δ τ - r1 surplus - r2 deficit); ruin] from x = 0, by (3.26).

        That is φ(0) + Σ ϑ_i φ̃(α_i), with the φ of (3.22). Both are sums over the terms of (4.3),
        since the term B y^(j-1) exp(-κ y) / (j-1)! gives B (κ + r2)^-j to φ(0), and to φ̃(α)

            B Σ (κ + r1 + α)^-k (κ + r2)^-(j + 1 - k), over k = 1 to j.

        Parameters
        ----------
        r1, r2 : float
            The arguments of the transform, at least 0.
        tol : float
            The relative error beyond which an `AccuracyWarning` is given.

        Returns
        -------
        float
        """
        r1 = arguments.non_negative("r1", r1)
        r2 = arguments.non_negative("r2", r2)
        powers = np.arange(1, self.n + 1)
        value = 0j
        error = 0.0
        for kappa, B in zip(self.kappa, self._fractions[1:], strict=True):
            at_once = (kappa + r2) ** -powers
            by_root = self._theta[:, None] * (kappa + r1 + self.alpha[:, None]) ** -powers
            later = np.convolve(by_root.sum(axis=0), at_once)[: self.n]
            size = abs(at_once) + np.convolve(abs(by_root).sum(axis=0), abs(at_once))[: self.n]
            value += B.value @ (at_once + later)
            error += B.error @ size
        return deliver(Approx(np.array([value.real]), np.array([error])), (), tol, False)

    @cached_property
    def _theta(self) -> Array:
        """ϑ_i = (ρ - α_i)^n / Π_{j≠i} (α_j - α_i), as a product of n ratios."""
        apart = self.alpha - self.alpha[:, None]
        np.fill_diagonal(apart, 1)
        return ((self.rho - self.alpha[:, None]) / apart).prod(axis=1)

    @cached_property
    def _fractions(self) -> list[Approx]:
        """The numerators of the partial fractions (4.1) for j = 1 to n: B*, then B for each κ."""
        n = arguments.whole("the shape of the gaps", self.n, most=MAX_FRACTIONS)
        zeros, poles = np.linalg.eigvals(self._generator), np.append(self.rho, -self.kappa)

        def times(first: Array, second: Array) -> Array:
            return np.convolve(first, second)[:n]

        fractions = []
        for index, pole in enumerate(poles):
            # The Taylor series in t = ±(s - pole) of t times the n-th root of the transform.
            sign = 1 if index else -1
            factors = [np.array([pole - zero, sign]) for zero in zeros]
            factors += [
                (-sign / d) ** np.arange(n) / d for d in (pole - np.delete(poles, index)) + 0j
            ]
            root = -sign * self.gamma / self.model.premium * reduce(times, factors)
            series, size = (reduce(times, [part] * n)[::-1] for part in (root, abs(root)))
            fractions.append(Approx(series, 4 * EPS * n * poles.size * size))
        return fractions


def _surpluses(x: ArrayLike) -> Array:
    points = arguments.numbers("x", x)
    if (points < 0).any():
        raise ValueError(
            f"the paper needs amounts that are not negative, but one is {points.min():g}"
        )
    return points


def _minimal(phases: Phases) -> tuple[Array, Array, Array]:
    """The generator, initial and exit vectors with the fewest phases: no zero cancels a pole."""
    generator, initial, exits = phases.generator, phases.initial, phases.exits
    for _ in range(2):  # drop what the exits do not reach, then the same for the transpose
        basis, vector = np.empty((0, exits.size)), exits / np.linalg.norm(exits)
        while len(basis) < exits.size:
            basis = np.vstack([basis, vector])
            vector = whole = generator @ vector
            for _ in range(2):
                vector = vector - (basis @ vector) @ basis
            if np.linalg.norm(vector) < 1e-11 * np.linalg.norm(whole):
                break
            vector = vector / np.linalg.norm(vector)
        if len(basis) < exits.size:
            generator, initial, exits = basis @ generator @ basis.T, basis @ initial, basis @ exits
        generator, initial, exits = generator.T, exits, initial
    return generator, initial, exits
