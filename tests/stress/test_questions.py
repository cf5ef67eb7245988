"""Awkward questions with known values. Each is answered right, and with no warning."""

import json
from pathlib import Path

import pytest
from asking import ask, evaluate, time_limit

LINES = (Path(__file__).parents[1] / "questions.jsonl").read_text(encoding="utf-8").splitlines()
NEVER = 60  # seconds of processor time: only so that a question that never ends fails


@pytest.mark.parametrize(
    "known", [json.loads(line) for line in LINES], ids=lambda known: known["ask"]
)
def test_a_known_value_is_met_without_a_warning(known):
    with time_limit(NEVER):
        answer = ask(known["ask"], evaluate(known["model"]))
    assert answer.value == pytest.approx([known["want"]], rel=known["rtol"], abs=0)
    assert not answer.warned
