"""Where a falling function first reaches a target, when many points cost no more than one."""

from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array

GRID = 32


def threshold(
    function: Callable[[Array, float], Approx],
    targets: Array,
    least: float,
    scale: float,
    span: float | None,
    tol: float,
    bound: Callable[[Array], Array] | None = None,
) -> Approx:
    """For each target, the least x >= `least` at which function(x, its tolerance) is no greater.

    If the function only steps at the multiples of a `span`, so does x. A cheap upper `bound` on
    the function saves searching with the function itself.
    """

    def snapped(x: Array) -> Array:
        return span * np.round(x / span) if span else x

    answer = Approx(np.full(targets.size, least), np.zeros(targets.size))
    if not targets.size:
        return answer
    x = np.append(0, scale * np.geomspace(1 / 64, 16, 3 * GRID))
    if bound:
        x, values = _survey(lambda x: bound(snapped(x)), x, targets, 0.0)
        x = max(x[np.argmax(values <= targets.min() / 1.02)], scale / 64) * np.linspace(
            0, 1, 2 * GRID
        )
    x, values = _survey(lambda x: function(snapped(x), 1e-3).value, x, targets, least)
    # The survey is rough, so start from a bracket that allows for its errors.
    low = snapped(x[np.maximum(np.searchsorted(-values, -targets * 1.004) - 1, 0)])
    high = snapped(x[np.minimum(np.searchsorted(-values, -targets / 1.004), x.size - 1)])
    active, accuracy = np.flatnonzero(high > least), tol / 2
    for _ in range(12):
        if not active.size:
            break
        grid = snapped(np.linspace(low[active], high[active], GRID + 1).T)
        value, error = (part.reshape(grid.shape) for part in function(grid.ravel(), accuracy))
        going, wanted = np.zeros(active.size, bool), accuracy
        for i, k in enumerate(active):
            right = int(np.argmax(np.append(value[i, :-1] <= targets[k] * (1 + 4 * EPS), True)))
            left = max(right - 1, 0)
            ends = grid[i, left], grid[i, right]
            gap = ends[1] - ends[0]
            if right == 0 or (span and gap < 1.5 * span):
                doubt = abs(value[i] - targets[k]) < error[i] - 1e-12 * targets[k]
                answer.put(
                    k, Approx(ends[1], np.max(abs(grid[i] - ends[1]), where=doubt, initial=0))
                )
                continue
            logs = np.log(np.maximum(value[i], TINY) / targets[k])
            point, unsure = (ends[1], gap) if span else _crossing(grid[i], logs, right)
            slope = max(logs[left] - logs[right], EPS) / gap
            inherited = error[i, left : right + 1].max() / targets[k] / slope
            answer.value[k], answer.error[k] = point, unsure + inherited
            allowed = tol * abs(point)
            going[i] = unsure + inherited > allowed
            if inherited > allowed / 2:
                going[i] &= (
                    accuracy > max(tol * 1e-3, 1e-12) and error[i, left] < accuracy * value[i, left]
                )
                wanted = min(wanted, max(allowed * slope / 4, accuracy / 1e3))
            margin = 0 if span else 2 * inherited
            low[k], high[k] = max(ends[0] - margin, least), ends[1] + margin
        active, accuracy = active[going], wanted
    return answer


def _survey(
    function: Callable[[Array], Array], x: Array, targets: Array, least: float
) -> tuple[Array, Array]:
    """The points x, extended until their values pass all the targets or start at `least`."""
    values, scale = function(x), x[-1] / 16
    while values[-1] > targets.min() / 1.02:
        if x[-1] > 1e40 * scale:
            raise ValueError(f"no capital brings the ruin probability down to {targets.min():g}")
        more = x[-1] * np.geomspace(1, 4 if x[-1] < 4096 * scale else 64, GRID + 1)[1:]
        x, values = np.append(x, more), np.append(values, function(more))
    while values[0] <= min(targets.max() * 1.01, 1 - 1e-9) and x[0] > least:
        more = np.linspace(max(min(4 * x[0], -4 * scale), least), x[0], GRID + 1)[:-1]
        x, values = np.append(more, x), np.append(function(more), values)
        if x[0] < -1e12 * scale:
            break
    return x, np.minimum.accumulate(values)


def _crossing(x: Array, y: Array, right: int) -> tuple[float, float]:
    """Where y falls through 0 just before x[right], by inverse interpolation, and the error."""
    near = slice(start := int(np.clip(right - 3, 0, x.size - 6)), start + 6)
    gap, falls = x[right] - x[right - 1], -np.diff(y[near])
    if falls.min() <= falls.max() / 2:  # a jump or a flat
        return x[right], gap
    finer, coarser = (np.polynomial.Polynomial.fit(y[near], x[near], k)(0) for k in (5, 3))
    return float(np.clip(finer, x[right - 1], x[right])), min(4 * abs(finer - coarser), gap)
