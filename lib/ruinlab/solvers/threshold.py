"""Where a falling function first reaches a target, when many points cost no more than one.

A rough survey brackets each target, and may be answer enough. Each round then asks for a grid
across the bracket, and interpolates inversely. The error is that of the interpolation, and the
function's own divided by its slope.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.driver import Goal

GRID = 32
SURVEY_TOLS = (2e-3, 2e-2)
SURVEY_MARGIN = 4  # times its tolerance, by which a survey must pass a target
SURVEY_MAY_DO = 2e-4  # for a tolerance above this
SURVEY_STRIDE = 7.9  # the ratio of a survey's ends, which is three octaves
NEAR_STRIDE = 1.96  # the same round a guess, within one octave
LONG_STRIDE = 63  # once it has gone FAR above its start
FAR = 4_096
FARTHEST = 1e40
DEEPEST = 1e12
DEEPER = 4  # the stride of a survey below 0
ALL_BUT_CERTAIN = 1 - 1e-9
MAX_ROUNDS = 12
TIGHTEST = 1e-12
NEAR = 6  # points of the inverse interpolation
DEGREES = (NEAR - 1, NEAR - 3)
NEIGHBOURS = 1.5  # spans: points closer than this have none between them
MOST_TIGHTENING = 1e3

#: From points, a relative and an absolute tolerance, to the function there.
Falling = Callable[[Array, float, float], Approx]


class Unreachable(ValueError):
    """No x brings the function down to a target."""


class Domain(NamedTuple):
    """The least x, a typical one, and a `span` at whose multiples alone the function steps.

    The answer is thought to be `near` some x, unless that is 0.
    """

    least: float
    typical: float
    span: float | None
    near: float = 0.0

    def snapped(self, x: Array) -> Array:
        return self.span * np.round(x / self.span) if self.span else x


def threshold(function: Falling, targets: Array, domain: Domain, goal: Goal) -> Iterator[Approx]:
    """For each target, the least x at which the function is no greater."""
    floor = float(targets.min())
    rough = float(np.clip(2 * goal.tol, *SURVEY_TOLS))
    slack = 1 + SURVEY_MARGIN * rough
    x, survey = _survey(lambda x: function(x, rough, rough * floor), targets, domain, slack)
    values = np.minimum.accumulate(survey.value)
    low = x[np.maximum(np.searchsorted(-values, -targets * slack) - 1, 0)]
    high = x[np.minimum(np.searchsorted(-values, -targets / slack), x.size - 1)]
    answer = Approx.exact(np.full(targets.size, domain.least))
    active = np.flatnonzero(high > domain.least)
    if goal.tol >= SURVEY_MAY_DO and not domain.span and x.size == np.unique(x).size:
        for k in active:
            crossing = _crossing(x, survey, targets[k], None)
            error = crossing.unsure + crossing.inherited if crossing.is_open else np.inf
            answer.put(k, Approx(crossing.point, np.asarray(error)))
        if goal.met(answer).all():
            yield answer
            return
    tol = goal.tol / 2
    for _ in range(MAX_ROUNDS if active.size else 0):
        grids = domain.snapped(np.linspace(low[active], high[active], GRID + 1).T)
        found = function(grids.ravel(), tol, tol * floor / 4).reshape(*grids.shape)
        going = []
        next_tol = tol
        for row, k in enumerate(active):
            crossing = _crossing(grids[row], found.at(row), targets[k], domain.span)
            answer.put(k, Approx(crossing.point, crossing.unsure + crossing.inherited))
            allowed = goal.allowed(crossing.point)
            can_gain = crossing.is_open and answer.error[k] > allowed
            if can_gain and crossing.inherited > allowed / 2:
                # The function's own error is what counts, which helps only if it can be had.
                can_gain = (
                    tol > max(goal.tol / MOST_TIGHTENING, TIGHTEST)
                    and found.at(row).meets(tol, tol * floor).all()
                )
                next_tol = min(
                    next_tol, max(float(allowed) * crossing.slope / 4, tol / MOST_TIGHTENING)
                )
            margin = 0 if domain.span else 2 * crossing.inherited
            low[k] = max(crossing.left - margin, domain.least)
            high[k] = crossing.right + margin
            going.append(can_gain)
        yield Approx(answer.value.copy(), answer.error.copy())
        active = active[going]
        tol = next_tol
        if not active.size:
            return
    yield answer


def _survey(
    function: Callable[[Array], Approx], targets: Array, domain: Domain, slack: float
) -> tuple[Array, Approx]:
    """Points, extended until their values pass all the targets or start at the least."""
    typical = domain.near or domain.typical
    stride = NEAR_STRIDE if domain.near else SURVEY_STRIDE
    start = domain.near / np.sqrt(stride) or typical
    x = domain.snapped(start * np.geomspace(1, stride, GRID))
    found = function(x)
    while found.value[-1] > targets.min() / slack**2:
        if x[-1] > FARTHEST * domain.typical:
            raise Unreachable(f"no capital brings the ruin probability down to {targets.min():g}")
        stride = SURVEY_STRIDE if x[-1] < FAR * typical else LONG_STRIDE
        more = domain.snapped(max(x[-1], typical) * np.geomspace(1, stride, GRID + 1)[1:])
        x = np.append(x, more)
        found = Approx.join([found, function(more)])
    highest = min(targets.max() * slack**2, ALL_BUT_CERTAIN)
    deepest = max(domain.least, -DEEPEST * domain.typical)
    while found.value[0] <= highest and x[0] > deepest:
        lowest = 0 if x[0] > 0 else DEEPER * min(x[0], -domain.typical)
        more = domain.snapped(np.linspace(max(lowest, domain.least), x[0], GRID + 1)[:-1])
        x = np.append(more, x)
        found = Approx.join([function(more), found])
    return x, found


class _Crossing(NamedTuple):
    """A `point` between `left` and `right`, with its own error and that `inherited`.

    `slope` is that of the function's logarithm. Unless it `is_open`, no finer grid can help.
    """

    point: Array
    unsure: Array
    inherited: Array
    left: float
    right: float
    slope: float
    is_open: bool


def _crossing(x: Array, found: Approx, target: float, span: float | None) -> _Crossing:
    value, error = found
    right = int(np.argmax(np.append(value[:-1] <= target * (1 + 4 * EPS), True)))
    left = max(right - 1, 0)
    gap = x[right] - x[left]
    if right == 0 or (span and gap < NEIGHBOURS * span):
        in_doubt = abs(value - target) < error - TIGHTEST * target
        unsure = np.max(abs(x - x[right]), where=in_doubt, initial=0)
        return _Crossing(x[right], unsure, 0 * unsure, x[left], x[right], 0, False)
    logs = np.log(np.maximum(value, TINY) / target)
    slope = max(logs[left] - logs[right], EPS) / gap
    inherited = error[left : right + 1].max() / target / slope
    start = int(np.clip(right - NEAR // 2, 0, x.size - NEAR))
    near = slice(start, start + NEAR)
    falls = -np.diff(logs[near])
    if span or falls.min() <= falls.max() / 2:  # a jump or a flat
        return _Crossing(x[right], gap, inherited, x[left], x[right], slope, True)
    # The lower degree is a least-squares fit, so a kink among the points shows in the gap.
    scaled = logs[near] / falls.max()
    finer, coarser = (np.polyfit(scaled, x[near] - x[right], degree)[-1] for degree in DEGREES)
    point = x[right] + np.clip(finer, -gap, 0)
    unsure = np.minimum(4 * abs(finer - coarser), gap)
    return _Crossing(point, unsure, inherited, x[left], x[right], slope, True)
