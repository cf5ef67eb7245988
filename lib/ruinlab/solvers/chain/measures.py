"""Measures on the half-line, made of atoms and a density, with their sums and differences.

Every value carries its error, and keeps its relative accuracy in a far tail.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.laws import Atoms
from ruinlab.numerics import panels
from ruinlab.numerics.panels import Table
from ruinlab.numerics.quadrature import Integrand, Nesting, sum_by
from ruinlab.solvers.chain.grid import Grid

MAX_KNOTS = 300
MAX_ATOMS = 4_000_000
CHUNK = 2**14  # values worked on at once: few enough to stay in the cache

NONE = np.empty(0)
NO_ATOMS = Atoms(NONE, NONE)
MAX_PAIRS = 10 * MAX_KNOTS
FEW_ATOMS = 4
VALUES_PER_PANEL = 6
CHUNK = 2**18
SAME = 1e-13
ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Measure:
    """`atoms`, and a `density` on [0, end] that is smooth between the `knots`.

    `density(x, exact)` takes a flat x, and is tabulated when first integrated. If `exact`, it reads
    no table at x itself, which may be just where a penalty jumps. `guides` are the first edges.
    """

    grid: Grid
    atoms: Atoms = NO_ATOMS
    density: Callable[[Array, bool], Approx] | None = None
    end: float = 0.0
    knots: Array = field(default_factory=lambda: NONE)
    guides: Array = field(default_factory=lambda: NONE)
    uniform: bool = False  # whether the density is 1

    @classmethod
    def of(cls, grid: Grid, table: Table, knots: Array = NONE) -> "Measure":
        """The measure with a tabulated density."""
        measure = cls(grid, NO_ATOMS, lambda x, _: measure.at(x), float(table.edges[-1]), knots)
        measure.__dict__["fitted"] = table
        return measure

    @cached_property
    def fitted(self) -> Table:
        density = self.density
        assert density
        edges = panels.doubling_edges(0, self.end, 4 * self.grid.scale)
        edges = distinct(np.concatenate([edges, self.knots, self.guides]), self.end)
        return self.grid.fit(lambda x: density(x, False), np.append(edges[:-1], self.end))

    @cached_property
    def corners(self) -> Array:
        """0, the atoms and the knots."""
        return np.unique(np.concatenate([[0], self.atoms.points, self.knots]))

    @cached_property
    def cuts(self) -> Array:
        """Enough of the table's edges that quadrature cannot step over a narrow peak."""
        if not self.density:
            return NONE
        edges = self.fitted.edges
        return distinct(np.concatenate([edges[::4], self.knots, edges[-1:]]), self.end)

    @property
    def extent(self) -> float:
        return max(self.end, self.atoms.points.max(initial=0))

    def at(self, x: Array, exact: bool = False) -> Approx:
        """The density at any x."""
        if not self.density:
            return Approx.zeros(x.shape)
        inside = (x >= 0) & (x <= self.end)
        if exact:
            points, index = np.unique(np.where(inside, x, 0), return_inverse=True)
            return self.density(points, True).at(index.reshape(x.shape)).scaled(inside)
        table = self.fitted
        x = x if (everywhere := inside.all()) else np.clip(x, 0, self.end)
        value = table(x, panel := table.panel(x))
        answer = Approx(value, table.errors[panel])
        return answer if everywhere else answer.scaled(inside)

    def mass_at(self, x: Array, slack: Array) -> Array:
        """The mass of the atom within `slack` of each x."""
        points, masses = self.atoms
        index = np.searchsorted(points, x - slack)
        return np.append(masses, 0)[index] * (np.append(points, np.inf)[index] <= x + slack)

    def over_atoms(self, function: Integrand, count: int) -> Approx:
        """Σ mass function(point, row), for each of `count` rows."""
        points, masses = self.atoms
        if not (points.size and count):
            return Approx.zeros(count)
        self.grid.effort.afford(count * points.size)
        sums = []
        for rows in np.array_split(np.arange(count), min(1 + count * points.size // CHUNK, count)):
            value, error = function(np.tile(points, (rows.size, 1)), rows[:, None])
            sums.append((value @ masses, (error + ROUNDING * abs(value)) @ abs(masses)))
        return Approx(*map(np.concatenate, zip(*sums, strict=True)))

    def over_density(
        self,
        function: Integrand,
        stop: Array,
        cuts: Callable[[Array], list[Array]],
        nesting: Nesting | None = None,
    ) -> Approx:
        """∫ density(x) function(x, row) dx up to each row's `stop`; it may break at `cuts`."""
        if not (self.density and stop.size):
            return Approx.zeros(stop.size)
        width = self.cuts.size + sum(part.shape[1] for part in cuts(np.zeros((1, 1), int)))
        self.grid.effort.afford(VALUES_PER_PANEL * stop.size * width)

        def product(x: Array, row: Array) -> Approx:
            return function(x, row) if self.uniform else self.at(x).times(function(x, row))

        def over(rows: Array) -> Approx:
            last = np.clip(stop[rows, None], 0, self.end)
            edges = np.hstack([np.tile(self.cuts, (rows.size, 1)), *cuts(rows[:, None]), last])
            return self.grid.integrate(
                lambda x, row: product(x, rows[row]),
                np.sort(np.clip(edges, 0, last), axis=1),
                nesting and Nesting(nesting.outer[rows], nesting.weights[rows]),
            )

        chunks = np.array_split(np.arange(stop.size), 1 + stop.size * width // CHUNK)
        return Approx(*map(np.concatenate, zip(*map(over, chunks), strict=True)))

    @cached_property
    def _tail(self) -> Table:
        table = self.fitted
        errors = table.errors + ROUNDING * (abs(table.values) @ panels.WEIGHTS)
        return Table(table.edges, table.values, errors).tail_integral()

    def beyond(self, x: Array) -> Approx:
        """The mass strictly above each x."""
        points, masses = self.atoms
        above = np.searchsorted(points, x + ROUNDING * abs(x), side="right")
        value = np.append(np.cumsum(masses[::-1])[::-1], 0)[above]
        if not self.density:
            return Approx(value, ROUNDING * abs(value))
        tail = self._tail
        x = np.maximum(x, 0)
        return Approx(value + tail(x) * (x < self.end), tail.errors[tail.panel(x)] * (x < self.end))


def distinct(points: Array, end: float) -> Array:
    """The ascending `points` in [0, end], without those that only differ by rounding."""
    points = np.unique(points[(points >= 0) & (points <= end)])
    return points[np.diff(points, prepend=-np.inf) > SAME * points]


def gathered(points: Array, masses: Array, end: float) -> Atoms:
    """The atoms in [0, end], equal ones joined."""
    keep = (points >= 0) & (points <= end) & (masses != 0)
    joined = distinct(points[keep], end)
    index = np.searchsorted(joined, points[keep], side="right") - 1
    return Atoms(joined, sum_by(index, masses[keep], joined.size) * 1.0)


def total(measures: Sequence[Measure]) -> Measure:
    """The measures added up."""
    if len(measures) == 1:
        return measures[0]
    points, masses = map(np.concatenate, zip(*(part.atoms for part in measures), strict=True))
    dense = [part for part in measures if part.density]

    def density(x: Array, exact: bool) -> Approx:
        return Approx.total([part.at(x, exact) for part in dense])

    end = max(part.end for part in measures)
    knots = distinct(np.concatenate([np.append(part.knots, part.end) for part in measures]), end)
    guides = np.concatenate([part.guides for part in measures[:4]])
    atoms = gathered(points, masses, np.inf)
    return Measure(measures[0].grid, atoms, density if dense else None, end, knots, guides)


class Weight(NamedTuple):
    """A function of some lengths, which jumps where a form @ lengths is one of its points.

    Both lists hold pairs (form, points). The forms of the `breaks` are 0s and 1s.
    """

    function: Callable[[list[Array]], Array]
    breaks: list[tuple[Array, Array]]
    planes: list[tuple[Array, Array]]

    def cuts(self, known: list[Array]) -> list[Array]:
        """Where the next length reaches a jump, with the `known` ones before it."""
        return [
            (points - sum(c * x for c, x in zip(form, known, strict=False))) / form[len(known)]
            for form, points in self.breaks + self.planes
            if form[len(known)]
        ]


def _weighted(answer: Approx, weight: Weight | None, lengths: list[Array]) -> Approx:
    return answer.scaled(weight.function(lengths)) if weight else answer


def _combined(first: Array, second: Array, sign: int, end: float) -> Array:
    """Knots of a sum or a difference: all the pairs, or if too many only those with 0."""
    if first.size * second.size <= MAX_PAIRS:
        knots = distinct(np.add.outer(first, sign * second).ravel(), end)
        if knots.size <= MAX_KNOTS:
            return knots
    return distinct(np.append(first, sign * second), end)


def _pairs(first: Measure, second: Measure) -> tuple[Array, Array, Array]:
    if first.atoms.points.size * second.atoms.points.size > MAX_ATOMS:
        raise Unsolved(f"it would need more than its limit of {MAX_ATOMS:,} pairs of atoms")
    one, two = np.meshgrid(first.atoms.points, second.atoms.points, indexing="ij")
    return one.ravel(), two.ravel(), np.outer(first.atoms.masses, second.atoms.masses).ravel()


def is_nothing(measure: Measure) -> bool:
    """Whether this is a unit mass at 0, which changes no sum."""
    return not measure.density and measure.extent == 0 and measure.atoms.masses.sum() == 1


def plus(first: Measure, second: Measure, end: float, weight: Weight | None = None) -> Measure:
    """The measure of the sum up to `end`, each pair counting weight([first, second]) times."""
    if not weight and (is_nothing(first) or is_nothing(second)):
        return second if is_nothing(first) else first
    end = min(end, first.extent + second.extent)

    def half(near: Measure, far: Measure, order: int, t: Array, exact: bool) -> Approx:
        """Each half is measured from its own end, so that no short length is rounded away."""

        def rest(x: Array, row: Array, exact: bool = False) -> Approx:
            other = t[row] - x
            return _weighted(far.at(other, exact), weight, [x, np.maximum(other, 0)][::order])

        def cuts(row: Array) -> list[Array]:
            planes = [(*form[::order], points) for form, points in weight.planes] if weight else []
            own = [(points - b * t[row]) / (a - b) for a, b, points in planes if a != b]
            return [t[row] - far.cuts, *own]

        if not far.density:
            return Approx.zeros(t.size)
        exact &= near.atoms.points.size < FEW_ATOMS
        atomic = near.over_atoms(lambda x, row: rest(x, row, exact), t.size)
        if not (near.density and t.any()):
            return atomic
        return Approx.total([atomic, near.over_density(rest, t / 2, cuts)])

    def density(t: Array, exact: bool) -> Approx:
        return Approx.total([half(first, second, 1, t, exact), half(second, first, -1, t, exact)])

    one, two, masses = _pairs(first, second)
    atoms = gathered(one + two, masses * weight.function([one, two]) if weight else masses, end)
    ends = [np.append(part.corners, part.end) for part in (first, second)]
    dense = end > 0 and (first.density or second.density)
    guides = np.append(first.guides, second.guides)
    knots = _combined(ends[0], ends[1], 1, end)
    return Measure(first.grid, atoms, density if dense else None, end, knots, guides)


def minus(
    whole: Measure, parts: Sequence[Measure], end: float, weight: Weight | None = None
) -> Measure:
    """The measure of what is left of `whole` after the `parts`, from 0 to `end`.

    Each choice counts weight([what is left, *parts]) times.
    """
    if not weight and all(map(is_nothing, parts)):
        return whole
    if len(parts) > 1 and whole.atoms.points.size and parts[-1].atoms.points.size:
        raise Unsolved("with atoms in both waits and claims it takes fewer variables")
    end = min(end, whole.extent)
    if not weight and len(parts) == 1 and parts[0].uniform:
        knots = whole.corners[whole.corners < end]
        return Measure(whole.grid, NO_ATOMS, lambda t, _: whole.beyond(t), end, knots, whole.guides)

    def left(known: list[Array], exact: bool, origin: Array, share: Array) -> Approx:
        """The integral over the parts not `known` yet. A row has a `share` in that of `origin`."""
        used = sum(known[1:], known[0])
        part = parts[len(known) - 1]
        last = len(known) == len(parts)

        def rest(x: Array, row: Array, exact: bool = False, atomic: bool = False) -> Approx:
            lengths = [*(length[row] for length in known), x]
            if last:
                return _weighted(whole.at(used[row] + x, exact), weight, lengths)
            own = part.mass_at(x, 0 * x) if atomic else part.at(x).value * (x + part.grid.scale)
            *flat, origins, shares = (
                np.broadcast_to(column, x.shape).ravel()
                for column in (*lengths, origin[row], share[row] * abs(own))
            )
            inner = left(flat, exact, origins, shares)
            return Approx(*(column.reshape(x.shape) for column in inner))

        def cuts(row: Array) -> list[Array]:
            own = weight.cuts([length[row] for length in known]) if weight else []
            return [(whole.cuts if len(parts) == 1 else whole.corners) - used[row], *own]

        def landing(x: Array, row: Array) -> Approx:
            lengths = [*(length[row] for length in known), np.maximum(x - used[row], 0)]
            return _weighted(part.at(x - used[row]), weight, lengths)

        sums = [
            whole.over_atoms(landing, used.size)
            if last and part.density
            else Approx.zeros(used.size)
        ]
        if whole.density or not last:
            exact &= part.atoms.points.size < FEW_ATOMS
            sums.append(part.over_atoms(lambda x, row: rest(x, row, exact, True), used.size))
            if part.density:
                nesting = Nesting(origin, share) if len(parts) > 1 else None
                sums.append(part.over_density(rest, whole.extent - used, cuts, nesting))
        return Approx.total(sums)

    knots = whole.corners
    atoms = NO_ATOMS
    for _, points in weight.breaks if weight else ():
        knots = np.union1d(knots, points)
    for part in parts:
        knots = _combined(knots, part.corners, -1, np.inf)
    for _, points in weight.breaks if weight else ():
        knots = _combined(knots, np.append(0, points), -1, np.inf)
    if len(parts) == 1:
        one, two, masses = _pairs(whole, parts[0])
        rest = np.where(abs(one - two) < SAME * one, 0, one - two)
        masses = masses * weight.function([np.maximum(rest, 0), two]) if weight else masses
        atoms = gathered(rest, masses, end)
    dense = end > 0 and (whole.density or any(part.density for part in parts))

    def density(t: Array, exact: bool) -> Approx:
        return left([t], exact, np.arange(t.size), np.ones(t.size))

    guides = whole.guides if len(parts) == 1 else NONE  # nested integrals are smooth, and dear
    return Measure(whole.grid, atoms, density if dense else None, end, knots[knots < end], guides)
