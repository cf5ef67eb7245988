"""The questions that every risk model answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments, simulation
from ruinlab.accuracy import Approx, Array
from ruinlab.display import card
from ruinlab.keywords import (
    ArrayPair,
    FloatPair,
    Paired,
    PairedAtPoint,
    PairedAtPoints,
    Plain,
    PlainAtPoint,
    PlainAtPoints,
)
from ruinlab.laws.base import Immutable
from ruinlab.penalty import Penalty, check_variables
from ruinlab.processes import Process
from ruinlab.questions import asymptotes, capital, distribution, measure, shapes, table
from ruinlab.questions.gerber_shiu import gerber_shiu, time_moment
from ruinlab.questions.points import Options, check_surplus, points
from ruinlab.questions.probability import ruin_probability
from ruinlab.solvers.request import Request


class RiskModel(Immutable, ABC):
    """A surplus process U. Ruin is a surplus strictly below zero, and T is its time.

    A model is immutable and picklable. It checks its arguments, records them with `define`, and
    has one hook, `process`. Every question follows from that.

    The initial surplus `u` is a number or any array, and the answer has its shape. An answer that
    may miss both tolerances comes with an `AccuracyWarning`.

    Other Parameters
    ----------------
    method : str
        This and the next three are keywords of every computed answer. It is "auto", or one of the
        model's `methods` to use that alone.
    tol : float
        The relative error wanted.
    atol : float, optional
        An absolute error that is good enough too. By default an error below 1e-30 raises no
        warning, and is only improved on while that is quick.
    return_error : bool
        Whether to return `(value, error)`.

    Examples
    --------
    >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims="lognorm(1, scale=0.6)")
    >>> value, error = model.ruin_probability(5, horizon=10, tol=1e-8, return_error=True)
    >>> error < 1e-8 * value
    True
    """

    #: The solvers that `method=` can name.
    methods: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        cls.methods = table.methods(cls.process.__annotations__.get("return", Process))

    @abstractmethod
    def process(self) -> Process:
        """The one hook of a model.

        Returns
        -------
        Process
            The description of the surplus that the solvers and the simulation work from.
        """

    def define(self, **fields: Any) -> None:
        """Record a model's checked arguments, by which it is compared, shown and pickled.

        Parameters
        ----------
        **fields
            The constructor's keywords. Each becomes an attribute.
        """
        self._set(_arguments=fields, **fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments), ()

    def _repr_html_(self) -> str:
        equation = (type(self).__doc__ or "").strip().partition("\n")[0]
        return card(type(self).__name__ + self._suffix(), equation, self._shown())

    @cached_property
    def _process(self) -> Any:
        return self.process()

    @overload
    def ruin_probability(
        self, u: float, horizon: float = ..., **options: Unpack[Plain]
    ) -> float: ...
    @overload
    def ruin_probability(
        self, u: ArrayLike, horizon: ArrayLike = ..., **options: Unpack[Plain]
    ) -> Array: ...
    @overload
    def ruin_probability(
        self, u: float, horizon: float = ..., **options: Unpack[Paired]
    ) -> FloatPair: ...
    @overload
    def ruin_probability(
        self, u: ArrayLike, horizon: ArrayLike = ..., **options: Unpack[Paired]
    ) -> ArrayPair: ...
    def ruin_probability(
        self,
        u: ArrayLike,
        horizon: ArrayLike = math.inf,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The probability of ruin, ψ(u, horizon) = P(T <= horizon).

        Parameters
        ----------
        u : array_like
            The initial surplus.
        horizon : array_like
            It broadcasts against `u`, and is infinite by default.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> model.ruin_probability(5, horizon=[10, np.inf]).round(4)
        array([0.1438, 0.2943])
        """
        options = Options(method, tol, atol, return_error)
        request, at, shape = points(self._process, u, options, {"horizon": horizon})
        return options.deliver(ruin_probability(self._process, request, at["horizon"]), shape)

    @overload
    def gerber_shiu(
        self,
        u: float,
        penalty: Callable[..., Any] | None = ...,
        discount: float = ...,
        **options: Unpack[Plain],
    ) -> float: ...
    @overload
    def gerber_shiu(
        self,
        u: ArrayLike,
        penalty: Callable[..., Any] | None = ...,
        discount: float = ...,
        **options: Unpack[Plain],
    ) -> Array: ...
    @overload
    def gerber_shiu(
        self,
        u: float,
        penalty: Callable[..., Any] | None = ...,
        discount: float = ...,
        **options: Unpack[Paired],
    ) -> FloatPair: ...
    @overload
    def gerber_shiu(
        self,
        u: ArrayLike,
        penalty: Callable[..., Any] | None = ...,
        discount: float = ...,
        **options: Unpack[Paired],
    ) -> ArrayPair: ...
    def gerber_shiu(
        self,
        u: ArrayLike,
        penalty: Callable[..., Any] | None = None,
        discount: float = 0,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The function of Gerber and Shiu (1998), E[exp(-discount T) penalty; ruin].

        Parameters
        ----------
        u : array_like
            The initial surplus.
        penalty : callable, optional
            A vectorised function whose parameters name what it needs of `time`, `surplus`,
            `deficit`, `minimum`, `previous`, `last_ladder_height`, `last_wait` and `last_claim`.
            By default it is 1.
        discount : float
            The force of interest.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> round(model.gerber_shiu(5, lambda time, deficit: deficit**2 * (time <= 10)), 4)
        0.2876
        """
        options = Options(method, tol, atol, return_error)
        request, _, shape = points(self._process, u, options)
        request = _discounted(request, discount).but(penalty=Penalty.of(penalty))
        return options.deliver(gerber_shiu(self._process, request), shape)

    @overload
    def density(self, u: float, **options: Unpack[PlainAtPoint]) -> float: ...
    @overload
    def density(self, u: ArrayLike, **options: Unpack[PlainAtPoints]) -> Array: ...
    @overload
    def density(self, u: float, **options: Unpack[PairedAtPoint]) -> FloatPair: ...
    @overload
    def density(self, u: ArrayLike, **options: Unpack[PairedAtPoints]) -> ArrayPair: ...
    def density(
        self,
        u: ArrayLike,
        *,
        discount: float = 0,
        given_ruin: bool = False,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
        **at: ArrayLike,
    ) -> Any:
        """The defective joint density of variables at ruin, or their mass if on a lattice.

        Parameters
        ----------
        u : array_like
            The initial surplus.
        discount : float
            The density is weighted by exp(-discount T).
        given_ruin : bool
            Whether to divide by that weight's total, which makes the density a proper one.
        **at : array_like
            The variables, named as for a penalty, and their values. All broadcast against `u`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> model.density(5, deficit=[0.5, 1], given_ruin=True).round(4)
        array([0.6065, 0.3679])
        """
        options = Options(method, tol, atol, return_error)
        return self._at_ruin(distribution.density, u, at, discount, given_ruin, options)

    @overload
    def tail(self, u: float, **options: Unpack[PlainAtPoint]) -> float: ...
    @overload
    def tail(self, u: ArrayLike, **options: Unpack[PlainAtPoints]) -> Array: ...
    @overload
    def tail(self, u: float, **options: Unpack[PairedAtPoint]) -> FloatPair: ...
    @overload
    def tail(self, u: ArrayLike, **options: Unpack[PairedAtPoints]) -> ArrayPair: ...
    def tail(
        self,
        u: ArrayLike,
        *,
        discount: float = 0,
        given_ruin: bool = False,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
        **at: ArrayLike,
    ) -> Any:
        """P(each variable named exceeds its value, ruin), atoms included.

        Parameters
        ----------
        u, discount, given_ruin, **at
            As for `density`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> round(model.tail(5, time=10), 4)
        0.1505
        """
        options = Options(method, tol, atol, return_error)
        return self._at_ruin(distribution.tail, u, at, discount, given_ruin, options)

    @overload
    def ruin_time_moment(
        self, u: float, order: int = ..., given_ruin: bool = ..., **options: Unpack[Plain]
    ) -> float: ...
    @overload
    def ruin_time_moment(
        self, u: ArrayLike, order: int = ..., given_ruin: bool = ..., **options: Unpack[Plain]
    ) -> Array: ...
    @overload
    def ruin_time_moment(
        self, u: float, order: int = ..., given_ruin: bool = ..., **options: Unpack[Paired]
    ) -> FloatPair: ...
    @overload
    def ruin_time_moment(
        self, u: ArrayLike, order: int = ..., given_ruin: bool = ..., **options: Unpack[Paired]
    ) -> ArrayPair: ...
    def ruin_time_moment(
        self,
        u: ArrayLike,
        order: int = 1,
        given_ruin: bool = False,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """A moment of the time of ruin, E[T^order; ruin]. An infinite one is an error.

        Parameters
        ----------
        u : array_like
            The initial surplus.
        order : int
            From 0 to 10.
        given_ruin : bool
            Whether to give E[T^order | ruin].

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> round(model.ruin_time_moment(5, given_ruin=True), 4)
        20.0
        """
        options = Options(method, tol, atol, return_error)
        request, _, shape = points(self._process, u, options)
        order = arguments.whole("order", order, least=0, most=shapes.MAX_ORDER)
        moment = partial(time_moment, self._process, order=order)
        return options.deliver(measure.share(self._process, request, moment, given_ruin), shape)

    @overload
    def capital(
        self,
        probability: float,
        horizon: float = ...,
        *,
        near: float = ...,
        **options: Unpack[Plain],
    ) -> float: ...
    @overload
    def capital(
        self,
        probability: ArrayLike,
        horizon: float = ...,
        *,
        near: float = ...,
        **options: Unpack[Plain],
    ) -> Array: ...
    @overload
    def capital(
        self,
        probability: float,
        horizon: float = ...,
        *,
        near: float = ...,
        **options: Unpack[Paired],
    ) -> FloatPair: ...
    @overload
    def capital(
        self,
        probability: ArrayLike,
        horizon: float = ...,
        *,
        near: float = ...,
        **options: Unpack[Paired],
    ) -> ArrayPair: ...
    def capital(
        self,
        probability: ArrayLike,
        horizon: float = math.inf,
        *,
        near: float = 0,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The least initial surplus u with ψ(u, horizon) <= probability.

        It is negative if a model lets the surplus start in debt and that is enough.

        Parameters
        ----------
        probability : array_like
            Strictly between 0 and 1. One that no capital reaches is an error.
        horizon : float
            Infinite by default.
        near : float, optional
            A guess at the answer. A good one saves time, and a bad one does no harm.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=125, rate=100, claims=rl.Exponential(1))
        >>> round(model.capital(0.005, horizon=1), 2)
        23.83
        """
        targets = capital.targets_of(probability)
        horizon = arguments.positive("horizon", horizon, infinite=True)
        options = Options(method, tol, atol, return_error)
        goal = options.goal(self._process, targets.size)
        near = arguments.non_negative("near", near)
        answer = capital.capital(self._process, targets.ravel(), horizon, goal, method, near)
        return options.deliver(answer, targets.shape)

    @overload
    def premium_for(
        self, probability: float, u: float, horizon: float = ..., **options: Unpack[Plain]
    ) -> float: ...
    @overload
    def premium_for(
        self, probability: ArrayLike, u: ArrayLike, horizon: float = ..., **options: Unpack[Plain]
    ) -> Array: ...
    @overload
    def premium_for(
        self, probability: float, u: float, horizon: float = ..., **options: Unpack[Paired]
    ) -> FloatPair: ...
    @overload
    def premium_for(
        self, probability: ArrayLike, u: ArrayLike, horizon: float = ..., **options: Unpack[Paired]
    ) -> ArrayPair: ...
    def premium_for(
        self,
        probability: ArrayLike,
        u: ArrayLike,
        horizon: float = math.inf,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The least premium with ψ(u, horizon) <= probability, all else being as it is.

        Parameters
        ----------
        probability : array_like
            Strictly between 0 and 1.
        u : array_like
            The initial surplus. It broadcasts against `probability`.
        horizon : float
            Infinite by default.

        Returns
        -------
        float or ndarray
            0 if no premium is needed, or under a threshold the dividend rate.

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> round(model.premium_for(0.5, u=0), 4)
        2.0
        """
        options = Options(method, tol, atol, return_error)
        targets = capital.targets_of(probability)
        horizon = arguments.positive("horizon", horizon, infinite=True)
        request, at, shape = points(self._process, u, options, {"probability": targets})
        answer = Approx.unknown(request.u.size)
        for point, (target, start) in enumerate(zip(at["probability"], request.u, strict=True)):
            found = capital.premium(self._process, target, start, horizon, request.goal, method)
            answer.put([point], found)
        return options.deliver(answer, shape)

    def lundberg_roots(self, discount: float = 0) -> Array:
        """The roots s of Lundberg's equation, E exp(s · gain - discount · wait) = 1 over one step.

        With Poisson arrivals that is premium s - rate (1 - E exp(-s claim)) = discount. Under
        debit interest or dividends it is the equation that holds far above zero.

        Parameters
        ----------
        discount : float
            The force of interest.

        Returns
        -------
        ndarray
            Ascending. Phase-type claims give all the roots left of 0, and phase-type waits all
            those right of it. For other laws that side has only its real root, if there is one.

        Examples
        --------
        >>> rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1)).lundberg_roots()
        array([-0.2,  0. ])
        """
        return asymptotes.roots(self._process, arguments.non_negative("discount", discount))

    def adjustment_coefficient(self, discount: float = 0) -> float:
        """R > 0 such that -R is a root of Lundberg's equation: ruin grows rare like exp(-R u).

        Parameters
        ----------
        discount : float
            The force of interest.

        Returns
        -------
        float
            If there is none, as for a heavy tail, the error says why.

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> round(model.adjustment_coefficient(), 4)
        0.2
        """
        discount = arguments.non_negative("discount", discount)
        return asymptotes.adjustment_coefficient(self._process, discount)

    @overload
    def asymptote(self, u: float, discount: float = ..., **options: Unpack[Plain]) -> float: ...
    @overload
    def asymptote(self, u: ArrayLike, discount: float = ..., **options: Unpack[Plain]) -> Array: ...
    @overload
    def asymptote(
        self, u: float, discount: float = ..., **options: Unpack[Paired]
    ) -> FloatPair: ...
    @overload
    def asymptote(
        self, u: ArrayLike, discount: float = ..., **options: Unpack[Paired]
    ) -> ArrayPair: ...
    def asymptote(
        self,
        u: ArrayLike,
        discount: float = 0,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """What E[exp(-discount T); ruin] is equivalent to as u grows.

        For light tails it is C exp(-R u), after Cramér and Lundberg. Heavy tails are taken to be
        subexponential, and it is a multiple of the claims' tail or, undiscounted, of its integral.
        Under a barrier it is a constant.

        Parameters
        ----------
        u : array_like
            The initial surplus.
        discount : float
            The force of interest.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims="lomax(2)")
        >>> round(model.asymptote(99), 4)
        0.04
        """
        options = Options(method, tol, atol, return_error)
        request, _, shape = points(self._process, u, options)
        answer = asymptotes.asymptote(self._process, _discounted(request, discount))
        return options.deliver(answer, shape)

    def simulate(
        self, u: float, paths: int, horizon: float = math.inf, seed: int | None = None
    ) -> simulation.Simulation:
        """Independent paths, to estimate from with standard errors.

        Parameters
        ----------
        u : float
            The initial surplus.
        paths : int
            How many.
        horizon : float
            Infinite by default.
        seed : int, optional
            One seed gives one result, on any number of cores.

        Returns
        -------
        Simulation
            It has `ruin_probability`, `gerber_shiu` and `to_frame`, and the moments of dividends
            or jumps that the model has.

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> round(model.simulate(5, paths=10_000, seed=1).ruin_probability().value, 2)
        0.29
        """
        start = self._start(u)
        return simulation.simulate(simulation.of(self._process, start), start, paths, horizon, seed)

    def sample_path(
        self, u: float, horizon: float, seed: int | None = None
    ) -> simulation.SamplePath:
        """One path until ruin or the horizon, ready to plot.

        Parameters
        ----------
        u : float
            The initial surplus.
        horizon : float
            It must be finite.
        seed : int, optional
            One seed gives one path.

        Returns
        -------
        SamplePath

        Examples
        --------
        >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
        >>> float(model.sample_path(50, horizon=3, seed=1).time[-1])
        3.0
        """
        return simulation.sample_path(simulation.of(self._process), self._start(u), horizon, seed)

    def _start(self, u: float) -> float:
        start = arguments.number("u", u)
        check_surplus(self._process, np.array([start]))
        return start

    def _at_ruin(
        self,
        question: Callable[..., Approx],
        u: ArrayLike,
        at: dict[str, ArrayLike],
        discount: float,
        given_ruin: bool,
        options: Options,
    ) -> Any:
        if not at:
            raise TypeError("name at least one variable and its values, such as deficit=2")
        check_variables(at, "the call")
        request, values, shape = points(self._process, u, options, at)
        whole = partial(question, self._process, at=values)
        answer = measure.share(self._process, _discounted(request, discount), whole, given_ruin)
        return options.deliver(answer, shape)


def _discounted(request: Request, discount: float) -> Request:
    return request.but(discount=arguments.non_negative("discount", discount))
