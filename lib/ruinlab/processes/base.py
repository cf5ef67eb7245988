"""The facts that the questions need of any process."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Law

SAME = 1e-13  # income and outgo that agree this closely differ only by rounding


def net(income: float, outgo: float) -> float:
    """income - outgo: exactly 0 if they agree to rounding, and NaN if both are infinite."""
    return 0.0 if abs(income - outgo) < SAME * min(income, outgo) else income - outgo


class Process(ABC):
    """A surplus that claims push down. T is the time of its ruin."""

    @property
    @abstractmethod
    def drift(self) -> float:
        """The mean rise far above zero, in a step or a unit of time. Its sign is the loading's."""

    @property
    @abstractmethod
    def claim_laws(self) -> Sequence[Law]:
        """The laws of the claims that come in the long run."""

    @property
    @abstractmethod
    def claim_rate(self) -> float:
        """A number of claims a unit of time that paths seldom fall far short of."""

    @property
    @abstractmethod
    def speeds(self) -> Sequence[float]:
        """The premium rates at which the surplus rises between claims."""

    @property
    def wait_laws(self) -> Sequence[Law]:
        """The laws of the waits between chances of ruin, unless these are exponential."""
        return ()

    @property
    def scale(self) -> float:
        """A typical claim."""
        return max(law.scale for law in self.claim_laws)

    @property
    def time_scale(self) -> float:
        """A typical wait."""
        return 1 / self.claim_rate

    @property
    def ruin_is_certain(self) -> bool:
        """Whether ruin has probability 1 from every surplus."""
        return self.drift <= 0

    @property
    def least_surplus(self) -> float:
        """The lowest surplus from which ruin need not come at once."""
        return 0.0

    @property
    def greatest_surplus(self) -> float:
        """The level above which more surplus does not make ruin less likely."""
        return math.inf

    @property
    def may_start_in_debt(self) -> bool:
        """Whether a negative initial surplus has a meaning."""
        return self.least_surplus < 0

    @property
    def whole_surplus(self) -> bool:
        """Whether the initial surplus must be a whole number."""
        return False

    @property
    def time_span(self) -> float | None:
        """A time of which T is always a multiple, if there is one."""
        return None

    @property
    def surplus_span(self) -> float | None:
        """A length at whose multiples alone the ruin probability steps, if there is one."""
        return None

    @property
    def doubt(self) -> float:
        """The relative error of a process that is only solved through one like it."""
        return 0.0

    @property
    def simplest(self) -> "Process":
        """The same surplus as the plainest process that describes it, for the solvers."""
        return self

    @property
    def ruin_floor(self) -> float:
        """The probability of ruin in the long run that no initial surplus gets below."""
        return float(self.ruin_is_certain)

    @property
    def least_premium(self) -> float:
        """The premium below which the process has no meaning."""
        return 0.0

    def count(self, t: float) -> tuple[float, float]:
        """About the mean and the variance of the number of claims in the time t."""
        return self.claim_rate * t, self.claim_rate * t

    def with_premium(self, premium: float) -> "Process":
        """The same process with another premium."""
        return replace(self, premium=premium)  # type: ignore[type-var]

    def ruined_at_once(self, u: Array) -> Array:
        """Where T = 0."""
        return np.zeros(u.shape, bool)

    def too_soon(self, u: Array, t: Array) -> Array:
        """Where ruin by the time t is impossible."""
        return t < 0

    def infinite_time_moment(self, order: int) -> str | None:
        """Why E[T^order; ruin] is infinite, if it is known to be."""
        if self.drift == 0:
            return "at a loading of 0 the time of ruin has no finite moments"
        # Late ruin comes by one huge claim if the loading is positive, and else by one long wait.
        kind = "claims" if self.drift > 0 else "waits"
        laws = self.claim_laws if self.drift > 0 else self.wait_laws
        needed = order + (self.drift > 0)
        if all(law.moment(needed) < math.inf for law in laws):
            return None
        return (
            f"the moment of order {order} of the time of ruin is infinite, because that of "
            f"order {needed} of the {kind} is"
        )
