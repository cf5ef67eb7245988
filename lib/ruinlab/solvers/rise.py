"""Ladder heights of a walk whose rises are phase-type, for any law of the jumps down.

Before its first descent the walk is at height x, about to take a jump, with density
start @ expm(K x) @ exits. The ladder height's tail is the integral of that against the jump's
tail: the Dickson-Hipp operator, with the matrix K in place of Lundberg's roots.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.laws import Law
from ruinlab.numerics import panels
from ruinlab.numerics.exponential import exponential_action, exponential_edges
from ruinlab.numerics.panels import Table
from ruinlab.penalty import Penalty
from ruinlab.solvers.fixed_point import MAX_NEWTON_PHASES, newton
from ruinlab.solvers.walk import Walk

MAX_KNOTS = 5_000

# Collocation at every node but a panel's right end, which damps stiff terms as Radau's does.
_BACKWARD = np.linalg.inv(panels.DERIVATIVE[:-1, :-1])
_TRIANGLE, _UNITARY = linalg.schur(_BACKWARD, output="complex")


class Rise(NamedTuple):
    """Phases per unit of height, with a row of `exits` for each branch (zero for a jump up)."""

    start: Array
    generator: Array
    exits: Array


class Occupation(NamedTuple):
    """The `rise` with K as its generator, K's relative error, and whether K is singular."""

    rise: Rise
    error: float
    singular: bool


def has_matrix_rise(walk: Walk) -> bool:
    """Whether all that lies between two jumps down is phase-type."""
    gains = all(jump.phases is not None for jump, _, up in walk.step.branches if up)
    return walk.speed > 0 and walk.step.clock is not None and gains


def obstacle(walk: Walk, penalty: Penalty | None) -> str | None:
    """Why the ladder heights cannot be had in this way, if they cannot."""
    if walk.batch or not has_matrix_rise(walk):
        return "it needs a premium, phase-type waits and gains, and continuous observation"
    if len(matrix_rise(walk, 0).start) > MAX_NEWTON_PHASES:
        return f"it takes waits of at most {MAX_NEWTON_PHASES} phases"
    if any(jump.knots.size > MAX_KNOTS for jump in walk.jumps):
        return f"it takes claims with at most {MAX_KNOTS:,} atoms"
    if penalty and set(penalty.names) - {"surplus", "deficit"}:
        return "it takes penalties in the surplus and the deficit only"
    return None


def matrix_rise(walk: Walk, discount: complex) -> Rise:
    """The phases of the waits, then those of each jump up."""
    assert walk.step.clock
    start, waits = walk.step.clock
    exits = np.array([branch.exits for branch in walk.step.branches]) / walk.speed
    generator = (waits - discount * np.eye(len(start))) / walk.speed
    for index, (jump, _, up) in enumerate(walk.step.branches):
        if up and jump.phases:
            generator = np.block(
                [
                    [generator, np.outer(exits[index], jump.phases.initial)],
                    [np.outer(jump.phases.exits, start), jump.phases.generator],
                ]
            )
            added = (0, len(jump.phases.initial))
            start, exits = np.pad(start, added), np.pad(exits, ((0, 0), added))
            exits[index] = 0
    return Rise(start, generator, exits)


def occupation(walk: Walk, discount: complex) -> Occupation:
    """K = generator + β start, where β is the sum over the branches of E expm(K jump) @ exits."""
    start, generator, exits = matrix_rise(walk, discount)
    falls = [
        (b.jump, column) for b, column in zip(walk.step.branches, exits, strict=True) if not b.up
    ]
    singular = discount == 0 and walk.drift >= 0

    def mapping_near(near: Array) -> Callable[[Array], Array]:
        edges = exponential_edges(generator + np.outer(near, start), singular=singular)
        rules = [(jump.capped_rule(edges), column) for jump, column in falls]
        return lambda beta: np.sum(
            [
                masses @ exponential_action(column, (generator + np.outer(beta, start)).T, points)
                for (points, masses), column in rules
            ],
            axis=0,
        )

    total = exits.sum(axis=0)
    sizes = np.full(len(start), abs(total).max())
    normal = np.linalg.solve(-generator.T, start) if singular else None
    beta, error = newton(mapping_near, total * singular, sizes, normal)
    return Occupation(Rise(start, generator + np.outer(beta, start), exits), error, singular)


def overshoot_penalty(jump: Law, penalty: Penalty | None, reach: float, tol: float) -> Table:
    """x -> E[penalty(x, jump - x); jump > x], as far out as can matter to levels up to `reach`."""
    if penalty is None:
        table = jump.tail_table
    else:
        cuts = penalty.breaks("deficit", jump.scale)

        def mean(x: Array) -> Approx:
            value, error = jump.excess(
                lambda surplus, deficit: penalty({"surplus": surplus, "deficit": deficit}),
                x.ravel(),
                cuts,
                tol / 10,
            )
            if not np.isfinite(value).all():
                raise ValueError("the penalty has no finite mean: the claims' tail is too heavy")
            return Approx(value.reshape(x.shape), error.reshape(x.shape))

        far = float(jump.isf(max(1e-40 * float(jump.sf(reach)), 1e-260)))
        stop = min(far, jump.extent, 1e10 * (reach + jump.scale))
        bends = [jump.knots, np.subtract.outer(jump.knots[:50], cuts[:50]).ravel()]
        edges = np.concatenate([*bends, penalty.breaks("surplus", jump.scale), [reach]])
        edges = np.union1d(panels.doubling_edges(0, stop, jump.scale), np.clip(edges, 0, stop))
        table = Table.fit(mean, edges, tol)
    if table.edges[-1] > jump.support()[1] * (1 - 1e-9):  # say that nothing lies beyond
        return table.on(np.append(table.edges, 2 * table.edges[-1]))
    return table


def dickson_hipp(
    visits: Occupation, tables: list[Table | None], reach: float
) -> tuple[Table, Table]:
    """y -> Σ ∫ start @ expm(K x) @ exits f(y + x) dx over the tables f, and minus its slope."""
    start, generator, exits = visits.rise
    triangle, unitary = linalg.schur(generator, output="complex")
    if visits.singular:  # exactly 0, or a heavy tail would feel the rounding
        least = np.argmin(abs(triangle.diagonal()))
        triangle[least, least] = 0
    row = start @ unitary
    kind = (lambda values: values) if np.iscomplexobj(generator) else np.real
    parts = []
    for index, column in enumerate(exits @ unitary.conj()):
        if (table := tables[index]) is None:
            continue
        table, states = _backward(triangle, column, table, reach)
        tables[index] = table  # the next discount will mostly need these panels too
        sizes = abs(states).max(axis=(0, 2))
        own = np.cumsum((table.errors * table.widths)[::-1])[::-1]
        whole = np.cumsum((abs(table.values) @ panels.WEIGHTS * table.widths)[::-1])[::-1]
        errors = panels.roughness(states).max(axis=0) + sizes * (own / (whole + TINY) + 4 * EPS)
        tail = np.tensordot(row, states, 1)
        density = np.tensordot(row @ triangle, states, 1) + row @ column * table.values
        parts.append([Table(table.edges, kind(v), errors).until(reach) for v in (tail, density)])
    tails, densities = zip(*parts, strict=True)
    return reduce(Table.__add__, tails), reduce(Table.__add__, densities)


def _backward(triangle: Array, column: Array, table: Table, reach: float) -> tuple[Table, Array]:
    """Solve z' = -triangle @ z - column f from the far end, halving panels until z is smooth."""
    rates = triangle.diagonal()[abs(triangle.diagonal().real) > 1e-6 * abs(triangle).max()]
    noise = 1e-13 * abs(rates / rates.real).max(initial=1)  # a wave carries rounding errors along
    for halvings_left in reversed(range(40)):
        states = np.zeros((len(column), *table.values.shape), complex)
        for i in reversed(range(len(column))):
            source = column[i] * table.values
            if i + 1 < len(column):
                source += np.tensordot(triangle[i, i + 1 :], states[i + 1 :], 1)
            states[i] = _scalar(triangle[i, i], Table(table.edges, source, table.errors))
        sizes = abs(states).max(axis=(0, 2))
        inherited = noise + 2 * table.errors / (abs(table.values).max(axis=1) + TINY)
        rough = panels.roughness(states).max(axis=0) > inherited * sizes + TINY
        rough &= table.widths > 1e-12 * table.edges[1:]
        rough &= sizes > 1e-25 * sizes[table.panel(np.asarray(reach))]
        if not (rough.any() and halvings_left) or rough.size > panels.MAX_PANELS:
            break
        table = table.on(np.union1d(table.edges, (table.edges[:-1] + table.widths / 2)[rough]))
    return table, states


def _scalar(rate: complex, source: Table) -> Array:
    """∫ exp(rate x) source(y + x) dx at the nodes."""
    width = source.widths
    # On a panel z (1 + rate width B) = z_end - width source B, solved in B's Schur basis.
    known, stiffness = np.empty((panels.DEGREE, 2, len(width)), complex), rate * width
    known[:, 0] = (_BACKWARD @ _UNITARY).T @ source.values[:, :-1].T * -width
    known[:, 1] = _UNITARY.sum(axis=0)[:, None]
    flat, inverses = (
        known.reshape(panels.DEGREE, -1),
        1 / (1 + np.outer(_TRIANGLE.diagonal(), stiffness)),
    )
    for j in range(panels.DEGREE):
        known[j] -= stiffness * (_TRIANGLE[:j, j] @ flat[:j]).reshape(2, -1)
        known[j] *= inverses[j]
    forced, free = (_UNITARY.conj() @ flat).reshape(known.shape).transpose(1, 0, 2)
    if not np.isfinite(beyond := source.beyond(-rate)):
        raise ValueError("the penalty has no finite mean at ruin: the claims' tail is too heavy")
    # Each panel ends where the next begins, which is a bidiagonal system.
    bands = np.array([-free[0], np.ones(len(width))])
    end = linalg.lapack.ztbtrs(bands, np.append(forced[0, 1:], beyond)[:, None])[0][:, 0]
    return np.vstack([forced + free * end, end]).T


class Ladder(NamedTuple):
    """The renewal equation m = forcing + density * m; `tail` is the ladder height's."""

    tail: Table
    density: Table
    forcing: Table
    error: float

    def steps(self, u: Array, fallen: Array, scale: float) -> Array:
        """About how many ladder heights lie above u, where m has `fallen` to this fraction."""
        escape = max(1 - abs(self.tail.values[0, 0]), EPS)
        return 1 + np.minimum((1 + abs(np.log(fallen + TINY))) / escape, 4 * u / scale)


def ladders(
    walk: Walk, penalty: Penalty | None, reach: float, tol: float
) -> Callable[[complex], Ladder]:
    """The walk's renewal equation up to `reach`, as a function of the discount."""

    def tables(penalty: Penalty | None) -> list[Table | None]:
        return [
            None if up else overshoot_penalty(jump, penalty, reach, tol)
            for jump, _, up in walk.step.branches
        ]

    tails, penalties = tables(None), tables(penalty) if penalty else None

    def ladder(discount: complex) -> Ladder:
        visits = occupation(walk, discount)
        tail, density = dickson_hipp(visits, tails, reach)
        forcing = dickson_hipp(visits, penalties, reach)[0] if penalties else tail
        known = tail.errors[0] / (abs(tail.values[0, 0]) + TINY)
        return Ladder(tail, density, forcing, visits.error + known)

    return ladder
