"""The classical model of Lundberg (1903) and Cramér (1930)."""

from typing import Any

from ruinlab import arguments
from ruinlab.laws import Exponential, Law
from ruinlab.models.delayed import RenewalModel
from ruinlab.processes import Walk
from ruinlab.solvers.aggregate import TotalClaims


class CompoundPoisson(RenewalModel):
    """U(t) = u + premium t - S(t), where S is the total of claims that arrive at a Poisson rate.

    Parameters
    ----------
    premium : float
        The income in a unit of time.
    rate : float
        The mean number of claims in a unit of time.
    claims : law, TimeDependent or callable
        Of a claim, as for `SparreAndersen`.

    Examples
    --------
    >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims="lomax(3, scale=2)")
    >>> round(model.ruin_probability(0), 4)
    0.8
    """

    rate: float

    def __init__(self, *, premium: float, rate: float, claims: Any) -> None:
        self.define(
            premium=arguments.positive("premium", premium),
            rate=arguments.positive("rate", rate),
            claims=self._checked_claims(claims),
        )
        self._set(waits=Exponential(self.rate))

    def process(self) -> Walk:
        """A walk with exponential waits."""
        return Walk(self.premium, self.waits, self.claims, delay=self._delay)

    def total_claims(self, horizon: float) -> TotalClaims:
        """The law of S(horizon), the total of the claims.

        Parameters
        ----------
        horizon : float
            The length of time.

        Returns
        -------
        TotalClaims
            It has `cdf`, `sf`, `ppf`, `mean` and `tvar`.

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=125, rate=100, claims=rl.Exponential(1))
        >>> round(model.total_claims(1).ppf(0.995), 1)
        139.2
        """
        return TotalClaims(self._classical_claims("total_claims"), self.rate, horizon)

    def _classical_claims(self, question: str) -> Law:
        """The claims' one law, for a question that needs a compound Poisson process."""
        if self._delay is not None:
            raise ValueError(f"{question} needs Poisson arrivals from time 0, not a delayed start")
        if not isinstance(self.claims, Law):
            raise ValueError(f"{question} needs claims that do not depend on their waits")
        return self.claims
