"""The series Σ weight^k (forcing * law^k), whose whole sum solves a renewal equation.

The sum jumps wherever the forcing does, and again after each sum of the law's atoms. Those terms
are added up exactly, and only what is continuous is left to a lattice.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.driver import Goal, converge
from ruinlab.laws import Atoms, Law, common_span
from ruinlab.numerics.circle import PADDING, Circle, Tilted, level_tilt, tilted
from ruinlab.numerics.panels import Table, doubling_edges, nodes
from ruinlab.numerics.quadrature import gauss, sum_by
from ruinlab.solvers.cells import halving
from ruinlab.solvers.lattice import STENCIL, interpolate

MARGIN = 1.25  # a lattice looks this far past its farthest point
MAX_EXACT = 2**23  # evaluations of the forcing, or pairs of atoms, in an exact sum
MAX_ATOMIC_CELLS = 2**20
WORK_PER_TERM = 1_000
CHUNK = 2**12
ROUNDING = 1e-13
DIGITS = 13  # to which two sums of atoms must agree to be one
TYPED_DIGITS = 8  # a break within rounding of so short a number is taken to lie on it
LEAST_REACH = 1e-200

# Finding the forcing's breaks
EVEN_PANELS = 128
HALVED = 0.7  # a panel narrower than this share of another has been halved once more,
QUARTERED = 0.4  # or twice more
LEAST_JUMP = 1e-6
AT_ZERO = 1e-9  # of the first panel

# The lattice
GROUP_RATIO = 8  # points within this factor share one
FIRST_CELLS = (64, 2**15)
FINEST_SPAN = 1e-3
MAX_SPANS = 2**13
FORCING_ORDER = 4
LUCK = 8  # the margin for an extrapolation whose changes are irregular
WIDE_CELL = 8  # in typical sizes: such cells blur the law,
UNDAMPED = 0.999  # which above this weight is never forgotten
BLUR = 4
LEAST_POINTS = 64
DAMPING = 32  # of what wraps round the circle
RESONANCE = 1e3  # the most that one term magnifies rounding
MOST_GROWTH = 500  # of the exponent across the lattice
TILTS = 12

Function = Callable[[Array], Array]


def tabulate(function: Function, law: Law, reach: float) -> tuple[Table, Array]:
    """A table of `function` up to `reach`, and the points where it jumps, bends or peaks."""
    graded = doubling_edges(0, reach, min(law.scale / 2, reach / EVEN_PANELS))
    even = np.linspace(0, reach, EVEN_PANELS + 1)
    first = np.unique(np.concatenate([graded, even, law.knots[law.knots < reach]]))
    table = Table.fit(function, first)
    ends = table.edges[1:]
    # Halving crowds round a break, so the narrowest panel of a crowd marks one.
    given = np.diff(first)[np.searchsorted(first, table.edges[:-1], "right") - 1]
    widths = np.pad(table.widths, 1, constant_values=np.inf)
    dips = table.widths < QUARTERED * given
    dips &= (table.widths < HALVED * widths[:-2]) & (HALVED * table.widths < widths[2:])
    wide = table.widths > ROUNDING * ends  # the slivers round a jump go, which leaves it on an edge
    table = Table(np.append(0, ends[wide]), table.values[wide], table.errors[wide])
    breaks = table.edges[np.searchsorted(table.edges, ends[dips], side="right") - 1]
    steps = abs(table.values[:-1, -1] - table.values[1:, 0])
    jumps = table.edges[1:-1][steps > LEAST_JUMP * abs(table.values[1:]).max(axis=1)]
    breaks = np.union1d(breaks, jumps)
    return table, breaks[breaks > AT_ZERO * first[1]]


def cuts_of(law: Law) -> Array:
    """Points between which the law's tail is smooth."""
    return law.tail_table.edges if law.has_density else np.append(0, law.knots)


@dataclass(frozen=True)
class Series:
    """The terms k < `terms`, of a forcing that is smooth between `cuts` and rough at `breaks`."""

    weight: float
    law: Law
    forcing: Function
    cuts: Array
    breaks: Array
    terms: float = math.inf
    cells: int = 2**18  # past which a lattice is not halved again

    def by_lattice(self, x: Array, tol: float, start: Array | float = 0.0) -> Approx:
        """`start` plus the sum, to `tol` relative to both together."""
        answer = Approx.unknown(x.size)
        todo = np.ones(x.size, bool)
        while todo.any():  # a point that fails on a long lattice gets a shorter one
            reach = x[todo].max()
            index = np.flatnonzero(todo & (x >= reach / GROUP_RATIO))
            part = self._near(x[index], tol, np.broadcast_to(start, x.shape)[index])
            answer.put(index, answer.at(index).or_better(part))
            todo[index] = ~part.meets(tol) & (x[index] < reach / 2)
        return answer

    def _near(self, x: Array, tol: float, start: Array) -> Approx:
        (value, error), summed = self._atomic_terms(x)
        value = value + start
        reach = x.max()
        index = np.flatnonzero(x > self._origin)
        if not index.size or self.terms == 1 or (summed == self.terms and not self.law.has_density):
            return Approx(value, error)
        knots = np.append(self._knots, _rounded(self.breaks, reach))
        knots = knots[(knots > 0) & (knots < reach * MARGIN)]
        span = common_span(knots, FINEST_SPAN) or common_span(knots[:1])
        width = float(np.clip(self.law.scale, reach / FIRST_CELLS[1], reach / FIRST_CELLS[0]))
        if span and span > reach / MAX_SPANS:  # a knot on a cell's edge spoils no extrapolation
            width = span * 2.0 ** math.floor(math.log2(width / span))
        else:
            span = None

        goal = Goal(tol / (2 * LUCK), limit=4 * self.cells)
        points = index

        def level(width: float, active: Array) -> Approx:
            index = points[active]
            count = math.ceil(x[index].max() / width) + STENCIL
            cells, noise = self._other_terms(width, count, summed)
            rest, untilt = interpolate(cells, 0, x[index], width, span)
            noise = error[index] + untilt * noise[(x[index] / width).astype(int)]
            goal.spend(count)
            return Approx(value[index] + rest, noise)

        # Kinks between the cells' edges make changes irregular, and one may be small by luck.
        is_blurred = width > WIDE_CELL * self.law.scale and self.weight > UNDAMPED
        blur = BLUR * self.law.scale / reach * is_blurred
        found = converge(halving(level, width, index.size, goal), goal)
        error[index] = LUCK * found.error + (tol / LUCK + blur) * abs(found.value)
        value[index] = found.value
        return Approx(value, error)

    @cached_property
    def _origin(self) -> float:
        """Up to here the forcing is 0, and so is the sum."""
        begun = self.forcing(nodes(self.cuts[:-1], self.cuts[1:]))[:, 1:-1].any(axis=1)
        return float(self.cuts[np.argmax(np.append(begun, True))] * (1 + ROUNDING))

    @cached_property
    def _knots(self) -> Array:
        return np.append(0, self.law.knots)

    def _at(self, x: Array, shifts: Array) -> Array:
        """The forcing at x - shifts, where a difference that is a knot but for rounding is one."""
        y = x[:, None] - shifts
        slack = ROUNDING * x[:, None]
        knot = self._knots[np.searchsorted((self._knots[1:] + self._knots[:-1]) / 2, y)]
        for near in (_rounded(y, x.max()), knot):
            y = np.where(abs(y - near) <= slack, near, y)
        return np.where(y >= 0, self.forcing(np.clip(y, 0, MARGIN * x.max())), 0)

    def _atomic_terms(self, x: Array) -> tuple[Approx, float]:
        """The terms that hold only atoms of the law, and how many of them there was room for."""
        reach = x.max() * (1 + ROUNDING)
        points, masses = (part[self.law.atoms.points <= reach] for part in self.law.atoms)
        masses = self.weight * masses
        span = common_span(points) if points.any() else 2 * reach + 1
        if span and points.size and (count := int(reach / span) + 1) <= MAX_ATOMIC_CELLS:
            steps = np.floor(x / span * (1 + ROUNDING)).astype(int)
            last = x + (count - 1 - steps) * span  # points a whole span apart share one sum
            _, first, row = np.unique((last / reach if reach else last).round(DIGITS), True, True)
            if first.size * count <= MAX_EXACT:
                cells = sum_by(np.round(points / span).astype(int), masses, count)
                ahead = (steps[first, None] - np.arange(count)) * span
                forcing = self._at(x[first], ahead)
                sums, noise = _sum_cells(forcing, [(cells, self.terms)])
                untilt = np.exp(-sums.tilt * steps)
                value = sums.values[row, steps] * untilt
                begun = np.logical_or.accumulate(forcing != 0, axis=1)[row, steps]
                return Approx(value * begun, noise[row, steps] * untilt * begun), self.terms
        (shifts, weights), summed = self._sums_of(Atoms(points, masses), reach, MAX_EXACT / x.size)
        parts = [self._at(part, shifts) for part in np.array_split(x, 1 + x.size // CHUNK)]
        terms = np.vstack(parts)
        return Approx(terms @ weights, 16 * EPS * abs(terms) @ weights), summed

    def _sums_of(self, atoms: Atoms, reach: float, room: float) -> tuple[Atoms, float]:
        """The sums of 0, 1, 2, ... atoms up to `reach`, as long as there is `room` for them."""
        powers = [Atoms(np.zeros(1), np.ones(1))]
        work = 0
        while len(powers) < self.terms:
            points, masses = powers[-1]
            work += points.size * atoms.points.size + WORK_PER_TERM
            room -= points.size
            if work > MAX_EXACT / 4 or room < atoms.points.size:
                break
            sums = np.add.outer(points, atoms.points)
            products = np.outer(masses, atoms.masses)
            if not (kept := (sums <= reach) & (products > TINY)).any():
                return Atoms(*np.hstack(powers)), self.terms
            _, first, same = np.unique((sums[kept] / (reach + TINY)).round(DIGITS + 1), True, True)
            if first.size > room:
                break
            powers.append(Atoms(sums[kept][first], np.bincount(same, products[kept])))
        return Atoms(*np.hstack(powers)), len(powers)

    def _other_terms(self, width: float, count: int, summed: float) -> tuple[Tilted, Array]:
        """On a lattice that keeps the law's mean, all but the `summed` terms of atoms alone."""
        edges = width * np.arange(count + 1)
        masses = -np.diff(self.law.layers(edges) / width, prepend=1)
        inside = self.law.atoms.points < edges[-1]
        part, cell = np.modf(self.law.atoms.points[inside] / width)
        shares = np.array([1 - part, part]) * self.law.atoms.masses[inside]
        atoms = sum_by(np.append(cell, cell + 1).astype(int), shares.ravel(), count + 1)[:count]
        cuts = np.union1d(edges, self.cuts[self.cuts < edges[-1]])
        fractions, weights = gauss(FORCING_ORDER)
        y = cuts[:-1, None] + np.diff(cuts)[:, None] * fractions
        cell = np.searchsorted(edges, cuts[:-1], side="right") - 1
        means = sum_by(cell, self.forcing(y) @ weights * np.diff(cuts) / width, count)
        return _sum_cells(
            means, [(self.weight * masses, self.terms), (self.weight * atoms, summed)]
        )


def _rounded(y: Array, reach: float) -> Array:
    return y.round(TYPED_DIGITS - math.floor(math.log10(reach))) if reach > LEAST_REACH else y


def _sum_cells(forcing: Array, series: list[tuple[Array, float]]) -> tuple[Tilted, Array]:
    """Σ forcing * masses^k over k < terms for the first pair in `series`, less that for the second.

    This is `circle.renew` for any number of terms and rows. It also returns the noise.
    """
    count = forcing.shape[-1]
    tilt = _tilt(*series[0], abs(np.atleast_2d(forcing)).max(axis=0))
    circle = Circle(max(PADDING * count, LEAST_POINTS), True)
    damping = DAMPING / circle.size
    sums = []
    gain = np.zeros(1)
    for masses, terms in series:
        z = circle.values(tilted(masses, tilt - damping))
        sums.append((1 - (z ** int(terms) if terms < math.inf else 0)) / (1 - z))
        gain = gain + (1 + abs(sums[-1])) * (1 + np.minimum(1 / abs(1 - z), RESONANCE * terms))
    damped = circle.values(tilted(forcing, tilt - damping))
    values = circle.sequence(damped * (sums[0] - sum(sums[1:])))[..., :count]
    noise = 4 * EPS * np.mean(abs(damped) * gain, axis=-1, keepdims=True)
    values = tilted(values, damping)
    noise = tilted(noise + 0 * values, damping) + ROUNDING * abs(values).max(axis=-1, keepdims=True)
    return Tilted(values, tilt, 1), noise


def _tilt(masses: Array, terms: float, forcing: Array) -> float:
    """The tilt at which the masses sum to 1, or less if the forcing would grow.

    A few terms fall faster than the whole sum, and take the tilt of Chernoff's bound halfway.
    """
    root = level_tilt(masses, forcing)
    most = level_tilt(0 * masses, forcing)
    k = np.flatnonzero(masses > 0)

    def excess(tilt: float) -> float:
        return float(np.logaddexp.reduce(np.log(masses[k]) + tilt * k, initial=-np.inf))

    if terms > masses.size:
        return float(root)
    tilts = np.linspace(root, min(most, root + MOST_GROWTH / masses.size), TILTS)
    return float(min(tilts, key=lambda tilt: terms * max(excess(tilt), 0) - tilt * masses.size / 2))
