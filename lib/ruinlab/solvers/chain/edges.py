"""Where a penalty jumps: at values of one variable, or along slanted planes."""

from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.penalty import Penalty

MAX_PLANES = 24
OTHER_SCALE = 1.37  # a break that stays put among other values is upright
TRIALS = 6  # random points, near which slanted jumps are looked for
SPREAD = 1.2  # of their logarithms
MOVE = 0.03
STRAIGHT = 1e-10
LEAST_ENTRY = 1e-6
DIGITS = 7
SAME = 1e-12


class Edges(NamedTuple):
    """Each variable's `breaks`, and `planes` as rows (a, c) of a @ variables = c.

    If `curved`, two jumps that are no planes may close in on a region that quadrature steps over.
    """

    breaks: dict[str, Array]
    planes: tuple[Array, ...] = ()
    curved: bool = False


def edges_of(penalty: Penalty, scales: dict[str, float]) -> Edges:
    """Probe the penalty. A break stays put when the other variables move, and a plane does not."""
    breaks = {}
    slanted = []
    for name in penalty.names:
        breaks[name] = found = penalty.breaks(name, scales[name])
        if len(penalty.names) > 1 and found.size:
            breaks[name] = found[_among(found, penalty.breaks(name, OTHER_SCALE * scales[name]))]
            slanted += [name] * (breaks[name].size < found.size)
    planes: dict[tuple[float, ...], Array] = {}
    units = np.array([scales[name] for name in penalty.names])
    curved = False
    for name in slanted:
        for point in units * np.exp(
            np.random.default_rng(1).normal(0, SPREAD, (TRIALS, units.size))
        ):
            rows, bends = _planes_across(penalty, name, point, breaks[name])
            curved |= bends
            for row in rows:
                unitless = row * np.append(units, 1)
                unitless /= unitless[
                    np.flatnonzero(abs(unitless) > LEAST_ENTRY * abs(unitless).max())[0]
                ]
                planes.setdefault(tuple(unitless.round(DIGITS)), row)
    return Edges(breaks, tuple(planes.values())[:MAX_PLANES], curved or len(planes) > MAX_PLANES)


def _among(points: Array, others: Array) -> Array:
    return np.asarray(np.isclose(points[:, None], others, rtol=SAME, atol=0).any(axis=1))


def _planes_across(
    penalty: Penalty, name: str, point: Array, known: Array
) -> tuple[list[Array], bool]:
    """The planes met along one variable from `point`, and whether a curve lies beside another."""
    axis = penalty.names.index(name)

    def along(point: Array) -> Array:
        others = dict(zip(penalty.names, point, strict=True))

        def line(**seen: Array) -> Array:
            given = np.broadcast_arrays(*(others | seen).values())
            return np.nan_to_num(penalty.function(**dict(zip(others, given, strict=True))) * 1.0)

        found = Penalty(line, (name,)).breaks(name, point[axis])
        return found[~_among(found, known)]

    if not (found := along(point)).size:
        return [], False
    normals = np.ones((found.size, point.size))
    straight = np.ones(found.size, bool)
    for other in set(range(point.size)) - {axis}:
        move = MOVE * point[other] * np.eye(point.size)[other]
        before = along(point - move)
        after = along(point + move)
        if not before.size == after.size == found.size:
            return [], False
        normals[:, other] = (before - after) / (2 * move[other])
        straight &= abs(before + after - 2 * found) < STRAIGHT * (found + point[axis])
    offsets = normals @ point + found - point[axis]
    return list(
        np.column_stack([normals, offsets])[straight]
    ), found.size > 1 and not straight.all()
