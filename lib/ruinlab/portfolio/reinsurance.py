"""Excess-of-loss reinsurance: the insurer pays each claim up to a retention."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Atoms, Law, as_law
from ruinlab.laws.discrete import Points
from ruinlab.models import CompoundPoisson


class Capped(Law):
    """The lesser of `retention` and a claim of the law `gross`."""

    gross: Law
    retention: float

    def __init__(self, gross: Law, retention: float) -> None:
        given = {"gross": gross, "retention": retention}
        self._set(**given, _arguments=given, atoms=_capped_atoms(gross, retention))

    def sf(self, x: ArrayLike) -> Array:
        return np.where(np.asarray(x) < self.retention, self.gross.sf(x), 0)

    def pdf(self, x: ArrayLike) -> Array:
        return np.where(np.asarray(x) < self.retention, self.gross.pdf(x), 0)

    def isf(self, probability: ArrayLike) -> Array:
        return np.minimum(self.gross.isf(probability), self.retention)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.minimum(self.gross.sample(size, rng), self.retention)

    def support(self) -> tuple[float, float]:
        return self.gross.support()[0], self.retention

    @cached_property
    def scale(self) -> float:
        return min(self.gross.scale, self.retention)

    @property
    def decay_rate(self) -> float:
        return math.inf

    def transform(self, s: ArrayLike) -> Array:
        z = np.ravel(s)
        cuts = np.outer(1 / np.maximum(abs(z), 1 / self.retention), 2.0 ** np.arange(-2, 7))
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.expect(lambda x, row: np.exp(-z[row] * x), self.support()[0] + cuts).value
        return np.where(np.isfinite(values), values, np.inf).reshape(np.shape(s))


def _capped_atoms(gross: Law, retention: float) -> Atoms:
    points, masses = gross.atoms
    below, top = points < retention, gross.sf(retention) + masses[points == retention].sum()
    return Atoms(np.append(points[below], retention), np.append(masses[below], top))


def retained(claims: Any, retention: float) -> Law:
    """The law of min(claim, retention)."""
    gross = as_law(claims, "claims")
    retention = arguments.positive("retention", retention, infinite=True)
    if retention == math.inf or gross.sf(retention) < 1e-200:
        return gross
    if gross.has_density and retention > gross.support()[0]:
        return Capped(gross, retention)
    return Points(*_capped_atoms(gross, retention))


def net_premium(
    rate: float, claims: Law, loading: float, retention: float, reinsurance_loading: float
) -> float:
    """λ (1 + loading) E X − λ (1 + reinsurance_loading) E max(X − retention, 0)."""
    if arguments.number("loading", loading) <= -1:
        raise ValueError(f"loading must be above -1, not {loading}")
    reinsurance_loading = arguments.non_negative("reinsurance_loading", reinsurance_loading)
    retention = arguments.positive("retention", retention, infinite=True)
    if claims.mean() == math.inf:
        raise ValueError(
            f"claims have an infinite mean under {claims!r}, so no premium covers them: "
            "set claims to another law"
        )
    ceded = float(claims.stop_loss(retention)) if retention < math.inf else 0.0
    return rate * ((1 + loading) * claims.mean() - (1 + reinsurance_loading) * ceded)


def net_model(
    rate: float,
    claims: Any,
    loading: float,
    retention: float = math.inf,
    reinsurance_loading: float = 0.0,
) -> CompoundPoisson:
    """The insurer's own account: the retained claims, and the premium less the reinsurer's."""
    rate, gross = arguments.positive("rate", rate), as_law(claims, "claims")
    if (premium := net_premium(rate, gross, loading, retention, reinsurance_loading)) <= 0:
        raise ValueError(
            f"reinsurance above a retention of {retention:g} costs the whole premium: "
            "raise retention or lower reinsurance_loading"
        )
    return CompoundPoisson(premium=premium, rate=rate, claims=retained(gross, retention))
