"""The tidy table of a sweep: written from the sets' own files, and read back as a DataFrame."""

import json
import warnings
from collections import Counter
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ruinlab.notebook import files
from ruinlab.notebook.report import CONTENTS
from ruinlab.workflow import messages

if TYPE_CHECKING:
    import pandas as pd

FORMAT_NAME = "ruinlab sweep"
FORMAT = 2
READABLE_FORMATS = (1, 2)
MANIFEST = "manifest.json"
RESULTS = "results.csv"
LISTING = "sets.csv"
PAGE = "index.html"
RECORD = "set.json"  # in the folder of each finished set
COLUMNS = ("item", "row", "column", "value")


def spelt(value: Any) -> str:
    """A parameter's value as text that gives it back exactly."""
    if isinstance(value, list):
        return f"[{', '.join(map(spelt, value))}]"
    text = files.label(value)
    return repr(value) if isinstance(value, float) and float(text) != value else text


def is_numeric(annotation: str) -> bool:
    """Whether a swept parameter with this type in the manifest is one number, or else None."""
    return annotation.removesuffix(" | None") in ("float", "int")


def tidy(folder: Path) -> Iterator[list[str]]:
    """Item, row, column and value of every table cell and plotted number saved in `folder`.

    No two have the same item, row and column. Where a curve passes an x again, as at a jump, or a
    table repeats a row's label, the later values go to the columns `name #2`, `name #3`, ...
    """
    for entry in files.read_records(folder / "contents.csv", CONTENTS):
        header, *rows = files.read_rows(folder / f"{entry['file']}.csv")
        cells = _table_cells(header, rows) if entry["kind"] == "table" else _plotted_numbers(rows)
        seen: Counter[tuple[str, str]] = Counter()
        for row, column, value in cells:
            while seen[row, column]:  # more than once only if a label itself ends in #2
                seen[row, column] += 1
                column = f"{column} #{seen[row, column]}"
            seen[row, column] = 1
            yield [entry["item"], row, column, value]


def _table_cells(header: list[str], rows: list[list[str]]) -> Iterator[tuple[str, str, str]]:
    for row, *cells in rows:
        for column, cell in zip(header[1:], cells, strict=True):
            yield row, column, cell


def _plotted_numbers(rows: list[list[str]]) -> Iterator[tuple[str, str, str]]:
    for panel, series, x, y, low, high in rows:
        name = f"{panel}: {series}" if panel else series
        if y:
            yield x, name, y
        else:  # a vertical mark has only its x
            yield "", f"{name} x", x
        if low or high:
            yield x, f"{name} low", low
            yield x, f"{name} high", high


def recorded_warnings(folder: Path, executed: str) -> list[str]:
    """The warnings of the finished set in `folder`, whose notebook has the name `executed`."""
    record = json.loads((folder / RECORD).read_bytes())
    if "warnings" in record:
        return record["warnings"]
    try:  # format 1 left them in the notebook
        return messages.warnings_in((folder / executed).read_bytes())
    except OSError:
        return []


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest of the sweep in `folder`, if that is what the folder holds."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT_NAME:
        return None
    if (version := manifest.get("format_version")) not in READABLE_FORMATS:
        raise ValueError(
            f"{folder} has sweep format {version}, but this ruinlab reads those up to {FORMAT}"
        )
    return manifest


def open_sweep(folder: str | PathLike[str]) -> tuple[Path, dict[str, Any]]:
    """The folder and the manifest of a sweep, which may also be named by its `results.csv`."""
    path = Path(folder).expanduser()
    if path.name == RESULTS and path.is_file():
        path = path.parent
    if (manifest := read_manifest(path)) is None:
        raise ValueError(f"{path} holds no sweep: it lacks a sweep's {MANIFEST}")
    return path, manifest


def load_sweep(folder: str | PathLike[str]) -> "pd.DataFrame":
    """The results of a sweep as one tidy table.

    Parameters
    ----------
    folder : str or path
        The `out` of a finished sweep, in any version of the format.

    Returns
    -------
    pandas.DataFrame
        The swept parameters, then `item`, `row`, `column` and `value`. Numeric parameters and
        `value` are numbers, and the rest is text. If tables hold words, those are in a last
        column, `value_text`. Sets that failed are left out, with a warning.

    Raises
    ------
    ValueError
        If `folder` holds no sweep, or an unfinished one.

    See Also
    --------
    sweep, plot_sweep

    Examples
    --------
    One table of a sweep over `premium`, with a column for each set::

        table = rl.load_sweep("premiums").query("item == 'Table 1'")
        table.pivot(index=["row", "column"], columns="premium", values="value")
    """
    import pandas as pd

    path, manifest = open_sweep(folder)
    if not (path / RESULTS).is_file():
        raise ValueError(f"the sweep in {path} is unfinished: run its command again")
    if failed := sum(each["status"] == "failed" for each in manifest["sets"]):
        message = f"{failed} of {len(manifest['sets'])} sets failed: see {path / LISTING}"
        warnings.warn(message, stacklevel=2)

    frame = pd.read_csv(path / RESULTS, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    for name in frame:
        restored = {text: files.restored(text) for text in frame[name].unique()}
        frame[name] = frame[name].map(restored)
    for name, annotation in manifest["swept"].items():
        frame[name] = _typed(frame[name], annotation)
    text = frame["value"]
    words = pd.to_numeric(text, errors="coerce").isna()
    frame["value"] = text.mask(words, "nan").astype(float)
    if (text[words] != "").any():
        frame["value_text"] = text.where(words, "")
    return frame


def _typed(texts: "pd.Series", annotation: str) -> "pd.Series":
    """A swept parameter's column as truth values or numbers. Laws and lists stay text."""
    if annotation == "bool":
        return texts == "True"
    if is_numeric(annotation):
        return texts.replace("", "nan").astype(int if annotation == "int" else float)
    return texts
