"""The figures of a report on an insurer's capital."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.portfolio import findings
from ruinlab.portfolio.history import ONE_IN_200, History
from ruinlab.portfolio.insurer import Insurer
from ruinlab.portfolio.wording import NEGLIGIBLE

INTERVAL = (0.05, 0.95)
CURVE_TOL = 0.05  # on a logarithmic axis this is about the width of a line
HELD_TOL = 2e-3


@dataclass(frozen=True, eq=False)
class Assessment:
    """The capital that an insurer needs, how sure it is, and what speaks against it.

    Each figure is computed when it is first asked for.

    Parameters
    ----------
    insurer : Insurer
    claims : str
        The law of claims, by a name that `Insurer` knows.
    probability, horizon : float
        The accepted probability of ruin, and the years for which it holds.
    held_capital : float, optional
        The capital that the insurer has, for its `ruin_probability`.
    resamples, seed : int
        Those of the bootstrap.
    """

    insurer: Insurer
    claims: str = "empirical"
    probability: float = ONE_IN_200
    horizon: float = 10
    _: KW_ONLY
    held_capital: float | None = None
    resamples: int = 200
    seed: int | None = 1

    def __post_init__(self) -> None:
        arguments.positive("horizon", self.horizon, infinite=True)
        if self.held_capital is not None:
            arguments.non_negative("held_capital", self.held_capital)
        if self.horizon == math.inf and self.yearly_profit <= 0:
            raise ValueError(
                "ruin is certain at horizon=inf, since the premium net of reinsurance does not "
                "exceed the expected claims: raise it, or set a finite horizon"
            )

    @property
    def is_mixed(self) -> bool:
        """Whether the model has good and bad years."""
        return self.insurer.rate_variance(self.horizon) > 0

    @cached_property
    def poisson_model(self) -> Any:
        """The model with Poisson arrivals."""
        return self.insurer.model(self.claims, arrivals="poisson")

    @cached_property
    def model(self) -> Any:
        """The model that `capital` comes from."""
        return self.insurer.model(self.claims, horizon=self.horizon)

    @property
    def yearly_profit(self) -> float:
        """The premium less the expected claims, both net of reinsurance."""
        model = self.poisson_model
        return float(model.premium - model.rate * model.claims.mean())

    @property
    def capital(self) -> float:
        """The least that holds ruin within the horizon to the accepted probability."""
        return self.insurer.capital(self.claims, self.probability, self.horizon)

    @property
    def one_year_capital(self) -> float:
        """The capital for 0.5% in one year, with ruin counted at any moment of it."""
        return self.insurer.capital(self.claims, ONE_IN_200, 1)

    @property
    def capital_by_arrivals(self) -> dict[str, float]:
        """The capital with "poisson" arrivals, and with "mixed" ones where they can be fitted."""
        can_mix = self.insurer.yearly_counts is not None and self.horizon < math.inf
        kinds = ("poisson", "mixed") if can_mix else ("poisson",)
        terms = self.claims, self.probability, self.horizon
        return {kind: self.insurer.capital(*terms, arrivals=kind) for kind in kinds}

    @cached_property
    def ruin_probability(self) -> float | None:
        """The probability of ruin within the horizon from `held_capital`, if that is given."""
        if self.held_capital is None:
            return None
        accuracy = {"tol": HELD_TOL, "atol": HELD_TOL * NEGLIGIBLE}
        return float(self.model.ruin_probability(self.held_capital, self.horizon, **accuracy))

    def ruin_curve(self, u: ArrayLike, horizon: float, floor: float = NEGLIGIBLE) -> Array:
        """The probability of ruin from each capital, good enough to plot.

        Parameters
        ----------
        u : array
            The capitals.
        horizon : float
            In years. An infinite one has Poisson arrivals.
        floor : float
            The least probability of interest.

        Returns
        -------
        ndarray
            NaN below the floor.
        """
        model = self.model if horizon < math.inf else self.poisson_model
        ruin = model.ruin_probability(u, horizon, tol=CURVE_TOL, atol=CURVE_TOL * floor)
        return np.where(ruin > floor, ruin, np.nan)

    @cached_property
    def laws(self) -> pd.DataFrame:
        """The capital under each law of claims, from `Insurer.compare`."""
        return self.insurer.compare(self.claims, self.probability, self.horizon)

    @property
    def dearest_law(self) -> tuple[str, float]:
        """The plausible law that needs most capital at our premium, and that capital."""
        capitals = self.laws["capital at our premium"][self.laws.plausible == "yes"]
        return str(capitals.idxmax()), float(capitals.max())

    @cached_property
    def resampled(self) -> Array:
        """The capitals of `Insurer.bootstrap`."""
        terms = self.claims, self.probability, self.horizon
        return self.insurer.bootstrap(*terms, self.resamples, self.seed, quantiles=INTERVAL)

    @property
    def interval(self) -> tuple[float, float]:
        """The capitals between which 90% of the resampled ones lie."""
        low, high = np.quantile(self.resampled, INTERVAL, method="inverted_cdf").tolist()
        return low, high

    @cached_property
    def history(self) -> History | None:
        """The file's years against the model; None without dates."""
        return None if self.insurer.data.dates is None else History(self.insurer, self.claims)

    @cached_property
    def poisson_history(self) -> History | None:
        """The same against Poisson arrivals, if `history` has mixed ones."""
        if not self.insurer.rate_variance():
            return None
        return History(self.insurer, self.claims, "poisson")

    def summary(self) -> dict[str, float]:
        """The figures by name. Those that do not apply are left out."""
        data = self.insurer.data
        low, high = self.interval
        capitals = self.capital_by_arrivals
        limit = self.insurer.sizes.limit
        rows = {
            "claims": len(data),
            "total_amount": data.total,
            "years": data.years,
            "rate_per_year": data.rate,
            "zero_amounts": len(data.skipped.get("zero amount", [])),
            "negative_amounts": len(data.skipped.get("negative amount", [])),
            "net_premium_per_year": self.model.premium,
            "probability": self.probability,
            "horizon": self.horizon,
            "capital": self.capital,
            "capital_low": low,
            "capital_high": high,
            "capital_other_law": self.dearest_law[1],
            "capital_0.5%_one_year": self.one_year_capital,
            "capital_poisson": capitals["poisson"],
            "capital_mixed": capitals.get("mixed"),
            "mixed_arrivals": int(self.is_mixed),
            "years_exhausted": len(self.history.exhausted) if self.history else None,
            "rate_modelled": self.insurer.rate,
            "limit": limit if limit < math.inf else None,
            "held_capital": self.held_capital,
            "ruin_probability": self.ruin_probability,
        }
        return {name: value for name, value in rows.items() if value is not None}

    def headline(self) -> dict[str, str]:
        """What was read and what it needs, in a few lines."""
        return findings.headline(self)

    def warnings(self) -> list[str]:
        """What to know before relying on the capital, each with what to do about it."""
        return findings.warnings(self)

    def verdict(self) -> list[str]:
        """The conclusions, in paragraphs of plain text."""
        return findings.verdict(self)
