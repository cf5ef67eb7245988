"""The surplus as a random walk from jump to jump."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Claims, Law
from ruinlab.simulation.bands import Bands
from ruinlab.simulation.cells import LEAST_MASS, UNIFORM_VARIANCE, Cells
from ruinlab.simulation.heavy import guided_walker
from ruinlab.simulation.outlook import Outlook
from ruinlab.simulation.results import Columns, Process, SamplePath, Sampler
from ruinlab.simulation.steps import Steps
from ruinlab.simulation.walk import MAX_STEPS, ROUNDING, Start, Tally, walker

LONG_WAIT = 0.99  # a quantile
SPARE_CLAIMS = 10
PLAIN_SHARE = 0.1  # of the first steps, which are not favoured so that no weight is huge


@dataclass(frozen=True, kw_only=True)
class Renewal(Process):
    """Premium at a constant rate, and after each wait a claim or else a gain.

    The first wait and claim may have their own laws. Or the first wait is what is left of an
    ordinary one at `first_age`, and its claim depends on the whole of it (Woo 2010, 1.1.2).
    In `discrete` time the surplus before ruin is that of one period earlier (Woo 2010, 5.1).
    """

    premium: float
    waits: Law
    claims: Claims
    first_waits: Law | None = None
    first_claims: Claims | None = None
    first_age: float | Literal["stationary"] | None = None
    gains: Law | None = None
    gain_probability: float = 0
    discrete: bool = False

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.premium, self.waits, self.claims, self.gains, self.gain_probability)

    @property
    def heavy_tailed(self) -> bool:
        soonest = (self.first_waits or self.waits).support()[0]
        return self.steps.heavy and soonest == 0

    @cached_property
    def _first(self) -> Steps:
        """The first step; after a stationary start, with the whole of its wait."""
        waits = self.first_waits or self.waits
        claims = self.first_claims or self.claims
        age = -1 if isinstance(self.first_age, str) else self.first_age or -1
        first = Steps.of(self.premium, waits, claims, self.gains, self.gain_probability, age)
        if self.first_age != "stationary":
            centre = first.waits.centre - max(age, 0)
            return replace(first, waits=replace(first.waits, centre=centre, gamma=None))
        # Time 0 falls in a wait with a chance in proportion to its length.
        centre = first.waits.centre + LEAST_MASS
        biased = replace(
            first.waits, centre=centre + UNIFORM_VARIANCE * first.waits.width**2 / centre
        )
        return replace(first, waits=biased.reweighted(np.log(centre))[0])

    def _start(self, u: float, outlook: Outlook) -> Start | None:
        """The first step if it is special, favoured by the outlook after it."""
        if not (self.first_waits or self.first_claims or self.first_age):
            return None
        first = self._first
        stationary = self.first_age == "stationary"
        rise = self.premium * float(first.waits.quantiles(np.array(LONG_WAIT)))
        bands = Bands(
            first, u + rise + SPARE_CLAIMS * first.scale, outlook.discount, by_rarity=True
        )
        rates = (0, 0) if stationary else (outlook.discount, self.premium)
        favour = (
            PLAIN_SHARE + (1 - PLAIN_SHARE) * bands.favour(np.full((1, 3), u), outlook, *rates)[0]
        )
        choice = Cells.labels(favour[None] * bands.mass)

        def start(size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
            band = choice.cell(size, rng)[1]
            waits, losses = bands.draw(band, rng)
            if stationary:
                waits *= 1 - rng.random(size)
                waits = np.ceil(waits) if self.discrete else waits
            return waits, losses, -np.log(favour[band])

        return start

    def sampler(self, u: float, horizon: float) -> Sampler:
        return self._rare(u, horizon, 0)

    def hastened(self, u: float, horizon: float, discount: float) -> Sampler | None:
        return self._rare(u, horizon, discount)

    def _rare(self, u: float, horizon: float, discount: float) -> Sampler:
        steps = self.steps
        if steps.can_fall and steps.needs_leaps(horizon, discount):
            outlook = Outlook.aim(steps, u, horizon, discount)
            if outlook:
                start = self._start(u, outlook)
                return self._finished(guided_walker(steps, u, horizon, outlook, start))
        return self.walk(u, horizon, discount=discount)

    def walk(
        self,
        u: float,
        horizon: float,
        tilt: bool = True,
        tally: Tally | None = None,
        discount: float = 0,
    ) -> Sampler:
        """A sampler that takes every step, tilted towards ruin if `tilt` and the tail allow."""
        steps = self.steps
        theta, rate = steps.aim(u, horizon, discount) if tilt and steps.can_fall else (0, 0)
        start = self._start(u, Outlook.exponential(theta, rate))
        endless = steps.can_fall or not tilt
        return self._finished(walker(steps, u, horizon, (theta, rate), start, tally, endless))

    def _finished(self, sampler: Sampler) -> Sampler:
        def sample(size: int, rng: np.random.Generator) -> Columns:
            columns = sampler(size, rng)
            columns["surplus"] -= self.premium * self.discrete
            return columns

        return sample

    def path(self, u: float, horizon: float, rng: np.random.Generator) -> SamplePath:
        start = self._start(u, Outlook.exponential())
        waits, losses = start(1, rng)[:2] if start else self.steps.draw(1, rng)
        while True:
            times = np.cumsum(waits)
            after = u + self.premium * times - np.cumsum(losses)
            late = times > horizon * (1 + ROUNDING)
            below = after < -ROUNDING * self.steps.scale
            if (late | below).any():
                break
            if waits.size > MAX_STEPS:
                raise ValueError(f"horizon is too long: the path has over {MAX_STEPS:,} jumps")
            waits, losses = np.hstack([(waits, losses), self.steps.draw(waits.size, rng)])
        last = int((late | below).argmax())
        time = np.append(0, times[: last + 1].repeat(2))
        surplus = np.append(u, np.column_stack([after + losses, after])[: last + 1])
        if not late[last]:
            return SamplePath(time, surplus, float(times[last]))
        end = surplus[-3] + self.premium * (horizon - time[-3])
        return SamplePath(np.append(time[:-2], horizon), np.append(surplus[:-2], end), math.inf)
