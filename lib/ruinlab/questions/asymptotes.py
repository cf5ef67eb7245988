"""How ruin grows rare as the surplus grows: Lundberg's roots, and the asymptote."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import optimize

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.driver import Goal, converge
from ruinlab.processes import LevelPremium, MarkovAdditive, Process, Step, Walk
from ruinlab.questions import measure
from ruinlab.solvers import cells, lundberg
from ruinlab.solvers.laplace import explicit
from ruinlab.solvers.request import Request

EXPONENTS = (4, 16, 64, 256, 600)  # of R u, at which Cramér's constant is read off
WINDOW = np.linspace(0.5, 1, 8)
FORMULA_ERROR = 1e-11
HEAVY = "the claims are heavy-tailed: E exp(r claim) is infinite for every r > 0"
NO_LOADING = "the loading is not positive, so ruin is certain"
NO_ROOT = "E exp(r claim) turns infinite before Lundberg's equation is met"


def _far_walk(process: Process, what: str) -> Walk:
    """The walk that the process is far above zero."""
    process = process.simplest
    if isinstance(process, LevelPremium) and not process.credit_rate and process.top_speed:
        return process.classical
    if not isinstance(process, Walk):
        raise ValueError(
            f"there is no {what}, because far above zero the surplus is no random walk"
        )
    return process


def roots(process: Process, discount: float) -> Array:
    """The roots of Lundberg's equation, ascending."""
    return lundberg.all_roots(_far_walk(process, "equation of Lundberg"), discount)


def adjustment_coefficient(process: Process, discount: float) -> float:
    """R > 0 such that -R is a root of Lundberg's equation."""
    if process.greatest_surplus < math.inf:
        raise ValueError("there is no adjustment coefficient: no surplus exceeds the barrier")
    if isinstance(process.simplest, MarkovAdditive):
        found = _additive_root(process.simplest, discount)
    else:
        found = _walk_root(_far_walk(process, "adjustment coefficient"), discount)
    if isinstance(found, str):
        raise ValueError(f"there is no adjustment coefficient, because {found}")
    return found


def _walk_root(walk: Walk, discount: float) -> float | str:
    if lundberg.decay_rate(walk) == 0:
        return HEAVY
    if walk.never_falls:
        return "no claim exceeds the premium since the last, so ruin is impossible"
    if discount == 0 and walk.ruin_is_certain:
        return NO_LOADING
    return -(lundberg.real_root(walk, discount, -1) or 0) or NO_ROOT


def _additive_root(process: MarkovAdditive, discount: float) -> float | str:
    if not min(law.decay_rate for law in process.claim_laws):
        return HEAVY
    if discount == 0 and process.ruin_floor:
        return NO_LOADING
    exponent = explicit.problem(process, Request(np.zeros(1), Goal(FORMULA_ERROR))).exponent(0)

    def excess(r: float) -> float:
        with np.errstate(over="ignore"):
            return min(float(exponent.growth(np.array([-r]))[0][0] - discount) / r, 1e300)

    high = exponent.tilt_limit
    if excess(high) <= 0:
        return NO_ROOT
    low = high / 2
    while excess(low) >= 0:
        low /= 2
    return optimize.brentq(excess, low, 2 * low, xtol=TINY, rtol=1e-15)


def asymptote(process: Process, request: Request) -> Approx:
    """What E[exp(-discount T); ruin] is equivalent to as u grows."""
    u = request.u
    if request.discount == 0 and process.ruin_is_certain:
        return Approx.exact(np.ones(u.size))
    if process.greatest_surplus < math.inf:
        return measure.read(process, request.but(u=np.full(u.size, process.greatest_surplus)))
    jumps = (
        process.jumps if isinstance(process, Walk) and not process.has_gains else process.claim_laws
    )
    if any(law.decay_rate == 0 for law in jumps):
        answer = _subexponential(
            _far_walk(process, "formula for a heavy tail"), u.clip(0), request.discount
        )
        return answer.widened(process.doubt * answer.value)
    rate = adjustment_coefficient(process, request.discount)
    if any(law.decay_rate <= rate for law in jumps):
        raise ValueError("there is no asymptote: the first claim's tail is heavier than exp(-R u)")
    if process.simplest is not process and isinstance(process, LevelPremium):
        u = u.clip(0)
    constant = converge(
        _cramer_constants(process, request, rate), request.goal.relative(request.goal.tol)
    )
    return constant.scaled(np.exp(-rate * _steps_below(process, u)))


def _steps_below(process: Process, u: Array) -> Array:
    span = process.surplus_span
    return span * cells.split(u / span)[0] if span else u


def _cramer_constants(process: Process, request: Request, rate: float) -> Iterator[Approx]:
    """C as the limit of exp(R u) times the answer at ever higher u (Cramér, 1955)."""
    goal = request.goal.relative(request.goal.tol / 8)
    start = process.threshold if isinstance(process, LevelPremium) and process.dividend_rate else 0
    for exponent in EXPONENTS:
        far = _steps_below(process, WINDOW * exponent / rate + (start if start < math.inf else 0))
        try:
            value, error = measure.read(process, request.but(u=far, goal=goal))
        except Unsolved:
            if exponent == EXPONENTS[0]:
                raise
            return
        if value[-1] >= TINY and far[0] < far[-1]:
            constants = value * np.exp(rate * far)
            relative = np.ptp(constants) / constants[-1] + error[-1] / value[-1] + 1e-12 * exponent
            yield Approx(constants[-1:], relative * constants[-1:])


def _subexponential(walk: Walk, u: Array, discount: float) -> Approx:
    """One big claim (Embrechts and Veraverbeke, 1982; Kočetova and Šiaulys, 2011)."""

    def masses(step: Step) -> Array:
        return step.transform(discount) if discount else step.masses

    def at_once(step: Step, integrated: bool = False) -> Array:
        total = np.zeros(u.size)
        for mass, (jump, _, up) in zip(masses(step), step.branches, strict=True):
            if not up and jump.decay_rate == 0:
                total += mass * (jump.stop_loss(u) if integrated else jump.sf(u))
        return total

    if discount == 0:
        value = (walk.batch or 1) * at_once(walk.step, integrated=True) / walk.drift
    else:
        passing = masses(walk.step).sum()
        value = at_once(walk.step) / (1 - passing)
        if walk.batch:
            gap = walk.waits.expect(lambda t, _: t * np.exp(-discount * t)).value
            value *= walk.batch * gap / passing
    if first := walk.first:  # undiscounted, an ordinary claim is of a lower order than the rest
        value = masses(first).sum() * value + at_once(first) * (discount > 0 or first.age == 0)
    return Approx(value, FORMULA_ERROR * value)
