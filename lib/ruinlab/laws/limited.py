"""A law cut off at a policy limit or a retention."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import TINY, Array
from ruinlab.laws.base import Atoms, Law
from ruinlab.laws.discrete import Points
from ruinlab.laws.text import as_law


class Limited(Law):
    """The law of min(X, limit): a claim under a policy limit, or net of excess-of-loss cover.

    Below the limit it is the law of X. At the limit it has an atom of mass P(X ≥ limit).

    Parameters
    ----------
    law : Law, SciPy law or text
        The law of X.
    limit : float
        Positive. A limit that X never exceeds, such as `inf`, changes nothing.

    Examples
    --------
    >>> net = Limited("lomax(1)", 3)
    >>> round(net.mean(), 4)  # log 4, though the mean of X is infinite
    1.3863
    """

    law: Law
    limit: float
    #: An equal law with exact formulas: X's own if the limit is idle, or a list of atoms.
    _simpler: Law | None

    def __init__(self, law: Any, limit: float) -> None:
        law = as_law(law, "law")
        limit = arguments.positive("limit", limit, infinite=True)
        self._set(law=law, limit=limit, _arguments={"law": law, "limit": limit})
        if limit == math.inf or law.sf(limit) < TINY:
            self._set(_simpler=law, atoms=law.atoms, phases=law.phases, has_density=law.has_density)
            return
        points, masses = law.atoms
        below = points < limit
        at_limit = law.sf(limit) + masses[points == limit].sum()
        atoms = Atoms(np.append(points[below], limit), np.append(masses[below], at_limit))
        # The density may lie wholly above the limit.
        has_density = law.has_density and bool(law.sf(limit) + masses[points <= limit].sum() < 1)
        self._set(atoms=atoms, has_density=has_density)
        self._set(_simpler=None if has_density else Points(*atoms))

    def sf(self, x: ArrayLike) -> Array:
        return np.where(np.asarray(x) < self.limit, self.law.sf(x), 0.0)

    def pdf(self, x: ArrayLike) -> Array:
        return np.where(np.asarray(x) <= self.limit, self.law.pdf(x), 0.0)

    def isf(self, probability: ArrayLike) -> Array:
        if self._simpler:
            return self._simpler.isf(probability)
        capped = np.asarray(probability) < self.law.sf(self.limit)
        return np.where(capped, self.limit, np.minimum(self.law.isf(probability), self.limit))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.minimum(self.law.sample(size, rng), self.limit)

    def support(self) -> tuple[float, float]:
        if self._simpler:
            return self._simpler.support()
        return self.law.support()[0], self.limit

    @cached_property
    def knots(self) -> Array:
        if self._simpler:
            return self._simpler.knots
        return np.append(self.law.knots[self.law.knots < self.limit], self.limit)

    @cached_property
    def scale(self) -> float:
        return self._simpler.scale if self._simpler else min(self.law.scale, self.limit)

    @property
    def decay_rate(self) -> float:
        return self._simpler.decay_rate if self._simpler else math.inf

    def moment(self, order: int) -> float:
        return self._simpler.moment(order) if self._simpler else super().moment(order)

    def stop_loss(self, x: ArrayLike) -> Array:
        return self._simpler.stop_loss(x) if self._simpler else super().stop_loss(x)

    def layers(self, edges: Array) -> Array:
        return self._simpler.layers(edges) if self._simpler else super().layers(edges)

    def continued(self, s: complex) -> complex:
        return self._simpler.continued(s) if self._simpler else super().continued(s)

    def transform(self, s: ArrayLike) -> Array:
        if self._simpler:
            return self._simpler.transform(s)
        return self._transform_by_quadrature(s)
