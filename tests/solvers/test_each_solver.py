"""Each solver on its own, with no other to fall back on, against an independent value.

It must meet its goal, and its error must cover the truth. That is asked at a loose tolerance too,
where the errors are real and an estimate that was dropped would show.
"""

import math
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from oracles import beyond, closed_forms, poisson
from oracles import borovkov_dickson as series
from oracles.laws import EXPONENTIAL, Capped, Gamma, Lomax, Sample, constant
from scipy import integrate, special, stats

import ruinlab as rl
from ruinlab.accuracy import Unsolved
from ruinlab.driver import Goal, converge
from ruinlab.laws import magnified
from ruinlab.penalty import Penalty
from ruinlab.processes import Start, Walk
from ruinlab.questions import table
from ruinlab.solvers import lattice, sources
from ruinlab.solvers.chain import solver as chain
from ruinlab.solvers.laplace import big_claim, lin_willmot, periods, spitzer, spitzer_moments
from ruinlab.solvers.laplace import inversion as laplace
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.riccati import levels as matrix_levels
from ruinlab.solvers.riccati import mixed, moments
from ruinlab.solvers.riccati import solver as riccati
from ruinlab.solvers.time import arrivals, bonferroni, recursion, seal, trapezoid, uniformisation
from ruinlab.solvers.volterra import levels
from ruinlab.solvers.volterra import walks as collocation

UNIT = rl.Exponential(1)
TERMS = {"premium": 1.25, "rate": 1, "claims": UNIT}
CLASSICAL = rl.CompoundPoisson(**TERMS)
FIXED = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Deterministic(1))
GAMBLER = rl.SparreAndersen(premium=1, waits=rl.Deterministic(1), claims=rl.Empirical([0, 0, 2]))
YEARLY = rl.SparreAndersen(premium=1.25, waits=rl.Deterministic(1), claims=UNIT)
U = 3
T = 4
EVER = 0.8 * math.exp(-0.2 * U)


def by_horizon(u, t):
    """Asmussen and Albrecher (2010), V.1.3, with time scaled so that the premium is 1."""
    rate = 0.8
    root = math.sqrt(rate)

    def integrand(angle):
        gap = 1 + rate - 2 * root * math.cos(angle)
        size = rate * math.exp(u * (root * math.cos(angle) - 1) - 1.25 * t * gap) / gap
        phase = u * root * math.sin(angle)
        return size * (math.cos(phase) - math.cos(phase + 2 * angle))

    later = integrate.quad(integrand, 0, math.pi, epsabs=1e-15, epsrel=1e-13)[0] / math.pi
    return rate * math.exp(-(1 - rate) * u) - later


def fixed_claims_from_zero(t):
    """Cramér's formula: survival is E max(1 - S(t) / (premium t), 0)."""
    counts = np.arange(200)
    return 1 - stats.poisson(t).pmf(counts) @ np.maximum(1 - counts / (1.25 * t), 0)


def fixed_claims_ever(u, premium=1.25):
    """Erlang's formula (1909), whose terms cancel."""
    with mpmath.workdps(80):
        load = 1 / mpmath.mpf(premium)
        gaps = [load * (k - mpmath.mpf(u)) for k in range(int(u) + 1)]
        terms = [gap**k / math.factorial(k) * mpmath.exp(-gap) for k, gap in enumerate(gaps)]
        return float(1 - (1 - load) * mpmath.fsum(terms))


def gambler(u, periods, losing=1 / 3, after=0):
    """The reflection principle, for steps down with the chance of `losing`."""
    steps = np.arange(u + 1, periods + 1, 2)
    steps = steps[steps > after]
    return np.sum((u + 1) / steps * stats.binom.pmf((steps + u + 1) // 2, steps, losing))


def yearly(u, years):
    """Chan and Zhang (2006), for exponential claims."""
    n = np.arange(1, years + 1)
    levels = u + 1.25 * n
    return np.sum((u + 1.25) / levels * stats.poisson.pmf(n - 1, levels))


def until(t, **more):
    return {"reading": Reading.UNTIL, "t": np.array([float(t)]), **more}


MINIMUM = Penalty.of(lambda minimum: np.sqrt(minimum))
# The last record low before ruin is u, or has the density 0.8 exp(-0.2 (u - x)) below it.
MEAN_ROOT_OF_MINIMUM = 0.8 * math.sqrt(U) * math.exp(-U) + 0.64 * math.exp(-0.2 * U) * (
    special.gamma(1.5) * special.gammainc(1.5, 0.8 * U) / 0.8**1.5
)
CASES = {
    "riccati": (riccati.solve, CLASSICAL, U, {}, EVER),
    "riccati in time": (riccati.solve, CLASSICAL, U, until(T), by_horizon(U, T)),
    "taylor": (moments.solve, CLASSICAL, U, {"reading": Reading.MOMENT, "order": 1}, EVER * 13.6),
    "differences": (
        riccati.solve,
        CLASSICAL,
        U,
        {"reading": Reading.MOMENT, "order": 1},
        EVER * 13.6,
    ),
    "collocation": (collocation.solve, CLASSICAL, U, {}, EVER),
    "lattice": (lattice.solve, CLASSICAL, U, {}, EVER),
    "wiener-hopf": (lattice.solve, YEARLY, U, {}, yearly(U, 5_000)),
    "laplace": (laplace.solve, CLASSICAL, U, until(T), by_horizon(U, T)),
    "laplace at a kink": (laplace.solve, FIXED, 0, until(T + 0.1), fixed_claims_from_zero(T + 0.1)),
    "seal on cells": (seal.solve, CLASSICAL, U, until(T), by_horizon(U, T)),
    "seal exactly": (seal.solve, FIXED, 0, until(T), fixed_claims_from_zero(T)),
    "trapezoid": (trapezoid.solve, CLASSICAL, U, until(T), by_horizon(U, T)),
    "trapezoid with atoms": (trapezoid.solve, YEARLY, U, until(T), yearly(U, T)),
    "uniformisation": (uniformisation.solve, FIXED, 0, until(T), fixed_claims_from_zero(T)),
    "recursion exactly": (recursion.solve, GAMBLER, U, until(20), gambler(U, 20)),
    "recursion on cells": (recursion.solve, YEARLY, U, until(T), yearly(U, T)),
    "chain": (chain.solve, CLASSICAL, U, {"penalty": MINIMUM}, MEAN_ROOT_OF_MINIMUM),
}
CREDIT = rl.CreditInterest(**TERMS, credit_rate=0.05)
GAMMA = rl.MixedPoisson(**TERMS | {"rate": "gamma(4, scale=0.25)"})
REDRAWN = rl.MixedPoisson(**TERMS | {"rate": rl.Empirical([1, 1 + 1e-13])}, period=1)
SEGERDAHL = beyond.segerdahl(1.25, 1, 0.05, U).value
MIXED = beyond.mixed_gamma(1.25, 4, 1, U, 0).value
CASES |= {
    "levels by matrices": (matrix_levels.solve, CREDIT, U, {}, SEGERDAHL),
    "levels by collocation": (levels.solve, CREDIT, U, {}, SEGERDAHL),
    "mixed by matrices": (mixed.solve, GAMMA, U, {}, MIXED),
    "mixed by inversion": (laplace.solve, GAMMA, U, {}, MIXED),
    "periods": (periods.solve, REDRAWN, U, until(T), by_horizon(U, T)),
}
SLIGHT = 1 + 2**-14
THIN = rl.CompoundPoisson(**TERMS | {"premium": SLIGHT})
THINLY = math.exp(-1e4 * (SLIGHT - 1) / SLIGHT) / SLIGHT
FAR_THRESHOLD = rl.ThresholdDividends(
    **TERMS | {"claims": rl.Deterministic(1)}, threshold=200, dividend_rate=0.1
)
WIDE = rl.MixedPoisson(**TERMS | {"rate": "gamma(0.5, scale=2)"})
WIDELY_MIXED = beyond.mixed_gamma(1.25, 0.5, 1, 12, 0.05).value
RICH = rl.CompoundPoisson(premium=20, rate=1, claims=rl.Deterministic(1))
USURY = rl.CreditInterest(**TERMS, credit_rate=3)
USURIOUS = beyond.segerdahl(1.25, 1, 3, 0.5).value
BUSY = {"premium": 60, "rate": "gamma(4, scale=12)", "claims": UNIT}
ONE_BUSY_YEAR = rl.MixedPoisson(**BUSY).ruin_probability(60, 1, tol=1e-8)
# Cases in which one source of error stands out.
CASES |= {
    "riccati with little loading": (
        riccati.solve,
        THIN,
        1e4,
        {},
        THINLY,
    ),
    "riccati, soon and from afar": (riccati.solve, CLASSICAL, 9, until(0.3), by_horizon(9, 0.3)),
    "collocation with little loading": (collocation.solve, THIN, 1e4, {}, THINLY),
    "periods with a wide rate": (
        periods.solve,
        rl.MixedPoisson(**BUSY, period=1),
        60,
        until(1),
        ONE_BUSY_YEAR,
    ),
    "collocation across kinks": (collocation.solve, FIXED, 7.5, {}, fixed_claims_ever(7.5)),
    "levels across kinks": (levels.solve, FAR_THRESHOLD, 7.5, {}, fixed_claims_ever(7.5)),
    "laplace, ripples in u": (laplace.solve, FIXED, 4.3, {}, fixed_claims_ever(4.3)),
    "laplace, ripples in a steep tail": (
        laplace.solve,
        RICH,
        11.6,
        {},
        fixed_claims_ever(11.6, 20),
    ),
    "levels with much interest": (matrix_levels.solve, USURY, 0.5, {}, USURIOUS),
    "laplace, a kink in u": (laplace.solve, FIXED, 2.02, {}, fixed_claims_ever(2.02)),
    "laplace, ripples in t": (laplace.solve, FIXED, 0, until(40.3), fixed_claims_from_zero(40.3)),
    "two rules for a rate agree by chance": (
        mixed.solve,
        rl.MixedPoisson(premium=2, rate="gamma(4, scale=0.25)", claims=UNIT),
        12,
        {"discount": 0.05},
        beyond.mixed_gamma(2, 4, 1, 12, 0.05).value,
    ),
    "a wide rate by matrices": (mixed.solve, WIDE, 12, {"discount": 0.05}, WIDELY_MIXED),
    "a wide rate by inversion": (laplace.solve, WIDE, 12, {"discount": 0.05}, WIDELY_MIXED),
    "a wide rate, one by one": (table._at_each_rate, WIDE, 12, {"discount": 0.05}, WIDELY_MIXED),
}


def after(t):
    return until(t, reading=Reading.AFTER)


def year_end(premium, count):
    model = rl.RandomObservation(premium=premium, rate=1, claims=UNIT, gaps=rl.Deterministic(count))
    return model, U, until(count), poisson.at_one_date(premium, 1, EXPONENTIAL, U, count).value


def unit_claims(premium, count, u):
    model = rl.CompoundPoisson(premium=premium, rate=1, claims=rl.Deterministic(1))
    return model, u, until(count), poisson.seal_unit_claims(premium, 1, u, count).value


def fixed_claims_after(t):
    """Cramér's formula less its limit is E max(S(t) / (premium t) - 1, 0)."""
    counts = np.arange(10 * t)
    return stats.poisson(t).pmf(counts) @ np.maximum(counts / (1.25 * t) - 1, 0)


# The library cannot tell that Weibull's law of shape 1 is exponential.
HIDDEN = rl.SparreAndersen(premium=1.25, waits="weibull_min(1)", claims="weibull_min(1)")
WATCHED = rl.RandomObservation(**TERMS, gaps=rl.Exponential(2))
RARELY_WATCHED = rl.RandomObservation(**TERMS | {"claims": rl.Deterministic(1)}, gaps=UNIT)
LATE = series.poisson_between(1.25, 1, U, 1_500, math.inf).value
AREA = series.poisson_between(1.25, 1, U, 0, T, lambda time: T - time).value
SMOOTH = rl.SparreAndersen(premium=1.25, waits="gamma(2.5, scale=0.4)", claims=UNIT)
SOON = series.gamma_waits(1.25, Gamma(2.5, 0.4), U, T).value
AT_ONCE = SimpleNamespace(
    process=lambda: CLASSICAL.process().restarted(Start(rl.Deterministic(0), UNIT, 0.0))
)
AFTER_A_CLAIM = series.gamma_waits(1.25, EXPONENTIAL, U, T, {Gamma(0, 1, 0): 1}).value
HEAVY = rl.CompoundPoisson(premium=1.5, rate=1, claims="lomax(3.1, scale=2.1)")
# From 0 it is (μ₃ / (3 d²) + μ₂² / (2 d³)) / c, with the drift d (Lin and Willmot, 2000).
SECOND_FROM_0 = (6 * 2.1**3 / (2.1 * 1.1 * 0.1) / 3 / 0.5**2 + (4.2 / 1.1) ** 2 / 2 / 0.5**3) / 1.5
ALIKE = rl.RegimeSwitching(
    premiums=[1.25, 1.25], rates=[1, 1], claims=[UNIT, UNIT], generator=[[-1, 1], [2, -2]]
)
SECOND = {"reading": Reading.MOMENT, "order": 2}
# Walks with no phases, far tails of T, and very many claims.
CASES |= {
    "spitzer": (spitzer.solve, HIDDEN, U, until(T), by_horizon(U, T)),
    "spitzer from 0": (spitzer.solve, HIDDEN, 0, until(T), by_horizon(0, T)),
    "spitzer, tilted": (spitzer.solve, HIDDEN, 15, until(T), by_horizon(15, T)),
    "spitzer, late": (spitzer.solve, HIDDEN, U, after(1_500), LATE),
    "spitzer, late with no loading": (
        spitzer.solve,
        rl.SparreAndersen(premium=0.8, waits="weibull_min(1)", claims=UNIT),
        U,
        after(1_500),
        series.poisson_between(0.8, 1, U, 1_500, math.inf).value,
    ),
    "riccati, an area": (riccati.solve, CLASSICAL, U, until(T, reading=Reading.AREA), AREA),
    "laplace, an area": (laplace.solve, CLASSICAL, U, until(T, reading=Reading.AREA), AREA),
    "spitzer, gamma waits": (spitzer.solve, SMOOTH, U, until(T), SOON),
    "spitzer, observed": (
        spitzer.solve,
        WATCHED,
        U,
        until(T),
        closed_forms.observed_by(1.25, 1, 2, U, T).value,
    ),
    "spitzer after a claim": (spitzer.solve, AT_ONCE, U, until(T), AFTER_A_CLAIM),
    "laplace after a claim": (laplace.solve, AT_ONCE, U, until(T), AFTER_A_CLAIM),
    "riccati, late in discrete time": (
        riccati.solve,
        YEARLY,
        U,
        after(200.5),
        yearly(U, 5_000) - yearly(U, 200),
    ),
    "riccati, late among regimes": (riccati.solve, ALIKE, U, after(1_500), LATE),
    "lin and willmot from 0": (lin_willmot.solve, HEAVY, 0, SECOND, SECOND_FROM_0),
    "lin and willmot": (
        lin_willmot.solve,
        CLASSICAL,
        U,
        {"reading": Reading.MOMENT, "order": 3},
        series.poisson_between(1.25, 1, U, 0, math.inf, lambda t: t**3).value,
    ),
    "spitzer's moments from 0": (spitzer_moments.solve, HEAVY, 0, SECOND, SECOND_FROM_0),
    "seal, late": (seal.solve, FIXED, 0, after(1_500), fixed_claims_after(1_500)),
    "seal, late between ticks": (seal.solve, FIXED, 0, after(30.3), fixed_claims_after(30.3)),
    "seal with many claims": (seal.solve, *unit_claims(1.001, 1e5, 300)),
    "recursion with many claims": (recursion.solve, *year_end(1.005, 1e5)),
    "recursion with many claims, tilted": (recursion.solve, *year_end(1.025, 1e5)),
    "bonferroni": (bonferroni.solve, *year_end(3, 30)),
    "uniformisation, observed": (
        uniformisation.solve,
        RARELY_WATCHED,
        -20,
        until(T),
        -math.expm1(-T),  # the first look finds it in debt
    ),
}
FIRST = {"reading": Reading.MOMENT, "order": 1}
CAPPED = rl.CompoundPoisson(premium=1, rate=1, claims=rl.Limited(UNIT, 2))
PARETO = rl.CompoundPoisson(premium=1.25, rate=1, claims="lomax(2.5, scale=1.5)")
GAINING = rl.TwoSidedJumps(
    premium=1, waits=rl.Erlang(2, 2), claims=UNIT, gains=UNIT, gain_probability=0.3
)
SHAKEN = rl.Perturbed(**TERMS, volatility=0.5)
YEAR_END = rl.RandomObservation(**TERMS, gaps=rl.Deterministic(1))
FAIR = rl.SparreAndersen(premium=1, waits=rl.Deterministic(1), claims=rl.Empirical([0, 2]))
SINKING = rl.SparreAndersen(premium=2, waits=rl.Deterministic(1), claims=rl.Empirical([0, 3, 3, 3]))
STRUCK = SimpleNamespace(
    process=lambda: PARETO.process().restarted(Start(rl.Deterministic(0), PARETO.claims, 0.0))
)
UNEVEN = Sample((1, math.sqrt(0.5), math.pi / 2))
UNEVENLY = rl.SparreAndersen(premium=1.25, waits=rl.Empirical(UNEVEN.values), claims=UNIT)
MEAN_TIME = closed_forms.renewal_mean_time
# Kinks, moments of any walk, many periods, and ruin by one huge claim.
CASES |= {
    "laplace on a kink": (laplace.solve, FIXED, 0, until(T), fixed_claims_from_zero(T)),
    "laplace on two kinks": (laplace.solve, *unit_claims(1.25, 4, 2)),
    "laplace on a kink, below the claim": (laplace.solve, *unit_claims(1.25, 2, 0.5)),
    "spitzer on a kink": (
        spitzer.solve,
        CAPPED,
        0,
        until(2),
        poisson.seal(1, 1, Capped(2), 0, 2, 0.05).value,
    ),
    "spitzer's moments": (spitzer_moments.solve, HIDDEN, U, FIRST, EVER * 13.6),
    "spitzer's moments, fixed waits": (
        spitzer_moments.solve,
        YEARLY,
        0,
        FIRST,
        MEAN_TIME(1.25, constant(1), 0).value,
    ),
    "spitzer's moments, gains": (
        spitzer_moments.solve,
        GAINING,
        U,
        SECOND,
        GAINING.ruin_time_moment(U, 2, tol=1e-12),
    ),
    "spitzer's moments, observed": (
        spitzer_moments.solve,
        WATCHED,
        U,
        SECOND,
        WATCHED.ruin_time_moment(U, 2, tol=1e-8),
    ),
    "lin and willmot, perturbed": (
        lin_willmot.solve,
        SHAKEN,
        U,
        SECOND,
        closed_forms.perturbed_moment(1.25, 1, 0.5, U, 2).value,
    ),
    "spitzer for ever, with a heavy tail": (
        spitzer.solve,
        PARETO,
        U,
        {},
        closed_forms.classical(1.25, 1, Lomax(2.5, 1.5), U, 0).value,
    ),
    "spitzer in discrete time": (spitzer.solve, YEARLY, U, until(60.7), yearly(U, 60)),
    "spitzer, a mass in discrete time": (
        spitzer.solve,
        YEARLY,
        U,
        until(60, reading=Reading.DENSITY),
        yearly(U, 60) - yearly(U, 59),
    ),
    "spitzer at year ends": (
        spitzer.solve,
        YEAR_END,
        U,
        until(60),
        YEAR_END.ruin_probability(U, 60, tol=1e-8, method="lattice"),
    ),
    "lattice, late": (lattice.solve, GAMBLER, U, after(400), gambler(U, 3_000, after=400)),
    "lattice over many periods": (
        table._over_many_periods,
        FAIR,
        200,
        until(20_001),
        gambler(200, 20_001, 0.5),
    ),
    "lattice, ruin in every third period from afar": (
        table._over_many_periods,
        SINKING,
        2_999,
        until(12_000, reading=Reading.DENSITY),
        3_000 / 12_000 * stats.binom.pmf(9_000, 12_000, 0.75),  # the hitting time theorem
    ),
    "a huge claim, perhaps the first": (
        table._by_a_big_claim,
        STRUCK,
        1e8,
        {},
        closed_forms.classical(1.25, 1, Lomax(2.5, 1.5), 1e8, 0, first_wait=0).value,
    ),
    "arrivals": (
        arrivals.solve,
        UNEVENLY,
        U,
        until(T),
        series.atomic_waits(1.25, UNEVEN, U, T).value,
    ),
    "arrivals, discounted and delayed": (
        arrivals.solve,
        UNEVENLY.delayed(waits=rl.Deterministic(0.01)),
        0,
        until(T, discount=0.1, penalty=Penalty.of(lambda deficit: 2 * deficit)),
        series.atomic_waits(
            1.25, UNEVEN, 0, T, constant(0.01), lambda t: 2 * math.exp(-t / 10)
        ).value,
    ),
    "a huge claim, late": (
        table._by_a_big_claim,
        PARETO,
        0,
        after(1e7),
        closed_forms.late_from_zero(1.25, 1, Lomax(2.5, 1.5), 1e7).value,
    ),
    "a huge claim from afar": (
        table._by_a_big_claim,
        PARETO,
        1e8,
        {},
        closed_forms.classical(1.25, 1, Lomax(2.5, 1.5), 1e8, 0).value,
    ),
}


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("name", CASES)
def test_a_solver_meets_its_goal_and_its_error_covers(name, tol):
    solve, model, u, fields, truth = CASES[name]
    goal = Goal(tol)
    (value,), (error,) = converge(
        solve(model.process(), Request(np.array([u], float), goal, **fields)), goal
    )
    assert error <= tol * truth
    assert abs(value - truth) <= error + 1e-12 * truth


SOONER = series.poisson_between(1.25, 1, U, 0, T).value
READINGS = {
    CLASSICAL: {
        Reading.TOTAL: EVER,
        Reading.UNTIL: SOONER,
        Reading.AFTER: EVER - SOONER,
        Reading.DENSITY: series.poisson_density(1.25, 1, U, T),
        Reading.AREA: AREA,
        Reading.MOMENT: EVER * 13.6,
    },
    YEARLY: {
        Reading.UNTIL: yearly(U, T),
        Reading.AFTER: yearly(U, 5_000) - yearly(U, T),
        Reading.DENSITY: yearly(U, T) - yearly(U, T - 1),
    },
}


@pytest.mark.parametrize("model", READINGS, ids=["continuous", "discrete"])
def test_every_reading_that_a_row_offers_is_right_or_declined(model):
    """The next row would hide a wrong answer, until a loose `atol` let it through."""
    offers = {(row.solve, reading) for row in table.TABLE[Walk] for reading in row.readings}
    answered = set()
    for solve, reading in offers:
        if reading not in READINGS[model] or solve in (chain.solve, collocation.solve):
            continue
        goal = Goal(1e-2, atol=1e-4)
        t = np.array([T] if reading in table.ANY_TIME | table.AREA else [], float)
        request = Request(np.array([float(U)]), goal, reading=reading, t=t, order=1)
        with suppress(Unsolved):
            (value,), (error,) = converge(solve(model.process(), request), goal)
            assert abs(value - READINGS[model][reading]) <= error + 1e-12, (solve, reading)
            answered.add(reading)
    assert answered == set(READINGS[model])


@pytest.mark.parametrize("nudge", [1e-6, -1e-5, 1e-4])
def test_a_kink_that_is_only_near_shows_in_the_error(nudge):
    goal = Goal(1e-9, budget=2e8, limit=2e8)
    request = Request(np.zeros(1), goal, **until(0.8 + nudge))
    (value,), (error,) = converge(laplace.solve(FIXED.process(), request), goal)
    assert error / 100 < abs(value - fixed_claims_from_zero(0.8 + nudge)) < error


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_the_errors_of_a_search_and_of_an_integral_in_time_cover(tol):
    capital, error = FIXED.capital(fixed_claims_ever(1.01), tol=tol, return_error=True)
    assert abs(capital - 1.01) <= error

    value, error = FIXED.gerber_shiu(
        0, lambda time: np.sqrt(time) * (time <= T), tol=tol, return_error=True
    )
    kinks = np.sqrt(np.arange(1, 5) / 1.25)
    area = integrate.quad(lambda root: fixed_claims_from_zero(root**2), 0, T**0.5, points=kinks)[0]
    assert abs(value - (T**0.5 * fixed_claims_from_zero(T) - area)) <= error


@pytest.mark.parametrize("solve", [seal.solve, trapezoid.solve])
def test_the_error_of_a_density_counts_a_jump_between_the_nodes(solve):
    """The surplus has just passed a claim, by much less than any of the cells."""
    terms = {"premium": 1, "rate": 1}
    model = rl.CompoundPoisson(**terms, claims=rl.Empirical([0.6, 1.4 + math.pi * 1e-7]))
    goal = Goal(1e-6, budget=1e7, limit=1e7)
    request = Request(np.ones(1), goal, **until(0.4 + 1e-6, reading=Reading.DENSITY))
    (value,), (error,) = converge(solve(model.process(), request), goal)
    on_a_lattice = rl.CompoundPoisson(**terms, claims=rl.Empirical([0.6, 1.4]))
    assert error / 20 < abs(value - on_a_lattice.density(1, time=0.4 + 1e-6)) < error


def test_a_kink_that_is_slightly_rounded_is_not_taken_for_a_sharp_one():
    width = 1e-4
    model = rl.CompoundPoisson(**TERMS | {"claims": stats.uniform(1 - width / 2, width)})
    goal = Goal(1e-6, budget=2e8, limit=2e8)
    (value,), (error,) = converge(
        laplace.solve(model.process(), Request(np.zeros(1), goal, **until(0.8))), goal
    )
    assert abs(value - (1 - math.exp(-0.8) * (1 + 0.8 * width / 8))) < error


def test_a_tail_that_is_magnified_too_much_shows_in_the_error(monkeypatch):
    model = rl.CompoundPoisson(**TERMS | {"claims": "weibull_min(0.5, scale=0.5)"}).process()
    request = Request(np.array([500.0]), Goal(1e-6), **until(2_000))
    truth = converge(table._by_a_big_claim(model, request), request.goal)
    assert truth.meets(1e-6).all()
    monkeypatch.setattr(big_claim, "FITS", [(2, 0.05)])
    found = next(table._by_a_big_claim(model, request))
    assert 1e-5 * truth.value < abs(found.value - truth.value) < found.error


def test_a_magnified_tail_is_not_magnified_again():
    request = Request(np.array([1e8]), Goal(1e-6))
    again = replace(PARETO.process(), claims=magnified.Magnified(PARETO.claims, 8e7, 2))
    assert big_claim.is_rare(PARETO.process(), request).all()
    assert not big_claim.is_rare(again, request).any()


def test_a_penalty_counts_the_negative_part_of_a_magnified_law():
    deficit = Penalty.of(lambda deficit: deficit)
    claims = magnified.Magnified(PARETO.claims, 400, 1e3)
    means = sources.tabulate(claims, deficit, 500, 1e-8)(np.array([100.0, 400.0]))
    assert means == pytest.approx(claims.stop_loss([100, 400]), rel=1e-6, abs=0)


def test_seal_owns_up_to_a_tail_that_falls_slowly_or_still_rises():
    model = rl.CompoundPoisson(premium=0.8, rate=1, claims=rl.Deterministic(1))
    with pytest.raises(Unsolved, match="likelier after"):
        next(seal.solve(model.process(), Request(np.array([1e3]), Goal(1e-6), **after(10))))
    request = Request(np.array([19_700.0]), Goal(1e-6), **after(1e5))
    (value,), (error,) = next(seal.solve(model.process(), request))
    assert 1e-6 < abs(value - (1 - model.ruin_probability(19_700, 1e5))) < error


def test_spitzers_cruder_rule_shows_panels_that_are_too_wide(monkeypatch):
    monkeypatch.setattr(spitzer, "FIRST_SHARE", 1e9)
    monkeypatch.setattr(spitzer, "FIRST_REACH", 1e5)
    monkeypatch.setattr(laplace, "MAX_RULE", 0)
    model = rl.SparreAndersen(premium=1.25, waits="weibull_min(1)", claims="uniform(0.9, 0.2)")
    request = Request(np.zeros(1), Goal(1e-6), discount=0.1)
    (value,), (error,) = next(spitzer.solve(model.process(), request))
    classical = rl.CompoundPoisson(premium=1.25, rate=1, claims=model.claims)
    assert 1e-6 < abs(value - classical.gerber_shiu(0, discount=0.1, tol=1e-9)) < error


def test_spitzer_owns_up_to_a_transform_that_falls_very_slowly():
    model = rl.RandomObservation(**TERMS, gaps="gamma(0.15, scale=5)")
    goal = Goal(0.5)
    (value,), (error,) = converge(
        spitzer.solve(model.process(), Request(np.zeros(1), goal, **until(T))), goal
    )
    found = model.simulate(0, paths=50_000, horizon=T, seed=1).ruin_probability()
    assert 4 * found.stderr < abs(value - found.value) < error


def test_boole_covers_the_later_observations():
    model = rl.RandomObservation(**TERMS | {"premium": 1.5}, gaps=rl.Deterministic(30))
    request = Request(np.array([3.0]), Goal(1e-6), **until(90))
    (value,), (error,) = next(bonferroni.solve(model.process(), request))
    assert error / 100 < abs(value - model.ruin_probability(3, 90)) < error


@pytest.mark.parametrize(
    "model",
    [
        RARELY_WATCHED,
        rl.TwoSidedJumps(
            premium=1,
            waits="lognorm(0.5)",
            claims="gamma(2.5)",
            gains="lomax(3)",
            gain_probability=0.4,
        ),
        rl.CompoundPoisson(**TERMS | {"claims": rl.Empirical([0.37, 0.81, 2.29])}).delayed(
            waits=rl.Deterministic(0.5)
        ),
    ],
    ids=["observed atoms", "gains", "atoms after a fixed wait"],
)
def test_horizons_that_no_oracle_knows_meet_simulation(model):
    found = model.simulate(0.5, paths=100_000, horizon=T, seed=1).ruin_probability()
    assert abs(model.ruin_probability(0.5, T) - found.value) < 4 * found.stderr


def test_every_row_of_the_table_is_tested_here_or_is_the_chain_at_points():
    rows = {row.solve for rows in table.TABLE.values() for row in rows}
    untested = {solve.__name__ for solve in rows - {case[0] for case in CASES.values()}}
    assert untested == {"joint_density", "joint_tail"}


@pytest.mark.parametrize(
    ("model", "horizon", "solver"),
    [
        (FIXED, 4, "time.seal"),
        (GAMBLER, 20, "time.recursion"),
        (rl.CompoundPoisson(**TERMS | {"claims": "lognorm(1)"}), 4, "laplace.inversion"),
        (CREDIT, math.inf, "riccati.levels"),
    ],
)
def test_the_log_names_the_solver_that_the_table_chose(model, horizon, solver, caplog):
    with caplog.at_level("DEBUG", "ruinlab"):
        model.ruin_probability(U, horizon)
    assert f"{solver}) met tol=1.0e-06 at 1 of 1" in caplog.messages[-1]
