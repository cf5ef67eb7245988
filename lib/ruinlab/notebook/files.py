"""Files that are written whole or not at all, and CSV that no spreadsheet runs as a formula."""

import csv
import io
import math
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import IO, Any

PARTIAL = ".partial"
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf)")
_FORMULA = re.compile(r"'*\s*[-=+@]|'*[\t\r]")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with partial.open("xb") as file:
            yield file
        os.replace(partial, path)  # noqa: PTH105
    finally:
        partial.unlink(missing_ok=True)


def write(path: Path, content: str | bytes) -> None:
    """Give `path` this content; a file that has it already is left alone."""
    data = content.encode() if isinstance(content, str) else content
    if not (path.is_file() and path.read_bytes() == data):
        with replacing(path) as file:
            file.write(data)


def label(value: Any) -> str:
    """The text of a label or a saved value: numbers carry 12 significant digits."""
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else f"{float(value) + 0.0:.12g}"
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    if isinstance(value, list):
        return f"[{label(tuple(value))}]"
    return str(value)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_defused, row) for row in rows)
    return text.getvalue()


def _defused(value: Any) -> str:
    text = label(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def restored(text: str) -> str:
    """The text that `csv_text` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def read_rows(path: Path) -> list[list[str]]:
    """The rows of one of the project's own CSV files, its header first."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [[restored(cell) for cell in row] for row in csv.reader(file) if row]


def read_records(
    path: Path, columns: Sequence[str], optional: Sequence[str] = ()
) -> list[dict[str, str]]:
    """The rows of a CSV file with these columns; none if there is no such file.

    The `optional` columns may follow them, and are empty where the file lacks them.
    """
    if not path.is_file():
        return []
    header, *rows = read_rows(path) or [[]]
    if header[: len(columns)] != list(columns) or not set(header[len(columns) :]) <= set(optional):
        also = f", and may then have {','.join(optional)}" if optional else ""
        raise ValueError(f"{path.name} must have the columns {','.join(columns)}{also}")
    for row in rows:
        if len(row) != len(header):
            raise ValueError(f"{path.name} has {len(row)} fields, not {len(header)}, in {row}")
    return [dict.fromkeys(optional, "") | dict(zip(header, row, strict=True)) for row in rows]
