"""Woo (2010), section 3.2: the deficit, for Poisson arrivals and time-dependent claims.

Claims arrive at the rate λ. After a wait t, one has the usual density f₁ with probability
exp(-βt), and otherwise the severe density f₂. There is no discount.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import optimize, special

from ruinlab import Erlang, ExponentialMix, Law, Mixture, TimeDependent
from ruinlab.accuracy import Array

MAX_TERMS = 20_000
NEGLIGIBLE = 40  # a series is cut where its terms have fallen by exp(-40)
POISSON_REACH = 12  # standard deviations


def erlang_terms(law: Law) -> Array:
    """The Erlang densities that a law is made of.

    Returns
    -------
    ndarray
        A row for each: its weight, shape and rate.

    Examples
    --------
    >>> erlang_terms(ExponentialMix([2, -1], [2, 4]))
    array([[ 2.,  1.,  2.],
           [-1.,  1.,  4.]])
    """
    if isinstance(law, Erlang):
        return np.array([[1, law.shape, law.rate]], float)
    if isinstance(law, ExponentialMix):
        return np.column_stack([law.weights, np.ones(len(law.rates)), law.rates])
    if isinstance(law, Mixture):
        parts = zip(law.weights, law.laws, strict=True)
        return np.vstack([erlang_terms(part) * [weight, 1, 1] for weight, part in parts])
    raise ValueError(f"claims must be made of exponential or Erlang laws here, but not {law!r}")


def exponential_terms(law: Law) -> tuple[Array, Array]:
    """The weights and the rates of a combination of exponentials. Weights may be negative.

    Parameters
    ----------
    law : Law
        An `Exponential`, an `ExponentialMix`, or a `Mixture` of them.

    Returns
    -------
    weights, rates : array
    """
    weights, shapes, rates = erlang_terms(law).T
    if (shapes > 1).any():
        raise ValueError(f"claims must be combinations of exponentials here, but not {law!r}")
    return weights, rates


class _Ladder:
    """The first drop below the start, which has the probability φ and the density

        f = q₁ h₁₁ + q₂ h₂₁ + (1 - q₁ - q₂) h₁.    (3.68)

    The three densities are proportional to T_ρ F̄₁, T_ρ F̄₂ and T_ρ f₁, and `q` holds their weights.
    """

    def __init__(self, model: Any, rho: float | None = None, phi: float | None = None) -> None:
        claims = model.claims
        if not isinstance(claims, TimeDependent) or not claims.decay:
            raise ValueError("claims must be TimeDependent, with a positive decay")
        if not isinstance(model.waits, Erlang) or model.waits.shape != 1:
            raise ValueError(f"waits must be exponential, not {model.waits!r}")
        c = model.premium
        λ = model.waits.rate
        β = claims.decay
        usual = claims.usual
        severe = claims.severe
        least = λ * (λ * usual.mean() + β * severe.mean()) / (λ + β)
        if c <= least:
            raise ValueError(f"premium must exceed {least:.6g}, for the positive loading (3.60)")

        def lundberg(s: float) -> float:
            paid = λ * (λ - c * s) * usual.transform(s) + λ * β * severe.transform(s)
            return float(paid - (λ + β - c * s) * (λ - c * s))

        def once(law: Law) -> float:
            """T_ρ F̄(0)."""
            return (1 - float(law.transform(self.rho))) / self.rho

        def twice(law: Law) -> float:
            """T_0 T_ρ F̄(0)."""
            return (law.mean() - once(law)) / self.rho

        self.laws = (usual, severe)
        # `lundberg` is positive at λ/c, and negative at (λ + β)/c and beyond.
        self.rho: float = rho or optimize.brentq(lundberg, λ / c, 4 * (λ + β) / c, xtol=1e-300)
        parts = λ / c * np.array([λ / c * twice(usual), β / c * twice(severe), once(usual)])
        self.phi = phi or float(parts.sum())  # (3.61)
        q1, q2 = parts[:2] / self.phi  # (3.63)
        self.q = (q1, q2, 1 - q1 - q2)


class ExponentialCombinations(_Ladder):
    """Examples 1 and 2: both kinds of claim are combinations of exponentials.

    Parameters
    ----------
    model
        A model with exponential waits and `TimeDependent` claims, all of whose rates differ.
        None of its solvers is called.
    rho, phi
        Give these only to see what wrong values of them lead to.

    Attributes
    ----------
    rho : float
        The positive root of Lundberg's equation.
    phi : float
        The probability that the surplus ever drops below its start (3.61).
    weights, rates : ndarray
        That drop has the tail Σ weight exp(-rate y) (3.95). The usual claims' rates come first.
    C, R : ndarray
        The ruin probability is ψ(u) = Σ C exp(-R u) (3.93).
    """

    def __init__(self, model: Any, rho: float | None = None, phi: float | None = None) -> None:
        super().__init__(model, rho, phi)
        p1, β1 = exponential_terms(self.laws[0])
        p2, β2 = exponential_terms(self.laws[1])
        β = np.append(β1, β2)
        if np.unique(β).size < β.size:
            raise ValueError("claims must be combinations of exponentials with distinct rates")
        h1 = _unit(p1 / (self.rho + β1))  # (3.85)
        h11 = _unit(h1 / β1)
        h21 = _unit(p2 / (β2 * (self.rho + β2)))
        q1, q2, rest = self.q
        q = np.append(q1 * h11 + rest * h1, q2 * h21)  # (3.87)
        self.weights = q
        self.rates = β

        # φ Σ q β / (β - R) = 1 of (3.94), times its denominators.
        terms = [q[k] * β[k] * Polynomial.fromroots(np.delete(β, k)) for k in range(β.size)]
        self.R = np.sort((Polynomial.fromroots(β) + self.phi * sum(terms)).roots())
        self._links = self.R / (β[:, None] - self.R)
        self.C = np.linalg.solve(self._links, np.full(β.size, 1 - self.phi))  # (3.97)

    def ruin_probability(self, u: ArrayLike) -> Array:
        """ψ(u) = Σ C exp(-R u) (3.93), in the shape of u.

        Parameters
        ----------
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """
        return (np.exp(-np.multiply.outer(u, self.R)) @ self.C).real

    def mixing(self, u: ArrayLike) -> Array:
        """The weight of each rate β_k in the deficit from u, along a last axis.

        q̄_k(u) = φ q_k Σ C R exp(-R u) / (β_k - R) / ((1 - φ) ψ(u)),    after (3.97).

        Parameters
        ----------
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """
        slowest = self.R[0]  # taken out of both sums, which far from ruin would underflow
        terms = self.C * np.exp(-np.multiply.outer(u, self.R - slowest))
        total = (1 - self.phi) / self.phi * terms.sum(axis=-1, keepdims=True)
        return (self.weights * (terms @ self._links.T) / total).real

    def deficit_density(self, u: ArrayLike, y: ArrayLike) -> Array:
        """The density of the deficit given ruin, with a row for each u and a column for each y.

        g_u(y) = Σ q̄_k(u) β_k exp(-β_k y).    (3.91)

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        y : float or array
            Deficits.

        Returns
        -------
        array
        """
        densities = self.rates * np.exp(-np.multiply.outer(y, self.rates))
        return self.mixing(u) @ densities.T


class ErlangMixtures(_Ladder):
    """Examples 3 and 4: both kinds of claim are mixtures of Erlang laws.

    Parameters
    ----------
    model
        A model with exponential waits and `TimeDependent` claims. None of its solvers is called.

    Attributes
    ----------
    rho, phi : float
        As in `ExponentialCombinations`.
    weights : ndarray
        The first drop mixes Erlang(1, rate), Erlang(2, rate), ... with these weights (3.107).
    rate : float
        The highest rate in the claims.
    """

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        q1, q2, rest = self.q
        usual = self._ladder_terms(self.laws[0], q1, rest)
        severe = self._ladder_terms(self.laws[1], q2, 0)
        self.weights, self.rate = one_rate(np.vstack([usual, severe]))

    def _ladder_terms(self, law: Law, of_tail: float, of_density: float) -> Array:
        """The Erlang terms that one kind of claim adds to the first drop (3.105)."""
        p, rate = one_rate(erlang_terms(law))
        ratio = rate / (self.rho + rate)
        weights = of_tail * _ladder(equilibrium(p), ratio) + of_density * _ladder(p, ratio)
        return np.column_stack([weights, 1 + np.arange(p.size), np.full(p.size, rate)])

    def _tau(self, u: float) -> Array:
        """exp(-x) τ_m(x) at x = rate u, for m = 0, 1, ...: τ_m(x) = Σ c_i x^(i+m) / (i+m)!."""
        x = self.rate * u
        q = self.weights
        c = np.full(_limited(x + POISSON_REACH * math.sqrt(x) + NEGLIGIBLE), 1 - self.phi)
        for k in range(1, c.size):
            c[k] = self.phi * q[:k] @ c[k - 1 :: -1][: q.size]  # (3.109)
        return np.correlate(_poisson(np.arange(c.size + q.size - 1), x), c)

    def _unscaled(self, u: float) -> Array:
        """Σ q_j τ_(j-k) over j >= k, for k = 1, 2, ..."""
        return np.correlate(self.weights, self._tau(u), "full")[self.weights.size - 1 :]

    def ruin_probability(self, u: ArrayLike) -> Array:
        """ψ(u) = φ / (1 - φ) ∫ F̄(u - t) dG(t) (3.70), as a flat array.

        Parameters
        ----------
        u : float or array
            Initial surpluses.

        Returns
        -------
        array
        """
        totals = np.array([self._unscaled(each).sum() for each in np.ravel(u)])
        return self.phi / (1 - self.phi) * totals

    def deficit_density(self, u: ArrayLike, y: ArrayLike) -> Array:
        """The density of the deficit given ruin, with a row for each u and a column for each y.

        It mixes Erlang(k, rate) with weights proportional to Σ q_j τ_(j-k)(rate u) (3.108).

        Parameters
        ----------
        u : float or array
            Initial surpluses.
        y : float or array
            Deficits.

        Returns
        -------
        array
        """
        mixing = np.array([_unit(self._unscaled(each)) for each in np.ravel(u)])
        earlier_stages = np.arange(self.weights.size)[:, None]
        return mixing @ (self.rate * _poisson(earlier_stages, self.rate * np.ravel(y)))


def one_rate(terms: Array) -> tuple[Array, float]:
    """Rewrite Erlang terms at their highest rate, by (3.107) and (3.111).

    A slow stage is a geometric number of fast ones. So k stages at `share` of the highest rate
    are j at that rate with the probability C(j - 1, k - 1) share^k (1 - share)^(j - k).

    Parameters
    ----------
    terms
        As `erlang_terms` returns them.

    Returns
    -------
    weights : ndarray
        Those of the shapes 1, 2, ...
    rate : float
    """
    weight, shape, rates = terms[terms[:, 0] != 0].T
    rate = float(rates.max())
    share = rates / rate
    reach = np.maximum(np.log(abs(weight)) + NEGLIGIBLE, 0)  # a light term may be cut off sooner
    longest = np.where(share < 1, (shape + reach + np.sqrt(2 * reach * shape)) / share, shape)
    weights = np.zeros(_limited(longest.max()))
    for w, k, p in zip(weight, shape.astype(int), share, strict=True):
        more = np.arange(weights.size - k + 1)
        ways = special.gammaln(k + more) - special.gammaln(k) - special.gammaln(more + 1)
        weights[k - 1 :] += w * np.exp(ways + k * math.log(p) + special.xlog1py(more, -p))
    return weights, rate


def equilibrium(weights: Array) -> Array:
    """An Erlang mixture's equilibrium weights, p*_k = Σ_(j >= k) p_j / Σ j p_j (3.100).

    Parameters
    ----------
    weights : array
        Those of the shapes 1, 2, ..., which share one rate.

    Returns
    -------
    array
    """
    return _ladder(weights, 1)


def _ladder(weights: Array, ratio: float) -> Array:
    """Weights proportional to Σ_(j >= k) p_j ratio^(j - k): (3.102) and (3.104)."""
    powers = ratio ** np.arange(weights.size, dtype=float)
    return _unit(np.correlate(weights, powers, "full")[weights.size - 1 :])


def _limited(size: float) -> int:
    if size > MAX_TERMS:
        raise ValueError(
            f"the Erlang series would need {size:,.0f} terms, more than {MAX_TERMS:,}: "
            "the rates lie too far apart, or u is too large"
        )
    return math.ceil(size)


def _poisson(k: Array, mean: Any) -> Array:
    return np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))


def _unit(weights: Array) -> Array:
    return weights / weights.sum()
