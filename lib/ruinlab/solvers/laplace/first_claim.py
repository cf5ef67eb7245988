"""The transform in u for a surplus that meets a claim X at time 0, as after a fixed first wait.

    m̂₀(s) = ω̂(s) + E exp(-s X) m̂(s).

The first term is ruin by that claim, an atom of T at 0 that a density or a tail leaves out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlab.accuracy import EPS, Approx, Array
from ruinlab.laws import Law
from ruinlab.numerics.bromwich import Line
from ruinlab.processes import Walk
from ruinlab.solvers.laplace import transforms
from ruinlab.solvers.laplace.exponent import Exponent
from ruinlab.solvers.laplace.transforms import SourceTransform
from ruinlab.solvers.request import Reading

ROUNDING = 4 * EPS


def law_of(walk: Walk) -> Law | None:
    """The law of a claim at time 0, if there is one and it has a density and is never 0."""
    if walk.first is None or walk.first.waits.support()[1] > 0 or len(walk.first.branches) > 1:
        return None
    law = walk.first.branches[0].jump
    return law if law.has_density and law.sf(0) == 1 else None


def before(later: Exponent, walk: Walk, reading: Reading) -> Exponent:
    """The `later` transform without a penalty, after the walk's claim at time 0 if it has one."""
    law = law_of(walk)
    return FirstClaim(later, law, transforms.of_tail(law), reading) if law else later


@dataclass(frozen=True)
class FirstClaim:
    """`later` is m̂, and the claim has this `law` and `source`."""

    later: Exponent
    law: Law
    source: SourceTransform
    reading: Reading

    @property
    def follows_the_line(self) -> bool:
        return self.later.follows_the_line

    @property
    def takes_negative_discounts(self) -> bool:
        return self.later.takes_negative_discounts

    @property
    def parts(self) -> set[Any]:
        return {*self.later.parts, transforms.of_tail(self.law), self.source}

    @property
    def tilt_limit(self) -> float:
        return min(part.tilt_limit for part in (self.later, *self.parts))

    @property
    def work_per_term(self) -> float:
        return self.later.work_per_term

    def growth(self, s: Array) -> tuple[Array, Array]:
        growth, constants = self.later.growth(s)
        return growth, constants + np.log(np.where(s < 0, self._of_claim(s), 1))

    def boundary(self, q: Array, line: Line | None) -> Any:
        return self.later.boundary(q, line)

    def values(self, s: Array, boundary: Any) -> Approx:
        later = self.later.values(s, boundary)
        at_once = self._counts_time_0 * self.source(s)[:, None]
        value, error = later.scaled(self._of_claim(s)[:, None])
        return Approx(at_once + value, error + ROUNDING * (abs(at_once) + abs(later.value[0])))

    def at_zero(self, boundary: Any) -> Approx:
        at_once = self._counts_time_0 * self.source.at(np.zeros(1))
        return Approx.exact(np.full((1, boundary.q.size), at_once))

    def kinks(self, boundary: Any) -> list[tuple[SourceTransform, Array]]:
        return []

    @property
    def _counts_time_0(self) -> bool:
        return self.reading in (Reading.TOTAL, Reading.UNTIL)

    def _of_claim(self, s: Array) -> Array:
        return 1 - s * transforms.of_tail(self.law)(s)
