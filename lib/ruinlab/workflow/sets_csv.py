"""CSV files of parameter sets, with numbers as spreadsheets write them in any country."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping

from ruinlab import delimited
from ruinlab.notebook.files import restored
from ruinlab.notebook.parameters import Parameter, refuse_unknown

# The first wins a tie: a single column is read as with semicolons, so that it may hold 1,5.
_SEPARATORS = ";\t,|"
_HEADER = re.compile(r"[\s,;\"]*[^\s,;\"#]")  # the first line that is not empty or a comment
_DECIMAL = r"[-+−]?\d*[{mark}]\d+([eE][-+]?\d+)?"
_THOUSANDS = r"[-+−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+"


def parse(text: str, parameters: Mapping[str, Parameter]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line and its cells by parameter, with the numbers spelt as Python does."""
    lines = text.split("\n")
    # Comments may stand above the header; further down, # may begin a value, such as #N/A.
    top = next((index for index, line in enumerate(lines) if _HEADER.match(line)), None)
    if top is None:
        return
    separator = max(_SEPARATORS, key=lines[top].count)
    uncommented = "\n" * top + "\n".join(lines[top:])
    rows = [row for row in delimited.split(uncommented, separator, strict=True) if any(row.fields)]
    if not rows:
        return
    names = _names(rows.pop(0).fields, parameters)
    numeric = {name for name in names if name and parameters[name].kind in ("float", "int")}
    numbers = (
        cell
        for row in rows
        for name, cell in zip(names, row.fields, strict=False)
        if name in numeric
    )
    marks = _decimal_marks(numbers, separator, len(names))
    for row in rows:
        try:
            cells = _cells(names, row.fields)
            for name in filter(numeric.__contains__, cells):
                spell = _list_of_numbers if parameters[name].many else _number
                cells[name] = spell(name, cells[name], marks)
        except ValueError as error:
            raise ValueError(f"line {row.line}: {error}") from None
        yield row.line, cells


def _names(header: list[str], parameters: Mapping[str, Parameter]) -> list[str]:
    """The parameter of each column, or nothing for a column without a heading."""
    names = [name if name in parameters else name.lower() for name in header]
    refuse_unknown(filter(None, names), parameters)
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise ValueError(f"the column {repeated[0]} stands twice")
    return names


def _cells(names: list[str], fields: list[str]) -> dict[str, str]:
    if any(cell for name, cell in itertools.zip_longest(names, fields) if not name):
        raise ValueError("there are more values than names: quote any that hold commas")
    if any(names[len(fields) :]):
        raise ValueError("there are fewer values than names")
    return {name: restored(cell) for name, cell in zip(names, fields, strict=False) if name}


def _is_decimal(cell: str, mark: str) -> bool:
    return bool(re.fullmatch(_DECIMAL.format(mark=mark), cell))


def _has_thousands(cell: str, mark: str, decimal: str = "") -> bool:
    """Whether `mark` can be read as parting thousands, with any fraction after `decimal`."""
    fraction = rf"([{decimal}]\d+)?" if decimal else ""
    return bool(re.fullmatch(_THOUSANDS.format(mark=mark) + fraction, cell))


def _decimal_marks(cells: Iterable[str], separator: str, columns: int) -> set[str]:
    """The marks that the file shows to be decimal, as `0,5` and `1.25` do and `1,500` does not."""
    shown = {
        mark
        for cell in cells
        for mark in ".,"
        if _is_decimal(cell, mark) and not _has_thousands(cell, mark)
    }
    if separator == ",":
        return shown | {"."}
    if shown:
        return shown
    return {","} if separator == ";" and columns > 1 else {"."}


def _number(name: str, cell: str, marks: set[str]) -> str:
    """A spreadsheet's number as Python writes it. Where it has two readings, neither is chosen."""
    if _has_thousands(cell, " '", decimal=".,"):
        cell = re.sub("[ ']", "", cell)
    for mark, decimal in (".,", ",."):
        if not _has_thousands(cell, mark, decimal):
            continue
        if decimal in cell or cell.count(mark) > 1:
            return cell.replace(mark, "").replace(",", ".")
        if marks != {mark}:
            raise ValueError(
                f"{name} = {cell} may mean {cell.replace(mark, '')} or "
                f"{cell.replace(',', '.')}0: write one of these"
            )
    number = cell.removesuffix("%").strip()
    if _is_decimal(number, ","):
        number = number.replace(",", ".")
    return f"{number}/100" if cell.endswith("%") else number


def _list_of_numbers(name: str, cell: str, marks: set[str]) -> str:
    """A list parted by commas. One that is parted by semicolons may have decimal commas."""
    if ";" in cell:
        return ",".join(item.replace(",", ".") for item in cell.split(";"))
    items = cell.strip("[]() ")
    commas_of_two_kinds = re.search(r"\d,\d.*, ", items)
    if "," in marks and (_is_decimal(items, ",") or commas_of_two_kinds):
        raise ValueError(
            f"the comma in {cell!r} may be decimal or part the list {name}: "
            "write a decimal point, and a space after each comma of a list"
        )
    return cell
