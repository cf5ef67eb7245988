"""The numbers in a figure, read back from the figure itself, as CSV and as a short digest."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection, QuadMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch

from ruinlab.accuracy import Array
from ruinlab.notebook.digits import significant
from ruinlab.notebook.files import csv_text

COLUMNS = ("panel", "series", "x", "y", "low", "high")


class Series(NamedTuple):
    """Plotted points: a row each of x, y, and the low and high end of an error bar or a band."""

    panel: str
    name: str
    points: Array
    axes: Axes
    dotted: bool  # drawn without a line
    drawstyle: str  # matplotlib's: "default", or a kind of steps

    @property
    def logarithmic(self) -> bool:
        """Whether it is drawn on a logarithmic y axis."""
        return self.axes.get_yscale() == "log"


def read_figure(figure: Figure) -> list[Series]:
    """Everything plotted in the figure. What has no label is numbered within its panel."""
    found: list[Series] = []
    titles = [axes.get_title() for axes in figure.axes]
    for index, (axes, title) in enumerate(zip(figure.axes, titles, strict=True)):
        panel = title if title and titles.count(title) == 1 else chr(ord("a") + index)
        panel = panel if len(titles) > 1 else ""
        seen: Counter[str] = Counter()
        for artist, kind, columns in _drawn(axes):
            name = str(artist.get_label() or "")
            # As in a legend, a leading underscore hides a label; matplotlib's own are not names.
            unnamed = name.startswith(("_child", "_container", "_nolegend")) or not name.strip("_")
            name = kind if unnamed else name.lstrip("_")
            seen[name] += 1
            points = np.full((len(columns[0]), 4), np.nan)
            for place, column in enumerate(columns):
                points[:, place] = np.ma.filled(np.ma.asarray(column, float), np.nan)
            if len(points):
                name = f"{name} {seen[name]}" if seen[name] > 1 else name
                dotted = _is_dotted(artist, kind)
                found.append(Series(panel, name, points, axes, dotted, _drawstyle(artist)))
    return found


def _is_dotted(artist: Any, kind: str) -> bool:
    line = artist.lines[0] if isinstance(artist, ErrorbarContainer) else artist
    if isinstance(line, Line2D):
        return line.get_linestyle() == "None"
    return kind in ("points", "stems", "lines")


def _drawstyle(artist: Any) -> str:
    if isinstance(artist, Line2D):
        return artist.get_drawstyle()
    return "steps-post" if isinstance(artist, StepPatch) else "default"


def looks(found: list[Series]) -> dict[str, dict[str, Any]]:
    """What the CSV lacks for a sweep to draw each panel again: its axes, dots and steps."""
    panels: dict[str, dict[str, Any]] = {}
    for each in found:
        axes = each.axes
        labels = {"xlabel": axes.get_xlabel(), "ylabel": axes.get_ylabel()}
        scales = {"xscale": axes.get_xscale(), "yscale": axes.get_yscale()}
        look = panels.setdefault(each.panel, {**labels, **scales, "dots": []})
        if each.dotted:
            look["dots"].append(each.name)
        elif each.drawstyle != "default":
            look.setdefault("steps", {})[each.name] = each.drawstyle
    return panels


def _drawn(axes: Axes) -> Iterator[tuple[Any, str, Any]]:
    if axes.images or any(isinstance(each, QuadMesh) for each in axes.collections):
        raise ValueError("the numbers of an image or a mesh cannot be saved: plot slices as lines")
    containers: list[Any] = axes.containers
    contained = {id(child) for container in containers for child in container.get_children()}
    for line in axes.lines:
        if id(line) in contained:
            continue
        x, y = np.asarray(line.get_xydata()).T
        if line.get_transform() is axes.get_yaxis_transform(which="grid"):
            yield line, "level", ([np.nan], y[:1])
        elif line.get_transform() is axes.get_xaxis_transform(which="grid"):
            yield line, "mark", (x[:1], [np.nan])
        else:
            yield line, "line", (x, y)
    for container in containers:
        if isinstance(container, BarContainer):
            upright = container.orientation == "vertical"
            places = [bar.get_center()[0 if upright else 1] for bar in container]
            yield container, "bars", (places, container.datavalues)
        elif isinstance(container, ErrorbarContainer):
            yield container, "points", _error_bars(container)
        else:
            yield container, "stems", container.markerline.get_xydata().T
    collections: list[Any] = [each for each in axes.collections if id(each) not in contained]
    for collection in collections:
        if isinstance(collection, PathCollection):
            yield collection, "points", np.ma.asarray(collection.get_offsets()).T
        elif paths := collection.get_paths():
            x, y = np.concatenate([path.vertices for path in paths]).T
            band = isinstance(collection, PolyCollection)
            yield (collection, "band", _band(x, y)) if band else (collection, "lines", (x, y))
    for patch in axes.patches:
        if isinstance(patch, StepPatch):
            values, edges, _ = patch.get_data()
            yield patch, "steps", (edges, np.append(values, values[-1]))


def _error_bars(container: ErrorbarContainer) -> tuple[Array, ...]:
    line, _, bars = container.lines
    if not container.has_yerr:
        return tuple(np.asarray(line.get_xydata()).T)
    ends = np.array([np.asarray(path.vertices) for path in bars[-1].get_paths()]).reshape(-1, 2, 2)
    x, low, high = ends[:, 0, 0], ends[:, 0, 1], ends[:, 1, 1]
    y = (low + high) / 2 if line is None else np.asarray(line.get_xydata())[:, 1]
    return x, y, low, high


def _band(x: Array, y: Array) -> tuple[Array, ...]:
    places, index = np.unique(x, return_inverse=True)
    low, high = np.full(len(places), np.inf), np.full(len(places), -np.inf)
    np.minimum.at(low, index, y)
    np.maximum.at(high, index, y)
    return places, (low + high) / 2, low, high


def as_csv(found: list[Series]) -> str:
    """One row for each plotted point."""
    rows = ([each.panel, each.name, *point] for each in found for point in each.points.tolist())
    return csv_text([COLUMNS, *rows])


def digest(found: list[Series]) -> str:
    """A line for each series, which changes if the series does by 0.1% but not with noise."""
    lines = []
    for panel in dict.fromkeys(each.panel for each in found):
        together = [each for each in found if each.panel == panel]
        height = max(_size(each.points[:, 1:]) for each in together)
        width = max(_size(each.points[:, 0]) for each in together)
        lines += [f"[{panel}]"] if panel else []
        lines += [f"{each.name}: {_summary(each, width, height)}" for each in together]
    return "\n".join(lines)


def _size(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _summary(series: Series, width: float, height: float) -> str:
    x, y, low, high = series.points.T
    # On a linear axis, what is this far below the scale is invisible and may be rounding error.
    noise = 0 if series.logarithmic else max(1e-7 * _size(y), 1e-11 * height)
    x, y, spread = (values[np.isfinite(values)] for values in (x, y, high - low))
    parts = []
    if x.size:
        ends = (significant(end, 5, 1e-11 * width) for end in x[[0, -1] if x.size > 1 else [0]])
        parts.append("x " + " … ".join(ends))
    if y.size:
        picks = sorted({0, y.size // 2, y.size - 1})
        parts.append("y " + " … ".join(significant(value, 5, noise) for value in y[picks]))
    if y.size > 3:
        parts.append(f"mean |y| {significant(np.abs(y).mean(), 5, noise)} of {y.size}")
    if spread.size:
        parts.append(f"mean width {significant(spread.mean(), 4, noise)}")
    return ", ".join(parts)
