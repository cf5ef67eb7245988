"""Every numeric parameter of every notebook changes the results, or is refused with a reason.

`make test` follows each parameter through the code to a table or a figure, and runs a sample.
`make sensitivity` runs them all.
"""

import ast
import json
import math
import re

import pytest
from projects import LIGHT, ROOT, notebook_text
from saved_numbers import differences, read_texts

from ruinlab.workflow import catalogue
from ruinlab.workflow.runner import Job, Worker

NOTEBOOKS = {path.stem: catalogue.read(path) for path in sorted(ROOT.glob("notebooks/*.ipynb"))}
SAMPLE = "woo2010_discrete"  # among the quickest
MUTATORS = ("append", "extend", "update", "add", "setdefault", "insert")


def numeric(notebook):
    return [name for name, each in notebook.parameters.items() if each.kind in ("float", "int")]


def pytest_generate_tests(metafunc):
    if "parameter" in metafunc.fixturenames:
        cases = [(name, key) for name, notebook in NOTEBOOKS.items() for key in numeric(notebook)]
        if not metafunc.config.getoption("--every-parameter"):
            cases = [case for case in cases if case[0] == SAMPLE][:1]
        metafunc.parametrize(("name", "parameter"), cases)


@pytest.fixture(scope="module")
def worker():
    worker = Worker()
    yield worker
    worker.close()


def nudged(value, kind, sign):
    """A value about a tenth above or below; of a list, with its last entry so changed."""
    if isinstance(value, list):
        return [*value[:-1], nudged(value[-1] if value else None, kind, sign)]
    if value is None or math.isinf(value):
        return 3 + sign
    return value + sign * (
        max(1, round(abs(value) / 10)) if kind == "int" else abs(value) / 10 or 0.01
    )


def effect(worker, notebook, name, before):
    """What changing one parameter does. If one direction is refused, the other is tried."""
    parameter, refusals = notebook.parameters[name], []
    for sign in (1, -1):
        value = nudged(parameter.default, parameter.kind, sign)
        outcome = worker.run(Job(name, notebook.text, {name: value}, timeout=900))
        if outcome.error:
            assert re.search(r"\): ValueError: \w+ ", outcome.error), f"{value}: {outcome.error}"
            refusals.append(f"{name} = {value} is refused: {outcome.error}")
            continue
        after = {key: data.decode() for key, data in outcome.files.items() if key.endswith(".csv")}
        changes = differences(results(before), results(after))
        assert changes, f"{name} = {value} changes no table and no figure"
        return "\n".join([*refusals, f"{name} = {value} changes {len(changes)} files"])
    return "\n".join(refusals)


def results(texts):
    """The tables and figures, without the files that change with any parameter."""
    aside = ("checks.csv", "contents.csv")
    return {
        name: text for name, text in texts.items() if name.endswith(".csv") and name not in aside
    }


def unused(notebook):
    """The numeric parameters from which no chain of statements leads to a table or a figure."""
    cells = [cell for cell in json.loads(notebook.text)["cells"] if cell["cell_type"] == "code"]
    cells = [cell for cell in cells if "parameters" not in cell["metadata"].get("tags", [])]
    statements = [node for cell in cells for node in ast.parse("".join(cell["source"])).body]
    needed, size = set(), -1
    while len(needed) > size:  # until nothing is added, as a function may read a later name
        size = len(needed)
        for statement in statements:
            nodes = list(ast.walk(statement))
            names = [node for node in nodes if isinstance(node, ast.Name)]
            made = {node.id for node in names if isinstance(node.ctx, ast.Store)}
            made |= {getattr(statement, "name", None)}
            # `rows.append(...)` and `rows[key] = ...` change rows; `report.agree(...)` nothing.
            for node in nodes:
                if isinstance(node, ast.Attribute | ast.Subscript) and (
                    isinstance(node.ctx, ast.Store) or getattr(node, "attr", "") in MUTATORS
                ):
                    made |= {each.id for each in ast.walk(node.value) if isinstance(each, ast.Name)}
            shows = any(getattr(node, "attr", "") in ("table", "figure") for node in nodes)
            if shows or made & needed:
                needed |= {node.id for node in names if isinstance(node.ctx, ast.Load)}
                needed |= {getattr(statement, "name", None)} - {None}
    return [name for name in numeric(notebook) if name not in needed]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_every_parameter_leads_to_a_result(name):
    assert unused(NOTEBOOKS[name]) == []


def test_changing_a_parameter(worker, name, parameter):
    print(effect(worker, NOTEBOOKS[name], parameter, read_texts(ROOT / "figures" / name)))


def test_the_bounds_take_a_large_loading(worker):
    values = {"loading": 4, "iterations": 1, "paths": 2_000}
    outcome = worker.run(Job("", NOTEBOOKS["woo2010_bounds"].text, values))
    assert not outcome.error and not outcome.warnings
    assert b"Corollary 20, lower" in outcome.files["all-bounds.csv"]


def test_both_forms_catch_a_parameter_that_is_ignored(worker, tmp_path):
    (tmp_path / "light.ipynb").write_text(notebook_text(LIGHT.replace('"count": count,', "")))
    notebook = catalogue.read(tmp_path / "light.ipynb")
    assert unused(notebook) == ["count"]
    files = worker.run(Job("", notebook.text, {})).files
    before = {name: content.decode() for name, content in files.items()}
    assert "changes 1 files" in effect(worker, notebook, "surpluses", before)
    with pytest.raises(AssertionError, match="count = 3 changes no table"):
        effect(worker, notebook, "count", before)
