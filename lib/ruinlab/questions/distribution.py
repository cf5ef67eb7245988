"""The joint distribution of what is seen at ruin: its density and its tail."""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.penalty import Penalty
from ruinlab.processes import Process
from ruinlab.questions import measure
from ruinlab.solvers.request import Reading, Request

FEW_VALUES = 10  # so many points that a whole curve missed are worth an indicator each


def _with_variables(request: Request, at: Mapping[str, Array], reading: Reading) -> Request:
    others = {name: values for name, values in at.items() if name != "time"}
    return request.but(reading=reading, variables=others, t=at.get("time", np.empty(0)))


def density(process: Process, request: Request, at: Mapping[str, Array]) -> Approx:
    """The defective joint density at the points `at`, weighted by exp(-discount T)."""
    if set(at) != {"time"}:
        joint = _with_variables(request, at, Reading.JOINT_DENSITY)
        return measure.read(process, joint).within(math.inf)
    plain = _with_variables(request, at, Reading.DENSITY).but(discount=0.0)
    weights = np.exp(-request.discount * np.maximum(plain.t, 0))
    return measure.read(process, plain).scaled(weights).within(math.inf)


def tail(process: Process, request: Request, at: Mapping[str, Array]) -> Approx:
    """E[exp(-discount T); each variable exceeds its entry in `at`, ruin].

    A solver may give a whole curve at once. All else comes from one indicator for each corner.
    """
    request = _with_variables(request, at, Reading.JOINT_TAIL)
    answer = Approx.unknown(request.u.size)
    if "time" not in at:
        with suppress(Unsolved):
            answer = measure.read(process, request)
    todo = np.flatnonzero(~request.goal.met(answer))
    corners = np.column_stack([0 * request.u, *request.variables.values()])
    distinct, kinds = np.unique(corners[todo], axis=0, return_inverse=True)
    if len(distinct) >= FEW_VALUES and np.isfinite(answer.error).all():
        return answer.within(1)
    reading = Reading.AFTER if "time" in at else Reading.TOTAL
    for kind, corner in enumerate(distinct):
        index = todo[kinds == kind]
        limits = dict(zip(request.variables, corner[1:], strict=True))
        own = request.at(index).but(
            reading=reading, variables={}, penalty=Penalty.above(limits) if limits else None
        )
        answer.put(index, answer.at(index).or_better(measure.read(process, own)))
    return answer.within(1)
