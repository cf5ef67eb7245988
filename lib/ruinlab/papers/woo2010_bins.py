"""Bins in which the densities of Woo (2010) are set against simulated paths."""

import numpy as np

from ruinlab import Estimate
from ruinlab.accuracy import Array
from ruinlab.numerics.quadrature import gauss

NODES = 5  # in each bin, to draw a density and to average it
RIM = 1e-9  # of a bin's width: what lies this near an edge is on it


class Bins:
    """Open intervals, so that an atom on an edge falls in none.

    Parameters
    ----------
    edges
        Ascending. A density may jump only there.

    Attributes
    ----------
    middles, widths : ndarray
    points : ndarray
        Where to evaluate a density: the Gauss nodes of all bins, in ascending order.
    """

    def __init__(self, edges: Array) -> None:
        self.edges = np.asarray(edges, float)
        self.widths = np.diff(self.edges)
        self.middles = self.edges[:-1] + self.widths / 2
        nodes, self._weights = gauss(NODES)
        self.points = (self.edges[:-1, None] + self.widths[:, None] * nodes).ravel()

    @classmethod
    def up_to(cls, top: float, edge: float = np.inf, count: int = 10) -> "Bins":
        """About `count` bins from 0 to about `top`, with an `edge` there if that lies below it.

        Parameters
        ----------
        top : float
            The end of the last bin.
        edge : float
            Where a density may jump.
        count : int
            The number of bins, or one less if the `edge` cuts one.

        Returns
        -------
        Bins
        """
        if edge >= top:
            return cls(np.linspace(0, top, count + 1))
        below = np.linspace(0, edge, 1 + int(np.ceil(count * edge / top)))
        above = np.linspace(edge, top, 1 + int(np.ceil(count * (1 - edge / top))))
        return cls(np.append(below, above[1:]))

    def means(self, density: Array) -> Array:
        """The mean in each bin of a density that is given at the `points`.

        Parameters
        ----------
        density : array
            One value for each of the `points`.

        Returns
        -------
        array
            One value for each bin.
        """
        return density.reshape(-1, NODES) @ self._weights

    def estimates(self, variable: Array, values: Array) -> list[Estimate]:
        """The same means by simulation, from each path's `variable` and its weighted value.

        Parameters
        ----------
        variable, values : array
            One of each for every path.

        Returns
        -------
        list of Estimate
            One for each bin.
        """
        return [
            Estimate.of(values * (abs(variable - middle) < width * (0.5 - RIM)) / width)
            for middle, width in zip(self.middles, self.widths, strict=True)
        ]
