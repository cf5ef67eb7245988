"""The transform in u of the ruin probability of any walk, by Spitzer's identity.

Let φ(z) = E exp(z · rise - q · wait) over one step, and D the like transform of the descending
ladder height. Then log(1 - D) is the part of log(1 - φ) that is analytic on the right, which is
Cauchy's integral along a vertical line between Lundberg's two roots (Pollaczek's formula, as in
Abate, Choudhury and Whitt, 1993):

    log(1 - D(s)) = ∫ log(1 - φ(z)) / (s - z) dz / (2 π i),    s m̂(s) = 1 - (1 - D(0)) / (1 - D(s)).

Without a discount the right root is 0, and a heavy tail leaves no room on its left. The factor
(z - b) / z then moves that root out of the way to some b > 0, which does not change D.

It needs no phases, takes gains and observations, and its cost does not grow with the number of
claims. The line is cut into panels, which are halved until log(1 - φ) is a polynomial on each. For
the error, one cruder rule is wrong on each panel by the size of that polynomial's last terms, and
another leaves out the last panel. Far up the line φ may wave for ever, or fall slowly. So it is
faded out by tapers that are extrapolated, and sooner in that last rule.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.numerics import bromwich
from ruinlab.numerics.arrays import complex_log
from ruinlab.numerics.bromwich import Line
from ruinlab.numerics.quadrature import gauss
from ruinlab.processes import Walk
from ruinlab.solvers.laplace import first_claim, inversion
from ruinlab.solvers.laplace.exponent import Exponent, Problem
from ruinlab.solvers.laplace.steps import StepTransform
from ruinlab.solvers.request import Request
from ruinlab.solvers.time import ripples

ORDER = 20  # nodes a panel
FIRST_SHARE = 0.1  # of the tolerance, for each panel
TIGHTENING = 30  # of that share, from one rule to the next
LEAST_THRESHOLD = 1e-15
PANEL_WIDTH = 2  # times the distance of the poles s from the line
FIRST_REACH = 32  # radians across a typical claim
MORE_OCTAVES = 3
MAX_PANELS = 1_500
MAX_ROUNDS = 40
WAVES = 60  # radians past the poles and peaks of the integrand. Its endless waves have faded
HEIGHT_POWER = 1 / 8  # at that height over this power of the threshold
LEAST_HEIGHT = 5  # or at so many times it
FAR = 1e5  # radians, if there are no waves: much further out a transform loses its digits
UNFADED = 0.01  # of the height
SOONER = 0.7
SLOW = 1.5  # a power by which φ falls
HOPELESS = 0.9  # below this power, no rule that is finer than the next gains much from u = 0
ROUGH_THRESHOLD = 1e-7
LEAST_INDEX = 2  # of a power tail: a heavier one makes the integrand infinite at z = 0
ROUNDING = 2 * EPS
WORK_PER_TERM = 1_500
WORK_PER_KERNEL = 15
WORK_PER_PRODUCT = 0.25

_NODES, _WEIGHTS = gauss(ORDER)
_LAST_TERMS = np.linalg.inv(legendre.legvander(2 * _NODES - 1, ORDER - 1))[-2:].sum(axis=0)

Panel = tuple[float, float]


def obstacle(walk: Walk, request: Request) -> str | None:
    """Why the method does not apply, if it does not."""
    if request.penalty or (walk.first and not first_claim.law_of(walk)) or request.u.min() < 0:
        return "it takes no penalty, no first step of its own, and no debt"
    if not walk.premium or callable(walk.step.shares):
        return "it needs a premium, and claims that do not depend on their waits"
    has_atoms = any(jump.atoms.points.size for jump in walk.jumps)
    if walk.waits.atoms.points.size and (has_atoms or walk.waits.sf(0) < 1):
        return "it takes no waits of 0, and no steps with atoms"
    if ripples.is_regular(walk.waits) and any(map(ripples.is_regular, walk.jumps)):
        return "it takes nearly fixed waits or nearly fixed claims, but not both"
    return None


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """The probability of ruin up to t, after it or ever, or its density at t."""
    if reason := obstacle(walk, request):
        raise Unsolved(reason)
    step = StepTransform(walk.ordinary)

    @cache
    def exponent(level: int) -> Exponent:
        later = Spitzer(step, threshold(request, level))
        return first_claim.before(later, walk, request.reading)

    return inversion.invert(walk, request, Problem(exponent, 1.0, 0.0))


def threshold(request: Request, level: int) -> float:
    """The error that a panel may have in the rule of this `level`."""
    return max(FIRST_SHARE * request.goal.tol / TIGHTENING**level, LEAST_THRESHOLD)


class Rule(NamedTuple):
    """Cauchy's integral as a sum over the nodes `z`, with a column of `terms` for each discount.

    One cruder rule adds each panel's `roughness` at its nodes, with their `weights`. Another takes
    the `far` terms off the last nodes.
    """

    z: Array
    terms: Array
    weights: Array
    roughness: Array
    far_nodes: Array
    far: Array

    def sums(self, kernel: Array) -> Array:
        """For each rule, the integral against each row of the `kernel`."""
        whole = kernel @ self.terms
        panels = (kernel * self.weights).reshape(len(kernel), -1, ORDER).sum(axis=2)
        rougher = whole + panels @ self.roughness
        return np.array([whole, rougher, whole - kernel[:, self.far_nodes] @ self.far])


class Boundary(NamedTuple):
    """The `rule` at the discounts q, and what the pole at 0 adds unless it is right of the line.

    No logarithm has an imaginary part beyond the `widest_angle`.
    """

    q: Array
    rule: Rule
    at_pole: Array
    noise: Array
    widest_angle: float


@dataclass(frozen=True, eq=False)
class Spitzer:
    """No panel is left whose error may pass the `threshold`.

    If the line `passes_the_root` on its right, that is moved away at every discount.
    """

    step: StepTransform
    threshold: float
    passes_the_root: bool = False

    follows_the_line = True
    takes_negative_discounts = True
    work_per_term = WORK_PER_TERM

    @property
    def parts(self) -> set[StepTransform]:
        return {self.step}

    @property
    def tilt_limit(self) -> float:
        return self.step.tilt_limit

    def growth(self, s: Array) -> tuple[Array, Array]:
        """The discount at which real s is a root, and the log of the constant in the bound."""
        return self.step.growth(s), np.zeros(s.shape)

    def kinks(self, boundary: Boundary) -> list:
        return []

    def boundary(self, q: Array, line: Line | None) -> Boundary:
        """Cauchy's integral along the origin of the `line`, for any s on that line."""
        assert line
        walk = self.step.walk
        is_moved = self._is_moved(q, line.origin)
        is_tame = walk.drift > 0 and min(jump.tail_index for jump in walk.jumps) > LEAST_INDEX
        if is_moved.any() and not is_tame:
            raise Unsolved("without a discount it needs a loading, and claims with a variance")
        if not line.middle and self.step.falloff < HOPELESS and self.threshold < ROUGH_THRESHOLD:
            return replace(self, threshold=ROUGH_THRESHOLD).boundary(q, line)
        panels = self._refined(self._first_panels(q, line), q, line)
        logs, noise = self._logs(panels, q, line)
        rule = _rule(panels, logs, self._logs(panels, q, line, SOONER)[0], line.origin)
        if not line.middle:  # from u = 0, what is cut off may shrink far more slowly than it shows
            rule = rule._replace(far=rule.far * max(1, SLOW / (self.step.falloff + EPS)))
        # On the line itself the pole counts a half, beside the integral's principal value.
        share = (1 + np.sign(line.origin)) / 2
        at_pole = share * np.log(self.step.at_zero(q) + TINY) * ~is_moved if share else 0 * q
        widest = float(abs(logs.imag).max())
        return Boundary(q, rule, at_pole, noise, widest)

    def at_zero(self, boundary: Boundary) -> Approx:
        """m(0) = D(0) for each rule and discount."""
        logs = boundary.at_pole - boundary.rule.sums(1 / boundary.rule.z[None])[:, 0]
        return Approx(-np.expm1(logs), boundary.noise * abs(np.exp(logs)))

    def values(self, s: Array, boundary: Boundary) -> Approx:
        """m̂, of shape (rule, s, discount)."""
        s = s[:, None]
        z = boundary.rule.z
        kernel = s / (z * (z - s))
        self.step.work += kernel.size * (WORK_PER_KERNEL + WORK_PER_PRODUCT * boundary.q.size)
        logs = boundary.at_pole + boundary.rule.sums(kernel)
        value = -np.expm1(logs) / s
        return Approx(value, boundary.noise * abs(1 / s - value[0]) + ROUNDING * abs(value[0]))

    def _is_moved(self, q: Array, origin: float) -> Array:
        return (q == 0) & (origin == 0) | self.passes_the_root

    def _first_panels(self, q: Array, line: Line) -> list[Panel]:
        """Their ends are binary fractions, so that the lines for other levels share them."""
        walk = self.step.walk
        sizes = abs(np.concatenate([q.real, q.imag, [walk.premium * line.origin]]))
        lowest = (sizes[sizes > 0] / walk.premium).min(initial=1 / walk.scale)
        highest = max(FIRST_REACH / walk.scale, 2 * abs(q).max() / walk.premium)
        even = np.zeros(1)
        if line.middle:
            width = 2.0 ** math.floor(math.log2(PANEL_WIDTH * line.offsets[0].real))
            even = np.arange(0, line.offsets[-1].imag + 2 * width, width)
            lowest = min(lowest, width)
            highest = max(highest, 2 * even[-1])
        powers = np.arange(math.floor(math.log2(lowest)), math.ceil(math.log2(highest)) + 1)
        return _between(np.union1d(even, np.exp2(powers)))

    def _refined(self, panels: list[Panel], q: Array, line: Line) -> list[Panel]:
        """Rough panels are halved, and more are added until the last does not count."""
        kept: list[Panel] = []
        farthest = panels[-1][1]
        for _ in range(MAX_ROUNDS):
            logs, _ = self._logs(panels, q, line)
            left, right = np.array(panels).T
            distance = np.hypot(line.origin, (left + right) / 2)
            felt = (right - left) / distance / np.maximum(distance * line.middle, 1)
            is_rough = felt * abs(_LAST_TERMS @ logs).max(axis=(0, 2)) > self.threshold
            is_open = felt * abs(logs).max(axis=(0, 2, 3)) * (right == farthest) > self.threshold
            if len(kept) + len(panels) + is_rough.sum() > MAX_PANELS:
                break
            kept += [panel for panel, rough in zip(panels, is_rough, strict=True) if not rough]
            cuts = np.column_stack([left, (left + right) / 2, right])[is_rough]
            panels = [half for edges in cuts for half in _between(edges)]
            if is_open.any():
                panels += _between(farthest * np.exp2(np.arange(MORE_OCTAVES + 1)))
                farthest = panels[-1][1]
            if not panels:
                break
        return kept + panels

    def _logs(
        self, panels: list[Panel], q: Array, line: Line, share: float = 1.0
    ) -> tuple[Array, Array]:
        """`_whole_logs`, faded out by this `share` of the usual height."""
        logs, noise = self._whole_logs(panels, q, line.origin)
        walk = self.step.walk
        knots = np.concatenate([walk.premium * walk.waits.knots, *(j.knots for j in walk.jumps)])
        features = max(line.offsets[-1].imag if line.middle else 0, abs(q).max() / walk.premium)
        waves = (WAVES if knots.any() else FAR) / knots[knots > 0].min(initial=walk.scale)
        height = share * max(self.threshold**-HEIGHT_POWER, LEAST_HEIGHT) * (features + waves)
        y = _nodes(panels)
        if y.max() < UNFADED * height:
            return logs, noise
        z = line.origin + 1j * np.array([y, -y])[..., None]
        moved = complex_log(self._mover(z)) * self._is_moved(q, line.origin) if walk.drift else 0
        return moved + (logs - moved) * bromwich.extrapolated(y / height)[..., None], noise

    def _mover(self, z: Array) -> Array:
        """(z - b) / z, with the b at which the product with 1 - φ is 1 at z = 0."""
        return 1 - 1 / (self.step.slope * z)

    def _whole_logs(self, panels: list[Panel], q: Array, origin: float) -> tuple[Array, Array]:
        """log(1 - φ) by half of the line, panel, node and discount, and the noise at each q."""
        known = self.step.remembered(origin, q)
        if new := [panel for panel in panels if panel not in known]:
            y = _nodes(new)
            z = origin + 1j * y.ravel()
            rest, sizes = self.step.complement(z, q)
            cancelling = (sizes / abs(rest)).reshape(2, *y.shape, q.size).max(axis=(0, 2))
            if (is_moved := self._is_moved(q, origin)).any():
                rest[..., is_moved] *= self._mover(np.array([z, z.conj()]))[..., None]
            logs = complex_log(rest).reshape(2, *y.shape, q.size).swapaxes(0, 1)
            known.update(zip(new, zip(logs, cancelling, strict=True), strict=True))
        rows, losses = zip(*(known[panel] for panel in panels), strict=True)
        return np.stack(rows, axis=1), ROUNDING * np.max(losses, axis=0)


def _rule(panels: list[Panel], logs: Array, sooner: Array, origin: float) -> Rule:
    """From the logarithms at the nodes, and the same if they fade `sooner`."""
    left, right = np.array(panels).T
    y = _nodes(panels)
    weights = np.tile(np.outer(right - left, _WEIGHTS / (2 * np.pi)).ravel(), 2)
    lost = logs - sooner * (right < right.max())[:, None, None]
    terms, lost = (own.reshape(weights.size, -1) * weights[:, None] for own in (logs, lost))
    far_nodes = np.flatnonzero(lost.any(axis=1))
    roughness = (_LAST_TERMS @ logs).reshape(-1, logs.shape[-1])
    return Rule(
        origin + 1j * np.append(y, -y), terms, weights, roughness, far_nodes, lost[far_nodes]
    )


def _nodes(panels: list[Panel]) -> Array:
    left, right = np.array(panels).T
    return left[:, None] + (right - left)[:, None] * _NODES


def _between(edges: Array) -> list[Panel]:
    return list(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True))
