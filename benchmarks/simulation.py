"""Simulation beside NumPy's bare random numbers, on one core and on two, and as paths grow."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from harness import Row, Skip, measure

import ruinlab as rl
from ruinlab.simulation import Renewal, simulate

PATHS, BLOCK = 100_000, 2**16
UNIT = rl.Exponential(1)
CLASSICAL = Renewal(premium=1.5, waits=UNIT, claims=UNIT)


def run(process, u, paths=PATHS, workers=1, **options):
    return measure(lambda: simulate(process, u, paths, seed=1, workers=workers), **options)


def draw(steps, claims=np.random.Generator.standard_exponential):
    rng = np.random.default_rng(1)
    for _ in range(round(steps / BLOCK)):
        rng.standard_exponential(BLOCK)
        claims(rng, BLOCK)


def steps_taken(result):
    """The jumps up to ruin, from its time and their rate under the tilt."""
    steps = result.process.steps
    return result.columns["time"].sum() / steps.tilted(steps.root()).waits.means[0]


def gain(work):
    """One worker's time over two workers', as the median of pairs taken side by side."""
    seconds = [measure(partial(work, n), 1, memory=False).seconds for n in (1, 2) * 15]
    return np.median(np.divide(seconds[::2], seconds[1::2]))


def rows():
    one = run(CLASSICAL, 61)
    estimate, steps = one.value.ruin_probability(), steps_taken(one.value)
    error = abs(estimate.value * 1.5 * math.exp(61 / 3) - 1)
    bare = measure(lambda: draw(steps), memory=False).seconds
    name = "our time over NumPy's for the random numbers"
    yield Row(name, one.seconds / bare, at_most=4, error=error, memory=one.memory)

    weibull = run(Renewal(premium=1.5, waits=UNIT, claims=rl.law("weibull_min(1.5)")), 30)
    count = steps_taken(weibull.value)
    theirs = measure(lambda: draw(count, lambda rng, n: rng.weibull(1.5, n)), memory=False).seconds
    yield Row("the same with Weibull claims", weibull.seconds / theirs, at_most=4)

    name = "standard error over value at 1e-9, 100,000 paths"
    yield Row(name, estimate.stderr / estimate.value, at_most=0.01)
    heavy = Renewal(premium=2, waits=UNIT, claims=rl.law("lomax(2)"))
    pareto = run(heavy, 1e9, PATHS // 5, repeats=1, memory=False)
    value, stderr = pareto.value.ruin_probability()
    name, note = "the same with Pareto claims, 20,000 paths", f"{pareto.seconds:.1f} s"
    yield Row(name, stderr / value, at_most=0.01, error=abs(value / 1e-9 - 1), note=note)

    short, long = (run(CLASSICAL, u, 4_000, repeats=1) for u in (300, 3_000))
    name = "memory of paths ten times as long"
    yield Row(name, long.memory / short.memory, at_most=1.2, memory=long.memory)
    few = run(CLASSICAL, 61, PATHS // 10, memory=False)
    yield Row("time of ten times the paths", one.seconds / few.seconds, at_most=15)

    def numpy_on(workers):
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(draw, [steps / 8] * 8))

    if (possible := gain(numpy_on)) < 1.7:
        raise Skip(f"two cores are not free: NumPy itself gains only {possible:.2f} times")
    ours = gain(lambda workers: simulate(CLASSICAL, 61, PATHS, seed=1, workers=workers))
    both = run(CLASSICAL, 61, workers=2, repeats=1)
    error = abs(both.value.ruin_probability().value / estimate.value - 1)
    name, note = "time on one core over two", f"NumPy alone gains {possible:.2f}"
    yield Row(name, ours, 1.6, None, error, both.memory, note)
