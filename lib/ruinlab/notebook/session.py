"""The running notebook: the values of its parameters, and its display."""

import ast
import base64
import json
import linecache
import re
from pathlib import Path
from typing import Any

from ruinlab.notebook.parameters import OUTPUT, Parameter, declared, refuse_unknown
from ruinlab.paths import NOTEBOOKS, or_own

_DECLARES = re.compile(rf"^{OUTPUT}\s*:", re.MULTILINE)
_INJECTED = "# Parameters\n"  # how papermill begins the cell with its values
_CONVERTED = "_ruinlab_parameters"  # in the namespace: each parameter's object, with its text


def adopt(namespace: dict[str, Any]) -> tuple[dict[str, Parameter], dict[str, Any]]:
    """Convert a notebook's parameters in place, each as its annotation says.

    Parameters
    ----------
    namespace : dict
        The notebook's globals, after its parameters cell has run.

    Returns
    -------
    parameters : dict
        The declaration of each parameter, by name.
    values : dict
        The value of each as plain data, in which laws and paths are text.

    Raises
    ------
    ValueError
        If no parameters cell has run, or a value or the name given for it is wrong.
    """
    cells = _cells(namespace)
    starts = [index for index, cell in enumerate(cells) if _DECLARES.search(cell)]
    if not starts:
        raise ValueError(f'run the parameters cell first; it must declare {OUTPUT}: str = ""')
    declaration, *later = cells[starts[-1] :]
    parameters = declared(declaration)
    for cell in later:
        if cell.startswith(_INJECTED):  # papermill itself only warns of a wrong name
            refuse_unknown(_assigned_names(cell), parameters)

    converted = namespace.setdefault(_CONVERTED, {})
    values = {}
    for name, parameter in parameters.items():
        given = namespace[name]
        # A cell that is run again finds a law where its text was, so the text is remembered.
        if parameter.kind in ("Law", "Path") and name in converted:
            live, text = converted[name]
            given = text if given is live else given
        values[name] = parameter.plain(given)
        namespace[name] = parameter.live(values[name])
        converted[name] = (namespace[name], values[name])
    return parameters, values


def _assigned_names(cell: str) -> list[str]:
    assignments = [node for node in ast.parse(cell).body if isinstance(node, ast.Assign)]
    return [ast.unparse(node.targets[0]) for node in assignments]


def _cells(namespace: dict[str, Any]) -> list[str]:
    """The source of the cells run so far, or of the script that stands in for them."""
    if any(history := namespace.get("In", [])):
        return list(history)
    if "__file__" in namespace:
        return [Path(namespace["__file__"]).read_text(encoding="utf-8")]
    # nbval keeps no history, but IPython leaves each cell here for its tracebacks.
    entries: list[Any] = list(linecache.cache.values())
    loaded = [entry for entry in entries if len(entry) > 1]  # the others have only a loader
    # A cell is no file. IPython says so by giving it no time, but only since version 8.
    return [
        "".join(lines)
        for _, modified, lines, name in loaded
        if modified is None or not Path(name).is_file()
    ]


def recorded_defaults(notebook: str) -> dict[str, Any]:
    """The defaults as of the last `ruinlab refresh`, which editing the cell does not change.

    Parameters
    ----------
    notebook : str
        The notebook's name.

    Returns
    -------
    dict
        The text of each default, by name. It is empty if the notebook was never refreshed.
    """
    return _original(notebook).get("metadata", {}).get("ruinlab", {}).get("defaults", {})


def is_copy(notebook: str, namespace: dict[str, Any]) -> bool:
    """Whether the project has a notebook of this name, and the one running has other code.

    Parameters
    ----------
    notebook : str
        The name that the running notebook gives itself.
    namespace : dict
        Its globals.

    Returns
    -------
    bool
        True if some code cell of the project's notebook has not been run here.
    """
    ran = {cell.strip() for cell in _cells(namespace)}
    code = [cell for cell in _original(notebook).get("cells", []) if cell["cell_type"] == "code"]
    sources = ["".join(cell["source"]).strip() for cell in code]
    return any(source and source not in ran for source in sources)


def _original(notebook: str) -> dict[str, Any]:
    path = or_own(NOTEBOOKS / f"{notebook}.ipynb")
    return json.loads(path.read_bytes()) if path.is_file() else {}


def show(
    text: str, *, html: str = "", markdown: str = "", png: bytes = b"", note: Any = None
) -> None:
    """Display something in its richest form, with the plain text that nbval compares.

    Parameters
    ----------
    text : str
        The plain form. Outside IPython it is printed, and the others are dropped.
    html, markdown : str, optional
        Richer forms of the same.
    png : bytes, optional
        A picture.
    note : optional
        Plain data that is kept unseen in the output's metadata, for the commands to read.
    """
    from IPython import get_ipython
    from IPython.display import display

    if get_ipython() is None:
        print(text)
        return
    forms = {
        "text/plain": text,
        "text/html": html,
        "text/markdown": markdown,
        "image/png": base64.b64encode(png).decode(),
    }
    metadata = {"ruinlab": note} if note else {}
    display({kind: form for kind, form in forms.items() if form}, metadata=metadata, raw=True)
