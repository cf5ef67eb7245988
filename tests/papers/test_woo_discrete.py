"""The methods of Woo (2010), chapter 5, against their definitions and against the solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ruinlab as rl
from ruinlab.papers.woo2010_discrete import Step, coxian_roots, coxian_wait

CLAIMS = rl.TimeDependent("nbinom(2, 0.6, 1)", "geom(0.25)", 0.1)
MODEL = rl.DiscreteRenewal(waits=coxian_wait([0.5, 0.7], elapsed=4), claims=CLAIMS)


def penalty(surplus, deficit, previous):
    return deficit * (1 + surplus - previous)


@pytest.mark.parametrize("stays", [[0.6], [0.5, 0.5, 0.8]])
def test_the_roots_solve_lundbergs_equation_inside_the_unit_circle(stays):
    roots = coxian_roots(stays, rl.law("geom(0.4)"), 0.1)
    s = np.exp(-0.1) / roots
    wait = s * np.prod([(1 - q) / (1 - s * q) for q in stays], axis=0)
    assert_allclose(wait * 0.4 * roots / (1 - 0.6 * roots), np.ones(len(stays)), 1e-10)
    assert (abs(roots) < 1).all()
    assert_allclose(coxian_wait(stays).mean(), 1 + sum(q / (1 - q) for q in stays))


def test_beta_is_the_sum_5_28():
    step = Step(MODEL, 0.02)
    x = np.arange(200)[:, None]
    y = np.arange(1, 200)
    for r in (0, 7, step.size):
        assert_allclose(step.beta(penalty, r), (penalty(x, y, r) * step.h1(x, y, r)).sum(), 1e-12)


@pytest.mark.parametrize(("discount", "elapsed"), [(0, 0), (0.1, 4)])
def test_the_visits_give_the_solvers_mean_penalty(discount, elapsed):
    step = Step(MODEL, discount)
    first = Step(MODEL, discount, elapsed)
    visits = step.visits(3, first)
    later = sum(step.beta(penalty, r) * visits[r] for r in range(step.size))
    solved = MODEL.delayed(elapsed=elapsed).gerber_shiu(3, penalty, discount)
    assert_allclose(first.beta(penalty, 3) + later, solved, 1e-6)


def test_a_far_start_keeps_its_digits():
    model = rl.DiscreteRenewal(waits="geom(0.2)", claims="geom(0.7)")
    step = Step(model, 0, surplus=60)
    starts = step.visits(60) + (np.arange(step.size) == 60)
    found = starts @ [step.beta(lambda *_: 1, r) for r in range(step.size)]
    assert found < 1e-20
    assert_allclose(found, model.ruin_probability(60), 1e-6)


def test_sums_that_would_be_too_long_are_refused():
    with pytest.raises(ValueError, match="shorter tail"):
        Step(rl.DiscreteRenewal(waits="geom(0.001)", claims="geom(0.01)"), 0.1)
    with pytest.raises(ValueError, match="larger discount"):
        Step(rl.DiscreteRenewal(waits="geom(0.5)", claims="geom(0.5)"), 0).visits(0)
