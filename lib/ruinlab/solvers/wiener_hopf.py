"""Any walk on a lattice: its ladder heights by Wiener-Hopf factorisation, with the FFT.

One less a step's generating function is the product of the same for the ascending and for the
descending ladder height. The logarithm turns that product into a sum, whose two parts are the two
halves of a sequence (Spitzer's identity; Grübel, 1991). Index k is a fall of k cells.

A `discount` is a number, or an array of complex ones with the same real part. These share a tilt
and a circle, and give every result a first axis.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, optimize

from ruinlab.accuracy import EPS, TINY, Array, Unsolved
from ruinlab.laws import Atoms, Law, Phases
from ruinlab.laws.base import RULE_ORDER
from ruinlab.numerics.arrays import complex_log
from ruinlab.numerics.circle import (
    MAX_POINTS,
    PADDING,
    STEEPEST,
    Circle,
    Tilted,
    afford,
    convolve,
    norms,
    renew,
    tilted,
)
from ruinlab.numerics.quadrature import sum_by
from ruinlab.processes import Step, Walk

RAREST_WAIT = 1e-17
FADED = 40
RADIANS = 3  # of a discount across one panel of the waits' rule
WRAPPED = 1e-12  # what may wrap round the circle
# The logarithm's terms fall across the strip between the roots; a complex discount widens it.
STRIP_WIDTHS = {True: 56, False: 16}
POINTS_PER_CALL = 10_000  # what a call costs however small
HEAVIEST_FIRST_STEP = 100  # its tilted mass
FEW_TERMS = 16
FEW_PHASES = 30
TERMS_PER_POINT = 16  # that cost as much as a point of a circle
CHUNK = 2**17
MAX_WAVES = 1_000  # radians, before a discount is taken to have died away
HUGE = 1e9  # a tilted mass beyond this is only known to be growing
LOWEST_TILT = 100  # this and the next two are exponents across the whole step
TILT_TOL = 1e-4
TILT_SLACK = 8
NO_STRIP = 1e-13
ROOT_TOL = 1e-5
LEAST_POINTS = 32
LAST_SHARE = 8  # the last eighth of the terms shows what wraps round
EASING = 0.9

#: A step's generating function, from a tilt and a circle.
Generating = Callable[[float, Circle], Array]
_AT_ONE = Circle(1, True)


class Lattice:
    """A walk rounded to cells of `width`, keeping means, with no move longer than the `window`."""

    def __init__(self, walk: Walk, width: float, window: float) -> None:
        self.walk = walk
        self.width = width
        self.cells = math.ceil(window / width)
        afford(min(self.cells, self._length(walk.jumps)) * max(PADDING, len(walk.jumps) // PADDING))
        self.jumps = cache(self._jumps)
        self.strip = cache(self._strip)
        self.finer = lru_cache(2)(self._finer)
        self.points = 0  # on all the circles so far

    def _length(self, jumps: list[Law]) -> int:
        return math.ceil(max(jump.extent for jump in jumps) / self.width) + 1

    def _jumps(self, step: Step, keep_mean: bool) -> Array:
        """For each branch, the mass of each length of its jump."""
        cells = min(self.cells, self._length([branch.jump for branch in step.branches]))
        edges = self.width * np.arange(cells + 1)
        tails = []
        for jump, _, up in step.branches:
            tails.append(jump.layers(edges) / self.width)
            if keep_mean and not up:  # ruin in the long run feels the mean most
                tails[-1] += jump.stop_loss(edges[-1]) / edges[-1]
        return -np.diff(tails, prepend=1, append=0)

    @cached_property
    def _waits(self) -> dict[Step, Atoms]:
        speed = self.walk.premium
        rules = {}
        for step in self.walk.steps if speed else ():
            cells = min(self.cells, math.ceil(speed * step.longest(RAREST_WAIT) / self.width))
            afford(RULE_ORDER * cells)
            rules[step] = step.rule(np.arange(cells + 1) * self.width / speed)
        return rules

    def _finer(self, step: Step, decay: float, frequency: float) -> Atoms:
        """A rule for the waits that follows an oscillation until it has died away."""
        last = self._waits[step].points[-1]
        cells = np.append(np.arange(0, last, self.width / self.walk.premium), last)
        waves = np.arange(0, min(last, FADED / decay), RADIANS / frequency)
        return step.rule(np.union1d(waves, cells))

    def rises(self, step: Step, discount: Any) -> Array:
        """For each branch, the discounted mass of each rise during the wait."""
        shape = *np.shape(discount), len(step.branches), -1
        if not self.walk.premium:
            each = [step.transform(q) if q else step.masses for q in np.ravel(discount).tolist()]
            return np.reshape(each, shape)
        times, masses = self._waits[step]
        largest = np.max(abs(discount))
        turn = largest * self.width / self.walk.premium
        if turn > 2 and step.waits.has_density:  # the discount changes within a cell
            frequency = 2 ** math.ceil(math.log2(largest))  # so that rules can be shared
            decay = max(_real_part(discount), frequency / MAX_WAVES)
            times, masses = self.finer(step, decay, frequency)
        fraction, cell = np.modf(times * self.walk.premium / self.width)
        size = int(cell.max()) + 2
        rows = masses * np.exp(-np.multiply.outer(discount, times))[..., None, :]
        rows = rows.reshape(-1, times.size)
        self.points += times.size * np.size(discount)
        node = (cell.astype(int) + size * np.arange(len(rows))[:, None]).ravel()
        lower = sum_by(node, (rows * (1 - fraction)).ravel(), len(rows) * size)
        upper = sum_by(node + 1, (rows * fraction).ravel(), len(rows) * size)
        return (lower + upper).reshape(shape)

    def generating(self, step: Step, discount: Any) -> tuple[Generating, int]:
        """A step's generating function, and its length in cells."""
        rises = self.rises(step, discount)
        jumps = self.jumps(step, _real_part(discount) == 0 and self.walk.drift > 0)
        up = np.array([branch.up for branch in step.branches])

        def function(tilt: float, circle: Circle) -> Array:
            falls = circle.values(tilted(jumps[~up], tilt))
            if batch := self.walk.batch:
                turns = 2j * np.pi * np.arange(falls.size) / circle.size
                per_cell = batch * self.width / self.walk.premium * (falls[0] - 1) + turns - tilt
                each = zip(np.ravel(discount), rises.reshape(-1, rises.shape[-1]), strict=True)
                values = [self._over_gaps(step, q, own, per_cell) for q, own in each]
                return np.reshape(values, (*np.shape(discount), -1))
            ends = np.empty((up.size, falls.shape[1]), falls.dtype)
            ends[~up] = falls
            if up.any():
                ends[up] = circle.mirrored(tilted(jumps[up], -tilt))
            return (circle.mirrored(tilted(rises, -tilt)) * ends).sum(axis=-2)

        return function, rises.shape[-1] + jumps.shape[1]

    def _over_gaps(self, step: Step, discount: complex, rises: Array, logs: Array) -> Array:
        """Σ rises[k] exp(k logs), which for phase-type gaps is a geometric series of matrices."""
        if step.clock and logs.size > 1 and step.clock.initial.size <= FEW_PHASES:
            total = _geometric(step.clock, discount, self.width / self.walk.premium, logs)
            if total is not None:
                return total
        self.points += logs.size * math.isqrt(np.count_nonzero(rises)) // TERMS_PER_POINT
        return _polynomial(rises, logs)

    def _excess(self, discount: float) -> tuple[Callable[[float], float], int]:
        """The log of a step's mass as a function of the tilt, and the step's length."""
        function, length = self.generating(self.walk.step, discount)

        def excess(tilt: float) -> float:
            with np.errstate(all="ignore"):
                mass = abs(function(tilt, _AT_ONE)[0])
            # Past an overflow it must still rise, for the searches to find their way back.
            return math.log(max(mass, TINY)) if mass < HUGE else math.log(HUGE) + abs(tilt) * length

        return excess, length

    def time_decay(self, most: float) -> float:
        """How far below 0 the discount may go, up to `most`. Rounding slows a walk's decay."""

        def least(decay: float) -> float:
            excess, length = self._excess(-decay)
            return excess(_lightest(excess, length)[0])

        if least(0) >= 0:
            return 0.0
        return most if least(most) <= 0 else optimize.brentq(least, 0, most, rtol=ROOT_TOL)

    def _strip(self, discount: float) -> tuple[float, float]:
        """Lundberg's two roots: between these tilts a step has a mass below 1."""
        excess, length = self._excess(discount)
        inside, bounds = _lightest(excess, length)
        if excess(inside) > -NO_STRIP:
            raise Unsolved("the lattice needs a loading or a discount that is further from 0")
        low, high = (
            end
            if excess(end) < 0
            else optimize.brentq(excess, inside, end, xtol=EPS, rtol=ROOT_TOL)
            for end in bounds
        )
        return low, high

    def ladder(self, discount: Any, reach: float = math.inf) -> Tilted:
        """The strict descending ladder height.

        If only so many cells are in `reach`, a lesser tilt will do, and shortens a batch's tail.
        """
        low, high = self.strip(_real_part(discount))
        function, length = self.generating(self.walk.step, discount)
        middle = (low + high) / 2
        real = np.isrealobj(discount)
        size = max(2 * length, STRIP_WIDTHS[real] / (high - low), LEAST_POINTS)
        if self.walk.batch and reach < math.inf:
            high = max(high - TILT_SLACK / max(length, reach), (middle + high) / 2 * (middle > 0))
        while True:
            circle = Circle(size, real)
            self.points += circle.size * (1 + len(self.walk.step.branches)) * np.size(discount)
            rest = 1 - function(middle, circle)
            logs = circle.sequence(complex_log(rest))
            half = circle.size // 2
            upward = tilted(logs[..., -np.arange(circle.size - half)], middle - high)
            visits = np.exp(-circle.mirrored(upward))
            ladder = circle.sequence(1 - (1 - function(high, circle)) * visits)
            last = logs[..., half - half // LAST_SHARE : half]
            wrapped = abs(last).sum(axis=-1) ** 2 + abs(ladder[..., 0])
            if wrapped.max() < WRAPPED or 2 * size > MAX_POINTS:
                break
            size *= 2
        rounding = EPS * (norms(visits) + norms(1 / rest)) / math.sqrt(visits.shape[-1])
        ladder = ladder[..., : circle.size if self.walk.batch else length]
        ladder[..., 0] = 0
        return Tilted(ladder, high, 4 * rounding + wrapped * (wrapped > WRAPPED))

    def passage(self, discount: Any, penalty: Callable[[int], Array], cells: range) -> Tilted:
        """The mean discounted penalty from the `cells`, which are all below 0 or start at 0.

        `penalty(n)` gives the penalty in the first n cells below 0.
        """
        ladder, tilt, noise = self.ladder(discount, max(cells.stop, 0))
        first = self.walk.step if cells.start < 0 else self.walk.first
        function, length = self.generating(first, discount) if first else (None, 0)
        count = max(cells.stop, 0) + length
        below = tilted(penalty(ladder.shape[-1]), -tilt) * math.exp(-tilt)
        forcing, error = convolve(ladder, below[::-1])
        forcing = _joined(forcing[..., below.size :], np.zeros(count))[..., :count]
        values, errors = renew(ladder, forcing)
        self.points += PADDING * count * np.size(discount) + POINTS_PER_CALL
        heights = 1 + count / np.maximum(abs(ladder) @ np.arange(below.size), 1)
        escape = np.maximum(1 - abs(ladder[..., :count]).sum(axis=-1), EPS)
        heights = np.minimum(heights, 1 / escape)
        noise = errors.max(axis=-1) + heights * (error + noise * abs(below).max())
        ordinary = Tilted(values, tilt, noise)
        if function is None:
            return ordinary
        return _after_first_step(function, length, ordinary, penalty, cells)


def _real_part(discount: Any) -> float:
    return float(np.ravel(discount)[0].real)


def _joined(first: Array, second: Array) -> Array:
    """Sequences end to end. Either side may be a single one, which is used for all."""
    rows = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    return np.hstack([np.broadcast_to(part, (*rows, part.shape[-1])) for part in (first, second)])


def _lightest(excess: Callable[[float], float], length: int) -> tuple[float, tuple[float, float]]:
    """The tilt at which a step's mass is least, and the bounds of the search for it."""
    high = 1 / length
    while excess(high) <= max(excess(0), 0) and high < STEEPEST:
        high *= 2
    bounds = -LOWEST_TILT / length, high
    found = optimize.minimize_scalar(excess, bounds=bounds, options={"xatol": TILT_TOL / length})
    return min((found.x, high / 2, 0.0), key=excess), bounds


def _after_first_step(
    function: Generating,
    length: int,
    ordinary: Tilted,
    penalty: Callable[[int], Array],
    cells: range,
) -> Tilted:
    tilt = 0.0 if cells.start < 0 else ordinary.tilt
    with np.errstate(all="ignore"):
        while not abs(function(tilt, _AT_ONE)).max() < HEAVIEST_FIRST_STEP:
            tilt *= EASING
    circle = Circle(PADDING * length, np.isrealobj(ordinary.values))
    step = np.roll(circle.sequence(function(tilt, circle)), length, axis=-1)
    below = tilted(penalty(circle.size - cells.start), -tilt) * math.exp(-tilt)
    above = tilted(ordinary.values, tilt - ordinary.tilt)
    values, error = convolve(step, _joined(below[::-1], above))
    start = below.size + length + cells.start
    noise = error + ordinary.noise * abs(step).sum(axis=-1)
    return Tilted(values[..., start : start + len(cells)], tilt, noise)


def _geometric(gaps: Phases, discount: complex, tick: float, logs: Array) -> Array | None:
    """The generating function of a gap that is rounded to ticks, or None if it diverges."""
    size = gaps.initial.size
    # Van Loan (1978): two more columns give the means of expm(x G) and (1 - x) expm(x G) on [0, 1].
    block = np.zeros((size + 2, size + 2), complex)
    block[:size, :size] = tick * (gaps.generator - discount * np.eye(size))
    block[:size, size] = tick * gaps.exits
    block[size, size + 1] = 1
    flows = linalg.expm(block)[:size]
    triangle, unitary = linalg.schur(flows[:, :size], output="complex")
    whole, down = (unitary.conj().T @ flows[:, size:]).T
    z = np.exp(logs)
    if abs(z).max() * abs(triangle.diagonal()).max() >= 1:
        return None
    states = np.zeros((size, z.size), complex)
    for i in reversed(range(size)):
        later = whole[i] - down[i] + triangle[i, i + 1 :] @ states[i + 1 :]
        states[i] = (down[i] + z * later) / (1 - z * triangle[i, i])
    return gaps.initial @ unitary @ states


def _polynomial(coefficients: Array, logs: Array) -> Array:
    """Σ coefficients[k] exp(k logs), in baby and giant steps so that BLAS does the work."""
    used = np.flatnonzero(abs(coefficients) > 0)
    if used.size < FEW_TERMS:
        return np.exp(np.outer(logs, used)) @ coefficients[used]
    baby = math.isqrt(int(used[-1])) + 1
    blocks = np.pad(coefficients[: used[-1] + 1], (0, baby**2 - used[-1] - 1)).reshape(baby, baby)
    parts = []
    for chunk in np.array_split(logs, 1 + logs.size * baby // CHUNK):
        sums = np.vander(np.exp(chunk), baby, increasing=True) @ blocks.T
        parts.append((sums * np.vander(np.exp(baby * chunk), baby, increasing=True)).sum(axis=1))
    return np.concatenate(parts)
