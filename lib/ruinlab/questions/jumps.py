"""Joint moments of the claims and the gains up to ruin (Cheung, Liu and Willmot, 2018)."""

from typing import Any

from numpy.typing import ArrayLike

from ruinlab.accuracy import Approx, Array
from ruinlab.laws import Law
from ruinlab.penalty import Penalty
from ruinlab.processes import Walk
from ruinlab.questions.points import Options, points
from ruinlab.solvers.jumps import moments
from ruinlab.totals import JumpStatistics, Totals


def moment(
    walk: Walk, u: ArrayLike, totals: Totals, penalty: Any, conditional: bool, options: Options
) -> Any:
    """One moment of the `totals`, as the user gets it."""
    answer, _, shape = _solve(walk, u, totals, Penalty.of(penalty), conditional, options, "moment")
    return options.deliver(answer, shape)


def statistics(walk: Walk, u: ArrayLike, totals: Totals, options: Options) -> Any:
    """The means, variances, covariance and correlation, as the user gets them."""
    answer, sizes, shape = _solve(walk, u, totals, None, True, options, "statistics")
    options.deliver(Approx(sizes, answer.error), sizes.shape)  # for its warning
    values, errors = (
        JumpStatistics(*(row.reshape(shape) if shape else row.item() for row in rows))
        for rows in answer
    )
    return (values, errors) if options.return_error else values


def _solve(
    walk: Walk,
    u: ArrayLike,
    totals: Totals,
    penalty: Penalty | None,
    conditional: bool,
    options: Options,
    what: str,
) -> tuple[Approx, Array, tuple[int, ...]]:
    request, _, shape = points(walk, u, options)
    if options.method not in ("auto", "matrix"):
        raise ValueError(
            f"method must be 'auto' or 'matrix' for these moments, not {options.method!r}"
        )
    name = f"{'amount' if totals.amounts else 'count'}_{what}"
    advice = f"simulate instead, with model.simulate(u, paths).{name}(...)"
    assert isinstance(walk.claims, Law)
    if walk.claims.phases is None:
        raise ValueError(
            f"{name} needs claims that are exponential, a combination of exponentials or "
            f"phase-type, not {walk.claims!r}: {advice}"
        )
    if penalty is not None and set(penalty.names) - set(moments.VARIABLES):
        raise ValueError(f"{name} takes a penalty in {', '.join(moments.VARIABLES)}: {advice}")
    summary = what == "statistics"
    return *moments.solve(
        walk, totals, request.u, penalty, conditional, summary, request.goal
    ), shape
