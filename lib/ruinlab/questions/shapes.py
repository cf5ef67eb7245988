"""Recognises the functions of time that are discounts and moments in disguise."""

import math
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.questions import separation
from ruinlab.questions.separation import Term

MAX_ORDER = 10
SAMPLES = 2_000
FEWEST_SAMPLES = 10
TOL = 1e-10
UNDERFLOW = 1e-250
FLAT = 1e-12


class Shape(NamedTuple):
    """size t^power exp(-rate t)."""

    size: float
    power: int
    rate: float


def shapes_of(term: Term, scale: float) -> list[Shape] | None:
    """Shapes that add up to the term's function of time, if it is one or is a polynomial."""
    t = separation.inside(term.start, term.stop, scale, SAMPLES)
    values = term.in_time(t)
    if not values.any():
        return []
    usable = np.isfinite(values) & (abs(values) > UNDERFLOW)
    if usable.sum() < FEWEST_SAMPLES:
        return None
    if shapes := _single(t, values, usable):
        return shapes
    is_whole = not term.start and term.stop == math.inf and usable.all()
    return _polynomial(t / scale, values, scale) if is_whole else None


def slope_of(term: Term) -> float | None:
    """The slope of the function of time on a bounded piece, if it is a straight line."""
    t = np.linspace(term.start, term.stop, SAMPLES)[1:-1]
    t = np.union1d(t, separation.inside(term.start, term.stop, term.stop, SAMPLES))
    values = term.in_time(t)
    slope = (values[-1] - values[0]) / (t[-1] - t[0])
    misses = abs(values - values[0] - slope * (t - t[0]))
    return float(slope) if misses.max() <= TOL * abs(values).max() else None


def _single(t: Array, values: Array, usable: Array) -> list[Shape] | None:
    x = t[usable]
    for power in range(MAX_ORDER + 1):
        logs = np.log(abs(values[usable])) - power * np.log(x)
        fall = logs[0] - logs[-1]
        rate = fall / (x[-1] - x[0]) * (abs(fall) > FLAT)
        with np.errstate(over="ignore", invalid="ignore"):
            size = float(np.sign(values[usable][0]) * np.exp(logs[0] + rate * x[0]))
            shape = size * np.exp(power * np.log(t) - rate * t)
        if math.isfinite(size) and np.allclose(shape, values, rtol=TOL, atol=UNDERFLOW / TOL):
            return [Shape(size, power, float(rate))]
    return None


def _polynomial(x: Array, values: Array, scale: float) -> list[Shape] | None:
    """For times x in units of the `scale`. Its degree is the power at which it grows in the end."""
    degree = round(math.log(abs(values[-1] / values[-2])) / math.log(x[-1] / x[-2]))
    if not 1 <= degree <= MAX_ORDER:
        return None
    powers = np.vander(x, degree + 1, increasing=True)
    relative = powers / np.maximum.accumulate(abs(values))[:, None]
    norms = relative.max(axis=0)
    sizes = np.linalg.lstsq(relative / norms, values * relative[:, 0])[0] / norms
    if (abs(powers @ sizes - values) > TOL * (powers @ abs(sizes))).any():
        return None
    return [Shape(float(size) / scale**power, power, 0.0) for power, size in enumerate(sizes)]
