"""Which parameter deserves the colours, and the colour of each of its values."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.workflow.view import chart
from ruinlab.workflow.view.chart import Axis, Entry, naming, spanning
from ruinlab.workflow.view.saved import Swept

_DARKER = 0.88  # lines use this much of the ramp, whose yellow end is faint on white
_BINS = 8  # groups of a parameter's values, in judging how much it matters


class Palette(NamedTuple):
    """A colour for each value of a parameter, explained by a legend or else by a colour bar."""

    colours: list[str]
    legend: list[Entry]
    shade: Axis | None


def palette_of(by: Swept) -> Palette:
    """Shades of the ramp for numbers or for many values, and distinct colours for a few laws."""
    count = len(by.labels)
    if count > len(chart.COLOURS):
        axis = naming(by.name, by.labels)
        places = np.arange(count)
        if by.numbers is not None:
            axis = spanning(by.name, [by.numbers], margin=0)
            places = by.numbers
        return Palette([chart.shade(share) for share in axis.share(places)], [], axis)
    colours = list(chart.COLOURS[:count])
    if by.numbers is not None and count > 1:
        colours = [chart.shade(share) for share in np.linspace(0, _DARKER, count)]
    legend = [Entry(by.equation(index), colours[index]) for index in range(count)]
    return Palette(colours, legend, None)


def effect(parameter: Swept, cells: Iterable[Array]) -> float:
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
