"""A million claims against the Danish file, and the quick formula against the solver."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, measure

import ruinlab as rl
from ruinlab import portfolio
from ruinlab.paths import DATA, NOTEBOOKS

CLAIMS = 1_000_000
GIGABYTE = 1e9


def write_claims(path):
    rng = np.random.default_rng(1)
    dates = np.datetime64("2010-01-01") + rng.integers(3652, size=CLAIMS)
    amounts = rng.lognormal(7, 1.3, CLAIMS).round(2) + 1
    pd.DataFrame({"Date": dates, "Loss": amounts.round(2)}).to_csv(path, index=False)


def run_notebook(folder, *parameters):
    """Run it through papermill, and return the peak bytes of the kernel, its largest process."""
    command = [sys.executable, "-m", "papermill", NOTEBOOKS / "your_portfolio.ipynb"]
    command += [folder / "out.ipynb", "-p", "output_dir", folder, *parameters]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError("your_portfolio failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_claims(path := folder / "million.csv")
        pandas = measure(lambda: pd.read_csv(path), memory=False)
        danish = measure(lambda: run_notebook(folder), 1, memory=False)
        million = measure(lambda: run_notebook(folder, "-p", "claims_file", path), 1, memory=False)
        total = pd.read_csv(folder / "summary.csv", index_col=0).value["total_amount"]
    yield Row(
        "a million claims' time, less pandas' reading, over the Danish file's",
        (million.seconds - pandas.seconds) / danish.seconds,
        at_most=5,
        error=abs(total / pandas.value.Loss.sum() - 1),
        memory=million.value,
    )
    yield Row("a million claims' peak memory over 2 GB", million.value / (2 * GIGABYTE), at_most=1)

    model = portfolio.Insurer(rl.read_claims(DATA / "danish-fire-losses.csv"), 0.2).model()
    solver = measure(lambda: model.capital(0.005, 10, tol=1e-4), 1, memory=False)
    quick = measure(lambda: portfolio.quick_capital(model, 0.005, 10))
    yield Row(
        "the solver's time for the Danish capital over the quick formula's",
        solver.seconds / quick.seconds,
        error=abs(quick.value / solver.value - 1),
        memory=quick.memory,
    )
