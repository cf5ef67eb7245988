"""Woo (2010), section 3.2: the deficit, for Poisson arrivals and time-dependent claims."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import optimize, special

from ruinlab.accuracy import Array
from ruinlab.laws import Erlang, ExponentialMix, Law, Mixture, TimeDependent

MAX_TERMS = 20_000


def erlang_terms(law: Law) -> Array:
    """The weight, shape and rate of each Erlang density in a law, one term to a row."""
    if isinstance(law, Erlang):
        return np.array([[1, law.shape, law.rate]], float)
    if isinstance(law, ExponentialMix):
        return np.column_stack([law.weights, np.ones(len(law.rates)), law.rates])
    if isinstance(law, Mixture):
        parts = zip(law.weights, law.laws, strict=True)
        return np.vstack([erlang_terms(part) * [weight, 1, 1] for weight, part in parts])
    raise ValueError(f"claims must be made of exponential or Erlang laws here, but not {law!r}")


class _Ladder:
    """The root `rho`, and `phi` with the weights `q` of h₁₁, h₂₁ and h₁ in (3.68).

    Give `rho` and `phi` only to see what wrong values of them lead to.
    """

    def __init__(self, model: Any, rho: float | None = None, phi: float | None = None) -> None:
        claims, waits = model.claims, model.waits
        if not isinstance(claims, TimeDependent) or not claims.decay:
            raise ValueError("claims must be TimeDependent, with a positive decay")
        if not isinstance(waits, Erlang) or waits.shape != 1:
            raise ValueError(f"waits must be exponential, not {waits!r}")
        c, λ, β = model.premium, waits.rate, claims.decay
        self.laws = usual, severe = claims.usual, claims.severe
        if c <= (least := λ * (λ * usual.mean() + β * severe.mean()) / (λ + β)):
            raise ValueError(f"premium must exceed {least:.6g}, for the positive loading (3.60)")

        def lundberg(s: float) -> float:
            paid = λ * (λ - c * s) * usual.transform(s) + λ * β * severe.transform(s)
            return float(paid - (λ + β - c * s) * (λ - c * s))

        # The function is positive at λ/c, and negative far to the right.
        self.rho = rho or optimize.brentq(lundberg, λ / c, 4 * (λ + β) / c, xtol=1e-300)
        once = [(1 - float(law.transform(self.rho))) / self.rho for law in self.laws]
        twice = [(law.mean() - t) / self.rho for law, t in zip(self.laws, once, strict=True)]
        parts = λ / c * np.array([λ / c * twice[0], β / c * twice[1], once[0]])
        self.phi = phi or float(parts.sum())  # (3.61)
        q1, q2 = parts[:2] / self.phi  # (3.63)
        self.q = q1, q2, 1 - q1 - q2


class ExponentialCombinations(_Ladder):
    """Examples 1 and 2. The ladder height has `weights` on `rates`, and ψ(u) = Σ C exp(-R u)."""

    def __init__(self, model: Any, rho: float | None = None, phi: float | None = None) -> None:
        super().__init__(model, rho, phi)
        (p1, k1, β1), (p2, k2, β2) = (erlang_terms(law).T for law in self.laws)
        self.rates = β = np.append(β1, β2)
        if max(*k1, *k2) > 1 or np.unique(β).size < β.size:
            raise ValueError("claims must be combinations of exponentials with distinct rates")
        ρ, (q1, q2, rest) = self.rho, self.q
        usual = q1 * _unit(p1 / (β1 * (ρ + β1))) + rest * _unit(p1 / (ρ + β1))  # (3.85), (3.87)
        self.weights = q = np.append(usual, q2 * _unit(p2 / (β2 * (ρ + β2))))
        poles = Polynomial.fromroots(β)
        terms = (q[k] * β[k] * Polynomial.fromroots(np.delete(β, k)) for k in range(β.size))
        self.R = np.sort((poles + self.phi * sum(terms)).roots())  # (3.94)
        self._links = self.R / (β[:, None] - self.R)
        self.C = np.linalg.solve(self._links, np.full(β.size, 1 - self.phi))  # (3.97)

    def ruin_probability(self, u: ArrayLike) -> Array:
        """(3.93)."""
        return (np.exp(-np.multiply.outer(u, self.R)) @ self.C).real

    def mixing(self, u: ArrayLike) -> Array:
        """The weights q̄(u) of (3.92) in their closed form, along a last axis."""
        waves = self.C * np.exp(-np.multiply.outer(u, self.R - self.R[0]))
        total = (1 - self.phi) / self.phi * waves.sum(axis=-1, keepdims=True)
        return (self.weights * (waves @ self._links.T) / total).real

    def deficit_density(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Given ruin, by (3.91): a row for each u and a column for each y."""
        return self.mixing(u) @ (self.rates * np.exp(-np.multiply.outer(y, self.rates))).T


class ErlangMixtures(_Ladder):
    """Examples 3 and 4. The ladder height has `weights` on Erlang(1, rate), Erlang(2, rate), ..."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        parts = []
        for law, share, rest in zip(self.laws, self.q, (self.q[2], 0), strict=False):
            p, β = one_rate(erlang_terms(law))
            ratio = β / (self.rho + β)
            q = share * _ladder(equilibrium(p), ratio) + rest * _ladder(p, ratio)  # (3.105)
            parts.append(np.column_stack([q, 1 + np.arange(q.size), np.full(q.size, β)]))
        self.weights, self.rate = one_rate(np.vstack(parts))

    def _tau(self, u: float) -> Array:
        """exp(-rate u) τ_m(rate u) for m = 0, 1, ..., from the recursion (3.109)."""
        x, q = self.rate * u, self.weights
        c = np.full(_limited(x + 12 * math.sqrt(x) + 40), 1 - self.phi)
        for k in range(1, c.size):
            c[k] = self.phi * q[:k] @ c[k - 1 :: -1][: q.size]
        return np.correlate(_poisson(np.arange(c.size + q.size - 1), x), c)

    def _unscaled(self, u: float) -> Array:
        return np.correlate(self.weights, self._tau(u), "full")[self.weights.size - 1 :]

    def ruin_probability(self, u: ArrayLike) -> Array:
        """(3.70), for a flat u."""
        return self.phi / (1 - self.phi) * np.array([self._unscaled(x).sum() for x in np.ravel(u)])

    def deficit_density(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Given ruin, by (3.108): a row for each u and a column for each y."""
        mixing = np.array([_unit(self._unscaled(x)) for x in np.ravel(u)])
        shapes = np.arange(self.weights.size)[:, None]
        return mixing @ (self.rate * _poisson(shapes, self.rate * np.ravel(y)))


def one_rate(terms: Array) -> tuple[Array, float]:
    """Erlang terms as weights on the shapes 1, 2, ... at their highest rate: (3.107), (3.111)."""
    terms = terms[terms[:, 0] != 0]
    rate = float(terms[:, 2].max())
    reach = np.maximum(np.log(abs(terms[:, 0])) + 40, 0)  # a light term may be cut off sooner
    k, ratio = terms[:, 1], terms[:, 2] / rate
    spread = reach + np.sqrt(2 * reach * k)
    j = 1 + np.arange(_limited(np.where(ratio < 1, (k + spread) / ratio, k).max()))
    weights = np.zeros(j.size)
    for weight, shape, share in zip(terms[:, 0], k.astype(int), ratio, strict=True):
        more = j[shape - 1 :] - shape
        ways = special.gammaln(shape + more) - special.gammaln(shape) - special.gammaln(more + 1)
        logarithm = ways + shape * math.log(share) + special.xlog1py(more, -share)
        weights[shape - 1 :] += weight * np.exp(logarithm)
    return weights, rate


def equilibrium(weights: Array) -> Array:
    """The weights p* of (3.100)."""
    return _ladder(weights, 1)


def _ladder(weights: Array, ratio: float) -> Array:
    """(3.102) and (3.104)."""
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
