"""Weights in the time of ruin, first waits and far tails: each way there, against an oracle."""

import math

import numpy as np
import pytest
from oracles import borovkov_dickson as series
from oracles import poisson
from oracles.laws import EXPONENTIAL, Capped, Gamma, Sample, Uniform, constant
from oracles.truth import Truth, integrate
from scipy import special, stats

import ruinlab as rl
from ruinlab.solvers.laplace import spitzer_moments

UNIT = rl.Exponential(1)
CLASSICAL = rl.CompoundPoisson(premium=1.25, rate=1, claims=UNIT)
YEARLY = rl.SparreAndersen(premium=1.25, waits=rl.Deterministic(1), claims=UNIT)
U = 3


def assert_covered(answer, truth, tol=1e-6):
    value, error = answer
    assert abs(value - truth.value) <= error + truth.error
    assert max(error, truth.error) <= tol * abs(truth.value)


WEIGHTS = {
    "a root": (np.sqrt, "exponentials"),
    "a logarithm": (np.log1p, "exponentials"),
    "a late start": (lambda t: np.maximum(t - 4, 0), "exponentials"),
    "a polynomial": (lambda t: (t - 5) ** 2, "matrix (solvers.riccati.moments)"),
    "a cap": (lambda t: np.minimum(t, 4), "an area"),
    "a line in a window": (lambda t: (t > 4) * np.maximum(9 - t, 0), "an area"),
    "a bend": (lambda t: np.minimum(t, 4) ** 2, "panels"),
    "waves": (lambda t: 2 + np.sin(t / 5), "panels"),
}


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("name", WEIGHTS)
def test_a_weight_in_time(name, tol, caplog):
    weight, way = WEIGHTS[name]
    with caplog.at_level("DEBUG", "ruinlab"):
        answer = CLASSICAL.gerber_shiu(U, lambda time: weight(time), tol=tol, return_error=True)
    ends = (0, 4), (4, 9), (9, math.inf)
    pieces = [series.poisson_between(1.25, 1, U, *piece, weight) for piece in ends]
    assert_covered(answer, Truth(*np.sum(pieces, axis=0)), tol)
    assert any(message.startswith(f"{way} met") for message in caplog.messages)


def test_a_weight_in_discrete_time():
    answer = YEARLY.gerber_shiu(U, lambda time: np.sqrt(time) * (time <= 9), return_error=True)
    assert_covered(answer, series.atomic_waits(1.25, constant(1), U, 9, weight=np.sqrt))


@pytest.mark.parametrize("cap", [4, 4.3])
def test_a_cap_with_fixed_claims(cap):
    model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Deterministic(1))
    answer = model.gerber_shiu(2, lambda time: np.maximum(cap - time, 0), return_error=True)
    truth = poisson.stepped(1.25, 1, constant(1), 2, cap, lambda time, deficit: cap - time)
    assert_covered(answer, truth)


def test_a_first_wait_with_a_density_before_fixed_ones():
    answer = YEARLY.delayed(waits="uniform(0, 2)").ruin_probability(U, 3.5, return_error=True)
    truth = series.any_waits(1.25, constant(1), U, 3.5, 0.05, Uniform(0, 2))
    assert_covered(answer, truth)


def test_a_first_claim_that_takes_few_values():
    claims = Sample((1, 3, 6))
    model = rl.CompoundPoisson(premium=4, rate=1, claims=rl.Empirical(claims.values))
    answer = model.delayed(waits=rl.Deterministic(0.5)).ruin_probability(1, 3, return_error=True)
    # At time 0.5 the surplus is 3: the claim of 3 leaves nothing, and only that of 6 ruins.
    later = [poisson.stepped(4, 1, claims, left, 2.5) for left in (2, 0)]
    assert_covered(answer, Truth(*np.sum([*later, Truth.exact(1)], axis=0) / 3))


def test_ruin_at_the_first_wait_itself_is_by_its_claim():
    model = rl.CompoundPoisson(premium=1.25, rate=1, claims="uniform(0, 2)")
    found = model.delayed(waits=rl.Deterministic(0.8)).ruin_probability([0.5, 3], 0.8)
    assert found.tolist() == pytest.approx([0.25, 0], rel=1e-9, abs=0)


def test_a_far_tail_in_discrete_time():
    """By the reflection principle, for steps down with the chance 1/3."""
    model = rl.SparreAndersen(premium=1, waits=rl.Deterministic(1), claims=rl.Empirical([0, 0, 2]))
    steps = np.arange(U + 1, 3_000, 2)
    masses = (U + 1) / steps * stats.binom.pmf((steps + U + 1) // 2, steps, 1 / 3)
    assert_covered(
        model.tail(U, time=500, return_error=True), Truth.exact(masses[steps > 500].sum())
    )


def test_the_deficit_at_a_years_end_after_many_claims():
    model = rl.RandomObservation(premium=2_050, rate=2_000, claims=UNIT, gaps=rl.Deterministic(1))
    answer = model.gerber_shiu(U, lambda time, deficit: (time <= 1) * deficit, return_error=True)
    n = np.arange(1, 4_000)
    level = U + 2_050
    excess = n * special.gammaincc(n + 1, level) - level * special.gammaincc(n, level)
    value = stats.poisson.pmf(n, 2_000) @ excess
    assert_covered(answer, Truth(value, 1e-9 * value))


def test_a_years_end_after_many_heavy_claims_is_the_tail_of_their_total():
    terms = {"premium": 2_300, "rate": 2_000, "claims": "lomax(2.5, scale=1.5)"}
    model = rl.RandomObservation(**terms, gaps=rl.Deterministic(1))
    total = rl.CompoundPoisson(**terms).total_claims(1)
    truth = Truth(*total.sf(U + 2_300, tol=1e-8, return_error=True))
    assert_covered(model.ruin_probability(U, 1, return_error=True), truth)


def test_sampled_waits_on_no_lattice():
    waits = Sample((0.9, math.pi / 3))
    model = rl.SparreAndersen(premium=1.2, waits=rl.Empirical(waits.values), claims=UNIT)
    answer = model.ruin_probability(0, 2.3, method="laplace", tol=1e-2, return_error=True)
    assert_covered(answer, series.atomic_waits(1.2, waits, 0, 2.3), 1e-2)


# The library cannot tell that Weibull's law of shape 1 is exponential.
HIDDEN = "weibull_min(1)"


@pytest.mark.parametrize("first", [1, 3, math.pi / 4])
@pytest.mark.parametrize("premium", [0.7, 1.3])
def test_a_far_tail_after_a_fixed_first_wait_in_discrete_time(premium, first):
    model = rl.SparreAndersen(premium=premium, waits=rl.Deterministic(1), claims=HIDDEN)
    answer = model.delayed(waits=rl.Deterministic(first)).tail(U, time=700.2, return_error=True)
    years = np.arange(math.floor(700.2 - first) + 2, 5_000)
    value = series.yearly_masses(premium, U, years, first).sum()
    assert value < 1e-11
    assert_covered(answer, Truth(value, 1e-10 * value))


def test_a_far_tail_after_a_first_wait_with_a_density():
    model = rl.CompoundPoisson(premium=2, rate=1, claims=HIDDEN).delayed(waits=rl.Erlang(4, 1))
    first = {Gamma(4, 1): 1}
    edges = np.linspace(200, 500, 30)
    truth = integrate(lambda t: series.gamma_density(2, EXPONENTIAL, U, t, first), edges)
    assert_covered(model.tail(U, time=200, return_error=True), truth)


def test_a_tail_counts_a_first_claim_that_ruins_later():
    model = rl.CompoundPoisson(premium=4, rate=1, claims=rl.Empirical([1, 3, 6]))
    model = model.delayed(waits=rl.Deterministic(0.5))
    ever = model.ruin_probability(1)
    assert model.tail(1, time=[0.4, 0.5]).tolist() == pytest.approx([ever, ever - 1 / 3], rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"atol": 1e-4}, {"atol": 1e-3, "method": "lattice"}])
def test_a_density_from_cells_is_not_taken_for_negligible(options):
    model = rl.CompoundPoisson(premium=1.25, rate=1, claims="uniform(0, 2)")
    answer = model.density(2, time=1, return_error=True, **options)
    assert_covered(answer, poisson.seal_density(1.25, 1, Uniform(0, 2), 2, 1, 0.05), 2e-2)


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_kink_stays_sharp_when_the_premium_depends_on_the_level(tol):
    """The threshold is out of reach, and the surplus meets the cap just at the horizon."""
    terms = {"premium": 1, "rate": 1, "claims": rl.Limited(UNIT, 2)}
    model = rl.ThresholdDividends(**terms, threshold=3, dividend_rate=0.1)
    answer = model.ruin_probability(1, 1, tol=tol, return_error=True)
    assert_covered(answer, poisson.seal(1, 1, Capped(2), 1, 1, 0.05), tol)


def test_two_orders_that_blur_a_kink_alike_do_not_vouch_for_each_other():
    claims = Sample((0.5, 1.5))
    terms = {"premium": 1.25, "rate": 1, "claims": rl.Empirical(claims.values)}
    model = rl.ThresholdDividends(**terms, threshold=6, dividend_rate=0.1)
    answer = model.ruin_probability(0.5, 0.7, tol=1e-4, return_error=True)
    assert_covered(answer, poisson.seal_on_lattice(1.25, 1, claims, 0.5, 0.7, 0.5), 1e-4)


def test_the_ripples_of_sampled_waits_are_followed_however_far_out():
    waits = np.random.default_rng(1).lognormal(-0.5, 1, 30)
    terms = {"premium": 1.4, "waits": rl.Empirical(waits)}
    found = rl.SparreAndersen(**terms, claims=UNIT).ruin_probability(2, 10)
    truth = rl.SparreAndersen(**terms, claims=HIDDEN).ruin_probability(
        2, 10, method="laplace", tol=1e-2
    )
    assert found == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    "delay", [{"waits": rl.Deterministic(2)}, {"waits": "uniform(0, 3)"}], ids=str
)
def test_a_heavy_tails_moment_after_a_delay(delay):
    """Collocation can answer once it is told that the waits are exponential."""
    terms = {"premium": 1.5, "claims": "lomax(4.5, scale=3.5)"}
    told = rl.SparreAndersen(**terms, waits=UNIT).delayed(**delay)
    model = rl.SparreAndersen(**terms, waits=HIDDEN).delayed(**delay)
    truth = Truth(*told.ruin_time_moment(U, 2, tol=1e-5, return_error=True))
    assert_covered(model.ruin_time_moment(U, 2, tol=1e-5, return_error=True), truth, 1e-5)


def test_a_delayed_moment_falls_back_if_spitzers_line_meets_another_root(monkeypatch, caplog):
    terms = {"premium": 2, "claims": "weibull_min(0.8)"}
    told = rl.SparreAndersen(**terms, waits=UNIT).delayed(waits=rl.Deterministic(1))
    model = rl.SparreAndersen(**terms, waits=HIDDEN).delayed(waits=rl.Deterministic(1))
    monkeypatch.setattr(spitzer_moments, "WIDEST_ANGLE", 0)
    truth = Truth(*told.ruin_time_moment(U, tol=1e-3, return_error=True))
    with caplog.at_level("DEBUG", "ruinlab"):
        assert_covered(model.ruin_time_moment(U, tol=1e-2, return_error=True), truth, 1e-2)
    assert caplog.messages[-1].startswith("lattice (solvers.lattice) met")
