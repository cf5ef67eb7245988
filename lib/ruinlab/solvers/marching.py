"""An integro-differential equation whose speed falls linearly to zero at its lower end.

For u above -depth, with speed(u) = speed min(1, 1 + u / depth) and jumps X of a given law,

    speed(u) f'(u) = (rate + discount) f(u) - rate E[f(u - X); X < u + depth] - rate source(u).

Integration by parts leaves the slope f' convolved with the tail of X, which is bounded for any
law and cancels nothing. The slope is collocated on panels, from the bottom up. At each step all
that lies below is known as B + A f(top): A is the discounted chance of climbing to the top, and
B what the source gives before that. Both are bounded and neither is ever subtracted, so nothing
overflows however stiff the equation, and tiny values keep their relative accuracy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics.panels import NODES, Table, local_size
from ruinlab.solvers.tail_kernel import TailKernel

ORDERS = (12, 16)  # the first finds the mesh and checks the second, which answers
MAX_PANELS = 2_000
MAX_PAIRS = 12_000  # of panels within a jump of each other; past this no more are split
MAX_ROUNDS = 60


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


def main_knots(law: Law) -> Array:
    """The law's breaks if they are few, or else those of its heaviest atoms."""
    points, masses = law.atoms
    return law.knots if law.knots.size <= 24 else points[(masses > 0.01) & (points > 0)]


@dataclass(frozen=True)
class LevelEquation:
    """The equation above. With `depth` 0 the speed is constant."""

    speed: float
    depth: float
    rate: float
    law: Law

    def solve(
        self,
        u: Array,
        discount: complex,
        source: Source | None,
        top: float,
        tol: float,
        like: Solution | None = None,
    ) -> tuple[Approx, list[Solution]]:
        """f at u in [-depth, top], of shape (u, column), and the solution of each order.

        At a finite `top` the slope is 0, or 1 if there is no source; otherwise f is bounded.
        The search for a mesh starts from that of `like`.
        """
        closure, edges = self._first_mesh(u, discount, source, top)
        kernels = [TailKernel.of(self.law, order) for order in ORDERS]
        base, aim, before = edges, tol / 4, math.inf
        if like:
            edges = np.append(np.union1d(edges, like.edges[like.edges < edges[-1]]), edges[-1])
        for rounds_left in reversed(range(MAX_ROUNDS)):
            coarse = self._march(kernels[0], edges, discount, source, closure)
            excess = self._excess(coarse, u, closure)
            stuck = not rounds_left or coarse.pairs > MAX_PAIRS or edges.size > MAX_PANELS
            finer = edges if stuck else self._split(coarse, excess / aim, base)
            if np.isin(finer, edges).all():
                fine = self._march(kernels[1], edges, discount, source, closure)
                answer = self._compare(
                    coarse, fine, u, doubt := self._excess(fine, u, closure).max()
                )
                missed = np.max(answer.error / (tol * abs(answer.value) + TINY))
                if stuck or missed <= 1 or missed > before / 2 or aim < 1e-14:
                    break
                aim, before = max(min(aim, excess.max()) / (4 * missed), 5e-15), missed
                finer = self._split(coarse, excess / aim, base)
            edges = finer
        if not doubt < 0.1:
            raise Unsolved(
                f"this needs more than the limit of {MAX_PANELS:,} panels: the debit rate is too "
                "small or the levels are too far apart for the claims' size"
            )
        given = source.error * abs(answer.value) if source else 0
        return Approx(answer.value, answer.error + given), [coarse, fine]

    def invert(
        self, u: Array, source: Source, top: float, question: Callable[..., Approx], tol: float
    ) -> Approx:
        """What `question` makes of f(u) as a function of the discount.

        An inversion magnifies errors that vary from one discount to the next. So each vertical
        line keeps one mesh, and the two orders are compared after the inversion.
        """
        closure, latest = "zero" if top == math.inf else "slope", None
        lines: dict[float, tuple[list[Solution], Array]] = {}

        @cache
        def alone(discount: complex, tol: float) -> Approx:
            nonlocal latest
            found, (latest, _) = self.solve(u, discount, source, top, tol, latest)
            return found.at(np.s_[:, 0])

        def transform(order: int, aim: float, discount: complex) -> Approx:
            if not (real := discount.real):
                return alone(discount, max(tol / 1e4, 1e-12))
            if real not in lines and {2 * real, 16 * real} & set(lines):  # only for tail bounds
                return alone(discount, 1e-2)
            if real not in lines:
                (value, error), (first, _) = self.solve(u, real, source, top, aim)
                both = self.solve(u, real * (1 + 3j), source, top, 10 * aim, first)[1]
                lines[real] = both, (error / (abs(value) + TINY))[:, 0].clip(max=1)
            kernel, edges = lines[real][0][order][:2]
            solution = self._march(kernel, edges, discount, source, closure)
            value = self._compare(solution, solution, u, 0).value[:, 0]
            return Approx(value, 64 * EPS * abs(value))

        best = Approx.unknown(u.size)
        for aim in tol / 4, max(tol / 4e3, 1e-13):
            lines.clear()
            coarse, fine = (question(partial(transform, order, aim)) for order in (0, 1))
            unseen = np.max([0 * u, *(relative for _, relative in lines.values())], axis=0)
            gap = 2 * abs(fine.value - coarse.value) + unseen * abs(fine.value)
            best = best.or_better(Approx(fine.value, fine.error + gap))
            exhausted = any(both[0].pairs > MAX_PAIRS / 4 for both, _ in lines.values())
            if exhausted or (best.meets(tol) | (gap <= fine.error)).all():
                break
        return best

    def _first_mesh(
        self, u: Array, discount: complex, source: Source | None, top: float
    ) -> tuple[str, Array]:
        """How to close the equation at the top, and panels that double away from each end."""
        closure, unit = "slope", 2.0 ** math.floor(math.log2(self.law.scale))
        breaks = np.empty(0) if source is None else source.breaks
        if top == math.inf:
            closure, top = "balance", max(u.max(), breaks.max(initial=0) + unit)
            if growth := self._least_growth(discount):
                closure, top = "zero", top + 40 / growth
            top = 2.0 ** math.ceil(math.log2(top))
        widths = unit * 2.0 ** np.arange(math.log2(max(top, self.depth, unit) / unit) + 1)
        # Multiples of their own width, so that halves of them stay exact and blocks repeat.
        graded = np.ceil(1 - self.depth / widths) * widths
        sums = knots = main_knots(self.law)
        for _ in range(8):  # a break recurs one atom later, and smoother each time
            more = np.union1d(knots, sums[:, None] + knots)
            more = more[np.diff(more, prepend=0) > 1e-9 * more]
            sums = more if more.size <= 32 else sums
        parts = [np.zeros(1), widths, -widths, graded[graded < 0], sums - self.depth, knots]
        if (spread := math.sqrt(self.depth * self.rate * unit / self.speed * unit)) > 16 * unit:
            # Where the speed just matches the jumps, A turns from growing to flat within a few
            # `spread`. Panels too wide to follow that growth would damp it instead.
            turn = self.depth * min(self.rate * self.law.mean() / self.speed - 1, 0)
            grain, steps = 2.0 ** math.floor(math.log2(spread)), 2 ** np.arange(0, 8, 0.25)
            parts.append(grain * np.round((turn + spread * np.r_[steps, -steps]) / grain))
        edges = np.unique(np.concatenate(parts))
        fixed = np.union1d(breaks[(breaks > -self.depth) & (breaks < top)], [-self.depth, top])
        nearest = np.minimum(
            abs(edges[:, None] - fixed).min(axis=1), np.diff(edges, prepend=-np.inf)
        )
        apart = nearest > 1e-12 * (unit + abs(edges))
        edges = np.union1d(edges[apart & (edges > -self.depth) & (edges < top)], fixed)
        return closure, np.append(edges, top)

    def _least_growth(self, discount: complex) -> float:
        """A lower bound on the rate at which the unbounded solution grows, far up."""
        if discount or self.speed >= self.rate * self.law.mean() * (1 - 4 * EPS):
            # One that only oscillates is damped by panels much wider than its waves.
            return max(discount.real, 1e-3 * abs(discount)) / self.speed
        growth = self.rate / self.speed
        while self.rate * (1 - self.law.transform(growth)) < self.speed * growth:
            growth /= 8
            if growth * self.law.scale < 1e-14:
                break
        return growth

    def _march(
        self,
        kernel: TailKernel,
        edges: Array,
        discount: complex,
        source: Source | None,
        closure: str,
    ) -> Solution:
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

    def _excess(self, solution: Solution, u: Array, closure: str) -> Array:
        """Each panel's error, weighted by how much of it can reach f(u), relative to that."""
        edges, widths = solution.edges, np.diff(solution.edges)[:-1]
        if not widths.size:
            return np.zeros(1)
        size = np.log(local_size(solution.values()))
        asked = np.isin(np.arange(widths.size), np.searchsorted(edges[1:-2], u, side="right"))
        wanted = np.where(asked, size, np.inf)
        # An error reaches lower levels as often as they climb to it, and higher levels as often
        # as they jump into its panel.
        growth = -np.log(np.clip(abs(solution.climbs[:-1]), TINY, 1))
        height, hit = np.cumsum(growth), np.minimum(widths / self.law.scale, 1)
        below = np.minimum.accumulate(wanted - height, axis=1) + height - growth * ~asked
        above = np.maximum(np.minimum.accumulate(wanted[:, ::-1], axis=1)[:, ::-1], size)
        allowed = np.minimum(np.minimum(below, wanted), above - np.log(hit))
        excess = (solution.roughness(solution.slopes) * np.exp(-allowed.clip(-690))).max(axis=0)
        if closure == "slope":  # the top divides by the slope of A, however small that is
            climb = abs(solution.climb_slopes[:-1, :, 0]).max(axis=1) * widths + TINY
            relative = solution.roughness(solution.climb_slopes)[0] / climb
            excess = np.maximum(excess, relative * hit * np.exp(height - height[-1]))
        return excess

    def _split(self, solution: Solution, excess: Array, base: Array) -> Array:
        """The mesh with its rough panels halved, and without the work done where f underflows."""
        edges = solution.edges[:-1]
        if edges.size == 1:
            return solution.edges
        left, widths = edges[:-1], np.diff(edges)
        room = widths > 1e-13 * (abs(left) + self.depth + self.law.scale)
        halvings = ((excess > 1) * 1 + ((excess > 1e4) & (excess.size < 100))) * room
        fractions = np.array([[0, 0, 0], [0.5, 0.5, 0.5], [0.25, 0.5, 0.75]])[halvings]
        if halvings[0] and self.depth:  # f starts as a power of the level
            fractions[0] = 1 / 8, 1 / 4, 1 / 2
        alive = abs(solution.values()).max(axis=(0, 2)) > 1e-6 * TINY
        alive = np.convolve(alive, np.ones(5))[2:-2] > 0
        inner = (left[:, None] + widths[:, None] * fractions)[alive]
        return np.append(np.unique(np.concatenate([base, left[alive], inner.ravel()])), edges[-1])

    def _compare(self, coarse: Solution, fine: Solution, u: Array, excess: float) -> Approx:
        """The finer values at u. They err by the largest gap nearby, and by `excess` from afar."""
        top = Approx(fine.lefts[-1], 2 * abs(fine.lefts[-1] - coarse.lefts[-1]))
        value, error = (np.tile(part, (u.size, 1)) for part in top)
        if fine.edges.size > 2:
            values, rough = fine.values(), fine.roughness(fine.slopes)
            gaps = abs(values - coarse.values()).max(axis=2)
            for column, rows in enumerate(values):
                table = Table(fine.edges[:-1], rows, 2 * gaps[column] + rough[column])
                steepest = abs(fine.slopes[:-1, :, column]).max(axis=1)
                errors = table.errors + EPS * (abs(table.edges[:-1]) + self.depth) * steepest
                value[:, column], error[:, column] = table(u), errors[table.panel(u)]
        relative = excess + 8 * EPS * (fine.edges.size + 16)
        return Approx(value, error + relative * abs(value))
