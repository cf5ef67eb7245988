"""Ladder heights of a walk whose rises are phase-type, for any law of the claims.

Before its first descent the walk is at height x, about to take a jump, with the density
start @ expm(K x) @ exits. The ladder height's tail is the integral of that against the claim's
tail: the operator of Dickson and Hipp (2001), with the matrix K in place of Lundberg's roots.
The Gerber-Shiu function then solves a defective renewal equation.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ruinlab.accuracy import EPS, TINY, Array
from ruinlab.numerics import newton, panels
from ruinlab.numerics.exponential import exponential_action, exponential_edges
from ruinlab.numerics.panels import Table
from ruinlab.penalty import Penalty
from ruinlab.processes import Walk
from ruinlab.solvers import sources

MAX_KNOTS = 5_000
MAX_HALVINGS = 40
ROUNDING = 1e-13
NARROWEST = 1e-12  # of a panel, relative to its place
IRRELEVANT = 1e-25  # of the size at the levels asked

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


def has_matrix_rise(walk: Walk) -> bool:
    """Whether all that lies between two claims is phase-type."""
    gains = all(jump.phases is not None for jump, _, up in walk.step.branches if up)
    return walk.premium > 0 and walk.step.clock is not None and gains


def obstacle(walk: Walk, penalty: Penalty | None = None) -> str | None:
    """Why the ladder heights cannot be had in this way, if they cannot."""
    if walk.batch or not has_matrix_rise(walk):
        return "it needs a premium, phase-type waits and gains, and continuous observation"
    if matrix_rise(walk, 0).start.size > newton.MAX_PHASES:
        return f"it takes waits of at most {newton.MAX_PHASES} phases"
    if any(jump.knots.size > MAX_KNOTS for jump in walk.jumps):
        return f"it takes claims with at most {MAX_KNOTS:,} atoms"
    if penalty and set(penalty.names) - {"surplus", "deficit"}:
        return "it takes penalties in the surplus and the deficit only"
    return None


def matrix_rise(walk: Walk, discount: Any) -> Rise:
    """The phases of the waits, then those of the gains. Several discounts make a stack."""
    assert walk.step.clock
    start, waits = walk.step.clock
    exits = np.array([branch.exits for branch in walk.step.branches]) / walk.premium
    generator = waits / walk.premium
    for index, (jump, _, up) in enumerate(walk.step.branches):
        if up and jump.phases:
            into = np.outer(exits[index], jump.phases.initial)
            back = np.outer(jump.phases.exits, start)
            generator = np.block([[generator, into], [back, jump.phases.generator]])
            added = (0, jump.phases.initial.size)
            start = np.pad(start, added)
            exits = np.pad(exits, ((0, 0), added))
            exits[index] = 0
    takes_time = np.diag(np.arange(start.size) < len(waits))
    return Rise(start, generator - np.multiply.outer(discount, takes_time) / walk.premium, exits)


def occupation(walk: Walk, discount: complex) -> Occupation:
    """K = generator + β start, where β is the sum over the branches of E expm(K jump) @ exits."""
    start, generator, exits = matrix_rise(walk, discount)
    branches = zip(walk.step.branches, exits, strict=True)
    falls = [(branch.jump, column) for branch, column in branches if not branch.up]
    singular = discount == 0 and walk.drift >= 0

    def mapping_near(near: Array) -> Callable[[Array], Array]:
        edges = exponential_edges(generator + np.outer(near, start), singular=singular)
        rules = [(jump.capped_rule(edges), column) for jump, column in falls]

        def mapping(beta: Array) -> Array:
            transposed = (generator + np.outer(beta, start)).T
            flows = [
                rule.masses @ exponential_action(end, transposed, rule.points)
                for rule, end in rules
            ]
            return np.sum(flows, axis=0)

        return mapping

    total = exits.sum(axis=0)
    sizes = np.full(start.size, abs(total).max())
    normal = np.linalg.solve(-generator.T, start) if singular else None
    beta, error = newton.newton(mapping_near, total * singular, sizes, normal)
    return Occupation(Rise(start, generator + np.outer(beta, start), exits), float(error), singular)


def ladders(
    walk: Walk, penalty: Penalty | None, reach: float, tol: float
) -> Callable[[complex], Ladder]:
    """The walk's renewal equation up to `reach`, as a function of the discount."""

    def tables(penalty: Penalty | None) -> list[Table | None]:
        return [
            None if up else sources.tabulate(jump, penalty, reach, tol)
            for jump, _, up in walk.step.branches
        ]

    tails = tables(None)
    penalties = tables(penalty) if penalty else None

    def ladder(discount: complex) -> Ladder:
        visits = occupation(walk, discount)
        tail, density = _operator(visits, tails, reach)
        forcing = _operator(visits, penalties, reach)[0] if penalties else tail
        known = tail.errors[0] / (abs(tail.values[0, 0]) + TINY)
        return Ladder(tail, density, forcing, visits.error + known)

    return ladder


def _operator(visits: Occupation, tables: list[Table | None], reach: float) -> tuple[Table, Table]:
    """y -> Σ ∫ start @ expm(K x) @ exits f(y + x) dx over the tables f, and minus its slope."""
    start, generator, exits = visits.rise
    triangle, unitary = linalg.schur(generator, output="complex")
    if visits.singular:  # exactly 0, or a heavy tail would feel the rounding
        least = np.argmin(abs(triangle.diagonal()))
        triangle[least, least] = 0
    row = start @ unitary
    tails = []
    densities = []
    for index, column in enumerate(exits @ unitary.conj()):
        if (table := tables[index]) is None:
            continue
        table, states = _backward(triangle, column, table, reach)
        tables[index] = table  # the next discount will mostly need these panels too
        own = np.cumsum((table.errors * table.widths)[::-1])[::-1]
        whole = np.cumsum((abs(table.values) @ panels.WEIGHTS * table.widths)[::-1])[::-1]
        inherited = abs(states).max(axis=(0, 2)) * (own / (whole + TINY) + 4 * EPS)
        errors = panels.roughness(states).max(axis=0) + inherited
        tail = np.tensordot(row, states, 1)
        density = np.tensordot(row @ triangle, states, 1) + row @ column * table.values
        if np.isrealobj(generator):
            tail = tail.real
            density = density.real
        tails.append(Table(table.edges, tail, errors).until(reach))
        densities.append(Table(table.edges, density, errors).until(reach))
    return reduce(Table.__add__, tails), reduce(Table.__add__, densities)


def _backward(triangle: Array, column: Array, table: Table, reach: float) -> tuple[Table, Array]:
    """Solve z' = -triangle @ z - column f from the far end, halving panels until z is smooth."""
    rates = triangle.diagonal()[abs(triangle.diagonal().real) > 1e-6 * abs(triangle).max()]
    noise = ROUNDING * abs(rates / rates.real).max(initial=1)  # a wave carries rounding along
    for halvings_left in reversed(range(MAX_HALVINGS)):
        states = np.zeros((column.size, *table.values.shape), complex)
        for i in reversed(range(column.size)):
            source = column[i] * table.values
            if i + 1 < column.size:
                source += np.tensordot(triangle[i, i + 1 :], states[i + 1 :], 1)
            states[i] = _scalar(triangle[i, i], Table(table.edges, source, table.errors))
        sizes = abs(states).max(axis=(0, 2))
        inherited = noise + 2 * table.errors / (abs(table.values).max(axis=1) + TINY)
        rough = panels.roughness(states).max(axis=0) > inherited * sizes + TINY
        rough &= table.widths > NARROWEST * table.edges[1:]
        rough &= sizes > IRRELEVANT * sizes[table.panel(np.asarray(reach))]
        if not (rough.any() and halvings_left) or rough.size > panels.MAX_PANELS:
            break
        middles = table.edges[:-1] + table.widths / 2
        table = table.on(np.union1d(table.edges, middles[rough]))
    return table, states


def _scalar(rate: complex, source: Table) -> Array:
    """∫ exp(rate x) source(y + x) dx at the nodes."""
    if not np.isfinite(beyond := source.beyond(-rate)):
        raise ValueError(sources.TOO_HEAVY)
    if not rate:  # as for Poisson arrivals with no discount
        return source.tail_integral(beyond).values
    width = source.widths
    stiffness = rate * width
    # On a panel z (1 + rate width B) = z_end - width source B, solved in B's Schur basis.
    known = np.empty((panels.DEGREE, 2, width.size), complex)
    known[:, 0] = (_BACKWARD @ _UNITARY).T @ source.values[:, :-1].T * -width
    known[:, 1] = _UNITARY.sum(axis=0)[:, None]
    flat = known.reshape(panels.DEGREE, -1)
    inverses = 1 / (1 + np.outer(_TRIANGLE.diagonal(), stiffness))
    for j in range(panels.DEGREE):
        known[j] -= stiffness * (_TRIANGLE[:j, j] @ flat[:j]).reshape(2, -1)
        known[j] *= inverses[j]
    forced, free = (_UNITARY.conj() @ flat).reshape(known.shape).transpose(1, 0, 2)
    # Each panel ends where the next begins, which is a bidiagonal system.
    bands = np.array([-free[0], np.ones(width.size)])
    end = linalg.lapack.ztbtrs(bands, np.append(forced[0, 1:], beyond)[:, None])[0][:, 0]
    return np.vstack([forced + free * end, end]).T
