"""What every benchmark uses: a row of the table, timers, and a way to ask R."""

import shutil
import subprocess
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

TURNS = 7
TURN_SECONDS = 0.05  # quick work is repeated for this long, so that it runs warm
LONG_SECONDS = 8  # slow work gets no more turns once it has taken this long
BATCH_SECONDS = 0.3  # of calls in R, whose clock counts only milliseconds


class Row(NamedTuple):
    """A ratio taken in this run, its target, the relative error reached and peak bytes used."""

    name: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None
    error: float | None = None
    memory: float | None = None
    note: str = ""


class Measured(NamedTuple):
    seconds: float
    memory: int
    value: Any


class Skip(Exception):
    """Something that a benchmark needs is not installed."""


def measure(
    work: Callable[[], Any],
    repeats: int = 3,
    *,
    memory: bool = True,
    clock: Callable[[], float] = time.perf_counter,
) -> Measured:
    """The best of so many timings, and the peak of allocated memory in one more call."""
    seconds = []
    for _ in range(repeats):
        start = clock()
        value = work()
        seconds.append(clock() - start)
    return Measured(min(seconds), peak_memory(work) if memory else 0, value)


def cpu(work: Callable[[], Any], *, memory: bool = True) -> Measured:
    """Like `measure`, but in this process's CPU time, which other programs disturb less."""
    (best,) = in_turns(partial(turn, work))
    return best._replace(memory=peak_memory(work)) if memory else best


def pair(first: Callable[[], Any], second: Callable[[], Any]) -> tuple[Measured, Measured]:
    """The CPU times of both, taken in turns, and the memory of the second."""
    one, other = in_turns(partial(turn, first), partial(turn, second))
    return one, other._replace(memory=peak_memory(second))


def in_turns(*timers: Callable[[], Measured]) -> list[Measured]:
    """The best time of each. They take turns, so that a slow spell of the machine hits them all."""
    rounds = []
    spent = 0.0
    while len(rounds) < TURNS and spent < LONG_SECONDS:
        rounds.append([timer() for timer in timers])
        spent += sum(each.seconds for each in rounds[-1])
    return [min(turns, key=lambda each: each.seconds) for turns in zip(*rounds, strict=True)]


def turn(work: Callable[[], Any]) -> Measured:
    """The best CPU time of the calls that fill one turn."""
    seconds: list[float] = []
    while sum(seconds) < TURN_SECONDS:
        start = time.process_time()
        value = work()
        seconds.append(time.process_time() - start)
    return Measured(min(seconds), 0, value)


def peak_memory(work: Callable[[], Any]) -> int:
    """The most bytes that Python holds for `work`."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def relative_error(value: Any, truth: Any) -> float:
    """The largest one."""
    return float(np.max(abs(np.divide(value, truth) - 1)))


def growth(
    name: str, work: Callable[[Any], Any], small: Any, large: Any, at_most: float | None
) -> Iterator[Row]:
    """The time and the memory of `work(large)` over those of `work(small)`."""
    few, many = pair(partial(work, small), partial(work, large))
    few = few._replace(memory=peak_memory(partial(work, small)))
    yield Row(f"{name}: time", many.seconds / few.seconds, at_most=at_most, note=duration(many))
    yield Row(f"{name}: memory", many.memory / few.memory, at_most=at_most, memory=many.memory)


def duration(measured: Measured) -> str:
    """Its time, for a note."""
    seconds = float(f"{measured.seconds:.2g}")
    return f"{seconds:g} s" if seconds >= 1 else f"{1000 * seconds:g} ms"


def available(*groups: Iterable[Row]) -> Iterator[Row]:
    """The rows of each group, so that one that is skipped does not take the others with it."""
    reasons = set()
    for group in groups:
        try:
            yield from group
        except Skip as reason:
            reasons.add(str(reason))
    if reasons:
        raise Skip("; ".join(sorted(reasons)))


def rscript(code: str, packages: Sequence[str] = ()) -> list[float]:
    """The numbers that R code prints, with `packages` loaded."""
    if not shutil.which("Rscript"):
        raise Skip("R is not installed")
    loading = "".join(
        f"if (!suppressMessages(require({name}))) quit(status = 77)\n" for name in packages
    )
    script = f"options(digits = 17)\n{loading}{code}\n"
    done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
    if done.returncode == 77:
        raise Skip(f"R lacks {' or '.join(packages)}")
    if done.returncode:
        raise RuntimeError(f"R failed: {done.stderr}")
    return [float(word) for word in done.stdout.split()]


def cpu_in_r(expression: str, packages: Sequence[str] = (), setup: str = "") -> Measured:
    """The CPU time and the value of an R expression, without R's start-up.

    The time is the mean over the best batch of calls.
    """
    seconds, *value = rscript(
        f"""{setup}
        work <- function() {{ {expression} }}
        clock <- function() sum(proc.time()[c("user.self", "sys.self")])
        batch <- function() {{
            start <- clock()
            calls <- 0
            while (clock() - start < {BATCH_SECONDS}) {{ value <<- work(); calls <- calls + 1 }}
            (clock() - start) / calls
        }}
        seconds <- batch()
        if (seconds < {LONG_SECONDS}) seconds <- min(seconds, batch(), batch())
        cat(seconds, value)""",
        packages,
    )
    return Measured(seconds, 0, np.array(value))
