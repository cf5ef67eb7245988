"""Right-hand sides of the level equation: what a claim from u to below -depth is worth."""

from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Law
from ruinlab.penalty import Penalty
from ruinlab.solvers import sources
from ruinlab.solvers.volterra.marching import Source
from ruinlab.solvers.volterra.meshes import main_knots

PAST_AN_ATOM = 1 + 1e-12
MAX_BREAKS = 200
TABLE_MARGIN = 100
TABLE_TOLS = (1e-12, 1e-9)

Tail = Callable[[float], Array]


def exceeding(law: Law, depth: float, starts: Array, excesses: Array) -> Source:
    """1 if the claim starts above one of `starts` and passes -depth by more than its excess."""

    def values(u: Array, tail: Tail) -> Array:
        distinct, index = np.unique(excesses * PAST_AN_ATOM, return_inverse=True)
        return np.stack([tail(y) for y in distinct], axis=2)[..., index] * (u[..., None] > starts)

    shifted = main_knots(law)[:, None] - excesses[excesses > 0] - depth
    breaks = np.union1d(starts[np.isfinite(starts)], shifted)

    def integrals(u: Array) -> Array:
        return law.stop_loss(np.maximum(u[:, None], starts) + depth + excesses)

    return Source(
        values, lambda u: law.stop_loss(u + depth + excesses), breaks, integrals=integrals
    )


def landing(law: Law, depth: float, excesses: Array) -> Source:
    """The density of passing -depth by each of `excesses`."""
    return Source(
        lambda u, tail: law.pdf(u[..., None] + depth + excesses),
        lambda u: law.sf(u + depth + excesses),
        np.unique(main_knots(law)[:, None] - excesses - depth),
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


def penalised(law: Law, depth: float, penalty: Penalty | None, top: float, tol: float) -> Source:
    """The mean penalty of the claims that pass -depth, from levels up to `top` at least."""
    if penalty is None:
        return exceeding(law, depth, np.array([-np.inf]), np.zeros(1))

    def cost(u: Array, excess: Array) -> Array:
        deficit = depth + np.maximum(excess, np.spacing(depth))  # not rounded back onto the line
        return sources.at_ruin(penalty, u, deficit)

    from_line = Penalty(
        lambda surplus, deficit: cost(surplus - depth, deficit), ("surplus", "deficit")
    )
    starts, cuts = (from_line.breaks(name, law.scale)[:MAX_BREAKS] for name in from_line.names)
    reach = np.max(starts, initial=max(top + depth, law.scale))
    tol = float(np.clip(tol / TABLE_MARGIN, *TABLE_TOLS))
    table = sources.tabulate(law, from_line, reach, tol)

    def values(u: Array, tail: Tail) -> Array:
        x = u + depth
        means = table(x)
        if x[-1, 0] < table.edges[-1]:  # a barrier holds the level just where the penalty may jump
            means[-1] = law.excess(lambda _, y: cost(u[-1, 0], y), x[-1, :1], cuts, tol).value
        if law.atoms.points.size:  # the steps of the mean are those of the tail
            steps = tail(0) - law.sf(x)
            means[steps != 0] += cost(u[steps != 0], np.array(1e-9 * law.scale)) * steps[steps != 0]
        return means[..., None]

    def beyond(u: float) -> Array:
        if not np.isfinite(rest := table.beyond()):
            raise ValueError(sources.TOO_HEAVY)
        return table.tail_integral()(np.array([u + depth])) + rest

    breaks = np.union1d(starts, main_knots(law)[:, None] - cuts) - depth
    return Source(values, beyond, breaks, error=sources.relative_error(table))
