"""Ruin at a few fixed observations, from the law of the claims' total alone.

It is at least as likely as a deficit at any one of them, and by Boole's inequality no likelier than
their sum. For one observation, as at a year's end, the two bounds are the answer, however far in
the tail. They also meet where ruin is so rare that it comes at the first observation or never.
"""

from collections.abc import Iterator

import numpy as np

from ruinlab.accuracy import Approx, Unsolved
from ruinlab.processes import Walk
from ruinlab.solvers import cells
from ruinlab.solvers.aggregate import TotalClaims
from ruinlab.solvers.aggregate.total import probability
from ruinlab.solvers.request import Request

MAX_OBSERVATIONS = 12


def applies(walk: Walk, request: Request) -> bool:
    """Whether the surplus is observed at fixed gaps."""
    return bool(walk.batch and walk.time_span and walk.waits.atoms.points.size == 1)


def solve(walk: Walk, request: Request) -> Iterator[Approx]:
    """The probability of ruin up to t."""
    if not applies(walk, request) or request.penalty:
        raise Unsolved("it needs fixed gaps between observations, and no penalty")
    (gap,) = walk.waits.atoms.points
    counts = cells.split(request.t / gap)[0]
    if counts.max() > MAX_OBSERVATIONS or (request.discount and counts.max() > 1):
        raise Unsolved(f"it takes at most {MAX_OBSERVATIONS} observations, or with a discount one")
    terms = Approx.zeros((counts.max(), counts.size))
    for k in range(counts.max()):
        time = (k + 1) * gap
        seen = counts > k
        total = TotalClaims(walk.claims, walk.batch, time)
        levels = request.u[seen] + walk.premium * time
        terms.put(np.s_[k, seen], probability(total, levels, True, request.goal.stricter(2)))
    least = terms.value.max(axis=0)
    half_gap = (terms.value.sum(axis=0) - least) / 2
    answer = Approx(least + half_gap, half_gap + terms.error.sum(axis=0))
    yield answer.scaled(np.exp(-request.discount * gap))
