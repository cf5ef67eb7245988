"""Sweeps of any size without kernels: a formula stands in for the notebook."""

from unittest import mock

import numpy as np
from projects import LIGHT, notebook_text

import ruinlab as rl
from ruinlab.notebook.files import csv_text
from ruinlab.workflow import sweep
from ruinlab.workflow.jobs import Outcome

DEFAULTS = {"premium": 1.5, "count": 2, "surpluses": [0, 5], "claims": "Exponential(1)"}
FIGURE = ("panel", "series", "x", "y", "low", "high")


def ruin(u, premium, mean):
    """The ruin probability with exponential claims at rate 1."""
    return mean / premium * np.exp(-(1 / mean - 1 / premium) * u)


def classical(premium, count, surpluses, claims, **_):
    """The rows of each item's CSV. `count` is the number of policies that share the claims."""
    mean = rl.law(claims).mean() / count
    decay = 1 / mean - 1 / premium
    u = np.linspace(0, 5, 11)
    curves = [("", "ψ", x, ruin(x, premium, mean), None, None) for x in u]
    curves += [("", f"bound, R = {decay:.3g}", x, np.exp(-decay * x), None, None) for x in u]
    return {
        "Figure 1": [FIGURE, *curves, ("", "level", None, 0.005, None, None)],
        "Table 1": [("u", "ψ"), *((x, ruin(x, premium, mean)) for x in surpluses)],
        "Summary": [("quantity", "value"), ("fixed", 1), ("R", decay), ("law", claims)],
    }


def instant_sweep(folder, items=classical, **options):
    """Sweep into `folder`/out. `items` gets a set's parameters; a ValueError fails the set."""

    def run(job):
        try:
            made = items(**DEFAULTS | job.parameters)
        except ValueError as error:
            return Outcome(job.key, str(error))
        listed = [("item", "kind", "file", "caption")]
        saved = {}
        for item, rows in made.items():
            stem = item.lower().replace(" ", "-")
            listed.append((item, "figure" if rows[0] == FIGURE else "table", stem, "A caption."))
            saved[f"{stem}.csv"] = csv_text(rows).encode()
        return Outcome(job.key, "", b"{}", saved | {"contents.csv": csv_text(listed).encode()})

    folder.mkdir(exist_ok=True)
    (folder / "light.ipynb").write_text(notebook_text(LIGHT), encoding="utf-8")
    with mock.patch.object(sweep, "run_locally", lambda jobs, _: (run(job) for job in jobs)):
        rl.sweep(folder / "light.ipynb", out=folder / "out", quiet=True, **options)
    return folder / "out"
