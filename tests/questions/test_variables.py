"""Penalties, densities and tails in all the variables at ruin."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import ruinlab as rl
from ruinlab.penalty import VARIABLES, Penalty

C = 1.5  # the premium of CLASSICAL
R = 1 - 1 / C
CLASSICAL = rl.CompoundPoisson(premium=C, rate=1, claims=rl.Exponential(1))
QUAKES = rl.SparreAndersen(
    premium=1.3,
    waits=rl.Erlang(2, 2),
    claims=rl.TimeDependent(rl.Erlang(2, 3), rl.Exponential(0.7), 0.5),
)
PARETO = rl.CompoundPoisson(premium=1.3, rate=1, claims=stats.lomax(3, scale=2))
OBSERVED = rl.RandomObservation(premium=C, rate=1, claims=rl.Exponential(1), gaps=rl.Erlang(2, 1))
SMALL = rl.DiscreteRenewal(waits=rl.Empirical([1, 2, 2, 3]), claims=rl.Empirical([1, 1, 1, 2, 4]))
BINOMIAL = rl.DiscreteRenewal(waits=stats.geom(0.3), claims=stats.geom(0.5))
MODELS = {
    "dependent": QUAKES,
    "elapsed": QUAKES.delayed(elapsed=1),
    "stationary Pareto": PARETO.stationary(),
    "gamma waits": rl.SparreAndersen(
        premium=1.3, waits=stats.gamma(2.5, scale=0.4), claims=rl.Erlang(2, 2)
    ),
    "gains": rl.TwoSidedJumps(
        premium=0.8,
        waits=rl.Erlang(2, 2),
        claims=rl.Exponential(0.8),
        gains=rl.Erlang(2, 2),
        gain_probability=0.3,
    ),
    "observed": OBSERVED,
    "discrete": SMALL.stationary(),
    "lattice": rl.SparreAndersen(
        premium=1.4, waits=rl.Deterministic(1), claims=rl.Empirical([0.2, 0.4, 1, 3.2])
    ),
}


def psi(u):
    return np.exp(-R * np.asarray(u)) / C


def lows(depth):
    """The density of CLASSICAL's record lows."""
    return np.exp(-R * depth) / C


def surplus_density(u, x):
    """Dickson (1992)."""
    return np.exp(-x) / C * (np.where(x < u, psi(u - x), 1) - psi(u)) / R


def assert_within(answer, exact, tol=1e-6):
    value, error = answer
    assert np.all(abs(value - exact) <= error + 1e-13 * abs(exact))
    assert np.all(error <= tol * abs(np.asarray(value)))


@pytest.mark.parametrize("u", [0, 3, 200])
def test_marginal_densities_match_their_closed_forms(u):
    x = np.array([0.3, 2, 7, 60])
    assert_within(CLASSICAL.density(u, deficit=x, return_error=True), psi(u) * np.exp(-x))
    for name in ("surplus", "last_ladder_height"):  # Woo (2010), after Corollary 6
        assert_within(CLASSICAL.density(u, return_error=True, **{name: x}), surplus_density(u, x))
    exact = lows(u - x) * np.exp(-x) / C * (x < u)
    assert_within(CLASSICAL.density(u, minimum=x, return_error=True), exact)


def test_the_four_cases_of_corollary_2():
    u, z, v = 3, np.array([3, 3, 2, 2]), np.array([3, 3.5, 2, 3.5])
    exact = np.where(z < u, lows(u - z), 1) * np.where(v > z, 1 / C, 1)
    exact *= np.exp(-(4.5 - v) / C) / C * np.exp(-5.5)
    at = {"minimum": z, "previous": v, "surplus": 4.5, "deficit": 1}
    assert_within(CLASSICAL.density(u, return_error=True, **at), exact)


def test_a_tail_holds_the_atom_at_u():
    tail = CLASSICAL.tail(3, minimum=[-1, 1, 3 - 1e-9, 3, 4])
    assert tail[[0, 2, 3, 4]] == pytest.approx([psi(3), math.exp(-3) / C, 0, 0], rel=1e-7)
    assert CLASSICAL.gerber_shiu(3, lambda minimum: minimum >= 3) == pytest.approx(tail[2])
    assert CLASSICAL.gerber_shiu(3, lambda minimum: minimum > 3) == 0
    assert CLASSICAL.density(3, previous=3) == pytest.approx(math.exp(-3) / (1 + C))


def test_heavy_tails_from_no_surplus():
    y, claims = np.array([0, 1, 50, 1e5]), stats.lomax(3, scale=2)
    assert_within(PARETO.density(0, deficit=y, return_error=True), claims.sf(y) / 1.3)
    assert_within(PARETO.density(0, last_claim=y, return_error=True), y * claims.pdf(y) / 1.3)
    assert_within(PARETO.tail(0, surplus=y, return_error=True), (1 + y / 2) ** -2 / 1.3)


@pytest.mark.parametrize(
    ("penalty", "given_surplus"),
    [
        (lambda surplus, deficit: deficit > surplus, lambda x: math.exp(-x)),
        (lambda surplus, last_claim: last_claim > 4, lambda x: math.exp(min(x - 4, 0))),
        (lambda surplus, deficit: (surplus > 1) & (surplus < 1.01), lambda x: 1 < x < 1.01),
        (lambda surplus, deficit: np.exp(0.9 * deficit), lambda x: 10),
    ],
)
def test_indicators_meet_tol(penalty, given_surplus):
    exact = integrate.quad(
        lambda x: surplus_density(3, x) * given_surplus(x), 0, 60, points=[1, 1.01, 3, 4]
    )[0]
    assert_within(CLASSICAL.gerber_shiu(3, penalty, method="chain", return_error=True), exact)


def test_no_narrow_region_is_stepped_over():
    def band(surplus, deficit):
        return (surplus + deficit > 2) & (surplus + deficit < 2.02)

    exact = integrate.quad(
        lambda x: surplus_density(3, x) * (math.exp(min(x - 2, 0)) - math.exp(x - 2.02)),
        0,
        2.02,
        points=[2],
    )[0]
    assert_within(CLASSICAL.gerber_shiu(3, band, return_error=True), exact)
    with pytest.warns(rl.AccuracyWarning):
        CLASSICAL.gerber_shiu(3, lambda surplus, deficit: np.hypot(surplus - 2, deficit - 2) < 1)


def test_a_penalty_in_four_variables():
    def penalty(surplus, deficit, minimum, previous):
        return np.exp(-0.1 * surplus - 0.2 * deficit - 0.3 * minimum - 0.4 * previous)

    start = math.exp(-1.8 * 3) + integrate.quad(lambda z: lows(3 - z) * math.exp(-1.8 * z), 0, 3)[0]
    exact = start * (1 + 1 / C / 1.5) / (1 + 1.1 * C) / 1.2
    assert_within(CLASSICAL.gerber_shiu(3, penalty, return_error=True), exact)


@pytest.mark.parametrize("name", MODELS)
def test_models_agree_with_the_other_solvers_and_simulation(name):
    model, u, discount = MODELS[name], 2, 0.03
    total = model.gerber_shiu(u, discount=discount, tol=1e-8)
    ones = model.gerber_shiu(u, lambda previous, deficit: 1 + 0 * deficit, discount)
    assert ones == pytest.approx(total, rel=1e-6)
    paths = model.simulate(u, 3_000 if "Pareto" in name else 20_000, seed=1)
    for penalty in (
        lambda minimum, surplus: (minimum < 1.5) * surplus,
        lambda last_ladder_height: np.exp(-last_ladder_height),
    ):
        value, stderr = paths.gerber_shiu(penalty, discount)
        assert model.gerber_shiu(u, penalty, discount) == pytest.approx(value, abs=4 * stderr)


@pytest.mark.parametrize("name", VARIABLES[1:])
def test_tail_curves_agree_with_indicators_and_simulation(name):
    curve = QUAKES.tail(2, given_ruin=True, **{name: [-1, 1.5, 3]})
    assert curve[:2] == pytest.approx([1, QUAKES.tail(2, given_ruin=True, **{name: 1.5})], 1e-6)
    value, stderr = QUAKES.simulate(2, 20_000, seed=2).gerber_shiu(Penalty.above({name: 1.5}))
    assert curve[1] * QUAKES.ruin_probability(2) == pytest.approx(value, abs=4 * stderr)


def test_random_observation_from_both_sides_of_zero():
    u = np.array([-2, 3, -0.1])

    def penalty(surplus, deficit):
        return deficit

    exact = OBSERVED.gerber_shiu(u, lambda deficit: deficit, 0.01, method="matrix")
    assert_within(OBSERVED.gerber_shiu(u, penalty, 0.01, tol=1e-9, return_error=True), exact, 1e-9)
    value, stderr = OBSERVED.simulate(-2, 20_000, seed=3).gerber_shiu(lambda surplus: surplus)
    assert OBSERVED.gerber_shiu(-2, lambda surplus: surplus) == pytest.approx(value, abs=4 * stderr)
    above = OBSERVED.tail(-2, deficit=[0.999, 1.001, 5])
    assert OBSERVED.density(-2, deficit=1) == pytest.approx((above[0] - above[1]) / 0.002, 1e-5)


def enumerated(u, discount):
    """The joint masses of SMALL, by following every path for as long as it counts."""
    alive, ruined = {(u, u): 1.0}, {}
    for _ in range(30):
        later = {}
        for (level, low), mass in alive.items():
            for wait, p in ((1, 0.25), (2, 0.5), (3, 0.25)):
                for claim, q in ((1, 0.6), (2, 0.2), (4, 0.2)):
                    after, weight = level + wait - claim, mass * p * q * math.exp(-discount * wait)
                    book, key = later, (after, min(low, after))
                    if after < 0:
                        seen = (level + wait - 1, -after, low, level, low - after, wait, claim)
                        book, key = ruined, seen
                    book[key] = book.get(key, 0) + weight
        alive = later
    return dict(zip(VARIABLES[1:], np.transpose(list(ruined)), strict=True)), [*ruined.values()]


def test_discrete_time_is_exact():
    seen, masses = enumerated(2, 0.5)
    assert SMALL.density(2, discount=0.5, **seen) == pytest.approx(masses, rel=1e-10)
    for name, values in seen.items():
        exact = (values > np.arange(4)[:, None]) @ masses
        assert SMALL.tail(2, discount=0.5, **{name: range(4)}) == pytest.approx(exact, rel=1e-10)

    def penalty(surplus, deficit, minimum, previous):
        return (surplus + 1) ** deficit / (1 + minimum + 2 * previous)

    exact = Penalty.of(penalty)(seen) @ masses
    assert SMALL.gerber_shiu(2, penalty, 0.5) == pytest.approx(exact, rel=1e-10)
    assert SMALL.density(2, deficit=0.5) == 0


def test_a_far_whole_value_is_not_cut_off():
    mass = BINOMIAL.gerber_shiu(2, lambda surplus, deficit: deficit == 90, method="chain")
    assert mass == pytest.approx(BINOMIAL.ruin_probability(2) * 0.5**90, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("penalty", "exact"),
    [
        (lambda time: time <= 5, lambda: CLASSICAL.ruin_probability(3, 5)),
        (lambda time: np.exp(-0.1 * time), lambda: CLASSICAL.gerber_shiu(3, discount=0.1)),
        (lambda time, deficit: time * deficit, lambda: CLASSICAL.ruin_time_moment(3)),
        (lambda time, deficit: (time > 2) * deficit, lambda: CLASSICAL.tail(3, time=2)),
    ],
)
def test_penalties_in_time(penalty, exact):
    assert CLASSICAL.gerber_shiu(3, penalty) == pytest.approx(exact(), rel=2e-6)


def test_penalties_in_discrete_time():
    assert BINOMIAL.gerber_shiu(1, lambda time: time < 5) == pytest.approx(
        BINOMIAL.ruin_probability(1, 4)
    )
    exact = sum(BINOMIAL.gerber_shiu(1, discount=rate) for rate in (0.5, 1))
    both = BINOMIAL.gerber_shiu(1, lambda time: 1 + np.exp(-time / 2), 0.5)
    assert both == pytest.approx(exact, rel=1e-6)


def test_joint_densities_with_time():
    exact = CLASSICAL.density(3, time=4) * math.exp(-1)
    assert CLASSICAL.density(3, time=4, deficit=1) == pytest.approx(exact, rel=2e-6)
    # From 0 and back to x by the time t without ruin: the ballot theorem, by the number of claims.
    t, x, n = 2.0, 1.5, np.arange(1, 40)
    total = stats.poisson.pmf(n, t) @ stats.gamma.pdf(C * t - x, n)
    exact = x / (C * t) * total * math.exp(-x)
    assert CLASSICAL.density(0, time=[0.5, t], surplus=x) == pytest.approx([0, exact], rel=2e-6)


@settings(derandomize=True, max_examples=4, deadline=None)
@given(st.sampled_from(VARIABLES[1:6]), st.floats(0.05, 2), st.floats(0, 8), st.floats(-3, 7))
def test_tails_fall_from_the_ruin_probability_in_any_money(name, loading, u, decades):
    def curve(unit):
        model = rl.CompoundPoisson(
            premium=unit * (1 + loading), rate=1, claims=rl.Erlang(2, 2 / unit)
        )
        tail = model.tail(unit * u, **{name: unit * np.array([-1, 0.5, 2, 9])})
        assert tail[0] == pytest.approx(model.ruin_probability(unit * u), rel=1e-6)
        return tail

    assert (np.diff(plain := curve(1)) <= 1e-9).all()
    assert curve(10**decades) == pytest.approx(plain, rel=2e-6)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda: CLASSICAL.density(1, surplus=1, deficit=1, last_claim=2), "no joint density"),
        (lambda: CLASSICAL.density(1, deficit=1, method="matrix"), "'chain'"),
        (lambda: CLASSICAL.gerber_shiu(1, lambda time, deficit: deficit > time), "simulate"),
        (lambda: PARETO.gerber_shiu(1, lambda last_claim: last_claim**2), "no finite mean"),
        (lambda: OBSERVED.tail(-1, minimum=0), "negative u"),
    ],
)
def test_refusals(question, message):
    with pytest.raises(ValueError, match=message):
        question()


def test_claims_that_never_exceed_the_premium_cost_nothing():
    model = rl.DiscreteRenewal(waits="geom(0.5)", claims="Deterministic(1)")
    assert not model.gerber_shiu([0, 1], lambda surplus, previous: surplus + previous, 0.01).any()
    assert not model.density(0, surplus=4, deficit=1, previous=[0, 2]).any()


def test_a_density_after_a_wait_so_long_that_its_chance_underflows():
    model = rl.SparreAndersen(premium=4, waits=rl.Erlang(40, 40), claims=rl.Exponential(1))
    late = model.delayed(elapsed=500)
    wanted = late.ruin_probability(3) * np.exp(-1)
    assert late.density(3, deficit=1) == pytest.approx(wanted, rel=2e-6, abs=0)
