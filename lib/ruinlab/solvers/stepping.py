"""The time of ruin for phase-type waits and claims on a coarse lattice, exactly.

The surplus in whole spans and the wait's phase are a Markov chain, which moves up one span at each
tick of a clock. It is followed by uniformisation, in which nothing is subtracted.
"""

from itertools import count
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.laws import common_span
from ruinlab.solvers.walk import Walk

MAX_TICKS = 1_000
MAX_TERMS = 1e8


def ruin_time(walk: Walk, u: Array, t: Array, *, cumulative: bool) -> Approx | None:
    """P(T <= t) or its slope to the right of t, or None where this does not apply."""
    clocks = [step.clock for step in walk.steps if step.clock and step.falls == [*step.branches]]
    if walk.batch or len(clocks) < len(walk.steps) or any(j.has_density for j in walk.jumps):
        return None
    span = common_span(np.concatenate([jump.atoms.points for jump in walk.jumps]))
    if not (walk.speed and span):
        return None
    tick, phases = span / walk.speed, sum(clock.initial.size for clock in clocks)
    start, now = np.divmod(u / span + 1e-9, 1)
    now = np.where(now < 2e-9, 0, now - 1e-9)
    ticks = np.floor((end := now + t / tick) + 1e-9)
    size = int((start + ticks).max()) + 1
    atoms = sum(min(jump.atoms.points.size, size) for jump in walk.jumps)
    events = tick * max(abs(clock.generator).max() for clock in clocks)
    steps = (1 + ticks.max()) * (1 + events / 8)
    if steps > MAX_TICKS or steps * u.size * size * phases * (atoms + phases) > MAX_TERMS:
        return None

    generator, ruin = _chain(walk, span, size)
    states, first = np.zeros((size * phases + 1, u.size)), clocks[-1].initial
    rows = (start.astype(int) + 1) * phases - first.size + np.arange(first.size)[:, None]
    states[rows, np.arange(u.size)] = first[:, None]
    for k in range(int(ticks.max()) + 1):
        states = _evolve(generator, states, tick * (end.clip(k, k + 1) - now.clip(k, k + 1)))
        states[:-1, ticks > k] = np.roll(states[:-1, ticks > k], phases, axis=0)
    value = states[-1] if cumulative else ruin @ states[:-1]
    return Approx(value, 256 * EPS * steps * value)


def _chain(walk: Walk, span: float, size: int) -> tuple[Any, Array]:
    """The transposed generator with ruin as its last state, and each state's rate of ruin."""
    clocks = [step.clock for step in walk.steps if step.clock]
    waiting = linalg.block_diag(*(clock.generator for clock in clocks))
    fresh = np.pad(clocks[0].initial, (0, len(waiting) - clocks[0].initial.size))
    moves, ruin = sparse.kron(sparse.eye_array(size), waiting), np.zeros(size * len(waiting))
    for step in walk.steps:
        for jump, rates, _ in step.branches:
            assert rates is not None
            spare = len(waiting) - rates.size
            exits = np.pad(rates, (0, spare) if step is walk.step else (spare, 0))
            falls = np.rint(np.minimum(jump.atoms.points / span, size)).astype(int)
            if (small := falls < size).any():
                down = sparse.diags_array(
                    list(jump.atoms.masses[small]), offsets=-falls[small], shape=(size, size)
                )
                moves = moves + sparse.kron(down, np.outer(exits, fresh))
            ruin += np.kron(jump.sf(span * (np.arange(size) + 0.5)), exits)
    blocks = [[moves, sparse.csr_array(ruin[:, None])], [None, sparse.csr_array((1, 1))]]
    return sparse.block_array(blocks).T.tocsr(), ruin


def _evolve(generator: Any, states: Array, durations: Array) -> Array:
    """Each column after its duration. The series runs until even the least entry has settled."""
    rate = -generator.diagonal().min()
    positive = generator + rate * sparse.eye_array(len(states))
    pieces = 1 + int(rate * durations.max() / 100)  # or the first term would underflow
    for _ in range(pieces):
        states = term = states * np.exp(-rate * durations / pieces)
        for n in count(1):
            term = positive @ term * (durations / pieces / n)
            states = states + term
            if (term <= EPS * states + TINY).all():
                break
    return states
