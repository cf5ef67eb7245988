"""Averages of a matrix exponential over any law, for generators with a long nilpotent part.

Series and squares of a shifted generator subtract nothing, so every entry keeps its relative
accuracy however the entries differ in size. The caller gives the fastest rate on the diagonal:
a norm would count the nilpotent part, which may be huge and needs no short steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from ruinlab.accuracy import TINY, Array
from ruinlab.numerics.quadrature import gauss


@dataclass(frozen=True)
class Octaves:
    """Gauss nodes on the panels [0, 1], [1, 2], [2, 4], ... times `step`.

    Each panel's nodes are twice the last one's, so its exponentials are their squares.
    """

    rate: float  # the fastest on the generator's diagonal
    depth: int  # the longest path through its nilpotent part
    nodes: int
    panels: int  # what lies further out counts as lying at the end of the last

    @cached_property
    def step(self) -> float:
        return (1.5 + 4 / self.nodes) / self.rate  # so that no two grids round alike

    def weights(self, x: Array, masses: Callable[[slice], Array]) -> Array:
        """Weights (panel, row, node) that stand for the rows of `masses` at the ascending x."""
        x = np.minimum(x / self.step, 2.0 ** (self.panels - 1) * (1 - 1e-9))
        panel = np.maximum(np.frexp(x)[1], 0)
        within = np.where(panel > 0, 2 * np.frexp(x)[0] - 1, x)
        total = np.zeros((panel[-1] + 1, len(masses(slice(0))), self.nodes))
        starts = np.union1d(np.flatnonzero(np.diff(panel)) + 1, np.arange(0, x.size, 20_000))
        for part in map(slice, starts, [*starts[1:], x.size]):
            legendre = legvander(2 * within[part] - 1, self.nodes - 1)
            total[panel[part.start]] += masses(part) @ legendre
        return total @ np.linalg.inv(legvander(2 * gauss(self.nodes)[0] - 1, self.nodes - 1))

    def _series(self, start: Array, generator: Array) -> Array:
        """The Taylor terms of start @ expm((generator + rate) step), along a new first axis."""
        shifted = self.step * (generator + self.rate * np.eye(generator.shape[-1]))
        terms = [start]
        for k in range(1, 34 + self.depth):
            terms.append(terms[-1] @ shifted / k)
        return np.array(terms)

    def _sum(self, series: Array, steps: Array) -> Array:
        powers = np.vander(steps, len(series), increasing=True)
        return np.tensordot(powers * np.exp(-self.rate * self.step * steps)[:, None], series, 1)

    def _exponentials(self, generator: Array, steps: Array, rows: int) -> Array:
        """The last `rows` rows of expm(generator x) at x = `steps` steps, at most 2."""
        identity = np.eye(generator.shape[-1])[-rows:] + 0 * generator[..., -rows:, :]
        values = self._sum(self._series(identity, generator), steps)
        # An absorbing state must stay exactly 1, or squaring would inflate its rounding.
        return np.where(generator[..., -rows:, :].any(axis=-1, keepdims=True), values, identity)

    def average(self, generator: Array, weights: list[Array], layout: Array | None = None) -> Array:
        """Σ weight expm(generator x) over the nodes, for every row of every array of `weights`.

        Generators may be stacked, and then weights are (panel, generator, row, node). Only the
        last rows of a block Toeplitz generator are worked on, if its `layout` is given.
        """
        size = generator.shape[-1]
        rows = size if layout is None else (layout.max() + 1) // size

        def whole(last_rows: Array) -> Array:
            if layout is None:
                return last_rows
            return np.take(np.append(last_rows, 0), layout)

        def octaves() -> Iterator[Array]:
            fractions = gauss(self.nodes)[0]
            both = self._exponentials(generator, np.append(fractions, 1 + fractions), rows)
            yield both[: self.nodes]
            power = both[self.nodes :]
            while abs(power).max() > TINY:
                yield power
                power = power @ power if layout is None else np.array([p @ whole(p) for p in power])

        stack = generator.shape[:-2]
        totals = [np.zeros((*stack, part.shape[-2], rows * size)) for part in weights]
        for panel, power in zip(range(max(map(len, weights))), octaves(), strict=False):
            flat = np.moveaxis(power.reshape(self.nodes, *stack, -1), 0, -2)
            for total, part in zip(totals, weights, strict=True):
                if panel < len(part):
                    total += part[panel] @ flat
        means = np.concatenate(totals, axis=-2).reshape(*stack, -1, rows, size)
        return means if layout is None else np.array([whole(mean) for mean in means])

    def flow(self, left: Array, generator: Array, right: Array, x: Array) -> Array:
        """left @ expm(generator x) @ right, with a column for each x."""
        series = self._series(right, generator.T)
        squares = [self._exponentials(generator, np.ones(1), len(generator))[0]]
        columns = []
        for chunk in np.array_split(x, 1 + x.size * (len(series) + len(right)) // 2**21):
            remainder, steps = np.modf(chunk / self.step)
            values = self._sum(series, remainder)
            for bit in range(int(steps.max(initial=0)).bit_length()):
                if bit == len(squares):
                    squares.append(squares[-1] @ squares[-1])
                odd = steps % 2 == 1
                steps = np.floor(steps / 2)
                values[odd] = values[odd] @ squares[bit].T
            columns.append(left @ values.T)
        return np.hstack(columns)
