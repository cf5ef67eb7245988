"""Measures put on a periodic lattice so that their moments are kept, and read back from it.

Each mass is shared among the eight nearest points with the weights of Lagrange's interpolation.
That is the local moment matching of Gerber (1982) with a centred stencil: seven moments are kept,
and the Fourier transform of a probability stays in the unit disc.
"""

import math

import numpy as np
from scipy import fft

from ruinlab.accuracy import Array
from ruinlab.laws import Atoms

OFFSETS = np.arange(-3, 5)
FILTER_ORDER = OFFSETS.size
FILTER_STRENGTH = 36  # exp(-36), a rounding error, is left of the highest frequency

_DENOMINATORS = np.array([math.prod(i - j for j in OFFSETS if j != i) for i in OFFSETS], float)


class Lattice:
    """`size` points, `step` apart, on a circle. If `exact`, every mass lies on one of them.

    Masses are shared out on a lattice that is `finer` times as fine, which makes their transform
    accurate up to the highest frequency.
    """

    def __init__(self, size: int, step: float, exact: bool = False, finer: int = 1) -> None:
        self.finer = finer
        self.size = size
        self.step = step
        self.exact = exact
        self.angles = 2 * np.pi * fft.rfftfreq(size)

    def transform(self, measure: Atoms) -> Array:
        """∫ exp(-iωx) d measure(x), at the lattice's frequencies ω = angles / step."""
        index, masses = self._spread(measure)
        return self._fourier(index, masses)

    def change(self, measure: Atoms) -> Array:
        """∫ (exp(-iωx) - 1) d measure(x). Summing by parts keeps the digits of a small value."""
        index, shares = self._spread(measure)
        behind = -OFFSETS[0]
        masses = np.bincount(index + behind, shares, OFFSETS.size)
        up_to = np.cumsum(masses[:behind])
        beyond = np.cumsum(masses[:behind:-1], dtype=np.longdouble)[::-1].astype(float)
        tails = np.append(-up_to, beyond)
        index = np.arange(tails.size) - behind
        return np.expm1(-1j * self.angles / self.finer) * self._fourier(index, tails)

    def kernel(self, tilt: float, order: int) -> Array:
        """The transform of the function that turns a tilted law into its tail or its stop-loss.

        That is |x|^order exp(tilt x), on the side of 0 where it decays.
        """
        s = tilt * self.step - 1j * self.angles
        if self.exact:
            return self.step / (2 * np.sinh(s / 2)) ** 2 if order else np.sign(tilt) / np.expm1(s)
        # Without the filter, a kink anywhere would ring everywhere.
        damping = np.exp(-FILTER_STRENGTH * (self.angles / np.pi) ** FILTER_ORDER)
        return damping * self.step**order * (np.sign(tilt) / s) ** (order + 1)

    def invert(self, transform: Array) -> Array:
        """The values at the lattice's points of the function with this transform."""
        return fft.irfft(transform, self.size)

    def read(self, values: Array, x: Array) -> Array:
        """The function with these `values` at the lattice's points, at any x."""
        index, weights = self._stencil(x.ravel())
        return (values[index % self.size] * weights).sum(axis=0).reshape(x.shape)

    def _fourier(self, index: Array, masses: Array) -> Array:
        size = self.finer * self.size
        return fft.rfft(np.bincount(index % size, masses, size))[: self.angles.size]

    def _spread(self, measure: Atoms) -> tuple[Array, Array]:
        index, weights = self._stencil(self.finer * measure.points)
        return index.ravel(), (weights * measure.masses).ravel()

    def _stencil(self, x: Array) -> tuple[Array, Array]:
        """For each x a column of the points round it, and one of their weights."""
        position = x / self.step
        if self.exact:
            return np.rint(position).astype(int)[None], np.ones((1, x.size))
        cell = np.floor(position)
        distances = (position - cell) - OFFSETS[:, None]
        weights = np.ones(distances.shape) / _DENOMINATORS[:, None]
        weights[1:] *= np.cumprod(distances[:-1], axis=0)
        weights[:-1] *= np.cumprod(distances[:0:-1], axis=0)[::-1]
        return cell.astype(int) + OFFSETS[:, None], weights
