"""Convolution with one sequence, many times over."""

import numpy as np
from scipy import fft

from ruinlab.accuracy import EPS, Array

FFT_WORK = 60  # for each point, against 1 for each product of a direct sum
EXACT_PREMIUM = 30  # how much slower a direct sum may be, to keep small values' relative accuracy


class Convolution:
    """x -> the first len(x) terms of `kernel` * x, for x of up to `length` terms.

    The FFT's errors are absolute. If the result is to be `exact`, a direct sum is preferred.
    """

    def __init__(self, kernel: Array, length: int, exact: bool = False) -> None:
        self.kernel = kernel[: np.flatnonzero(kernel[:length]).max(initial=0) + 1]
        direct_work = length * self.kernel.size / 4
        self.is_direct = direct_work < FFT_WORK * length * (EXACT_PREMIUM if exact else 1)
        self.work = direct_work if self.is_direct else FFT_WORK * length
        self.size = fft.next_fast_len(length + self.kernel.size, real=True)
        self.spectrum = None if self.is_direct else fft.rfft(self.kernel, self.size)
        self.rounding = 4 * EPS * float(abs(self.kernel).sum())

    def __call__(self, x: Array) -> tuple[Array, float]:
        """The terms, and their absolute error beyond a relative one of rounding."""
        if not x.size:
            return x, 0.0
        if self.spectrum is None:
            return np.convolve(x, self.kernel[: x.size])[: x.size], 0.0
        terms = fft.irfft(fft.rfft(x, self.size) * self.spectrum, self.size)[: x.size]
        return terms, self.rounding * float(np.linalg.norm(x)) / x.size**0.5
