"""A convolution in time whose next term depends on the last, as a renewal equation's does."""

import numpy as np

from ruinlab.accuracy import Array

BLOCK = 32  # ticks whose sums over the farther past are one matrix product
RECENT_SPEED = 3  # terms in a unit of work
FAR_SPEED = 20


def _lags(weights: Array) -> tuple[int, int]:
    """The least and the greatest lag from 1 up that has a weight."""
    lags = 1 + np.flatnonzero(weights[1:].any(axis=1))
    return (int(lags[0]), int(lags[-1])) if lags.size else (1, 1)


class History:
    """Σ weights[k] @ rows[n - k] over the lags k >= 1, for the rows pushed so far.

    `weights` has a column, and each pushed array a row, for each way in which a wait can end.
    """

    def __init__(self, weights: Array, length: int) -> None:
        self.least, lags = _lags(weights)
        self.block = BLOCK if lags > BLOCK else 1
        slots = self.block * -(-lags // self.block)
        self.weights = np.zeros((slots + self.block + 1, weights.shape[1]))
        self.weights[1 : lags + 1] = weights[1 : lags + 1]
        self.rows = np.zeros((slots, weights.shape[1], length))
        self.far = np.zeros((self.block, length))
        self.now = 0

    @staticmethod
    def work(weights: Array, ticks: int, length: int) -> float:
        """What a run of so many ticks costs."""
        least, most = _lags(weights)
        recent = min(most, BLOCK) / RECENT_SPEED * (least < BLOCK)
        return ticks * length * weights.shape[1] * (recent + (most - least + BLOCK) / FAR_SPEED)

    def total(self, start: int = 0) -> Array:
        """The sum at the present tick, from the column `start` on, which may only grow."""
        done = self.now % self.block
        if not done:
            self._sum_far_past(start)
        if done < self.least:
            return self.far[done, start:].copy()
        first = (self.now - done) % len(self.rows)
        recent = self.rows[first : first + done].reshape(-1, self.rows.shape[2])
        return self.far[done, start:] + self.weights[done:0:-1].ravel() @ recent[:, start:]

    def _sum_far_past(self, start: int) -> None:
        """For each tick of the coming block, the terms from before it."""
        slots, _, length = self.rows.shape
        ages = (self.now - 1 - np.arange(min(self.now, slots))) % slots + 1
        counting = np.flatnonzero(ages + self.block > self.least)
        self.far[:, start:] = 0
        # The rows are a ring, so those that count lie in at most two runs.
        for run in np.split(counting, np.flatnonzero(np.diff(counting) > 1) + 1):
            if run.size:
                weights = self.weights[np.arange(self.block)[:, None] + ages[run]]
                past = self.rows[run[0] : run[-1] + 1].reshape(-1, length)
                self.far[:, start:] += weights.reshape(self.block, -1) @ past[:, start:]

    def push(self, rows: Array | list[Array], start: int = 0) -> None:
        """Record the present tick's rows, from the column `start` on, and move to the next."""
        self.rows[self.now % len(self.rows), :, start:] = rows
        self.now += 1
