"""The solver for penalties, densities and tails in any of the variables at ruin but the time."""

from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import Approx, Array
from ruinlab.numerics.grid import added, scaled, zeros
from ruinlab.penalty import Penalty
from ruinlab.solvers import inversion, matrix
from ruinlab.solvers.chain.edges import Edges, edges_of
from ruinlab.solvers.chain.forms import Chain
from ruinlab.solvers.chain.integrals import Integrals
from ruinlab.solvers.chain.sums import Sums
from ruinlab.solvers.walk import Question, Walk


def _kind(walk: Walk) -> type[Chain]:
    return Sums if walk.on_lattice else Integrals


def _by_side(u: Array, part: Callable[[Array], Approx]) -> Approx:
    """`part(indices)` for the levels below 0 and for the others, joined along the last axis."""
    sides = [index for index in (np.flatnonzero(u < 0), np.flatnonzero(u >= 0)) if index.size]
    order = np.argsort(np.concatenate(sides))
    columns = zip(*map(part, sides), strict=True)
    return Approx(*(np.concatenate(column, axis=-1)[..., order] for column in columns))


def obstacle(walk: Walk, penalty: Penalty | None) -> str | None:
    """Why this solver does not apply, if it does not."""
    return None if penalty and penalty.names else "it needs a penalty that names a variable"


def _edges(walk: Walk, penalty: Penalty) -> Edges:
    scales = dict.fromkeys(penalty.names, walk.scale) | {"last_wait": walk.step.waits.scale}
    return edges_of(penalty, scales)


def has_corners(walk: Walk, penalty: Penalty | None) -> bool:
    """Whether slanted jumps of the penalty may meet, in a tip that the other solvers step over."""
    if penalty is None or set(penalty.names) != {"surplus", "deficit"} or walk.on_lattice:
        return False
    edges = _edges(walk, penalty)
    return edges.curved or len(edges.planes) > 1


def solve(walk: Walk, u: Array, penalty: Penalty | None, question: Question, tol: float) -> Approx:
    """Answer `question` at the starting levels u."""
    assert penalty
    edges = _edges(walk, penalty)

    def transform(discount: complex) -> Approx:
        return _by_side(
            u, lambda i: _kind(walk)(walk, u[i], edges, penalty, discount, tol).expectation()
        )

    return question(transform, np.arange(u.size))


def _densities(
    walk: Walk, u: Array, at: dict[str, Array], discount: complex, tol: float, first: bool = False
) -> Approx:
    """A row for each number of atoms that a point may lie on; if `first`, of one step alone."""

    def part(index: Array) -> Approx:
        limits = {name: values[index].max(keepdims=True) for name, values in at.items()}
        chain = _kind(walk)(walk, u[index], Edges(limits), None, discount, tol)
        points = np.array([values[index] for values in at.values()])
        if first:
            assert isinstance(chain, Integrals)
            return chain.first_step(u[index], points)
        return chain.density(u[index], points)

    return _by_side(u, part)


def _on_most_atoms(rows: Approx) -> Array:
    """Where to read `rows`: a mass outweighs any density."""
    order = np.arange(len(rows.value))[:, None] * (rows.value != 0)
    return order.max(axis=0), np.arange(order.shape[1])  # type: ignore[return-value]


def density(walk: Walk, u: Array, at: dict[str, Array], discount: float, tol: float) -> Approx:
    """The joint density at the points `at`. At an atom of a variable it is a mass in that one."""
    rows = _densities(walk, u, at, discount, tol)
    return rows.at(_on_most_atoms(rows))


def density_in_time(
    walk: Walk,
    u: Array,
    t: Array,
    at: dict[str, Array],
    discount: float,
    span: float | None,
    tol: float,
) -> Approx:
    """The joint density with the time of ruin (Woo, 2010, Corollaries 10 and 11)."""
    rate = 1 / walk.step.waits.scale
    whole = _densities(walk, u, at, rate / 8, 1e-4)
    index = _on_most_atoms(whole)
    # It jumps at the earliest time at which these values can be seen, so that is made time 0.
    earliest, fixed = np.zeros(u.size), False
    if (
        not span
        and not walk.batch
        and walk.speed
        and len(walk.step.falls) == len(walk.step.branches)
    ):
        earliest, fixed = _earliest(walk.speed, u, at)
    elif not span and "last_wait" in at:
        earliest, fixed = at["last_wait"], True
    answer, late = zeros(u.size), t - earliest
    possible = (late > 1e-12 * abs(t)) & (whole.value[index] != 0)
    if span:
        possible &= abs(t / span - np.round(t / span)) < 1e-9
    if fixed:  # ruin in the first step then comes at just that time, and is a mass
        first = _densities(walk, u, at, discount, tol, True)
        answer = scaled(first.at(_on_most_atoms(first)), abs(late) <= 1e-12 * t)
        only = _densities(walk, u, at, rate / 8, 1e-4, True).value[index]
        possible &= abs(whole.value[index] - only) > 1e-6 * abs(only)
        fixed = bool(only[possible].any())
    wanted = np.flatnonzero(possible)
    given = (walk, u[wanted], {name: values[wanted] for name, values in at.items()})

    def transform(s: complex) -> Approx:
        rows = _densities(*given, s + discount, tol / 1e3)
        if fixed:
            rows = added([rows, scaled(_densities(*given, s + discount, tol / 1e3, True), -1)])
        with np.errstate(over="ignore", invalid="ignore"):
            shift = np.exp(s * earliest[wanted])
        return scaled(rows.at((index[0][wanted], np.arange(wanted.size))), shift)

    if wanted.size:
        answer.put(
            wanted, inversion.invert(transform, late[wanted], tol, cumulative=False, span=span)
        )
    return answer


def _earliest(speed: float, u: Array, at: dict[str, Array]) -> tuple[Array, bool]:
    """The time that the rises named in `at` take, and whether they fix the last wait."""
    low = np.minimum(at.get("minimum", u), u)
    if "last_wait" in at:
        before = at["surplus"] - speed * at["last_wait"] if "surplus" in at else low
        return at["last_wait"] + np.maximum(at.get("previous", before) - low, 0) / speed, True
    if "last_claim" in at and "deficit" in at:
        at = {"surplus": at["last_claim"] - at["deficit"]} | at
    elif "last_claim" in at and "last_ladder_height" in at:
        return np.maximum(at["last_claim"] - at["last_ladder_height"], 0) / speed, True
    low = np.minimum(low, at.get("previous", low))
    return np.maximum(at.get("surplus", at.get("previous", low)) - low, 0) / speed, "surplus" in at


def curve_cost(walk: Walk, name: str) -> int:
    """About how many single indicators could be solved in the time that a whole `tail` takes."""
    many_parts = len(walk.step.branches) > 4 or max(jump.knots.size for jump in walk.jumps) > 10
    slow = many_parts or (walk.batch and matrix.obstacle(walk, None))
    return 20 if slow and name == "deficit" and not walk.step.whole else 2


def tail(walk: Walk, u: Array, name: str, above: Array, discount: float, tol: float) -> Approx:
    """E[exp(-discount T); the variable is `above` these values, ruin], a whole curve for each u."""

    def part(index: Array) -> Approx:
        limits = {name: above[index].max(keepdims=True)}
        chain, answer = (
            _kind(walk)(walk, u[index], Edges(limits), None, discount, tol),
            zeros(index.size),
        )
        for level in np.unique(u[index]):
            same = u[index] == level
            answer.put(same, chain.tail(level, above[index][same]))
        return answer

    return _by_side(u, part)
