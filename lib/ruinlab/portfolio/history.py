"""The file's own years, set against the model that was made from them."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

from ruinlab.accuracy import Array
from ruinlab.models import CompoundPoisson
from ruinlab.portfolio import periods
from ruinlab.portfolio.arrivals import by_year
from ruinlab.portfolio.insurer import SHORTEST_YEAR, Insurer
from ruinlab.portfolio.nearby import mixed

ONE_IN_200 = 0.005  # the yearly probability of ruin that solvency rules commonly accept
REFUTED = 0.01  # a history less likely than this refutes the model
FURTHEST = 1e-4  # a year's total is placed no further out in either tail than this
JUST_BELOW = 1 - 1e-9


class History:
    """Each year of the insurer's file, net of reinsurance, as the model would have seen it.

    A year is judged at the size that the book then had: the file's mean rate or, if `rate` allows
    for a trend, that year's rate on the trend. Premium and capital are those of that size.

    Parameters
    ----------
    insurer : Insurer
        Its claims must have dates.
    claims : str
        The law of claims.
    arrivals : str, optional
        In place of the insurer's own.

    Attributes
    ----------
    table : pandas.DataFrame
        By year: `claims`, their `total`, the `largest claim`, the `premium`, the `worst
        shortfall` of premium against claims at any moment since the year began, the one-year
        `capital` at 0.5%, and the `percentile` of the total in the model's `total_claims`.
    edges, times : ndarray
        Where the years begin and end, and their middles, in years of the calendar.
    """

    def __init__(
        self, insurer: Insurer, claims: str = "empirical", arrivals: str | None = None
    ) -> None:
        if (counts := by_year(insurer.data)) is None:
            raise ValueError("a history needs dates, and the file has none")
        self._insurer = insurer
        self._counts = counts
        self._own = insurer.poisson_model(claims)
        self._variance = insurer.rate_variance(arrivals=arrivals)
        self._rates = np.full(len(counts), insurer.data.rate)
        if insurer.follows_trend and insurer.yearly_counts:
            self._rates = insurer.yearly_counts.rate_at(counts.times)
        self.edges = periods.clock(counts.edges)
        self.times = counts.times

        table = self._observed()
        nearby = insurer.nearby(claims, ONE_IN_200, 1, arrivals)
        table["capital"] = [
            nearby.own if rate == self._own.rate else nearby.capital(self._model(rate))
            for rate in self._rates.tolist()
        ]
        at_most, at_least = self._chances(table.total.to_numpy())
        table["percentile"] = (100 * at_most).round(1)
        self._tails = np.minimum(at_most, at_least)
        self._tails[counts.lengths < SHORTEST_YEAR] = np.nan  # a season's total refutes nothing
        whole = counts.lengths == 1
        labels = zip(counts.labels(), whole, strict=True)
        table.index = pd.Index(
            [year if ok else f"{year} (part)" for year, ok in labels], name="year"
        )
        self.table = table

    def _model(self, rate: float) -> CompoundPoisson:
        premium = self._own.premium * (rate / self._own.rate)
        return CompoundPoisson(premium=premium, rate=rate, claims=self._own.claims)

    def _observed(self) -> pd.DataFrame:
        data = self._insurer.data
        assert data.dates is not None
        amounts = np.minimum(self._insurer.sizes.amounts, self._insurer.retention)
        # A claim is placed at the end of its day, month or year, so no shortfall is overstated.
        moments = periods.clock(periods.after(data.dates, str(data.date_unit)))
        bounds = itertools.pairwise(np.searchsorted(data.dates, self._counts.edges))
        rows = []
        for year, (first, stop) in enumerate(bounds):
            premium = self._own.premium * self._rates[year] / self._own.rate
            paid = np.cumsum(amounts[first:stop])
            earned = premium * (moments[first:stop] - self.edges[year])
            rows.append(
                {
                    "claims": stop - first,
                    "total": paid.max(initial=0),
                    "largest claim": amounts[first:stop].max(initial=0),
                    "premium": premium * self._counts.lengths[year],
                    "worst shortfall": (paid - earned).max(initial=0),
                }
            )
        return pd.DataFrame(rows)

    def _chances(self, totals: Array) -> tuple[Array, Array]:
        """P(S ≤ total) and P(S ≥ total) for each year. They overlap where S has an atom."""
        at_most = np.empty(totals.size)
        at_least = np.ones(totals.size)
        sizes = np.column_stack([self._rates, self._counts.lengths])
        for rate, length in np.unique(sizes, axis=0).tolist():
            years = (sizes == (rate, length)).all(axis=1)
            law = mixed(self._model(rate), self._variance).total_claims(length)
            points = np.outer([1 / JUST_BELOW, JUST_BELOW], totals[years])
            above, from_total = law.sf(points, atol=FURTHEST)
            at_most[years] = 1 - above
            at_least[years] = np.where(totals[years] > 0, from_total, 1)
        return at_most, at_least

    @property
    def exhausted(self) -> list[str]:
        """The years whose worst shortfall exceeds the one-year capital."""
        return self.table.index[self.table["worst shortfall"] > self.table.capital].tolist()

    @property
    def exhausted_p(self) -> float:
        """The chance of at least so many such years, if each had a chance of 0.5%."""
        return float(stats.binom.sf(len(self.exhausted) - 1, len(self.table), ONE_IN_200))

    @property
    def extreme(self) -> list[str]:
        """The years whose total lies outside the model's central 99%."""
        return self.table.index[self._tails < ONE_IN_200].tolist()

    @property
    def totals_p(self) -> float:
        """The chance of totals so far out: of the furthest, the extreme ones, or all together."""
        two_sided = np.clip(2 * self._tails[~np.isnan(self._tails)], 2 * FURTHEST, 1)
        if not (years := two_sided.size):
            return 1.0
        furthest = stats.binom.sf(0, years, two_sided.min())
        extreme = stats.binom.sf(len(self.extreme) - 1, years, 2 * ONE_IN_200)
        return float(min(furthest, extreme, stats.combine_pvalues(two_sided).pvalue))

    @property
    def refutes(self) -> bool:
        """Whether the shortfalls or the totals have a chance below 1% under the model."""
        return min(self.exhausted_p, self.totals_p) < REFUTED
