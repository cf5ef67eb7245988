"""Joint moments with two-sided jumps: a curve against a point, and the solver against the paper."""

from functools import partial

import numpy as np
from harness import Row, cpu, pair

import ruinlab as rl
from ruinlab.papers.cheung2018 import Theorems


def rows():
    model = rl.TwoSidedJumps(
        premium=2,
        waits="lomax(4.5, scale=3.5)",
        claims=rl.Exponential(0.5),
        gains=rl.Exponential(1),
        gain_probability=0.2,
    )
    u = np.linspace(0, 700, 1001)
    questions = {
        "numbers": lambda source, u: source.count_moment(u, 2, 2),
        "amounts": lambda source, u: source.amount_moment(u, 2, 2, 0.01, 0.02),
    }
    for name, ask in questions.items():
        point, curve = pair(partial(ask, model, 700), partial(ask, model, u))
        error = abs(curve.value[::100] / ask(Theorems(model), u[::100]) - 1).max()
        ratio = curve.seconds / point.seconds
        title = f"Jump {name}: 1,001 points over one"
        yield Row(title, ratio, at_most=1.5, error=error, memory=curve.memory)

    question = (u[::100], 5, 5, 1e-4, 3e-4)
    ours = cpu(lambda: model.amount_moment(*question))
    paper = cpu(lambda: Theorems(model, 80).amount_moment(*question), memory=False)
    yield Row(
        "Jump amounts of order (5, 5): Theorem 2 in 80 digits over the solver",
        paper.seconds / ours.seconds,
        at_least=3,
        error=abs(ours.value / paper.value - 1).max(),
        memory=ours.memory,
    )
