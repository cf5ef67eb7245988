"""A user's own notebook loses nothing: not its figures, its folders or its warnings."""

import json

import pytest
from projects import Project

OWN = """
import warnings
from pathlib import Path
import matplotlib.pyplot as plt
import ruinlab as rl
# %% parameters
premium: float = 1.5
output_dir: str = ""
# %%
plt.plot([0, premium])
plt.show()
# %%
plt.plot([premium, 0]);
# %%
deep = Path(output_dir) / "tables" / "raw"
deep.mkdir(parents=True)
(deep / "premium.txt").write_text(str(premium))
(deep / "empty.txt").touch()
print("for the notebook alone")
# %%
if premium > 1:
    warnings.warn("3 values miss tol", rl.AccuracyWarning)
# %% terminal
print("capital:", 10 * premium)
# %% warnings
if premium > 1:
    print("Claims grow by 12% a year.")
"""
WARNINGS = ["cell 7: AccuracyWarning: 3 values miss tol", "Claims grow by 12% a year."]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("own"), own=OWN)
    del project.env["RUINLAB_PRELOAD"]  # matplotlib is imported before the fork, as for users
    return project


@pytest.fixture(scope="module")
def printed(project):
    status, output = project.run("run", "own", "--out", "ran")
    assert status == 0, output
    return output.splitlines()


def test_run_prints_the_summary_and_the_warnings_and_counts_them_last(printed):
    assert printed[:-1] == ["capital: 15.0", "", *(f"own warns: {each}" for each in WARNINGS)]
    assert "2 warnings" in printed[-1]


def test_pyplot_figures_and_subfolders_are_kept(project, printed):
    cells = json.loads((project.root / "ran" / "own.ipynb").read_bytes())["cells"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert (project.root / "ran" / "tables" / "raw" / "premium.txt").read_text() == "1.5"


def test_reproduce_prints_the_warnings_and_counts_them_last(project):
    status, output = project.run("reproduce", "--out", "all", RUINLAB_PRELOAD="")
    assert status == 0, output
    assert f"own warns: {WARNINGS[0]}" in output
    assert "2 warnings" in output.splitlines()[-1]
