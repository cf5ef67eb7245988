"""A claim rate that is itself random (Ammeter, 1948; Bühlmann, 1972)."""

import math
from numbers import Real
from typing import Any

from ruinlab import arguments
from ruinlab.laws import Deterministic, Law, as_amount
from ruinlab.models.base import RiskModel
from ruinlab.processes import RedrawnRate
from ruinlab.solvers.aggregate import TotalClaims


class MixedPoisson(RiskModel):
    """The compound Poisson surplus, at a rate that is drawn at time 0 and afresh after each period.

    Without a period, the rates that are too high for the premium put a floor under the probability
    of ruin in the long run. With `period=1` this is Ammeter's model of good and bad years, whose
    questions need a finite horizon or a discount.

    Parameters
    ----------
    premium : float
        The income in a unit of time.
    rate : law
        Of the mean number of claims in a unit of time. A gamma law makes counts negative binomial.
    claims : law
        Of a claim.
    period : float
        How long a rate lasts. By default it lasts for ever.

    Examples
    --------
    >>> model = rl.MixedPoisson(premium=125, rate="gamma(25, scale=4)", claims="expon()", period=1)
    >>> round(model.ruin_probability(40, horizon=1), 4)
    0.0129
    """

    premium: float
    rate: Law
    claims: Law
    period: float

    def __init__(self, *, premium: float, rate: Any, claims: Any, period: float = math.inf) -> None:
        is_fixed = isinstance(rate, Real)
        self.define(
            premium=arguments.positive("premium", premium),
            rate=Deterministic(arguments.positive("rate", rate))
            if is_fixed
            else as_amount(rate, "rate"),
            claims=as_amount(claims, "claims"),
            period=arguments.positive("period", period, infinite=True),
        )

    def process(self) -> RedrawnRate:
        """A compound Poisson surplus with a redrawn rate."""
        return RedrawnRate(self.premium, self.rate, self.claims, self.period)

    def total_claims(self, horizon: float) -> TotalClaims:
        """The law of the total of the claims up to `horizon`.

        Parameters
        ----------
        horizon : float
            The length of time, which may end within a period.

        Returns
        -------
        TotalClaims
            It has `cdf`, `sf`, `ppf`, `mean` and `tvar`.

        Examples
        --------
        >>> model = rl.MixedPoisson(premium=125, rate="gamma(25, scale=4)", claims="expon()")
        >>> round(model.total_claims(1).ppf(0.995), 1)
        172.7
        """
        return TotalClaims(self.claims, self.rate, horizon, self.period)
