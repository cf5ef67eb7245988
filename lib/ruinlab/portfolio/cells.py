"""A table as cells of text: what a text file and a workbook are both turned into."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from ruinlab.portfolio.amounts import CURRENCY, is_number
from ruinlab.portfolio.dates import readings

MAX_BYTES = 250_000_000  # of a file, or of a workbook once unpacked
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
HEAD = 300  # the rows from which the layout is told

# How R, SQL, pandas, SAS, spreadsheets and people write that they have no value.
_MISSING = re.compile(
    rf"|na|n/a|n\.a\.?|<na>|nan|nat|null|\\n|none|#n/a|#nv|unknown|missing|\.|\?|0000-00-00|"
    rf"(?:{CURRENCY} *)?[-–—−]+(?: *{CURRENCY})?",
    re.IGNORECASE,
)


class Cells(NamedTuple):
    """A table's text.

    Attributes
    ----------
    head : list of list of str
        The first rows, each as long as it is in the file.
    blocks : iterator of pandas.DataFrame
        All rows, indexed by their numbers.
    separator : str
        That of a text file; empty for a workbook.
    starts_quoted : bool
        Whether rows begin with a quoted field, as those with R's row names do.
    """

    head: list[list[str]]
    blocks: Iterator[pd.DataFrame]
    separator: str = ""
    starts_quoted: bool = False


@lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    """Whether `text` is a number or a date."""
    return is_number(text) or bool(readings(text))


def is_missing(text: str) -> bool:
    """Whether `text` is empty, or a usual way to say that there is no value."""
    return bool(_MISSING.fullmatch(text))


def tidy(cell: str) -> str:
    """A cell without its padding, and without the marks that make a spreadsheet keep it as text."""
    cell = cell.strip()
    return cell.removeprefix("=").strip("'\" ") if cell.startswith(("'", '"', '="')) else cell


def folded(text: str) -> str:
    """`text` for a comparison that ignores letter case, spacing and how accents are stored."""
    return unicodedata.normalize("NFC", " ".join(text.split())).casefold()


def check_size(count: int, what: str) -> None:
    """Refuse a file with too many "bytes", "bytes unpacked", "rows" or "columns"."""
    most = {"rows": MAX_ROWS, "columns": MAX_COLUMNS}.get(what, MAX_BYTES)
    if count > most:
        raise ValueError(f"it has {count:,} {what}, above the limit of {most:,}")
