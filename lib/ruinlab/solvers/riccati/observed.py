"""The matrix method for a surplus that is observed after phase-type gaps.

A step is split at its highest point, which makes it one rise and one fall like any other.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ruinlab.accuracy import Approx, Array
from ruinlab.numerics import panels
from ruinlab.numerics.exponential import exponential_action, exponential_edges
from ruinlab.numerics.quadrature import integrate
from ruinlab.penalty import Penalty
from ruinlab.processes import Walk
from ruinlab.solvers.riccati.doubling import Fluid, returns
from ruinlab.solvers.riccati.passage import Descent, mean_height, mean_penalty, passage

DEPTH = 80  # a step's density is followed until it has fallen by exp(-80)
PENALTY_DEPTH = 560  # or this far, since a penalty may grow
DENSITY_TOL = 1e-11
INTEGRAL_TOL = 1e-12


class Batched(NamedTuple):
    """A step of batched claims: a `fluid` rises by `climb`, or ends at the rates `stops`."""

    start: Array
    climb: Array
    stops: Array
    fluid: Fluid
    returns: Array
    descent: Descent


def within_batch(walk: Walk, discount: complex) -> Fluid:
    """The fluid during one gap."""
    jump = walk.jumps[0].phases
    assert walk.batch and walk.step.clock and jump
    gaps = walk.step.clock.generator
    identity = np.eye(len(gaps))
    return Fluid(
        (gaps - (walk.batch + discount) * identity) / walk.premium,
        np.kron(identity, jump.initial[None, :]) * walk.batch / walk.premium,
        np.kron(identity, jump.exits[:, None]),
        np.kron(identity, jump.generator),
    )


def split_at_peak(within: Fluid, renewals: Array) -> tuple[Fluid, Array]:
    """A fluid whose steps end where those of `within` do, but only rise once and fall once.

    A step ends, and the next begins, at the rates `renewals`. The rise is to the step's highest
    point. The second result is the phase in which `within` comes back up to a level.
    """
    below = returns(within).below
    climb = within.uu + within.ud @ below
    fall = within.dd + below @ within.ud
    return Fluid(climb + renewals, within.ud, below @ renewals, fall), below


def batched_descent(walk: Walk, discount: complex) -> Batched:
    """The descents of the observed surplus."""
    assert walk.step.clock
    start = walk.step.clock.initial
    stops = walk.step.clock.exits / walk.premium
    renewals = np.outer(stops, start)
    fluid, below = split_at_peak(within_batch(walk, discount), renewals)
    above, _, error = returns(fluid)
    ordinary = Descent(start @ above, fluid.dd, below @ stops, error)
    return Batched(start, fluid.uu - renewals, stops, fluid, above, ordinary)


def mean(walk: Walk, discount: complex, u: Array, penalty: Penalty | None) -> Approx:
    """E[exp(-discount T) penalty; ruin] from levels of either sign."""
    batched = batched_descent(walk, discount)
    ordinary = batched.descent
    means = mean_penalty(ordinary.fall, ordinary.exits, penalty, walk.scale)
    levels = np.maximum(u, 0)
    height = mean_height(ordinary)
    answer = passage(ordinary.ladder, ordinary.generator, levels, means, ordinary.error, height)
    if (u < 0).any():
        answer.put(u < 0, _from_below(batched, -u[u < 0], means, penalty, walk.scale))
    return answer


def _from_below(
    batched: Batched, depth: Array, means: Approx, penalty: Penalty | None, scale: float
) -> Approx:
    """The first step either ends below zero too, or ends above it and the walk goes on."""
    start, climb, stops, fluid, above, ordinary = batched
    meeting = linalg.solve_sylvester(climb, ordinary.fall, -fluid.ud)
    ends = (above - meeting) @ np.column_stack([means.value, means.error])
    later, spread = exponential_action(start, climb, depth, ends).T
    rises = _density(start, climb, stops + meeting @ ordinary.exits, DEPTH)
    falls = _density(
        start @ meeting, ordinary.fall, ordinary.exits, PENALTY_DEPTH if penalty else DEPTH
    )
    breaks = penalty.breaks("deficit", scale) if penalty else np.empty(0)

    def integrand(step: Array, row: Array) -> Array:
        density = np.where(step > 0, rises(abs(step)), falls(abs(step)))
        return density * penalty({"deficit": depth[row] - step}) if penalty else density

    common = np.tile(np.append(rises.edges, -falls.edges), (depth.size, 1))
    edges = np.hstack([common, depth[:, None] - np.append(breaks, 0)])
    edges = np.sort(np.clip(edges, -falls.edges[-1], depth[:, None]), axis=1)
    first = integrate(integrand, edges, INTEGRAL_TOL)
    lowest = edges[:, :1]
    cut_off = abs(integrand(lowest, np.arange(depth.size)[:, None]) * lowest)[:, 0]
    rounding = 8 * ordinary.error * (abs(later) + abs(first.value))
    return Approx(first.value + later, first.error + cut_off + abs(spread) + rounding)


def _density(start: Array, generator: Array, end: Array, depth: float) -> panels.Table:
    """start @ expm(generator x) @ end, until it has fallen by exp(-depth)."""
    edges = exponential_edges(generator, depth)
    return panels.Table.fit(
        lambda x: exponential_action(start, generator, x, end), edges, DENSITY_TOL
    )
