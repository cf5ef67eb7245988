"""Horizons, the density of the ruin time, and capital."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import ruinlab as rl

U = np.array([0, 1, 10, 60])


def classical(premium):
    return rl.CompoundPoisson(premium=premium, rate=1, claims=rl.Exponential(1))


def density(t, u, premium):
    """Of the ruin time for exponential claims (Drekic and Willmot, 2003)."""
    z = 2 * np.sqrt(t * (u + premium * t))
    bessels = special.i0e(z) - premium * t / (u + premium * t) * special.ive(2, z)
    return np.exp(z - u - (1 + premium) * t) * bessels


def distribution(t, u, premium):
    edges = np.append(0, t * np.geomspace(1e-6, 1, 60))
    return integrate.tanhsinh(density, edges[:-1], edges[1:], args=(u, premium)).integral.sum()


@pytest.mark.parametrize("premium", [0.8, 1, 1.1])
@pytest.mark.parametrize("horizon", [0.01, 1, 30, 10_000])
def test_exponential_claims(premium, horizon):
    value, error = classical(premium).ruin_probability(U, horizon, return_error=True)
    truth = np.array([distribution(horizon, u, premium) for u in U])
    assert (abs(value - truth) <= error).all()


@pytest.mark.parametrize("premium", [0.8, 1, 1.1])
@pytest.mark.parametrize("t", [0.01, 30, 10_000])
def test_the_density_of_the_ruin_time(premium, t):
    value, error = classical(premium).density(U[:3], time=t, return_error=True)
    assert (abs(value - density(t, U[:3], premium)) <= error).all()


@pytest.mark.parametrize(("method", "tol"), [("matrix", 1e-9), ("lattice", 1e-6)])
def test_many_horizons_at_once(method, tol):
    horizons = np.array([3, 0, 0.7, 4.1, np.inf])
    value = classical(1.1).ruin_probability(5, horizons, method=method, tol=tol)
    truth = [distribution(3, 5, 1.1), 0, distribution(0.7, 5, 1.1), distribution(4.1, 5, 1.1)]
    assert value == pytest.approx([*truth, np.exp(-5 / 11) / 1.1], rel=tol, abs=0)


def test_a_horizon_on_a_kink():
    # From 0, with premium 1 and claims of 2, survival to 4 needs no claim by 2, then one at most.
    model = rl.CompoundPoisson(premium=1, rate=0.3, claims=rl.Deterministic(2))
    survival = np.exp(-0.6) * np.exp(-0.6) * 1.6
    assert model.ruin_probability([0, 0], [2, 4]) == pytest.approx([1 - np.exp(-0.6), 1 - survival])
    mixed = model.ruin_probability([0, 3], [4, 20_000])
    assert mixed == pytest.approx([1 - survival, model.ruin_probability(3)])


@pytest.mark.filterwarnings("ignore::ruinlab.AccuracyWarning")
def test_a_horizon_on_the_kink_of_an_atom_among_smooth_claims():
    claims = rl.Mixture([0.5, 0.5], [rl.Deterministic(1), rl.Exponential(1)])
    model = rl.CompoundPoisson(premium=1.2, rate=1, claims=claims)
    value, error = model.ruin_probability(2, 5, return_error=True)
    estimate = model.simulate(2, 50_000, horizon=5, seed=1).ruin_probability()
    assert abs(value - estimate.value) < 4.5 * estimate.stderr and error < 1e-5


def test_the_density_of_the_time_between_its_jumps():
    model = rl.CompoundPoisson(premium=1, rate=0.3, claims=rl.Deterministic(2))
    # Until 2 the first claim ruins, and from 2 to 4 the second.
    expected = [0, 0.3 * np.exp(-0.3), 0.3 * 0.3 * np.exp(-0.9)]
    assert model.density(0, time=[-1, 1, 3]) == pytest.approx(expected, rel=1e-10)
    model = rl.CompoundPoisson(premium=1.6, rate=1, claims=rl.Empirical([0.25, 0.5, 1, 3.5]))
    t = np.array([0.1, 2.2, 37.3])
    slope = np.diff(model.ruin_probability(2, [t - 1e-5, t + 1e-5]), axis=0)[0] / 2e-5
    assert model.density(2, time=t, discount=0.1) == pytest.approx(slope * np.exp(-0.1 * t))


@pytest.mark.parametrize("sample", [[1], [0.25, 0.5, 1, 3.5]])
def test_few_atoms_by_stepping_and_by_seal(sample):
    claims, u, t = rl.Empirical(sample), np.array([0, 0.5, 2.1, 30]), np.array([[0.1], [2.6], [7]])
    poisson = rl.CompoundPoisson(premium=1.6, rate=1, claims=claims)
    disguised = rl.PhaseType([0.5, 0.5], [[-3, 2], [0, -1]])
    renewal = rl.SparreAndersen(premium=1.6, waits=disguised, claims=claims)
    no_credit = rl.DebitInterest(premium=1.6, rate=1, claims=claims, debit_rate=np.inf)
    for model in (renewal, renewal.delayed(elapsed=2), no_credit):
        for ask in (lambda m: m.ruin_probability(u, t), lambda m: m.density(u, time=t)):
            assert ask(model) == pytest.approx(ask(poisson), rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore::ruinlab.AccuracyWarning")
@pytest.mark.parametrize("grain", [0.05, 0.002])
def test_an_inversion_owns_up_to_the_kinks_that_it_smooths(grain):
    sample = grain * np.ceil(np.random.default_rng(1).exponential(size=300) / grain)
    model = rl.CompoundPoisson(premium=1.4, rate=1, claims=rl.Empirical(sample))
    # A penalty in the deficit takes the question away from Seal's formula.
    value, error = model.gerber_shiu(
        2, lambda time, deficit: (time <= 5.3) * (deficit > 0), return_error=True
    )
    assert abs(value - model.ruin_probability(2, 5.3)) <= error < 1e-2 * value


def test_fixed_waits_step_in_time():
    model = rl.SparreAndersen(premium=1.2, waits=rl.Deterministic(1), claims=rl.Exponential(1))
    first, second = np.exp(-3.2), 3.2 * np.exp(-4.4)
    steps = model.ruin_probability(2, [0.99, 1, 1.99, 2])
    assert steps == pytest.approx([0, first, first, first + second], rel=1e-6, abs=0)
    assert model.density(2, time=[1.5, 2]) == pytest.approx([0, second])


@pytest.mark.parametrize(
    "model",
    [
        rl.CompoundPoisson(premium=0.7, rate=1, claims=stats.lognorm(1, scale=0.5)),
        rl.CompoundPoisson(premium=1.5, rate=1, claims=rl.Empirical(np.sqrt([0.1, 0.7, 1.3, 5]))),
        rl.SparreAndersen(premium=1.2, waits=stats.uniform(0, 2), claims=stats.weibull_min(1.5)),
        rl.RandomObservation(premium=1.5, rate=1, claims="lomax(3)", gaps=rl.Deterministic(1.5)),
    ],
    ids=repr,
)
def test_against_simulation(model):
    estimate = model.simulate(2, 20_000, horizon=6, seed=1).ruin_probability()
    assert abs(model.ruin_probability(2, 6, tol=1e-4) - estimate.value) < 4.5 * estimate.stderr


def test_capital_inverts_the_ruin_probability():
    targets = np.array([0.95, 0.5, 0.005, 1e-12])
    exact = np.maximum(-11 * np.log(1.1 * targets), 0)
    assert classical(1.1).capital(targets) == pytest.approx(exact, rel=1e-6, abs=0)
    assert distribution(10, classical(0.9).capital(0.005, 10), 0.9) == pytest.approx(
        0.005, rel=1e-5
    )


def test_capital_for_a_heavy_tail():
    model = rl.CompoundPoisson(premium=1.1, rate=1, claims=stats.lomax(2))
    assert model.ruin_probability(model.capital(1e-5)) == pytest.approx(1e-5)
