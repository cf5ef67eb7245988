"""The figures and tables in a sweep's folder, matched up across its sets."""

import json
import math
from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.notebook import files
from ruinlab.notebook.parameters import refuse_unknown
from ruinlab.notebook.report import CONTENTS
from ruinlab.workflow.results import RECORD, is_numeric, open_sweep, recorded_warnings, spelt
from ruinlab.workflow.view.chart import written
from ruinlab.workflow.view.matching import Layout, Matcher, Name, Texts, common

_TYPED = 10  # characters of the longest value that is taken to have been typed
_DIGITS = 4  # shown of other values, unless they differ only later
_MOST_NAMES = 5_000  # of one item; there are more only if each set makes up its own


class Swept(NamedTuple):
    """A parameter that varies: its distinct values in order, and which of them each set has.

    `numbers` is None unless all the values are finite numbers.
    """

    name: str
    labels: list[str]
    numbers: Array | None
    of_set: Array

    def equation(self, index: int) -> str:
        """The value at a place in `labels`, as `premium = 1.5`."""
        return f"{self.name} = {self.labels[index]}"


class Item(NamedTuple):
    """A figure or a table, and the stem of its files."""

    name: str
    kind: str
    file: str
    caption: str


class Curve(NamedTuple):
    """One set's series: a row each of x, y, low and high, under the name that the set gave it."""

    name: Name
    points: Array

    @property
    def x(self) -> Array:
        return self.points[:, 0]

    @property
    def y(self) -> Array:
        return self.points[:, 1]

    @property
    def spread(self) -> Array:
        return self.points[:, 2:]


class SavedSweep:
    """The sweep in a folder, finished or not. Sets are numbered by their place in `finished`."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder, self.manifest = open_sweep(folder)
        self.executed = f"{self.manifest['notebook']['name']}.ipynb"
        self.sets = [self._as_it_stands(each) for each in self.manifest["sets"]]
        self.finished = [each for each in self.sets if each["status"] == "finished"]
        self._looks: dict[int, dict[str, Any]] = {}

    def _as_it_stands(self, entry: dict[str, Any]) -> dict[str, Any]:
        """A set's entry, set right by its folder: a running sweep's manifest is behind."""
        folder = self.folder / "sets" / entry["name"]
        if (folder / RECORD).is_file():
            warnings = recorded_warnings(folder, self.executed)
            return entry | {"status": "finished", "warnings": warnings}
        status = "failed" if entry.get("status") == "failed" else "pending"
        return {"warnings": []} | entry | {"status": status}

    @cached_property
    def varying(self) -> list[Swept]:
        """The parameters in which the finished sets differ, or else the first that was swept."""
        swept = [self._swept(name) for name in self.manifest["swept"]]
        return [each for each in swept if len(each.labels) > 1] or swept[:1]

    def _swept(self, name: str) -> Swept:
        values = [each["parameters"][name] for each in self.finished]
        numeric = is_numeric(self.manifest["swept"][name])
        order = list(dict.fromkeys(map(spelt, values)))
        if numeric:
            order.sort(key=lambda text: float(text or "-inf"))
        place = {text: index for index, text in enumerate(order)}
        finite = numeric and all(math.isfinite(float(text or "nan")) for text in order)
        of_set = np.array([place[spelt(value)] for value in values], dtype=int)
        if not finite:
            return Swept(name, [text or "none" for text in order], None, of_set)
        numbers = [float(text) for text in order]
        # A range such as 1.1:3:80 has endless decimals, but typed values are shown whole.
        typed = all(len(text) <= _TYPED for text in order)
        labels = order if typed else written(numbers, _DIGITS)
        return Swept(name, labels, np.array(numbers), of_set)

    @cached_property
    def items(self) -> dict[str, Item]:
        """Every figure and table that any finished set has."""
        found: dict[str, Item] = {}
        for index in range(len(self.finished)):
            for entry in files.read_records(self._path(index, "contents.csv"), CONTENTS):
                item = Item(*(entry[column] for column in CONTENTS))
                earlier = found.setdefault(item.name, item)
                if earlier.caption != item.caption:
                    caption = common(earlier.caption, item.caption)
                    found[item.name] = earlier._replace(caption=caption)
        return found

    def item(self, name: str) -> Item:
        """The item with this name in any case, or with this stem of a file, as `figure-2`."""
        if not self.finished:
            raise ValueError(f"{self.folder / 'sets'} holds no finished set to draw")
        if not self.items:
            raise ValueError(f"the sweep in {self.folder} saved no figure and no table")
        for item in self.items.values():
            if str(name).lower() in (item.name.lower(), item.file):
                name = item.name
        refuse_unknown([name], self.items, "item")
        return self.items[name]

    def describe(self, index: int) -> str:
        """A set in words, as `premium = 1.5, claims = Erlang(2, 3)`."""
        return ", ".join(each.equation(each.of_set[index]) for each in self.varying)

    def curves(self, item: Item, chosen: Sequence[int]) -> dict[Name, dict[int, Curve]]:
        """For each series of a figure, its curve in each of the chosen sets that has one."""
        found = {index: self._series(item, index) for index in chosen}
        matcher = Matcher({tuple(series): self._texts(index) for index, series in found.items()})
        matched: dict[Name, dict[int, Curve]] = {}
        for index, series in found.items():
            keys = matcher.keys(tuple(series), self._texts(index))
            for key, (name, points) in zip(keys, series.items(), strict=True):
                matched.setdefault(key, {})[index] = Curve(name, np.array(points))
        return matcher.named(matched)

    def _series(self, item: Item, index: int) -> dict[Name, list[list[float]]]:
        series: dict[Name, list[list[float]]] = {}
        for panel, name, *point in self._rows(item, index)[1:]:
            series.setdefault((panel, name), []).append([number(each) for each in point])
        return series

    def cells(self, item: Item) -> tuple[str, dict[Name, Array]]:
        """What a table's rows are called, and each cell's number in every set: NaN for none."""
        corner = ""
        layouts: dict[Layout, Layout] = {}  # sets share one copy of the names
        found = []
        for index in range(len(self.finished)):
            header, *rows = self._rows(item, index) or [[corner]]
            corner = header[0]
            names = tuple((row[0], column) for row in rows for column in header[1:])
            numbers = np.array([number(cell) for row in rows for cell in row[1:]])
            found.append((layouts.setdefault(names, names), numbers))
        matcher = Matcher({names: self._texts(index) for index, (names, _) in enumerate(found)})
        matched: dict[Name, Array] = {}
        for index, (names, numbers) in enumerate(found):
            for key, value in zip(matcher.keys(names, self._texts(index)), numbers, strict=True):
                if key not in matched and len(matched) < _MOST_NAMES:
                    matched[key] = np.full(len(found), np.nan)
                if key in matched:
                    matched[key][index] = value
        return corner, matcher.named(matched)

    def rows_as_curves(self, item: Item, chosen: Sequence[int]) -> dict[Name, dict[int, Curve]]:
        """Each column of a table against the labels of its rows; empty unless those are numbers."""
        matched: dict[Name, dict[int, Curve]] = {}
        for index in chosen:
            header, *rows = self._rows(item, index) or [[]]
            if any(math.isnan(number(row[0])) for row in rows):
                return {}
            for place, column in enumerate(header[1:] if rows else [], start=1):
                points = [[number(row[0]), number(row[place]), math.nan, math.nan] for row in rows]
                name = ("", column)
                matched.setdefault(name, {})[index] = Curve(name, np.array(points))
        return matched

    def look(self, item: Item, index: int, panel: str) -> dict[str, Any]:
        """The labels and scales of a panel's axes, and which series are `dots` or `steps`.

        `Report.figure` leaves them in the executed notebook. Format 1 has none.
        """
        if index not in self._looks:
            self._looks[index] = _looks(self._path(index, self.executed))
        return self._looks[index].get(item.name, {}).get(panel, {})

    def _texts(self, index: int) -> Texts:
        """The set's own laws and words, which a notebook may have put in its labels."""
        values = self.finished[index]["parameters"].values()
        return tuple(value for value in values if isinstance(value, str) and value)

    def _path(self, index: int, file: str) -> Path:
        return self.folder / "sets" / self.finished[index]["name"] / file

    def _rows(self, item: Item, index: int) -> list[list[str]]:
        path = self._path(index, f"{item.file}.csv")
        return files.read_rows(path) if path.is_file() else []


def _looks(executed: Path) -> dict[str, Any]:
    try:
        cells = json.loads(executed.read_bytes()).get("cells", [])
    except (OSError, ValueError):
        return {}
    outputs = (output for cell in cells for output in cell.get("outputs", []))
    notes = (output.get("metadata", {}).get("ruinlab", {}) for output in outputs)
    return {note["item"]: note["panels"] for note in notes if "panels" in note}


def number(text: str) -> float:
    """A cell's finite number, or NaN."""
    try:
        value = float(text)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
