"""Paths of a surplus that earns interest, or pays dividends above a threshold."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import TINY, Array
from ruinlab.processes import LevelPremium
from ruinlab.simulation.lundberg import Sizes, aim
from ruinlab.simulation.piecewise import Piecewise, PiecewiseSimulation
from ruinlab.simulation.results import Estimate
from ruinlab.simulation.stretches import Motion

FADED = 15  # discount times time, after which what is left is under 3e-7 of the most possible
LEAST_LOADING = 0.01  # keeps the outlook finite at levels where claims take the whole income


class DividendSimulation(PiecewiseSimulation):
    """Paths that also give the dividends paid above the threshold."""

    process: "LevelPremiumPaths"

    def dividends(self, discount: float = 0) -> Array:
        """Each path's discounted dividends up to ruin or the horizon. They need no weights."""
        discount = arguments.non_negative("discount", discount)
        if self.process.least_speed == self.process.surplus.premium:
            return np.zeros(self.paths)
        horizon = min(self.horizon, FADED / discount if discount else math.inf)
        if horizon == math.inf and not self.process.ruin_is_certain:
            raise ValueError("dividends may go on for ever: give a discount or a finite horizon")
        self.process.check(self.u, horizon)
        return self._draw(replace(self.process, discount=discount), horizon)["dividends"]

    def dividend_moment(self, discount: float, order: int = 1) -> Estimate:
        """E[D^order] of the discounted dividends D."""
        order = arguments.whole("order", order)
        value, stderr = Estimate.of(self.dividends(discount) ** order)
        faded = discount * self.horizon > FADED if discount else False
        return Estimate(value, max(stderr, faded * order * math.exp(-FADED) * value))


@dataclass(frozen=True)
class LevelPremiumPaths(Piecewise):
    """A stretch lies on one side of the threshold.

    The tilt is that of the least speed, which bounds every weight by exp(-θu).
    """

    surplus: LevelPremium

    result = DividendSimulation

    def __post_init__(self) -> None:
        if self.surplus.debit_rate < math.inf or self.surplus.barrier < math.inf:
            raise ValueError("debit interest and a barrier are simulated by Debit")

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes((self.surplus.claims,))

    @property
    def pace(self) -> float:
        return self.surplus.rate + self.surplus.credit_rate

    @property
    def least_speed(self) -> float:
        """The premium less any dividends."""
        surplus = self.surplus
        return surplus.premium - surplus.dividend_rate * (surplus.threshold < math.inf)

    @property
    def ruin_is_certain(self) -> bool:
        outgo = self.surplus.rate * self.sizes.means[0]
        return not self.surplus.credit_rate and self.least_speed <= outgo

    def motion(self, mode: Array, level: Array) -> Motion:
        surplus = self.surplus
        above = level >= surplus.threshold
        return Motion(
            speed=np.where(above, self.least_speed, surplus.premium),
            rate=surplus.rate,
            claims=self.sizes.cells,
            interest=surplus.credit_rate,
            floor=np.where(above, surplus.threshold, 0),
            ceiling=np.where(above, np.inf, surplus.threshold),
        )

    def payout(self, level: Array) -> Array | None:
        if self.surplus.threshold == math.inf:
            return None
        return self.surplus.dividend_rate * (level >= self.surplus.threshold)

    def tilt(self, u: float, horizon: float) -> float:
        def cumulant(theta: float) -> float:
            return self.surplus.rate * self.sizes.growth(theta)[0] - self.least_speed * theta

        return aim(cumulant, self.sizes.thetas, u, horizon, self.discount)

    def outlook(self, mode: Array, level: Array) -> Array:
        return np.exp(np.interp(level, self.sizes.levels, self._log_outlooks))

    @cached_property
    def _log_outlooks(self) -> Array:
        """At each of the `levels`: many small claims, or one large one.

        The first has the chance exp(-∫R) of the local adjustment coefficient R (Asmussen and
        Nielsen, 1995). For the second, the surplus spends a time dx / drift at each level.
        """
        surplus = self.surplus
        sizes = self.sizes
        widths = np.diff(sizes.levels)
        speeds = self.least_speed + surplus.credit_rate * sizes.levels[:-1]
        needed = (surplus.rate * sizes.growths - self.discount) / sizes.thetas
        exponents = np.maximum(np.interp(speeds, needed, sizes.thetas, left=0), self.theta)
        logs = np.append(0, -np.cumsum(exponents * widths))
        if not sizes.heavy:
            return logs
        if self.ruin_is_certain:
            return 0 * logs
        layers = surplus.rate * surplus.claims.layers(sizes.levels).clip(0)
        drifts = speeds - np.cumsum(layers) if surplus.credit_rate else speeds - layers.sum()
        least = LEAST_LOADING * np.cumsum(layers) if surplus.credit_rate else TINY
        one_claim = np.append(np.cumsum((layers / np.maximum(drifts, least))[::-1])[::-1], 0)
        return np.minimum(np.logaddexp(logs, np.log(one_claim + TINY)), 0)
