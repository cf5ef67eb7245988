"""The law of the total of the claims, against sums over the number of claims."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import ruinlab as rl


def total(claims, rate):
    return rl.CompoundPoisson(premium=1, rate=rate, claims=claims).total_claims(1)


def poisson(mean):
    reach = 40 * math.sqrt(mean)
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach) + 200)
    return counts, stats.poisson.pmf(counts, mean)


def gamma_tails(counts, pmf, shape, x):
    """P(S ≤ x) and P(S > x), since n gamma claims add up to a gamma variable."""
    shapes = np.maximum(shape * counts, 1e-300)
    x = np.maximum(x, 1e-200)[:, None]
    return special.gammainc(shapes, x) @ pmf, special.gammaincc(shapes, x) @ pmf


def assert_covered(answer, exact):
    """Within the error given, but for the rounding of SciPy's own Poisson law."""
    value, error = answer
    assert (abs(value - exact) <= error + 1e-8 * exact).all()


@pytest.mark.parametrize(
    ("rate", "shape", "unit"),
    [(1e-6, 1, 1), (2, 0.5, 1e6), (100, 2.5, 1e-3), (100, 1e4, 1), (2e4, 1, 1)],
)
def test_both_tails_of_gamma_claims_keep_their_digits(rate, shape, unit):
    spread = max(math.sqrt(rate * shape * (shape + 1)), 1)
    x = np.maximum(rate * shape + spread * np.array([-8, -1, 0, 3, 25]), 1e-3)
    law = total(stats.gamma(shape, scale=unit), rate)
    below, above = gamma_tails(*poisson(rate), shape, x)
    assert_covered(law.cdf(unit * x, return_error=True), below)
    assert_covered(law.sf(unit * x, return_error=True), above)


def test_a_million_claims_of_a_million_each():
    """Exponential claims exceed x when they outnumber the points of a Poisson process up to x."""
    x = 1e6 + 1414 * np.array([-1, 3, 20])
    counts, pmf = poisson(1e6)
    exact = [pmf @ np.cumsum(stats.poisson.pmf(counts - 1, each)) for each in x]
    assert_covered(total("expon(scale=1e6)", 1e6).sf(1e6 * x, return_error=True), np.array(exact))


@pytest.mark.parametrize("rate", [0.1, 2e4])
def test_a_tail_with_no_mean_meets_the_stable_law(rate):
    counts, pmf = poisson(rate)
    x = max(rate, 1) ** 2 * np.array([0.1, 1e6, 1e20])
    law = total("levy()", rate)
    assert_covered(
        law.sf(x, return_error=True), special.erf(counts / np.sqrt(2 * x[:, None])) @ pmf
    )
    assert_allclose(special.erf(counts / math.sqrt(2 * law.ppf(0.999))) @ pmf, 1e-3, rtol=1e-6)
    assert law.mean() == law.tvar(0.5) == math.inf


@pytest.mark.parametrize("rate", [2, 2e4])
def test_quantiles_and_tail_values_at_risk(rate):
    counts, pmf = poisson(rate)
    law = total("expon()", rate)
    levels = np.array([0.2, 0.995, 1 - 1e-10])
    q = law.ppf(levels)
    assert_allclose(gamma_tails(counts, pmf, 1, q)[1], 1 - levels, rtol=1e-6)
    tail_mean = special.gammaincc(counts + 1, q[:, None]) @ (counts * pmf) / (1 - levels)
    assert_allclose(law.tvar(levels), tail_mean, rtol=2e-6)
    assert_allclose([law.tvar(0), law.mean(), law.var()], [rate, rate, 2 * rate])


@pytest.mark.parametrize(("rate", "printed", "last_digit"), [(100, 5853.1, 0.1), (1000, 21149, 1)])
def test_the_published_quantiles_of_a_lognormal_total_in_millions(rate, printed, last_digit):
    """Shevchenko (2010), Calculation of aggregate loss distributions."""
    quantile = total("lognorm(2, scale=1e6)", rate).ppf(0.999)
    assert abs(quantile / 1e6 - printed) <= last_digit / 2


def test_the_mean_is_found_again_from_a_heavy_tail():
    """At the atom at 0 the worst outcomes hold the whole mean, and just above it all but 1e-12."""
    law = total("lomax(1.5)", 0.5)
    levels = math.exp(-0.5) + np.array([-0.1, 1e-6])
    assert_allclose(law.tvar(levels) * (1 - levels), 1, rtol=1e-6)


@pytest.mark.parametrize("rate", [3, 2e4])
def test_equal_claims_give_the_poisson_law_with_its_atoms(rate):
    law = total(rl.Empirical([0, 0.1]), 2 * rate)
    counts = np.round(rate + math.sqrt(rate) * np.array([-1.7, 0, 1, 20]))
    assert_allclose(law.sf(counts / 10), stats.poisson.sf(counts, rate), rtol=1e-8)
    assert_allclose(law.cdf(counts / 10 - 1e-9), stats.poisson.cdf(counts - 1, rate), rtol=1e-8)
    assert_allclose(law.ppf(law.cdf(counts[:3] / 10)), counts[:3] / 10, rtol=1e-14)
    every, pmf = poisson(rate)
    worst = np.diff(np.clip(np.cumsum(pmf) - 0.9, 0, None), prepend=0) @ every / 0.1
    assert_allclose(law.tvar(0.9), worst / 10, rtol=1e-7)


def test_claims_on_no_lattice_have_their_atoms_in_place():
    sizes = np.array([1, math.sqrt(2), math.pi])
    counts = np.array(list(itertools.product(range(22), repeat=3)))
    sums = counts @ sizes
    masses = stats.poisson.pmf(counts, 1).prod(axis=1)
    x = np.array([1, 1 + math.pi, 1 + math.pi - 1e-9, 5, 20])
    law = total(rl.Empirical(sizes), 3)
    assert_allclose(law.sf(x), (sums > x[:, None] + 1e-12) @ masses, rtol=1e-6)
    order = np.argsort(sums)
    median = sums[order][np.searchsorted(np.cumsum(masses[order]), 0.5)]
    assert_allclose(law.ppf(0.5), median, rtol=1e-14)


def test_a_cap_leaves_atoms_at_its_multiples():
    """A uniform claim on (0, 2), capped at 1, is 1 or uniform on (0, 1), whose sums are known."""
    law = total("Limited(uniform(0, 2), 1)", 2)
    x = np.array([0.5, 1 - 1e-9, 1, 2, 2.001, 4.5])

    def uniform_total(y):
        terms = (
            (-1) ** k * (y - k) ** n / math.factorial(k) / math.factorial(n - k) / math.factorial(n)
            for n in range(30)
            for k in range(min(n, math.floor(y)) + 1)
        )
        return math.fsum(terms) / math.e

    exact = [sum(stats.poisson.pmf(k, 1) * uniform_total(y - k) for k in range(5)) for y in x]
    assert_covered(law.cdf(x, return_error=True), np.array(exact))
    assert law.ppf((exact[1] + exact[2]) / 2) == 1


@pytest.mark.parametrize(
    ("mean", "shape", "horizon", "period"),
    [(2e4, 10, 1, math.inf), (200, 5, 10, 1), (5, 0.3, 2.5, 1)],
)
def test_a_gamma_rate_gives_negative_binomial_counts(mean, shape, horizon, period):
    whole, rest = divmod(horizon, min(period, horizon))
    counts = np.arange(int(8 * mean * horizon) + 1000)
    pmf = stats.nbinom.pmf(counts, shape * whole, shape / (shape + mean))
    if rest:
        last = stats.nbinom.pmf(counts, shape, shape / (shape + mean * rest))
        pmf = np.convolve(pmf, last)[: counts.size]
    rate = stats.gamma(shape, scale=mean / shape)
    model = rl.MixedPoisson(premium=1, rate=rate, claims="expon()", period=period)
    law = model.total_claims(horizon)
    x = mean * horizon * np.array([0, 0.5, 3])
    below, above = gamma_tails(counts, pmf, 1, x)
    assert_covered(law.cdf(x[:2], return_error=True), below[:2])
    assert_covered(law.sf(x[2:], return_error=True), above[2:])
    assert_allclose(law.var(), pmf @ (counts + counts**2) - law.mean() ** 2, rtol=1e-8)


def test_a_sample_at_a_drawn_rate_meets_panjers_recursion():
    """Two years at a rate of gamma(1.5, scale=2) have the negative binomial count of (3, 1/3)."""
    sample = np.random.default_rng(0).integers(1, 200, 50)
    sizes = np.bincount(sample) / sample.size
    masses = np.zeros(3000)
    masses[0] = 1 / 27
    for x in range(1, masses.size):
        y = np.arange(1, min(x + 1, sizes.size))
        masses[x] = (2 / 3 + 4 / 3 * y / x) * sizes[y] @ masses[x - y]
    rate = "gamma(1.5, scale=2)"
    model = rl.MixedPoisson(premium=1, rate=rate, claims=rl.Empirical(sample), period=1)
    x = np.arange(400, masses.size)
    assert_allclose(model.total_claims(2).sf(x), 1 - np.cumsum(masses)[x], rtol=1e-8)


@pytest.mark.parametrize(("period", "draws"), [(math.inf, 1), (1, 4)])
def test_the_far_quantile_of_claims_with_no_mean_at_a_drawn_rate(period, draws):
    """n of Lévy's claims add up to n² times one."""
    model = rl.MixedPoisson(premium=1, rate="gamma(50, scale=0.1)", claims="levy()", period=period)
    quantile = model.total_claims(4).ppf(0.999)
    counts = np.arange(1000)
    pmf = stats.nbinom.pmf(counts, 50 * draws, 1 / (1 + 0.4 / draws))
    assert_allclose(pmf @ special.erf(counts / math.sqrt(2 * quantile)), 0.001, rtol=1e-6)


def test_a_heavy_tailed_rate():
    """With a Pareto rate, P(N = n) = a Γ(n - a, 1)/n!, and Γ(n - a)/n! has a known tail sum."""
    law = rl.TotalClaims("Deterministic(1)", "pareto(2.5)", 1)
    n = np.array([40, 1000])
    assert_allclose(law.sf(n - 1), np.exp(special.gammaln(n - 2.5) - special.gammaln(n)), rtol=1e-6)
    level = 1 - law.sf(39)
    tail_mean = 2.5 / 1.5 * math.exp(special.gammaln(37.5) - special.gammaln(39)) / (1 - level)
    assert_allclose(law.tvar(level), tail_mean, rtol=1e-6)


def test_the_ends_and_the_shapes():
    law = total("expon()", 2)
    assert_array_equal(law.cdf([-np.inf, -1, 1e9, np.inf]), [0, 0, 1, 1])
    assert_array_equal(law.ppf([[0, 0.1, 1]]), [[0, 0, np.inf]])
    assert isinstance(law.sf(1), float)
    assert pickle.loads(pickle.dumps(law)) == law
    nothing = rl.TotalClaims("lomax(1)", 2, horizon=0)
    assert (nothing.cdf(0), nothing.ppf(1), nothing.tvar(0.5), nothing.mean()) == (1, 0, 0, 0)


def test_a_missed_tolerance_is_a_warning():
    with pytest.warns(rl.AccuracyWarning):
        total("Deterministic(1)", 3).sf(5, tol=1e-15)


@pytest.mark.parametrize(("question", "at"), [("cdf", 2), ("sf", 5), ("ppf", 0.9), ("tvar", 0.9)])
def test_an_absolute_error_may_be_good_enough(question, at):
    ask = getattr(total("expon()", 3), question)
    assert_allclose(ask(at, tol=1e-15, atol=1e-7), ask(at, tol=1e-9), rtol=0, atol=1e-7)
    with pytest.raises(ValueError, match="atol must not be negative"):
        ask(at, atol=-1)


def test_a_negligible_value_warns_only_on_request():
    law = total("Deterministic(1)", 3)
    assert_allclose(law.sf(60, tol=1e-15), stats.poisson.sf(60, 3), rtol=1e-9)
    with pytest.warns(rl.AccuracyWarning):
        law.sf(60, tol=1e-15, atol=0)


def test_refusals_name_their_cause():
    model = rl.CompoundPoisson(premium=2, rate=1, claims="expon()")
    with pytest.raises(ValueError, match="delayed start"):
        model.delayed(waits="Erlang(2, 1)").total_claims(1)
    with pytest.raises(ValueError, match="horizon must be a finite"):
        model.total_claims(math.inf)
    with pytest.raises(ValueError, match="level must be from 0 to 1"):
        model.total_claims(1).ppf(99.5)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(0.3, 2), st.floats(0.5, 500), st.floats(0.7, 0.9999))
def test_a_change_of_units_and_the_order_of_risk_measures(sigma, rate, level):
    small = total(stats.lognorm(sigma), rate)
    large = total(stats.lognorm(sigma, scale=1e6), rate)
    q = small.ppf(level)
    assert_allclose(large.sf(1e6 * q), 1 - level, rtol=3e-6)
    assert small.tvar(level) > max(q, small.mean())
