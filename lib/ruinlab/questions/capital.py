"""The least capital, or the least premium, that brings the ruin probability down to a target."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ruinlab import arguments
from ruinlab.accuracy import TINY, Approx, Array
from ruinlab.driver import LEAST_TOL, Goal, converge
from ruinlab.processes import Process
from ruinlab.questions.probability import ruin_probability
from ruinlab.solvers.request import Request
from ruinlab.solvers.threshold import Domain, Unreachable, threshold

MAX_TARGETS = 10_000
SOLVES = 3  # a search has the budget of this many questions
ROUGH = 1e-3
MOST_CLAIMS = 1e12
SKEWEST = 10  # typical claims: the most that a mean claim counts for
FIRST_STRIDE = 1.25  # of the search for a premium's bracket, squared at each step
WIDEST = 1e30
LOWEST = 1e-9  # of the premium given: below this it counts as the least
TIGHTEST = 1e-13
PREMIUM_SOLVES = 12
CLEAR = 4 * ROUGH  # by which the ends of a bracket miss the target
LONG_STRIDE = 1e3
MARGIN = 4
SLOPE_STEP = 1e3  # times the tolerance, so that errors do not spoil the slope
LONGEST_STEP = 0.1
TIGHTENING = 100


def targets_of(probability: ArrayLike) -> Array:
    """The probabilities, checked."""
    targets = arguments.numbers("probability", probability, most=MAX_TARGETS)
    if ((targets <= 0) | (targets >= 1)).any():
        raise ValueError("probability must lie strictly between 0 and 1")
    return targets


def _risk(process: Process, u: Array, horizon: float, goal: Goal, method: str) -> Approx:
    return ruin_probability(process, Request(u, goal, method=method), np.full(u.size, horizon))


def capital(
    process: Process, targets: Array, horizon: float, goal: Goal, method: str, near: float = 0
) -> Approx:
    """The least u with P(T <= horizon) at most each of the flat `targets`, perhaps `near` one."""
    if horizon == math.inf and process.ruin_is_certain:
        raise Unreachable(
            "no capital is enough, since ruin is certain in the long run: give a finite horizon"
        )
    if not targets.size:
        return Approx.zeros(0)
    if horizon == math.inf and (floor := process.ruin_floor) >= targets.min():
        raise Unreachable(
            f"no capital is enough: with probability {floor:.6g} the claims outrun the premium, "
            "which is a floor under the ruin probability. Give a finite horizon"
        )
    goal = goal.share(SOLVES)
    if process.greatest_surplus < math.inf:
        top = np.array([process.greatest_surplus])
        least = _risk(process, top, horizon, goal.relative(ROUGH), method).value[0]
        if least > targets.min():
            raise Unreachable(
                f"no capital is enough: from the barrier the probability is {least:.3g}"
            )

    def risk(u: Array, tol: float, atol: float) -> Approx:
        return _risk(process, u, horizon, goal.relative(tol).within(atol).share(1 / SOLVES), method)

    typical = _typical_capital(process, horizon)
    near = min(near, process.greatest_surplus)
    domain = Domain(process.least_surplus, typical, process.simplest.surplus_span, near)
    return converge(threshold(risk, targets, domain, goal), goal)


def _typical_capital(process: Process, horizon: float) -> float:
    """The deviation of the claims' total, by the horizon or until the loading outweighs it."""
    least = 2 * process.scale
    if horizon == math.inf:
        return least
    size = min(max(law.mean() for law in process.claim_laws), SKEWEST * process.scale)
    rate, variance = process.count(1)
    margin = max(process.speeds) / size - rate
    spell = min(horizon, variance / margin**2) if margin > 0 else horizon
    return max(least, size * math.sqrt(min(process.count(spell)[1], MOST_CLAIMS)))


def premium(
    process: Process, target: float, u: float, horizon: float, goal: Goal, method: str
) -> Approx:
    """The least premium with P(T <= horizon) at most the `target`."""
    least = process.least_premium
    unit = max(max(process.speeds) - least, process.claim_rate * process.scale)
    goal = goal.share(PREMIUM_SOLVES)

    def excess(extra: float, tol: float) -> Approx:
        """The logarithm of the ruin probability over the target."""
        own = goal.relative(tol).within(tol * target).share(1 / PREMIUM_SOLVES)
        value, error = _risk(
            process.with_premium(least + extra), np.array([u]), horizon, own, method
        )
        return Approx(np.log(np.maximum(value, ROUGH * target) / target), error / target)

    def rough(extra: float) -> float:
        return float(excess(extra, ROUGH).value[0])

    low = high = unit
    stride = FIRST_STRIDE
    while rough(high) > -CLEAR:
        if high > WIDEST * unit:
            raise ValueError(
                f"no premium brings the ruin probability down to {target:g} from u = {u:g}"
            )
        high *= stride
        stride *= stride if stride < LONG_STRIDE else 1
    stride = FIRST_STRIDE
    while rough(low) < CLEAR:
        if low < LOWEST * unit:
            return Approx.exact(np.array([least]))
        low /= stride
        stride *= stride if stride < LONG_STRIDE else 1

    def answers() -> Iterator[Approx]:
        bracket = low, high
        tol = goal.tol / MARGIN
        while tol > TIGHTEST:

            def miss(extra: float, tol: float = tol) -> float:
                return float(excess(extra, tol).value[0])

            root = optimize.brentq(
                miss, *bracket, xtol=tol * least + TINY, rtol=max(tol / MARGIN, LEAST_TOL)
            )
            step = min(SLOPE_STEP * tol, LONGEST_STEP) * root
            below = excess(root - step, tol)
            above = excess(root + step, tol)
            slope = max((below.value - above.value)[0] / (2 * step), TINY)
            inherited = max(below.error[0], above.error[0]) / slope
            yield Approx(np.array([least + root]), np.array([tol * (least + root) + inherited]))
            tol /= TIGHTENING

    return converge(answers(), goal)
