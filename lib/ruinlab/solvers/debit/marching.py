"""An integro-differential equation whose speed falls linearly to zero at its lower end.

For u above -depth, with speed(u) = speed min(1, 1 + u / depth) and jumps X of a given law,

    speed(u) f'(u) = (rate + discount) f(u) - rate E[f(u - X); X < u + depth] - rate source(u).

Integration by parts leaves the slope f' convolved with the tail of X, which is bounded for any
law and cancels nothing. The slope is collocated on panels, from the bottom up. At each step all
that lies below is known as B + A f(top): A is the discounted chance of climbing to the top, and
B what the source gives before that. Both are bounded and neither is ever subtracted, so nothing
overflows however stiff the equation, and tiny values keep their relative accuracy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics.panels import NODES
from ruinlab.solvers.debit.tail_kernel import TailKernel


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


class Solution(NamedTuple):
    """f on a mesh whose last panel has no width: it holds the slope at the top."""

    kernel: TailKernel
    edges: Array
    lefts: Array  # (panel, column)
    slopes: Array  # (panel, node, column)
    climbs: Array  # A at each panel's left end, were its right end the top
    climb_slopes: Array
    pairs: int

    def values(self) -> Array:
        """f at the nodes of a `Table`, of shape (column, panel, node)."""
        rises = self.kernel.integral(NODES) @ self.slopes * np.diff(self.edges)[:, None, None]
        return np.moveaxis(self.lefts[:, None] + rises, 2, 0)[:, :-1]

    def roughness(self, slopes: Array) -> Array:
        """The error that polynomial `slopes` leave in their integral over each panel."""
        last = np.abs(self.kernel.to_series[-2:] @ slopes).max(axis=1).T
        return (last * np.diff(self.edges))[:, :-1] / self.kernel.order


@dataclass(frozen=True)
class LevelEquation:
    """The equation above. With `depth` 0 the speed is constant."""

    speed: float
    depth: float
    rate: float
    law: Law

    def march(
        self,
        kernel: TailKernel,
        edges: Array,
        discount: complex,
        source: Source | None,
        closure: str,
    ) -> Solution:
        """Solve on `edges`. The `closure` at the top is "slope", "zero" or "balance"."""
        left, widths, order = edges[:-1], np.diff(edges), kernel.order
        # Nodes stay clear of jumps at the ends. A jump from the top to -depth counts as passing
        # it, unless the speed there is positive.
        inset = 128 * EPS * (abs(left) + self.depth + widths)
        nodes = left[:, None] + np.maximum(widths[:, None] * kernel.nodes, inset[:, None])
        start = np.append(left[:-1], left[-1] + inset[-1] * (-1 if self.depth else 1))
        nodes[-1] = left[-1]
        levels = left[:, None] + self.depth + widths[:, None] * kernel.nodes
        speeds = self.speed * (np.minimum(levels / self.depth, 1) if self.depth else 1 + 0 * levels)
        # Column 0 is A, the rest are B. Besides its slope f has steps: at the bottom, from 0.
        forcing = np.zeros((*nodes.shape, 1))
        if source is not None:
            given = source.values(nodes, lambda y: kernel.tail(start + self.depth + y, widths))
            forcing = np.concatenate([forcing, given], axis=2)
        kind = np.result_type(discount, float)
        slopes, stepping = np.zeros(forcing.shape, kind), [0]
        rises = np.eye(1, forcing.shape[2], dtype=kind)
        if source is not None and source.masses is not None:
            inside = (source.breaks > edges[0]) & (source.breaks < edges[-1])
            stepping += np.searchsorted(left, source.breaks[inside]).tolist()
            drops = self.rate * source.masses[inside] / speeds[stepping[1:], :1]
            rises = np.vstack([rises, np.hstack([0 * drops[:, :1], -drops])])
        steps, own = 0 * rises, np.array(stepping)
        tails = np.stack([kernel.tail(np.maximum(start - left[i], 0), widths) for i in own], axis=2)
        lefts, sizes = np.zeros_like(slopes[:, 0]), np.zeros(slopes[:, 0].shape)
        local, identity, pairs = np.zeros_like(slopes), np.eye(order), 0

        def rebase(value: Array, stop: int) -> None:
            """Put f(old top) = value[0] f(new top) + value[1:] into all that lies below."""
            for known, by in (slopes[:stop], value), (steps, value), (sizes[:stop], abs(value)):
                known[..., 1:] += known[..., :1] * by[1:]
                known[..., 0] *= by[0]

        shifts = np.zeros_like(lefts)
        for j, width in enumerate(widths.tolist()):
            for i in np.flatnonzero(own == j):
                if j:
                    shifts[j] = -rises[i]
                    rebase(np.append(1, shifts[j, 1:]), j)
                steps[i] = rises[i]
            gaps = left[j] - edges[1 : j + 2]
            near = np.arange(j)
            if j > 4:  # leave out the panels whose share is lost in rounding
                least = 1e-17 * sizes[j - 1] * min(1, self.law.scale / widths[j - 1])
                shares = kernel.bound(gaps[:-1])[:, None] * sizes[:j]
                near = np.flatnonzero((shares > least).any(axis=1))
            used = np.append(near, j) if width else near
            row = kernel.row(width, widths[used], gaps[used])
            past = row[:, : near.size * order] @ slopes[near].reshape(-1, slopes.shape[2])
            known = self.rate * (past + tails[j] @ steps - forcing[j])
            known[:, 0] += discount
            # f at the left end is f at the right less the integral of the slope.
            matrix = speeds[j] * identity + width * known[:, :1] * kernel.weights
            if width:
                matrix -= self.rate * row[:, -order:] + discount * width * kernel.within
            local[j] = np.linalg.solve(matrix, known)
            lefts[j] = -width * kernel.weights @ local[j]
            lefts[j, 0] += 1
            rebase(lefts[j], j)
            slopes[j], sizes[j], pairs = (
                local[j],
                width * abs(local[j]).max(axis=0),
                pairs + used.size,
            )

        def unwind(value: Array, sourced: float) -> tuple[Array, Array]:
            """f at the left ends and its slopes, given f at the top."""
            starts, rights = np.zeros((2, len(left), value.size), kind)
            for j in reversed(range(len(left))):
                rights[j], starts[j] = value, lefts[j, 0] * value
                if sourced:
                    starts[j] += lefts[j, 1:]
                value = starts[j] + shifts[j, 1:] if sourced else starts[j]
            free = local[..., :1] * rights[:, None]
            return starts, free + local[..., 1:] if sourced else free

        if closure == "slope" and not abs(local[-1, 0, 0]) * self.law.scale > TINY:
            raise Unsolved("ruin is too far off for floating point: give a discount")
        if source is None:
            at_top = 1 / local[-1, 0, :1]
        elif closure == "slope":
            at_top = -local[-1, 0, 1:] / local[-1, 0, 0]
        elif closure == "zero":
            at_top = 0 * local[-1, 0, 1:]
        else:  # the equation integrated from the top to infinity: Mourdoukoutas (2018), (2.16)
            row = kernel.row(0.0, widths[:-1], left[-1] - edges[1:-1])[0]
            sums = []
            for starts, rates in unwind(np.ones(1), 0), unwind(0 * lefts[0, 1:], 1):
                values = starts[:, None] + widths[:, None, None] * (kernel.within @ rates)
                sums.append(row @ values[:-1].reshape(row.size, -1))
            at_top = (sums[1] + source.beyond(edges[-1])) / (self.speed / self.rate - sums[0])
        starts, rates = unwind(at_top, source is not None)
        return Solution(kernel, edges, starts, rates, lefts[:, 0], local[..., :1], pairs)
