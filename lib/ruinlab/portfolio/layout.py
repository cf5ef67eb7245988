"""Which row of a table is its header, and which columns hold the amounts and the dates."""

import re
from collections import Counter

from ruinlab.portfolio.amounts import CODES, form_of
from ruinlab.portfolio.cells import HEAD, Cells, is_value
from ruinlab.portfolio.dates import readings

_AMOUNT = re.compile(
    r"amount|\bamt|loss|claim|paid|payment|payout|incurred|reserve|cost|size|severity|value|damage|"
    r"indemnity|total|gross|\bnet\b|betrag|schaden|montant|sinist|co[uû]t|bel[oø][bp]|skade|bedrag|"
    rf"import[eo]|monto|valor|[$€£]|\b({CODES})\b"
)
_BESIDE = re.compile(r"premium|insured|deductible|excess|limit|exposure|ratio|\brate|%")
_LABEL = re.compile(
    r"\b(id|no|nr|num|ref|key|row|index|age|zip|count|day|days|month|quarter|week|lat|lon)\b|"
    r"#|number|nummer|n[°º]|code|policy|reference|phone|(claim|loss)(id|no|nr)"
)
_DATE = re.compile(
    r"(?<!to.)(?<!up)dat[eoau]|fecha|year|jahr|ann[eé]e|año|\bår|\b(yr|ay|day|when|time|period)\b"
)


class Layout:
    """The header of a table, and what its first rows show of each column.

    `header` is the header's row number, or 0. `start` is that of the first row below any titles.
    """

    def __init__(self, cells: Cells) -> None:
        rows = cells.head
        patterns = [frozenset(at for at, cell in enumerate(row) if is_value(cell)) for row in rows]
        if not (seen := Counter(filter(None, patterns))):
            raise ValueError(f"no amounts were found in its first {HEAD} rows")
        self.valued = max(seen, key=lambda pattern: (seen[pattern], len(pattern)))
        full = [at for at, pattern in enumerate(patterns) if pattern >= self.valued]
        first = full[0]
        # Titles that look like claims give way to an unmistakable header just below them.
        plain = [at for at in range(full[:3][-1]) if not patterns[at]]
        if clear := [at for at in plain if sum(map(_is_known, rows[at])) > 1]:
            first = next(at for at in full if at > clear[0])
        usual = sum(map(bool, rows[first]))
        likeness = {
            at + 1: (sum(_is_known(cell) for cell in row), sum(map(bool, row)), at)
            for at, row in enumerate(rows[:first])
            if not any(re.match(r"[-+(]?\d", cell) or is_value(cell) for cell in row)
            and sum(map(bool, row)) >= min(usual, max(len(self.valued) - 1, 2))
            and not (cells.separator == " " and len(row) > len(rows[first]))
        }
        self.header = max(likeness, key=likeness.__getitem__, default=0)
        with_values = next(at for at, pattern in enumerate(patterns) if pattern & self.valued)
        self.start = (self.header or with_values) + 1
        body = [row for row in rows[self.start - 1 :] if any(row)]
        self.columns = [
            [row[at] for row in body if at < len(row) and row[at]]
            for at in range(max(map(len, rows)))
        ]
        names = rows[self.header - 1] if self.header else []
        if names and len(rows[first]) == len(names) + 1 and self._counts_rows(0):
            names = ["", *names] if cells.separator != "," else names  # R's row names have no name
        self.width = len(names) or Counter(map(len, body)).most_common(1)[0][0]
        self.names = [*names, *[""] * (len(self.columns) - len(names))]

    def label(self, column: int) -> str:
        """The column's name, or else its number."""
        return " ".join(self.names[column].split()) or f"column {column + 1}"

    def find(self, parameter: str, wanted: str | int) -> int:
        """The column with this name, in any letter case, or this number, counted from 1."""
        key, places = " ".join(str(wanted).split()).casefold(), range(len(self.columns))
        found = [at for at in places if self.label(at).casefold() == key]
        found = found or [at for at in places if str(at + 1) == key]
        if len(found) != 1:
            problem = "several columns" if found else "no column"
            raise ValueError(
                f"{parameter} is {wanted!r}, which names {problem}: give a number from 1 to "
                f"{len(places)} or one of {self._listed(list(places))}"
            )
        return found[0]

    def date_candidates(self, amount: int | None) -> list[int]:
        """The columns most like dates: written out, else numbers that are named or look so."""
        ranks = {}
        for at, column in enumerate(self.columns):
            dates = [cell for cell in column if readings(cell)]
            words = _words(self.names[at])
            written = sum(not form_of(cell).marks for cell in dates)
            if at == amount or not column:
                continue
            if not dates:
                ranks[at] = int(words == "date")  # then its first row is reported as unreadable
            elif _DATE.search(words) and len(dates) >= len(column) / 2:
                ranks[at] = 3 if written or len(dates[0]) > 4 else 2
            elif written > len(column) / 2:
                ranks[at] = 2 if _LABEL.search(words) else 3
            elif len(self.valued) > 1 and not _is_known(self.names[at]):
                values = [cell for cell in column if is_value(cell)]
                ranks[at] = int(len(dates) == len(values) and len(set(map(len, dates))) == 1)
        return _best(ranks)

    def amount_candidates(self, dates: list[int]) -> list[int]:
        """The columns of numbers whose names are most like an amount's."""
        ranks, unreadable = {}, []
        for at, column in enumerate(self.columns):
            words = _words(self.names[at])
            named = bool(_AMOUNT.search(words))
            numbers = sum(bool(form_of(cell).marks) for cell in column)
            dated = sum(bool(readings(cell)) for cell in column) >= len(column) / 2
            if at in dates or (dated and _DATE.search(words)):
                continue
            if _LABEL.search(words) and not (named and "amount" in words):
                continue
            if numbers > len(column) * (0.2 if named else 0.49):
                counter = len(self.valued - set(dates)) > 1 and self._counts_rows(at)
                if words == "claim" and all(map(str.isdecimal, column)):  # perhaps its number
                    counter |= len(set(column)) == len(column) and len(set(map(len, column))) == 1
                ranks[at] = 1 if counter else 3 + named - bool(_BESIDE.search(words))
            elif named and any(re.match(r"\W*\d", cell) for cell in column):
                unreadable.append(at)
        best = _best(ranks)
        return best if best and ranks[best[0]] == 4 else unreadable + best

    def only(self, parameter: str, candidates: list[int]) -> int:
        """The one candidate; otherwise the user must choose."""
        if len(candidates) == 1:
            return candidates[0]
        raise ValueError(
            f"{'several columns' if candidates else 'no column'} could hold the "
            f"{parameter.removesuffix('_column')}s: set {parameter} to one of "
            f"{self._listed(candidates or list(range(len(self.columns))))}"
        )

    def _listed(self, columns: list[int]) -> str:
        names = (f"{self.label(at)!r:.60}" if self.names[at] else str(at + 1) for at in columns)
        return ", ".join(names)

    def _counts_rows(self, column: int) -> bool:
        """Whether the column holds consecutive whole numbers, in any order."""
        cells = [cell for cell in self.columns[column] if is_value(cell)]
        numbers = {int(cell) for cell in cells if cell.isdecimal()}
        return len(numbers) == len(cells) > 2 and max(numbers) - min(numbers) < len(numbers)


def _words(name: str) -> str:
    """A name in lower case, with ClaimID and claim_id as claim id."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()


def _is_known(name: str) -> bool:
    return any(kind.search(_words(name)) for kind in (_AMOUNT, _BESIDE, _LABEL, _DATE))


def _best(ranks: dict[int, int]) -> list[int]:
    return [at for at, rank in ranks.items() if rank and rank == max(ranks.values())]
