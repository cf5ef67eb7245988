"""The one look of all figures."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

# Okabe and Ito's colours, each with a dash of its own so that curves differ in grey print too.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777"]
DASHES = [
    "-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)), (0, (2, 1)), (0, (1, 3)),
]  # fmt: skip

STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "errorbar.capsize": 2,
    "figure.dpi": 110,
    "font.size": 10,
    "grid.color": "#e8e8e8",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
}
SIMULATED = "_simulated"  # series whose label starts so share one entry of the legend
_LEGEND_ROW = 0.21  # inches


@contextmanager
def styled() -> Iterator[None]:
    """The project's style, whatever the user's own settings."""
    style: Any = ["default", STYLE]
    with matplotlib.style.context(style):
        yield


def blank(panels: int | tuple[int, int], size: tuple[float, float] | None, **shared: Any) -> Figure:
    """A figure of so many panels, up to three in a row, or of (rows, columns) panels."""
    if isinstance(panels, int):
        count, columns = panels, 2 if panels == 4 else min(panels, 3)
        rows = math.ceil(count / columns)
    else:
        (rows, columns), count = panels, math.prod(panels)
    width = {1: 7.2, 2: 8.6}.get(columns, 10.0)
    figure = Figure(size or (width, 3.7 if count == 1 else 3.0 * rows + 0.2), layout="constrained")
    FigureCanvasAgg(figure)  # it keeps one renderer, so layout and drawing measure each text once
    for spare in figure.subplots(rows, columns, squeeze=False, **shared).flat[count:]:
        spare.remove()
    return figure


def add_legends(figure: Figure) -> None:
    """Name the curves outside the panels, where no curve can be, unless a legend is there."""
    if figure.legends or any(axes.get_legend() for axes in figure.axes):
        return
    entries = {axes: _entries(axes) for axes in figure.axes}
    entries = {axes: entry for axes, entry in entries.items() if entry[1]}
    if not entries:
        return
    width, height = figure.get_size_inches()
    handles, labels = max(entries.values(), key=lambda entry: len(entry[1]))
    if len(figure.axes) == 1:
        figure.legend(handles, labels, loc="outside right center")
        return
    looks = set(map(_look, handles, labels))
    if all(looks.issuperset(map(_look, *entry)) for entry in entries.values()):
        columns = _columns(labels, width)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)
        figure.set_figheight(height + _LEGEND_ROW * math.ceil(len(labels) / columns))
        return
    grid: Any = figure.axes[0].get_gridspec()
    below, deepest = ScaledTranslation(0, -0.45, figure.dpi_scale_trans), 0
    for axes, (handles, labels) in entries.items():
        columns = _columns(labels, width / grid.ncols - 0.6)
        deepest = max(deepest, math.ceil(len(labels) / columns))
        place: Any = {"bbox_to_anchor": (0.5, 0), "bbox_transform": axes.transAxes + below}
        axes.legend(handles, labels, loc="upper center", ncols=columns, **place)
    figure.set_figheight(height + _LEGEND_ROW * deepest * grid.nrows)


def _entries(axes: Axes) -> tuple[list[Any], list[str]]:
    """A panel's labelled series, and one entry for all its simulated dots."""
    handles, labels = axes.get_legend_handles_labels()
    drawn: list[Any] = [*axes.lines, *axes.containers]
    simulated = [each for each in drawn if str(each.get_label()).startswith(SIMULATED)]
    if simulated:
        bars = any(getattr(each, "has_yerr", False) for each in simulated)
        handles.append(Line2D([], [], color="0.35", marker="o", linestyle="none"))
        labels.append("simulated, ± 2 s.e." if bars else "simulated")
    return handles, labels


def _look(handle: Any, label: str) -> tuple[str, str]:
    """What must be the same in two panels for one legend entry to serve both."""
    artist = handle[0] if isinstance(handle, tuple) else handle
    colour = getattr(artist, "get_color", None) or getattr(artist, "get_facecolor", str)
    return label, str(colour())


def _columns(labels: list[str], width: float) -> int:
    """How many entries fit side by side, spread evenly over the rows that takes."""
    longest = max(len(label.replace("$", "").replace("\\", "")) for label in labels)
    fit = max(1, int(width / (0.7 + 0.068 * longest)))
    return math.ceil(len(labels) / math.ceil(len(labels) / fit))


def render(figure: Figure, kind: str) -> bytes:
    """The figure as `png` or `pdf`, with nothing in it that changes from run to run."""
    image = io.BytesIO()
    unsigned = {"Software": None} if kind == "png" else {"CreationDate": None}
    if engine := figure.get_layout_engine():  # once for both kinds, and without a trial drawing
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(image, format=kind, metadata=unsigned)
    return image.getvalue()
