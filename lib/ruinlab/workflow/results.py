"""The tidy table of a sweep: written from the sets' own files, and read back as a DataFrame."""

import json
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ruinlab.notebook import files
from ruinlab.notebook.report import CONTENTS

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
MANIFEST = "manifest.json"
RESULTS = "results.csv"
COLUMNS = ("item", "row", "column", "value")


def spelt(value: Any) -> str:
    """A parameter's value as text that gives it back exactly."""
    if isinstance(value, list):
        return f"[{', '.join(map(spelt, value))}]"
    text = files.label(value)
    return repr(value) if isinstance(value, float) and float(text) != value else text


def tidy(folder: Path) -> Iterator[list[str]]:
    """Item, row, column and value of every table cell and plotted number saved in `folder`."""
    for entry in files.read_records(folder / "contents.csv", CONTENTS):
        item, (header, *rows) = entry["item"], files.read_rows(folder / f"{entry['file']}.csv")
        if entry["kind"] == "table":
            for row, *cells in rows:
                yield from ([item, row, *pair] for pair in zip(header[1:], cells, strict=True))
            continue
        for panel, series, x, y, low, high in rows:
            name = f"{panel}: {series}" if panel else series
            # A vertical mark has only its x.
            yield [item, x, name, y] if y else [item, "", f"{name} x", x]
            if low or high:
                yield from ([item, x, f"{name} low", low], [item, x, f"{name} high", high])


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest of the sweep in `folder`, if that is what the folder holds."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("format") != "ruinlab sweep":
        return None
    if (version := manifest.get("format_version")) != FORMAT:
        raise ValueError(f"{folder} has sweep format {version}, but this ruinlab reads {FORMAT}")
    return manifest


def load_sweep(folder: str | PathLike[str]) -> "pd.DataFrame":
    """The results of `ruinlab sweep --out folder`: the swept parameters, item, row, column, value.

    Numeric parameters and `value` are numbers, and the rest is text. If tables hold words, those
    are in a last column, `value_text`. Sets that failed are left out, with a warning.
    """
    import pandas as pd

    path = Path(folder).expanduser()
    path = path.parent if path.name == RESULTS and path.is_file() else path
    if (manifest := read_manifest(path)) is None:
        raise ValueError(f"{path} holds no sweep: it lacks a sweep's {MANIFEST}")
    if not (path / RESULTS).is_file():
        raise ValueError(f"the sweep in {path} is unfinished: run its command again")
    if failed := sum(each["status"] == "failed" for each in manifest["sets"]):
        message = f"{failed} of {len(manifest['sets'])} sets failed: see {path / 'sets.csv'}"
        warnings.warn(message, stacklevel=2)

    frame = pd.read_csv(path / RESULTS, dtype=str, keep_default_na=False, encoding="utf-8")
    for name in frame:
        frame[name] = frame[name].map({each: files.restored(each) for each in frame[name].unique()})
    for name, annotation in manifest["swept"].items():
        if annotation == "bool":
            frame[name] = frame[name] == "True"
        elif annotation.removesuffix(" | None") in ("float", "int"):
            numbers = frame[name].replace("", "nan")
            frame[name] = numbers.astype(int if annotation == "int" else float)
    text = frame["value"]
    words = pd.to_numeric(text, errors="coerce").isna()
    frame["value"] = text.mask(words, "nan").astype(float)
    if (text[words] != "").any():
        frame["value_text"] = text.where(words, "")
    return frame
