"""Moments of the time of ruin from its characteristic function, which exists however heavy T is.

Its real part is a series in the even moments, and its imaginary part one in the odd. Divided
differences at shrinking frequencies pick out one term, and are extrapolated to frequency 0.
If T's tail falls like t^-β the series also holds the powers i + j β, which next to the last finite
moment fade so slowly that they must be taken out by name (Richardson).
"""

import math
from collections.abc import Iterator

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.numerics.extrapolation import extrapolate, richardson
from ruinlab.processes import Process
from ruinlab.solvers.request import Request, Transform

NEAR = 0.7  # of the total: a value this close to it is in the range of the series
SURVEY_STEP = 4  # between frequencies, until one is near
SMOOTH_STEP = math.sqrt(2)
POWER_STEP = 2  # powers close together are only told apart over a wide range
MAX_FREQUENCIES = 200
WINDOW = 12  # the latest estimates, which are extrapolated
POWERS = 8
SLOW = 2  # a fractional power below this matters
UNSETTLED = 1 / 20
HOPELESS = 1e3  # times the value: rounding has taken over


def moment(transform: Transform, process: Process, request: Request) -> Iterator[Approx]:
    """E[T^order exp(-discount T) penalty; ruin], from ever lower frequencies."""
    order = request.order
    powers = _powers(process, request)
    step = SMOOTH_STEP if powers is None else POWER_STEP
    total = transform(np.array([request.discount])).at(0)
    frequency = 2 / process.time_scale
    # The even or odd part of the characteristic function, against the squared frequency.
    squares = [0.0]
    parts = [Approx(total.value.real, total.error)]
    estimates: list[Approx] = []
    best = Approx.unknown(total.value.size)
    streak = np.zeros(total.value.size, int)  # how long each value has been near the total
    for _ in range(MAX_FREQUENCIES):
        value, error = transform(np.array([complex(request.discount, -frequency)])).at(0)
        near = abs(value - total.value) <= NEAR * abs(total.value)
        streak = np.where(near, streak + 1, 0)
        part = Approx(value.imag if order % 2 else value.real, error + EPS * abs(value))
        parts.append(part.scaled(1 / frequency ** (order % 2)))
        squares.append(frequency**2)
        frequency /= step if near.any() else SURVEY_STEP
        if len(parts) > order // 2 + 1:
            estimates.append(_divided_difference(squares, parts, order))
        if len(estimates) < 3:
            continue
        latest = Approx.stack(estimates[-WINDOW:])
        if powers is None:
            limit = extrapolate(latest.value, step ** (2.0 * np.arange(1, POWERS)))
            limit = limit.widened(4 * latest.error[-1])
        else:
            limit = richardson(latest, step**powers)
        settled = (streak > order // 2 + 3) & (limit.error < UNSETTLED * abs(limit.value) + TINY)
        best = best.or_better(Approx(limit.value, np.where(settled, limit.error, np.inf)))
        if (
            request.goal.met(best).all()
            or streak.min() > order // 2 + WINDOW
            or request.goal.exhausted
        ):
            yield best
        if (4 * latest.error[-1] > np.minimum(best.error, HOPELESS * abs(latest.value[-1]))).all():
            break
    yield best


def _divided_difference(squares: list[float], parts: list[Approx], order: int) -> Approx:
    """The moment from the latest frequencies, and for an even order from frequency 0 too."""
    count = order // 2 + 1
    used = [*range(-count + 1, 0), -count if order % 2 else 0]
    nodes = np.array(squares)[used]
    gaps = nodes[:, None] - nodes + np.eye(count)
    weights = math.factorial(order) * (-1) ** (order // 2) / gaps.prod(axis=1)
    values, errors = Approx.stack([parts[index] for index in used])
    return Approx(weights @ values, abs(weights) @ errors)


def _powers(process: Process, request: Request) -> Array | None:
    """The powers of the frequency in an estimate's error, if a low one is fractional."""
    if request.discount:
        return None
    if process.drift > 0:  # late ruin comes by one huge claim
        index = min(law.tail_index for law in process.claim_laws) - 1
    else:
        index = min((law.tail_index for law in process.wait_laws), default=math.inf)
    if not 0 < index - request.order < SLOW:
        return None
    whole = np.arange(POWERS)
    fractional = np.add.outer(index * (1 + whole) - request.order, whole)
    return np.sort(np.union1d(fractional.round(9), 2 + 2 * whole))[:POWERS]
