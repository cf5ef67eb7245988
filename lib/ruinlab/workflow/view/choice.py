"""Which picture shows a figure or a table across the sets of a sweep.

| Item   | Parameters that vary        | Picture                                                  |
|--------|-----------------------------|----------------------------------------------------------|
| figure | any                         | a panel for each series, with a curve for each set       |
| table  | a number                    | lines against it                                         |
| table  | a law, a list or text       | dots, on a line for each value                           |
| table  | a number and a few laws     | a line for each law                                      |
| table  | two on a grid               | heat maps                                                |
| table  | two numbers, scattered      | a dot for each set, shaded by the value                  |
| table  | more                        | dots against the one that matters most, coloured by next |
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.workflow.view import chart
from ruinlab.workflow.view.chart import Axis, Chart, Entry, Panel, Trace, naming, spanning
from ruinlab.workflow.view.labels import plain
from ruinlab.workflow.view.saved import VARIES, Curve, Item, Name, SavedSweep, Swept, number

MOST_PANELS = 60
MOST_CURVES = 50  # in one panel: more would only fill it in
_MOST_BANDS = 8  # error bands in one panel, beyond which they hide the curves
_FEW_POINTS = 25  # a line through so few shows them as dots too
_SHADES = 16  # steps of the ramp for scattered dots
_FULL_GRID = 0.5  # the share of a grid's cells that must have a set for a heat map
_DARKER = 0.88  # lines use this much of the ramp, whose yellow end is faint on white
_SIMULATED = "simulated"  # as `Report.simulated` begins the name of its dots
_BINS = 8  # groups of a parameter's values, in judging how much it matters
_DASH_COLOUR = "#555555"  # of the dashes in a legend, which hold for every colour
_FEW_LAWS = len(chart.COLOURS)  # so many get a line each


def chart_of(sweep: SavedSweep, item: Item) -> Chart:
    """The picture of one item. It has no panels if the item holds no number."""
    chosen = _sample(sweep)
    if item.kind == "figure":
        drawn = _overlay(sweep, item, sweep.curves(item, chosen), chosen)
    else:
        corner, cells = sweep.cells(item)
        rows_vary = any(VARIES in row for row, _ in cells)
        if rows_vary and (curves := sweep.rows_as_curves(item, chosen)):
            drawn = _overlay(sweep, item, curves, chosen, xlabel=corner)
        else:
            drawn = _numbers(sweep.varying, corner, cells)
    if len(drawn.panels) <= MOST_PANELS:
        return drawn
    note = f"Only the first {MOST_PANELS} of {len(drawn.panels):,} panels are drawn."
    return drawn._replace(panels=drawn.panels[:MOST_PANELS], notes=[*drawn.notes, note])


class _Palette(NamedTuple):
    """A colour for each value of a parameter, explained by a legend or else by a colour bar."""

    colours: list[str]
    legend: list[Entry]
    shade: Axis | None


def _palette(by: Swept) -> _Palette:
    count = len(by.labels)
    if count > len(chart.COLOURS):
        axis = naming(by.name, by.labels)
        places = np.arange(count)
        if by.numbers is not None:
            axis = spanning(by.name, [by.numbers], margin=0)
            places = by.numbers
        return _Palette([chart.shade(share) for share in axis.share(places)], [], axis)
    colours = list(chart.COLOURS[:count])
    if by.numbers is not None and count > 1:
        colours = [chart.shade(share) for share in np.linspace(0, _DARKER, count)]
    legend = [Entry(_equation(by, index), colours[index]) for index in range(count)]
    return _Palette(colours, legend, None)


def _equation(parameter: Swept, index: int) -> str:
    return f"{parameter.name} = {parameter.labels[index]}"


# Figures


def _sample(sweep: SavedSweep) -> list[int]:
    """The sets whose curves are drawn: all, or evenly many over the values of one parameter."""
    count = len(sweep.finished)
    if count <= MOST_CURVES:
        return list(range(count))
    # Shuffled first, since an even stride through a grid may meet one value of the others only.
    shuffled = np.random.default_rng(0).permutation(count)
    leading = max(sweep.varying, key=lambda each: len(each.labels))
    ordered = shuffled[np.argsort(leading.of_set[shuffled], kind="stable")]
    evenly = np.linspace(0, count - 1, MOST_CURVES).round().astype(int)
    return sorted(ordered[evenly].tolist())


def _overlay(
    sweep: SavedSweep,
    item: Item,
    series: dict[Name, dict[int, Curve]],
    chosen: list[int],
    xlabel: str = "",
) -> Chart:
    """A panel for each series. One parameter colours its curves, and another may dash them."""
    coloured, dashed, others = _roles(sweep, series)
    palette = _palette(coloured)
    legend = list(palette.legend)
    if dashed:
        for index in range(len(dashed.labels)):
            legend.append(Entry(_equation(dashed, index), _DASH_COLOUR, chart.DASHES[index]))

    def trace(index: int, curve: Curve, *, joined: bool) -> Trace:
        has_spread = len(chosen) <= _MOST_BANDS and np.isfinite(curve.spread).any()
        return Trace(
            x=curve.x,
            y=curve.y,
            colour=palette.colours[coloured.of_set[index]],
            label=sweep.describe(index),
            dash=chart.DASHES[dashed.of_set[index]] if dashed else (),
            joined=joined,
            dots=not joined or len(curve.points) == 1 or item.kind == "table",
            spread=curve.spread if has_spread else None,
        )

    panels: list[Panel] = []
    unscaled: dict[str, list[int]] = {}  # by the panel that they came from
    for (panel, name), group in _with_their_simulations(series).items():
        traces = []
        for curves in filter(None, map(_with_points, group)):
            first = next(iter(curves))
            own_panel, _ = curves[first].name
            look = sweep.look(item, first, own_panel)
            joined = not _is_dotted(curves[first], look)
            traces += [trace(index, curve, joined=joined) for index, curve in curves.items()]
        if not traces:
            continue
        x = _axis(look, "x", [each.x for each in traces], xlabel)
        y = _axis(look, "y", _heights_drawn(traces))
        if item.kind == "figure" and not look:
            unscaled.setdefault(panel, []).append(len(panels))
        panels.append(Panel(plain(f"{panel}: {name}" if panel else name), x, y, traces))
    for places in unscaled.values():
        _scale_alike(panels, places)

    notes = []
    if len(chosen) < len(sweep.finished):
        notes.append(
            f"An even sample of {len(chosen)} of the {len(sweep.finished):,} sets is drawn."
        )
    if others:
        notes.append(f"Curves of one colour differ in {', '.join(each.name for each in others)}.")
    return Chart(panels, legend, palette.shade, notes)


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
    sweep: SavedSweep, series: dict[Name, dict[int, Curve]]
) -> tuple[Swept, Swept | None, list[Swept]]:
    """The parameter to show by colour, any to show by dashes, and those left unshown.

    Two that can both be shown are; otherwise those that move the curves most go first.
    """
    ranked = sorted(sweep.varying, key=lambda each: -len(each.labels))
    if len(ranked) > 2 or len(ranked[-1].labels) > len(chart.DASHES):
        heights = [_heights(curves, len(sweep.finished)) for curves in series.values()]
        ranked.sort(key=lambda each: -_effect(each, heights))
    coloured, *others = ranked
    if others and len(others[0].labels) <= len(chart.DASHES):
        return coloured, others[0], others[1:]
    return coloured, None, others


def _heights(curves: dict[int, Curve], sets: int) -> Array:
    """The median y of each set's curve; NaN for a set without one."""
    heights = np.full(sets, np.nan)
    for index, curve in _with_points(curves).items():
        heights[index] = np.nanmedian(curve.y)
    return heights


def _with_their_simulations(
    series: dict[Name, dict[int, Curve]],
) -> dict[Name, list[dict[int, Curve]]]:
    """The series that share each panel: one alone, or `X` and `simulated, X`."""
    gathered: dict[Name, list[dict[int, Curve]]] = {}
    for (panel, name), curves in series.items():
        checked = (panel, name.removeprefix(f"{_SIMULATED}, "))
        gathered.setdefault(checked if checked in series else (panel, name), []).append(curves)
    return gathered


def _with_points(curves: dict[int, Curve]) -> dict[int, Curve]:
    """Leave out horizontal and vertical lines of reference, and columns of words."""
    return {
        index: curve
        for index, curve in curves.items()
        if (np.isfinite(curve.x) & np.isfinite(curve.y)).any()
    }


def _is_dotted(curve: Curve, look: dict[str, Any]) -> bool:
    _, name = curve.name
    if look:
        return name in look["dots"]
    # A guess for format 1: what has no label is named by its kind, and error bars are few.
    has_bars = np.isfinite(curve.spread).any() and len(curve.points) <= _FEW_POINTS
    return bool(has_bars) or name.startswith(("points", _SIMULATED))


def _axis(look: dict[str, str], which: str, data: list[Array], label: str = "") -> Axis:
    log = look[f"{which}scale"] == "log" if look else None
    return spanning(plain(look.get(f"{which}label", label)), data, log)


# Tables


def _numbers(varying: Sequence[Swept], corner: str, cells: dict[Name, Array]) -> Chart:
    """A table's cells against the parameters. Standard errors and words are left out."""
    cells = {
        (row, column): values
        for (row, column), values in cells.items()
        if np.isfinite(values).any() and not column.endswith(" stderr")
    }
    if not cells:
        return Chart([])
    rows = list(dict.fromkeys(row for row, _ in cells))
    if len(varying) == 1 and 1 < len(rows) <= MOST_CURVES and _are_numbers(rows):
        return _by_column(varying[0], corner, rows, cells)
    several_columns = len({column for _, column in cells}) > 1
    titled = {}
    # What does not change comes last, where it is the first to be left out.
    for (row, column), values in sorted(cells.items(), key=lambda cell: chart.is_constant(cell[1])):
        title = f"{corner} = {row}" if _are_numbers([row]) else row
        if several_columns or column != "value":
            title = f"{title}: {column}"
        titled[title] = values
    if len(varying) == 1:
        return _lines(varying[0], None, titled)
    if len(varying) > 2:
        return _main_effect(varying, titled)
    first, second = sorted(varying, key=lambda each: (each.numbers is None, -len(each.labels)))
    if first.numbers is not None and second.numbers is None and len(second.labels) <= _FEW_LAWS:
        return _lines(first, second, titled)
    if len(first.of_set) >= _FULL_GRID * len(first.labels) * len(second.labels):
        return Chart([_heat_map(first, second, *cell) for cell in titled.items()])
    if second.numbers is None:
        return _main_effect(varying, titled)
    return Chart([_shaded_dots(first, second, *cell) for cell in titled.items()])


def _are_numbers(labels: Sequence[str]) -> bool:
    return not any(math.isnan(number(label)) for label in labels)


def _places(parameter: Swept) -> tuple[Axis, Array]:
    """A parameter's axis, and where each set lies on it."""
    if parameter.numbers is None:
        return naming(parameter.name, parameter.labels), parameter.of_set.astype(float)
    return spanning(parameter.name, [parameter.numbers]), parameter.numbers[parameter.of_set]


def _panel(title: str, against: Swept, traces: list[Trace]) -> Panel:
    """Values against a parameter. Names go down the side, where they have room."""
    axis, _ = _places(against)
    values = spanning("", [trace.y for trace in traces])
    if not axis.names:
        return Panel(title, axis, values, traces)
    turned = [trace._replace(x=trace.y, y=trace.x, joined=False, dots=True) for trace in traces]
    downwards = axis._replace(low=axis.high, high=axis.low)
    return Panel(title, values, downwards, turned)


def _line(against: Swept, values: Array, sets: Array, colour: str, label: str = "") -> Trace:
    _, places = _places(against)
    sets = sets[np.argsort(places[sets])]
    dots = np.isfinite(values[sets]).sum() <= _FEW_POINTS
    return Trace(places[sets], values[sets], colour, label, dots=bool(dots))


def _by_column(against: Swept, corner: str, rows: list[str], cells: dict[Name, Array]) -> Chart:
    """Rows that are numbers hold one quantity, so each column is a panel with a line a row."""
    rows = sorted(rows, key=float)
    labels = [f"{float(row):g}" for row in rows]
    by = Swept(corner, labels, np.array(rows, float), of_set=np.arange(0))
    palette = _palette(by)
    sets = np.arange(len(against.of_set))
    panels = []
    for column in dict.fromkeys(column for _, column in cells):
        traces = [
            _line(against, cells[row, column], sets, palette.colours[index], _equation(by, index))
            for index, row in enumerate(rows)
            if (row, column) in cells
        ]
        panels.append(_panel(column, against, traces))
    return Chart(panels, palette.legend, palette.shade)


def _lines(against: Swept, by: Swept | None, titled: dict[str, Array]) -> Chart:
    """A panel for each cell, with one line, or one for each value of `by`."""
    if by is None:
        groups = [(np.arange(len(against.of_set)), chart.COLOURS[0], "")]
        legend = []
    else:
        legend = _palette(by).legend
        groups = [
            (np.flatnonzero(by.of_set == index), entry.colour, entry.label)
            for index, entry in enumerate(legend)
        ]
    panels = [
        _panel(title, against, [_line(against, values, *group) for group in groups])
        for title, values in titled.items()
    ]
    return Chart(panels, legend)


def _heat_map(across: Swept, up: Swept, title: str, values: Array) -> Panel:
    cells = np.full((len(up.labels), len(across.labels)), np.nan)
    cells[up.of_set, across.of_set] = values
    x = naming(across.name, across.labels)
    y = naming(up.name, up.labels)
    return Panel(title, x, y, cells=cells, shade=spanning("", [values], margin=0))


def _shaded_dots(across: Swept, up: Swept, title: str, values: Array) -> Panel:
    x_axis, x = _places(across)
    y_axis, y = _places(up)
    shade = spanning("", [values], margin=0)
    return Panel(title, x_axis, y_axis, _dots(x, y, shade.share(values)), shade=shade)


def _scatter(x: Array, y: Array, colour: str, label: str = "") -> Trace:
    return Trace(x, y, colour, label, joined=False, dots=True)


def _dots(x: Array, y: Array, shares: Array) -> list[Trace]:
    """Dots at shares of the ramp, gathered by colour."""
    steps = np.round(shares * (_SHADES - 1))
    return [
        _scatter(x[steps == step], y[steps == step], chart.shade(step / (_SHADES - 1)))
        for step in np.unique(steps[np.isfinite(steps)])
    ]


def _main_effect(varying: Sequence[Swept], titled: dict[str, Array]) -> Chart:
    """Every set as a dot, against the parameter that matters most and coloured by the next."""
    against, by, *others = sorted(varying, key=lambda each: -_effect(each, titled.values()))
    _, places = _places(against)
    palette = _palette(by)

    def dots(values: Array) -> list[Trace]:
        if palette.shade:
            return _dots(places, values, palette.shade.share(_places(by)[1]))
        groups = [(by.of_set == index, entry) for index, entry in enumerate(palette.legend)]
        return [
            _scatter(places[sets], values[sets], entry.colour, entry.label)
            for sets, entry in groups
        ]

    panels = [_panel(title, against, dots(values)) for title, values in titled.items()]
    note = f"Each dot is a set. Of the parameters, {against.name} matters most, and then {by.name}."
    if others:
        note += f" The rest of the scatter is from {', '.join(each.name for each in others)}."
    return Chart(panels, palette.legend, palette.shade, [note])


def _effect(parameter: Swept, cells: Iterable[Array]) -> float:
    """The share of the variance of the cells' ranks that a parameter explains, summed over cells.

    This is the correlation ratio η², of ranks so that no scale and no outlier decides it.
    """
    groups = parameter.of_set * min(_BINS, len(parameter.labels)) // len(parameter.labels)
    total = 0.0
    for values in cells:
        if chart.is_constant(values):
            continue
        known = np.isfinite(values)
        ranks = np.unique(values[known], return_inverse=True)[1].astype(float)
        ranks -= ranks.mean()
        sums = np.bincount(groups[known], ranks)
        sizes = np.maximum(np.bincount(groups[known]), 1)
        total += (sums**2 / sizes).sum() / (ranks**2).sum()
    return total
