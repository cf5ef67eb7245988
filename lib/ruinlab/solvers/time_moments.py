"""Moments of the passage time of a phase-type walk, without differencing.

The discount is replaced by a nilpotent matrix, so that the matrix solver carries a whole Taylor
series in it. All the terms are positive, and each is as accurate as a probability.
"""

import math

import numpy as np
from scipy import linalg

from ruinlab.accuracy import EPS, Approx, Array
from ruinlab.laws.phase_type import MAX_PHASES
from ruinlab.numerics.exponential import exponential_action
from ruinlab.solvers import matrix
from ruinlab.solvers.fixed_point import Fluid, returns
from ruinlab.solvers.rise import has_matrix_rise, matrix_rise
from ruinlab.solvers.walk import Walk


def applies(walk: Walk, order: int) -> bool:
    """Whether every part of the walk is phase-type, and the series fits within the limit."""
    clocked = has_matrix_rise(walk) and all(step.clock for step in walk.steps)
    if not clocked or matrix.obstacle(walk, None):
        return False
    return (order + 1) * matrix.phases_needed(walk) <= MAX_PHASES


def moment(walk: Walk, u: Array, order: int) -> Approx:
    """E[T^order; T finite] from the levels u >= 0."""
    terms, fall, starts = np.eye(order + 1), *matrix.fall_phases(walk.steps)
    rise = matrix_rise(walk, 0)
    # In this unit of time the terms are of like size, however small the loading.
    per_step = walk.drift * (walk.step.waits.scale if walk.batch else 1)
    amplification = max(1, walk.scale / abs(per_step))
    unit = walk.step.waits.scale * amplification**2

    def timed(generator: Array, waiting: Array) -> Array:
        return np.kron(terms, generator) + np.kron(np.eye(order + 1, k=1), waiting / unit)

    def lifted(fluid: Fluid) -> Fluid:
        waiting = (
            rise.generator > matrix_rise(walk, 1 / walk.step.waits.scale).generator
        ) / walk.speed
        return Fluid(timed(fluid.uu, waiting), *(np.kron(terms, part) for part in fluid[1:]))

    if walk.batch:
        renewals = np.kron(terms, np.outer(rise.exits[0], rise.start))
        fluid, _ = matrix.split_at_peak(lifted(matrix.within_batch(walk, 0)), renewals)
    else:
        restarts = np.outer(-fall.sum(axis=1), rise.start)
        fluid = lifted(Fluid(rise.generator, rise.exits.T @ starts[0], restarts, fall))
    above, _, error = returns(fluid)
    generator, row = fluid.dd + fluid.du @ above, np.kron(terms[0], rise.start) @ above
    if (first := walk.first) and first.clock:
        initial, waits = first.clock
        ends = np.kron(terms, np.array([b.exits for b in first.branches]).T @ starts[1])
        clock = timed(waits, np.eye(len(waits)))
        row = np.kron(terms[0], initial) @ linalg.solve_sylvester(
            clock, walk.speed * generator, -ends
        )
    last = np.kron(terms[-1], np.ones(len(rise.start)))
    value = exponential_action(row, generator, u, np.linalg.solve(-fluid.dd, fluid.du @ last))
    relative = error * (8 * order * amplification + u / walk.scale) + EPS * u * np.linalg.norm(
        generator, np.inf
    )
    value *= math.factorial(order) * unit**order
    return Approx(value, np.where(value == 0, 0, relative * abs(value)))
