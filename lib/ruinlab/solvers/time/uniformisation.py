"""Uniformisation (Jensen, 1953), for phase-type waits and claims on a coarse lattice.

The surplus in whole spans and the phase of the wait are a Markov chain, which moves up one span at
each tick of a clock. If it is only observed now and then, its levels go below 0 too. Between ticks
its law is a Poisson mixture of powers of a positive matrix. Nothing is subtracted and nothing
rounded to cells, so the only error is that of floating point.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.laws import Law, Phases, common_span
from ruinlab.processes import Walk
from ruinlab.solvers import cells
from ruinlab.solvers.request import Reading, Request

MAX_TICKS = 1_000
MAX_TERMS = 1e8
WORK_PER_TERM = 20
EVENTS_PER_PIECE = 100  # over a longer time the first term of the series would underflow


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Discounted mass up to t, or density to the right of t."""
    clocks = [step.clock for step in walk.steps if step.clock]
    if walk.has_gains or not walk.premium or len(clocks) < len(walk.steps):
        raise Unsolved("it needs a premium, phase-type waits, and no gains")
    if request.penalty or any(jump.has_density for jump in walk.jumps):
        raise Unsolved("it takes claims that are all atoms, and no penalty")
    span = common_span(np.concatenate([jump.atoms.points for jump in walk.jumps]))
    if not span:
        raise Unsolved("it needs claims on a lattice")
    tick = span / walk.premium
    start, begin = cells.split(request.u / span)
    end = begin + request.t / tick
    ticks = cells.split(end)[0]
    depth = int(ticks.max()) + 1 if walk.batch else 0  # from so far below 0 there is no way back
    start = np.maximum(start + depth, 0)
    levels = max(int((start + ticks).max()), depth) + 1
    phases = sum(clock.initial.size for clock in clocks)
    atoms = sum(min(jump.atoms.points.size, levels) for jump in walk.jumps)
    events = tick * (max(abs(clock.generator).max() for clock in clocks) + (walk.batch or 0))
    steps = (1 + ticks.max()) * (1 + events / 8)
    terms = steps * start.size * levels * phases * (atoms + phases)
    if steps > MAX_TICKS or terms > MAX_TERMS:
        raise Unsolved("it would take too many steps")
    request.goal.spend(WORK_PER_TERM * terms)

    generator, ruin = _chain(walk, clocks, span, levels, depth, request.discount)
    states = np.zeros((levels * phases + 1, start.size))
    first = clocks[-1].initial
    rows = (start + 1) * phases - first.size + np.arange(first.size)[:, None]
    states[rows, np.arange(start.size)] = first[:, None]
    for k in range(int(ticks.max()) + 1):
        states = _evolve(generator, states, tick * (end.clip(k, k + 1) - begin.clip(k, k + 1)))
        states[:-1, ticks > k] = np.roll(states[:-1, ticks > k], phases, axis=0)
    value = states[-1] if request.reading is Reading.UNTIL else ruin @ states[:-1]
    yield Approx(value, 256 * EPS * steps * abs(value))


def _chain(
    walk: Walk, clocks: list[Phases], span: float, levels: int, depth: int, discount: float
) -> tuple[Any, Array]:
    """The transposed generator with ruin as its last state, and each state's rate of ruin."""
    waiting = linalg.block_diag(*(clock.generator for clock in clocks))
    phases = len(waiting)
    fresh = np.pad(clocks[0].initial, (0, phases - clocks[0].initial.size))
    same = sparse.eye_array(levels)
    moves = sparse.kron(same, waiting - discount * np.eye(phases))
    ruin = np.zeros(levels * phases)
    for step in walk.steps:
        for jump, rates, _ in step.branches:
            assert rates is not None
            spare = phases - rates.size
            exits = np.pad(rates, (0, spare) if step is walk.step else (spare, 0))
            down, beyond = _falls(jump, span, levels)
            if walk.batch:  # claims come at any time, and the end of a wait only looks
                to_bottom = sparse.csr_array(beyond[:, None]) @ sparse.eye_array(1, levels)
                moves = moves + sparse.kron(down + to_bottom - same, walk.batch * np.eye(phases))
                beyond = (np.arange(levels) < depth).astype(float)
                down = sparse.diags_array(1 - beyond)
            moves = moves + sparse.kron(down, np.outer(exits, fresh))
            ruin += np.kron(beyond, exits)
    blocks = [[moves, sparse.csr_array(ruin[:, None])], [None, sparse.csr_array((1, 1))]]
    return sparse.block_array(blocks).T.tocsr(), ruin


def _falls(jump: Law, span: float, levels: int) -> tuple[Any, Array]:
    """The chance that a claim leads from each level to each, and to below the lowest."""
    beyond = jump.sf(span * (np.arange(levels) + 0.5))
    falls = np.rint(np.minimum(jump.atoms.points / span, levels)).astype(int)
    if not (small := falls < levels).any():
        return sparse.csr_array((levels, levels)), beyond
    masses = list(jump.atoms.masses[small])
    return sparse.diags_array(masses, offsets=-falls[small], shape=(levels, levels)), beyond


def _evolve(generator: Any, states: Array, durations: Array) -> Array:
    """Each column after its duration. The series runs until even the least entry has settled."""
    rate = -generator.diagonal().min()
    positive = generator + rate * sparse.eye_array(len(states))
    pieces = 1 + int(rate * durations.max() / EVENTS_PER_PIECE)
    for _ in range(pieces):
        states = term = states * np.exp(-rate * durations / pieces)
        for n in count(1):
            term = positive @ term * (durations / pieces / n)
            states = states + term
            if (abs(term) <= EPS * abs(states) + TINY).all():
                break
    return states
