"""The source of every equation of ruin: ω(x) = E[penalty(x, X - x); X > x], for a claim X.

It is what a claim costs that meets the surplus x. Without a penalty it is the claim's tail.
"""

from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ruinlab.accuracy import TINY, Approx, Array
from ruinlab.laws import Atoms, Law, Mixture
from ruinlab.numerics import panels
from ruinlab.numerics.panels import Table
from ruinlab.numerics.quadrature import gauss, sum_by
from ruinlab.penalty import Penalty

VARIABLES = ("surplus", "deficit", "last_claim")  # what a source can depend on
TOO_HEAVY = "the penalty has no finite mean at ruin: the claims' tail is too heavy"

RARE = 1e-40  # claims this much rarer than those that reach the levels asked are left out
RAREST = 1e-260
FARTHEST = 1e10  # times those levels; from there a table goes on as a power
MAX_BENDS = 10_000  # differences of a knot and a break that become edges of the table
CHUNK = 2**15  # pieces of integrals worked on at once


def obstacle(penalty: Penalty | None) -> str | None:
    """Why a penalty makes no source, if it does not."""
    if penalty and set(penalty.names) - set(VARIABLES):
        return f"it takes penalties in {', '.join(VARIABLES)} only"
    return None


def at_ruin(penalty: Penalty, surplus: Any, deficit: Any) -> Array:
    """The penalty of a claim that takes this surplus to this deficit."""
    seen = {"surplus": surplus, "deficit": deficit}
    if "last_claim" in penalty.names:
        seen["last_claim"] = surplus + deficit
    return penalty(seen)


def tabulate(jump: Law, penalty: Penalty | None, reach: float, tol: float) -> Table:
    """ω, as far out as can matter to levels up to `reach`."""
    table = jump.tail_table if penalty is None else _mean_penalties(jump, penalty, reach, tol)
    if table.edges[-1] > jump.support()[1] * (1 - 1e-9):  # say that nothing lies beyond
        return table.on(np.append(table.edges, 2 * table.edges[-1]))
    return table


def _mean_penalties(jump: Law, penalty: Penalty, reach: float, tol: float) -> Table:
    is_plain = penalty.depth is not None
    cuts = np.array([penalty.depth]) if is_plain else penalty.breaks("deficit", jump.scale)
    claim_cuts = penalty.breaks("last_claim", jump.scale)

    def mean(x: Array) -> Approx:
        if penalty.depth is not None:
            return Approx.exact(jump.sf(x + penalty.depth))

        def cost(surplus: Array, deficit: Array) -> Array:
            return at_ruin(penalty, surplus, deficit)

        means = jump.excess(cost, x.ravel(), cuts, tol / 10, claim_cuts)
        if not np.isfinite(means.value).all():
            raise ValueError(TOO_HEAVY)
        return means.reshape(*x.shape)

    far = float(jump.isf(max(RARE * float(jump.sf(reach)), RAREST)))
    stop = min(far, jump.extent, FARTHEST * (reach + jump.scale))
    knots = np.append(claim_cuts, jump.knots)
    bends = np.subtract.outer(knots[: MAX_BENDS // (cuts.size + 1)], cuts).ravel()
    edges = np.concatenate([knots, bends, penalty.breaks("surplus", jump.scale), [reach]])
    edges = np.union1d(panels.doubling_edges(0, stop, jump.scale), np.clip(edges, 0, stop))
    return Table.fit(mean, edges, tol)


def relative_error(table: Table) -> float:
    """The error of a table's integral, over that of its absolute value."""
    size = abs(table.values) @ panels.WEIGHTS @ table.widths
    return float(table.errors @ table.widths / (size + TINY))


def legendre_moments(source: Law | Table, edges: Array, order: int) -> Array:
    """The integrals of a table, or of a law's tail, against Legendre's first polynomials.

    The result has a row for each panel between the `edges`, onto which they are stretched.
    """
    if isinstance(source, Table):
        return _of_table(source, edges, order)
    if not source.has_density:
        return _of_atoms(source.atoms, source.sf(edges[1:]), edges, order)
    if isinstance(source, Mixture) and source.atoms.points.size:
        moments = [legendre_moments(part, edges, order) for part in source.laws]
        return np.tensordot(source.weights, moments, 1)
    return _of_table(source.tail_table, edges, order)


def _of_table(table: Table, edges: Array, order: int) -> Array:
    end = min(edges[-1], table.edges[-1])
    cuts = np.union1d(
        edges[edges < end], table.edges[(table.edges > edges[0]) & (table.edges < end)]
    )
    cuts = np.append(cuts, end)
    fractions, weights = gauss((panels.DEGREE + order + 1) // 2)
    moments = np.zeros((edges.size - 1, order), table.values.dtype)
    for first in range(0, cuts.size - 1, CHUNK):
        ends = cuts[first : first + CHUNK + 1]
        widths = np.diff(ends)[:, None]
        x = ends[:-1, None] + widths * fractions
        masses = table(x, table.panel(ends[:-1])[:, None]) * widths * weights
        panel = np.searchsorted(edges, ends[:-1], side="right") - 1
        within = (x - edges[panel, None]) / (edges[panel + 1] - edges[panel])[:, None]
        pieces = np.einsum("pg,pgk->pk", masses, legendre.legvander(2 * within - 1, order - 1))
        starts = np.flatnonzero(np.diff(panel, prepend=-1))
        moments[panel[starts]] += np.add.reduceat(pieces, starts)
    return moments


def _of_atoms(atoms: Atoms, later: Array, edges: Array, order: int) -> Array:
    """The tail is what lies `later` than a panel, and a step up to each atom inside it."""
    widths = np.diff(edges)
    inside = (atoms.points > edges[0]) & (atoms.points <= edges[-1])
    points = atoms.points[inside]
    panel = np.searchsorted(edges, points) - 1
    within = (points - edges[panel]) / widths[panel]
    # The integral of P_k from 0 to w is (P_k+1 - P_k-1) / (4 k + 2), in which a small w cancels.
    # Through Legendre's equation it is w (w - 1) P_k' times 2 / (k (k + 1)).
    degrees = np.arange(1, order)
    derivatives = legendre.legder(np.eye(order))[:, 1:] * 2 / (degrees * (degrees + 1))
    slopes = legendre.legvander(2 * within - 1, order - 2) @ derivatives
    steps = np.vstack([within, within * (within - 1) * slopes.T]) * atoms.masses[inside]
    moments = np.column_stack([sum_by(panel, row, widths.size) for row in steps])
    moments[:, 0] += later
    return moments * widths[:, None]
