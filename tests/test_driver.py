"""The driver's rules for stopping, falling back and warning, on solvers made up for the purpose."""

import logging
from itertools import count

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.accuracy import Approx, Unsolved
from ruinlab.driver import BUDGET, Attempt, Goal, converge, fall_back


def answer(value, *errors):
    return Approx(np.full(len(errors), float(value)), np.array(errors, float))


def halving(goal, work=0):
    for step in count():
        goal.spend(work)
        yield answer(1, 0.5**step)


def test_it_stops_at_the_first_answer_that_is_good_enough():
    assert converge(halving(goal := Goal(1e-3)), goal).error == 2**-10
    assert converge(halving(goal := Goal(1e-9, atol=0.01)), goal).error == 2**-7


def test_it_stops_when_the_budget_is_spent():
    goal = Goal(1e-15)
    assert converge(halving(goal, BUDGET / 4.5), goal).error == 2**-4


def test_it_gives_up_a_solver_that_gains_nothing():
    assert converge((answer(1, 1e-4) for _ in count()), Goal(1e-6)).error == 1e-4


def test_a_later_answer_refutes_an_early_one_that_was_lucky():
    found = converge([answer(1, 1e-5), answer(1.01, 1e-4)], Goal(1e-6))
    assert found.value == 1.01


def test_each_attempt_gets_only_the_points_still_missing(caplog):
    asked = []

    def declines(index, goal):
        raise Unsolved("it is Sunday")

    def rough(index, goal):
        yield answer(1, 1e-9, 1e-2, 1e-9)

    def fine(index, goal):
        asked.extend(index)
        yield answer(1, 1e-8)

    attempts = [Attempt(solve.__name__, solve) for solve in (declines, rough, fine, fine)]
    with caplog.at_level(logging.DEBUG, "ruinlab"):
        found = fall_back(attempts, Goal(1e-6), 3)
    assert asked == [1]
    assert found.error.tolist() == [1e-9, 1e-8, 1e-9]
    assert "declines declined, because it is Sunday" in caplog.text
    assert "rough met tol=1.0e-06 at 2 of 3 points" in caplog.text
    with pytest.raises(ValueError, match="declines: it is Sunday"):
        fall_back(attempts[:1], Goal(1e-6), 3)


def test_a_missed_tolerance_warns_unless_atol_is_met():
    model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
    with pytest.warns(rl.AccuracyWarning, match="miss tol=1e-15"):
        model.ruin_probability(500, method="matrix", tol=1e-15, atol=0)
    assert model.ruin_probability(500, method="matrix", tol=1e-15, atol=1e-40) > 0
