"""The equation of a surplus whose premium depends on its level (Mourdoukoutas, 2018, (2.4)).

For u above the line of ruin -depth, claims X at the rate λ, and a discount q,

    speed(u) f'(u) = (λ + q) f(u) - λ E[f(u - X); X < u + depth] - λ source(u).

Integration by parts leaves the slope f' convolved with the tail of X, which is bounded for any
law and cancels nothing. The slope is collocated on panels, from the bottom up. At each step all
that lies below is known as B + A f(top): A is the discounted chance of climbing to the top, and
B what the source gives before that. Both are bounded and neither is ever subtracted, so nothing
overflows however stiff the equation, and tiny values keep their relative accuracy.

Arrays have the axes (discount, panel, node, column). Column 0 is A, and the others are B.
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Array, Unsolved
from ruinlab.numerics.panels import NODES
from ruinlab.processes import LevelPremium
from ruinlab.solvers.volterra.kernel import Kernel

INSET = 128 * EPS  # nodes stay this clear of a jump at a panel's end
LOST = 1e-17  # a panel whose share of an integral is less is left out
FEW_PANELS = 4
FEW_KNOTS = 24  # of the claims, which then all become edges


class Closure(Enum):
    """The condition at the top of the mesh."""

    BARRIER = "the slope is 0, or 1 if there is no source"
    FAR = "the top is so far up that f may be taken as 0 there"
    BALANCE = "the equation integrated from the top to infinity: Mourdoukoutas (2.16)"


class Source(NamedTuple):
    """Right-hand sides, solved together, along the last axis."""

    #: At nodes u of shape (panels, order), given `tail`: y -> P(X > u + depth + y).
    values: Callable[[Array, Callable[[float], Array]], Array]
    #: The integral from a level to infinity.
    beyond: Callable[[float], Array]
    #: Levels where the source breaks.
    breaks: Array = np.empty(0)
    #: The point masses at those levels, a row for each, if there are any.
    masses: Array | None = None
    #: The relative error of the values.
    error: float = 0.0
    #: The integral from an array of levels up, if the values are projections on polynomials.
    integrals: Callable[[Array], Array] | None = None


class Staircase(NamedTuple):
    """The part λ (f(-depth) P(X > u + depth) - source(u)) / speed of the slope.

    It steps at each atom of the claims. Polynomials cannot follow a sample's many atoms, but this
    part's integral is known exactly, and the rest of the slope is continuous.
    """

    process: LevelPremium
    integrals: Callable[[Array], Array]
    bottom: Array  # f(-depth), with the axes (discount, column)
    projected: Array  # the numerator's polynomials, at the nodes
    slopes: Array

    def missed(self, solution: "Solution", u: Array, panel: Array) -> Array:
        """What the polynomials lack of f at the levels u, each in its `panel`."""
        process = self.process
        left = solution.edges[panel]
        widths = np.diff(solution.edges)[panel]
        tails = -np.diff(process.claims.stop_loss(np.array([left, u]) + process.depth), axis=0)[0]
        exact = tails[:, None] * self.bottom[:, None] - self.integrals(left) + self.integrals(u)
        weights = solution.kernel.rule.integral((u - left) / widths) * widths[:, None]
        fitted = np.einsum("un,qunc->quc", weights, self.projected[:, panel])
        speeds = process.speed((left + u) / 2)
        return (exact - fitted) * _over(process.rate, speeds)[:, None]


def _over(rate: float, speeds: Array) -> Array:
    """rate / speeds, and 0 where the surplus rests."""
    return rate / np.where(speeds > 0, speeds, np.inf)


class Solution(NamedTuple):
    """f on a mesh whose last panel has no width: it holds the slope at the top."""

    kernel: Kernel
    edges: Array
    lefts: Array  # f at each panel's left end
    slopes: Array
    climbs: Array  # A at each panel's left end, were its right end the top
    climb_slopes: Array
    pairs: int  # of panels within a claim of each other, which is the work
    staircase: Staircase | None = None

    @property
    def smooth_slopes(self) -> Array:
        """The slopes, less any part whose integral is known exactly."""
        return self.slopes - self.staircase.slopes if self.staircase else self.slopes

    def missed(self, u: Array, panel: Array) -> Array | float:
        """What must be added to the polynomials at the levels u, each in its `panel`."""
        return self.staircase.missed(self, u, panel) if self.staircase else 0.0

    def values(self) -> Array:
        """f at the nodes of a `Table`."""
        widths = np.diff(self.edges)[:, None, None]
        rises = self.kernel.rule.integral(NODES) @ self.slopes * widths
        return (self.lefts[:, :, None] + rises)[:, :-1]

    def roughness(self, slopes: Array) -> Array:
        """The error that polynomial `slopes` leave in their integral over each panel."""
        rule = self.kernel.rule
        last_terms = np.abs(rule.to_series[-2:] @ slopes).max(axis=2)
        return (last_terms * np.diff(self.edges)[:, None])[:, :-1] / rule.order


def march(
    process: LevelPremium,
    kernel: Kernel,
    edges: Array,
    discounts: Array,
    source: Source | None,
    closure: Closure,
) -> Solution:
    """Solve on the panels between `edges`, whose last two are the top."""
    sweep = _Sweep(process, kernel, edges, discounts, source)
    for panel in range(edges.size - 1):
        sweep.advance(panel)
    lefts, slopes = sweep.unwind(sweep.at_top(closure), source is not None)
    climbs = sweep.lefts[..., 0], sweep.local[..., :1]
    return Solution(kernel, edges, lefts, slopes, *climbs, sweep.pairs, sweep.staircase(lefts))


class _Sweep:
    """The way up. Besides its slope f has steps: from 0 at the bottom, and at a source's masses."""

    def __init__(
        self,
        process: LevelPremium,
        kernel: Kernel,
        edges: Array,
        discounts: Array,
        source: Source | None,
    ) -> None:
        self.process = process
        self.kernel = kernel
        self.edges = edges
        self.discounts = discounts
        self.source = source
        self.widths = widths = np.diff(edges)
        left = edges[:-1]
        depth = process.depth
        offsets = widths[:, None] * kernel.rule.nodes
        inset = INSET * (abs(left) + depth + widths)
        nodes = left[:, None] + np.maximum(offsets, inset[:, None])
        nodes[-1] = left[-1]
        # A claim from the top to -depth counts as passing it, unless the speed there is positive.
        start = np.append(left[:-1], left[-1] + inset[-1] * (-1 if depth else 1))
        self.speeds = process.speed(left[:, None] + offsets)
        if depth:  # measured from the line of ruin, so that the speed there is exactly 0
            in_debt = process.premium * (left[:, None] + depth + offsets) / depth
            self.speeds = np.where(left[:, None] < 0, in_debt, self.speeds)
        has_atoms = process.claims.atoms.points.size > 0

        self.forcing = np.zeros((*nodes.shape, 1))
        if source is not None:
            given = source.values(
                nodes, lambda y: kernel.values(start + depth + y, widths, has_atoms)
            )
            self.forcing = np.concatenate([self.forcing, given], axis=2)
        columns = self.forcing.shape[2]
        self.stepping = np.zeros(1, int)  # the panel at whose left end each step lies
        self.rises = np.eye(1, columns)
        if source is not None and source.masses is not None:
            inside = (source.breaks > edges[0]) & (source.breaks < edges[-1])
            self.stepping = np.append(0, np.searchsorted(left, source.breaks[inside]))
            with np.errstate(divide="raise"):
                drops = process.rate * source.masses[inside] / self.speeds[self.stepping[1:], :1]
            self.rises = np.vstack([self.rises, -np.pad(drops, ((0, 0), (1, 0)))])
        distances = [np.maximum(start - left[panel], 0) for panel in self.stepping]
        self.tails = np.stack([kernel.values(gap, widths, has_atoms) for gap in distances], axis=2)

        kind = np.result_type(discounts, float)
        self.slopes = np.zeros((discounts.size, *self.forcing.shape), kind)  # given f at the top
        self.local = np.zeros_like(self.slopes)  # given f at the panel's own right end
        self.lefts = np.zeros_like(self.slopes[:, :, 0])  # the same
        self.steps = np.zeros((discounts.size, *self.rises.shape), kind)
        self.sizes = np.zeros(self.lefts.shape)
        self.shifts = np.zeros((left.size, columns))
        self.pairs = 0

    def advance(self, panel: int) -> None:
        """Solve one more panel, and make its right end the top."""
        kernel = self.kernel
        order = kernel.rule.order
        rate = self.process.rate
        width = float(self.widths[panel])
        for step in np.flatnonzero(self.stepping == panel):
            if panel:
                self.shifts[panel] = -self.rises[step]
                self._rebase(np.append(1, self.shifts[panel, 1:])[None], panel)
            self.steps[:, step] = self.rises[step]
        gaps = self.edges[panel] - self.edges[1 : panel + 2]
        near = self._near(panel, gaps[:-1])
        used = np.append(near, panel) if width else near
        row = kernel.row(width, self.widths[used], gaps[used])
        below = self.slopes[:, near].reshape(
            self.discounts.size, near.size * order, self.rises.shape[1]
        )
        known = row[:, : near.size * order] @ below + self.tails[panel] @ self.steps
        known = rate * (known - self.forcing[panel])
        known[..., 0] += self.discounts[:, None]
        # f at the left end is f at the right less the integral of the slope.
        matrix = np.diag(self.speeds[panel]) + width * known[..., :1] * kernel.weights
        if width:
            matrix -= rate * row[:, -order:] + width * self.discounts[:, None, None] * kernel.within
        elif not self.speeds[panel, 0]:  # the surplus rests at the top, which has no slope
            matrix = matrix + np.eye(order)
        slopes = self.local[:, panel] = np.linalg.solve(matrix, known)
        self.lefts[:, panel] = -width * kernel.weights @ slopes
        self.lefts[:, panel, 0] += 1
        self._rebase(self.lefts[:, panel], panel)
        self.slopes[:, panel] = slopes
        self.sizes[:, panel] = width * abs(slopes).max(axis=1)
        self.pairs += used.size

    def _near(self, panel: int, gaps: Array) -> Array:
        """The panels below whose share is not lost in rounding."""
        if panel <= FEW_PANELS:
            return np.arange(panel)
        hit = min(1, self.process.claims.scale / self.widths[panel - 1])
        shares = self.kernel.bound(gaps)[:, None] * self.sizes[:, :panel]
        return np.flatnonzero(
            (shares > LOST * hit * self.sizes[:, panel - 1, None]).any(axis=(0, 2))
        )

    def _rebase(self, value: Array, stop: int) -> None:
        """Put f(old top) = value[0] f(new top) + value[1:] into all that lies below."""
        factors = value[:, None]
        parts = self.slopes[:, :stop], self.steps, self.sizes[:, :stop]
        for known, by in zip(parts, (factors[:, None], factors, abs(factors)), strict=True):
            known[..., 1:] += known[..., :1] * by[..., 1:]
            known[..., 0] *= by[..., 0]

    def staircase(self, lefts: Array) -> Staircase | None:
        """The stepping part of the slope, if the atoms are too many to have edges of their own."""
        claims = self.process.claims
        integrals = self.source and self.source.integrals
        if not integrals or claims.knots.size <= FEW_KNOTS or claims.mean() == np.inf:
            return None
        bottom = lefts[:, 0]
        projected = self.tails[..., :1] * bottom[:, None, None] - self.forcing[..., 1:]
        slopes = projected * _over(self.process.rate, self.speeds)[..., None]
        return Staircase(self.process, integrals, bottom, projected, slopes)

    def at_top(self, closure: Closure) -> Array:
        """f at the top, for each discount and source."""
        climb, rest = np.split(self.local[:, -1, 0], [1], axis=1)
        if closure is Closure.BARRIER and not abs(climb).min() * self.process.claims.scale > TINY:
            raise Unsolved("ruin is too far off for floating point: give a discount")
        if self.source is None:
            return 1 / climb
        if closure is not Closure.BALANCE:
            return -rest / climb if closure is Closure.BARRIER else 0 * rest
        (row, *_) = self.kernel.row(0.0, self.widths[:-1], self.edges[-1] - self.edges[1:-1])

        def convolved(lefts: Array, slopes: Array) -> Array:
            values = lefts[:, :, None] + self.widths[:, None, None] * (self.kernel.within @ slopes)
            return row @ values[:, :-1].reshape(self.discounts.size, row.size, -1)

        free = convolved(*self.unwind(np.ones(climb.shape), False))
        forced = convolved(*self.unwind(0 * rest, True)) + self.source.beyond(self.edges[-1])
        return forced / (self.process.top_speed / self.process.rate - free)

    def unwind(self, value: Array, sourced: bool) -> tuple[Array, Array]:
        """The way down: f at the left ends, and its slopes, given f at the top."""
        lefts = np.zeros((*self.lefts.shape[:2], value.shape[1]), self.lefts.dtype)
        rights = np.zeros_like(lefts)
        for panel in reversed(range(self.widths.size)):
            rights[:, panel] = value
            value = lefts[:, panel] = self.lefts[:, panel, :1] * value
            if sourced:
                lefts[:, panel] += self.lefts[:, panel, 1:]
                value = lefts[:, panel] + self.shifts[panel, 1:]
        slopes = self.local[..., :1] * rights[:, :, None]
        return lefts, slopes + self.local[..., 1:] if sourced else slopes
