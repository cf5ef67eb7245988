"""What every benchmark uses: a row of the table, a timer, and a way to ask R."""

import shutil
import subprocess
import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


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


def measure(work: Callable[[], Any], repeats: int = 3, *, memory: bool = True) -> Measured:
    """The best of so many timings, and the peak of allocated memory in one more call."""
    seconds, peak = [], 0
    for _ in range(repeats):
        start = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - start)
    if memory:
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return Measured(min(seconds), peak, value)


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
