"""Families of cases far out in time or in the surplus, and on or beside a kink."""

import math
from functools import partial

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from oracles import borovkov_dickson as series
from oracles import closed_forms
from oracles.laws import EXPONENTIAL, Capped, Gamma, Lomax, Sample, Uniform, constant
from oracles.truth import Truth, integrate
from scipy import stats
from stress.awkward import GAMMA, HEAVY, LAWS, ROUGH, TOLERANCES, UNITS, among, hidden
from stress.in_time import IRRATIONAL
from stress.judging import Asked, Case

KINKED = [constant(1), Sample((0.5, 1.5)), Capped(0.5), Capped(2), Uniform(0, 2), Uniform(0.5, 1)]
PARETO = [Lomax(2.0625, 1.0625), Lomax(2.5, 1.5), Lomax(3.25, 2.25), Lomax(4.5, 3.5)]
UNFELT = 6_000  # in waits: the tails that are drawn have died out within this time
SUMMED = 1e-9  # the relative error of a long sum of Poisson terms


def hidden_poisson(units, premium, claims):
    laws = f"waits={hidden(units.duration(1))}, claims={claims.text(units.money)}"
    return f"rl.SparreAndersen(premium={units.premium(premium)}, {laws})"


@st.composite
def on_and_beside_a_kink(draw):
    """The classical model in disguise, so that only an inversion can answer."""
    units = draw(UNITS)
    claims = draw(among(*KINKED))
    premium = draw(among(0.8, 1.25))
    u = draw(among(0, 0.5, 1, 1.3, 2))
    nudge = draw(among(0, 0, 0, 1e-7, -1e-6, 1e-5, -1e-4, 1e-3, -1e-2))
    time = (draw(among(1, 1.5, 2, 3, 4)) + nudge - u) / premium
    assume(time > 0.1)
    disguises = [
        units.regimes([premium, premium * (1 + 1e-12)], [1, 1], [claims] * 2, [[-1, 1], [2, -2]]),
        units.threshold(premium, claims, 6, 0.1),
        units.mixed(premium, claims, Uniform(1 - 1e-7, 2e-7)),
        units.two_sided(premium, EXPONENTIAL, claims, EXPONENTIAL, 1e-13),
    ]
    call = f"ruin_probability({units.amount(u)}, {units.duration(time)})"
    reference = Asked(units.classical(premium, claims), call[:-1] + ", method='lattice')")
    return Case(draw(among(*disguises)), call, reference, draw(among(1e-6, 1e-6, 1e-4, 1e-3)))


@st.composite
def late_without_phases(draw):
    """Far tails after a first wait, and in discrete time."""
    units = draw(UNITS)
    premium = draw(among(0.7, 1.3, 2))
    u = draw(among(0, 2.3, 12))
    time = draw(among(60.5, 200.4, 900.2))
    is_yearly = draw(among(False, True))
    waits = constant(1) if is_yearly else draw(among(EXPONENTIAL, Gamma(2, 0.5), Gamma(2.5, 0.4)))
    laws = f"waits={waits.text(units.time)}, claims={hidden(units.amount(1))}"
    model = f"rl.SparreAndersen(premium={units.premium(premium)}, {laws})"
    if is_yearly:
        start = draw(among(1, 1, 3, math.pi / 4))
        model += f".delayed(waits={constant(start).text(units.time)})"

        def truth():
            years = np.arange(math.floor(time - start) + 2, time + UNFELT)
            value = series.yearly_masses(premium, u, years, start).sum()
            return Truth(value, SUMMED * value)

    else:
        first = draw(among(Gamma(0, waits.scale, 2), Gamma(1, waits.scale), Gamma(4, waits.scale)))
        model += f".delayed(waits={(first if first.shape else constant(2)).text(units.time)})"

        def truth():
            edges = time + np.append(0, np.geomspace(1, UNFELT / 2, 30))
            return integrate(
                lambda t: series.gamma_density(premium, waits, u, t, {first: 1}), edges
            )

    call = f"tail({units.amount(u)}, time={units.duration(time)})"
    return Case(model, call, truth, draw(among(1e-6, 1e-6, 1e-4)))


@st.composite
def many_periods(draw):
    """The gambler's ruin by the reflection principle. It comes in every other period only."""
    losing = draw(among(0.3, 0.45, 0.49, 0.5, 0.52))
    u = draw(among(0, 5, 40, 300))
    periods = draw(among(1_500, 4_001, 30_000))
    question = draw(among("until", "after", "at"))
    assume(question != "after" or abs(losing - 0.5) > 0.015)
    steps = np.arange(u + 1, periods + 10 * UNFELT, 2)
    masses = (u + 1) / steps * stats.binom.pmf((steps + u + 1) // 2, steps, losing)
    periods += question == "at" and (periods - u) % 2 == 0
    call, counted = {
        "until": (f"ruin_probability({u}, {periods})", steps <= periods),
        "after": (f"tail({u}, time={periods})", steps > periods),
        "at": (f"density({u}, time={periods})", steps == periods),
    }[question]
    claims = f"rl.Mixture([{1 - losing}, {losing}], [rl.Deterministic(0), rl.Deterministic(2)])"
    model = f"rl.SparreAndersen(premium=1, waits=rl.Deterministic(1), claims={claims})"
    value = masses[counted].sum()
    return Case(model, call, lambda: Truth(value, SUMMED * value), draw(among(1e-6, 1e-3)))


@st.composite
def one_huge_claim(draw):
    units = draw(UNITS)
    premium = draw(among(1.05, 1.3, 3))
    claims = draw(among(*PARETO))
    model = draw(among(units.classical(premium, claims), hidden_poisson(units, premium, claims)))
    far = draw(among(3e3, 1e5, 1e7))
    tol = draw(among(1e-6, 1e-6, 1e-3))
    kind = draw(among("late", "ever", "soon"))
    if kind == "late":
        call = f"tail(0, time={units.duration(far)})"
        return Case(model, call, lambda: closed_forms.late_from_zero(premium, 1, claims, far), tol)
    if kind == "ever":
        call = f"ruin_probability({units.amount(far)})"
        return Case(model, call, lambda: closed_forms.classical(premium, 1, claims, far, 0), tol)
    model = units.classical(premium, draw(among(*HEAVY)))
    call = f"ruin_probability({units.amount(draw(among(300, 1e3)))}, {units.duration(2)})"
    return Case(model, call, Asked(model, call[:-1] + ", method='collocation')"), tol)


@st.composite
def moments_of_any_walk(draw):
    """Spitzer's identity against Lin and Willmot's recursion, closed forms and matrices."""
    units = draw(UNITS)
    premium = draw(among(1.02, 1.3, 4))
    order = draw(among(1, 1, 2, 3))
    tol = draw(TOLERANCES)
    kind = draw(among("heavy", "any waits", "observed", "gains"))
    # The method keeps absolute errors only, and a light tail falls fast.
    u = draw(among(0, 0.7, 5, 400 if kind == "heavy" else 2))
    call = f"ruin_time_moment({units.amount(u)}, {order})"
    if kind == "heavy":
        claims = draw(among(*PARETO))
        assume(claims.shape > order + 1)
        reference = Asked(units.classical(premium, claims), call)
        return Case(hidden_poisson(units, premium, claims), call, reference, tol)
    if kind == "any waits":
        waits = draw(among(constant(1), Sample((0.5, 1.5)), *GAMMA[1:], *ROUGH[:3]))

        def truth():
            value, error = closed_forms.renewal_mean_time(premium, waits, u)
            return Truth(value * units.time, error * units.time)

        call = f"ruin_time_moment({units.amount(u)}, method='laplace')"
        return Case(units.renewal(premium, waits, EXPONENTIAL), call, truth, tol, may_refuse=True)
    model = units.observed(premium, EXPONENTIAL, Gamma(draw(among(1, 3)), draw(among(0.05, 2))))
    if kind == "gains":
        model = units.two_sided(premium / 2, Gamma(2, 0.5), EXPONENTIAL, Gamma(2, 1), 0.3)
    return Case(model, call[:-1] + ", method='laplace')", Asked(model, call), tol, may_refuse=True)


@st.composite
def waits_on_no_lattice(draw):
    """T's law jumps at each sum of waits. Other claims are judged by waits on a lattice."""
    units = draw(UNITS)
    premium = draw(among(0.8, 1.25, 3))
    u = draw(among(0, 0.5, 3, 15))
    horizon = draw(among(1, 2.05, 6, 12))
    call = f"ruin_probability({units.amount(u)}, {units.duration(horizon)})"
    if draw(among(False, True)):
        waits = draw(among(*IRRATIONAL))
        first = draw(among(waits, constant(0.001), constant(math.pi / 4)))
        model = units.renewal(premium, waits, EXPONENTIAL)
        model += f".delayed(waits={first.text(units.time)})"
        truth = partial(series.atomic_waits, premium, waits, u, horizon, first)
        return Case(model, call, truth, draw(TOLERANCES))
    claims = draw(among(*(law for law in LAWS if not law.atoms)))
    # The longest wait ends after the horizon, and only keeps the others from making a lattice.
    model = units.renewal(premium, Sample((0.5, 1.5, 10 * math.pi)), claims)
    rounded = units.renewal(premium, Sample((0.5, 1.5, 30)), claims)
    return Case(model, call, Asked(rounded, call), draw(among(1e-6, 1e-3)))


FAMILIES = [
    waits_on_no_lattice,
    on_and_beside_a_kink,
    late_without_phases,
    many_periods,
    one_huge_claim,
    moments_of_any_walk,
]
