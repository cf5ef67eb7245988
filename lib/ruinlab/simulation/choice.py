"""Which simulation takes which process."""

import math
from functools import singledispatch
from typing import Any

from ruinlab import processes
from ruinlab.laws import Law
from ruinlab.simulation.debit import Debit
from ruinlab.simulation.jumps import Jumps
from ruinlab.simulation.level_premium import LevelPremiumPaths
from ruinlab.simulation.markov_additive import MarkovAdditivePaths
from ruinlab.simulation.observed import Observed
from ruinlab.simulation.redrawn_rate import RedrawnRatePaths
from ruinlab.simulation.renewal import Renewal
from ruinlab.simulation.results import Process


@singledispatch
def of(process: processes.Process, u: float | None = None) -> Process:
    """The simulation of `process`, which may be a quicker one for paths from a known u."""
    raise ValueError(f"there is no simulation of {type(process).__name__}")


@of.register
def _of_walk(walk: processes.Walk, u: float | None = None) -> Process:
    if walk.batch:
        assert isinstance(walk.claims, Law)
        return Observed(premium=walk.premium, rate=walk.batch, claims=walk.claims, gaps=walk.waits)
    given: dict[str, Any] = {"premium": walk.premium, "waits": walk.waits, "claims": walk.claims}
    if walk.gains:
        return Jumps(**given, gains=walk.gains, gain_probability=walk.gain_probability)
    if walk.delay and walk.delay.age:
        age = walk.delay.age
        given["first_age"] = "stationary" if age == processes.STATIONARY else age
    elif walk.delay:
        given |= {"first_waits": walk.delay.waits, "first_claims": walk.delay.claims}
    return Renewal(**given, discrete=walk.whole)


@of.register
def _of_level_premium(process: processes.LevelPremium, u: float | None = None) -> Process:
    if not process.may_start_in_debt:
        return LevelPremiumPaths(process)
    if u is not None and u >= 0 and process.debit_rate == process.barrier == math.inf:
        return of(process.classical)
    return Debit(
        premium=process.premium,
        rate=process.rate,
        claims=process.claims,
        debit_rate=process.debit_rate,
        barrier=process.barrier,
    )


@of.register
def _of_markov_additive(process: processes.MarkovAdditive, u: float | None = None) -> Process:
    return MarkovAdditivePaths(process)


@of.register
def _of_redrawn_rate(process: processes.RedrawnRate, u: float | None = None) -> Process:
    return RedrawnRatePaths(process)
