"""A surplus that, seen after each jump, is a random walk."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Claims, Exponential, Law, PhaseType, common_span
from ruinlab.processes.base import Process, net
from ruinlab.processes.steps import STATIONARY, Step, step_of

FAR = 1e12  # in typical sizes: atoms further out are rounded too much to lie on a lattice
FINEST_TICK = 1e-4  # in typical waits: on a finer lattice, time counts as continuous
ROUNDING = 1e-12
ANCIENT = 1e-100  # the chance of an age at which the waits' own tail is about to underflow


class Start(NamedTuple):
    """The laws of a delayed walk's first wait and claim, and how long that wait has run."""

    waits: Law
    claims: Claims
    age: float


@dataclass(frozen=True, eq=False)
class Walk(Process):
    """Independent steps: a rise at the `premium` rate during a wait, then a claim or a gain.

    With a `batch` rate a step ends in the sum of a Poisson(batch · wait) number of claims. After a
    `delay` the first step has laws of its own. In `whole` time the surplus before ruin is that of
    the period before.
    """

    premium: float
    waits: Law
    claims: Claims
    gains: Law | None = None
    gain_probability: float = 0.0
    batch: float | None = None
    delay: Start | None = None
    whole: bool = False

    @classmethod
    def poisson(cls, premium: float, rate: float, claims: Claims) -> "Walk":
        """The classical surplus of Cramér and Lundberg."""
        return cls(premium, Exponential(rate), claims)

    # Its steps, as the solvers take them

    @cached_property
    def step(self) -> Step:
        """An ordinary step."""
        return step_of(self.waits, self.claims, self.gains, self.gain_probability, whole=self.whole)

    @cached_property
    def first(self) -> Step | None:
        """The first step, if it has other laws than the rest."""
        if self.delay is None:
            return None
        waits, claims, age = self.delay
        ageless = age == 0 or (self._is_memoryless and isinstance(claims, Law))
        if ageless and waits == self.waits and claims == self.claims:
            return None
        step = step_of(waits, claims, age=age, whole=self.whole)
        is_ancient = age < STATIONARY and isinstance(claims, Law) and waits.sf(age) < ANCIENT
        if is_ancient and step.clock and step.clock.initial.min() >= 0:
            return step_of(PhaseType(*step.clock), claims)  # what is left, as a law of its own
        return step

    @property
    def steps(self) -> tuple[Step, ...]:
        """The ordinary step, and then the first if that differs."""
        return (self.step,) if self.first is None else (self.step, self.first)

    @cached_property
    def ordinary(self) -> "Walk":
        """The walk after its first step."""
        return self.restarted(None) if self.delay else self

    def restarted(self, delay: Start | None) -> "Walk":
        """The walk with another first step. The ordinary one, dear to prepare, is shared."""
        walk = replace(self, delay=delay)
        walk.__dict__["step"] = self.step
        return walk

    @cached_property
    def jumps(self) -> list[Law]:
        """The laws of all the jumps, up and down."""
        return [branch.jump for step in self.steps for branch in step.branches]

    @property
    def has_gains(self) -> bool:
        """Whether some jumps go up."""
        return self.gain_probability > 0

    @property
    def _is_memoryless(self) -> bool:
        return self.waits.phases is not None and self.waits.phases.initial.size == 1

    @property
    def poisson_rate(self) -> float | None:
        """The rate of the claims, if this is the classical compound Poisson surplus."""
        plain = isinstance(self.claims, Law) and not (self.has_gains or self.batch or self.first)
        return 1 / self.waits.mean() if plain and self.premium and self._is_memoryless else None

    # Facts

    @cached_property
    def drift(self) -> float:
        """The mean rise in a step, or in a unit of time if claims come in batches."""
        if self.batch:
            return net(self.premium, self.batch * self.jumps[0].mean())
        rise = self.premium and self.premium * self.waits.mean()
        fall = 0.0
        for branch, mass in zip(self.step.branches, self.step.masses, strict=True):
            size = branch.jump.mean()
            mean = float(mass) * size if size < math.inf else math.inf
            if branch.up:
                rise += mean
            else:
                fall += mean
        return net(rise, fall)

    @property
    def ruin_is_certain(self) -> bool:
        if math.isnan(self.drift):
            raise ValueError(
                "both the claims and the income between them have an infinite mean, so the long "
                "run is undecided: give a finite horizon or a discount"
            )
        return self.drift <= 0 and not self.never_falls

    @cached_property
    def never_falls(self) -> bool:
        """Whether the rise of every ordinary step makes up for its claim."""
        largest = max(law.support()[1] for law in self.claim_laws)
        return not self.batch and largest <= self.premium * self.waits.support()[0]

    @property
    def claim_laws(self) -> list[Law]:
        return [branch.jump for branch in self.step.falls]

    @property
    def wait_laws(self) -> list[Law]:
        return [self.waits]

    @property
    def claim_rate(self) -> float:
        return self.batch or (1 - self.gain_probability) / self.time_scale

    @property
    def speeds(self) -> list[float]:
        return [self.premium]

    @cached_property
    def scale(self) -> float:
        scales = np.array([branch.jump.scale * (not branch.up) for branch in self.step.branches])
        masses = abs(self.step.masses)
        return float(masses @ scales / (masses @ (scales > 0)))

    @property
    def time_scale(self) -> float:
        return self.waits.scale

    @property
    def least_surplus(self) -> float:
        return -math.inf if self.batch else 0.0  # time 0 is no observation

    @property
    def whole_surplus(self) -> bool:
        return self.whole

    @property
    def doubt(self) -> float:
        return sum(step.doubt for step in self.steps)

    @cached_property
    def span(self) -> float | None:
        """A length of which every atom and knot of a step is a multiple, if there is one."""
        knots = [jump.knots for jump in self.jumps]
        for step in self.steps:
            age = 0 if step.age == STATIONARY else step.age
            knots.append(self.premium * np.append(step.waits.knots, [age, step.whole]))
        points = np.concatenate(knots)
        return common_span(points[points < FAR * self.scale])

    @cached_property
    def on_lattice(self) -> bool:
        """Whether every step is a whole number of spans."""
        timed = self.premium == 0 or all(step.is_discrete for step in self.steps)
        return timed and not any(jump.has_density for jump in self.jumps) and bool(self.span)

    @property
    def surplus_span(self) -> float | None:
        return self.span if self.on_lattice else None

    @cached_property
    def time_span(self) -> float | None:
        if not all(step.is_discrete for step in self.steps):
            return None
        times = [np.append(step.waits.knots, 1 if step.whole else step.age) for step in self.steps]
        points = np.concatenate(times)
        span = common_span(points[points < FAR * self.time_scale])
        return span if span and span > FINEST_TICK * self.time_scale else None

    def with_premium(self, premium: float) -> Process:
        if self.whole:
            raise ValueError("there is no premium to find, as in discrete time it is 1 a period")
        return super().with_premium(premium)

    def too_soon(self, u: Array, t: Array) -> Array:
        t = t * (1 + ROUNDING)
        first = self.steps[-1]
        earliest = max(first.waits.support()[0] - first.age, first.whole)
        shortest = self.waits.support()[0]
        largest = max(branch.jump.support()[1] for step in self.steps for branch in step.falls)
        if self.batch or shortest == 0 or largest == math.inf:
            return t < earliest
        first_fall = largest - self.premium * earliest
        later_falls = (t - earliest) // shortest * max(largest - self.premium * shortest, 0)
        return (t < earliest) | (first_fall + later_falls <= u)

    def longest(self, probability: float) -> float:
        """A length that a rise or a jump exceeds with about this probability."""
        lengths = [self.premium * step.longest(probability) for step in self.steps]
        for step in self.steps:
            for branch, mass in zip(step.branches, abs(step.masses), strict=True):
                if mass > probability:
                    lengths.append(float(branch.jump.isf(probability / mass)))
        return float(max(lengths))
