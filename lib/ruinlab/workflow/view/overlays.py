"""A figure across the sets: a panel for each series, with a curve for each set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.workflow.view import chart
from ruinlab.workflow.view.chart import Axis, Chart, Entry, Panel, Trace, spanning
from ruinlab.workflow.view.colouring import effect, palette_of
from ruinlab.workflow.view.labels import plain
from ruinlab.workflow.view.matching import Name
from ruinlab.workflow.view.saved import Curve, Item, SavedSweep, Swept

Series = dict[int, Curve]  # by the number of each set that has it

_MOST_BANDS = 8  # error bands in one panel, beyond which they hide the curves
_SIMULATED = "simulated"  # as `Report.simulated` begins the name of its dots
_DASH_COLOUR = "#555555"  # of the dashes in a legend, which hold for every colour
# How far from one x to the next a line steps, by matplotlib's name for its style.
_STEP_PLACES = {"steps": 0, "steps-pre": 0, "steps-mid": 0.5, "steps-post": 1}


def sample(sweep: SavedSweep) -> list[int]:
    """The sets whose curves are drawn: all, or evenly many over the values of one parameter."""
    count = len(sweep.finished)
    if count <= chart.MOST_CURVES:
        return list(range(count))
    # Shuffled first, since an even stride through a grid may meet one value of the others only.
    shuffled = np.random.default_rng(0).permutation(count)
    leading = max(sweep.varying, key=lambda each: len(each.labels))
    ordered = shuffled[np.argsort(leading.of_set[shuffled], kind="stable")]
    evenly = np.linspace(0, count - 1, chart.MOST_CURVES).round().astype(int)
    return sorted(ordered[evenly].tolist())


def overlay(
    sweep: SavedSweep, item: Item, series: dict[Name, Series], chosen: list[int], xlabel: str = ""
) -> Chart:
    """A panel for each series. One parameter colours its curves, and another may dash them."""
    pens = _Pens(sweep, series, with_spread=len(chosen) <= _MOST_BANDS)
    panels: list[Panel] = []
    unscaled: dict[str, list[int]] = {}  # by the panel that they came from
    grouped = _with_their_simulations(series)
    for (panel, name), group in grouped.items():
        drawn = [curves for curves in map(_with_points, group) if curves]
        if not drawn:
            continue
        traces = []
        for curves in drawn:
            first, example = next(iter(curves.items()))
            own_panel, _ = example.name
            look = sweep.look(item, first, own_panel)
            manner = _manner(item, example, look)
            traces += [pens.trace(index, curve, manner) for index, curve in curves.items()]
        x = _axis(look, "x", [trace.x for trace in traces], xlabel)
        y = _axis(look, "y", _heights_drawn(traces))
        if item.kind == "figure" and not look:
            unscaled.setdefault(panel, []).append(len(panels))
        title = plain(f"{panel}: {name}" if panel else name)
        unmoved = all(_is_unmoved(curves, len(chosen)) for curves in drawn)
        panels.append(Panel(title, x, y, traces, unmoved=unmoved))
    for places in unscaled.values():
        _scale_alike(panels, places)

    notes = []
    if len(chosen) < len(sweep.finished):
        total = len(sweep.finished)
        notes.append(f"An even sample of {len(chosen)} of the {total:,} sets is drawn.")
    if pens.unshown:
        names = ", ".join(each.name for each in pens.unshown)
        notes.append(f"Curves of one colour differ in {names}.")
    if len(grouped) < len(series):
        notes.append("The dots along a curve are simulated.")
    return Chart(panels, pens.legend, pens.palette.shade, notes)


class _Pens:
    """The colour and the dash of each set, and the legend that explains them."""

    def __init__(self, sweep: SavedSweep, series: dict[Name, Series], *, with_spread: bool) -> None:
        self._sweep = sweep
        self._with_spread = with_spread
        self._coloured, self._dashed, self.unshown = _roles(sweep, series)
        self.palette = palette_of(self._coloured)

    @property
    def legend(self) -> list[Entry]:
        entries = list(self.palette.legend)
        if dashed := self._dashed:
            for index in range(len(dashed.labels)):
                entries.append(Entry(dashed.equation(index), _DASH_COLOUR, chart.DASHES[index]))
        return entries

    def trace(self, index: int, curve: Curve, manner: str) -> Trace:
        """One set's curve, drawn in a manner that `_manner` names."""
        x = curve.x
        y = curve.y
        spread = curve.spread if self._with_spread and np.isfinite(curve.spread).any() else None
        if manner in _STEP_PLACES:
            x, y = _stepped(x, y, _STEP_PLACES[manner])
            spread = None
        return Trace(
            x=x,
            y=y,
            colour=self.palette.colours[self._coloured.of_set[index]],
            label=self._sweep.describe(index),
            dash=chart.DASHES[self._dashed.of_set[index]] if self._dashed else (),
            joined=manner != "dots",
            dots=manner in ("dots", "both") or len(x) == 1,
            spread=spread,
        )


def _is_unmoved(curves: Series, sets: int) -> bool:
    """Whether all the sets have this curve, and so lie hidden behind the one that is drawn last."""
    first, *others = (curve.points for curve in curves.values())
    same = (np.array_equal(first, points, equal_nan=True) for points in others)
    return len(curves) == sets > 1 and all(same)


def _scale_alike(panels: list[Panel], places: list[int]) -> None:
    """Series that shared a panel whose scale is not recorded are all logarithmic, or none is."""
    if len({panels[place].y.log for place in places}) == 1:
        return
    traces = [trace for place in places for trace in panels[place].traces]
    log = spanning("", [trace.y for trace in traces]).log
    for place in places:
        panel = panels[place]
        panels[place] = panel._replace(y=spanning("", _heights_drawn(panel.traces), log))


def _heights_drawn(traces: Sequence[Trace]) -> list[Array]:
    spreads = [trace.spread for trace in traces if trace.spread is not None]
    return [trace.y for trace in traces] + spreads


def _roles(
    sweep: SavedSweep, series: dict[Name, Series]
) -> tuple[Swept, Swept | None, list[Swept]]:
    """The parameter to show by colour, any to show by dashes, and those left unshown.

    Two that can both be shown are; otherwise those that move the curves most go first.
    """
    ranked = sorted(sweep.varying, key=lambda each: -len(each.labels))
    if len(ranked) > 2 or len(ranked[-1].labels) > len(chart.DASHES):
        heights = [_heights(curves, len(sweep.finished)) for curves in series.values()]
        ranked.sort(key=lambda each: -effect(each, heights))
    coloured, *others = ranked
    if others and len(others[0].labels) <= len(chart.DASHES):
        return coloured, others[0], others[1:]
    return coloured, None, others


def _heights(curves: Series, sets: int) -> Array:
    """The median y of each set's curve; NaN for a set without one."""
    heights = np.full(sets, np.nan)
    for index, curve in _with_points(curves).items():
        heights[index] = np.nanmedian(curve.y)
    return heights


def _with_their_simulations(
    series: dict[Name, Series],
) -> dict[Name, list[Series]]:
    """The series that share each panel: one alone, or `X` and `simulated, X`."""
    gathered: dict[Name, list[Series]] = {}
    for (panel, name), curves in series.items():
        checked = (panel, name.removeprefix(f"{_SIMULATED}, "))
        gathered.setdefault(checked if checked in series else (panel, name), []).append(curves)
    return gathered


def _with_points(curves: Series) -> Series:
    """Leave out horizontal and vertical lines of reference, and columns of words."""
    return {
        index: curve
        for index, curve in curves.items()
        if (np.isfinite(curve.x) & np.isfinite(curve.y)).any()
    }


def _manner(item: Item, curve: Curve, look: dict[str, Any]) -> str:
    """How a series is drawn: as a `line`, as `dots`, as `both`, or in one of the kinds of steps."""
    _, name = curve.name
    if item.kind == "table":
        return "both"
    if look:
        return "dots" if name in look["dots"] else look.get("steps", {}).get(name, "line")
    # A guess for format 1: what has no label is named by its kind, and error bars are few.
    has_bars = np.isfinite(curve.spread).any() and len(curve.points) <= chart.FEW_POINTS
    return "dots" if has_bars or name.startswith(("points", _SIMULATED)) else "line"


def _stepped(x: Array, y: Array, place: float) -> tuple[Array, Array]:
    """The corners of a line that is level but for a step between each two points."""
    steps = x[:-1] + place * np.diff(x)
    return np.r_[x[0], np.repeat(steps, 2), x[-1]], np.repeat(y, 2)


def _axis(look: dict[str, str], which: str, data: list[Array], label: str = "") -> Axis:
    log = look[f"{which}scale"] == "log" if look else None
    return spanning(plain(look.get(f"{which}label", label)), data, log)
