"""A compound Poisson surplus that is seen only now and then (Albrecher et al. 2011)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Law
from ruinlab.simulation.cells import Cells, Shape
from ruinlab.simulation.results import Columns, Process, SamplePath, Sampler
from ruinlab.simulation.steps import Increments
from ruinlab.simulation.walk import MAX_STEPS, ROUNDING, walker


@dataclass(frozen=True, eq=False)
class Gaps(Increments):
    """Steps from one observation to the next. The loss is all the claims in between."""

    premium: float
    rate: float
    waits: Cells
    losses: Cells
    decay_rate: float

    @cached_property
    def drift(self) -> float:
        return float((self.premium - self.rate * self.losses.means[0]) * self.waits.means[0])

    def draw(self, shape: Shape, rng: np.random.Generator) -> tuple[Array, Array]:
        gaps = np.minimum(self.waits.draw(shape, rng), 1e18 / self.rate)
        return gaps, self.losses.totals(rng.poisson(self.rate * gaps), rng)

    def cumulant(self, theta: float, discount: float = 0) -> float:
        growth = math.expm1(min(self.losses.cumulant(theta), 500))
        return growth - (self.premium * theta + discount) / self.rate

    def tilted(self, theta: float, discount: float = 0) -> "Gaps":
        rate = self.rate * math.exp(self.losses.cumulant(theta))
        return replace(self, rate=rate, losses=self.losses.tilted(theta))


@dataclass(frozen=True, kw_only=True)
class Observed(Process):
    """Ruin is a surplus below zero at the end of one of the `gaps`; time 0 does not count.

    `surplus` and `previous` are the last surplus observed before ruin, `minimum` is the least,
    `last_wait` is the last gap and `last_claim` the sum of the claims in it.
    """

    premium: float
    rate: float
    claims: Law
    gaps: Law

    @cached_property
    def steps(self) -> Gaps:
        gaps, claims = Cells.of(self.gaps), Cells.of(self.claims)
        return Gaps(self.premium, self.rate, gaps, claims, self.claims.decay_rate)

    def sampler(self, u: float, horizon: float) -> Sampler:
        return self._finished(walker(self.steps, u, horizon, self.steps.aim(u, horizon)))

    def hastened(self, u: float, horizon: float, discount: float) -> Sampler | None:
        tilt = self.steps.aim(u, horizon, discount)
        return self._finished(walker(self.steps, u, horizon, tilt)) if tilt[0] else None

    @staticmethod
    def _finished(sampler: Sampler) -> Sampler:
        def sample(size: int, rng: np.random.Generator) -> Columns:
            columns = sampler(size, rng)
            return columns | {"surplus": columns["previous"]}

        return sample

    def path(self, u: float, horizon: float, rng: np.random.Generator) -> SamplePath:
        if horizon * max(self.rate, 1 / self.steps.waits.means[0]) > MAX_STEPS:
            raise ValueError(f"horizon is too long: the path has over {MAX_STEPS:,} events")
        dates = np.cumsum(self.gaps.sample(1, rng))
        while dates[-1] <= horizon:
            dates = np.append(dates, dates[-1] + np.cumsum(self.gaps.sample(dates.size, rng)))
        dates = dates[dates <= horizon * (1 + ROUNDING)]
        arrivals = np.sort(rng.uniform(0, horizon, rng.poisson(self.rate * horizon)))
        paid = np.append(0, np.cumsum(self.claims.sample(arrivals.size, rng)))
        seen = u + self.premium * dates - paid[np.searchsorted(arrivals, dates)]
        below = np.flatnonzero(seen < -ROUNDING * self.steps.scale)
        ruin_time = float(dates[below[0]]) if below.size else math.inf
        end, kept = min(ruin_time, horizon), dates <= ruin_time
        time = np.r_[0, arrivals[arrivals < end].repeat(2), end]
        surplus = u + self.premium * time - paid[: time.size // 2].repeat(2)
        return SamplePath(time, surplus, ruin_time, dates[kept], seen[kept])
