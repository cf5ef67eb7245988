"""The compound Poisson model perturbed by diffusion (Gerber, 1970; Dufresne and Gerber, 1991)."""

from typing import Any

from ruinlab import arguments
from ruinlab.laws import Law, as_amount
from ruinlab.models.base import RiskModel
from ruinlab.processes import MarkovAdditive


class Perturbed(RiskModel):
    """U(t) = u + premium t - S(t) + volatility B(t), where B is a Brownian motion.

    Ruin comes by a claim or by creeping, after which `surplus` and `deficit` are 0. So
    `tail(u, deficit=0)` is the probability of ruin by a claim. From u = 0 ruin is immediate.

    Parameters
    ----------
    premium, rate, claims
        As for `CompoundPoisson`.
    volatility : float
        The standard deviation that the diffusion adds in a unit of time.

    Examples
    --------
    >>> model = rl.Perturbed(premium=1.25, rate=1, claims=rl.Exponential(1), volatility=0.5)
    >>> round(model.ruin_probability(5), 4), round(model.tail(5, deficit=0), 4)
    (0.3289, 0.2985)
    """

    premium: float
    rate: float
    claims: Law
    volatility: float

    def __init__(self, *, premium: float, rate: float, claims: Any, volatility: float) -> None:
        self.define(
            premium=arguments.positive("premium", premium),
            rate=arguments.positive("rate", rate),
            claims=as_amount(claims, "claims"),
            volatility=arguments.non_negative("volatility", volatility),
        )

    def process(self) -> MarkovAdditive:
        """A Markov additive process with one regime."""
        return MarkovAdditive(
            premiums=(self.premium,),
            rates=(self.rate,),
            claims=(self.claims,),
            generator=((0.0,),),
            start=(1.0,),
            volatilities=(self.volatility,),
        )
