"""NumPy's ways to group an array, without their fixed cost when there is nothing to group.

Most questions have one point, and that cost would be a tenth of their time.
"""

import numpy as np

from ruinlab.accuracy import Array


def distinct(values: Array) -> tuple[Array, Array]:
    """The different values in ascending order, and the index among them of each one given."""
    if values.size == 1:
        return values, np.zeros(1, int)
    return np.unique(values, return_inverse=True)


def pieces(values: Array, count: int) -> list[Array]:
    """The values in so many runs of nearly equal length."""
    return [values] if count == 1 else np.array_split(values, count)
