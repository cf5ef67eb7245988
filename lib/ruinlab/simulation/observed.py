"""A compound Poisson surplus that is seen only now and then (Albrecher et al. 2011)."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import special

from ruinlab.accuracy import TINY, Array
from ruinlab.laws import Deterministic, Law
from ruinlab.simulation.cells import UNIFORM_VARIANCE, Cells, Shape
from ruinlab.simulation.heavy import guided_walker
from ruinlab.simulation.outlook import Outlook
from ruinlab.simulation.results import Columns, Process, SamplePath, Sampler
from ruinlab.simulation.steps import Increments, Steps
from ruinlab.simulation.walk import MAX_STEPS, ROUNDING, walker

MAX_SUMS = 600  # laws of the claims in a gap, each for one number of them
MOST_CLAIMS = 1e18  # that NumPy's Poisson law takes
MOST_GROWTH = 500
RARE_GAP = 1e-10
DEVIATIONS = 8  # of the number of claims in a gap
SPARE_CLAIMS = 12
COUNT_STEP = 0.15  # of a deviation
LEAST_CHANCE = 1e-14
LEAST_SUM = 1e-270
# The cells of a sum are even in the arcsinh of the distance from its median, up to a knee.
KNEE = 30  # times u
BELOW_MEDIAN = 20
CELLS_PER_E = 20
PAST_KNEE = np.array([20, 220])
CELLS_PAST_KNEE = (80, 120)


@dataclass(frozen=True, eq=False)
class Gaps(Increments):
    """Steps from one observation to the next. The loss is all the claims in between."""

    premium: float
    rate: float
    waits: Cells
    losses: Cells
    decay_rate: float

    @property
    def claims_per_step(self) -> float:
        return float(self.rate * self.waits.means[0])

    def log_ratio(self, theta: float, discount: float, waits: Array, losses: Array) -> Array:
        return self.rate * self.cumulant(theta) * waits + theta * (self.premium * waits - losses)

    def draw(self, shape: Shape, rng: np.random.Generator) -> tuple[Array, Array]:
        gaps = np.minimum(self.waits.draw(shape, rng), MOST_CLAIMS / self.rate)
        return gaps, self.losses.totals(rng.poisson(self.rate * gaps), rng)

    def cumulant(self, theta: float, discount: float = 0) -> float:
        growth = math.expm1(min(self.losses.cumulant(theta), MOST_GROWTH))
        return growth - (self.premium * theta + discount) / self.rate

    def tilted(self, theta: float, discount: float = 0) -> "Gaps":
        rate = self.rate * math.exp(self.losses.cumulant(theta))
        return replace(self, rate=rate, losses=self.losses.tilted(theta))

    def as_steps(self, u: float) -> Steps | None:
        """The same steps with a law of the loss for each number of claims, unless too many."""
        waits = self.waits
        means = self.rate * self.waits.quantiles(np.array([RARE_GAP, 1 - RARE_GAP]))
        count = max(0, math.floor(means.min() - DEVIATIONS * means.min() ** 0.5))
        nodes: list[int] = []
        while count < means.max() + DEVIATIONS * means.max() ** 0.5 + SPARE_CLAIMS:
            if len(nodes) == MAX_SUMS:
                return None
            nodes.append(count)
            count += max(1, int(COUNT_STEP * count**0.5))  # counts in between mix their neighbours
        counts = np.arange(nodes[0], nodes[-1] + 1)
        mean = self.rate * waits.centre[:, None]
        chances = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
        hats = np.array([np.interp(counts, nodes, row) for row in np.eye(len(nodes))])
        joint = waits.mass[:, None] * (chances @ hats.T)
        cell, kinds = np.nonzero(joint > LEAST_CHANCE)
        used, rows = np.unique(kinds, return_inverse=True)
        mass = joint[cell, kinds] / joint[cell, kinds].sum()
        gaps = Cells(mass, waits.centre[cell], waits.width[cell], 0 * cell)

        @cache
        def total(count: int) -> Cells:
            if count < 2:
                return self.losses if count else Cells.of(Deterministic(0))
            half = count // 2
            return _add(total(half), total(count - half), self.scale * count**0.5, max(u, 0))

        losses = Cells.join([total(nodes[kind]) for kind in used])
        return Steps(self.premium, gaps, losses, self.decay_rate, rows)


def _add(first: Cells, second: Cells, unit: float, u: float) -> Cells:
    """The law of a sum, in cells that widen away from its median, and faster far beyond `u`."""

    def gathered(mass: Array, centre: Array, variance: Array, median: float) -> Array:
        knee = math.asinh(KNEE * (1 + u / unit))
        places = [-BELOW_MEDIAN, knee, *(knee + PAST_KNEE)]
        counts = [0, CELLS_PER_E * (knee + BELOW_MEDIAN), *CELLS_PAST_KNEE]
        place = np.arcsinh((centre - median) / unit)
        cell = np.interp(place, places, np.cumsum(counts)).astype(int)
        sums = np.bincount(cell, mass)
        means = np.bincount(cell, mass * centre) / (sums + TINY)
        spread = np.bincount(cell, mass * (variance + (centre - means[cell]) ** 2)) / (sums + TINY)
        return np.array([sums, means, spread])[:, sums > LEAST_SUM]

    medians = [float(part.quantiles(np.array(0.5))) for part in (first, second)]
    one, two = (
        gathered(part.mass, part.centre, part.width**2 * UNIFORM_VARIANCE, median)
        for part, median in zip((first, second), medians, strict=True)
    )
    pairs = np.outer(one[0], two[0]).ravel(), *(one[1:, :, None] + two[1:, None]).reshape(2, -1)
    mass, centre, variance = gathered(pairs[0], pairs[1], pairs[2], sum(medians))
    width = np.minimum(np.sqrt(variance / UNIFORM_VARIANCE), 2 * centre)
    return Cells(mass / mass.sum(), centre, width, np.zeros(mass.size, int))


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
        gaps = Cells.of(self.gaps)
        claims = Cells.of(self.claims)
        return Gaps(self.premium, self.rate, gaps, claims, self.claims.decay_rate)

    @property
    def heavy_tailed(self) -> bool:
        return self.steps.heavy and self.gaps.support()[0] == 0

    def sampler(self, u: float, horizon: float) -> Sampler:
        return self.hastened(u, horizon, 0)

    def hastened(self, u: float, horizon: float, discount: float) -> Sampler:
        gaps = self.steps
        sampler = None
        if gaps.needs_leaps(horizon, discount):
            steps = gaps.as_steps(u)
            if steps and (outlook := Outlook.aim(steps, u, horizon, discount)):
                sampler = guided_walker(steps, u, horizon, outlook)
            elif not steps and gaps.drift > 0 and horizon == math.inf:
                raise ValueError(
                    "gaps vary over too many claims to simulate a heavy tail for ever: "
                    "give a finite horizon"
                )
        walk = sampler or walker(gaps, u, horizon, gaps.aim(u, horizon, discount))

        def sample(size: int, rng: np.random.Generator) -> Columns:
            columns = walk(size, rng)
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
        end = min(ruin_time, horizon)
        kept = dates <= ruin_time
        time = np.r_[0, arrivals[arrivals < end].repeat(2), end]
        surplus = u + self.premium * time - paid[: time.size // 2].repeat(2)
        return SamplePath(time, surplus, ruin_time, dates[kept], seen[kept])
