"""A table of results as text, HTML, CSV and LaTeX."""

import html
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np

from ruinlab.notebook.agreement import is_estimate
from ruinlab.notebook.digits import significant
from ruinlab.notebook.files import csv_text, label

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    "†": r"\dag{}",
}
_MATHS = {
    "<": "<", ">": ">", "|": "|", "±": r"\pm", "≤": r"\le", "≥": r"\ge", "∞": r"\infty",
    "−": "-", "×": r"\times", "→": r"\to", "≈": r"\approx", "√": r"\surd", "·": r"\cdot",
    "′": "'", "ϱ": r"\varrho", "≠": r"\ne", "∫": r"\int",
}  # fmt: skip
_ACCENTS = {"\u0304": "bar", "\u0302": "hat", "\u0303": "tilde"}


class Table:
    """Labelled rows and columns of numbers, estimates or text."""

    def __init__(self, data: Any, rows: Mapping[str, Any] | None = None) -> None:
        if hasattr(data, "to_frame"):
            data = data.to_frame("value" if data.name is None else data.name)
        if hasattr(data, "columns"):
            names = tuple(name for name in data.index.names if name is not None)
            rows = rows or {label(names): list(data.index)}
            columns = [(name, list(column)) for name, column in data.items()]
        elif rows is None:
            rows, columns = {"quantity": list(data)}, [("value", list(data.values()))]
        else:
            columns = [(name, _cells(column)) for name, column in data.items()]
        ((self.corner, labels),) = rows.items()
        self.rows = [label(_plain(row)) for row in labels]
        self.columns = {label(name): [_plain(cell) for cell in cells] for name, cells in columns}
        if len(self.columns) < len(columns):
            raise ValueError("two columns of the table have the same label")
        for name, cells in self.columns.items():
            if len(cells) != len(self.rows):
                raise ValueError(f"column {name} has {len(cells)} values for {len(self.rows)} rows")

    def cells(self) -> Iterator[tuple[str, str, Any]]:
        """Each cell after its row and column."""
        for index, row in enumerate(self.rows):
            for name, cells in self.columns.items():
                yield row, name, cells[index]

    def csv(self, zero: float) -> str:
        """The values, with standard errors and imaginary parts in columns of their own."""
        columns: dict[str, list[Any]] = {}
        for name, cells in self.columns.items():
            columns[name] = [
                cell.value if is_estimate(cell) else cell.real if type(cell) is complex else cell
                for cell in cells
            ]
            if any(map(is_estimate, cells)):
                columns[f"{name} stderr"] = [getattr(cell, "stderr", None) for cell in cells]
            if complex in map(type, cells):
                columns[f"{name} imaginary"] = [getattr(cell, "imag", None) for cell in cells]
        cleared = (
            [0.0 if isinstance(cell, float) and abs(cell) < zero else cell for cell in cells]
            for cells in columns.values()
        )
        body = zip(self.rows, *cleared, strict=True)
        return csv_text([[self.corner or "row", *columns], *body])

    def shown(self, digits: int, zero: float, marks: Mapping[tuple[str, str], str]) -> "Grid":
        """The header and the rows as text."""
        return Grid(
            [[self.corner, *self.columns]]
            + [
                [row]
                + [
                    _text(cells[index], digits, zero) + marks.get((row, name), "")
                    for name, cells in self.columns.items()
                ]
                for index, row in enumerate(self.rows)
            ]
        )


class Grid(list[list[str]]):
    """Rows of text under a header row."""

    def text(self) -> str:
        """As plain text in aligned columns, which nbval compares."""
        widths = [max(map(len, column)) for column in zip(*self, strict=True)]
        return "\n".join(
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in self
        )

    def html(self, caption: str) -> str:
        """As an HTML table under its caption."""

        def line(row: list[str], tag: str) -> str:
            cells = "".join(f"<{tag}>{_html(cell)}</{tag}>" for cell in row[1:])
            return f"<tr><th>{_html(row[0])}</th>{cells}</tr>\n"

        return (
            f'<p>{_html(caption)}</p>\n<table class="dataframe">\n'
            f"<thead>{line(self[0], 'th')}</thead>\n"
            f"<tbody>\n{''.join(line(row, 'td') for row in self[1:])}</tbody></table>"
        )

    def latex(self) -> str:
        """As a LaTeX `tabular`."""
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in self)
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self[0]) - 1)}}}"
        lines = [begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
        return "\n".join(lines) + "\n"


def _cells(column: Any) -> list[Any]:
    if is_estimate(column):
        pairs = zip(np.ravel(column.value), np.ravel(column.stderr), strict=True)
        return [column._replace(value=value, stderr=stderr) for value, stderr in pairs]
    return list(column) if np.iterable(column) and not isinstance(column, str) else [column]


def _plain(cell: Any) -> Any:
    """Python's own number for one of NumPy or mpmath."""
    if isinstance(cell, np.generic | np.ndarray):
        cell = cell.tolist()
    if isinstance(cell, Integral) or not isinstance(cell, Complex):
        return cell
    number = complex(cell)
    return number if abs(number.imag) > 1e-12 * abs(number) else number.real


def _text(cell: Any, digits: int, zero: float) -> str:
    if is_estimate(cell):
        return f"{_text(float(cell.value), min(digits, 5), zero)} ± {significant(cell.stderr, 2)}"
    if isinstance(cell, complex):
        real, imaginary = (
            significant(part, digits, 1e-10 * abs(cell)) for part in (cell.real, abs(cell.imag))
        )
        return f"{real} {'+' if cell.imag > 0 else '-'} {imaginary}i"
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        return "0" if math.fabs(cell) < zero else significant(float(cell), digits)
    return label(cell)


def _html(text: str) -> str:
    # A dollar in an element of its own cannot open a formula for MathJax.
    return html.escape(text).replace("$", "<span>$</span>")


def _latex(text: str) -> str:
    if match := re.fullmatch(r"(-?[\d.]+)(?:e([-+]\d+))?", text):
        return f"${match[1]}$" if not match[2] else rf"${match[1]}\times10^{{{int(match[2])}}}$"
    parts: list[str] = []
    for character in text:
        if character in _ACCENTS and parts:
            parts[-1] = rf"$\{_ACCENTS[character]}{{{parts[-1].strip('$')}}}$"
        elif maths := _maths(character):
            parts.append(f"${maths}$")
        else:
            parts.append(_LATEX.get(character, character))
    return "".join(parts)


def _maths(character: str) -> str:
    """LaTeX's maths for a Greek letter, an index or a sign; empty for ordinary text."""
    if character in _MATHS:
        return _MATHS[character]
    form, _, _ = unicodedata.decomposition(character).partition(" ")
    if form in ("<sub>", "<super>"):
        base = unicodedata.normalize("NFKC", character)
        return f"{{}}{'_' if form == '<sub>' else '^'}{{{_maths(base) or base}}}"
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    if match := re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", name):
        return "\\" + match[1].lower()
    return "\\" + name.split()[-1].title() if character in "ΓΔΘΛΞΠΣΦΨΩ" else ""
