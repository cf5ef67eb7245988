"""A rough ruin probability to steer heavy-tailed paths by. Its errors cost variance, not bias."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.accuracy import TINY, Array
from ruinlab.laws.base import FAR
from ruinlab.simulation.bands import wait_bands
from ruinlab.simulation.cells import Cells
from ruinlab.simulation.steps import Steps

NEGLIGIBLE = 1e-9  # a path is given up once its outlook is this much below that at the start


@dataclass(frozen=True, eq=False)
class Outlook:
    """The logarithm of E[exp(-discount T); ruin] from each of `levels`, roughly."""

    levels: Array
    logs: Array
    discount: float

    def __call__(self, level: Array | float) -> Array:
        return np.asarray(np.interp(level, self.levels, self.logs, left=0))

    @classmethod
    def exponential(cls, theta: float = 0, discount: float = 0) -> "Outlook":
        """exp(-theta level)."""
        return cls(np.array([0, 1e200]), np.array([0, -1e200 * theta]), discount)

    @classmethod
    def aim(cls, steps: Steps, u: float, horizon: float, discount: float) -> "Outlook | None":
        """The outlook under which ruin comes by the horizon; None if it does so anyway."""
        if horizon == math.inf and not discount and steps.wanders:
            levels = np.append(0, steps.scale * np.geomspace(1, 1e40, 40))
            return cls(levels, 0 * levels, 0)
        best = cls.of(steps, u, discount) if discount or steps.drift > 0 else None
        bound = float(best(u)) if best else 0
        for extra in 2.0 ** np.arange(-1, 10) / horizon if 0 < horizon < math.inf else ():
            other = cls.of(steps, u, discount + extra)
            if other(u) + extra * horizon >= bound - 0.1:
                break
            best = other
            bound = float(other(u)) + extra * horizon
        return best

    @classmethod
    def of(cls, steps: Steps, u: float, discount: float) -> "Outlook":
        """Solve the ladder heights' renewal equation as if every rise were exponential."""
        sizes = np.append(0, steps.scale * np.geomspace(1e-2, FAR, 3000))
        rise, rate, slack = _ascent(steps, u, discount)
        falls = _falls(steps, sizes, discount)
        beyond = -_integral(falls[::-1], sizes[::-1])[::-1]
        ladder = rise * falls + falls / (falls / (beyond + TINY) + rate)  # their tail
        below = _integral(ladder, sizes)
        log_ladder = np.log(ladder)

        levels = np.zeros(1)
        values = ladder[:1] / (slack + ladder[0])
        least = 0.0
        while levels.size < 3 or (values[-1] > max(least, 1e-300) and levels[-1] < sizes[-1] / 4):
            x = levels[-1]
            width = max(steps.scale / 8, x * (0.02 if x < 3 * u + 100 * steps.scale else 0.1))
            drops = np.append(1, values[:-1]) - values
            middles = np.append(0, (levels[:-1] + levels[1:]) / 2)
            far = (drops * np.exp(np.interp(x + width - middles, sizes, log_ladder))).sum()
            near = np.interp(width, sizes, below) / width
            levels = np.append(levels, x + width)
            values = np.append(values, min((far + near * values[-1]) / (slack + near), values[-1]))
            least = least or NEGLIGIBLE * values[-1] * (x > u)
        return cls(levels, np.log(np.maximum(values, 1e-300)), discount)


def _integral(values: Array, points: Array) -> Array:
    return np.append(0, np.cumsum(np.diff(points) * (values[1:] + values[:-1]) / 2))


def _falls(steps: Steps, sizes: Array, discount: float) -> Array:
    """E[exp(-discount wait); loss - premium wait > size], smoothly in the size."""
    waits = steps.waits
    losses = steps.losses
    kinds = waits.row if steps.kinds is None else steps.kinds
    mass = waits.mass * np.exp(-discount * waits.centre)
    group = wait_bands(steps, discount)
    total = np.full(sizes.size, 1e-300)
    for kind, cells in enumerate(np.split(np.arange(losses.mass.size), losses.starts[1:])):
        cells = cells[np.argsort(losses.centre[cells], kind="stable")]
        tails = np.cumsum(losses.mass[cells][::-1])[::-1] - losses.mass[cells] / 2
        logs = np.log(tails + 1e-300)
        own = np.where(kinds == kind, mass, 0)
        shares = np.bincount(group, own)
        moments = np.bincount(group, own * waits.centre)
        for share, moment in zip(shares[shares > 0], moments[shares > 0], strict=True):
            reach = sizes + steps.premium * moment / share
            total += share * np.exp(np.interp(reach, losses.centre[cells], logs, 0, -700))
    return total


def _ascent(steps: Steps, u: float, discount: float) -> tuple[float, float, float]:
    """The mean overshoot of a rise, Lundberg's root, and what takes the place of the drift."""
    shares = (np.arange(256) + 0.5) / 256
    waits = steps.waits.quantiles(shares)
    losses = steps.marginal.quantiles(shares)
    gained = steps.premium * waits[:, None] - losses
    useful = 3 * max(u, 0) + 30 * steps.scale  # a greater rise is no more of an escape
    rises = np.clip(gained, 0, useful)
    rise = float(np.square(rises).mean() / (2 * rises.mean() + TINY)) + 1e-6 * steps.scale
    if not discount:
        income = np.minimum(steps.premium * steps.waits.centre, useful) @ steps.waits.mass
        gains = np.clip(-steps.marginal.centre, 0, useful) @ steps.marginal.mass
        return rise, 0.0, min(steps.drift, float(income + gains))
    wait = steps.waits
    loss = steps.marginal
    low = -140.0
    high = 14.0
    for _ in range(16):  # bisection in the logarithm, as if waits and losses were independent
        middle = (low + high) / 2
        rate = math.exp(middle) / steps.scale
        up = _log_mean(wait, steps.premium * rate - discount) + _log_mean(loss, -rate)
        low, high = (middle, high) if up < 0 else (low, middle)
    lost = float((steps.waits.mass * -np.expm1(-discount * steps.waits.centre)).sum())
    return rise, rate, lost * (1 / rate + rise)


def _log_mean(cells: Cells, theta: float) -> float:
    """log E exp(theta X) with the exponent capped, since rises may be heavy-tailed too."""
    growth = (cells.mass * np.expm1(np.minimum(theta * cells.centre, 2))).sum()
    return math.log1p(max(growth, 1e-15 - 1))
