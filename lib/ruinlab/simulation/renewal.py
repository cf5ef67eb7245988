"""The surplus as a random walk from jump to jump."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Claims, Law
from ruinlab.simulation.heavy import guided_walker
from ruinlab.simulation.outlook import Outlook
from ruinlab.simulation.results import Columns, Process, SamplePath, Sampler
from ruinlab.simulation.steps import Steps
from ruinlab.simulation.walk import MAX_STEPS, ROUNDING, Start, Tally, walker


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

    @cached_property
    def _first(self) -> Steps:
        """The first step, with the whole of its wait."""
        waits, claims = self.first_waits or self.waits, self.first_claims or self.claims
        age = -1 if isinstance(self.first_age, str) else self.first_age or -1
        first = Steps.of(self.premium, waits, claims, self.gains, self.gain_probability, age)
        if self.first_age != "stationary":
            return first
        # Time 0 falls in a wait with a chance in proportion to its length.
        centre = first.waits.centre + 1e-300
        biased = replace(first.waits, centre=centre + first.waits.width**2 / (12 * centre))
        return replace(first, waits=biased.reweighted(np.log(centre))[0])

    def _start(self, promise: Callable[[Array], Array] = np.zeros_like) -> Start | None:
        """The first step if it is special, favouring each loss by exp(promise(loss))."""
        if not (self.first_waits or self.first_claims or self.first_age):
            return None
        first = self._first
        favour = promise(first.losses.centre)
        losses, sums = first.losses.reweighted(favour)

        def start(size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
            waits, cell = first.waits.pick(size, rng)
            loss, cell = losses.pick(size, rng, None if first.kinds is None else first.kinds[cell])
            if self.first_age == "stationary":
                waits *= 1 - rng.random(size)
                waits = np.ceil(waits) if self.discrete else waits
            else:
                waits -= self.first_age or 0
            return waits, loss, sums[losses.row[cell]] - favour[cell]

        return start

    def sampler(self, u: float, horizon: float) -> Sampler:
        return self._rare(u, horizon, 0)

    def hastened(self, u: float, horizon: float, discount: float) -> Sampler | None:
        return self._rare(u, horizon, discount)

    def _rare(self, u: float, horizon: float, discount: float) -> Sampler:
        steps = self.steps
        if steps.defies_tilting(discount) and steps.can_fall:
            outlook = Outlook.aim(steps, u, horizon, discount)
            if outlook:
                start = self._start(lambda loss: outlook(u - loss))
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
        start = self._start(lambda loss: theta * np.clip(loss, 0, u))
        endless = steps.can_fall or not tilt
        return self._finished(walker(steps, u, horizon, (theta, rate), start, tally, endless))

    def _finished(self, sampler: Sampler) -> Sampler:
        def sample(size: int, rng: np.random.Generator) -> Columns:
            columns = sampler(size, rng)
            columns["surplus"] -= self.premium * self.discrete
            return columns

        return sample

    def path(self, u: float, horizon: float, rng: np.random.Generator) -> SamplePath:
        start = self._start()
        waits, losses = start(1, rng)[:2] if start else self.steps.draw(1, rng)
        while True:
            times = np.cumsum(waits)
            after = u + self.premium * times - np.cumsum(losses)
            late, below = times > horizon * (1 + ROUNDING), after < -ROUNDING * self.steps.scale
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
