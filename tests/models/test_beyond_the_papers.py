"""Diffusion, interest, thresholds, regimes and random rates, where textbook methods break.

Closed forms for exponential claims are in `stress`. These tests take other claims.
"""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ruinlab as rl

SAMPLE = rl.Empirical(np.random.default_rng(0).lognormal(-0.5, 1, 200))
CLAIMS = {"erlang": rl.Erlang(3, 3), "pareto": rl.law("lomax(3.5, scale=2.5)"), "sample": SAMPLE}
SWITCHES = [[-0.5, 0.5], [1, -1]]


def regimes(claims, premiums=(1.8, 0.9), rates=(0.8, 1.4), **more):
    more = {"generator": SWITCHES} | more
    return rl.RegimeSwitching(premiums=premiums, rates=rates, claims=[claims] * len(rates), **more)


HARD = {
    "a thin boundary layer": lambda y: rl.Perturbed(premium=1.3, rate=1, claims=y, volatility=0.02),
    "much noise": lambda y: rl.Perturbed(premium=1.3, rate=1, claims=y, volatility=3),
    "little interest, no loading": lambda y: rl.CreditInterest(
        premium=0.95, rate=1, claims=y, credit_rate=0.001
    ),
    "dividends that cost the loading": lambda y: rl.ThresholdDividends(
        premium=1.5, rate=1, claims=y, threshold=4, dividend_rate=0.7
    ),
    "a regime that loses money": regimes,
    "a rate for life": lambda y: rl.MixedPoisson(premium=1.3, rate="gamma(4, scale=1/4)", claims=y),
}


def assert_like_simulation(value, estimate):
    assert 0 < estimate.stderr < value / 20
    assert abs(value - estimate.value) < 4.5 * estimate.stderr


@pytest.mark.parametrize("claims", CLAIMS)
@pytest.mark.parametrize("name", HARD)
def test_hard_cases_meet_simulation(name, claims):
    model = HARD[name](CLAIMS[claims])
    paths = model.simulate(3, 20_000, horizon=10, seed=1)
    assert_like_simulation(model.ruin_probability(3, 10, tol=1e-3), paths.ruin_probability())


@pytest.mark.parametrize("claims", ["erlang", "sample"])
def test_two_hundred_claims_a_year_over_ten_redrawn_years(claims):
    model = rl.MixedPoisson(premium=220, rate="gamma(50, scale=4)", claims=CLAIMS[claims], period=1)
    paths = model.simulate(20, 4_000, horizon=10, seed=1)
    assert_like_simulation(model.ruin_probability(20, 10, tol=1e-3), paths.ruin_probability())


@pytest.mark.parametrize("claims", CLAIMS)
def test_each_tends_to_the_classical_model(claims):
    """The ingredients are nearly absent, but not quite, so each model's own solver answers."""
    terms = {"premium": 1.3, "rate": 1, "claims": CLAIMS[claims]}
    u = np.array([0.5, 3])
    classical = rl.CompoundPoisson(**terms).gerber_shiu(u, discount=0.05)
    for model in (
        rl.Perturbed(**terms, volatility=1e-3),
        rl.CreditInterest(**terms, credit_rate=1e-7),
        rl.ThresholdDividends(**terms, threshold=2, dividend_rate=1e-6),
        regimes(CLAIMS[claims], (1.3, 1.3 + 1e-6), (1, 1)),
        rl.MixedPoisson(**terms | {"rate": "uniform(1 - 1e-4, 2e-4)"}),
    ):
        assert_allclose(model.gerber_shiu(u, discount=0.05, tol=1e-5), classical, rtol=2e-5)


def test_a_large_sample_needs_no_edges_at_its_atoms():
    terms = {"premium": 1.5, "rate": 1, "claims": SAMPLE}
    u = np.linspace(0, 8, 101)
    far = rl.ThresholdDividends(**terms, threshold=400, dividend_rate=0.3)
    value, error = far.ruin_probability(u, return_error=True)
    assert (abs(value - rl.CompoundPoisson(**terms).ruin_probability(u, tol=1e-8)) < error).all()


def in_money(unit):
    claims = rl.law(f"lognorm(1, scale={0.6 * unit})")
    terms = {"premium": 1.3 * unit, "rate": 1, "claims": claims}
    return [
        rl.Perturbed(**terms, volatility=0.5 * unit),
        rl.CreditInterest(**terms, credit_rate=0.05),
        rl.ThresholdDividends(**terms, threshold=4 * unit, dividend_rate=0.2 * unit),
        regimes(claims, (1.8 * unit, 0.9 * unit)),
        rl.MixedPoisson(**terms | {"rate": "gamma(4, scale=1/4)"}, period=1),
    ]


@pytest.mark.parametrize("index", range(5))
def test_money_in_millions_and_pickles(index):
    plain = in_money(1)[index]
    millions = pickle.loads(pickle.dumps(in_money(1e6)[index]))
    assert millions == in_money(1e6)[index]
    wanted = plain.ruin_probability(3, 2, tol=1e-4)
    assert millions.ruin_probability(3e6, 2, tol=1e-4) == pytest.approx(wanted, rel=2e-4)


@pytest.mark.parametrize("horizon", [math.inf, 5])
@pytest.mark.parametrize("index", [0, 1, 2])
def test_the_premium_for_a_probability_gives_that_probability(index, horizon):
    model = in_money(1)[index]
    target = model.ruin_probability(3, horizon)
    assert model.premium_for(target, 3, horizon, tol=1e-3) == pytest.approx(1.3, rel=1e-3)


def test_a_guess_does_not_move_the_capital():
    model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
    for near in (0, 1e-3, 20, 1e4):
        assert model.capital(0.01, near=near) == pytest.approx(5 * math.log(80), rel=1e-6)


def test_rates_too_high_for_the_premium_put_a_floor_under_ruin():
    model = rl.MixedPoisson(premium=1.25, rate="uniform(0.5, 1)", claims=CLAIMS["erlang"])
    assert model.ruin_probability(1e5) == pytest.approx(0.25, rel=1e-4)
    with pytest.raises(ValueError, match=r"probability 0\.25 .* floor"):
        model.capital(0.2)


TERMS = {"premium": 1.3, "rate": 1, "claims": "expon()"}


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: rl.Perturbed(**TERMS, volatility=-1), "volatility"),
        (lambda: rl.CreditInterest(**TERMS, credit_rate=math.nan), "credit_rate"),
        (lambda: rl.ThresholdDividends(**TERMS, threshold=-1, dividend_rate=1), "threshold"),
        (lambda: rl.ThresholdDividends(**TERMS, threshold=1, dividend_rate=2), "dividend_rate"),
        (lambda: regimes("expon()", generator=[[-1, 1], [1, -2]]), "generator's rows"),
        (lambda: regimes("expon()", generator=[[1, -1], [1, -1]]), "generator must not be"),
        (lambda: regimes("expon()", premiums=[1]), "premiums"),
        (lambda: regimes("expon()", start=2), "start"),
        (lambda: regimes("expon()", generator=np.zeros((2, 2))), "start must be given"),
        (lambda: rl.MixedPoisson(**TERMS | {"rate": "norm()"}), "rate"),
        (lambda: rl.MixedPoisson(**TERMS, period=0), "period"),
        (lambda: in_money(1)[4].ruin_probability(3), "finite horizon"),
        (lambda: in_money(1)[3].premium_for(0.1, 3), "no one premium"),
    ],
)
def test_bad_input_is_named(build, named):
    with pytest.raises(ValueError, match=named):
        build()
