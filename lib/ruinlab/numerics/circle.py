"""Sequences on a lattice through their generating functions on a circle, with the FFT.

Sequences are kept *tilted*, multiplied by exp(tilt k) with the tilt at Lundberg's root, so that the
FFT's absolute errors are relative ones even in a far tail. They run along an array's last axis.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinlab.accuracy import EPS, LARGEST_EXPONENT, TINY, Approx, Array, Unsolved

MAX_POINTS = 2**23
PADDING = 4
DAMPING = 30  # what wraps round is damped by exp(-30), and noise grows by exp(30 / PADDING)
MAX_GROWTH = 30  # of a tilted forcing
STEEPEST = 30  # tilt
TILT_SLACK = 0.05  # a tilt may be off by this much across the whole sequence


class Tilted(NamedTuple):
    """Sequences times exp(tilt k), and the absolute error of each such product."""

    values: Array
    tilt: float
    noise: float | Array


class Circle:
    """Generating functions at `size` points of a circle. A real sequence needs only half."""

    def __init__(self, size: float, real: bool) -> None:
        afford(size)
        self.size = fft.next_fast_len(math.ceil(size), real=True)
        self.real = real

    def values(self, sequence: Array) -> Array:
        if self.size == 1:
            return sequence.sum(axis=-1, keepdims=True)
        return fft.rfft(sequence, self.size) if self.real else fft.fft(sequence, self.size)

    def mirrored(self, sequence: Array) -> Array:
        """`values` of a sequence whose indices run down from 0."""
        return self.values(sequence.conj()).conj()

    def sequence(self, values: Array) -> Array:
        return fft.irfft(values, self.size) if self.real else fft.ifft(values)


def afford(size: float) -> None:
    """Refuse a circle that is too large, before memory is taken."""
    if size > MAX_POINTS:
        raise Unsolved(f"the lattice would need more than its limit of {MAX_POINTS:,} points")


def tilted(sequence: Array, tilt: float) -> Array:
    """sequence[k] exp(tilt k), in two factors since one may overflow."""
    root = np.exp(np.minimum(tilt / 2 * np.arange(sequence.shape[-1]), LARGEST_EXPONENT))
    return sequence * root * root


def level_tilt(masses: Array, forcing: Array) -> float:
    """Lundberg's tilt, at which the masses sum to 1, or less if the forcing would grow."""
    k = np.flatnonzero(masses > 0)
    logs = np.log(masses[k])
    later = np.flatnonzero(forcing[1:]) + 1
    allowed = (np.log(MAX_GROWTH * forcing.max() + TINY) - np.log(forcing[later])) / later
    tilt = min(np.min(-logs[k > 0] / k[k > 0], initial=STEEPEST), np.min(allowed, initial=STEEPEST))
    while tilt > -LARGEST_EXPONENT:  # Newton's method, which on a convex function never overshoots
        terms = np.exp(logs + tilt * k)
        change = math.log(terms.sum() + TINY) * terms.sum() / (terms @ k + TINY)
        tilt -= max(change, 0)
        if change * masses.size < TILT_SLACK:
            return float(tilt)
    raise Unsolved("the solution grows too fast for a lattice")


def norms(sequences: Array) -> Array:
    """The Euclidean length of each sequence."""
    return np.linalg.norm(sequences, axis=-1)


def convolve(first: Array, second: Array) -> Approx:
    """The full convolution, and its absolute error."""
    size = first.shape[-1] + second.shape[-1] - 1
    circle = Circle(size, np.isrealobj(first) and np.isrealobj(second))
    product = circle.sequence(circle.values(first) * circle.values(second))
    return Approx(product[..., :size], 4 * EPS * norms(first) * norms(second))


def renew(ladder: Array, forcing: Array) -> Approx:
    """The solution of m = forcing + ladder * m, for sequences tilted so that m is bounded."""
    count = forcing.shape[-1]
    circle = Circle(PADDING * count, np.isrealobj(ladder) and np.isrealobj(forcing))
    damping = DAMPING / circle.size
    escape = 1 - circle.values(tilted(ladder[..., :count], -damping))
    damped = circle.sequence(circle.values(tilted(forcing, -damping)) / escape)[..., :count]
    values = tilted(damped, damping)
    magnified = norms(damped) / abs(escape).min(axis=-1) / math.sqrt(count)
    noise = EPS * (2 * abs(damped).max(axis=-1) + magnified)
    wrapped = 2 * math.exp(-DAMPING) * abs(values[..., -1:])
    return Approx(values, np.multiply.outer(noise, tilted(np.ones(count), damping)) + wrapped)
