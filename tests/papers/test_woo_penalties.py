"""The methods of Woo (2010), chapters 2 and 3, against the solvers and against each other."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import ruinlab as rl
from ruinlab.papers import woo2010_times
from ruinlab.papers.woo2010_coxian import CoxianWaits, integral
from ruinlab.papers.woo2010_deficit import ErlangMixtures, ExponentialCombinations
from ruinlab.papers.woo2010_times import TimeDensities

QUICK = settings(max_examples=12, deadline=None, derandomize=True, database=None)
U, Y = np.array([0, 0.7, 6]), np.array([0.2, 1.5, 9])
CLASSICAL = rl.CompoundPoisson(premium=1.7, rate=1.3, claims=rl.Exponential(1 / 0.9))
TIMED = TimeDensities(1.7, 1.3, 0.9)


def dependent(usual, severe, waits="Exponential(1)", decay=1 / 3, loading=0.3):
    claims, waits = rl.TimeDependent(usual, severe, decay), rl.law(waits)
    mild = float(waits.transform(decay))
    mean = mild * claims.usual.mean() + (1 - mild) * claims.severe.mean()
    return rl.SparreAndersen(
        premium=(1 + loading) * mean / waits.mean(), waits=waits, claims=claims
    )


@pytest.mark.parametrize("loading", [0.3, 20])
def test_the_tilted_ladder_height_gives_the_asymptote(loading):
    # At a high loading κ is so near the claims' rate that no quadrature would do.
    model = dependent("Erlang(2, 3)", "Exponential(0.5)", "Erlang(2, 2)", loading=loading)
    paper = CoxianWaits(model)
    κ = paper.R[0].real
    assert_allclose((1 - paper.phi) / (κ * paper.ladder_moment(κ)), model.asymptote(0), 1e-6)


@QUICK
@given(
    waits=st.sampled_from(["Exponential(2)", "Erlang(3, 2)", "ExponentialMix([0.4, 0.6], [1, 5])"]),
    decay=st.sampled_from([0, 0.2, 1.5]),
    loading=st.floats(0.01, 1),
    discount=st.sampled_from([0, 0.01, 0.5]),
)
def test_coxian_formulas_meet_the_solver(waits, decay, loading, discount):
    model = dependent("Erlang(2, 3)", "ExponentialMix([2, -1], [0.5, 1])", waits, decay, loading)
    paper = CoxianWaits(model, discount)
    assert_allclose(paper.G(U), model.gerber_shiu(U, None, discount, tol=1e-9), 1e-7)
    assert_allclose(paper.ladder_density(Y), model.density(0, deficit=Y, discount=discount), 1e-6)
    assert_allclose(paper.forcing(U), paper.ladder_tail(U), 1e-7)  # (3.18) and (3.25)
    solved = model.gerber_shiu(U, lambda deficit: np.exp(-deficit), discount)
    assert_allclose(paper.solve(lambda z: paper.forcing(z, s2=1), U), solved, 1e-6)
    # Proposition 1: without a discount, one of the roots is 0.
    assert paper.rho.size == len(model.waits.phases.initial) * (2 if decay else 1)
    assert (paper.rho.real > 1e-9).sum() == paper.rho.size - (discount == 0)
    assert (paper.R.real > 0).all()


def test_theorem_1_in_all_four_variables_meets_solver_and_simulation():
    model = dependent("Exponential(2)", "Exponential(0.5)", "Erlang(2, 2)")
    paper = CoxianWaits(model, 0.05)
    formula = paper.solve(lambda z: np.exp(-0.3 * z) * paper.forcing(z, 0.1, 0.2, 0.4), 2)

    def penalty(surplus, deficit, minimum, previous):
        return np.exp(-0.1 * surplus - 0.2 * deficit - 0.3 * minimum - 0.4 * previous)

    assert_allclose(model.gerber_shiu(2, penalty, 0.05), formula, 1e-6)
    value, stderr = model.simulate(2, 500_000, seed=2).gerber_shiu(penalty, 0.05)
    assert abs(value - formula) < 4 * stderr


def test_3_57_meets_the_solver():
    model = dependent("Exponential(2)", "Erlang(2, 1)", "Erlang(2, 2)")
    paper = CoxianWaits(model, 0.05)

    def inner(x):
        return integral(lambda y, x: x * y * paper.h(x, y), 0, 5, 50, args=(x,))

    solved = model.gerber_shiu(0, lambda surplus, deficit: surplus * deficit, 0.05)
    assert_allclose(integral(inner, 0, 5, 50), solved, 1e-6)


def test_corollary_9_for_independent_claims_has_its_discount():
    model = rl.SparreAndersen(premium=1.5, waits="Erlang(2, 2)", claims="Erlang(2, 2)")
    paper, u = CoxianWaits(model, 0.2), 1.0

    def discounted_cdf(t):
        return (2 / 2.2) ** 2 * rl.Erlang(2, 2.2).cdf(t)

    later = integral(
        lambda v, y: discounted_cdf((y - v) / 1.5) * paper.tau(u, v), 0, u, Y, args=(Y,)
    )
    formula = model.claims.pdf(Y) * (discounted_cdf((Y - u) / 1.5) + later)  # (2.59)
    assert_allclose(model.density(u, last_claim=Y, discount=0.2), formula, 1e-6)


def test_the_classical_last_ladder_height_has_the_law_of_the_surplus():
    model = rl.CompoundPoisson(premium=1.5, rate=1, claims="Erlang(2, 2)")
    assert_allclose(model.density(1, last_ladder_height=Y), model.density(1, surplus=Y), 1e-6)


@QUICK
@given(decay=st.floats(0.05, 5), loading=st.floats(0.01, 2), slow=st.floats(0.2, 0.9))
def test_the_examples_of_section_3_2_meet_each_other_and_the_solver(decay, loading, slow):
    severe = rl.ExponentialMix([2, -1], [slow, 2 * slow])
    model = dependent("ExponentialMix([0.3, 0.7], [2, 4])", severe, decay=decay, loading=loading)
    solved = model.density(U[:, None], deficit=Y, given_ruin=True, tol=1e-9)
    for paper in ExponentialCombinations(model), ErlangMixtures(model):
        assert_allclose(paper.ruin_probability(U), model.ruin_probability(U, tol=1e-9), 1e-8)
        assert_allclose(paper.deficit_density(U, Y), solved, 1e-8)


def test_3_83_is_the_weight_of_the_usual_claims():
    paper = ExponentialCombinations(dependent("Exponential(2.5)", "Exponential(0.5)"))
    φ, C, R, usual = paper.phi, paper.C, paper.R, np.exp(-2.5 * U)
    later = (np.exp(-np.outer(U, R)) - usual[:, None]) @ (C * R / (2.5 - R)) / (1 - φ)
    formula = φ * paper.weights[0] * (usual + later) / paper.ruin_probability(U)
    assert_allclose(paper.mixing(U)[:, 0], formula, 1e-10)


def test_table_3_2_has_its_true_root_and_ruin_probability():
    claims = (
        "TimeDependent(ExponentialMix([2, -1], [2, 4]), ExponentialMix([2, -1], [.25, .5]), 1/3)"
    )
    paper = ExponentialCombinations(
        rl.SparreAndersen(premium=3, waits="Exponential(1)", claims=claims)
    )
    assert_allclose([paper.rho, paper.ruin_probability(1)], [0.3776924, 0.5107991], atol=5e-8)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_money_does_not_matter(unit):
    def answers(unit):
        model = dependent(rl.Exponential(2 / unit), rl.Exponential(0.5 / unit))
        papers = ExponentialCombinations(model), ErlangMixtures(model)
        densities = [unit * paper.deficit_density(unit * U, unit * Y) for paper in papers]
        return [*densities, unit * CoxianWaits(model, 0.1).tau(unit * U[:, None], unit * Y)]

    assert_allclose(answers(unit), answers(1), 1e-9)


def test_chi_is_the_series_3_114():
    u, t = 1.2, 0.8

    def p(n, y):
        return rl.Erlang(n, 1 / 0.9).pdf(y)

    def xi(n):  # (3.113)
        total = u ** (n - 1) * p(n, t + u)
        for j in range(1, n):
            part = integral(lambda x, j=j: x ** (n - 1) * p(j, u - x) * p(n - j, t + x), 0, u)
            total += math.comb(n, j) * (-1) ** j * part
        return total / special.gamma(n)

    assert_allclose(sum((1.3 / 1.7) ** n * xi(n) for n in range(1, 11)), TIMED.chi(u, t), 1e-9)


def test_corollaries_10_and_11_transform_to_corollaries_2_and_1():
    δ, u, x, y, z = 1.2, 2, 3, 0.5, 1
    paper = CoxianWaits(CLASSICAL, δ)

    def transform(density, earliest):
        return integral(lambda t: np.exp(-δ * t) * density(t), earliest, 4, 20)

    for v in 1, 2.5:
        found = transform(lambda t, v=v: TIMED.h2(t, x, y, v, u), (x - min(u, v)) / 1.7)
        assert_allclose(found, paper.tau(u, v) * paper.h1(x, y, v), 1e-8)
    low = paper.renewal_density(u - z)
    assert_allclose(transform(lambda t: TIMED.g(u - z, t), 0), low, 1e-8)
    found = transform(lambda t: TIMED.after_a_low(t, x, y, z, 1.5, u), (x - z) / 1.7)
    assert_allclose(found, low * paper.nu(1.5 - z) * paper.h1(x, y, 1.5), 1e-8)


def test_corollary_11_meets_the_solver():
    v = np.array([1, 2.5])
    solved = CLASSICAL.density(2, time=4, surplus=3, deficit=1, previous=v, tol=1e-4)
    assert_allclose(TIMED.h2(4, 3, 1, v, 2), solved, 1e-4)
    assert TIMED.h2(1.1, 3, 1, 1, 2) == 0  # too soon to climb from 1 to 3


def test_case_1_of_corollary_10_is_a_mass_in_time():
    solved = CLASSICAL.density(2, time=1 / 1.7, surplus=3, deficit=1, minimum=2, previous=2)
    assert_allclose(TIMED.h1(3, 1, 2), solved, 1e-6)


def test_the_fixed_rule_holds_up_to_its_limit(monkeypatch):
    def values():
        u, v = np.array([[0.1], [10], [35]]), np.array([0.05, 5, 30])
        return [TIMED.h2(21, v + 1, 1, v, u), TIMED.g(u + 0 * v, 21)]

    found = values()
    monkeypatch.setattr(woo2010_times, "NODES", 96)
    assert_allclose(found, values(), 1e-8)
    with pytest.raises(ValueError, match="40 mean claims"):
        TIMED.g(1, 30)


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        (CoxianWaits, {"severe": "lognorm(1)"}, "claims must have a rational"),
        (CoxianWaits, {"waits": "uniform(0, 2)"}, "waits must have a rational"),
        (CoxianWaits, {"loading": -0.1}, "positive loading"),
        (CoxianWaits, {"waits": "Erlang(100, 100)"}, "at most 60 phases"),
        (ErlangMixtures, {"loading": -0.1}, "positive loading"),
        (ErlangMixtures, {"decay": 0}, "positive decay"),
        (ErlangMixtures, {"waits": "Erlang(2, 2)"}, "waits must be exponential"),
        (ErlangMixtures, {"severe": "lognorm(1)"}, "exponential or Erlang"),
        (ErlangMixtures, {"severe": "Exponential(1e-5)"}, "too far apart"),
        (ExponentialCombinations, {"severe": "Erlang(2, 1)"}, "combinations of exponentials"),
        (ExponentialCombinations, {"severe": "Exponential(2)"}, "distinct rates"),
    ],
)
def test_what_the_formulas_do_not_cover_is_refused(method, changes, message):
    model = dependent(**{"usual": "Exponential(2)", "severe": "Exponential(0.5)"} | changes)
    with pytest.raises(ValueError, match=message):
        method(model)


def test_crowded_roots_are_refused_unless_rounding_spares_them():
    refused = 0
    for shape in (5, 10, 15, 20, 30, 40, 60):
        model = dependent("Exponential(2)", "Exponential(0.5)", f"Erlang({shape}, {shape})")
        try:
            assert CoxianWaits(model).G(3.0) == pytest.approx(model.ruin_probability(3))
        except ValueError as error:
            assert "too close or too many" in str(error)
            refused += 1
    assert 0 < refused < 7
