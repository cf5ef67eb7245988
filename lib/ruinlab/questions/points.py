"""From a user's arguments to a request, and from its answer back to the user's shape."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Approx, Array, deliver
from ruinlab.driver import Goal
from ruinlab.processes import Process
from ruinlab.questions import table
from ruinlab.solvers.request import Request

MAX_POINTS = 2_000_000


class Options(NamedTuple):
    """The keywords that every computed answer takes."""

    method: str
    tol: float
    atol: float | None
    return_error: bool

    def goal(self, process: Process, points: int = 1) -> Goal:
        """The goal that they set, once the method is known to suit the process."""
        if self.method != "auto":
            kinds = type(process), type(process.simplest)
            known = dict.fromkeys(["auto", *table.methods(kinds[0]), *table.methods(kinds[1])])
            if self.method not in tuple(known):
                listed = ", ".join(map(repr, known))
                raise ValueError(f"method must be one of {listed}, not {self.method!r}")
        return Goal.of(self.tol, self.atol, points)

    def deliver(self, answer: Approx, shape: tuple[int, ...]) -> Any:
        """The answer as the user asked for it."""
        return deliver(answer, shape, self.tol, self.return_error, self.atol)


class Points(NamedTuple):
    """A request at u, the `others` that were broadcast against it, and the `shape` of them all."""

    request: Request
    others: dict[str, Array]
    shape: tuple[int, ...]


def points(
    process: Process, u: ArrayLike, options: Options, others: Mapping[str, ArrayLike] | None = None
) -> Points:
    """Check, broadcast and flatten u and the `others`. Only a horizon may be infinite."""
    given = {
        name: arguments.numbers(name, values, most=MAX_POINTS, infinite=name == "horizon")
        for name, values in {"u": u, **(others or {})}.items()
    }
    try:
        shape = np.broadcast_shapes(*(array.shape for array in given.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in given.items())
        raise ValueError(f"these shapes do not broadcast: {shapes}") from None
    size = arguments.whole("the number of points", math.prod(shape), least=0, most=MAX_POINTS)
    goal = options.goal(process, size)
    flat = {name: np.broadcast_to(array, shape).flatten() for name, array in given.items()}
    check_surplus(process, flat["u"])
    return Points(Request(flat.pop("u"), goal, method=options.method), flat, shape)


def check_surplus(process: Process, u: Array) -> None:
    """Refuse an initial surplus that has no meaning."""
    if not process.may_start_in_debt and (u < 0).any():
        raise ValueError(f"u must not be negative, but is {u.min():g}")
    if process.whole_surplus and (fractional := u != np.round(u)).any():
        raise ValueError(f"u must be a whole number in discrete time, not {u[fractional][0]:g}")
