"""Functions as piecewise Chebyshev polynomials, accurate relative to their local size."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved

DEGREE = 16
LAST_TERMS = [DEGREE - 2, DEGREE - 1, DEGREE]
MAX_PANELS = 20_000
MIDDLE = DEGREE // 2  # the node
LEAST_LOCAL_SIZE = 1e-2  # of a panel's largest value
NARROWEST = 1e-15  # of the narrowest panel given
NOISE_SHRINKS = 0.8  # halving divides a smooth function's error by thousands, and noise by nothing
LOUDEST_NOISE = 1e-10
SLIVER = 1e-4  # of the panel given: a narrower part may be left unresolved
WILD = 1e-3  # a sliver with this relative error is replaced by its middle value
OVERDRAFT = 3  # times a budget, past which work is refused
POWER_SPAN = 1.9  # a table's power is read off between its end and that over this

_POINTS = chebyshev.chebpts2(DEGREE + 1)
NODES = (_POINTS + 1) / 2  # on [0, 1], both ends included, so that no jump can hide in a panel
# Each matrix acts from the right on a row of values at the nodes.
TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, DEGREE)).T
DERIVATIVE = 2 * chebyshev.chebval(_POINTS, chebyshev.chebder(TO_SERIES.T))
INTEGRAL_TO_END = -chebyshev.chebval(_POINTS, chebyshev.chebint(TO_SERIES.T, lbnd=1)) / 2
WEIGHTS = INTEGRAL_TO_END[:, 0]
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, DEGREE - k)) for k, row in enumerate(np.eye(DEGREE + 1))]
)


@dataclass(eq=False)
class Effort:
    """A count of function values. Past its `limit` nothing is refined any more."""

    limit: float
    values: float = 0.0

    @property
    def is_spent(self) -> bool:
        return self.values > self.limit

    def afford(self, values: float) -> None:
        """Refuse what would take minutes."""
        if self.values + values > (most := OVERDRAFT * self.limit):
            raise Unsolved(f"it would need more than its limit of {most:,.0f} terms")

    def spend(self, values: float) -> None:
        self.afford(values)
        self.values += values


def nodes(left: Array, right: Array) -> Array:
    """A row of nodes for each panel, its ends moved just inside to stay clear of a jump there."""
    left = left[:, None]
    right = right[:, None]
    inset = np.minimum(4 * EPS * np.maximum(abs(left), 1e-20 * abs(right)), (right - left) / 4)
    end_inset = np.minimum(4 * EPS * abs(right), (right - left) / 4)
    return np.clip(left + (right - left) * NODES, left + inset, right - end_inset)


def basis(fraction: Array) -> Array:
    """The Lagrange polynomials of the nodes at points of [0, 1], along a new last axis."""
    return chebyshev.chebvander(2 * fraction - 1, DEGREE) @ TO_SERIES.T


def roughness(values: Array) -> Array:
    """The interpolation error in each row of node values, from its last Chebyshev terms."""
    return largest_term(values, LAST_TERMS)


def largest_term(values: Array, degrees: list[int]) -> Array:
    """In each row of node values, the size of the largest Chebyshev term of these degrees."""
    terms = np.abs(values @ TO_SERIES[:, degrees])
    return reduce(np.maximum, np.moveaxis(terms, -1, 0))  # `max` is slow along so short an axis


def local_size(values: Array) -> Array:
    """What a panel's error is measured against: its least value, unless that is all but zero."""
    size = np.abs(values)
    return np.maximum(size.min(axis=-1), LEAST_LOCAL_SIZE * size.max(axis=-1)) + TINY


def doubling_edges(start: float, stop: float, first_width: float) -> Array:
    """Edges from `start` to `stop` whose distance from `start` doubles."""
    count = int(np.ceil(np.log2(max((stop - start) / first_width, 1))))
    inner = start + first_width * 2.0 ** np.arange(count)
    return np.unique(np.concatenate([[start], inner[inner < stop], [stop]]))


@dataclass(frozen=True, eq=False)
class Table:
    """A real or complex function on [edges[0], edges[-1]], taken as zero further right.

    `values` has a row of node values for each panel, and `errors` each panel's absolute error.
    """

    edges: Array
    values: Array
    errors: Array

    @classmethod
    def fit(
        cls,
        function: Callable[[Array], Any],
        edges: Array,
        tol: float = 1e-13,
        *,
        scale: float | None = None,
        effort: Effort | None = None,
    ) -> "Table":
        """Tabulate `function`, halving the panels between `edges` until they meet `tol`.

        It may return an `Approx`, and then no panel is halved to chase its errors. With a typical
        length `scale` the table is for integrating: round a jump or a pole, where no polynomial
        fits, a sliver whose mass does not count is left as it is.
        """
        left = edges[:-1]
        right = edges[1:]
        narrowest = NARROWEST * np.min(right - left)
        sliver = SLIVER * np.minimum(right - left, left + scale) if scale else 0 * left
        before = np.full(left.size, np.inf)
        mass = None
        kept: list[tuple[Array, Array, Array]] = []
        while left.size:
            found = function(nodes(left, right))
            values = found.value if isinstance(found, Approx) else np.asarray(found)
            noise = np.median(found.error, axis=1) if isinstance(found, Approx) else 0
            errors = roughness(values)
            size = local_size(values)
            width = right - left
            reach = np.maximum(abs(left), abs(right))
            rounding = 4 * EPS * reach / width * np.abs(values - values[:, :1]).max(axis=1)

            done = ~(errors > tol * size + rounding + 2 * noise)
            done |= width <= narrowest + 32 * EPS * reach
            is_faint = errors < max(LOUDEST_NOISE, 10 * tol) * size
            done |= is_faint & (errors > NOISE_SHRINKS * before)
            count = sum(len(part[0]) for part in kept) + 2 * left.size
            done |= count > MAX_PANELS or bool(effort and effort.is_spent)
            if scale:
                typical = np.median(abs(values), axis=1)
                mass = typical * sliver / SLIVER if mass is None else mass
                done |= (width < sliver) & (typical * width <= tol * mass / 10)
                wild = done & (width < sliver) & (errors > WILD * typical)
                errors[wild] = abs(values[wild, 3] - values[wild, -4])
                values[wild] = values[wild, MIDDLE, None]
                mass = np.tile(mass[~done], 2)
            kept.append((left[done], values[done], (errors + noise)[done]))

            # A density's pole is likeliest at 0, so the panel there shrinks faster.
            middle = np.where((left == 0) & bool(scale), right / 4, (left + right) / 2)[~done]
            left = np.append(left[~done], middle)
            right = np.append(middle, right[~done])
            before = np.tile(errors[~done], 2)
            sliver = np.tile(sliver[~done], 2)
        left, values, errors = (np.concatenate(part) for part in zip(*kept, strict=True))
        order = np.argsort(left)
        return cls(np.append(left[order], edges[-1]), values[order], errors[order])

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def nodes(self) -> Array:
        return nodes(self.edges[:-1], self.edges[1:])

    @cached_property
    def _powers(self) -> Array:
        return np.ascontiguousarray(((self.values @ TO_SERIES) @ _TO_POWERS).T[::-1])

    def panel(self, x: Array) -> Array:
        """The index of the panel that holds each x."""
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def __call__(self, x: Array, panel: Array | None = None) -> Array:
        """The values at x. Pass `panel`, in a shape that broadcasts, if it is known."""
        if panel is None:
            x = np.asarray(x, dtype=float)
            inside = np.clip(x, self.edges[0], self.edges[-1])
            return np.where(x > self.edges[-1], 0, self(inside, self.panel(inside)))
        t = 2 * (x - self.edges[panel]) / self.widths[panel] - 1
        total = np.zeros(t.shape, self.values.dtype)
        for coefficients in self._powers:
            total *= t
            total += coefficients.take(panel, mode="clip")  # twice as quick as indexing
        return total

    def on(self, edges: Array) -> "Table":
        """The same function on panels that divide its own, or lie past its end."""
        x = nodes(edges[:-1], edges[1:])
        middle = x[:, MIDDLE, None]
        panel = self.panel(middle)
        inside = middle < self.edges[-1]
        values = self(np.minimum(x, self.edges[-1]), panel)
        return Table(edges, values * inside, (self.errors[panel] * inside)[:, 0])

    def until(self, stop: float) -> "Table":
        """The panels needed up to `stop`."""
        count = int(self.panel(np.asarray(stop))) + 1
        return Table(self.edges[: count + 1], self.values[:count], self.errors[:count])

    def __add__(self, other: "Table") -> "Table":
        edges = np.union1d(self.edges, other.edges)
        first = self.on(edges)
        second = other.on(edges)
        return Table(edges, first.values + second.values, first.errors + second.errors)

    def beyond(self, rate: complex = 0) -> complex:
        """∫ exp(-rate (x - end)) f(x) dx past the last edge, f going on as the power it is there.

        It is infinite if that diverges.
        """
        panel = self.panel(self.edges[-1] / POWER_SPAN)
        inner = self.values[panel, 0]
        last = self.values[-1, -1]
        if abs(last) <= TINY or abs(inner) <= TINY or self.edges[panel] <= 0:
            return 0.0
        power = np.log(abs(inner / last)) / np.log(self.edges[-1] / self.edges[panel])
        if rate == 0 and power < 1 + 1e-9:
            return np.inf
        return last / (rate + max(power - 1, 0) / self.edges[-1])

    def tail_integral(self, beyond: complex = 0) -> "Table":
        """x -> the integral from x to the last edge, plus `beyond`."""
        within = self.values @ INTEGRAL_TO_END * self.widths[:, None]
        later = np.append(np.cumsum(within[:0:-1, 0])[::-1], 0) + beyond
        errors = np.cumsum((self.errors * self.widths)[::-1])[::-1]
        return Table(self.edges, within + later[:, None], errors)
