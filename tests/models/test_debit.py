"""Absolute ruin and dividends against closed forms, differential equations and simulation."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import ruinlab as rl
from ruinlab.papers.mourdoukoutas import ExponentialClaims


def model(debit_rate=0.8, barrier=math.inf, premium=2, rate=4, claims="Exponential(3)"):
    return rl.DebitInterest(
        premium=premium, rate=rate, claims=claims, debit_rate=debit_rate, barrier=barrier
    )


def close(estimate, value):
    assert 0 < estimate.stderr < 0.2 * abs(value)
    assert abs(estimate.value - value) < 4.5 * estimate.stderr


def within(answer, exact, tol):
    value, error = answer
    assert_allclose(value, exact, rtol=tol)
    assert np.all(abs(value - exact) <= error + 1e-15 * np.abs(exact))


@pytest.mark.parametrize(
    ("premium", "rate", "debit_rate", "discount"),
    [
        (2, 4, 0.06, 0.1),
        (2, 4, 10, 0.3),
        (2, 4, 0.5, 0.5),
        (2, 4, 4.5, 0.5),
        (1, 4, 0.5, 0.1),
        (2, 4, 0.001, 0),
        (50, 100, 0.03, 0),
        (4 / 3 * 1.001, 4, 0.2, 0),
    ],
)
def test_closed_forms(premium, rate, debit_rate, discount):
    u = np.array([7, -min(0.99 * premium / debit_rate, 20), 0, -0.01, 30])
    options = {"tol": 1e-8, "return_error": True}
    paper = ExponentialClaims(premium, rate, 3, debit_rate, discount)
    exact = paper.ruin_transform(u) if discount else paper.ruin_probability(u)
    free = model(debit_rate, premium=premium, rate=rate)
    within(free.gerber_shiu(u, discount=discount, **options), exact, 1e-8)
    paper = ExponentialClaims(premium, rate, 3, debit_rate, 0.05)
    paying = model(debit_rate, 15, premium, rate)
    within(paying.dividend_moment(u, 0.05, **options), paper.dividends(u, 15), 1e-8)
    assert free.optimal_barrier(0.05) == pytest.approx(paper.optimal_barrier(), rel=1e-8)


def test_a_turning_point_far_narrower_than_the_debt():
    # Wide panels below it once damped the solution, and gave 0 here.
    shape = 4e6
    exact = stats.gamma(shape).sf(3 * (2e6 - 666_666))
    assert model(1e-6).ruin_probability(-666_666) == pytest.approx(exact, rel=1e-6)


def test_far_tail_underflows_to_zero():
    u = np.array([600, 1e7])
    assert_allclose(
        model().ruin_probability(u), ExponentialClaims(2, 4, 3, 0.8).ruin_probability(u)
    )


def test_phase_type_claims_against_their_differential_equation():
    claims, u = rl.ExponentialMix([2, -1], [3, 6]), np.array([-2, -0.5, 0, 2, 3])
    initial, generator = claims.phases

    def slope(x, state):
        h, memory = state[0], state[1:]
        income = 2 + 0.8 * min(x, 0)
        return [
            (3.1 * h - 3 * initial @ memory) / income,
            *generator @ memory + claims.phases.exits * h,
        ]

    h = integrate.solve_ivp(
        slope, (-2.5 + 1e-4, 3), [1, 0, 0], "DOP853", u, rtol=1e-12, atol=1e-12
    ).y
    computed = model(barrier=3, rate=3, claims=claims).dividend_moment(u, 0.1)
    assert_allclose(computed, h[0] / slope(3, h[:, -1])[0], rtol=1e-8)


@pytest.mark.parametrize("barrier", [0, 1, 3.7])
def test_classical_dividends_with_fixed_claims(barrier):
    def h(x):
        terms = range(math.floor(x) + 1)
        return sum(
            (k - x) ** k / 1.5**k / math.factorial(k) * math.exp(1.1 * (x - k) / 1.5) for k in terms
        )

    paying = model(math.inf, barrier, 1.5, 1, rl.Deterministic(1))
    exact = np.array([h(0), h(barrier)]) * 1.5 / (1.1 * h(barrier) - h(barrier - 1))
    within(paying.dividend_moment([0, barrier], 0.1, return_error=True), exact, 1e-6)


@pytest.mark.parametrize(("premium", "at_zero"), [(21.4, True), (22, False)])
def test_the_best_of_two_local_optima(premium, at_zero):
    roots = np.roots(np.polysub(np.polymul([premium, -10.1], [1, 2, 1]), [-10]))
    weights = 1 / (premium - 20 / (1 + roots) ** 3)
    inner = optimize.brentq(lambda b: weights @ (roots**2 * np.exp(roots * b)), 5, 30)
    assert (weights @ roots < weights @ (roots * np.exp(roots * inner))) == at_zero
    best = model(math.inf, premium=premium, rate=10, claims=rl.Erlang(2, 1)).optimal_barrier(0.1)
    assert best == pytest.approx(0 if at_zero else inner, rel=1e-8)


def test_moments_and_mgf_at_a_barrier_of_zero():
    # The first claim is ruin, so D = 4 (1 - exp(-T/2)) for an exponential T.
    paying = model(math.inf, 0, rate=1)

    def mean(function):
        return integrate.quad(lambda x: 2 * x * function(4 * (1 - x)), 0, 1, epsabs=0)[0]

    for order in 0, 1, 2, 7:
        exact = [mean(lambda d, n=order, u=u: (u + d) ** n) for u in (0, 2)]
        assert_allclose(paying.dividend_moment([0, 2], 0.5, order), exact, rtol=1e-9)
    y = np.array([-40, -6, -0.5, 0, 3])
    exact = [mean(lambda d, y=each: math.exp(y * (0.1 + d))) for each in y]
    within(paying.dividend_mgf(0.1, y, 0.5, return_error=True), exact, 1e-7)
    assert paying.dividend_mgf(0, 0.25, 0) == pytest.approx(2)
    with pytest.raises(ValueError, match=r"y must be below 0\.5"):
        paying.dividend_mgf(0, 0.5, 0)


def test_dividends_against_simulation():
    u = 3
    paying = model(0.5, 2, claims=stats.lognorm(1, scale=0.2))
    run = paying.simulate(u, 4000, seed=1)
    close(run.dividend_moment(0.2, 3), paying.dividend_moment(u, 0.2, 3))
    close(run.dividend_mgf(0.3, 0.2), paying.dividend_mgf(u, 0.3, 0.2))
    close(
        run.gerber_shiu(lambda deficit: deficit, 0.2),
        paying.gerber_shiu(u, lambda deficit: deficit, 0.2),
    )


def test_strongly_negative_mgf_against_simulation():
    paying = model(math.inf, 1)
    close(paying.simulate(0, 4000, seed=1).dividend_mgf(-3, 0.1), paying.dividend_mgf(0, -3, 0.1))


@pytest.mark.parametrize(
    "claims",
    [
        "lomax(3.5, scale=0.8)",
        "gamma(0.3, scale=1.1)",
        "Deterministic(0.4)",
        "Mixture([0.5, 0.5], [Deterministic(0.3), uniform(0, 0.7)])",
        rl.Empirical(np.random.default_rng(0).gamma(2, 0.17, 500)),
    ],
)
def test_any_law_against_simulation(claims):
    def penalty(surplus, deficit):
        return deficit * (surplus < -1)

    insurer = model(claims=claims)
    run = insurer.simulate(0.5, 8000, seed=2)
    close(run.ruin_probability(), insurer.ruin_probability(0.5))
    close(run.gerber_shiu(penalty), insurer.gerber_shiu(0.5, penalty, tol=1e-3))


def test_heavy_tail_meets_its_asymptote():
    insurer = model(claims="lomax(2.5, scale=0.5)")
    for discount in 0, 0.1:
        value = insurer.gerber_shiu(1e7, discount=discount)
        assert value == pytest.approx(insurer.asymptote(1e7, discount), rel=1e-4, abs=0)


def test_dear_debt_tends_to_classical_ruin():
    classical = rl.CompoundPoisson(premium=2, rate=4, claims="lomax(3.5, scale=0.8)")
    u, mean = [0, 3], (lambda deficit: deficit)
    dear = model(1e8, claims=classical.claims)
    assert_allclose(dear.gerber_shiu(u, mean), classical.gerber_shiu(u, mean), rtol=1e-6)
    ordinary = model(math.inf, claims=classical.claims)
    assert_allclose(ordinary.ruin_probability([-1e-9, *u]), [1, *classical.ruin_probability(u)])


@pytest.mark.parametrize(
    ("premium", "barrier"), [(2, math.inf), (2, 40), (1, math.inf), (4 / 3, math.inf)]
)
def test_the_overshoot_of_exponential_claims(premium, barrier):
    insurer, u = model(0.8, barrier, premium), np.array([-1, 0, 5])
    psi, depth = insurer.ruin_probability(u), premium / 0.8
    assert_allclose(insurer.gerber_shiu(u, lambda deficit: deficit), (depth + 1 / 3) * psi, 1e-8)
    y = depth + np.array([[-1], [0.5], [40]])
    beyond = np.exp(-3 * np.maximum(y - depth, 0)) * psi
    assert_allclose(insurer.tail(u, deficit=y), beyond, 1e-8)
    assert_allclose(insurer.density(u, deficit=y), 3 * beyond * (y > depth), 1e-8)


def test_a_penalty_that_is_infinite_at_the_limit():
    value = model().gerber_shiu(0, lambda deficit: np.log(deficit - 2.5))
    assert value == pytest.approx(-(np.euler_gamma + np.log(3)) * model().ruin_probability(0))


def test_surplus_density_tail_and_penalty_agree():
    insurer = model(barrier=1, claims="Erlang(2, 6)")
    points, weights = np.polynomial.legendre.leggauss(12)
    s = -0.75 + 0.25 * points
    mass = insurer.density(0.2, surplus=s, discount=0.1) @ weights / 4
    tails = insurer.tail(0.2, surplus=[-1, -0.5], discount=0.1)
    window = insurer.gerber_shiu(0.2, lambda surplus: (surplus > -1) & (surplus < -0.5), 0.1)
    assert_allclose([mass, tails[0] - tails[1]], window, 1e-7)
    joint = insurer.density(0.2, surplus=-1, deficit=3) / insurer.density(0.2, surplus=-1)
    assert joint == pytest.approx(insurer.claims.pdf(2) / insurer.claims.sf(1.5))


def test_the_atom_of_the_surplus_at_the_barrier():
    paying = model(4, 0.2)
    atom = paying.gerber_shiu(0, lambda surplus: surplus >= 0.2)
    close(paying.simulate(0, 5000, seed=1).gerber_shiu(lambda surplus: surplus >= 0.2), atom)
    assert_allclose(paying.tail(0, surplus=[0.2 - 1e-9, 0.2]), [atom, 0], 1e-6)


def test_a_claim_from_the_barrier_to_the_limit_is_ruin():
    paying = model(2, 1, claims=rl.Deterministic(2))
    assert paying.gerber_shiu(1, discount=1) == pytest.approx(0.8)
    close(paying.simulate(1, 2000, seed=1).gerber_shiu(discount=1), 0.8)


@pytest.mark.parametrize("barrier", [math.inf, 0.5])
def test_time_against_simulation(barrier):
    insurer = model(barrier=barrier)
    close(
        insurer.simulate(-1, 8000, 3, seed=1).ruin_probability(),
        insurer.ruin_probability(-1, 3, tol=1e-3),
    )
    close(
        insurer.simulate(-1, 5000, seed=1).gerber_shiu(lambda time: time),
        insurer.ruin_time_moment(-1, tol=1e-3),
    )


def test_the_law_of_the_time_at_a_barrier_of_zero():
    paying, t = model(math.inf, 0), np.array([0.2, 0.3])
    within(paying.ruin_probability(0, t, return_error=True), -np.expm1(-4 * t), 1e-6)
    assert_allclose(paying.density(0, time=t, deficit=1), 12 * np.exp(-4 * t - 3), 1e-6)
    assert_allclose(paying.tail(0, time=t, deficit=1), np.exp(-4 * t - 3), 1e-6)
    assert_allclose(paying.ruin_time_moment([-1, 0], 2), [0, 1 / 8], 1e-6)


def test_capital_may_be_negative():
    assert model().ruin_probability(model().capital([0.5, 1e-4])) == pytest.approx(
        [0.5, 1e-4], 1e-5
    )
    assert model().capital(0.5) < 0
    with pytest.raises(ValueError, match="no capital is enough"):
        model(barrier=0.5).capital(1e-6, horizon=5)


def test_immediate_ruin():
    paying = model(barrier=1)
    assert paying.ruin_probability([-2.5, -9], horizon=0).tolist() == [1, 1]
    assert paying.gerber_shiu([-2.5, -9], lambda deficit: deficit, 1).tolist() == [2.5, 9]
    assert paying.tail(-3, deficit=[2, 3]).tolist() == [1, 0]
    assert paying.dividend_moment(-2.5, 0.1) == 0
    run = paying.simulate(-3, 10, seed=1)
    assert run.gerber_shiu(lambda deficit, time: deficit + time).value == 3


def test_light_asymptote_and_rare_ruin():
    exact = ExponentialClaims(2, 4, 3, 0.1).ruin_probability(20)
    assert model(0.1).asymptote(20) == pytest.approx(exact, rel=1e-8, abs=0)
    close(model(0.1).simulate(20, 2000, seed=1).ruin_probability(), exact)


def test_sample_path_follows_the_dynamics():
    path = model(barrier=0.5).sample_path(1, 30, seed=3)
    assert path.surplus[1:].max() == 0.5
    dt, start, end = np.diff(path.time), path.surplus[:-1], path.surplus[1:]
    owing = (dt > 0) & (start < -1e-12)
    assert_allclose(end[owing] + 2.5, (start[owing] + 2.5) * np.exp(0.8 * dt[owing]))
    assert owing.any()
    assert (path.surplus[-1] <= -2.5) == (path.ruin_time <= 30)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.floats(0.1, 5), st.floats(0.6, 3), st.floats(0.01, 1), st.sampled_from([1e-3, 1e6]))
def test_bounds_monotonicity_and_units(debit_rate, premium, discount, unit):
    u = np.linspace(-premium / debit_rate, 4, 9)
    plain = model(debit_rate, 3, premium)
    scaled = model(debit_rate, 3 * unit, premium * unit, claims=rl.Exponential(3 / unit))
    phi, paid = plain.gerber_shiu(u, discount=discount), plain.dividend_moment(u, discount)
    assert np.all(np.diff(phi) <= 1e-9 * phi[1:])
    assert np.all(np.diff(paid) >= 0)
    assert paid[-1] <= 1 + premium / discount * (1 - phi[-1]) * (1 + 1e-9)
    assert_allclose(scaled.gerber_shiu(u[1:] * unit, discount=discount), phi[1:], 2e-6)
    assert_allclose(scaled.dividend_moment(u[1:] * unit, discount), paid[1:] * unit, 2e-6)


def test_shapes_and_pickling():
    paying = model(barrier=1)
    assert pickle.loads(pickle.dumps(paying)) == paying
    assert paying.dividend_moment(np.zeros((2, 0)), 0.1).shape == (2, 0)
    assert model().dividend_moment(1, 0.1) == 0


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda: model(0), "debit_rate must be positive"),
        (lambda: model(barrier=-1), "barrier must not be negative"),
        (lambda: model().optimal_barrier(0), "discount must be positive"),
        (lambda: model().gerber_shiu(0, lambda minimum: minimum), "simulate"),
        (lambda: model().density(0, last_wait=1), "simulate"),
        (lambda: model(claims="Deterministic(0.4)").density(0, deficit=3), "use tail"),
        (lambda: model(1e-4, 1).dividend_moment(0, 0), "give a discount"),
        (lambda: model(barrier=1).adjustment_coefficient(), "barrier"),
        (
            lambda: model(claims="lomax(1.5, scale=0.1)").gerber_shiu(0, lambda deficit: deficit),
            "finite",
        ),
        (lambda: model(0.08, 15).simulate(0, 700, seed=1).ruin_probability(), "shorter horizon"),
    ],
)
def test_refusals(question, message):
    with pytest.raises(ValueError, match=message):
        question()
