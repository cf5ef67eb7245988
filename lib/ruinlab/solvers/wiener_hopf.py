"""Any walk on a lattice: its ladder heights by Wiener-Hopf factorisation, with the FFT.

Index k is a fall of k cells. Sequences are kept *tilted*, multiplied by exp(tilt k) with the tilt
at Lundberg's root, so that the FFT's absolute errors are relative ones even in a far tail.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from ruinlab.accuracy import EPS, Approx, Array, Unsolved
from ruinlab.laws import Atoms, Law
from ruinlab.numerics.quadrature import sum_by
from ruinlab.solvers.walk import Step, Walk

MAX_POINTS = 2**23


class Tilted(NamedTuple):
    """A sequence times exp(tilt k), and the absolute error of that product."""

    values: Array
    tilt: float
    noise: float


class Circle:
    """Generating functions at `size` points of a circle. A real sequence needs only half."""

    def __init__(self, size: float, real: bool) -> None:
        if size > MAX_POINTS:
            raise Unsolved(f"the lattice would need more than its limit of {MAX_POINTS:,} points")
        self.size, self.real = fft.next_fast_len(math.ceil(size), real=True), real

    def values(self, sequence: Array) -> Array:
        if self.size == 1:
            return sequence.sum(axis=-1, keepdims=True)
        return fft.rfft(sequence, self.size) if self.real else fft.fft(sequence, self.size)

    def mirrored(self, sequence: Array) -> Array:
        """`values` of a sequence whose indices run down from 0."""
        return self.values(sequence.conj()).conj()

    def sequence(self, values: Array) -> Array:
        return fft.irfft(values, self.size) if self.real else fft.ifft(values)


def tilted(sequence: Array, tilt: float) -> Array:
    """sequence[k] exp(tilt k), in two factors since one may overflow."""
    root = np.exp(np.minimum(tilt / 2 * np.arange(sequence.shape[-1]), 700))
    return sequence * root * root


def convolve(first: Array, second: Array) -> Approx:
    """The full convolution, and its absolute error."""
    size = first.size + second.size - 1
    circle = Circle(size, np.isrealobj(first) and np.isrealobj(second))
    error = np.array(4 * EPS * np.linalg.norm(first) * np.linalg.norm(second))
    return Approx(circle.sequence(circle.values(first) * circle.values(second))[:size], error)


def renew(ladder: Array, forcing: Array) -> Approx:
    """The solution of m = forcing + ladder * m, for sequences tilted so that m is bounded."""
    count = forcing.size
    circle = Circle(4 * count, np.isrealobj(ladder) and np.isrealobj(forcing))
    damping = (
        30 / circle.size
    )  # what wraps round is damped by exp(-30), and noise grows by exp(7.5)
    escape = 1 - circle.values(tilted(ladder[:count], -damping))
    damped = circle.sequence(circle.values(tilted(forcing, -damping)) / escape)[:count]
    values = tilted(damped, damping)
    noise = EPS * (2 * abs(damped).max() + np.linalg.norm(damped) / abs(escape).min() / count**0.5)
    return Approx(values, tilted(np.full(count, noise), damping) + 2e-13 * abs(values[-1]))


class Lattice:
    """A walk rounded to cells of `width`, keeping means, with no move longer than the `window`."""

    def __init__(self, walk: Walk, width: float, window: float) -> None:
        self.walk, self.width, self.cells = walk, width, math.ceil(window / width)
        longest = min(self.cells, self._length(walk.jumps))
        Circle(longest * max(4, len(walk.jumps) // 4), True)  # refuse before allocating
        self.jumps, self.strip = cache(self._jumps), cache(self._strip)
        self.finer = lru_cache(2)(self._finer)
        self.work = 0  # points on all the circles so far

    def _length(self, jumps: list[Law]) -> int:
        return math.ceil(max(jump.extent for jump in jumps) / self.width) + 1

    def _jumps(self, step: Step, keep_mean: bool) -> Array:
        """For each branch, the mass of each length of its jump."""
        cells = min(self.cells, self._length([branch.jump for branch in step.branches]))
        edges, tails = self.width * np.arange(cells + 1), []
        for jump, _, up in step.branches:
            tails.append(jump.layers(edges) / self.width)
            if keep_mean and not up:  # ruin in the long run feels the mean most
                tails[-1] += jump.stop_loss(edges[-1]) / edges[-1]
        return -np.diff(tails, prepend=1, append=0)

    @cached_property
    def _waits(self) -> dict[Step, Atoms]:
        speed, rules = self.walk.speed, {}
        for step in self.walk.steps if speed else ():
            cells = min(self.cells, math.ceil(speed * step.longest(1e-17) / self.width))
            Circle(8 * cells, True)
            rules[step] = step.rule(np.arange(cells + 1) * self.width / speed)
        return rules

    def _finer(self, step: Step, decay: float, frequency: float) -> Atoms:
        """A rule for the waits that follows an oscillation until it has died away."""
        last = self._waits[step].points[-1]
        cells = np.append(np.arange(0, last, self.width / self.walk.speed), last)
        return step.rule(np.union1d(np.arange(0, min(last, 40 / decay), 3 / frequency), cells))

    def rises(self, step: Step, discount: complex) -> Array:
        """For each branch, the discounted mass of each rise during the wait."""
        if not self.walk.speed:
            return (step.transform(discount) if discount else step.masses)[:, None]
        times, masses = self._waits[step]
        turn = abs(discount) * self.width / self.walk.speed
        if turn > 2 and step.waits.has_density:  # the discount changes within a cell
            frequency = 2 ** math.ceil(math.log2(abs(discount)))  # so that rules can be shared
            times, masses = self.finer(step, max(discount.real, frequency / 1000), frequency)
        part, cell = np.modf(times * self.walk.speed / self.width)
        cell, size = cell.astype(int), int(cell.max()) + 2
        return np.array(
            [
                sum_by(cell, row * (1 - part), size) + sum_by(cell + 1, row * part, size)
                for row in masses * np.exp(-discount * times)
            ]
        )

    def generating(self, step: Step, discount: complex) -> tuple[Callable[..., Array], int]:
        """A step's generating function, of the tilt and a circle, and its length in cells."""
        rises, keep_mean = self.rises(step, discount), discount.real == 0 and self.walk.drift > 0
        jumps, up = self.jumps(step, keep_mean), np.array([branch.up for branch in step.branches])

        def function(tilt: float, circle: Circle) -> Array:
            falls = circle.values(tilted(jumps[~up], tilt))
            if batch := self.walk.batch:
                turns = 2j * np.pi * np.arange(falls.size) / circle.size
                per_cell = batch * self.width / self.walk.speed * (falls[0] - 1) + turns - tilt
                return _polynomial(rises[0], per_cell)
            waits, gains = (circle.mirrored(tilted(part, -tilt)) for part in (rises, jumps[up]))
            return (waits[~up] * falls).sum(axis=0) + (waits[up] * gains).sum(axis=0)

        return function, rises.shape[1] + jumps.shape[1]

    def _strip(self, discount: float) -> tuple[float, float]:
        """Lundberg's two roots: between these tilts a step has a mass below 1."""
        function, length = self.generating(self.walk.step, discount)

        def excess(tilt: float) -> float:
            with np.errstate(all="ignore"):
                mass = abs(function(tilt, Circle(1, True))[0])
            return math.log(max(mass, 1e-300)) if mass < 1e9 else 21 + abs(tilt) * length

        low, high = -100 / length, 1 / length
        while (excess(high) <= 0) and high < 30:
            high *= 2
        bounds, options = (low, high), {"xatol": 1e-4 / length}
        inside = optimize.minimize_scalar(excess, bounds=bounds, options=options).x
        inside = min((inside, high / 2, 0.0), key=excess)
        if excess(inside) > -1e-13:
            raise Unsolved("the lattice needs a loading or a discount that is further from 0")
        low, high = (
            end if excess(end) < 0 else optimize.brentq(excess, inside, end, xtol=1e-16, rtol=1e-5)
            for end in bounds
        )
        return low, high

    def ladder(self, discount: complex, reach: float = math.inf) -> Tilted:
        """The strict descending ladder height.

        If only so many cells are in `reach`, a lesser tilt will do, and shortens a batch's tail.
        """
        low, high = self.strip(discount.real)
        function, length = self.generating(self.walk.step, discount)
        middle, real = (low + high) / 2, not isinstance(discount, complex)
        size = max(2 * length, (56 if real else 16) / (high - low), 32)
        if self.walk.batch and reach < math.inf:
            high = max(high - 8 / max(length, reach), (middle + high) / 2 * (middle > 0))
        while True:
            circle = Circle(size, real)
            self.work += circle.size * (1 + len(self.walk.step.branches))
            rest = 1 - function(middle, circle)
            logs, half = circle.sequence(np.log(rest)), circle.size // 2
            upward = tilted(np.append(logs[0], logs[:half:-1]), middle - high)
            visits = np.exp(-circle.mirrored(upward))
            ladder = circle.sequence(1 - (1 - function(high, circle)) * visits)
            wrapped = abs(logs[half - half // 8 : half]).sum() ** 2 + abs(ladder[0])
            if wrapped < 1e-12 or 2 * size > MAX_POINTS:
                break
            size *= 2
        rounding = EPS * (np.linalg.norm(visits) + np.linalg.norm(1 / rest)) / visits.size**0.5
        ladder = ladder[: circle.size if self.walk.batch else length]
        ladder[0] = 0
        noise = float(4 * rounding + wrapped * (wrapped > 1e-12))
        return Tilted(ladder, high, noise)

    def passage(self, discount: complex, penalty: Callable[[int], Array], cells: range) -> Tilted:
        """The mean discounted penalty from the `cells`, which are all below 0 or start at 0.

        `penalty(n)` gives the penalty in the first n cells below 0.
        """
        ladder, tilt, noise = self.ladder(discount, max(cells.stop, 0))
        first = self.walk.step if cells.start < 0 else self.walk.first
        function, length = self.generating(first, discount) if first else (None, 0)
        count = max(cells.stop, 0) + length
        below = tilted(penalty(ladder.size), -tilt) * math.exp(-tilt)
        forcing, error = convolve(ladder, below[::-1])
        forcing = np.pad(forcing[below.size :], (0, count))[:count]
        values, errors = renew(ladder, forcing)
        self.work += 4 * count + 10_000  # what a call costs however small
        heights = 1 + count / max(float(abs(ladder) @ np.arange(ladder.size)), 1)
        heights = min(heights, 1 / max(1 - abs(ladder[:count]).sum(), EPS))
        noise = float(errors.max() + heights * (error + noise * abs(below).max()))
        if function is None:
            return Tilted(values, tilt, noise)
        lower = 0.0 if cells.start < 0 else tilt
        with np.errstate(all="ignore"):
            while not abs(function(lower, Circle(1, True))[0]) < 100:  # a heavier first jump
                lower *= 0.9
        circle = Circle(4 * length, not isinstance(discount, complex))
        step = np.roll(circle.sequence(function(lower, circle)), length)
        below = tilted(penalty(circle.size - cells.start), -lower) * math.exp(-lower)
        values, error = convolve(step, np.append(below[::-1], tilted(values, lower - tilt)))
        start = below.size + length + cells.start
        return Tilted(
            values[start : start + len(cells)], lower, float(error + noise * abs(step).sum())
        )


def _polynomial(coefficients: Array, logs: Array) -> Array:
    """Σ coefficients[k] exp(k logs), in baby and giant steps so that BLAS does the work."""
    used = np.flatnonzero(abs(coefficients) > 0)
    if used.size < 16:
        return np.exp(np.outer(logs, used)) @ coefficients[used]
    baby = math.isqrt(int(used[-1])) + 1
    blocks = np.pad(coefficients[: used[-1] + 1], (0, baby**2 - used[-1] - 1)).reshape(baby, baby)
    parts = []
    for chunk in np.array_split(logs, 1 + logs.size * baby // 2**17):
        sums = np.vander(np.exp(chunk), baby, increasing=True) @ blocks.T
        parts.append((sums * np.vander(np.exp(baby * chunk), baby, increasing=True)).sum(axis=1))
    return np.concatenate(parts)
