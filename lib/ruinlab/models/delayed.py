"""What the renewal models share: they may start between two claims."""

import copy
import math
from typing import Any, Self

from ruinlab import arguments
from ruinlab.laws import Claims, Law, as_amount, as_claims
from ruinlab.models.base import RiskModel
from ruinlab.processes import STATIONARY, Start

RAREST_AGE = 1e-250  # of a law that is not phase-type, whose tail is then lost to underflow


class RenewalModel(RiskModel):
    """Independent pairs of a wait and the claim that ends it."""

    premium: float
    waits: Law
    claims: Claims
    _delay: Start | None = None

    def _checked_waits(self, waits: Any) -> Law:
        return as_amount(waits, "waits")

    def _checked_claims(self, claims: Any) -> Claims:
        return as_claims(claims)

    def delayed(
        self, *, elapsed: float | None = None, waits: Any = None, claims: Any = None
    ) -> Self:
        """The model with a different start (Woo, 2010, chapter 4).

        Parameters
        ----------
        elapsed : float, optional
            The time since the last claim. A claim that depends on its wait depends on all of it.
        waits, claims : law, optional
            In place of `elapsed`, the laws of the first wait, the first claim or both.

        Returns
        -------
        RiskModel
            Of the same class.

        Examples
        --------
        >>> model = rl.SparreAndersen(premium=1.2, waits=rl.Erlang(2, 2), claims=rl.Exponential(1))
        >>> late = model.delayed(elapsed=5)
        >>> round(model.ruin_probability(0), 4), round(late.ruin_probability(0), 4)
        (0.7822, 0.8751)
        """
        if (elapsed is None) == (waits is None and claims is None):
            raise ValueError("delayed needs either elapsed, or one or both of waits and claims")
        if elapsed is None:
            first_waits = self.waits if waits is None else self._checked_waits(waits)
            first_claims = self.claims if claims is None else self._checked_claims(claims)
            return self._started(Start(first_waits, first_claims, 0.0))
        age = arguments.non_negative("elapsed", elapsed)
        if self._process.whole:
            arguments.whole("elapsed", age, least=0)
        if self.waits.phases is None and self.waits.sf(age) < RAREST_AGE:
            raise ValueError(f"elapsed is {age:g}, but no wait lasts longer than that")
        return self._started(Start(self.waits, self.claims, age))

    def stationary(self) -> Self:
        """The model first seen at a random time, long after its claims began.

        The first wait then has the density P(wait > t) / E wait.

        Returns
        -------
        RiskModel
            Of the same class.

        Examples
        --------
        >>> model = rl.SparreAndersen(premium=1.25, waits=rl.Erlang(2, 2), claims=rl.Exponential(1))
        >>> round(model.stationary().ruin_probability(0), 4)
        0.8
        """
        if self.waits.mean() == math.inf:
            raise ValueError(
                "there is no stationary model, because the waits have an infinite mean"
            )
        return self._started(Start(self.waits, self.claims, STATIONARY))

    def _started(self, start: Start) -> Self:
        model = copy.copy(self)
        model._set(_delay=start)
        return model

    def _key(self) -> tuple[Any, ...]:
        return *super()._key(), self._delay

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_delay": self._delay}

    def _suffix(self) -> str:
        if (start := self._delay) is None:
            return ""
        if start.age == STATIONARY:
            return ".stationary()"
        how = f"elapsed={start.age}" if start.age else f"waits={start.waits}, claims={start.claims}"
        return f".delayed({how})"
