"""A law whose far tail is magnified, or taken away."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.accuracy import TINY, Array
from ruinlab.laws.base import Atoms, Law

WIDTH = 0.08  # of the turn from the law's own tail to the magnified one, in the logarithm
REACH = 9  # in such widths: the turn is complete


class Magnified(Law):
    """Its tail is that of the `law`, and from about the `level` on that times the `factor`.

    The turn is smooth, so as to leave no kink in any answer. With a large factor the tail rises
    there, and some probabilities are negative. Transforms, and all that follows from them, hold
    none the less.
    """

    law: Law
    level: float
    factor: float

    def __init__(self, law: Law, level: float, factor: float) -> None:
        arguments = {"law": law, "level": level, "factor": factor}
        self._set(_arguments=arguments, **arguments)
        self._set(atoms=Atoms(law.atoms.points, law.atoms.masses * self._times(law.atoms.points)))

    def _place(self, x: ArrayLike) -> Array:
        return np.log(np.maximum(np.asarray(x) / self.level, TINY)) / WIDTH

    def _times(self, x: ArrayLike) -> Array:
        place = self._place(x)
        return special.ndtr(-place) * (place < REACH) + self.factor * special.ndtr(place)

    def sf(self, x: ArrayLike) -> Array:
        return self.law.sf(x) * self._times(x)

    def pdf(self, x: ArrayLike) -> Array:
        turning = np.exp(-(self._place(x) ** 2) / 2) / (math.sqrt(2 * math.pi) * WIDTH)
        slope = (self.factor - 1) * turning / np.maximum(x, TINY)
        return self.law.pdf(x) * self._times(x) - self.law.sf(x) * slope

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        raise ValueError("a magnified law may have negative probabilities, and cannot be drawn")

    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return low, high if self.factor else self.level * math.exp(REACH * WIDTH)

    @property
    def knots(self) -> Array:
        return self.law.knots

    @property
    def scale(self) -> float:
        return self.law.scale

    @property
    def decay_rate(self) -> float:
        return self.law.decay_rate if self.factor else math.inf

    def transform(self, s: ArrayLike) -> Array:
        return self._transform_by_quadrature(s)


def height(law: Law, level: float) -> float:
    """The most that a unit of the factor adds to the tail."""
    place = np.linspace(-REACH, 1, 10 * REACH)
    return float(np.max(law.sf(level * np.exp(WIDTH * place)) * special.ndtr(place)))
