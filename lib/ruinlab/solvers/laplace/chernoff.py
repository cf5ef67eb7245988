"""Where to put Bromwich's two lines, so that an inversion's errors are relative ones.

If κ(-r) = q + δ, then ruin by the time t has a discounted probability of at most exp(q t - r u)
(Gerber, 1973). Dividing by the least such bound leaves a function that is near 1 where it is
asked for, and no larger elsewhere.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.numerics import bromwich
from ruinlab.solvers.laplace.exponent import Exponent
from ruinlab.solvers.request import Reading, Request

STEP = 0.5  # octaves between the first tilts tried
NEAR_LIMIT = 1 - np.exp2(-np.arange(1.0, 11))
LOSS = 3  # points share a tilt if it loosens their bounds by no more than exp(3)
REFINEMENTS = 6
FINER = np.linspace(0, 1, 17)


class Tilt(NamedTuple):
    """The bound exp(constant + in_time t + in_surplus u)."""

    in_surplus: float = 0.0
    in_time: float = 0.0
    constant: float = 0.0


def groups(exponent: Exponent, speed: float, request: Request) -> Iterator[tuple[Array, Tilt]]:
    """Sets of points that can share both lines, each with its tilt."""
    u = request.u
    t = request.t if request.t.size else np.zeros(u.size)
    labels = bromwich.octaves(u) + 4_096 * bromwich.octaves(t)
    s = _first_tilts(exponent, request, speed, float((u + speed * t).max()))
    q, constants = _bounds(exponent, request, s)
    for label in np.unique(labels):
        todo = np.flatnonzero(labels == label)
        while todo.size:
            logs = constants + np.outer(t[todo], q) + np.outer(u[todo], s)
            least = logs.min(axis=1)
            tilt = Tilt()
            if least[0] < -LOSS / 2:
                tilt = _refined(exponent, request, s, logs[0], (u[todo[0]], t[todo[0]]))
            fits = (
                tilt.constant + tilt.in_time * t[todo] + tilt.in_surplus * u[todo] <= least + LOSS
            )
            fits[0] = True
            yield todo[fits], tilt
            todo = todo[~fits]


def _first_tilts(exponent: Exponent, request: Request, speed: float, reach: float) -> Array:
    """Ascending values of s = -r."""
    limit = exponent.tilt_limit
    least = 0.2 / reach if reach else np.inf
    tilts = np.zeros(1)
    if limit > least:
        tilts = np.concatenate(
            [tilts, limit * NEAR_LIMIT, least * np.exp2(np.arange(0, np.log2(limit / least), STEP))]
        )
    if request.reading in (Reading.DENSITY, Reading.AFTER) and exponent.takes_negative_discounts:
        # Without a loading late ruin is rare because ruin is early, and the best s is positive.
        tilts = np.append(tilts, -least * np.exp2(np.arange(0, 40, STEP)))
    return np.unique(-tilts)


def _bounds(exponent: Exponent, request: Request, s: Array) -> tuple[Array, Array]:
    """For each s, the least q that makes a bound, and its constant, or inf if there is none."""
    with np.errstate(all="ignore"):
        growth, constants = exponent.growth(s) if s.any() else (s, s)
    q = np.nan_to_num(growth, nan=1e300, posinf=1e300) - request.discount
    if request.reading in (Reading.TOTAL, Reading.AFTER):
        constants = np.where(q <= 0, constants, np.inf)
    if request.reading in (Reading.TOTAL, Reading.UNTIL, Reading.AREA):
        q = np.maximum(q, 0)
    elif not exponent.takes_negative_discounts:
        q = np.maximum(q, -request.discount)
    return np.minimum(q, 1e200), constants


def _refined(
    exponent: Exponent, request: Request, s: Array, logs: Array, point: tuple[float, float]
) -> Tilt:
    """The best tilt for one point, by searching between the neighbours of the best so far."""
    u, t = point
    for _ in range(REFINEMENTS):
        best = int(np.argmin(logs))
        low = max(best - 1, 0)
        high = min(best + 1, s.size - 1)
        is_flat = (s[high] - s[low]) * u < LOSS / 2 and logs[high] - logs[best] < LOSS / 2
        s = (
            s[best : best + 1]
            if is_flat
            else np.union1d(s[low] + (s[high] - s[low]) * FINER, s[best])
        )
        q, constants = _bounds(exponent, request, s)
        logs = constants + q * t + s * u
        if is_flat:
            break
    best = int(np.argmin(logs))
    return Tilt(float(s[best]), float(q[best]), float(constants[best]))
