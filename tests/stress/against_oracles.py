"""Families of cases whose answers an oracle knows."""

import math

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from oracles import borovkov_dickson as series
from oracles import closed_forms, lattice, poisson
from oracles.laws import EXPONENTIAL, Gamma, Lomax, Sample, constant, number
from oracles.truth import Truth
from stress.awkward import (
    ATOMIC,
    ERLANG,
    GAMMA,
    GRID,
    HEAVY,
    LAWS,
    ROUGH,
    TOLERANCES,
    UNITS,
    Units,
    among,
    listed,
)
from stress.judging import Case

FIRST_WAITS = [constant(0.5), constant(2), *ATOMIC[1:3], *ROUGH[:3], Gamma(2, 1)]
BESIDE = among(0, 0, 1e-3, -1e-3, 0.2, 0.5)  # how far a horizon lies from a kink


def capital_case(model, units, ruin, u, horizon=math.inf):
    """The capital for the ruin probability at u is u, if `ruin(u)` falls continuously."""
    at = ruin(u)
    slope = (at.value - ruin(u + 2 * GRID).value) / (2 * GRID)
    assume(u > 0 and 1e-8 < at.value < 0.99 and slope > 1e-6 * at.value)
    truth = Truth(u, 10 * at.error / slope).times(units.money)  # ten times, as the slope is rough
    within = "" if horizon == math.inf else f", horizon={units.duration(horizon)}"
    return Case(model, f"capital({at.value!r}{within})", lambda: truth)


def timed_case(draw, model, units, u, horizon, by):
    """A question about ruin by the horizon, where the claims are exponential.

    `by(u, horizon, weight)` is E[weight(T); T <= horizon].
    """
    start = units.amount(u)
    end = units.duration(horizon)
    tol = draw(TOLERANCES)

    def plain(u=u, horizon=horizon):
        return by(u, horizon, lambda time: 1)

    match draw(among("horizon", "horizon", "horizons", "discount", "penalty", "capital")):
        case "horizon":
            return Case(model, f"ruin_probability({start}, horizon={end})", plain, tol)
        case "horizons":
            horizons = [horizon, 2 * horizon]
            call = f"ruin_probability({start}, horizon={listed(map(units.duration, horizons))})"
            return Case(model, call, lambda: [plain(u, each) for each in horizons], tol)
        case "discount":
            discount = draw(among(0.02, 2)) / horizon
            call = f"gerber_shiu({start}, lambda time: time <= {end}, {units.rate(discount)})"
            return Case(model, call, lambda: by(u, horizon, lambda t: np.exp(-discount * t)), tol)
        case "penalty":
            penalty = f"time / {end} * (time <= {end}) * (deficit > {units.amount(1)})"
            call = f"gerber_shiu({start}, lambda time, deficit: {penalty})"
            return Case(model, call, lambda: by(u, horizon, lambda t: t / horizon / math.e), tol)
    return capital_case(model, units, plain, u, horizon)


@st.composite
def exponential_claims_at_any_scale(draw):
    """The classical model, with up to a million claims and u up to 100,000."""
    units = draw(UNITS)
    premium = draw(among(0.9, 0.99, 1, 1.001, 1.02, 1.2, 3))
    u = draw(among(0, 0.1, 5, 40, 2000, 1e5))
    horizon = draw(among(0.01, 1, 10, 300, 1e4, 1e6))
    model = units.classical(premium, EXPONENTIAL)
    start = units.amount(u)
    end = units.duration(horizon)

    def between(low, high, weight=lambda time: 1):
        return series.poisson_between(premium, 1, u, low, high, weight)

    match draw(among("by", "by", "by", "density", "tail", "window", "capped", "moment")):
        case "density":
            value = series.poisson_density(premium, 1, u, horizon) / units.time
            return Case(model, f"density({start}, time={end})", lambda: Truth(value, 1e-10 * value))
        case "tail" if premium != 1:
            return Case(model, f"tail({start}, time={end})", lambda: between(horizon, math.inf))
        case "window":
            later = horizon * draw(among(1.01, 1.1, 2))
            window = f"(time > {end}) * (time <= {units.duration(later)})"
            call = f"gerber_shiu({start}, lambda time, deficit: {window} * deficit)"
            return Case(model, call, lambda: between(horizon, later).times(units.money))
        case "capped" if premium != 1:
            call = f"gerber_shiu({start}, lambda time: np.minimum(time / {end}, 1))"
            sooner = between(0, horizon, lambda time: time / horizon)
            return Case(model, call, lambda: sooner.plus(between(horizon, math.inf)))
        case "moment" if premium != 1:
            order = draw(among(1, 2, 4))
            moment = between(0, math.inf, lambda time: (time * units.time) ** order)
            return Case(model, f"ruin_time_moment({start}, {order})", lambda: moment)

    def by(u, horizon, weight):
        return series.poisson_between(premium, 1, u, 0, horizon, weight)

    return timed_case(draw, model, units, u, horizon, by)


@st.composite
def gamma_waits(draw):
    """Exponential claims after nearly regular or shifted waits, with every kind of delay."""
    units = draw(UNITS)
    premium = draw(among(0.9, 1.05, 1.2, 2))
    waits = draw(among(*GAMMA))
    u = draw(among(0, 0.5, 2, 12))
    horizon = draw(among(1, 2, 5, 20)) + draw(BESIDE)
    model = units.renewal(premium, waits, EXPONENTIAL)
    first = None
    match draw(among("none", "fixed", "elapsed", "stationary")):
        case "fixed":
            wait = draw(among(0.25, 1, 2))
            first = {Gamma(0, waits.scale, wait): 1}
            model += f".delayed(waits={constant(wait).text(units.time)})"
        case "elapsed" if waits in ERLANG[:3]:
            age = draw(among(0.3, 3, 500))
            first = series.erlang_start(waits, age)
            model += f".delayed(elapsed={units.duration(age)})"
        case "stationary" if waits in ERLANG[:3]:
            first = series.erlang_start(waits, None)
            model += ".stationary()"
    if draw(among(False, False, False, True)):
        time = horizon + 0.013  # on no kink
        value = series.gamma_density(premium, waits, u, time, first) / units.time
        call = f"density({units.amount(u)}, time={units.duration(time)})"
        # With an atom in the law of T, the library may rightly say that it has no density.
        return Case(model, call, lambda: Truth(value, 1e-10 * value), may_refuse="Det" in model)

    def by(u, horizon, weight):
        return series.gamma_waits(premium, waits, u, horizon, first, weight)

    return timed_case(draw, model, units, u, horizon, by)


@st.composite
def rough_waits(draw):
    """Exponential claims after waits with atoms and jumps, to horizons on and beside kinks."""
    units = draw(UNITS)
    premium = draw(among(0.9, 1.2, 2))
    waits = draw(among(*ATOMIC, *ROUGH, HEAVY[1]))
    first = draw(st.none() | among(*FIRST_WAITS, constant(0.7853981634)))
    u = draw(among(0, 0.5, 2, 6))
    model = units.renewal(premium, waits, EXPONENTIAL)
    model += f".delayed(waits={first.text(units.time)})" if first else ""
    atomic = isinstance(waits, Sample) and isinstance(first or waits, Sample)
    assume(atomic or first != constant(0.7853981634))
    assume(0 not in waits.atoms)
    horizon = draw(among(1, 2, 5, 12)) + draw(BESIDE if atomic else among(0, GRID, 5 * GRID))

    def by(u, horizon, weight):
        if atomic:
            return series.atomic_waits(premium, waits, u, horizon, first, weight)
        return series.any_waits(premium, waits, u, horizon, GRID, first, weight)

    return timed_case(draw, model, units, u, horizon, by)


@st.composite
def any_claims_by_a_horizon(draw):
    """Poisson arrivals of narrow, capped, shifted, mixed and heavy claims, by Seal's formula."""
    units = draw(UNITS)
    claims = draw(among(*(law for law in LAWS if law not in ATOMIC)))
    premium = draw(among(0.8, 1, 1.25, 2))
    u = draw(among(0, 0.5, 1, 3, 5.05))
    horizon = draw(among(0.5, 1, 2, 2.05, 6, 15)) / premium
    model = draw(
        among(
            units.classical(premium, claims),
            units.classical(premium, claims) + ".stationary()",
            units.renewal(premium, EXPONENTIAL, claims) + f".delayed(elapsed={units.duration(2)})",
            units.debit(premium, claims, math.inf),
        )
    )

    def ruin(u=u):
        return poisson.seal(premium, 1, claims, u, horizon, GRID)

    match draw(among("horizon", "horizon", "density", "capital")):
        case "density" if not claims.atoms:
            call = f"density({units.amount(u)}, time={units.duration(horizon)})"
            arguments = (premium, 1, claims, u, horizon, GRID)
            return Case(model, call, lambda: poisson.seal_density(*arguments).times(1 / units.time))
        case "capital":
            return capital_case(model, units, ruin, u, horizon)
    call = f"ruin_probability({units.amount(u)}, horizon={units.duration(horizon)})"
    return Case(model, call, ruin, draw(TOLERANCES))


@st.composite
def whole_claims_by_a_horizon(draw):
    """Poisson arrivals of claims on a lattice: with a discount, a penalty, or very many."""
    units = draw(UNITS)
    claims = Sample(draw(among((1,), (2,), (1, 3), (2, 4), (1, 1, 7), (9, 10, 11))))
    premium = round(claims.mean * draw(among(0.9, 1, 1.25, 2)), 2)
    u = draw(among(0, 0.4, 2, 3, 11))
    horizon = draw(among(1, 4, 10, 45)) / premium + draw(among(0, 1e-3, 0.3))
    model = units.classical(premium, claims) + draw(among("", "", ".stationary()"))
    start = units.amount(u)
    end = units.duration(horizon)

    def by(penalty):
        return lambda: poisson.stepped(premium, 1, claims, u, horizon, penalty)

    match draw(among("horizon", "discount", "deficit", "density", "many")):
        case "discount":
            call = f"gerber_shiu({start}, lambda time: time <= {end}, {units.rate(0.05)})"
            return Case(model, call, by(lambda time, deficit: np.exp(-0.05 * time)))
        case "deficit":
            call = f"gerber_shiu({start}, lambda time, deficit: (time <= {end}) * deficit)"
            return Case(model, call, by(lambda time, deficit: deficit * units.money))
        case "density":
            time = horizon + 0.0137  # on no kink
            value = poisson.stepped_density(premium, 1, claims, u, time)[0](time) / units.time
            call = f"density({start}, time={units.duration(time)})"
            return Case(model, call, lambda: Truth.exact(value), may_refuse=True)
        case "many":
            count = draw(among(100, 1e4, 1e6))
            income = draw(among(0.99, 1, 1.01))
            capital = draw(among(0, 1, 3)) * math.sqrt(count)
            return Case(
                units.classical(income, constant(1)),
                f"ruin_probability({units.amount(capital)}, horizon={units.duration(count)})",
                lambda: poisson.seal_unit_claims(income, 1, capital, count),
            )
    call = f"ruin_probability({start}, horizon={end})"
    return Case(model, call, by(lambda time, deficit: 1), draw(TOLERANCES))


@st.composite
def any_claims_ever(draw):
    """Poisson arrivals of any claims with no horizon, and heavy tails far out."""
    units = draw(UNITS)
    claims = draw(among(*LAWS))
    premium = round(claims.mean * draw(among(1.002, 1.05, 1.3, 4)), 3)
    u = draw(among(0, 0.5, 1, 2.05, 6))
    model = units.classical(premium, claims)
    tol = draw(TOLERANCES)

    def ruin(u=u, deficit=0):
        return poisson.ever(premium, 1, claims, u, GRID, deficit)

    match draw(among("ruin", "tail", "capital", "far", "moment")):
        case "tail":
            y = draw(among(0.1, 0.45, 1))
            call = f"tail({units.amount(u)}, deficit={units.amount(y)})"
            return Case(model, call, lambda: ruin(u, y), tol)
        case "capital":
            return capital_case(model, units, ruin, u)
        case "far":
            claims = draw(among(*HEAVY[:3]))
            premium = draw(among(1.05, 2))
            u = draw(among(3, 100, 2000, 1e5))
            discount = draw(among(0, 0.03))
            wait = draw(among(None, 1, 3))
            model = units.classical(premium, claims)
            model += f".delayed(waits={constant(wait).text(units.time)})" if wait else ""
            call = f"gerber_shiu({units.amount(u)}, discount={units.rate(discount)})"
            arguments = (premium, 1, claims, u, discount, wait)
            return Case(model, call, lambda: closed_forms.classical(*arguments), tol)
        case "moment":
            shape = draw(among(2.05, 2.2, 2.5, 3, 6))
            claims = Lomax(shape, shape - 1)
            mean = closed_forms.mean_time_from_zero(1.5, 1, claims).times(units.time)
            return Case(units.classical(1.5, claims), "ruin_time_moment(0)", lambda: mean)
    return Case(model, f"ruin_probability({units.amount(u)})", ruin, tol)


@st.composite
def exponential_claims_ever(draw):
    """Any waits, gains and delays with no horizon, at loadings from 0.1%."""
    units = draw(UNITS)
    waits = draw(among(*GAMMA, *ATOMIC, *ROUGH))
    premium = round(draw(among(1.001, 1.02, 1.3, 4)) / waits.mean, 4)
    discount = draw(among(0, 0, 1e-4, 0.05, 2))
    model = units.renewal(premium, waits, EXPONENTIAL)
    options = {}
    match draw(among("none", "first", "elapsed", "stationary", "gains")):
        case "first":
            first = draw(among(*FIRST_WAITS))
            options = {"first": first.transform}
            model += f".delayed(waits={first.text(units.time)})"
        case "elapsed" if waits in ERLANG:
            age = draw(among(0.3, 3, 500))
            options = {"first": closed_forms.left_after(waits, age)}
            model += f".delayed(elapsed={units.duration(age)})"
        case "stationary":
            options = {"first": closed_forms.left_after(waits, None)}
            model += ".stationary()"
        case "gains":
            premium = draw(among(0, 0.5))
            gains = draw(among(*ERLANG[:2], *ATOMIC, *ROUGH[:3]))
            options = {"gains": gains, "gain_probability": 0.6}
            model = units.two_sided(premium, waits, EXPONENTIAL, **options)
    u = draw(among(0, 0.5, 3, 40, 2000, 1e5))
    start = units.amount(u)
    force = f"discount={units.rate(discount)}"

    def ruin(u=u, discount=discount):
        return closed_forms.renewal(premium, waits, u, discount, **options)

    match draw(among("points", "penalty", "density", "moment", "asymptote", "capital")):
        case "penalty":
            call = f"gerber_shiu({start}, lambda deficit: deficit**2, {force})"
            return Case(model, call, lambda: ruin().times(2 * units.money**2), draw(TOLERANCES))
        case "density":
            call = f"density({start}, deficit={units.amount(1)}, {force})"
            return Case(model, call, lambda: ruin().times(1 / math.e / units.money))
        case "moment":
            mean = closed_forms.renewal_mean_time(premium, waits, u, **options).times(units.time)
            return Case(model, f"ruin_time_moment({start})", lambda: mean)
        case "asymptote":
            return Case(model, f"asymptote({start}, {force})", ruin)
        case "capital":
            return capital_case(model, units, lambda u: ruin(u, 0), u)
    points = [0, u / 2, u]
    call = f"gerber_shiu({listed(map(units.amount, points))}, {force})"
    return Case(model, call, lambda: [ruin(each) for each in points], draw(TOLERANCES))


@st.composite
def observed_or_in_debt(draw):
    """Exponential claims under random observation, fixed dates, debit interest and a barrier."""
    units = draw(UNITS)
    premium = draw(among(1.002, 1.05, 1.5, 4))
    u = draw(among(0, 0.5, 4, 30))
    start = units.amount(u)
    gap = draw(among(0.01, 0.4, 5, 200))
    observed = units.observed(premium, EXPONENTIAL, Gamma(1, gap))
    debit_rate = draw(among(0.002, 0.1, 1, 20))
    discount = draw(among(1e-3, 0.05, 1))
    tol = draw(TOLERANCES)
    match draw(among("discount", "horizon", "date", "debit", "dividends")):
        case "discount":
            call = f"gerber_shiu({start}, discount={units.rate(discount)})"
            truth = closed_forms.observed(premium, 1, 1 / gap, u, discount)
            return Case(observed, call, lambda: truth, tol)
        case "horizon":
            horizon = draw(among(0.3, 5, 200))
            call = f"ruin_probability({start}, horizon={units.duration(horizon)})"
            truth = closed_forms.observed_by(premium, 1, 1 / gap, u, horizon)
            return Case(observed, call, lambda: truth, tol)
        case "date":
            date = draw(among(1, 30, 1e4, 1e5))
            claims = draw(among(*GAMMA))
            premium = round(1 + draw(among(-0.5, 1, 3)) / math.sqrt(date), 4)
            horizon = units.duration(date * draw(among(1, 1.5)))
            return Case(
                units.observed(premium, claims, constant(date)),
                f"ruin_probability({start}, horizon={horizon})",
                lambda: poisson.at_one_date(premium, 1, claims, u, date),
            )
        case "debit":
            points = [-0.9 * premium / debit_rate, -0.1 * premium / debit_rate, u]
            return Case(
                units.debit(premium, EXPONENTIAL, debit_rate),
                f"ruin_probability({listed(map(units.amount, points))})",
                lambda: [closed_forms.absolute_ruin(premium, 1, debit_rate, x) for x in points],
                tol,
            )
    barrier = u + draw(among(0, 1, 25))
    debit_rate = draw(among(debit_rate, math.inf))
    paid = closed_forms.dividends(premium, 1, debit_rate, barrier, u, discount).times(units.money)
    model = units.debit(premium, EXPONENTIAL, debit_rate, barrier)
    return Case(model, f"dividend_moment({start}, {units.rate(discount)})", lambda: paid, tol)


@st.composite
def lattice_walks(draw):
    """A model of atoms as text, its units, its steps, and its first steps."""
    waits = Sample(draw(among((1,), (2,), (3,), (1, 3), (2, 4), (1, 2, 2, 5))))
    claims = Sample(draw(among((1, 3), (2,), (1, 1, 4), (2, 6), (0, 0, 3), (1, 2, 3, 7))))
    kind = draw(among("discrete", "discrete", "renewal", "two-sided", "observed"))
    units = Units() if kind == "discrete" else draw(UNITS)
    premium = 1 if kind == "discrete" else draw(among(1, 2))
    if kind == "observed":
        steps = lattice.observed_steps(premium, 0.4, claims.atoms, waits.atoms)
        return units.observed(premium, claims, waits, 0.4), units, steps, None
    if kind == "two-sided":
        premium -= 1
        losses = {-2: 0.4} | {size: 0.6 * chance for size, chance in claims.atoms.items()}
        steps = lattice.renewal_steps(premium, waits.atoms, lambda wait: losses)
        return units.two_sided(premium, waits, claims, constant(2), 0.4), units, steps, None

    decay = draw(among(0, 0, 0.3))

    def losses_after(wait):
        usual = math.exp(-decay * wait)
        severe = {5: 1 - usual} if decay else {}
        return severe | {size: usual * chance for size, chance in claims.atoms.items()}

    steps = lattice.renewal_steps(premium, waits.atoms, losses_after)
    sizes = claims.text(units.money)
    if decay:
        sizes = f"rl.TimeDependent({sizes}, {constant(5).text(units.money)}, {units.rate(decay)})"
    laws = f"waits={waits.text(units.time)}, claims={sizes}"
    model = f"rl.SparreAndersen(premium={units.premium(premium)}, {laws})"
    if kind == "discrete":
        model = f"rl.DiscreteRenewal({laws})"
    match draw(among("none", "none", "first", "elapsed", "stationary")):
        case "first":
            wait = draw(among(1, 3))
            model += f".delayed(waits={constant(wait).text(units.time)})"
            return model, units, steps, lattice.renewal_steps(premium, {wait: 1}, losses_after)
        case "elapsed" if max(waits.values) > 1:
            model += f".delayed(elapsed={units.duration(1)})"
            return model, units, steps, lattice.elapsed(steps, 1)
        case "stationary" if kind == "discrete":
            return f"{model}.stationary()", units, steps, lattice.stationary(steps)
    return model, units, steps, None


@st.composite
def walks_on_a_lattice(draw):
    """Periodic walks in every model that has them, with every variable at ruin."""
    model, units, steps, first = draw(lattice_walks())
    discrete = "Discrete" in model
    observed = "Observation" in model
    u = draw(among(0, 1, 2, 5))
    horizon = draw(among(1, 2, 7, 10) if observed else among(1, 2, 7, 24, 81))
    start = units.amount(u)
    drift = sum(step.chance * (step.rise - step.loss) for step in steps)
    can_fall = any(step.loss > step.rise for step in steps)

    def expect(penalty, horizon=horizon, u=u):
        ruins = lattice.ruins(steps, u, horizon, first)
        if discrete:
            ruins["surplus"] -= 1
        return Truth.exact(np.sum(ruins["chance"] * penalty(ruins)))

    match draw(among("horizon", "horizon", "mass", "deficit", "variable", "ever", "moment", "u")):
        case "mass" if discrete:
            times = [horizon, horizon + 1]
            masses = [expect(lambda seen, t=t: seen["time"] == t, t) for t in times]
            return Case(model, f"density({u}, time={times})", lambda: masses)
        case "deficit":
            penalty = f"(time <= {units.duration(horizon + 0.5)}) * deficit"
            call = f"gerber_shiu({start}, lambda time, deficit: {penalty}, {units.rate(0.05)})"
            truth = expect(lambda seen: np.exp(-0.05 * seen["time"]) * seen["deficit"])
            return Case(model, call, lambda: truth.times(units.money))
        case "variable" if not observed:
            name = draw(among("surplus", "minimum", "previous", "last_ladder_height", "last_claim"))
            call = f"tail({start}, {name}={units.amount(1.5)}, discount={units.rate(0.5)})"
            truth = expect(lambda seen: np.exp(-0.5 * seen["time"]) * (seen[name] > 1.5), 60)
            return Case(model, call, lambda: truth.plus(Truth(0, math.exp(-30))))
        case "ever" if drift or can_fall:  # a walk that never moves has no such equation
            discount = draw(among(0, 0.02))
            penalty = f"lambda deficit: deficit / {units.amount(1)}"
            call = f"gerber_shiu({start}, {penalty}, {units.rate(discount)})"
            return Case(model, call, lambda: lattice.ever(steps, u, discount, lambda y: y, first))
        case "moment" if abs(drift) > 0.01 and can_fall:
            mean = lattice.ever(steps, u, first=first, times_time=True).times(units.time)
            return Case(model, f"ruin_time_moment({start})", lambda: mean)
        case "u" if u:
            enough, short = (expect(lambda seen: 1, u=each).value for each in (u, u - 1))
            assume(short > 1.001 * enough and short > 1e-8)
            call = f"capital({(enough + short) / 2!r}, horizon={units.duration(horizon)})"
            return Case(model, call, lambda: Truth.exact(u * units.money))
    end = horizon + draw(BESIDE)
    call = f"ruin_probability({start}, horizon={number(end * units.time)})"
    return Case(model, call, lambda: expect(lambda seen: 1, end), draw(TOLERANCES))


FAMILIES = [
    exponential_claims_at_any_scale,
    gamma_waits,
    rough_waits,
    any_claims_by_a_horizon,
    whole_claims_by_a_horizon,
    any_claims_ever,
    exponential_claims_ever,
    observed_or_in_debt,
    walks_on_a_lattice,
]
