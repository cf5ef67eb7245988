"""The limit of a converging sequence, with an estimate of its error."""

from collections.abc import Sequence

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array

AITKEN_COLUMNS = 3  # of Richardson's table, to which Aitken's process is applied
SLOWEST_AITKEN = 0.97  # a diverging sequence has an Aitken "limit" too
SLOWEST_SHRINK = 0.9  # at which the changes still to come are summed


def extrapolate(sequence: Sequence[Array] | Array, gains: Sequence[float] | Array = ()) -> Approx:
    """The limit of three or more arrays, entry by entry.

    The error is taken to be a sum of terms that shrink by the factors `gains` from one array to
    the next (Richardson), or by unknown factors (Aitken). Each entry takes the scheme whose last
    few changes are least: one small change alone can be luck.
    """
    columns = [np.asarray(sequence)]
    for gain in gains:
        columns.append(columns[-1][1:] + np.diff(columns[-1], axis=0) / (gain - 1))
    with np.errstate(all="ignore"):
        once = [_aitken(column) for column in columns[:AITKEN_COLUMNS]]
        columns += once + [_aitken(column) for column in once]
        best = Approx(columns[0][-1], np.full(columns[0].shape[1:], np.inf))
        for index, column in enumerate(columns):
            if len(column) < 3:
                continue
            error = _error_of(column)
            if len(column) == 3 and 0 < index <= len(gains):
                # Three values can agree by chance, so doubt a part of the latest correction.
                error = np.maximum(error, abs(column[-1] - columns[index - 1][-1]) / 8)
            best = best.or_better(Approx(column[-1], error))
    return best


def richardson(sequence: Approx, gains: Array) -> Approx:
    """The same by known `gains` alone, which may lie so near 1 that they magnify the errors."""
    values, noise = sequence
    best = Approx.unknown(values.shape[1])
    for gain in gains[: len(values) - 3]:
        values = (gain * values[1:] - values[:-1]) / (gain - 1)
        noise = (gain * noise[1:] + noise[:-1]) / (gain - 1)
        best = best.or_better(Approx(values[-1], _error_of(values) + noise[-1]))
    return best


def lagrange(nodes: Array, x: float) -> Array:
    """The weights at x of the values at the `nodes`. Each is a product, so none cancels."""
    others = [np.delete(nodes, k) for k in range(nodes.size)]
    pairs = zip(nodes, others, strict=True)
    return np.array([np.prod((x - rest) / (node - rest)) for node, rest in pairs])


def _error_of(column: Array) -> Array:
    """Of the last value, from the last two or three changes."""
    *earlier, before, last = np.abs(np.diff(column[-4:], axis=0))
    shrink = np.minimum(last / (before + TINY), SLOWEST_SHRINK)
    to_come = 2 * last * np.maximum(1, shrink / (1 - shrink))
    return np.maximum.reduce([to_come, before / 2, earlier[0] / 16 if earlier else 2 * before])


def _aitken(column: Array) -> Array:
    changes = np.diff(column, axis=0)
    shrink = changes[1:] / changes[:-1]
    limits = column[2:] + changes[1:] * shrink / (1 - shrink)
    return np.where(abs(shrink) < SLOWEST_AITKEN, limits, np.nan)
