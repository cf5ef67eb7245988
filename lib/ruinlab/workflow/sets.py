"""The parameter sets of a sweep, from `--grid` and from CSV or YAML files."""

import itertools
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from ruinlab import delimited
from ruinlab.notebook.parameters import Parameter, exact, refuse_unknown, split, split_list
from ruinlab.workflow import sets_csv
from ruinlab.workflow.catalogue import Notebook
from ruinlab.workflow.messages import clipped

MOST = 100_000  # sets in one sweep
_LONGEST_FAULT = 1_000  # characters of a message, which may quote a value of any length
Values = dict[str, Any]


def combine(notebook: Notebook, sets: list[Values], grid: Mapping[str, Any]) -> list[Values]:
    """Each of `sets` with each combination of the grid's values, checked."""
    refuse_unknown(grid, notebook.parameters)
    if both := [name for name in grid if any(name in each for each in sets)]:
        raise ValueError(f"parameter {both[0]} is in the grid and in the sets: keep one")
    axes = []
    for name, given in grid.items():
        values = _axis(notebook.parameters[name], given)
        axes.append([notebook.check({name: value})[name] for value in values])
    if (count := len(sets) * math.prod(map(len, axes))) > MOST:
        raise ValueError(f"the sweep has {count:,} sets, above the limit of {MOST:,}")
    points = [dict(zip(grid, point, strict=True)) for point in itertools.product(*axes)]
    return [each | point for each in sets for point in points]


def _axis(parameter: Parameter, given: Any) -> list[Any]:
    """The values of one parameter, given as text, as a collection or singly."""
    if isinstance(given, str):
        given = _axis_from_text(parameter, given)
    if not isinstance(given, Iterable):
        return [given]
    values = list(itertools.islice(given, MOST + 1))  # enough to be refused, if it has no end
    if not values:
        raise ValueError(f"the grid of {parameter.name} has no values")
    return values


def _axis_from_text(parameter: Parameter, text: str) -> Iterable[Any]:
    """The values in text such as `1.2,1.5`, `1.1:2:10` or `Erlang(2, 3),expon()`."""
    # Brackets around a list parameter's text make one value; around another's, only a group.
    brackets_group = not parameter.many and parameter.kind != "str"
    for part in split_list(text) if brackets_group else split(text):
        if not part and parameter.kind not in ("str", "Path"):
            raise ValueError(f"the grid of {parameter.name} has an empty value in {text!r}")
        if ":" in part and parameter.kind in ("float", "int"):
            yield from _range(parameter, part)
        else:
            yield part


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
    step = (last - first) / (count - 1)  # a fraction, so 1.1:2:10 has 1.2, not 1.2000000000000002
    return [float(first + index * step) for index in range(int(count))]


def read_sets(notebook: Notebook, path: Path) -> list[Values]:
    """The checked sets in a CSV or YAML file. What a set leaves out keeps its default."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    read = _from_yaml if path.suffix.lower() in (".yaml", ".yml", ".json") else _from_csv
    try:
        if not (sets := read(notebook, delimited.decode(path.read_bytes()))):
            raise ValueError("it holds no set of parameters")
    except ValueError as error:
        raise ValueError(f"{path.name}: {clipped(str(error), _LONGEST_FAULT)}") from None
    return sets


def _from_csv(notebook: Notebook, text: str) -> list[Values]:
    sets = []
    for line, cells in sets_csv.parse(text, notebook.parameters):
        filled = {name: cell for name, cell in cells.items() if cell}
        sets.append(notebook.defaults(cells) | _checked(notebook, filled, f"line {line}"))
    return sets


def _from_yaml(notebook: Notebook, text: str) -> list[Values]:
    from ruinlab.workflow import sets_yaml

    required = {name for name, each in notebook.parameters.items() if not each.optional}
    sets = []
    for index, texts in enumerate(sets_yaml.parse(text), start=1):
        blank = {name for name in required & texts.keys() if texts[name] is None}
        filled = {name: value for name, value in texts.items() if name not in blank}
        sets.append(_checked(notebook, filled, f"set {index}"))
    # The order of the columns must not depend on that of the sets.
    named = [name for name in notebook.parameters if any(name in each for each in sets)]
    return [notebook.defaults(named) | each for each in sets]


def _checked(notebook: Notebook, values: Values, place: str) -> Values:
    try:
        return notebook.check(values)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
