"""Moments of the time of ruin of a phase-type walk, without differencing.

The discount is replaced by a nilpotent matrix, so that the matrix method carries a whole Taylor
series in it. All the terms are positive, and each is as accurate as a probability.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ruinlab.accuracy import EPS, Approx, Array, Unsolved
from ruinlab.laws.phase_type import MAX_PHASES
from ruinlab.numerics.exponential import exponential_action
from ruinlab.processes import Walk
from ruinlab.solvers.dickson_hipp import has_matrix_rise, matrix_rise
from ruinlab.solvers.request import Request
from ruinlab.solvers.riccati import observed, walks
from ruinlab.solvers.riccati.doubling import Fluid, returns

LOSS = 8  # by which each order magnifies the ladder's error, for one phase and an ample loading


def is_phase_type(walk: Walk) -> bool:
    """Whether every wait and every jump is."""
    clocked = has_matrix_rise(walk) and all(step.clock for step in walk.steps)
    return clocked and not walks.obstacle(walk)


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """E[T^order; ruin] from levels that are not negative."""
    order = request.order
    if not is_phase_type(walk) or (order + 1) * walks.phases_needed(walk) > MAX_PHASES:
        raise Unsolved(
            f"its series needs phase-type laws, and at most {MAX_PHASES:,} phases in all"
        )
    if request.penalty or request.discount or request.u.min() < 0:
        raise Unsolved("its series takes no penalty, no discount and no negative u")
    terms = np.eye(order + 1)
    fall, starts = walks.fall_phases(walk.steps)
    rise = matrix_rise(walk, 0)
    # In this unit of time the terms are of like size, however small the loading.
    per_step = walk.drift * (walk.time_scale if walk.batch else 1)
    amplification = max(1, walk.scale / abs(per_step))
    unit = walk.time_scale * amplification**2

    def timed(generator: Array, waiting: Array) -> Array:
        return np.kron(terms, generator) + np.kron(np.eye(order + 1, k=1), waiting / unit)

    def lifted(fluid: Fluid) -> Fluid:
        takes_time = rise.generator > matrix_rise(walk, 1 / walk.time_scale).generator
        others = (np.kron(terms, part) for part in fluid[1:])
        return Fluid(timed(fluid.uu, takes_time / walk.premium), *others)

    if walk.batch:
        renewals = np.kron(terms, np.outer(rise.exits[0], rise.start))
        fluid, _ = observed.split_at_peak(lifted(observed.within_batch(walk, 0)), renewals)
    else:
        restarts = np.outer(-fall.sum(axis=1), rise.start)
        fluid = lifted(Fluid(rise.generator, rise.exits.T @ starts[0], restarts, fall))
    above, _, error = returns(fluid)
    generator = fluid.dd + fluid.du @ above
    row = np.kron(terms[0], rise.start) @ above
    if walk.first and walk.first.clock:
        initial, waits = walk.first.clock
        exits = np.array([branch.exits for branch in walk.first.branches])
        ends = np.kron(terms, exits.T @ starts[1])
        clock = timed(waits, np.eye(len(waits)))
        row = np.kron(terms[0], initial) @ linalg.solve_sylvester(
            clock, walk.premium * generator, -ends
        )
    last = np.kron(terms[-1], np.ones(len(rise.start)))
    value = exponential_action(
        row, generator, request.u, np.linalg.solve(-fluid.dd, fluid.du @ last)
    )
    value *= math.factorial(order) * unit**order
    loss = LOSS * math.sqrt(walks.phases_needed(walk))
    relative = error * (loss * order * amplification + request.u / walk.scale)
    relative += EPS * request.u * np.linalg.norm(generator, np.inf)
    yield Approx(value, np.where(value == 0, 0, relative * abs(value)))
