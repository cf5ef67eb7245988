"""Late ruin: the mass of ruin after the time t.

It is the total less the mass up to t, but far out that difference has no digits left. So a solver
that can take out its decay is asked for it directly.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.driver import Attempt, Goal, fall_back
from ruinlab.processes import Process, Walk
from ruinlab.questions import first_wait, table
from ruinlab.questions.table import Reader
from ruinlab.solvers import cells, lundberg
from ruinlab.solvers.laplace import big_claim
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.riccati import walks
from ruinlab.solvers.time import ripples

SUBTRACTION_MARGINS = (30, 3e3, 3e5)
FIRST_PERIODS = 256
MAX_PERIODS = 2**15
FADED = 24  # the exponent by which the masses of T fall over the periods that are summed
MARGIN = 4
AT_LENGTH = 0.4  # of the budget

Way = Callable[[Request], Iterator[Approx]]


def tail(read: Reader, process: Process, request: Request) -> Approx:
    """The best of several ways. `read` answers the parts into which they take the request."""

    def answers(way: Way, index: Array, goal: Goal) -> Iterator[Approx]:
        return way(request.at(index).but(goal=goal))

    directly = partial(_directly, process)
    ways: list[tuple[str, Way, float]] = [
        ("its own transform", directly, _first_share(process, request)),
        ("subtraction", partial(_by_subtraction, read, process), 0.5),
        ("its own transform, at length", directly, AT_LENGTH),
    ]
    if isinstance(process, Walk) and process.time_span:
        masses = "the sum of later masses", partial(_by_masses, read, process), 1.0
        ways.insert(1 if _is_far(process, request) else len(ways), masses)
    if isinstance(process, Walk) and _is_delayed_and_late(process, request):
        mean = partial(first_wait.by_quadrature, read, process)
        ways.insert(0, ("a mean over the first wait", mean, 0.5))
    attempts = [Attempt(name, partial(answers, way), share) for name, way, share in ways]
    return fall_back(attempts, request.goal, request.u.size)


def _first_share(process: Process, request: Request) -> float:
    """Kinks and ripples make an inversion long, while work in time leaves little to subtract."""
    if isinstance(process, Walk) and big_claim.is_rare(process, request).any():
        return 1.0
    if isinstance(process, Walk) and _is_far(process, request):
        return AT_LENGTH
    laws = [*process.claim_laws, *(() if process.time_span else process.wait_laws)]
    if any(map(ripples.is_regular, laws)) and not process.time_span:
        return table.GLANCE
    return table.TRY if any(law.knots.size for law in laws) else AT_LENGTH


def _is_far(walk: Walk, request: Request) -> bool:
    return bool(lundberg.time_decay(walk) * request.t.min() > FADED / 2)


def _is_delayed_and_late(walk: Walk, request: Request) -> bool:
    """Whether a first wait is all that keeps the quick methods from a far tail."""
    if not (first_wait.has_density(walk, request) and walks.obstacle(walk, request.penalty)):
        return False
    return bool(lundberg.time_decay(walk.ordinary) * request.t.min() > table.FADED)


def _directly(process: Process, request: Request) -> Iterator[Approx]:
    if not request.t.all():
        raise Unsolved("it takes positive times only")
    yield table.solve(process, request)


def _by_subtraction(read: Reader, process: Process, request: Request) -> Iterator[Approx]:
    for margin in SUBTRACTION_MARGINS:
        own = request.but(goal=request.goal.stricter(margin))
        total = read(process, own.total)
        # Each part need only be as accurate as their difference is wanted.
        slack = own.goal.within(own.goal.tol * abs(total.value).min())
        sooner = read(process, own.but(reading=Reading.UNTIL, goal=slack))
        yield total.minus(sooner)
        if not slack.met(sooner).all() or not total.minus(sooner).meets(0.5).any():
            return


def _by_masses(read: Reader, walk: Walk, request: Request) -> Iterator[Approx]:
    span = walk.time_span
    assert span
    is_far = _is_far(walk, request)
    own = request.but(goal=request.goal.stricter(MARGIN), reading=Reading.DENSITY)
    fading = FADED / (lundberg.time_decay(walk) * span) if is_far else 0
    periods = max(math.ceil(fading), FIRST_PERIODS)
    while periods <= MAX_PERIODS:
        ticks = cells.split(own.t / span)[0][:, None] + np.arange(1, periods + 1)
        later = own.but(u=own.u.repeat(periods), t=span * ticks.ravel())
        value, error = read(walk, later).reshape(-1, periods)
        # The rest is less than the last part, once that is a small share of the sum.
        last = value[:, periods * 7 // 8 if is_far else periods // 2 :]
        yield Approx(value.sum(axis=1), error.sum(axis=1) + MARGIN * abs(last).sum(axis=1))
        periods *= 2
