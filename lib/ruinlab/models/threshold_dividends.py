"""The compound Poisson model with dividends above a threshold (Lin and Pavlova, 2006)."""

from typing import TYPE_CHECKING, Any

from ruinlab import arguments
from ruinlab.laws import Law, as_amount
from ruinlab.models.dividends import DividendModel
from ruinlab.processes import LevelPremium
from ruinlab.simulation.level_premium import DividendSimulation


class ThresholdDividends(DividendModel):
    """dU = (premium - dividend_rate 1{U >= threshold}) dt - dS.

    Ruin is certain unless what is left of the premium above the threshold exceeds the mean claims.

    Parameters
    ----------
    premium, rate, claims
        As for `CompoundPoisson`.
    threshold : float
        The level from which dividends are paid.
    dividend_rate : float
        What is paid in a unit of time. It is at most the premium.

    Examples
    --------
    >>> model = rl.ThresholdDividends(
    ...     premium=1.5, rate=1, claims=rl.Exponential(1), threshold=4, dividend_rate=0.25
    ... )
    >>> round(model.ruin_probability(5), 4), round(model.dividend_moment(5, discount=0.05), 4)
    (0.2447, 4.041)
    """

    premium: float
    rate: float
    claims: Law
    threshold: float
    dividend_rate: float

    def __init__(
        self, *, premium: float, rate: float, claims: Any, threshold: float, dividend_rate: float
    ) -> None:
        self.define(
            premium=arguments.positive("premium", premium),
            rate=arguments.positive("rate", rate),
            claims=as_amount(claims, "claims"),
            threshold=arguments.non_negative("threshold", threshold, infinite=True),
            dividend_rate=arguments.non_negative("dividend_rate", dividend_rate),
        )
        if self.dividend_rate > self.premium:
            raise ValueError(
                f"dividend_rate must be at most the premium {premium}, not {dividend_rate}"
            )

    if TYPE_CHECKING:

        def simulate(
            self, u: float, paths: int, horizon: float = ..., seed: int | None = ...
        ) -> DividendSimulation: ...

    def process(self) -> LevelPremium:
        """A premium that drops at the threshold."""
        return LevelPremium(
            self.premium,
            self.rate,
            self.claims,
            threshold=self.threshold,
            dividend_rate=self.dividend_rate,
        )
