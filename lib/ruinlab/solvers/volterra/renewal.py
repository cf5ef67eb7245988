"""The renewal equation m(x) = forcing(x) + ∫ kernel(s) m(x - s) ds, one panel after another.

A panel is halved until its polynomial's last terms are small, and the next is tried wider.
"""

import numpy as np

from ruinlab.accuracy import EPS, TINY, Array, Unsolved
from ruinlab.numerics import panels
from ruinlab.numerics.panels import Table
from ruinlab.solvers.volterra.kernel import Kernel, Rule

MAX_KNOTS = 60
MAX_PANELS = 1_500
ORDER = panels.DEGREE + 1
NARROWEST = 1e-6  # of the first panel
STRETCH = 1.3  # a panel is stretched by this much to end on a knot
MAX_GROWTH = 2.5

CHEBYSHEV = Rule.on(panels.NODES)
FIRST_WIDTH = 4  # times the length over which the forcing is all but constant
FELT = 1e-3
SAME_STOP = 1e-12
DIGITS = 12
LEAST_WIDTH = 1e-11  # of a panel's place
ROUNDING = 64 * EPS
LENIENCE = 4  # a panel is only done again if it misses by this much
HANDED_ON = 10
EFFECTIVE_ORDER = 12  # at which a panel's error grows with its width


def renew(kernel: Table, forcing: Table, reach: float, tol: float, knots: Array) -> Table:
    """The solution from 0 to `reach`. The table ends early if it underflows.

    The kernel may break at the `knots`, and the solution then at their sums.
    """
    blocks = Kernel(kernel, CHEBYSHEV)
    stops = _stops(knots, reach)
    edges = [0.0]
    rows = np.empty((0, ORDER))
    errors = []
    width = min(forcing.edges[-1], reach, FIRST_WIDTH * _resolved(forcing, tol))
    narrowest = NARROWEST * width
    near = _resolved(forcing, FELT)
    carried = 0.0
    while edges[-1] < reach:
        if len(rows) > MAX_PANELS:
            raise Unsolved(f"collocation needs more than its limit of {MAX_PANELS:,} panels")
        left = edges[-1]
        stop = stops[np.searchsorted(stops[:-1], left * (1 + SAME_STOP), side="right")]
        right = stop if left + STRETCH * width > stop else left + width
        values = _next_panel(blocks, forcing, np.array([*edges, right]), rows)
        error = panels.roughness(values)
        size = panels.local_size(values)
        allowed = tol * size + ROUNDING * right / (right - left) * np.ptp(abs(values))
        if error > LENIENCE * allowed and right - left > narrowest + LEAST_WIDTH * right:
            width = (right - left) / 2
            continue
        edges.append(right)
        rows = np.vstack([rows, values])
        errors.append(error + carried * size + 8 * EPS * abs(values).max())
        # What a panel hands on is its mean error, which for a narrow one is next to nothing.
        carried += float(error / size) * min(1, HANDED_ON * (right - left) / (left + near))
        growth = np.clip((allowed / (error + TINY)) ** (1 / EFFECTIVE_ORDER), 1, MAX_GROWTH)
        width = max(width if right == stop else 0, (right - left) * growth)
        if abs(values).max() < TINY and left > forcing.edges[-1] / 2:
            break
    return Table(np.array(edges), rows, np.array(errors))


def _stops(knots: Array, reach: float) -> Array:
    """The first few sums of the knots, and then the reach."""
    stops = steps = np.append(knots, 0)
    while 1 < stops.size < MAX_KNOTS and stops[-2] < reach:
        digits = DIGITS - int(np.ceil(np.log10(knots[-1])))  # so that equal sums count once
        stops = np.unique(np.add.outer(stops, steps).round(digits))
    return np.append(np.unique(stops[stops < reach]), reach)


def _resolved(table: Table, tol: float) -> float:
    """How far from 0 the table stays within the root of `tol` of a constant."""
    size = abs(table.values[: 1 + len(table.values) // 2]).max()
    moved = abs(table.values - table.values[0, 0]).max(axis=1) > np.sqrt(tol) * size
    return float(table.edges[np.argmax(moved) + 1])


def _next_panel(kernel: Kernel, forcing: Table, edges: Array, rows: Array) -> Array:
    """The solution at the nodes of the last panel, from its `rows` on the others."""
    widths = np.diff(edges)
    gaps = edges[-2] - edges[1:]
    near = np.flatnonzero(kernel.bound(gaps[:-1]))
    *past, own = kernel.blocks(widths[-1], widths[np.append(near, -1)], gaps[np.append(near, -1)])
    known = forcing(panels.nodes(edges[-2:-1], edges[-1:])[0])
    if past:
        known = known + np.einsum("pij,pj->i", past, rows[near])
    return np.linalg.solve(np.eye(ORDER) - own, known)
