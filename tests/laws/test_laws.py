import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import ruinlab as rl

SCIPY = [
    stats.lognorm(1.1, scale=0.5),
    stats.gamma(0.3, scale=3),
    stats.weibull_min(0.5),
    stats.lomax(1.2),
    stats.pareto(2.5, scale=1e6),
    stats.beta(0.5, 0.5),
    stats.fisk(3),
    stats.invgauss(0.8),
    stats.poisson(3),
    stats.geom(0.1),
]
OWN = [
    rl.Exponential(2),
    rl.Erlang(7, 3),
    rl.ExponentialMix([2, -1], [1, 2]),
    rl.PhaseType([0.5, 0.5], [[-3, 1], [2, -4]]),
    rl.Mixture([0.4, 0.6], [rl.Deterministic(1), "lomax(5)"]),
    rl.Empirical([0, 1, 1, 2.5]),
]


@pytest.mark.parametrize("source", SCIPY, ids=lambda law: law.dist.name)
def test_scipy_laws_keep_their_mean_and_tail(source):
    law, x = rl.law(source), source.ppf([0.1, 0.5, 0.99])
    assert law.mean() == pytest.approx(source.mean(), rel=1e-11)
    assert law.sf(x) == pytest.approx(source.sf(x), rel=1e-10)


@pytest.mark.parametrize("law", OWN, ids=repr)
def test_own_laws_are_consistent(law):
    def over_tail(weight, start=0):
        parts = [(start, 1), (1, 2.5), (2.5, math.inf)]
        return sum(integrate.quad(lambda x: weight(x) * law.sf(x), *ends)[0] for ends in parts)

    assert law.mean() == pytest.approx(over_tail(lambda x: 1), rel=1e-8)
    assert law.moment(2) == pytest.approx(over_tail(lambda x: 2 * x), rel=1e-8)
    assert law.stop_loss(0.5) == pytest.approx(over_tail(lambda x: 1, 0.5), rel=1e-8)
    assert law.transform(0.7) == pytest.approx(1 - over_tail(lambda x: 0.7 * np.exp(-0.7 * x)))
    draws = law.sample(40_000, np.random.default_rng(0))
    assert abs(draws.mean() - law.mean()) < 4.5 * draws.std() / 200
    assert pickle.loads(pickle.dumps(law)) == law == rl.law(repr(law))


def test_new_style_random_variables():
    law = rl.law(2 * stats.make_distribution(stats.lomax)(c=3.0))
    assert law.mean() == pytest.approx(1, rel=1e-10)
    assert law.sf(2e6) == pytest.approx((1 + 1e6) ** -3, rel=1e-9, abs=0)


def test_matrix_forms_are_recognised():
    assert rl.law(stats.expon(scale=4)) == rl.Exponential(0.25)
    assert rl.law("gamma(3, scale=1/2)") == rl.Erlang(3, 2)
    assert rl.Mixture([0.5, 0.5], ["expon()", "Erlang(2, 1)"]).phases is not None
    assert rl.law("gamma(2.5)").phases is None


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("lognorm(0.3)", 0),
        ("weibull_min(0.9)", 0),
        ("zipf(3)", 0),
        ("gamma(0.5, scale=2)", 0.5),
        ("geom(0.5)", math.log(2)),
        ("weibull_min(2)", math.inf),
    ],
)
def test_tails_are_told_apart(text, rate):
    assert rl.law(text).decay_rate == pytest.approx(rate, rel=1e-6)


def test_infinite_moments():
    assert rl.law("lomax(1)").mean() == rl.law("lomax(2)").var() == math.inf


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: rl.Exponential(-1), "rate"),
        (lambda: rl.Exponential(math.nan), "rate"),
        (lambda: rl.Erlang(2.5, 1), "shape"),
        (lambda: rl.Erlang(10**9, 1), "limit"),
        (lambda: rl.ExponentialMix([0.5, 0.6], [1, 2]), "weights must sum to 1"),
        (lambda: rl.ExponentialMix([3, -2], [1, 2]), "negative density"),
        (lambda: rl.PhaseType([1, 0], [[-1, 2], [0, -1]]), "generator"),
        (lambda: rl.PhaseType([1, 0], [[-1, 1], [1, -1]]), "generator"),
        (lambda: rl.Empirical([1, -2]), "sample"),
        (lambda: rl.Empirical([]), "sample"),
        (lambda: rl.law(stats.norm(5)), "negative values"),
        (lambda: rl.law("Erlnag(2, 1)"), "Erlnag.*Erlang"),
        (lambda: rl.law("Erlang(2, speed=1)"), "speed"),
        (lambda: rl.law("lomax(len('abc'))"), "unknown law 'len'"),
    ],
)
def test_bad_laws_are_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()
