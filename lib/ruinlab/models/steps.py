"""From a model's laws to the step of a random walk."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Claims, Law, Mixture, Phases, TimeDependent, as_law
from ruinlab.numerics import panels
from ruinlab.numerics.exponential import exponential_action
from ruinlab.solvers.walk import STATIONARY, Branch, Step

MAX_CLAIM_LAWS = 2_000


def step_of(
    waits: Law,
    claims: Claims,
    gains: Law | None = None,
    gain_probability: float = 0.0,
    *,
    age: float = 0.0,
    whole: bool = False,
) -> Step:
    """A wait of the given `age`, which ends in a claim or perhaps a gain."""
    clock, breaks, doubt = waits.phases, np.empty(0), 0.0
    shares: Array | Callable[[Array], Array]
    if isinstance(claims, Law):
        shares = np.array([1 - gain_probability, gain_probability][: 1 + (gain_probability > 0)])
        jumps = [(claims, False), (gains or claims, True)][: shares.size]
        exits = list(np.outer(shares, clock.exits)) if clock else None
    elif isinstance(claims, TimeDependent):
        jumps, exits, decay = [(claims.usual, False), (claims.severe, False)], None, claims.decay
        breaks = np.arange(1, 20) * 2 / decay if decay else breaks

        def shares(t: Array) -> Array:
            return np.array([np.exp(-decay * t), -np.expm1(-decay * t)])

        if clock:  # a copy of the phases, entered at the rate `decay`, ends in a severe claim
            turn = np.kron([[-decay, decay], [0, 0]], np.eye(len(clock.initial)))
            exits = list(np.kron(np.eye(2), clock.exits))
            clock = Phases(
                np.kron([1, 0], clock.initial), np.kron(np.eye(2), clock.generator) + turn
            )
    else:
        laws, shares, breaks, doubt = _interpolated(waits, claims)
        jumps, exits, clock = [(law, False) for law in laws], None, None
    branches = [Branch(law, exits[i] if exits else None, up) for i, (law, up) in enumerate(jumps)]
    clock = clock and _aged(clock, age)
    return Step(waits, tuple(branches), shares, clock, breaks, age, whole, doubt)


def _aged(clock: Phases, age: float) -> Phases:
    initial, generator = clock
    if age == STATIONARY:
        initial = np.linalg.solve(-generator.T, initial)
    elif age > 0:
        initial = exponential_action(initial, generator, np.asarray(age))
    return Phases(initial / initial.sum(), generator)


def _interpolated(
    waits: Law, claims: Callable[[float], Any]
) -> tuple[list[Law], Callable[[Array], Array], Array, float]:
    """Claims that are any function of the wait, as a mixture of fixed laws with varying shares.

    The laws are those at the atoms of the waits and at the nodes of panels, between which the
    shares are Lagrange polynomials. Equal laws, and equal parts of mixtures, count once. The
    last result is the mixture's mean relative error in the tail, at waits that are not nodes.
    """

    @cache
    def parts(t: float) -> list[tuple[Law, float]]:
        law = as_law(claims(t), "what claims returns")
        return (
            list(zip(law.laws, law.weights, strict=True))
            if isinstance(law, Mixture)
            else [(law, 1)]
        )

    median = float(waits.isf(0.5))
    sizes = np.concatenate([law.scale * 2.0 ** np.arange(-3, 6) for law, _ in parts(median)])

    def tails(t: float, sizes: Array = sizes) -> Array:
        return np.sum([share * law.sf(sizes) for law, share in parts(t)], axis=0)

    atoms = waits.atoms.points[waits.sf(waits.atoms.points) + waits.atoms.masses > 1e-18]
    trials = waits.isf((np.arange(16) + 0.37) / 16)
    knots = {knot for t in trials.tolist() for law, _ in parts(t) for knot in law.knots[-1:]}
    allowed = 1e-4 if len(knots) > 8 else 1e-11  # a knot that moves is in no polynomial
    edges = _smooth_panels(waits, tails, allowed) if waits.has_density else np.zeros(1)
    times = np.append(panels.nodes(edges[:-1], edges[1:]), atoms)
    if times.size > 20 * MAX_CLAIM_LAWS:
        raise ValueError(
            f"claims that are a function of the wait need fewer than {times.size:,} waits"
        )
    laws = {law: None for t in times.tolist() for law, _ in parts(t)}
    if len(laws) > MAX_CLAIM_LAWS:
        raise ValueError(
            f"claims gives more than the limit of {MAX_CLAIM_LAWS:,} laws: use simulate instead"
        )
    index, weights = {law: i for i, law in enumerate(laws)}, np.zeros((len(laws), times.size))
    for column, t in enumerate(times.tolist()):
        for law, share in parts(t):
            weights[index[law], column] += share
    nodal, atomic = np.split(weights, [times.size - atoms.size], axis=1)

    def shares(t: Array) -> Array:
        result = np.zeros((len(laws), t.size))
        panel = np.searchsorted(edges[1:-1], t, side="right")
        for p, block in enumerate(np.split(nodal, edges.size - 1, axis=1) if nodal.size else ()):
            fraction = np.minimum((t[panel == p] - edges[p]) / (edges[p + 1] - edges[p]), 1)
            result[:, panel == p] = block @ panels.basis(fraction).T
        if atoms.size:
            atom = np.minimum(np.searchsorted(atoms, t), atoms.size - 1)
            hit = (atoms[atom] == t) | (not nodal.size)
            result[:, hit] = atomic[:, atom[hit]]
        return result

    x = np.linspace(0, sizes.max() / 4, 101)
    true = np.array([tails(t, x) for t in trials.tolist()])
    mixed = shares(trials).T @ np.array([law.sf(x) for law in laws])
    return list(laws), shares, edges[1:], float(abs(mixed - true).sum() / true.sum())


def _smooth_panels(waits: Law, tails: Callable[[float], Array], allowed: float) -> Array:
    """Edges between which the claims' tails are polynomials in any likely wait."""

    def rough(left: float, right: float) -> bool:
        values = np.array(
            [tails(t) for t in panels.nodes(*np.array([[left], [right]]))[0].tolist()]
        )
        return bool(panels.roughness(values.T).max() * (waits.sf(left) - waits.sf(right)) > allowed)

    def split(left: float, right: float) -> list[float]:
        if not rough(left, right):
            return [right]
        middle = min((left + right) / 2, 4 * left + 2 * waits.scale)
        return split(left, middle) + split(middle, right)

    return np.array([waits.support()[0], *split(waits.support()[0], float(waits.isf(1e-18)))])
