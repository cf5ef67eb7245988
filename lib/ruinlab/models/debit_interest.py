"""Absolute ruin with interest on debt, and a dividend barrier (Mourdoukoutas, 2018)."""

import math
from typing import TYPE_CHECKING, Any, Unpack, overload

from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.keywords import ArrayPair, FloatPair, Paired, Plain
from ruinlab.laws import Law, as_amount
from ruinlab.models.dividends import DividendModel
from ruinlab.processes import LevelPremium
from ruinlab.questions import dividends
from ruinlab.questions.points import Options, points
from ruinlab.simulation.debit import DebitSimulation


class DebitInterest(DividendModel):
    """dU = (premium + debit_rate min(U, 0)) dt - dS, and all above the barrier is paid out.

    Ruin is absolute: a surplus at or below -premium / debit_rate, where interest takes the whole
    premium. From such a `u` it is immediate. The `deficit` is measured from 0.

    Penalties and tails may use `time`, `surplus`, `deficit` and `last_claim`, and densities the
    first three. A density leaves out the atom that the surplus has at the barrier.

    Parameters
    ----------
    premium, rate, claims
        As for `CompoundPoisson`.
    debit_rate : float
        The force of interest on debt. If it is infinite, ruin is the ordinary one.
    barrier : float
        The level above which the surplus goes to dividends. By default there is none.

    Examples
    --------
    >>> model = rl.DebitInterest(premium=2, rate=4, claims=rl.Exponential(3), debit_rate=0.8)
    >>> model.ruin_probability([-2.5, 0]).round(4)
    array([1.    , 0.2013])
    """

    premium: float
    rate: float
    claims: Law
    debit_rate: float
    barrier: float

    def __init__(
        self,
        *,
        premium: float,
        rate: float,
        claims: Any,
        debit_rate: float,
        barrier: float = math.inf,
    ) -> None:
        self.define(
            premium=arguments.positive("premium", premium),
            rate=arguments.positive("rate", rate),
            claims=as_amount(claims, "claims"),
            debit_rate=arguments.positive("debit_rate", debit_rate, infinite=True),
            barrier=arguments.non_negative("barrier", barrier, infinite=True),
        )

    if TYPE_CHECKING:

        def simulate(
            self, u: float, paths: int, horizon: float = ..., seed: int | None = ...
        ) -> DebitSimulation: ...

    def process(self) -> LevelPremium:
        """A premium that falls with the debt, and stops at the barrier."""
        return LevelPremium(**self._arguments)

    @overload
    def dividend_mgf(
        self, u: float, y: float, discount: float, **options: Unpack[Plain]
    ) -> float: ...
    @overload
    def dividend_mgf(
        self, u: ArrayLike, y: ArrayLike, discount: float, **options: Unpack[Plain]
    ) -> Array: ...
    @overload
    def dividend_mgf(
        self, u: float, y: float, discount: float, **options: Unpack[Paired]
    ) -> FloatPair: ...
    @overload
    def dividend_mgf(
        self, u: ArrayLike, y: ArrayLike, discount: float, **options: Unpack[Paired]
    ) -> ArrayPair: ...
    def dividend_mgf(
        self,
        u: ArrayLike,
        y: ArrayLike,
        discount: float,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """E exp(y D), the moment-generating function of the discounted dividends.

        Parameters
        ----------
        u, y : array_like
            The initial surplus and the argument, which broadcast against each other.
        discount : float
            The force of interest.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> claims = rl.Exponential(3)
        >>> model = rl.DebitInterest(premium=2, rate=4, claims=claims, debit_rate=0.8, barrier=1)
        >>> round(model.dividend_mgf(1, y=-0.1, discount=0.1), 3)
        0.621
        """
        options = Options(method, tol, atol, return_error)
        request, at, shape = points(self._process, u, options, {"y": y})
        request = request.but(discount=arguments.non_negative("discount", discount))
        return options.deliver(dividends.mgf(self._process, request, at["y"]), shape)

    @overload
    def optimal_barrier(self, discount: float, **options: Unpack[Plain]) -> float: ...
    @overload
    def optimal_barrier(self, discount: float, **options: Unpack[Paired]) -> FloatPair: ...
    def optimal_barrier(
        self,
        discount: float,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The barrier with the greatest mean dividends, whatever this model's own.

        Parameters
        ----------
        discount : float
            The force of interest, which must be positive.

        Returns
        -------
        float
            The best of all local maxima, which may be 0. It is the best for every u up to it;
            from a higher u another local maximum can be worth more.

        Examples
        --------
        >>> model = rl.DebitInterest(premium=2, rate=4, claims=rl.Exponential(3), debit_rate=0.08)
        >>> round(model.optimal_barrier(discount=0.025), 4)
        1.0568
        """
        options = Options(method, tol, atol, return_error)
        goal = options.goal(self._process)
        discount = arguments.positive("discount", discount)
        return options.deliver(dividends.optimal_barrier(self._process, discount, goal), ())
