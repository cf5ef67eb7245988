"""Joint moments of losses and gains on an event, refined until two answers agree.

The moments are (1.4)-(1.6) of Cheung, Liu and Willmot (2018), for phase-type claims. `ladder`
gives them almost exactly if a claim costs its size or 1, and the penalty is in the deficit.
`wiener_hopf` takes any cost, and a penalty in the surplus before ruin too. Either yields ever
better answers, and the error of one is a multiple of its distance from the one before.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from ruinlab import arguments
from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.driver import Goal, converge
from ruinlab.numerics.exponential import exponential_action
from ruinlab.numerics.quadrature import integrate
from ruinlab.penalty import Penalty
from ruinlab.solvers.jumps.ladder import GRIDS, JumpLadder, tame_phases
from ruinlab.solvers.jumps.wiener_hopf import DIVERGENCE, FirstJump, JumpLattice
from ruinlab.totals import Totals

VARIABLES = ("surplus", "deficit", "last_claim")  # those that a penalty may name
MAX_PHASES = 30
MAX_SIZE = {False: 1_000, True: 400}  # (n + 1)(m + 1) phases, for numbers and for amounts
SUMMARY_ORDERS = [(1, 0), (0, 1), (2, 0), (0, 2), (1, 1)]
SAFETY = 3  # the error, in distances between the last two answers
ROUNDING = 16 * EPS  # for each order
LEAST_GAIN = 10  # a finer ladder that gains less than this is limited by rounding
PAYOFF_TOL = 1e-13
# Deficits in units of 1 / decay rate: from where a singular penalty has no mass left, up to
# where the density underflows.
DEFICITS = np.r_[0, np.geomspace(1e-60, 1e-4, 20), np.geomspace(1e-3, 650, 30)]
SLOW_TAIL = 10  # what lies past the last deficit, in units of that deficit times the integrand
MAX_LEFT_OUT = 1e-3  # of a payoff; more is taken as a sign that it diverges


def _payoffs(claims: Any, penalty: Penalty | None, order: int) -> Approx:
    """E[Y^i penalty(Y)] / i! for i up to `order`, of the rest Y of a loss in each phase."""
    form = tame_phases(claims)
    generator = form.generator
    exits = form.exits
    if penalty is None:
        rows: list[Array] = [np.ones(len(exits))]
        for _ in range(order):
            rows.append(np.linalg.solve(-generator, rows[-1]))
        return Approx(np.array(rows), np.zeros((order + 1, len(exits))))
    power, phase = np.indices((order + 1, len(exits))).reshape(2, -1)

    def integrand(y: Array, row: Array) -> Array:
        densities = exponential_action(exits, generator.T, y)
        density = np.take_along_axis(densities, phase[row][..., None], axis=-1)[..., 0]
        return density * y ** power[row] / special.factorial(power[row]) * penalty({"deficit": y})

    graded = DEFICITS / claims.decay_rate
    breaks = np.minimum(penalty.breaks("deficit", claims.scale), graded[-1])
    edges = np.tile(np.union1d(graded, breaks), (power.size, 1))
    value, error = integrate(integrand, edges, PAYOFF_TOL)
    at_end = integrand(edges[:, -1:], np.arange(power.size)[:, None])[:, 0]
    beyond = SLOW_TAIL * edges[:, -1] * abs(at_end)
    if not (beyond <= MAX_LEFT_OUT * abs(value) + error / MAX_LEFT_OUT).all():
        raise ValueError("the moment is infinite, or nearly so: the penalty grows too fast")
    return Approx(value.reshape(order + 1, -1), (error + beyond).reshape(order + 1, -1))


def _on_event(
    solver: JumpLadder | JumpLattice,
    walk: Any,
    totals: Totals,
    u: Array,
    states: list[int],
    plain: JumpLadder | None,
    conditional: bool,
) -> Array:
    """A row for each of `states`, on the event that `totals` names.

    `plain` is an undiscounted ladder, for a moment that is conditional on ruin.
    """
    survived = np.zeros((len(states) + 1, u.size))
    if totals.on != "ruin" and walk.drift > 0:
        survived = solver.on_survival(u, [0, *states])
    if totals.on == "survival":
        return survived[1:] / survived[0] if conditional else survived[1:]
    ruined, decay = solver.on_ruin(u, states)
    if plain is not None:
        chance, slowest = plain.ruin_probability(u)
        ruined = ruined / chance
        decay -= slowest
    half = np.exp(-decay * u / 2)  # a whole factor could underflow before the product does
    return np.where(half > 0, ruined * half * half, 0) + survived[1:]


def _by_ladder(
    walk: Any,
    totals: Totals,
    u: Array,
    states: list[int],
    penalty: Penalty | None,
    conditional: bool,
) -> Iterator[Array]:
    """The moments on each of the ladder's grids."""
    payoffs, slack = _payoffs(walk.claims, penalty, totals.n * totals.amounts)
    for level in range(len(GRIDS)):
        paid = payoffs + slack * (level % 2 == 0)  # of two grids in a row, one has their error
        ladder = JumpLadder(walk, totals, level, paid)
        plain = None
        if conditional and totals.on == "ruin":
            plain = JumpLadder(walk, Totals(0, 0), level) if totals.discount else ladder
        yield _on_event(ladder, walk, totals, u, states, plain, conditional)


def _by_lattice(
    walk: Any,
    totals: Totals,
    u: Array,
    states: list[int],
    penalty: Penalty | None,
    conditional: bool,
) -> Iterator[Array]:
    """The moments on lattices whose step halves, each extrapolated from the one before."""
    decay = JumpLadder(walk, Totals(0, 0, totals.discount), level=1).decay
    equation = FirstJump(walk, totals, penalty, decay, u.max(initial=0))
    plain = None
    if conditional and totals.on == "ruin":
        plain = JumpLadder(walk, Totals(0, 0), level=1)
    answers = (
        _on_event(JumpLattice(equation, level), walk, totals, u, states, plain, conditional)
        for level in range(equation.levels)
    )
    for coarse, fine in pairwise(answers):
        yield fine + (fine - coarse) / 3  # Richardson: halving the step quarters the error


def _summarise(moments: Array) -> tuple[Array, Array, Array]:
    """The statistics, the size that each one's accuracy is judged by, and that of its terms."""
    x, y, xx, yy, xy = moments
    var_x = np.maximum(xx - x * x, 0)
    var_y = np.maximum(yy - y * y, 0)
    covariance = xy - x * y
    both = np.sqrt(var_x) * np.sqrt(var_y)
    over = np.where(both > 0, both, np.inf)
    return (
        np.array([x, y, var_x, var_y, covariance, np.clip(covariance / over, -1, 1)]),
        np.array([x, y, var_x, var_y, both, np.ones_like(both)]),
        np.array([x, y, xx, yy, xy, xy / over]),
    )


def solve(
    walk: Any,
    totals: Totals,
    u: Array,
    penalty: Penalty | None,
    conditional: bool,
    summary: bool,
    goal: Goal,
) -> tuple[Approx, Array]:
    """A row with the moment, or six with a `summary` of orders up to 2, and sizes for `tol`."""
    orders = SUMMARY_ORDERS if summary else [(totals.n, totals.m)]
    for n, m in orders:
        replace(totals, n=n, m=m).check(walk, walk.drift, penalty)
    if conditional and totals.on == "survival" and walk.drift <= 0:
        raise ValueError("without a positive loading ruin is certain: nothing is given survival")
    initial = walk.claims.phases.initial
    phases = arguments.whole("the claims' phases", len(initial), most=MAX_PHASES)
    size = (totals.n + 1) * (totals.m + 1) * phases
    arguments.whole("(n + 1)(m + 1) times the claims' phases", size, most=MAX_SIZE[totals.amounts])

    states = [n * (totals.m + 1) + m for n, m in orders]
    rounding = ROUNDING * (2 + totals.n + totals.m) * abs(initial).sum()
    in_deficit = penalty is None or set(penalty.names) <= {"deficit"}
    by_ladder = in_deficit and (totals.claim_cost is None or totals.n == 0)
    method = _by_ladder if by_ladder else _by_lattice
    latest: list[Array] = []

    def answers() -> Iterator[Approx]:
        """Each entry's size in place of its value, since that is what its error is judged by."""
        before = np.inf
        for rough, fine in pairwise(method(walk, totals, u, states, penalty, conditional)):
            value, sizes, terms = _summarise(fine) if summary else (fine, abs(fine), abs(fine))
            change = abs(value - (_summarise(rough)[0] if summary else rough))
            error = SAFETY * change + rounding * terms
            latest[:] = value, error, sizes, abs(fine - rough) <= DIVERGENCE * fine + TINY
            yield Approx(sizes, error)
            worst = np.max(error / (sizes + TINY), initial=0)
            if by_ladder and worst >= before / LEAST_GAIN:  # rounding limits it
                return
            before = worst

    with np.errstate(all="ignore"):
        converge(answers(), goal)
    value, error, sizes, settled = latest
    if by_ladder and penalty is None and not settled.all():
        raise ValueError("the moment is infinite, or too near it for floating point")
    return Approx(value, error), sizes
