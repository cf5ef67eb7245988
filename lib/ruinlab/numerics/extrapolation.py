"""The limit of a converging sequence, with an estimate of its error."""

from collections.abc import Sequence

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array


def extrapolate(sequence: Sequence[Array] | Array, gains: Sequence[float] = ()) -> Approx:
    """The limit of three or more arrays, entry by entry.

    The error is taken to be a sum of terms that shrink by the factors `gains` from one array to
    the next (Richardson), or by unknown factors (Aitken). Each entry takes the scheme whose last
    few changes are least: one small change alone can be luck.
    """
    columns = [np.asarray(sequence)]
    for gain in gains:
        columns.append(columns[-1][1:] + np.diff(columns[-1], axis=0) / (gain - 1))
    with np.errstate(all="ignore"):
        once = [_aitken(column) for column in columns[:3]]
        columns += once + [_aitken(column) for column in once]
        best = Approx(columns[0][-1], np.full(columns[0].shape[1:], np.inf))
        for index, column in enumerate(columns):
            if len(column) >= 3:
                *earlier, before, last = np.abs(np.diff(column[-4:], axis=0))
                shrink = np.minimum(last / (before + TINY), 0.9)
                error = np.maximum(2 * last * np.maximum(1, shrink / (1 - shrink)), before / 2)
                error = np.maximum(error, earlier[0] / 16 if earlier else 2 * before)
                if not earlier and 0 < index <= len(gains):
                    # Three values can agree by chance, so doubt a part of the latest correction.
                    error = np.maximum(error, abs(column[-1] - columns[index - 1][-1]) / 8)
                best = best.or_better(Approx(column[-1], error))
    return best


def _aitken(column: Array) -> Array:
    changes = np.diff(column, axis=0)
    shrink = changes[1:] / changes[:-1]
    # A diverging sequence has an Aitken "limit" too.
    return np.where(abs(shrink) < 0.97, column[2:] + changes[1:] * shrink / (1 - shrink), np.nan)
