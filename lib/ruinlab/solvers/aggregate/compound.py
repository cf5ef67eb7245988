"""A compound sum, and a rough picture of its law from moments that exist for any claims."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ruinlab.accuracy import Array
from ruinlab.laws import Atoms, Law, common_span
from ruinlab.solvers.aggregate.count import Count

RARE = 0.01  # rates and claims rarer than this in a horizon say nothing of the typical total


@dataclass(frozen=True)
class Compound:
    """The sum of the `claims` in periods of these `lengths`, each with its own `rate`."""

    claims: Law
    rate: Law
    #: Each length, and how many periods have it.
    lengths: dict[float, int]

    def count(self, most: float, change: float = 0) -> Count:
        """The number of claims: see `Count.of`."""
        return Count.of(self.rate, self.lengths, most, change)

    @cached_property
    def span(self) -> float | None:
        """The length of which every claim is a multiple, if there is one."""
        return None if self.claims.has_density else common_span(self.claims.atoms.points)

    @cached_property
    def centre(self) -> float:
        """The x that is the mean total of claims limited to x. Neither tail is small there."""
        points, masses = self._rough_claims
        limited_means = np.cumsum(points * masses) + points * _beyond(masses)
        totals = self._usual_count[0] * limited_means
        return float(totals.max(where=totals >= points, initial=0))

    def guess(self, level: Array) -> tuple[Array, Array]:
        """An amount that is likely to be just above each quantile, and a step to search in."""
        count, mixing = self._usual_count
        claims = self._rough_claims
        sizes = np.minimum(claims.points, _isf(claims, RARE / max(count, 1)))
        size = float(sizes @ claims.masses)
        mean = count * size
        spread = math.sqrt(count * sizes**2 @ claims.masses + mixing * size**2)
        normal = mean + spread * (special.ndtri(level) + 1)
        one_large_claim = mean + _isf(claims, (1 - level) / max(count, 1))
        guess = np.maximum(normal, np.where(level > 1 / 2, one_large_claim, mean / 2))
        guess = np.where(guess > 0, guess, self.claims.scale)
        return guess, np.maximum(spread, abs(guess - mean) / 4)

    @cached_property
    def _rough_claims(self) -> Atoms:
        return _rough(self.claims)

    @cached_property
    def _usual_count(self) -> tuple[float, float]:
        """The mean and the variance of the expected number of claims, with rare rates capped."""
        rates = _rough(self.rate)
        usual = np.minimum(rates.points, _isf(rates, RARE / sum(self.lengths.values())))
        mean = float(usual @ rates.masses)
        variance = float((usual - mean) ** 2 @ rates.masses)
        return (
            mean * sum(times * length for length, times in self.lengths.items()),
            variance * sum(times * length**2 for length, times in self.lengths.items()),
        )


def _rough(law: Law) -> Atoms:
    """Atoms that stand for the law."""
    return law.rule(law.tail_table.edges[-1:]) if law.has_density else law.atoms


def _beyond(masses: Array) -> Array:
    return np.append(np.cumsum(masses[:0:-1])[::-1], 0)


def _isf(rule: Atoms, probability: Array | float) -> Array:
    return rule.points[np.searchsorted(-_beyond(rule.masses), -np.asarray(probability))]
