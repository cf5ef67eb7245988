"""The time of ruin when claims are all atoms.

Its density jumps whenever the premium makes up a sum of claims. An inversion smooths those jumps
over without noticing, so their size is estimated here.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.laws import Law, common_span

MAX_MASS = 0.05

#: From rows of times, and a tolerance, to the distribution function there.
Until = Callable[[Array, float], Approx]


class Kinks(NamedTuple):
    """The time between kinks if they are regular, their relative size, and the largest atom."""

    spacing: float
    size: float
    mass: float

    @classmethod
    def of(cls, claims: Sequence[Law], premium: float) -> "Kinks | None":
        """None if the claims have a density, or there is no premium."""
        atomic = [law for law in claims if not law.has_density]
        if not (atomic and premium):
            return None
        law = atomic[0]
        span = common_span(law.atoms.points[law.atoms.masses > 1e-12]) or 0.0
        return cls(span / premium, min(1, 4 * span / law.scale), law.atoms.masses.max())

    def distribution(self, until: Until, t: Array, tol: float) -> Approx:
        """`until` at t, with the ripple from kinks too close for its series to see as error."""
        value, error = until(t + np.outer([0, 1], np.minimum(self.spacing, t / 50)), tol)
        return Approx(value[0], error[0] + self.size / 2 * abs(value[1] - value[0]))

    def density(self, until: Until, t: Array) -> Approx:
        """A difference quotient, whose neighbours betray the jumps."""
        if self.mass > MAX_MASS:
            raise Unsolved(
                "for claims that take few values the density of the time of ruin is all jumps: "
                "use ruin_probability(u, horizon) or simulate(...)"
            )
        step = t / 25
        value, error = until(t + np.outer(np.arange(-3, 4), step), 1e-4)
        slopes = np.diff(value, axis=0) / step
        slope, unevenness = slopes[2:4].mean(axis=0), abs(np.diff(slopes, 2, axis=0)).max(axis=0)
        return Approx(slope, self.size * abs(slope) + 4 * unevenness + 2 * error.max(axis=0) / step)
