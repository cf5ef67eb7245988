"""A finite horizon: how the cost grows with the points asked and with the number of claims."""

import math
from functools import partial

import numpy as np
from harness import Row, cpu, duration, growth

import ruinlab as rl

LINEAR = 12  # ten times the size, with room for noise
NEARLY_FLAT = 5  # over four powers of ten
LAWS = {"Erlang": "Erlang(3, 3)", "lognormal": "lognorm(1)", "uniform": "uniform(0, 2)"}


def insurer(claims, rate=1, loading=0.2):
    claims = rl.law(claims)
    return rl.CompoundPoisson(
        premium=(1 + loading) * rate * claims.mean(), rate=rate, claims=claims
    )


def surface(claims, points):
    side = round(math.sqrt(points))
    u = np.linspace(0, 20, side)
    return insurer(claims).ruin_probability(u[:, None], np.linspace(1, 50, side))


def scattered(claims, points):
    """Points that share neither a surplus nor a horizon."""
    rng = np.random.default_rng(0)
    return insurer(claims).ruin_probability(rng.uniform(0, 20, points), rng.uniform(1, 50, points))


def one_year(claims, rate):
    """The margin and the surplus are each a standard deviation of the year's claims, so that ruin
    is about as likely at any rate."""
    law = rl.law(claims)
    spread = math.sqrt(rate * law.moment(2))
    model = rl.CompoundPoisson(premium=rate * law.mean() + spread, rate=rate, claims=law)
    return model.ruin_probability(spread, 1, return_error=True)


def one_year_capital(claims, rate):
    return insurer(claims, rate, loading=0.05).capital(0.005, 1, return_error=True)


def one_year_of_renewals(rate):
    """The same for Weibull waits and lognormal claims, of which neither has phases."""
    waits = rl.law(f"weibull_min(1.5, scale={1 / rate})")
    claims = rl.law("lognorm(1)")
    count = 1 / waits.mean()
    spread = math.sqrt(count * claims.moment(2))
    model = rl.SparreAndersen(premium=count * claims.mean() + spread, waits=waits, claims=claims)
    return model.ruin_probability(spread, 1, return_error=True)


def flatness(name, question):
    costs = {rate: cpu(partial(question, rate)) for rate in (10**2, 10**4, 10**6)}
    slowest = max(costs[10**4], costs[10**6], key=lambda cost: cost.seconds)
    return Row(
        f"{name}: the slower of 10,000 and 1,000,000 claims over 100",
        slowest.seconds / costs[100].seconds,
        at_most=NEARLY_FLAT,
        error=max(error / value for _, _, (value, error) in costs.values()),
        memory=max(cost.memory for cost in costs.values()),
        note=duration(slowest),
    )


def rows():
    for name, claims in LAWS.items():
        title = f"{name} surface, 9,000 points over 900"
        yield from growth(title, partial(surface, claims), 900, 9000, LINEAR)
    title = "lognormal, 1,000 scattered points over 100"
    yield from growth(title, partial(scattered, LAWS["lognormal"]), 100, 1000, LINEAR)
    for name, claims in LAWS.items():
        yield flatness(f"{name}, ruin in a year", partial(one_year, claims))
        yield flatness(f"{name}, capital for a year", partial(one_year_capital, claims))
    yield flatness("Weibull waits, lognormal claims, ruin in a year", one_year_of_renewals)
