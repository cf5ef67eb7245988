"""A rough ruin probability to steer heavy-tailed paths by. Its errors cost variance, not bias."""

import math
from dataclasses import dataclass

import numpy as np

from ruinlab.accuracy import EPS, LARGEST_EXPONENT, TINY, Array
from ruinlab.laws.base import FAR
from ruinlab.simulation.bands import wait_bands
from ruinlab.simulation.cells import LEAST_MASS, Cells
from ruinlab.simulation.steps import Steps

NEGLIGIBLE = 1e-9  # a path is given up once its outlook is this much below that at the start
ENDLESS = 1e200
HASTES = np.exp2(np.arange(-1.0, 10))  # extra discounts to try, over the horizon
LEAST_GAIN = 0.1  # in the logarithm of a weight's bound
SHARES = (np.arange(256) + 0.5) / 256  # quantiles that stand for a law
LOG_RATES = (-140.0, 14.0)  # between which Lundberg's root is sought
BISECTIONS = 16

# Lengths in typical claims
SIZES = np.geomspace(1e-2, FAR, 3_000)
FLAT_LEVELS = np.geomspace(1, 1e40, 40)
LEAST_WIDTH = 1 / 8
LEAST_RISE = 1e-6
ESCAPE = 30
NEAR_ZERO = 100

NEAR_START = 3  # times u: up to here the levels are close together
NEAR_WIDTH = 0.02  # of the level
FAR_WIDTH = 0.1
TOP = 1 / 4  # of the largest size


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
        return cls(np.array([0, ENDLESS]), np.array([0, -ENDLESS * theta]), discount)

    @classmethod
    def aim(cls, steps: Steps, u: float, horizon: float, discount: float) -> "Outlook | None":
        """The outlook under which ruin comes by the horizon; None if it does so anyway."""
        if horizon == math.inf and not discount and steps.wanders:
            levels = np.append(0, steps.scale * FLAT_LEVELS)
            return cls(levels, 0 * levels, 0)
        best = cls.of(steps, u, discount) if discount or steps.drift > 0 else None
        bound = float(best(u)) if best else 0
        for extra in HASTES / horizon if 0 < horizon < math.inf else ():
            other = cls.of(steps, u, discount + extra)
            if other(u) + extra * horizon >= bound - LEAST_GAIN:
                break
            best = other
            bound = float(other(u)) + extra * horizon
        return best

    @classmethod
    def of(cls, steps: Steps, u: float, discount: float) -> "Outlook":
        """Solve the ladder heights' renewal equation as if every rise were exponential."""
        sizes = np.append(0, steps.scale * SIZES)
        rise, rate, slack = _ascent(steps, u, discount)
        falls = _falls(steps, sizes, discount)
        beyond = -_integral(falls[::-1], sizes[::-1])[::-1]
        ladder = rise * falls + falls / (falls / (beyond + TINY) + rate)  # their tail
        below = _integral(ladder, sizes)
        log_ladder = np.log(ladder)

        levels = np.zeros(1)
        values = ladder[:1] / (slack + ladder[0])
        least = 0.0
        top = TOP * sizes[-1]
        nearby = NEAR_START * u + NEAR_ZERO * steps.scale
        while levels.size <= 2 or (values[-1] > max(least, LEAST_MASS) and levels[-1] < top):
            x = levels[-1]
            width = max(LEAST_WIDTH * steps.scale, x * (NEAR_WIDTH if x < nearby else FAR_WIDTH))
            drops = np.append(1, values[:-1]) - values
            middles = np.append(0, (levels[:-1] + levels[1:]) / 2)
            far = (drops * np.exp(np.interp(x + width - middles, sizes, log_ladder))).sum()
            near = np.interp(width, sizes, below) / width
            levels = np.append(levels, x + width)
            values = np.append(values, min((far + near * values[-1]) / (slack + near), values[-1]))
            least = least or NEGLIGIBLE * values[-1] * (x > u)
        return cls(levels, np.log(np.maximum(values, LEAST_MASS)), discount)


def _integral(values: Array, points: Array) -> Array:
    return np.append(0, np.cumsum(np.diff(points) * (values[1:] + values[:-1]) / 2))


def _falls(steps: Steps, sizes: Array, discount: float) -> Array:
    """E[exp(-discount wait); loss - premium wait > size], smoothly in the size."""
    waits = steps.waits
    losses = steps.losses
    kinds = waits.row if steps.kinds is None else steps.kinds
    mass = waits.mass * np.exp(-discount * waits.centre)
    group = wait_bands(steps, discount)
    total = np.full(sizes.size, LEAST_MASS)
    for kind, cells in enumerate(np.split(np.arange(losses.mass.size), losses.starts[1:])):
        cells = cells[np.argsort(losses.centre[cells], kind="stable")]
        tails = np.cumsum(losses.mass[cells][::-1])[::-1] - losses.mass[cells] / 2
        logs = np.log(tails + LEAST_MASS)
        own = np.where(kinds == kind, mass, 0)
        shares = np.bincount(group, own)
        moments = np.bincount(group, own * waits.centre)
        for share, moment in zip(shares[shares > 0], moments[shares > 0], strict=True):
            reach = sizes + steps.premium * moment / share
            total += share * np.exp(
                np.interp(reach, losses.centre[cells], logs, 0, -LARGEST_EXPONENT)
            )
    return total


def _ascent(steps: Steps, u: float, discount: float) -> tuple[float, float, float]:
    """The mean overshoot of a rise, Lundberg's root, and what takes the place of the drift."""
    waits = steps.waits.quantiles(SHARES)
    losses = steps.marginal.quantiles(SHARES)
    gained = steps.premium * waits[:, None] - losses
    useful = NEAR_START * max(u, 0) + ESCAPE * steps.scale  # a greater rise is no more of an escape
    rises = np.clip(gained, 0, useful)
    rise = float(np.square(rises).mean() / (2 * rises.mean() + TINY)) + LEAST_RISE * steps.scale
    if not discount:
        income = np.minimum(steps.premium * steps.waits.centre, useful) @ steps.waits.mass
        gains = np.clip(-steps.marginal.centre, 0, useful) @ steps.marginal.mass
        return rise, 0.0, min(steps.drift, float(income + gains))
    wait = steps.waits
    loss = steps.marginal
    low, high = LOG_RATES
    for _ in range(
        BISECTIONS
    ):  # bisection in the logarithm, as if waits and losses were independent
        middle = (low + high) / 2
        rate = math.exp(middle) / steps.scale
        up = _log_mean(wait, steps.premium * rate - discount) + _log_mean(loss, -rate)
        if up < 0:
            low = middle
        else:
            high = middle
    lost = float((steps.waits.mass * -np.expm1(-discount * steps.waits.centre)).sum())
    return rise, rate, lost * (1 / rate + rise)


def _log_mean(cells: Cells, theta: float) -> float:
    """log E exp(theta X) with the exponent capped, since rises may be heavy-tailed too."""
    growth = (cells.mass * np.expm1(np.minimum(theta * cells.centre, 2))).sum()
    return math.log1p(max(growth, EPS - 1))
