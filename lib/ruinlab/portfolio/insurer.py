"""An insurer with a history of claims: its risk model, and how sure that model's capital is."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Law, as_law
from ruinlab.laws.discrete import Points
from ruinlab.models import CompoundPoisson
from ruinlab.portfolio import fitting
from ruinlab.portfolio.quick import quick_capital
from ruinlab.portfolio.reading import ClaimsFile
from ruinlab.portfolio.reinsurance import net_model, net_premium, retained

MAX_RESAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class Insurer:
    """Claims as in `data`, a premium with this `loading`, and excess-of-loss reinsurance.

    Its methods take the law of claims by name: "empirical", a family such as "pareto", "best" for
    the fit of least AIC with a finite mean, or a law's own text such as "lomax(3, scale=2)".
    """

    data: ClaimsFile
    loading: float
    retention: float = math.inf
    reinsurance_loading: float = 0.0

    @cached_property
    def fits(self) -> dict[str, fitting.Fit]:
        """The fitted families, the best first; none if the amounts are too few."""
        if np.unique(self.data.amounts).size < fitting.MIN_CLAIMS:
            return {}
        return fitting.fit_claims(self.data.amounts, self.data.threshold)

    @cached_property
    def _empirical(self) -> Law:
        return fitting.empirical_law(self.data.amounts)

    def resolve(self, claims: str) -> str:
        """The name, or the law's text, that `claims` stands for."""
        name, known = claims.strip().lower(), ["empirical", "best", *fitting.FAMILIES]
        if name not in known and "(" not in name:
            raise ValueError(
                f"claims must be one of {', '.join(known)}, or a law such as lomax(3, scale=2), "
                f"not {claims!r}"
            )
        if name in known[1:] and not self.fits:
            raise ValueError(f"claims={name!r} needs {fitting.MIN_CLAIMS} different amounts to fit")
        if name == "best":
            return next(name for name, fit in self.fits.items() if fit.finite_mean)
        return name if name in known else claims

    def law(self, claims: str = "empirical") -> Law:
        """The law of a claim before reinsurance."""
        if (name := self.resolve(claims)) == "empirical":
            return self._empirical
        return self.fits[name].law if name in self.fits else as_law(name, "claims")

    def model(self, claims: str = "empirical", premium: float | None = None) -> CompoundPoisson:
        """The model net of reinsurance. Unless `premium` is given, it is priced by this law."""
        law, rate = self.law(claims), self.data.rate
        if premium is not None:
            return CompoundPoisson(premium=premium, rate=rate, claims=retained(law, self.retention))
        return net_model(rate, law, self.loading, self.retention, self.reinsurance_loading)

    def compare(self, claims: str, probability: float, horizon: float) -> pd.DataFrame:
        """The capital under each law: priced by that law, and at the premium of `claims`."""
        chosen, ours, rows = self.resolve(claims), self.model(claims).premium, {}
        likely = {chosen, "empirical", *fitting.plausible(self.fits)}
        for name in dict.fromkeys([chosen, "empirical", *self.fits]):
            at_ours = quick_capital(self.model(name, ours), probability, horizon)
            premium = capital = math.nan
            if self._can_price(name):
                premium = (model := self.model(name)).premium
                capital = quick_capital(model, probability, horizon, at_ours)
            rows[name] = "yes" if name in likely else "no", premium, capital, at_ours
        columns = ["plausible", "net premium", "capital", "capital at our premium"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("law")

    def capital_by_retention(
        self, claims: str, probability: float, horizon: float, retentions: ArrayLike
    ) -> Array:
        """The capital at each retention, or NaN where reinsurance is plainly too dear.

        That is where it takes the whole premium, or leaves an expected loss over the horizon of
        more than twice the capital needed without it.
        """
        law, rate = self.law(claims), self.data.rate
        unprotected = quick_capital(net_model(rate, law, self.loading), probability, horizon)

        def capital(retention: float) -> float:
            terms = rate, law, self.loading, retention, self.reinsurance_loading
            premium = net_premium(*terms)
            loss = rate * retained(law, retention).mean() - premium
            if premium <= 0 or (loss >= 0 and loss >= 2 * unprotected / horizon):
                return math.nan
            return quick_capital(net_model(*terms), probability, horizon, unprotected / 3)

        return np.array([capital(retention) for retention in np.ravel(retentions).tolist()])

    def _can_price(self, claims: str) -> bool:
        law, terms = self.law(claims), (self.loading, self.retention, self.reinsurance_loading)
        return law.mean() < math.inf and net_premium(self.data.rate, law, *terms) > 0

    def bootstrap(
        self,
        claims: str,
        probability: float,
        horizon: float,
        resamples: int = 200,
        seed: int | None = None,
    ) -> Array:
        """The capital under each of `resamples` histories that might have been seen instead.

        Each draws the number of claims and their sizes again, and refits a fitted law. The
        premium stays as it is, since it is charged whatever the truth may be.
        """
        resamples = arguments.whole("resamples", resamples, most=MAX_RESAMPLES)
        name, model = self.resolve(claims), self.model(claims)
        rng = np.random.default_rng(seed)
        points, counts = fitting.condensed(*np.unique(self.data.amounts, return_counts=True), 250)
        guess, capitals = quick_capital(model, probability, horizon), []
        for _ in range(resamples):
            # By inversion, since NumPy's other samplers change between its versions.
            drawn = stats.poisson.ppf(rng.random(counts.size), counts)
            if not (size := drawn.sum()):
                capitals.append(0.0)
                continue
            rate, law = model.rate * size / len(self.data), model.claims
            seen, drawn = points[drawn > 0], drawn[drawn > 0]
            if name == "empirical":
                law = retained(Points(seen, drawn / size), self.retention)
            elif name in self.fits:
                law = retained(self.fits[name].refit(seen, drawn).law, self.retention)
            other = CompoundPoisson(premium=model.premium, rate=rate, claims=law)
            capitals.append(quick_capital(other, probability, horizon, guess))
        return np.array(capitals)
