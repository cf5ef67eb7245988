"""One item of a sweep as a matplotlib figure."""

import math
import textwrap
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ruinlab.notebook import files, style
from ruinlab.workflow import disk
from ruinlab.workflow.messages import clipped
from ruinlab.workflow.view import chart
from ruinlab.workflow.view.chart import Axis, Chart, Entry, Panel, Trace
from ruinlab.workflow.view.choice import chart_of
from ruinlab.workflow.view.saved import SavedSweep

FORMATS = ("png", "pdf")

# Sizes are in inches.
_SINGLE = (6.4, 3.8)
_PANEL_WIDTH = 3.5
_PANEL_HEIGHT = 2.6
_TEXT_ROW = 0.22
_LETTERS_AN_INCH = 12
_TITLE_LETTERS = 37  # in one line above a panel
_TITLE_LINES = 3
_LEVEL_LETTERS = 24  # for all the names along a level axis
_LONGEST_ENTRY = 60  # characters in a legend
_HANDLE_LETTERS = 6  # the width of an entry's line, in characters
_MOST_NAMES = 12  # on an upright axis
_FEWEST_COLUMNS = 3  # of panels, if there are so many
_MOST_COLUMNS = 5
_BAR_ASPECT = 20  # of a colour bar beside one row of panels
_BAR_GAP = 0.02  # as a share of the panels' width
_BAND_OPACITY = 0.15
_DOT = 4  # points across
_CROWDED_DOT = 2
_RAMP = LinearSegmentedColormap.from_list("ramp", chart.RAMP)


class _Shown(Figure):
    """A figure that a notebook displays though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return style.render(self, "png")


def plot_sweep(folder: str | PathLike[str], item: str) -> Figure:
    """Draw one figure or table across the sets of a sweep, as its `index.html` does.

    A figure gets a panel for each series, with a curve for each set. A table's numbers are drawn
    against the swept parameter: as lines for one, as heat maps for two, and otherwise as dots.

    Parameters
    ----------
    folder : str or path
        The `out` of a sweep, in any version of the format. Its finished sets are drawn.
    item : str
        The name of a figure or a table, such as ``"Figure 2"``.

    Returns
    -------
    matplotlib.figure.Figure
        To be changed further, or saved with its `savefig`.

    Raises
    ------
    ValueError
        If `folder` holds no sweep, or no such item. The message lists the items that it has.

    See Also
    --------
    sweep, load_sweep

    Examples
    --------
    A figure across the sets of a sweep, saved for a paper::

        rl.plot_sweep("premiums", "Figure 2").savefig("figure-2.pdf")
    """
    sweep = SavedSweep(folder)
    found = sweep.item(item)
    drawn = chart_of(sweep, found)
    if not drawn.panels:
        raise ValueError(f"{found.name} holds no numbers to draw")
    notes = list(drawn.notes)
    if all(panel.unmoved for panel in drawn.panels):
        notes.append("It is the same in every set.")
    if missing := len(sweep.sets) - len(sweep.finished):
        notes.append(f"{missing:,} of {len(sweep.sets):,} sets failed or have not run.")
    heading = " ".join([f"{found.name}.", found.caption, *notes])
    with style.styled():
        return _figure(drawn, heading)


def save_plot(folder: str | PathLike[str], item: str, out: Path) -> None:
    """Write `plot_sweep`'s figure in the format that the name `out` ends in."""
    kind = out.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise ValueError(f"--out {out} must end in .png or .pdf")
    figure = plot_sweep(folder, item)
    with disk.writing_to(out.parent), style.styled():
        files.write(out, style.render(figure, kind))


def _figure(drawn: Chart, heading: str) -> Figure:
    count = len(drawn.panels)
    columns = _columns(count)
    rows = math.ceil(count / columns)
    width, height = _SINGLE if count == 1 else (_PANEL_WIDTH * columns, _PANEL_HEIGHT * rows)
    lines = textwrap.wrap(heading, int(width * _LETTERS_AN_INCH))
    figure = _Shown((width, height + _TEXT_ROW * len(lines)), layout="constrained")
    figure.suptitle("\n".join(lines), fontsize="medium", parse_math=False)
    for index, panel in enumerate(drawn.panels, start=1):
        _draw(figure.add_subplot(rows, columns, index), panel)
    if drawn.shade:
        _colour_bar(figure.axes, drawn.shade, aspect=_BAR_ASPECT * rows)
    if drawn.legend:
        _legend(figure, list(drawn.legend))
    return figure


def _columns(panels: int) -> int:
    """How many panels stand side by side: a full square if there is one, or else a wide grid."""
    side = math.ceil(math.sqrt(panels))
    if side**2 != panels:
        side = max(side, _FEWEST_COLUMNS)
    return min(side, panels, _MOST_COLUMNS)


def _wrapped(title: str) -> str:
    """A title in lines, which do not part an equation such as `δ = 0.1`."""
    bound = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
    lines = textwrap.fill(title.replace(" = ", bound), _TITLE_LETTERS, max_lines=_TITLE_LINES)
    return lines.replace(bound, " = ")


def _draw(axes: Axes, panel: Panel) -> None:
    # No text is read as mathematics, since a parameter's value may hold a $.
    axes.set_title(_wrapped(panel.title), parse_math=False)
    axes.set_xlabel(panel.x.label, parse_math=False)
    axes.set_ylabel(panel.y.label, parse_math=False)
    axes.set_xscale("log" if panel.x.log else "linear")
    axes.set_yscale("log" if panel.y.log else "linear")
    for trace in panel.traces:
        _trace(axes, trace, panel.is_crowded)
    if panel.cells is not None and panel.shade:
        axes.grid(visible=False)
        axes.imshow(panel.cells, _RAMP, _norm(panel.shade), aspect="auto", origin="lower")
    axes.set(xlim=(panel.x.low, panel.x.high), ylim=(panel.y.low, panel.y.high))
    if panel.x.names:
        longest = min(max(map(len, panel.x.names)), chart.LONGEST_NAME)
        fit = _LEVEL_LETTERS // (longest + 1)
        _name(axes.xaxis, panel.x, max(fit, 1))
    if panel.y.names:
        _name(axes.yaxis, panel.y, _MOST_NAMES)
    if panel.shade:
        _colour_bar([axes], panel.shade)


def _trace(axes: Axes, trace: Trace, crowded: bool) -> None:
    if trace.spread is not None:
        low, high = trace.spread.T
        if trace.joined:
            axes.fill_between(trace.x, low, high, facecolor=trace.colour, alpha=_BAND_OPACITY)
        else:
            axes.vlines(trace.x, low, high, color=trace.colour, linewidth=1)
    axes.plot(
        trace.x,
        trace.y,
        color=trace.colour,
        label=trace.label,
        linestyle=_linestyle(trace) if trace.joined else "none",
        marker="o" if trace.dots else "",
        markersize=_CROWDED_DOT if crowded else _DOT,
    )


def _linestyle(line: Trace | Entry) -> Any:
    return (0, tuple(line.dash)) if line.dash else "-"


def _name(drawn: Any, axis: Axis, most: int) -> None:
    places, names = zip(*axis.ticks(most), strict=True)
    drawn.set_ticks(places, names, parse_math=False)


def _norm(axis: Axis) -> Normalize:
    return (LogNorm if axis.log else Normalize)(axis.low, axis.high)


def _colour_bar(beside: list[Axes], axis: Axis, aspect: float = _BAR_ASPECT) -> None:
    colours = ScalarMappable(_norm(axis), _RAMP)
    bar = beside[0].figure.colorbar(colours, ax=beside, aspect=aspect, pad=_BAR_GAP)
    bar.set_label(axis.label, parse_math=False)
    if axis.names:
        _name(bar.ax.yaxis, axis, _MOST_NAMES)


def _legend(figure: Figure, entries: list[Entry]) -> None:
    labels = [clipped(entry.label, _LONGEST_ENTRY) for entry in entries]
    handles = [Line2D([], [], color=entry.colour, linestyle=_linestyle(entry)) for entry in entries]
    entry_width = (max(map(len, labels)) + _HANDLE_LETTERS) / _LETTERS_AN_INCH
    rows = math.ceil(len(labels) / max(figure.get_figwidth() // entry_width, 1))
    columns = math.ceil(len(labels) / rows)
    legend = figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.set_figheight(figure.get_figheight() + _TEXT_ROW * rows)
