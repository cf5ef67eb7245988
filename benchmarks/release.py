"""Today's library beside an earlier release, which is unpacked from the repository's history.

Each library answers in a process of its own, which is this file run as a script.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import Measured, Row, Skip, duration, in_turns, relative_error, turn

import ruinlab as rl

RELEASE = "95b8f57"
ROOT = Path(__file__).resolve().parents[1]
NO_SLOWER = 0.75  # a ratio of times moves by a quarter between runs


class Answer(NamedTuple):
    numbers: Any
    warned: bool


def classical(claims, premium=1.2, rate=1):
    return rl.CompoundPoisson(premium=premium, rate=rate, claims=claims)


def renewal(waits, claims):
    return rl.SparreAndersen(premium=1.2, waits=waits, claims=claims)


def danish_capital():
    path = ROOT / "data" / "danish-fire-losses.csv"
    losses = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    rate = losses.size / 11
    return classical(rl.Empirical(losses), 1.2 * rate * losses.mean(), rate).capital(0.005, 1)


def pareto_surface():
    u = np.linspace(0, 50, 50)
    return classical("lomax(3, scale=2)").ruin_probability(u[:, None], np.linspace(1, 100, 50))


def debit(rate=4, debit_rate=0.8, **barrier):
    return rl.DebitInterest(
        premium=rate / 2, rate=rate, claims=rl.Exponential(3), debit_rate=debit_rate, **barrier
    )


def jumps():
    return rl.TwoSidedJumps(
        premium=2,
        waits="lomax(4.5, scale=3.5)",
        claims=rl.Exponential(0.5),
        gains=rl.Exponential(1),
        gain_probability=0.2,
    )


def in_four(surplus, deficit, minimum, previous):
    return np.exp(-0.1 * surplus - 0.2 * deficit - 0.3 * minimum) / (1 + previous * deficit)


def simulated(model, u, paths):
    return model.simulate(u, paths, seed=1).ruin_probability().value


U = np.linspace(0, 10, 1000)
PARETO = "lomax(3, scale=2)"

FINITE = {
    "Erlang claims": lambda: classical("Erlang(3, 3)").ruin_probability(5, 10),
    "lognormal claims": lambda: classical("lognorm(1)", 2).ruin_probability(5, 10),
    "uniform claims": lambda: classical("uniform(0, 2)").ruin_probability(5, 10),
    "a 50 by 50 Pareto surface": pareto_surface,
    "the Danish one-year capital": danish_capital,
    "Weibull waits": lambda: renewal("weibull_min(1.5)", "Erlang(2, 2)").ruin_probability(5, 10),
}
INFINITE = {
    "3 phases": lambda: classical("Erlang(3, 3)").ruin_probability(U),
    "50 phases": lambda: renewal("Erlang(10, 10)", "Erlang(50, 50)").ruin_probability(U),
    "Pareto claims": lambda: classical(PARETO).ruin_probability(100 * U, tol=1e-8),
    "a sample of 4,000 claims": lambda: classical(
        rl.Empirical(np.random.default_rng(0).lognormal(size=4000)), premium=2
    ).ruin_probability(10 * U),
    "a tail of the previous surplus": lambda: renewal("Erlang(2, 2)", PARETO).tail(
        3, previous=U[::5]
    ),
    "a penalty in four variables": lambda: classical("Exponential(1)").gerber_shiu(3, in_four),
    "the same with Pareto claims": lambda: renewal("Erlang(2, 2)", PARETO).gerber_shiu(3, in_four),
    "absolute ruin": lambda: debit().gerber_shiu(U, discount=0.1, tol=1e-8),
    "absolute ruin at large rates": lambda: debit(100, 0.03).ruin_probability(U, tol=1e-8),
    "dividends": lambda: debit(barrier=10).dividend_moment(U, 0.1, tol=1e-8),
    "jump numbers": lambda: jumps().count_moment(70 * U, 2, 2),
    "jump amounts": lambda: jumps().amount_moment(70 * U, 2, 2, 0.01, 0.02),
    "100,000 simulated paths": lambda: simulated(classical("Exponential(1)", 1.5), 61, 100_000),
}
LARGE_RATES = {"2,000 debit paths at large rates": lambda: simulated(debit(100, 0.03), 1, 2000)}
QUESTIONS = FINITE | INFINITE | LARGE_RATES


def unpack(folder, *others):
    """The release's library, in `folder`, with these `others` of its folders beside it."""
    if not shutil.which("git"):
        raise Skip(f"git is not installed, so release {RELEASE} cannot be unpacked")
    archive = folder / "release.zip"
    command = ["git", "-C", ROOT, "archive", "--output", archive, RELEASE, "lib", *others]
    if subprocess.run(command, capture_output=True).returncode:
        raise Skip(f"this copy has no commit {RELEASE}: it needs a clone with the whole history")
    shutil.unpack_archive(archive, folder)
    return folder / "lib"


@contextmanager
def asking(library):
    """A function that gives `library` a turn at a question."""
    env = os.environ | {"PYTHONPATH": str(library)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, __file__], env=env, **pipes) as child:

        def ask(name):
            print(name, file=child.stdin, flush=True)
            if not (line := child.stdout.readline()):
                raise RuntimeError(f"{library} failed on {name}: see its traceback above")
            seconds, value, warned, source = json.loads(line)
            if not Path(source).is_relative_to(library):
                raise RuntimeError(f"ruinlab was imported from {source}, not from {library}")
            return Measured(seconds, 0, Answer(value, warned))

        yield ask


def compare(release, today, name, at_least=None):
    before, now = in_turns(partial(release, name), partial(today, name))
    difference = relative_error(before.value.numbers, now.value.numbers)
    note = f"{duration(now)}, answers differ by {difference:.0e}"
    note += "; the release warns" * before.value.warned + "; today's warns" * now.value.warned
    return Row(name, before.seconds / now.seconds, at_least=at_least, note=note)


def rows():
    with (
        tempfile.TemporaryDirectory() as folder,
        asking(unpack(Path(folder))) as release,
        asking(ROOT / "lib") as today,
    ):
        gains = []
        for name in FINITE:
            row = compare(release, today, name)
            gains.append(row.ratio)
            yield row._replace(name=f"finite horizon, {name}")
        yield Row("their geometric mean", statistics.geometric_mean(gains), at_least=10)
        for name in INFINITE:
            yield compare(release, today, name, at_least=NO_SLOWER)
        for name in LARGE_RATES:
            yield compare(release, today, name, at_least=2)


def forget():
    """The release remembers its debit kernels from one call to the next."""
    if module := sys.modules.get("ruinlab.solvers.debit.tail_kernel"):
        module.TailKernel.of.cache_clear()


def answer(name):
    def afresh():
        forget()
        return QUESTIONS[name]()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rl.AccuracyWarning)
        seconds, _, value = turn(afresh)
    print(json.dumps([seconds, np.asarray(value).tolist(), bool(caught), rl.__file__]), flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or sys.stdin:
        answer(name.strip())
