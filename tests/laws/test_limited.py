"""The law of min(X, limit)."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ruinlab as rl


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_limited_exponential_law_meets_its_closed_forms(unit):
    law = rl.Limited(rl.Exponential(1 / unit), 2 * unit)
    top = math.exp(-2)
    assert_allclose(law.mean(), unit * (1 - top), rtol=1e-12)
    assert_allclose(law.moment(2), unit**2 * (2 - 6 * top), rtol=1e-12)
    assert_allclose(law.stop_loss(unit * np.array([1, 3])), [unit * (math.exp(-1) - top), 0])
    assert_allclose(law.isf([0.5, 0.1, 0]), unit * np.array([math.log(2), 2, 2]))
    s = np.array([-3, 0.5, 1 + 4j])
    exact = (1 + s * np.exp(-2 * (1 + s))) / (1 + s)
    assert_allclose(law.transform(s / unit), exact, rtol=1e-11)


def test_atoms_at_and_above_the_limit_are_gathered_on_it():
    law = rl.Limited(rl.Empirical([0, 1, 3, 7]), 3)
    assert not law.has_density
    assert_allclose(law.atoms, [[0, 1, 3], [0.25, 0.25, 0.5]])
    assert_allclose(rl.Limited("pareto(2)", 0.5).atoms, [[0.5], [1]])
    twice = rl.Limited(rl.Limited("lomax(1)", 9), 3)
    assert_allclose(twice.atoms, [[3], [0.25]])
    assert_allclose(twice.mean(), math.log(4), rtol=1e-12)


@pytest.mark.parametrize("text", ["Limited(Erlang(2, 2), inf)", "Limited(Erlang(2, 2), 1e9)"])
def test_an_idle_limit_changes_nothing(text):
    limited = rl.CompoundPoisson(premium=1.2, rate=1, claims=text)
    plain = rl.CompoundPoisson(premium=1.2, rate=1, claims="Erlang(2, 2)")
    assert_allclose(limited.ruin_probability(5, method="matrix"), plain.ruin_probability(5))


def test_solvers_and_simulation_agree_with_a_cap_built_by_hand():
    top = math.exp(-2)
    by_hand = rl.Mixture([1 - top, top], [stats.truncexpon(2), rl.Deterministic(2)])
    expected = rl.CompoundPoisson(premium=1, rate=1, claims=by_hand).ruin_probability(3)
    model = rl.CompoundPoisson(premium=1, rate=1, claims="Limited(Exponential(1), limit=2)")
    for method in ("collocation", "lattice"):
        assert_allclose(model.ruin_probability(3, method=method), expected, rtol=2e-6)
    value, stderr = model.simulate(3, 4000, seed=1).ruin_probability()
    assert abs(value - expected) < 4 * stderr


def test_it_survives_text_and_pickling():
    law = rl.Limited("lomax(3)", math.inf)
    assert rl.law(repr(law)) == law == pickle.loads(pickle.dumps(law))


@pytest.mark.parametrize("limit", [0, -1, math.nan])
def test_a_bad_limit_is_named(limit):
    with pytest.raises(ValueError, match="limit must"):
        rl.Limited("expon()", limit)
