"""One step of a random walk: a wait, and the jumps that may end it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import LARGEST_EXPONENT, Array
from ruinlab.laws import Atoms, Claims, Law, Phases, TimeDependent
from ruinlab.laws.interpolated import interpolated
from ruinlab.numerics.exponential import exponential_action, exponential_edges
from ruinlab.numerics.quadrature import gauss

STATIONARY = math.inf  # as the age of a wait
LOST_MASS = 1e-14  # less than this beyond a rule's last cut is only rounding
GAUSS_ORDER = 8
DECAY_BREAKS = np.arange(2, 40, 2)  # in units of 1 / decay: exp(-decay t) is smooth between them
AGEING_STRIDE = 200  # mean sojourns over which the phases' weights cannot underflow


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
    may have run for an `age` already; a `whole` one ends at a whole time. `doubt` is the relative
    error of branches that only stand in for the true jumps.
    """

    waits: Law
    branches: tuple[Branch, ...]
    shares: Array | Callable[[Array], Array]
    clock: Phases | None = None
    breaks: Array = field(default_factory=lambda: np.empty(0))
    age: float = 0.0
    whole: bool = False
    doubt: float = 0.0

    @cached_property
    def falls(self) -> list[Branch]:
        """The branches that jump down."""
        return [branch for branch in self.branches if not branch.up]

    @cached_property
    def masses(self) -> Array:
        """The probability of each branch."""
        if not callable(self.shares):
            return self.shares
        return self.within(self.waits.tail_table.edges[-1:]).masses.sum(axis=1)

    @property
    def is_discrete(self) -> bool:
        """Whether what is left of the wait is all atoms."""
        return self.whole or not (self.waits.has_density or self.age == STATIONARY)

    def longest(self, probability: float) -> float:
        """A wait that is exceeded with at most this probability."""
        if self.clock and 0 < self.age < STATIONARY:  # so old that its own tail may underflow
            doubling = self.waits.scale * np.exp2(np.arange(-8, 40, 0.25))
            tails = exponential_action(*self.clock, doubling, np.ones(self.clock.initial.size))
            return float(doubling[np.argmax(abs(tails) <= probability)])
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
        if s.real > 0:
            cuts = exponential_edges(np.array([[-s]]), LARGEST_EXPONENT)
        else:
            cuts = np.array([self.waits.extent])
        times, masses = self.rule(cuts)
        return masses @ np.exp(-s * times)

    def rule(self, cuts: Array) -> Atoms:
        """`within`, with the longer waits put at the last cut."""
        times, masses = self.within(cuts)
        longer = self.masses - masses.sum(axis=1)
        longer = np.where(abs(longer) > LOST_MASS, longer, 0)
        return Atoms(np.append(times, cuts[-1]), np.column_stack([masses, longer]))

    def within(self, cuts: Array) -> Atoms:
        """Waits up to the last cut, with a row of weights for each branch.

        They integrate any function that is smooth between the `cuts`.
        """
        if self.age == 0:
            return self._fresh(cuts)
        if self.age == STATIONARY:
            return self._stationary(cuts)
        if self.clock:
            return self._by_phases(self.clock, cuts)
        times, masses = self._fresh(np.append(0, cuts) + self.age)
        later = times > self.age
        return Atoms(times[later] - self.age, masses[:, later] / self.waits.sf(self.age))

    def _fresh(self, cuts: Array) -> Atoms:
        times, masses = self.waits.rule(np.union1d(cuts, self.breaks[self.breaks < cuts[-1]]))
        shares = self.shares(times) if callable(self.shares) else self.shares[:, None]
        return Atoms(times, shares * masses)

    def _gauss_rule(self, cuts: Array) -> Atoms:
        """Points and lengths for an integral up to the last cut of anything as smooth as a tail."""
        edges = np.union1d(self.waits.tail_table.edges, self.breaks)
        edges = np.union1d(edges[edges < cuts[-1]], np.minimum(cuts, edges[-1]))
        fractions, weights = gauss(GAUSS_ORDER)
        widths = np.diff(edges)[:, None]
        return Atoms((edges[:-1, None] + widths * fractions).ravel(), (widths * weights).ravel())

    def _by_phases(self, clock: Phases, cuts: Array) -> Atoms:
        times, lengths = self._gauss_rule(cuts)
        exits = np.array([branch.exits for branch in self.branches]).T
        return Atoms(times, exponential_action(*clock, times, exits).T * lengths)

    def _stationary(self, cuts: Array) -> Atoms:
        """What is left of a wait met at a random time has the density P(wait > t) / E wait."""
        t, lengths = self._gauss_rule(cuts)
        times, masses = self._fresh(np.append(t, self.waits.tail_table.edges[-1]))
        longer = np.cumsum(np.pad(masses, ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
        density = longer[:, np.searchsorted(times, t, side="right")] / self.waits.mean()
        return Atoms(np.ceil(t) if self.whole else t, density * lengths)


def step_of(
    waits: Law,
    claims: Claims,
    gains: Law | None = None,
    gain_probability: float = 0.0,
    *,
    age: float = 0.0,
    whole: bool = False,
) -> Step:
    """A wait of the given `age`, which ends in a claim or perhaps a gain."""
    if isinstance(claims, TimeDependent) and not claims.decay:
        claims = claims.usual
    if isinstance(claims, Law):
        branches, shares = _independent(waits.phases, claims, gains, gain_probability)
        return Step(waits, branches, shares, _aged(waits.phases, age), age=age, whole=whole)
    if isinstance(claims, TimeDependent):
        branches, clock = _turning_severe(waits.phases, claims)
        breaks = DECAY_BREAKS / claims.decay
        return Step(waits, branches, claims.shares, _aged(clock, age), breaks, age, whole)
    mixture = interpolated(waits, claims)
    branches = tuple(Branch(law) for law in mixture.laws)
    return Step(waits, branches, mixture.shares, None, mixture.breaks, age, whole, mixture.doubt)


def _independent(
    clock: Phases | None, claims: Law, gains: Law | None, gain_probability: float
) -> tuple[tuple[Branch, ...], Array]:
    def branch(law: Law, share: float, up: bool) -> Branch:
        return Branch(law, share * clock.exits if clock else None, up)

    fall = branch(claims, 1 - gain_probability, False)
    if gains is None or not gain_probability:
        return (fall,), np.ones(1)
    shares = np.array([1 - gain_probability, gain_probability])
    return (fall, branch(gains, gain_probability, True)), shares


def _turning_severe(
    clock: Phases | None, claims: TimeDependent
) -> tuple[tuple[Branch, ...], Phases | None]:
    """A copy of the phases, entered at the rate `decay`, ends in a severe claim."""
    if clock is None:
        return (Branch(claims.usual), Branch(claims.severe)), None
    turn = np.kron([[-claims.decay, claims.decay], [0, 0]], np.eye(clock.initial.size))
    doubled = Phases(np.kron([1, 0], clock.initial), np.kron(np.eye(2), clock.generator) + turn)
    usual, severe = np.kron(np.eye(2), clock.exits)
    return (Branch(claims.usual, usual), Branch(claims.severe, severe)), doubled


def _aged(clock: Phases | None, age: float) -> Phases | None:
    """The phases of a wait, given that it has lasted so long."""
    if clock is None or age == 0:
        return clock
    initial, generator = clock
    if age == STATIONARY:
        initial = np.linalg.solve(-generator.T, initial)
        return Phases(initial / initial.sum(), generator)
    # The chance of so long a wait may underflow, so the flow is squared and scaled by turns.
    squarings = max(math.ceil(math.log2(age * abs(generator).max() / AGEING_STRIDE)), 0)
    stride = np.asarray(age / 2**squarings)
    flow = exponential_action(np.eye(initial.size), generator, stride)
    for _ in range(squarings):
        flow = flow / abs(flow).max()
        flow = flow @ flow
    initial = initial @ flow
    return Phases(initial / initial.sum(), generator)
