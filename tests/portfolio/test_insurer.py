"""Arrivals, fitted laws, reinsurance and the bootstrap, each against something independent."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import ruinlab as rl
from ruinlab import portfolio
from ruinlab.paths import DATA
from ruinlab.portfolio.bootstrap import _settled
from ruinlab.portfolio.nearby import gerber_bound
from ruinlab.portfolio.truncated import Truncated

DANISH = rl.read_claims(DATA / "danish-fire-losses.csv")
INSURER = portfolio.Insurer(DANISH, loading=0.2)
TRUTHS = {
    "exponential": stats.expon(scale=2),
    "gamma": stats.gamma(2.5, scale=0.8),
    "weibull": stats.weibull_min(0.7, scale=2),
    "lognormal": stats.lognorm(1.1, scale=1.5),
    "pareto": stats.lomax(2.5, scale=4),
    "burr": stats.burr12(2, 1.5, scale=2),
}


def history(days):
    dates = np.datetime64("1980-01-01") + np.sort(days).astype(int)
    return dataclasses.replace(DANISH, dates=dates, amounts=np.ones(len(dates)))


def test_danish_arrivals_have_a_trend():
    found = portfolio.check_arrivals(DANISH)
    assert found.counts.tolist() == [166, 170, 181, 153, 163, 207, 238, 226, 210, 235, 218]
    assert found.dispersion == pytest.approx(found.counts.var(ddof=1) / 197)
    assert found.trend == pytest.approx(np.polyfit(range(11), found.counts, 1)[0] / 197)
    assert stats.poisson.cdf(2167, found.interval[1] * 11) == pytest.approx(0.025)
    assert "trend. The rate rises by 3.8%" in found.warnings[0]


def test_poisson_arrivals_are_seldom_doubted_though_they_share_days():
    rng = np.random.default_rng(1)
    checks = [portfolio.check_arrivals(history(rng.integers(4018, size=8000))) for _ in range(200)]
    for p_values in ([c.trend_p for c in checks], [c.dispersion_p for c in checks]):
        assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_arrivals_warn_of_a_fall_a_gap_and_missing_dates():
    def warnings(data):
        return " ".join(portfolio.check_arrivals(data).warnings)

    assert "falls" in warnings(history(4017 * np.linspace(0, 1, 500) ** 1.3))
    assert "mistyped" in warnings(history([0, *range(3700, 4017)]))
    assert "Without dates" in warnings(dataclasses.replace(DANISH, dates=None, period=None))
    assert not warnings(history(np.linspace(0, 4017, 500)))


@pytest.mark.parametrize("name", TRUTHS)
def test_fit_recovers_the_law_beneath_the_threshold(name):
    truth = TRUTHS[name]
    reported = truth.isf(truth.sf(1) * (np.arange(20_000) + 0.5) / 20_000)
    fit = portfolio.fit_family(name, reported, threshold=1)
    expected = [*truth.args, truth.kwds["scale"]]
    assert list(fit.parameters.values()) == pytest.approx(expected, rel=5e-3)
    assert fit.law.mean() == pytest.approx(truth.expect(lb=1, conditional=True), rel=2e-3)
    assert not fit.remark


@pytest.mark.parametrize("name", TRUTHS)
def test_fit_without_a_threshold_is_scipys(name):
    sample = TRUTHS[name].rvs(300, random_state=2)
    theirs = TRUTHS[name].dist(*TRUTHS[name].dist.fit(sample, floc=0))
    ours = portfolio.fit_family(name, sample).log_likelihood
    assert -1e-9 < ours - theirs.logpdf(sample).sum() < 1e-4


def test_danish_fits():
    fits = INSURER.fits
    assert list(fits) == ["burr", "pareto", "lognormal", "weibull", "gamma", "exponential"]
    assert portfolio.plausible(fits) == ["burr"]
    assert fits["gamma"].at_edge

    def loss(logs):
        law = stats.burr12(*np.exp(logs[:2]), scale=np.exp(logs[2]))
        return -(law.logpdf(DANISH.amounts) - law.logsf(1)).sum()

    search = optimize.minimize(loss, [1, -1, 0], method="Nelder-Mead")
    assert fits["burr"].aic == pytest.approx(6 + 2 * search.fun, abs=1e-3)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.sampled_from(list(TRUTHS)), st.floats(-6, 9))
def test_fit_is_the_same_in_any_currency(name, exponent):
    sample, unit = 1 + TRUTHS["lognormal"].rvs(100, random_state=3), 10**exponent
    plain, scaled = (portfolio.fit_family(name, sample * k, k) for k in (1, unit))
    assert scaled.law.mean() / unit == pytest.approx(plain.law.mean(), rel=1e-4)


def test_rounding_hardly_moves_a_fit_whose_likelihood_is_flat():
    """Another currency rounds differently, as another processor does."""
    units = np.linspace(1, 2, 6)
    means = [portfolio.fit_family("weibull", DANISH.amounts * k, k).law.mean() / k for k in units]
    assert np.ptp(means) < 1e-8 * means[0]


def test_infinite_mean_is_flagged_and_never_priced():
    amounts = ((np.arange(400) + 0.5) / 400) ** (-1 / 0.8)
    insurer = portfolio.Insurer(dataclasses.replace(DANISH, amounts=amounts), 0.2)
    for name, fit in insurer.fits.items():
        assert ("infinite mean" in fit.remark) == (name in ("pareto", "burr"))
        assert fit.finite_mean == (fit.law.mean() < math.inf)
    assert insurer.fits[insurer.resolve("best")].finite_mean
    with pytest.raises(ValueError, match="infinite mean"):
        insurer.model("Pareto")


def test_many_amounts_are_binned_without_changing_their_moments():
    sample = TRUTHS["lognormal"].rvs(100_000, random_state=4)
    law = portfolio.empirical_law(sample)
    assert law.atoms.points.size <= 4096
    assert law.mean() == pytest.approx(sample.mean(), rel=1e-12)
    assert law.moment(2) == pytest.approx((sample**2).mean(), rel=1e-6)


@pytest.mark.parametrize("threshold", [1, 2000])
def test_truncated_exponential_forgets(threshold):
    law = pickle.loads(pickle.dumps(Truncated(stats.expon(scale=2), threshold)))
    assert law.mean() == pytest.approx(threshold + 2, rel=1e-9)
    assert law.sf([0, threshold + 6]) == pytest.approx([1, math.exp(-3)])
    assert law.transform(1e-3) == pytest.approx(math.exp(-1e-3 * threshold) / 1.002)
    draws = law.sample(2000, np.random.default_rng(1)) - threshold
    assert stats.kstest(draws, stats.expon(scale=2).cdf).pvalue > 0.01


def test_retained_claims():
    law = portfolio.retained(stats.lomax(0.5), 8)
    assert law.mean() == pytest.approx(4)
    assert law.atoms.masses == pytest.approx([1 / 3])
    tail = integrate.quad(lambda x: math.exp(0.3 * x) / math.sqrt(1 + x), 0, 8)[0]
    assert law.transform(-0.3) == pytest.approx(1 + 0.3 * tail)
    assert portfolio.retained(rl.Empirical([1, 2, 3, 9]), 2).mean() == 1.75
    assert portfolio.retained(INSURER.law("burr"), 0.5).mean() == 0.5


def test_net_premium():
    model = portfolio.net_model(10, rl.Exponential(1), 0.2, retention=2, reinsurance_loading=0.5)
    assert model.premium == pytest.approx(12 - 15 * math.exp(-2))
    assert model.ruin_probability(0) == pytest.approx(10 * -math.expm1(-2) / model.premium)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: INSURER.model("normal"), "claims must be one of empirical"),
        (lambda: portfolio.net_model(1, "expon()", -1), "loading must be above -1"),
        (lambda: portfolio.net_model(1, "expon()", 0.2, 0), "retention must be positive"),
        (lambda: portfolio.net_model(1, "expon()", 0.2, 0.1, 1), "costs the whole premium"),
        (lambda: portfolio.fit_family("gamma", [1, 1, 2]), "5 different amounts"),
        (lambda: portfolio.fit_family("gamma", range(1, 9), 2), "reach the threshold"),
        (lambda: INSURER.bootstrap("empirical", 0.01, 1, resamples=0), "resamples"),
        (lambda: portfolio.quick_capital(INSURER.model(), 1.5, 1), "probability"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_quick_capital_for_ever_meets_the_closed_form():
    model = portfolio.net_model(50, rl.Exponential(1e-6), 0.25)
    exact = 1e6 * math.log(0.8 / 0.001) / 0.2
    assert portfolio.quick_capital(model, 0.001, math.inf) == pytest.approx(exact, rel=2e-3)
    assert portfolio.quick_capital(model, 0.9, math.inf) == 0
    assert portfolio.quick_capital(portfolio.net_model(1, "expon()", 0), 0.1, math.inf) == math.inf


@pytest.mark.parametrize(
    ("model", "horizon"),
    [
        (INSURER.model(), 1),
        (INSURER.model("burr"), 10),
        (dataclasses.replace(INSURER, retention=5, reinsurance_loading=0.4).model("pareto"), 10),
        (portfolio.net_model(100, rl.Erlang(2, 1), -0.2), 10),
    ],
)
def test_gerbers_bound_is_a_little_above_the_capital(model, horizon):
    capital = portfolio.quick_capital(model, 0.005, horizon)
    assert 0.65 < capital / gerber_bound(model, 0, 0.005, horizon) < 1


def test_gerbers_bound_for_ever_is_lundbergs():
    model = portfolio.net_model(1e6, rl.Exponential(2), 0.25)
    assert gerber_bound(model, 0, 1e-8, math.inf) == pytest.approx(math.log(1e8) / 0.4, rel=0.01)
    for claims, loading in ("expon()", 0), ("lomax(1.04)", 0.2):
        assert gerber_bound(portfolio.net_model(1, claims, loading), 0, 0.01, math.inf) == math.inf


@pytest.mark.parametrize("probability", [0.95, 0.3, 1e-6])
def test_solved_capital_is_the_models_own(probability):
    model = portfolio.net_model(20, rl.Erlang(2, 1), 0.1)
    exact = model.capital(probability, 2, tol=1e-4)
    assert portfolio.solved_capital(model, probability, 2) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("loading", "horizon"), [(0.2, 1), (0.2, math.inf), (-0.2, math.inf)])
def test_exponential_claims_leave_an_exponential_deficit(loading, horizon):
    model, y = portfolio.net_model(10, rl.Exponential(1), loading), np.array([0, 0.5, 3])
    u = np.array([[0], [2], [15]])
    exact = model.ruin_probability(u, horizon) * np.exp(-y)
    assert portfolio.quick_ruin(model, u, horizon, y) == pytest.approx(exact, rel=5e-3)


def test_quick_deficit_of_heavy_tailed_claims_meets_the_solver():
    model = portfolio.net_model(10, stats.lomax(1.5), 0.3)
    exact = model.tail(50, deficit=200, tol=1e-4)
    assert portfolio.quick_ruin(model, 50, math.inf, 200) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("claims", ["empirical", "exponential"])
def test_bootstrap_spreads_as_fresh_histories_do(claims):
    def insurer(amounts):
        return portfolio.Insurer(dataclasses.replace(DANISH, amounts=amounts, threshold=0), 0.5)

    rng = np.random.default_rng(5)
    seen = insurer(stats.expon.ppf((np.arange(400) + 0.5) / 400))
    premium, fresh = seen.model(claims).premium, []
    for size in rng.poisson(400, 20_000):  # exponential claims have a closed form
        mean = rng.gamma(size) / size
        at_zero = size / 11 * mean / premium
        fresh.append(mean * math.log(at_zero / 0.01) / (1 - at_zero))
    capitals = seen.bootstrap(claims, 0.01, math.inf, resamples=100, seed=1)
    assert stats.ks_2samp(capitals, fresh).pvalue > 0.01
    assert (seen.bootstrap(claims, 0.01, math.inf, resamples=2, seed=1) == capitals[:2]).all()


@pytest.mark.parametrize(("noise", "most_solved"), [(0.01, 30), (0.5, 200)])
def test_quantiles_are_exact_though_few_histories_are_solved(noise, most_solved):
    rng = np.random.default_rng(7)
    bounds = rng.lognormal(5, 0.6, 200)
    truth = bounds**0.9 * rng.lognormal(0, noise, 200)
    bounds[:4] = truth[:4] = [0, 0, math.inf, math.inf]
    solved = []
    values = _settled(bounds, lambda index: solved.append(index) or truth[index], [0.05, 0.95])
    assert np.sort(values)[[9, 189]].tolist() == np.sort(truth)[[9, 189]].tolist()
    assert len(set(solved)) == len(solved) <= most_solved


def test_an_interval_of_the_bootstrap_is_that_of_all_its_histories():
    every = INSURER.bootstrap("empirical", 0.005, 1, resamples=20, seed=2)
    some = INSURER.bootstrap("empirical", 0.005, 1, resamples=20, seed=2, quantiles=[0.1, 0.9])
    assert np.sort(some)[[1, 17]].tolist() == np.sort(every)[[1, 17]].tolist()
    assert some == pytest.approx(every, rel=0.1)


def test_a_quantile_may_be_an_infinite_capital():
    thin = dataclasses.replace(INSURER, loading=0.01)
    some = thin.bootstrap("exponential", 0.01, math.inf, 20, seed=1, quantiles=[0.05, 0.95])
    assert some.min() < some.max() == math.inf


def test_some_retention_between_needs_the_least_capital():
    insurer = dataclasses.replace(INSURER, reinsurance_loading=0.5)
    lost, low, middle, high = insurer.capital_by_retention("empirical", 0.005, 10, [0.1, 3, 7, 50])
    assert math.isnan(lost)
    assert low > middle < high
    model = dataclasses.replace(insurer, retention=7).model()
    assert middle == pytest.approx(portfolio.quick_capital(model, 0.005, 10), rel=1e-4)
