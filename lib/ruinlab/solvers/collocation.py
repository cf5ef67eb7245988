"""The collocation solver: a renewal equation, one polynomial panel after another.

Panels grow wherever the solution is smooth and every integrand is positive, so a level in the
millions or a value of 1e-200 costs little more than any other, and is as accurate.
"""

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics import panels
from ruinlab.numerics.exponential import exponential_edges
from ruinlab.numerics.panels import Table
from ruinlab.numerics.quadrature import gauss, sum_by
from ruinlab.penalty import Penalty
from ruinlab.solvers import rise
from ruinlab.solvers.walk import Question, Walk

MAX_KNOTS = 60
MAX_PANELS = 1_500


def obstacle(walk: Walk, penalty: Penalty | None) -> str | None:
    """Why this solver does not apply, if it does not."""
    for jump in walk.jumps:
        if np.count_nonzero(jump.sf(jump.knots) > 1e-30) > MAX_KNOTS:
            return f"it takes claims with at most {MAX_KNOTS} atoms"
    if walk.first and len(walk.first.branches) > 4:
        return "it takes no first claim that is a function of its wait"
    return rise.obstacle(walk, penalty)


def solve(walk: Walk, u: Array, penalty: Penalty | None, question: Question, tol: float) -> Approx:
    """Answer `question` at the starting levels u."""
    tol = float(np.clip(tol * 1e-5, 2e-14, 1e-9))
    reach = max(u.max(), walk.scale / 64)
    if walk.first:
        reach += walk.speed * walk.first.longest(1e-14)
    ladder_at = rise.ladders(walk, penalty, reach, max(tol, 1e-12))
    knots = np.unique(np.concatenate([branch.jump.knots for branch in walk.step.falls]))

    def transform(discount: complex) -> Approx:
        ladder = ladder_at(discount)
        solution = renew(ladder.density, ladder.forcing, reach, tol, knots)
        sizes = abs(solution.values).max(axis=1)
        steps = ladder.steps(solution.edges[1:], sizes / (sizes.max() + TINY), walk.scale)
        given = ladder.forcing.errors[ladder.forcing.panel(solution.edges[:-1])] / (sizes + TINY)
        relative = steps * (ladder.error + np.maximum.accumulate(np.minimum(given, 1)))
        solution = Table(solution.edges, solution.values, solution.errors + relative * sizes)
        if walk.first:
            return _after_first_step(walk, solution, u, penalty, discount, max(tol, 1e-12))
        return Approx(solution(u), solution.errors[solution.panel(u)] * (u <= solution.edges[-1]))

    return question(transform, np.arange(u.size))


def renew(kernel: Table, forcing: Table, reach: float, tol: float, knots: Array) -> Table:
    """The solution of m(x) = forcing(x) + ∫ kernel(s) m(x - s) ds, from 0 to `reach`.

    The kernel may break at the `knots`. The table ends early if the solution underflows.
    """
    stops = np.append(knots, 0)
    while 1 < stops.size < 60 and stops[-2] < reach:
        stops = np.unique(np.add.outer(stops, np.append(knots, 0)).round(14 - _decade(knots[-1])))
    stops = np.append(np.unique(stops[stops < reach]), reach)
    edges, rows, errors = [0.0], np.empty((0, panels.DEGREE + 1)), []
    width = min(forcing.edges[-1], reach, 4 * _resolved(forcing, tol))
    narrowest, near, carried = 1e-6 * width, _resolved(forcing, 1e-3), 0.0
    while edges[-1] < reach:
        if len(rows) > MAX_PANELS:
            raise Unsolved(f"collocation needs more than its limit of {MAX_PANELS:,} panels")
        left = edges[-1]
        stop = stops[np.searchsorted(stops[:-1], left * (1 + 1e-12), side="right")]
        right = stop if left + 1.3 * width > stop else left + width
        values = _next_panel(kernel, forcing, np.array([*edges, right]), rows)
        error, size = panels.roughness(values), panels.local_size(values)
        allowed = (tol + 64 * EPS * right / (right - left) * np.ptp(abs(values)) / size) * size
        if error > 4 * allowed and right - left > narrowest + 1e-11 * right:
            width = (right - left) / 2
            continue
        edges.append(right)
        rows = np.vstack([rows, values])
        errors.append(error + carried * size + 8 * EPS * abs(values).max())
        # What a panel hands on is its mean error, which for a narrow one is next to nothing.
        carried += float(error / size) * min(1, 10 * (right - left) / (left + near))
        gain = np.clip((allowed / (error + TINY)) ** (1 / 12), 1, 2.5)
        width = max(width if right == stop else 0, (right - left) * gain)
        if abs(values).max() < TINY and left > forcing.edges[-1] / 2:
            break
    return Table(np.array(edges), rows, np.array(errors))


def _decade(x: float) -> int:
    return int(np.ceil(np.log10(x))) + 2


def _resolved(table: Table, tol: float) -> float:
    """How far from 0 the table stays within the root of `tol` of a constant."""
    size = abs(table.values[: 1 + len(table.values) // 2]).max()
    moved = abs(table.values - table.values[0, 0]).max(axis=1) > np.sqrt(tol) * size
    return float(table.edges[np.argmax(moved) + 1])


def _next_panel(kernel: Table, forcing: Table, edges: Array, rows: Array) -> Array:
    """The solution at the nodes of the last panel, from its `rows` on the others."""
    x = panels.nodes(edges[-2:-1], edges[-1:])[0]
    node, s, y, weights = convolution_rule(x, kernel.edges, edges)
    weights = weights * kernel(s, kernel.panel(s[:, 5:6]))
    new = y[:, 5] > edges[-2]
    known = forcing(x)
    if len(rows):
        past = Table(edges[:-1], rows, edges[:-2])
        terms = (weights[~new] * past(y[~new], past.panel(y[~new, 5:6]))).sum(axis=1)
        known = known + sum_by(node[~new], terms, x.size)
    lagrange = panels.basis((y[new] - edges[-2]) / (edges[-1] - edges[-2]))
    own = (node[new] == np.arange(x.size)[:, None]) @ np.einsum(
        "pq,pqj->pj", weights[new], lagrange
    )
    return np.linalg.solve(np.eye(x.size) - own, known)


def convolution_rule(x: Array, first: Array, second: Array) -> tuple[Array, Array, Array, Array]:
    """Gauss panels for ∫ f(s) g(y) over s + y = x, where f and g are smooth between their edges.

    It returns for each panel the index of its x, and rows of s, y and weights. Each half of the
    range is measured from its own end, so that a large x does not round away a small s or y.
    """
    fractions, weights = gauss(12)
    halves = []
    for near, far in ((first, second), (second, first)):
        half = x[:, None] / 2
        near, far = near[near < half.max()], far[(far > half.min()) & (far < x.max())]
        cuts = np.hstack([np.tile(near, (x.size, 1)), x[:, None] - far, half])
        cuts = np.sort(np.clip(cuts, 0, half), axis=1)
        index, column = np.nonzero(widths := np.diff(cuts, axis=1))
        width = widths[index, column, None]
        points = cuts[index, column, None] + width * fractions
        halves.append((index, points, x[index, None] - points, width * weights))
    halves[1] = (halves[1][0], halves[1][2], halves[1][1], halves[1][3])
    index, s, y, weight = (np.concatenate(pair) for pair in zip(*halves, strict=True))
    inside = (s[:, 5] < first[-1]) & (y[:, 5] < second[-1])
    return index[inside], s[inside], y[inside], weight[inside]


def _after_first_step(
    walk: Walk, solution: Table, u: Array, penalty: Penalty | None, discount: complex, tol: float
) -> Approx:
    """The mean of the ordinary `solution` after the first step, or of the penalty if it ruins."""
    assert walk.first
    reach = u.max() + walk.speed * walk.first.longest(1e-14)
    cuts = exponential_edges(np.array([[-discount]]), 700) if discount else np.empty(0)
    value, error = np.zeros(u.size, solution.values.dtype), np.zeros(u.size)
    relative = np.max(solution.errors / (abs(solution.values).max(axis=1) + TINY))
    for index, (jump, _, _) in enumerate(walk.first.branches):
        before = _before_jump(jump, solution, reach, tol)
        before += rise.overshoot_penalty(jump, penalty, reach, tol)
        for i, level in enumerate(u):
            times = np.append((before.edges - level) / walk.speed, cuts)
            longest = (reach - level) / walk.speed
            times, masses = walk.first.rule(np.unique(np.clip(times, 0, longest)))
            weights = masses[index] * np.exp(-discount * times)
            heights = level + walk.speed * times
            value[i] += weights @ (values := before(heights))
            spread = before.errors[before.panel(heights)] + (relative + 1e-12) * abs(values)
            error[i] += abs(weights) @ spread
    return Approx(value, error)


def _before_jump(jump: Law, solution: Table, reach: float, tol: float) -> Table:
    """x -> E[solution(x - jump); jump <= x]."""

    def mean(x: float) -> Array:
        points, masses = jump.rule(np.unique(np.clip(x - solution.edges, 0, None)))
        return masses @ solution(x - points)

    edges = np.union1d(panels.doubling_edges(0, reach, jump.scale), jump.knots[jump.knots < reach])
    return Table.fit(np.vectorize(mean, otypes=[solution.values.dtype]), edges, max(tol, 1e-11))
