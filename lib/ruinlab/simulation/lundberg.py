"""Lundberg's exponents for compound Poisson claims, which aim a tilt and tell when to give up."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from ruinlab.accuracy import TINY, Array
from ruinlab.laws import Law
from ruinlab.simulation.cells import Cells

HEAVY_CAP = 1e-4  # a heavy tail has an exponent once this share of its claims is capped
BELOW_POLE = 1 - 1e-4  # of the tail's decay rate: the strongest tilt
STRONGEST = 1e4  # over a typical claim, where the tail sets no limit
WEAKEST = 1e-9
LARGEST_CUMULANT = 300  # keeps products of generating functions finite

#: κ(θ) = log E exp(-θ U(1)) for a start at 0. It is convex, and 0 at 0.
Cumulant = Callable[[float], float]


@dataclass(frozen=True, eq=False)
class Sizes:
    """Some laws of claims, one for each row of `cells`."""

    laws: tuple[Law, ...]

    @cached_property
    def cells(self) -> Cells:
        parts = [Cells.of(law) for law in self.laws]
        return parts[0] if len(parts) == 1 else Cells.join(parts)

    @cached_property
    def heavy(self) -> bool:
        return any(law.decay_rate == 0 for law in self.laws)

    @cached_property
    def means(self) -> Array:
        return np.array([law.mean() for law in self.laws])

    @cached_property
    def thetas(self) -> Array:
        """Exponents from all but 0 to the largest that `growth` takes."""
        decay = math.inf if self.heavy else min(law.decay_rate for law in self.laws)
        strongest = min(BELOW_POLE * decay, STRONGEST / self.cells.scale)
        return np.geomspace(WEAKEST * min(strongest, 1 / self.cells.scale), strongest, 120)

    def growth(self, theta: float) -> Array:
        """E exp(θX) - 1 for each law. Of a heavy tail's largest claims only the mean counts."""
        cells = self._capped if self.heavy else self.cells
        if theta * self.cells.scale < math.sqrt(WEAKEST):  # a cumulant would lose these digits
            growth = np.bincount(
                cells.row, cells.mass * np.expm1(np.minimum(theta * cells.centre, LARGEST_CUMULANT))
            )
        else:
            growth = np.expm1(np.minimum(cells.cumulants(theta), LARGEST_CUMULANT))
        lost = np.where(self.means < math.inf, self.cells.means - cells.means, 0)
        return growth + theta * lost

    @cached_property
    def growths(self) -> Array:
        """The first law's `growth` at each of the `thetas`."""
        return np.array([self.growth(theta)[0] for theta in self.thetas])

    @cached_property
    def levels(self) -> Array:
        """Amounts at which smooth functions of the surplus are tabulated."""
        return np.append(0, self.cells.scale * 2.0 ** np.arange(-4, 150, 1 / 4))

    def stop_loss(self, level: Array, shares: Array) -> Array:
        """Roughly Σ share · E max(X - level, 0) over the laws, which must have finite means."""
        used = shares > 0
        return np.interp(level, self.levels, shares[used] @ self._stop_losses[used])

    @cached_property
    def _stop_losses(self) -> Array:
        return np.array([law.stop_loss(self.levels) for law in self.laws])

    @cached_property
    def _capped(self) -> Cells:
        cells = self.cells
        caps = np.array([Cells.of(law).quantiles(np.array(1 - HEAVY_CAP)) for law in self.laws])
        cap = caps[cells.row]
        width = np.where(cells.centre < cap, cells.width, 0)
        return replace(cells, centre=np.minimum(cells.centre, cap), width=width, gamma=None)


def exponent(cumulant: Cumulant, thetas: Array, discount: float) -> float:
    """The largest θ in the range of `thetas` with κ(θ) ≤ discount, or else 0."""
    if cumulant(thetas[-1]) <= discount:
        return float(thetas[-1])
    for index in reversed(range(0, thetas.size - 1, 4)):
        if cumulant(thetas[index]) <= discount:
            high = thetas[min(index + 4, thetas.size - 1)]
            root = optimize.bisect(
                lambda theta: (cumulant(theta) > discount) - 0.5,
                thetas[index],
                high,
                xtol=TINY,
                rtol=1e-7,
            )
            return float(root)
    return 0.0


def aim(cumulant: Cumulant, thetas: Array, u: float, horizon: float, discount: float) -> float:
    """The tilt under which ruin comes by the horizon.

    From Lundberg's exponent up, it minimises the bound exp((κ(θ) - discount) horizon - θ u) on the
    weight of a ruined path (Asmussen and Albrecher, 2010, chapters V.4 and XV.4).
    """
    least = exponent(cumulant, thetas, discount)
    if not 0 < horizon < math.inf:
        return least
    stronger = [least, *thetas[thetas > least]]
    bounds = [(cumulant(theta) - discount) * horizon - theta * u for theta in stronger]
    return float(stronger[np.argmin(bounds)])
