"""What a solver is asked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from ruinlab.accuracy import Approx, Array
from ruinlab.driver import Goal
from ruinlab.penalty import Penalty

#: From an array of real or complex discounts q to E[exp(-q T) penalty; ruin], with a row for each
#: discount and a column for each point of a request.
Transform = Callable[[Array], Approx]


class Reading(Enum):
    """What is wanted of the measure E[exp(-discount T) penalty; T in dt]."""

    TOTAL = "its total"
    UNTIL = "its mass up to t"
    AREA = "the integral of that mass from 0 to t"
    AFTER = "its mass after t"
    DENSITY = "its density at t, or its mass there in discrete time"
    MOMENT = "its moment of some order"
    JOINT_DENSITY = "its density in the variables named"
    JOINT_TAIL = "its mass where each variable named exceeds its value"


@dataclass(frozen=True, eq=False)
class Request:
    """One reading at some points. `u`, `t` and each of the `variables` have an entry a point."""

    u: Array
    goal: Goal
    penalty: Penalty | None = None
    discount: Any = 0.0
    reading: Reading = Reading.TOTAL
    t: Array = field(default_factory=lambda: np.empty(0))
    order: int = 0
    variables: Mapping[str, Array] = field(default_factory=dict)
    method: str = "auto"

    @property
    def named(self) -> set[str]:
        """The variables that the penalty needs."""
        return set(self.penalty.names) if self.penalty else set()

    @property
    def is_inverted(self) -> bool:
        """Whether a solver in the discount needs many discounts to answer."""
        return self.reading is not Reading.TOTAL

    @property
    def total(self) -> "Request":
        """The same request at an infinite horizon."""
        return replace(self, reading=Reading.TOTAL, t=np.empty(0))

    def at(self, index: Array) -> "Request":
        """The same request at some of the points."""
        variables = {name: values[index] for name, values in self.variables.items()}
        t = self.t[index] if self.t.size else self.t
        return replace(self, u=self.u[index], t=t, variables=variables)

    def but(self, **changes: Any) -> "Request":
        """The same request with other values for some fields."""
        return replace(self, **changes)


def one_by_one(solve: Callable[[Any], Approx], goal: Goal, work: float) -> Transform:
    """The transform of a method in which discounts share no arithmetic, each taking `work`."""

    def transform(discounts: Array) -> Approx:
        goal.spend(work * discounts.size)
        return Approx.stack([solve(q if q.imag else q.real) for q in discounts.tolist()])

    return transform
