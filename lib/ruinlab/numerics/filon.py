"""The Laplace transform of a table at any frequency, by Filon's (1928) idea.

On each panel the table's polynomial is integrated against the exponential exactly, so no panel need
follow its waves. That reaches the imaginary axis of a heavy tail, where no plain rule ends.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ruinlab.accuracy import TINY, Array, Unsolved
from ruinlab.numerics.panels import DEGREE, TO_SERIES, Table
from ruinlab.numerics.quadrature import gauss

FADED = 42  # in the exponent of the integrand
FAINT = 12  # from here a panel may be twice as wide, which costs 17 bits
RADIANS = 5  # of a shift across one panel
MAX_PANELS = 4_000
CHUNK = 2**14  # pairs of an argument and a panel

# The mean of T_k(2 x - 1) exp(-θ x) over [0, 1] is had in three ways, by the size of θ.
SMALL = 1
LARGE = 32
_TERMS = np.arange(20)
_NODES, _WEIGHTS = gauss(32)
_BY_NODES = _WEIGHTS[:, None] * chebyshev.chebvander(2 * _NODES - 1, DEGREE)
_BY_POWERS = (-_NODES) ** _TERMS[:, None] / special.factorial(_TERMS)[:, None] @ _BY_NODES
_SLOPES = [chebyshev.chebder(np.eye(DEGREE + 1), order, scl=2) for order in range(DEGREE + 1)]
_AT_START = np.array([chebyshev.chebval(-1, series) for series in _SLOPES])
_AT_END = np.array([chebyshev.chebval(1, series) for series in _SLOPES])


def transform(table: Table, s: Array, shifts: Array) -> tuple[Array, int]:
    """∫ exp(-(s + shift) x) f(x) dx, with a row for each s, for a real f.

    There is a column for each shift, and then one for each conjugate, which comes free. Shifts are
    followed by narrower panels, so they are the ones to keep small. The number of panels comes
    second, as a measure of the work.
    """
    s = s + shifts.real.min()
    shifts = shifts - shifts.real.min()
    table = _cut(table, float(s.real.min()), float(abs(shifts).max()))
    values = table.values * np.exp(-np.multiply.outer(shifts, table.nodes))
    series = np.concatenate([values.real, values.imag]) @ TO_SERIES * table.widths[:, None]
    series = series.reshape(2 * shifts.size, -1)
    widths, kind = np.unique(table.widths, return_inverse=True)
    rows = []
    for part in np.array_split(s, min(1 + s.size * kind.size // CHUNK, s.size)):
        starts = np.exp(-np.outer(part, table.edges[:-1]))
        weights = _means(np.outer(widths, part))[kind] * starts.T[:, :, None]
        weights = np.ascontiguousarray(weights.transpose(0, 2, 1)).reshape(-1, part.size)
        # Real and imaginary parts go through one real product.
        rows.append((series @ weights.view(float)).view(complex).T)
    even, odd = np.hsplit(np.concatenate(rows), 2)
    return np.hstack([even + 1j * odd, even - 1j * odd]), kind.size


def _cut(table: Table, decay: float, frequency: float) -> Table:
    """The part that counts under exp(-decay x), on panels that follow the `frequency`."""
    left = table.edges[:-1]
    logs = (np.log(abs(table.values) + TINY) - decay * table.nodes).max(axis=1)
    logs += np.log(table.widths / (1 + max(decay, 0) * table.widths))  # the length that counts
    faded = logs.max() - logs
    last = np.flatnonzero((faded < FADED) & (abs(table.values).max(axis=1) > TINY)).max(initial=0)
    reach = table.edges[last + 1]
    if decay > 0:
        reach = min(reach, left[last] + (FADED - faded[last]) / decay)
    edges = np.append(left[: last + 1], reach)
    if frequency:
        width = RADIANS / 2 ** math.ceil(math.log2(frequency))  # so that many widths are the same
        if last + reach / width > MAX_PANELS:
            raise Unsolved("a law's transform would take too many panels")
        cuts = np.arange(0, reach, width)
        panel = table.panel(cuts)
        is_faint = faded[panel] + max(decay, 0) * (cuts - left[panel]) > FAINT
        edges = np.union1d(edges, cuts[~is_faint | (np.arange(cuts.size) % 2 == 0)])
    return table.on(edges)


def _means(exponents: Array) -> Array:
    """For each θ, the means of Chebyshev's polynomials times exp(-θ x), along a new last axis."""
    means = np.empty((*exponents.shape, DEGREE + 1), complex)
    is_small = abs(exponents) < SMALL
    is_large = abs(exponents) > LARGE
    between = ~(is_small | is_large)
    means[is_small] = np.vander(exponents[is_small], _TERMS.size, increasing=True) @ _BY_POWERS
    means[between] = np.exp(-np.outer(exponents[between], _NODES)) @ _BY_NODES
    large = exponents[is_large]
    powers = np.vander(1 / large, DEGREE + 2, increasing=True)[:, 1:]  # of integration by parts
    means[is_large] = powers @ _AT_START - np.exp(-large)[:, None] * (powers @ _AT_END)
    return means
