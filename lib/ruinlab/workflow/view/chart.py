"""A picture as plain data, with its colours and ticks chosen, ready for any way of drawing."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.workflow.messages import clipped

# Okabe and Ito's colours for things without an order, and nine stops of viridis for numbers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#777777")
RAMP = (
    "#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30",
    "#fde725",
)  # fmt: skip
DASHES = ((), (4, 2), (1, 1.5), (6, 1.5, 1, 1.5))  # on and off, in widths of the line

_LOG_RATIO = 100  # positive values that span more than this get a logarithmic axis
_LOW_SHARE = 1 / 4  # if so many of them also lie in the lowest decade of a linear one
_DECADE = 10
_FEWEST_DECADES = 2  # of a logarithmic axis whose ticks are powers of ten
_ROUND_STEPS = (1, 2, 5, 10)
_CONSTANT_FACTOR = 2  # a constant's logarithmic axis reaches so far to either side
_CONSTANT_MARGIN = 0.1  # and its linear axis by so much of its size
_NOISE = 1e-9  # values that differ by less, relative to their size, are drawn as equal
_LARGEST = 1e300  # beyond these, an axis would leave the range of floating point
_SMALLEST = 1e-300
_MARGIN = 0.05  # of an axis, on either side of its data
_TICKS = 5  # about so many on an axis
_TICK_DIGITS = 7  # so that round millions are written out
_ALL_DIGITS = 17
_CROWD = 300  # dots in one panel
LONGEST_NAME = 30  # characters of a name on an axis
MOST_CURVES = 50  # in one panel: more would only fill it in
FEW_POINTS = 25  # a line through so few shows them as dots too


class Axis(NamedTuple):
    """A range of numbers; or with `names`, the places 0, 1, ... that bear them."""

    label: str
    low: float
    high: float
    log: bool = False
    names: Sequence[str] = ()

    def share(self, values: Array | float) -> Array:
        """How far along the axis values lie, from 0 to 1; NaN where they have no place."""
        values = np.asarray(values, dtype=float)
        if not self.log:
            return (values - self.low) / (self.high - self.low)
        logs = np.log(np.where(values > 0, values, np.nan))
        return (logs - math.log(self.low)) / (math.log(self.high) - math.log(self.low))

    def ticks(self, most_names: int = _TICKS) -> list[tuple[float, str]]:
        """Round values with their text, or at most `most_names` of the names."""
        if self.names:
            stride = math.ceil(len(self.names) / most_names)
            shown = [clipped(name, LONGEST_NAME) for name in self.names]
            return [(float(place), name) for place, name in enumerate(shown)][::stride]
        if self.log and self.high / _DECADE**_FEWEST_DECADES >= self.low:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            stride = max(round(_round_step(len(powers))), 1)
            values = [10.0**power for power in powers if power % stride == 0]
        else:
            step = _round_step(self.high - self.low)
            counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
            values = [count * step for count in counts]
        return list(zip(values, written(values, _TICK_DIGITS), strict=True))


class Trace(NamedTuple):
    """Points, `joined` by a line or shown as `dots` or both, with any error bars or band."""

    x: Array
    y: Array
    colour: str
    label: str = ""
    dash: Sequence[float] = ()
    joined: bool = True
    dots: bool = False
    spread: Array | None = None  # a row each of low and high


class Panel(NamedTuple):
    """Traces, or the `cells` of a heat map by row and column. `shade` is its colour bar.

    It is `unmoved` if it shows the same for every set.
    """

    title: str
    x: Axis
    y: Axis
    traces: Sequence[Trace] = ()
    cells: Array | None = None
    shade: Axis | None = None
    unmoved: bool = False

    @property
    def is_crowded(self) -> bool:
        """Whether there are so many dots that they should be small."""
        return sum(len(trace.x) for trace in self.traces if trace.dots) > _CROWD


class Entry(NamedTuple):
    """A line of a legend."""

    label: str
    colour: str
    dash: Sequence[float] = ()


class Chart(NamedTuple):
    """Panels that share a legend, or a colour bar `shade`. `notes` tell what is left out."""

    panels: list[Panel]
    legend: Sequence[Entry] = ()
    shade: Axis | None = None
    notes: Sequence[str] = ()


def spanning(
    label: str, data: Iterable[Array], log: bool | None = None, margin: float = _MARGIN
) -> Axis:
    """An axis that holds all of `data`. Unless `log` is given, the data choose the scale."""
    values = np.concatenate([np.ravel(each) for each in data])
    values = values[np.abs(values) < _LARGEST]
    if log and (values > _SMALLEST).any():
        values = values[values > _SMALLEST]
    if not values.size:
        return Axis(label, 0, 1)
    low = float(values.min())
    high = float(values.max())
    if log is None:
        is_wide = high / _LOG_RATIO > low
        log = is_wide and np.quantile(values, _LOW_SHARE) < high / _DECADE
    if log and low > _SMALLEST:
        widen = _CONSTANT_FACTOR if is_constant(values) else (high**margin / low**margin)
        widen = min(widen, _LOG_RATIO)
        return Axis(label, low / widen, high * widen, log=True)
    pad = margin * (high - low)
    if is_constant(values):
        pad = _CONSTANT_MARGIN * abs(high) or 1
    pad = max(pad, _SMALLEST)
    return Axis(label, low - pad, high + pad)


def naming(label: str, names: Sequence[str]) -> Axis:
    """An axis with a place for each name."""
    return Axis(label, -0.5, len(names) - 0.5, names=names)


def is_constant(values: Array) -> bool:
    """Whether the finite values are equal but for rounding."""
    values = values[np.isfinite(values)]
    return not values.size or bool(np.ptp(values) <= _NOISE * abs(values).max())


def shades(shares: Array) -> Array:
    """Red, green and blue from 0 to 255, in a last axis, for shares of the ramp."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP])
    places = np.linspace(0, 1, len(RAMP))
    channels = [np.interp(np.nan_to_num(shares), places, channel) for channel in stops.T]
    return np.stack(channels, axis=-1).round().astype(np.uint8)


def shade(share: float) -> str:
    """The colour at a share of the ramp."""
    return "#" + shades(np.array(share)).tobytes().hex()


def _round_step(span: float) -> float:
    """1, 2 or 5 times a power of ten, which parts `span` into about `_TICKS` steps."""
    rough = span / _TICKS
    unit = 10.0 ** math.floor(math.log10(rough))
    return unit * min(_ROUND_STEPS, key=lambda each: abs(math.log(each * unit / rough)))


def written(values: Sequence[float], digits: int) -> list[str]:
    """Numbers to so many significant digits, or to as many more as tell them apart."""
    for precision in range(digits, _ALL_DIGITS + 1):
        texts = [f"{value + 0.0:.{precision}g}" for value in values]
        if len(set(texts)) == len(texts):
            break
    texts = [re.sub(r"e\+?(-?)0*", r"e\1", text) for text in texts]  # 1e+06 becomes 1e6
    return [text.replace("-", "−") for text in texts]
