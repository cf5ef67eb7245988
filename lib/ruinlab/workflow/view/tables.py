"""A table across the sets: its numbers against the swept parameters."""

import math
from collections.abc import Sequence

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.workflow.view import chart
from ruinlab.workflow.view.chart import Axis, Chart, Panel, Trace, naming, spanning
from ruinlab.workflow.view.colouring import effect, palette_of
from ruinlab.workflow.view.matching import Name
from ruinlab.workflow.view.saved import Swept, number

_SHADES = 16  # steps of the ramp for scattered dots
_FULL_GRID = 0.5  # the share of a grid's cells that must have a set for a heat map
_FEW_LAWS = len(chart.COLOURS)  # so many get a line each


def against_parameters(varying: Sequence[Swept], corner: str, cells: dict[Name, Array]) -> Chart:
    """A table's cells against the parameters. Standard errors and words are left out."""
    cells = {
        (row, column): values
        for (row, column), values in cells.items()
        if np.isfinite(values).any() and not column.endswith(" stderr")
    }
    if not cells:
        return Chart([])
    rows = list(dict.fromkeys(row for row, _ in cells))
    if len(varying) == 1 and 1 < len(rows) <= chart.MOST_CURVES and _are_numbers(rows):
        return _by_column(varying[0], corner, rows, cells)
    titled = _titled(corner, cells)
    drawn = _by_cell(varying, titled)
    panels = [panel._replace(unmoved=_is_unmoved(titled[panel.title])) for panel in drawn.panels]
    return drawn._replace(panels=panels)


def _titled(corner: str, cells: dict[Name, Array]) -> dict[str, Array]:
    """The cells under the titles of their panels."""
    several_columns = len({column for _, column in cells}) > 1
    titled = {}
    # What does not change comes last, where it is the first to be left out.
    for (row, column), values in sorted(cells.items(), key=lambda cell: chart.is_constant(cell[1])):
        title = f"{corner} = {row}" if _are_numbers([row]) else row
        if several_columns or column != "value":
            title = f"{title}: {column}"
        titled[title] = values
    return titled


def _is_unmoved(values: Array) -> bool:
    """Whether there are several sets, and a cell has the same number in them all."""
    return len(values) > 1 and bool(np.isfinite(values).all()) and chart.is_constant(values)


def _by_cell(varying: Sequence[Swept], titled: dict[str, Array]) -> Chart:
    """A panel for each cell, of the kind that suits the parameters."""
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
    dots = np.isfinite(values[sets]).sum() <= chart.FEW_POINTS
    return Trace(places[sets], values[sets], colour, label, dots=bool(dots))


def _by_column(against: Swept, corner: str, rows: list[str], cells: dict[Name, Array]) -> Chart:
    """Rows that are numbers hold one quantity, so each column is a panel with a line a row."""
    rows = sorted(rows, key=float)
    labels = [f"{float(row):g}" for row in rows]
    by = Swept(corner, labels, np.array(rows, float), of_set=np.arange(0))
    palette = palette_of(by)
    sets = np.arange(len(against.of_set))
    panels = []
    for column in dict.fromkeys(column for _, column in cells):
        traces = [
            _line(against, cells[row, column], sets, palette.colours[index], by.equation(index))
            for index, row in enumerate(rows)
            if (row, column) in cells
        ]
        unmoved = all(_is_unmoved(cells[row, column]) for row in rows if (row, column) in cells)
        panels.append(_panel(column, against, traces)._replace(unmoved=unmoved))
    return Chart(panels, palette.legend, palette.shade)


def _lines(against: Swept, by: Swept | None, titled: dict[str, Array]) -> Chart:
    """A panel for each cell, with one line, or one for each value of `by`."""
    if by is None:
        groups = [(np.arange(len(against.of_set)), chart.COLOURS[0], "")]
        legend = []
    else:
        legend = palette_of(by).legend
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
    """One cell over a grid of two parameters, with a hole where a set is missing."""
    cells = np.full((len(up.labels), len(across.labels)), np.nan)
    cells[up.of_set, across.of_set] = values
    x = naming(across.name, across.labels)
    y = naming(up.name, up.labels)
    return Panel(title, x, y, cells=cells, shade=spanning("", [values], margin=0))


def _shaded_dots(across: Swept, up: Swept, title: str, values: Array) -> Panel:
    """One cell over two parameters that form no grid: a dot for each set, shaded by the value."""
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
    against, by, *others = sorted(varying, key=lambda each: -effect(each, titled.values()))
    _, places = _places(against)
    palette = palette_of(by)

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
