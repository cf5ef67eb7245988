"""The rows of a table: what each holds, and why some are no claims.

The functions here share a DataFrame with a row for each of the file's, indexed by its number.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ruinlab.accuracy import Array
from ruinlab.portfolio.amounts import read_amounts
from ruinlab.portfolio.cells import Cells, folded, is_missing, tidy
from ruinlab.portfolio.columns import Columns
from ruinlab.portfolio.dates import plain_number, written_out
from ruinlab.portfolio.layout import Layout
from ruinlab.portfolio.text import ALIGNED

ROUNDING = 1e-4  # relative; a total may differ so much from the sum of its rounded terms
FEWEST_TERMS = 5  # a last row that is the sum of fewer may be so by chance
NOTED_TOTALS = 3
LISTED_VALUES = 12

_JOINT = "\x1f"  # counts as white space, so empty cells at either end of a row fall away
_TOTAL = re.compile(
    r"\x1f[^\w\x1f]*(?:\d{4} )?(?:grand |sub-? ?|zwischen)?"
    r"(?:tota+l[est]?|sum|summ[ae]|somme|gesamt\w*|insgesamt|i alt)\b(?! loss\b)",
    re.IGNORECASE,
)
_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]+[!?]|#{3,}\x1f")  # a spreadsheet's, not a comment
_UNTIDY = re.compile(r"""[\s'"]""")
_LETTER = re.compile("[A-Za-z]")
_HALVES = re.compile(r"\W?\d{1,3},\d{3}\.\d+")  # of an amount that a comma has cut in two


def gather(cells: Cells, layout: Layout, columns: Columns, also: tuple[int, ...]) -> pd.DataFrame:
    """The text of the chosen columns, and of those in `also`, and what the rest of a row shows."""
    parts = []
    for block in cells.blocks:
        block = block.loc[layout.start :]
        part = _appearance(block)
        for at in {*columns.amount, *columns.date, *also}:
            part[at] = _tidied(block[at])
        part["too_long"] = _is_too_long(block, cells, layout, columns)
        part["too_short"] = _is_too_short(block, cells, layout)
        parts.append(part)
    rows = pd.concat(parts)
    first = columns.amount[0]
    rows["is_header"] = (rows[first] == layout.names[first]) & (rows[first] != "")
    rows["date"] = _dates(rows, columns)
    return rows


def _tidied(cells: pd.Series) -> pd.Series:
    texts = cells.tolist()
    if not _UNTIDY.search("".join(texts)):  # as in most large files, which programs write
        return cells
    return pd.Series(list(map(tidy, texts)), cells.index, object)


def _appearance(block: pd.DataFrame) -> pd.DataFrame:
    rows = zip(*block.to_numpy().T.tolist(), strict=True)
    lines = list(map(str.strip, map(_JOINT.join, rows)))
    initials = np.array(lines, "U1")
    is_comment = initials == "#"
    is_comment[is_comment] = [not _ERROR.match(lines[at]) for at in np.flatnonzero(is_comment)]
    text = _JOINT.join(["", *lines])
    starts = np.cumsum([0, *map(len, lines)]) + np.arange(len(lines) + 1)
    totals = [match.start() for match in _TOTAL.finditer(text)] if _LETTER.search(text) else []
    looks = {
        "is_empty": initials == "",
        "has_one_cell": np.array([_JOINT not in line for line in lines], bool),
        "starts_with_digit": np.strings.isdigit(initials),
        "is_comment": is_comment,
        "says_total": np.diff(np.searchsorted(totals, starts)) > 0,
    }
    return pd.DataFrame(looks, block.index)


def _is_too_long(block: pd.DataFrame, cells: Cells, layout: Layout, columns: Columns) -> Array:
    """Which rows spill over the table's edge, or have half an amount in the next column."""
    if not cells.separator:
        return np.zeros(len(block), bool)
    too_long = (block.to_numpy()[:, layout.width :] != "").any(axis=1)
    for at in columns.amount:
        if cells.separator == "," and at + 1 not in layout.valued:
            pairs = zip(block[at].tolist(), block[at + 1].tolist(), strict=True)
            halved = [bool(right and _HALVES.fullmatch(f"{left},{right}")) for left, right in pairs]
            too_long |= np.array(halved, bool)
    return too_long


def _is_too_short(block: pd.DataFrame, cells: Cells, layout: Layout) -> Array:
    """Which rows lack a value where spaces part the fields: those after it have moved left."""
    if cells.separator not in (" ", ALIGNED):
        return np.zeros(len(block), bool)
    return (block[max(layout.valued)] == "").to_numpy(bool)


def _once_each(function: Callable[[str], Any], cells: pd.Series, kind: type) -> pd.Series:
    """`function` of every cell, called once for each different text."""
    codes, texts = pd.factorize(cells.to_numpy())
    return pd.Series(np.array(list(map(function, texts)), kind)[codes], cells.index, kind)


def _dates(rows: pd.DataFrame, columns: Columns) -> pd.Series:
    """The date of each row as one text, which is empty if a part of it is missing."""
    if not columns.date:
        return pd.Series("", rows.index, object)
    first, *others = (rows[at] for at in columns.date)
    if not (others or columns.parts):
        return first

    def date(joined: str) -> str:
        cells = joined.split(_JOINT)
        if any(map(is_missing, cells)):
            return ""
        if columns.parts and len(cells) == len(columns.parts):
            return written_out(dict(zip(columns.parts, cells, strict=True)))
        return "/".join(map(plain_number, cells))

    for other in others:
        first = first + _JOINT + other
    return _once_each(date, first, object)


def chosen_rows(rows: pd.DataFrame, column: int, name: str, value: str) -> pd.Series:
    """Which rows have `value` in the column, in any letter case."""

    def key(text: str) -> str:
        return plain_number(folded(text))

    chosen = _once_each(key, rows[column], object) == key(value)
    if not chosen.any():
        common = rows[column][~rows.is_empty].value_counts().index
        listed = ", ".join(f"{text!r:.40}" for text in common[:LISTED_VALUES])
        more = ", ..." if len(common) > LISTED_VALUES else ""
        raise ValueError(f"only chooses no row: {name!r} holds {listed}{more}, but not {value!r}")
    return chosen


def add_amounts(rows: pd.DataFrame, columns: Columns, decimal: str | None) -> None:
    """Give `rows` the sum of the amount's columns as `value`, which is NaN if there is none.

    `no_amount` says that all its parts are missing, and `lacks_part` that some are. `amount` is
    the text to quote: that of the first part that cannot be read.
    """
    count = len(columns.amount)
    cells = pd.concat([rows[at] for at in columns.amount])
    values = read_amounts(cells, decimal, np.tile(rows.is_chosen, count))
    missing = np.isnan(values)
    missing[missing] = _once_each(is_missing, cells[missing], bool)
    values = np.where(missing, 0, values).reshape(count, -1)
    missing = missing.reshape(count, -1)

    rows["no_amount"] = missing.all(axis=0)
    rows["lacks_part"] = missing.any(axis=0) & ~rows.no_amount
    rows["value"] = np.where(rows.no_amount, np.nan, values.sum(axis=0))
    quoted = np.argmax(2 * np.isnan(values) + ~missing, axis=0)
    texts = cells.to_numpy().reshape(count, -1)[quoted, np.arange(len(rows))]
    rows["amount"] = pd.Series(texts, rows.index, object)


def sort_out(rows: pd.DataFrame, dated: bool) -> tuple[pd.Series, list[str]]:
    """Why each row is no claim ("" if it is one), and notes on totals that do not add up.

    A row that may be a claim, but cannot be read as one, is an error.
    """
    priced = rows.value.notna()
    undated = rows.day.isna() & dated
    no_date = undated.copy()
    no_date[undated] = _once_each(is_missing, rows.date[undated], bool)
    bad_amount = ~priced & ~rows.no_amount
    bad_date = undated & ~no_date
    is_sound = ~(bad_amount | bad_date | rows.too_long)
    is_total, notes = _totals(rows[rows.is_chosen], dated)

    kinds = {
        "empty": rows.is_empty,
        "repeated header": rows.is_header & ~priced,
        "not chosen by only": ~rows.is_chosen & ~rows.too_long,
        "total": is_total.reindex(rows.index, fill_value=False),
        "text": _is_text(rows, dated),
        "missing amount": rows.no_amount & is_sound,
        "missing date": no_date & is_sound,
    }
    codes = np.select(list(kinds.values()), range(1, len(kinds) + 1))
    reasons = pd.Series(pd.Categorical.from_codes(codes, ["", *kinds]), rows.index)

    for faulty, problem in (
        (
            rows.too_long,
            "has more fields than the table: put quotes round a field with a separator",
        ),
        (
            bad_amount,
            "has the amount {amount!r:.60}, which is not a number written like the others",
        ),
        (bad_date & rows.no_amount, "has the amount {amount!r}, and {date!r:.60} for a date"),
        (bad_date, "has the date {date!r:.60}, which is not a date written like the others"),
        (rows.too_short, "has fewer fields than the table: write NA where a value is missing"),
    ):
        found = rows.index[faulty & (reasons == "")]
        if found.size:
            quoted = problem.format(amount=rows.amount[found[0]], date=rows.date[found[0]])
            more = f" ({found.size:,} rows are like this)" if found.size > 1 else ""
            raise ValueError(f"row {found[0]} {quoted}{more}")
    return reasons, notes


def _is_text(rows: pd.DataFrame, dated: bool) -> pd.Series:
    """Which rows are comments, notes under the table, or a line of units under the header."""
    priced = rows.value.notna()
    is_whole = priced & rows.day.notna() if dated else priced
    is_outside = ~(is_whole.cummax() & is_whole[::-1].cummax()[::-1])
    has_no_value = ~priced & rows.day.isna() & ~rows.starts_with_digit
    is_blank = rows.amount == ""
    if dated:
        has_digits = (rows.amount[is_outside] + rows.date[is_outside]).str.contains(r"\d")
        is_wordy = ~has_digits.astype(bool).reindex(rows.index, fill_value=True)
        is_note = is_outside & (rows.has_one_cell | is_wordy) & (is_blank | ~rows.no_amount)
        is_note |= is_blank & rows.has_one_cell
    else:
        is_note = is_blank & is_outside & rows.has_one_cell
    return (is_note & has_no_value) | (rows.is_comment & ~is_whole)


def _totals(rows: pd.DataFrame, dated: bool) -> tuple[pd.Series, list[str]]:
    """Which rows are totals. The word may also describe a loss, so it is never enough alone."""
    priced = rows.value.notna()
    value = rows.value.fillna(0)
    is_last = priced & (priced[::-1].cumsum()[::-1] == 1)
    terms = value.where(~rows.says_total, 0)
    above = terms.cumsum() - terms
    since_last_total = above - above.where(rows.says_total).ffill().shift().fillna(0)

    def equals(sums: pd.Series | float) -> pd.Series:
        return (abs(value - sums) <= ROUNDING * abs(value)) & (value != 0)

    is_grand = is_last & (equals(above) | equals(value.sum() - value))
    adds_up = is_grand | equals(above) | equals(since_last_total) | equals(terms.sum())
    if dated:
        is_total = rows.says_total & rows.day.isna()
        is_total |= is_grand & (rows.says_total | (rows.date == ""))
    else:
        is_total = rows.says_total & ~priced
        is_total |= is_grand & (rows.says_total | (priced.sum() > FEWEST_TERMS))
        if (adds_up | is_last)[rows.says_total & priced].all():
            is_total |= rows.says_total & (adds_up | (value > terms.max()))
    notes = [
        f"the total in row {row} is {value[row]:.10g}, but the rows above sum to {above[row]:.10g}"
        for row in rows.index[is_total & priced & ~adds_up][:NOTED_TOTALS]
    ]
    return is_total, notes
