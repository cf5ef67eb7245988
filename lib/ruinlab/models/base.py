"""The questions that every risk model answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments, simulation
from ruinlab.accuracy import TINY, Approx, Array, deliver
from ruinlab.laws.base import Immutable
from ruinlab.models import timed
from ruinlab.penalty import Penalty, check_variables
from ruinlab.solvers import inversion
from ruinlab.solvers.kinks import Kinks
from ruinlab.solvers.threshold import threshold
from ruinlab.solvers.walk import Question, Transform

MAX_POINTS = 2_000_000
MAX_MOMENT_ORDER = 10


class RiskModel(Immutable, ABC):
    """A surplus process. Ruin is a surplus strictly below zero, and T its time.

    The initial surplus `u` is a number or any array, and the answer has its shape. Computed
    answers take a `method`, a relative tolerance `tol`, and `return_error=True` to get
    `(value, error)`. One that misses `tol` comes with an `AccuracyWarning`.
    """

    #: The solvers that `method=` can name.
    methods: ClassVar[tuple[str, ...]]

    # What a model defines

    @abstractmethod
    def _expectation(
        self, u: Array, penalty: Penalty | None, discount: complex, method: str, tol: float
    ) -> Approx:
        """E[exp(-discount T) penalty; ruin] for a flat u. The discount may be complex."""

    @abstractmethod
    def _process(self) -> simulation.Process:
        """The model as the simulation takes it."""

    @property
    @abstractmethod
    def _scales(self) -> tuple[float, float]:
        """A typical claim and a typical wait."""

    @property
    @abstractmethod
    def _ruin_is_certain(self) -> bool:
        """Whether ruin has probability 1 from every surplus."""

    @property
    @abstractmethod
    def _kinks(self) -> Kinks | None:
        """Those in the distribution of T, if the claims are all atoms."""

    # What a model may redefine

    _doubt = 0.0  # the relative error of a model that is only solved through one like it
    _least_surplus = 0.0  # where the search for capital starts
    _time_span: float | None = None  # if T is always a multiple of it
    _surplus_span: float | None = None  # if the ruin probability only steps at multiples of it

    def _check_surplus(self, u: Array) -> None:
        if (u < 0).any():
            raise ValueError(f"u must not be negative, but is {u.min():g}")

    def _ruined_at_once(self, u: Array) -> Array:
        """Where T = 0."""
        return np.zeros(u.shape, bool)

    def _check_time_moment(self, order: int) -> None:
        """Refuse a moment of T that is known to be infinite."""

    def _time_moment(self, u: Array, order: int, method: str, tol: float) -> Approx:
        def question(transform: Transform, index: Array) -> Approx:
            return inversion.moment(transform, order, self._scales[1], tol)

        return self._answer(u, None, question, method, tol)

    def _too_soon(self, u: Array, t: Array) -> Array:
        """Where ruin by the time t is impossible."""
        return t < 0

    def _answer(
        self, u: Array, penalty: Penalty | None, question: Question, method: str, tol: float
    ) -> Approx:
        """What `question` makes of the expectation as a function of the discount."""
        exacting = max(tol * 1e-4, 1e-13)  # an inversion magnifies errors
        transform = partial(self._expectation, u, penalty, method=method, tol=exacting)
        return question(transform, np.arange(u.size))

    def _density(
        self, u: Array, at: dict[str, Array], discount: float, method: str, tol: float
    ) -> Approx:
        """The joint density of the variables `at`, which are flat like u and not just `time`."""
        raise ValueError(
            f"{type(self).__name__} has no formula for the density of {' and '.join(at)}: "
            "use simulate(...).to_frame()"
        )

    def _tail(
        self, u: Array, at: dict[str, Array], discount: float, method: str, tol: float
    ) -> Approx:
        """E[exp(-discount T); each variable exceeds its entry in `at`, ruin]."""
        limits = {name: values for name, values in at.items() if name != "time"}
        corners = np.column_stack([0 * u, *limits.values()])
        answer = Approx.unknown(u.size)
        for corner in np.unique(corners, axis=0):
            index = np.flatnonzero((corners == corner).all(axis=1))
            penalty = Penalty.above(dict(zip(limits, corner[1:], strict=True))) if limits else None
            strict = tol * (1e-3 if "time" in at else 1)
            value, error = self._expectation(u[index], penalty, discount, method, strict)
            if "time" in at:
                t = at["time"][index]
                sooner = self._in_time(u[index], t, penalty, discount, True, method, tol / 100)
                value, error = value - sooner.value, error + sooner.error
            answer.put(index, Approx(value, error))
        return answer

    # The questions

    def ruin_probability(
        self,
        u: ArrayLike,
        horizon: ArrayLike = math.inf,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """P(T <= horizon). `u` and `horizon` broadcast against each other."""
        horizons = arguments.numbers("horizon", horizon, most=MAX_POINTS, infinite=True)
        if (horizons < 0).any():
            raise ValueError(f"horizon must not be negative, but is {horizons.min():g}")
        shape, flat, at = self._points(u, method, tol, horizon=horizons)
        answer = self._probability(flat, at["horizon"], method, tol)
        return deliver(answer, shape, tol, return_error, self._doubt)

    def gerber_shiu(
        self,
        u: ArrayLike,
        penalty: Callable[..., Any] | None = None,
        discount: float = 0,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """E[exp(-discount T) penalty; ruin].

        The penalty is a vectorised function whose parameters name what it needs of `time`,
        `surplus`, `deficit`, `minimum`, `previous`, `last_ladder_height`, `last_wait` and
        `last_claim`, such as `lambda deficit, surplus: deficit * (surplus < 2)`.
        """
        shape, flat, _ = self._points(u, method, tol)
        checked, discount = Penalty.of(penalty), arguments.non_negative("discount", discount)
        if not flat.size or (checked is None and discount == 0):
            answer = self._probability(flat, np.full(flat.size, math.inf), method, tol)
        elif checked and "time" in checked.names:
            answer = timed.expectation(self, flat, checked, discount, method, tol)
        else:
            answer = self._expectation(flat, checked, discount, method, tol)
        return deliver(
            answer if checked else _within(answer, 1), shape, tol, return_error, self._doubt
        )

    def density(
        self,
        u: ArrayLike,
        *,
        discount: float = 0,
        given_ruin: bool = False,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
        **at: ArrayLike,
    ) -> Any:
        """The defective joint density of the named variables, as in `density(u, deficit=y)`.

        It is a mass for variables on a lattice, and is weighted by exp(-discount T). `given_ruin`
        divides by the same weight's total, which makes the density a proper one.
        """
        shape, flat, points = self._variables(u, method, tol, at)
        discount = arguments.non_negative("discount", discount)
        if not flat.size:
            answer = Approx(flat, flat)
        elif set(points) == {"time"}:
            answer = self._in_time(flat, points["time"], None, discount, False, method, tol / 2)
        else:
            answer = self._density(flat, points, discount, method, tol / 2)
        answer = self._given_ruin(answer, flat, discount, method, tol) if given_ruin else answer
        return deliver(_within(answer, math.inf), shape, tol, return_error, self._doubt)

    def tail(
        self,
        u: ArrayLike,
        *,
        discount: float = 0,
        given_ruin: bool = False,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
        **at: ArrayLike,
    ) -> Any:
        """P(each named variable exceeds its value, ruin), as in `tail(u, deficit=y)`.

        Atoms are included, and the options are those of `density`.
        """
        shape, flat, points = self._variables(u, method, tol, at)
        discount = arguments.non_negative("discount", discount)
        answer = (
            self._tail(flat, points, discount, method, tol / 2) if flat.size else Approx(flat, flat)
        )
        answer = self._given_ruin(answer, flat, discount, method, tol) if given_ruin else answer
        return deliver(_within(answer, 1), shape, tol, return_error, self._doubt)

    def ruin_time_moment(
        self,
        u: ArrayLike,
        order: int = 1,
        given_ruin: bool = False,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """E[T^order; ruin], or E[T^order | ruin] if `given_ruin`."""
        shape, flat, _ = self._points(u, method, tol)
        order = arguments.whole("order", order, least=0, most=MAX_MOMENT_ORDER)
        if not order or not flat.size:
            answer = self._probability(flat, np.full(flat.size, math.inf), method, tol / 2)
        else:
            self._check_time_moment(order)
            answer = self._time_moment(flat, order, method, tol / 2)
        answer = self._given_ruin(answer, flat, 0.0, method, tol) if given_ruin else answer
        return deliver(answer, shape, tol, return_error, self._doubt)

    def capital(
        self,
        probability: ArrayLike,
        horizon: float = math.inf,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """The least initial surplus whose ruin probability within `horizon` is at most that."""
        targets = arguments.numbers("probability", probability, most=10_000)
        if ((targets <= 0) | (targets >= 1)).any():
            raise ValueError("probability must lie strictly between 0 and 1")
        horizon = arguments.positive("horizon", horizon, infinite=True)
        self._check_options(method, tol)
        if horizon == math.inf and self._ruin_is_certain:
            raise ValueError(
                "no capital is enough, since ruin is certain in the long run: give a finite horizon"
            )

        def risk(u: Array, tol: float) -> Approx:
            return self._probability(u, np.full(u.size, horizon), method, tol)

        def chernoff(u: Array) -> Array:
            bounds = [
                (k, self._expectation(u, None, k / horizon, method, 1e-2)) for k in (1, 4, 16)
            ]
            return np.min([math.exp(k) * (value + error) for k, (value, error) in bounds], axis=0)

        search = (self._least_surplus, self._scales[0], self._surplus_span)
        answer = threshold(
            risk, targets.ravel(), *search, tol, chernoff if horizon < math.inf else None
        )
        return deliver(answer, targets.shape, tol, return_error, self._doubt)

    def simulate(
        self, u: float, paths: int, horizon: float = math.inf, seed: int | None = None
    ) -> Any:
        """Independent paths from u, to estimate from with standard errors."""
        return simulation.simulate(self._process(), self._start(u), paths, horizon, seed)

    def sample_path(
        self, u: float, horizon: float, seed: int | None = None
    ) -> simulation.SamplePath:
        """One path from u until ruin or the horizon, ready to plot."""
        return simulation.sample_path(self._process(), self._start(u), horizon, seed)

    # What they share

    def _define(self, **fields: Any) -> None:
        self._set(_arguments=fields, **fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments), ()

    def _start(self, u: Any) -> float:
        self._check_surplus(np.array([start := arguments.number("u", u)]))
        return start

    def _check_options(self, method: str, tol: float) -> None:
        if method != "auto" and method not in self.methods:
            known = ", ".join(map(repr, ("auto", *self.methods)))
            raise ValueError(f"method must be one of {known}, not {method!r}")
        if not 1e-15 <= arguments.positive("tol", tol) < 1:
            raise ValueError(f"tol is relative and must lie between 1e-15 and 1, not {tol}")

    def _points(
        self, u: ArrayLike, method: str, tol: float, **others: Array
    ) -> tuple[tuple[int, ...], Array, dict[str, Array]]:
        """The answer's shape, and u and the `others` broadcast to it and flattened."""
        self._check_options(method, tol)
        given = {"u": arguments.numbers("u", u, most=MAX_POINTS)} | others
        try:
            shape = np.broadcast_shapes(*(array.shape for array in given.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in given.items())
            raise ValueError(f"these shapes do not broadcast: {shapes}") from None
        arguments.whole("the number of points", math.prod(shape), least=0, most=MAX_POINTS)
        flat = {name: np.broadcast_to(array, shape).flatten() for name, array in given.items()}
        self._check_surplus(flat["u"])
        return shape, flat.pop("u"), flat

    def _variables(
        self, u: ArrayLike, method: str, tol: float, at: dict[str, ArrayLike]
    ) -> tuple[tuple[int, ...], Array, dict[str, Array]]:
        if not at:
            raise TypeError("name at least one variable and its values, such as deficit=2")
        check_variables(at, "the call")
        points = {name: arguments.numbers(name, x, most=MAX_POINTS) for name, x in at.items()}
        return self._points(u, method, tol, **points)

    def _probability(self, u: Array, horizon: Array, method: str, tol: float) -> Approx:
        answer, ever = Approx(np.ones(u.size), np.zeros(u.size)), horizon == math.inf
        if ever.any() and not self._ruin_is_certain:
            answer.put(ever, self._expectation(u[ever], None, 0.0, method, tol))
        if not ever.all():
            soon = self._in_time(u[~ever], horizon[~ever], None, 0.0, True, method, tol)
            answer.put(~ever, soon)
        return _within(answer, 1)

    def _in_time(
        self,
        u: Array,
        t: Array,
        penalty: Penalty | None,
        discount: float,
        cumulative: bool,
        method: str,
        tol: float,
    ) -> Approx:
        """E[exp(-discount T) penalty; T <= t] if `cumulative`, and otherwise its density in t."""
        span, at_once = self._time_span, self._ruined_at_once(u)
        answer = Approx(np.zeros(u.size), np.zeros(u.size))
        if (now := at_once & (t >= 0) & cumulative).any():
            answer.put(now, self._expectation(u[now], penalty, 0.0, method, tol))
        wanted = ~at_once & ~self._too_soon(u, t) & ((t > 0) | (not cumulative or bool(span)))
        if span and not cumulative:
            wanted &= abs(t / span - np.round(t / span)) < 1e-9
        if not wanted.any():
            return answer
        times, kinks = np.where(t > 0, t, 1e-10 * self._scales[1])[wanted], self._kinks

        def inverse(times: Array, tol: float, cumulative: bool = True) -> Approx:
            def question(transform: Transform, index: Array) -> Approx:
                return inversion.invert(
                    lambda s: transform(s + discount),
                    times.ravel()[index],
                    tol / 3,
                    cumulative=cumulative,
                    span=span,
                    kinks=bool(kinks),
                )

            flat = self._answer(np.resize(u[wanted], times.size), penalty, question, method, tol)
            return Approx(*(part.reshape(times.shape) for part in flat))

        if span or not kinks:
            answer.put(wanted, inverse(times, tol, cumulative))
        elif cumulative:
            answer.put(wanted, kinks.distribution(inverse, times, tol))
        else:
            answer.put(wanted, kinks.density(inverse, times))
        return answer

    def _given_ruin(
        self, answer: Approx, u: Array, discount: float, method: str, tol: float
    ) -> Approx:
        if not u.size or (discount == 0 and self._ruin_is_certain):
            return answer
        total = self._expectation(u, None, discount, method, tol / 4)
        if (impossible := total.value < TINY).any():
            raise ValueError(
                f"given_ruin has no answer at u = {u[impossible].min():g}, where ruin is "
                "impossible or its probability underflows"
            )
        return answer.over(total)


def _within(answer: Approx, most: float) -> Approx:
    """Rounding may put a probability just outside its range; more than that counts as error."""
    value = np.clip(answer.value.real, 0, most)
    return Approx(value, np.maximum(answer.error, abs(value - answer.value.real)))
