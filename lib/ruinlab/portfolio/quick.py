"""Ruin with Poisson arrivals in milliseconds, for the hundreds of models that a bootstrap needs.

Let κ(s) = cs − λ E[1 − exp(−s X)], κ(Φ) = q and ω(s) = E[1 − exp(−s max(X − y, 0))] / s. The
probability of ruin within t with a deficit above y has the transform

    ∫∫ exp(−s u − q t) ψ(u, t, y) du dt = λ (ω(Φ) − ω(s)) / (q (κ(s) − q)).

Both variables are inverted by Euler summation. Unlike the solvers, this bounds no error: capitals
are usually good to 0.1%, and probabilities to 0.5% down to about 1e-6.
"""

import math
import warnings
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ruinlab import arguments
from ruinlab.accuracy import AccuracyWarning, Array
from ruinlab.laws import Atoms, Law, as_law
from ruinlab.models import CompoundPoisson

# A damping A adds exp(-2A) of ψ at three times the capital or the horizon, and magnifies rounding
# by exp(A). ψ falls with capital, so little is needed there; it may rise steeply with time.
DAMPING_IN_U, DAMPING_IN_T = 4.5, 7.0
STEP = 0.03  # between the logarithms of the points that stand for a law
LEAST_PROBABILITY = 1e-6


def quick_ruin(
    model: CompoundPoisson, u: ArrayLike, horizon: float, deficit: ArrayLike = 0
) -> Array:
    """P(ruin within `horizon`, with more than this `deficit`), for plots. The arrays broadcast."""
    u, y = np.broadcast_arrays(arguments.numbers("u", u), arguments.numbers("deficit", deficit))
    if (u < 0).any() or (y < 0).any():
        raise ValueError("u and deficit must not be negative")
    formula = _Formula(model, horizon, 50 * (u + y).max(initial=0), terms=60)
    values = [formula(*point)[0] for point in zip(u.flat, y.flat, strict=True)]
    return np.clip(values, 0, 1).reshape(u.shape)


def quick_capital(
    model: CompoundPoisson, probability: float, horizon: float, guess: float = 0
) -> float:
    """As `model.capital`, but infinite where no capital is enough. A `guess` saves time."""
    if not LEAST_PROBABILITY <= arguments.number("probability", probability) < 1:
        raise ValueError(f"probability must be at least 1e-6 and below 1, not {probability}")
    claims = as_law(model.claims, "claims")
    if horizon == math.inf and model.premium <= model.rate * claims.mean():
        return math.inf
    u, terms = guess if 0 < guess < math.inf else claims.scale, 20

    @cache
    def excess(log_u: float, formula: _Formula) -> float:
        return math.log(max(formula(math.exp(log_u))[0] / probability, 1e-3))

    while 1e-6 < u / claims.scale < 1e40:
        formula, near = _Formula(model, horizon, 1e3 * u, terms), math.log(u)
        step = math.copysign(0.25, excess(near, formula))
        while excess(near + step, formula) * step > 0 and abs(step) < 2:
            near, step = near + step, 2 * step
        if excess(near + step, formula) * step > 0:  # too far for this formula's points
            u = math.exp(near + step)
            continue
        u = math.exp(optimize.brentq(excess, near, near + step, (formula,), xtol=1e-7))
        doubt = abs(formula(u)[1] / probability - 1)
        if doubt < 0.01 or terms >= 320:
            if not doubt < 0.05:
                warnings.warn("the quick capital may be off by over 1%", AccuracyWarning, 2)
            return u
        terms *= 2
    return 0.0 if u < claims.scale else math.inf


def solved_capital(model: CompoundPoisson, probability: float, horizon: float) -> float:
    """`model.capital` to 0.1%, from one solve round the quick answer in place of a search."""
    if 0 < (guess := quick_capital(model, probability, horizon)) < math.inf:
        u = guess * np.array([1.01, 1.003, 1, 0.997, 0.99])
        ruin = model.ruin_probability(u, horizon, tol=1e-3)
        if ruin[0] < probability < ruin[-1]:
            return float(np.interp(math.log(probability), np.log(ruin), u))
    return model.capital(probability, horizon, tol=1e-3)


class _Formula:
    """ψ(u, horizon, y) for u + y well below `reach`: from all the terms, and from fewer."""

    def __init__(self, model: CompoundPoisson, horizon: float, reach: float, terms: int) -> None:
        self.premium, self.rate, claims = model.premium, model.rate, as_law(model.claims, "claims")
        self.least, (self.nodes, self.weights) = 1e-7 * claims.scale, _euler(terms, DAMPING_IN_U)
        if arguments.positive("horizon", horizon, infinite=True) < math.inf:
            # Any claim above u + ct + y counts the same, whatever its size.
            self.atoms = _atoms(claims, reach + 5 * self.premium * horizon)
            nodes, weights = _euler(terms, DAMPING_IN_T)
            # With s complex, both halves of the line in q are needed.
            halves = nodes / horizon, self._roots(nodes / horizon), weights / nodes / 2
            self.q, self.root, self.in_time = (np.hstack([half, half.conj()]) for half in halves)
        else:
            self.atoms, self.q, self.in_time = _atoms(claims, reach), np.zeros(1), np.ones((2, 1))
            self.root = np.zeros(1)
            if self.premium < self.rate * claims.mean():  # ruin is certain, and Φ is not 0
                self.root = self._roots(self.q + 1e-14 * self.rate)
            self.mean_beyond = claims.mean() - self.atoms.masses @ self.atoms.points
        self._omega_at_root = cache(lambda y: self._omega(self.root, y))

    def __call__(self, u: float, y: float = 0) -> Array:
        s = self.nodes / (u := max(u, self.least))
        omega = self._omega(s, 0)
        kappa = s * (self.premium - self.rate * omega)
        gaps = self._omega_at_root(y) - (self._omega(s, y) if y else omega)[:, None]
        transform = self.rate * gaps / (kappa[:, None] - self.q) @ self.in_time.T
        return (self.weights * transform.real.T).sum(axis=1) / u

    def _omega(self, s: Array, y: float) -> Array:
        excess = np.maximum(self.atoms.points - y, 0)
        if not s.any():
            return s + self.atoms.masses @ excess + self.mean_beyond
        return -np.expm1(-np.outer(s, excess)) @ self.atoms.masses / s

    def _roots(self, q: Array) -> Array:
        """Φ for each q, by Newton's method: the one root in the right half-plane."""
        (points, masses), root = self.atoms, (q + self.rate) / self.premium
        for _ in range(100):
            drops = np.expm1(-np.outer(root, points))
            miss = self.premium * root + self.rate * (drops @ masses) - q
            newton = root - miss / (self.premium - self.rate * ((1 + drops) @ (masses * points)))
            # The plain iteration is slower, but never leaves that half-plane.
            root, before = np.where(newton.real > 0, newton, root - miss / self.premium), root
            if (abs(root - before) < 1e-7 * abs(root)).all():
                break
        return root


@cache
def _euler(terms: int, damping: float) -> tuple[Array, Array]:
    """Nodes s and two rows of weights w with f(t) ≈ Σ w Re F(s / t) / t, the second cruder."""
    k = np.arange(terms)
    lengths = np.array([[terms], [0.8 * terms]], int)
    taper = special.bdtrc(np.clip(k - lengths + 10, -1, 10), 10, 0.5)
    return damping + 1j * np.pi * k, np.exp(damping) * (-1.0) ** k * taper * np.where(k, 1, 0.5)


def _atoms(law: Law, reach: float) -> Atoms:
    """A few hundred points with the mean of the law capped at `reach`, and nearly its variance."""
    if not law.has_density and law.atoms.points.size <= 500:
        return law.atoms
    low, high = law.support()
    stop = min(high, max(reach, 100 * law.scale))
    start = min(max(low, law.scale / 30), stop)
    edges = np.append(0, np.geomspace(start, stop, 1 + math.ceil(math.log(stop / start) / STEP)))
    masses = -np.diff(law.layers(edges) / np.diff(edges), append=0)
    kept = abs(masses) > 1e-30
    return Atoms(edges[1:][kept], masses[kept])
