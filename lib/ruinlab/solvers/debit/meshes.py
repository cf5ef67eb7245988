"""Meshes for the level equation: a first guess, then halving where errors reach the answer."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics.panels import Table, local_size
from ruinlab.solvers.debit.marching import LevelEquation, Solution, Source
from ruinlab.solvers.debit.tail_kernel import TailKernel

ORDERS = (12, 16)  # the first finds the mesh and checks the second, which answers
MAX_PANELS = 2_000
MAX_PAIRS = 12_000  # of panels within a jump of each other; past this no more are split
MAX_ROUNDS = 60


def main_knots(law: Law) -> Array:
    """The law's breaks if they are few, or else those of its heaviest atoms."""
    points, masses = law.atoms
    return law.knots if law.knots.size <= 24 else points[(masses > 0.01) & (points > 0)]


class LevelSolver(LevelEquation):
    """The level equation, solved to a tolerance."""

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
            coarse = self.march(kernels[0], edges, discount, source, closure)
            excess = self._excess(coarse, u, closure)
            stuck = not rounds_left or coarse.pairs > MAX_PAIRS or edges.size > MAX_PANELS
            finer = edges if stuck else self._split(coarse, excess / aim, base)
            if np.isin(finer, edges).all():
                fine = self.march(kernels[1], edges, discount, source, closure)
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
            solution = self.march(kernel, edges, discount, source, closure)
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
