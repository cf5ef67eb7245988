"""Claims that are any function of the wait, as a mixture of fixed laws with varying shares.

The laws are those at the atoms of the waits and at the nodes of panels, between which the shares
are Lagrange polynomials. Equal laws, and equal parts of mixtures, count once.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws.base import Law
from ruinlab.laws.mixture import Mixture
from ruinlab.laws.text import as_law
from ruinlab.numerics import panels

MAX_LAWS = 2_000
MAX_WAITS = 20 * MAX_LAWS
IMPOSSIBLE = 1e-18  # longer waits than this rare are left out
TRIAL_LEVELS = (np.arange(16) + 0.37) / 16  # quantiles that are unlikely to be nodes
SMOOTH_ERROR = 1e-11
MOVING_KNOT_ERROR = 1e-4  # a knot that moves with the wait is in no polynomial
MAX_FIXED_KNOTS = 8


class Interpolated(NamedTuple):
    """`shares` maps waits to a row for each of the `laws`, and is smooth between the `breaks`.

    `doubt` is the mixture's mean relative error in the tail, at waits that are not nodes.
    """

    laws: list[Law]
    shares: Callable[[Array], Array]
    breaks: Array
    doubt: float


def interpolated(waits: Law, claims: Callable[[float], Any]) -> Interpolated:
    """The mixture that stands for `claims` at the likely `waits`."""

    @cache
    def parts(wait: float) -> list[tuple[Law, float]]:
        law = as_law(claims(wait), "what claims returns")
        if isinstance(law, Mixture) and law.weights.min() >= 0:
            return list(zip(law.laws, law.weights, strict=True))
        return [(law, 1)]

    median = float(waits.isf(0.5))
    sizes = np.concatenate([law.scale * np.exp2(np.arange(-3, 6)) for law, _ in parts(median)])

    def tails(wait: float, sizes: Array = sizes) -> Array:
        return np.sum([share * law.sf(sizes) for law, share in parts(wait)], axis=0)

    trials = waits.isf(TRIAL_LEVELS).tolist()
    last_knots = {knot for wait in trials for law, _ in parts(wait) for knot in law.knots[-1:]}
    allowed = MOVING_KNOT_ERROR if len(last_knots) > MAX_FIXED_KNOTS else SMOOTH_ERROR
    edges = _smooth_panels(waits, tails, allowed) if waits.has_density else np.zeros(1)
    atoms = waits.atoms.points[waits.sf(waits.atoms.points) + waits.atoms.masses > IMPOSSIBLE]
    laws, weights = _tabulate(parts, np.append(panels.nodes(edges[:-1], edges[1:]), atoms))
    shares = _lagrange_shares(weights, edges, atoms)

    x = np.linspace(0, sizes.max() / 4, 101)
    true = np.array([tails(wait, x) for wait in trials])
    mixed = shares(np.array(trials)).T @ np.array([law.sf(x) for law in laws])
    return Interpolated(laws, shares, edges[1:], float(abs(mixed - true).sum() / true.sum()))


def _smooth_panels(waits: Law, tails: Callable[[float], Array], allowed: float) -> Array:
    """Edges between which the claims' tails are polynomials in any likely wait."""

    def is_rough(left: float, right: float) -> bool:
        (nodes,) = panels.nodes(np.array([left]), np.array([right]))
        values = np.array([tails(wait) for wait in nodes.tolist()])
        chance = waits.sf(left) - waits.sf(right)
        return bool(panels.roughness(values.T).max() * chance > allowed)

    def split(left: float, right: float) -> list[float]:
        if not is_rough(left, right):
            return [right]
        middle = min((left + right) / 2, 4 * left + 2 * waits.scale)
        return split(left, middle) + split(middle, right)

    shortest = waits.support()[0]
    return np.array([shortest, *split(shortest, float(waits.isf(IMPOSSIBLE)))])


def _tabulate(
    parts: Callable[[float], list[tuple[Law, float]]], times: Array
) -> tuple[list[Law], Array]:
    """The distinct laws at these waits, and a row of weights for each."""
    if times.size > MAX_WAITS:
        raise ValueError(
            f"claims that are a function of the wait need fewer than {times.size:,} waits"
        )
    laws = list(dict.fromkeys(law for wait in times.tolist() for law, _ in parts(wait)))
    if len(laws) > MAX_LAWS:
        raise ValueError(
            f"claims gives more than the limit of {MAX_LAWS:,} laws: use simulate instead"
        )
    rows = {law: row for row, law in enumerate(laws)}
    weights = np.zeros((len(laws), times.size))
    for column, wait in enumerate(times.tolist()):
        for law, share in parts(wait):
            weights[rows[law], column] += share
    return laws, weights


def _lagrange_shares(weights: Array, edges: Array, atoms: Array) -> Callable[[Array], Array]:
    """Interpolate `weights`, whose columns are the nodes of the panels and then the `atoms`."""
    nodal, atomic = np.split(weights, [weights.shape[1] - atoms.size], axis=1)
    blocks = np.split(nodal, edges.size - 1, axis=1) if nodal.size else []

    def shares(waits: Array) -> Array:
        result = np.zeros((len(weights), waits.size))
        panel = np.searchsorted(edges[1:-1], waits, side="right")
        for index, block in enumerate(blocks):
            inside = panel == index
            fraction = (waits[inside] - edges[index]) / (edges[index + 1] - edges[index])
            result[:, inside] = block @ panels.basis(np.minimum(fraction, 1)).T
        if atoms.size:
            atom = np.minimum(np.searchsorted(atoms, waits), atoms.size - 1)
            hit = (atoms[atom] == waits) | (not blocks)
            result[:, hit] = atomic[:, atom[hit]]
        return result

    return shares
