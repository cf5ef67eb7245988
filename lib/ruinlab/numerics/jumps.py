"""Where a function that is only known by its values jumps."""

from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import EPS, TINY, Array

STEEPER = 2.5  # a cell this much steeper than a neighbour may hold a jump
NOISE = 1e-12  # of the value
MAX_SUSPECTS = 2_000
BISECTIONS = 46  # from a cell of 0.1% to two neighbouring doubles
PERSISTS = 0.3  # the share of a cell's change that a jump keeps


def find_jumps(function: Callable[[Array, Array], Array], x: Array, rows: int) -> Array:
    """The first points past each jump of function(x, row), for any row, between the ascending x."""
    with np.errstate(all="ignore"):
        values = function(x[None, :], np.arange(rows)[:, None])
        changes = abs(np.diff(values))
        widths = np.diff(x)
        slopes = (changes + 4 * EPS * abs(values[:, 1:])) / widths
        usual = np.minimum(slopes[:, :-2], slopes[:, 2:]) * widths[1:-1]
        # A function that changes fast on both sides is only steep.
        around = changes[:, :-2] + changes[:, 2:]
        noise = NOISE * abs(values[:, 1:-2]) + TINY
        row, cell = np.nonzero(changes[:, 1:-1] > STEEPER * usual + noise)
        clearest = np.argsort(around[row, cell] / changes[row, cell + 1], kind="stable")[
            :MAX_SUSPECTS
        ]
        row = row[clearest]
        cell = cell[clearest] + 1
        low = x[cell]
        high = x[cell + 1]
        before = values[row, cell]
        after = values[row, cell + 1]
        for _ in range(BISECTIONS if row.size else 0):
            middle = (low + high) / 2
            value = function(middle, row)
            passed = abs(value - before) > abs(value - after)
            low = np.where(passed, low, middle)
            high = np.where(passed, middle, high)
        if not row.size:
            return high
        return np.unique(
            high[abs(function(high, row) - function(low, row)) >= PERSISTS * abs(after - before)]
        )
