"""Delimited text as people and spreadsheets save it: from bytes to text, and from text to rows.

Nothing here knows what the fields mean. Every step keeps the numbers of the lines, so that a
reader's error can name the line that an editor shows.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

SEPARATORS = ("\t", ";", "|", ",")  # the least likely to stand inside a field come first
XLSX_MARK = b"PK\x03\x04"
XLS_MARK = b"\xd0\xcf\x11\xe0"

_SNIFFED_BYTES = 400
_END_OF_FILE = "\x1a"  # as DOS programs write it
_SEPARATOR_HINT = re.compile(r'\A"?sep=.?"?[ \t]*(?=\n)')  # a first line that only Excel reads
_SPECIAL_SPACE = re.compile("[\xa0\u2009\u202f]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


class Row(NamedTuple):
    """The fields of a row, and the number of the line on which it ends, counted from 1."""

    line: int
    fields: list[str]


def decode(content: bytes, *, fallback: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32.

    Parameters
    ----------
    content : bytes
        The whole file.
    fallback : str, optional
        The encoding to assume for any other file, such as "cp1252". Without one, it is refused.

    Returns
    -------
    str
        The text made `plain`, with newlines for line ends and Excel's ``sep=;`` line left blank.
    """
    if content.startswith((XLSX_MARK, XLS_MARK)):
        raise ValueError("it is a workbook: save it as CSV")
    advice = "save the file in that encoding, which Excel calls 'CSV UTF-8'"
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        if fallback is None:
            line = content.count(b"\n", 0, error.start) + 1
            raise ValueError(f"line {line} is not UTF-8: {advice}") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode(fallback, errors="replace")
    if "\0" in text:
        raise ValueError(f"it is not UTF-8 text: {advice}")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_END_OF_FILE)
    return _SEPARATOR_HINT.sub("", plain(text))


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero byte that each Latin letter has.
    start = content[:_SNIFFED_BYTES]
    if start.count(0) > len(start) / 3:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return "utf-8"


def plain(text: str) -> str:
    """`text` with ordinary spaces for special ones, and without invisible characters."""
    if text.isascii():
        return text
    return _INVISIBLE.sub("", _SPECIAL_SPACE.sub(" ", text))


def split(text: str, separator: str, *, strict: bool = False) -> Iterator[Row]:
    """The rows of `text`, empty ones included.

    Parameters
    ----------
    text : str
        As `decode` returns it. A quoted field may hold separators and line ends.
    separator : str
        One character. Spaces may stand on either side of it.
    strict : bool
        Whether a stray or unclosed quotation mark is an error.

    Examples
    --------
    >>> list(split('rate; claims\\n2; "Erlang(2; 3)"', ";"))[1]
    Row(line=2, fields=['2', 'Erlang(2; 3)'])
    """
    lines = io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for fields in reader:
            yield Row(reader.line_num, [field.strip() for field in fields])
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be split into fields: {error}") from None
