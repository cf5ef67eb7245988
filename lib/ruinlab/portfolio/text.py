"""The cells of a text file, whose separator must be told from its content."""

import io
import itertools
import re
import statistics
from collections.abc import Iterator

import pandas as pd

from ruinlab import delimited
from ruinlab.portfolio import names
from ruinlab.portfolio.amounts import CURRENCY
from ruinlab.portfolio.cells import HEAD, Cells, check_size, is_missing, is_value, tidy
from ruinlab.portfolio.dates import FEWEST_TO_TELL, MONTH, TIME, readings

Rows = list[list[str]]

ALIGNED = "  "  # columns that two or more spaces keep apart
ONE_COLUMN = "\x1f"  # a separator that no file holds
SCORED_ROWS = 60
SAMPLED_CHARACTERS = 1_000_000
CELLS_IN_A_BLOCK = 1_000_000
SPARE_COLUMNS = 2  # so that a row which spills over the table's edge can be named
LONGEST_HISTORY = 40  # years; two digits that range more widely are cents

_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_SPELT = rf"(?:{_DAY} {MONTH}|{MONTH} {_DAY}),? \d{{4}}"
_WORD = re.compile(  # a field of space-separated text: some hold spaces themselves
    rf'"[^"]*"(?!\S)|(?:{_SPELT}|\S+(?={TIME}(?!\S)))(?:{TIME})?(?!\S)'
    rf"|{CURRENCY} \d\S*|\S*\d {CURRENCY}(?!\S| \d\S*$)|\S+",
    re.IGNORECASE,
)
_UNIT = re.compile(rf"(?<!\w)({CURRENCY}|thousands|millions)(?!\w)")  # as in "Loss, DKK"
_GAP = re.compile(r"\s{2,}|\t")


def text_cells(content: bytes, decimal: str | None) -> Cells:
    """The cells of a text file. `decimal`, if given, settles whether 6793,15 is one of them."""
    try:
        text = delimited.decode(content, fallback="cp1252")
    except ValueError:
        raise ValueError(
            "it is neither text nor an xlsx workbook: save it as CSV or xlsx"
        ) from None
    check_size(text.count("\n"), "rows")
    lines = text[:SAMPLED_CHARACTERS].split("\n", 2 * HEAD)[: 2 * HEAD]
    sample = "\n".join(lines)
    present = [each for each in (*delimited.SEPARATORS, ALIGNED, " ") if each in sample]
    heads = {separator: _head(sample, separator) for separator in (*present, ONE_COLUMN)}
    separator = _likeliest_separator(heads, decimal)
    width = max(map(len, heads[separator]), default=0)
    check_size(width, "columns")
    text, mark = _delimited(text, separator)
    blocks = _blocks(text.encode(), mark, width + SPARE_COLUMNS)
    starts_quoted = sum(line.startswith('"') for line in lines) > len(lines) / 2
    return Cells(heads[separator], blocks, separator, starts_quoted)


def _head(sample: str, separator: str) -> Rows:
    rows = itertools.islice(delimited.split(*_delimited(sample, separator)), HEAD)
    return [[tidy(field) for field in row.fields] for row in rows]


def _likeliest_separator(heads: dict[str, Rows], decimal: str | None) -> str:
    """The separator that leaves the most text in cells that are numbers or dates.

    A line such as 6793,15 or 15 679 scores best as one number, so it needs other evidence.
    """
    if _commas_part_fields(heads, decimal) or _spaces_part_fields(heads):
        heads = {each: rows for each, rows in heads.items() if _usual_width(rows) > 1} or heads

    def score(separator: str) -> tuple[int, bool]:
        cells = itertools.chain.from_iterable(heads[separator][:SCORED_ROWS])
        # A cell that ends in another separator shows that this one merely follows it.
        size = sum(len(cell) for cell in cells if is_value(cell) and not cell.endswith(","))
        only_parts_words = separator in (" ", ALIGNED) and _usual_width(heads[separator]) == 1
        return size, not only_parts_words

    return max(heads, key=score)


def _header_and_body(rows: Rows) -> tuple[list[str], Rows]:
    """The last row of words above the values, if any, and the rows with values."""
    body = [row for row in rows if any(map(is_value, row))]
    above = rows[: rows.index(body[0])] if body else []
    worded = [row for row in above if not all(map(is_missing, row))]
    return (worded[-1] if worded else []), body


def _usual_width(rows: Rows) -> int:
    _, body = _header_and_body(rows)
    return statistics.mode(map(len, body)) if body else 0


def _spaces_part_fields(heads: dict[str, Rows]) -> bool:
    """Whether the header is like "Year Loss", and not like "Claim amount"."""
    header, _ = _header_and_body(heads.get(" ", []))
    if len(header) < 2 or len(header) != _usual_width(heads[" "]):
        return False
    first = names.words(header[0])
    return bool(names.DATE.search(first) or names.LABEL.search(first))


def _commas_part_fields(heads: dict[str, Rows], decimal: str | None) -> bool:
    """Whether lines such as 6793,15 hold two fields. The header decides, if there is one."""
    header, body = _header_and_body(heads.get(",", []))
    whole_header, whole_body = _header_and_body(heads[ONE_COLUMN])
    if len(header) > 1:
        is_one_name = ", " in "".join(whole_header) and _UNIT.search(names.words(header[-1]))
        return not is_one_name
    if not body or len(whole_body) < len(body) / 2:
        return False  # the lines are no numbers, so the scores are a fair guide
    if not all(len(row) == 2 and "".join(row).isdecimal() for row in body):
        return False

    before, behind = map(list, zip(*body, strict=True))
    has_cents = any(re.match(r"0\d", cell) for cell in behind)
    is_numbered = len(body) > 2 and before == [str(at + 1) for at in range(len(body))]
    is_dated = not has_cents and (all(map(readings, before)) or _are_years(behind))
    if not (is_dated or is_numbered or _are_short_years(before) or _are_short_years(behind)):
        return False
    if decimal:
        return decimal == "."
    # Amounts from 10,000 to 79,999 with their cents look like Excel's dates with small claims.
    may_be_cents = len(body) >= FEWEST_TO_TELL and max(map(len, behind)) <= len("99")
    is_evident = is_numbered or _are_years(before) or (is_dated and not may_be_cents)
    if is_evident and not header:
        return True
    if header and not is_evident:
        return False
    raise ValueError(
        f"{','.join(body[0])!r} may be one amount or two fields, and no header tells which: "
        "set decimal to ',' for one amount or to '.' for two fields"
    )


def _are_years(cells: list[str]) -> bool:
    return all(len(cell) == len("YYYY") and readings(cell) for cell in cells)


def _are_short_years(cells: list[str]) -> bool:
    """Whether these are all of two digits, and closer together than cents would be."""
    if len(cells) < 2 * FEWEST_TO_TELL or any(len(cell) != len("YY") for cell in cells):
        return False
    numbers = set(map(int, cells))
    around_2000 = {(number + 50) % 100 for number in numbers}
    span = min(max(each) - min(each) for each in (numbers, around_2000))
    return span < LONGEST_HISTORY and any(number % 5 for number in numbers)


def _delimited(text: str, separator: str) -> tuple[str, str]:
    """The text, and its separator as a single character."""
    if separator not in (ALIGNED, " "):
        return text, separator
    lines = text.split("\n")
    usual = statistics.mode(len(_GAP.split(line.strip())) for line in lines[:HEAD])

    def fields(line: str) -> list[str]:
        if separator == " ":
            return _WORD.findall(line)
        found = _GAP.split(line.strip())
        # In aligned columns, the longest entries stand only one space from their neighbours.
        if len(found) < usual and len(_WORD.findall(line)) == usual:
            return _WORD.findall(line)
        return found

    return "\n".join("\t".join(fields(line)) for line in lines), "\t"


def _blocks(content: bytes, separator: str, width: int) -> Iterator[pd.DataFrame]:
    """All rows, split as `delimited.split` would but by pandas, which is several times faster."""
    # A row 0 of full width fixes the columns for pandas, and makes the index the row's number.
    padded = io.BytesIO((separator * (width - 1) + "\n").encode() + content)
    del content
    try:
        with pd.read_csv(
            padded,
            sep=separator,
            header=0,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=CELLS_IN_A_BLOCK // width,
        ) as blocks:
            for block in blocks:
                yield block.set_axis(block.index + 1)
    except pd.errors.ParserError as error:
        if match := re.search(r"fields in line (\d+)", str(error)):
            raise ValueError(f"row {int(match[1]) - 1} has more fields than the others") from None
        row = str(error).split()[-1]
        raise ValueError(f"a quotation mark in row {row} is never closed") from None
