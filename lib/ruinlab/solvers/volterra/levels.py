"""Collocation for a premium that depends on the level: every reading of the measure of ruin."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.processes import LevelPremium
from ruinlab.solvers import sources
from ruinlab.solvers.request import Reading, Request, Transform
from ruinlab.solvers.time import inversion
from ruinlab.solvers.volterra import forcing
from ruinlab.solvers.volterra.marching import Source
from ruinlab.solvers.volterra.meshes import MAX_PAIRS, Mesher, values_at

COLUMNS = 48  # values of the variables that are solved for together
AIMS = (4, 40, 4e3)  # of a line's mesh, below the tolerance
CROWDED = 0.75  # of the pairs allowed: a mesh that cannot gain much more
TIGHTEST = 1e-13
MAGNIFICATION = 1e4  # of errors that vary from one discount to the next
ROUGH = 1e-2  # enough for Chernoff's bounds
LONG = 16  # times its abscissa: a line that goes on to higher frequencies has met a kink
BLUR = 4  # both orders smooth a kink, by up to this many times their gap
NEIGHBOURS = np.array([0, 0.013, 0.031, 0.057])  # in typical claims
FAR_OFF = 100  # times the error allowed: a finer mesh of the same kind would not get there
SHARP_BLOCKS = (96, 144, 216, 324)
FELT = 0.65  # the share of a line past which its taper leaves little
HIGH_AIM = 1e3  # the terms up there are small, and need not be as accurate
DEARER = 2  # than the last is the next such line
CHUNK = 2**22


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
            goal = goal.relative(max(goal.tol / MAGNIFICATION, 10 * TIGHTEST))
        yield inversion.read(
            lambda q: mesher.solve(levels, q, goal).at(np.s_[:, level, 0]), process, request
        )
        return
    yield from _in_time(process, source, request.but(u=u))


def _in_time(process: LevelPremium, source: Source, request: Request) -> Iterator[Approx]:
    """On ever finer meshes. Two orders can blur a kink alike at one level, but not at several."""
    size = request.u.size
    shifts = process.scale * (NEIGHBOURS if process.claims.knots.size else NEIGHBOURS[:1])
    is_near_top = request.u + shifts[-1] > process.barrier
    u = (request.u + np.outer(shifts, np.where(is_near_top, -1, 1))).ravel()
    levels, level = np.unique(u.clip(min=-process.depth), return_inverse=True)
    wider = request.but(u=levels[level], t=np.tile(request.t, shifts.size))
    lines_for = partial(_Lines, process, source, levels, wider)
    for margin in AIMS:
        lines = lines_for(max(request.goal.tol / margin, TIGHTEST))
        answer, gap = lines.invert(level, size)
        yield answer.widened(gap * (BLUR if lines.is_blurred else 1))
        if lines.is_exhausted or (gap <= answer.error).all():
            return
        if lines.is_blurred and (gap > FAR_OFF * request.goal.allowed(answer.value)).any():
            break
    for blocks in SHARP_BLOCKS if lines.is_blurred else ():
        before = request.goal.work.spent
        lines = lines_for(max(request.goal.tol / AIMS[0], TIGHTEST), blocks)
        answer, gap = lines.invert(level, size)
        yield answer.widened(BLUR * gap)
        spent = request.goal.work.spent - before
        if lines.is_exhausted or not request.goal.affords(DEARER * spent):
            return


@dataclass
class _Lines:
    """An inversion magnifies errors that vary from one discount to the next.

    So each of its lines keeps one mesh, and the two orders are compared after the inversion.
    A kink in time is a front that moves down the levels, which such a mesh smooths. If the lines
    have a fixed number of `blocks`, the mesh follows all their frequencies and keeps it sharp.
    """

    process: LevelPremium
    source: Source
    u: Array
    request: Request
    aim: float
    blocks: int = 0
    is_blurred: bool = False
    meshers: dict[float, Mesher] = field(default_factory=dict)
    bounds: dict[float, Approx] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.unseen = np.zeros(self.u.size)  # the relative error that both orders may share

    @property
    def is_exhausted(self) -> bool:
        return any(
            mesher.solutions[0].pairs > MAX_PAIRS * CROWDED for mesher in self.meshers.values()
        )

    def invert(self, level: Array, size: int) -> tuple[Approx, Array]:
        """The answer by the higher order at the first `size` points, and the error of its mesh.

        Each point is at the index `level` of u.
        """
        coarse, fine = (
            inversion.read(
                partial(self.transform, order, level),
                self.process,
                self.request,
                blocks=self.blocks,
            )
            for order in (0, 1)
        )
        gaps = abs(fine.value - coarse.value).reshape(-1, size)
        own = fine.at(slice(size))
        gap = gaps.max(axis=0) if self.is_blurred else gaps[0]
        return own, 2 * gap + self.unseen[level[:size]] * abs(own.value)

    def transform(self, order: int, level: Array, discounts: Array) -> Approx:
        """By the lower (0) or the higher (1) order, at these indices of u."""
        return self._at_all_levels(order, discounts).at(np.s_[:, level])

    def _at_all_levels(self, order: int, discounts: Array) -> Approx:
        goal = self.request.goal
        abscissa = float(discounts[0].real)
        mesher = Mesher(self.process, self.source, self.process.barrier)
        if np.isrealobj(discounts):
            if abscissa not in self.bounds:
                self.bounds[abscissa] = mesher.solve(self.u, discounts, goal.relative(ROUGH))
            return self.bounds[abscissa].at(np.s_[..., 0])
        if abscissa not in self.meshers:
            value, error = mesher.solve(self.u, np.array([abscissa]), goal.relative(self.aim))
            self.unseen = np.maximum(
                self.unseen, (error / (abs(value) + TINY))[0, :, 0].clip(max=1)
            )
            mesher.solve(self.u, np.array([abscissa * (1 + 3j)]), goal.relative(10 * self.aim))
            if self.blocks:
                top = discounts[0] + FELT * (discounts[-1] - discounts[0])
                mesher.solve(
                    self.u, np.array([top]), goal.relative(min(HIGH_AIM * self.aim, ROUGH))
                )
            self.meshers[abscissa] = mesher
        if self.process.claims.knots.size and discounts[-1].imag > LONG * abscissa:
            self.is_blurred = True
        mesher = self.meshers[abscissa]
        edges = mesher.solutions[0].edges
        parts = np.array_split(
            discounts, min(1 + 64 * discounts.size * edges.size // CHUNK, discounts.size)
        )
        values = [values_at(mesher.march(order, edges, part, goal), self.u) for part in parts]
        value = np.concatenate(values)[..., 0]
        return Approx(value, 64 * EPS * abs(value))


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
    exacting = request.goal.relative(max(request.goal.tol / MAGNIFICATION, 10 * TIGHTEST))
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
