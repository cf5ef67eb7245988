"""Convolution of a piecewise polynomial with a table, one pair of panels at a time."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ruinlab.accuracy import Array
from ruinlab.laws import Law
from ruinlab.numerics.memo import once_each
from ruinlab.numerics.panels import DEGREE, Table
from ruinlab.numerics.quadrature import gauss, sum_by

ORDERS = (12, 16)  # the first finds a mesh and checks the second, which answers
MAX_BLOCKS = 20_000  # remembered at a time
CHUNK = 20_000  # pieces of integrals worked on at a time
FADED = 1e-20  # of the kernel at the start of an integral


class Rule(NamedTuple):
    """Nodes on [0, 1], and the matrices from values there to a Legendre series and its integral."""

    nodes: Array
    to_series: Array
    primitive: Array

    @classmethod
    def on(cls, nodes: Array) -> "Rule":
        to_series = np.linalg.inv(legendre.legvander(2 * nodes - 1, nodes.size - 1))
        return cls(nodes, to_series, legendre.legint(np.eye(nodes.size), lbnd=-1) / 2)

    @property
    def order(self) -> int:
        return self.nodes.size

    def integral(self, fractions: Array) -> Array:
        """The matrix to the integrals up to each of `fractions`."""
        return legendre.legvander(2 * fractions - 1, self.order) @ self.primitive @ self.to_series


@cache
def radau(order: int) -> Rule:
    """Radau's nodes with the left end, which damp a stiff equation solved from the right."""
    inner = np.sort(legendre.legroots([0] * (order - 1) + [1, 1]).real)[1:]
    return Rule.on((np.append(-1, inner) + 1) / 2)


class Kernel:
    """Collocation of ∫ f(s) table(x - s) ds at the nodes of a `rule` on each panel.

    A block depends only on two widths and the gap between them. Meshes made by halving repeat
    those, within one solution and from one discount to the next, so blocks are remembered.
    """

    def __init__(self, table: Table, rule: Rule, is_steps: bool = False) -> None:
        self.table = table
        self.rule = rule
        self.is_steps = is_steps
        self.within = self.rule.integral(self.rule.nodes)
        self.weights = self.rule.integral(np.ones(1))[0]
        self._heights = np.maximum.accumulate(abs(table.values).max(axis=1)[::-1])[::-1]
        self._blocks: dict[tuple[float, float, float], Array] = {}

    def bound(self, y: Array) -> Array:
        """A quick upper bound on the table from y on."""
        return self._heights[self.table.panel(y)] * (y < self.table.edges[-1])

    def blocks(self, width: float, widths: Array, gaps: Array) -> Array:
        """For each panel that ends `gaps` before this one, the matrix from its nodes to ours."""
        order = self.rule.order
        starts = (gaps[:, None] + width * self.rule.nodes).ravel()
        blocks = self._moments(starts, widths.repeat(order)) @ self.rule.to_series
        return blocks.reshape(-1, order, order)

    def convolved(self, edges: Array, values: Array, x: Array) -> Array:
        """∫ f(s) table(x - s) ds at any x, for f with these `values` on the panels."""
        point, panel = np.nonzero(x[:, None] > edges[:-1])
        moments = self._moments(x[point] - edges[panel + 1], np.diff(edges)[panel])
        series = values @ self.rule.to_series.T
        return sum_by(point, (moments * series[panel]).sum(axis=1), x.size)

    def row(self, width: float, widths: Array, gaps: Array) -> Array:
        """The `blocks` side by side."""
        if len(self._blocks) > MAX_BLOCKS:
            self._blocks = {}
        known = self._blocks
        order = self.rule.order
        keys = [(width, *pair) for pair in zip(widths.tolist(), gaps.tolist(), strict=True)]
        if new := [index for index, key in enumerate(keys) if key not in known]:
            blocks = self.blocks(width, widths[new], gaps[new])
            known.update(zip((keys[i] for i in new), blocks, strict=True))
        return np.concatenate([np.empty((order, 0)), *map(known.__getitem__, keys)], axis=1)

    def values(self, start: Array, widths: Array, projected: bool) -> Array:
        """The table at the nodes of panels from `start`, or its projection on polynomials there.

        Samples of a staircase err at random, and the errors add up. A projection's cancel.
        """
        values = self.table(start[:, None] + widths[:, None] * self.rule.nodes)
        if projected:
            wide = widths > 0
            means = self._moments(start[wide], widths[wide]) / widths[wide, None]
            basis = legendre.legvander(1 - 2 * self.rule.nodes, self.rule.order - 1)
            values[wide] = means * (2 * np.arange(self.rule.order) + 1) @ basis.T
        return values

    def _moments(self, start: Array, width: Array) -> Array:
        """∫ table(y) times each Legendre polynomial, run backwards over [start, start + width]."""
        table = self.table
        first = table.panel(start)
        faded = np.searchsorted(-self._heights, -FADED * self._heights[first], side="right") - 1
        counts = np.minimum(table.panel(start + width), np.maximum(faded, first)) - first + 1
        moments = np.zeros((start.size, self.rule.order), table.values.dtype)
        batch = np.cumsum(counts) // CHUNK
        for rows in np.split(np.arange(start.size), np.flatnonzero(np.diff(batch)) + 1):
            if rows.size:
                offsets = np.cumsum(counts[rows]) - counts[rows]
                row = rows.repeat(counts[rows])
                panel = first[row] + np.arange(row.size) - offsets.repeat(counts[rows])
                pieces = self._pieces(panel, start[row, None], width[row, None])
                moments[rows] = np.add.reduceat(pieces, offsets)
        return moments

    def _pieces(self, panel: Array, origin: Array, span: Array) -> Array:
        """The part of each integral that lies in one of the table's panels."""
        table = self.table
        order = self.rule.order
        edges = table.edges[panel[:, None] + [0, 1]]
        # Measured from a negative origin, the table's narrow panels near 0 would be rounded away.
        start = np.maximum(origin, 0)
        skipped = start - origin
        ends = np.clip(edges - start, 0, np.maximum(span - skipped, 0))
        if self.is_steps:
            basis = legendre.legvander(1 - 2 * (skipped + ends) / span, order)
            height = table.values[panel, DEGREE // 2, None]
            return (basis[:, 0] - basis[:, 1]) @ self.rule.primitive * span * height
        fractions, weights = gauss(order)
        y = ends[:, :1] + np.diff(ends) * fractions
        inside = np.clip(start + y, edges[:, :1], edges[:, 1:])
        masses = table(inside, panel[:, None]) * weights * np.diff(ends)
        basis = legendre.legvander(1 - 2 * (skipped + y) / span, order - 1)
        return np.einsum("pg,pgk->pk", masses, basis)


@once_each
def of_tail(law: Law) -> tuple[Kernel, ...]:
    """The law's tail as a kernel of each of the `ORDERS`."""
    return tuple(Kernel(law.tail_table, radau(order), not law.has_density) for order in ORDERS)
