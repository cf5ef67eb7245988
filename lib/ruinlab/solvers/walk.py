"""The solvers' input: a random walk that drifts up during each wait and then jumps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Approx, Array
from ruinlab.laws import Atoms, Law, Phases, common_span
from ruinlab.numerics.exponential import exponential_edges
from ruinlab.numerics.quadrature import gauss

#: From a discount to E[exp(-discount T) penalty] at some starting levels, T the passage below 0.
Transform = Callable[[complex], Approx]
#: From the transform at the starting levels with the given indices to what is wanted of them.
Question = Callable[[Transform, Array], Approx]

STATIONARY = math.inf  # as the age of a wait


class Branch(NamedTuple):
    """One way for a wait to end: a jump down or `up`, taken from each phase at the rate `exits`."""

    jump: Law
    exits: Array | None = None
    up: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    """A wait, and then the jump of one of the `branches`.

    `shares` holds each branch's probability, or maps waits to a row of them for each branch; it
    is smooth between the `breaks`. `clock` is the matrix form of the wait, if it has one. The wait
    may have run for an `age` already; a `whole` one ends at a whole time. `doubt` is
    the relative error of branches that only stand in for the true jumps.
    """

    waits: Law
    branches: tuple[Branch, ...]
    shares: Array | Callable[[Array], Array]
    clock: Phases | None = None
    breaks: Array = field(default_factory=lambda: np.empty(0))
    age: float = 0.0
    whole: bool = False
    doubt: float = 0.0

    def rule(self, cuts: Array) -> Atoms:
        """Waits, with a row of weights for each branch. Longer ones are put at the last cut."""
        points, masses = self._within(cuts)
        longer = self.masses - masses.sum(axis=1)
        longer = np.where(abs(longer) > 1e-14, longer, 0)
        return Atoms(np.append(points, cuts[-1]), np.column_stack([masses, longer]))

    def _fresh(self, cuts: Array) -> Atoms:
        points, masses = self.waits.rule(np.union1d(cuts, self.breaks[self.breaks < cuts[-1]]))
        shares = self.shares(points) if callable(self.shares) else self.shares[:, None]
        return Atoms(points, shares * masses)

    def _within(self, cuts: Array) -> Atoms:
        if self.age == 0:
            return self._fresh(cuts)
        if self.age != STATIONARY:
            points, masses = self._fresh(np.append(0, cuts) + self.age)
            later = points > self.age
            return Atoms(points[later] - self.age, masses[:, later] / self.waits.sf(self.age))
        # What is left of a wait met at a random time has the density P(wait > t) / E wait.
        edges = np.union1d(self.waits.tail_table.edges, self.breaks)
        edges = np.union1d(edges[edges < cuts[-1]], np.minimum(cuts, edges[-1]))
        fractions, weights = gauss(8)
        t = (edges[:-1, None] + np.diff(edges)[:, None] * fractions).ravel()
        points, masses = self._fresh(np.append(t, self.waits.tail_table.edges[-1]))
        longer = np.cumsum(np.pad(masses, ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
        density = longer[:, np.searchsorted(points, t, side="right")] / self.waits.mean()
        return Atoms(
            np.ceil(t) if self.whole else t, density * np.outer(np.diff(edges), weights).ravel()
        )

    @cached_property
    def masses(self) -> Array:
        """The probability of each branch."""
        if not callable(self.shares):
            return self.shares
        return self._within(self.waits.tail_table.edges[-1:]).masses.sum(axis=1)

    def longest(self, probability: float) -> float:
        """A wait that is exceeded with at most this probability."""
        if self.age != STATIONARY:
            return float(self.waits.isf(probability * self.waits.sf(self.age)) - self.age)
        edges = self.waits.tail_table.edges
        rare = self.waits.stop_loss(edges[:-1]) <= probability * self.waits.mean()
        return float(edges[np.argmax(np.append(rare, True))])

    def transform(self, s: complex) -> Array:
        """E[exp(-s wait); branch] for each branch, continued past the poles if it is rational."""
        if self.clock is not None:
            initial, generator = self.clock
            row = np.linalg.solve((s * np.eye(len(initial)) - generator).T, initial)
            return np.array([row @ branch.exits for branch in self.branches])
        if self.age == 0 and not callable(self.shares):
            return self.shares * self.waits.transform(s)
        if s.real < 0 and -s.real >= self.waits.decay_rate:
            return np.full(len(self.branches), np.inf)
        cuts = exponential_edges(np.array([[-s]]), 700) if s.real > 0 else [self.waits.extent]
        points, masses = self.rule(np.asarray(cuts))
        return masses @ np.exp(-s * points)

    @cached_property
    def falls(self) -> list[Branch]:
        """The branches that jump down."""
        return [branch for branch in self.branches if not branch.up]


@dataclass(frozen=True, eq=False)
class Walk:
    """Repeated steps, rising at `speed` during the waits. The `first` step may be different.

    With a `batch` rate, a step's jump is the sum of a Poisson(batch · wait) number of jumps.
    """

    speed: float
    step: Step
    first: Step | None = None
    batch: float | None = None

    @property
    def steps(self) -> tuple[Step, ...]:
        return (self.step,) if self.first is None else (self.step, self.first)

    @cached_property
    def jumps(self) -> list[Law]:
        """The laws of all the jumps."""
        return [branch.jump for step in self.steps for branch in step.branches]

    @cached_property
    def scale(self) -> float:
        """A typical jump down."""
        scales = np.array([branch.jump.scale * (not branch.up) for branch in self.step.branches])
        return float(abs(self.step.masses) @ scales / (abs(self.step.masses) @ (scales > 0)))

    @cached_property
    def drift(self) -> float:
        """The mean rise in a step, or in a unit of time if jumps come in batches.

        It is exactly 0 if rise and fall agree to rounding, and NaN if both are infinite.
        """
        if self.batch:
            rise, fall = self.speed, self.batch * self.jumps[0].mean()
        else:
            rise, fall = self.speed and self.speed * self.step.waits.mean(), 0.0
            for (jump, _, up), mass in zip(self.step.branches, self.step.masses, strict=True):
                mean = float(mass) * jump.mean() if jump.mean() < math.inf else math.inf
                rise, fall = (rise + mean, fall) if up else (rise, fall + mean)
        return 0.0 if abs(rise - fall) < 1e-13 * min(rise, fall) else rise - fall

    @cached_property
    def span(self) -> float | None:
        """A length of which every atom and knot of a step is a multiple, if there is one."""
        knots = [jump.knots for jump in self.jumps]
        for step in self.steps:
            age = 0 if step.age == STATIONARY else step.age
            knots += [self.speed * np.append(step.waits.knots, [age, step.whole])]
        points = np.concatenate(knots)
        return common_span(points[points < 1e12 * self.scale])

    @cached_property
    def on_lattice(self) -> bool:
        """Whether every step is a whole number of spans."""
        timed = self.speed == 0 or all(
            step.whole or not (step.waits.has_density or step.age == STATIONARY)
            for step in self.steps
        )
        return timed and not any(jump.has_density for jump in self.jumps) and bool(self.span)

    @cached_property
    def time_span(self) -> float | None:
        """A time of which every wait is a multiple, if there is one that is not tiny."""
        if any(s.waits.has_density or (s.age == STATIONARY and not s.whole) for s in self.steps):
            return None
        times = [np.append(s.waits.knots, 1 if s.whole else s.age) for s in self.steps]
        points, usual = np.concatenate(times), self.step.waits.scale
        span = common_span(points[points < 1e12 * usual])
        return span if span and span > 1e-4 * usual else None

    @cached_property
    def never_falls(self) -> bool:
        """Whether the rise of every ordinary step makes up for its jump."""
        largest = max(branch.jump.support()[1] for branch in self.step.falls)
        return not self.batch and largest <= self.speed * self.step.waits.support()[0]

    def too_soon(self, u: Array, t: Array) -> Array:
        """Where the walk cannot get from u to below 0 by the time t."""
        first, least, t = self.steps[-1], self.step.waits.support()[0], t * (1 + 1e-12)
        start = max(first.waits.support()[0] - first.age, first.whole)
        largest = max(branch.jump.support()[1] for step in self.steps for branch in step.falls)
        if self.batch or least == 0 or largest == math.inf:
            return t < start
        later = (t - start) // least * max(largest - self.speed * least, 0)
        return (t < start) | (largest - self.speed * start + later <= u)

    def longest(self, probability: float) -> float:
        """A length that a rise or a jump exceeds with about this probability."""
        lengths = [self.speed * step.longest(probability) for step in self.steps]
        for step in self.steps:
            pairs = zip(step.branches, abs(step.masses), strict=True)
            lengths += [float(b.jump.isf(probability / p)) for b, p in pairs if p > probability]
        return float(max(lengths))

    def characteristic(self, s: complex, discount: float) -> complex:
        """E exp(s · rise - discount · wait) over a step. Lundberg's equation sets it to 1."""
        with np.errstate(all="ignore"):
            jumps = [jump.continued(-s if up else s) for jump, _, up in self.step.branches]
            if not np.isfinite(jumps).all():
                return math.inf
            if self.batch:
                return self.step.waits.continued(
                    discount - self.speed * s + self.batch * (1 - jumps[0])
                )
            return (self.step.transform(discount - self.speed * s) @ jumps).item()
