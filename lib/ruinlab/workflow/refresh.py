"""Rewriting a notebook's own file, so that it holds its defaults and its latest outputs."""

import json
from typing import Any

from ruinlab.notebook import files
from ruinlab.workflow.catalogue import Notebook

_HAS_CELL_IDS = 5  # the first minor version of the notebook format that does


def record_defaults(notebook: Notebook) -> Notebook:
    """Note the defaults in the notebook's metadata: from now on they count as the paper's."""
    document = json.loads(notebook.text)
    defaults = {name: files.label(each.default) for name, each in notebook.parameters.items()}
    document["metadata"] = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
        "ruinlab": {"defaults": defaults},
    }
    text = _dumps(document)
    files.write(notebook.path, text)
    return notebook._replace(text=text)


def store_outputs(notebook: Notebook, executed: bytes) -> str:
    """Give the notebook's file the new outputs, and nothing that differs from run to run.

    Return why the file is left as it was, or nothing.
    """
    if notebook.path.read_text(encoding="utf-8") != notebook.text:
        return "its file was edited during the run, and is left as it is"
    document = json.loads(notebook.text)
    ran = [
        cell
        for cell in json.loads(executed)["cells"]
        if cell["cell_type"] == "code" and "injected-parameters" not in cell["metadata"]["tags"]
    ]
    code = [cell for cell in document["cells"] if cell["cell_type"] == "code"]
    for count, (cell, result) in enumerate(zip(code, ran, strict=True), start=1):
        cell.update(execution_count=count, outputs=result["outputs"])
        for output in cell["outputs"]:
            if output.get("name") == "stderr":
                return f"cell {count} warns: {''.join(output['text']).strip()}"
            if "execution_count" in output:
                output["execution_count"] = count
    for index, cell in enumerate(document["cells"]):
        tags = cell["metadata"].get("tags")
        cell.update(id=f"cell-{index}", metadata={"tags": tags} if tags else {})
    files.write(notebook.path, _dumps(document | {"nbformat_minor": _HAS_CELL_IDS}))
    return ""


def _dumps(document: dict[str, Any]) -> str:
    """A notebook in Jupyter's own layout."""
    return json.dumps(document, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
