"""Simulated moments of the numbers and the discounted amounts of claims and gains.

Each path adds up Z = Σ exp(-δ Tᵢ) f(Yᵢ) over its claims and over its gains, as in (1.4)-(1.6) of
Cheung, Liu and Willmot (2018), for any laws. Moments on ruin come from paths tilted towards it,
weighted by their likelihood ratio (importance sampling). Paths that need never end stop at
random horizons, with weights that undo the stopping (Rhee and Glynn, 2015). Errors are standard
errors, by the delta method for a ratio or a correlation.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ruinlab.accuracy import AccuracyWarning, Array
from ruinlab.penalty import Penalty
from ruinlab.simulation.renewal import Renewal
from ruinlab.simulation.results import Columns, Estimate, Sampler, Simulation
from ruinlab.simulation.walk import Tally
from ruinlab.totals import JumpStatistics, Totals

GOING_ON = 0.25  # the chance that a path's random horizon is doubled once more
HORIZON_IN_CLIMBS = 5  # the first horizon, in times that the drift takes to climb out of danger
LEAST_DRIFT = 0.02  # in typical steps: a small one takes 1 / drift² steps to show
DANGER = 30  # the height above u, in typical steps, that counts as out of danger
ERROR_OVER_BIAS = 20  # a standard error, over what discounting leaves beyond the first horizon
FEWEST_PATHS = 30  # in an event, for its standard error to be trusted


class JumpSimulation(Simulation):
    """Adds the questions of `TwoSidedJumps`, for any claim law.

    Under a finite horizon the totals stop there, and survival means no ruin by then.
    """

    process: "Jumps"
    _latest: tuple[Any, Columns] = (None, {})

    def __init__(
        self, process: "Jumps", u: float, paths: int, horizon: float, seed: int, workers: int
    ) -> None:
        self.process = process
        self.u = u
        self.paths = paths
        self.horizon = horizon
        self.seed = seed
        self.workers = workers
        self._sampler = process.sampler(u, horizon)

    @cached_property
    def columns(self) -> Columns:  # type: ignore[override]
        """Drawn when first needed, since the totals need paths of their own."""
        return self.replay(self._sampler)

    def count_moment(
        self, n: int, m: int, discount: float = 0, penalty: Any = None, *, conditional: bool = False
    ) -> Estimate:
        """E[exp(-discount T) claims^n gains^m penalty; ruin], of the numbers of jumps."""
        return self._moment(Totals(n, m, discount), penalty, conditional)

    def amount_moment(
        self,
        n: int,
        m: int,
        claim_discount: float,
        gain_discount: float,
        on: str = "ruin",
        discount: float = 0,
        penalty: Any = None,
        gain_cost: Callable[[Array], Any] | None = None,
        claim_cost: Callable[[Array], Any] | None = None,
        *,
        conditional: bool = False,
    ) -> Estimate:
        """The same of the discounted amounts, on "ruin", "survival" or "all" paths."""
        totals = Totals(
            n, m, discount, True, claim_discount, gain_discount, gain_cost, on, claim_cost
        )
        return self._moment(totals, penalty, conditional)

    def count_statistics(self) -> JumpStatistics:
        """Means, variances, covariance and correlation of the numbers of jumps, given ruin."""
        return self._statistics(Totals(1, 1))

    def amount_statistics(
        self,
        claim_discount: float,
        gain_discount: float,
        on: str = "ruin",
        gain_cost: Callable[[Array], Any] | None = None,
        claim_cost: Callable[[Array], Any] | None = None,
    ) -> JumpStatistics:
        """The same of the discounted amounts, given the event `on`."""
        totals = Totals(1, 1, 0, True, claim_discount, gain_discount, gain_cost, on, claim_cost)
        return self._statistics(totals)

    def _moment(self, totals: Totals, penalty: Any, conditional: bool) -> Estimate:
        penalty = Penalty.of(penalty)
        self._check(totals, penalty)
        columns, weights = self._weighted(totals, conditional)
        values = weights * columns["claims"] ** totals.n * columns["gains"] ** totals.m
        counted = values != 0
        if totals.discount:
            values[counted] *= np.exp(-totals.discount * columns["time"][counted])
        if penalty is not None:
            values[counted] *= penalty({v: columns[v][counted] for v in ("time", *penalty.names)})
        # A ratio of two means errs, to first order, as the mean of these values does.
        return Estimate.of(values - conditional * values.mean() * (weights - 1))

    def _statistics(self, totals: Totals) -> JumpStatistics:
        for n, m in (2, 0), (0, 2):
            self._check(replace(totals, n=n, m=m), None)
        columns, weights = self._weighted(totals, True)

        def mean(values: Array) -> Estimate:
            return Estimate.of(weights * values - (weights * values).mean() * (weights - 1))

        means = mean(columns["claims"]), mean(columns["gains"])
        x = columns["claims"] - means[0].value
        y = columns["gains"] - means[1].value
        variances = mean(x * x), mean(y * y)
        covariance = mean(x * y)
        x /= math.sqrt(abs(variances[0].value)) or 1
        y /= math.sqrt(abs(variances[1].value)) or 1
        rho = mean(x * y).value
        correlation = Estimate(rho, mean(x * y - rho * (x * x + y * y) / 2).stderr)
        return JumpStatistics(*means, *variances, covariance, correlation)

    def _check(self, totals: Totals, penalty: Penalty | None) -> None:
        totals.check(self.process, self.process.steps.drift, penalty, self.horizon == math.inf)

    def _first_horizon(self, totals: Totals) -> float:
        """So far that ruin is over, and what is discounted away is small beside the error."""
        steps = self.process.steps
        wait = self.process.waits.scale
        climb = (self.u + DANGER * steps.scale) / max(steps.drift, steps.scale / 2)
        wander = (steps.scale / max(steps.drift, LEAST_DRIFT * steps.scale)) ** 2
        first = HORIZON_IN_CLIMBS * max(climb, wander) * wait
        orders = (totals.claim_discount, totals.n), (totals.gain_discount, totals.m)
        slowest = min((rate for rate, order in orders if rate and order), default=0)
        if totals.on == "ruin" or not slowest:
            return first
        relative_error = math.sqrt(min(slowest * wait, 1) / self.paths)
        return max(first, math.log(ERROR_OVER_BIAS / relative_error) / slowest)

    def _weighted(self, totals: Totals, conditional: bool) -> tuple[Columns, Array]:
        """Paths with their totals, and each one's weight in the event; of mean 1 if conditional."""
        process = self.process
        steps = process.steps
        u = self.u
        horizon = self.horizon
        discount = 0 if conditional else totals.discount
        tilt = totals.on == "ruin"
        ends = steps.drift < 0 or (tilt and (steps.root(discount) or not steps.can_fall))
        first = self._first_horizon(totals)
        key = (replace(totals, n=0, m=0, on="ruin", discount=discount), tilt, first)
        if key != self._latest[0] or totals.gain_cost or totals.claim_cost:
            if horizon < math.inf or ends:
                sampler = process.walk(u, horizon, tilt, _tally(totals), discount)
            else:
                sampler = process.unending(u, first, _tally(totals))
            self._latest = key, self.replay(sampler)
        columns = self._latest[1]
        weights = {"ruin": columns["weight"], "survival": 1 - columns["weight"]}.get(
            totals.on, np.ones(self.paths)
        )
        if conditional and tilt and steps.can_fall and (aim := steps.aim(u, horizon))[0]:
            logs = aim[1] * columns["time"] - aim[0] * columns["deficit"]  # no factor to underflow
            weights = np.nan_to_num(np.exp(logs - np.nan_to_num(logs, nan=-np.inf).max()))
        if conditional and not weights.mean() > 0:
            raise ValueError(f"no path ended in {totals.on}, so nothing can be given it")
        if 0 < np.count_nonzero(weights) < min(FEWEST_PATHS, self.paths) or not (
            ends or weights.any()
        ):
            message = f"too few paths ended in {totals.on} to trust the standard error"
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        return columns, weights / weights.mean() if conditional else weights


def _tally(totals: Totals) -> Tally:
    """What each step adds to the two totals. A gain is a negative loss."""

    def tally(times: Array, losses: Array) -> Columns:
        up = losses < 0
        if not totals.amounts:
            return {"claims": ~up, "gains": up}
        costs = abs(losses)
        if totals.gain_cost:
            costs[up] = totals.gain_costs(costs[up])
        if totals.claim_cost:
            costs[~up] = totals.claim_costs(costs[~up])
        costs *= np.exp(np.where(up, -totals.gain_discount, -totals.claim_discount) * times)
        return {"claims": costs * ~up, "gains": costs * up}

    return tally


class Jumps(Renewal):
    """A renewal process with gains, whose paths can add up their jumps."""

    result = JumpSimulation

    def unending(self, u: float, first: float, tally: Tally) -> Sampler:
        """Plain paths to random horizons `first` * 2^k. A late ruin weighs as much more as its
        path was unlikely to get so far, so cutting paths off biases nothing."""

        def sample(size: int, rng: np.random.Generator) -> Columns:
            doublings = rng.geometric(1 - GOING_ON, size) - 1
            parts = [
                self.walk(u, first * 2.0**k, False, tally)(count, rng)
                for k, count in zip(*np.unique(doublings, return_counts=True), strict=True)
            ]
            columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            needed = np.ceil(np.log2(np.fmax(columns["time"] / first, 1)))
            return columns | {"weight": columns["weight"] / GOING_ON**needed}

        return sample
