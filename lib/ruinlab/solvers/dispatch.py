"""Which of the solvers answers a question about a walk."""

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.penalty import Penalty
from ruinlab.solvers import collocation, lattice, matrix, roots
from ruinlab.solvers.chain import variables
from ruinlab.solvers.walk import Question, Walk

SOLVERS = {"matrix": matrix, "lattice": lattice, "collocation": collocation, "chain": variables}


def solve(
    walk: Walk,
    u: Array,
    penalty: Penalty | None,
    question: Question,
    method: str,
    tol: float,
    *,
    many_discounts: bool,
) -> Approx:
    """Try the solvers that apply, quickest first, each on the points that still miss `tol`."""
    answer, reasons = Approx.unknown(u.size), {}
    answer.error[_out_of_reach(walk, u)] = 0
    for name in _order(walk, u, penalty, tol, many_discounts) if method == "auto" else [method]:
        if not (index := np.flatnonzero(~answer.meets(tol))).size:
            break
        slow = name == "chain" or (name == "collocation" and walk.jumps[0].atoms.points.size)
        if slow and many_discounts and np.isfinite(answer.error).all():
            break  # not worth a better estimate
        strict = tol / 1e3 if name == "chain" and many_discounts else tol  # inversion magnifies
        try:
            if reason := SOLVERS[name].obstacle(walk, penalty):
                raise Unsolved(reason)
            part = SOLVERS[name].solve(
                walk, u[index], penalty, lambda f, i, index=index: question(f, index[i]), strict
            )
            answer.put(index, answer.at(index).or_better(part))
        except Unsolved as error:
            reasons[name] = error
        if name == "matrix" and not reasons and answer.meets(1e-9).all():
            break  # no other solver does better
    if np.isinf(answer.error).any():
        listed = "; ".join(f"{name}: {why}" for name, why in reasons.items())
        raise refusal(listed or "it does not converge")
    return answer


def refusal(reason: object) -> Unsolved:
    """The error for a question that no solver can answer."""
    return Unsolved(f"cannot compute this ({reason}). simulate(...) can estimate it")


def _order(
    walk: Walk, u: Array, penalty: Penalty | None, tol: float, many_discounts: bool
) -> list[str]:
    if variables.has_corners(walk, penalty):
        return ["chain"]
    last = ["chain"] if penalty and penalty.names else []
    if many_discounts and not matrix.obstacle(walk, None) and matrix.phases_needed(walk) > 120:
        return ["lattice", "matrix", *last]
    if many_discounts or (u.max() < 4096 * walk.scale and tol > 3e-8):
        return ["matrix", "lattice", "collocation", *last]
    return ["matrix", "collocation", "lattice", *last]


def _out_of_reach(walk: Walk, u: Array) -> Array:
    """Where passage is impossible, or so unlikely by Lundberg's inequality that it underflows."""
    if walk.first is None and walk.never_falls:
        return u >= 0
    if walk.first is None and walk.drift > 0 and u.max() > 1000 * walk.scale:
        return u * (roots.real_root(walk, 0.0, -1) or 0) < -750
    return np.zeros(u.size, bool)
