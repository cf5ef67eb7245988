"""A surplus that is looked at only now and then (Albrecher, Cheung and Thonhauser, 2011)."""

from typing import Any

from ruinlab import arguments
from ruinlab.laws import Law, as_amount
from ruinlab.models.base import RiskModel
from ruinlab.processes import Walk


class RandomObservation(RiskModel):
    """The compound Poisson surplus, whose ruin is a negative value at an observation.

    Time 0 is no observation, so u may be negative. `surplus` is the last one observed before ruin.

    Parameters
    ----------
    premium, rate, claims
        As for `CompoundPoisson`.
    gaps : law
        Of the time from one observation to the next. Fixed dates are `Deterministic(h)`.

    Examples
    --------
    >>> yearly = rl.Deterministic(1)
    >>> model = rl.RandomObservation(premium=1.5, rate=1, claims=rl.Exponential(1), gaps=yearly)
    >>> round(model.ruin_probability(0), 4)
    0.5257
    """

    premium: float
    rate: float
    claims: Law
    gaps: Law

    def __init__(self, *, premium: float, rate: float, claims: Any, gaps: Any) -> None:
        self.define(
            premium=arguments.positive("premium", premium),
            rate=arguments.positive("rate", rate),
            claims=as_amount(claims, "claims"),
            gaps=as_amount(gaps, "gaps"),
        )

    def process(self) -> Walk:
        """A walk from observation to observation, whose claims come in batches."""
        return Walk(self.premium, self.gaps, self.claims, batch=self.rate)
