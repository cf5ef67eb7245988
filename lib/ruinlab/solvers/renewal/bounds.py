"""Bounds on the solution of m = φ (m * F) + φ r, after Woo (2010), chapter 6.

Each starts from a bound l of Willmot, Cai and Lin (2001), which rests on a tail B̄ with
E 1/B̄(Y) = 1/φ. With E(x) = E[1/B̄(Y); Y > x], each iteration then adds one more term of
Σ φ^k (r - l E) * F^(k-1). Here B̄ is exp(-hazard), and σ = F̄ / (B̄ E) stands in for E.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ruinlab.accuracy import EPS, LARGEST_EXPONENT, TINY, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.laws.base import RULE_ORDER
from ruinlab.numerics import panels
from ruinlab.numerics.panels import Table
from ruinlab.solvers.renewal import ageing
from ruinlab.solvers.renewal.series import Function, Series, cuts_of

FLOOR = 1e-250  # a tail below this counts as ended
MAX_KNOTS = 100  # for Theorem 4, whose work grows with their square
CELLS = 2**15  # a bound is widened by its error, so the finest lattices are not worth their time
UPPER = 1
LOWER = -1
ERROR = 1e-11  # relative, of a bound's formula
TABLE_MARGIN = 4
TIGHTEST_TABLE = 1e-10
FLOOR_MARGIN = 1e30  # a forcing below this many times the floor has ended too
SUBNORMAL = 1e-320
FIRST_CUT = 1e-14  # in typical sizes
CUTS_PER_E = 4
CHUNK = 2**17

# Lundberg's condition
CAP = 1e3  # its left side matters no further than this
SHORT_OF_POLE = 1e-12
ROOT_TOL = 1e-15
MAX_STEPS = 500
MISSED_ROOT = 1e-8
STRETCHES = 30  # of the logarithm, either side of the usual one
LEFT_OVER = 1e-13  # what the last panel may hold of a mean that is to be finite

# The search for extremes
GRID_POINTS = 300
BESIDE = np.arange(-2, 3)
ZOOMS = 7
ZOOM_POINTS = 13


class Reference(NamedTuple):
    """A solution of Lundberg's condition (6.3) or of (6.13): -log B̄, and σ as in (6.9)."""

    hazard: Function
    sigma: Function
    stretch: float = 1.0


def exponent(weight: float, law: Law) -> float:
    """κ of Lundberg's condition (6.3), E exp(κ Y) = 1/φ."""

    def excess(kappa: float) -> float:
        return float(np.clip(weight * law.transform(-kappa).real, 0, CAP) - 1)

    if weight == 1:
        return 0.0
    if weight < 1 and law.decay_rate == 0:
        raise Unsolved("the law is heavy-tailed, so Lundberg's condition (6.3) has no root")
    most = law.decay_rate * (1 - SHORT_OF_POLE)
    far = min(np.sign(1 - weight) / law.scale, most / 2)
    while excess(far) * far < 0:
        if far == most:
            raise Unsolved("E exp(κ Y) turns infinite before it meets Lundberg's condition (6.3)")
        far = min(2 * far, most)
    kappa = optimize.brentq(excess, 0, far, xtol=EPS / law.scale, rtol=ROOT_TOL, maxiter=MAX_STEPS)
    if abs(excess(kappa)) > MISSED_ROOT:
        raise Unsolved("Lundberg's condition (6.3) cannot be met accurately at this weight")
    return float(kappa)


def _graded(law: Law) -> Array:
    count = int(CUTS_PER_E * np.log(law.extent / (FIRST_CUT * law.scale)) + 2)
    return np.geomspace(FIRST_CUT * law.scale, law.extent, count)


def _reference(weight: float, law: Law, hazard: Function, cuts: Array) -> Reference:
    points, masses = law.rule(cuts)
    with np.errstate(divide="ignore"):
        # Where the law underflows, its product with 1/B̄ need not: (6.3) tells what is left.
        beyond = 1 / weight - np.exp(np.log(masses[masses > 0]) + hazard(points[masses > 0])).sum()
    beyond = np.log(beyond) if beyond > ERROR / weight else -np.inf

    def by_rule(cuts: Array) -> Function:
        """σ at the cuts, and anywhere if the law has no density."""
        points, masses = law.rule(cuts)
        points = points[masses > 0]
        logs = np.log(masses[masses > 0])
        tail = np.logaddexp.accumulate(logs[::-1])[::-1]
        tilted = np.logaddexp.accumulate((logs + hazard(points))[::-1])[::-1]
        ratios = tail - np.logaddexp(tilted, beyond)
        return lambda z: np.exp(
            np.minimum(
                ratios[np.searchsorted(points[:-1], z, side="right")] + hazard(z), LARGEST_EXPONENT
            )
        )

    if not law.has_density:
        return Reference(hazard, by_rule(cuts))
    end = min(float(law.isf(FLOOR / 10)), cuts[-1])
    edges = np.append(cuts_of(law)[cuts_of(law) < end], end)
    table = Table.fit(lambda z: by_rule(np.union1d(cuts, z))(z), edges, ERROR)
    return Reference(hazard, lambda z: table(np.minimum(z, end)))


def exponential(weight: float, law: Law) -> Reference:
    """B̄(y) = exp(-κ y)."""
    kappa = exponent(weight, law)
    cuts = _graded(law)
    even = np.arange(LARGEST_EXPONENT) / abs(kappa) if kappa else cuts
    return _reference(weight, law, lambda y: kappa * y, np.union1d(cuts, even[even < cuts[-1]]))


def stretched(weight: float, law: Law, shape: Law) -> Reference:
    """B̄(y) = shape.sf(y / stretch), with the stretch that meets (6.13)."""

    def hazard(stretch: float, y: Array) -> Array:
        return -np.log(np.maximum(shape.sf(y / stretch), SUBNORMAL))

    def cuts(stretch: float) -> Array:
        return np.union1d(_graded(law), np.minimum(shape.knots * stretch, law.extent))

    def terms(stretch: float) -> Array:
        points, masses = law.rule(cuts(stretch))
        logs = np.log(masses[masses > 0]) + hazard(stretch, points[masses > 0])
        return weight * np.exp(np.minimum(logs, np.log(CAP)))

    def excess(log_stretch: float) -> float:
        return float(np.log(terms(np.exp(log_stretch)).sum()))

    usual = np.log(law.scale / shape.scale)
    low = usual - STRETCHES
    high = usual + STRETCHES
    if excess(low) > 0 > excess(high):
        stretch = np.exp(optimize.brentq(excess, low, high, xtol=ROOT_TOL, maxiter=MAX_STEPS))
        last = terms(stretch)[-RULE_ORDER:].sum() if law.support()[1] == np.inf else 0
        if abs(excess(np.log(stretch))) < ERROR and last < LEFT_OVER:
            found = _reference(weight, law, partial(hazard, stretch), cuts(stretch))
            return found._replace(stretch=float(stretch))
    raise Unsolved(f"no stretch of {shape!r} meets (6.13): the reference needs a heavier tail")


@dataclass(frozen=True)
class Bounds:
    """One `side` of the solution, as far as the `cuts` go. The forcing r is smooth between them."""

    weight: float
    law: Law
    forcing: Function
    cuts: Array
    breaks: Array
    side: int

    @cached_property
    def _grid(self) -> Array:
        """Where extremes are looked for: on both sides of each cut, wherever F̄ is positive."""
        z = np.unique(np.append(panels.nodes(self.cuts[:-1], self.cuts[1:]), self.cuts))
        alive = self.law.sf(z) > FLOOR
        if self.side == UPPER and (self.forcing(z[~alive]) > FLOOR_MARGIN * FLOOR).any():
            raise Unsolved("the forcing must be 0 wherever the law's tail is")
        return z[alive]

    @cached_property
    def _edges(self) -> Array:
        """The few cuts at which a bound may jump, and the ends."""
        return np.unique(np.minimum([0, *self.law.knots, *self.breaks, np.inf], self.cuts[-1]))

    def tabulated(self, tau: Function, tol: float) -> Function:
        """A quick stand-in for τ."""
        graded = panels.doubling_edges(0, self.cuts[-1], self.law.scale / 4)
        return Table.fit(tau, np.union1d(self._edges, graded), _table_tol(tol))

    def _ratio(self, z: Array) -> Array:
        return self.forcing(z) / np.maximum(self.law.sf(z), FLOOR)

    def _running(self, function: Function, side: int) -> Function:
        """x -> the greatest or the least value of `function` on [0, x]."""
        signed = partial(lambda z, _=None: side * function(z))
        z = np.union1d(self._grid, _peaks(signed, self._grid[None], signed(self._grid[None]))[1])
        records = np.maximum.accumulate(signed(z))

        def extreme(x: Array) -> Array:
            x = np.minimum(x, z[-1])
            return side * np.maximum(records[np.searchsorted(z, x, side="right") - 1], signed(x))

        return extreme

    def theorem_3(self, reference: Reference) -> Function:
        """α(x) exp(-κ x)."""
        alpha = self._running(lambda z: self._ratio(z) * reference.sigma(z), self.side)
        return lambda x: alpha(x) * np.exp(-reference.hazard(x))

    def corollary_15(self, reference: Reference) -> Function:
        """σ(x) ψ(x) exp(-κ x)."""
        sigma, psi = (self._running(part, self.side) for part in (reference.sigma, self._ratio))
        return lambda x: sigma(x) * psi(x) * np.exp(-reference.hazard(x))

    def theorem_4(self, reference: Reference, envelope: Function) -> Function:
        """τ(x) / V̄(0), for an `envelope` V̄ / V̄(0)."""
        if self._edges.size > MAX_KNOTS + 2:
            raise Unsolved(f"it takes at most {MAX_KNOTS} atoms and jumps of the forcing up to x")

        def own(z: Array) -> Array:
            scaled = self._ratio(z) * reference.sigma(z)
            return self.side * scaled * np.exp(-reference.hazard(z))

        # Few points will do, since peaks are sharpened, as long as they hold the limits at jumps.
        jumps = np.searchsorted(self._grid, self._edges)[:, None] + BESIDE
        kept = np.append(np.arange(0, self._grid.size, 1 + self._grid.size // GRID_POINTS), jumps)
        grid = np.unique(self._grid.take(kept, mode="clip"))
        known = own(grid)

        def extremes(x: Array) -> Array:
            end = np.minimum(x, grid[-1])[:, None]
            used = np.searchsorted(grid, end.max()) + 1
            z = np.minimum(grid[:used], end)
            values = np.where(z < end, known[:used], own(end)) * envelope(x[:, None] - z)
            best = values.max(axis=1)
            row, _, peaks = _peaks(lambda z, row: own(z) * envelope(x[row] - z), z, values, best)
            np.maximum.at(best, row, peaks)
            return self.side * best

        def tau(x: Array) -> Array:
            chunks = np.array_split(x.ravel(), 1 + x.size * grid.size // CHUNK)
            return np.concatenate([extremes(c) for c in chunks if c.size]).reshape(x.shape)

        return tau

    def corollary_17(self, envelope: Function) -> Function:
        """ψ(x) V̄(x) / V̄(0), which is also the start of Corollaries 18 and 19."""
        psi = self._running(self._ratio, self.side)
        return lambda x: psi(x) * envelope(x)

    def corollary_20(self, reference: Reference, envelope: Function) -> Function:
        """φ γ(x) V̄(x) / V̄(0)."""
        psi, least = (self._running(part, LOWER) for part in (self._ratio, self.forcing))
        end = self.law.support()[1]
        at_end = np.exp(-reference.hazard(np.asarray(end))) if end < np.inf else 0
        return lambda x: np.maximum(at_end * psi(x), self.weight * least(x)) * envelope(x)

    def iterate(
        self, start: Function, inner: Function, reference: Reference, x: Array, n: float, tol: float
    ) -> Approx:
        """`start` and n terms of the series, whose l is `inner`."""
        first = start(x)
        if not np.isfinite(first).all():
            raise Unsolved("it is beyond the range of floating point")
        if n == 0:
            return Approx(first, ERROR * first)

        def slack(z: Array) -> Array:
            tail = self.law.sf(z)
            logs = np.log(inner(z)) + np.log(tail / reference.sigma(z)) + reference.hazard(z)
            gap = (forcing := self.forcing(z)) - np.exp(logs)
            return self.weight * np.where((tail > FLOOR) & (abs(gap) > ERROR * forcing), gap, 0)

        series = Series(self.weight, self.law, slack, self.cuts, self.breaks, n, CELLS)
        value, error = series.by_lattice(x, tol, first)
        rough = _table_tol(tol) if isinstance(inner, Table) else ERROR
        return Approx(value, error + rough * first)


def _table_tol(tol: float) -> float:
    return max(tol / TABLE_MARGIN, TIGHTEST_TABLE)


def check_envelope(shape: Law, envelope: Function, side: int) -> None:
    """Refuse a V̄ that is not B-NWU for an upper bound (6.15), or B-NBU for a lower one (6.16)."""
    letter, label = ("W", "(6.15)") if side == UPPER else ("B", "(6.16)")
    if letter not in ageing.compare(envelope, shape.sf, ageing.ages(shape)):
        raise Unsolved(f"the reference and the envelope fail the N{letter}U condition {label}")


def _peaks(
    function: Callable[[Array, Array], Array], z: Array, values: Array, rival: Array | None = None
) -> tuple[Array, Array, Array]:
    """The row, place and value of each local maximum among rows of `values` at z, sharpened.

    Those that could not come up to their row's `rival` are passed over.
    """
    middle = values[:, 1:-1]
    sides = np.array([values[:, :-2], values[:, 2:]])
    clear = middle > sides.min(axis=0) + ERROR * abs(middle) + TINY
    if rival is not None:
        clear &= middle + np.minimum(middle - sides.min(axis=0), abs(middle) / 4) >= rival[:, None]
    row, column = np.nonzero((middle >= sides.max(axis=0)) & clear)
    low = z[row, column]
    high = z[row, column + 2]
    each = np.arange(row.size)
    place = low
    value = values[row, column]
    for _ in range(ZOOMS if row.size else 0):
        points = np.linspace(low, high, ZOOM_POINTS, axis=1)
        best = (found := function(points, row[:, None])).argmax(axis=1)
        place = points[each, best]
        value = found[each, best]
        low = points[each, np.maximum(best - 1, 0)]
        high = points[each, np.minimum(best + 1, ZOOM_POINTS - 1)]
    return row, place, value
