"""The matrix method for a premium that depends on the level (Asmussen and Albrecher, 2010, VIII.7).

Let g(u) hold the answer in each phase of a claim as it passes down through u. For claims with the
representation (α, T) and the exit rates t,

    speed(u) f' = (λ + q) f - λ α g,    g' = T g + t f,

and g(0) is the mean penalty in each phase. On each panel this is collocated with g given at the
bottom and f at the top, the directions in which both are stable. The ladder a in f = a g, which
solves a Riccati equation, is then carried down from panel to panel, and g is carried up. Neither
step subtracts, so far tails keep their relative accuracy. The error is the gap from panels twice
as wide.
"""

import math
from collections.abc import Iterator

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.laws import Phases
from ruinlab.numerics import panels
from ruinlab.numerics.panels import Table
from ruinlab.processes import LevelPremium
from ruinlab.solvers.request import Request
from ruinlab.solvers.riccati import walks
from ruinlab.solvers.riccati.passage import mean_penalty

MAX_PHASES = 8
MAX_ENTRIES = 6e6  # of all the panels' matrices
FIRST_WIDTH = 14  # in units of the fastest rate
FADED = 60  # under interest the top is so far up that ruin from there is exp(-60) as likely
AMPLE = 2  # times the claims: a speed at which ruin soon grows rare
WORK_PER_ENTRY = 25

_TO_END = panels.INTEGRAL_TO_END.T
_FROM_START = panels.WEIGHTS - _TO_END


def solve(process: LevelPremium, request: Request) -> Iterator[Approx]:
    """The total, for phase-type claims and a penalty in the deficit."""
    phases = process.claims.phases
    if phases is None or phases.initial.size > MAX_PHASES or request.named - {"deficit"}:
        raise Unsolved(f"it takes claims of at most {MAX_PHASES} phases, and the deficit only")
    if process.depth or process.barrier < math.inf or not process.top_speed:
        raise Unsolved("it needs a speed that is never 0")
    means = mean_penalty(phases.generator, phases.exits, request.penalty, process.scale)
    top, ladder = _top(process, phases, request)
    breaks = np.unique([0, min(process.threshold, top), top])
    rising = (process.rate + request.discount) / min(process.speeds)
    fastest = max(rising, abs(phases.generator).sum(axis=1).max() / 2, abs(phases.exits).max())
    counts = np.ceil(np.diff(breaks) * fastest / FIRST_WIDTH).astype(int)
    before = None
    per_panel = (panels.NODES.size * (1 + ladder.value.size)) ** 2
    while (entries := counts.sum() * per_panel) < MAX_ENTRIES:
        request.goal.spend(WORK_PER_ENTRY * entries)
        pieces = map(np.linspace, breaks[:-1], breaks[1:], counts + 1)
        edges = np.unique(np.concatenate(list(pieces)))
        ends = np.column_stack([means.value, abs(means.value), means.error])
        values = _sweep(process, phases, request.discount, edges, ladder.value, ends)
        value, size, spread = (Table(edges, own, 0 * edges[1:])(request.u) for own in values)
        if before is not None:
            steps = 1 + top * fastest
            relative = steps * (64 * EPS + ladder.error.max())
            yield Approx(value, 2 * abs(value - before) + relative * abs(size) + abs(spread))
        before = value
        counts = 2 * counts
    if before is None:
        raise Unsolved("the levels are too far apart for the claims' size")


def _top(process: LevelPremium, phases: Phases, request: Request) -> tuple[float, Approx]:
    """Where the panels end, and the ladder there with its relative error."""
    highest = float(request.u.max())
    if process.credit_rate:
        outgo = process.rate * process.claims.mean()
        ample = max((AMPLE * outgo - process.top_speed) / process.credit_rate, highest)
        top = ample + FADED / process.claims.decay_rate * math.sqrt(phases.initial.size)
        return top, Approx.zeros(phases.initial.size)
    descent = walks.descent(process.classical, request.discount)
    return max(highest, process.threshold) + TINY, Approx(descent.ladder, descent.error)


def _sweep(
    process: LevelPremium, phases: Phases, discount: float, edges: Array, ladder: Array, g: Array
) -> Array:
    """f with the axes (column of g, panel, node)."""
    responses = _responses(process, phases, discount, edges)
    tops = np.empty((len(responses), ladder.size))  # f at a panel's top, from g at its bottom
    for panel in reversed(range(len(responses))):
        at_top = ladder @ responses[panel, 1:, -1]
        tops[panel] = at_top[1:] / (1 - at_top[0])
        ladder = responses[panel, 0, 0, 1:] + responses[panel, 0, 0, 0] * tops[panel]
    from_bottom = responses[..., 1:] + responses[..., :1] * tops[:, None, None, :]
    values = np.empty((len(responses), panels.NODES.size, g.shape[1]))
    for panel, response in enumerate(from_bottom):
        values[panel] = response[0] @ g
        g = response[1:, -1] @ g
    return values.transpose(2, 0, 1)


def _responses(process: LevelPremium, phases: Phases, discount: float, edges: Array) -> Array:
    """(f, g) at each panel's nodes, per unit of f at its top and of g at its bottom.

    The axes are (panel, component, node, component given).
    """
    widths = np.diff(edges)[:, None, None]
    size = 1 + phases.initial.size
    nodes = panels.NODES.size
    speeds = process.speed(panels.nodes(edges[:-1], edges[1:]))
    downward = widths * _TO_END / speeds[:, None, :]
    of_f = np.append(process.rate + discount, -process.rate * phases.initial)
    of_g = np.column_stack([phases.exits, phases.generator])
    integrals = np.concatenate(
        [np.kron(of_f, downward), -widths * np.kron(of_g, _FROM_START)], axis=1
    )
    given = np.eye(size).repeat(nodes, axis=0)
    solved = np.linalg.solve(np.eye(size * nodes) + integrals, given)
    return solved.reshape(-1, size, nodes, size)
