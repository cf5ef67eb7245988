"""Meshes for the level equation: a first guess, then halving where errors reach the answer.

The error is the gap between two orders on one mesh, with what each panel's roughness can add.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.driver import Goal, converge
from ruinlab.laws import Law
from ruinlab.numerics import panels
from ruinlab.processes import LevelPremium
from ruinlab.solvers.volterra import kernel
from ruinlab.solvers.volterra.marching import FEW_KNOTS, Closure, Solution, Source, march

MAX_PANELS = 2_000
MAX_PAIRS = 12_000  # past this no more panels are split
MAX_ROUNDS = 60
FINEST_AIM = 5e-15
UNRESOLVED = 0.1  # a mesh that leaves this relative error gives no answer
FADED = 40  # the top lies where the chance of climbing to it is exp(-40)
HEAVY_ATOM = 0.01
MAX_SUMS = 32  # of knots, at which a break recurs, smoother each time
VERY_ROUGH = 1e4  # such panels are quartered, while there are few
FEW_PANELS = 100
NEGLIGIBLE_CLAIMS = 1e-30  # under credit interest the top lies above all but these
FAR_BELOW_TOP = 64
WORK_PER_PANEL = 3e5
WORK_PER_PAIR = 2e4
COLUMNS_AS_DEAR = 12  # as the panel's own matrices
AIM_MARGIN = 4
ROUNDING = 8 * EPS  # for each panel
WAVE_DAMPING = 1e-3  # of its frequency
GROWTH_STRIDE = 8
LEAST_GROWTH = 1e-14  # over a typical claim
MAX_INTEREST = 100  # in the exponent
REACHED = 4  # times a level: larger claims ruin from anywhere near it
MAX_TERMS = 8  # of a sum of knots
SAME_SUM = 1e-9
SAME_EDGE = 1e-12
NARROWEST = 1e-13  # of a panel, beside its place
WIDE_TURN = 16  # in typical claims: a narrower one is resolved anyway
TURN_STEPS = np.exp2(np.arange(0, 8, 0.25))
CUTS = np.array([[0, 0, 0], [0.5, 0.5, 0.5], [0.25, 0.5, 0.75]])  # for 0, 1 and 2 halvings
GRADED_CUTS = (1 / 8, 1 / 4, 1 / 2)
UNDERFLOWED = 1e-6 * TINY


def main_knots(law: Law) -> Array:
    """The law's breaks if they are few, or else those of its heaviest atoms."""
    points, masses = law.atoms
    return (
        law.knots if law.knots.size <= FEW_KNOTS else points[(masses > HEAVY_ATOM) & (points > 0)]
    )


@dataclass
class Mesher:
    """The level equation for one `source` up to the `barrier`.

    `solutions` holds the last one of each order. The search for the next mesh starts from theirs.
    """

    process: LevelPremium
    source: Source | None
    barrier: float
    solutions: list[Solution] = field(default_factory=list)
    closure: Closure = Closure.BARRIER

    def solve(self, u: Array, discounts: Array, goal: Goal) -> Approx:
        """f at levels between -depth and the barrier, with the axes (discount, u, column)."""
        return converge(self._refinements(u, discounts, goal), goal)

    def march(self, order: int, edges: Array, discounts: Array, goal: Goal) -> Solution:
        """The solution of the lower (0) or the higher (1) order on one mesh."""
        own = kernel.of_tail(self.process.claims)[order]
        solution = march(self.process, own, edges, discounts, self.source, self.closure)
        width = discounts.size * solution.lefts.shape[2]
        goal.spend(
            (WORK_PER_PANEL * edges.size + WORK_PER_PAIR * solution.pairs)
            * (1 + width / COLUMNS_AS_DEAR)
        )
        return solution

    def _refinements(self, u: Array, discounts: Array, goal: Goal) -> Iterator[Approx]:
        self.closure, top = self._top(u, discounts)
        base = edges = self._first_mesh(top)
        if self.solutions:
            earlier = self.solutions[0].edges
            edges = np.append(np.union1d(edges, earlier[earlier < top]), top)
        aim = goal.tol / AIM_MARGIN
        before = math.inf
        for rounds_left in reversed(range(MAX_ROUNDS)):
            coarse = self.march(0, edges, discounts, goal)
            excess = self._excess(coarse, u)
            is_stuck = not rounds_left or coarse.pairs > MAX_PAIRS or edges.size > MAX_PANELS
            finer = edges if is_stuck else self._split(coarse, excess / aim, base)
            if np.isin(finer, edges).all():
                fine = self.march(1, edges, discounts, goal)
                self.solutions = [coarse, fine]
                doubt = self._excess(fine, u).max()
                if not doubt < UNRESOLVED:
                    raise Unsolved(
                        f"this needs more than the limit of {MAX_PANELS:,} panels: the rate of "
                        "interest is too small, or the levels too far apart for the claims' size"
                    )
                answer = self._compare(coarse, fine, u, doubt)
                yield answer
                missed = np.max(answer.error / (goal.allowed(answer.value) + TINY))
                if is_stuck or missed > before / 2 or aim < 2 * FINEST_AIM:
                    return
                aim = max(min(aim, excess.max()) / (AIM_MARGIN * missed), FINEST_AIM)
                before = missed
                finer = self._split(coarse, excess / aim, base)
            edges = finer

    # The first mesh

    @property
    def _unit(self) -> float:
        return 2.0 ** math.floor(math.log2(self.process.claims.scale))

    @property
    def _breaks(self) -> Array:
        breaks = np.append(
            [] if self.source is None else self.source.breaks, self.process.threshold
        )
        return breaks[breaks < math.inf]

    def _top(self, u: Array, discounts: Array) -> tuple[Closure, float]:
        """How to close the equation, and where."""
        if self.barrier < math.inf:
            return Closure.BARRIER, self.barrier
        top = max(u.max(), self._breaks.max(initial=0) + self._unit)
        growth = min(self.least_growth(discount) for discount in discounts.tolist())
        if self.process.credit_rate:
            top = self._top_with_interest(top, discounts.real.min())
        elif growth:
            top += FADED / growth
        closure = Closure.FAR if growth or self.process.credit_rate else Closure.BALANCE
        return closure, 2.0 ** math.ceil(math.log2(top))

    def least_growth(self, discount: complex) -> float:
        """A lower bound on the rate at which the unbounded solution grows, far up."""
        process = self.process
        speed = process.top_speed
        if not speed:
            return math.inf
        if discount or speed >= process.rate * process.claims.mean() * (1 - 4 * EPS):
            # One that only oscillates is damped by panels much wider than its waves.
            return max(discount.real, WAVE_DAMPING * abs(discount)) / speed
        growth = process.rate / speed
        while process.rate * (1 - process.claims.transform(growth)) < speed * growth:
            growth /= GROWTH_STRIDE
            if growth * process.claims.scale < LEAST_GROWTH:
                break
        return growth

    def _top_with_interest(self, level: float, discount: float) -> float:
        """Where ruin is negligible beside that from `level`, or the discount leaves nothing."""
        process = self.process
        law = process.claims
        base = level

        def outgo(level: float) -> float:
            return process.rate * law.layers(np.array([0, REACHED * level]))[0]

        while process.speed(np.array(base)) < 2 * outgo(base):
            base *= 2
        largest = float(law.isf(max(NEGLIGIBLE_CLAIMS * float(law.sf(base)), TINY)))
        safe = FAR_BELOW_TOP * (REACHED * base + FADED * law.scale + largest)
        exponent = FADED * process.credit_rate / discount if discount > 0 else math.inf
        faded = (level + process.premium / process.credit_rate) * math.expm1(
            min(exponent, MAX_INTEREST)
        )
        return min(safe, level + faded)

    def _first_mesh(self, top: float) -> Array:
        """Panels that double away from each end, with edges at the claims' knots and their sums."""
        process = self.process
        depth = process.depth
        unit = self._unit
        widths = unit * np.exp2(np.arange(math.log2(max(top, depth, unit) / unit) + 1))
        # Multiples of their own width, so that halves of them stay exact and blocks repeat.
        graded = np.ceil(1 - depth / widths) * widths
        sums = knots = main_knots(process.claims)
        for _ in range(MAX_TERMS):
            more = np.union1d(knots, sums[:, None] + knots)
            more = more[np.diff(more, prepend=0) > SAME_SUM * more]
            sums = more if more.size <= MAX_SUMS else sums
        parts = [
            np.zeros(1),
            widths,
            -widths,
            graded[graded < 0],
            sums - depth,
            knots,
            self._turn(),
        ]
        if process.threshold < top:
            parts += [process.threshold + sums, np.ceil(1 + process.threshold / widths) * widths]
            parts.append(np.floor(process.threshold / widths - 1) * widths)
        edges = np.unique(np.concatenate(parts))
        breaks = self._breaks
        fixed = np.union1d(breaks[(breaks > -depth) & (breaks < top)], [-depth, top])
        nearest = np.minimum(
            abs(edges[:, None] - fixed).min(axis=1), np.diff(edges, prepend=-np.inf)
        )
        apart = nearest > SAME_EDGE * (unit + abs(edges))
        return np.append(np.union1d(edges[apart & (edges > -depth) & (edges < top)], fixed), top)

    def _turn(self) -> Array:
        """Edges round the level at which interest makes the speed just match the claims.

        There A turns from growing to flat within a few `spread`. Panels too wide to follow that
        growth would damp it instead.
        """
        process = self.process
        interest = process.credit_rate or process.debit_rate
        spread = self._unit * math.sqrt(process.rate / interest)
        shortfall = process.rate * process.claims.mean() - process.premium
        if spread <= WIDE_TURN * self._unit or shortfall == math.inf:
            return np.empty(0)
        turn = (max if process.credit_rate else min)(shortfall / interest, 0)
        grain = 2.0 ** math.floor(math.log2(spread))
        return grain * np.round((turn + spread * np.append(TURN_STEPS, -TURN_STEPS)) / grain)

    # Its refinement

    def _excess(self, solution: Solution, u: Array) -> Array:
        """Each panel's error, weighted by how much of it can reach f(u), relative to that."""
        widths = np.diff(solution.edges)[:-1, None]
        if not widths.size:
            return np.zeros(1)
        size = np.log(panels.local_size(solution.values().swapaxes(2, 3)))
        asked = np.zeros(widths.shape, bool)
        asked[np.searchsorted(solution.edges[1:-2], u, side="right")] = True
        wanted = np.where(asked, size, np.inf)
        # An error reaches lower levels as often as they climb to it, and higher levels as often
        # as they jump into its panel.
        growth = -np.log(np.clip(abs(solution.climbs[:, :-1, None]), TINY, 1))
        height = np.cumsum(growth, axis=1)
        hit = np.minimum(widths / self.process.claims.scale, 1)
        below = np.minimum.accumulate(wanted - height, axis=1) + height - growth * ~asked
        above = np.maximum(np.minimum.accumulate(wanted[:, ::-1], axis=1)[:, ::-1], size)
        allowed = np.minimum.reduce([below, wanted, above - np.log(hit)])
        excess = solution.roughness(solution.smooth_slopes) * np.exp(-allowed.clip(math.log(TINY)))
        if self.closure is Closure.BARRIER:  # the top divides by the slope of A, however small
            climb = abs(solution.climb_slopes[:, :-1]).max(axis=2) * widths + TINY
            relative = solution.roughness(solution.climb_slopes) / climb
            excess = np.maximum(excess, relative * hit * np.exp(height - height[:, -1:]))
        return excess.max(axis=(0, 2))

    def _split(self, solution: Solution, excess: Array, base: Array) -> Array:
        """The mesh with its rough panels halved, and without the work done where f underflows."""
        edges = solution.edges[:-1]
        if edges.size == 1:
            return solution.edges
        left = edges[:-1]
        widths = np.diff(edges)
        room = widths > NARROWEST * (abs(left) + self.process.depth + self.process.claims.scale)
        halvings = ((excess > 1) * 1 + ((excess > VERY_ROUGH) & (excess.size < FEW_PANELS))) * room
        fractions = CUTS[halvings]
        if halvings[0] and self.process.depth:  # f starts as a power of the level
            fractions[0] = GRADED_CUTS
        alive = abs(solution.values()).max(axis=(0, 2, 3)) > UNDERFLOWED
        alive = ndimage.binary_dilation(alive, iterations=2)
        inner = (left[:, None] + widths[:, None] * fractions)[alive]
        return np.append(np.unique(np.concatenate([base, left[alive], inner.ravel()])), edges[-1])

    def _compare(self, coarse: Solution, fine: Solution, u: Array, excess: float) -> Approx:
        """The finer values at u. They err by the largest gap nearby, and by `excess` from afar."""
        value = values_at(fine, u)
        if fine.edges.size == 2:
            error = 2 * abs(value - values_at(coarse, u))
        else:
            gaps = abs(_at_nodes(fine) - _at_nodes(coarse)).max(axis=2)
            steepest = abs(fine.slopes[:, :-1]).max(axis=2)
            placing = EPS * (abs(fine.edges[:-2, None]) + self.process.depth) * steepest
            errors = 2 * gaps + fine.roughness(fine.smooth_slopes) + placing
            error = errors[:, np.searchsorted(fine.edges[1:-2], u, side="right")]
        if self.process.credit_rate:  # a penalty may grow so fast that the top is not far enough
            far = np.searchsorted(fine.edges, max(fine.edges[-1] / FAR_BELOW_TOP, u.max()))
            here = np.searchsorted(fine.edges, u.max())
            reached = abs(fine.climbs[:, here:-1]).prod(axis=1)[:, None, None]
            error = error + 4 * reached * abs(fine.lefts[:, None, min(far, fine.edges.size - 2)])
        given = self.source.error if self.source else 0
        return Approx(
            value,
            error + (excess + given + ROUNDING * (fine.edges.size + panels.DEGREE)) * abs(value),
        )


def _at_nodes(solution: Solution) -> Array:
    """f at the nodes of a `Table`."""
    values = solution.values()
    if not solution.staircase:
        return values
    nodes = panels.nodes(solution.edges[:-2], solution.edges[1:-1])
    panel = np.arange(len(nodes)).repeat(panels.NODES.size)
    return values + np.reshape(solution.missed(nodes.ravel(), panel), values.shape)


def values_at(solution: Solution, u: Array) -> Array:
    """f at the levels u, with the axes (discount, u, column)."""
    if solution.edges.size == 2:
        return solution.lefts.repeat(u.size, axis=1)
    panel = np.searchsorted(solution.edges[1:-2], u, side="right")
    fractions = (u - solution.edges[panel]) / np.diff(solution.edges)[panel]
    values = solution.values()
    result = np.empty((len(values), u.size, values.shape[3]), values.dtype)
    for own in np.unique(panel):
        inside = panel == own
        result[:, inside] = panels.basis(np.clip(fractions[inside], 0, 1)) @ values[:, own]
    return result + solution.missed(u, panel)
