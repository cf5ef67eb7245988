"""Paths with diffusion, interest, a threshold, regimes or a random rate, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import beyond, closed_forms

import ruinlab as rl
from ruinlab import simulation
from ruinlab.processes import LevelPremium, MarkovAdditive, RedrawnRate
from ruinlab.simulation import piecewise

PATHS = 6_000
EXPONENTIAL = rl.Exponential(1)
SWITCHING = ((-0.2, 0.2), (1, -1))
# Premiums, rates, mean claims, generator and start.
REGIMES = {
    "one loses money": ((1.5, 1), (1, 2), (0.8, 1.2), SWITCHING, (0.3, 0.7)),
    "no claims or no premium": ((2, 0), (0, 2), (1, 2), SWITCHING, (1, 0)),
    "one stands still": ((1.5, 0), (1, 0), (1, 1), SWITCHING, (0, 1)),
    "no way back": ((1, 2, 0), (2, 1, 0), (1, 1, 1), ((-1, 0.5, 0.5), [0] * 3, [0] * 3), (1, 0, 0)),
}


def perturbed(premium, volatility, claims=EXPONENTIAL):
    process = MarkovAdditive((premium,), (1,), (claims,), ((0,),), (1,), (volatility,))
    return simulation.MarkovAdditivePaths(process)


def regimes(premiums, rates, means, generator, start):
    claims = tuple(rl.Exponential(1 / mean) for mean in means)
    process = MarkovAdditive(premiums, rates, claims, generator, start, (0,) * len(rates))
    return simulation.MarkovAdditivePaths(process)


def level(premium, claims=EXPONENTIAL, **terms):
    return simulation.LevelPremiumPaths(LevelPremium(premium, 1, claims, **terms))


def mixed(premium, rate, period=math.inf, claims=EXPONENTIAL):
    return simulation.RedrawnRatePaths(RedrawnRate(premium, rl.law(rate), claims, period))


def run(process, u, horizon=math.inf, paths=PATHS):
    return simulation.simulate(process, u, paths, horizon, seed=1, workers=1)


def assert_meets(estimate, truth, within=0.04):
    value = getattr(truth, "value", truth)
    assert estimate.stderr < within * value
    assert abs(estimate.value - value) <= 4 * estimate.stderr + 1e-12


def test_the_oracles_meet_one_another():
    def same(first, second, rtol=1e-9):
        assert_allclose(first.value, second.value, rtol=rtol)

    classical = closed_forms.observed(1.5, 1, math.inf, 3, 0.1)
    same(beyond.perturbed(1.2, 1, 0.5, 2), beyond.dufresne_gerber(1.2, 1, 0.5, 2))
    same(beyond.perturbed(1.5, 1, 1e-3, 3, discount=0.1), classical, 1e-5)
    same(beyond.credit_interest(0.9, 1, 0.07, 3), beyond.segerdahl(0.9, 1, 0.07, 3))
    same(beyond.lin_pavlova(2, 1, 0, 0.5, 3, 0.1), classical)
    same(beyond.lin_pavlova(1.5, 1, 200, 1, 3, 0.1), classical)
    same(beyond.regimes([1.5] * 2, [1] * 2, [1] * 2, SWITCHING, [1, 0], 3, 0.1), classical)
    same(
        beyond.mixed_atoms(1.5, [1], [1], 3, 0, 5), closed_forms.observed_by(1.5, 1, math.inf, 3, 5)
    )
    once = beyond.redrawn(2, [1, 3], [0.5, 0.5], math.inf, 2, 3, 0.1, discount=0.2)
    same(once, beyond.mixed_atoms(2, [1, 3], [0.5, 0.5], 2, 0.2, 3), 1e-7)


@pytest.mark.parametrize(("volatility", "u"), [(0.02, 1e-4), (3, 20)])
def test_ruin_by_creeping_and_by_a_claim(volatility, u):
    paths = run(perturbed(1.2, volatility), u)
    assert_meets(paths.ruin_probability(), beyond.dufresne_gerber(1.2, 1, volatility, u), 0.003)
    by_claim = beyond.dufresne_gerber(1.2, 1, volatility, u, creeping=0)
    assert_meets(paths.gerber_shiu(lambda deficit: deficit > 0), by_claim)


def test_the_time_of_creeping_lies_between_the_claims():
    truth = beyond.perturbed(0.8, 1, 1, 0.5, discount=3)
    paths = run(perturbed(0.8, 1), 0.5, horizon=6, paths=40_000)
    assert_meets(paths.gerber_shiu(lambda time: np.exp(-3 * time)), truth, 0.006)
    assert_array_equal(run(perturbed(0.8, 1), 0, horizon=0, paths=4).to_frame()["time"], 0)


@pytest.mark.parametrize(("premium", "credit_rate", "u"), [(1.2, 0.05, 5), (0.95, 0.001, 50)])
def test_credit_interest(premium, credit_rate, u):
    paths = run(level(premium, credit_rate=credit_rate), u, paths=3_000)
    assert_meets(paths.ruin_probability(), beyond.segerdahl(premium, 1, credit_rate, u))
    truth = beyond.credit_interest(premium, 1, credit_rate, u, 0.05)
    assert_meets(paths.gerber_shiu(discount=0.05), truth)


@pytest.mark.parametrize(("dividend_rate", "u"), [(0.2, 40), (0.7, 2), (1.5, 7)])
def test_a_threshold(dividend_rate, u):
    process = level(1.5, threshold=5, dividend_rate=dividend_rate)
    model = (1.5, 1, 5, dividend_rate, u)
    paths = run(process, u, paths=3_000)
    assert_meets(paths.ruin_probability(), beyond.lin_pavlova(*model))
    assert_meets(paths.gerber_shiu(discount=0.05), beyond.lin_pavlova(*model, 0.05))
    assert_meets(run(process, u, 20).ruin_probability(), beyond.lin_pavlova(*model, horizon=20))
    paths = run(process, min(u, 7), paths=3_000)
    truth = beyond.threshold_dividends(*model[:-1], min(u, 7), 0.2, order=2)
    assert_meets(paths.dividend_moment(0.2, order=2), truth)


@pytest.mark.parametrize("name", REGIMES)
def test_regimes(name):
    paths = run(regimes(*REGIMES[name]), 4)
    # A touch of discount parts the roots at 0 of a chain with two ends.
    assert_meets(paths.ruin_probability(), beyond.regimes(*REGIMES[name], 4, 1e-12))
    truth = beyond.regimes(*REGIMES[name], 4, 0.1, deficit=0.5)
    assert_meets(paths.gerber_shiu(lambda deficit: deficit > 0.5, 0.1), truth, 0.05)


def test_rare_ruin_by_a_horizon_is_made_common():
    model = REGIMES["one stands still"]
    truth = beyond.regimes(*model, 30, horizon=5)
    assert truth.value < 1e-8
    assert_meets(run(regimes(*model), 30, 5).ruin_probability(), truth, 0.05)


def test_a_rate_drawn_once_or_each_period():
    paths = run(mixed(1.3, "gamma(8, scale=1/8)"), 5)
    assert_meets(paths.ruin_probability(), beyond.mixed_gamma(1.3, 8, 1, 5))
    paths = run(mixed(2, "Empirical([0, 1, 3])", period=1), 2, horizon=3.5)
    truth = beyond.redrawn(2, [0, 1, 3], [1 / 3] * 3, 1, 2, 3.5, 0.1, discount=0.2)
    assert_meets(paths.gerber_shiu(discount=0.2), truth)


@pytest.mark.parametrize("claims", ["lomax(2.5, scale=1e6)", "Empirical([0, 1, 7])"])
def test_other_claims_meet_the_classical_limit(claims):
    claims = rl.law(claims)
    premium = 1.3 * claims.mean()
    u = 5 * claims.mean()
    classical = rl.CompoundPoisson(premium=premium, rate=1, claims=claims)
    truth = classical.tail(u, surplus=claims.mean())
    for process in (
        perturbed(premium, 1e-4 * premium, claims),
        level(2 * premium, claims, threshold=0, dividend_rate=premium),
        mixed(premium, "Deterministic(1)", claims=claims),
    ):
        paths = run(process, u)
        assert_meets(paths.gerber_shiu(lambda surplus: surplus > claims.mean()), truth)


def test_a_cut_that_matters_is_a_warning(monkeypatch):
    monkeypatch.setattr(piecewise, "LEAST_WORK", 0)
    with pytest.warns(rl.AccuracyWarning, match="cut off"):
        run(perturbed(6, 1, rl.law("lomax(1.2)")), 5, paths=200).ruin_probability()


def test_a_seed_gives_one_result_on_any_number_of_cores():
    process = regimes(*REGIMES["one loses money"])
    one, two = (simulation.simulate(process, 3, 500, 10, 7, workers) for workers in (1, 2))
    assert one.to_frame().equals(pickle.loads(pickle.dumps(two)).to_frame())
    assert list(one.to_frame()) == ["time", "surplus", "deficit", "last_claim", "weight"]


@pytest.mark.parametrize("seed", range(4))
def test_a_sample_path_rises_at_its_speed_and_ends_at_ruin_or_the_horizon(seed):
    path = simulation.sample_path(level(1.5, threshold=3, dividend_rate=0.6), 2, 30, seed)
    waits = np.diff(path.time)
    speeds = np.where(path.surplus[:-1] < 3, 1.5, 0.9)
    assert_allclose(np.diff(path.surplus)[waits > 0], (speeds * waits)[waits > 0], rtol=1e-8)
    for each in (path, simulation.sample_path(perturbed(1, 1), 2, 30, seed)):
        assert each.time[-1] == pytest.approx(min(each.ruin_time, 30))
        assert (each.surplus[:-1] > 0).all()
        assert (each.surplus[-1] <= 0) == (each.ruin_time <= 30)


def test_refusals_name_their_cause():
    with pytest.raises(ValueError, match="needs a finite horizon"):
        run(mixed(2, "expon()", period=1), 1)
    with pytest.raises(ValueError, match="but not minimum"):
        run(perturbed(2, 1), 1).gerber_shiu(lambda minimum: minimum)
    with pytest.raises(ValueError, match="dividends may go on for ever"):
        run(level(2, threshold=1, dividend_rate=0.5), 1).dividend_moment(0)
