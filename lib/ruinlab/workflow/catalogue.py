"""The notebooks there are, and the parameters they take."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ruinlab.notebook.checks import paper_of
from ruinlab.notebook.parameters import OUTPUT, Parameter, checked, declared, refuse_unknown
from ruinlab.paths import NOTEBOOKS, own_folder

_TITLE = re.compile(r"^# (.*)", re.MULTILINE)


class Notebook(NamedTuple):
    """A notebook as it was on disk when it was read."""

    path: Path
    text: str
    title: str
    parameters: dict[str, Parameter]

    @property
    def name(self) -> str:
        return self.path.stem

    def own_files(self) -> dict[str, bytes]:
        """What `Report` reads about a user's own paper, by its path in the user's folder."""
        if self.path.parent == NOTEBOOKS or not (paper := paper_of(self.name)):
            return {}
        names = [f"data/{paper}{part}.csv" for part in ("", "_errata", "_slips")]
        paths = {name: own_folder(self.path.parent) / name for name in names}
        found = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
        return found | {f"notebooks/{self.name}.ipynb": without_outputs(self.text).encode()}

    def defaults(self, names: Iterable[str]) -> dict[str, Any]:
        """The default of each parameter named."""
        return {name: self.parameters[name].default for name in names}

    def check(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values` as plain data, once names and types are right and the files named exist."""
        if OUTPUT in values:
            raise ValueError(f"{OUTPUT} is set by --out")
        plain = checked(self.parameters, values)
        for name, path in self.inputs(plain):
            if not Path(path).expanduser().is_file():
                raise ValueError(f"parameter {name} names {path}, which is not a file")
        return plain

    def inputs(self, values: Mapping[str, Any]) -> list[tuple[str, str]]:
        """The files among `values`, each after its parameter's name."""
        return [
            (name, path)
            for name, value in values.items()
            if self.parameters[name].kind == "Path" and value
            for path in (value if isinstance(value, list) else [value])
        ]


def read(path: Path) -> Notebook:
    """The notebook in a file."""
    try:
        text = path.read_text(encoding="utf-8")
        cells = json.loads(text)["cells"]
        tagged = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        if len(tagged) != 1:
            raise ValueError("it needs exactly one cell tagged 'parameters'")
        parameters = declared("".join(tagged[0]["source"]))
        if parameters.pop(OUTPUT, None) is None:
            raise ValueError(f'its parameters cell must declare {OUTPUT}: str = ""')
    except (KeyError, RecursionError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(f"cannot use the notebook {path.name}: {error}") from None
    title = _TITLE.search("\n".join(sources(text, "markdown")))
    return Notebook(path, text, title[1].strip() if title else path.stem, parameters)


def sources(notebook: str, kind: str) -> list[str]:
    """The text of each `code` or each `markdown` cell of a notebook."""
    cells = json.loads(notebook)["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == kind]


def without_outputs(notebook: str) -> str:
    """A notebook's text less its stored outputs, which papermill would only copy and discard."""
    document = json.loads(notebook)
    for cell in document["cells"]:
        if cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    return json.dumps(document)


def locate(names: Iterable[str] = (), first: Path = NOTEBOOKS) -> list[Path]:
    """The files of notebooks given by name, prefix or path; with no names, of all in `first`.

    A name that nothing in the folder `first` answers to is sought in the user's `notebooks/`.
    """
    known = _notebooks_in(first)
    own = _notebooks_in(own_folder() / "notebooks")
    found: dict[str, Path] = {}
    for name in names or known:
        if name.endswith(".ipynb") and Path(name).is_file():
            found[Path(name).stem] = Path(name).resolve()
            continue
        name = name.removesuffix(".ipynb")
        matches = _matching(name, known) or _matching(name, own)
        refuse_unknown(matches or [name], known | own, "notebook")
        found |= matches
    if not found:
        raise ValueError(f"there are no notebooks in {first}")
    return list(found.values())


def _notebooks_in(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("[!.]*.ipynb"))}


def _matching(name: str, notebooks: dict[str, Path]) -> dict[str, Path]:
    if name in notebooks:
        return {name: notebooks[name]}
    return {each: path for each, path in notebooks.items() if each.startswith(name)}


def find(name: str) -> Notebook:
    """The one notebook that a name, a prefix or a path means."""
    first, *others = paths = locate([name])
    if others:
        raise ValueError(f"{name} could be any of {', '.join(path.stem for path in paths)}")
    return read(first)
