"""The judge tells right from wrong, and the draws depend on the seed alone."""

import math

import numpy as np
import pytest
from asking import Answer
from oracles.truth import Truth
from stress.identities import a_change_of_units
from stress.judging import Case, compare, judge
from stress.test_honesty import draw_cases

MODEL = "rl.CompoundPoisson(premium=2, rate=1, claims=rl.Exponential(1))"
RIGHT = Truth.exact(math.exp(-1) / 2)


@pytest.mark.parametrize(
    ("value", "error", "warned", "doubt", "findings"),
    [
        (1 + 1e-8, 1e-7, False, 0, []),
        (1 + 5e-7, 1e-7, False, 0, ["estimate short"]),
        (1 + 1e-5, 1e-7, False, 0, ["silently wrong", "estimate short"]),
        (1 + 1e-5, 1e-7, False, 1e-4, []),
        (1 + 1e-5, 1e-4, True, 0, ["warned"]),
        (1 + 1e-3, 1e-4, True, 0, ["warned", "estimate short"]),
        (math.nan, 0, False, 0, ["silently wrong", "estimate short"]),
    ],
)
def test_an_answer_is_judged_as_far_as_the_oracle_is_sure(value, error, warned, doubt, findings):
    answer = Answer(np.array([value]), np.array([error]), warned)
    assert compare(answer, np.ones(1), np.array([doubt]), 1e-6) == findings


@pytest.mark.parametrize(
    ("call", "findings", "judged"),
    [
        ("ruin_probability(2)", [], 1),
        ("ruin_probability(2.0001)", ["silently wrong", "estimate short"], 1),
        ("ruin_probability(-2)", ["refused"], 0),
        ("no_such_question(2)", ["crashed"], 0),
        ("ruin_probability(sum(0 for _ in iter(int, 1)))", ["unfinished"], 0),
    ],
)
def test_a_case_gets_its_verdict(call, findings, judged):
    verdict = judge(Case(MODEL, call, lambda: RIGHT), limit=0.1 if "iter" in call else None)
    assert (verdict.findings, verdict.judged) == (findings, judged)
    assert verdict.line.startswith(f"m = {MODEL}; m.{call[:-1]}")


def test_the_seed_fixes_the_cases():
    first = draw_cases(a_change_of_units, 5, seed=1)
    assert first == draw_cases(a_change_of_units, 5, seed=1)
    assert first != draw_cases(a_change_of_units, 5, seed=2)
