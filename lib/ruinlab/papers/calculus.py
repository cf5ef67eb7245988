"""Integrals and derivatives of vectorised functions, for putting a solution into its equation.

Each calls its function once, so the function may be a solver. None estimates its error: a
check that uses them fails if they are too coarse.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import ArrayLike
from scipy import special

from ruinlab.accuracy import Array

# The tanh-sinh rule of Takahasi and Mori (1974) on [0, 1], whose nodes crowd towards both ends.
_SPACING = 1 / 48
_T = np.arange(-4.5, 3.2, _SPACING)  # to within 1e-61 of 0, and to within rounding of 1
_NODES = special.expit(np.pi * np.sinh(_T))
_WEIGHTS = _SPACING * np.pi * np.cosh(_T) * _NODES * special.expit(-np.pi * np.sinh(_T))
_STENCIL = 8  # points, so that a first derivative errs as the step to the power 7
_PIECE_POINTS = 64  # for an interpolant, between two edges


def integral(function: Callable[[Array], Array], low: ArrayLike, high: ArrayLike) -> Array:
    """The integral of a function that is smooth between `low` and `high`.

    Parameters
    ----------
    function : callable
        It gets the points of each integral along a new last axis. It may be singular at `low`.
    low, high : float or array
        Finite limits, which broadcast against each other.

    Returns
    -------
    array

    Examples
    --------
    >>> integral(np.sqrt, 0, [1, 4]).round(6).tolist()
    [0.666667, 5.333333]
    """
    width = np.subtract(high, low)
    points = np.asarray(low)[..., None] + width[..., None] * _NODES
    return width * (function(points) @ _WEIGHTS)


def derivatives(function: Callable[[Array], Array], x: float, step: float) -> Array:
    """A function's value, slope and second derivative at x, from one side.

    Parameters
    ----------
    function : callable
    x : float
    step : float
        The spacing of the eight points used, from x on. A negative one looks to the left.

    Returns
    -------
    array of three numbers
    """
    offsets = np.arange(_STENCIL)
    powers = polynomial.polyfit(offsets, function(x + step * offsets), _STENCIL - 1)
    return powers[:3] * [1, 1 / step, 2 / step**2]


def interpolant(
    function: Callable[[Array], Array], edges: Sequence[float]
) -> Callable[[ArrayLike], Array]:
    """A quick stand-in for a slow function: a Chebyshev polynomial between each two `edges`.

    Parameters
    ----------
    function : callable
        Smooth between the edges.
    edges : list of float
        Ascending. The stand-in is good only from the first to the last.

    Returns
    -------
    callable
    """
    nodes = chebyshev.chebpts1(_PIECE_POINTS)
    middles = (np.array(edges[1:]) + edges[:-1]) / 2
    halves = np.diff(edges) / 2
    series = chebyshev.chebfit(nodes, function(middles + np.outer(nodes, halves)), nodes.size - 1)

    def stand_in(x: ArrayLike) -> Array:
        piece = np.searchsorted(edges[1:-1], x)
        within = (np.asarray(x) - middles[piece]) / halves[piece]
        return chebyshev.chebval(within, series[:, piece], tensor=False)

    return stand_in
