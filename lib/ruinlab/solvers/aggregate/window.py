"""One tail of the total S, near one amount, from the transform E exp(sS) = P_N(E exp(sX)).

The claims are cut off where one of them alone would carry S past the amounts in question. The
chance of such a claim is known exactly, and what is left has every exponential moment, however
heavy the tail. It is tilted (Grübel and Hermesmeier, 1999) and inverted on a lattice that wraps
round the tilted law, so that a million claims need no lattice from 0 up.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.driver import Goal, converge
from ruinlab.laws import Atoms
from ruinlab.solvers.aggregate.atoms import SAME_POINT, Singularities, singularities
from ruinlab.solvers.aggregate.compound import Compound
from ruinlab.solvers.aggregate.count import NEGLIGIBLE_EXPONENT, Count
from ruinlab.solvers.aggregate.lattice import Lattice
from ruinlab.solvers.aggregate.tilt import ALIASING_EXPONENT, MAX_LOSS, choose_tilt

UNDERFLOW_EXPONENT = 700
WIDEST_RATIO = 4  # of the amounts that one window serves: smaller ones need a finer lattice
CUT_MARGIN = 17 / 16  # the cut leaves a kink, which must stay clear of the amounts served
SURVEY_CELLS = 64
CELLS_PER_PANEL = 4  # of a lattice, to each panel of Gauss's rule for the claims
FINER_FOR_ATOMS = 4  # a listed atom must cancel at every frequency: then it does to 1e-8

LEAST_SIZE = 2**9
CAUTIOUS_SIZE = 2**16  # the first lattice, where claims are too nearly equal to trust a small one
MAX_SIZE = 2**20
MAX_TERMS = 3e7  # of a mixed count's generating function: no finer lattice follows one this costly
WORK_PER_CELL = 500
WORK_PER_TERM = 20

SAFETY = 3  # a jump that is not listed shows in two lattices' difference with a third of its error
LAW_ERROR = 2e-14  # relative, in the tables of the claims' law


class Inverse(NamedTuple):
    """The tilted tail on a lattice, without its listed jumps and kinks."""

    lattice: Lattice
    values: Array
    rounding: float
    last: bool


class Window:
    """E[|S - x|^order; S > x] for x at or below `amount` if `upper`, or else that of S ≤ x above.

    Order 0 is the tail or the distribution function, and order 1 a stop-loss.
    """

    def __init__(self, total: Compound, amount: float, upper: bool, order: int, goal: Goal) -> None:
        self.total = total
        self.amount = amount
        self.upper = upper
        self.order = order
        self.goal = goal
        self.reach = amount * np.array([1 / WIDEST_RATIO, 1] if upper else [1, WIDEST_RATIO])
        self.cut, most = self._limits()
        self.beyond_cut = float(total.claims.sf(self.cut))
        self.survey = self._rule(np.linspace(0, self.cut, SURVEY_CELLS + 1)[1:])

        rough_count = total.count(most)
        self.tilt = choose_tilt(
            lambda thetas: rough_count.log_pgf(_change(self.survey, self.beyond_cut, thetas)),
            amount,
            *self._range_of_tilts(),
            self.reach,
        )
        self.negligible = self._exponent(amount) < -UNDERFLOW_EXPONENT
        self.change = float(_change(self.survey, self.beyond_cut, np.array([self.tilt.theta]))[0])
        self.count = rough_count if self.negligible else total.count(most, self.change)
        self._inverses: list[Inverse] = []

    def serves(self, x: Array) -> Array:
        """Where the window loses few more digits than at its own amount."""
        inside = (self.reach[0] <= x) & (x <= self.reach[1])
        if self.negligible:
            return inside & (self._exponent(x) < -UNDERFLOW_EXPONENT)
        inside &= (self.tilt.low <= x) & (x <= self.tilt.high)
        if inside.any():
            # Chernoff's bound flatters a heavy tail, so judge by the values themselves.
            values = np.maximum(self._estimate(x[inside]).value, TINY)
            share = np.log(values) - self._exponent(x[inside])
            inside[inside] = (share >= self._own_share - MAX_LOSS) | (x[inside] == self.amount)
        return inside

    def at(self, x: Array) -> Approx:
        """The answers at amounts that the window serves, from lattices as fine as they need."""
        if self.negligible:
            return self._with_excess(x, Approx(np.zeros(x.size), np.zeros(x.size)))
        return converge(self._refinements(x), self.goal)

    def _refinements(self, x: Array) -> Iterator[Approx]:
        """Estimates from ever finer lattices, for as long as a finer one can help."""
        while True:
            answer = self._estimate(x)
            yield answer
            rounding = self._inverses[-1].rounding * np.exp(self._exponent(x))
            limited_by_rounding = answer.error <= 2 * SAFETY * rounding + self._doubt * answer.value
            if self._inverses[-1].last or (self.goal.met(answer) | limited_by_rounding).all():
                return
            self._inverses = [self._inverses[-1], self._invert(2 * self._inverses[-1].lattice.size)]

    def atoms(self) -> Array:
        """The amounts at which the total is known to have an atom."""
        return np.empty(0) if self.negligible else self._listed.jumps.points

    # Where to cut and how to tilt

    def _limits(self) -> tuple[float, float]:
        """The largest claim, and the most claims expected in a period, that can leave S ≤ x."""
        top = self.reach[1]
        rule = self._rule(np.array([top]))
        decays = np.geomspace(1 / top, UNDERFLOW_EXPONENT / min(top, self.total.claims.scale), 40)
        changes = _change(rule, float(self.total.claims.sf(top)), -decays)
        depth = NEGLIGIBLE_EXPONENT if self.upper else UNDERFLOW_EXPONENT + NEGLIGIBLE_EXPONENT
        most = float(np.min((decays * top + depth) / np.maximum(-changes, TINY)))
        # The other claims all but surely add up to this floor, by Chernoff's bound.
        floor = np.max(-(depth + self.total.count(most).log_pgf(changes)) / decays)
        room = top - floor if self.upper and 0 < floor < top else top
        return CUT_MARGIN * room, most

    def _rule(self, cuts: Array) -> Atoms:
        """The claims up to the last cut. One of size 0 is no claim."""
        points, masses = self.total.claims.rule(cuts)
        kept = (points > 0) & (masses > 0)
        return Atoms(points[kept], masses[kept])

    def _range_of_tilts(self) -> tuple[float, float]:
        weakest = 0.1 / self.reach[1]
        if not self.upper:
            return -weakest, -UNDERFLOW_EXPONENT / min(self.amount, self._least_typical_claim())
        largest = self.survey.points[-1] if self.survey.points.size else self.amount / WIDEST_RATIO
        return weakest, 2 * UNDERFLOW_EXPONENT / largest

    def _least_typical_claim(self) -> float:
        return max(self.total.claims.scale, self.total.span or 0)

    def _exponent(self, x: Array | float) -> Array:
        """The logarithm of Chernoff's bound, by which the tilted tail is multiplied."""
        return self.tilt.cumulant - self.tilt.theta * np.asarray(x)

    def _tilted(self, measure: Atoms) -> Atoms:
        points, masses = measure
        return Atoms(points, np.exp(np.log(masses) + self.tilt.theta * points))

    # The lattices

    @cached_property
    def _tilted_count(self) -> Count:
        return self.count.tilted(self.change)

    @cached_property
    def _tilted_survey(self) -> Atoms:
        return self._tilted(self.survey)

    @cached_property
    def _claim_atoms(self) -> Atoms:
        points, masses = self.total.claims.atoms
        kept = (points > 0) & (points <= self.cut) & (masses > 0)
        return Atoms(points[kept], masses[kept])

    @cached_property
    def _exact_size(self) -> int | None:
        """The size of a lattice that holds every possible total, if one is small enough."""
        if self.total.span is None or self.tilt.period / self.total.span >= MAX_SIZE:
            return None
        return fft.next_fast_len(math.ceil(self.tilt.period / self.total.span) + 1, real=True)

    def _first_size(self) -> int:
        """Claims of nearly one size give the total a ripple that a coarse lattice would not see."""
        points, masses = self._tilted_survey
        if not masses.sum():
            return LEAST_SIZE
        if 2 * self._tilted(self._claim_atoms).masses.sum() > masses.sum():
            return CAUTIOUS_SIZE
        octiles = np.interp(np.arange(1, 8) / 8, np.cumsum(masses) / masses.sum(), points)
        step = max(4 * np.diff(octiles).min(), self.tilt.period / CAUTIOUS_SIZE)
        return max(2 ** math.ceil(math.log2(self.tilt.period / step)), LEAST_SIZE)

    def _panels(self, lattice: Lattice) -> Array:
        """Cuts for Gauss's rule that resolve the lattice, as far as tilted claims occur."""
        points, masses = self._tilted_survey
        expected = self._tilted_count.mean() * np.cumsum(masses[::-1])[::-1]
        last = points[expected > math.exp(-NEGLIGIBLE_EXPONENT)].max(initial=0)
        width = max(CELLS_PER_PANEL * lattice.step, last / lattice.size)
        return np.append(np.arange(width, min(last + width, self.cut), width), self.cut)

    def _invert(self, size: int) -> Inverse:
        if self._exact_size and self.total.span:
            lattice = Lattice(size, self.total.span, exact=True)
        else:
            finer = FINER_FOR_ATOMS if self._listed.jumps.points.any() else 1
            lattice = Lattice(size, self.tilt.period / size, finer=finer)
        rule = self._rule(self._panels(lattice)) if self.total.claims.has_density else self.survey
        claims = self._tilted(rule)
        change = float(_change(rule, self.beyond_cut, np.array([self.tilt.theta]))[0])
        turn = lattice.change(claims)
        transform, terms = self.count.tilted(change).pgf(turn, claims.masses.sum())
        self.goal.spend(WORK_PER_CELL * size + WORK_PER_TERM * terms)
        transform *= math.exp(self.count.log_pgf(change) - self.tilt.cumulant)

        kernel = lattice.kernel(self.tilt.theta, self.order)
        sensitivity = 1 + np.minimum(self._tilted_count.mean() * abs(turn), 1 / math.sqrt(EPS))
        rounding = 8 * EPS * np.mean(abs(transform * kernel) * sensitivity)
        aliasing = 2 * math.exp(-ALIASING_EXPONENT) / abs(self.tilt.theta) ** self.order

        jumps, kinks = self._listed
        transform -= lattice.transform(jumps)
        if kinks.points.size:
            atoms = lattice.transform(self._tilted(self._claim_atoms))
            transform -= lattice.transform(kinks) * (claims.masses.sum() + turn - atoms)
        last = lattice.exact or size >= MAX_SIZE or terms > MAX_TERMS
        return Inverse(lattice, lattice.invert(transform * kernel), rounding + aliasing, last)

    def _estimate(self, x: Array) -> Approx:
        """The answers from the finest lattice so far."""
        if not self._inverses:
            size = self._exact_size or self._first_size()
            sizes = [size] if self._exact_size else [size // 2, size]
            self._inverses = [self._invert(size) for size in sizes]
        fine = self._inverses[-1]
        if fine.lattice.exact:
            # x is on the lattice, or midway to its next point.
            x = np.floor(x / fine.lattice.step + 1 / 4) * fine.lattice.step
            tilted = Approx(fine.lattice.read(fine.values, x), np.full(x.size, fine.rounding))
        else:
            # Exactly at a jump two lattices agree on a wrong value, but not beside it.
            coarse = self._inverses[-2]
            around = x + fine.lattice.step * np.array([0, -3, -1.5, 1.5, 3])[:, None]
            values = fine.lattice.read(fine.values, around)
            difference = abs(values - coarse.lattice.read(coarse.values, around)).max(axis=0)
            tilted = Approx(values[0], SAFETY * difference + fine.rounding)
        bound = np.exp(self._exponent(x))
        value = bound * tilted.value + self._sum_of_jumps(x) + self._sum_of_kinks(x)
        return self._with_excess(x, Approx(value, bound * tilted.error + self._doubt * abs(value)))

    @cached_property
    def _own_share(self) -> float:
        """The logarithm of the answer over its bound, at the window's own amount."""
        value = self.at(np.array([self.amount])).value[0]
        return math.log(max(value, TINY)) - float(self._exponent(self.amount))

    @cached_property
    def _doubt(self) -> float:
        """The relative error that the laws' own tables leave."""
        sensitivity = 10 + abs(self.tilt.theta) * self.amount
        return LAW_ERROR * sensitivity + self.count.relative_error()

    # What is summed exactly

    @cached_property
    def _listed(self) -> Singularities:
        """Tilted, and with the kinks scaled to multiply the tilted density of a claim."""
        none = Atoms(np.empty(0), np.empty(0))
        if self._exact_size:
            return Singularities(none, none)
        mass = float(self._tilted_survey.masses.sum())
        jumps, kinks = singularities(self._tilted_count, self._tilted(self._claim_atoms), mass)
        if self.order or not self.total.claims.has_density or not mass:
            return Singularities(jumps, none)
        return Singularities(jumps, Atoms(kinks.points, kinks.masses / mass))

    def _untilted(self, measure: Atoms) -> Array:
        return np.exp(np.log(measure.masses) + self._exponent(measure.points))

    @cached_property
    def _jump_sums(self) -> tuple[Array, Array]:
        """The mass and the first moment of the listed atoms in the tail from each of them."""
        jumps = self._listed.jumps
        masses = self._untilted(jumps)
        return self._tail_sums(masses), self._tail_sums(masses * jumps.points)

    def _tail_sums(self, masses: Array) -> Array:
        if self.upper:
            return np.append(np.cumsum(masses[::-1])[::-1], 0)
        return np.append(0, np.cumsum(masses))

    def _sum_of_jumps(self, x: Array) -> Array:
        index = np.searchsorted(self._listed.jumps.points, x * (1 + SAME_POINT), side="right")
        masses, moments = self._jump_sums
        return abs(moments[index] - x * masses[index]) if self.order else masses[index]

    def _sum_of_kinks(self, x: Array) -> Array:
        kinks = self._listed.kinks
        if not kinks.points.size:
            return np.zeros(x.size)
        claims = self.total.claims
        rest = np.clip(x[:, None] - kinks.points, 0, self.cut)
        if self.upper:
            between = claims.sf(rest) - self.beyond_cut
        else:
            between = claims.sf(0) - claims.sf(rest)
        points, masses = self._claim_atoms
        atomic = self._tail_sums(masses)[np.searchsorted(points, rest, side="right")]
        return (between - atomic) @ self._untilted(kinks)

    def _with_excess(self, x: Array, answer: Approx) -> Approx:
        """Add the outcomes with a claim or a rate past its cut, in all of which S > x."""
        if not self.upper:
            return answer
        chance, total = self._excess
        excess = total - x * chance if self.order else chance
        size = total if self.order else chance
        return Approx(answer.value + excess, answer.error + 10 * LAW_ERROR * size)

    @cached_property
    def _excess(self) -> tuple[float, float]:
        chance = self.count.chance_of_excess(self.beyond_cut)
        if not self.order:
            return chance, math.nan
        small_mean = float(self.survey.points @ self.survey.masses)
        large_mean = float(self.total.claims.stop_loss(self.cut)) + self.cut * self.beyond_cut
        return chance, self.count.total_with_excess(self.beyond_cut, small_mean, large_mean)


def _change(rule: Atoms, beyond: float, thetas: Array) -> Array:
    """E[exp(θX); X ≤ cut] - 1, for the claims in `rule` and a chance `beyond` of larger ones."""
    points, masses = rule
    changes = []
    for some in np.array_split(thetas, min(1 + thetas.size * points.size // MAX_SIZE, thetas.size)):
        exponents = np.minimum(np.outer(some, points), UNDERFLOW_EXPONENT)
        changes.append(np.expm1(exponents) @ masses - beyond)
    return np.concatenate(changes)
