"""The levers, the history and the findings, on invented books whose truth is known."""

import dataclasses
import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import ruinlab as rl
from ruinlab import portfolio
from ruinlab.portfolio import Assessment, History, Insurer, bootstrap
from ruinlab.portfolio.counts import Counts
from ruinlab.portfolio.nearby import mixed
from ruinlab.portfolio.sizes import noticed_limit

UNEVEN = [61, 148, 77, 190, 52, 104, 166, 70, 95, 137]
GROWING = [60, 66, 75, 83, 90, 101, 108]


def book(counts, law=None, seed=1):
    """So many claims in each year from 2015 on."""
    rng = np.random.default_rng(seed)
    years = np.datetime64("2015") + np.arange(len(counts) + 1).astype("m8[Y]")
    days = rng.integers(365, size=sum(counts)).astype("m8[D]")
    amounts = (law or stats.gamma(2, scale=500)).rvs(days.size, random_state=rng)
    return portfolio.ClaimsFile(
        amounts=amounts,
        dates=np.sort(np.repeat(years[:-1], counts) + days),
        years=len(counts),
        period=(years[0], years[-1]),
        date_unit="D",
        amount_column="Loss",
        date_column="Date",
        threshold=0.0,
        skipped={},
        notes=(),
    )


def changed(data, amounts):
    return dataclasses.replace(data, amounts=amounts)


def warnings(insurer, claims="empirical"):
    return " ".join(Assessment(insurer, claims, horizon=1).warnings())


STEADY = book([60] * 6)


def test_premium_and_rate_take_the_place_of_loading_and_the_files_mean():
    mean = STEADY.amounts.mean()
    model = Insurer(STEADY, 0.2, rate=90).model()
    assert (model.rate, model.premium) == pytest.approx((90, 1.2 * 90 * mean))
    ceded = 1.5 * 60 * np.maximum(STEADY.amounts - 2000, 0).mean()
    insurer = Insurer(STEADY, 0.2, 2000, 0.5, premium=80_000)
    assert insurer.model().premium == pytest.approx(80_000 - ceded)
    assert "does not exceed the expected claims" in warnings(Insurer(STEADY, premium=50_000))


def test_held_capital_gives_the_closed_forms_ruin_probability():
    insurer = Insurer(STEADY, 0.25)
    found = Assessment(insurer, "expon(scale=1000)", 0.01, math.inf, held_capital=9000)
    assert found.ruin_probability == pytest.approx(0.8 * math.exp(-0.2 * 9), rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Insurer(STEADY), "a loading or a premium"),
        (lambda: Insurer(STEADY, premium=-1), "premium must be positive"),
        (lambda: Insurer(STEADY, 0.2, rate=0), "rate must be positive"),
        (lambda: Insurer(STEADY, 0.2, arrivals="binomial"), "arrivals must be one of"),
        (lambda: Insurer(book([60]), 0.2, arrivals="mixed").model(), "at least two years"),
        (lambda: Insurer(STEADY, 0.2, arrivals="mixed").capital("gamma", 0.1, math.inf), "finite"),
        (lambda: Insurer(STEADY, 0.2, limit=0).model(), "limit must be positive"),
        (lambda: Insurer(STEADY, 0.2, tail_from=1e6).law("spliced"), "above tail_from"),
        (lambda: Assessment(Insurer(STEADY, 0.2), held_capital=-1), "held_capital"),
        (lambda: Assessment(Insurer(STEADY, 0), horizon=math.inf), "ruin is certain"),
        (lambda: History(Insurer(dataclasses.replace(STEADY, dates=None), 0.2)), "needs dates"),
    ],
)
def test_bad_levers(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("name", ["exponential", "lognormal", "pareto"])
def test_a_censored_fit_is_scipys(name):
    amounts = stats.lomax(2.5, scale=4).rvs(400, random_state=2)
    censored = stats.CensoredData.right_censored(np.minimum(amounts, 6), amounts >= 6)
    *shapes, _, scale = portfolio.fitting.FAMILIES[name].scipy.fit(censored, floc=0)
    fit = portfolio.fit_family(name, amounts, limit=6)
    assert list(fit.parameters.values()) == pytest.approx([*shapes, scale], rel=1e-3)
    assert fit.law.support()[1] == 6


def test_a_pile_at_the_largest_amount_is_a_limit():
    data = book([1000] * 6, stats.lognorm(1.3, scale=2000))
    limited = changed(data, np.minimum(data.amounts, 20_000.1))
    insurer = Insurer(limited, 0.2)
    assert insurer.fits["lognormal"].parameters["s"] == pytest.approx(1.3, rel=0.02)
    assert {insurer.law(name).support()[1] for name in ("best", "spliced", "expon(scale=1e4)")} == {
        20_000.1
    }
    assert Insurer(limited, 0.2, limit=math.inf).fits["lognormal"].parameters["s"] < 1.26
    assert "policy limit" in warnings(
        Insurer(changed(STEADY, np.minimum(STEADY.amounts, 2e3)), 0.2)
    )


def test_rounding_and_one_duplicate_make_no_limit():
    rng = np.random.default_rng(3)
    rounded = [np.ceil(rng.exponential(3, 500)) for _ in range(50)]
    assert sum(noticed_limit(amounts) < math.inf for amounts in rounded) <= 1
    assert noticed_limit(np.append(STEADY.amounts, STEADY.amounts.max())) == math.inf


def test_inflation_leaves_claims_within_the_limit():
    nominal = np.minimum(STEADY.amounts, 2000)
    data = dataclasses.replace(STEADY, amounts=1.5 * nominal, inflation=0.1, _nominal=nominal)
    assert Insurer(data, 0.2).law().mean() == pytest.approx(np.minimum(1.5 * nominal, 2000).mean())


def test_spliced_law_has_the_observed_body_and_scipys_tail():
    data = book([300] * 5, stats.lomax(2.5, scale=3000))
    law = pickle.loads(pickle.dumps(Insurer(data, 0.2, tail_from=4000).law("spliced")))
    excesses = data.amounts[data.amounts > 4000] - 4000
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    assert law.sf([500, 4000]) == pytest.approx([(data.amounts > x).mean() for x in (500, 4000)])
    assert law.sf(54_000) / law.sf(4000) == pytest.approx(
        stats.genpareto.sf(50_000, shape, scale=scale), rel=2e-3
    )
    assert portfolio.mean_excess(law, 4000) == pytest.approx(scale / (1 - shape), rel=1e-3)
    capitals = Insurer(data, 0.2).bootstrap("spliced", 0.005, 1, resamples=3, seed=1)
    assert len(set(capitals)) == 3


def test_a_trend_in_sizes_is_estimated():
    data = book([150] * 8)
    growth = 1.12 ** ((data.dates - data.dates[0]).astype(int) / 365.25)
    insurer = Insurer(changed(data, data.amounts * growth), 0.2)
    low, high = insurer.sizes.trend.interval
    # Sizes and dates are drawn independently, so the growth adds exactly to the chance slope.
    chance = Insurer(data, 0.2).sizes.trend.growth
    assert 1 + insurer.sizes.trend.growth == pytest.approx(1.12 * (1 + chance), rel=1e-4)
    error = math.sqrt(special.polygamma(1, 2) / (1200 * 8**2 / 12))  # of the slope, in theory
    assert math.log((1 + high) / (1 + low)) == pytest.approx(2 * 1.96 * error, rel=0.1)
    assert f"grow by {insurer.sizes.trend.growth:.1%} a year" in warnings(insurer)
    assert not warnings(Insurer(STEADY, 0.2))


def test_a_law_that_underprices_the_file_is_named_with_both_figures():
    text = warnings(Insurer(STEADY, 0.2), "expon(scale=700)")
    assert "premium is 50,400" in text
    assert f"come to {STEADY.total / 6:,.0f} a year" in text


def test_half_reported_years_are_named():
    text = portfolio.check_arrivals(book([*GROWING, 64, 17])).warnings[0]
    assert "2022 and 2023" in text
    assert "rises by 9.8%" in text
    assert "set end to 2021-12-31" in text
    first = " ".join(portfolio.check_arrivals(book([9, *GROWING])).warnings)
    assert "set start to 2016-01-01" in first


@pytest.mark.parametrize("variance", [1e-9, 0.1])
def test_chance_seldom_makes_a_thin_end_or_a_trend(variance):
    rng = np.random.default_rng(4)
    edges = np.arange("2010", "2021", dtype="M8[Y]").astype("M8[D]")
    numbers = rng.poisson(rng.gamma(1 / variance, 100 * variance, (300, 10)))
    histories = [Counts(edges, each) for each in numbers]
    assert np.mean([counts.thin_end(last=True) > 0 for counts in histories]) < 0.02
    assert np.mean([counts.has_trend for counts in histories]) < 0.08
    fitted = np.mean([counts.dispersion().rate_variance for counts in histories])
    assert fitted == pytest.approx(variance, abs=0.007)


def test_the_trend_is_a_poisson_regression():
    def loss(line):
        return -stats.poisson.logpmf(GROWING, np.exp(line[0] + line[1] * np.arange(7))).sum()

    level, growth = optimize.minimize(loss, [4, 0], method="Nelder-Mead", tol=1e-9).x
    (warning,) = (w for w in portfolio.check_arrivals(book(GROWING)).warnings if "Set rate" in w)
    assert f"the trend gives {math.exp(level + 7 * growth):.4g}" in warning


def test_history_by_hand():
    data = dataclasses.replace(
        book([2, 0, 1]),
        dates=np.array(["2015-03-14", "2015-10-19", "2017-12-31"], "M8[D]"),
        amounts=np.array([50.0, 900, 70]),
    )
    table = History(Insurer(data, retention=80, premium=100 + 820 / 3)).table
    assert table.index.tolist() == ["2015", "2016", "2017"]
    assert table.claims.tolist() == [2, 0, 1]
    assert table.total.tolist() == [130, 0, 70]
    assert table["largest claim"].tolist() == [80, 0, 70]
    assert table["worst shortfall"].tolist() == pytest.approx([130 - 100 * 0.8, 0, 0])
    # One claim a year, of 50, 70 or 80: at most 130 is none, one, 50 + any, or 70 or 80 + 50.
    chances = np.exp(-1) * np.array([1 + 1 + 5 / 9 / 2, 1, 1 + 2 / 3])
    assert table.percentile.tolist() == pytest.approx(100 * chances, abs=0.1)


def test_years_that_begin_in_july_and_parts_of_years():
    months = np.array(["2015-07", "2020-07", "2020-04"], "M8[M]")

    def years(start, stop):
        inside = (STEADY.dates >= start) & (STEADY.dates < stop)
        data = dataclasses.replace(
            STEADY,
            dates=STEADY.dates[inside],
            amounts=STEADY.amounts[inside],
            period=(start, stop),
            years=(stop - start).astype(int) / 12,
        )
        return History(Insurer(data, premium=72_000), "expon(scale=1000)").table

    assert years(*months[[0, 1]]).index[[0, -1]].tolist() == ["2015/16", "2019/20"]
    parts = years(*months[[0, 2]])
    assert parts.index[[0, 1, -1]].tolist() == ["2015 (part)", "2016", "2020 (part)"]
    assert parts.premium.iloc[-1] == pytest.approx(72_000 / 4, rel=0.01)


def test_uneven_years_refute_poisson_arrivals_and_poisson_years_do_not():
    # The premium pays for 132 claims and the capital for some 21 more, so 166 and 190 are too many.
    found = Assessment(Insurer(book(UNEVEN), 0.2), horizon=1)
    assert found.history.exhausted == ["2018", "2021"]
    assert "history refutes the model: 2 of its 10 years" in " ".join(found.warnings())
    assert "set arrivals to mixed" in " ".join(found.warnings())
    counts = np.random.default_rng(5).poisson(110, 10)
    assert not History(Insurer(book(counts), 0.2)).refutes


def test_one_impossible_total_refutes_the_model_though_no_capital_is_used():
    history = History(Insurer(book([60] * 9 + [20]), 0.2), "gamma(2, scale=500)")
    assert (history.exhausted, history.extreme, history.refutes) == ([], ["2024"], True)


def test_a_season_at_the_end_of_the_period_refutes_nothing():
    data = book([60] * 6 + [40])
    january = np.datetime64("2021-01-20")
    months = np.array(["2015-01", "2021-02"], "M8[M]")
    dates = np.minimum(data.dates, january)
    data = dataclasses.replace(data, dates=dates, period=tuple(months), years=73 / 12)
    history = History(Insurer(data, 0.2), "gamma(2, scale=500)")
    assert history.table.percentile["2021 (part)"] == 100
    assert not history.extreme


def worst_shortfalls(rng, premium, amounts, rates):
    """For each row of yearly rates, the most by which claims ever exceed the premium earned."""
    counts = rng.poisson(rates)
    path, year = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    times = year + rng.random(year.size)
    times = times[np.lexsort([times, path])]
    paid = np.cumsum(rng.choice(amounts, times.size))
    firsts = np.searchsorted(path, np.arange(len(rates)))
    shortfalls = paid - np.append(0, paid)[firsts][path] - premium * times
    worst = np.zeros(len(rates))
    np.maximum.at(worst, path, shortfalls)
    return worst


@pytest.mark.parametrize("horizon", [1, 2])
def test_mixed_capital_meets_a_simulation_of_good_and_bad_years(horizon):
    counts = np.array([6, 25, 8, 31, 5, 10, 17, 7, 9, 22])
    data = book(counts)
    insurer = Insurer(data, 0.2, arrivals="auto")
    capital = insurer.capital("empirical", 0.1, horizon)
    variance = (counts.var(ddof=1) - 14) / 14**2
    assert insurer.model().rate.moment(2) == pytest.approx(14**2 * (1 + variance))

    rng = np.random.default_rng(6)
    rates = rng.gamma(1 / variance, 14 * variance, (20_000, horizon))
    worst = worst_shortfalls(rng, 1.2 * data.total / 10, data.amounts, rates)
    assert (worst > capital).mean() == pytest.approx(0.1, abs=4 * math.sqrt(0.09 / 20_000))


@pytest.mark.parametrize("horizon", [0.25, 1])
def test_comparisons_with_mixed_arrivals_are_near_the_full_solution(horizon):
    insurer = Insurer(book(UNEVEN), 0.2, reinsurance_loading=0.3, arrivals="mixed")
    question = "gamma(2, scale=500)", 0.005, horizon
    rough, unchanged = insurer.capital_by_retention(*question, [600, math.inf])
    assert unchanged == pytest.approx(insurer.capital(*question), rel=1e-3)
    assert rough == pytest.approx(
        dataclasses.replace(insurer, retention=600).capital(*question), rel=0.07
    )


def test_a_large_books_interval_ends_at_the_capital_of_its_mixed_history():
    insurer = Insurer(book([2000, 2250, 1800, 2100, 1850]), 0.2, arrivals="mixed")
    law = "gamma(2, scale=500)"
    values = insurer.bootstrap(law, 0.005, 1, resamples=12, seed=1, quantiles=[0.5])
    drawn = bootstrap.histories(insurer, law, insurer.rate_variance(), seed=1)
    median = list(itertools.islice(drawn, 12))[np.argsort(values)[5]]
    assert np.sort(values)[5] == pytest.approx(mixed(*median).capital(0.005, 1, tol=1e-3), rel=3e-3)
    estimate = insurer.nearby(law, 0.005, 1).capital(*median)
    assert estimate == pytest.approx(np.sort(values)[5], rel=0.3)


def test_comparisons_meet_the_capital_where_the_bound_is_far_off():
    insurer = Insurer(book([3, 1, 80, 5, 1, 2, 150, 4]), 0.2, arrivals="mixed")
    question = "gamma(2, scale=500)", 0.3, 1
    (unchanged,) = insurer.capital_by_retention(*question, [math.inf])
    assert unchanged == pytest.approx(insurer.capital(*question), rel=0.02, abs=1)


def test_auto_takes_mixed_arrivals_only_where_counts_call_for_them_and_the_horizon_allows():
    uneven = Insurer(book(UNEVEN), 0.2, arrivals="Auto")
    assert isinstance(uneven.model(), rl.MixedPoisson)
    assert pickle.loads(pickle.dumps(uneven)).model() == uneven.model()
    assert isinstance(Insurer(uneven.data, 0.2).model(), rl.CompoundPoisson)
    mild = Insurer(book([52, 70, 61, 49, 68]), 0.2, arrivals="auto")
    assert isinstance(mild.model(), rl.CompoundPoisson)
    assert mild.rate_variance(arrivals="mixed") > 0
    for_ever = Assessment(uneven, horizon=math.inf)
    assert not for_ever.is_mixed
    assert "set horizon to a finite number" in " ".join(for_ever.warnings())


def test_a_growing_book_is_judged_at_each_years_size_once_rate_is_set():
    data = book([round(50 * 1.3**year) for year in range(8)])
    assert History(Insurer(data, 0.2), "gamma(2, scale=500)").refutes
    history = History(Insurer(data, 0.2, rate=400), "gamma(2, scale=500)")
    assert not history.refutes
    assert history.table.premium.tolist() == pytest.approx(1200 * history.table.claims, rel=0.01)


def test_the_command_for_a_sweep_repeats_the_users_file():
    given = {"claims_file": "my claims.csv", "day_first": False, "sheet": None, "retention": 5.0}
    assert portfolio.sweep_command(given, [1234.0, 2.56e7]) == (
        "ruinlab sweep your_portfolio -p claims_file 'my claims.csv' -p day_first False "
        "--grid retention=1200,26000000 --out retentions"
    )


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("ends", [(0.02, 3), (1.2e5, 9e5), (2.1e6, 3.3e6), (1e6, 8e7), (1e3, 4e12)])
def test_labels_of_money_stay_apart(scale, ends):
    from matplotlib.figure import Figure

    figure = Figure((3.4, 2))
    axes = figure.add_subplot(xscale=scale, xlim=ends)
    portfolio.money_ticks(axes.xaxis)
    figure.draw_without_rendering()
    labels = axes.get_xticklabels(which="both")
    boxes = [
        each.get_window_extent() for each in labels if ends[0] <= each.get_position()[0] <= ends[1]
    ]
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
