"""The renewal model whose jumps may be gains as well as claims (Cheung, Liu and Willmot, 2018)."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack, overload

from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.keywords import ArrayPair, FloatPair, Paired, Plain
from ruinlab.laws import Law, as_amount
from ruinlab.models.base import RiskModel
from ruinlab.processes import Walk
from ruinlab.questions import jumps
from ruinlab.questions.points import Options
from ruinlab.simulation.jumps import JumpSimulation
from ruinlab.totals import JumpStatistics, Totals


class TwoSidedJumps(RiskModel):
    """U(t) = u + premium t + the gains so far - the claims so far, with a jump after each wait.

    Besides what every model answers, this one gives the joint moments of its claims and gains up
    to ruin, the claim that ruins included. They are computed for phase-type claims, such as any
    combination of exponentials; for other claims, `simulate` has the same methods.

    Parameters
    ----------
    premium : float
        The income in a unit of time, which may be 0.
    waits, claims, gains : law
        Of the time from one jump to the next, of a jump down, and of a jump up.
    gain_probability : float
        That a jump is up. It is below 1.

    Examples
    --------
    >>> unit = rl.Exponential(1)
    >>> laws = {"waits": unit, "claims": unit, "gains": unit}
    >>> model = rl.TwoSidedJumps(premium=0, gain_probability=0.6, **laws)
    >>> round(model.ruin_probability(0), 4)
    0.8
    """

    premium: float
    waits: Law
    claims: Law
    gains: Law
    gain_probability: float

    def __init__(
        self, *, premium: float, waits: Any, claims: Any, gains: Any, gain_probability: float
    ) -> None:
        self.define(
            premium=arguments.non_negative("premium", premium),
            waits=as_amount(waits, "waits"),
            claims=as_amount(claims, "claims"),
            gains=as_amount(gains, "gains"),
            gain_probability=arguments.non_negative("gain_probability", gain_probability),
        )
        if self.gain_probability >= 1:
            raise ValueError(f"gain_probability must be below 1, not {gain_probability}")

    if TYPE_CHECKING:

        def simulate(
            self, u: float, paths: int, horizon: float = ..., seed: int | None = ...
        ) -> JumpSimulation: ...

    def process(self) -> Walk:
        """A walk from jump to jump."""
        return Walk(**self._arguments)

    @property
    def drift(self) -> float:
        """The mean rise of the surplus in one step. Ruin is certain unless it is positive."""
        return self._process.drift

    @overload
    def count_moment(
        self,
        u: float,
        n: int,
        m: int,
        discount: float = ...,
        penalty: Any = ...,
        *,
        conditional: bool = ...,
        **options: Unpack[Plain],
    ) -> float: ...
    @overload
    def count_moment(
        self,
        u: ArrayLike,
        n: int,
        m: int,
        discount: float = ...,
        penalty: Any = ...,
        *,
        conditional: bool = ...,
        **options: Unpack[Plain],
    ) -> Array: ...
    @overload
    def count_moment(
        self,
        u: float,
        n: int,
        m: int,
        discount: float = ...,
        penalty: Any = ...,
        *,
        conditional: bool = ...,
        **options: Unpack[Paired],
    ) -> FloatPair: ...
    @overload
    def count_moment(
        self,
        u: ArrayLike,
        n: int,
        m: int,
        discount: float = ...,
        penalty: Any = ...,
        *,
        conditional: bool = ...,
        **options: Unpack[Paired],
    ) -> ArrayPair: ...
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
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """E[exp(-discount T) N^n M^m penalty; ruin], for N claims and M gains: their (4.1).

        Parameters
        ----------
        u : array_like
            The initial surplus.
        n, m : int
            The orders, from 0 to 12.
        discount : float
            The force of interest.
        penalty : callable, optional
            It may name the `surplus` before ruin, the `deficit` and their sum, `last_claim`.
        conditional : bool
            Whether to divide by the probability of ruin, even where that underflows.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> unit = rl.Exponential(1)
        >>> laws = {"waits": unit, "claims": unit, "gains": unit}
        >>> model = rl.TwoSidedJumps(premium=1, gain_probability=0.2, **laws)
        >>> round(model.count_moment(0, n=1, m=0, conditional=True), 3)
        3.05
        """
        options = Options(method, tol, atol, return_error)
        return jumps.moment(self._process, u, Totals(n, m, discount), penalty, conditional, options)

    @overload
    def amount_moment(
        self,
        u: float,
        n: int,
        m: int,
        claim_discount: float,
        gain_discount: float,
        on: str = ...,
        discount: float = ...,
        penalty: Any = ...,
        gain_cost: Callable[[Array], Any] | None = ...,
        claim_cost: Callable[[Array], Any] | None = ...,
        *,
        conditional: bool = ...,
        **options: Unpack[Plain],
    ) -> float: ...
    @overload
    def amount_moment(
        self,
        u: ArrayLike,
        n: int,
        m: int,
        claim_discount: float,
        gain_discount: float,
        on: str = ...,
        discount: float = ...,
        penalty: Any = ...,
        gain_cost: Callable[[Array], Any] | None = ...,
        claim_cost: Callable[[Array], Any] | None = ...,
        *,
        conditional: bool = ...,
        **options: Unpack[Plain],
    ) -> Array: ...
    @overload
    def amount_moment(
        self,
        u: float,
        n: int,
        m: int,
        claim_discount: float,
        gain_discount: float,
        on: str = ...,
        discount: float = ...,
        penalty: Any = ...,
        gain_cost: Callable[[Array], Any] | None = ...,
        claim_cost: Callable[[Array], Any] | None = ...,
        *,
        conditional: bool = ...,
        **options: Unpack[Paired],
    ) -> FloatPair: ...
    @overload
    def amount_moment(
        self,
        u: ArrayLike,
        n: int,
        m: int,
        claim_discount: float,
        gain_discount: float,
        on: str = ...,
        discount: float = ...,
        penalty: Any = ...,
        gain_cost: Callable[[Array], Any] | None = ...,
        claim_cost: Callable[[Array], Any] | None = ...,
        *,
        conditional: bool = ...,
        **options: Unpack[Paired],
    ) -> ArrayPair: ...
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
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The same of the total amounts, each jump discounted from its own time: (1.4)-(1.6).

        Parameters
        ----------
        u, n, m, discount, penalty
            As for `count_moment`.
        claim_discount, gain_discount : float
            The forces of interest on the claims and on the gains.
        on : str
            The event: "ruin", "survival" or "all".
        gain_cost, claim_cost : callable, optional
            What a jump of size y adds to its total: f₊ and f₋ of (1.4), by default y.
        conditional : bool
            Whether to divide by the event's probability.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> unit = rl.Exponential(1)
        >>> laws = {"waits": unit, "claims": unit, "gains": unit}
        >>> model = rl.TwoSidedJumps(premium=1, gain_probability=0.2, **laws)
        >>> round(model.amount_moment(5, 1, 0, claim_discount=0.1, gain_discount=0.1, on="all"), 2)
        7.43
        """
        totals = Totals(
            n, m, discount, True, claim_discount, gain_discount, gain_cost, on, claim_cost
        )
        options = Options(method, tol, atol, return_error)
        return jumps.moment(self._process, u, totals, penalty, conditional, options)

    @overload
    def count_statistics(self, u: ArrayLike, **options: Unpack[Plain]) -> JumpStatistics: ...
    @overload
    def count_statistics(
        self, u: ArrayLike, **options: Unpack[Paired]
    ) -> tuple[JumpStatistics, JumpStatistics]: ...
    def count_statistics(
        self,
        u: ArrayLike,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """Means, variances, covariance and correlation of the numbers of jumps, given ruin.

        Parameters
        ----------
        u : array_like
            The initial surplus.

        Returns
        -------
        JumpStatistics

        Examples
        --------
        >>> unit = rl.Exponential(1)
        >>> laws = {"waits": unit, "claims": unit, "gains": unit}
        >>> model = rl.TwoSidedJumps(premium=1, gain_probability=0.2, **laws)
        >>> round(model.count_statistics(0).correlation, 3)
        0.854
        """
        options = Options(method, tol, atol, return_error)
        return jumps.statistics(self._process, u, Totals(2, 2), options)

    @overload
    def amount_statistics(
        self,
        u: ArrayLike,
        claim_discount: float,
        gain_discount: float,
        on: str = ...,
        gain_cost: Callable[[Array], Any] | None = ...,
        claim_cost: Callable[[Array], Any] | None = ...,
        **options: Unpack[Plain],
    ) -> JumpStatistics: ...
    @overload
    def amount_statistics(
        self,
        u: ArrayLike,
        claim_discount: float,
        gain_discount: float,
        on: str = ...,
        gain_cost: Callable[[Array], Any] | None = ...,
        claim_cost: Callable[[Array], Any] | None = ...,
        **options: Unpack[Paired],
    ) -> tuple[JumpStatistics, JumpStatistics]: ...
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
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The same of the discounted amounts, given "ruin" or "survival", or over "all" paths.

        A covariance may be 0, so its `tol` is relative to the product of the deviations.

        Parameters
        ----------
        u, claim_discount, gain_discount, on, gain_cost, claim_cost
            As for `amount_moment`.

        Returns
        -------
        JumpStatistics

        Examples
        --------
        >>> unit = rl.Exponential(1)
        >>> laws = {"waits": unit, "claims": unit, "gains": unit}
        >>> model = rl.TwoSidedJumps(premium=1, gain_probability=0.2, **laws)
        >>> round(model.amount_statistics(5, 0.1, 0.1, on="survival").gains_mean, 2)
        2.08
        """
        totals = Totals(2, 2, 0, True, claim_discount, gain_discount, gain_cost, on, claim_cost)
        options = Options(method, tol, atol, return_error)
        return jumps.statistics(self._process, u, totals, options)
