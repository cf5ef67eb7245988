"""A recursion over the times at which claims can come, if the waits take a few values.

T's law then jumps at every sum of waits. Those sums need lie on no lattice, but up to a horizon
they are few. For each sum τ of n waits, carry the law of the claims' total S on the paths that come
there unruined. The next claim ruins with the mean of ω(u + c τ - S), and otherwise adds to S.
The claims are rounded to cells, which are halved.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from ruinlab.accuracy import EPS, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics.panels import Table
from ruinlab.processes import Walk
from ruinlab.solvers import cells, sources
from ruinlab.solvers.request import Request

MAX_SUMS = 20_000
MAX_WORK = 3e9  # of one lattice
WORK_PER_CELL = 200
FIRST_CELLS = 3  # in a typical claim, and in the rise of the shortest wait
SAME = 1e-12  # times that differ by less, relatively, are one


class _Arrivals(NamedTuple):
    """The `times` of the n-th claim, their `chances` from those of the last, and its `law`."""

    times: Array
    chances: sparse.csr_array
    law: Law


def obstacle(walk: Walk, request: Request) -> str | None:
    """Why the method does not apply, if it does not."""
    if walk.batch or walk.has_gains or not walk.premium or len(walk.jumps) > len(walk.steps):
        return "it needs a premium, no gains, continuous observation, and claims of one law"
    if any(step.waits.has_density or step.age or step.whole for step in walk.steps):
        return "it needs waits that take a few values"
    if walk.waits.support()[0] == 0 or any(jump.atoms.points.size for jump in walk.jumps):
        return "it takes no waits of 0, and no claims with atoms"
    return sources.obstacle(request.penalty)


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """Mass up to t, for a penalty in the surplus, the deficit and the claim."""
    if reason := obstacle(walk, request):
        raise Unsolved(reason)
    horizon = float(request.t.max())
    arrivals = _arrivals(walk, horizon)
    reach = float(request.u.max()) + walk.premium * horizon
    tables = {
        jump: cells.source_on_cells(jump, request.penalty, reach, request.goal.tol)
        for jump in walk.jumps
    }
    sums = sum(own.times.size for own in arrivals)

    def level(width: float, index: Array) -> Approx:
        own = request.at(index)
        levels = np.unique(own.u)
        count = math.ceil(reach / width) + cells.STENCIL
        if (work := WORK_PER_CELL * sums * count * levels.size) > MAX_WORK:
            raise Unsolved("its lattice would be too large")
        request.goal.spend(work)
        masses = cache(partial(_masses, width, count))
        answer = Approx.zeros(index.size)
        for u in levels:
            is_own = own.u == u
            for times, found in _ruins(walk, arrivals, tables, masses, u, width, count):
                is_past = times <= own.t[is_own, None] * (1 + SAME)
                weights = is_past * np.exp(-request.discount * times)
                answer.value[is_own] += weights @ found.value
                answer.error[is_own] += weights @ found.error
        return answer

    width = min(walk.scale, walk.premium * walk.waits.support()[0]) / FIRST_CELLS
    is_rough = request.penalty or any(jump.knots.size for jump in walk.jumps)
    inherited = max(error for _, error in tables.values())
    for answer in cells.halving(
        level, width, request.u.size, request.goal, width if is_rough else math.inf
    ):
        yield answer.widened(inherited * abs(answer.value))


def _arrivals(walk: Walk, horizon: float) -> list[_Arrivals]:
    """Those of each claim in turn that can come by the `horizon`."""
    found: list[_Arrivals] = []
    times = np.zeros(1)
    room = MAX_SUMS
    while True:
        step = walk.step if found else walk.steps[-1]
        waits, masses = step.waits.atoms
        if times.size * waits.size > MAX_SUMS or room < 0:
            raise Unsolved(f"it takes at most {MAX_SUMS:,} sums of waits")
        sums = np.add.outer(times, waits)
        before, wait = np.nonzero(sums <= horizon * (1 + SAME))
        if not wait.size:
            return found
        sums = sums[before, wait]
        order = np.argsort(sums)
        is_new = np.diff(sums[order], prepend=-np.inf) > SAME * sums[order]
        places = np.cumsum(is_new) - 1, before[order]
        chances = sparse.csr_array((masses[wait[order]], places), (is_new.sum(), times.size))
        times = sums[order][is_new]
        room -= times.size
        found.append(_Arrivals(times, chances, step.branches[0].jump))


def _masses(width: float, count: int, law: Law) -> Array:
    return cells.masses_of(cells.cell_means(law, width, count))


def _ruins(
    walk: Walk,
    arrivals: list[_Arrivals],
    tables: dict[Law, tuple[Law | Table, float]],
    masses_of: Callable[[Law], Array],
    u: float,
    width: float,
    count: int,
) -> Iterator[tuple[Array, Approx]]:
    """For each claim in turn: the times at which it can come, and what it costs at each."""
    size = fft.next_fast_len(2 * count, real=True)
    totals = np.eye(1, count)
    for n, (times, chances, law) in enumerate(arrivals):
        totals = chances @ totals
        room = u + walk.premium * times
        surplus = np.maximum(room[:, None] - width * np.arange(count), 0)
        source = tables[law][0]
        costs = source(surplus) if isinstance(source, Table) else law.sf(surplus)
        noise = 4 * EPS * n * abs(totals).max(axis=1) * np.linalg.norm(costs, axis=1)
        yield times, Approx((totals * costs).sum(axis=1), noise)
        spectrum = fft.rfft(totals, size) * fft.rfft(masses_of(law), size)
        totals = fft.irfft(spectrum, size)[:, :count] * _below(room / width, count)


def _below(ends: Array, count: int) -> Array:
    """Weights on the nodes that sum a smooth measure up to each of the `ends`, to high order.

    The sum up to a node stands for the mass up to the middle of the next cell.
    """
    nodes, weights, _ = cells.stencil(ends, centred=True)
    rows = np.zeros((ends.size, count))
    np.put_along_axis(rows, nodes, weights, axis=1)
    return np.cumsum(rows[:, ::-1], axis=1)[:, ::-1]
