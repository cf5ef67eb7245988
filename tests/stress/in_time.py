"""Families of cases on the time of ruin: its far tail, smooth weights, and walks with no phases."""

import math

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from oracles import borovkov_dickson as series
from oracles import closed_forms, poisson
from oracles.laws import EXPONENTIAL, Gamma, Sample, constant
from oracles.truth import Truth, integrate
from stress.awkward import ATOMIC, GAMMA, GRID, LAWS, TOLERANCES, UNITS, among, hidden
from stress.judging import Asked, Case

WEIGHTS = [
    "np.sqrt(t)",
    "1 / (1 + t)",
    "np.log1p(t)",
    "(t - 5) ** 2",
    "t**2.5",
    "-np.expm1(-t / 20)",
    "np.minimum(t, 7)",
    "np.maximum(t - 3, 0)",
    "np.maximum(7 - t, 0) * (t > 3)",
    "np.minimum(t, 7) ** 2",
    "np.sqrt(t) * (t > 3)",
    "t**3 / (1e6 + t**3)",
    "1 / (1 + np.exp(np.minimum(150 - t, 600) / 5))",
    "2 + np.sin(t / 5)",
]
KINKS = (3, 7)
IRRATIONAL = [Sample((1, 0.707106781186548, 1.5707963267949)), Sample((0.9, 1.0471975511966))]
UNFELT = 3_000  # in waits: the tails that are drawn have died out within this time


@st.composite
def weights_in_time(draw):
    units = draw(UNITS)
    premium = draw(among(0.8, 1.05, 1.3, 3))
    u = draw(among(0, 2, 30))
    weight = draw(among(*WEIGHTS))
    function = eval(f"lambda t: {weight}")
    call = f"(lambda t: {weight})(time / {units.duration(1)})"

    def truth():
        pieces = zip((0, *KINKS), (*KINKS, math.inf), strict=True)
        found = [series.poisson_between(premium, 1, u, *piece, function) for piece in pieces]
        return Truth(*np.sum(found, axis=0))

    call = f"gerber_shiu({units.amount(u)}, lambda time: {call})"
    return Case(units.classical(premium, EXPONENTIAL), call, truth, draw(TOLERANCES))


@st.composite
def late_ruin(draw):
    """Far tails of T, by whichever method knows how fast they fall."""
    units = draw(UNITS)
    premium = draw(among(0.7, 1.3, 2))
    u = draw(among(0, 2.3, 12))
    time = draw(among(30, 200.4, 900))
    call = f"tail({units.amount(u)}, time={units.duration(time)}"
    if draw(among(False, True)):
        model = units.classical(premium, draw(among(*LAWS)))
        return Case(model, call + ", method='lattice')", Asked(model, call + ")"), may_refuse=True)
    waits = draw(among(*GAMMA))
    assume(waits.shape < 50 and not waits.shift)

    def truth():
        edges = time + np.append(0, np.geomspace(1, UNFELT, 30))
        return integrate(lambda t: series.gamma_density(premium, waits, u, t), edges)

    method = draw(among("auto", "laplace"))
    model = units.renewal(premium, waits, EXPONENTIAL)
    return Case(model, f"{call}, method='{method}')", truth, may_refuse=method != "auto")


@st.composite
def walks_without_phases(draw):
    """Spitzer's identity, where an oracle knows what the library is not told."""
    units = draw(UNITS)
    premium = draw(among(0.8, 1, 1.25, 2))
    u = draw(among(0, 0.5, 3, 40))
    tol = draw(TOLERANCES)
    kind = draw(among("any claims", "any waits", "many claims", "observed", "first wait", "atoms"))
    horizon = draw(among(0.5, 2.05, 6, 15)) / premium
    disguised = hidden(units.duration(1))
    model = f"rl.SparreAndersen(premium={units.premium(premium)}, waits={disguised}, claims={{}})"
    if kind == "any claims":
        claims = draw(among(*(law for law in LAWS if law not in ATOMIC)))
        model = model.format(claims.text(units.money))
        u = min(u, 5)
        arguments = poisson.seal, premium, 1, claims, u, horizon, GRID
    elif kind == "many claims":
        horizon = draw(among(300, 1e4, 1e6))
        premium = round(1 + (premium - 1) / math.sqrt(horizon), 5)
        u = round(u * math.sqrt(horizon) / 5)
        model = units.renewal(premium, EXPONENTIAL, EXPONENTIAL)
        model = model.replace(EXPONENTIAL.text(units.time), disguised, 1)
        arguments = series.poisson_between, premium, 1, u, 0, horizon
    elif kind == "observed":
        gap = draw(among(0.01, 0.4, 5))
        model = units.observed(premium, EXPONENTIAL, Gamma(1, gap))
        arguments = closed_forms.observed_by, premium, 1, 1 / gap, u, horizon
    elif kind == "atoms":
        waits = draw(among(*IRRATIONAL))
        tol = draw(among(1e-1, 1e-2, 1e-3))  # the law of T jumps, so that no more is to be had
        model = units.renewal(premium, waits, EXPONENTIAL)
        arguments = series.atomic_waits, premium, waits, u, horizon
    else:
        waits = draw(among(*GAMMA))
        model = units.renewal(premium, waits, EXPONENTIAL)
        first = None
        if kind == "first wait":
            first = {Gamma(0, waits.scale, 0.2): 1}
            model += f".delayed(waits={constant(0.2).text(units.time)})"
        arguments = series.gamma_waits, premium, waits, u, horizon, first
    oracle, *values = arguments
    call = f"ruin_probability({units.amount(u)}, {units.duration(horizon)}, method='laplace')"
    return Case(model, call, lambda: oracle(*values), tol)


FAMILIES = [weights_in_time, late_ruin, walks_without_phases]
