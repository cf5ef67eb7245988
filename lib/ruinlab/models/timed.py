"""Penalties that name the time of ruin: a function of it, times one of the other variables."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.numerics import panels
from ruinlab.numerics.grid import added, scaled, zeros
from ruinlab.penalty import Penalty
from ruinlab.solvers import inversion

if TYPE_CHECKING:
    from ruinlab.models.base import RiskModel

MAX_PIECES = 12
MAX_PERIODS = 20_000


def expectation(
    model: "RiskModel", u: Array, penalty: Penalty, discount: float, method: str, tol: float
) -> Approx:
    """E[exp(-discount T) penalty; ruin]."""
    wait, span = model._scales[1], model._time_span
    in_time, rest = _separated(penalty, *model._scales)
    breaks = Penalty(lambda time: in_time(time), ("time",)).breaks("time", wait)

    def until(t: float, rate: float, tol: float) -> Approx:
        if t == math.inf:
            return model._expectation(u, rest, discount + rate, method, tol / 10)
        return model._in_time(u, np.full(u.size, t), rest, discount + rate, True, method, tol)

    edges = np.concatenate([[0], breaks, [math.inf]])
    shapes = [_shape(in_time, *piece, wait) for piece in pairwise(edges[: MAX_PIECES + 1])]
    known = [shape for shape in shapes if shape and discount + shape[2] >= 0]
    if len(known) == edges.size - 1 and not any(power for _, power, _ in known):
        # On a lattice T can be just at a break, and then belongs to the piece that agrees there.
        ends = edges[1:].copy()
        for i, (size, _, rate) in enumerate(known[:-1] if span else ()):
            assert span
            t = np.round(ends[i] / span) * span
            before = math.isclose(in_time(np.array(t)), size * math.exp(-rate * t), rel_tol=1e-7)
            ends[i] = t + span * (0.25 if before else -0.25)
        parts = [zeros(u.size)]
        for i, (size, _, rate) in enumerate(known):
            strict = tol / 100 if i else tol / 2
            if size:
                parts.append(scaled(until(ends[i], rate, strict), size))
            if size and i:
                parts.append(scaled(until(ends[i - 1], rate, strict), -size))
        return added(parts)
    if known and not breaks.size:
        size, power, rate = known[0]
        if discount + rate == 0 and rest is None:
            model._check_time_moment(power)

        def question(transform: inversion.Transform, _: Array) -> Approx:
            return inversion.moment(lambda s: transform(s + discount + rate), power, wait, tol / 2)

        return scaled(model._answer(u, rest, question, method, tol / 2), size)

    def density(t: Array, tol: float) -> Approx:
        """A row for each u."""
        flat = np.repeat(u, t.size), np.tile(t.ravel(), u.size)
        answer = model._in_time(*flat, rest, discount, False, method, tol)
        return scaled(Approx(*(part.reshape(u.size, *t.shape) for part in answer)), in_time(t))

    at_once = until(0, 0, tol)
    parts = [scaled(at_once, in_time(np.zeros(1)))] if at_once.value.any() else [at_once]
    total, left, share = until(math.inf, 0, tol), 0.0, 1.0
    for right in (span or wait) * 4.0 ** np.arange(2 if span else 0, 14):
        if span and right > MAX_PERIODS * span:
            break
        masses = partial(density, tol=min(tol / 8 / share, 1e-2))
        parts.append(_between(masses, left, right, breaks, span))
        answer, left = added(parts), right
        # What is still to come is taken to weigh no more than the penalty does a little later.
        reached = until(right, 0, tol / 100)
        later = abs(in_time(right * np.geomspace(1, 4, 20))).max()
        rest_error = later * np.maximum(abs(total.value - reached.value) - reached.error, 0)
        share = float(np.clip((rest_error / (abs(answer.value) + TINY)).max(), TINY, 1))
        if right > breaks.max(initial=0) and share <= tol / 4 and answer.value.any():
            break
        share = share if later else 1.0
    return Approx(answer.value, answer.error + 2 * rest_error)


def _between(
    density: Callable[[Array], Approx], left: float, right: float, breaks: Array, span: float | None
) -> Approx:
    """The integral, or on a lattice the sum, of `density` over (left, right]."""
    if span:
        masses = density(span * np.arange(round(left / span) + 1, round(right / span) + 1))
        return Approx(*(part.sum(axis=1) for part in masses))
    edges = np.append(left, right * 2.0 ** np.arange(-1 if left else -4, 1))
    edges = np.union1d(edges, breaks[(breaks > left) & (breaks < right)])
    fractions, widths = np.maximum(panels.NODES, 1e-12), np.diff(edges)
    t = np.maximum(panels.nodes(edges[:-1], edges[1:]), widths[:, None] * fractions)
    value, error = density(t)
    error = error @ panels.WEIGHTS + panels.roughness(value)
    return Approx(value @ panels.WEIGHTS @ widths, error @ widths)


def _separated(
    penalty: Penalty, claim: float, wait: float
) -> tuple[Callable[[Array], Array], Penalty | None]:
    """The penalty's two factors, found by probing it."""
    names = tuple(name for name in penalty.names if name != "time")
    if not names:
        return lambda t: penalty({"time": t}), None
    rng, t = np.random.default_rng(0), wait * np.geomspace(1e-3, 1e5, 400)
    points = {
        name: (wait if name == "last_wait" else claim) * np.exp(rng.normal(0, 2.5, 2000))
        for name in names
    }
    values = penalty({"time": t[:, None]} | points)
    with np.errstate(all="ignore"):
        usual = np.nan_to_num(abs(np.log(abs(values))), posinf=1e9)
        row, column = np.unravel_index(np.argmin(usual), values.shape)
        product = np.outer(values[:, column], values[row] / values[row, column])
        apart = abs(product - values) > 1e-9 * abs(values) + 1e-150
    if not values[row, column] or (apart & np.isfinite(product)).any():
        raise Unsolved(
            "a penalty in time must be a function of time multiplied by one of the other "
            "variables: compute each term of a sum apart, or use simulate(...).gerber_shiu"
        )
    fixed = {name: x[column] for name, x in points.items()}

    def rest(**variables: Any) -> Array:
        return penalty(variables | {"time": t[row]}) / values[row, column]

    return lambda time: penalty(fixed | {"time": time}), Penalty(rest, names)


def _shape(
    function: Callable[[Array], Array], left: float, right: float, wait: float
) -> tuple[float, int, float] | None:
    """(c, k, a) if the function is c t^k exp(-a t) between `left` and `right`, for a whole k."""
    t = np.geomspace(max(left, 1e-6 * min(wait, right)), min(right, 1e6 * (wait + left)), 2000)[
        1:-1
    ]
    values = function(t)
    if not values.any():
        return 0.0, 0, 0.0
    usable = np.isfinite(values) & (abs(values) > 1e-250)
    if usable.sum() < 10:
        return None
    x, logs = t[usable], np.log(abs(values[usable]))
    for power in range(11):
        rest = logs - power * np.log(x)
        rate = (rest[0] - rest[-1]) / (x[-1] - x[0]) * (abs(rest[0] - rest[-1]) > 1e-12)
        with np.errstate(over="ignore", invalid="ignore"):
            size = float(np.sign(values[usable][0]) * np.exp(rest[0] + rate * x[0]))
            shape = size * np.exp(power * np.log(t) - rate * t)
        if np.allclose(shape, values, rtol=1e-10, atol=1e-240 + TINY):
            return size, power, float(rate)
    return None
