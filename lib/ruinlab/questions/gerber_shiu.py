"""The Gerber-Shiu function, and the moments of the time of ruin."""

import numpy as np

from ruinlab.accuracy import Approx, Unsolved
from ruinlab.processes import Process
from ruinlab.questions import measure, timed
from ruinlab.solvers.request import Request


def gerber_shiu(process: Process, request: Request) -> Approx:
    """E[exp(-discount T) penalty; ruin]."""
    if "time" not in request.named:
        answer = measure.read(process, request)
        return answer if request.penalty else answer.within(1)
    answer = Approx.zeros(request.u.size)
    at_once = process.ruined_at_once(request.u)
    for part, solve in (at_once, measure.read), (~at_once, timed.expectation):
        if part.any():
            answer.put(part, solve(process, request.at(np.flatnonzero(part))))
    return answer


def time_moment(process: Process, request: Request, order: int) -> Approx:
    """E[T^order; ruin]."""
    if not (order and request.u.size):
        return measure.read(process, request).within(1)
    try:
        return timed.moment(process, request, order)
    except Unsolved:
        if request.method != "auto":
            raise
    return timed.for_ever(process, request, lambda t: t**order)
