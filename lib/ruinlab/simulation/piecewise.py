"""Paths that are compound Poisson stretch by stretch, followed to ruin or given up without bias.

At an infinite horizon a path that survives never ends. Three things end it:

- Light tails are tilted exponentially, which makes ruin all but certain.
- A path whose outlook, a rough chance of later ruin, has fallen by a factor f is kept with a
  probability of order 1/√f, and weighted up to match. This Russian roulette has no bias.
- What is left is cut off once its outlook is a tenth of the standard error, or after a limit of
  work. If the outlook is then above a quarter of the standard error, there is a warning.
"""

import math
import warnings
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import TINY, AccuracyWarning, Array
from ruinlab.penalty import Penalty
from ruinlab.simulation.cells import Cells
from ruinlab.simulation.lundberg import Sizes
from ruinlab.simulation.results import Columns, Estimate, Process, SamplePath, Sampler, Simulation
from ruinlab.simulation.stretches import Motion, PerPath, Stretch, advance
from ruinlab.simulation.walk import BLOCK, check_length

if TYPE_CHECKING:
    import pandas as pd

SEEN = ("time", "surplus", "deficit", "last_claim")
DIGITS = 11  # of an amount, beside a typical claim: later ones are rounding in sums of atoms
HIGHEST_LEVEL = 1e150  # interest must not overflow
ROULETTE_FROM = 4  # the fall in a path's outlook at which the roulette begins
CUT_OFF_SHARE = 0.1  # of the standard error
WARNING_SHARE = 0.25

# The limit of work at an infinite horizon, in claims drawn.
WORK_PER_PATH = 5_000
WORK_PER_CLAIM_IN_U = 100  # enough to come down from u at a loading of 1%
LEAST_WORK = 3e7
WORK_PER_BLOCK = 2_000  # what the interpreter costs

CURVE_POINTS = 500  # of a sample path that is not straight between its claims


class State(NamedTuple):
    """Each path's `mode`, such as its regime, and the time `until` which that lasts."""

    mode: Array
    until: Array


class PiecewiseSimulation(Simulation):
    """Paths that record `time`, `surplus`, `deficit` and `last_claim`.

    They are drawn once a question is asked, and only as far as its discount needs. After ruin by
    creeping the last three are 0.
    """

    process: "Piecewise"

    def __init__(
        self, process: "Piecewise", u: float, paths: int, horizon: float, seed: int, workers: int
    ) -> None:
        process.check(u, horizon)
        self.process = process
        self.u = u
        self.paths = paths
        self.horizon = horizon
        self.seed = seed
        self.workers = workers

    @cached_property
    def columns(self) -> Columns:  # type: ignore[override]
        return self._draw(self.process.aimed(self.u, self.horizon, 0), self.horizon)

    def gerber_shiu(self, penalty: Any = None, discount: float = 0) -> Estimate:
        """E[exp(-discount T) penalty; T <= horizon]. A discount gets paths of its own."""
        given = Penalty.of(penalty)
        if given and (unknown := set(given.names) - set(SEEN)):
            raise ValueError(f"this model's paths record {', '.join(SEEN)}, but not {min(unknown)}")
        if not arguments.non_negative("discount", discount):
            return super().gerber_shiu(penalty)
        columns = self._draw(self.process.aimed(self.u, self.horizon, discount), self.horizon)
        values = columns["weight"]
        ruined = values > 0
        values[ruined] *= np.exp(-discount * columns["time"][ruined])
        if given:
            values[ruined] *= given({name: columns[name][ruined] for name in SEEN})
        return Estimate.of(values)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({name: self.columns[name] for name in (*SEEN, "weight")})

    def _draw(self, process: "Piecewise", horizon: float) -> Columns:
        columns = self.replay(partial(process.batch, self.u, horizon, self.paths))
        cut_off = columns.pop("cut_off").mean()
        stderr = process.standard_error(self.u, columns["weight"], columns["time"], self.paths)
        if cut_off > WARNING_SHARE * stderr:
            warnings.warn(
                f"some paths were cut off before their end, so the ruin probability may be too low "
                f"by about {cut_off:.1e}, beside a standard error of {stderr:.1e}. "
                "Give a finite horizon or a discount.",
                AccuracyWarning,
                stacklevel=3,
            )
        return columns


@dataclass(frozen=True, kw_only=True)
class Piecewise(Process):
    """A surplus whose `motion` depends on its level and on a mode that changes at known times.

    Paths are drawn under the Esscher transform by `theta`, for a question with this `discount`.
    """

    theta: float = 0.0
    discount: float = 0.0

    result: ClassVar[type[Simulation]] = PiecewiseSimulation

    @property
    @abstractmethod
    def sizes(self) -> Sizes:
        """The laws of the claims."""

    @property
    @abstractmethod
    def pace(self) -> float:
        """Roughly how many claims and changes of mode there are in a unit of time."""

    @abstractmethod
    def motion(self, mode: Array, level: Array) -> Motion:
        """The laws of the next stretch, without the tilt."""

    @abstractmethod
    def outlook(self, mode: Array, level: Array) -> Array:
        """Roughly E[exp(-discount T); ruin] from here. It must not fall far too fast."""

    def tilt(self, u: float, horizon: float) -> float:
        """The theta that brings on ruin, for light tails."""
        return 0.0

    def first_state(self, size: int, rng: np.random.Generator) -> State:
        """The state at time 0."""
        return State(np.zeros(size), np.full(size, np.inf))

    def next_state(self, state: State, rng: np.random.Generator) -> State:
        """The state that follows when this one's time is up."""
        return state

    def mode_log_ratio(self, before: Array, after: Array, duration: Array) -> PerPath:
        """The log likelihood ratio of staying so long in one mode and then being in another."""
        return 0.0

    def payout(self, level: Array) -> Array | None:
        """The rate at which dividends are paid in a stretch from this level, if any are."""
        return None

    def check(self, u: float, horizon: float) -> None:
        """Refuse what cannot be simulated."""
        arguments.non_negative("u", u)
        check_length(self.pace * horizon if horizon < math.inf else 0)

    def aimed(self, u: float, horizon: float, discount: float) -> Self:
        """The process under the tilt that suits this question."""
        plain = replace(self, theta=0.0, discount=discount)
        return plain if self.sizes.heavy else replace(plain, theta=plain.tilt(u, horizon))

    def sampler(self, u: float, horizon: float) -> Sampler:
        aimed = self.aimed(u, horizon, 0)
        return lambda size, rng: aimed.batch(u, horizon, size, size, rng)

    def batch(
        self, u: float, horizon: float, paths: int, size: int, rng: np.random.Generator
    ) -> Columns:
        """`size` of a simulation's `paths`."""
        batch = Batch(self, u, horizon, size, rng)
        first_outlook = batch.outlooks().mean()
        work = max(LEAST_WORK, size * (WORK_PER_PATH + WORK_PER_CLAIM_IN_U * u / self.scale))
        cut_off = np.zeros(size)
        while batch.live.size:
            work -= WORK_PER_BLOCK + batch.claims * batch.live.size
            batch.step()
            if horizon < math.inf:
                continue
            outlooks = batch.roulette(first_outlook)
            stderr = self.standard_error(u, batch.seen["weight"], batch.seen["time"], paths)
            if work < 0 or outlooks.sum() / size <= CUT_OFF_SHARE * stderr:
                cut_off[batch.live] = outlooks
                break
        return batch.seen | {"cut_off": cut_off}

    def standard_error(self, u: float, weights: Array, times: Array, paths: int) -> float:
        """That of so many paths like these, and no less than one path is worth."""
        values = (
            weights * np.exp(-self.discount * np.nan_to_num(times)) if self.discount else weights
        )
        unit = values.max() or max(math.exp(-self.theta * u), TINY)
        return unit * max(float(np.std(values / unit)) / math.sqrt(paths), 1 / paths)

    def path(self, u: float, horizon: float, rng: np.random.Generator) -> SamplePath:
        self.check(u, horizon)
        batch = Batch(self, u, horizon, 1, rng)
        times = [np.zeros(1)]
        levels = [np.full(1, u)]
        while batch.live.size:
            clock = batch.clock[0]
            motion = self.motion(batch.state.mode, batch.level)
            curved = motion.interest or np.any(motion.volatility)
            stretch = batch.step(longest=horizon / CURVE_POINTS if curved else math.inf)
            time, before, after = (part[: stretch.earlier[0], 0] for part in stretch.track)
            times += [np.repeat(clock + time, 2), clock + stretch.duration]
            levels += [np.column_stack([before, after]).ravel(), stretch.level + stretch.last_claim]
            if stretch.last_claim[0]:
                times.append(times[-1])
                levels.append(stretch.level)
        ruin_time = float(np.nan_to_num(batch.seen["time"][0], nan=math.inf, posinf=math.inf))
        return SamplePath(
            np.concatenate(times).clip(max=horizon), np.concatenate(levels), ruin_time
        )

    @property
    def scale(self) -> float:
        """A typical claim."""
        return self.sizes.cells.scale

    @cached_property
    def tilted_claims(self) -> tuple[Cells, Array]:
        """The claims under the tilt, and the factor on the rate of each law."""
        cells = self.sizes.cells
        if not self.theta:
            return cells, np.ones(len(self.sizes.laws))
        return cells.tilted(self.theta), np.exp(cells.cumulants(self.theta))


class Batch:
    """The paths that are still `live`, and what was `seen` at the ruin of the others."""

    def __init__(
        self, process: Piecewise, u: float, horizon: float, size: int, rng: np.random.Generator
    ) -> None:
        self.process = process
        self.horizon = horizon
        self.rng = rng
        self.claims = 2  # drawn for each path in the next block
        self.seen = {name: np.full(size, np.nan) for name in SEEN}
        self.seen |= {"weight": np.zeros(size), "dividends": np.zeros(size)}
        self.live = np.arange(size)
        self.level = np.full(size, u)
        self.clock = np.zeros(size)
        self.state = process.first_state(size, rng)
        self.log_ratio = np.zeros(size)
        self.boost = np.ones(size)  # the weight won at roulette

    def step(self, longest: float = math.inf) -> Stretch:
        """Move every live path through one stretch."""
        process = self.process
        motion = process.motion(self.state.mode, self.level)
        end = np.minimum(self.state.until, self.horizon)
        # A stretch may be ended early, since its laws have no memory.
        limit = np.where(np.asarray(motion.rate) > 0, longest, np.minimum(1 + self.clock, longest))
        if motion.interest:
            limit = np.minimum(limit, 1 / motion.interest)
        stretch = self._advance(motion, np.minimum(end - self.clock, limit))
        self._pay(stretch.duration)
        due = stretch.timed_out & (end - self.clock <= limit)
        self.clock = np.where(due, end, np.minimum(self.clock + stretch.duration, end))
        self.level = np.minimum(stretch.level, HIGHEST_LEVEL)

        before = self.state.mode.copy()
        if (switching := due & (end < self.horizon)).any():
            ended = State(*(part[switching] for part in self.state))
            self.state.mode[switching], self.state.until[switching] = process.next_state(
                ended, self.rng
            )
        self.log_ratio += process.mode_log_ratio(before, self.state.mode, stretch.duration)

        ruined = stretch.crept | (self.level < -self._slack)
        self._record(ruined, stretch.last_claim[ruined])
        self._keep(~ruined & (self.clock < self.horizon))
        used = stretch.earlier.mean() + 1
        self.claims = int(np.clip(1.5 * used + 0.5, 1, max(BLOCK // max(self.live.size, 1), 1)))
        return stretch

    def outlooks(self) -> Array:
        """What each live path may yet add to the estimate, but for its boost."""
        outlook = self.process.outlook(self.state.mode, self.level)
        with np.errstate(divide="ignore"):
            return np.exp(np.log(outlook) + self.log_ratio - self.process.discount * self.clock)

    def roulette(self, first_outlook: float) -> Array:
        """Thin out the paths that hardly count. Returns what each survivor may yet add."""
        outlooks = self.outlooks()
        deserved = np.sqrt(ROULETTE_FROM * outlooks / max(first_outlook, TINY))
        chance = np.minimum(self.boost * deserved, 1)
        kept = self.rng.random(chance.size) < chance
        self._keep(kept)
        self.boost /= chance[kept]
        return self.boost * outlooks[kept]

    @property
    def _slack(self) -> float:
        return self.process.scale * 10.0**-DIGITS

    def _advance(self, motion: Motion, time_left: Array) -> Stretch:
        """A stretch under the tilt, whose likelihood ratio is added to the paths'."""
        theta = self.process.theta
        claims, factors = self.process.tilted_claims
        rate = motion.rate * factors[0 if motion.claim_law is None else motion.claim_law]
        variance = np.square(motion.volatility)
        tilted = replace(motion, claims=claims, rate=rate, speed=motion.speed - theta * variance)
        stretch = advance(tilted, self.level, time_left, self.claims, self._slack, self.rng)
        if theta:
            noise = -stretch.claimed
            if variance.any():
                noise = stretch.level - self.level - motion.speed * stretch.duration
            cumulant = rate - motion.rate + variance * theta**2 / 2
            self.log_ratio += theta * noise + cumulant * stretch.duration
        return stretch

    def _pay(self, duration: Array) -> None:
        if (rate := self.process.payout(self.level)) is None:
            return
        if discount := self.process.discount:
            duration = -np.exp(-discount * self.clock) * np.expm1(-discount * duration) / discount
        self.seen["dividends"][self.live] += rate * duration

    def _record(self, ruined: Array, claim: Array) -> None:
        paths = self.live[ruined]
        decimals = DIGITS - round(math.log10(self.process.scale))
        self.seen["time"][paths] = self.clock[ruined]
        self.seen["surplus"][paths] = np.round(self.level[ruined] + claim, decimals).clip(0)
        self.seen["deficit"][paths] = np.round(abs(self.level[ruined]), decimals)
        self.seen["last_claim"][paths] = claim
        self.seen["weight"][paths] = self.boost[ruined] * np.exp(self.log_ratio[ruined])

    def _keep(self, kept: Array) -> None:
        if kept.all():
            return
        self.live = self.live[kept]
        self.level = self.level[kept]
        self.clock = self.clock[kept]
        self.state = State(*(part[kept] for part in self.state))
        self.log_ratio = self.log_ratio[kept]
        self.boost = self.boost[kept]
