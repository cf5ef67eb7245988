"""The matrix method for a claim rate that is drawn once, at all the rates of a rule together.

At the rate λ the ladder is λ α (Φ - T)⁻¹ / c, where Φ is the root of Lundberg's equation that is
not negative (Asmussen and Albrecher, 2010, IX.3). The mean over the rates is smooth in u, so it is
tabulated. The error is the gap from a cruder rule.
"""

import math
from collections.abc import Iterator

import numpy as np

from ruinlab.accuracy import EPS, Approx, Array, Unsolved
from ruinlab.numerics import panels
from ruinlab.numerics.panels import Table
from ruinlab.processes import RedrawnRate
from ruinlab.solvers import mixture
from ruinlab.solvers.laplace import transforms
from ruinlab.solvers.laplace.levy import Levy
from ruinlab.solvers.request import Request
from ruinlab.solvers.riccati.passage import Descent, mean_height, mean_penalty, passage

MAX_PHASES = 12
TABLE_MARGIN = 20
FIRST_PANEL = 2  # in typical claims
WORK_PER_ENTRY = 30


def solve(process: RedrawnRate, request: Request) -> Iterator[Approx]:
    """The total, for phase-type claims and a penalty in the deficit."""
    phases = process.claims.phases
    if phases is None or phases.initial.size > MAX_PHASES or request.named - {"deficit"}:
        raise Unsolved(f"it takes claims of at most {MAX_PHASES} phases, and the deficit only")
    if process.period < math.inf:
        raise Unsolved("it takes one period only")
    means = mean_penalty(phases.generator, phases.exits, request.penalty, process.scale)
    for level in range(mixture.MAX_LEVEL):
        rates, weights = mixture.two_rules(process, request, level)
        is_doomed = rates > process.critical_rate
        if is_doomed.any() and not (request.discount or request.penalty):
            # Ruin is certain at all of these, so one stands for them.
            rates = np.append(rates[~is_doomed], rates.max())
            weights = np.column_stack([weights[:, ~is_doomed], weights[:, is_doomed].sum(axis=1)])
        mean = _mean(_descents(process, rates, request.discount), weights, means, process, request)
        yield mean.widened(mixture.chance_error(process, level) * abs(mean.value))
        if len(weights) == 1:
            return


def _descents(process: RedrawnRate, rates: Array, discount: float) -> Descent:
    claims = process.claims
    assert claims.phases
    initial, generator = claims.phases
    levy = Levy(process.premium, 0, rates, rates[None], claims, transforms.of_tail(claims))
    boundary = levy.boundary(np.array([discount]))
    shifted = boundary.roots.real[..., None] * np.eye(initial.size) - generator
    ladders = (rates / process.premium)[:, None] * (initial @ np.linalg.inv(shifted))
    errors = EPS + boundary.terms.error[:, 0] / process.premium
    return Descent(ladders, generator, claims.phases.exits, errors)


def _mean(
    descents: Descent, weights: Array, means: Approx, process: RedrawnRate, request: Request
) -> Approx:
    """By the first row of `weights`, with its gap from the last."""
    heights = mean_height(descents)
    known: list[tuple[Array, Array]] = []

    def mixed(u: Array) -> Approx:
        request.goal.spend(WORK_PER_ENTRY * descents.ladder.size * u.size)
        value, error = passage(
            descents.ladder, descents.generator, u.ravel(), means, descents.error, heights
        )
        by_rule = weights @ value
        error = abs(weights[0]) @ error
        known.append((u.ravel(), error + mixture.GAP_MARGIN * abs(by_rule[0] - by_rule[-1])))
        return Approx(by_rule[0], error).reshape(*u.shape)

    edges = panels.doubling_edges(0, request.u.max() + process.scale, FIRST_PANEL * process.scale)
    if request.u.size < edges.size * panels.NODES.size:
        return Approx(mixed(request.u).value, known[0][1])
    table = Table.fit(mixed, edges, request.goal.tol / TABLE_MARGIN)
    errors = table.errors.copy()
    for nodes, own in known:
        np.maximum.at(errors, table.panel(nodes), own)
    return Approx(table(request.u), (errors + table.errors)[table.panel(request.u)])
