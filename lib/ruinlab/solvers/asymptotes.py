"""The discounted chance of passage from a high level."""

import math
from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array
from ruinlab.solvers.walk import Step, Walk


def is_heavy(walk: Walk) -> bool:
    """Whether some jump down has no exponential moment."""
    return any(branch.jump.decay_rate == 0 for step in walk.steps for branch in step.falls)


def subexponential(walk: Walk, u: Array, discount: float) -> Approx:
    """One big jump: Embrechts and Veraverbeke (1982), or discounted Kočetova and Šiaulys (2011)."""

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
            gap = walk.step.waits.expect(lambda t, _: t * np.exp(-discount * t)).value
            value *= walk.batch * gap / passing
    if first := walk.first:  # undiscounted, an ordinary jump is of a lower order than the rest
        value = masses(first).sum() * value + at_once(first) * (discount > 0 or first.age == 0)
    return Approx(value, 1e-11 * value)


def exponential(
    walk: Walk, u: Array, rate: float, passage: Callable[[Array], Approx], tol: float
) -> Approx:
    """C exp(-rate u), with Cramér's constant C as the limit of exp(rate u) times the `passage`."""
    if walk.first and min(branch.jump.decay_rate for branch in walk.first.falls) <= rate:
        raise ValueError("there is no asymptote: the first claim's tail is heavier than exp(-R u)")

    def levels(u: Array) -> Array:
        return walk.span * np.floor(u / walk.span + 1e-9) if walk.span and walk.on_lattice else u

    relative, constant = math.inf, math.nan
    for exponent in (4, 16, 64, 256, 600):
        far = levels(np.linspace(0.5, 1, 8) * exponent / rate)
        value, error = passage(far)
        if value[-1] < TINY or far[0] == far[-1]:
            continue
        constants = value * np.exp(rate * far)
        spread = np.ptp(constants) / constants[-1] + error[-1] / value[-1] + 1e-12 * exponent
        relative, constant = min((relative, constant), (spread, constants[-1]))
        if relative < tol:
            break
    value = constant * np.exp(-rate * levels(u))
    return Approx(value, relative * value)
