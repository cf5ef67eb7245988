"""Ruin so rare that it takes one huge claim: an inversion's errors would swamp it.

A heavy tail allows no tilt. But the answer is a smooth function V(θ) of a factor θ on the claims'
tail from a level just short of the one that ruins. V(0) has bounded claims, and so can be tilted.
At a θ that is huge, yet so small that a path seldom meets two such claims, V is large enough to
invert. A polynomial through a few such values then gives V(1).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.laws import Law, magnified
from ruinlab.numerics.extrapolation import lagrange
from ruinlab.processes import Walk
from ruinlab.solvers.request import Reading, Request

SHORT = 0.8  # of the claim that ruins: the level
ALIKE = 1.4  # points whose levels are within this factor share them
RARE = 1e-5  # the expected number of claims above the level, up to which the method pays
# The degree of the polynomial, and the step in that number from one value of V to the next. Few
# such claims fit below the one that ruins, so that but for a long horizon V is all but a parabola.
FITS = ((3, 0.05), (4, 0.002))
PLAIN_ERROR = 1e-10  # an inversion gets within this as it is
ROUGH = 1e-2
MARGIN = 1.6  # times 2^degree, which is how much the polynomial magnifies relative errors


class _Plan(NamedTuple):
    """For each point the `level`, and the number of `claims` that could be the huge one.

    Ruin by many ordinary claims has about the chance of a normal law's tail, `by_many`.
    """

    level: Array
    claims: Array
    by_many: Array


@np.errstate(all="ignore")  # without a drift some times are endless
def _plan(walk: Walk, request: Request) -> _Plan:
    (law,) = walk.claim_laws
    steps = 1 if walk.batch else 1 / walk.waits.mean()
    drift = walk.drift * steps
    t = request.t if request.t.size else math.inf
    is_late = request.reading in (Reading.AFTER, Reading.DENSITY)
    if is_late:
        level = SHORT * np.maximum(request.u + drift * t, 0)
    else:
        level = SHORT * np.maximum(request.u + (drift * t if drift < 0 else 0), 0)
    # The time in which the surplus makes up for such a claim.
    mean = level + law.stop_loss(level) / (law.sf(level) + TINY)
    time = mean / drift if drift > 0 else math.inf + level
    if request.t.size:
        time = np.minimum(t, time) if request.reading is Reading.UNTIL else t + time
    rate = walk.batch or steps
    likeliest = (request.u + walk.scale) / (abs(drift) + TINY)
    likeliest = np.maximum(likeliest, t) if is_late else np.minimum(likeliest, t)
    variance = rate * likeliest * law.moment(2) if law.moment(2) < math.inf else TINY
    by_many = special.ndtr(-np.maximum(request.u + drift * likeliest, 0) / np.sqrt(variance))
    return _Plan(level, 1 + rate * time, by_many)


def is_rare(walk: Walk, request: Request) -> Array:
    """Where the method applies."""
    law = walk.claims
    is_heavy = isinstance(law, Law) and law.has_density and not law.decay_rate
    if not (is_heavy and math.isfinite(walk.drift)) or isinstance(law, magnified.Magnified):
        return np.zeros(request.u.size, bool)
    if request.goal.atol > PLAIN_ERROR:
        return np.zeros(request.u.size, bool)
    plan = _plan(walk, request)
    chance = walk.claim_laws[0].sf(plan.level)
    return (chance > TINY) & (chance * plan.claims + plan.by_many < RARE)


def solve(
    invert: Callable[[Walk, Request], Approx], walk: Walk, request: Request
) -> Iterator[Approx]:
    """Any reading that `invert` gives for other claims."""
    todo = np.flatnonzero(is_rare(walk, request))
    if not todo.size:
        raise Unsolved("it needs heavy claims, of which it takes a very rare one to ruin")
    plan = _plan(walk, request)
    answer = Approx.unknown(request.u.size)
    for degree, expected in FITS:
        left = todo
        while left.size and not request.goal.exhausted:
            level = float(plan.level[left].min())
            index = left[plan.level[left] <= ALIKE * level]
            step = expected / plan.claims[index].max()
            found = _interpolated(invert, walk, request.at(index), level, step, degree)
            answer.put(index, answer.at(index).or_better(found))
            left = np.setdiff1d(left, index)
        todo = todo[~request.goal.met(answer.at(todo))]
    yield answer


def _interpolated(
    invert: Callable[[Walk, Request], Approx],
    walk: Walk,
    request: Request,
    level: float,
    step: float,
    degree: int,
) -> Approx:
    """From tails raised by whole multiples of the `step`. A lower degree shows the error."""
    (law,) = walk.claim_laws
    place = magnified.height(law, level) / step
    goal = request.goal.stricter(MARGIN * 2**degree)

    def at(factor: float, request: Request) -> Approx:
        claims = magnified.Magnified(law, level, factor)
        delay = walk.delay
        if delay and delay.claims == law:
            delay = delay._replace(claims=claims)
        return invert(replace(walk, claims=claims, delay=delay), request)

    # V(0) and the slope each need only be as accurate as their sum is wanted.
    rough = at(1 / place, request.but(goal=goal.relative(ROUGH).within(ROUGH * RARE)))
    least = place * np.maximum(abs(rough.value) - rough.error, 0)
    bounded = at(0.0, request.but(goal=goal.within(goal.tol * float(least.min()))))
    least += np.maximum(abs(bounded.value) - bounded.error, 0)
    slack = goal.within(goal.tol * float(least.min())).scaled(1 / place)
    values = [at(k / place, request.but(goal=slack)) for k in range(1, degree + 1)]
    found = Approx.stack([bounded, *values])
    nodes = np.arange(degree + 1)
    weights = lagrange(nodes, place)
    gap = (weights - np.append(lagrange(nodes[:-1], place), 0)) @ found.value
    return Approx(weights @ found.value, abs(weights) @ found.error + 2 * abs(gap))
