"""Many paths moved through a stretch of time in which the laws of their motion do not change.

Within a stretch dU = (speed + interest U) dt + volatility dB - dS. Each path is computed exactly at
its claims, and between them a Brownian bridge decides whether it crept to zero. There is no time
step. Arrays have a row for each claim and a column for each path.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.simulation.cells import Cells

LEAST_RATE = 1e-100  # stands for a rate of 0, and keeps the waits finite
NEAR_ZERO = 1e-9  # a bridge's end this near 0, beside its start, is too near for Wald's generator

PerPath = Array | float


@dataclass(frozen=True, kw_only=True)
class Motion:
    """The laws of a stretch. It has `interest` or `volatility`, but not both."""

    speed: PerPath
    rate: PerPath
    claims: Cells
    #: The row of `claims` that each path draws from, if there are several.
    claim_law: Array | None = None
    volatility: PerPath = 0.0
    interest: float = 0.0
    #: The stretch ends when a claim takes the surplus below the floor, or it rises to the ceiling.
    floor: PerPath = 0.0
    ceiling: PerPath = math.inf


class Stretch(NamedTuple):
    """How each path's stretch ended."""

    duration: Array
    #: The surplus at the end, and the claim that came at that moment, or 0.
    level: Array
    last_claim: Array
    claimed: Array
    crept: Array
    timed_out: Array
    #: The times of the earlier claims with the surplus before and after them, and their number.
    track: tuple[Array, Array, Array]
    earlier: Array


def advance(
    motion: Motion,
    level: Array,
    time_left: Array,
    claims: int,
    slack: float,
    rng: np.random.Generator,
) -> Stretch:
    """Move paths from `level` for `time_left`, or so many `claims`, or to a floor or ceiling.

    A surplus within `slack` of the floor is on it, since sums of atoms are rounded.
    """
    shape = (claims, level.size)
    times = _running(rng.standard_exponential(shape) / np.maximum(motion.rate, LEAST_RATE))
    late = times >= time_left
    np.minimum(times, time_left, out=times)
    sizes = motion.claims.draw(shape, rng, motion.claim_law)
    sizes[late] = 0

    if motion.interest:
        growth = np.expm1(motion.interest * times)
        discounted = _running(_delayed(sizes / (1 + growth), 0))
        before = (1 + growth) * (level - discounted) + motion.speed * growth / motion.interest
    else:
        before = level + motion.speed * times - _running(_delayed(sizes, 0))
    creeping = np.zeros(shape, bool)
    if np.any(motion.volatility):
        variances = np.square(motion.volatility) * (times - _delayed(times, 0))
        before += _running(np.sqrt(variances) * rng.standard_normal(shape))
        # A Brownian bridge from a to b reaches 0 with probability exp(-2ab / variance).
        starts = _delayed(before - sizes, level)
        creeping = variances * rng.standard_exponential(shape) >= 2 * starts * before
        creeping &= np.asarray(motion.volatility) > 0
    after = before - sizes

    ending = late | creeping | (after < motion.floor - slack) | (before >= motion.ceiling)
    ending[-1] = True
    row = ending.argmax(axis=0)
    end = (row, np.arange(level.size))
    duration = times[end]
    reached = after[end]
    crept = creeping[end]
    risen = before[end] >= motion.ceiling
    if crept.any():
        began = _delayed(times, 0)[end][crept]
        share = _share_before_zero(
            starts[end][crept], before[end][crept], variances[end][crept], rng
        )
        duration[crept] = began + share * (duration[crept] - began)
        reached[crept] = 0
    if risen.any():
        reached = np.where(risen, motion.ceiling, reached)
        duration[risen] -= _rise_time(motion, reached, before[end], risen)
    last_claim = np.where(crept | risen, 0, sizes[end])
    claimed = sizes.sum(axis=0, where=np.arange(claims)[:, None] < row) + last_claim
    timed_out = late[end] & ~crept & ~risen
    track = (times, before, after)
    return Stretch(duration, reached, last_claim, claimed, crept, timed_out, track, row)


def _share_before_zero(
    start: Array, end: Array, variance: Array, rng: np.random.Generator
) -> Array:
    """The share of its time that a Brownian bridge takes to reach 0, given that it does.

    The odds of that share are inverse Gaussian, by the time change that turns a bridge into a
    Brownian motion with drift.
    """
    share = np.zeros(start.size)
    above = start > 0
    mean = 1 / np.maximum(abs(end[above]) / start[above], NEAR_ZERO)
    odds = rng.wald(mean, start[above] ** 2 / variance[above])
    share[above] = odds / (1 + odds)
    return share


def _rise_time(motion: Motion, low: Array, high: Array, paths: Array) -> Array:
    """The time that these `paths` take from `low` to `high` without a claim."""
    speed = (motion.speed + motion.interest * low)[paths]
    time = (high - low)[paths] / speed
    return np.log1p(motion.interest * time) / motion.interest if motion.interest else time


def _delayed(values: Array, first: PerPath) -> Array:
    """Each row's predecessor."""
    earlier = np.empty_like(values)
    earlier[0] = first
    earlier[1:] = values[:-1]
    return earlier


def _running(values: Array) -> Array:
    """Running totals down the rows, in place."""
    if len(values) > values.shape[1]:
        return np.cumsum(values, axis=0, out=values)
    for row in range(1, len(values)):  # the faster way for a wide block
        values[row] += values[row - 1]
    return values
