"""The level equation in time: a mesh for each line of the inversion, and finer ones at kinks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.processes import LevelPremium
from ruinlab.solvers.request import Request
from ruinlab.solvers.time import inversion
from ruinlab.solvers.volterra.marching import Source
from ruinlab.solvers.volterra.meshes import MAX_PAIRS, Mesher, values_at

AIMS = (4, 40, 4e3)  # of a line's mesh, below the tolerance
CROWDED = 0.75  # of the pairs allowed: a mesh that cannot gain much more
TIGHTEST = 1e-13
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


def solve(process: LevelPremium, source: Source, request: Request) -> Iterator[Approx]:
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
