"""Quadrature and tables for functions that come with errors of their own, and may jump anywhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.numerics import panels
from ruinlab.numerics.panels import Table
from ruinlab.numerics.quadrature import sum_by

MAX_PANELS = 6_000
MAX_WORK = 6e7  # values of integrands, past which nothing is refined any more
CHUNK = 2**14  # values worked on at once: few enough to stay in the cache

_FRACTIONS = np.clip(panels.NODES, 1e-12, 1 - 1e-12)  # clear of a jump at either end

#: From points of shape (panels, nodes) and the rows they belong to, of shape (panels, 1).
Integrand = Callable[[Array, Array], Approx]


@dataclass(eq=False)
class Grid:
    """A typical length, the relative tolerance, and the work done so far."""

    scale: float
    tol: float
    work: float = 0

    def afford(self, work: float) -> None:
        """Refuse what would take minutes."""
        if self.work + work > 3 * MAX_WORK:
            raise Unsolved(f"it would need more than its limit of {3 * MAX_WORK:,.0f} terms")

    def integrate(
        self, function: Integrand, edges: Array, shares: tuple[Array, Array] | None = None
    ) -> Approx:
        """An integral for each ascending row of `edges`, on panels even in log(scale + x).

        If they are the inner ones of nested integrals, `shares` tells for each which outer one it
        belongs to and its weight there, so that one that hardly counts is not refined.
        """
        count = len(edges)
        row, column = np.nonzero(np.diff(edges, axis=1) > 0)
        left, right = edges[row, column], edges[row, column + 1]
        value, error, size = np.zeros(count), np.zeros(count), np.zeros(count)
        for remaining in reversed(range(100)):
            if not row.size:
                break
            self.afford(17 * row.size)
            self.work += 17 * row.size
            chunks = [slice(i, i + CHUNK // 17) for i in range(0, row.size, CHUNK // 17)]
            sums = [self._panels(function, left[i], right[i], row[i], bool(shares)) for i in chunks]
            parts, sizes, noise, rough, step = map(np.concatenate, zip(*sums, strict=True))
            whole = size + sum_by(row, sizes, count)
            if shares:
                largest = np.zeros(shares[0].max() + 1)
                np.maximum.at(largest, shares[0], shares[1] * whole)
                whole = np.maximum(whole, 0.2 * largest[shares[0]] / (shares[1] + TINY))
            done = ~(rough > self.tol / 4 * whole[row] + noise + TINY)
            done |= (right - left <= 64 * EPS * right) | (not remaining or self.work > MAX_WORK)
            done |= np.bincount(row[~done], minlength=count)[row] > 500
            value = value + sum_by(row[done], parts[done], count)
            error += sum_by(row[done], (rough + noise)[done], count)
            size += sum_by(row[done], sizes[done], count)
            left, right, row = left[~done], right[~done], row[~done]
            before, after = self._divide(function, left, right, row, step[~done]).T
            left, right, row = np.append(left, after), np.append(before, right), np.tile(row, 2)
        return Approx(value, error + 1e-13 * size)

    def _points(self, left: Array, right: Array, fractions: Array) -> tuple[Array, Array]:
        """The points at these fractions of each panel, and their derivatives by the fraction."""
        base = left[:, None] + self.scale
        span = np.log1p((right - left)[:, None] / base)
        offset = base * np.expm1(span * fractions)
        return left[:, None] + offset, span * (base + offset)

    def _panels(
        self, function: Integrand, left: Array, right: Array, row: Array, nested: bool
    ) -> list[Array]:
        """Each panel's integral, size, inherited and own error, and the node before any jump."""
        x, stretch = self._points(left, right, _FRACTIONS)
        x[:, -1] = np.minimum(x[:, -1], right)
        values, errors = function(x, row[:, None])
        values = values * stretch
        sums = [part @ panels.WEIGHTS for part in (values, abs(values), errors * stretch)]
        series = abs(panels.TO_SERIES[:, [8, 9, 10, 14, 15, 16]].T @ values.T)
        rough = series[3:].max(axis=0)
        if nested:  # where the series falls fast, an integral is far better than an interpolant
            rough *= np.clip(3 * rough / (series[:3].max(axis=0) + TINY), 4e-3, 1)
        slopes = abs(np.diff(values)) / np.diff(_FRACTIONS)
        step, each = slopes.argmax(axis=1), np.arange(row.size)
        beside = np.maximum(slopes[each, abs(step - 1)], slopes[each, 15 - abs(14 - step)])
        return [*sums, rough, np.where(slopes[each, step] > 3 * beside, step, -1)]

    def _divide(
        self, function: Integrand, left: Array, right: Array, row: Array, step: Array
    ) -> Array:
        """Where to end one part of each panel and begin the other: round a jump, if it has one."""
        near_pole = np.select([step == 0, step == 15], [1 / 8, 7 / 8], 1 / 2)
        parts = self._points(left, right, near_pole[:, None])[0].repeat(2, axis=1)
        index = np.flatnonzero(step >= 0)
        ends = self._points(left[index], right[index], _FRACTIONS[step[index, None] + [0, 1]])[0]
        height, sections = np.zeros(index.size), int(np.clip(3000 // (index.size + 1), 4, 64))
        for _ in range(math.ceil(40 / math.log2(sections))):
            if not index.size:
                break
            self.work += index.size * sections
            x = np.linspace(ends[:, 0], ends[:, 1], sections + 1, axis=1)
            changes = abs(np.diff(function(x, row[index, None]).value))
            height = np.where(height > 0, height, changes.sum(axis=1) / 3)
            ends = np.take_along_axis(x, changes.argmax(axis=1)[:, None] + np.arange(2), axis=1)
            jumps = changes.max(axis=1) > height
            index, ends, height = index[jumps], ends[jumps], height[jumps]
        parts[index] = ends
        return parts

    def fit(self, function: Callable[[Array], Approx], edges: Array) -> tuple[Table, Array]:
        """A table of `function`, and the relative error that each panel inherits from it."""
        left, right = edges[:-1], edges[1:]
        kept: list[tuple[Array, ...]] = []
        narrow, mass = 1e-4 * np.minimum(right - left, left + self.scale), None
        while left.size:
            x, width = panels.nodes(left, right), right - left
            values, noise = (part.reshape(x.shape) for part in function(x.ravel()))
            if not np.isfinite(values).all():
                raise ValueError("the penalty has no finite mean at ruin")
            rough, typical = panels.roughness(values), np.median(abs(values), axis=1)
            mass = typical * 1e4 * narrow if mass is None else mass
            rounding = 8 * EPS * right / width * abs(values - values[:, 8:9]).max(axis=1)
            done = rough <= self.tol * panels.local_size(values) + noise.mean(axis=1) + TINY
            # Round a jump or a pole no polynomial fits, but a narrow enough panel does not count.
            done |= (width < narrow) & (typical * width <= 0.1 * self.tol * mass)
            done |= (rough <= rounding) | (width <= 64 * EPS * right + 1e-40 * self.scale)
            done |= self.work > MAX_WORK or sum(len(k[0]) for k in kept) + left.size > MAX_PANELS
            wild = done & (width < narrow) & (rough > 1e-3 * typical)
            rough[wild] = abs(values[wild, 3] - values[wild, -4])
            values[wild], noise[wild] = values[wild, 8:9], noise[wild, 8:9]
            relative = noise.sum(axis=1) / (abs(values).sum(axis=1) + TINY)
            rough += np.where(relative > 1, noise.mean(axis=1), 0)
            kept.append((left[done], values[done], rough[done], np.minimum(relative, 1)[done]))
            middle = np.where(left > 0, left + width / 2, width / 4)[~done]
            left, right = np.append(left[~done], middle), np.append(middle, right[~done])
            narrow, mass = np.tile(narrow[~done], 2), np.tile(mass[~done], 2)
        left, values, rough, relative = (np.concatenate(part) for part in zip(*kept, strict=True))
        order = np.argsort(left)
        return Table(np.append(left[order], edges[-1]), values[order], rough[order]), relative[
            order
        ]


def times(first: Approx, second: Approx) -> Approx:
    """The product."""
    error = abs(first.value) * second.error + first.error * abs(second.value)
    return Approx(first.value * second.value, error)


def scaled(answer: Approx, factor: Array | complex) -> Approx:
    """The product with an exact factor, which may overflow where `answer` is 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        value, error = answer.value * factor, answer.error * abs(factor)
    if np.isfinite(factor).all():
        return Approx(value, error)
    return Approx(*(np.where(abs(answer.value) < TINY, 0, part) for part in (value, error)))


def added(parts: Sequence[Approx]) -> Approx:
    """The sum."""
    return Approx(*(sum(column[1:], column[0]) for column in zip(*parts, strict=True)))


def zeros(shape: int | tuple[int, ...]) -> Approx:
    return Approx(np.zeros(shape), np.zeros(shape))
