"""An infinite horizon: how the cost grows with the points, the sample and the phases."""

import numpy as np
from harness import growth

import ruinlab as rl

LINEAR = 15  # ten times the size, with room for noise and for the logarithm of a Fourier transform

rng = np.random.default_rng(0)
UNEVEN = rng.uniform(0, 10, 1000)


def erlang(phases):
    claims = rl.Erlang(phases, 1.2 * phases)
    model = rl.SparreAndersen(premium=1, waits=rl.Erlang(10, 10), claims=claims)
    return model.ruin_probability(UNEVEN)


def pareto(u):
    model = rl.CompoundPoisson(premium=1.1, rate=1, claims="lomax(2)")
    return model.ruin_probability(u, tol=1e-8)


def empirical(sample):
    model = rl.CompoundPoisson(premium=1.2 * sample.mean(), rate=1, claims=rl.Empirical(sample))
    return model.ruin_probability(np.linspace(0, 100, 100))


def rows():
    points = [rng.uniform(0, 1000, size) for size in (10**4, 10**5)]
    yield from growth("Pareto, 10 times the points", pareto, *points, LINEAR)
    for size in (400, 100_000):
        samples = [rng.lognormal(size=n) for n in (size, 10 * size)]
        yield from growth(f"{10 * size:,} claims over {size:,}", empirical, *samples, LINEAR)
    yield from growth("500 phases over 50", erlang, 50, 500, at_most=None)
