"""A text file or a workbook as cells of text, whatever its encoding and its separator."""

import codecs
import csv
import io
import itertools
import re
import statistics
import warnings
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ruinlab.portfolio.amounts import CURRENCY, form_of
from ruinlab.portfolio.dates import MONTH, TIME, readings

MAX_BYTES = 250_000_000  # of a file, or of a workbook once unpacked
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
HEAD = 300  # the rows from which the layout is told

_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_SPELT = rf"(?:{_DAY} {MONTH}|{MONTH} {_DAY}),? \d{{4}}"
_WORD = re.compile(  # a field of space-separated text: some hold spaces themselves
    rf'"[^"]*"|(?:{_SPELT}|\S+(?={TIME}(?!\S)))(?:{TIME})?(?!\S)'
    rf"|{CURRENCY} \d\S*|\S*\d {CURRENCY}(?!\S| \d\S*$)|\S+",
    re.IGNORECASE,
)


class Cells(NamedTuple):
    """The first rows as they are, and all rows in blocks indexed by row number."""

    head: list[list[str]]
    blocks: Iterator[pd.DataFrame]
    separator: str = ""


@lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    """Whether `text` is a number or a date."""
    return bool(form_of(text).marks or readings(text))


def tidy(cell: str) -> str:
    """A cell without its padding, and without the marks that make a spreadsheet keep it as text."""
    cell = cell.strip()
    return cell.removeprefix("=").strip("'\" ") if cell.startswith(("'", '"', '="')) else cell


def read_cells(path: Path, sheet: str | None) -> Cells:
    """The cells of the file, whose kind is told from its content and not from its name."""
    if not path.is_file():
        raise ValueError(f"there is no such file (looked for {path.absolute()})")
    _limit(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        is_workbook = file.read(4) == b"PK\x03\x04"
    if is_workbook:
        return _workbook(path, sheet)
    if sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is not a workbook")
    return _text(_decode(path.read_bytes()))


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(f"it has {count:,} {what}, above the limit of {most:,}")


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-be" if data[:400:2].count(0) > data[1:400:2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("it is neither text nor an xlsx workbook: save it as CSV or xlsx")
    return _plain(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))


def _plain(text: str) -> str:
    """`text` with ordinary spaces for special ones, and without invisible characters."""
    if text.isascii():
        return text
    return re.sub("[\ufeff\u200b\u200e\u200f]", "", re.sub("[\xa0\u2009\u202f]", " ", text))


def _text(text: str) -> Cells:
    _limit(text.count("\n"), MAX_ROWS, "rows")
    text = re.sub(r'\A"?sep=.?"?(?=\n)', "", text)  # Excel's hint
    sample = "\n".join(text[:1_000_000].split("\n", 2 * HEAD)[: 2 * HEAD])
    heads = {}
    for separator in ("\t", ";", "|", ",", "  ", " ", "\x1f"):  # the last leaves one column
        if separator in sample or separator == "\x1f":
            lines, mark = _delimited(sample, separator)
            rows = csv.reader(io.StringIO(lines), delimiter=mark, skipinitialspace=True)
            heads[separator] = [list(map(tidy, row)) for row in itertools.islice(rows, HEAD)]
    # The right separator leaves the most text in cells that are numbers or dates.
    scores = {
        separator: sum(len(cell) for row in head[:60] for cell in row if is_value(cell))
        for separator, head in heads.items()
    }
    if _are_pairs(heads.get(",", [])):
        scores["\x1f"] = 0
    separator = max(scores, key=scores.__getitem__)
    width = max(map(len, heads[separator]), default=0)
    _limit(width, MAX_COLUMNS, "columns")
    text, mark = _delimited(text, separator)
    return Cells(heads[separator], _blocks(text.encode(), mark, width + 2), separator)


def _delimited(text: str, separator: str) -> tuple[str, str]:
    """The text, and its separator as a single character."""
    if separator not in ("  ", " "):
        return text, separator
    lines, wide = text.split("\n"), re.compile(r"\s{2,}|\t").split
    usual = statistics.mode(len(wide(line.strip())) for line in lines[:HEAD])

    def fields(line: str) -> list[str]:
        if separator == " ":
            return _WORD.findall(line)
        # In aligned columns, the longest entries stand only one space from their neighbours.
        if len(found := wide(line.strip())) < usual and len(_WORD.findall(line)) == usual:
            return _WORD.findall(line)
        return found

    return "\n".join("\t".join(fields(line)) for line in lines), "\t"


def _are_pairs(rows: list[list[str]]) -> bool:
    """Whether lines such as 1980,25 are two fields, and not one number with a decimal comma."""
    rows = [row for row in rows if any(row)]
    first = next((at for at, row in enumerate(rows) if is_value(row[-1])), 0)
    has_two_names = first > 0 and len(rows[first - 1]) > 1
    before = [row[0] for row in rows[first:]]
    numbered = len(before) > 2 and before == [str(at + 1) for at in range(len(before))]
    has_cents = any(re.match(r"0\d", row[-1]) for row in rows[first:])
    return has_two_names or (not has_cents and (numbered or all(map(readings, before))))


def _blocks(data: bytes, separator: str, width: int) -> Iterator[pd.DataFrame]:
    # A row 0 of full width fixes the columns for pandas, and makes the index the row's number.
    padded = io.BytesIO((separator * (width - 1) + "\n").encode() + data)
    del data
    try:
        with pd.read_csv(
            padded, sep=separator, header=0, names=range(width), dtype=object, na_filter=False,
            skip_blank_lines=False, skipinitialspace=True, chunksize=1_000_000 // width,
        ) as blocks:  # fmt: skip
            for block in blocks:
                yield block.set_axis(block.index + 1)
    except pd.errors.ParserError as error:
        if match := re.search(r"fields in line (\d+)", str(error)):
            raise ValueError(f"row {int(match[1]) - 1} has more fields than the others") from None
        row = re.search(r"\d+$|$", str(error).strip())
        raise ValueError(f"a quotation mark in row {row and row[0]} is never closed") from None


def _workbook(path: Path, sheet: str | None) -> Cells:
    try:
        with zipfile.ZipFile(path) as archive:
            _limit(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes unpacked")
        # openpyxl warns of styles and extensions that it does not know, none of which hold data.
        with warnings.catch_warnings(action="ignore"), pd.ExcelFile(path, "openpyxl") as book:
            name = _sheet(book, sheet)
            frame = _sheet_cells(book, name)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"it is not a whole xlsx workbook ({error})") from None
    return Cells(frame[:HEAD].to_numpy().tolist(), iter([frame.set_axis(frame.index + 1)]))


def _sheet(book: pd.ExcelFile, wanted: str | None) -> str:
    names = [str(name) for name in book.sheet_names]
    for name in names:
        _limit(book.book[name].max_column or 0, MAX_COLUMNS, f"columns in the sheet {name!r}")
    if wanted is not None:
        fitting = [name for name in names if name.casefold() == wanted.casefold()]
    elif len(fitting := names) > 1:
        heads = {name: _sheet_cells(book, name, HEAD).map(is_value) for name in names}
        fitting = [name for name in names if heads[name].any(axis=1).sum() > 2] or names
    if len(fitting) != 1:
        raise ValueError(f"set sheet to one of {', '.join(map(repr, fitting or names))}")
    return fitting[0]


def _sheet_cells(book: pd.ExcelFile, name: str, rows: int | None = None) -> pd.DataFrame:
    def text(cell: Any) -> str:
        if isinstance(cell, float):  # an exponent keeps 1.234 from being doubted
            return "#ERROR" if cell != cell else repr(cell) + "e0" * ("e" not in repr(cell))
        return tidy(_plain(str(cell)))

    frame = book.parse(name, header=None, dtype=object, na_filter=False, nrows=rows)
    return frame.map(text).astype(object)
