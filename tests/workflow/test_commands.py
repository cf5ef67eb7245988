"""The commands, then plain papermill and nbval, on a made-up paper."""

import json
import re
import shutil

import pytest
from projects import LIGHT, ROOT, Project, contents, documented_example, notebook_text

from ruinlab.notebook.checks import read_checks
from ruinlab.notebook.files import read_rows
from ruinlab.workflow.cli import main

NAME = "doe2020_classical"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """The example of docs/adding-a-paper.md, refreshed."""
    printed, errata, script = documented_example()
    project = Project(tmp_path_factory.mktemp("commands"), **{NAME: script})
    data = {
        "doe2020": printed,
        "doe2020_errata": errata,
        "doe2020_gaps": "item,reason\nFigures 2-3,Sketches of a proof\n",
        "papers": "paper,authors,title\ndoe2020,Doe (2020),On ruin\n",
        "papers_items": "paper,item,notebook\n"
        + "".join(f"doe2020,{item},\n" for item in ("Table 1", "Figure 3", "Figure 4")),
    }
    for name, text in data.items():
        (project.root / "data" / f"{name}.csv").write_text(text, encoding="utf-8")
    (project.root / "docs").mkdir()
    status, output = project.run("refresh")
    assert status == 0, output
    return project


def test_refresh_writes_the_gallery_the_errata_and_the_index(project):
    pages = {name: text.decode() for name, text in contents(project.root / "docs").items()}
    assert "- Printed: R = 1 + λ/c\n- Corrected: R = 1 − λ/c" in pages["errata.md"]
    assert f"{NAME}.ipynb) | 1 of 2 numbers, 1 slip |" in pages["papers.md"]
    assert "| Figure 3 |  | Not rebuilt. Sketches of a proof. |" in pages["papers.md"]
    assert "| Figure 4 |  | **Not rebuilt** |" in pages["papers.md"]
    gallery = (project.root / "figures" / "README.md").read_text(encoding="utf-8")
    assert f"![Figure 1]({NAME}/figure-1.png)" in gallery


def test_a_failing_notebook_is_named_and_the_others_give_the_same_bytes(project, tmp_path):
    broken = tmp_path / "broken.ipynb"
    broken.write_text(notebook_text(LIGHT.replace("= 1.5", "= -1")))
    status, output = project.run("reproduce", broken, "doe", "--out", tmp_path, "--workers", 1)
    assert status == 1
    assert "broken failed: cell 5 (if premium < 0:): ValueError: premium must be" in output
    assert "doe2020 1 2 of 3 3 2 0 0" in " ".join(output.split())
    assert contents(tmp_path / "figures") == contents(project.root / "figures")
    assert {path.name for path in (tmp_path / "build").iterdir()} == {
        f"{NAME}.ipynb",
        "broken.failed.ipynb",
    }


def test_a_mismatch_fails_the_run(project, tmp_path):
    for folder in ("notebooks", "data"):
        shutil.copytree(project.root / folder, tmp_path / folder)
    printed = tmp_path / "data" / "doe2020.csv"
    printed.write_text(printed.read_text().replace("0.6667", "0.6668"))
    status, output = project.run("run", "doe", "--out", tmp_path / "out", RUINLAB_ROOT=tmp_path)
    assert status == 1 and "mismatch in Table 1, 0, formula: printed 0.6668" in output


def test_plain_papermill_reads_values_as_people_do(project, tmp_path):
    values = ("-p", "premium", "4/3", "-p", "surpluses", "[0,1e-3]", "-p", "output_dir", tmp_path)
    notebook = project.root / "notebooks" / f"{NAME}.ipynb"
    status, output = project.run(notebook, "out.ipynb", *values, module="papermill", cwd=tmp_path)
    assert status == 0, output
    rows = read_rows(tmp_path / "table-1.csv")
    assert rows[1][:2] == ["0", "0.75"] and rows[2][0] == "0.001"
    assert read_checks(tmp_path) == []
    # This kernel started cold, so it shows any warning of the imports, which a warm one cannot.
    assert '"stderr"' not in (tmp_path / "out.ipynb").read_text(encoding="utf-8")


def test_list_and_refusals(project, tmp_path, capsys):
    notebook = str(project.root / "notebooks" / f"{NAME}.ipynb")
    assert main(["list", notebook]) == 0
    assert "surpluses: list[float] = [0, 5]" in capsys.readouterr().out
    assert main(["run", notebook, "-p", "premuim", "-1e-3", "--out", str(tmp_path / "out")]) == 2
    assert "Did you mean premium?" in capsys.readouterr().err
    assert main(["run", notebook, "--out", str(project.root / "notebooks")]) == 2
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def failures(project, tmp_path_factory):
    """The tests that fail in copies of the notebook, changed after their outputs were saved."""
    root = tmp_path_factory.mktemp("nbval")
    nudged = "[simulated[0], simulated[1]._replace(value=simulated[1].value * 1.001)]"
    changes = {
        "table": ('"simulation": simulated', f'"simulation": {nudged}'),
        "curve": ("ax.plot(u, psi,", "ax.plot(u, psi * 1.001,"),
        "stale": ("", ""),
    }
    (root / "notebooks").mkdir()
    for name, (old, new) in changes.items():
        document = json.loads((project.root / "notebooks" / f"{NAME}.ipynb").read_bytes())
        for cell in document["cells"]:
            cell["source"] = "".join(cell["source"]).replace(old, new)
        (root / "notebooks" / f"{name}.ipynb").write_text(json.dumps(document))
        shutil.copytree(project.root / "figures" / NAME, root / "figures" / name)
    saved = root / "figures" / "stale" / "figure-1.csv"
    saved.write_text(saved.read_text().replace("0.666666666667", "0.66667"))
    for name in ("conftest.py", "saved_numbers.py"):
        shutil.copy(ROOT / "tests" / name, root)
    shutil.copytree(ROOT / "tests" / "warm", root / "warm")
    options = ("-p", "nbval.plugin", "--nbval", "--nbval-current-env", "-rf", "notebooks")
    _, output = project.run(*options, module="pytest", cwd=root, PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
    failed = re.findall(r"^FAILED notebooks/(\w+).ipynb::(Cell \d+|saved numbers)", output, re.M)
    return {name: [test for each, test in failed if each == name] for name in changes}


def test_nbval_fails_when_one_table_value_changes_by_a_thousandth(failures):
    assert failures["table"] == ["Cell 3", "saved numbers"]


def test_nbval_fails_when_one_curve_changes_by_a_thousandth(failures):
    assert failures["curve"] == ["Cell 4", "saved numbers"]


def test_a_stale_number_in_figures_fails_though_every_cell_passes(failures):
    assert failures["stale"] == ["saved numbers"]
