"""The oracles meet the known values of questions.jsonl, closed forms, and one another."""

import json
import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from asking import evaluate

from oracles import borovkov_dickson as series
from oracles import closed_forms, lattice, poisson
from oracles.laws import (
    EXPONENTIAL,
    Capped,
    Gamma,
    Lognormal,
    Lomax,
    Mixture,
    Sample,
    Uniform,
    constant,
)
from oracles.truth import Truth, integrate

FOLDER = Path(__file__).parent
QUESTIONS = (FOLDER.parent / "questions.jsonl").read_text(encoding="utf-8").splitlines()
SHARP = 1e-7  # an oracle must be this sure of itself, to judge a tolerance of 1e-6
KNOWN_TO = 2e-9  # the values of questions.jsonl that were themselves extrapolated

GAMBLER = lattice.renewal_steps(1, {2: 1}, lambda wait: {1: 0.5, 3: 0.5})
GEOMETRIC = {wait: 0.45 * 0.55 ** (wait - 1) for wait in range(1, 60)}
BINOMIAL = lattice.renewal_steps(1, GEOMETRIC, lambda wait: {2: 1})
ERLANG = Gamma(2, 0.5)


def by_lattice(steps, u, start, end):
    ruins = lattice.ruins(steps, u, end)
    return Truth.exact(ruins["chance"] @ (ruins["time"] > start))


def window(start, end, weight=lambda time: 1):
    return series.poisson_between(1.2, 1, 5, start, end, weight)


#: One for each line of questions.jsonl, in its order.
ORACLES = [
    lambda: by_lattice(GAMBLER, 1, 0, 80),
    lambda: by_lattice(GAMBLER, 5, 199, 200),
    lambda: by_lattice(BINOMIAL, 5, 0, 100),
    lambda: poisson.seal(1.25, 1, Uniform(0.9, 0.2), 3, 20, 0.05),
    lambda: series.any_waits(1.2, Uniform(0.9, 0.2), 2, 20.25, 0.05),
    lambda: poisson.seal(330000, 100, Gamma(750, 4), 10000, 0.25, 125),
    lambda: poisson.seal_on_lattice(1.5, 1, Sample((0.37, 0.81, 1.13, 2.29)), 2, 10, 0.01),
    lambda: closed_forms.classical(2, 1, Lomax(1.5, 0.5), 2000, 0, first_wait=1),
    lambda: closed_forms.renewal(1.2, EXPONENTIAL, 1, 0, first=constant(2).transform),
    lambda: series.poisson_between(200000, 200000, 2000, 0, 10),
    lambda: window(10, 10.2).plus(window(0, 1).times(math.exp(-1))),
    lambda: closed_forms.mean_time_from_zero(1.5, 1, Lomax(2.05, 1.05)),
    lambda: series.gamma_waits(1.2, ERLANG, 5, 10, series.erlang_start(ERLANG, 500)),
    lambda: window(10, 10 + 1 / 12).times(math.exp(-1)),
    lambda: poisson.stepped(1.25, 1, constant(1), 2, 4, lambda time, _: np.exp(-0.05 * time)),
    lambda: window(2000, math.inf),
    lambda: window(0, 10, lambda time: time).plus(window(10, math.inf).times(10)),
    lambda: poisson.seal_density(1.5, 1, Uniform(0, 2), 1, 0.75, 0.0625),
    lambda: series.gamma_waits(1.2, EXPONENTIAL, 1, 2.2, {Gamma(0, 1, 2): 1}),
    lambda: series.atomic_waits(1.2, constant(1), 2, 5, constant(np.pi / 4)),
    lambda: poisson.seal(1, 1, Capped(2), 1, 1, 0.1),
    lambda: poisson.at_one_date(10200, 10000, EXPONENTIAL, 100, 1),
    lambda: poisson.seal_unit_claims(9900, 10000, 200, 1),
]


def assert_agree(first, second):
    assert max(first.error, second.error) < SHARP * abs(second.value), (first, second)
    assert abs(first.value - second.value) <= first.error + second.error, (first, second)


@pytest.mark.parametrize("line", range(len(ORACLES)))
def test_a_known_value_is_met(line):
    want = json.loads(QUESTIONS[line])["want"]
    assert_agree(ORACLES[line](), Truth(want, KNOWN_TO * want))


@pytest.mark.parametrize(("u", "horizon"), [(0, 0.5), (3, 2)])
def test_the_ways_to_the_classical_horizon_agree(u, horizon):
    exact = closed_forms.observed_by(1.5, 1, math.inf, u, horizon)
    assert_agree(series.poisson_between(1.5, 1, u, 0, horizon), exact)
    assert_agree(series.gamma_waits(1.5, EXPONENTIAL, u, horizon), exact)
    assert_agree(series.any_waits(1.5, EXPONENTIAL, u, horizon, 0.05), exact)
    assert_agree(poisson.seal(1.5, 1, EXPONENTIAL, u, horizon, 0.05), exact)
    start = series.erlang_start(EXPONENTIAL, None)
    assert_agree(series.gamma_waits(1.5, EXPONENTIAL, u, horizon, start), exact)


def test_the_three_oracles_for_whole_claims_agree():
    stepped = poisson.stepped(1.3, 1, constant(1), 0.4, 7.1)
    assert_agree(poisson.seal_on_lattice(1.3, 1, constant(1), 0.4, 7.1, 1), stepped)
    assert_agree(poisson.seal_unit_claims(1.3, 1, 0.4, 7.1), stepped)


@pytest.mark.parametrize("waits", [Mixture(0.5, constant(1), Uniform(0.5, 1)), Gamma(3, 0.2, 0.4)])
def test_a_discounted_series_sums_to_the_closed_form(waits):
    def discounted(time):
        return np.exp(-2 * time)

    exact = closed_forms.renewal(1.2, waits, 1, 2, first=constant(0.5).transform)
    assert_agree(series.any_waits(1.2, waits, 1, 14, 0.1, constant(0.5), discounted), exact)
    if isinstance(waits, Gamma):
        start = {Gamma(0, waits.scale, 0.5): 1}
        assert_agree(series.gamma_waits(1.2, waits, 1, 14, start, discounted), exact)


def test_an_atom_on_the_horizon_counts_in_full():
    waits = Sample((0.5, 1))
    assert_agree(series.any_waits(1.2, waits, 1, 3, 0.1), series.atomic_waits(1.2, waits, 1, 3))


@pytest.mark.parametrize("age", [None, 0.7])
def test_the_two_forms_of_an_erlang_start_agree(age):
    start = series.erlang_start(ERLANG, age)
    summed = series.gamma_waits(1.2, ERLANG, 1, 30, start, lambda time: np.exp(-time))
    first = closed_forms.left_after(ERLANG, age)
    assert_agree(summed, closed_forms.renewal(1.2, ERLANG, 1, 1, first=first))


def test_the_oracles_for_an_infinite_horizon_agree():
    exact = Truth.exact(math.exp(-1) / 1.25)
    assert_agree(poisson.ever(1.25, 1, EXPONENTIAL, 5, 0.1), exact)
    assert_agree(poisson.ever(1.25, 1, EXPONENTIAL, 5, 0.1, deficit=2), exact.times(math.exp(-2)))
    assert_agree(closed_forms.renewal(1.25, EXPONENTIAL, 5, 0), exact)
    assert_agree(closed_forms.observed(1.25, 1, 1e20, 5, 0), Truth(exact.value, 1e-15))
    assert_agree(
        closed_forms.classical(1.25, 1, EXPONENTIAL, 5, 0.1),
        closed_forms.renewal(1.25, EXPONENTIAL, 5, 0.1),
    )
    assert_agree(
        closed_forms.renewal_mean_time(1.25, EXPONENTIAL, 5),
        series.poisson_between(1.25, 1, 5, 0, math.inf, lambda time: time),
    )
    heavy = Lomax(2.5, 1.5)
    assert_agree(poisson.ever(1.25, 1, heavy, 5, 0.1), closed_forms.classical(1.25, 1, heavy, 5, 0))


def test_gains_without_a_premium_have_their_closed_form():
    # Lundberg's equation 0.4 / (1 - R) + 0.6 / (1 + R) = 1 has the root 0.2.
    jumps = closed_forms.renewal(0, EXPONENTIAL, 3, 0, gains=EXPONENTIAL, gain_probability=0.6)
    assert_agree(jumps, Truth.exact(0.8 * math.exp(-0.2 * 3)))


def test_gamblers_ruin_has_its_textbook_chance_and_duration():
    steps = lattice.renewal_steps(1, {2: 1}, lambda wait: {1: 0.6, 3: 0.4})
    chance = (0.4 / 0.6) ** 4
    assert_agree(lattice.ever(steps, 3), Truth.exact(chance))
    assert_agree(lattice.ever(steps, 3, times_time=True), Truth.exact(chance * 2 * 4 / 0.2))


def test_the_lattice_forwards_and_backwards_agree_after_a_delay():
    steps = lattice.renewal_steps(1, {1: 0.5, 4: 0.5}, lambda wait: {1: 0.5, wait + 2: 0.5})
    for first in (lattice.stationary(steps), lattice.elapsed(steps, 2)):
        assert sum(step.chance for step in first) == pytest.approx(1)
        ruins = lattice.ruins(steps, 2, 40, first)
        forwards = ruins["chance"] @ (np.exp(-ruins["time"]) * ruins["deficit"])
        assert_agree(Truth.exact(forwards), lattice.ever(steps, 2, 1, lambda y: y, first))


def test_one_observation_on_the_lattice_is_a_poisson_tail():
    steps = lattice.observed_steps(1, 0.8, {1: 1}, {3: 1})
    tail = 1 - sum(poisson.poisson(count, 2.4) for count in range(6))
    assert_agree(by_lattice(steps, 2, 0, 3), Truth.exact(tail))


def test_the_forms_for_debit_interest_solve_their_equations():
    # premium psi'(0) = rate (psi(0) - E psi(-X)), where psi is 1 below -premium / debit_rate.
    def psi(u):
        return closed_forms.absolute_ruin(1.5, 1, 0.5, float(u)).value

    landed = integrate(lambda x: np.vectorize(psi)(-x) * np.exp(-x), [0, 3]).value + math.exp(-3)
    assert 1.5 * (psi(1e-7) - psi(0)) / 1e-7 == pytest.approx(psi(0) - landed, rel=1e-6)

    # With no discount, h is the survival probability, and dividends are h(u) / h'(barrier).
    slope = (psi(4 - 1e-5) - psi(4 + 1e-5)) / 2e-5
    paid = closed_forms.dividends(1.5, 1, 0.5, 4, 2, 0).value
    assert paid == pytest.approx((1 - psi(2)) / slope, rel=1e-8)
    # From a barrier at 0 the premium is paid out until the first claim.
    assert_agree(closed_forms.dividends(1.5, 1, math.inf, 0, 0, 0.1), Truth.exact(1.5 / 1.1))


@pytest.mark.parametrize(
    "law",
    [
        Sample((0.5, 0.5, 2)),
        Uniform(0.9, 0.2),
        Gamma(2.5, 0.2, 0.5),
        Capped(2),
        Lomax(6.5, 5.5),
        Lognormal(0.5, 0.9),
        Mixture(0.3, constant(1), EXPONENTIAL),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_law_has_the_formulas_of_its_tail_and_is_what_its_text_says(law):
    edges = np.concatenate([np.arange(0, 3, 0.1), np.geomspace(3, 1e4, 100)])
    assert law.stop_loss(0.7) == pytest.approx(integrate(law.sf, edges[7:]).value)
    if not isinstance(law, Lognormal):
        tail = integrate(lambda x: np.exp(-x) * law.sf(x), edges).value
        assert float(law.transform(mp.mpf(1))) == pytest.approx(1 - tail)
    x = np.array([0.25, 0.95, 1.7, 2.5])
    np.testing.assert_allclose(evaluate(f"rl.law({law.text(100)})").sf(100 * x), law.sf(x))


def test_the_oracles_do_not_import_the_library():
    sources = [path for path in FOLDER.glob("*.py") if not path.name.startswith("test_")]
    assert sources
    assert not [path for path in sources if "ruinlab" in path.read_text(encoding="utf-8")]
