"""A surplus that pays interest below zero and dividends at a barrier, from claim to claim."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Exponential, Law
from ruinlab.penalty import VARIABLES, Penalty
from ruinlab.simulation.cells import Cells
from ruinlab.simulation.results import Columns, Estimate, Process, SamplePath, Sampler, Simulation
from ruinlab.simulation.steps import Steps

MAX_STEPS = 1_000_000  # claims on one path
ZONES = 64  # levels of income, each with its own tilt
FADED = 15  # discount times time, after which what is left is under 3e-7 of the most possible
TIMED = ("time", "last_wait", "previous", "debit_time")


class DebitSimulation(Simulation):
    """Paths that also record `dividends` and `debit_time`, the time spent below zero.

    Under a barrier ruin can take all but for ever, so paths are drawn once a question is asked,
    and only as far as its discount needs.
    """

    process: "Debit"

    def __init__(
        self, process: "Debit", u: float, paths: int, horizon: float, seed: int, workers: int
    ) -> None:
        self.process, self.u, self.paths, self.horizon = process, u, paths, horizon
        self.seed, self.workers = seed, workers
        self._paid: dict[float, Array] = {}

    @cached_property
    def columns(self) -> Columns:  # type: ignore[override]
        return self.replay(self.process.sampler(self.u, self.horizon))

    def _until_faded(self, discount: float) -> float:
        discount = arguments.non_negative("discount", discount)
        return min(self.horizon, FADED / discount) if discount else self.horizon

    def gerber_shiu(self, penalty: Any = None, discount: float = 0) -> Estimate:
        horizon, process = self._until_faded(discount), self.process
        leaps = process.leaps(self.horizon)
        if horizon < self.horizon and (leaps or process.barrier < math.inf):
            shorter = DebitSimulation(process, self.u, self.paths, horizon, self.seed, self.workers)
            return shorter.gerber_shiu(penalty, discount)
        if leaps and (given := Penalty.of(penalty)) and set(given.names) & set(TIMED):
            raise ValueError(
                "without an adjustment coefficient, a penalty in time, last_wait or previous "
                "needs a finite horizon or a discount"
            )
        return super().gerber_shiu(penalty, discount)

    def dividends(self, discount: float = 0) -> Array:
        """Each path's discounted dividends up to ruin or the horizon."""
        horizon = self._until_faded(discount)
        if self.process.barrier == math.inf:
            return np.zeros(self.paths)
        if discount not in self._paid:
            sampler = self.process.walk(self.u, horizon, discount=discount)
            self._paid = {discount: self.replay(sampler)["dividends"]}
        return self._paid[discount].copy()

    def dividend_moment(self, discount: float, order: int = 1) -> Estimate:
        """E[D^order] of the discounted dividends D."""
        return Estimate.of(self.dividends(discount) ** arguments.whole("order", order))

    def dividend_mgf(self, y: float, discount: float) -> Estimate:
        """E exp(y D) of the discounted dividends D."""
        with np.errstate(over="ignore"):
            return Estimate.of(np.exp(arguments.number("y", y) * self.dividends(discount)))


@dataclass(frozen=True, kw_only=True)
class Debit(Process):
    """Between claims the surplus follows its exact curve, so there is no time step."""

    premium: float
    rate: float
    claims: Law
    debit_rate: float
    barrier: float

    result = DebitSimulation

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.premium, Exponential(self.rate), self.claims)

    def leaps(self, horizon: float) -> bool:
        """Whether paths that may never end must leap from one record low to the next."""
        endless = horizon == self.barrier == math.inf
        return endless and self.premium >= self.rate * self.claims.mean() and not self.steps.root()

    def sampler(self, u: float, horizon: float) -> Sampler:
        return self.hastened(u, horizon, 0) or self.walk(u, horizon)

    def hastened(self, u: float, horizon: float, discount: float) -> Sampler | None:
        tilt = self.steps.aim(u + self.premium / self.debit_rate, horizon, discount)
        return self.walk(u, horizon, tilt) if tilt[0] and self.barrier == math.inf else None

    def _ruined(self, level: Array) -> Array:
        slack = 1e-12 * self.claims.scale  # sums of atoms are on the line, not beside it
        if self.debit_rate == math.inf:
            return level < -slack
        return level <= slack - self.premium / self.debit_rate

    def _flow(self, level: Array, wait: Array) -> tuple[Array, Array, Array]:
        """The level after a `wait`, and the time spent in debit and at the barrier."""
        owing, start = np.zeros_like(wait), level
        if self.debit_rate < math.inf:
            depth, debt = self.premium / self.debit_rate, np.minimum(level, 0)
            owing = np.minimum(-np.log1p(debt / depth) / self.debit_rate, wait)
            start = level + (depth + debt) * np.expm1(self.debit_rate * owing)
        free = start + self.premium * (wait - owing)
        return np.minimum(free, self.barrier), owing, (free - self.barrier).clip(0) / self.premium

    def walk(
        self, u: float, horizon: float, tilt: tuple[float, float] = (0, 0), discount: float = 0
    ) -> Sampler:
        """A sampler of paths, whose dividends are discounted by `discount`.

        Under a `tilt` each step is tilted by the root of Lundberg's equation at the income where
        it starts, which makes ruin certain and leaves every path about the same weight.
        """
        claims, leaps = self.steps.losses, self.leaps(horizon)
        thetas = np.linspace(0, tilt[0], ZONES + 1 if tilt[0] else 1)
        rates = self.rate * np.exp([0, *map(claims.cumulant, thetas[1:])])
        incomes = (rates[1:] - self.rate - tilt[1]) / thetas[1:] * (1 - 1e-9)
        tilted = claims if claims.gamma else Cells.join([claims.tilted(theta) for theta in thetas])
        centre = claims.centre + 1e-300  # a new low comes with a claim biased by its size
        biased = replace(claims, centre=centre + claims.width**2 / (12 * centre))
        biased = biased.reweighted(np.log(centre))[0]
        lingers = (
            self.barrier < math.inf and self.steps.drift > 0 and self.rate * horizon > MAX_STEPS
        )

        def sample(size: int, rng: np.random.Generator) -> Columns:
            seen = {name: np.full(size, np.nan) for name in VARIABLES}
            logs, owed = np.zeros((2, size))
            paid, live = np.full(size, max(u - self.barrier, 0.0)), np.arange(size)
            level = np.full(size, min(u, self.barrier))
            lowest, clock = level, np.zeros(size)
            for step in range(MAX_STEPS + 1):
                # At this pace an average path would reach the limit.
                stalled = step > 3_000 and step * size > MAX_STEPS * (size - live.size + 1)
                if step == MAX_STEPS or (stalled and lingers):
                    raise ValueError("ruin is too far off to simulate: give a shorter horizon")
                count, zone = live.size, np.zeros(live.size, int)
                if tilt[0]:
                    income = self.premium + min(self.debit_rate, 1e300) * np.minimum(level, 0)
                    zone = np.searchsorted(incomes, income)
                wait = rng.standard_exponential(count) / rates[zone]
                if claims.gamma:
                    claim = claims.draw(count, rng) / (1 - thetas[zone] / claims.gamma[1])
                else:
                    claim = tilted.draw(count, rng, zone)
                if not step and self._ruined(level[0]):
                    wait, claim, before, going = 0 * wait, 0 * claim, level, level == level
                else:
                    going, wait = clock + wait <= horizon, np.minimum(wait, horizon - clock)
                    before, owing, paying = self._flow(level, wait)
                    owed[live] += owing
                    if discount:
                        waited = np.exp(-discount * (clock + wait - paying))
                        paying = -waited * np.expm1(-discount * paying) / discount
                    paid[live] += self.premium * paying
                if leaps:  # above zero the next new low has a known law, whatever the tail
                    above = level >= 0
                    claim = np.where(above, biased.draw(count, rng), claim)
                    before = np.where(above, level + rng.random(count) * claim, before)
                    going = ~above | (rng.random(count) * self.premium < self.rate * claims.means)
                if tilt[0]:
                    logs[live] += (rates[zone] - self.rate) * wait - thetas[zone] * claim
                after, clock = before - claim, clock + wait
                fallen = going & self._ruined(after)
                if fallen.any():
                    at_ruin = (clock, before, -after, lowest, level, lowest - after, wait, claim)
                    for name, values in zip(VARIABLES, at_ruin, strict=True):
                        seen[name][live[fallen]] = values[fallen]
                going &= ~fallen
                live, level, clock = live[going], after[going], clock[going]
                lowest = np.minimum(lowest[going], level)
                if not live.size:
                    break
            weight = np.exp(np.where(np.isnan(seen["time"]), -np.inf, logs))
            columns = seen | {"weight": weight, "dividends": paid, "debit_time": owed}
            return columns | {name: np.full(size, np.nan) for name in TIMED if leaps}

        return sample

    def path(self, u: float, horizon: float, rng: np.random.Generator) -> SamplePath:
        times, levels = [0.0], [u]
        if u > self.barrier:
            times, levels = [0.0, 0.0], [u, self.barrier]
        while not self._ruined(np.array(levels[-1])):
            if len(times) > 4 * MAX_STEPS:
                raise ValueError(f"horizon is too long: the path has over {MAX_STEPS:,} points")
            wait, claim = (part.item() for part in self.steps.draw(1, rng))
            late, start = times[-1] + wait > horizon, np.array(levels[-1])
            wait = min(wait, horizon - times[-1])
            _, owing, paying = self._flow(start, np.array(wait))
            # Points along the curve below zero, and at the corners.
            marks = np.union1d(np.linspace(0, owing, 9)[1:], [wait - paying, wait])
            marks = marks[marks > 0]
            levels += self._flow(start, marks)[0].tolist()
            times += (times[-1] + marks).tolist()
            if late:
                return SamplePath(np.minimum(times, horizon), np.array(levels))
            times.append(times[-1])
            levels.append(levels[-1] - claim)
        return SamplePath(np.array(times), np.array(levels), times[-1])
