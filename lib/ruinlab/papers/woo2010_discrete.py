"""Woo (2010), chapter 5: one step of a renewal model in discrete time, and all steps summed."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import linalg, optimize, signal, special, stats

from ruinlab import Law, TimeDependent
from ruinlab.accuracy import Array

NEGLIGIBLE = 1e-15  # the chance of a wait or a claim too large to count
MAX_CLAIM = 1_000  # a mean penalty from every level takes the cube of this
MAX_LEVELS = 30_000  # and the visits the square of this
RETURN_MARGIN = 30  # from the highest level, a path comes back with the chance exp(-30)


def coxian_wait(stays: Sequence[float], elapsed: int = 0) -> Any:
    """A wait of the class K_n of (5.35): one period, and then n geometric stages.

    Its generating function is k̂(s) = s Π (1 - q) / (1 - s q).

    Parameters
    ----------
    stays
        The chance q of staying in each stage for another period.
    elapsed
        The law is cut off where it is negligible even after so many periods have passed.

    Returns
    -------
    scipy.stats.rv_discrete
    """
    longest = elapsed + int(stats.nbinom(len(stays), 1 - max(stays)).isf(NEGLIGIBLE))
    masses = signal.unit_impulse(longest + 1)
    for q in stays:
        masses = signal.lfilter([1 - q], [1, -q], masses)
    return stats.rv_discrete(values=(1 + np.arange(masses.size), masses / masses.sum()))


def coxian_roots(stays: Sequence[float], claims: Law, discount: float) -> Array:
    """The n least roots ρ of Lundberg's equation p̂(s) k̂(v/s) = 1, for a `coxian_wait` (5.8).

    With a positive discount, they are those inside the unit circle.

    Parameters
    ----------
    stays : list of float
        As in `coxian_wait`.
    claims : Law
        On 1, 2, ...
    discount : float
        The force of interest, so that v is exp(-discount).

    Returns
    -------
    array
        They may be complex.
    """
    q = np.array(stays)
    v = math.exp(-discount)
    paid = Polynomial(masses_of(claims)) * Polynomial.basis(q.size - 1) * v * np.prod(1 - q)
    lundberg = paid - Polynomial.fromroots(v * q)
    # Its highest coefficients are tiny. Read backwards it has the roots 1/s, and is well posed.
    inverses = np.roots(lundberg.coef)
    return 1 / inverses[np.argsort(-abs(inverses))[: q.size]]


def masses_of(law: Law, size: int | None = None) -> Array:
    """The law's masses at 0, 1, ..., size - 1; by default, all that count.

    Parameters
    ----------
    law : Law
        On the whole numbers.
    size : int, optional
        How many masses.

    Returns
    -------
    array
    """
    size = size or int(law.isf(NEGLIGIBLE)) + 2
    return -np.diff(law.sf(np.arange(-1, size)))


class Step:
    """A wait and the claim that ends it, discounted by v = exp(-δ) a period.

    Parameters
    ----------
    model
        A `DiscreteRenewal` model. Its claims may be `TimeDependent`. Only its laws are read.
    discount
        The force of interest δ.
    age
        The periods that the wait has lasted already, in a delayed model.
    surplus
        The highest start that will be asked about. Claims are kept up to that much further, so
        that a small ruin probability keeps its digits.

    Attributes
    ----------
    masses : ndarray
        v^t k(t) p_t(y), with a row for each wait t and a column for each claim y, both from 0.
    size : int
        The number of columns. No claim ruins from that level.
    """

    def __init__(self, model: Any, discount: float, age: int = 0, surplus: int = 0) -> None:
        claims = model.claims
        if not isinstance(claims, TimeDependent):
            claims = TimeDependent(claims, claims, 0)
        largest = surplus + max(claims.usual.isf(NEGLIGIBLE), claims.severe.isf(NEGLIGIBLE))
        if largest > MAX_CLAIM:
            raise ValueError(
                f"the sums would need claims up to {largest:,.0f}, more than {MAX_CLAIM:,}: "
                "choose a smaller surplus, or claims with a shorter tail"
            )
        self.size = int(largest) + 2
        survival = model.waits.sf(age)
        longest = int(model.waits.isf(NEGLIGIBLE * survival))
        k = masses_of(model.waits, longest + 2)[age:] / survival
        k[0] = 0
        t = np.arange(k.size)[:, None]
        mild = np.exp(-claims.decay * (t + age))
        usual = masses_of(claims.usual, self.size)
        severe = masses_of(claims.severe, self.size)
        self.masses = np.exp(-discount * t) * k[:, None] * (mild * usual + (1 - mild) * severe)

    def pair(self, t: ArrayLike, y: ArrayLike) -> Array:
        """v^t k(t) p_t(y) for any whole numbers, which broadcast.

        Parameters
        ----------
        t, y : int or array
            The wait and the claim.

        Returns
        -------
        array
        """
        waits, claims = self.masses.shape
        # The first row is 0, and so serves for whatever lies outside the table.
        inside = np.less(t, waits) & np.less(y, claims) & np.greater(t, 0) & np.greater(y, 0)
        return self.masses[np.where(inside, t, 0), np.where(inside, y, 0)]

    def h1(self, x: Any, y: Any, r: Any) -> Array:
        """The probability that this claim ruins from r, with the surplus x and the deficit y.

        h₁(x, y | r) = v^t k(t) p_t(x + y + 1),    t = x - r + 1.    (5.12)

        Parameters
        ----------
        x, y, r : int or array
            They broadcast.

        Returns
        -------
        array
        """
        return self.pair(x - r + 1, x + y + 1)

    def beta(self, penalty: Callable[..., Any], r: int) -> float:
        """The mean `penalty(surplus, deficit, previous)` from ruin by this claim.

        β(r) = Σ Σ w(x, y, r) h₁(x, y | r).    (5.28)

        Parameters
        ----------
        penalty : callable
            It takes arrays.
        r : int
            The level at which the wait begins.

        Returns
        -------
        float
        """
        ruinous = self.masses[1 : max(self.size - r, 1), r + 2 :]
        wait = 1 + np.arange(ruinous.shape[0])[:, None]
        deficit = 2 + np.arange(ruinous.shape[1]) - wait
        return float((penalty(r + wait - 1, deficit, r) * ruinous).sum(where=deficit > 0))

    def A(self, rises: Array) -> Array:
        """The probability that the step changes the surplus by each of the `rises` (5.73).

        Parameters
        ----------
        rises : array of int
            The wait less the claim.

        Returns
        -------
        array
        """
        waits, claims = self.masses.shape
        totals = [self.masses.trace(-rise) for rise in range(-claims, waits + 1)]
        return np.array(totals)[np.clip(rises, -claims, waits) + claims]

    def _return_rate(self) -> float:
        """How fast the chance of rising to a level and coming back falls with that level.

        It is the distance between the two real roots s of Σ A(rise) exp(s rise) = 1.
        """
        waits, claims = self.masses.shape
        rises = np.arange(-claims, waits)
        with np.errstate(divide="ignore"):
            log_masses = np.log(self.A(rises).clip(min=0))

        def excess(s: float) -> float:
            return special.logsumexp(s * rises + log_masses)

        ends = (-RETURN_MARGIN, RETURN_MARGIN)
        lowest = optimize.minimize_scalar(excess, bounds=ends).x
        if excess(lowest) >= 0:  # no discount and no drift
            return 0
        roots = [optimize.brentq(excess, lowest, end) if excess(end) > 0 else end for end in ends]
        return roots[1] - roots[0]

    def visits(self, u: int, first: "Step | None" = None) -> Array:
        """The mean discounted number of claims that leave the surplus at r, from u and before ruin.

        This is τ = A + A² + ..., where A is the matrix of one step between levels. It uses none of
        the thesis's theory, and so can judge it.

        Parameters
        ----------
        u
            The initial surplus.
        first
            A different first step, which gives ξ = A_d + A_d τ of section 5.4.

        Returns
        -------
        ndarray
            For r = 0, 1, ..., `size` - 1.
        """
        rate = self._return_rate()
        if rate * MAX_LEVELS < RETURN_MARGIN:
            raise ValueError(
                f"the sums would need more than {MAX_LEVELS:,} levels, since the surplus has "
                "hardly any drift: choose a larger discount"
            )
        levels = np.arange(u + self.size + math.ceil(RETURN_MARGIN / rate))
        stay = levels == 0
        # τ (I - A) = A(u, ·), and A depends only on the difference of two levels.
        matrix = (stay - self.A(levels), stay - self.A(-levels))
        return linalg.solve_toeplitz(matrix, (first or self).A(levels - u))[: self.size]
