"""An assessment in plain words: its headline, its warnings and its verdict."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ruinlab.portfolio import arrivals
from ruinlab.portfolio.counts import LEVEL
from ruinlab.portfolio.history import ONE_IN_200, REFUTED, History
from ruinlab.portfolio.wording import as_given, duration, listed, money, p_value, percent, printable

if TYPE_CHECKING:
    from ruinlab.portfolio.assessment import Assessment
    from ruinlab.portfolio.insurer import Insurer

SIZE_TREND_LEVEL = 0.01
LEAST_SIZE_TREND = 0.01  # a year; a million claims would show any smaller one
STEEP = 0.5  # a year; such a trend is a change in the book or a season, and no inflation
MISPRICED = 0.1  # a law whose mean is this far from the observed one misprices the book
FEW_CLAIMS = 30
MUCH_MORE = 1.5  # times the capital
NOT_REPEATED = ("retention", "other_horizons", "resamples", "seed")  # in the command for a sweep


def headline(assessment: Assessment) -> dict[str, str]:
    """What was read and what it needs, in a few lines."""
    data = assessment.insurer.data
    facts = data.describe()
    low, high = assessment.interval
    lines = {
        "columns": f"amounts from {facts['amount column']}, dates from {facts['date column']}",
        "rows chosen": data.only,
        "period": f"{facts['period']} ({data.years:.4g} {'year' if data.years == 1 else 'years'})",
        "inflation": facts.get("inflation"),
        "claims": f"{len(data):,} ({money(data.rate)} a year), totalling {money(data.total)}",
        "model": _model(assessment),
        "premium": f"{money(assessment.model.premium)} a year, net of any reinsurance",
        "capital": f"{money(assessment.capital)} for {_standard(assessment)} "
        f"(90% interval {money(low)} to {money(high)})",
        "by arrivals": _both_capitals(assessment),
        "one-year capital": f"{money(assessment.one_year_capital)} at {percent(ONE_IN_200)}",
        "held capital": _held(assessment),
    }
    return {name: printable(line) for name, line in lines.items() if line}


def warnings(assessment: Assessment) -> list[str]:
    """Everything that speaks against the capital: in the file, the counts, the sizes, the years."""
    insurer = assessment.insurer
    found = [
        *(f"{note[0].upper()}{note[1:]}." for note in insurer.data.notes),
        *_about_counts(assessment),
        *_about_sizes(insurer),
        *_about_price(assessment),
    ]
    if (history := assessment.history) and (history.refutes or history.exhausted):
        found.append(_history(assessment, history))
    return list(map(printable, found))


def verdict(assessment: Assessment) -> list[str]:
    """The capital, the choice of arrivals, the test against history, and the doubt that is left."""
    history = assessment.history
    paragraphs = [
        _capital(assessment),
        _arrivals(assessment),
        _history(assessment, history) if history else "Without dates, no year can test the model.",
        _doubt(assessment),
    ]
    return list(map(printable, paragraphs))


def sweep_command(parameters: Mapping[str, Any], retentions: Iterable[float]) -> str:
    """The command that repeats a report at several retentions.

    Parameters
    ----------
    parameters : dict
        Those that the user has set.
    retentions : list of float
        They are rounded to two digits.

    Returns
    -------
    str
    """
    words = ["ruinlab", "sweep", "your_portfolio"]
    for name, value in parameters.items():
        if name not in NOT_REPEATED and value not in (None, ""):
            words += ["-p", name, printable(as_given(value))]
    rounded = dict.fromkeys(f"{float(f'{each:.2g}'):.15g}" for each in retentions)
    return shlex.join([*words, "--grid", f"retention={','.join(rounded)}", "--out", "retentions"])


def _standard(assessment: Assessment) -> str:
    return f"a {percent(assessment.probability)} chance of ruin {duration(assessment.horizon)}"


def _model(assessment: Assessment) -> str:
    insurer = assessment.insurer
    kind = "mixed Poisson" if assessment.is_mixed else "Poisson"
    text = f"{kind} arrivals, {money(insurer.expected_count)} a year; "
    text += f"{insurer.resolve(assessment.claims)} claims"
    for name, amount in {"limit": insurer.sizes.limit, "retention": insurer.retention}.items():
        if amount < math.inf:
            text += f", {name} {money(amount)}"
    return text


def _both_capitals(assessment: Assessment) -> str:
    capitals = assessment.capital_by_arrivals
    if "mixed" not in capitals:
        return ""
    return f"{money(capitals['poisson'])} with Poisson, {money(capitals['mixed'])} with mixed"


def _held(assessment: Assessment) -> str:
    if assessment.held_capital is None or assessment.ruin_probability is None:
        return ""
    return (
        f"{money(assessment.held_capital)}, from which the chance of ruin "
        f"{duration(assessment.horizon)} is {percent(assessment.ruin_probability)}"
    )


def _about_counts(assessment: Assessment) -> Iterator[str]:
    insurer = assessment.insurer
    doubts = arrivals.doubts(insurer.data)
    dispersion = insurer.dispersion
    if insurer.rate:
        doubts.pop("trend", None)
    if assessment.is_mixed or insurer.follows_trend or dispersion.p < LEVEL:
        doubts.pop("dispersion", None)
    yield from doubts.values()
    if dispersion.p < LEVEL and not assessment.is_mixed:
        cure = "horizon to a finite number" if insurer.arrivals == "auto" else "arrivals to mixed"
        yield (
            f"The yearly counts vary {dispersion.ratio:.1f} times as much as Poisson counts, but "
            f"arrivals are modelled as Poisson, so the capital is understated: set {cure}."
        )


def _about_sizes(insurer: Insurer) -> Iterator[str]:
    data = insurer.data
    sizes = insurer.sizes
    if len(data) < FEW_CLAIMS:
        yield f"Only {len(data)} of the rows are claims, which say little about rare large ones."
    if insurer.limit is None and sizes.limit < math.inf:
        yield (
            f"{np.count_nonzero(data.nominal == sizes.limit):,} claims are exactly "
            f"{money(sizes.limit)}, the largest amount, so that is taken as a policy limit: fits "
            "treat them as censored, and modelled claims stop there. If there is none, set limit "
            "to inf."
        )
    if above := np.count_nonzero(data.nominal > sizes.limit):
        yield f"The limit of {money(sizes.limit)} cuts down {above:,} of the file's claims."
    trend = sizes.trend
    if trend and trend.p < SIZE_TREND_LEVEL and abs(trend.growth) > LEAST_SIZE_TREND:
        low, high = trend.interval
        change = f"{'grow' if trend.growth > 0 else 'shrink'} by {abs(trend.growth):.1%} a year"
        beyond = f" after inflation of {percent(data.inflation)}" if data.inflation else ""
        in_all = (1 + trend.growth) * (1 + data.inflation) - 1
        cure = f"set inflation to {in_all:.2g}" if abs(in_all) < STEEP else "set start and end"
        meaning = "So past amounts understate those to come"
        if trend.growth < 0:
            meaning = "Recent claims may not be fully paid, or more small ones reported. If neither"
        yield (
            f"The sizes of claims {change}{beyond} (95% interval {low:+.1%} to {high:+.1%}). "
            f"{meaning}: {cure}."
        )


def _about_price(assessment: Assessment) -> Iterator[str]:
    insurer = assessment.insurer
    name = insurer.resolve(assessment.claims)
    charged = insurer.gross_premium(name)
    observed = insurer.expected_count * insurer.sizes.amounts.mean()
    modelled = insurer.expected_count * insurer.law(name).mean()
    if abs(modelled / observed - 1) > MISPRICED or modelled < charged < observed:
        cure = "another tail_from" if name == "spliced" else "claims=spliced"
        yield (
            f"The {name} law expects claims of {money(modelled)} a year, and the premium is "
            f"{money(charged)}, loading included, but the file's claims come to {money(observed)} "
            f"a year. Look at the law's fit to the largest claims, and try {cure}."
        )
    if assessment.yearly_profit <= 0:
        premium = assessment.model.premium
        yield (
            f"The premium of {money(premium)} a year does not exceed the expected claims of "
            f"{money(premium - assessment.yearly_profit)}, both net of any reinsurance, so no "
            "capital lasts for ever."
        )


def _capital(assessment: Assessment) -> str:
    text = (
        f"With a premium of {money(assessment.model.premium)} a year, these claims need a capital "
        f"of {money(assessment.capital)} for {_standard(assessment)}."
    )
    if (assessment.probability, assessment.horizon) != (ONE_IN_200, 1):
        text += (
            f" For {percent(ONE_IN_200)} in one year it is {money(assessment.one_year_capital)}."
        )
    if held := _held(assessment):
        text += f" The capital held is {held}."
    return text


def _arrivals(assessment: Assessment) -> str:
    insurer = assessment.insurer
    dispersion = insurer.dispersion
    if insurer.yearly_counts is None:
        return (
            "Arrivals are taken to be Poisson: it takes two dated years to see good and bad ones."
        )
    around = " round their trend" if insurer.follows_trend else ""
    text = f"The yearly counts vary no more{around} than Poisson counts. "
    if dispersion.ratio > 1:
        text = (
            f"The yearly counts vary {dispersion.ratio:.1f} times as much{around} as Poisson "
            f"counts ({p_value(dispersion.p)}). "
        )
    if assessment.is_mixed:
        text += (
            "Arrivals are taken to be mixed: each year's rate is drawn afresh, with a standard "
            f"deviation of {percent(math.sqrt(dispersion.rate_variance))} of its mean."
        )
    elif insurer.rate_variance():
        text += "Arrivals are taken to be Poisson all the same, since mixed ones need a finite "
        text += "horizon. The one-year capital and the history use mixed ones."
    elif insurer.arrivals == "mixed":
        text += "So the mixed arrivals that fit them are Poisson."
    else:
        text += "Arrivals are taken to be Poisson."
    if dispersion.ratio > 1 and (both := _both_capitals(assessment)):
        text += f" The capital is {both} arrivals."
    return text


def _history(assessment: Assessment, history: History) -> str:
    evidence = _evidence(history)
    if history.refutes:
        return f"The file's own history refutes the model: {evidence}. Do not rely on this capital."
    text = (
        f"The file's own history does not refute the model: {evidence}. "
        "So few years cannot confirm a chance of one in 200, however."
    )
    if (poisson := assessment.poisson_history) and poisson.refutes:
        text += f" The history does refute Poisson arrivals. With those, {_evidence(poisson)}."
    return text


def _evidence(history: History) -> str:
    count = len(history.exhausted)
    years = f"{count} of its {len(history.table)} years" if count else "no year"
    text = f"{years} would have exhausted the {_yearly_capital(history)}"
    if history.exhausted:
        text += f" ({listed(history.exhausted)}), where the model allows one year in 200"
    joint = "and" if history.exhausted else "but"
    if history.extreme:
        text += f", {joint} the total lies outside the model's 99% range in "
        text += listed(history.extreme)
    elif history.totals_p < REFUTED:
        text += f", {joint} the yearly totals spread more widely than the model's"
    return text


def _yearly_capital(history: History) -> str:
    capitals = history.table.capital
    return "one-year capital" + (
        f" of {money(capitals.iloc[0])}" if capitals.nunique() == 1 else ""
    )


def _doubt(assessment: Assessment) -> str:
    insurer = assessment.insurer
    low, high = assessment.interval
    text = (
        f"Of the histories that might have been seen instead, 90% would have given a capital from "
        f"{money(low)} to {money(high)}."
    )
    name, dearest = assessment.dearest_law
    if dearest > MUCH_MORE * assessment.capital and name != insurer.resolve(assessment.claims):
        text += f" The {name} law is plausible too, and needs {money(dearest)} at the same premium."
        if min(insurer.retention, insurer.sizes.limit) == math.inf:
            text += (
                f" The file shows no claim above {money(insurer.sizes.amounts.max())}, so it "
                "cannot settle how large one may be. A retention would close that gap."
            )
    return f"{text} The model has no interest, expenses, future inflation or delay in payment."
