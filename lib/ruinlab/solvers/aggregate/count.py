"""The number N of claims: Poisson, given a rate Λ that is drawn afresh in each period.

A period of length t has the generating function E z^N = E exp(Λ t (z - 1)). Here the law of Λ
becomes a quadrature rule, so that a constant rate is the rule with one node. Every function takes
the `change` z - 1 rather than z, which would round it away when a million claims are expected.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from ruinlab.accuracy import EPS, TINY, Array
from ruinlab.laws import Atoms, Law
from ruinlab.numerics.quadrature import gauss

NEGLIGIBLE_EXPONENT = 45  # exp(-45) is lost in the rounding of a sum near 1
ROOT_STEP = 0.5  # a cell of √(Λ t) this wide is one standard deviation of the count
EXPONENT_STEP = 6  # Gauss's eight nodes follow a factor of exp(6) across a cell to 1e-12
RARELY_LOWER = 1e-4
RULE_ERROR = 1e-10  # relative, of one period's rule
MAX_CELLS = 10_000
SERIES_DEGREES = (16, 32, 64, 128, 256, 512)  # the last reaches |z| = 0.92, and keeps its digits
BLOCK = 256  # frequencies worked on at once


class Periods(NamedTuple):
    """`times` periods, in each of which the count has one of the ascending `means` Λ t."""

    times: int
    means: Array
    weights: Array
    #: P(Λ t is past the rule), and E[Λ t; Λ t is past the rule].
    dropped: float
    dropped_mean: float

    def log_terms(self, change: Array | float) -> Array:
        """The logarithm of each node's part in E z^N, along a new last axis."""
        with np.errstate(over="ignore"):
            return np.log(self.weights) + np.multiply.outer(change, self.means)


@dataclass(frozen=True)
class Count:
    """The number of claims in some independent `periods`. It is defective if rates were dropped."""

    periods: tuple[Periods, ...]

    @classmethod
    def of(cls, rate: Law, lengths: dict[float, int], most: float, change: float = 0) -> "Count":
        """The count over periods of these `lengths`, each so many times.

        Rates with more than `most` claims to expect in a period are dropped. The rule is fine
        enough for the generating function on the circle of radius 1 + `change`.
        """
        return cls(tuple(_periods(rate, *each, most, change) for each in lengths.items()))

    def log_pgf(self, change: Array | float) -> Array:
        """log E z^N at real points z = 1 + `change`."""
        return np.sum([p.times * _log_sum(p.log_terms(change)) for p in self.periods], axis=0)

    def relative_error(self) -> float:
        """That of the generating function, from the rules."""
        return RULE_ERROR * sum(p.times for p in self.periods if p.means.size > 1)

    def tilted(self, change: float) -> "Count":
        """The count whose rates are favoured by exp(Λ t change), as in an Esscher transform."""
        tilted = []
        for part in self.periods:
            weights = special.softmax(part.log_terms(change))
            kept = weights > math.exp(-NEGLIGIBLE_EXPONENT)
            tilted.append(Periods(part.times, part.means[kept], weights[kept], 0, 0))
        return Count(tuple(tilted))

    def mean(self) -> float:
        """E N."""
        return sum(p.times * float(p.weights @ p.means) for p in self.periods)

    def pgf(self, change: Array, share: float) -> tuple[Array, int]:
        """E exp(Λ t `change`), and the number of terms summed over the rates.

        It is E z^N at z = 1 + `change` / `share`, which must lie in the unit disc, if each rate is
        multiplied by `share`. Well inside the disc a few terms of that series are enough.
        """
        values = np.empty(change.size, complex)
        todo = np.ones(change.size, bool)
        if share and any(part.means.size > 1 for part in self.periods):
            z = 1 + change / share
            radius = abs(z)
            for degree in SERIES_DEGREES:
                inside = todo & (radius < math.exp(-NEGLIGIBLE_EXPONENT / degree))
                if np.count_nonzero(inside) > degree:  # a coefficient costs as much as a value
                    values[inside] = polyval(z[inside], self.pmf(share, degree))
                    todo &= ~inside
        values[todo], terms = self._over_rates(change[todo])
        return values, terms

    def _over_rates(self, change: Array) -> tuple[Array, int]:
        product = np.ones(change.size, complex)
        work = 0
        for times, means, weights, *_ in self.periods:
            if means.size == 1:
                product *= np.exp(times * means[0] * change)
                continue
            # At most frequencies only the lowest rates leave a term that counts.
            needed = np.searchsorted(means, NEGLIGIBLE_EXPONENT / np.maximum(-change.real, TINY))
            for rows in np.array_split(np.argsort(needed), 1 + change.size // BLOCK):
                nodes = slice(needed[rows].max(initial=0))
                terms = np.exp(np.outer(change[rows], means[nodes]))
                product[rows] *= (terms @ weights[nodes]) ** times
                work += terms.size
        return product, work

    def pmf(self, share: float, largest: int) -> Array:
        """P(N = 0), ..., P(N = `largest`), with each rate multiplied by `share`."""
        counts = np.arange(largest + 1)
        total = np.ones(1)
        for times, means, weights, *_ in self.periods:
            near = share * means < 2 * (largest + NEGLIGIBLE_EXPONENT)
            mean = share * means[near, None]
            logs = special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)
            power = weights[near] @ np.exp(logs)
            while times:  # the convolution power, by squaring
                if times % 2:
                    total = np.convolve(total, power)[: counts.size]
                power = np.convolve(power, power)[: counts.size]
                times //= 2
        return total

    def chance_of_excess(self, share: float) -> float:
        """P(a rate was dropped, or a claim is among the largest `share` of claims)."""
        return -math.expm1(sum(p.times * _log_no_excess(p, share) for p in self.periods))

    def total_with_excess(self, share: float, small_mean: float, large_mean: float) -> float:
        """E[total of the claims; that event].

        `large_mean` is E[X; X is in that share] and `small_mean` the rest of E X. All terms are
        positive, so that the answer is accurate however rare the event.
        """
        logs = [_log_no_excess(part, share) for part in self.periods]
        none_at_all = sum(p.times * log for p, log in zip(self.periods, logs, strict=True))
        total = 0.0
        for part, own in zip(self.periods, logs, strict=True):
            counts = part.weights * part.means
            here = -np.expm1(-part.means * share)
            elsewhere = -math.expm1(none_at_all - own)
            small = counts @ (here + (1 - here) * elsewhere) + part.dropped_mean
            large = counts.sum() + part.dropped_mean
            total += part.times * (small * small_mean + large * large_mean)
        return total


def _periods(rate: Law, length: float, times: int, most: float, change: float) -> Periods:
    highest = most / length
    if rate.has_density:
        highest = min(highest, rate.tail_table.edges[-1])
        lowest = min(rate.support()[0], highest)
        cuts = _cuts(lowest * length, highest * length, change)[:-1] / length
        rates, weights = _rule(rate, np.append(cuts, highest))
    else:
        rates, weights = rate.rule(np.array([highest]))
    rates = rates[weights > 0]
    weights = weights[weights > 0]
    if not rates.size:  # all rates were dropped: stand in with one that underflows
        rates = np.zeros(1)
        weights = np.full(1, np.finfo(float).tiny)
    dropped = float(rate.sf(highest))
    dropped_mean = length * (float(rate.stop_loss(highest)) + highest * dropped)
    return Periods(times, length * rates, weights, dropped, dropped_mean)


def _rule(rate: Law, cuts: Array) -> Atoms:
    """The law's own rule, whose weights are differences of its tail, but for the lowest rates.

    There the tail rounds to 1, and the weights come from the density.
    """
    points, masses = rate.rule(cuts)
    edges = np.union1d(rate.tail_table.edges, cuts)
    edges = edges[(edges <= cuts[-1]) & (rate.cdf(edges) < RARELY_LOWER)]
    if edges.size < 2:
        return Atoms(points, masses)
    fractions, weights = gauss(8)
    widths = np.diff(edges)[:, None]
    low = edges[:-1, None] + widths * fractions
    kept = (points > edges[-1]) | np.isin(points, rate.atoms.points)
    low_masses = rate.pdf(low) * widths * weights
    if abs(low_masses.sum() - masses[~kept].sum()) > RULE_ERROR / 100:  # an infinite density
        return Atoms(points, masses)
    points = np.append(low, points[kept])
    masses = np.append(low_masses, masses[kept])
    order = np.argsort(points)
    return Atoms(points[order], masses[order])


def _cuts(low: float, high: float, change: float) -> Array:
    """Cells of Λ t across which exp(Λ t (z - 1)) neither turns nor grows too much."""
    turns = (math.sqrt(high) - math.sqrt(low)) * math.sqrt(1 + max(change, 0)) / ROOT_STEP
    growth = (high - low) * abs(change) / EXPONENT_STEP
    even_roots = np.linspace(math.sqrt(low), math.sqrt(high), 2 + int(min(turns, MAX_CELLS))) ** 2
    even = np.linspace(low, high, 2 + int(min(growth, MAX_CELLS)))
    return np.union1d(even_roots[1:-1], even)


def _log_sum(logs: Array) -> Array:
    largest = logs.max(axis=-1)
    with np.errstate(invalid="ignore"):
        total = largest + np.log(np.exp(logs - largest[..., None]).sum(axis=-1))
    return np.where(np.isinf(largest), largest, total)


def _log_no_excess(part: Periods, share: float) -> float:
    chance = part.dropped - float(part.weights @ np.expm1(-part.means * share))
    return math.log1p(-min(chance, 1 - EPS))
