"""Collocation for a premium that depends on the level: every reading of the measure of ruin."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.processes import LevelPremium
from ruinlab.solvers import sources
from ruinlab.solvers.request import Reading, Request, Transform
from ruinlab.solvers.time import inversion
from ruinlab.solvers.volterra import forcing, lines
from ruinlab.solvers.volterra.marching import Source
from ruinlab.solvers.volterra.meshes import Mesher

COLUMNS = 48  # values of the variables that are solved for together
MAGNIFICATION = 1e4  # of errors that vary from one discount to the next


def solve(process: LevelPremium, request: Request) -> Iterator[Approx]:
    """For a penalty in the surplus, the deficit and the claim."""
    _refuse_others(request.named, sources.VARIABLES, "a penalty or tail")
    u = request.u.clip(max=process.barrier)
    source = forcing.penalised(
        process.claims, process.depth, request.penalty, u.max(), request.goal.tol
    )
    if request.reading in (Reading.TOTAL, Reading.MOMENT):
        levels, level = np.unique(u, return_inverse=True)
        mesher = Mesher(process, source, process.barrier)
        goal = request.goal
        if request.is_inverted:
            goal = goal.relative(max(goal.tol / MAGNIFICATION, 10 * lines.TIGHTEST))
        yield inversion.read(
            lambda q: mesher.solve(levels, q, goal).at(np.s_[:, level, 0]), process, request
        )
        return
    yield from lines.solve(process, source, request.but(u=u))


def joint_tail(process: LevelPremium, request: Request) -> Iterator[Approx]:
    """Of the surplus and the deficit, with a column for each pair of their values."""
    if set(request.variables) - {"surplus", "deficit"}:
        raise Unsolved("it takes whole curves in the surplus and the deficit only")
    lowest = np.full(request.u.size, -np.inf)
    surplus = request.variables.get("surplus", lowest)
    excess = np.maximum(request.variables.get("deficit", lowest) - process.depth, 0)
    corners = [np.where(surplus < -process.depth, -np.inf, surplus), excess]
    source = partial(forcing.exceeding, process.claims, process.depth)
    transform = _columns(process, request, corners, np.ones(excess.size, bool), source)
    yield transform(np.array([request.discount])).at(0)


def joint_density(process: LevelPremium, request: Request) -> Iterator[Approx]:
    """Of the surplus and the deficit, and the time if the request has one."""
    at = request.variables
    _refuse_others(set(at), ("time", "surplus", "deficit"), "a density")
    claims = process.claims
    depth = process.depth
    if "deficit" in at and claims.atoms.points.size:
        raise Unsolved("a density of the deficit needs claims without atoms: use tail")
    surplus = at.get("surplus", 0 * request.u)
    excess = at.get("deficit", 0 * request.u + depth) - depth
    masses = (claims.pdf if "deficit" in at else claims.sf)(surplus + depth + excess)
    wanted = (excess >= 0) & (request.t >= 0 if request.t.size else True)
    corners = [excess]
    source: Callable[..., Source] = partial(forcing.landing, claims, depth)
    if "surplus" in at:
        if not process.top_speed and surplus.max() >= process.threshold:
            raise Unsolved("the surplus has atoms where it rests: use tail")
        wanted &= (surplus > -depth) & (surplus < process.barrier) & (masses > TINY)
        corners = [surplus, masses]
        source = forcing.impulses
    if not request.t.size:
        transform = _columns(process, request, corners, wanted, source)
        yield transform(np.array([request.discount])).at(0)
        return
    exacting = request.goal.relative(max(request.goal.tol / MAGNIFICATION, 10 * lines.TIGHTEST))
    transform = _columns(process, request.but(goal=exacting), corners, wanted, source)
    t = np.maximum(request.t, 1e-10 * process.time_scale)
    yield inversion.read(transform, process, request.but(reading=Reading.DENSITY, t=t))


def _columns(
    process: LevelPremium,
    request: Request,
    corners: list[Array],
    wanted: Array,
    source: Callable[..., Source],
) -> Transform:
    """Where `wanted`, the solution for the source that each point's own `corners` make."""
    index = np.flatnonzero(wanted)
    distinct, kinds = np.unique(np.column_stack(corners)[index], axis=0, return_inverse=True)

    def transform(discounts: Array) -> Approx:
        answer = Approx.zeros((discounts.size, wanted.size), np.result_type(discounts, float))
        for first in range(0, len(distinct), COLUMNS):
            own = kinds // COLUMNS == first // COLUMNS
            u = request.u[index[own]].clip(max=process.barrier)
            levels, rows = np.unique(u, return_inverse=True)
            mesher = Mesher(process, source(*distinct[first : first + COLUMNS].T), process.barrier)
            for part in np.array_split(np.arange(discounts.size), math.ceil(discounts.size / 16)):
                solved = mesher.solve(levels, discounts[part], request.goal)
                answer.put(np.ix_(part, index[own]), solved.at(np.s_[:, rows, kinds[own] - first]))
        return answer

    return transform


def _refuse_others(names: set[str], known: tuple[str, ...], what: str) -> None:
    if others := sorted(names - set(known)):
        raise Unsolved(
            f"when the premium depends on the level it takes {what} only in {', '.join(known)}, "
            f"not in {' and '.join(others)}"
        )
