"""What worked in the release still works: its answers, its pickles and its names."""

import builtins
import pickle
import zipfile

import numpy as np
import pytest
from asking import ask, evaluate
from released import records, signatures
from released.records import to_numbers

TOL = 1e-6
ROUNDING = 1e-15  # allowed where the release answered exactly 0
STANDARD_ERRORS = 6  # two honest estimates differ by more once in 45,000 times
QUICK_MILLISECONDS = 100
QUICK_STRIDE = 11  # without --stress, one in so many of the quick questions is asked

ANSWERS = records.read(records.ANSWERS)
PICKLED_ANSWERS = records.read(records.PICKLED_ANSWERS)
with zipfile.ZipFile(records.PICKLES) as archive:
    PICKLES = [(each.comment.decode(), archive.read(each)) for each in archive.infolist()]
    PICKLE_NAMES = archive.namelist()


def pytest_generate_tests(metafunc):
    if "record" not in metafunc.fixturenames:
        return
    chosen = ANSWERS
    if not metafunc.config.getoption("--stress"):
        fair = [each for each in ANSWERS if each.outcome not in ("rejects", "refuses")]
        quick = [each for each in fair if int(each.milliseconds) <= QUICK_MILLISECONDS]
        chosen = quick[::QUICK_STRIDE] + [each for each in ANSWERS if each.outcome == "rejects"]
    metafunc.parametrize("record", chosen, ids=lambda each: f"m = {each.model}; {each.question}")


def hold(model, record):
    """Fail unless `model` answers as well as the release did."""
    if record.outcome == "rejects":
        with pytest.raises(getattr(builtins, record.values)):
            ask(record.question, model)
        return
    if record.outcome == "refuses":
        try:
            answer = ask(record.question, model)
        except ValueError:
            return
        assert np.isfinite(answer.value).all()
        return

    answer = ask(record.question, model)
    old = to_numbers(record.values)
    tol = 1e-9 if "tol=1e-9" in record.question else TOL
    allowed = np.where(old == 0, ROUNDING, tol * np.abs(old))
    if record.outcome == "estimates":
        allowed += STANDARD_ERRORS * to_numbers(record.errors)
    elif record.outcome == "warns":
        allowed += to_numbers(record.errors)
        if answer.warned:
            allowed += ask(record.question[:-1] + ", return_error=True)", model).error
    else:
        assert not answer.warned, "the release gave no warning"
    assert answer.value.shape == old.shape
    finite = np.isfinite(old)
    np.testing.assert_array_equal(answer.value[~finite], old[~finite])
    missed = np.abs(answer.value[finite] - old[finite])
    assert (missed <= allowed[finite]).all(), f"{answer.value} was {old}"


def test_a_question_gets_the_answer_that_it_got(record):
    hold(evaluate(record.model), record)


@pytest.mark.parametrize(("name", "content"), PICKLES, ids=PICKLE_NAMES)
def test_a_pickle_loads_and_answers(name, content):
    loaded = pickle.loads(content)
    asked = [record for record in PICKLED_ANSWERS if record.model == name]
    assert asked
    for record in asked:
        hold(loaded, record)
    hold(pickle.loads(pickle.dumps(loaded)), asked[0])


def test_every_public_name_keeps_its_arguments():
    faults = []
    for line in records.SIGNATURES.read_text(encoding="utf-8").splitlines():
        name, old = signatures.parse(line)
        try:
            new = signatures.signature(name)
        except (AttributeError, ImportError):
            faults.append(f"{name} is gone")
            continue
        if old is not None:
            faults += [f"{name}: {fault}" for fault in signatures.breaks(old, new)]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        ("f(u, horizon=inf, more=1, *, atol=0, tol=1e-06)", []),
        ("f(u, horizon=inf, **options)", []),
        ("f(u, *, horizon=inf, tol=1e-06)", ["horizon has moved"]),
        ("f(u, horizon=1, *, tol=1e-06)", ["horizon has another default"]),
        ("f(x, horizon=inf, *, tol=1e-06)", ["u is gone", "x is new and has no default"]),
    ],
)
def test_a_changed_signature_is_noticed(new, faults):
    _, old = signatures.parse("f(u, horizon=inf, *, tol=1e-06)")
    assert list(signatures.breaks(old, signatures.parse(new)[1])) == faults
