"""The renewal model of Sparre Andersen (1957)."""

from typing import Any

from ruinlab import arguments
from ruinlab.models.delayed import RenewalModel
from ruinlab.processes import Walk


class SparreAndersen(RenewalModel):
    """U(t) = u + premium t - the claims so far, with independent waits between claims.

    Parameters
    ----------
    premium : float
        The income in a unit of time.
    waits : law
        Of the time from one claim to the next.
    claims : law, TimeDependent or callable
        Of a claim. It may depend on the wait, as any function from a wait to a law (Woo, 2010).

    Examples
    --------
    >>> model = rl.SparreAndersen(premium=1.1, waits=rl.Erlang(2, 2), claims=rl.Exponential(1))
    >>> model.ruin_probability([0, 10]).round(4)
    array([0.8801, 0.2652])
    """

    def __init__(self, *, premium: float, waits: Any, claims: Any) -> None:
        self.define(
            premium=arguments.positive("premium", premium),
            waits=self._checked_waits(waits),
            claims=self._checked_claims(claims),
        )

    def process(self) -> Walk:
        """A walk from claim to claim."""
        return Walk(self.premium, self.waits, self.claims, delay=self._delay)
