"""Functions as piecewise Chebyshev polynomials, accurate relative to their local size."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ruinlab.accuracy import EPS, TINY, Approx, Array

DEGREE = 16
MAX_PANELS = 20_000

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


def nodes(left: Array, right: Array) -> Array:
    """A row of nodes for each panel, its ends moved just inside to stay clear of a jump there."""
    left, right = left[:, None], right[:, None]
    inset = np.minimum(4 * EPS * np.maximum(abs(left), 1e-20 * abs(right)), (right - left) / 4)
    end_inset = np.minimum(4 * EPS * abs(right), (right - left) / 4)
    return np.clip(left + (right - left) * NODES, left + inset, right - end_inset)


def basis(fraction: Array) -> Array:
    """The Lagrange polynomials of the nodes at points of [0, 1], along a new last axis."""
    return chebyshev.chebvander(2 * fraction - 1, DEGREE) @ TO_SERIES.T


def roughness(values: Array) -> Array:
    """The interpolation error in each row of node values, from its last Chebyshev terms."""
    return np.abs(values @ TO_SERIES[:, -3:]).max(axis=-1)


def local_size(values: Array) -> Array:
    """What a panel's error is measured against: its least value, unless that is all but zero."""
    size = np.abs(values)
    return np.maximum(size.min(axis=-1), 1e-2 * size.max(axis=-1)) + TINY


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
    def fit(cls, function: Callable[[Array], Any], edges: Array, tol: float = 1e-13) -> "Table":
        """Tabulate `function`, halving the panels between `edges` until they meet `tol`.

        It may return an `Approx`, and then no panel is halved to chase its errors.
        """
        left, right = edges[:-1], edges[1:]
        narrowest = 1e-15 * np.min(right - left)
        before = np.full(left.size, np.inf)
        kept: list[tuple[Array, Array, Array]] = []
        while left.size:
            result = function(nodes(left, right))
            values, noise = result if isinstance(result, Approx) else (np.asarray(result), None)
            errors, size, width = roughness(values), local_size(values), right - left
            reach = np.maximum(abs(left), abs(right))
            rounding = 4 * EPS * reach / width * np.abs(values - values[:, :1]).max(axis=1)
            if noise is not None:
                rounding += 2 * np.median(noise, axis=1)
            done = ~(errors > tol * size + rounding) | (width <= narrowest + 32 * EPS * reach)
            # Halving divides a smooth function's error by thousands, and its noise by nothing.
            done |= (errors > 0.8 * before) & (errors < max(1e-10, 10 * tol) * size)
            if sum(len(part[0]) for part in kept) + 2 * left.size > MAX_PANELS:
                done[:] = True
            total = errors if noise is None else errors + np.median(noise, axis=1)
            kept.append((left[done], values[done], total[done]))
            middle = (left + right)[~done] / 2
            left, right = np.append(left[~done], middle), np.append(middle, right[~done])
            before = np.tile(errors[~done], 2)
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
            total += coefficients[panel]
        return total

    def on(self, edges: Array) -> "Table":
        """The same function on panels that divide its own, or lie past its end."""
        x = nodes(edges[:-1], edges[1:])
        middle = x[:, DEGREE // 2, None]
        panel, inside = self.panel(middle), middle < self.edges[-1]
        values = self(np.minimum(x, self.edges[-1]), panel)
        return Table(edges, values * inside, (self.errors[panel] * inside)[:, 0])

    def until(self, stop: float) -> "Table":
        """The panels needed up to `stop`."""
        count = int(self.panel(np.asarray(stop))) + 1
        return Table(self.edges[: count + 1], self.values[:count], self.errors[:count])

    def __add__(self, other: "Table") -> "Table":
        edges = np.union1d(self.edges, other.edges)
        first, second = self.on(edges), other.on(edges)
        return Table(edges, first.values + second.values, first.errors + second.errors)

    def beyond(self, rate: complex = 0) -> complex:
        """∫ exp(-rate (x - end)) f(x) dx past the last edge, f going on as the power it is there.

        It is infinite if that diverges.
        """
        panel = self.panel(self.edges[-1] / 1.9)
        inner, last = self.values[panel, 0], self.values[-1, -1]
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
