"""The whole report beside the release's, for the Danish file and for a million claims."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Measured, Row, duration
from release import ROOT, unpack

CLAIMS = 1_000_000
YEARS = 10
YEARLY_SPREAD = 0.15  # of the logarithm of the rate, so that the counts call for mixed arrivals
GIGABYTE = 1e9
SLOWEST = {"poisson": 1, "mixed": 2}  # times the release, whose arrivals are Poisson


def write_claims(path):
    rng = np.random.default_rng(1)
    levels = rng.lognormal(0, YEARLY_SPREAD, YEARS)
    years = np.datetime64("2010") + rng.choice(YEARS, CLAIMS, p=levels / levels.sum())
    dates = years.astype("M8[D]") + rng.integers(365, size=CLAIMS)
    amounts = (rng.lognormal(7, 1.3, CLAIMS) + 1).round(2)
    pd.DataFrame({"Date": dates, "Loss": amounts}).to_csv(path, index=False)


def report(root, out, **parameters):
    """The CPU time of papermill and its kernel, the kernel's peak bytes, and the summary."""
    notebook = root / "notebooks" / "your_portfolio.ipynb"
    command = [sys.executable, "-m", "papermill", notebook, out / "out.ipynb"]
    for name, value in (parameters | {"output_dir": out}).items():
        command += ["-p", name, value]
    env = os.environ | {"PYTHONPATH": str(root / "lib"), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{notebook} failed")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    summary = pd.read_csv(out / "summary.csv", index_col=0).value
    return Measured(usage.ru_utime + usage.ru_stime, memory, summary)


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = unpack(folder, "notebooks").parent
        compileall.compile_dir(release / "lib", quiet=1)
        files = {
            "the Danish file": ROOT / "data" / "danish-fire-losses.csv",
            "a million claims": folder / "million.csv",
        }
        write_claims(files["a million claims"])
        for label, path in files.items():
            before = report(release, folder, claims_file=path)
            for arrivals, slowest in SLOWEST.items():
                now = report(ROOT, folder, claims_file=path, arrivals=arrivals)
                yield Row(
                    f"the report on {label} with {arrivals} arrivals over the release's",
                    now.seconds / before.seconds,
                    at_most=slowest,
                    error=abs(now.value["capital_poisson"] / before.value["capital"] - 1),
                    memory=now.memory,
                    note=duration(now),
                )
    yield Row("a million claims' peak memory over 2 GB", now.memory / (2 * GIGABYTE), at_most=1)
