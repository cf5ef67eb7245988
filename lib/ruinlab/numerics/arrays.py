"""Quicker forms of a few NumPy functions.

Most questions have one point, and the fixed cost of grouping it would be a tenth of their time.
"""

import numpy as np

from ruinlab.accuracy import Array


def distinct(values: Array) -> tuple[Array, Array]:
    """The different values in ascending order, and the index among them of each one given."""
    if values.size == 1:
        return values, np.zeros(1, int)
    return np.unique(values, return_inverse=True)


def complex_log(values: Array) -> Array:
    """The principal logarithm. NumPy's takes three times as long, for its digits near 1."""
    return np.log(abs(values)) + 1j * np.angle(values)


def pieces(values: Array, count: int) -> list[Array]:
    """The values in so many runs of nearly equal length."""
    return [values] if count == 1 else np.array_split(values, count)
