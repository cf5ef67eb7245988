"""The renewal model in discrete time (Woo, 2010, chapter 5)."""

from typing import Any

import numpy as np

from ruinlab.laws import Claims, Law, TimeDependent, as_claims, as_law
from ruinlab.models.delayed import RenewalModel
from ruinlab.processes import Walk


class DiscreteRenewal(RenewalModel):
    """U(n) = u + n - the claims so far, with whole waits, claims and initial surplus.

    The discount factor is exp(-discount) a period, and `surplus` is that of the period before
    ruin. Geometric waits give the compound binomial model.

    Parameters
    ----------
    waits : law
        Of the periods from one claim to the next: 1, 2, ...
    claims : law, TimeDependent or callable
        Of a claim: 0, 1, 2, ... It may depend on the wait.

    Examples
    --------
    The gambler who wins 1 with probability 2/3, and else loses 1:

    >>> game = rl.DiscreteRenewal(waits=rl.Deterministic(1), claims=rl.Empirical([0, 0, 2]))
    >>> game.ruin_probability([0, 1, 2]).round(4)
    array([0.5  , 0.25 , 0.125])
    """

    premium = 1.0

    def __init__(self, *, waits: Any, claims: Any) -> None:
        self.define(waits=self._checked_waits(waits), claims=self._checked_claims(claims))

    def process(self) -> Walk:
        """A walk in whole time."""
        walk = Walk(self.premium, self.waits, self.claims, delay=self._delay, whole=True)
        for jump in walk.jumps:
            _counting(jump, "claims", 0)
        return walk

    def _checked_waits(self, waits: Any) -> Law:
        return _counting(as_law(waits, "waits"), "waits", 1)

    def _checked_claims(self, claims: Any) -> Claims:
        checked = as_claims(claims)
        if isinstance(checked, TimeDependent):
            laws = [checked.usual, checked.severe]
        else:
            laws = [checked if isinstance(checked, Law) else as_law(checked(1), "claims")]
        for law in laws:
            _counting(law, "claims", 0)
        return checked


def _counting(law: Law, name: str, least: int) -> Law:
    points = law.atoms.points
    if law.has_density or points[0] < least or (points != np.round(points)).any():
        kind = "positive integers 1, 2" if least else "integers 0, 1, 2"
        raise ValueError(f"{name} must take only the {kind}, ..., unlike {law!r}")
    return law
