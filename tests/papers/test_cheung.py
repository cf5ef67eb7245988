"""The density (2.8) that Theorems 1 and 2 imply, against the solver."""

import warnings

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.notebook.agreement import Chance, difference
from ruinlab.papers.calculus import integral
from ruinlab.papers.cheung2018 import Theorems, heaviest_path


@pytest.mark.parametrize(("n", "m"), [(0, 0), (3, 0), (2, 1)])
def test_the_density_of_the_deficit(n, m):
    laws = {"waits": "Erlang(2, 3)", "claims": "Exponential(0.8)", "gains": "Erlang(3, 2)"}
    model = rl.TwoSidedJumps(premium=1.4, gain_probability=0.3, **laws)
    question = (2.5, n, m, 0.03, 0.08)
    paper = Theorems(model)
    formula = integral(lambda y: paper.deficit_density(y, *question, discount=0.05), 0, 1.7)
    solver = model.amount_moment(*question, discount=0.05, penalty=lambda deficit: deficit < 1.7)
    assert formula == pytest.approx(solver, rel=1e-9)


def test_the_heaviest_path_excuses_chance_at_a_high_loading_but_no_error():
    def differs(mean_claim, factor):
        model = rl.TwoSidedJumps(
            premium=2,
            waits="Erlang(3, 3)",
            claims=rl.Exponential(1 / mean_claim),
            gains="Exponential(1)",
            gain_probability=0.2,
        )
        exact = np.array(model.count_statistics(20))
        with warnings.catch_warnings(action="ignore", category=rl.AccuracyWarning):
            simulated = model.simulate(20, 2000, seed=1).count_statistics()
        chance = Chance(6, 2000, heaviest=heaviest_path(model, exact))
        return difference(factor * exact, simulated, 1e-9, 0, chance)

    assert not differs(0.2, 1)
    assert not differs(2, 1)
    assert differs(2, 1.2)
