"""The matrix solver, for phase-type jumps down.

The phase of the jump in progress at each new depth is a Markov chain, with generator
D = fall + exits · ladder, where `ladder` is the phase at the first descent. So the answer is
ladder @ expm(D u) @ v, with v the mean penalty from each phase (Asmussen and Albrecher, 2010).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.laws import Law, Phases
from ruinlab.laws.phase_type import MAX_PHASES
from ruinlab.numerics import panels
from ruinlab.numerics.exponential import exponential_action, exponential_edges
from ruinlab.numerics.quadrature import integrate
from ruinlab.penalty import Penalty
from ruinlab.solvers.fixed_point import MAX_NEWTON_PHASES, Fluid, newton, returns
from ruinlab.solvers.rise import has_matrix_rise, matrix_rise
from ruinlab.solvers.walk import Question, Step, Walk


class Descent(NamedTuple):
    """The first descent below the start ends with density ladder @ expm(fall y) @ exits.

    `error` is the relative error of `ladder`.
    """

    ladder: Array
    fall: Array
    exits: Array
    error: float

    @property
    def generator(self) -> Array:
        return self.fall + np.outer(self.exits, self.ladder)


class Batched(NamedTuple):
    """A step of batched jumps: a `fluid` rises with generator `climb`, or stops at rate `stops`."""

    start: Array
    climb: Array
    stops: Array
    fluid: Fluid
    returns: Array
    descent: Descent


def phases_needed(walk: Walk) -> int:
    """The order of the matrices."""
    falls = sum(len(_phases(b.jump).initial) for step in walk.steps for b in step.falls)
    waits = len(walk.step.clock.initial) if walk.step.clock else 1
    return falls * waits if walk.batch else max(falls, waits)


def obstacle(walk: Walk, penalty: Penalty | None) -> str | None:
    """Why this solver does not apply, if it does not."""
    if any(branch.jump.phases is None for step in walk.steps for branch in step.falls):
        return "it needs phase-type claims"
    if walk.batch and walk.step.clock is None:
        return "it needs phase-type gaps"
    limit = MAX_PHASES if has_matrix_rise(walk) else MAX_NEWTON_PHASES
    if phases_needed(walk) > limit:
        return f"it would need {phases_needed(walk):,} phases, above its limit of {limit:,}"
    if penalty and set(penalty.names) - {"deficit"}:
        return "it takes penalties in the deficit only"
    return None


def solve(walk: Walk, u: Array, penalty: Penalty | None, question: Question, tol: float) -> Approx:
    """Answer `question` at the starting levels u."""
    if not walk.batch:
        fall = fall_phases(walk.steps)[0]
        means = mean_penalty(fall, -fall.sum(axis=1), penalty, walk.scale)

    def transform(discount: complex) -> Approx:
        if walk.batch:
            return _batched_passage(batched_descent(walk, discount), u, penalty, walk.scale)
        return _passage(*descent(walk, discount), u, means)

    return question(transform, np.arange(u.size))


def _phases(law: Law) -> Phases:
    assert law.phases is not None
    return law.phases


def fall_phases(steps: tuple[Step, ...]) -> tuple[Array, list[Array]]:
    """The jumps down side by side: their generator, and each step's initial row for each branch."""
    laws = list(dict.fromkeys(branch.jump for step in steps for branch in step.falls))
    forms = [_phases(law) for law in laws]
    rows = linalg.block_diag(*(form.initial for form in forms))
    starts = [
        np.array([0 * rows[0] if up else rows[laws.index(jump)] for jump, _, up in step.branches])
        for step in steps
    ]
    return linalg.block_diag(*(form.generator for form in forms)), starts


def descent(walk: Walk, discount: complex) -> tuple[Array, Descent]:
    """The phase in which the walk first descends, and the descents after its first step."""
    fall, starts = fall_phases(walk.steps)
    exits = -fall.sum(axis=1)
    certain = discount == 0 and walk.drift <= 0
    if has_matrix_rise(walk) and not (certain and walk.drift == 0):
        rise = matrix_rise(walk, discount)
        fluid = Fluid(rise.generator, rise.exits.T @ starts[0], np.outer(exits, rise.start), fall)
        above, _, error = returns(fluid)
        ladder = rise.start @ above
    else:

        def mapping_near(near: Array) -> Callable[[Array], Array]:
            generator = fall + np.outer(exits, near)
            step = _after_step(walk.speed, walk.step, starts[0], generator, discount, certain)
            return lambda row: step(row, fall + np.outer(exits, row))

        ones, usual = np.ones(len(fall)), walk.step.masses @ starts[0]
        start = usual / usual.sum() if certain else 0 * ones
        ladder, error = newton(mapping_near, start, ones, ones if certain else None)
    ordinary = Descent(ladder, fall, exits, error)
    if walk.first is None:
        return ladder, ordinary
    first = _after_step(walk.speed, walk.first, starts[1], ordinary.generator, discount, certain)
    return first(ladder, ordinary.generator), ordinary


def _after_step(
    speed: float, step: Step, starts: Array, near: Array, discount: complex, singular: bool
) -> Callable[[Array, Array], Array]:
    """From the ladder and its generator, the phase at the descent to where one step began."""
    identity = np.eye(len(near))
    if step.clock is None:
        rates = speed * near - discount * identity
        cuts = exponential_edges(rates, singular=singular) if rates.any() else np.arange(2.0)
        times, masses = step.rule(cuts)
    edges = exponential_edges(near, singular=singular)
    gains = {jump: jump.capped_rule(edges) for jump, _, up in step.branches if up}

    def mapping(ladder: Array, generator: Array) -> Array:
        rows = np.array(
            [
                gains[jump].masses @ exponential_action(ladder, generator, gains[jump].points)
                if up
                else start
                for (jump, _, up), start in zip(step.branches, starts, strict=True)
            ]
        )
        rates = speed * generator - discount * identity
        if step.clock is None:
            pairs = zip(masses, rows, strict=True)
            return np.sum([mass @ exponential_action(row, rates, times) for mass, row in pairs], 0)
        ends = np.array([branch.exits for branch in step.branches]).T @ rows
        waits = step.clock.generator.astype(rates.dtype)
        return step.clock.initial @ linalg.solve_sylvester(waits, rates, -ends)

    return mapping


def within_batch(walk: Walk, discount: complex) -> Fluid:
    """The fluid during one step of batched jumps."""
    assert walk.batch and walk.step.clock
    gaps, jump = walk.step.clock.generator, _phases(walk.jumps[0])
    identity = np.eye(len(gaps))
    return Fluid(
        (gaps - (walk.batch + discount) * identity) / walk.speed,
        np.kron(identity, jump.initial[None, :]) * walk.batch / walk.speed,
        np.kron(identity, jump.exits[:, None]),
        np.kron(identity, jump.generator),
    )


def split_at_peak(within: Fluid, renewals: Array) -> tuple[Fluid, Array]:
    """A fluid whose steps end where those of `within` do, but only rise once and fall once.

    A step ends, and the next begins, at the rates `renewals`. The rise is to the step's highest
    point. The second result is the phase in which `within` comes back up to a level.
    """
    _, below, _ = returns(within)
    climb, fall = within.uu + within.ud @ below, within.dd + below @ within.ud
    return Fluid(climb + renewals, within.ud, below @ renewals, fall), below


def batched_descent(walk: Walk, discount: complex) -> Batched:
    """The descents of a walk with batched jumps."""
    assert walk.step.clock
    start, stops = walk.step.clock.initial, walk.step.clock.exits / walk.speed
    fluid, below = split_at_peak(within_batch(walk, discount), renewals := np.outer(stops, start))
    above, _, error = returns(fluid)
    ordinary = Descent(start @ above, fluid.dd, below @ stops, error)
    return Batched(start, fluid.uu - renewals, stops, fluid, above, ordinary)


def mean_penalty(fall: Array, exits: Array, penalty: Penalty | None, scale: float) -> Approx:
    """The integral of penalty(y) expm(fall y) @ exits."""
    if penalty is None:
        return Approx(np.linalg.solve(-fall, exits), np.zeros(len(exits)))
    edges = np.union1d(exponential_edges(fall, 620), penalty.breaks("deficit", scale))
    edges = edges[abs(exponential_action(exits, fall.T, edges)).max(axis=1) * scale > TINY]
    with np.errstate(invalid="ignore", over="ignore"):
        table = panels.Table.fit(lambda y: penalty({"deficit": y}), edges)
        terms = exponential_action(exits, fall.T, table.nodes).transpose(2, 0, 1) * table.values
        last, most = abs(terms[:, -1]).max(axis=0), abs(terms).max()
    if not np.isfinite(most) or (last[-1] > 0.999 * last[0] and last[-1] > 1e-20 * most):
        raise ValueError("the penalty has no finite mean: it grows faster than the tail falls")
    error = (panels.roughness(terms) + 4 * EPS * abs(terms).max(axis=2)) @ table.widths
    return Approx(terms @ panels.WEIGHTS @ table.widths, error + last[-1] * edges[-1])


def _passage(start: Array, ordinary: Descent, u: Array, means: Approx) -> Approx:
    ladder, fall, exits, error = ordinary
    generator = ordinary.generator
    ends = np.column_stack([means.value, abs(means.value), means.error])
    value, size, spread = exponential_action(start, generator, u, ends).T
    # Each ladder height on the way down, and each squaring, adds its share of error.
    mass = np.linalg.solve(-fall, exits)
    height = abs(ladder) @ abs(np.linalg.solve(-fall, mass)) / (abs(ladder) @ abs(mass) + TINY)
    reach = np.where(size == 0, 0, u)
    relative = error * (1 + reach / (height + TINY)) + EPS * reach * np.linalg.norm(fall, np.inf)
    cancelling = abs(start).sum() / (abs(start.sum()) + TINY) if np.isrealobj(start) else 1
    return Approx(value, relative * cancelling * abs(size) + abs(spread))


def _batched_passage(batched: Batched, u: Array, penalty: Penalty | None, scale: float) -> Approx:
    start, climb, stops, fluid, above, ordinary = batched
    means = mean_penalty(ordinary.fall, ordinary.exits, penalty, scale)
    answer = _passage(ordinary.ladder, ordinary, np.maximum(u, 0), means)
    if (depth := -u[u < 0]).size:
        # From below zero the first step either ends there, or ends above it and the walk goes on.
        meeting = linalg.solve_sylvester(climb, ordinary.fall, -fluid.ud)
        ends = (above - meeting) @ np.column_stack([means.value, means.error])
        later, spread = exponential_action(start, climb, depth, ends).T
        rises = _density(start, climb, stops + meeting @ ordinary.exits, 80)
        falls = _density(start @ meeting, ordinary.fall, ordinary.exits, 560 if penalty else 80)
        breaks = penalty.breaks("deficit", scale) if penalty else np.empty(0)

        def integrand(z: Array, row: Array) -> Array:
            density = np.where(z > 0, rises(abs(z)), falls(abs(z)))
            return density * penalty({"deficit": depth[row] - z}) if penalty else density

        common = np.tile(np.append(rises.edges, -falls.edges), (depth.size, 1))
        edges = np.hstack([common, depth[:, None] - np.append(breaks, 0)])
        edges = np.sort(np.clip(edges, -falls.edges[-1], depth[:, None]), axis=1)
        first = integrate(integrand, edges, 1e-12)
        cut_off = abs(integrand(edges[:, :1], np.arange(depth.size)[:, None]) * edges[:, :1])[:, 0]
        error = (
            first.error
            + cut_off
            + abs(spread)
            + 8 * ordinary.error * (abs(later) + abs(first.value))
        )
        answer.put(u < 0, Approx(first.value + later, error))
    return answer


def _density(start: Array, generator: Array, end: Array, depth: float) -> panels.Table:
    """start @ expm(generator x) @ end, until it has fallen by exp(-depth)."""
    edges = exponential_edges(generator, depth)
    return panels.Table.fit(lambda x: exponential_action(start, generator, x, end), edges, 1e-11)
