"""The stages of a walk's way to ruin, each as a measure on the length it covers.

From u the walk falls to its `minimum` through the renewal measure of the descending ladder
heights. It climbs to `previous` without going lower, through that of the weak ascending ones. It
rises during the last wait, and the last claim takes it below 0 (Woo, 2010, Corollaries 2 and 12).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.driver import Goal, converge
from ruinlab.laws import Atoms, Law
from ruinlab.numerics import panels
from ruinlab.numerics.exponential import exponential_action, exponential_edges
from ruinlab.numerics.panels import Table
from ruinlab.penalty import Penalty
from ruinlab.processes import STATIONARY, Step, Walk
from ruinlab.solvers import dickson_hipp, lattice, lundberg
from ruinlab.solvers.chain.grid import Grid
from ruinlab.solvers.chain.measures import (
    NO_ATOMS,
    NONE,
    Measure,
    distinct,
    gathered,
    minus,
    plus,
    total,
)
from ruinlab.solvers.chain.reach import Reach
from ruinlab.solvers.request import Request
from ruinlab.solvers.riccati import observed, walks
from ruinlab.solvers.riccati.passage import Descent
from ruinlab.solvers.volterra import renewal

MAX_KNOTS = 30  # of a ladder height, for collocation to be the quicker way to its renewals
MAX_BATCH = 400  # claims between two observations
ROUNDING = 1e-14
SAME_END = 1e-12
MARGIN = 10  # by which a part beats the tolerance
RARE_MARGIN = 1e3  # longer rises than this share of the tolerance are left out
LEAST_RISE = 1e-3  # in typical claims
RAREST_GAP = 1e-30
GAP_PANELS = 200
SETTLED = 40  # in the exponent: a density has reached its constant,
UNDERFLOWED = 640  # or has underflowed
FIRST_GUIDE = 8  # in units of the fastest rate
LADDER_TOL = 1e-12
LATTICE_TOL = 1e-10
ROUGH_LATTICE_TOL = 1e-7
MAX_LATTICE_KNOTS = 12
SLOPE_LOSS = 100  # a polynomial's slope errs this much more than it does
SQUARINGS = 9
LEAST_MASS = 1e-18
STEADY = 1e6  # ladder heights, after which the renewal density is constant
RENEWAL_MARGIN = 30


class Route(NamedTuple):
    """The minimum is `start` below u, or if `above` the climb begins that much higher."""

    start: Measure
    climb: Measure
    wait: Measure
    claim: Measure
    above: bool = False


def law_measure(grid: Grid, law: Law, end: float) -> Measure:
    """A law up to `end`."""
    atoms = gathered(*law.atoms, end)
    if not law.has_density:
        return Measure(grid, atoms)
    fitted = _density_table(law, min(2.0 ** math.ceil(math.log2(end)), law.extent), grid.tol)
    measure = Measure(grid, atoms, lambda x, _: _exactly(law.pdf(x)), fitted.edges[-1], law.knots)
    measure = replace(measure, guides=law._landmarks[::2])
    measure.__dict__["fitted"] = fitted
    return measure


@lru_cache(32)
def _density_table(law: Law, end: float, tol: float) -> Table:
    knots = np.append(law.knots, law._landmarks[::2])
    grid = Grid(law.scale, tol / MARGIN)
    return Measure(grid, NO_ATOMS, lambda x, _: _exactly(law.pdf(x)), end, knots).fitted


def _exactly(values: Array) -> Approx:
    return Approx(values, ROUNDING * abs(values))


class Stages:
    """The measures of a walk at one discount, each computed when first needed."""

    def __init__(self, walk: Walk, discount: complex, reach: Reach, grid: Grid) -> None:
        self.walk = walk
        self.discount = discount
        self.reach = reach
        self.grid = grid
        self.nothing = Measure(grid, Atoms(np.zeros(1), np.ones(1)))
        self.phase_type = walks.obstacle(walk, None) is None
        self.known_rise = dickson_hipp.obstacle(walk, None) is None
        self.singular = discount == 0 and walk.drift >= 0
        self.branches = lru_cache(self._branches)
        self.sides = lru_cache(self._sides)
        self.first = walk.first or walk.step

    def routes(self, named: set[str], delayed: bool, lowest_named: bool) -> list[Route]:
        """The ways to ruin, told apart no further than by the `named` lengths."""
        if not delayed:
            return self._endings(self.lows, named)
        # Seen from u, the lows after the first step lie on both sides.
        up, down = self.sides(self.first)
        higher = minus(up, [self.lows], up.extent)
        end = self.reach.start
        lower = total([plus(down, self.lows, end), minus(self.lows, [up], end)])
        routes = self.at_once(named) + self._endings(replace(lower, atoms=NO_ATOMS), named)
        if not lowest_named:
            return routes + [route._replace(above=True) for route in self._endings(higher, named)]
        climb = plus(higher, self.climbs, self.reach.climb + higher.extent)
        return routes + [Route(self.nothing, climb, *last) for last in self._last(named)]

    def at_once(self, named: set[str]) -> list[Route]:
        """Ruin in the first step."""
        return [Route(self.nothing, self.nothing, *last) for last in self._last(named, self.first)]

    def _endings(self, start: Measure, named: set[str]) -> list[Route]:
        if not named & {"climb", "wait"}:
            return [Route(start, self.nothing, self.nothing, self.ladder)]
        if "rise" in named and self.known_rise:  # their sum is a matrix exponential too
            (first, generator, exits), error, flat = self._occupation
            end = self.reach.climb + self.reach.wait
            branches = self.branches(self.walk.step, self.reach.wait)
            return [
                Route(
                    start, self._flow(first, generator, last, end, error, flat), self.nothing, jump
                )
                for last, (_, jump, up) in zip(exits, branches, strict=True)
                if not up
            ]
        return [Route(start, self.climbs, *last) for last in self._last(named)]

    def _last(self, named: set[str], step: Step | None = None) -> list[tuple[Measure, Measure]]:
        step = step or self.walk.step
        if "wait" not in named:
            return [(self.nothing, self.sides(step)[1])]
        return [(wait, jump) for wait, jump, up in self.branches(step, self.reach.wait) if not up]

    # One step

    def _longest(self, step: Step) -> float:
        """The greatest rise in one step that can matter."""
        laws = [jump for jump, _, up in step.branches if up]
        rare = self.grid.tol / RARE_MARGIN
        gain = max((float(law.isf(rare)) for law in laws), default=0)
        return self.walk.premium * step.longest(rare) + gain + LEAST_RISE * self.grid.scale

    @cached_property
    def _depth(self) -> float:
        """The greatest fall in one step that can matter."""
        first = self._longest(self.first) if self.walk.first or self.walk.batch else 0
        return (
            self.reach.start + self.reach.climb + self.reach.deficit + 2 * first + self._needed_rise
        )

    def _branches(self, step: Step, longest: float) -> list[tuple[Measure, Measure, bool]]:
        """For each way to end a wait: its discounted rise up to `longest`, the jump, whether up."""
        end = self._depth + 2 * longest
        if not self.walk.batch:
            return [
                (self._wait(step, longest, i), law_measure(self.grid, jump, end), up)
                for i, (jump, _, up) in enumerate(step.branches)
            ]
        if not self.walk.jumps[0].has_density:
            raise Unsolved("between observations it needs claims with a density")
        # A branch for each number of claims, until more of them would add nothing even far out.
        one = law_measure(self.grid, self.walk.jumps[0], end)
        rate = self.walk.batch
        waits, masses = step.waits.rule(np.linspace(0, step.longest(RAREST_GAP), GAP_PANELS))
        root = lundberg.real_root(self.walk, self.discount.real, -1) or 0.0
        hastened = rate * self.walk.jumps[0].continued(root).real  # the rate on the way to ruin
        level = np.array([self.reach.beyond + self.walk.premium * step.waits.scale])
        branches = []
        claims = self.nothing
        far = 0.0
        if special.pdtrc(MAX_BATCH, hastened * waits) @ masses < self.grid.tol / MARGIN**2:
            for n in range(MAX_BATCH):

                def poisson(t: Array, n: int = n) -> Array:
                    return np.exp(special.xlogy(n, rate * t) - rate * t - math.lgamma(n + 1))

                branches.append((self._wait(step, longest, 0, poisson), claims, False))
                far += poisson(waits) @ masses * claims.beyond(level).value[0]
                more, sooner = special.pdtrc(n, np.outer([rate, hastened], waits)) @ masses
                if max(more / (far + TINY), sooner * (n + 1)) < self.grid.tol / MARGIN:
                    return branches
                claims = plus(claims, one, end)
        raise Unsolved(f"it takes at most {MAX_BATCH} claims between two observations")

    def _wait(
        self, step: Step, end: float, branch: int, given: Callable[[Array], Array] | None = None
    ) -> Measure:
        """The rise during a wait that ends in this branch, whose chance may be `given`."""
        speed = self.walk.premium
        waits = step.waits
        discount = self.discount
        if not speed:
            mass = (step.transform(discount) if discount else step.masses)[branch]
            return Measure(self.grid, Atoms(np.zeros(1), np.array([mass])))

        def share(t: Array) -> Array:
            if given:
                return given(t)
            return step.shares(t)[branch] if callable(step.shares) else step.shares[branch] + 0 * t

        age = step.age if step.age < STATIONARY else 0
        points, masses = waits.atoms
        atoms = Atoms(points, masses * share(points))
        lasted = float(waits.sf(age)) if age else 1.0

        def whole(t: Array, _: bool = False) -> Approx:
            return _exactly(waits.pdf(t) * share(t))

        knots = np.append(waits.knots, step.breaks if len(step.branches) > 2 else [])
        guides = waits._landmarks[::3] if waits.has_density else NONE
        source: Callable[[Array], Approx] = whole
        if step.age == STATIONARY:  # what is left of a wait has the density P(wait > t) / E wait
            far = min(end / speed + float(waits.isf(self.grid.tol**2)), waits.extent)
            grid = Grid(waits.scale, self.grid.tol)
            full = Measure(grid, atoms, whole if waits.has_density else None, far, knots, guides)
            source = full.beyond
            atoms = NO_ATOMS
            lasted = waits.mean()

        def density(x: Array, _: bool) -> Approx:
            value, error = source(x / speed + age)
            factor = np.exp(-discount * x / speed) / (speed * lasted)
            return Approx(value * factor, error * abs(factor))

        left = atoms.points - age
        masses = atoms.masses * np.exp(-discount * abs(left)) / lasted * ((left > 0) | (age == 0))
        end = min(end, speed * (waits.extent - age))
        dense = waits.has_density or step.age == STATIONARY
        return Measure(
            self.grid,
            gathered(speed * left, masses, end * (1 + SAME_END)),
            density if dense else None,
            end * dense,
            distinct(speed * (knots - age), end),
            speed * (guides - age),
        )

    def _sides(self, step: Step) -> tuple[Measure, Measure]:
        """What a whole step rises by, and what it falls by."""
        longest = self._longest(step)
        if self.walk.batch and self.phase_type:
            start, climb, stops, fluid, _, (_, fall, exits, error) = self._batched
            meeting = linalg.solve_sylvester(climb, fall, -fluid.ud)
            return (
                self._flow(
                    start, climb, stops + meeting @ exits, longest + self._needed_rise, error
                ),
                self._flow(start @ meeting, fall, exits, self._depth, error),
            )
        ups = []
        downs = []
        for wait, jump, up in self.branches(step, longest + self._needed_rise):
            ups.append(plus(wait, jump, 2 * longest) if up else minus(wait, [jump], wait.extent))
            if not up:
                drop = minus(jump, [wait], self._depth)
                strict = drop.atoms.points > 0
                downs.append(replace(drop, atoms=Atoms(*(part[strict] for part in drop.atoms))))
        if any(down.atoms.points.size for down in downs):
            raise Unsolved("waits and claims both have atoms, which lie on no common lattice")
        return total(ups), total(downs)

    @property
    def _needed_rise(self) -> float:
        """A first wait may have to reach a far surplus or 0 from below, however rarely it does."""
        return self.reach.start if self.walk.batch else self.reach.wait * bool(self.walk.first)

    # The ladders

    @cached_property
    def _batched(self) -> observed.Batched:
        return observed.batched_descent(self.walk, self.discount)

    @cached_property
    def _occupation(self) -> dickson_hipp.Occupation:
        return dickson_hipp.occupation(self.walk, self.discount)

    @cached_property
    def _descent(self) -> Descent:
        if self.walk.batch:
            return self._batched.descent
        return walks.descent(self.walk, self.discount)

    def _flow(
        self,
        start: Array,
        generator: Array,
        last: Array,
        end: float,
        error: float | Array,
        flat: bool = False,
    ) -> Measure:
        """The density start @ expm(generator x) @ last, which if `flat` tends to a constant."""
        settled = exponential_edges(generator, SETTLED if flat else UNDERFLOWED, singular=flat)[-1]
        rate = abs(generator.diagonal()).max()

        def density(x: Array, _: bool) -> Approx:
            x = np.minimum(x, settled * (len(start) > 1 or not flat))
            value = exponential_action(start, generator, x, last)
            return Approx(value, (4 * error + ROUNDING) * (1 + rate * x / len(start)) * abs(value))

        guides = panels.doubling_edges(
            0, min(end, 2 * self.grid.scale), FIRST_GUIDE / (rate + TINY)
        )
        return Measure(
            self.grid, NO_ATOMS, density, end if flat else min(end, settled), NONE, guides
        )

    @cached_property
    def ladder(self) -> Measure:
        """The first strict descent."""
        end = self._depth - self.reach.climb
        if self.phase_type:
            ladder, fall, exits, error = self._descent
            return self._flow(ladder, fall, exits, end, error)
        return self._ladder_to(end)

    def _ladder_to(self, end: float) -> Measure:
        if not self.known_rise:
            return minus(self.sides(self.walk.step)[1], [self.climbs], end)
        ladder = dickson_hipp.ladders(self.walk, None, end, LADDER_TOL)(self.discount)
        table = ladder.density
        errors = panels.roughness(table.values) + ladder.error * panels.local_size(table.values)
        knots = np.unique(np.concatenate([jump.knots for jump, _, _ in self.walk.step.falls]))
        return Measure.of(self.grid, Table(table.edges, table.values, errors), knots)

    @cached_property
    def lows(self) -> Measure:
        """The depths of the record lows, the start included."""
        first = self.walk.first or self.walk.batch
        end = self.reach.start + (self._longest(self.first) + self._needed_rise if first else 0)
        if self.phase_type:
            return self._matrix_lows(end)
        if self.known_rise and self.ladder.knots.size > MAX_KNOTS:
            return self._lattice_lows(end, self.ladder)
        return self._renewal(self.ladder, end, False)

    def _matrix_lows(self, end: float) -> Measure:
        ladder, _, exits, error = self._descent
        certain = self.discount == 0 and self.walk.drift <= 0
        lows = self._flow(ladder, self._descent.generator, exits, end, error, certain)
        return replace(lows, atoms=self.nothing.atoms)

    @cached_property
    def climbs(self) -> Measure:
        """The visits to each height before the first descent, the start included."""
        end = self.reach.climb
        error: float | Array
        if self.known_rise:
            (start, generator, _), error, _ = self._occupation
            plain = dickson_hipp.matrix_rise(self.walk, self.discount).generator
            waiting = self._phases
            restarts = (generator - plain) @ start / (start @ start)
            restarts[waiting:] += plain[waiting:, :waiting].sum(axis=1)  # the end of a gain
        elif self.walk.batch and self.phase_type:
            start, climb, stops, _, above, (_, _, exits, error) = self._batched
            restarts = stops + above @ exits
            generator = climb + np.outer(restarts, start)
        else:
            up = self.sides(self.walk.step)[0]
            lows_up_to = self._matrix_lows if self.phase_type else self._lattice_lows
            lows = lows_up_to(self._longest(self.walk.step))
            return self._renewal(minus(up, [lows], up.extent), end, self.singular)
        climbs = self._flow(start, generator, restarts, end, error, self.singular)
        return replace(climbs, atoms=self.nothing.atoms)

    @property
    def _phases(self) -> int:
        assert self.walk.step.clock
        return len(self.walk.step.clock.initial)

    def _lattice_lows(self, end: float, first: Measure | None = None) -> Measure:
        """From the slope of the ruin probability, less the `first` ladder height if it is rough."""
        walk = self.walk.ordinary
        grid = self.grid
        certain = self.discount == 0 and walk.drift <= 0
        # If ruin is certain, u + E deficit counts the ladder heights instead, by Wald's identity.
        penalty = Penalty(lambda deficit: deficit, ("deficit",)) if certain else None
        tol = max(grid.tol, ROUGH_LATTICE_TOL if first else LATTICE_TOL)

        def passage(u: Array) -> Approx:
            goal = Goal(tol)
            value, error = converge(
                lattice.solve(walk, Request(u, goal, penalty, self.discount)), goal
            )
            return Approx(value + u if certain else 1 - value, error)

        unit = passage(np.zeros(1))

        def count(u: Array) -> Approx:
            """The number of ladder heights within u, but for a constant."""
            every = passage(u).over(unit)
            return Approx.total([every, first.beyond(u)]) if first else every

        knots = (
            walk.span * np.arange(min(end / walk.span, MAX_LATTICE_KNOTS))
            if walk.span and not first
            else NONE
        )
        edges = np.append(panels.doubling_edges(0, end, grid.scale / 2), knots)
        table = Grid(grid.scale, tol).fit(count, distinct(edges, end))
        slopes = table.values @ panels.DERIVATIVE / table.widths[:, None]
        errors = table.errors / table.widths
        lows = Measure.of(grid, Table(table.edges, slopes, errors), knots)
        if not first:
            return total([lows, self.nothing])
        # Integrals even out the slope's error, but a single value does not.
        pointwise = errors + SLOPE_LOSS * panels.roughness(table.values) / table.widths
        shown = Table(table.edges, slopes, pointwise)
        lows = replace(lows, density=Measure.of(grid, shown).density)
        lows.__dict__["fitted"] = Table(table.edges, slopes, errors)
        return total([lows, first, self.nothing])

    def _renewal(self, height: Measure, end: float, proper: bool) -> Measure:
        """The sum of all the convolution powers of `height`, whose mass may be known to be 1."""
        grid = self.grid
        points = replace(height, density=None, end=0.0, knots=NONE, guides=NONE)
        repeats = total([self.nothing, points])
        for _ in range(SQUARINGS):  # the powers of the atoms alone: (1 + p)(1 + p²)(1 + p⁴)...
            points = plus(points, points, end)
            if abs(points.atoms.masses).sum() > LEAST_MASS:
                repeats = plus(repeats, total([self.nothing, points]), end)
        kept = abs(repeats.atoms.masses) > LEAST_MASS
        repeats = Measure(grid, Atoms(*(part[kept] for part in repeats.atoms)))
        kernel = plus(replace(height, atoms=NO_ATOMS), repeats, np.inf if proper else end)
        if kernel.knots.size > renewal.MAX_KNOTS:
            raise Unsolved(f"it takes laws with at most {renewal.MAX_KNOTS} atoms")
        table = kernel.fitted
        mass, error = kernel.beyond(np.zeros(1))
        table = Table(table.edges, table.values / (mass if proper else 1), table.errors)
        mean = (abs(table.values) * table.nodes) @ panels.WEIGHTS @ table.widths / abs(mass + TINY)
        stop = min(end, STEADY * mean[0]) if proper else end
        knots = kernel.knots[(kernel.knots > 0) & (kernel.knots < kernel.end)]
        # The first power may jump or be infinite, so collocation is left only the later ones.
        once = Measure.of(grid, table, knots)
        twice = plus(once, once, stop)
        forcing = twice.fitted
        solution = renewal.renew(
            table, forcing, stop, max(grid.tol / RENEWAL_MARGIN, 2 * ROUNDING), knots
        )
        edges = solution.edges
        values = solution.values
        errors = solution.errors
        sizes = abs(values).max(axis=1)
        steps = (1 + abs(np.log(sizes / (sizes.max() + TINY) + TINY))) / max(1 - abs(mass[0]), EPS)
        steps = 2 + (0 if proper else np.minimum(steps, edges[1:] / (mean + TINY)))
        errors = errors + steps * error / (abs(mass) + TINY) * panels.local_size(values)
        if stop < end:  # by now the renewal density is constant
            edges = np.append(edges, end)
            errors = np.append(errors, errors[-1])
            values = np.vstack([values, np.full(values.shape[1], values[-1, -1])])
        smooth = Measure.of(grid, Table(edges, values, errors), knots)
        return plus(
            total([smooth, replace(once, end=min(once.end, end)), self.nothing]), repeats, end
        )
