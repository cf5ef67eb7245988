"""The papers' notebooks read as lectures, and the written pages have no loose end."""

import ast
import json

import numpy as np
import pytest
from projects import ROOT

from ruinlab.notebook.checks import paper_of
from ruinlab.notebook.files import read_rows
from ruinlab.workflow.manual import NOT_FOUND

HALF_A_SCREEN = 25  # lines
AUDIT = "## Audit of the print"
AUDIT_CALLS = {"compare", "statement", "erratum", "remark", "illustration", "printed"}
PAPERS = [path for path in sorted(ROOT.glob("notebooks/*.ipynb")) if paper_of(path.stem)]


def judges(call):
    return ast.unparse(call.func) in {f"report.{name}" for name in AUDIT_CALLS}


def faults(cells):
    auditing = False
    for number, cell in enumerate(cells, 1):
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            for line in source.splitlines():
                auditing = line == AUDIT if line.startswith("## ") else auditing
            continue
        is_parameters = "parameters" in cell["metadata"].get("tags", [])
        if len(source.splitlines()) > HALF_A_SCREEN and not is_parameters:
            yield f"cell {number} is too long"
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Raise | ast.Assert):
                yield f"cell {number} has a guard of its own"
            elif isinstance(node, ast.keyword) and ast.unparse(node) == "printed=None":
                yield f"cell {number} does not try the print"
            elif isinstance(node, ast.Call) and judges(node) and not auditing:
                yield f"cell {number} judges the print outside the audit"


@pytest.mark.parametrize("path", PAPERS, ids=lambda path: path.stem)
def test_a_notebook_is_a_lecture_and_then_an_audit(path):
    assert list(faults(json.loads(path.read_bytes())["cells"])) == []


def test_each_fault_is_found():
    source = "assert x\nreport.erratum('(1)', printed=None)" + "\nx" * HALF_A_SCREEN
    assert len(list(faults([{"cell_type": "code", "metadata": {}, "source": source}]))) == 4


def test_the_curve_with_noise_is_drawn_without_a_corner():
    rows = read_rows(ROOT / "figures" / "beyond_the_papers" / "ruin.csv")
    u, ratio = np.array([row[2:4] for row in rows if row[:2] == ["b", "noise"]], float).T
    without_every_other_point = np.interp(u, u[::2], ratio[::2])
    assert without_every_other_point == pytest.approx(ratio, rel=0.01)


def test_every_item_is_rebuilt_or_explained_and_every_slip_confirmed():
    assert NOT_FOUND not in (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    assert "**Unconfirmed**" not in (ROOT / "docs" / "errata.md").read_text(encoding="utf-8")
