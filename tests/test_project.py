"""The project as a whole: its metadata, its set-up, its wheel, and what it keeps committed."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import papermill
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from projects import LIGHT, ROOT, contents, notebook_text

import ruinlab
from ruinlab.notebook.checks import paper_of, read_checks
from ruinlab.workflow import catalogue, manual, pages

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def call(*command, cwd, **env):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("MAKE", "RUINLAB_"))}
    return subprocess.run(
        command, cwd=cwd, env=inherited | env, capture_output=True, encoding="utf-8", timeout=600
    )


def test_environment_is_in_step_with_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_bytes())["dependencies"]
    nbval = [each for each in EXTRAS["test"] if each.startswith("nbval")]
    wanted = [*PROJECT["dependencies"], *EXTRAS["cluster"], *EXTRAS["lab"], *nbval]
    assert sorted(conda) == sorted([f"python{PROJECT['requires-python']}", "pip", *wanted])
    assert pip == {"pip": ["--editable .[test]"]}


def test_pins_meet_pyproject_and_name_no_address():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line) for line in lines)
    pins = [Requirement(line) for line in lines]
    wanted = PROJECT["dependencies"] + [each for extra in EXTRAS.values() for each in extra]
    for need in map(Requirement, wanted):
        found = [pin for pin in pins if pin.name == canonicalize_name(need.name)]
        assert found, f"{need} is not pinned"
        assert all(str(pin.specifier)[2:] in need.specifier for pin in found)


def test_the_library_declares_what_it_imports_and_nothing_else():
    modules = set()
    for path in (ROOT / "lib").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    providers = packages_distributions()
    foreign = modules - sys.stdlib_module_names - {"ruinlab"}
    imported = {canonicalize_name(providers[module][0]) for module in foreign}
    declared = [*PROJECT["dependencies"], *EXTRAS["cluster"]]
    assert imported == {canonicalize_name(Requirement(each).name) for each in declared}


def test_there_is_one_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_bytes())
    assert ruinlab.__version__ == PROJECT["version"] == citation["version"]


def test_importing_the_library_loads_nothing_heavy():
    loaded = call(sys.executable, "-c", "import sys, ruinlab; print(*sys.modules)", cwd=ROOT)
    heavy = {"matplotlib", "pandas", "mpmath", "scipy.stats", "papermill", "dask", "distributed"}
    assert "ruinlab" in loaded.stdout.split() and not heavy & set(loaded.stdout.split())


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_an_interrupted_set_up_is_redone_and_a_finished_one_is_kept(tmp_path):
    for name in ("Makefile", "requirements.txt"):
        shutil.copy(ROOT / name, tmp_path)
    python = tmp_path / "python"  # stands in for venv and pip, and notes what it is asked
    python.write_text(
        '#!/bin/sh\ncase "$2" in\n'
        'venv) echo made >> log; mkdir -p .venv/bin; cp "$0" .venv/bin/python;;\n'
        'pip) test -z "$OFFLINE";;\nesac\n'
    )
    python.chmod(0o755)

    def set_up(**env):
        status = call("make", "setup", f"PYTHON={python}", cwd=tmp_path, **env).returncode
        return status == 0, len((tmp_path / "log").read_text().split())

    assert [set_up(OFFLINE="1"), set_up(), set_up()] == [(False, 1), (True, 2), (True, 2)]
    (tmp_path / "requirements.txt").write_text("numpy==2.0\n")
    assert set_up() == (True, 3)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_wheel_carries_notebooks_and_data_as_does_a_git_url(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("lib", "notebooks", "data"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    check = "\nfrom ruinlab.notebook import DATA\nassert (DATA / 'papers.csv').is_file()"
    (source / "notebooks" / "light.ipynb").write_text(notebook_text(LIGHT + check))
    author = ("-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    pip = (
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    )
    for command in (
        ("git", "init"),
        ("git", "config", "core.compression", "0"),
        ("git", "config", "pack.window", "0"),  # no search for similar files
        ("git", "add", "."),
        ("git", *author, "commit", "--no-verify", "--message", "All"),
        (sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path),
        (*pip, "--no-compile", "--no-cache-dir", "--target", site, f"git+{source.as_uri()}"),
    ):
        done = call(*command, cwd=source)
        assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {
            name: wheel.read(name) for name in wheel.namelist() if name.startswith("ruinlab/")
        }
    assert packed == {f"ruinlab/{name}": data for name, data in contents(site / "ruinlab").items()}
    for path in [*NOTEBOOKS, *(ROOT / "data").glob("*.csv")]:
        assert f"ruinlab/bundled/{path.relative_to(ROOT).as_posix()}" in packed

    shutil.rmtree(source)
    command = (site / "bin" / "ruinlab", "reproduce", "light", "--out", "out")
    done = call(*command, cwd=tmp_path, PYTHONPATH=str(site), RUINLAB_PRELOAD="")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out" / "figures" / "light" / "table-1.csv").is_file()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_nbval_checks_every_cell_and_the_paper_is_met(path):
    notebook = catalogue.read(path)
    assert all(each.help for each in notebook.parameters.values()), "comment every parameter"
    seen = papermill.inspect_notebook(path)
    assert set(seen) == {*notebook.parameters, "output_dir"}, "papermill drops lines with | or ="
    assert f'Report("{path.stem}"' in notebook.text.replace('\\"', '"')
    assert not re.search("NBVAL_|PYTEST_VALIDATE|nbval-|raises-exception", notebook.text)
    for cell in json.loads(notebook.text)["cells"]:
        if cell["cell_type"] == "code":
            assert cell["execution_count"] is not None
            assert not any(o["output_type"] == "error" for o in cell["outputs"])
            assert not any(o.get("name") == "stderr" for o in cell["outputs"])
    checks = read_checks(ROOT / "figures" / path.stem)
    assert bool(checks) == bool(paper_of(path.stem))
    assert pages.problems({path.stem: checks}, {}) == []


def test_written_pages_are_up_to_date():
    figures = ROOT / "figures"
    assert list(pages.saved(figures)) == [path.stem for path in NOTEBOOKS]
    for path, text in manual.generated(ROOT).items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is stale: make refresh"
