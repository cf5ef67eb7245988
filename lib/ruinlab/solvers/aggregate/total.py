"""The law of the total of the claims, as users meet it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Approx, Array, deliver
from ruinlab.driver import Goal
from ruinlab.laws import Deterministic, Law, as_law
from ruinlab.laws.base import Immutable
from ruinlab.solvers.aggregate.compound import Compound
from ruinlab.solvers.aggregate.quantiles import quantiles
from ruinlab.solvers.aggregate.tails import Tails

MAX_POINTS = 2_000_000
MAX_EXPECTED_CLAIMS = 1e10  # past this, rounding in the mean claim shifts the whole law


class TotalClaims(Immutable):
    """The law of S = X₁ + ... + X_N, the total of the claims that arrive by a horizon.

    `CompoundPoisson` and `MixedPoisson` make it with `total_claims`. Given its rate, N is Poisson.
    Both tails are computed to a relative error, by a tilted Fourier transform, and atoms fall in
    place.

    Parameters
    ----------
    claims : Law, SciPy law or text
        The law of one claim.
    rate : float, Law, SciPy law or text
        Claims per unit of time. A law is drawn from at time 0 and afresh after each `period`.
    horizon : float
        Finite. It need not be a whole number of periods.
    period : float
        How long a drawn rate lasts. With `inf` it is drawn once.

    Examples
    --------
    >>> total = TotalClaims(claims="lognorm(1)", rate=100, horizon=1)
    >>> round(total.ppf(0.995), 2), round(total.tvar(0.995), 2)
    (246.97, 261.77)
    """

    claims: Law
    rate: Law
    horizon: float
    period: float

    def __init__(self, claims: Any, rate: Any, horizon: float, period: float = math.inf) -> None:
        drawn = isinstance(rate, str) or hasattr(rate, "support")
        given = {
            "claims": as_law(claims, "claims"),
            "rate": as_law(rate, "rate") if drawn else _constant(rate),
            "horizon": arguments.non_negative("horizon", horizon),
            "period": arguments.positive("period", period, infinite=True),
        }
        self._set(**given, _arguments=given)
        if (expected := self.rate.scale * self.horizon) > MAX_EXPECTED_CLAIMS:
            raise ValueError(
                f"rate times horizon is {expected:.3g} claims, above the limit of "
                f"{MAX_EXPECTED_CLAIMS:g}"
            )

    def mean(self) -> float:
        """E S = E N · E X, which may be inf."""
        return 0.0 if self._is_zero else self.horizon * self.rate.mean() * self.claims.mean()

    def var(self) -> float:
        """The variance of S, which may be inf."""
        if self._is_zero or self.mean() == math.inf:
            return self.mean()
        squares = sum(times * length**2 for length, times in self._lengths.items())
        within = self.horizon * self.rate.mean() * self.claims.moment(2)
        return within + squares * self.rate.var() * self.claims.mean() ** 2

    def cdf(
        self,
        x: ArrayLike,
        *,
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """P(S ≤ x).

        Parameters
        ----------
        x : float or array
        tol : float
            The relative error wanted.
        atol : float, optional
            An absolute error that is good enough too. By default an error below 1e-30 raises no
            warning. A value that may miss both comes with an `AccuracyWarning`.
        return_error : bool
            Whether to return `(value, error)`.

        Returns
        -------
        float or array, of the shape of x
        """
        x = arguments.numbers("x", x, most=MAX_POINTS, infinite=True)
        answer = probability(self, x.ravel(), above=False, goal=Goal.of(tol, atol, x.size))
        return deliver(answer, x.shape, tol, return_error, atol)

    def sf(
        self,
        x: ArrayLike,
        *,
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """P(S > x), with the arguments of `cdf`. It keeps its digits however small it is."""
        x = arguments.numbers("x", x, most=MAX_POINTS, infinite=True)
        answer = probability(self, x.ravel(), above=True, goal=Goal.of(tol, atol, x.size))
        return deliver(answer, x.shape, tol, return_error, atol)

    def ppf(
        self,
        level: ArrayLike,
        *,
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The value at risk: the least x ≥ 0 with P(S ≤ x) ≥ level.

        Parameters
        ----------
        level : float or array
            From 0 to 1, where the answer is inf.
        tol, atol, return_error
            As for `cdf`, with `atol` in money.

        Returns
        -------
        float or array, of the shape of `level`
        """
        level = _levels(level)
        goal = Goal.of(tol, atol, level.size)
        endless = (level == 1) & (not self._is_zero)
        answer = self._quantiles(np.where(endless, 0, level).ravel(), goal)
        return _infinite_at(endless, deliver(answer, level.shape, tol, return_error, atol))

    def tvar(
        self,
        level: ArrayLike,
        *,
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The tail value at risk: the mean of the worst 1 - level of outcomes.

        It is q + E max(S - q, 0) / (1 - level) at q = `ppf(level)`, which takes only the needed
        part of an atom at q (Rockafellar and Uryasev, 2002). It is inf if the mean is. The
        arguments are those of `ppf`.
        """
        level = _levels(level)
        goal = Goal.of(tol, atol, level.size)
        endless = ((level == 1) | (self.mean() == math.inf)) & (not self._is_zero)
        answer = Approx.zeros(level.size)
        if not self._is_zero and (wanted := ~endless.ravel()).any():
            rest = 1 - level.ravel()[wanted]
            quantile = self._quantiles(level.ravel()[wanted], goal)
            tails = Tails(self._compound, goal.scaled(rest.min()), order=1)
            stop_loss = tails.stop_loss(quantile.value, self.mean())
            # The formula is least at q, so an error in q hardly moves it.
            error = stop_loss.error / rest + tol * quantile.error
            answer.put(wanted, Approx(quantile.value + stop_loss.value / rest, error))
        return _infinite_at(endless, deliver(answer, level.shape, tol, return_error, atol))

    @cached_property
    def _is_zero(self) -> bool:
        return not (self.horizon and self.rate.support()[1] and self.claims.support()[1])

    @cached_property
    def _lengths(self) -> dict[float, int]:
        """The periods' lengths, and how many there are of each."""
        low, high = self.rate.support()
        if low == high or self.horizon <= self.period:
            return {self.horizon: 1}
        whole, rest = divmod(self.horizon, self.period)
        return {self.period: int(whole)} | ({rest: 1} if rest else {})

    @cached_property
    def _compound(self) -> Compound:
        return Compound(self.claims, self.rate, self._lengths)

    def _quantiles(self, level: Array, goal: Goal) -> Approx:
        if self._is_zero:
            return Approx.zeros(level.size)
        # An absolute error in money says nothing of the error allowed in a probability.
        return quantiles(Tails(self._compound, goal.relative(goal.tol)), level)


def probability(total: TotalClaims, x: Array, above: bool, goal: Goal) -> Approx:
    """P(S > x) if `above`, and otherwise P(S ≤ x), as a part of a question with its own goal."""
    if total._is_zero:
        return Approx.exact(((x < 0) == above).astype(float))
    return Tails(total._compound, goal).probability(x, above)


def _constant(rate: Any) -> Law:
    return Deterministic(arguments.non_negative("rate", rate))


def _levels(level: ArrayLike) -> Array:
    levels = arguments.numbers("level", level, most=MAX_POINTS)
    if (outside := (levels < 0) | (levels > 1)).any():
        raise ValueError(f"level must be from 0 to 1, such as 0.995, not {levels[outside][0]:g}")
    return levels


def _infinite_at(endless: Array, answer: Any) -> Any:
    """A delivered value, or value and error, with inf where `endless`."""
    if isinstance(answer, tuple):
        return _infinite_at(endless, answer[0]), answer[1]
    value = np.where(endless, np.inf, answer)
    return value if value.ndim else float(value)
