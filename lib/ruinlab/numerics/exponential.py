"""Matrix exponentials at many uneven points, and the panels on which to integrate them."""

import numpy as np
from scipy import linalg, special

from ruinlab.accuracy import Array

CHUNK = 2_000_000  # entries of the working array
SUBNORMAL_ROOT = 1e-150  # a product of two entries this small is subnormal, and so very slow
HUGE = 1e300
TAYLOR_TERMS = 24  # for a norm of 2; a chain of phases needs one more for each, up to LONG_CHAIN
LONG_CHAIN = 40
FEW_PHASES = 16  # SciPy's expm wakes BLAS threads, which for fewer phases costs tenfold

RUN = 5  # terms of the series that are summed at once
RADIANS_PER_PANEL = 4
MAX_WAVES = 8  # oscillating eigenvalues that get panels of their own
MAX_WAVE_PANELS = 3_000
WAVE_DEPTH = 35  # a wave is followed until it has fallen by exp(-35)


def flush(matrices: Array) -> Array:
    """Each matrix without the entries whose products would be subnormal."""
    if max(matrices.shape[-2:]) <= FEW_PHASES:  # too few to be slow
        return matrices
    size = np.abs(matrices)
    largest = size.max(axis=(-2, -1), keepdims=True, initial=0)
    return np.where(size < SUBNORMAL_ROOT * largest, 0, matrices)


def exponential_action(start: Array, generator: Array, x: Array, end: Array | None = None) -> Array:
    """start @ expm(generator x) @ end for every x >= 0; without `end`, a row for each x.

    Starts and generators may be stacked, and the stack's axes come before those of x.

    Each x is a whole number of short steps and a remainder. The remainder takes a Taylor series
    and the steps take repeated squares of one exponential, for all points at once. For a
    generator nothing is ever subtracted, so far tails keep their relative accuracy.
    """
    x = np.asarray(x, dtype=float)
    order = start.shape[-1]
    stack = np.broadcast_shapes(start.shape[:-1], generator.shape[:-2])
    start = np.broadcast_to(start, (*stack, order))
    if order == 1:
        rows = start[..., None, :] * np.exp(generator * x.reshape(-1, 1))
        result = rows if end is None else rows @ end
    else:
        flow = _Flow(start, generator)
        parts = 1 + x.size * (start.size + flow.terms) // CHUNK
        chunks = (flow.rows(points) for points in np.array_split(x.ravel(), parts))
        ended = [rows if end is None else rows @ end for rows in chunks]
        result = np.concatenate(ended, axis=len(stack))
    return result.reshape(stack + x.shape + result.shape[len(stack) + 1 :])


class _Flow:
    """The Taylor series of one step from `start`, and the squares of that step's exponential."""

    def __init__(self, start: Array, generator: Array) -> None:
        order = start.shape[-1]
        self.terms = TAYLOR_TERMS + min(order, LONG_CHAIN)
        self.step = 1 / max(np.abs(generator).sum(axis=-1).max(), 1 / HUGE)
        self.shift = -self.step * generator.diagonal(0, -2, -1).real.min()
        shifted = self.step * generator + self.shift * np.eye(order)
        series = [start[..., None, :].astype(np.result_type(start, generator))]
        for k in range(1, self.terms):
            series.append(series[-1] @ shifted / k)
        self.series = np.concatenate(series, axis=-2)
        self.squares = [flush(np.exp(-self.shift) * _small_exponential(shifted, self.terms))]

    def rows(self, x: Array) -> Array:
        remainder, steps = np.modf(np.minimum(x, HUGE * min(self.step, 1)) / self.step)
        rows = np.vander(remainder, self.terms, increasing=True) @ self.series
        rows *= np.exp(-self.shift * remainder)[:, None]
        for bit in range(int(steps.max(initial=0)).bit_length()):
            if bit == len(self.squares):
                self.squares.append(flush(self.squares[-1] @ self.squares[-1]))
            if not self.squares[bit].any():
                rows[..., steps > 0, :] = 0
                break
            odd = np.flatnonzero(steps % 2)
            rows[..., odd, :] = rows.take(odd, axis=-2) @ self.squares[bit]
            steps = np.floor(steps / 2)
        return rows


def _small_exponential(matrix: Array, terms: int) -> Array:
    """For a norm of at most 2."""
    order = matrix.shape[-1]
    if order > FEW_PHASES:
        return linalg.expm(matrix)
    # Horner's rule in a power of the matrix takes few products (Paterson and Stockmeyer, 1973).
    powers = [np.broadcast_to(np.eye(order), matrix.shape), matrix]
    while len(powers) <= RUN:
        powers.append(powers[-1] @ matrix)
    coefficients = 1 / special.gamma(1 + np.arange(RUN * (terms // RUN + 1)))
    *runs, total = np.tensordot(coefficients.reshape(-1, RUN), powers[:RUN], 1)
    for run in reversed(runs):
        total = run + powers[RUN] @ total
    return total


def exponential_edges(generator: Array, depth: float = 45, singular: bool = False) -> Array:
    """Panels on which expm(generator x) is smooth, up to where it has fallen by exp(-depth).

    A `singular` generator's zero eigenvalue is passed over.
    """
    rates = np.linalg.eigvals(generator)
    rates = rates[np.argsort(abs(rates))][int(singular) :]
    if not rates.size:
        return np.array([0.0, 1.0])
    fastest = max(abs(rates[-1]), abs(generator.diagonal()).max())
    decays = np.maximum(-rates.real, 1e-8 * abs(rates) + 1e-17 * fastest)  # rounding may hide one
    # A long chain of phases is peaked like an Erlang law, and ends later than its rates say.
    chain = 3 * len(generator)
    peaks = np.arange(np.sqrt(chain), step=0.5) ** 2 / fastest
    stop = (depth + chain) / decays.min()
    graded = np.exp2(np.arange(-1, np.log2(stop * fastest), 0.25)) / fastest
    waves = []
    for rate, decay in zip(rates[:MAX_WAVES], decays, strict=False):
        if abs(rate.imag) > decay:
            # A power of two, so that waves share their edges.
            width = np.exp2(np.floor(np.log2(RADIANS_PER_PANEL / abs(rate.imag))))
            waves.append(width * np.arange(min(WAVE_DEPTH / decay / width, MAX_WAVE_PANELS)))
    return np.unique(np.minimum(np.concatenate([graded, peaks, *waves, [stop]]), stop))
