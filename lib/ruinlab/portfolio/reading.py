"""A list of claims from a file as people save it. Every row is a claim, reported or an error."""

import csv
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.portfolio.amounts import read_amounts
from ruinlab.portfolio.cells import Cells, read_cells, tidy
from ruinlab.portfolio.dates import in_years, period_of, read_dates
from ruinlab.portfolio.layout import Layout

_TOTAL = re.compile(
    r"\x1f[^\w\x1f]*(?:\d{4} )?(?:grand |sub-? ?|zwischen)?"
    r"(?:tota+l[est]?|sum|summ[ae]|somme|gesamt\w*|insgesamt|i alt)\b(?! loss\b)",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class ClaimsFile:
    """What `read_claims` found: positive `amounts` in order of `dates`, seen over `years`.

    `period` is the first moment observed and the first after it; `date_unit` is D, M or Y.
    `skipped` gives, for each reason, the numbers of the rows that are not among the claims.
    """

    amounts: Array = field(repr=False)
    dates: Array | None = field(repr=False)
    years: float | None
    period: tuple[np.datetime64, np.datetime64] | None
    date_unit: str | None
    amount_column: str
    date_column: str | None
    threshold: float
    skipped: dict[str, Array] = field(repr=False)
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return self.amounts.size

    @property
    def total(self) -> float:
        """The sum of the amounts."""
        return math.fsum(self.amounts)

    @property
    def rate(self) -> float:
        """Claims a year."""
        if self.years is None:
            raise ValueError("the file has no dates: set years to the length of time it covers")
        return len(self) / self.years

    def to_frame(self) -> pd.DataFrame:
        """A row for each claim, with its `date` if there is one, and its `amount`."""
        dates = {} if self.dates is None else {"date": self.dates}
        return pd.DataFrame(dates | {"amount": self.amounts})

    def describe(self) -> dict[str, str]:
        """What was read and what was not, in words."""
        period = "no dates"
        if self.period:
            start, stop = np.array(self.period, "M8[D]")
            period = f"{start} to {stop - np.timedelta64(1, 'D')}"
        facts = {"claims": f"{len(self):,}", "period": period}
        facts["years"] = f"{self.years:.6g}" if self.years else "unknown"
        facts |= {"amount column": self.amount_column, "date column": self.date_column or "none"}
        for reason, rows in self.skipped.items():
            listed = ", ".join(map(str, rows[:8])) + ", ..." * (rows.size > 8)
            facts[f"skipped: {reason}"] = f"{rows.size:,} (row{'s' * (rows.size > 1)} {listed})"
        facts |= {} if self.skipped else {"skipped": "no rows"}
        return facts | {f"note {number}": note for number, note in enumerate(self.notes, 1)}

    def __str__(self) -> str:
        return "\n".join(f"{name}: {fact}" for name, fact in self.describe().items())


def read_claims(
    path: str | os.PathLike[str],
    *,
    amount_column: str | int | None = None,
    date_column: str | int | None = None,
    day_first: bool | None = None,
    years: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    threshold: float | None = None,
) -> ClaimsFile:
    """The claims in a CSV, TSV, space-separated or xlsx file, one claim a row.

    The options settle what the file cannot tell; where one is needed, the error names it.

    Args:
        amount_column, date_column: a name in any letter case, or a number counted from 1;
            date_column=0 leaves the dates unread
        day_first: whether 03/04/2020 is in April
        years: the length of time observed; by default it is told from the dates
        decimal: "." or ",", the mark before the decimals
        sheet: the name of the workbook's sheet
        threshold: the size below which claims go unreported; by default the smallest claim
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a claims file, not {path!r:.60}")
    if day_first not in (None, True, False):
        raise TypeError(f"day_first must be True or False, not {day_first!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    years = None if years is None else arguments.positive("years", years)
    threshold = None if threshold is None else arguments.non_negative("threshold", threshold)
    try:
        cells = read_cells(Path(path).expanduser(), None if sheet is None else str(sheet))
        layout = Layout(cells)
        amount, date = _columns(layout, amount_column, date_column)
        rows = _gather(cells, layout, amount, date)
        rows["value"] = read_amounts(rows.amount, decimal)
        rows["day"], unit = read_dates(rows.date, day_first)
        reasons, notes = _sort_out(rows, dated=date is not None)
        usable = rows.value[reasons == ""]
        for reason, refused in {
            "below the threshold": usable < (threshold or 0),
            "zero amount": usable == 0,
            "negative amount": usable < 0,
        }.items():
            reasons[refused.index[refused]] = reason
        if (claims := rows[reasons == ""]).empty:
            above = f" of at least the threshold {threshold:g}" if threshold else ""
            raise ValueError(f"{layout.label(amount)!r} holds no positive amount{above}")
    except (ValueError, OSError, csv.Error) as error:
        raise ValueError(f"cannot read claims from {Path(path).name}: {error}") from None

    if (refunds := usable[usable < 0]).size:
        notes.append(f"negative amounts of {refunds.sum():.10g} in all are not set against claims")
    claims, period = claims.sort_values(["day", "value"]), None
    if date is not None:
        period = period_of(rows.day[usable.index].to_numpy("M8[D]"), unit)
        spanned = in_years(*period)
        if years and abs(years / spanned - 1) > 0.02:
            notes.append(f"years is set to {years:g}, though the dates span {spanned:.4g}")
        years = years or spanned
    titles = np.setdiff1d(np.arange(1, layout.start), layout.header)
    skipped = {"above the table": titles} if titles.size else {}
    skipped |= {
        str(why): at.to_numpy() for why, at in reasons.groupby(reasons).groups.items() if why
    }
    return ClaimsFile(
        amounts=claims.value.to_numpy(),
        dates=claims.day.to_numpy("M8[D]") if period else None,
        years=years,
        period=period,
        date_unit=unit if period else None,
        amount_column=layout.label(amount),
        date_column=None if date is None else layout.label(date),
        threshold=float(claims.value.min()) if threshold is None else threshold,
        skipped=skipped,
        notes=tuple(notes),
    )


def _columns(
    layout: Layout, amount_column: str | int | None, date_column: str | int | None
) -> tuple[int, int | None]:
    amount = None if amount_column is None else layout.find("amount_column", amount_column)
    if date_column is None:
        dates = layout.date_candidates(amount)
    else:
        dates = [] if str(date_column) == "0" else [layout.find("date_column", date_column)]
    if amount is None:
        # Whole amounts can look like Excel's dates, and then either column may be either.
        candidates = layout.amount_candidates(dates) or (dates if len(dates) > 1 else [])
        amount = layout.only("amount_column", candidates)
    if dates == [amount]:
        raise ValueError("amount_column and date_column must be different columns")
    return amount, layout.only("date_column", dates) if dates else None


def _gather(cells: Cells, layout: Layout, amount: int, date: int | None) -> pd.DataFrame:
    """The text of the amount and date of each row below the header, and what the rest shows."""
    parts = []
    for block in cells.blocks:
        block = block.loc[layout.start :]
        part = pd.DataFrame(index=block.index)
        for name, column in {"amount": amount, "date": date}.items():
            texts = "" if column is None else list(map(tidy, block[column].tolist()))
            part[name] = pd.Series(texts, block.index, object)
        # The unit separator counts as white space, so empty cells at either end fall away.
        filled = ["\x1f".join(row).strip() for row in zip(*block.to_numpy().T, strict=True)]
        part["empty"] = np.array([not line for line in filled], bool)
        part["alone"] = np.array(["\x1f" not in line for line in filled], bool)
        part["numeric"] = np.array([line[:1].isdigit() for line in filled], bool)
        part["remark"] = np.array([line.startswith("#") for line in filled], bool)
        starts = np.cumsum([0] + [len(line) + 1 for line in filled])
        labels = [match.start() for match in _TOTAL.finditer("\x1f".join(["", *filled]))]
        part["labelled"] = np.diff(np.searchsorted(labels, starts)) > 0
        part["heading"] = (part.amount == layout.names[amount]) & (part.amount != "")
        part["split"] = _is_split(block, cells, layout, amount)
        parts.append(part)
    return pd.concat(parts)


def _is_split(block: pd.DataFrame, cells: Cells, layout: Layout, amount: int) -> Array:
    """Which rows spill over the table's edge, or have half an amount in the next column."""
    if not cells.separator:
        return np.zeros(len(block), bool)
    split = (block.to_numpy()[:, layout.width :] != "").any(axis=1)
    if cells.separator == "," and amount + 1 not in layout.valued:
        pairs = zip(block[amount].tolist(), block[amount + 1].tolist(), strict=True)
        halves = re.compile(r"\W?\d{1,3},\d{3}\.\d+")
        split |= np.array([bool(b and halves.fullmatch(f"{a},{b}")) for a, b in pairs], bool)
    return split


def _sort_out(rows: pd.DataFrame, dated: bool) -> tuple[pd.Series, list[str]]:
    """Why each row is no claim (empty if it is one), and notes on totals that do not add up."""
    priced, undated = rows.value.notna(), rows.day.isna()
    whole = priced & ~undated if dated else priced
    outside = ~(whole.cummax() & whole[::-1].cummax()[::-1])
    total, notes = _totals(rows, dated)
    text = (rows.amount == "") & (rows.alone | (rows.date == "")) & (dated | (outside & rows.alone))
    if dated:
        wordy = ~(rows.amount + rows.date)[outside].str.contains(r"\d")
        text |= outside & (rows.alone | wordy.reindex(rows.index, fill_value=False))
    kinds = {
        "empty": rows["empty"],
        "repeated header": rows.heading & ~priced,
        "total": total,
        "text": (text & ~priced & undated & ~rows.numeric) | (rows.remark & ~whole),
    }
    reasons = pd.Series(np.select(list(kinds.values()), list(kinds), ""), rows.index, object)

    for faulty, problem in (
        (rows.split, "has more fields than the table: put quotes round a field with a separator"),
        (~priced, "has the amount {amount!r:.60}, which is not a number written like the others"),
        (undated & dated, "has the date {date!r:.60}, which is not a date written like the others"),
    ):
        if (found := rows.index[faulty & (reasons == "")]).size:
            more = f" ({found.size:,} rows are like this)" if found.size > 1 else ""
            raise ValueError(f"row {found[0]} {problem.format(**rows.loc[found[0]])}{more}")
    return reasons, notes


def _totals(rows: pd.DataFrame, dated: bool) -> tuple[pd.Series, list[str]]:
    """Which rows are totals. The word may also describe a loss, so it is never enough alone."""
    priced, value = rows.value.notna(), rows.value.fillna(0)
    last = priced & (priced[::-1].cumsum()[::-1] == 1)
    plain = value.where(~rows.labelled, 0)
    above = plain.cumsum() - plain
    since = above - above.where(rows.labelled).ffill().shift().fillna(0)

    def equals(sums: pd.Series | float) -> pd.Series:
        return (abs(value - sums) <= 1e-4 * abs(value)) & (value != 0)

    grand = last & (equals(above) | equals(value.sum() - value))
    adds_up = grand | equals(above) | equals(since) | equals(plain.sum())
    if dated:
        total = (rows.labelled & rows.day.isna()) | (grand & (rows.labelled | (rows.date == "")))
    else:
        total = (rows.labelled & ~priced) | (grand & (rows.labelled | (priced.sum() > 5)))
        if (adds_up | last)[rows.labelled & priced].all():
            total |= rows.labelled & (adds_up | (value > plain.max()))
    notes = [
        f"the total in row {row} is {value[row]:.10g}, but the rows above sum to {above[row]:.10g}"
        for row in rows.index[total & priced & ~adds_up][:3]
    ]
    return total, notes
