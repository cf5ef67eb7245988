"""The renewal models: Sparre Andersen's, the compound Poisson and the discrete one."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from ruinlab import arguments, simulation
from ruinlab.accuracy import Array
from ruinlab.laws import Claims, Exponential, Law, TimeDependent, as_claims, as_law
from ruinlab.models.steps import step_of
from ruinlab.models.walk_model import WalkModel
from ruinlab.solvers.aggregate import TotalClaims
from ruinlab.solvers.walk import STATIONARY, Walk


class Start(NamedTuple):
    """The laws of a delayed model's first wait and claim, and how long that wait has run."""

    waits: Law
    claims: Claims
    age: float


class RenewalModel(WalkModel):
    """Independent pairs of a wait and the claim that ends it."""

    premium: float
    waits: Law
    claims: Claims
    _delay: Start | None = None
    _whole = False

    def _checked_waits(self, waits: Any) -> Law:
        return lasting(waits, "waits")

    def _checked_claims(self, claims: Any) -> Claims:
        checked = as_claims(claims)
        if isinstance(checked, Law) and checked.support()[1] == 0:
            raise ValueError("claims must not all be 0")
        return checked

    def delayed(
        self, *, elapsed: float | None = None, waits: Any = None, claims: Any = None
    ) -> Self:
        """The model with a different start (Woo, 2010, chapter 4).

        Give either the time `elapsed` since the last claim, or laws for the first wait, the first
        claim or both. After `elapsed`, a claim that depends on its wait depends on the whole of it.
        """
        if (elapsed is None) == (waits is None and claims is None):
            raise ValueError("delayed needs either elapsed, or one or both of waits and claims")
        if elapsed is None:
            first_waits = self.waits if waits is None else self._checked_waits(waits)
            first_claims = self.claims if claims is None else self._checked_claims(claims)
            return self._started(Start(first_waits, first_claims, 0.0))
        age = arguments.non_negative("elapsed", elapsed)
        if self._whole:
            arguments.whole("elapsed", age, least=0)
        if self.waits.sf(age) < 1e-250:
            raise ValueError(f"elapsed is {age:g}, but no wait lasts longer than that")
        return self._started(Start(self.waits, self.claims, age))

    def stationary(self) -> Self:
        """The model first seen at a random time, long after its claims began."""
        if self.waits.mean() == np.inf:
            raise ValueError(
                "there is no stationary model, because the waits have an infinite mean"
            )
        return self._started(Start(self.waits, self.claims, STATIONARY))

    def _started(self, start: Start) -> Self:
        model = copy.copy(self)
        model._set(_delay=start)
        return model

    def _make_walk(self) -> Walk:
        step, first = step_of(self.waits, self.claims, whole=self._whole), None
        if start := self._delay:
            first = step_of(start.waits, start.claims, age=start.age, whole=self._whole)
        return Walk(self.premium, step, first)

    def _process(self) -> simulation.Process:
        first: dict[str, Any] = {}
        if (start := self._delay) and start.age:
            first = {"first_age": "stationary" if start.age == STATIONARY else start.age}
        elif start:
            first = {"first_waits": start.waits, "first_claims": start.claims}
        return simulation.Renewal(
            premium=self.premium,
            waits=self.waits,
            claims=self.claims,
            discrete=self._whole,
            **first,
        )

    def _key(self) -> tuple[Any, ...]:
        return *super()._key(), self._delay

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_delay": self._delay}

    def __repr__(self) -> str:
        if (start := self._delay) is None:
            return super().__repr__()
        if start.age == STATIONARY:
            return f"{super().__repr__()}.stationary()"
        how = f"elapsed={start.age}" if start.age else f"waits={start.waits}, claims={start.claims}"
        return f"{super().__repr__()}.delayed({how})"


def lasting(value: Any, name: str) -> Law:
    """A law of times that are not all 0."""
    law = as_law(value, name)
    if law.support()[1] == 0:
        raise ValueError(f"{name} must not all be 0")
    return law


class SparreAndersen(RenewalModel):
    """The surplus u + premium t, less one of the `claims` after each of the `waits`.

    `claims` may depend on the wait: a `TimeDependent`, or any function from a wait to a law.
    """

    def __init__(self, *, premium: float, waits: Any, claims: Any) -> None:
        self._define(
            premium=arguments.positive("premium", premium),
            waits=self._checked_waits(waits),
            claims=self._checked_claims(claims),
        )


class CompoundPoisson(RenewalModel):
    """The classical model: u + premium t, less `claims` that arrive at a Poisson `rate`."""

    rate: float

    def __init__(self, *, premium: float, rate: float, claims: Any) -> None:
        self._define(
            premium=arguments.positive("premium", premium),
            rate=arguments.positive("rate", rate),
            claims=self._checked_claims(claims),
        )
        self._set(waits=Exponential(self.rate))

    def total_claims(self, horizon: float) -> TotalClaims:
        """The law of the total of the claims up to `horizon`, with `cdf`, `ppf` and `tvar`."""
        return TotalClaims(self._classical_claims("total_claims"), self.rate, horizon)

    def _classical_claims(self, question: str) -> Law:
        """The claims' one law, for a question that needs a compound Poisson process."""
        if self._delay is not None:
            raise ValueError(f"{question} needs Poisson arrivals from time 0, not a delayed start")
        if not isinstance(self.claims, Law):
            raise ValueError(f"{question} needs claims that do not depend on their waits")
        return self.claims


class DiscreteRenewal(RenewalModel):
    """Woo (2010), chapter 5: a premium of 1 a period, and whole `waits` and `claims` of 1 or more.

    The discount factor is exp(-discount) a period, and `surplus` is that of the period before
    ruin. Geometric waits give the compound binomial model.
    """

    premium = 1.0
    _whole = True

    def __init__(self, *, waits: Any, claims: Any) -> None:
        self._define(waits=self._checked_waits(waits), claims=self._checked_claims(claims))

    def _checked_waits(self, waits: Any) -> Law:
        return _counting(as_law(waits, "waits"), "waits")

    def _checked_claims(self, claims: Any) -> Claims:
        checked = as_claims(claims)
        if isinstance(checked, TimeDependent):
            _counting(checked.usual, "claims")
            _counting(checked.severe, "claims")
        else:
            _counting(
                checked if isinstance(checked, Law) else as_law(checked(1), "claims"), "claims"
            )
        return checked

    def _make_walk(self) -> Walk:
        walk = super()._make_walk()
        for jump in walk.jumps:
            _counting(jump, "claims")
        return walk

    def _check_surplus(self, u: Array) -> None:
        super()._check_surplus(u)
        if (fractional := u != np.round(u)).any():
            raise ValueError(f"u must be a whole number in discrete time, not {u[fractional][0]:g}")


def _counting(law: Law, name: str) -> Law:
    points = law.atoms.points
    if law.has_density or points[0] < 1 or (points != np.round(points)).any():
        raise ValueError(f"{name} must take only the positive integers 1, 2, ..., unlike {law!r}")
    return law
