"""Steps in bands of similar waits and losses, so that a band can be favoured as a whole."""

from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import TINY, Array
from ruinlab.simulation.cells import LEAST_MASS, Cells
from ruinlab.simulation.steps import Steps

UNIT = 1 / 3  # in typical sizes: bands are even below it, and geometric above
BANDS_PER_E = 4
LONGEST = 1e13
DEEPEST = 30  # in the logarithm of a chance
AVERAGE_WEIGHT = 10  # of a band's average step, against its best and its worst
LEAST_FAVOUR = 1e-3
DIGITS = 9


class Bands:
    """From the smallest steps to the largest. Losses far beyond `top` share one band."""

    def __init__(self, steps: Steps, top: float, discount: float, by_rarity: bool = False) -> None:
        self.steps = steps
        waits = steps.waits
        losses = steps.losses
        kinds = waits.row if steps.kinds is None else steps.kinds
        a = wait_bands(steps, discount, by_rarity)
        b = _loss_bands(steps.marginal, 2 * top)
        self.count = count = b.max() + 1

        # w[i] @ y[j] is E[wait^i loss^j; band], a matrix over the bands of waits and of losses.
        w = [_gather(a, kinds, waits.mass * power) for power in waits.powers()]
        y = [_gather(losses.row, b, losses.mass * power) for power in losses.powers()]
        self.a, self.b = np.nonzero(w[0] @ y[0] > TINY)
        wait_ends = _ends(waits, a)[:, self.a]
        loss_ends = _ends(losses, b)[:, self.b]
        size = np.maximum(steps.premium * wait_ends[1], abs(loss_ends).max(axis=0))
        order = np.argsort(
            np.log(size + TINY).round(DIGITS), kind="stable"
        )  # ties on any processor
        self.a = self.a[order]
        self.b = self.b[order]
        self.size = size[order]
        self.moments = {
            (i, j): (w[i] @ y[j])[self.a, self.b] for i in range(len(w)) for j in range(len(w) - i)
        }
        self.mass = self.moments[0, 0]
        # A band's best, average and worst step.
        self.wait = np.array(
            [wait_ends[1, order], self.moments[1, 0] / self.mass, wait_ends[0, order]]
        )
        self.loss = np.array(
            [loss_ends[0, order], self.moments[0, 1] / self.mass, loss_ends[1, order]]
        )

        self._losses = losses.split(losses.row * count + b, losses.mass)
        if steps.kinds is None:
            self._waits = waits.split(a, waits.mass)
        else:
            joint = waits.mass[:, None] * y[0][kinds]
            self._waits = waits.split(a[:, None] * count + np.arange(count), joint)

    def favour(
        self, levels: Array, outlook: Callable[[Array], Array], discount: float, premium: float
    ) -> Array:
        """How many times likelier each band is made by the outlook after it.

        There is a row for each row of `levels`: the best, average and worst level to step from.
        """
        after = levels[..., None] + premium * self.wait - self.loss
        logs = outlook(after) - discount * self.wait
        weighted = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        favour = weighted[:, 0] + AVERAGE_WEIGHT * weighted[:, 1] + weighted[:, 2]
        favour /= (favour * self.mass).sum(axis=1, keepdims=True)
        favour = np.maximum(favour, LEAST_FAVOUR)
        return favour / (favour * self.mass).sum(axis=1, keepdims=True)

    def draw(self, band: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A wait and a loss from each of `band`."""
        waits, wait_row, source = self._waits
        losses, loss_row, _ = self._losses
        if self.steps.kinds is None:
            rows = wait_row[self.a].take(band), loss_row[self.b].take(band)
            return waits.draw(band.shape, rng, rows[0]), losses.draw(band.shape, rng, rows[1])
        wait, cell = waits.pick(band.shape, rng, wait_row[self.a * self.count + self.b].take(band))
        kind = self.steps.kinds.take(source.take(cell))
        return wait, losses.draw(band.shape, rng, loss_row.take(kind * self.count + self.b[band]))


def wait_bands(steps: Steps, discount: float, by_rarity: bool = False) -> Array:
    """The band of each cell of the waits: by length, and if asked by the rarity of short ones."""
    waits = steps.waits
    unit = UNIT / (max(1 / waits.scale, steps.premium / steps.scale, discount))
    grades = np.round(2 * np.arcsinh(np.minimum(waits.centre, LONGEST * waits.scale) / unit))
    rarity = np.minimum(_depths(-waits.centre, waits.mass), DEEPEST) * by_rarity
    return np.unique(grades - np.round(rarity), return_inverse=True)[1]


def _loss_bands(losses: Cells, most: float) -> Array:
    sizes = np.clip(losses.centre, -most, most)
    depths = _depths(losses.centre, losses.mass)
    depths = np.minimum(depths, depths[sizes < most].max(initial=0) + 1)
    grades = np.round(BANDS_PER_E * np.arcsinh(sizes / (UNIT * losses.scale))) + np.round(
        2 * depths
    )
    return np.unique(grades, return_inverse=True)[1]


def _depths(values: Array, mass: Array) -> Array:
    """-log P(X >= value) for each of `values`."""
    order = np.argsort(-values, kind="stable")
    depths = np.empty(values.size)
    depths[order] = -np.log(np.cumsum(mass[order]) + LEAST_MASS)
    return depths


def _gather(rows: Array, columns: Array, values: Array) -> Array:
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), values)
    return table


def _ends(cells: Cells, band: Array) -> Array:
    """The least and the greatest value in each band."""
    ends = np.outer([np.inf, -np.inf], np.ones(band.max() + 1))
    np.minimum.at(ends[0], band, cells.centre - cells.width / 2)
    np.maximum.at(ends[1], band, cells.centre + cells.width / 2)
    return ends
