"""Laws made of atoms: a fixed value, a sample, a list of points."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws.base import Atoms, Law

MAX_SAMPLE = 20_000_000


class DiscreteLaw(Law):
    """The formulas that all laws without a density share."""

    has_density = False

    @cached_property
    def _tails(self) -> Array:
        """P(X >= each atom), then 0: summed from the far end, to keep small tails accurate."""
        tails = np.append(np.cumsum(self.atoms.masses[::-1], dtype=np.longdouble)[::-1], 0)
        return (tails / tails[0]).astype(float)

    @cached_property
    def _stop_losses(self) -> Array:
        layers = np.diff(self.atoms.points) * self._tails[1:-1]
        return np.append(np.cumsum(layers[::-1], dtype=np.longdouble)[::-1], 0).astype(float)

    def sf(self, x: ArrayLike) -> Array:
        return self._tails[np.searchsorted(self.atoms.points, np.asarray(x), side="right")]

    def pdf(self, x: ArrayLike) -> Array:
        return np.zeros(np.shape(x))

    def isf(self, probability: ArrayLike) -> Array:
        return self.atoms.points[np.searchsorted(-self._tails[1:], -np.asarray(probability))]

    def stop_loss(self, x: ArrayLike) -> Array:
        points = self.atoms.points
        above = np.minimum(np.searchsorted(points, np.asarray(x)), len(points) - 1)
        return self._stop_losses[above] + np.maximum(points[above] - x, 0) * self._tails[above]

    def layers(self, edges: Array) -> Array:
        points = np.minimum(self.atoms.points, edges[-1])
        return -np.diff(Points(points, self.atoms.masses).stop_loss(edges))

    def moment(self, order: int) -> float:
        return float(self.atoms.masses @ self.atoms.points ** arguments.whole("order", order))

    def support(self) -> tuple[float, float]:
        return float(self.atoms.points[0]), float(self.atoms.points[-1])

    @cached_property
    def knots(self) -> Array:
        return self.atoms.points[self.atoms.points > 0]

    @cached_property
    def scale(self) -> float:
        return self.mean()

    @property
    def decay_rate(self) -> float:
        return math.inf

    def transform(self, s: ArrayLike) -> Array:
        s = np.asarray(s)
        points, masses = self.atoms
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.reshape(
                [np.exp(np.log(masses) - z * points).sum() for z in s.flat], s.shape
            )
        return np.where((s.real < 0) & (-s.real >= self.decay_rate), math.inf, values)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.isf(rng.random(size))


class Points(DiscreteLaw):
    """The given ascending points with the given masses, unchecked."""

    def __init__(self, points: Array, masses: Array) -> None:
        self._set(atoms=Atoms(points, masses), _arguments={"points": points, "masses": masses})


class Deterministic(DiscreteLaw):
    """One fixed amount or time: P(X = value) = 1.

    Parameters
    ----------
    value : float
        Not negative.

    Examples
    --------
    >>> rl.Deterministic(2).sf([1.9, 2])
    array([1., 0.])
    """

    value: float

    def __init__(self, value: float) -> None:
        value = arguments.non_negative("value", value)
        self._set(value=value, _arguments={"value": value})
        self._set(atoms=Atoms(np.array([value]), np.ones(1)))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.full(size, self.value)


class Empirical(DiscreteLaw):
    """The law of a sample, in which each of n observations has the probability 1 / n.

    Parameters
    ----------
    sample : array_like
        Flat, and not negative.

    Examples
    --------
    >>> rl.Empirical([1, 1, 2, 8]).mean()
    3.0
    """

    observations: Array

    def __init__(self, sample: ArrayLike) -> None:
        values = arguments.numbers("sample", sample, most=MAX_SAMPLE)
        if values.ndim != 1 or not values.size:
            raise ValueError("sample must be a flat, non-empty list of numbers")
        if values.min() < 0:
            raise ValueError(f"sample must not hold negative values, but has {values.min():g}")
        values.sort()
        points, counts = np.unique(values, return_counts=True)
        self._set(observations=values, _arguments={"sample": values})
        self._set(atoms=Atoms(points, counts / values.size))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.observations[rng.integers(self.observations.size, size=size)]


def common_span(points: Array, finest: float = 1e-6) -> float | None:
    """The greatest length of which all `points` are whole multiples.

    None if there is none above `finest` times the least positive point.
    """
    points = points[points > 0]
    if not points.size:
        return None
    span = least = points.min()
    while True:
        ratios = points / span
        apart = np.abs(ratios - np.round(ratios)) > 1e-15 * (8 + 4 * ratios)
        if not apart.any():
            return float(span)
        parts = Fraction(ratios[apart][0]).limit_denominator(int(1 / finest)).denominator
        span = least / (round(least / span) * parts)
        if parts == 1 or span < finest * least:
            return None
