"""The paper's own solution for Erlang gaps, against the general solver and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import ruinlab as rl
from ruinlab.papers.albrecher2011 import ErlangGaps

X = np.array([0, 1.3, 5, 15, 200])
LAWS = {
    "exponential": rl.Exponential(1),
    "sum": rl.ExponentialMix([2, -1], [1.5, 3]),
    "mixture": rl.ExponentialMix([1 / 3, 2 / 3], [0.5, 2]),
    "complex roots": rl.Erlang(4, 4),
    "spare phases": rl.Mixture([0.5, 0.5], [rl.Erlang(2, 2.5), rl.Erlang(3, 2.5)]),
}
every_law = pytest.mark.parametrize("claims", LAWS.values(), ids=LAWS)


def observed(claims, n, premium=1.5, gap=2.5):
    return rl.RandomObservation(premium=premium, rate=1, claims=claims, gaps=rl.Erlang(n, n / gap))


def mean_deficit(model, x, discount):
    return model.gerber_shiu(x, lambda deficit: deficit, discount, tol=1e-9)


@every_law
@pytest.mark.parametrize("n", [1, 2, 7, 19])
def test_closed_form_system_and_solver_agree(claims, n):
    model = observed(claims, n)
    paper, discounted = ErlangGaps(model), ErlangGaps(model, 0.05)
    psi, deficit = model.ruin_probability(X, tol=1e-9), mean_deficit(model, X, 0.05)
    np.testing.assert_allclose(paper.time_transform(X), psi, rtol=1e-9)
    np.testing.assert_allclose(paper.by_system(X), psi, rtol=1e-9)
    np.testing.assert_allclose(discounted.mean_deficit(X), deficit, rtol=1e-9)
    np.testing.assert_allclose(discounted.by_system(X, power=1), deficit, rtol=1e-9)


def test_the_matrix_solver_meets_the_closed_form_at_500_phases():
    model = observed(LAWS["exponential"], 500)
    solved = model.ruin_probability(X, method="matrix", tol=1e-9)
    np.testing.assert_allclose(solved, ErlangGaps(model).time_transform(X), rtol=1e-9)


@every_law
def test_extrapolation_in_n_gives_fixed_dates(claims):
    ns = np.array([64, 96, 128, 192, 256])
    values = [ErlangGaps(observed(claims, n)).time_transform(X[:4]) for n in ns]
    fixed = rl.RandomObservation(premium=1.5, rate=1, claims=claims, gaps=rl.Deterministic(2.5))
    limit = np.polyfit(1 / ns, values, 4)[-1]
    np.testing.assert_allclose(fixed.ruin_probability(X[:4], tol=1e-7), limit, rtol=1e-7)


def test_exponential_gaps_give_example_2_1():
    # c = 1.5 and λ = ν = γ = 1 make the roots R₀ = 1/3 and R_γ = 2/3.
    paper = ErlangGaps(observed(rl.Exponential(1), 1, gap=1))
    np.testing.assert_allclose(paper.time_transform(X), np.exp(-X / 3) / 2, rtol=1e-12)
    np.testing.assert_allclose(paper.by_system(X, power=2), np.exp(-X / 3) * 9 / 4, rtol=1e-12)


@every_law
@pytest.mark.parametrize("n", [1, 4, 30])
def test_the_increment_density_has_the_transform_3_2(claims, n):
    g, gamma = ErlangGaps(observed(claims, n), 0.05).increment_density, n / 2.5
    starts, (nodes, weights) = np.arange(-200, 150)[:, None], np.polynomial.legendre.leggauss(12)
    y = starts + (nodes + 1) / 2
    for s in (0, 0.1, -0.1):
        expected = (gamma / (gamma + 0.05 - 1.5 * s + 1 - claims.transform(s))) ** n
        assert (np.exp(-s * y) * g(y) @ weights).sum() / 2 == pytest.approx(expected, rel=1e-8)


def test_the_increment_density_is_the_deficit_at_the_first_observation():
    model = observed(LAWS["sum"], 3)
    mass = integrate.quad(ErlangGaps(model, 0.05).increment_density, 1, 60)[0]
    assert model.tail(-100, deficit=101, discount=0.05) == pytest.approx(mass, rel=1e-6)


@every_law
@pytest.mark.parametrize("n", [2, 6])
def test_ruin_from_zero_by_3_26_and_3_27(claims, n):
    model = observed(claims, n)
    paper = ErlangGaps(model, 0.05)
    z = np.array([0.2, 3])
    solved = model.density(0, surplus=z, deficit=0.7, discount=0.05)
    np.testing.assert_allclose(paper.joint_density(z, 0.7), solved, rtol=1e-6)

    def penalty(surplus, deficit):
        return np.exp(-0.5 * surplus - 0.2 * deficit)

    assert paper.from_zero(0.5, 0.2) == pytest.approx(model.gerber_shiu(0, penalty, 0.05), rel=1e-6)
    assert paper.from_zero() == pytest.approx(paper.time_transform(0), rel=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    n=st.integers(1, 40),
    loading=st.floats(0.01, 3),
    gap=st.floats(0.05, 30),
    unit=st.sampled_from([1e-3, 1, 1e6]),
)
def test_any_loading_gap_and_unit_of_money(n, loading, gap, unit):
    claims = rl.ExponentialMix([0.2, 0.8], [0.4 / unit, 1.6 / unit])
    model = observed(claims, n, premium=(1 + loading) * unit, gap=gap)
    x = X[:4] * unit
    psi = ErlangGaps(model).time_transform(x, tol=1e-7)
    watched = rl.CompoundPoisson(premium=model.premium, rate=1, claims=claims)
    np.testing.assert_allclose(psi, model.ruin_probability(x, tol=1e-8), rtol=1e-7)
    assert (np.diff(psi) < 0).all()
    assert (psi < watched.ruin_probability(x)).all()


def test_a_discount_needs_no_loading():
    model = observed(LAWS["mixture"], 5, premium=0.8)
    expected = model.gerber_shiu(X, discount=0.1, tol=1e-9)
    np.testing.assert_allclose(ErlangGaps(model, 0.1).time_transform(X), expected, rtol=1e-9)


def test_the_printed_system_warns_once_it_has_lost_its_digits():
    with pytest.warns(rl.AccuracyWarning):
        ErlangGaps(observed(LAWS["sum"], 50)).by_system(X)


def test_answers_have_the_shape_of_x():
    paper = ErlangGaps(observed(LAWS["sum"], 3))
    for method in (paper.time_transform, paper.by_system, paper.increment_density):
        assert isinstance(method(1), float)
        assert method(np.ones((2, 3))).shape == (2, 3)


def test_what_the_paper_does_not_cover_is_refused():
    fixed = rl.RandomObservation(premium=2, rate=1, claims=LAWS["sum"], gaps=rl.Deterministic(1))
    for call, message in [
        (lambda: ErlangGaps(fixed), "Erlang gaps"),
        (lambda: ErlangGaps(observed("lomax(3)", 2)), "rational transform"),
        (lambda: ErlangGaps(observed(LAWS["exponential"], 2, premium=1)), "premium above"),
        (lambda: ErlangGaps(observed(LAWS["sum"], 2), -0.1), "discount"),
        (lambda: ErlangGaps(observed(LAWS["sum"], 2)).mean_deficit(-1), "not negative"),
        (lambda: ErlangGaps(observed(LAWS["sum"], 101)).increment_density(1), "limit of 100"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
