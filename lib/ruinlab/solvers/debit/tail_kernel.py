"""Convolution of a piecewise polynomial with a law's tail, one pair of panels at a time."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ruinlab.accuracy import Array
from ruinlab.laws import Law
from ruinlab.numerics.quadrature import gauss

MAX_BLOCKS = 20_000  # remembered at a time
CHUNK = 20_000  # pieces of integrals worked on at a time


class TailKernel:
    """Collocation of ∫ f(s) P(X > x - s) ds at `order` Radau nodes a panel, the first its left end.

    A block depends only on two widths and the gap between them. Meshes made by halving repeat
    those, within one solution and from one discount to the next, so blocks are remembered.
    """

    def __init__(self, law: Law, order: int) -> None:
        self.law, self.order = law, order
        roots = np.append(-1, np.sort(legendre.legroots([0] * (order - 1) + [1, 1]).real)[1:])
        self.nodes = (roots + 1) / 2
        self.to_series = np.linalg.inv(legendre.legvander(roots, order - 1))
        self.primitive = legendre.legint(np.eye(order), lbnd=-1) / 2
        self.within = self.integral(self.nodes)
        self.weights = self.integral(np.ones(1))[0]
        self._heights = np.minimum.accumulate(law.tail_table.values[:, 0])
        self._blocks: dict[tuple[float, float, float], Array] = {}

    @staticmethod
    @lru_cache(maxsize=4)
    def of(law: Law, order: int) -> "TailKernel":
        """The kernel that models with the same law share."""
        return TailKernel(law, order)

    def integral(self, fractions: Array) -> Array:
        """The matrix from node values on [0, 1] to their integrals up to each of `fractions`."""
        return legendre.legvander(2 * fractions - 1, self.order) @ self.primitive @ self.to_series

    def bound(self, y: Array) -> Array:
        """A quick upper bound on P(X > y)."""
        table = self.law.tail_table
        return self._heights[table.panel(y)] * (y < table.edges[-1])

    def row(self, width: float, widths: Array, gaps: Array) -> Array:
        """The matrix from the nodes of panels that end `gaps` before a panel, to that one's."""
        if len(self._blocks) > MAX_BLOCKS:
            self._blocks = {}
        known = self._blocks
        keys = [(width, *pair) for pair in zip(widths.tolist(), gaps.tolist(), strict=True)]
        if new := [index for index, key in enumerate(keys) if key not in known]:
            start = (gaps[new, None] + width * self.nodes).ravel()
            blocks = self._moments(start, widths[new].repeat(self.order)) @ self.to_series
            known.update(zip((keys[i] for i in new), np.split(blocks, len(new)), strict=True))
        return np.concatenate([np.empty((self.order, 0)), *map(known.__getitem__, keys)], axis=1)

    def tail(self, start: Array, widths: Array) -> Array:
        """P(X > y) at the nodes of panels from `start`; projected on polynomials where it jumps.

        Samples of a staircase err at random, and the errors add up. A projection's cancel.
        """
        values = self.law.tail_table(start[:, None] + widths[:, None] * self.nodes)
        if self.law.atoms.points.size:
            wide = widths > 0
            means = self._moments(start[wide], widths[wide]) / widths[wide, None]
            basis = legendre.legvander(1 - 2 * self.nodes, self.order - 1)
            values[wide] = means * (2 * np.arange(self.order) + 1) @ basis.T
        return values

    def _moments(self, start: Array, width: Array) -> Array:
        """∫ P(X > y) times each Legendre polynomial, run backwards over [start, start + width]."""
        table = self.law.tail_table
        first = table.panel(start)
        faded = np.searchsorted(-self._heights, -1e-20 * self._heights[first], side="right") - 1
        counts = np.minimum(table.panel(start + width), np.maximum(faded, first)) - first + 1
        moments = np.zeros((start.size, self.order))
        batch = np.cumsum(counts) // CHUNK
        for rows in np.split(np.arange(start.size), np.flatnonzero(np.diff(batch)) + 1):
            offsets = np.cumsum(counts[rows]) - counts[rows]
            row = rows.repeat(counts[rows])
            panel = first[row] + np.arange(row.size) - offsets.repeat(counts[rows])
            origin, span = start[row, None], width[row, None]
            ends = np.clip(table.edges[panel[:, None] + [0, 1]] - origin, 0, span)
            if self.law.has_density:
                fractions, weights = gauss(self.order)
                y = ends[:, :1] + np.diff(ends) * fractions
                inside = np.clip(origin + y, table.edges[panel, None], table.edges[panel + 1, None])
                masses = table(inside, panel[:, None]) * weights * np.diff(ends)
                basis = legendre.legvander(1 - 2 * y / span, self.order - 1)
                pieces = np.einsum("pg,pgk->pk", masses, basis)
            else:
                basis = legendre.legvander(1 - 2 * ends / span, self.order)
                pieces = (basis[:, 0] - basis[:, 1]) @ self.primitive
                pieces *= span * table.values[panel, 8:9]
            moments[rows] = np.add.reduceat(pieces, offsets) if rows.size else 0
        return moments
