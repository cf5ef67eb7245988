"""Diffusion, interest, dividends, regimes and a random rate, beside the classical model."""

from functools import partial

import numpy as np
from harness import Row, duration, growth, pair

import ruinlab as rl

U = np.linspace(0, 50, 1000)
LINEAR = 12  # ten times the size, with room for noise
#: Each law, and how many times the classical model's time another model may take with it.
LAWS = {"Erlang": ("Erlang(3, 3)", 5), "lognormal": ("lognorm(1, scale=0.6)", 20)}

MODELS = {
    "Perturbed": partial(rl.Perturbed, premium=1.3, rate=1, volatility=0.5),
    "CreditInterest": partial(rl.CreditInterest, premium=1.3, rate=1, credit_rate=0.03),
    "ThresholdDividends": partial(
        rl.ThresholdDividends, premium=1.3, rate=1, threshold=10, dividend_rate=0.1
    ),
    "RegimeSwitching": lambda claims: rl.RegimeSwitching(
        premiums=[1.3, 1.3],
        rates=[0.75, 1.5],
        claims=[claims, claims],
        generator=[[-0.1, 0.1], [0.2, -0.2]],
    ),
    "MixedPoisson": partial(rl.MixedPoisson, premium=1.3, rate="gamma(25, scale=0.04)"),
}
CLASSICAL = partial(rl.CompoundPoisson, premium=1.3, rate=1)


def curve(model, claims):
    """From the law's text, so that nothing is remembered from an earlier call."""
    return model(claims=claims).ruin_probability(U, return_error=True)


def redrawn(years):
    model = rl.MixedPoisson(premium=360, rate="gamma(50, scale=4)", claims="lognorm(1)", period=1)
    return model.ruin_probability(100, horizon=years)


def rows():
    for law, (claims, at_most) in LAWS.items():
        for name, model in MODELS.items():
            classical, other = pair(
                partial(curve, CLASSICAL, claims), partial(curve, model, claims)
            )
            value, error = other.value
            yield Row(
                f"{name} over CompoundPoisson, {law} claims",
                other.seconds / classical.seconds,
                at_most=at_most,
                error=(error / value).max(),
                memory=other.memory,
                note=duration(other),
            )
    yield from growth("ruin in 30 redrawn years over 3", redrawn, 3, 30, LINEAR)
