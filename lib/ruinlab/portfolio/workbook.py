"""The cells of the sheet of an xlsx workbook that holds the claims."""

import contextlib
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ruinlab import delimited
from ruinlab.portfolio.cells import HEAD, Cells, check_size, folded, is_value, tidy

FEWEST_ROWS = 3  # with values, for a sheet to be a table and not a cover page


def workbook_cells(path: Path, sheet: str | None) -> Cells:
    """The cells of `sheet`, or of the only sheet that has a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            check_size(sum(part.file_size for part in archive.infolist()), "bytes unpacked")
        # openpyxl warns of styles and extensions that it does not know, none of which hold data.
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with contextlib.closing(book):
                rows = list(_rows(_choose(book.worksheets, sheet)))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"it is not a whole xlsx workbook ({error})") from None
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    check_size(width, "columns")
    rows = [row + [""] * (width - len(row)) for row in rows]
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    return Cells(rows[:HEAD], iter([frame]))


def _choose(sheets: list[Any], wanted: str | None) -> Any:
    if wanted is not None:
        fitting = [sheet for sheet in sheets if folded(sheet.title) == folded(wanted)]
    elif len(sheets) == 1:
        fitting = sheets
    else:
        sizes = {sheet: _rows_with_values(sheet) for sheet in sheets}
        tables = [sheet for sheet in sheets if sizes[sheet] >= FEWEST_ROWS]
        fitting = tables or [sheet for sheet in sheets if sizes[sheet]]
    if len(fitting) != 1:
        titles = ", ".join(repr(sheet.title) for sheet in fitting or sheets)
        raise ValueError(f"set sheet to one of {titles}")
    return fitting[0]


def _rows_with_values(sheet: Any) -> int:
    return sum(any(map(is_value, row)) for row in itertools.islice(_rows(sheet), HEAD))


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Each row up to its last value. A sheet's stated size counts cells that are only formatted."""
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        filled = len(row) - row.count(None)
        width = 0
        while filled:
            filled -= row[width] is not None
            width += 1
        yield [_text(cell) for cell in row[:width]]


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if not isinstance(cell, float):
        return tidy(delimited.plain(str(cell)))
    if cell.is_integer():
        return str(int(cell))
    return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"  # so that 1.234 is not doubted
