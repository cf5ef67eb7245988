"""The textbook approximations, by the features of ψ that each must share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import ruinlab as rl

KINDS = ["de_vylder", "beekman_bowers", "diffusion", "lundberg", "tijms"]
U = np.array([0, 0.5, 5, 100])


def loaded(claims, loading=0.2):
    claims = rl.law(claims)
    return rl.CompoundPoisson(premium=3 * (1 + loading) * claims.mean(), rate=3, claims=claims)


def moments(curve):
    """Of the maximal loss whose tail this is."""
    u = np.linspace(0, 400, 20_001)
    return integrate.simpson([curve(u), 2 * u * curve(u)], x=u)


@pytest.mark.parametrize("kind", ["de_vylder", "beekman_bowers", "tijms"])
@pytest.mark.parametrize("claims", ["Exponential(1e-6)", "weibull_min(1, scale=1e6)"])
@pytest.mark.parametrize("loading", [1e-3, 0.2, 5])
def test_three_are_exact_for_exponential_claims(kind, claims, loading):
    exact = np.exp(-U * loading / (1 + loading)) / (1 + loading)
    assert_allclose(loaded(claims, loading).approximation(1e6 * U, kind), exact, rtol=1e-6)


@pytest.mark.parametrize("claims", ["Erlang(2, 2)", "ExponentialMix([0.3, 0.7], [0.5, 4])"])
def test_tijms_is_exact_for_two_phases(claims):
    model = loaded(claims)
    assert_allclose(model.approximation(U, "tijms"), model.ruin_probability(U), rtol=1e-8)


def test_de_vylder_is_a_model_with_three_equal_moments():
    model = loaded("uniform(0, 2)")  # its moments are 1, 4/3 and 2
    twin = rl.CompoundPoisson(premium=0.6 + 4, rate=8, claims=rl.Exponential(2))
    assert_allclose([8 * twin.claims.moment(k) for k in (2, 3)], [3 * 4 / 3, 3 * 2])
    assert_allclose(model.approximation(U, "de_vylder"), twin.ruin_probability(U), rtol=1e-9)


def test_beekman_bowers_and_tijms_share_moments_of_the_maximal_loss():
    model = loaded("Erlang(4, 3)")
    exact = moments(model.ruin_probability)
    assert_allclose(moments(lambda u: model.approximation(u, "beekman_bowers")), exact, rtol=1e-5)
    assert_allclose(moments(lambda u: model.approximation(u, "tijms"))[0], exact[0], rtol=1e-7)


def test_the_diffusion_and_the_bound():
    model = loaded("Exponential(1)")
    assert_allclose(model.approximation(U, "diffusion"), np.exp(-0.2 * U))
    assert_allclose(model.approximation(U, "lundberg"), np.exp(-U / 6))


@pytest.mark.parametrize("kind", KINDS)
def test_money_may_be_in_millions(kind):
    large = loaded("gamma(2.5, scale=1e6)").approximation(1e6 * U, kind)
    assert_allclose(large, loaded("gamma(2.5)").approximation(U, kind), rtol=1e-8)


def test_tijms_drops_a_second_term_that_would_grow():
    model = loaded(rl.Mixture([1 - 2e-4, 2e-4], ["Erlang(8, 8)", "Exponential(0.4)"]))
    expected = [1 / 1.2, *model.asymptote(U[1:])]
    assert_allclose(model.approximation(U, "tijms"), expected, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_loading_ruin_is_certain(kind):
    assert loaded("Erlang(2, 3)", 0).approximation(7, kind) == 1
    assert_array_equal(loaded("uniform()", -0.1).approximation([[0, 7]], kind), [[1, 1]])


@pytest.mark.parametrize(
    ("kind", "claims", "cause"),
    [
        ("de_vylder", "lomax(3)", "third moment"),
        ("beekman_bowers", "lomax(2.5)", "third moment"),
        ("diffusion", "lomax(2)", "second moment"),
        ("lundberg", "lognorm(1)", "exponential moment"),
        ("tijms", "lomax(9)", "exponential moment"),
        ("vylder", "expon()", "kind must be one of"),
    ],
)
def test_an_error_names_what_is_missing(kind, claims, cause):
    with pytest.raises(ValueError, match=cause):
        loaded(claims).approximation(1, kind)


def test_other_refusals():
    with pytest.raises(ValueError, match="u must not be negative"):
        loaded("expon()").approximation(-1, "tijms")
    with pytest.raises(ValueError, match="delayed start"):
        loaded("expon()").delayed(waits="uniform()").approximation(1, "tijms")
