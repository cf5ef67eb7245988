"""Right-hand sides of the level equation: what a jump from u to below -depth is worth."""

from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import TINY, Array
from ruinlab.laws import Law
from ruinlab.numerics.panels import WEIGHTS
from ruinlab.penalty import Penalty
from ruinlab.solvers.debit.marching import Source
from ruinlab.solvers.debit.meshes import main_knots
from ruinlab.solvers.rise import overshoot_penalty

NAMES = ("surplus", "deficit", "last_claim")  # what a source can depend on

Tail = Callable[[float], Array]


def exceeding(law: Law, depth: float, starts: Array, excesses: Array) -> Source:
    """1 if the jump starts above one of `starts` and passes -depth by more than its excess."""

    def values(u: Array, tail: Tail) -> Array:
        distinct, index = np.unique(excesses * (1 + 1e-12), return_inverse=True)  # past an atom
        return np.stack([tail(y) for y in distinct], axis=2)[..., index] * (u[..., None] > starts)

    shifted = main_knots(law)[:, None] - excesses[excesses > 0] - depth
    breaks = np.union1d(starts[np.isfinite(starts)], shifted)
    return Source(values, lambda u: law.stop_loss(u + depth + excesses), breaks)


def landing(law: Law, depth: float, excesses: Array) -> Source:
    """The density of passing -depth by each of `excesses`."""
    breaks = np.unique(main_knots(law)[:, None] - excesses - depth)
    return Source(
        lambda u, tail: law.pdf(u[..., None] + depth + excesses),
        lambda u: law.sf(u + depth + excesses),
        breaks,
    )


def impulses(levels: Array, masses: Array) -> Source:
    """A point mass at each of `levels`: one right-hand side each."""
    distinct = np.unique(levels)
    return Source(
        lambda u, tail: np.zeros((*u.shape, levels.size)),
        lambda u: 0 * masses,
        distinct,
        (distinct[:, None] == levels) * masses,
    )


def weighted(law: Law, depth: float, penalty: Penalty, top: float, tol: float) -> Source:
    """The mean penalty of the jumps that pass -depth, from levels up to `top` at least."""

    def weight(u: Array, excess: Array) -> Array:
        deficit = depth + np.maximum(excess, np.spacing(depth))  # not rounded back onto the line
        return penalty({"surplus": u, "deficit": deficit, "last_claim": u + deficit})

    shifted = Penalty(lambda surplus, deficit: weight(surplus - depth, deficit), NAMES[:2])
    starts, cuts = (shifted.breaks(name, law.scale)[:200] for name in NAMES[:2])
    reach, tol = (
        np.max(starts, initial=max(top + depth, law.scale)),
        np.clip(tol / 100, 1e-12, 1e-9),
    )
    table = overshoot_penalty(law, shifted, reach, tol)
    error = table.errors @ table.widths / (abs(table.values) @ WEIGHTS @ table.widths + TINY)

    def values(u: Array, tail: Tail) -> Array:
        x = u + depth
        means = table(x)
        # A barrier holds the level exactly at the top, where the penalty may jump.
        means[-1] = law.excess(lambda _, y: weight(u[-1, 0], y), x[-1, :1], cuts, tol).value
        if law.atoms.points.size:  # the steps of the mean are those of the tail
            means += weight(u, np.array(1e-9 * law.scale)) * (tail(0) - law.sf(x))
        return means[..., None]

    def beyond(u: float) -> Array:
        if not np.isfinite(rest := table.beyond()):
            raise ValueError(
                "the penalty has no finite mean at ruin: the claims' tail is too heavy"
            )
        return table.tail_integral()(np.array([u + depth])) + rest

    breaks = np.union1d(starts, main_knots(law)[:, None] - cuts) - depth
    return Source(values, beyond, breaks, error=error)
