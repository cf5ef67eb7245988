"""The series Σ weight^k (forcing * law^k), whose whole sum solves a renewal equation.

The sum jumps wherever the forcing does, and again after each sum of the law's atoms. Those terms
are added up exactly, and only what is continuous is left to a lattice.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.driver import Goal, converge
from ruinlab.laws import Atoms, Law, common_span
from ruinlab.numerics.circle import Circle, Tilted, level_tilt, tilted
from ruinlab.numerics.panels import Table, doubling_edges, nodes
from ruinlab.numerics.quadrature import gauss, sum_by
from ruinlab.solvers.cells import halving
from ruinlab.solvers.lattice import STENCIL, interpolate
from ruinlab.solvers.volterra.renewal import renew

MARGIN = 1.25  # a lattice looks this far past its farthest point
MAX_EXACT = 2**23  # evaluations of the forcing, or pairs of atoms, in an exact sum

Function = Callable[[Array], Array]


def tabulate(function: Function, law: Law, reach: float) -> tuple[Table, Array]:
    """A table of `function` up to `reach`, and the points where it jumps, bends or peaks."""
    graded = doubling_edges(0, reach, min(law.scale / 2, reach / 128))
    first = np.union1d(graded, np.append(np.linspace(0, reach, 129), law.knots[law.knots < reach]))
    table = Table.fit(function, first)
    widths = np.pad(table.widths, 1, constant_values=np.inf)
    ends = table.edges[1:]
    halved = (
        table.widths < 0.4 * np.diff(first)[np.searchsorted(first, table.edges[:-1], "right") - 1]
    )
    dips = halved & (table.widths < 0.7 * widths[:-2]) & (table.widths < 1.5 * widths[2:])
    wide = table.widths > 1e-13 * ends  # the slivers round a jump go, which leaves it on an edge
    table = Table(np.append(0, ends[wide]), table.values[wide], table.errors[wide])
    breaks = table.edges[np.searchsorted(table.edges, ends[dips], side="right") - 1]
    left = table.values[:-1, -1]
    right = table.values[1:, 0]
    jumps = table.edges[1:-1][abs(left - right) > 1e-6 * abs(table.values[1:]).max(axis=1)]
    breaks = np.union1d(breaks, jumps)
    return table, breaks[breaks > 1e-9 * first[1]]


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
            index = np.flatnonzero(todo & (x >= reach / 8))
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
        span = common_span(knots, 1e-3) or common_span(knots[:1])
        width = float(np.clip(self.law.scale, reach / 2**15, reach / 64))
        if span and span > reach / 2**13:  # a knot on a cell's edge spoils no extrapolation
            width = span * 2.0 ** math.floor(math.log2(width / span))
        else:
            span = None

        goal = Goal(tol / 16, limit=4 * self.cells)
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
        blur = 4 * self.law.scale / reach * (width > 8 * self.law.scale and self.weight > 0.999)
        found = converge(halving(level, width, index.size, goal), goal)
        error[index] = 8 * found.error + (tol / 8 + blur) * abs(found.value)
        value[index] = found.value
        return Approx(value, error)

    @cached_property
    def _origin(self) -> float:
        """Up to here the forcing is 0, and so is the sum."""
        begun = self.forcing(nodes(self.cuts[:-1], self.cuts[1:]))[:, 1:-1].any(axis=1)
        return float(self.cuts[np.argmax(np.append(begun, True))] * (1 + 1e-13))

    @cached_property
    def _knots(self) -> Array:
        return np.append(0, self.law.knots)

    def _at(self, x: Array, shifts: Array) -> Array:
        """The forcing at x - shifts, where a difference that is a knot but for rounding is one."""
        y = x[:, None] - shifts
        slack = 1e-13 * x[:, None]
        knot = self._knots[np.searchsorted((self._knots[1:] + self._knots[:-1]) / 2, y)]
        for near in (_rounded(y, x.max()), knot):
            y = np.where(abs(y - near) <= slack, near, y)
        return np.where(y >= 0, self.forcing(np.clip(y, 0, MARGIN * x.max())), 0)

    def _atomic_terms(self, x: Array) -> tuple[Approx, float]:
        """The terms that hold only atoms of the law, and how many of them there was room for."""
        reach = x.max() * (1 + 1e-13)
        points, masses = (part[self.law.atoms.points <= reach] for part in self.law.atoms)
        masses = self.weight * masses
        span = common_span(points) if points.any() else 2 * reach + 1
        if span and points.size and (count := int(reach / span) + 1) <= 2**20:
            steps = np.floor(x / span * (1 + 1e-13)).astype(int)
            last = x + (count - 1 - steps) * span  # points a whole span apart share one sum
            _, first, row = np.unique((last / reach if reach else last).round(13), True, True)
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
        parts = [self._at(part, shifts) for part in np.array_split(x, 1 + x.size // 2**12)]
        terms = np.vstack(parts)
        return Approx(terms @ weights, 16 * EPS * abs(terms) @ weights), summed

    def _sums_of(self, atoms: Atoms, reach: float, room: float) -> tuple[Atoms, float]:
        """The sums of 0, 1, 2, ... atoms up to `reach`, as long as there is `room` for them."""
        powers = [Atoms(np.zeros(1), np.ones(1))]
        work = 0
        while len(powers) < self.terms:
            points, masses = powers[-1]
            work += points.size * atoms.points.size + 1000
            room -= points.size
            if work > MAX_EXACT / 4 or room < atoms.points.size:
                break
            sums = np.add.outer(points, atoms.points)
            products = np.outer(masses, atoms.masses)
            if not (kept := (sums <= reach) & (products > TINY)).any():
                return Atoms(*np.hstack(powers)), self.terms
            _, first, same = np.unique((sums[kept] / (reach + TINY)).round(14), True, True)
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
        fractions, weights = gauss(4)
        y = cuts[:-1, None] + np.diff(cuts)[:, None] * fractions
        cell = np.searchsorted(edges, cuts[:-1], side="right") - 1
        means = sum_by(cell, self.forcing(y) @ weights * np.diff(cuts) / width, count)
        return _sum_cells(
            means, [(self.weight * masses, self.terms), (self.weight * atoms, summed)]
        )

    def by_collocation(self, x: Array, tol: float) -> Approx:
        """The whole sum, for a law that has a density and no atoms."""
        if self.law.atoms.points.size:
            raise Unsolved("it takes no law with atoms")
        reach = x.max() or self.law.scale
        tol = float(np.clip(tol * 1e-4, 2e-14, 1e-10))
        kernel = Table.fit(
            lambda y: self.weight * self.law.pdf(y), self.law.tail_table.until(reach).edges
        )
        # Round an infinite density no polynomial fits, but the panel's mass is known.
        rough = kernel.errors > 1e-7 * kernel.values.max(axis=1)
        means = -self.weight * np.diff(self.law.sf(kernel.edges)) / kernel.widths
        values = np.where(rough[:, None], means[:, None], kernel.values)
        kernel = Table(kernel.edges, values, kernel.errors * ~rough)
        total = self.weight * self.law.cdf(kernel.edges[-1])
        relative = abs(kernel.tail_integral().values[0, 0] - total) + 8 * EPS
        relative += (means * kernel.widths)[1:] @ rough[1:] / 100
        forcing, breaks = tabulate(self.forcing, self.law, reach)
        if abs(forcing.values[0, 0]) > 2 * abs(forcing.values[0, 1]):
            raise Unsolved("it takes no forcing that is unbounded at 0")
        own = self.forcing(x)
        if not (live := np.flatnonzero(abs(forcing.values).max(axis=1) > TINY)).size:
            return Approx(own, np.zeros(x.size))
        # `renew` stops at a solution of 0, so it starts where the forcing does.
        start = forcing.edges[live[0]]
        kept = slice(live[0], live[-1] + 2)
        edges = forcing.edges[live[0] : live[-1] + 3] - start
        end = forcing.edges[live[-1] + 1]
        forcing = Table(edges, forcing.values[kept], forcing.errors[kept])
        shaky = 4e-13 * breaks.max(initial=0) / self.law.scale  # how well a jump is placed
        x = np.maximum(x - start, 0)
        reach = reach - start
        breaks = breaks[breaks > start] - start
        knots = np.union1d(breaks, self.law.knots)
        # Given 60 knots or more, `renew` neither adds them up nor rounds them off a jump.
        knots = np.concatenate([knots, *np.add.outer(self.law.knots[:3], knots[:20]), [reach] * 60])
        solution = gross = renew(kernel, forcing, reach, tol, knots)
        if solution.edges[-1] < (end - start) * (1 - 1e-9):
            raise Unsolved("the solution underflows before the forcing ends")
        if forcing.values.min() < 0:  # errors are relative to the sum in which nothing cancels
            absolute = Table(forcing.edges, abs(forcing.values), forcing.errors)
            gross = renew(kernel, absolute, reach, 1e-3, knots)
        sizes = abs(solution.values).max(axis=1) + TINY
        size = abs(gross(x))
        around = self.law.scale / 2 * np.array([[-1], [1]]) + forcing.edges[:-1]
        nearby = self.law.scale * abs(forcing(around)).max(axis=0) + TINY
        nearby += abs(forcing.values).max(axis=1) * forcing.widths
        given = np.cumsum(forcing.errors * forcing.widths / nearby)[forcing.panel(x)]
        steps = 1 + x / self.law.layers(np.array([0, reach]))[0]
        if self.weight < 1:
            fall = abs(np.log((size + TINY) / sizes.max()))
            steps = np.minimum(steps, (1 + fall) / (1 - self.weight))
        error = solution.errors[solution.panel(x)] * (x <= solution.edges[-1])
        error += (
            steps * relative + given + shaky + (1e-13 if gross is solution else 10 * tol)
        ) * size
        continuous = solution(x) - forcing(x)
        begun = x > 1e-13 * start
        return Approx(own + continuous * begun, error * begun)


def _rounded(y: Array, reach: float) -> Array:
    return y.round(8 - math.floor(math.log10(reach))) if reach > 1e-200 else y


def _sum_cells(forcing: Array, series: list[tuple[Array, float]]) -> tuple[Tilted, Array]:
    """Σ forcing * masses^k over k < terms for the first pair in `series`, less that for the second.

    This is `wiener_hopf.renew` for any number of terms and rows. It also returns the noise.
    """
    count = forcing.shape[-1]
    tilt = _tilt(*series[0], abs(np.atleast_2d(forcing)).max(axis=0))
    circle = Circle(max(4 * count, 64), True)
    damping = 32 / circle.size
    sums = []
    gain = np.zeros(1)
    for masses, terms in series:
        z = circle.values(tilted(masses, tilt - damping))
        sums.append((1 - (z ** int(terms) if terms < math.inf else 0)) / (1 - z))
        gain = gain + (1 + abs(sums[-1])) * (1 + np.minimum(1 / abs(1 - z), 1e3 * terms))
    damped = circle.values(tilted(forcing, tilt - damping))
    values = circle.sequence(damped * (sums[0] - sum(sums[1:])))[..., :count]
    noise = 4 * EPS * np.mean(abs(damped) * gain, axis=-1, keepdims=True)
    values = tilted(values, damping)
    noise = tilted(noise + 0 * values, damping) + 1e-13 * abs(values).max(axis=-1, keepdims=True)
    return Tilted(values, tilt, 1), noise


def _tilt(masses: Array, terms: float, forcing: Array) -> float:
    """The tilt at which the masses sum to 1, or less if the forcing would grow.

    A few terms fall faster than the whole sum, and take the tilt of Chernoff's bound halfway.
    """
    root = level_tilt(masses, forcing)
    most = level_tilt(0 * masses, forcing)
    k = np.flatnonzero(masses > 0)

    def excess(tilt: float) -> float:
        return float(np.logaddexp.reduce(np.log(masses[k]) + tilt * k, initial=-1e3))

    if terms > masses.size:
        return float(root)
    tilts = np.linspace(root, min(most, root + 500 / masses.size), 12)
    return float(min(tilts, key=lambda tilt: terms * max(excess(tilt), 0) - tilt * masses.size / 2))
