"""A convolution in time whose next term depends on the last, as a renewal equation's does."""

import numpy as np

from ruinlab.accuracy import Array

BLOCK = 32  # ticks whose sums over the farther past are one matrix product


class History:
    """Σ weights[k] @ rows[n - k] over the lags k >= 1, for the rows pushed so far.

    `weights` has a column, and each pushed array a row, for each way in which a wait can end.
    """

    def __init__(self, weights: Array, length: int) -> None:
        lags = int(np.flatnonzero(weights.any(axis=1)).max(initial=1))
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
        lags = int(np.flatnonzero(weights.any(axis=1)).max(initial=1))
        return ticks * length * weights.shape[1] * (min(lags, BLOCK) / 3 + lags / 20)

    def total(self, start: int = 0) -> Array:
        """The sum at the present tick, from the column `start` on, which may only grow."""
        slots, ways, _ = self.rows.shape
        done = self.now % self.block
        if not done:
            used = min(self.now, slots)
            ages = (self.now - 1 - np.arange(used)) % slots + 1
            weights = self.weights[np.arange(self.block)[:, None] + ages]
            past = self.rows[:used].reshape(used * ways, self.rows.shape[2])
            self.far[:, start:] = weights.reshape(self.block, -1) @ past[:, start:]
            return self.far[0, start:].copy()
        first = (self.now - done) % slots
        recent = self.rows[first : first + done].reshape(done * ways, -1)
        return self.far[done, start:] + self.weights[done:0:-1].ravel() @ recent[:, start:]

    def push(self, rows: Array | list[Array], start: int = 0) -> None:
        """Record the present tick's rows, from the column `start` on, and move to the next."""
        self.rows[self.now % len(self.rows), :, start:] = rows
        self.now += 1
