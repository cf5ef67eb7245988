"""What the models that pay dividends share."""

from typing import Any, Unpack, overload

from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.keywords import ArrayPair, FloatPair, Paired, Plain
from ruinlab.models.base import RiskModel
from ruinlab.questions import dividends
from ruinlab.questions.points import Options, points


class DividendModel(RiskModel):
    """A surplus that pays out L(t) by the time t."""

    @overload
    def dividend_moment(
        self, u: float, discount: float, order: int = ..., **options: Unpack[Plain]
    ) -> float: ...
    @overload
    def dividend_moment(
        self, u: ArrayLike, discount: float, order: int = ..., **options: Unpack[Plain]
    ) -> Array: ...
    @overload
    def dividend_moment(
        self, u: float, discount: float, order: int = ..., **options: Unpack[Paired]
    ) -> FloatPair: ...
    @overload
    def dividend_moment(
        self, u: ArrayLike, discount: float, order: int = ..., **options: Unpack[Paired]
    ) -> ArrayPair: ...
    def dividend_moment(
        self,
        u: ArrayLike,
        discount: float,
        order: int = 1,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """E D^order, where D = ∫ exp(-discount t) dL(t) is the value of the dividends until ruin.

        Parameters
        ----------
        u : array_like
            The initial surplus. What it has above a barrier is paid at once.
        discount : float
            The force of interest.
        order : int
            Of the moment.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> claims = rl.Exponential(3)
        >>> model = rl.DebitInterest(premium=2, rate=4, claims=claims, debit_rate=0.08, barrier=1)
        >>> round(model.dividend_moment(1, discount=0.025), 2)
        26.27
        """
        options = Options(method, tol, atol, return_error)
        request, _, shape = points(self._process, u, options)
        request = request.but(discount=arguments.non_negative("discount", discount))
        return options.deliver(dividends.moment(self._process, request, order), shape)
