"""Panels, legends and colour bars as SVG. All text is escaped here."""

import base64
import io
import math
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.workflow.messages import clipped
from ruinlab.workflow.view import chart
from ruinlab.workflow.view.chart import Axis, Entry, Panel, Trace

# Lengths are in pixels, of a panel at its natural size.
_WIDTH = 360
_NARROWEST = 230  # between the axes; long names beside them widen the panel
_HEIGHT = 240
_LETTER = 6.8  # the mean width of a character
_LINE = 15  # the height of a line of text
_GAP = 5
_BAR = 10  # the thickness of a colour bar
_TOP = 2 * _GAP  # the margins around a panel's axes
_FOOT = 2 * _LINE + _GAP  # holds the ticks and the label
_RIGHT = 4 * _GAP  # holds half of the last tick
_BEFORE_BAR = 2 * _GAP
_BASELINE = _LINE / 4  # lies so far below the middle of a line of text
_SWATCH_WIDTH = 28
_SWATCH_HEIGHT = 12
_SWATCH_STROKE = 2.4
_STROKE = 1.6
_NAMES_ON_A_BAR = 3
_OPAQUE = 255
_FINE = 4  # points are rounded to a quarter of a pixel
_MOST_TIPS = 400  # cells of a heat map that each get a tooltip


class _Frame(NamedTuple):
    """The rectangle that a panel's axes span."""

    left: float
    top: float
    width: float
    height: float

    def across(self, shares: Array) -> Array:
        return self.left + self.width * shares

    def up(self, shares: Array) -> Array:
        return self.top + self.height * (1 - shares)

    @property
    def attributes(self) -> str:
        return f'x="{self.left:g}" y="{self.top:g}" width="{self.width:g}" height="{self.height:g}"'


def panel(drawn: Panel) -> str:
    """One panel, without its title."""
    height = _HEIGHT - _TOP - _FOOT
    y_ticks = drawn.y.ticks(most_names=height // _LINE)
    left = _room(y_ticks) + (_LINE if drawn.y.label else 0) + _GAP
    right: float = _RIGHT
    if drawn.shade:
        right = _BEFORE_BAR + _BAR + _GAP + _room(drawn.shade.ticks())
    frame = _Frame(left, _TOP, max(_WIDTH - left - right, _NARROWEST), height)
    parts = list(_axes(drawn, frame, y_ticks))
    if drawn.cells is not None:
        parts += _heat_map(drawn, frame)
    parts += [_trace(trace, drawn, frame) for trace in drawn.traces]
    if drawn.shade:
        parts += _upright_bar(drawn.shade, frame)
    return _svg(left + frame.width + right, _HEIGHT, parts, drawn.title)


def swatch(entry: Entry) -> str:
    """The line of a legend's entry."""
    stroke = f'stroke="{entry.colour}" stroke-width="{_SWATCH_STROKE}"{_dash(entry)}'
    line = f'<path d="M0 {_SWATCH_HEIGHT / 2:g}H{_SWATCH_WIDTH}" {stroke}/>'
    return _svg(_SWATCH_WIDTH, _SWATCH_HEIGHT, [line], "")


def colour_bar(axis: Axis) -> str:
    """A level colour bar, which serves several panels."""
    ticks = axis.ticks(most_names=_NAMES_ON_A_BAR)
    frame = _Frame(_room(ticks) / 2, 0, _WIDTH, _BAR)
    parts = [_image(np.linspace(0, 1, _WIDTH)[None, :], frame)]
    for value, text in ticks:
        parts.append(_text(frame.across(axis.share(value)), _BAR + _LINE, text, "middle"))
    return _svg(_WIDTH + 2 * frame.left, _BAR + _LINE + _GAP, parts, axis.label)


def _svg(width: float, height: float, parts: list[str], name: str) -> str:
    size = f'width="{width:g}" height="{height:g}" viewBox="0 0 {width:g} {height:g}"'
    return f'<svg {size} role="img" aria-label="{escape(name)}">{"".join(parts)}</svg>'


def _room(ticks: list[tuple[float, str]]) -> float:
    return round(_LETTER * max((len(text) for _, text in ticks), default=0)) + _GAP


def _text(x: Array | float, y: Array | float, text: str, anchor: str, more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{more}>{escape(text)}</text>'


def _axes(drawn: Panel, frame: _Frame, y_ticks: list[tuple[float, str]]) -> Iterator[str]:
    bottom = frame.top + frame.height
    x_ticks = drawn.x.ticks(most_names=max(len(drawn.x.names), 1))
    fit = max(int(frame.width // (_room(x_ticks) + _GAP)), 1)
    stride = max(math.ceil(len(x_ticks) / fit), 1)
    grid = []
    for value, text in x_ticks[::stride]:
        x = frame.across(drawn.x.share(value))
        grid.append(f"M{x:.1f} {frame.top}v{frame.height}")
        yield _text(x, bottom + _LINE, text, "middle")
    for value, text in y_ticks:
        y = frame.up(drawn.y.share(value))
        grid.append(f"M{frame.left} {y:.1f}h{frame.width}")
        yield _text(frame.left - _GAP, y + _BASELINE, text, "end")
    if drawn.cells is None:
        yield f'<path class="grid" d="{"".join(grid)}"/>'
    yield f'<path class="axes" d="M{frame.left} {frame.top}v{frame.height}h{frame.width}"/>'
    yield _text(frame.left + frame.width / 2, bottom + 2 * _LINE, drawn.x.label, "middle")
    label = clipped(drawn.y.label, int(_HEIGHT / _LETTER))
    middle = frame.top + frame.height / 2
    yield _text(-middle, _LINE - _GAP + 1, label, "middle", ' transform="rotate(-90)"')


def _trace(trace: Trace, drawn: Panel, frame: _Frame) -> str:
    x = frame.across(drawn.x.share(trace.x))
    y = frame.up(drawn.y.share(trace.y))
    paths = []
    if trace.spread is not None:
        # On a logarithmic axis, an end below 0 reaches to the foot of the panel.
        ends = frame.up(np.nan_to_num(drawn.y.share(trace.spread)))
        known = np.isfinite(trace.spread).all(axis=1)
        low, high = ends[known].T
        if trace.joined:
            outline = _path(np.r_[x[known], x[known][::-1]], np.r_[low, high[::-1]])
            paths.append(f'<path class="band" fill="{trace.colour}" d="{outline}"/>')
        else:
            bars = np.column_stack([low, high, np.full(len(low), np.nan)])  # NaN lifts the pen
            strokes = _path(np.repeat(x[known], bars.shape[1]), bars.ravel())
            paths.append(f'<path class="bars" d="{strokes}"/>')
    if trace.joined:
        paths.append(f'<path class="line"{_dash(trace, _FINE)} d="{_path(x, y)}"/>')
    if trace.dots:
        places = np.unique(_rounded(x, y)[np.isfinite(x + y)], axis=0)
        dots = "".join(f"M{across} {down}h0" for across, down in places.tolist())
        paths.append(f'<path class="{"specks" if drawn.is_crowded else "dots"}" d="{dots}"/>')
    tip = f"<title>{escape(trace.label)}</title>" if trace.label else ""
    scale = f'transform="scale({1 / _FINE})"'
    return f'<g class="trace" stroke="{trace.colour}" {scale}>{tip}{"".join(paths)}</g>'


def _rounded(x: Array, y: Array) -> Array:
    return np.round(np.nan_to_num(np.column_stack([x, y])) * _FINE).astype(int)


def _path(x: Array, y: Array) -> str:
    """A line that breaks where a point is missing, in short relative steps."""
    points = _rounded(x, y)
    known = np.flatnonzero(np.isfinite(x + y))
    if not known.size:
        return ""
    breaks = np.flatnonzero(np.diff(known) > 1) + 1
    pieces = []
    for run in np.split(known, breaks):
        steps = np.diff(points[run], axis=0)
        moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist()))
        pieces.append(f"M{points[run[0], 0]} {points[run[0], 1]}l{moves or '0 0'}")
    return "".join(pieces)


def _dash(line: Trace | Entry, scale: float = 1) -> str:
    lengths = " ".join(f"{length * _STROKE * scale:g}" for length in line.dash)
    return f' stroke-dasharray="{lengths}"' if lengths else ""


def _heat_map(drawn: Panel, frame: _Frame) -> Iterator[str]:
    assert drawn.cells is not None and drawn.shade is not None
    yield _image(drawn.shade.share(drawn.cells), frame)
    if drawn.cells.size > _MOST_TIPS:
        return
    rows, columns = drawn.cells.shape
    height = frame.height / rows
    width = frame.width / columns
    for (row, column), value in np.ndenumerate(drawn.cells):
        top = frame.top + frame.height - (row + 1) * height
        cell = _Frame(frame.left + column * width, top, width, height)
        place = f"{drawn.x.label} = {drawn.x.names[column]}, {drawn.y.label} = {drawn.y.names[row]}"
        tip = f"{place}: {value:.6g}" if np.isfinite(value) else f"{place}: no value"
        yield f'<rect class="cell" {cell.attributes}><title>{escape(tip)}</title></rect>'


def _upright_bar(axis: Axis, beside: _Frame) -> Iterator[str]:
    frame = beside._replace(left=beside.left + beside.width + _BEFORE_BAR, width=_BAR)
    yield _image(np.linspace(0, 1, int(frame.height))[:, None], frame)
    for value, text in axis.ticks():
        y = frame.up(axis.share(value)) + _BASELINE
        yield _text(frame.left + _BAR + _GAP, y, text, "start")


def _image(shares: Array, frame: _Frame) -> str:
    """Shares of the ramp as pixels, the first row at the foot. A missing one is transparent."""
    from PIL import Image

    opacity = np.where(np.isfinite(shares), _OPAQUE, 0).astype(np.uint8)
    png = io.BytesIO()
    Image.fromarray(np.dstack([chart.shades(shares), opacity])[::-1]).save(png, "png")
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<image {frame.attributes} preserveAspectRatio="none" href="{source}"/>'
