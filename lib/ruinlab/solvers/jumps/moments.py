"""Joint moments of losses and gains on an event, refined until two grids agree."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ruinlab import arguments
from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.numerics.exponential import exponential_action
from ruinlab.numerics.quadrature import integrate
from ruinlab.penalty import Penalty
from ruinlab.solvers.jumps.ladder import GRIDS, JumpLadder, tame_phases
from ruinlab.totals import Totals

MAX_PHASES = 30
MAX_SIZE = {False: 1_000, True: 400}  # (n + 1)(m + 1) phases, for numbers and for amounts


def _payoffs(claims: Any, penalty: Penalty | None, order: int) -> Approx:
    """E[Y^i penalty(Y)] / i! for i up to `order`, of the rest Y of a loss in each phase."""
    generator, exits = (form := tame_phases(claims)).generator, form.exits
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

    graded = (
        np.r_[0, np.geomspace(1e-60, 1e-4, 20), np.geomspace(1e-3, 650, 30)] / claims.decay_rate
    )
    breaks = np.minimum(penalty.breaks("deficit", claims.scale), graded[-1])
    edges = np.tile(np.union1d(graded, breaks), (power.size, 1))
    value, error = integrate(integrand, edges, 1e-13)
    beyond = 10 * edges[:, -1] * abs(integrand(edges[:, -1:], np.arange(power.size)[:, None]))[:, 0]
    if not (beyond <= 1e-3 * abs(value) + 1e3 * error).all():
        raise ValueError("the moment is infinite, or nearly so: the penalty grows too fast")
    return Approx(value.reshape(order + 1, -1), (error + beyond).reshape(order + 1, -1))


def _moments(
    ladder: JumpLadder, u: Array, states: list[int], payoffs: Array, conditional: bool
) -> Array:
    """A row for each of `states`, on the event that the ladder's totals name."""
    walk, totals = ladder.walk, ladder.totals
    survived = np.zeros((len(states) + 1, u.size))
    if totals.on != "ruin" and walk.drift > 0:
        survived = ladder.on_survival(u, [0, *states])
    if totals.on == "survival":
        return survived[1:] / survived[0] if conditional else survived[1:]
    ruined, decay = ladder.on_ruin(u, states, payoffs)
    if conditional and totals.on == "ruin":
        plain = JumpLadder(walk, Totals(0, 0), ladder.level) if totals.discount else ladder
        chance, slowest = plain.on_ruin(u, [0], np.ones((1, ladder.phases)))
        ruined, decay = ruined / chance, decay - slowest
    half = np.exp(-decay * u / 2)  # a whole factor could underflow before the product does
    return np.where(half > 0, ruined * half * half, 0) + survived[1:]


def _summarise(moments: Array) -> tuple[Array, Array, Array]:
    """The statistics, the size that each one's accuracy is judged by, and that of its terms."""
    x, y, xx, yy, xy = moments
    var_x, var_y, covariance = np.maximum(xx - x * x, 0), np.maximum(yy - y * y, 0), xy - x * y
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
    tol: float,
) -> tuple[Approx, Array]:
    """A row with the moment, or six with a `summary` of orders up to 2, and sizes for `tol`.

    `walk` has a premium, waits, claims, gains, a gain probability and a drift.
    """
    orders = [(1, 0), (0, 1), (2, 0), (0, 2), (1, 1)] if summary else [(totals.n, totals.m)]
    for n, m in orders:
        replace(totals, n=n, m=m).check(walk, walk.drift, penalty)
    if conditional and totals.on == "survival" and walk.drift <= 0:
        raise ValueError("without a positive loading ruin is certain: nothing is given survival")
    phases = arguments.whole("the claims' phases", len(walk.claims.phases.initial), most=MAX_PHASES)
    size = (totals.n + 1) * (totals.m + 1) * phases
    arguments.whole("(n + 1)(m + 1) times the claims' phases", size, most=MAX_SIZE[totals.amounts])
    states = [n * (totals.m + 1) + m for n, m in orders]
    rounding = 16 * EPS * (2 + totals.n + totals.m) * abs(walk.claims.phases.initial).sum()
    with np.errstate(all="ignore"):
        payoffs, slack = _payoffs(walk.claims, penalty, totals.n * totals.amounts)
        rough = _moments(JumpLadder(walk, totals, 0), u, states, payoffs + slack, conditional)
        best = np.inf
        for level in range(1, len(GRIDS)):
            paid = payoffs + slack * (level == 2)  # of two grids in a row, one has its error
            fine = _moments(JumpLadder(walk, totals, level), u, states, paid, conditional)
            value, sizes, terms = _summarise(fine) if summary else (fine, abs(fine), abs(fine))
            change = abs(value - (_summarise(rough)[0] if summary else rough))
            answer = Approx(value, 3 * change + rounding * terms)
            worst = np.max(answer.error / (sizes + TINY), initial=0)
            if not tol < worst < best / 10 or level == len(GRIDS) - 1:  # or rounding limits it
                break
            rough, best = fine, worst
        if penalty is None and not (abs(fine - rough) <= 0.02 * fine + TINY).all():
            raise ValueError("the moment is infinite, or too near it for floating point")
    return answer, sizes
