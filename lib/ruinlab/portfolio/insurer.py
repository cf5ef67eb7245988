"""An insurer with a history of claims: its risk model, and how sure that model's capital is."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Law
from ruinlab.models import CompoundPoisson, MixedPoisson
from ruinlab.portfolio import bootstrap, fitting
from ruinlab.portfolio.arrivals import by_year
from ruinlab.portfolio.counts import LEVEL, Counts, Dispersion
from ruinlab.portfolio.nearby import ROUGH_TOL, Nearby, first_guess, mixed
from ruinlab.portfolio.quick import CAPITAL_TOL, LEAST_PROBABILITY
from ruinlab.portfolio.reading import ClaimsFile
from ruinlab.portfolio.reinsurance import account, gross_premium, reinsurance_premium, retained
from ruinlab.portfolio.sizes import Sizes
from ruinlab.solvers.threshold import Unreachable

ARRIVALS = ("poisson", "mixed", "auto")
MAX_RESAMPLES = 100_000
SHORTEST_YEAR = 0.5  # a shorter part of a year says more about its season than about the year


@dataclass(frozen=True, eq=False)
class Insurer:
    """An insurer whose claims are like those in a file.

    Its methods take the law of `claims` by name: "empirical", a family such as "pareto", "best"
    for the fit of least AIC with a finite mean, "spliced" for the observed body with a
    generalised Pareto tail, or a law's own text such as "lomax(3, scale=2)".

    Parameters
    ----------
    data : ClaimsFile
        From `read_claims`, which also chooses the rows and the period, and applies inflation.
    loading : float
        The premium is the expected claims times 1 + `loading`.
    retention : float
        The most that the insurer pays on one claim. A reinsurer pays the rest.
    reinsurance_loading : float
        The reinsurer's loading on what it expects to pay.
    premium : float, optional
        The premium a year before reinsurance. It takes the place of `loading`.
    rate : float, optional
        The number of claims expected in a year. By default it is the file's mean.
    arrivals : {"poisson", "mixed", "auto"}
        "mixed" draws each year's rate from a gamma law that is fitted to the yearly counts by
        moments. "auto" does so if those counts reject Poisson and the horizon is finite.
    limit : float, optional
        The policy limit, or inf for none. By default it is noticed from a pile of claims at the
        largest amount. Fits take those claims as censored, and every law stops there.
    tail_from : float, optional
        Where the tail of the spliced law begins. By default n^(2/3) of n claims lie above.

    Examples
    --------
    >>> from ruinlab.paths import DATA
    >>> from ruinlab.portfolio import read_claims
    >>> insurer = Insurer(read_claims(DATA / "danish-fire-losses.csv"), premium=800)
    >>> round(insurer.capital("empirical", probability=0.005, horizon=1))
    403
    """

    data: ClaimsFile
    loading: float | None = None
    retention: float = math.inf
    reinsurance_loading: float = 0.0
    _: KW_ONLY
    premium: float | None = None
    rate: float | None = None
    arrivals: str = "poisson"
    limit: float | None = None
    tail_from: float | None = None

    def __post_init__(self) -> None:
        if self.loading is None and self.premium is None:
            raise TypeError("an Insurer needs a loading or a premium")
        for name in ("premium", "rate"):
            if getattr(self, name) is not None:
                arguments.positive(name, getattr(self, name))
        if (arrivals := str(self.arrivals).strip().lower()) not in ARRIVALS:
            raise ValueError(f"arrivals must be one of {', '.join(ARRIVALS)}, not {arrivals!r}")
        object.__setattr__(self, "arrivals", arrivals)

    # The sizes of claims

    @cached_property
    def sizes(self) -> Sizes:
        """The claims under the policy limit: its `limit`, `amounts`, `tail_from` and `trend`."""
        return Sizes(self.data, self.limit, self.tail_from)

    @property
    def fits(self) -> dict[str, fitting.Fit]:
        """The fitted families, the best first; none if the amounts are too few."""
        return self.sizes.fits

    def resolve(self, claims: str) -> str:
        """The name, or the law's text, that `claims` stands for."""
        return self.sizes.resolve(claims)

    def law(self, claims: str = "empirical") -> Law:
        """The law of a claim before reinsurance."""
        return self.sizes.law(claims)

    # Their number

    @property
    def expected_count(self) -> float:
        """The claims expected in a year: `rate`, or else the file's mean."""
        return self.rate or self.data.rate

    @cached_property
    def yearly_counts(self) -> Counts | None:
        """The counts of the years that are mostly observed; None unless there are two."""
        if (counts := by_year(self.data)) is None:
            return None
        kept = np.flatnonzero(counts.lengths >= SHORTEST_YEAR)
        return counts.part(kept[0], kept[-1] + 1) if kept.size > 1 else None

    @property
    def follows_trend(self) -> bool:
        """Whether the counts have a trend that `rate` allows for, so that it is no risk."""
        counts = self.yearly_counts
        return bool(self.rate and counts and len(counts) > 2 and counts.has_trend)

    @cached_property
    def dispersion(self) -> Dispersion:
        """The yearly counts against Poisson counts: `ratio`, `p` and `rate_variance`."""
        if self.yearly_counts is None:
            return Dispersion()
        return self.yearly_counts.dispersion(self.follows_trend)

    def rate_variance(self, horizon: float = 1, arrivals: str | None = None) -> float:
        """The variance of the yearly factor on the rate in the model; 0 for Poisson arrivals.

        Parameters
        ----------
        horizon : float
            Mixed arrivals need a finite one.
        arrivals : str, optional
            In place of the insurer's own.
        """
        arrivals = arrivals or self.arrivals
        if arrivals == "mixed" and self.yearly_counts is None:
            raise ValueError("arrivals='mixed' needs dates from at least two years")
        if arrivals == "mixed" and horizon == math.inf:
            raise ValueError("arrivals='mixed' needs a finite horizon")
        is_called_for = self.dispersion.p < LEVEL and horizon < math.inf
        is_mixed = arrivals == "mixed" or (arrivals == "auto" and is_called_for)
        return self.dispersion.rate_variance if is_mixed else 0.0

    # The model

    def gross_premium(self, claims: str = "empirical") -> float:
        """The premium a year before reinsurance: `premium`, or else priced by this law."""
        if self.premium is not None:
            return float(self.premium)
        assert self.loading is not None
        return gross_premium(self.expected_count, self.law(claims), self.loading)

    @cached_property
    def _models(self) -> dict[tuple[str, float], CompoundPoisson | MixedPoisson]:
        return {}  # a model remembers its solver's work, so its later questions are quicker

    def model(
        self,
        claims: str = "empirical",
        premium: float | None = None,
        *,
        horizon: float = 1,
        arrivals: str | None = None,
    ) -> CompoundPoisson | MixedPoisson:
        """The model net of reinsurance.

        Parameters
        ----------
        claims : str
            The law of claims.
        premium : float, optional
            A premium net of reinsurance, in place of the insurer's own.
        horizon, arrivals
            As for `rate_variance`.

        Returns
        -------
        CompoundPoisson or MixedPoisson
        """
        variance = self.rate_variance(horizon, arrivals)
        if premium is not None:
            return mixed(self.poisson_model(claims, premium), variance)
        key = self.resolve(claims), variance
        if key not in self._models:
            self._models[key] = mixed(self.poisson_model(claims), variance)
        return self._models[key]

    def poisson_model(
        self, claims: str = "empirical", premium: float | None = None
    ) -> CompoundPoisson:
        """As `model`, but with Poisson arrivals whatever `arrivals` says."""
        if premium is None:
            premium = self._net_premium(claims, self.retention)
        else:
            premium = arguments.positive("premium", premium)
        return account(self.expected_count, self.law(claims), premium, self.retention)

    def _net_premium(self, claims: str, retention: float) -> float:
        law = self.law(claims)
        if law.mean() == math.inf:
            return math.nan
        ceded = reinsurance_premium(self.expected_count, law, retention, self.reinsurance_loading)
        return self.gross_premium(claims) - ceded

    # Its capital

    @cached_property
    def _capitals(self) -> dict[tuple[str, float, float, float], float]:
        return {}

    def capital(
        self, claims: str, probability: float, horizon: float, arrivals: str | None = None
    ) -> float:
        """The least capital that holds ruin within `horizon` to `probability`.

        Its error is within 0.1%, or 1% with mixed arrivals, and usually far smaller.

        Parameters
        ----------
        claims : str
            The law of claims.
        probability, horizon : float
            The accepted probability of ruin, and the years for which it holds.
        arrivals : str, optional
            In place of the insurer's own.
        """
        if not LEAST_PROBABILITY <= arguments.number("probability", probability) < 1:
            raise ValueError(f"probability must be at least 1e-6 and below 1, not {probability}")
        horizon = arguments.positive("horizon", horizon, infinite=True)
        variance = self.rate_variance(horizon, arrivals)
        key = self.resolve(claims), probability, horizon, variance
        if key not in self._capitals:
            guess = first_guess(self.poisson_model(claims), variance, probability, horizon)
            model = self.model(claims, horizon=horizon, arrivals=arrivals)
            tol = ROUGH_TOL if variance else CAPITAL_TOL
            self._capitals[key] = model.capital(probability, horizon, near=guess, tol=tol)
        return self._capitals[key]

    def nearby(
        self, claims: str, probability: float, horizon: float, arrivals: str | None = None
    ) -> Nearby:
        """The capitals of models like the insurer's own. The arguments are those of `capital`."""
        try:
            poisson = self.capital(claims, probability, horizon, "poisson")
            capitals = poisson, self.capital(claims, probability, horizon, arrivals)
        except Unreachable:
            capitals = math.inf, math.inf
        variance = self.rate_variance(horizon, arrivals)
        return Nearby(self.poisson_model(claims), variance, probability, horizon, capitals)

    def compare(self, claims: str, probability: float, horizon: float) -> pd.DataFrame:
        """The capital under each law of claims.

        Parameters
        ----------
        claims, probability, horizon
            As for `capital`.

        Returns
        -------
        pandas.DataFrame
            By law: whether it is `plausible`, the `net premium` and the `capital` if it also
            set the price, and the `capital at our premium`, which is that of `claims`.
        """
        chosen = self.resolve(claims)
        ours = self.poisson_model(claims).premium
        nearby = self.nearby(claims, probability, horizon)

        @cache
        def capital(name: str, premium: float) -> float:
            return (
                nearby.own if name == chosen else nearby.capital(self.poisson_model(name, premium))
            )

        likely = {chosen, "empirical", *fitting.plausible(self.fits)}
        rows = {}
        for name in dict.fromkeys([chosen, "empirical", *self.fits]):
            at_ours = capital(name, ours)
            premium = self._net_premium(name, self.retention)
            if premium > 0:
                at_its_own = capital(name, premium)
            else:
                premium = at_its_own = math.nan
            rows[name] = "yes" if name in likely else "no", premium, at_its_own, at_ours
        columns = ["plausible", "net premium", "capital", "capital at our premium"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("law")

    def capital_by_retention(
        self, claims: str, probability: float, horizon: float, retentions: ArrayLike
    ) -> Array:
        """The capital at each retention.

        Parameters
        ----------
        claims, probability, horizon
            As for `capital`.
        retentions : array

        Returns
        -------
        ndarray
            NaN where reinsurance is plainly too dear: it takes the whole premium, or leaves an
            expected loss over the horizon of more than twice the capital needed without it.
        """
        law = self.law(claims)
        rate = self.expected_count
        capital = self.nearby(claims, probability, horizon).capital
        unprotected = capital(account(rate, law, self._net_premium(claims, math.inf), math.inf))

        def at(retention: float) -> float:
            if (premium := self._net_premium(claims, retention)) <= 0:
                return math.nan
            model = account(rate, law, premium, retention)
            loss = rate * retained(law, retention).mean() - premium
            if loss >= 0 and loss >= 2 * unprotected / horizon:
                return math.nan
            return capital(model)

        return np.array([at(retention) for retention in np.ravel(retentions).tolist()])

    def bootstrap(
        self,
        claims: str,
        probability: float,
        horizon: float,
        resamples: int = 200,
        seed: int | None = None,
        *,
        quantiles: Sequence[float] | None = None,
    ) -> Array:
        """The capital under each of many histories that might have been seen instead.

        Each draws the number of claims and their sizes again, and refits a fitted law. With mixed
        arrivals it also draws the years' mean and variance again. The premium stays as it is,
        since it is charged whatever the truth may be.

        Parameters
        ----------
        claims, probability, horizon
            As for `capital`.
        resamples : int
            The number of histories.
        seed : int, optional
        quantiles : list of float, optional
            Saves most of the time by solving only the histories that may decide these quantiles.
            The other capitals are then estimates, as all are with mixed arrivals otherwise.

        Returns
        -------
        ndarray
        """
        resamples = arguments.whole("resamples", resamples, most=MAX_RESAMPLES)
        nearby = self.nearby(claims, probability, horizon)
        drawn = bootstrap.histories(self, claims, nearby.variance, seed)
        return bootstrap.capitals(list(itertools.islice(drawn, resamples)), nearby, quantiles)
