"""Penalties and tails in all the variables at ruin, beside simpler questions and simulation."""

import numpy as np
from harness import Row, cpu, pair
from scipy import stats

import ruinlab as rl

MODELS = {
    "exponential claims": rl.CompoundPoisson(premium=1.5, rate=1, claims=rl.Exponential(1)),
    "Pareto claims": rl.SparreAndersen(
        premium=1.3, waits=rl.Erlang(2, 2), claims=stats.lomax(3, scale=2)
    ),
}


def in_four(surplus, deficit, minimum, previous):
    return np.exp(-0.1 * surplus - 0.2 * deficit - 0.3 * minimum) / (1 + previous * deficit)


def curve(name, model):
    x = np.linspace(0, 10, 200)
    single, whole = pair(
        lambda: model.tail(3, previous=x[50]),
        lambda: model.tail(3, previous=x, return_error=True),
    )
    return Row(
        f"tail at 200 values against one by one, {name}",
        x.size * single.seconds / whole.seconds,
        at_least=10,
        error=abs(whole.value[0][50] / single.value - 1),
        memory=whole.memory,
    )


def four(name, model):
    solved = cpu(lambda: model.gerber_shiu(3, in_four, return_error=True))
    paths = cpu(lambda: model.simulate(3, 20_000, seed=1).gerber_shiu(in_four), memory=False)
    value, error = solved.value
    to_four_digits = paths.seconds * (paths.value.stderr / value / 1e-4) ** 2
    return Row(
        f"four variables against simulation to 1e-4, {name}",
        to_four_digits / solved.seconds,
        at_least=10,
        error=error / value,
        memory=solved.memory,
        note=f"{solved.seconds:.1f} s",
    )


def rows():
    for name, model in MODELS.items():
        yield curve(name, model)
        yield four(name, model)
