"""The renewal equation of Kočetova and Šiaulys, against closed forms and the general solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import ruinlab as rl
from ruinlab.papers.kocetova2011 import Theorem1, limit_of_ratio


def erlang_2(claims, loading=0.2, rate=2):
    premium = (1 + loading) * rate * rl.law(claims).mean() / 2
    return rl.SparreAndersen(premium=premium, waits=rl.Erlang(2, rate), claims=claims)


def test_exponential_claims_have_a_closed_form_far_into_the_tail():
    model = rl.SparreAndersen(premium=0.5, waits=rl.Erlang(2, 0.5), claims=rl.Exponential(1))
    u, root = np.array([0, 0.37, 10, 500]), (np.sqrt(5) - 1) / 2
    expected = (1 - root) * np.exp(-root * u)
    np.testing.assert_allclose(Theorem1(model).solve(u, tol=1e-9), expected, rtol=1e-9)


@pytest.mark.parametrize("discount", [0, 0.03])
@pytest.mark.parametrize(
    "claims",
    [
        "lomax(3)",
        "lomax(1.5)",
        "weibull_min(0.5)",
        "Deterministic(0.7)",
        "Empirical([0, 1, 1, 2.5, 6])",
        "Mixture([0.5, 0.5], [Deterministic(2), lomax(3)])",
    ],
)
def test_the_general_solver_agrees_within_the_stated_errors(claims, discount):
    model, u = erlang_2(claims), [0, 0.3, 1, 7.77, 20]
    value, error = Theorem1(model, discount).solve(u, return_error=True)
    solved, its_error = model.gerber_shiu(u, discount=discount, tol=1e-7, return_error=True)
    assert (abs(value - solved) <= error + its_error).all()
    assert (error <= 1e-6 * value).all()


def test_the_ladder_tail_is_the_double_integral_11():
    equation = Theorem1(model := erlang_2("lomax(3)"), 0.5)
    double, _ = integrate.dblquad(
        lambda x, y: np.exp(-equation.rho2 * (y - 2) - equation.rho1 * (x - y)) / (1 + x) ** 3,
        *(2, 12, lambda y: y, lambda y: y + 30),
        epsabs=0,
    )
    expected = (2 / model.premium) ** 2 * (1 + equation.beta) * double
    assert equation.ladder_tail(2) == pytest.approx(expected, rel=1e-8)


def test_example_2_tends_to_twice_its_printed_asymptote():
    u = np.array([2e4, 2e5])
    printed = (np.sqrt(u) + 1) * np.exp(-np.sqrt(u)) / (2 * 0.2)
    ratio = erlang_2("weibull_min(0.5)").ruin_probability(u, tol=1e-3) / printed
    # The second-order term of the asymptote falls like 1 / √u.
    assert np.polyfit(u**-0.5, ratio, 1)[1] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(("claims", "discount"), [("lomax(3)", 0.03), ("weibull_min(0.5)", 0)])
def test_the_limit_of_the_ratio_exposes_a_wrong_constant(claims, discount):
    model = erlang_2(claims)
    u = np.geomspace(2000, 10_000, 20)
    truth = model.gerber_shiu(u, discount=discount, tol=1e-4)
    for factor in (1, 0.5, 0.1, 1.2):
        limit = limit_of_ratio(u, truth, factor * model.asymptote(u, discount))
        assert limit == pytest.approx(1 / factor, rel=0.05)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    loading=st.floats(0.01, 5),
    rate=st.floats(0.1, 100),
    discount=st.sampled_from([0, 1e-9, 1e-3, 0.1, 5]),
    unit=st.sampled_from([1e-3, 1, 1e6]),
)
def test_any_loading_discount_and_unit_of_money(loading, rate, discount, unit):
    model = erlang_2(rl.ExponentialMix([0.2, 0.8], [0.4 / unit, 1.6 / unit]), loading, rate)
    u, equation = unit * np.array([0, 0.5, 3, 40]), Theorem1(model, discount)
    phi = equation.solve(u, tol=1e-8)
    np.testing.assert_allclose(phi, model.gerber_shiu(u, discount=discount, tol=1e-8), rtol=2e-8)
    assert phi[0] == pytest.approx(1 / (1 + equation.beta), rel=1e-9)
    assert (np.diff(phi) < 0).all()


def test_answers_have_the_shape_of_u():
    equation = Theorem1(erlang_2("Exponential(1)"))
    assert isinstance(equation.solve(1), float)
    assert equation.solve([]).shape == (0,)
    table = equation.solve([[3, 0], [3, 1]])
    np.testing.assert_allclose(table.ravel(), [equation.solve(u) for u in (3, 0, 3, 1)], rtol=1e-6)


def test_a_tolerance_out_of_reach_gives_a_warning():
    with pytest.warns(rl.AccuracyWarning):
        Theorem1(erlang_2("Empirical([0.31830988, 1.41421356])")).solve(1, tol=1e-11)


def test_what_the_theorem_does_not_cover_is_refused():
    model, claims = erlang_2("Exponential(1)"), rl.Exponential(1)
    dependent = rl.TimeDependent(claims, rl.Exponential(0.5), 1)
    for call, message in [
        (lambda: rl.SparreAndersen(premium=2, waits=claims, claims=claims), "Erlang"),
        (lambda: rl.SparreAndersen(premium=9, waits=model.waits, claims=dependent), "depend"),
        (lambda: model.delayed(elapsed=1), "delay"),
        (lambda: erlang_2(claims, loading=0), "loading"),
    ]:
        with pytest.raises(ValueError, match=message):
            Theorem1(call())
    with pytest.raises(ValueError, match="limit"):
        Theorem1(model).solve(1e9)
    with pytest.raises(ValueError, match="negative"):
        Theorem1(model).solve(-1)
