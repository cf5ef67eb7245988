"""The lattice and collocation solvers: known values, and error estimates that hold."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import ruinlab as rl

U = np.array([0, 0.37, 2, 11])
PARETO = rl.CompoundPoisson(premium=1.1, rate=1, claims=stats.lomax(2))


def covered(answer, truth, tol=1e-6):
    value, error = answer
    assert np.all(error <= tol * np.abs(value))
    return np.all(np.abs(value - truth) <= error + 1e-12 * np.abs(truth))


def pareto_truth(u):
    """Ramsay (2003): the Pollaczek-Khinchine transform, inverted along its cut."""

    def density(x):
        real, imaginary = 0.1 + x * mpmath.exp(-x) * mpmath.ei(x), mpmath.pi * x * mpmath.exp(-x)
        return 0.1 * mpmath.exp(-(1 + u) * x) / (real**2 + imaginary**2)

    return float(mpmath.quad(density, [0, *(4.0**k / (1 + u) for k in range(-6, 4))]))


@pytest.mark.parametrize("method", ["lattice", "collocation"])
def test_the_published_pareto_value(method):
    answer = PARETO.ruin_probability(100, method=method, tol=1e-9, return_error=True)
    assert covered(answer, pareto_truth(100), 1e-9)
    assert round(answer[0], 9) == round(0.164859140894, 9)


def test_pareto_claims_in_the_millions():
    answer = PARETO.ruin_probability([3, 5e6], tol=1e-9, return_error=True)
    assert covered(answer, [pareto_truth(3), pareto_truth(5e6)], 1e-9)


def test_a_weibull_tail_keeps_its_digits():
    # The renewal equation itself, by quadrature, at a value near 1e-40.
    model = rl.CompoundPoisson(premium=2.4, rate=1, claims=stats.weibull_min(0.5))
    points, weights = np.polynomial.legendre.leggauss(300)
    angle = (points + 1) * math.pi / 4
    y, dy = 1e4 * np.sin(angle) ** 2, 1e4 * np.sin(2 * angle) * weights * math.pi / 4
    psi = model.ruin_probability(np.append(1e4, 1e4 - y), tol=1e-8)
    assert 0 < psi[0] < 1e-40
    assert 2.4 * psi[0] == pytest.approx(
        202 * math.exp(-100) + psi[1:] @ (np.exp(-(y**0.5)) * dy), rel=1e-6, abs=0
    )


@pytest.mark.parametrize("method", ["lattice", "collocation"])
def test_claims_of_one_size(method):
    def erlang_1909(u):
        terms = [
            (0.8 * (k - u)) ** k / math.factorial(k) * math.exp(0.8 * (u - k))
            for k in range(int(u) + 1)
        ]
        return 1 - 0.2 * sum(terms)

    model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Deterministic(1))
    u = [0, 0.37, 1, 2, 4.5]
    assert covered(
        model.ruin_probability(u, method=method, return_error=True), [*map(erlang_1909, u)]
    )


def random_model(seed):
    rng = np.random.default_rng(seed)
    money = 10 ** rng.uniform(-2, 6)

    def phase_type(scale):
        rates = np.exp(rng.uniform(-1, 1, 2)) / scale
        parts = [rl.Erlang(int(rng.integers(1, 4)), rate) for rate in rates]
        return rl.Mixture(rng.dirichlet([2, 2]), parts)

    claims = phase_type(money)
    waits = [phase_type(1), stats.uniform(0, 2), stats.gamma(1.7), rl.Deterministic(1)][seed % 4]
    premium = (1 + 10 ** rng.uniform(-1.3, 0.3)) * claims.mean() / waits.mean()
    model = rl.SparreAndersen(premium=premium, waits=waits, claims=claims)
    penalty = [None, lambda deficit: deficit / money, lambda deficit: deficit > money][seed % 3]
    return (
        model,
        np.append(0, rng.exponential(8, 5)) * claims.mean(),
        penalty,
        rng.choice([0, 0.05]),
    )


@pytest.mark.parametrize("seed", [*range(24), 143, 521, 2291, 2687])
def test_error_estimates_cover_the_true_error(seed):
    model, u, penalty, discount = random_model(seed)
    truth = model.gerber_shiu(u, penalty, discount, method="matrix", tol=1e-10)
    for method in ["lattice", "collocation"][: 1 + (seed % 4 == 0)]:
        for tol in (1e-3, 1e-6):
            answer = model.gerber_shiu(
                u, penalty, discount, method=method, tol=tol, return_error=True
            )
            assert covered(answer, truth, tol)


@pytest.mark.parametrize(
    "text",
    [
        "lognorm(1.1, scale=0.5)",
        "gamma(0.3, scale=3)",
        "beta(0.5, 0.5, scale=2)",
        "lomax(1.2, scale=0.2)",
        "pareto(2.5, scale=0.6)",
        "poisson(1)",
        "Mixture([0.5, 0.5], [Deterministic(0.7), lognorm(0.5)])",
    ],
)
def test_awkward_claims_by_two_solvers(text):
    model = rl.CompoundPoisson(premium=1.3, rate=1, claims=text)
    truth = model.ruin_probability(U, method="collocation", tol=1e-9)
    assert truth[0] == pytest.approx(model.claims.mean() / 1.3, rel=1e-10)
    assert covered(model.ruin_probability(U, method="lattice", return_error=True), truth)


def test_heavy_claims_without_the_matrix_form_of_the_waits():
    waits = stats.weibull_min(1)  # exponential, but not known to be
    model = rl.SparreAndersen(premium=1.1, waits=waits, claims=stats.lomax(2))
    answer = model.ruin_probability(U, tol=1e-5, return_error=True)
    assert covered(answer, PARETO.ruin_probability(U, tol=1e-9), 1e-5)


def test_a_large_sample():
    sample = np.random.default_rng(0).exponential(size=20_000)
    model = rl.CompoundPoisson(premium=1.25 * sample.mean(), rate=1, claims=rl.Empirical(sample))
    psi = model.ruin_probability([0, 5, 1e9])
    assert psi == pytest.approx([0.8, 0.8 * math.exp(-1), 0], rel=0.02)
    assert psi[0] == pytest.approx(0.8, rel=1e-6)


def test_an_infinite_mean_makes_ruin_certain_but_not_soon():
    model = rl.CompoundPoisson(premium=50, rate=1, claims=stats.lomax(0.8))
    soon, ever = model.ruin_probability(10, [1, math.inf])
    estimate = model.simulate(10, 20_000, horizon=1, seed=1).ruin_probability()
    assert ever == 1
    assert abs(soon - estimate.value) < 4.5 * estimate.stderr


def test_fixed_observation_dates():
    model = rl.RandomObservation(
        premium=1.5, rate=1, claims=rl.Exponential(1), gaps=rl.Deterministic(2.5)
    )
    at_zero, hopeless = model.ruin_probability([0, -3.8], tol=1e-8)
    assert round(at_zero, 7) == 0.4014144
    assert hopeless == pytest.approx(1)


def test_a_function_of_the_wait_equals_the_same_mixture():
    rule = rl.TimeDependent(rl.Exponential(2), rl.Erlang(2, 1.5), 0.4)
    exact, general = (
        rl.SparreAndersen(premium=2, waits=rl.Erlang(2, 2), claims=claims)
        for claims in (rule, lambda wait: rule(wait))
    )
    for start in (lambda m: m, lambda m: m.delayed(elapsed=3), lambda m: m.stationary()):
        assert start(general).ruin_probability(U) == pytest.approx(start(exact).ruin_probability(U))


def test_claims_that_grow_with_the_wait():
    model = rl.SparreAndersen(
        premium=2, waits=stats.uniform(0, 2), claims=lambda wait: rl.Exponential(2 / (1 + wait))
    )
    estimate = model.simulate(1, 2_000, seed=1).ruin_probability()
    assert abs(model.ruin_probability(1, tol=1e-3) - estimate.value) < 4.5 * estimate.stderr


def test_an_atom_that_moves_with_the_wait_is_no_silent_error():
    # In both models a step is twice the wait less 1.3.
    waits = stats.uniform()
    model = rl.SparreAndersen(premium=1, waits=waits, claims=lambda t: rl.Deterministic(1.3 - t))
    twin = rl.SparreAndersen(premium=2, waits=waits, claims=rl.Deterministic(1.3))
    with pytest.warns(rl.AccuracyWarning):
        value, error = model.gerber_shiu(1, discount=0.3, tol=1e-3, return_error=True)
    assert abs(value - twin.gerber_shiu(1, discount=0.3)) < error


def test_the_compound_binomial_model():
    model = rl.DiscreteRenewal(waits=stats.geom(0.3), claims=stats.geom(0.4))
    u = np.array([0, 1, 50, 3000])
    truth = 0.3 * 0.6 / (0.4 * 0.7) * (6 / 7) ** u
    for start in (model, model.stationary(), model.delayed(elapsed=2)):
        assert covered(start.ruin_probability(u, return_error=True), truth, 1e-9)
    assert model.capital(0.01) == 28
    assert model.ruin_probability([0, 1], [[0], [1]]) == pytest.approx(
        np.array([[0, 0], [0.18, 0.108]])
    )


@pytest.mark.parametrize("discount", [0, 0.1])
def test_heavy_tails_approach_their_asymptote(discount):
    model = rl.SparreAndersen(premium=1.5, waits=rl.Erlang(2, 2), claims=stats.lomax(2.5))
    for start in (model, model.delayed(waits=rl.Exponential(3))):
        ratio = start.gerber_shiu(1e6, discount=discount) / start.asymptote(1e6, discount)
        assert ratio == pytest.approx(1, abs=1e-3)


def test_the_mean_ruin_time_of_heavy_claims():
    claims = stats.lomax(3.5, scale=2.5)  # Lin and Willmot (2000), at u = 0
    model = rl.CompoundPoisson(premium=1.5, rate=1, claims=claims)
    assert covered(model.ruin_time_moment(0, return_error=True), claims.moment(2) / 1.5)


def test_a_missed_tolerance_is_a_warning():
    with pytest.warns(rl.AccuracyWarning, match="miss tol"):
        value, error = PARETO.ruin_probability(
            100, method="collocation", tol=1e-15, return_error=True
        )
    assert abs(value - pareto_truth(100)) < error
