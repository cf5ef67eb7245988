"""Many integrals at once, each refined where it needs it."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.numerics.panels import WEIGHTS, nodes, roughness

MAX_ROUNDS = 120
MAX_PANELS_PER_INTEGRAL = 4_000
MAX_PANELS = 400_000


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(order)
    return (points + 1) / 2, weights / 2


def sum_by(group: Array, values: Array, size: int) -> Array:
    """The sum of the real or complex `values` in each of `size` groups."""
    total = np.bincount(group, values.real, size)
    return total + 1j * np.bincount(group, values.imag, size) if values.dtype.kind == "c" else total


def integrate(
    function: Callable[[Array, Array], Array], edges: Array, tol: float, origin: Array | None = None
) -> Approx:
    """One integral for each row of `edges`, to `tol` relative to that of the absolute value.

    A row is ascending and finite; it holds the limits, and between them the points where the
    integrand is known to break or change scale. Repeated edges cost nothing.
    `function(x, row)` gets points of shape (panels, nodes) and their rows, of shape (panels, 1).
    If it adds x to a row's `origin`, no panel is halved to chase the rounding of that sum.
    """
    count = len(edges)
    row, column = np.nonzero(np.diff(edges, axis=1) > 0)
    left, right = edges[row, column], edges[row, column + 1]
    value, error, size = np.zeros(count), np.zeros(count), np.zeros(count)
    for remaining in reversed(range(MAX_ROUNDS)):
        if not row.size:
            break
        values, width = function(nodes(left, right), row[:, None]), right - left
        sizes, errors = np.abs(values) @ WEIGHTS * width, roughness(values) * width
        allowed = tol / 8 * (size + sum_by(row, sizes, count))[row] + TINY
        reach = abs(right) + (0 if origin is None else origin[row])
        rounding = 16 * EPS * sizes + EPS * reach * abs(values - values[:, :1]).max(axis=1)
        done = ~(errors > allowed + rounding) | (width <= 32 * EPS * abs(right))
        done |= np.bincount(row[~done], minlength=count)[row] > MAX_PANELS_PER_INTEGRAL
        if not remaining or np.count_nonzero(~done) > MAX_PANELS:
            done[:] = True
        value = value + sum_by(row[done], (values @ WEIGHTS * width)[done], count)
        error += sum_by(row[done], errors[done], count)
        size += sum_by(row[done], sizes[done], count)
        middle = (left + right)[~done] / 2
        left, right = np.append(left[~done], middle), np.append(middle, right[~done])
        row = np.tile(row[~done], 2)
    return Approx(value, error + 8 * EPS * size)
