"""A list of claims from a file as people save it. Every row is a claim, reported or an error."""

import dataclasses
import math
import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ruinlab import arguments, delimited
from ruinlab.accuracy import Array
from ruinlab.portfolio import periods
from ruinlab.portfolio.cells import Cells, check_size
from ruinlab.portfolio.columns import Columns, choose_columns, finer_column
from ruinlab.portfolio.dates import read_dates
from ruinlab.portfolio.layout import Layout
from ruinlab.portfolio.periods import Moment, Period
from ruinlab.portfolio.rows import add_amounts, chosen_rows, gather, sort_out
from ruinlab.portfolio.text import text_cells
from ruinlab.portfolio.workbook import workbook_cells

MISSING = ("missing amount", "missing date")
LISTED_ROWS = 8
LISTED_MISSING_ROWS = 40
SAME_LENGTH = 0.02  # relative; `years` that is further from the dates' span gets a note
MOST_INFLATION = 1.0  # a year; more is taken for a percentage given by mistake


class MissingValuesWarning(UserWarning):
    """Rows of a claims file lack an amount or a date. `ClaimsFile.notes` says the same."""


@dataclass(frozen=True, eq=False)
class ClaimsFile:
    """The claims that `read_claims` found, and an account of the rows that it left out.

    Attributes
    ----------
    amounts : ndarray
        The positive amounts in order of date, in the money of the period's end if there is
        `inflation`.
    dates : ndarray or None
        The date of each. One that gives only a month or a year stands as its first day.
    years : float or None
        The length of time observed.
    period : tuple of datetime64, or None
        The first moment observed, and the first after it.
    date_unit : str or None
        Whether dates give the day, month, quarter or year: "D", "M", "3M" or "Y".
    amount_column, date_column : str
        The names of the columns used.
    threshold : float
        The size below which claims go unreported.
    skipped : dict
        For each reason, the numbers of the rows that are not among the claims.
    notes : tuple of str
        What the user should know before relying on the claims.
    only, inflation
        As given to `read_claims`.
    """

    amounts: Array = field(repr=False)
    dates: Array | None = field(repr=False)
    years: float | None
    period: Period | None
    date_unit: str | None
    amount_column: str
    date_column: str | None
    threshold: float
    skipped: dict[str, Array] = field(repr=False)
    notes: tuple[str, ...]
    only: str | None = None
    inflation: float = 0.0
    _nominal: Array | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return self.amounts.size

    @property
    def nominal(self) -> Array:
        """The amounts as the file gives them, before any inflation."""
        return self.amounts if self._nominal is None else self._nominal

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
        facts = {
            "claims": f"{len(self):,}",
            "period": periods.in_words(self.period) if self.period else "no dates",
            "years": f"{self.years:.6g}" if self.years else "unknown",
            "amount column": self.amount_column,
            "date column": self.date_column or "none",
        }
        if self.only:
            facts["rows chosen"] = self.only
        if self.inflation:
            facts["inflation"] = f"{100 * self.inflation:g}% a year, to the end of the period"
            facts["total before inflation"] = f"{math.fsum(self.nominal):,.10g}"
        for reason, rows in self.skipped.items():
            most = LISTED_MISSING_ROWS if reason in MISSING else LISTED_ROWS
            facts[f"skipped: {reason}"] = f"{rows.size:,} ({_listed(rows, most)})"
        if not self.skipped:
            facts["skipped"] = "no rows"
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
    only: str | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    inflation: float = 0.0,
) -> ClaimsFile:
    """Read the claims in a CSV, TSV, space-separated or xlsx file, one claim a row.

    Where the file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file. Its kind is told from its content.
    amount_column : str or int, optional
        A name in any letter case, or a number counted from 1. "Building+Contents" adds columns.
    date_column : str or int, optional
        The same; "Year+Month+Day" joins columns, and 0 leaves the dates unread.
    day_first : bool, optional
        Whether 03/04/2020 is in April.
    years : float, optional
        The length of time observed. By default it is that of the period.
    decimal : {".", ","}, optional
        The mark before the decimals.
    sheet : str, optional
        The name of the workbook's sheet.
    threshold : float, optional
        The size below which claims go unreported. By default it is the smallest claim.
    only : str, optional
        A column and a value, as in "Line=Fire", in any letter case. Other rows are left out.
    start, end : str, int or date, optional
        The first and last day of the period, or a month or a year; both are included. By
        default the period is told from the dates.
    inflation : float
        The yearly rate, such as 0.05, at which amounts are brought to the end of the period.

    Returns
    -------
    ClaimsFile

    Warns
    -----
    MissingValuesWarning
        If rows lack an amount or a date. They are left out, and listed in `skipped`.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a claims file, not {path!r:.60}")
    if day_first not in (None, True, False):
        raise TypeError(f"day_first must be True or False, not {day_first!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if only is not None and "=" not in str(only):
        raise ValueError(f"only must be a column and a value, as in Line=Fire, not {only!r}")
    if not -1 < arguments.number("inflation", inflation) <= MOST_INFLATION:
        raise ValueError(f"inflation must be a rate above -1 and up to 1 (100%), not {inflation}")
    years = None if years is None else arguments.positive("years", years)
    threshold = None if threshold is None else arguments.non_negative("threshold", threshold)
    try:
        cells = _cells(Path(path).expanduser(), sheet, decimal)
        layout = Layout(cells)
        table = _Table(cells, layout, choose_columns(layout, amount_column, date_column), only)
        table.read(decimal, day_first)
        if table.period:
            table.keep_period(start, end, day_first)
        elif start is not None or end is not None or inflation:
            raise ValueError("start, end and inflation need dates, and none were read")
        table.keep_positive(threshold or 0)
    except (ValueError, OSError) as error:
        raise ValueError(f"cannot read claims from {Path(path).name}: {error}") from None
    for note in table.note_missing():
        warnings.warn(f"{Path(path).name}: {note}", MissingValuesWarning, stacklevel=2)
    data = table.claims(years, threshold)
    return _inflated(data, inflation, threshold) if inflation else data


def _cells(path: Path, sheet: str | None, decimal: str | None) -> Cells:
    if not path.is_file():
        raise ValueError(f"there is no such file (looked for {path.absolute()})")
    check_size(path.stat().st_size, "bytes")
    with path.open("rb") as file:
        is_workbook = file.read(len(delimited.XLSX_MARK)) == delimited.XLSX_MARK
    if is_workbook:
        return workbook_cells(path, None if sheet is None else str(sheet))
    if sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is not a workbook")
    return text_cells(path.read_bytes(), decimal)


class _Table:
    """A file's rows on their way to being claims. Each step gives more a reason to be left out."""

    def __init__(self, cells: Cells, layout: Layout, columns: Columns, only: str | None) -> None:
        self.layout = layout
        self.columns = columns
        self.only = only
        name, _, value = (only or "").partition("=")
        chooser = layout.find("the column of only", name) if only else ()
        if len(chooser) > 1:
            raise ValueError(f"only must name one column, not {name!r}")
        self.rows = gather(cells, layout, columns, also=chooser)
        self.rows["is_chosen"] = (
            chosen_rows(self.rows, chooser[0], name.strip(), value.strip()) if only else True
        )

    def read(self, decimal: str | None, day_first: bool | None) -> None:
        """Read the amounts and the dates, and tell the period from them."""
        rows = self.rows
        add_amounts(rows, self.columns, decimal)
        rows["day"], self.unit = read_dates(rows.date, day_first)
        self.reasons, self.notes = sort_out(rows, dated=bool(self.columns.date))
        if not (self.reasons == "").any():
            wanted = "both an amount and a date" if self.columns.date else "an amount"
            raise ValueError(f"no row {'that only chooses ' if self.only else ''}has {wanted}")
        self.period = self._observed() if self.columns.date else None
        if self.unit == "Y" and (finer := finer_column(self.layout, self.columns)) is not None:
            self.notes.append(
                f"{self.layout.label((finer,))} is not read as part of the date, so every year "
                "counts in full: if one should not, set years, or join columns in date_column"
            )

    def _observed(self) -> Period:
        """The file's period, unless the chosen rows plainly have a shorter one."""
        days = self.rows.day.dropna()
        reasons = self.reasons[days.index]
        chosen = days[reasons.isin(["", *MISSING])].to_numpy("M8[D]")
        others = days[reasons == "not chosen by only"].to_numpy("M8[D]")
        period = periods.period_of(np.append(chosen, others), self.unit)
        if not others.size or periods.fills(chosen, self.unit, period):
            return period
        return periods.period_of(chosen, self.unit)

    def _leave_out(self, reason: str, which: pd.Series, among: tuple[str, ...] = ("",)) -> None:
        self.reasons = self.reasons.cat.add_categories(reason)
        self.reasons[which & self.reasons.isin(among)] = reason

    def keep_period(self, start: Moment | None, end: Moment | None, day_first: bool | None) -> None:
        """Leave out the rows before `start` and after `end`."""
        if self.period is None or (start is None and end is None):
            return
        seen = self.period
        self.period = periods.chosen_period(seen, self.unit, start, end, day_first)
        first, stop = map(periods.as_days, self.period)
        is_outside = (self.rows.day < first) | (self.rows.day >= stop)
        self._leave_out("outside the period", is_outside, among=("", *MISSING))
        dates = self.rows.day[self.reasons == ""].to_numpy("M8[D]")
        if not dates.size:
            raise ValueError(
                f"no claim lies from {periods.in_words(self.period)}: "
                f"the file covers {periods.in_words(seen)}"
            )
        if (first < seen[0] or stop > seen[1]) and not periods.fills(dates, self.unit, self.period):
            self.notes.append(
                f"the file covers {periods.in_words(seen)}, so the rest of the period from start "
                "to end counts as time without claims, which lowers the rate"
            )

    def keep_positive(self, threshold: float) -> None:
        """Leave out refunds, claims closed without payment, and those below the threshold."""
        value = self.rows.value
        refunds = value[(value < 0) & (self.reasons == "")]
        if refunds.size:
            self.notes.append(
                f"negative amounts of {refunds.sum():.10g} in all are not set against claims"
            )
        self._leave_out("negative amount", value < 0)
        self._leave_out("zero amount", value == 0)
        self._leave_out("below the threshold", value < threshold)
        if not (self.reasons == "").any():
            above = f" of at least the threshold {threshold:g}" if threshold else ""
            name = self.layout.label(self.columns.amount)
            raise ValueError(f"{name!r} holds no positive amount{above}")

    def note_missing(self) -> list[str]:
        """Add notes on the rows with missing values, and return them."""
        notes = []
        is_claim = self.reasons == ""
        is_missing = self.reasons.isin(MISSING)
        rows = is_missing | is_claim | self.reasons.isin(["zero amount", "negative amount"])
        rows |= self.reasons == "below the threshold"
        if is_missing.any():
            lacks = [each.split()[-1] for each in MISSING if (self.reasons == each).any()]
            notes.append(
                f"{_share(is_missing, rows)} left out for a missing {' or '.join(lacks)} "
                f"({_listed(self.rows.index[is_missing], LISTED_ROWS)}): if such rows are claims, "
                "the rate of claims is understated"
            )
        if (lacks_part := self.rows.lacks_part & is_claim).any():
            notes.append(
                f"{_share(lacks_part, rows)} missing a part of "
                f"{self.layout.label(self.columns.amount)}, which counts as 0 "
                f"({_listed(self.rows.index[lacks_part], LISTED_ROWS)})"
            )
        self.notes += notes
        return notes

    def claims(self, years: float | None, threshold: float | None) -> ClaimsFile:
        """What is left, with the account of the rest."""
        is_claim = self.reasons == ""
        claims = self.rows.loc[is_claim, ["day", "value"]].sort_values(["day", "value"])
        if self.period:
            spanned = periods.in_years(*self.period)
            if years and abs(years / spanned - 1) > SAME_LENGTH:
                self.notes.append(f"years is set to {years:g}, though the dates span {spanned:.4g}")
            years = years or spanned
        titles = np.setdiff1d(np.arange(1, self.layout.start), self.layout.header)
        skipped = {"above the table": titles} if titles.size else {}
        others = self.reasons[~is_claim].astype(object)
        skipped |= {str(why): at.to_numpy() for why, at in others.groupby(others).groups.items()}
        return ClaimsFile(
            amounts=claims.value.to_numpy(),
            dates=claims.day.to_numpy("M8[D]") if self.period else None,
            years=years,
            period=self.period,
            date_unit=self.unit if self.period else None,
            amount_column=self.layout.label(self.columns.amount),
            date_column=self.layout.label(self.columns.date) or None,
            threshold=float(claims.value.min()) if threshold is None else threshold,
            skipped=skipped,
            notes=tuple(self.notes),
            only=self.only,
        )


def _inflated(data: ClaimsFile, inflation: float, threshold: float | None) -> ClaimsFile:
    """`data` with each amount grown from the middle of its date to the end of the period."""
    assert data.dates is not None and data.period and data.date_unit
    end = periods.clock(periods.as_days(data.period[1]))
    growth = (1 + inflation) ** (end - periods.middles(data.dates, data.date_unit))
    amounts = data.amounts * growth
    least = amounts.min() if threshold is None else threshold * growth.min()
    return dataclasses.replace(
        data, amounts=amounts, threshold=float(least), inflation=inflation, _nominal=data.amounts
    )


def _listed(rows: Array, most: int) -> str:
    numbers = ", ".join(map(str, rows[:most]))
    return f"{'rows' if len(rows) > 1 else 'row'} {numbers}{', ...' if len(rows) > most else ''}"


def _share(some: pd.Series, rows: pd.Series) -> str:
    percent = 100 * some.sum() / rows.sum()
    verb = "are" if some.sum() > 1 else "is"
    return f"{some.sum():,} of {rows.sum():,} rows ({percent:.2g}%) {verb}"
