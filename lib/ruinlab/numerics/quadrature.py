"""Many integrals at once, each refined where it needs it (Clenshaw and Curtis, 1960).

A panel's error is the size of its last Chebyshev terms. A rough panel is halved, unless its values
show a jump: that is found by bisection, and the panel is cut there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.numerics import panels
from ruinlab.numerics.panels import DEGREE, Effort

MAX_ROUNDS = 120
MAX_PANELS_PER_INTEGRAL = 2_000
MAX_PANELS = 400_000
CHUNK = 2**10  # panels worked on at once: few enough to stay in the cache
PANEL_SHARE = 1 / 8  # of the tolerance, that any one panel may use
INNER_SHARE = 0.2  # of an outer integral's largest term, below which an inner one is not refined
MIDDLE_TERMS = [8, 9, 10]  # of the Chebyshev series, from which its rate of fall is judged
GREATEST_TRUST = 4e-3
STEEPER = 3  # a step this much steeper than both its neighbours may hold a jump
PERSISTS = 1 / 3  # the share of a step's change that a jump keeps
JUMP_BITS = 46
HUNTED_AT_ONCE = 3_000  # points
SECTIONS = (4, 64)
NEAR_END = 1 / 8  # where a panel that is steepest at one end, as by a pole, is cut

_FRACTIONS = np.clip(panels.NODES, 1e-12, 1 - 1e-12)  # clear of a jump at either end

#: From points of shape (panels, nodes) and their rows, of shape (panels, 1), to an array of values
#: or, if they have errors of their own, an `Approx`.
Integrand = Callable[[Array, Array], Any]


class Nesting(NamedTuple):
    """For each of some inner integrals, the `outer` one that it is part of, and its weight."""

    outer: Array
    weights: Array


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(order)
    return (points + 1) / 2, weights / 2


def sum_by(group: Array, values: Array, size: int) -> Array:
    """The sum of the real or complex `values` in each of `size` groups."""
    total = np.bincount(group, values.real, size).astype(float, copy=False)
    return total + 1j * np.bincount(group, values.imag, size) if values.dtype.kind == "c" else total


def integrate(
    function: Integrand,
    edges: Array,
    tol: float,
    *,
    origin: Array | None = None,
    scale: float | None = None,
    nesting: Nesting | None = None,
    effort: Effort | None = None,
) -> Approx:
    """One integral for each row of `edges`, to `tol` relative to that of the absolute value.

    Parameters
    ----------
    function : Integrand
    edges : ndarray
        A row is ascending and finite. It holds the limits, and between them the points where the
        integrand is known to break or change scale. Repeated edges cost nothing.
    origin : ndarray, optional
        What the function adds to each row's x. No panel is halved to chase that sum's rounding.
    scale : float, optional
        Nodes are then even in log(scale + x), which suits a long tail.
    nesting : Nesting, optional
        An integral that hardly counts in its outer one is not refined.
    effort : Effort, optional
        A budget that several calls share.
    """
    count = len(edges)
    rule = _Rule(function, scale, nesting is not None, effort or Effort(math.inf))
    row, column = np.nonzero(np.diff(edges, axis=1) > 0)
    left = edges[row, column]
    right = edges[row, column + 1]
    value, error, size = np.zeros((3, count))
    for remaining in reversed(range(MAX_ROUNDS)):
        if not row.size:
            break
        reach = abs(right) + (0 if origin is None else origin[row])
        sums = rule.sums(left, right, row, reach)
        # A node beside a pole inflates its panel's size, but its roughness more.
        whole = size + sum_by(row, np.maximum(sums.size - sums.rough, 0), count)
        if nesting:
            whole = np.maximum(whole, _beside_the_largest(whole, nesting))

        allowed = PANEL_SHARE * tol * whole[row] + sums.noise + sums.rounding + TINY
        done = ~(sums.rough > allowed) | (right - left <= 32 * EPS * abs(right))
        done |= np.bincount(row[~done], minlength=count)[row] > MAX_PANELS_PER_INTEGRAL
        if not remaining or np.count_nonzero(~done) > MAX_PANELS or rule.effort.is_spent:
            done[:] = True
        value = value + sum_by(row[done], sums.value[done], count)
        error += sum_by(row[done], (sums.rough + sums.noise)[done], count)
        size += sum_by(row[done], sums.size[done], count)
        if done.all():
            break
        left, right, row = rule.divide(left[~done], right[~done], row[~done], sums.step[~done])
    return Approx(value, error + 8 * EPS * size)


def _beside_the_largest(sizes: Array, nesting: Nesting) -> Array:
    """The size at which each inner integral would be a fair part of its outer one."""
    largest = np.zeros(nesting.outer.max() + 1)
    np.maximum.at(largest, nesting.outer, nesting.weights * sizes)
    return INNER_SHARE * largest[nesting.outer] / (nesting.weights + TINY)


class _Sums(NamedTuple):
    """For each panel: its integral, that of the absolute value, and three kinds of error.

    `step` is the node before a likely jump, or -1.
    """

    value: Array
    size: Array
    rough: Array
    noise: Array
    rounding: Array
    step: Array


@dataclass(frozen=True)
class _Rule:
    function: Integrand
    scale: float | None
    is_nested: bool
    effort: Effort

    def sums(self, left: Array, right: Array, row: Array, reach: Array) -> _Sums:
        """The rule on each panel."""
        self.effort.spend((DEGREE + 1) * row.size)
        parts = [slice(first, first + CHUNK) for first in range(0, row.size, CHUNK)]
        sums = [self._sums(left[part], right[part], row[part], reach[part]) for part in parts]
        return _Sums(*map(np.concatenate, zip(*sums, strict=True)))

    def _sums(self, left: Array, right: Array, row: Array, reach: Array) -> _Sums:
        x, stretch = self._points(left, right, _FRACTIONS)
        x = np.minimum(x, right[:, None]) if self.scale else panels.nodes(left, right)
        found = self.function(x, row[:, None])
        plain = found.value if isinstance(found, Approx) else found
        values = plain * stretch
        noise = found.error * stretch @ panels.WEIGHTS if found is not plain else 0 * left
        size = abs(values) @ panels.WEIGHTS
        rough = panels.roughness(values)
        if self.is_nested:  # where the series falls fast, an integral beats its interpolant by far
            middle = panels.largest_term(values, MIDDLE_TERMS)
            rough *= np.clip(3 * rough / (middle + TINY), GREATEST_TRUST, 1)
        rounding = EPS * (16 * size + reach * abs(plain - plain[:, :1]).max(axis=1))
        return _Sums(values @ panels.WEIGHTS, size, rough, noise, rounding, _lone_step(values))

    def _points(self, left: Array, right: Array, fractions: Array) -> tuple[Array, Array]:
        """The points at these fractions of each panel, and their derivatives by the fraction."""
        width = (right - left)[:, None]
        if not self.scale:
            return left[:, None] + width * fractions, width
        base = left[:, None] + self.scale
        span = np.log1p(width / base)
        offset = base * np.expm1(span * fractions)
        return left[:, None] + offset, span * (base + offset)

    def divide(self, left: Array, right: Array, row: Array, step: Array) -> tuple[Array, ...]:
        """Two parts of each panel, which end on either side of its jump if it has one."""
        fraction = np.select([step == 0, step == DEGREE - 1], [NEAR_END, 1 - NEAR_END], 1 / 2)
        cuts = self._points(left, right, fraction[:, None])[0].repeat(2, axis=1)
        index = np.flatnonzero(step >= 0)
        ends = self._points(left[index], right[index], _FRACTIONS[step[index, None] + [0, 1]])[0]
        least = np.zeros(index.size)
        sections = int(np.clip(HUNTED_AT_ONCE // (index.size + 1), *SECTIONS))
        for _ in range(math.ceil(JUMP_BITS / math.log2(sections))):
            if not index.size:
                break
            self.effort.spend(index.size * sections)
            x = np.linspace(ends[:, 0], ends[:, 1], sections + 1, axis=1)
            found = self.function(x, row[index, None])
            changes = abs(np.diff(found.value if isinstance(found, Approx) else found))
            least = np.where(least > 0, least, PERSISTS * changes.sum(axis=1))
            ends = np.take_along_axis(x, changes.argmax(axis=1)[:, None] + np.arange(2), axis=1)
            # A pole's change keeps growing, and its mass must not be cut out.
            jumps = (changes.max(axis=1) > least) & (changes.max(axis=1) < STEEPER**2 * least)
            index = index[jumps]
            ends = ends[jumps]
            least = least[jumps]
        cuts[index] = ends
        return np.append(left, cuts[:, 1]), np.append(cuts[:, 0], right), np.tile(row, 2)


def _lone_step(values: Array) -> Array:
    """In each row the node after which the values change far faster than beside it, or -1."""
    slopes = abs(np.diff(values)) / np.diff(_FRACTIONS)
    step = slopes.argmax(axis=1)
    rows = np.arange(step.size)
    last = DEGREE - 1
    beside = np.maximum(slopes[rows, abs(step - 1)], slopes[rows, last - abs(last - 1 - step)])
    return np.where(slopes[rows, step] > STEEPER * beside, step, -1)
