"""Any reading of the measure E[exp(-discount T) penalty; T in dt].

What follows from the facts alone is answered here: ruin at once, and ruin that is certain or
cannot have come yet. A `first_wait` and `late` ruin may be taken apart. The rest goes to the table.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.driver import converge
from ruinlab.numerics.arrays import pieces
from ruinlab.penalty import VARIABLES
from ruinlab.processes import Process, Walk
from ruinlab.questions import first_wait, late, table
from ruinlab.solvers import cells, lundberg
from ruinlab.solvers.request import Reading, Request

INSTANT = 1e-10  # in typical waits: this soon stands for just after time 0
ALL_BUT_0 = 1e-60  # in typical claims or waits: the reciprocal of less may overflow
CHUNK = 20_000  # points that are inverted together
FAR = 1_000  # in typical claims: from here Lundberg's inequality is worth a look
UNDERFLOW = 750


def read(process: Process, request: Request) -> Approx:
    """What `request` asks of the process."""
    request = request.but(u=np.where(abs(request.u) < ALL_BUT_0 * process.scale, 0, request.u))
    answer = Approx.zeros(request.u.size)
    at_once = process.ruined_at_once(request.u)
    if at_once.any():
        answer.value[at_once] = _at_once(request.at(np.flatnonzero(at_once)))
    alive = np.flatnonzero(~at_once)
    if alive.size:
        found = _later(process.simplest, request.at(alive))
        answer.put(alive, Approx(found.value.real, found.error + process.doubt * abs(found.value)))
    return answer


def by_surplus(process: Process, request: Request, reading: Reading, t: Array | float) -> Approx:
    """A reading with a row for each u, and the shape of t after it."""
    times = np.asarray(t, float)
    own = request.but(
        reading=reading, u=request.u.repeat(times.size), t=np.tile(times.ravel(), request.u.size)
    )
    return read(process, own).reshape(request.u.size, *times.shape)


def share(
    process: Process, request: Request, question: Callable[[Request], Approx], given_ruin: bool
) -> Approx:
    """The answer to a `question`, divided by E[exp(-discount T); ruin] if `given_ruin`."""
    if not given_ruin:
        return question(request)
    goal = request.goal
    total = read(process, request.but(goal=goal.relative(goal.tol / 4)))
    if (impossible := total.value < TINY).any():
        raise ValueError(
            f"given_ruin has no answer at u = {request.u[impossible].min():g}, where ruin is "
            "impossible or its probability underflows"
        )
    scaled = goal.stricter(2).scaled(float(total.value.min(initial=1)))
    return question(request.but(goal=scaled)).over(total)


def _at_once(request: Request) -> Array:
    """Ruin at time 0 is by no claim, and leaves the surplus as it is."""
    u = request.u
    seen = dict.fromkeys(VARIABLES, 0 * u) | {
        "surplus": u,
        "minimum": u,
        "previous": u,
        "deficit": 0 - u,
    }
    costs = request.penalty(seen) if request.penalty else np.ones(u.size)
    match request.reading:
        case Reading.TOTAL:
            return costs
        case Reading.UNTIL:
            return costs * (request.t >= 0)
        case Reading.AFTER:
            return costs * (request.t < 0)
        case Reading.JOINT_TAIL:
            return costs * np.all([seen[name] > x for name, x in request.variables.items()], axis=0)
    return 0 * u


def _later(process: Process, request: Request) -> Approx:
    reading = request.reading
    answer = Approx.zeros(request.u.size)
    if (
        reading is Reading.TOTAL
        and not (request.penalty or request.discount)
        and process.ruin_is_certain
    ):
        return Approx.exact(np.ones(request.u.size))
    wanted = ~_is_out_of_reach(process, request.u)
    is_raised = np.zeros(wanted.size, bool)
    if reading in table.IN_TIME | table.AREA:
        wanted &= _is_possible(process, request)
        if not process.time_span:
            t = np.maximum(request.t, ALL_BUT_0 * process.time_scale)
            is_raised = (request.t > 0) & (request.t < t)
            request = request.but(t=np.where(request.t > 0, t, INSTANT * process.time_scale))
    if reading is Reading.AFTER and (early := np.flatnonzero(wanted & (request.t < 0))).size:
        answer.put(early, _later(process, request.at(early).total))
        wanted[early] = False
    index = np.flatnonzero(wanted)
    if request.t.size:
        index = index[np.argsort(request.t[index], kind="stable")]
    parts = 1 + index.size // CHUNK if request.t.size else 1
    for part in pieces(index, parts) if index.size else ():
        found = _solve(process, request.at(part))
        answer.put(part, Approx(found.value.real, found.error))
    return answer.widened(abs(answer.value) * (is_raised & (reading is Reading.UNTIL)))


def _solve(process: Process, request: Request) -> Approx:
    if isinstance(process, Walk) and first_wait.has_few_values(process, request):
        return first_wait.by_values(_later, process, request)
    if request.reading is Reading.AFTER:
        return late.tail(_later, process, request)
    if isinstance(process, Walk) and first_wait.is_discrete_later(process, request):
        return converge(first_wait.by_quadrature(_later, process, request), request.goal)
    if isinstance(process, Walk) and first_wait.is_in_a_moments_way(process, request):
        with suppress(Unsolved):
            return converge(first_wait.moment(_later, process, request), request.goal)
    return table.solve(process, request)


def _is_out_of_reach(process: Process, u: Array) -> Array:
    """Where ruin is impossible, or so unlikely by Lundberg's inequality that it underflows."""
    if not any(law.support()[1] for law in process.claim_laws):
        return np.ones(u.size, bool)
    if isinstance(process, Walk) and process.first is None:
        if process.never_falls:
            return u >= 0
        if u.max() > FAR * process.scale and process.drift > 0:
            return u * (lundberg.real_root(process, 0.0, -1) or 0) < -UNDERFLOW
    return np.zeros(u.size, bool)


def _is_possible(process: Process, request: Request) -> Array:
    """Where ruin by the time t, or at it, can happen at all."""
    possible = ~process.too_soon(request.u, request.t)
    if span := process.time_span:
        is_a_tick = cells.split(request.t / span)[1] == 0
        return possible & (is_a_tick | (request.reading is Reading.UNTIL))
    waits = [step.waits for step in process.steps] if isinstance(process, Walk) else []
    if request.reading is Reading.UNTIL and not any(
        law.atoms.points[:1].tolist() == [0] for law in waits
    ):
        return possible & (request.t > 0)
    return possible
