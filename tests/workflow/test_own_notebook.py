"""A user's own notebook loses nothing: not its figures, its folders or its warnings."""

import json
import linecache

import pytest
from projects import Project, contents, documented_example, notebook_text

from ruinlab.notebook import session
from ruinlab.notebook.checks import read_checks
from ruinlab.notebook.files import read_rows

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
# %%
from IPython.display import clear_output
if premium > 1:
    warnings.warn("wiped with the progress", rl.AccuracyWarning, stacklevel=1000)
clear_output()
"""
WARNINGS = [
    "cell 7: AccuracyWarning: 3 values miss tol",
    "Claims grow by 12% a year.",
    "AccuracyWarning: wiped with the progress",
]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("own"), own=OWN)
    del project.env["RUINLAB_PRELOAD"]  # matplotlib is imported before the fork, as for users
    return project


@pytest.fixture(scope="module")
def printed(project):
    status, output = project.run("run", "own", "--out", "ran", WARM_LAUNCHERS="")
    assert status == 0, output
    return output.splitlines()


def test_run_prints_the_summary_and_the_warnings_and_counts_them_last(printed):
    assert printed[:-1] == ["capital: 15.0", "", *(f"own warns: {each}" for each in WARNINGS)]
    assert "3 warnings" in printed[-1]


def test_pyplot_figures_and_subfolders_are_kept(project, printed):
    cells = json.loads((project.root / "ran" / "own.ipynb").read_bytes())["cells"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert (project.root / "ran" / "tables" / "raw" / "premium.txt").read_text() == "1.5"


def test_reproduce_prints_the_warnings_and_counts_them_last(project):
    status, output = project.run("reproduce", "--out", "all", RUINLAB_PRELOAD="")
    assert status == 0, output
    assert f"own warns: {WARNINGS[0]}" in output
    assert "3 warnings" in output.splitlines()[-1]


def test_a_sweep_records_warnings_keeps_subfolders_and_remembers_both(project):
    command = ("sweep", "own", "--grid", "premium=1,2", "--out", "swept", "--workers", 1)
    for expected in (f"warns: {WARNINGS[0]}", "0 new, 2 kept"):
        status, output = project.run(*command, RUINLAB_PRELOAD="")
        assert status == 0 and expected in output, output
        assert "3 warnings in 1 set" in output.splitlines()[-1]
        header, *rows = read_rows(project.root / "swept" / "sets.csv")
        assert [row[header.index("warnings")] for row in rows] == ["", " | ".join(WARNINGS)]
    saved = project.root.glob("swept/sets/*/tables/raw/premium.txt")
    assert sorted(path.read_text() for path in saved) == ["1.0", "2.0"]
    page = (project.root / "swept" / "index.html").read_text(encoding="utf-8")
    assert WARNINGS[0] in page and "report.figure" in page  # why it has no pictures


@pytest.mark.parametrize("modified", [None, 1.7e9], ids=["IPython 8", "IPython 7"])
def test_parameters_are_found_without_a_history_as_under_nbval(monkeypatch, tmp_path, modified):
    name = str(tmp_path / "cell.py")
    lines = ["premium: float = 1.5\n", 'output_dir: str = ""\n']
    monkeypatch.setattr(linecache, "cache", {name: (40, modified, lines, name)})
    _, values = session.adopt({"In": [""], "premium": "5/4", "output_dir": ""})
    assert values["premium"] == 1.25


def test_the_documented_paper_works_in_a_folder_of_ones_own(project, tmp_path):
    printed, errata, script = documented_example()
    name = "doe2020_classical"
    own = {
        "data/doe2020.csv": printed,
        "data/doe2020_errata.csv": errata,
        f"notebooks/{name}.ipynb": notebook_text(script),
        "docs/errata.md": "My own notes",
    }
    for path, text in own.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(text, encoding="utf-8")
    before = contents(project.root / "notebooks")

    status, output = project.run("refresh", "doe2020", cwd=tmp_path, RUINLAB_PRELOAD="")

    assert status == 0, output
    verdicts = [check.verdict for check in read_checks(tmp_path / "figures" / name)]
    assert verdicts.count("erratum") == 2 and "mismatch" not in verdicts
    assert "image/png" in (tmp_path / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8")
    assert (tmp_path / "docs" / "errata.md").read_text() == "My own notes"
    assert contents(project.root / "notebooks") == before
