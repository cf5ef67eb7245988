"""The probability of ruin, ever or within a horizon."""

import math

import numpy as np

from ruinlab.accuracy import Approx, Array
from ruinlab.processes import Process
from ruinlab.questions import measure
from ruinlab.solvers.request import Reading, Request


def ruin_probability(process: Process, request: Request, horizon: Array) -> Approx:
    """P(T <= horizon) at each of the request's points."""
    if (horizon < 0).any():
        raise ValueError(f"horizon must not be negative, but is {horizon.min():g}")
    answer = Approx.unknown(horizon.size)
    ever = np.flatnonzero(horizon == math.inf)
    soon = np.flatnonzero(horizon < math.inf)
    if ever.size:
        answer.put(ever, measure.read(process, request.at(ever)))
    if soon.size:
        within = request.at(soon).but(reading=Reading.UNTIL, t=horizon[soon])
        answer.put(soon, measure.read(process, within))
    return answer.within(1)
