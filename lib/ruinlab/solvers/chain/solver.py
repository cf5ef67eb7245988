"""The chain's ways into the table: penalties, densities and tails in any variables at ruin."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.penalty import Penalty
from ruinlab.processes import Walk
from ruinlab.solvers import cells
from ruinlab.solvers.chain.edges import Edges, edges_of
from ruinlab.solvers.chain.forms import Chain
from ruinlab.solvers.chain.integrals import Integrals
from ruinlab.solvers.chain.sums import Sums
from ruinlab.solvers.request import Reading, Request, one_by_one
from ruinlab.solvers.riccati import walks
from ruinlab.solvers.time import inversion

MAGNIFICATION = 1e3  # of errors that vary from one discount to the next
WORK_PER_DISCOUNT = 5e7
SKETCH_TOL = 1e-4  # enough to see on which atoms a point lies
ROUNDING = 1e-12

Variables = Mapping[str, Array]


def _chain(
    walk: Walk, u: Array, edges: Edges, penalty: Penalty | None, discount: complex, tol: float
) -> Chain:
    return (Sums if walk.on_lattice else Integrals)(walk, u, edges, penalty, discount, tol)


def _by_side(u: Array, part: Callable[[Array], Approx]) -> Approx:
    """`part(indices)` for the levels below 0 and for the others, joined along the last axis."""
    sides = [index for index in (np.flatnonzero(u < 0), np.flatnonzero(u >= 0)) if index.size]
    order = np.argsort(np.concatenate(sides))
    return Approx.join([part(index) for index in sides], axis=-1).at(np.s_[..., order])


def _edges(walk: Walk, penalty: Penalty) -> Edges:
    return edges_of(
        penalty, dict.fromkeys(penalty.names, walk.scale) | {"last_wait": walk.time_scale}
    )


def has_corners(walk: Walk, request: Request) -> bool:
    """Whether slanted jumps of the penalty may meet, in a tip that the other solvers step over."""
    several = len(request.named) > 1 and request.named <= {"surplus", "deficit", "last_claim"}
    if not request.penalty or not several or walk.on_lattice:
        return False
    edges = _edges(walk, request.penalty)
    return edges.curved or len(edges.planes) + ("last_claim" in request.named) > 1


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Any reading of T's law, for any penalty."""
    penalty = request.penalty
    if not (penalty and penalty.names):
        raise Unsolved("it needs a penalty that names a variable")
    edges = _edges(walk, penalty)
    tol = request.goal.tol / (MAGNIFICATION if request.is_inverted else 1)

    def at_one(discount: complex) -> Approx:
        def part(index: Array) -> Approx:
            return _chain(walk, request.u[index], edges, penalty, discount, tol).expectation()

        return _by_side(request.u, part)

    yield inversion.read(one_by_one(at_one, request.goal, WORK_PER_DISCOUNT), walk, request)


def joint_density(walk: Walk, request: Request) -> Iterator[Approx]:
    """At an atom of a variable it is a mass in that one. The request may have a time too."""
    if request.t.size:
        yield _density_in_time(walk, request)
    else:
        rows = _densities(walk, request.u, request.variables, request.discount, request.goal.tol)
        yield rows.at(_on_most_atoms(rows))


def _densities(
    walk: Walk, u: Array, at: Variables, discount: complex, tol: float, first: bool = False
) -> Approx:
    """A row for each number of atoms that a point may lie on; if `first`, of one step alone."""

    def part(index: Array) -> Approx:
        limits = {name: values[index].max(keepdims=True) for name, values in at.items()}
        chain = _chain(walk, u[index], Edges(limits), None, discount, tol)
        points = np.array([values[index] for values in at.values()])
        if first:
            assert isinstance(chain, Integrals)
            return chain.first_step(u[index], points)
        return chain.density(u[index], points)

    return _by_side(u, part)


def _on_most_atoms(rows: Approx) -> tuple[Array, Array]:
    """Where to read `rows`: a mass outweighs any density."""
    order = np.arange(len(rows.value))[:, None] * (rows.value != 0)
    return order.max(axis=0), np.arange(order.shape[1])


def _density_in_time(walk: Walk, request: Request) -> Approx:
    """The joint density with the time of ruin (Woo, 2010, Corollaries 10 and 11)."""
    u = request.u
    t = request.t
    tol = request.goal.tol
    sketch = walk, u, request.variables, 1 / (8 * walk.time_scale), SKETCH_TOL
    whole = _densities(*sketch)
    index = _on_most_atoms(whole)
    # It jumps at the earliest time at which these values can be seen, so that is made time 0.
    earliest, is_fixed = _earliest(walk, u, request.variables)
    late = t - earliest
    answer = Approx.zeros(u.size)
    possible = (late > ROUNDING * abs(t)) & (whole.value[index] != 0)
    if walk.time_span:
        possible &= cells.split(t / walk.time_span)[1] == 0
    if is_fixed:  # ruin in the first step then comes at just that time, and is a mass
        first = _densities(walk, u, request.variables, request.discount, tol, first=True)
        answer = first.at(_on_most_atoms(first)).scaled(abs(late) <= ROUNDING * t)
        only = _densities(*sketch, first=True).value[index]
        possible &= abs(whole.value[index] - only) > 1e-6 * abs(only)
        is_fixed = bool(only[possible].any())
    wanted = np.flatnonzero(possible)
    own = request.at(wanted).but(t=late[wanted], reading=Reading.DENSITY, discount=0.0)

    def at_one(s: complex) -> Approx:
        given = walk, own.u, own.variables, s, tol / MAGNIFICATION
        rows = _densities(*given)
        if is_fixed:
            rows = rows.minus(_densities(*given, first=True))
        with np.errstate(over="ignore", invalid="ignore"):
            shift = np.exp(s * earliest[wanted])
        return rows.at((index[0][wanted], np.arange(wanted.size))).scaled(shift)

    if wanted.size:
        later = inversion.read(one_by_one(at_one, request.goal, WORK_PER_DISCOUNT), walk, own)
        answer.put(wanted, later.scaled(np.exp(-request.discount * t[wanted])))
    return answer


def _earliest(walk: Walk, u: Array, at: Variables) -> tuple[Array, bool]:
    """The time that the rises named in `at` take, and whether they fix the last wait."""
    if walk.time_span:
        return np.zeros(u.size), False
    if walk.batch or walk.has_gains or not walk.premium:
        return at.get("last_wait", np.zeros(u.size)), "last_wait" in at
    low = np.minimum(at.get("minimum", u), u)
    if "last_wait" in at:
        before = at["surplus"] - walk.premium * at["last_wait"] if "surplus" in at else low
        climb = np.maximum(at.get("previous", before) - low, 0)
        return at["last_wait"] + climb / walk.premium, True
    if "last_claim" in at and "deficit" in at:
        at = {"surplus": at["last_claim"] - at["deficit"], **at}
    elif "last_claim" in at and "last_ladder_height" in at:
        return np.maximum(at["last_claim"] - at["last_ladder_height"], 0) / walk.premium, True
    low = np.minimum(low, at.get("previous", low))
    climb = np.maximum(at.get("surplus", at.get("previous", low)) - low, 0)
    return climb / walk.premium, "surplus" in at


def is_a_curve(walk: Walk, request: Request) -> bool:
    """Whether one variable's tail is wanted at so many values that a whole curve is quicker."""
    (name, values), *others = request.variables.items()
    many_parts = len(walk.step.branches) > 4 or max(jump.knots.size for jump in walk.jumps) > 10
    is_slow = many_parts or (walk.batch and walks.obstacle(walk))
    indicators = 20 if is_slow and name == "deficit" and not walk.whole else 2  # as dear as a curve
    return not others and np.unique(values).size > np.unique(request.u).size * indicators


def joint_tail(walk: Walk, request: Request) -> Iterator[Approx]:
    """The tail of one variable, a whole curve for each u."""
    (name, above), *others = request.variables.items()
    if others:
        raise Unsolved("it takes whole curves in one variable only")

    def part(index: Array) -> Approx:
        u = request.u[index]
        limits = Edges({name: above[index].max(keepdims=True)})
        chain = _chain(walk, u, limits, None, request.discount, request.goal.tol)
        answer = Approx.zeros(index.size)
        for level in np.unique(u):
            answer.put(u == level, chain.tail(level, above[index][u == level]))
        return answer

    yield _by_side(request.u, part)
