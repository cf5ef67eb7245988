"""The parameter sets of a sweep, from `--grid` and from CSV or YAML files."""

import codecs
import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from ruinlab.notebook.files import restored
from ruinlab.notebook.parameters import Parameter, exact, refuse_unknown, split, split_list
from ruinlab.workflow.catalogue import Notebook

MOST = 100_000
Values = dict[str, Any]

_RESAVE = "save the file in that encoding, which Excel calls 'CSV UTF-8'"
_NUMERIC = ("float", "int")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_GROUPED = r"[-+−]?[1-9]\d{{0,2}}({}\d{{3}})+"


def combine(notebook: Notebook, sets: list[Values], grid: Mapping[str, Any]) -> list[Values]:
    """Each of `sets` with each combination of the grid's values, checked."""
    refuse_unknown(grid, notebook.parameters)
    if both := [name for name in grid if any(name in each for each in sets)]:
        raise ValueError(f"parameter {both[0]} is in the grid and in the sets: keep one")
    axes = [
        [notebook.check({name: value})[name] for value in _axis(notebook.parameters[name], values)]
        for name, values in grid.items()
    ]
    if (count := len(sets) * math.prod(map(len, axes))) > MOST:
        raise ValueError(f"the sweep has {count:,} sets, above the limit of {MOST:,}")
    points = [dict(zip(grid, point, strict=True)) for point in itertools.product(*axes)]
    return [each | point for each in sets for point in points]


def _axis(parameter: Parameter, values: Any) -> list[Any]:
    """The values in a list, or in text such as `1.2,1.5`, `1.1:2:10` or `Erlang(2, 3),expon()`."""
    if isinstance(values, str):
        # Brackets around a list parameter's text make one value; around another's, only a group.
        grouped = not parameter.many and parameter.kind != "str"
        parts = split_list(values) if grouped else split(values)
        if "" in parts and parameter.kind not in ("str", "Path"):
            raise ValueError(f"the grid of {parameter.name} has an empty value in {values!r}")
        ranged = parameter.kind in _NUMERIC
        values = [v for p in parts for v in (_range(parameter, p) if ranged and ":" in p else [p])]
    values = list(itertools.islice(values, MOST + 1)) if isinstance(values, Iterable) else [values]
    if not values:
        raise ValueError(f"the grid of {parameter.name} has no values")
    return values


def _range(parameter: Parameter, text: str) -> list[float]:
    try:
        first, last, count = (Fraction(exact(part)) for part in text.split(":"))
    except (OverflowError, ValueError):
        count = Fraction(0)
    if count.denominator != 1 or not 2 <= count <= MOST:
        raise ValueError(
            f"the range {text} of {parameter.name} must be FIRST:LAST:COUNT, "
            f"with a whole count from 2 to {MOST:,}, as in 1.1:2:10"
        )
    # In fractions, so that 1.1:2:10 holds 1.2 and not 1.2000000000000002.
    return [float(first + (last - first) * index / (count - 1)) for index in range(int(count))]


def read_sets(notebook: Notebook, path: Path) -> list[Values]:
    """The checked sets in a CSV or YAML file. What a set leaves out keeps its default."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    try:
        text = _decoded(path.read_bytes())
        reader = _yaml if path.suffix.lower() in (".yaml", ".yml", ".json") else _csv
        if not (sets := reader(notebook, text)):
            raise ValueError("it holds no set of parameters")
    except (csv.Error, ValueError) as error:
        raise ValueError(f"{path.name}: {error}") from None
    return sets


def _decoded(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook: save it as CSV")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8: {_RESAVE}") from None
    if "\0" in text:
        raise ValueError(f"it is not UTF-8 text: {_RESAVE}")
    return text.rstrip("\x1a")


def _csv(notebook: Notebook, text: str) -> list[Values]:
    lines = io.StringIO(text, newline=None).readlines()
    lines = ["\n" if re.fullmatch(r"sep=.\s*", line) else line for line in lines]
    # Comments may stand above the header; further down, # may begin a value, such as #N/A.
    top = next((i for i, line in enumerate(lines) if re.match(r"[\s,;\"]*[^\s,;\"#]", line)), None)
    if top is None:
        return []
    delimiter = max(";\t,|", key=lines[top].count)  # a single column counts as ;, for its 1,5
    reader = csv.reader(lines[top:], delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = [(top + reader.line_num, [restored(cell.strip()) for cell in row]) for row in reader]
    (_, header), *rows = [(line, row) for line, row in rows if any(row)]
    names = [name if name in notebook.parameters else name.lower() for name in header]
    refuse_unknown(filter(None, names), notebook.parameters)
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise ValueError(f"the column {repeated[0]} stands twice")
    numeric = [name for name in names if name and notebook.parameters[name].kind in _NUMERIC]
    cells = [cell for _, row in rows for name, cell in zip(names, row) if name in numeric]  # noqa: B905
    marks = _decimal_marks(cells, delimiter, len(names))
    sets = []
    for line, row in rows:
        try:
            if any(cell for name, cell in itertools.zip_longest(names, row) if not name):
                raise ValueError("there are more values than names: quote any that hold commas")
            if any(names[len(row) :]):
                raise ValueError("there are fewer values than names")
            values = {
                name: _spelt(notebook.parameters[name], cell, marks) if name in numeric else cell
                for name, cell in zip(names, row, strict=False)
                if name and cell
            }
            defaults = {name: notebook.parameters[name].default for name in names if name}
            sets.append(defaults | notebook.check(values))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    return sets


def _decimal_marks(cells: list[str], delimiter: str, columns: int) -> set[str]:
    """The marks that the file shows to be decimal, as `0,5` and `1.25` do and `1,500` does not."""
    shown = {
        mark
        for mark in ".,"
        for cell in cells
        if re.fullmatch(rf"[-+−]?\d*[{mark}]\d+([eE][-+]?\d+)?", cell)
        and not re.fullmatch(_GROUPED.format(f"[{mark}]"), cell)
    }
    if delimiter == ",":
        return shown | {"."}
    if shown:
        return shown
    return {","} if delimiter == ";" and columns > 1 else {"."}


def _spelt(parameter: Parameter, cell: str, marks: set[str]) -> str:
    """A spreadsheet's number as Python writes it. Where it has two readings, neither is chosen."""
    if parameter.many:
        if ";" in cell:
            return ",".join(item.replace(",", ".") for item in cell.split(";"))
        bare = cell.strip("[]() ") if "," in marks else ""
        if _DECIMAL_COMMA.fullmatch(bare) or ("," in marks and re.search(r"\d,\d.*, ", bare)):
            raise ValueError(
                f"the comma in {cell!r} may be decimal or part the list {parameter.name}: "
                "write a decimal point, and a space after each comma of a list"
            )
        return cell
    if re.fullmatch(_GROUPED.format("[ \xa0\u202f']") + r"([.,]\d+)?", cell):
        cell = re.sub("[ \xa0\u202f']", "", cell)
    for mark, decimal in (".,", ",."):
        if re.fullmatch(_GROUPED.format(f"[{mark}]") + rf"([{decimal}]\d+)?", cell):
            if decimal in cell or cell.count(mark) > 1:
                return cell.replace(mark, "").replace(",", ".")
            if marks != {mark}:
                raise ValueError(
                    f"{parameter.name} = {cell} may mean {cell.replace(mark, '')} or "
                    f"{cell.replace(',', '.')}0: write one of these"
                )
    number = cell.removesuffix("%").strip()
    number = number.replace(",", ".") if _DECIMAL_COMMA.fullmatch(number) else number
    return f"{number}/100" if cell.endswith("%") else number


def _yaml(notebook: Notebook, text: str) -> list[Values]:
    import yaml

    def plain(node: yaml.Node, depth: int = 0) -> Any:
        # Scalars stay text, since YAML's own rules make 1e-3 a word, 010 eight and 1:30 ninety.
        if depth > 3 or not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise ValueError(f"line {node.start_mark.line + 1} holds no plain value")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, depth + 1) for item in node.value]
        pairs = [(str(key.value), value) for key, value in node.value]
        if len(dict(pairs)) < len(pairs):
            raise ValueError(f"the set at line {node.start_mark.line + 1} names a parameter twice")
        own = {key: plain(value, depth + 1) for key, value in pairs}
        merged = own.pop("<<", {})
        return merged | own if isinstance(merged, dict) else own | {"<<": merged}

    try:
        documents = [plain(node) for node in yaml.compose_all(text, yaml.SafeLoader)]
    except yaml.YAMLError as error:
        raise ValueError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    lists = (each if isinstance(each, list) else [each] for each in documents if each is not None)
    sets = []
    for index, values in enumerate(itertools.chain.from_iterable(lists), start=1):
        try:
            if not isinstance(values, dict):
                raise ValueError("it must be names with values, as in '- premium: 1.5'")
            refuse_unknown(values, notebook.parameters)
            blank = [
                k for k, v in values.items() if v is None and not notebook.parameters[k].optional
            ]
            checked = notebook.check({k: v for k, v in values.items() if k not in blank})
        except ValueError as error:
            raise ValueError(f"set {index}: {error}") from None
        sets.append(checked)
    # The order of the columns must not depend on that of the sets.
    named = [name for name in notebook.parameters if any(name in each for each in sets)]
    return [{name: notebook.parameters[name].default for name in named} | each for each in sets]
