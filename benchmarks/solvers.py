"""The general solvers: how their cost grows, and R's actuar beside them."""

import numpy as np
from harness import Row, measure, rscript
from scipy import stats

import ruinlab as rl

rng = np.random.default_rng(0)


def erlang(u, claim_phases=50):
    claims = rl.Erlang(claim_phases, 1.2 * claim_phases)
    model = rl.SparreAndersen(premium=1, waits=rl.Erlang(10, 10), claims=claims)
    return model.ruin_probability(u, return_error=True)


def pareto(u, **options):
    model = rl.CompoundPoisson(premium=1.1, rate=1, claims=stats.lomax(2))
    return model.ruin_probability(u, **{"tol": 1e-8} | options)


def empirical(sample):
    model = rl.CompoundPoisson(premium=1.2 * sample.mean(), rate=1, claims=rl.Empirical(sample))
    return model.ruin_probability(np.linspace(0, 100, 100))


def growth(name, work, small, large, at_most=15):
    few, many = measure(lambda: work(small)), measure(lambda: work(large))
    yield Row(f"{name}: time", many.seconds / few.seconds, at_most=at_most, memory=many.memory)
    yield Row(f"{name}: memory", many.memory / few.memory, at_most=at_most, memory=many.memory)


def rows():
    uneven, even = rng.uniform(0, 10, 1000), np.arange(1.0, 1001)
    yield from growth(
        "Pareto, 10 times the points", pareto, *(rng.uniform(0, 1000, n) for n in (10**4, 10**5))
    )
    for size in (400, 100_000):
        samples = [rng.lognormal(size=n) for n in (size, 10 * size)]
        yield from growth(f"{10 * size:,} claims over {size:,}", empirical, *samples)
    yield from growth("500 phases over 50", lambda n: erlang(uneven, n), 50, 500, at_most=None)

    ours, listed = measure(lambda: erlang(uneven)), ",\n".join(map(repr, uneven.tolist()))
    seconds, *theirs = rscript(
        f"""u <- c({listed})
        seconds <- system.time(psi <- ruin("Erlang", list(shape = 50, rate = 60),
            "Erlang", list(shape = 10, rate = 10), premium.rate = 1)(u))[["elapsed"]]
        cat(seconds, psi)""",
        packages=["actuar"],
    )
    value, error = ours.value
    yield Row(
        "actuar's ruin() over ours, Erlang(50) claims and Erlang(10) waits",
        seconds / ours.seconds,
        at_least=100,
        error=(error / value).max(),
        memory=ours.memory,
        note=f"actuar differs by {abs(theirs / value - 1).max():.0e}",
    )

    ours, truth = measure(lambda: pareto(even)), pareto(even, method="lattice", tol=1e-9)
    seconds, *theirs = rscript(
        """seconds <- system.time({
            ladder <- discretize(ppareto(x, 1, 1), 0, 1000.1, 0.05, method = "rounding")
            psi <- 1 - suppressWarnings(aggregateDist("recursive", model.freq = "geometric",
                model.sev = ladder, prob = 1 / 11, x.scale = 0.05, maxit = 20001))(1:1000 + 1e-9)
        })[["elapsed"]]
        cat(seconds, psi)""",
        packages=["actuar"],
    )
    yield Row(
        "actuar's Panjer recursion over ours, Pareto claims",
        seconds / ours.seconds,
        at_least=20,
        error=abs(ours.value / truth - 1).max(),
        memory=ours.memory,
        note=f"actuar's error is {abs(theirs / truth - 1).max():.0e}",
    )
