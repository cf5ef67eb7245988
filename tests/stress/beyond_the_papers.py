"""Families of cases for diffusion, interest, thresholds, regimes and random rates."""

import math

from hypothesis import strategies as st
from oracles import beyond
from oracles.laws import EXPONENTIAL, Gamma, Sample
from stress.against_oracles import capital_case
from stress.awkward import TOLERANCES, UNITS, among, listed
from stress.judging import Case

SURPLUSES = among(0, 0.01, 0.5, 3, 12, 40)
HORIZONS = among(0.3, 2, 10, 150)


def ruin_case(draw, model, units, ruin, u, horizon, method=None):
    """Any question whose answer is `ruin(u, discount=..., horizon=...)`."""
    start = units.amount(u)
    end = units.duration(horizon)
    discount = draw(among(1e-3, 0.05, 2))
    force = f"discount={units.rate(discount)}"
    tol = draw(TOLERANCES)
    own = f", method={method!r}" if method else ""
    match draw(among("ever", "discount", "horizon", "horizon", "both", "capital")):
        case "ever":
            return Case(model, f"ruin_probability({start}{own})", lambda: ruin(u), tol)
        case "discount":
            call = f"gerber_shiu({start}, {force}{own})"
            return Case(model, call, lambda: ruin(u, discount=discount), tol)
        case "horizon":
            call = f"ruin_probability({start}, horizon={end}{own})"
            return Case(model, call, lambda: ruin(u, horizon=horizon), tol)
        case "both":
            call = f"gerber_shiu({start}, lambda time: time <= {end}, {force}{own})"
            return Case(model, call, lambda: ruin(u, discount=discount, horizon=horizon), tol)
    return capital_case(model, units, ruin, u)


@st.composite
def diffusion(draw):
    units = draw(UNITS)
    premium = draw(among(0.9, 1.01, 1.25, 3))
    volatility = draw(among(0.02, 0.5, 3))
    u = draw(SURPLUSES) or 1e-4
    model = units.perturbed(premium, EXPONENTIAL, volatility)
    method = draw(among(None, "laplace"))

    def ruin(u, **question):
        return beyond.perturbed(premium, 1, volatility, u, **question)

    if draw(among(False, False, False, True)):
        deficit = draw(among(0, 1.5))
        call = f"tail({units.amount(u)}, deficit={units.amount(deficit)})"
        return Case(model, call, lambda: ruin(u, deficit=deficit))
    return ruin_case(draw, model, units, ruin, u, draw(HORIZONS), method)


@st.composite
def credit_interest(draw):
    units = draw(UNITS)
    premium = draw(among(0.5, 0.9, 1, 1.25))
    credit_rate = draw(among(0.001, 0.03, 0.7))
    u = draw(SURPLUSES)
    model = units.credit(premium, EXPONENTIAL, credit_rate)
    if credit_rate < 0.01:  # too small for Kummer's function, but not for Segerdahl's formula
        u = draw(among(u, 100, 600))
        call = f"ruin_probability({units.amount(u)})"
        return Case(model, call, lambda: beyond.segerdahl(premium, 1, credit_rate, u))

    def ruin(u, **question):
        return beyond.credit_interest(premium, 1, credit_rate, u, **question)

    return ruin_case(draw, model, units, ruin, u, draw(among(0.3, 2, 10)))


@st.composite
def threshold_dividends(draw):
    units = draw(UNITS)
    premium = draw(among(1.1, 1.5, 3))
    threshold = draw(among(0, 0.5, 5, 30))
    dividend_rate = premium * draw(among(0.05, 0.5, 1))
    u = draw(SURPLUSES)
    model = units.threshold(premium, EXPONENTIAL, threshold, dividend_rate)
    terms = (premium, 1, threshold, dividend_rate)
    if draw(among(False, False, True)):
        order = draw(among(1, 1, 2, 3))
        discount = draw(among(1e-3, 0.05))
        call = f"dividend_moment({units.amount(u)}, {units.rate(discount)}, {order})"
        moment = beyond.threshold_dividends(*terms, u, discount, order)
        return Case(model, call, lambda: moment.times(units.money**order))

    def ruin(u, **question):
        return beyond.lin_pavlova(*terms, u, **question)

    return ruin_case(draw, model, units, ruin, u, draw(HORIZONS))


@st.composite
def regimes(draw):
    units = draw(UNITS)
    premiums, rates, means = draw(
        among(
            ((2, 1), (1, 1.5), (1, 1)),  # one regime loses money
            ((1.5, 0), (1, 0.2), (1, 2)),
            ((1, 1.2), (0, 2), (1, 0.5)),
            ((1.5, 1.5, 1.5), (0.5, 1, 3), (1, 0.7, 1)),
        )
    )
    pace = draw(among(0.01, 0.5, 30))
    generator = [[-1, 1], [3, -3]] if len(rates) == 2 else [[-1, 1, 0], [0, -1, 1], [4, 0, -4]]
    generator = [[pace * entry for entry in row] for row in generator]
    start = draw(among(*range(len(rates))))
    model = units.regimes(premiums, rates, [Gamma(1, mean) for mean in means], generator, start)
    chances = [int(regime == start) for regime in range(len(rates))]

    def ruin(u, **question):
        return beyond.regimes(premiums, rates, means, generator, chances, u, **question)

    method = draw(among(None, "laplace"))
    return ruin_case(draw, model, units, ruin, draw(SURPLUSES), draw(HORIZONS), method)


@st.composite
def random_rates(draw):
    units = draw(UNITS)
    premium = draw(among(1.25, 2))
    u = draw(among(0, 0.5, 3, 12))
    rates = Sample(draw(among((0.5, 1), (0.2, 1, 1.8), (0, 1.1))))
    chances = [1 / len(rates.values)] * len(rates.values)
    match draw(among("atoms", "gamma", "redrawn")):
        case "gamma":
            shape = draw(among(0.5, 4, 100))
            discount = draw(among(0, 0.05))
            model = units.mixed(premium, EXPONENTIAL, Gamma(shape, 1 / shape))
            points = listed([units.amount(u)])
            call = f"gerber_shiu({points}, discount={units.rate(discount)})"
            return Case(model, call, lambda: beyond.mixed_gamma(premium, shape, 1, u, discount))
        case "redrawn":
            period = draw(among(1, 2))
            horizon = draw(among(1, 2, 5, 12))
            model = units.mixed(premium, EXPONENTIAL, rates, period)
            call = f"ruin_probability({units.amount(u)}, horizon={units.duration(horizon)})"
            question = (premium, rates.values, chances, period, u, horizon, 0.025)
            return Case(model, call, lambda: beyond.redrawn(*question))

    def ruin(u, discount=0, horizon=math.inf):
        return beyond.mixed_atoms(premium, rates.values, chances, u, discount, horizon)

    model = units.mixed(premium, EXPONENTIAL, rates)
    return ruin_case(draw, model, units, ruin, u, draw(HORIZONS))


FAMILIES = [diffusion, credit_interest, threshold_dividends, regimes, random_rates]
