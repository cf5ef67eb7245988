"""A surplus that pays interest below zero and dividends at a barrier, from claim to claim."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Exponential, Law
from ruinlab.penalty import VARIABLES, Penalty
from ruinlab.simulation.cells import LEAST_MASS, UNIFORM_VARIANCE, Cells
from ruinlab.simulation.results import Columns, Estimate, Process, SamplePath, Sampler, Simulation
from ruinlab.simulation.steps import Steps

MAX_STEPS = 1_000_000  # claims on one path
PATIENCE = 3_000  # claims, after which the pace of ruin is judged
SHORT_PATH = 1_000  # claims that are taken one by one, before blocks are worth their set-up
BLOCK = 2**16  # claims drawn at once: few enough to stay in the processor's cache
BLOCK_GROWTH = 1.2  # a block is this many times as long as the part of the last that was used
WIDE = 256  # paths, from which a loop over the rows of a block is the faster way
STEADY = 0.02  # debit rate times the time for which one tilt is near enough to the best
ZONES = 64  # levels of income, each with its own tilt
FADED = 15  # discount times time, after which what is left is under 3e-7 of the most possible
TIMED = ("time", "last_wait", "previous", "debit_time")
ON_THE_LINE = 1e-12  # in typical claims
ON_A_BORDER = 1e-9  # an income this near the next zone belongs to it
CURVE_POINTS = 9


class DebitSimulation(Simulation):
    """Paths that also record `dividends` and `debit_time`, the time spent below zero.

    Under a barrier ruin can take all but for ever, so paths are drawn once a question is asked,
    and only as far as its discount needs.
    """

    process: "Debit"

    def __init__(
        self, process: "Debit", u: float, paths: int, horizon: float, seed: int, workers: int
    ) -> None:
        self.process = process
        self.u = u
        self.paths = paths
        self.horizon = horizon
        self.seed = seed
        self.workers = workers
        self._paid: dict[float, Array] = {}

    @cached_property
    def columns(self) -> Columns:  # type: ignore[override]
        return self.replay(self.process.sampler(self.u, self.horizon))

    def _until_faded(self, discount: float) -> float:
        discount = arguments.non_negative("discount", discount)
        return min(self.horizon, FADED / discount) if discount else self.horizon

    def gerber_shiu(self, penalty: Any = None, discount: float = 0) -> Estimate:
        horizon = self._until_faded(discount)
        process = self.process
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

    @property
    def heavy_tailed(self) -> bool:
        return self.steps.heavy

    @cached_property
    def size_biased(self) -> Cells:
        """The law of a claim that brings a new low."""
        claims = self.steps.losses
        centre = claims.centre + LEAST_MASS
        biased = replace(claims, centre=centre + UNIFORM_VARIANCE * claims.width**2 / centre)
        return biased.reweighted(np.log(centre))[0]

    def leaps(self, horizon: float) -> bool:
        """Whether paths that may never end must leap from one record low to the next."""
        endless = horizon == self.barrier == math.inf
        return endless and self.premium >= self.rate * self.claims.mean() and not self.steps.root()

    def sampler(self, u: float, horizon: float) -> Sampler:
        return self.hastened(u, horizon, 0) or self.walk(u, horizon)

    def hastened(self, u: float, horizon: float, discount: float) -> Sampler | None:
        tilt = self.steps.aim(u + self.premium / self.debit_rate, horizon, discount)
        return self.walk(u, horizon, tilt) if tilt[0] and self.barrier == math.inf else None

    def ruined(self, level: Array) -> Array:
        """Where a surplus is too low to recover."""
        slack = ON_THE_LINE * self.claims.scale  # sums of atoms are on the line, not beside it
        if self.debit_rate == math.inf:
            return level < -slack
        return level <= slack - self.premium / self.debit_rate

    def flow(self, level: Array, wait: Array) -> tuple[Array, Array, Array]:
        """The level after a `wait`, and the time spent in debit and at the barrier."""
        owing = np.zeros_like(wait)
        start = level
        if self.debit_rate < math.inf:
            depth = self.premium / self.debit_rate
            debt = np.minimum(level, 0)
            owing = np.minimum(-np.log1p(debt / depth) / self.debit_rate, wait)
            start = level + (depth + debt) * np.expm1(self.debit_rate * owing)
        free = start + self.premium * (wait - owing)
        return np.minimum(free, self.barrier), owing, (free - self.barrier).clip(0) / self.premium

    def walk(
        self, u: float, horizon: float, tilt: tuple[float, float] = (0, 0), discount: float = 0
    ) -> Sampler:
        """A sampler of paths under a `tilt`, whose dividends are discounted by `discount`."""
        zones = Zones(self, *tilt)
        leaps = self.leaps(horizon)
        paying = self.barrier < math.inf
        lingers = paying and self.steps.drift > 0 and self.rate * horizon > MAX_STEPS

        def sample(size: int, rng: np.random.Generator) -> Columns:
            paths = DebitPaths(self, u, horizon, discount, size)
            step = 0.0
            rows = 1.0
            while paths.live.size:
                # At this pace an average path would reach the limit.
                ended = size - paths.live.size
                stalled = step > PATIENCE and step * size > MAX_STEPS * (ended + 1)
                if step >= MAX_STEPS or (stalled and lingers):
                    raise ValueError("ruin is too far off to simulate: give a shorter horizon")
                zone = zones.at(paths.level)
                waits, claims = zones.draw(zone, int(rows), rng)
                taken = 1.0
                wait = waits[0]
                claim = claims[0]
                if rows >= 2:
                    skipped, time, total = paths.skip(waits, claims, leaps)
                    paths.logs[paths.live] += zones.log_ratio(zone, time, total)
                    wait = waits[skipped, np.arange(zone.size)]
                    claim = claims[skipped, np.arange(zone.size)]
                    taken += float(skipped.mean())
                paths.step(wait, claim, zones, zone, rng if leaps else None)
                step += taken
                if step >= SHORT_PATH:
                    rows = min(BLOCK_GROWTH * taken + 1, max(BLOCK / max(paths.live.size, 1), 1))
            return paths.columns() | {name: np.full(size, np.nan) for name in TIMED if leaps}

        return sample

    def path(self, u: float, horizon: float, rng: np.random.Generator) -> SamplePath:
        times = [0.0]
        levels = [u]
        if u > self.barrier:
            times = [0.0, 0.0]
            levels = [u, self.barrier]
        while not self.ruined(np.array(levels[-1])):
            if len(times) > 4 * MAX_STEPS:
                raise ValueError(f"horizon is too long: the path has over {MAX_STEPS:,} points")
            wait, claim = (part.item() for part in self.steps.draw(1, rng))
            late = times[-1] + wait > horizon
            start = np.array(levels[-1])
            wait = min(wait, horizon - times[-1])
            _, owing, paying = self.flow(start, np.array(wait))
            # Points along the curve below zero, and at the corners.
            marks = np.union1d(np.linspace(0, owing, CURVE_POINTS)[1:], [wait - paying, wait])
            marks = marks[marks > 0]
            levels += self.flow(start, marks)[0].tolist()
            times += (times[-1] + marks).tolist()
            if late:
                return SamplePath(np.minimum(times, horizon), np.array(levels))
            times.append(times[-1])
            levels.append(levels[-1] - claim)
        return SamplePath(np.array(times), np.array(levels), times[-1])


class Zones:
    """Exponential tilts of the wait and the claim, one for each level of income.

    A step is tilted by the root of Lundberg's equation at the income where it starts, up to
    `theta`. That makes ruin certain, and leaves every path about the same weight.
    """

    def __init__(self, process: Debit, theta: float, discount: float) -> None:
        self.process = process
        claims = process.steps.losses
        self.thetas = np.linspace(0, theta, ZONES + 1 if theta else 1)
        self.rates = process.rate * np.exp([0, *map(claims.cumulant, self.thetas[1:])])
        self.incomes = (
            (self.rates[1:] - process.rate - discount) / self.thetas[1:] * (1 - ON_A_BORDER)
        )
        self.claims = claims
        if not claims.gamma:
            self.claims = Cells.join([claims.tilted(each) for each in self.thetas])

    def at(self, level: Array) -> Array:
        """The zone of each surplus."""
        interest = min(self.process.debit_rate, 1 / LEAST_MASS) * np.minimum(level, 0)
        return np.searchsorted(self.incomes, self.process.premium + interest)

    def draw(self, zone: Array, rows: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """`rows` waits and claims for each path."""
        shape = (rows, zone.size)
        waits = rng.standard_exponential(shape)
        waits /= self.rates[zone]
        if not self.claims.gamma:
            return waits, self.claims.draw(shape, rng, zone)
        claims = self.claims.draw(shape, rng)
        claims /= 1 - self.thetas[zone] / self.claims.gamma[1]
        return waits, claims

    def log_ratio(self, zone: Array, time: Array, claimed: Array) -> Array:
        """The log likelihood ratio of a time in which that much was claimed."""
        return (self.rates[zone] - self.process.rate) * time - self.thetas[zone] * claimed


class DebitPaths:
    """A batch of paths. `level`, `lowest` and `clock` are those of the `live` ones."""

    def __init__(
        self, process: Debit, u: float, horizon: float, discount: float, size: int
    ) -> None:
        self.process = process
        self.horizon = horizon
        self.discount = discount
        self.seen = {name: np.full(size, np.nan) for name in VARIABLES}
        self.logs = np.zeros(size)
        self.owed = np.zeros(size)
        self.paid = np.full(size, max(u - process.barrier, 0.0))
        self.live = np.arange(size)
        self.level = np.full(size, min(u, process.barrier))
        self.lowest = self.level.copy()
        self.clock = np.zeros(size)
        if process.ruined(self.level[0]):
            nothing = np.zeros(size)
            self._claim(self.level, nothing, nothing, np.ones(size, bool))

    def step(
        self,
        wait: Array,
        claim: Array,
        zones: Zones,
        zone: Array,
        leap: np.random.Generator | None,
    ) -> None:
        """One wait and claim. With a generator to `leap` by, paths in credit go to a new low."""
        process = self.process
        going = self.clock + wait <= self.horizon
        wait = np.minimum(wait, self.horizon - self.clock)
        before, owing, paying = process.flow(self.level, wait)
        self.owed[self.live] += owing
        self.paid[self.live] += self._dividend(self.clock + wait, paying)
        if leap:  # the next new low has a known law, whatever the tail
            above = self.level >= 0
            claim = np.where(above, process.size_biased.draw(above.size, leap), claim)
            before = np.where(above, self.level + leap.random(above.size) * claim, before)
            outgo = process.rate * process.steps.losses.means
            going = ~above | (leap.random(above.size) * process.premium < outgo)
        self.logs[self.live] += zones.log_ratio(zone, wait, claim)
        self._claim(before, wait, claim, going)

    def _dividend(self, end: Array, paying: Array) -> Array:
        """The value of the premium of a time `paying` at the barrier, up to the time `end`."""
        if self.discount:
            waited = np.exp(-self.discount * (end - paying))
            paying = -waited * np.expm1(-self.discount * paying) / self.discount
        return self.process.premium * paying

    def _claim(self, before: Array, wait: Array, claim: Array, going: Array) -> None:
        """Pay the claims of the paths that are still `going`, and note what is seen at ruin."""
        after = before - claim
        clock = self.clock + wait
        fallen = going & self.process.ruined(after)
        if fallen.any():
            at_ruin = {
                "time": clock,
                "surplus": before,
                "deficit": -after,
                "minimum": self.lowest,
                "previous": self.level,
                "last_ladder_height": self.lowest - after,
                "last_wait": wait,
                "last_claim": claim,
            }
            for name, values in at_ruin.items():
                self.seen[name][self.live[fallen]] = values[fallen]
        going = going & ~fallen
        self.live = self.live[going]
        self.level = after[going]
        self.clock = clock[going]
        self.lowest = np.minimum(self.lowest[going], self.level)

    def skip(self, waits: Array, claims: Array, leaps: bool) -> tuple[Array, Array, Array]:
        """Take each column's steps at once, up to the first that crosses 0 or ends the path.

        On one side of 0 the surplus is a linear recursion, so this is exact. The eventful step, or
        else the last, is left for `step`. Returns the number of steps, their time and their claims.
        """
        process = self.process
        times = _running(np.add, waits)
        owes = self.level < 0
        paid = None
        if owes.all():
            levels, eventful = self._in_debt(self.level, times, claims)
        else:
            levels = process.premium * times - _running(np.add, claims) + self.level
            if process.barrier < math.inf:
                paid = _running(np.maximum, np.maximum(levels + claims - process.barrier, 0))
                levels -= paid
            eventful = (levels < 0) | leaps
            levels[:, owes], eventful[:, owes] = self._in_debt(
                self.level[owes], times[:, owes], claims[:, owes]
            )
        if self.horizon < math.inf:
            eventful |= times > self.horizon - self.clock
        eventful[-1] = True
        count = eventful.argmax(axis=0)
        passed = np.arange(len(waits))[:, None] < count

        def reached(values: Array, start: Array | float) -> Array:
            return np.where(count, values[count - 1, np.arange(count.size)], start)

        if paid is not None:
            amounts = np.diff(paid, axis=0, prepend=0)
            row, column = np.nonzero((amounts > 0) & passed & ~owes)
            end = self.clock[column] + times[row, column]
            dividends = self._dividend(end, amounts[row, column] / process.premium)
            self.paid[self.live] += np.bincount(column, dividends, count.size)
        time = reached(times, 0)
        self.owed[self.live] += time * owes
        self.clock = self.clock + time
        self.lowest = np.minimum(self.lowest, levels.min(axis=0, where=passed, initial=np.inf))
        self.level = reached(levels, self.level)
        return count, time, claims.sum(axis=0, where=passed)

    def _in_debt(self, level: Array, times: Array, claims: Array) -> tuple[Array, Array]:
        """The surplus after each claim if interest were always due, and where that stops holding.

        Its height above -premium / debit_rate grows at the debit rate, and so does each claim.
        """
        process = self.process
        depth = process.premium / process.debit_rate
        growth = process.debit_rate * times
        np.exp(growth.clip(max=STEADY, out=growth), out=growth)
        levels = _running(np.add, claims / growth)  # in place from here: this is the inner loop
        np.subtract(level + depth, levels, out=levels)
        levels *= growth
        levels -= depth
        stale = times >= STEADY / process.debit_rate
        return levels, stale | (levels + claims >= 0) | process.ruined(levels)

    def columns(self) -> Columns:
        """All the variables at ruin, the weight, the dividends and the time in debit."""
        weight = np.exp(np.where(np.isnan(self.seen["time"]), -np.inf, self.logs))
        return self.seen | {"weight": weight, "dividends": self.paid, "debit_time": self.owed}


def _running(operation: np.ufunc, rows: Array) -> Array:
    """`operation.accumulate` down the rows, which NumPy does slowly if they are wide."""
    if rows.shape[1] < WIDE:
        return operation.accumulate(rows, axis=0)
    result = rows.copy()
    for above, below in pairwise(result):
        operation(above, below, out=below)
    return result
