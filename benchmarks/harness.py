"""What every benchmark uses: a row of the table, timers, and a way to ask R."""

import shutil
import subprocess
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

ENOUGH_SECONDS = 0.3  # quick work is repeated for this long, so that its best time is a steady one
LONG_SECONDS = 3  # slow work is not repeated once it has taken this long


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
    seconds: list[float] = []
    while sum(seconds) < (LONG_SECONDS if len(seconds) < 3 else ENOUGH_SECONDS):
        start = time.process_time()
        value = work()
        seconds.append(time.process_time() - start)
    return Measured(min(seconds), peak_memory(work) if memory else 0, value)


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
    few = cpu(lambda: work(small))
    many = cpu(lambda: work(large))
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

    R's clock counts milliseconds, so the time is the mean of many calls.
    """
    seconds, *value = rscript(
        f"""{setup}
        work <- function() {{ {expression} }}
        clock <- function() sum(proc.time()[c("user.self", "sys.self")])
        batch <- function() {{
            start <- clock()
            calls <- 0
            while (clock() - start < {ENOUGH_SECONDS}) {{ value <<- work(); calls <- calls + 1 }}
            (clock() - start) / calls
        }}
        seconds <- batch()
        if (seconds < {LONG_SECONDS}) seconds <- min(seconds, batch())
        cat(seconds, value)""",
        packages,
    )
    return Measured(seconds, 0, np.array(value))
