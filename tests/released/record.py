"""Record what a release answers, stores and offers. It takes about two minutes.

Run it with the Python of a checkout of the release. The committed files are from 95b8f57:

    PYTHONPATH=tests ../release/.venv/bin/python -m released.record [answers] [pickles] [signatures]
"""

import contextlib
import pickle
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
from asking import TooSlow, ask, evaluate, time_limit
from released import catalogue, records, signatures
from released.records import Record, to_text
from scipy import stats

import ruinlab as rl

SLOWEST = 0.25  # seconds; a question that takes longer is left out
SLOWEST_IN_TIME = 1  # more for a horizon, which costs dozens of solves
DIGITS = 12


def record(name, model, question, failure="refuses", limited=True):
    """What `model` makes of the question, or None if that takes too long."""
    in_time = "horizon=" in question or "time=" in question or "lambda time" in question
    seconds = SLOWEST_IN_TIME if in_time else SLOWEST
    start = time.process_time()
    try:
        with time_limit(seconds if limited else None):
            answer = ask(question, model)
    except TooSlow:
        print(f"too slow: {name}: {question}", flush=True)
        return None
    except (ValueError, TypeError, AttributeError) as error:
        built_in = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
        outcome, results = failure, [built_in.__name__]
        if failure == "refuses" and built_in is not ValueError:
            raise
    else:
        assert failure != "rejects", f"{question} was accepted"
        outcome, results = "answers", [to_text(answer.value, DIGITS)]
        if answer.error is not None:
            outcome = "estimates"
            results.append(to_text(answer.error, 3))
        elif answer.warned:
            outcome = "warns"
            errors = ask(question[:-1] + ", return_error=True)", model).error
            results.append(to_text(errors, 3))
    milliseconds = round(1000 * (time.process_time() - start))
    return Record(name, question, outcome, str(milliseconds), *results)


def answers():
    for name, questions in catalogue.BAD.items():
        for question in questions:
            yield record(name, evaluate(name), question, "rejects", limited=False)
    for name, calls in catalogue.questions():
        model = evaluate(name)
        for call in calls:
            yield record(name, model, f"m.{call}")


def record_answers():
    records.write(records.ANSWERS, answers())


def record_pickles():
    """Store each object fresh, and again if its answers have filled caches that are stored."""
    found = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        zipfile.ZipFile(records.PICKLES, "w") as archive,
    ):
        amounts = stats.lognorm(0.8).ppf(np.linspace(0.01, 0.99, 60))
        np.savetxt("claims.csv", amounts, fmt="%.1f", header="amount", comments="")
        for number, (name, calls) in enumerate(catalogue.pickled()):
            model = evaluate(name)
            fresh = pickle.dumps(model)
            found += [record(name, model, f"m.{call}", limited=False) for call in calls]
            used = pickle.dumps(model)
            states = {"fresh": fresh} if used == fresh else {"fresh": fresh, "used": used}
            for state, content in states.items():
                entry = zipfile.ZipInfo(f"{number}-{state}.pickle")
                entry.comment = name.encode()
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    records.write(records.PICKLED_ANSWERS, found)


def record_signatures():
    notebooks = (Path(rl.__file__).parents[2] / "notebooks").glob("*.ipynb")
    names = {name for path in notebooks for name in signatures.used_by(path)}
    names.update(signatures.DOCUMENTED)
    members = sorted({member for name in names for member in signatures.with_members(name)})
    lines = [f"{name}{signatures.signature(name) or ''}\n" for name in members]
    records.SIGNATURES.write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    parts = {"signatures": record_signatures, "pickles": record_pickles, "answers": record_answers}
    for part in sys.argv[1:] or parts:
        parts[part]()
