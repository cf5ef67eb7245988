"""The classical model of Lundberg (1903) and Cramér (1930)."""

from typing import Any, overload

from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Exponential, Law
from ruinlab.models.delayed import RenewalModel
from ruinlab.processes import Walk
from ruinlab.solvers.aggregate import TotalClaims
from ruinlab.solvers.approximations import Classical, approximate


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

    @overload
    def approximation(self, u: float, kind: str) -> float: ...
    @overload
    def approximation(self, u: ArrayLike, kind: str) -> Array: ...
    def approximation(self, u: ArrayLike, kind: str) -> Any:
        """A textbook approximation of the probability of ruin at any time.

        Parameters
        ----------
        u : array_like
            The initial surplus.
        kind : {"de_vylder", "beekman_bowers", "diffusion", "lundberg", "tijms"}
            The first two need three moments of the claims, "diffusion" needs two, and the last
            two need an adjustment coefficient. An error names what is missing.

        Returns
        -------
        float or ndarray
            It is 1 without a positive loading, as the probability itself is.

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims="uniform(0, 2)")
        >>> round(model.approximation(5, "de_vylder"), 4), round(model.ruin_probability(5), 4)
        (0.1736, 0.1741)
        """
        model = Classical(
            self.premium,
            self.rate,
            self._classical_claims("approximation"),
            adjustment_coefficient=self.adjustment_coefficient,
            cramer_constant=lambda: self.asymptote(0),
        )
        return approximate(model, u, kind)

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
