"""The joint transform of one step of a walk, φ(z, q) = E exp(z · rise - q · wait).

The rise is the premium less the claim, or plus the gain. Everything is written through the
transforms of the laws' tails, so that 1 - φ keeps its digits where it is small.

A gap between observations may hold no claim. If gaps have atoms, so then has the rise, and φ never
fades. Such a step only climbs, so 1 - φ may be divided by the same for those steps alone.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ruinlab.accuracy import Array, Unsolved
from ruinlab.laws import Atoms, Law
from ruinlab.numerics import filon
from ruinlab.numerics.memo import recall
from ruinlab.processes import Walk
from ruinlab.solvers.laplace import transforms

MAX_ATOMS = 20_000
CHUNK = 2**18
HEAVIEST = 1e8  # a tilt that weighs a jump more than this makes no useful bound
RAREST_WAIT = 1e-40
STEEPEST = 46  # in the exponent, at that wait: it is then still negligible
NEWTON_STEPS = 60
NEAR_0 = np.array([1e-7, 1e-6])  # in typical sizes
UNSEEN = 1e-9  # a smaller chance of so little shows no infinite density
CONVERGED = 1e-9
WORK_PER_ENTRY = 250
WORK_PER_ATOM = 60
WORK_PER_PANEL = 500
WORK_PER_SHIFT = 8  # for each panel and argument
WORK_PER_CALL = 1e6

_NO_SHIFT = np.zeros(1)


class StepTransform:
    """`work` is what its calls have cost so far."""

    def __init__(self, walk: Walk) -> None:
        self.walk = walk
        self.work = 0.0
        self.branches = list(zip(walk.step.masses, walk.step.branches, strict=True))
        self.tilt_limit = min(transforms.of_tail(law).tilt_limit for law in walk.claim_laws)

    def remembered(self, origin: float, q: Array) -> dict[Any, Any]:
        """A place for what has been found along one line at these discounts."""
        return recall(self.walk, (origin, q.tobytes()), dict)

    def complement(self, z: Array, q: Array) -> tuple[Array, Array]:
        """1 - φ at z and then at its conjugate, with a column a discount, and its terms' size."""
        walk = self.walk
        drop = np.zeros(z.size, complex)  # 1 - E exp(z · jump)
        for share, (jump, _, up) in self.branches:
            s = -z if up else z
            drop += share * s * self._of_tail(jump, s, _NO_SHIFT)[:, 0]
        pace = walk.batch * drop - walk.premium * z if walk.batch else -walk.premium * z
        # The lower half of the line at q mirrors the upper half at q's conjugate.
        shifts = np.append(q, q.conj())
        tails = self._of_tail(walk.waits, pace, q)
        waiting = (pace[:, None] + shifts) * tails  # 1 - E exp(-(pace + q) wait)
        if walk.batch:
            climbing = self._without_claims(z, q)
            rest = waiting / climbing
            sizes = abs(tails / climbing) * (abs(shifts) + 2 * walk.premium * abs(z)[:, None])
        else:
            rest = waiting + (1 - waiting) * drop[:, None]
            sizes = abs(waiting) + abs((1 - waiting) * drop[:, None])
        self.work += WORK_PER_ENTRY * rest.size
        upper, lower = np.hsplit(rest, 2)
        return np.array([upper, lower.conj()]), np.array(np.hsplit(sizes, 2))

    def at_zero(self, q: Array) -> Array:
        """1 - φ(0, q)."""
        zero = np.zeros(1, complex)
        return (
            q
            * (self._of_tail(self.walk.waits, zero, q) / self._without_claims(zero, q))[0, : q.size]
        )

    @cached_property
    def slope(self) -> float:
        """How fast the `complement` falls at z = 0 and q = 0: the mean rise, divided alike."""
        walk = self.walk
        zero = np.zeros(1, complex)
        rise = walk.drift * (walk.waits.mean() if walk.batch else 1)
        return rise / float(self._without_claims(zero, zero).real.item(0))

    @cached_property
    def falloff(self) -> float:
        """φ falls like |z| to this power far up the line. It is small if a density is infinite."""

        def power(law: Law) -> float:
            nearer, near = law.cdf(law.scale * NEAR_0)
            return (
                math.log(near / nearer) / math.log(NEAR_0[1] / NEAR_0[0]) if nearer > UNSEEN else 1
            )

        return power(self.walk.waits) + (0 if self.walk.batch else min(map(power, self.walk.jumps)))

    def _without_claims(self, z: Array, q: Array) -> Array:
        """1 - E[exp(z · rise - q · gap); no claim] in the columns of `_of_tail`, or else 1."""
        walk = self.walk
        if not (walk.batch and walk.waits.atoms.points.size):
            return np.ones((1, 1))
        pace = walk.batch - walk.premium * z
        return (pace[:, None] + np.append(q, q.conj())) * self._of_tail(walk.waits, pace, q)

    def _of_tail(self, law: Law, s: Array, shifts: Array) -> Array:
        """The transform of the law's tail at each s, plus each shift and then each conjugate."""
        both = np.append(shifts, shifts.conj()) if shifts.any() else shifts
        sums = np.add.outer(s, both)
        if law.phases is not None and law.phases.initial.size <= transforms.MAX_PHASES:
            self.work += WORK_PER_ATOM * sums.size * law.phases.initial.size
            return transforms.of_tail(law)(sums)
        if law.has_density:
            values, panels = filon.transform(law.tail_table, s, shifts)
            self.work += s.size * panels * (WORK_PER_PANEL + WORK_PER_SHIFT * shifts.size)
            self.work += WORK_PER_CALL
            return values
        points, masses = law.atoms
        if points.size > MAX_ATOMS:
            raise Unsolved(f"it takes samples of at most {MAX_ATOMS:,} values")
        self.work += (WORK_PER_ATOM * sum(sums.shape) + sums.size) * points.size
        # exp(a + b) - 1 is expm1(a) + exp(a) expm1(b), which is a product and cancels nothing.
        shifted = masses[:, None] * np.expm1(-np.outer(points, both))
        changes = []
        for part in np.array_split(s, 1 + s.size * points.size // CHUNK):
            own = np.expm1(-np.outer(part, points))
            changes.append((own @ masses)[:, None] + (1 + own) @ shifted)
        at_zero = np.full(sums.shape, law.mean(), complex)
        return np.divide(-np.concatenate(changes), sums, out=at_zero, where=sums != 0)

    def growth(self, s: Array) -> Array:
        """For real s, a discount q at which φ(s, q) <= 1: the least, if the waits' tail allows."""
        walk = self.walk
        drop = np.zeros(s.size)
        for share, (jump, _, up) in self.branches:
            own = -s if up else s
            tail = transforms.of_tail(jump)
            exists = (own >= -tail.tilt_limit) & (own != 0)
            drop[exists] += share * own[exists] * tail(own[exists])
            drop[own < -tail.tilt_limit] = -np.inf
        if walk.batch:
            least = walk.premium * s - walk.batch * drop
            return np.maximum(least, -walk.waits.decay_rate / 2)
        is_useful = (drop > -HEAVIEST) & (drop < 1 - 1 / HEAVIEST)
        growth = np.full(s.size, np.inf)
        growth[is_useful] = self._pace(np.log1p(-drop[is_useful])) + walk.premium * s[is_useful]
        return growth

    def _pace(self, logs: Array) -> Array:
        """The x with log E exp(-x wait) = -logs. By convexity Newton's method climbs to it."""
        times, masses = self._waits
        lowest = -min(self.walk.waits.decay_rate / 2, STEEPEST / times[-1])
        x = np.maximum(logs / (times @ masses), lowest)
        for _ in range(NEWTON_STEPS):
            changes = np.expm1(-np.outer(x, times))
            mean = changes @ masses
            step = (np.log1p(mean) + logs) * (1 + mean) / ((1 + changes) @ (masses * times))
            step = np.maximum(step, 0)
            x += step
            if (step <= CONVERGED * abs(x)).all():
                break
        return np.where(step <= CONVERGED * abs(x), x, np.inf)

    @cached_property
    def _waits(self) -> Atoms:
        return self.walk.waits.capped_rule(np.array([self.walk.step.longest(RAREST_WAIT)]))
