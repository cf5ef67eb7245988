"""Every answer is within its tolerance or comes with a warning, and within its estimated error.

A failure does not stop the run: each is reported as one line that reproduces it. The environment
can set:

    STRESS_CASES     cases of each family: 4, or 150 with --stress
    STRESS_SEED      of the draws: 0
    STRESS_SECONDS   of processor time, after which a question counts as unfinished: 1, or 20
    STRESS_LOG       a file to which each finding is added as it is made, warnings included
"""

import os
from pathlib import Path

import hypothesis
import pytest
from stress import against_oracles, beyond_the_papers, far_and_kinked, identities, in_time
from stress.judging import FAULTS, judge

FAMILIES = [
    family
    for module in (against_oracles, beyond_the_papers, far_and_kinked, identities, in_time)
    for family in module.FAMILIES
]


def draw_cases(family, count, seed):
    """Different cases of a family. They are drawn first, since shrinking them would be slow."""
    cases = {}

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count + 1,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
        database=None,
        deadline=None,
    )
    @hypothesis.given(family())
    def collect(case):
        cases[case.model, case.call, case.tol] = case

    collect()
    return list(cases.values())[-count:]  # the first is the simplest, whatever the seed


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_answers_are_right_or_warned(family, pytestconfig, record_property):
    stress = pytestconfig.getoption("--stress")
    count = int(os.environ.get("STRESS_CASES", 150 if stress else 4))
    seed = int(os.environ.get("STRESS_SEED", 0))
    limit = float(os.environ.get("STRESS_SECONDS", 20 if stress else 1))

    verdicts = []
    faults = []
    for case in draw_cases(family, count, seed):
        verdict = judge(case, limit)
        verdicts.append(tuple(verdict))
        report = f"{', '.join(verdict.findings)}: {verdict.line}"
        if set(verdict.findings) & set(FAULTS):
            faults.append(report)
        if verdict.findings and "STRESS_LOG" in os.environ:
            with Path(os.environ["STRESS_LOG"]).open("a", encoding="utf-8") as log:
                print(report, file=log)
    record_property("verdicts", verdicts)
    assert verdicts
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)
