"""The matrix solver against closed forms."""

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import ruinlab as rl

U = np.array([0, 0.3, 7, 1, 150])
EXP = rl.Exponential(1)


def classical(premium, claims=EXP):
    return rl.CompoundPoisson(premium=premium, rate=1, claims=claims)


def close(expected, rel=1e-9):
    return pytest.approx(np.array(expected, float), rel=rel, abs=0)


def exponential_transform(premium, discount, u):
    half = (premium - 1 - discount) / (2 * premium)
    root = half + mpmath.sqrt(half**2 + discount / premium)
    return (1 - root) * mpmath.exp(-root * u)


def test_cases_that_actuar_gets_wrong():
    slow = rl.SparreAndersen(premium=0.5, waits=rl.Erlang(2, 0.5), claims=EXP)
    assert slow.ruin_probability(0) == close((3 - 5**0.5) / 2, 1e-12)
    quick = rl.SparreAndersen(premium=1.1, waits=rl.Erlang(2, 2), claims=EXP)
    assert round(quick.ruin_probability(10), 4) == 0.2652


@pytest.mark.parametrize("premium", [0.5, 1])
def test_ruin_is_certain_without_a_loading(premium):
    model = classical(premium)
    assert (model.ruin_probability(U) == 1).all()
    assert model.gerber_shiu(U, lambda deficit: deficit**2) == close(2 + 0 * U)
    expected = [exponential_transform(premium, 0.1, u) for u in U]
    assert model.gerber_shiu(U, discount=0.1) == close(expected)


@pytest.mark.parametrize("loading", [0.01, 0.3, 50])
@pytest.mark.parametrize(("money", "time"), [(1, 1), (1e6, 1), (1e-3, 1e4), (1e7, 1 / 365)])
@pytest.mark.parametrize("waits", [stats.gamma(3, scale=1 / 3), stats.gamma(0.5, scale=2)])
def test_exponential_claims_in_any_units(loading, money, time, waits):
    shape, premium = waits.args[0], 1 + loading
    rest = optimize.brentq(
        lambda x: np.log(x) + shape * np.log1p(premium * (1 - x) / shape),
        1e-9,
        1 - 1e-4,
        xtol=1e-20,
    )
    model = rl.SparreAndersen(
        premium=premium * money / time,
        waits=stats.gamma(shape, scale=time / shape),
        claims=rl.Exponential(1 / money),
    )
    assert model.ruin_probability(U * money, tol=1e-9) == close(rest * np.exp((rest - 1) * U))
    assert model.adjustment_coefficient() == close((1 - rest) / money)


def test_complex_roots_against_partial_fractions():
    model = classical(1.01, rl.Erlang(5, 5))
    with mpmath.workdps(40):
        power = [mpmath.binomial(5, k) * 5**k for k in range(6)]
        roots = mpmath.polyroots(np.polymul([mpmath.mpf(1.01), -1], power)[-2::-1], 200, asc=True)
        weights = [-(mpmath.mpf(1.01) - 1) / (1.01 - (5 / (5 + s)) ** 6) for s in roots]
        exact = [sum(w * mpmath.exp(s * u) for w, s in zip(weights, roots, strict=True)) for u in U]
    assert model.ruin_probability(U) == close([x.real for x in exact])
    expected = np.sort_complex([0, *map(complex, roots)])
    assert model.lundberg_roots() == pytest.approx(expected, abs=1e-10)


def test_repeated_phases_change_nothing():
    twice = rl.Mixture([0.3, 0.7], [rl.Erlang(2, 2), rl.PhaseType([1, 0], [[-2, 2], [0, -2]])])
    plain, redundant = classical(1.2, rl.Erlang(2, 2)), classical(1.2, twice)
    assert redundant.ruin_probability(U) == close(plain.ruin_probability(U), 1e-11)
    assert redundant.lundberg_roots(0.1) == close(plain.lundberg_roots(0.1))


def test_negative_weights_equal_the_sum_of_exponentials():
    signed = classical(1.7, rl.ExponentialMix([2, -1], [1, 2]))
    chain = classical(1.7, rl.PhaseType([1, 0], [[-1, 1], [0, -2]]))
    assert signed.ruin_probability(U) == close(chain.ruin_probability(U), 1e-11)


@pytest.mark.parametrize(
    ("penalty", "mean"),
    [
        (lambda deficit: deficit**3, 6),
        (lambda deficit: np.sqrt(deficit), np.pi**0.5 / 2),
        (lambda deficit: np.exp(0.9 * deficit), 10),
        (lambda deficit: (deficit > 2) & (deficit < 2.01), np.exp(-2) - np.exp(-2.01)),
    ],
)
def test_the_deficit_of_exponential_claims_is_exponential(penalty, mean):
    model = classical(1.25)
    assert model.gerber_shiu(U, penalty, tol=1e-9) == close(mean * 0.8 * np.exp(-0.2 * U))


def test_the_surplus_before_ruin_from_zero():
    # Gerber and Shiu (1998): from 0 the discounted density is rate / premium exp(-ρ x) p(x + y).
    model = classical(1.25)
    rho = model.lundberg_roots(0.2)[-1]
    value = model.gerber_shiu(0, lambda surplus, deficit: surplus * (deficit > 1), 0.2, tol=1e-9)
    assert value == close(0.8 / np.e / (1 + rho) ** 2)


@pytest.mark.parametrize("premium", [0.8, 1.01, 1.5])
@pytest.mark.parametrize("order", [1, 2, 5])
def test_moments_of_the_ruin_time(premium, order):
    with mpmath.workdps(60):
        exact = [
            mpmath.diff(lambda d, u=u: exponential_transform(mpmath.mpf(premium), -d, u), 0, order)
            for u in U
        ]
    assert classical(premium).ruin_time_moment(U, order, tol=1e-9) == close(exact)


@pytest.mark.parametrize("method", ["matrix", "lattice"])
def test_exponential_gaps_from_both_sides_of_zero(method):
    # Albrecher et al. (2011), (2.13): with -R and ρ the roots at the discount plus the gaps' rate.
    model = rl.RandomObservation(premium=1.5, rate=1, claims=EXP, gaps=rl.Exponential(0.4))
    low, rho = classical(1.5).lundberg_roots(0.4)
    at_zero = 1 + (1 / 3) / low
    u = np.array([-6, -0.5, 0, 4])
    exact = np.where(u < 0, 1 - (1 - at_zero) * np.exp(rho * u), at_zero * np.exp(-u / 3))
    assert model.ruin_probability(u, method=method) == close(exact, 1e-6)
    assert model.capital(exact[1], method=method) == close(-0.5, 1e-5)


def test_a_fast_growing_penalty_from_below_zero():
    # The function is continuous at 0, where the two sides come from different integrals.
    model = rl.RandomObservation(premium=1.5, rate=1, claims=EXP, gaps=rl.Exponential(0.3))
    value = model.gerber_shiu([-1e-9, 0], lambda deficit: np.exp(0.5 * deficit), 0.05)
    assert value[0] == pytest.approx(value[1], rel=1e-7)


def test_a_delay_changes_nothing_for_poisson_arrivals():
    model = classical(1.3, rl.Erlang(2, 2))
    for delayed in (model.delayed(elapsed=4), model.stationary(), model.delayed(waits=EXP)):
        assert delayed.ruin_time_moment(U, 2) == close(model.ruin_time_moment(U, 2))


@pytest.mark.parametrize("waits", [rl.Erlang(3, 3), stats.uniform(0, 2), rl.Deterministic(1)])
def test_a_stationary_start_ruins_from_zero_as_poisson_does(waits):
    model = rl.SparreAndersen(premium=1.25, waits=waits, claims=rl.Erlang(2, 2))
    assert model.stationary().ruin_probability(0) == close(0.8)


def test_the_cramer_lundberg_asymptote():
    model = classical(1.2, rl.Erlang(2, 2))
    rate = model.adjustment_coefficient()
    constant = 0.2 / (8 / (2 - rate) ** 3 - 1.2)
    assert model.asymptote(U) == close(constant * np.exp(-rate * U), 1e-6)
