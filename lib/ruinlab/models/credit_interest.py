"""The compound Poisson model with interest on the surplus (Segerdahl, 1942)."""

from typing import Any

from ruinlab import arguments
from ruinlab.laws import Law, as_amount
from ruinlab.models.base import RiskModel
from ruinlab.processes import LevelPremium


class CreditInterest(RiskModel):
    """dU = (premium + credit_rate U) dt - dS. With interest, ruin is not certain at any loading.

    Parameters
    ----------
    premium, rate, claims
        As for `CompoundPoisson`.
    credit_rate : float
        The force of interest that the surplus earns.

    Examples
    --------
    >>> model = rl.CreditInterest(premium=1.25, rate=1, claims=rl.Exponential(1), credit_rate=0.05)
    >>> round(model.ruin_probability(5), 4)
    0.1179
    """

    premium: float
    rate: float
    claims: Law
    credit_rate: float

    def __init__(self, *, premium: float, rate: float, claims: Any, credit_rate: float) -> None:
        self.define(
            premium=arguments.positive("premium", premium),
            rate=arguments.positive("rate", rate),
            claims=as_amount(claims, "claims"),
            credit_rate=arguments.non_negative("credit_rate", credit_rate),
        )

    def process(self) -> LevelPremium:
        """A premium that grows with the level."""
        return LevelPremium(self.premium, self.rate, self.claims, credit_rate=self.credit_rate)
