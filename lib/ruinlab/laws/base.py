"""What every law of a non-negative amount or time offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import TINY, Approx, Array
from ruinlab.display import card
from ruinlab.numerics.panels import NODES, Table, doubling_edges
from ruinlab.numerics.quadrature import gauss, integrate, sum_by

FAR = 1e60  # in units of a law's scale: past here a tail is continued as a power
NONE = np.empty(0)
#: Multiples of 1/|s| at which an integral of exp(-s x) is split, so that it sees the decay.
DECAY_LENGTHS = np.exp2(np.arange(-2.0, 7))
MOST_SHOWN = 36  # numbers of an array, in a repr
FAR_PROBES = np.array([1e12, 1e15, 1e18])  # in the same units: where a tail's power is read
STEADY_POWER = 1e-2  # the relative change of that power that still counts as none
BISECTIONS = 54  # one for each bit of a double
ROUNDING = 1e-15
LEFT_OUT_MARGIN = 1e3  # what a slowly falling integrand may hold past FAR, over x times itself
LAST_TAIL = 1e-270  # the least that is still far from underflow
CHUNK = 2**20
STILL_RISING = 0.999  # x times an integrand that falls by less over an octave has no integral
NUDGE = 1e-8
BULK = 1e-12  # the probability at either end that needs no landmarks
MAX_KNOT_MARKS = 200
QUANTILE_MARKS = 16
LUMP = 1e-9  # of its place: a narrower panel counts as a point
LEAST_PLACE = 1e-3  # in units of the scale
RULE_ORDER = 8
SUM_SLACK = 1e-9  # how far from 1 a user's probabilities may sum


class Phases(NamedTuple):
    """A law whose tail is initial @ expm(generator x) @ 1. Entries may have either sign."""

    initial: Array
    generator: Array

    @property
    def exits(self) -> Array:
        return -self.generator.sum(axis=1)


class Atoms(NamedTuple):
    """Ascending points, and the probability of each."""

    points: Array
    masses: Array


class Immutable:
    """Set up once through `_set`; compared, hashed, shown and pickled by `_arguments`."""

    _arguments: dict[str, Any]

    def _set(self, **fields: Any) -> None:
        for value in fields.values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one instead")

    def _key(self) -> tuple[Any, ...]:
        values = self._arguments.values()
        return type(self), *(v.tobytes() if isinstance(v, np.ndarray) else v for v in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Immutable) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._arguments.values())

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={text}" for name, text in self._shown().items())
        return f"{type(self).__name__}({listed}){self._suffix()}"

    def _shown(self) -> dict[str, str]:
        """The arguments as text."""

        def show(value: Any) -> str:
            if not isinstance(value, np.ndarray):
                return repr(list(value) if isinstance(value, tuple) else value)
            return repr(value.tolist()) if value.size <= MOST_SHOWN else f"<{value.size:,} numbers>"

        return {name: show(value) for name, value in self._arguments.items()}

    def _suffix(self) -> str:
        """The calls after the constructor's that make this object."""
        return ""


class Law(Immutable, ABC):
    """The law of a non-negative random variable X: a density, atoms, or both.

    Examples
    --------
    >>> claims = rl.law("lomax(3, scale=2)")
    >>> round(claims.mean(), 4), round(float(claims.sf(2)), 4), round(claims.tail_index, 4)
    (1.0, 0.125, 3.0)
    """

    #: The matrix form, if the law has a rational transform.
    phases: Phases | None = None
    atoms: Atoms = Atoms(NONE, NONE)
    has_density: bool = True

    def _repr_html_(self) -> str:
        low, high = self.support()
        tail = "bounded" if high < math.inf else "light" if self.decay_rate else "heavy"
        facts = {
            "mean": f"{self.mean():.6g}",
            "standard deviation": f"{math.sqrt(self.var()):.6g}",
            "range": f"{low:.6g} to {high:.6g}",
        }
        return card(repr(self), f"A law with a {tail} tail", facts)

    @abstractmethod
    def sf(self, x: ArrayLike) -> Array:
        """The tail P(X > x).

        Parameters
        ----------
        x : array_like
            The amounts.

        Returns
        -------
        ndarray
            In the shape of the argument.
        """

    @abstractmethod
    def pdf(self, x: ArrayLike) -> Array:
        """The density of the part that is not atoms.

        Parameters
        ----------
        x : array_like
            The amounts.

        Returns
        -------
        ndarray
            In the shape of the argument.
        """

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws.

        Parameters
        ----------
        size : int
            How many.
        rng : numpy.random.Generator
            Their source.

        Returns
        -------
        ndarray
        """

    @property
    @abstractmethod
    def scale(self) -> float:
        """A typical size, finite even if the mean is not."""

    @property
    @abstractmethod
    def decay_rate(self) -> float:
        """The supremum of r with E exp(r X) finite: 0 for a heavy tail, inf for a bounded law."""

    @abstractmethod
    def transform(self, s: ArrayLike) -> Array:
        """The Laplace transform E exp(-s X).

        Parameters
        ----------
        s : array_like
            Real or complex.

        Returns
        -------
        ndarray
            It is inf where the mean diverges.
        """

    def _transform_by_quadrature(self, s: ArrayLike) -> Array:
        flat = np.ravel(s)
        length = 1 / np.maximum(abs(flat), 1 / self.extent)
        cuts = self.support()[0] + np.outer(length, DECAY_LENGTHS)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.expect(lambda x, row: np.exp(-flat[row] * x), cuts).value
        exists = np.isfinite(values) & ((flat.real >= 0) | (-flat.real < self.decay_rate))
        return np.where(exists, values, np.inf).reshape(np.shape(s))

    @cached_property
    def tail_index(self) -> float:
        """α if the tail falls like x^-α far out, and otherwise inf."""
        if self.decay_rate > 0:
            return math.inf
        x = self.scale * FAR_PROBES
        with np.errstate(all="ignore"):
            nearer, farther = -np.diff(np.log(self.sf(x))) / np.diff(np.log(x))
        return float(farther) if abs(farther - nearer) < STEADY_POWER * nearer else math.inf

    def continued(self, s: complex) -> complex:
        """The transform at one point, continued past its poles if it is rational.

        Parameters
        ----------
        s : complex
            The point.

        Returns
        -------
        complex
        """
        return self.transform(s).item()

    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value.

        Returns
        -------
        tuple of float
        """
        return 0.0, math.inf

    @property
    def knots(self) -> Array:
        """The positive points where the tail is known to jump or bend."""
        points = np.union1d(self.atoms.points, self.support())
        return points[(points > 0) & (points < math.inf)]

    def cdf(self, x: ArrayLike) -> Array:
        """P(X <= x).

        Parameters
        ----------
        x : array_like
            The amounts.

        Returns
        -------
        ndarray
            In the shape of the argument.
        """
        return 1 - self.sf(x)

    def mean(self) -> float:
        """E X.

        Returns
        -------
        float
            It may be inf.
        """
        return self.moment(1)

    def var(self) -> float:
        """The variance, E X² - (E X)².

        Returns
        -------
        float
            It may be inf.
        """
        second = self.moment(2)
        return max(second - self.mean() ** 2, 0) if second < math.inf else second

    def moment(self, order: int) -> float:
        """E X^order.

        Parameters
        ----------
        order : int
            Positive.

        Returns
        -------
        float
            It may be inf.
        """
        order = arguments.whole("order", order)
        if order == 1:
            return float(self.stop_loss(0))
        tail = self.tail_table
        with np.errstate(over="ignore", divide="ignore"):
            logs = (order - 1) * np.log(tail.nodes / self.scale) + np.log(abs(tail.values))
            weighted = Table(tail.edges, np.exp(logs) * (tail.values > TINY), tail.errors)
        if not np.isfinite(weighted.values).all() or self._beyond(weighted) == math.inf:
            return math.inf
        total = weighted.tail_integral(self._beyond(weighted)).values[0, 0]
        return float(order * self.scale ** (order - 1) * total)

    def stop_loss(self, x: ArrayLike) -> Array:
        """The stop-loss premium E max(X - x, 0).

        Parameters
        ----------
        x : array_like
            Not negative.

        Returns
        -------
        ndarray
            In the shape of the argument.
        """
        if self._beyond(self.tail_table) == math.inf:
            return np.full(np.shape(x), math.inf)
        return self._tail_integral(np.asarray(x)) + self._beyond(self.tail_table)

    def layers(self, edges: Array) -> Array:
        """The integral of the tail between successive edges: the mean cost of each layer.

        Parameters
        ----------
        edges : ndarray
            Ascending.

        Returns
        -------
        ndarray
            One fewer than the edges, and finite even if the mean is not.
        """
        if self.mean() < math.inf:
            return -np.diff(self.stop_loss(edges))
        return -np.diff(self._fit_tail(edges[-1]).tail_integral()(edges))

    def isf(self, probability: ArrayLike) -> Array:
        """The least x with P(X > x) <= probability.

        Parameters
        ----------
        probability : array_like
            From 0 to 1.

        Returns
        -------
        ndarray
            In the shape of the argument.
        """
        probability = np.asarray(probability)
        edges = self.tail_table.edges
        tails = np.minimum.accumulate(self.sf(edges))
        index = np.minimum(np.searchsorted(-tails, -probability), len(edges) - 1)
        low = edges[np.maximum(index - 1, 0)]
        high = edges[index]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            above = self.tail_table(middle) > probability
            low = np.where(above, middle, low)
            high = np.where(above, high, middle)
        return high

    @cached_property
    def tail_table(self) -> Table:
        """The tail, tabulated to where it underflows. Its edges suit any integral over the law."""
        return self._fit_tail(min(self.support()[1], FAR * self.scale))

    def _fit_tail(self, stop: float) -> Table:
        edges = self._first_edges(stop)
        vanished = np.flatnonzero(self.sf(edges) < TINY)
        return Table.fit(self.sf, edges[: max(vanished[0], 1) + 1] if vanished.size else edges)

    def _first_edges(self, stop: float) -> Array:
        start = min(self.support()[0], stop)
        graded = doubling_edges(start, stop, self.scale / 2)
        return np.unique(np.concatenate([[0], graded, self.knots[self.knots < stop]]))

    def _beyond(self, table: Table) -> float:
        return 0.0 if self.support()[1] < math.inf else table.beyond().real

    @cached_property
    def _tail_integral(self) -> Table:
        return self.tail_table.tail_integral()

    def expect(
        self,
        function: Callable[[Array, Array], Array],
        cuts: Array | None = None,
        tol: float = 1e-12,
    ) -> Approx:
        """E function(X, row), for several rows at once.

        Parameters
        ----------
        function : callable
            It broadcasts x against a column of row numbers.
        cuts : ndarray, optional
            For each row, the points where the function may break. Without them there is one row.
        tol : float
            The relative error wanted.

        Returns
        -------
        Approx
            A value and an error for each row.
        """
        cuts = np.empty((1, 0)) if cuts is None else cuts
        rows = np.arange(len(cuts))
        points, masses = self.atoms
        value = np.zeros(len(cuts))
        error = np.zeros(len(cuts))
        if self.has_density:
            edges, _, lumps = self._density_panels

            def integrand(x: Array, row: Array) -> Array:
                return self._weighted(x, lambda: function(x, row))

            common = np.broadcast_to(edges, (len(cuts), len(edges)))
            joined = np.sort(np.hstack([common, np.clip(cuts, edges[0], edges[-1])]), axis=1)
            value, error = integrate(integrand, joined, tol)
            if edges[-1] >= FAR * self.scale:  # what is left out, if the integrand decays slowly
                last = np.broadcast_to(edges[-1], (len(cuts), NODES.size))
                error = error + LEFT_OUT_MARGIN * edges[-1] * abs(
                    integrand(last, rows[:, None])[:, 0]
                )
            points = np.append(points, lumps.points)
            masses = np.append(masses, lumps.masses)
        for part in np.array_split(np.arange(points.size), 1 + rows.size * points.size // CHUNK):
            grid = np.broadcast_to(points[part], (rows.size, part.size))
            value = value + (function(grid, rows[:, None]) * masses[part]).sum(axis=1)
        return Approx(value, error + ROUNDING * abs(value))

    @cached_property
    def extent(self) -> float:
        """How far the tail goes before it underflows."""
        return min(float(self.isf(LAST_TAIL)), self.support()[1])

    def excess(
        self,
        function: Callable[[Array, Array], Array],
        x: Array,
        cuts: Array,
        tol: float,
        sizes: Array = NONE,
    ) -> Approx:
        """E[function(x, X - x); X > x].

        Parameters
        ----------
        function : callable
            Vectorised.
        x : ndarray
            Flat.
        cuts, sizes : ndarray
            The function may break where X - x is one of the `cuts`, or X one of the `sizes`.
        tol : float
            The relative error wanted.

        Returns
        -------
        Approx
            A value and an error for each x.
        """

        def summed(points: Array, masses: Array) -> Array:
            total = np.zeros(x.size)
            for rows in np.array_split(np.arange(x.size), 1 + x.size * points.size // CHUNK):
                row, atom = np.nonzero(points > x[rows, None])
                terms = masses[atom] * function(x[rows][row], points[atom] - x[rows][row])
                total[rows] = sum_by(row, terms, rows.size)
            return total

        if not self.has_density:
            return Approx(summed(*self.atoms), np.zeros(x.size))
        room = np.maximum(self.extent - x, 0)[:, None]
        lumps, masses = self._density_panels[2]

        def integrand(y: Array, row: Array) -> Array:
            return self._weighted(x[row] + y, lambda: function(x[row], y))

        graded = self.scale * 4.0 ** np.arange(-1, math.log(self.extent / self.scale, 4))
        common = np.tile(np.concatenate([[0], graded, cuts]), (x.size, 1))
        marks = np.append(self._landmarks, sizes) - x[:, None]
        edges = np.sort(np.clip(np.hstack([common, marks, room]), 0, room))
        with np.errstate(invalid="ignore", over="ignore"):
            value, error = integrate(integrand, edges, tol, origin=x)
        if self.support()[1] == math.inf:
            ends = room * [0.5, 1]
            half, last = abs(ends * integrand(ends, np.arange(x.size)[:, None])).T
            endless = (last >= STILL_RISING * half) & (last > TINY) & (x < self.extent / 2)
            value = np.where(endless, np.inf, value)
            error = error + LEFT_OUT_MARGIN / 10 * last
        if lumps.size:  # where in its panel a lump lies matters only at a break
            error += abs(summed(lumps * (1 + NUDGE), masses) - summed(lumps * (1 - NUDGE), masses))
        return Approx(value + summed(*self.atoms) + summed(lumps, masses), error)

    def _weighted(self, x: Array, values: Callable[[], Array]) -> Array:
        """`values` times the density, for rows of x that each lie in one of the tail's panels."""
        lumped = self._density_panels[1][self.tail_table.panel(x[:, x.shape[1] // 2, None])]
        density = np.where(lumped, 0, self.pdf(x))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(abs(density) > 0, density * values(), 0)

    @cached_property
    def _landmarks(self) -> Array:
        """Knots and quantiles, so that quadrature cannot step over a narrow density."""
        edges, lumped, _ = self._density_panels
        bulk = edges[(self.sf(edges) < 1 - BULK) & (self.sf(edges) > BULK)]
        quantiles = bulk[:: 1 + bulk.size // QUANTILE_MARKS]
        borders = edges[1:-1][np.diff(lumped)]
        return np.unique(np.concatenate([self.knots[:MAX_KNOT_MARKS], borders, quantiles]))

    @cached_property
    def _density_panels(self) -> tuple[Array, Array, Atoms]:
        """The tail's panels. Those crowding round an infinite density count as point masses."""
        edges = self.tail_table.edges
        lumped = np.diff(edges) < LUMP * np.maximum(edges[:-1], LEAST_PLACE * self.scale)
        return (
            edges,
            lumped,
            Atoms((edges[:-1] + edges[1:])[lumped] / 2, self._spread(edges)[lumped]),
        )

    def _spread(self, edges: Array) -> Array:
        """The probability between successive `edges`, without that of the atoms."""
        cell = np.searchsorted(edges, self.atoms.points)
        atomic = sum_by(cell, self.atoms.masses, len(edges) + 1)[1:-1]
        return np.maximum(-np.diff(self.sf(edges)) - atomic, 0)

    def rule(self, cuts: Array) -> Atoms:
        """Points and weights that stand for the law on [0, cuts[-1]].

        Parameters
        ----------
        cuts : ndarray
            Ascending. The rule integrates any function that is smooth between them.

        Returns
        -------
        Atoms
        """
        inside = self.atoms.points <= cuts[-1]
        points = self.atoms.points[inside]
        masses = self.atoms.masses[inside]
        if self.has_density:
            edges = self.tail_table.edges
            edges = np.union1d(edges[edges < cuts[-1]], np.minimum(cuts, edges[-1]))
            fractions, weights = gauss(RULE_ORDER)
            x = edges[:-1, None] + np.diff(edges)[:, None] * fractions
            shape = np.minimum(self.pdf(x), 1e300) * weights + 1e-305
            exact = shape * (self._spread(edges) / shape.sum(axis=1))[:, None]
            points = np.append(points, x)
            masses = np.append(masses, exact)
        order = np.argsort(points, kind="stable")
        return Atoms(points[order], masses[order])

    def capped_rule(self, cuts: Array) -> Atoms:
        """`rule`, with all that lies past the last cut put on it.

        Parameters
        ----------
        cuts : ndarray
            As for `rule`.

        Returns
        -------
        Atoms
        """
        points, masses = self.rule(cuts)
        return Atoms(np.append(points, cuts[-1]), np.append(masses, self.sf(cuts[-1])))


def probabilities(name: str, values: Any, *, signed: bool = False) -> Array:
    """A list of weights that sum to 1."""
    weights = arguments.numbers(name, values)
    if weights.ndim != 1 or not weights.size:
        raise ValueError(f"{name} must be a flat, non-empty list of numbers")
    if not signed and weights.min() < 0:
        raise ValueError(f"{name} must not be negative, but one is {weights.min():g}")
    if abs(weights.sum() - 1) > SUM_SLACK:
        raise ValueError(f"{name} must sum to 1, not {weights.sum():.12g}")
    return weights if abs(weights.sum() - 1) < ROUNDING else weights / weights.sum()
