"""A compound Poisson surplus whose premium depends on its level."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ruinlab.accuracy import TINY, Array
from ruinlab.laws import Law
from ruinlab.processes.base import Process, net
from ruinlab.processes.walk import Walk


@dataclass(frozen=True, eq=False)
class LevelPremium(Process):
    """dU = speed(U) dt - dS, where S is compound Poisson.

    The speed is the `premium`, less interest at `debit_rate` below zero, plus interest at
    `credit_rate` above it, less the `dividend_rate` above the `threshold`. At the `barrier` it is
    0. Ruin is a surplus at or below -premium / debit_rate, or below 0 if that rate is infinite.
    """

    premium: float
    rate: float
    claims: Law
    debit_rate: float = math.inf
    credit_rate: float = 0.0
    threshold: float = math.inf
    dividend_rate: float = 0.0
    barrier: float = math.inf

    @property
    def depth(self) -> float:
        """How far below zero the interest on the debt takes the whole premium."""
        return self.premium / self.debit_rate

    @property
    def top_speed(self) -> float:
        """The speed far above zero, interest and barrier aside."""
        return self.premium - self.dividend_rate * (self.threshold < math.inf)

    def speed(self, u: Array) -> Array:
        """The rate at which the surplus rises from the level u."""
        speed = self.premium + self.credit_rate * np.maximum(u, 0)
        if self.depth:
            speed = speed + self.debit_rate * np.minimum(u, 0)
        return speed - self.dividend_rate * (u >= self.threshold)

    @cached_property
    def classical(self) -> Walk:
        """The process at its `top_speed` throughout."""
        return Walk.poisson(self.top_speed, self.rate, self.claims)

    @cached_property
    def simplest(self) -> Process:
        one_speed = self.top_speed == self.premium or (self.threshold == 0 < self.top_speed)
        plain = not self.depth and not self.credit_rate and self.barrier == math.inf
        return self.classical if one_speed and plain else self

    @property
    def drift(self) -> float:
        if self.barrier < math.inf:
            return -math.inf
        if self.credit_rate:
            return math.inf
        return net(self.top_speed, self.rate * self.claims.mean())

    @property
    def claim_laws(self) -> list[Law]:
        return [self.claims]

    @property
    def claim_rate(self) -> float:
        return self.rate

    @property
    def speeds(self) -> list[float]:
        return sorted({self.premium, self.top_speed})

    @property
    def least_surplus(self) -> float:
        return 0 - self.depth  # which is never -0.0

    @property
    def greatest_surplus(self) -> float:
        return self.barrier

    @property
    def may_start_in_debt(self) -> bool:
        return not self.credit_rate and self.threshold == math.inf

    @property
    def least_premium(self) -> float:
        return self.dividend_rate

    def ruined_at_once(self, u: Array) -> Array:
        return u <= -self.depth if self.depth else u < 0

    def too_soon(self, u: Array, t: Array) -> Array:
        # Bounded claims may have to come in such numbers that the chance underflows.
        needed = (np.minimum(u, self.barrier) + self.depth) / self.claims.support()[1]
        return (t < 0) | (special.pdtrc(needed - 1, self.rate * t) < TINY) & (needed > 1) & (t > 0)

    def infinite_time_moment(self, order: int) -> str | None:
        # Interest carries the surplus away from any claim with a finite mean.
        return None if self.credit_rate else super().infinite_time_moment(order)
