"""A value with its error, and the two ways in which the oracles get one."""

from typing import NamedTuple

import numpy as np

ROUNDING = 1e-12  # relative, of a long sum of positive terms
SAFETY = 4  # an error is taken to be this many times the last change that was seen
LEVELS = 6  # of cells, each half as wide as the last
FFT_NOISE = 1e-13  # absolute, after extrapolation has magnified it


class Truth(NamedTuple):
    value: float
    error: float

    @classmethod
    def exact(cls, value):
        return cls(float(value), ROUNDING * abs(float(value)))

    @classmethod
    def of(cls, rough, fine):
        """The finer of two values."""
        return cls(float(fine), float(SAFETY * abs(fine - rough) + ROUNDING * abs(fine)))

    def times(self, factor):
        return Truth(self.value * factor, self.error * abs(factor))

    def plus(self, other):
        return Truth(self.value + other.value, self.error + other.error)


def extrapolate(on_cells, width, noise=FFT_NOISE):
    """The limit of `on_cells(h)`, by Richardson's table in every power of h.

    Kinks must lie on multiples of `width`. Odd powers come from a horizon that lies on one.
    """
    row = np.array([on_cells(width / 2**level) for level in range(LEVELS)])
    for power in range(1, LEVELS - 1):
        lower = row[-1]
        row = row[1:] + np.diff(row) / (2**power - 1)
    change = max(abs(row[-1] - row[-2]), abs(row[-1] - lower) / SAFETY)
    return Truth(float(row[-1]), float(SAFETY * change + ROUNDING * abs(row[-1]) + noise))


def integrate(function, edges):
    """The integral of a function that is smooth between `edges`, by two Gauss rules."""
    half = np.diff(edges)[:, None] / 2
    middle = np.asarray(edges)[:-1, None] + half

    def gauss(order):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        return np.sum(function(middle + half * nodes) * half * weights)

    return Truth.of(gauss(9), gauss(14))
