"""Paths of a surplus whose claim rate is drawn at random, once or for each period."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ruinlab.accuracy import TINY, Array
from ruinlab.processes import RedrawnRate
from ruinlab.simulation.lundberg import Sizes
from ruinlab.simulation.piecewise import Piecewise, State
from ruinlab.simulation.stretches import Motion


@dataclass(frozen=True)
class RedrawnRatePaths(Piecewise):
    """A stretch lies within one period, and its rate is the mode.

    Paths are not tilted: ruin comes mostly from a high rate, under which it is not rare.
    """

    surplus: RedrawnRate

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes((self.surplus.claims,))

    @property
    def pace(self) -> float:
        return self.surplus.rate.scale + 1 / self.surplus.period

    def check(self, u: float, horizon: float) -> None:
        if horizon == math.inf and self.surplus.period < math.inf:
            raise ValueError("a rate that is redrawn each period needs a finite horizon")
        super().check(u, horizon)

    def first_state(self, size: int, rng: np.random.Generator) -> State:
        return self.next_state(State(np.zeros(size), np.zeros(size)), rng)

    def next_state(self, state: State, rng: np.random.Generator) -> State:
        rates = self.surplus.rate.sample(state.mode.size, rng)
        return State(rates.astype(float), state.until + self.surplus.period)

    def motion(self, mode: Array, level: Array) -> Motion:
        return Motion(speed=self.surplus.premium, rate=mode, claims=self.sizes.cells)

    def outlook(self, mode: Array, level: Array) -> Array:
        """Lundberg's bound at each path's rate, and the chance of one huge claim."""
        sizes = self.sizes
        premium = self.surplus.premium
        # The rates at which each θ is the exponent, which fall as it rises.
        rates = (premium * sizes.thetas + self.discount) / np.maximum(sizes.growths, TINY)
        outlook = np.exp(-level * np.interp(-mode, -rates, sizes.thetas, left=0))
        if sizes.heavy and sizes.means[0] < math.inf:
            drift = np.maximum(premium - mode * sizes.means[0], premium * np.finfo(float).eps)
            outlook += mode * sizes.stop_loss(level, np.ones(1)) / drift
        elif sizes.heavy:
            outlook += 1
        return np.where(mode > 0, np.minimum(outlook, 1), 0)
