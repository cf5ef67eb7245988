"""Collocation for a walk with phase-type rises: the renewal equation of its ladder heights.

The error is that of the panels, and the ladder height's own times the number of them on the way.
"""

from collections.abc import Iterator

import numpy as np

from ruinlab.accuracy import LARGEST_EXPONENT, TINY, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics import panels
from ruinlab.numerics.exponential import exponential_edges
from ruinlab.numerics.panels import Table
from ruinlab.penalty import Penalty
from ruinlab.processes import Walk
from ruinlab.solvers import dickson_hipp, sources
from ruinlab.solvers.request import Reading, Request, one_by_one
from ruinlab.solvers.time import inversion
from ruinlab.solvers.volterra.kernel import Kernel
from ruinlab.solvers.volterra.renewal import CHEBYSHEV, MAX_KNOTS, renew

MARGIN = 1e5  # panels are this much more accurate than the answer is wanted
TOLS = (2e-14, 1e-9)
TIGHTEST_TABLE = 1e-12
RARE_KNOT = 1e-30
RARE_WAIT = 1e-14  # longer first waits count as this long
MAX_FIRST_BRANCHES = 4
WORK_PER_DISCOUNT = 4e7
FIRST_STEP_FACTOR = 10


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Any reading of T's law, for a penalty in the surplus and the deficit."""
    if any(np.count_nonzero(jump.sf(jump.knots) > RARE_KNOT) > MAX_KNOTS for jump in walk.jumps):
        raise Unsolved(f"it takes claims with at most {MAX_KNOTS} atoms")
    if walk.first and len(walk.first.branches) > MAX_FIRST_BRANCHES:
        raise Unsolved("it takes no first claim that is a function of its wait")
    if reason := dickson_hipp.obstacle(walk, request.penalty):
        raise Unsolved(reason)
    u = request.u
    tol = float(np.clip(request.goal.tol / MARGIN, *TOLS))
    if request.reading is Reading.MOMENT:  # differences magnify every error
        tol = TOLS[0]
    table_tol = max(tol, TIGHTEST_TABLE)
    reach = max(u.max(), walk.scale / 64)
    if walk.first:  # with room to spare, as a fixed first wait ends just at the farthest level
        reach += walk.premium * walk.first.longest(RARE_WAIT) + walk.scale / 64 + 1e-9 * reach
    ladder_at = dickson_hipp.ladders(walk, request.penalty, reach, table_tol)
    knots = np.unique(np.concatenate([law.knots for law in walk.claim_laws]))

    def at_one(discount: complex) -> Approx:
        ladder = ladder_at(discount)
        solution = renew(ladder.density, ladder.forcing, reach, tol, knots)
        sizes = abs(solution.values).max(axis=1)
        steps = ladder.steps(solution.edges[1:], sizes / (sizes.max() + TINY), walk.scale)
        given = ladder.forcing.errors[ladder.forcing.panel(solution.edges[:-1])] / (sizes + TINY)
        relative = steps * (ladder.error + np.maximum.accumulate(np.minimum(given, 1)))
        solution = Table(solution.edges, solution.values, solution.errors + relative * sizes)
        if walk.first:
            return _after_first_step(walk, solution, reach, u, request.penalty, discount, table_tol)
        return Approx(solution(u), solution.errors[solution.panel(u)] * (u <= solution.edges[-1]))

    work = WORK_PER_DISCOUNT * (FIRST_STEP_FACTOR if walk.first else 1) * (1 + bool(knots.size))
    yield inversion.read(one_by_one(at_one, request.goal, work), walk, request)


def _after_first_step(
    walk: Walk,
    solution: Table,
    reach: float,
    u: Array,
    penalty: Penalty | None,
    discount: complex,
    tol: float,
) -> Approx:
    """The mean of the ordinary `solution` after the first step, or of the penalty if it ruins."""
    assert walk.first
    cuts = exponential_edges(np.array([[-discount]]), LARGEST_EXPONENT) if discount else u[:0]
    answer = Approx.zeros(u.size, solution.values.dtype)
    relative = np.max(solution.errors / (abs(solution.values).max(axis=1) + TINY)) + TIGHTEST_TABLE
    for branch, (jump, _, _) in enumerate(walk.first.branches):
        source = sources.tabulate(jump, penalty, reach, tol)
        before = _before_jump(jump, solution, source, reach, tol)
        for point, level in enumerate(u):
            bends = np.append((before.edges - level) / walk.premium, cuts)
            longest = (reach - level) / walk.premium
            times, masses = walk.first.rule(
                np.unique(np.clip(np.append(bends, longest), 0, longest))
            )
            weights = masses[branch] * np.exp(-discount * times)
            # Just past a height, so that a claim of that very size does not ruin by rounding.
            heights = np.minimum((level + walk.premium * times) * (1 + 1e-15), reach)
            values = before(heights)
            answer.value[point] += weights @ values
            answer.error[point] += abs(weights) @ (
                before.errors[before.panel(heights)] + relative * abs(values)
            )
    return answer


def _before_jump(jump: Law, solution: Table, source: Table, reach: float, tol: float) -> Table:
    """x -> E[m(x - jump); jump <= x] + source(x), for the continuous solution m.

    By parts the first term is m(x) - m(0) P(jump > x) - ∫ m'(x - y) P(jump > y) dy.
    """
    kernel = Kernel(jump.tail_table, CHEBYSHEV, not jump.has_density)
    slopes = solution.values @ panels.DERIVATIVE / solution.widths[:, None]

    def mean(x: Array) -> Approx:
        kept = solution(x)
        lost = solution.values[0, 0] * jump.sf(x)
        fallen = kernel.convolved(solution.edges, slopes, x.ravel()).reshape(x.shape)
        return Approx(kept - lost - fallen, tol * (abs(kept) + abs(lost)))

    edges = np.union1d(panels.doubling_edges(0, reach, jump.scale), jump.knots[jump.knots < reach])
    return Table.fit(mean, edges, max(tol, 10 * TIGHTEST_TABLE)) + source
