"""The renewal model whose jumps may be gains as well as claims (Cheung, Liu and Willmot 2018)."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Approx, Array, deliver
from ruinlab.laws import Law
from ruinlab.models.renewal import lasting
from ruinlab.models.steps import step_of
from ruinlab.models.walk_model import WalkModel
from ruinlab.penalty import Penalty
from ruinlab.simulation.jumps import Jumps
from ruinlab.solvers.jumps import moments
from ruinlab.solvers.walk import Walk
from ruinlab.totals import JumpStatistics, Totals


class TwoSidedJumps(WalkModel):
    """After each wait comes a gain with `gain_probability`, or else a claim.

    The `premium` may be 0. Besides what every model answers, this one gives the joint moments
    of its claims and gains up to ruin, the claim that ruins included. They are computed for
    phase-type claims, such as any combination of exponentials, and any waits and gains; for
    other claims, `simulate` has the same methods.
    """

    premium: float
    waits: Law
    claims: Law
    gains: Law
    gain_probability: float

    def __init__(
        self, *, premium: float, waits: Any, claims: Any, gains: Any, gain_probability: float
    ) -> None:
        self._define(
            premium=arguments.non_negative("premium", premium),
            waits=lasting(waits, "waits"),
            claims=lasting(claims, "claims"),
            gains=lasting(gains, "gains"),
            gain_probability=arguments.non_negative("gain_probability", gain_probability),
        )
        if self.gain_probability >= 1:
            raise ValueError(f"gain_probability must be below 1, not {gain_probability}")

    @property
    def drift(self) -> float:
        """The mean rise of the surplus in one step. Ruin is certain unless it is positive."""
        return self._walk.drift

    def _make_walk(self) -> Walk:
        return Walk(
            self.premium, step_of(self.waits, self.claims, self.gains, self.gain_probability)
        )

    def _process(self) -> Jumps:
        return Jumps(**self._arguments)

    def count_moment(
        self,
        u: ArrayLike,
        n: int,
        m: int,
        discount: float = 0,
        penalty: Any = None,
        *,
        conditional: bool = False,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """E[exp(-discount T) claims^n gains^m penalty; ruin], of the numbers of jumps: (4.1).

        The penalty may name the `surplus` before ruin, the `deficit` and their sum, `last_claim`.
        If `conditional`, the moment is divided by the probability of ruin, even where that
        underflows.
        """
        answer, _, shape = self._jumps(u, Totals(n, m, discount), penalty, conditional, method, tol)
        return deliver(answer, shape, tol, return_error)

    def amount_moment(
        self,
        u: ArrayLike,
        n: int,
        m: int,
        claim_discount: float,
        gain_discount: float,
        on: str = "ruin",
        discount: float = 0,
        penalty: Any = None,
        gain_cost: Callable[[Array], Any] | None = None,
        claim_cost: Callable[[Array], Any] | None = None,
        *,
        conditional: bool = False,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """The same of the total amounts, each jump discounted from its own time: (1.4)-(1.6).

        `on` is "ruin", "survival" or "all", and only a `conditional` moment is divided by that
        event's probability. A gain y adds `gain_cost(y)` to its total, and a claim y adds
        `claim_cost(y)`: they are f₊ and f₋ of (1.4), vectorised, and by default y.
        """
        totals = Totals(
            n, m, discount, True, claim_discount, gain_discount, gain_cost, on, claim_cost
        )
        answer, _, shape = self._jumps(u, totals, penalty, conditional, method, tol)
        return deliver(answer, shape, tol, return_error)

    def count_statistics(
        self, u: ArrayLike, *, method: str = "auto", tol: float = 1e-6, return_error: bool = False
    ) -> Any:
        """Means, variances, covariance and correlation of the numbers of jumps, given ruin."""
        answers = self._jumps(u, Totals(2, 2), None, True, method, tol, summary=True)
        return _statistics(*answers, tol, return_error)

    def amount_statistics(
        self,
        u: ArrayLike,
        claim_discount: float,
        gain_discount: float,
        on: str = "ruin",
        gain_cost: Callable[[Array], Any] | None = None,
        claim_cost: Callable[[Array], Any] | None = None,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """The same of the discounted amounts, given "ruin" or "survival", or over "all" paths.

        A covariance may be 0, so its `tol` is relative to the product of the deviations.
        """
        totals = Totals(2, 2, 0, True, claim_discount, gain_discount, gain_cost, on, claim_cost)
        answers = self._jumps(u, totals, None, True, method, tol, summary=True)
        return _statistics(*answers, tol, return_error)

    def _jumps(
        self,
        u: ArrayLike,
        totals: Totals,
        penalty: Any,
        conditional: bool,
        method: str,
        tol: float,
        summary: bool = False,
    ) -> tuple[Approx, Array, tuple[int, ...]]:
        (shape, flat, _), penalty = self._points(u, method, tol), Penalty.of(penalty)
        if method not in ("auto", "matrix"):
            raise ValueError(f"method must be 'auto' or 'matrix' for these moments, not {method!r}")
        name = f"{'amount' if totals.amounts else 'count'}_{'statistics' if summary else 'moment'}"
        advice = f"simulate instead, with model.simulate(u, paths).{name}(...)"
        if self.claims.phases is None:
            raise ValueError(
                f"{name} needs claims that are exponential, a combination of exponentials or "
                f"phase-type, not {self.claims!r}: {advice}"
            )
        if penalty is not None and set(penalty.names) - set(moments.VARIABLES):
            raise ValueError(f"{name} takes a penalty in {', '.join(moments.VARIABLES)}: {advice}")
        return *moments.solve(self, totals, flat, penalty, conditional, summary, tol), shape


def _statistics(
    answer: Approx, sizes: Array, shape: tuple[int, ...], tol: float, return_error: bool
) -> Any:
    deliver(Approx(sizes, answer.error), sizes.shape, tol, False)
    values, errors = (
        JumpStatistics(*(x.reshape(shape) if shape else x.item() for x in rows)) for rows in answer
    )
    return (values, errors) if return_error else values
