"""Matrix exponentials at many uneven points, and the panels on which to integrate them."""

import numpy as np
from scipy import linalg

from ruinlab.accuracy import Array

CHUNK = 2_000_000  # entries of the working array


def flush(matrix: Array) -> Array:
    """`matrix` without the entries whose products would be subnormal, and so very slow."""
    size = np.abs(matrix)
    return np.where(size < 1e-150 * size.max(initial=0), 0, matrix)


def exponential_action(start: Array, generator: Array, x: Array, end: Array | None = None) -> Array:
    """start @ expm(generator x) @ end for every x >= 0; without `end`, a row for each x.

    Each x is a whole number of short steps and a remainder. The remainder takes a Taylor series
    and the steps take repeated squares of one exponential, for all points at once. For a
    generator nothing is ever subtracted, so far tails keep their relative accuracy.
    """
    x = np.asarray(x, dtype=float)
    order = len(start)
    if order == 1:
        rows = start * np.exp(generator[0] * x[..., None])
        return rows if end is None else rows @ end
    step = 1 / max(np.abs(generator).sum(axis=1).max(), 1e-300)
    shift = -step * generator.diagonal().real.min()
    shifted = step * generator + shift * np.eye(order)
    series = [start.astype(np.result_type(start, generator))]
    for k in range(1, 24 + min(order, 40)):
        series.append(series[-1] @ shifted / k)
    squares = [flush(np.exp(-shift) * _small_exponential(shifted, len(series)))]

    def rows_at(points: Array) -> Array:
        remainder, steps = np.modf(np.minimum(points, 1e300 * min(step, 1)) / step)
        rows = np.vander(remainder, len(series), increasing=True) @ np.array(series)
        rows *= np.exp(-shift * remainder)[:, None]
        for bit in range(int(steps.max(initial=0)).bit_length()):
            if bit == len(squares):
                squares.append(flush(squares[-1] @ squares[-1]))
            if not squares[bit].any():
                rows[steps > 0] = 0
                break
            odd, steps = steps % 2 == 1, np.floor(steps / 2)
            rows[odd] = rows[odd] @ squares[bit]
        return rows if end is None else rows @ end

    chunks = np.array_split(x.ravel(), 1 + x.size * (order + len(series)) // CHUNK)
    result = np.concatenate([rows_at(chunk) for chunk in chunks])
    return result.reshape(x.shape + result.shape[1:])


def _small_exponential(matrix: Array, terms: int) -> Array:
    """For a norm of at most 2. SciPy's wakes BLAS threads, which for few phases costs tenfold."""
    if len(matrix) > 16:
        return linalg.expm(matrix)
    total = identity = np.eye(len(matrix))
    for k in range(terms, 0, -1):
        total = identity + matrix @ total / k
    return total


def exponential_edges(generator: Array, depth: float = 45, singular: bool = False) -> Array:
    """Panels on which expm(generator x) is smooth, up to where it has fallen by exp(-depth).

    A `singular` generator's zero eigenvalue is passed over.
    """
    rates = np.linalg.eigvals(generator)
    rates = rates[np.argsort(abs(rates))][int(singular) :]
    if not rates.size:
        return np.array([0.0, 1.0])
    order, fast = len(generator), max(abs(rates[-1]), abs(generator.diagonal()).max())
    decays = np.maximum(-rates.real, 1e-8 * abs(rates) + 1e-17 * fast)
    stop = (depth + 3 * order) / decays.min()
    graded = 2 ** np.arange(-1, np.log2(stop * fast), 0.25) / fast
    # A long chain of phases is peaked like an Erlang law, and a complex eigenvalue oscillates.
    peaks = np.arange(np.sqrt(3 * order), step=0.5) ** 2 / fast
    waves = []
    for rate, decay in list(zip(rates, decays, strict=True))[:8]:
        if abs(rate.imag) > decay:
            width = 2 ** np.floor(np.log2(4 / abs(rate.imag)))  # so that waves share their edges
            waves.append(width * np.arange(min(35 / decay / width, 3000)))
    return np.unique(np.minimum(np.concatenate([graded, peaks, *waves, [stop]]), stop))
