"""A compound Poisson surplus whose claim rate is itself drawn at random."""

import math
from dataclasses import dataclass
from functools import cached_property

from ruinlab.laws import Law
from ruinlab.processes.base import SAME, Process, net
from ruinlab.processes.walk import Walk

SELDOM = 0.05  # the share of periods with a rate that counts as unusually low
DEVIATIONS = 3.3  # of a normal law, from its unusually low values to its unusually high ones


@dataclass(frozen=True, eq=False)
class RedrawnRate(Process):
    """Claims arrive at a `rate` that is drawn at time 0, and afresh after each `period`."""

    premium: float
    rate: Law
    claims: Law
    period: float = math.inf

    def given(self, rate: float) -> Walk:
        """The process at one fixed rate."""
        return Walk.poisson(self.premium, rate, self.claims)

    @property
    def critical_rate(self) -> float:
        """The rate whose claims just use up the premium."""
        return self.premium / self.claims.mean()

    @cached_property
    def simplest(self) -> Process:
        low, high = self.rate.support()
        return self.given(low) if low == high else self

    @property
    def drift(self) -> float:
        return net(self.premium, self.rate.mean() * self.claims.mean())

    @property
    def ruin_floor(self) -> float:
        if self.period < math.inf:
            return float(self.drift <= 0)
        return float(self.rate.sf(self.critical_rate * (1 - SAME)))

    @property
    def ruin_is_certain(self) -> bool:
        if self.period < math.inf:
            return self.drift <= 0
        return self.rate.support()[0] >= self.critical_rate and self.ruin_floor == 1

    @property
    def claim_laws(self) -> list[Law]:
        return [self.claims]

    @cached_property
    def claim_rate(self) -> float:
        return max(float(self.rate.isf(1 - SELDOM)), SELDOM * self.rate.scale)

    @property
    def speeds(self) -> list[float]:
        return [self.premium]

    def count(self, t: float) -> tuple[float, float]:
        spread = float(self.rate.isf(SELDOM) - self.rate.isf(1 - SELDOM)) / DEVIATIONS
        mean = self.rate.scale * t
        return mean, mean + spread**2 * t * min(t, self.period)

    def infinite_time_moment(self, order: int) -> str | None:
        if self.period < math.inf:
            return super().infinite_time_moment(order)
        if self.rate.pdf(self.critical_rate) > 0:
            return "the time of ruin has no finite moments, since the loading can be all but 0"
        lowest = max(self.rate.support()[0], SAME * self.rate.scale)
        return self.given(lowest).infinite_time_moment(order)
