"""Which row of a table is its header, and what its first rows show of each column."""

import re
import statistics
from collections import Counter
from collections.abc import Iterable

from ruinlab.portfolio import names
from ruinlab.portfolio.amounts import is_number
from ruinlab.portfolio.cells import HEAD, Cells, folded, is_missing, is_value
from ruinlab.portfolio.dates import readings

Group = tuple[int, ...]  # columns that make up one amount or one date, counted from 0

TITLES_LIKE_CLAIMS = 2  # so many rows above a header may hold a date and a number


class Layout:
    """The header and the columns of a table.

    Attributes
    ----------
    header : int
        The number of the header's row, or 0 if there is none.
    start : int
        The number of the first row below the header and any titles.
    width : int
        The number of fields that a row should have.
    valued : frozenset of int
        The columns in which a usual row has numbers or dates.
    names : list of str
        The name of each column, or "".
    columns : list of list of str
        The cells of each column in the first rows, without those that are missing.
    """

    def __init__(self, cells: Cells) -> None:
        rows = cells.head
        patterns = [frozenset(at for at, cell in enumerate(row) if is_value(cell)) for row in rows]
        if not (seen := Counter(filter(None, patterns))):
            raise ValueError(f"no amounts were found in its first {HEAD} rows")
        self.valued = max(seen, key=lambda pattern: (seen[pattern], len(pattern)))
        first = self._first_claim(rows, patterns)
        self.header = self._header(cells, first)
        self.start = self.header + 1 if self.header else self._first_row(rows, patterns) + 1

        body = [row for row in rows[self.start - 1 :] if any(row)]
        self.columns = [
            [row[at] for row in body if at < len(row) and not is_missing(row[at])]
            for at in range(max(map(len, rows)))
        ]
        header = rows[self.header - 1] if self.header else []
        if header and len(rows[first]) == len(header) + 1 and self._has_row_names(cells, header):
            header = ["", *header]
        self.width = len(header) or statistics.mode(map(len, body))
        self.names = header + [""] * (len(self.columns) - len(header))

    def _first_claim(self, rows: list[list[str]], patterns: list[frozenset[int]]) -> int:
        """The index of the first row that has all the usual values."""
        full = [at for at, pattern in enumerate(patterns) if pattern >= self.valued]
        # Titles that look like claims give way to an unmistakable header just below them.
        for at in range(full[: TITLES_LIKE_CLAIMS + 1][-1]):
            if not patterns[at] and sum(map(names.is_known, rows[at])) > 1:
                return next(below for below in full if below > at)
        return full[0]

    def _header(self, cells: Cells, first: int) -> int:
        """The number of the row above the `first` claim that is most like a header, or 0."""
        claim = cells.head[first]
        fewest_names = min(sum(map(bool, claim)), max(len(self.valued) - 1, 2))
        if len(claim) == 2 and not readings(claim[0]):
            fewest_names = 1  # perhaps R's one column, with row names
        likeness = {}
        for number, row in enumerate(cells.head[:first], start=1):
            given = [cell for cell in row if not is_missing(cell)]
            has_values = any(re.match(r"[-+(]?\d", cell) or is_value(cell) for cell in row)
            is_sentence = cells.separator == " " and len(row) > len(claim)
            is_title = len(row) == 1 < len(claim) and not _are_row_names(cells, first)
            if len(given) >= fewest_names and not (has_values or is_sentence or is_title):
                likeness[number] = sum(map(names.is_known, row)), len(given), number
        return max(likeness, key=likeness.__getitem__, default=0)

    def _first_row(self, rows: list[list[str]], patterns: list[frozenset[int]]) -> int:
        """The index of the first row of a table without a header."""
        return next(
            at
            for at, row in enumerate(rows)
            if patterns[at] & self.valued or (any(row) and all(map(is_missing, row)))
        )

    def _has_row_names(self, cells: Cells, header: list[str]) -> bool:
        """Whether the header is one short because R gives its row names no name."""
        if names.DATE.search(names.words(header[0])):
            labels, dates = self.columns[:2]
            if not any(map(readings, dates)):
                return False
            are_labels = len(set(labels)) == len(labels) and not any(map(readings, labels))
            if are_labels and all(map(readings, dates)):
                return True
        first = next(at for at in range(self.start - 1, len(cells.head)) if any(cells.head[at]))
        return _are_row_names(cells, first)

    def label(self, group: Group) -> str:
        """The names of these columns, or else their numbers."""
        return "+".join(" ".join(self.names[at].split()) or f"column {at + 1}" for at in group)

    def find(self, parameter: str, wanted: str | int) -> Group:
        """The columns that `wanted` gives by name or by number from 1, joined by plus signs."""
        whole = self._matches(str(wanted))
        parts = [whole] if whole else [self._matches(part) for part in str(wanted).split("+")]
        for found in parts:
            if len(found) != 1:
                raise ValueError(
                    f"{parameter} is {wanted!r}, which names "
                    f"{'several columns' if found else 'no column'}: give a number from 1 to "
                    f"{len(self.columns)} or one of {self.listed()}"
                )
        group = tuple(found[0] for found in parts)
        if len(set(group)) < len(group):
            raise ValueError(f"{parameter} is {wanted!r}, which names a column twice")
        return group

    def _matches(self, wanted: str) -> list[int]:
        places = range(len(self.columns))
        by_name = [at for at in places if folded(self.label((at,))) == folded(wanted)]
        return by_name or [at for at in places if str(at + 1) == wanted.strip()]

    def listed(self, groups: Iterable[Group] = ()) -> str:
        """These choices, or else all columns, as the user may give them."""
        return ", ".join(
            f"{self.label(group)!r:.60}" if self.names[group[0]] else str(group[0] + 1)
            for group in groups or [(at,) for at in range(len(self.columns))]
        )

    def counts_rows(self, column: int) -> bool:
        """Whether the column holds consecutive whole numbers, in any order."""
        cells = [cell for cell in self.columns[column] if is_value(cell)]
        numbers = {int(cell) for cell in cells if cell.isdecimal()}
        return len(numbers) == len(cells) > 2 and max(numbers) - min(numbers) < len(numbers)


def _are_row_names(cells: Cells, first: int) -> bool:
    """Whether the rows from the index `first` on begin with labels of R's kind."""
    labels = [row[0] for row in cells.head[first:] if any(row)]
    if len(set(labels)) < len(labels):
        return False
    if cells.starts_quoted:
        return not any(readings(label) and not is_number(label) for label in labels)
    # After a comma, a field too many is more often the cents of an amount.
    if cells.separator == "," or not all(is_number(each) and each.isdecimal() for each in labels):
        return False
    numbers = list(map(int, labels))
    return len(numbers) > 2 and numbers[0] < HEAD and max(numbers) - min(numbers) < len(numbers)
