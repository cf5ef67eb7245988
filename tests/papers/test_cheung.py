"""The density (2.8) that Theorems 1 and 2 imply, against the solver."""

import pytest

import ruinlab as rl
from ruinlab.papers.calculus import integral
from ruinlab.papers.cheung2018 import Theorems


@pytest.mark.parametrize(("n", "m"), [(0, 0), (3, 0), (2, 1)])
def test_the_density_of_the_deficit(n, m):
    laws = {"waits": "Erlang(2, 3)", "claims": "Exponential(0.8)", "gains": "Erlang(3, 2)"}
    model = rl.TwoSidedJumps(premium=1.4, gain_probability=0.3, **laws)
    question = (2.5, n, m, 0.03, 0.08)
    paper = Theorems(model)
    formula = integral(lambda y: paper.deficit_density(y, *question, discount=0.05), 0, 1.7)
    solver = model.amount_moment(*question, discount=0.05, penalty=lambda deficit: deficit < 1.7)
    assert formula == pytest.approx(solver, rel=1e-9)
