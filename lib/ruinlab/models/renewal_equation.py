"""The renewal equation on its own: its solution, and bounds on it (Woo, 2010, chapter 6)."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import EPS, LARGEST_EXPONENT, Approx, Array, Unsolved, deliver
from ruinlab.driver import Attempt, Goal, fall_back
from ruinlab.keywords import ArrayPair, FloatPair, Paired, Plain
from ruinlab.laws import Law, as_law
from ruinlab.laws.base import Immutable
from ruinlab.numerics.exponential import exponential_action
from ruinlab.numerics.panels import Table, doubling_edges
from ruinlab.solvers.renewal import ageing, bounds, collocation
from ruinlab.solvers.renewal.bounds import LOWER, UPPER, Bounds, Reference
from ruinlab.solvers.renewal.series import MARGIN, Function, Series, cuts_of, tabulate

MAX_POINTS = 2_000_000
METHODS = ("matrix", "collocation", "lattice")
KINDS = ("exponential", "simple exponential", "reference", "simple reference", "power", "series")

_exponential = lru_cache(16)(bounds.exponential)
_stretched = lru_cache(16)(bounds.stretched)


class RenewalEquation(Immutable):
    """m(x) = weight ∫ m(x - y) dF(y) + weight forcing(x), over 0 <= y <= x, where F is the `law`.

    Parameters
    ----------
    weight : float
        The equation is defective, proper or excessive as this is below, at or above 1.
    law : Law
        F, or anything that `as_law` takes.
    forcing : callable or float, optional
        A vectorised function or a constant. By default it is the law's tail, which makes m the
        tail of a compound geometric sum: a ruin probability, if F is the ladder heights' law.

    Examples
    --------
    >>> renewals = rl.RenewalEquation(1, rl.Exponential(2), forcing=1)
    >>> round(renewals.solve(3), 4)
    7.0
    """

    weight: float
    law: Law
    forcing: Callable[[Array], Any] | float | None

    def __init__(self, weight: float, law: Any, forcing: Any = None) -> None:
        weight = arguments.positive("weight", weight)
        law = as_law(law, "law")
        if law.support()[1] == 0:
            raise ValueError("law must not always be 0")
        if weight * (at_zero := law.atoms.masses[law.atoms.points == 0].sum()) >= 1:
            raise ValueError(
                f"weight times the law's atom at 0 must be below 1, not {weight * at_zero:g}"
            )
        if isinstance(forcing, str) or hasattr(forcing, "support"):
            raise TypeError(
                f"forcing must be a function such as law.sf, or a number, not {forcing!r}"
            )
        if forcing is not None and not callable(forcing):
            forcing = arguments.number("forcing", forcing)
        fields = {"weight": weight, "law": law, "forcing": forcing}
        self._set(_arguments=fields, **fields)

    @overload
    def solve(self, x: float, **options: Unpack[Plain]) -> float: ...
    @overload
    def solve(self, x: ArrayLike, **options: Unpack[Plain]) -> Array: ...
    @overload
    def solve(self, x: float, **options: Unpack[Paired]) -> FloatPair: ...
    @overload
    def solve(self, x: ArrayLike, **options: Unpack[Paired]) -> ArrayPair: ...
    def solve(
        self,
        x: ArrayLike,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """The solution m(x).

        Parameters
        ----------
        x : array_like
            Not negative.
        method : str
            "auto", "matrix", "collocation" or "lattice".
        tol, atol, return_error
            As for `RiskModel`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> round(rl.RenewalEquation(0.8, rl.Exponential(1)).solve(5), 4)
        0.2943
        """
        shape, flat = _points(x)
        goal = Goal.of(tol, atol, flat.size)
        _choice("method", method, METHODS)
        self._check_growth(flat)

        def answers(name: str, index: Array, goal: Goal) -> Iterator[Approx]:
            with np.errstate(all="ignore"):
                found = self._solve(flat[index], name, goal.tol)
            yield found

        names = METHODS if method == "auto" else [method]
        answer = fall_back([Attempt(n, partial(answers, n)) for n in names], goal, flat.size)
        if self.forcing is None:
            most = self.weight if self.weight <= 1 else math.inf
            answer = Approx(np.clip(answer.value, 0, most), answer.error)
        return deliver(answer, shape, tol, return_error, atol)

    def _check_growth(self, x: Array) -> None:
        if self.weight <= 1:
            return
        farthest = LARGEST_EXPONENT / -self.adjustment_coefficient()
        if x.max(initial=0) > farthest:
            raise ValueError(
                f"x must be at most {farthest:.4g}, past which the solution of this excessive "
                "equation is beyond the range of floating point"
            )

    def _solve(self, x: Array, method: str, tol: float) -> Approx:
        if method != "matrix":
            series = Series(self.weight, self.law, self._weighted, *self._cuts(x))
            if method == "lattice":
                return series.by_lattice(x, tol)
            return collocation.solve(series, x, tol)
        if self.forcing is not None or not (phases := self.law.phases):
            raise Unsolved("it needs a phase-type law and the default forcing")
        start = self.weight * phases.initial
        generator = phases.generator + np.outer(phases.exits, start)
        value = exponential_action(start, generator, x, np.ones(start.size))
        steps = (4 + x * abs(generator).sum(axis=1).max()) * abs(phases.initial).sum()
        return Approx(value, 8 * EPS * steps * abs(value))

    def _forcing(self, x: Array) -> Array:
        if not callable(self.forcing):
            return self.law.sf(x) if self.forcing is None else np.full(x.shape, self.forcing)
        try:
            values = np.broadcast_to(self.forcing(x.flatten()), x.size).reshape(x.shape)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"forcing must take an array of x and return a value for each ({error})"
            ) from error
        if values.dtype.kind not in "biuf":
            raise TypeError(f"forcing must return real numbers, not {values.dtype}")
        if (bad := ~np.isfinite(values)).any():
            raise ValueError(
                f"forcing must be finite, but is {values[bad][0]} at x = {x[bad][0]:g}"
            )
        return values.astype(float)

    def _weighted(self, x: Array) -> Array:
        return self.weight * self._forcing(x)

    def _cuts(self, x: Array) -> tuple[Array, Array]:
        """Points between which the law and the forcing are smooth, and the forcing's breaks."""
        reach = MARGIN * (x.max() or self.law.scale)
        breaks = np.empty(0)
        cuts = np.append(cuts_of(self.law), doubling_edges(0, reach, self.law.scale / 4))
        if callable(self.forcing):
            table, breaks = tabulate(self._forcing, self.law, reach)
            cuts = np.append(cuts, table.edges)
        return np.unique(np.minimum(cuts, reach)), breaks

    def adjustment_coefficient(self) -> float:
        """κ with weight E exp(κ Y) = 1, for Y of the law.

        Returns
        -------
        float
            It has the sign of 1 - weight.

        Examples
        --------
        >>> round(rl.RenewalEquation(0.8, rl.Exponential(1)).adjustment_coefficient(), 4)
        0.2
        """
        return bounds.exponent(self.weight, self.law)

    @cached_property
    def reliability(self) -> frozenset[str]:
        """The law's classes among NWU, NWUC, NWUE, NBU, NBUC and NBUE, as tested on a grid."""
        return ageing.classes(self.law)

    @overload
    def upper_bound(
        self,
        x: float,
        iterations: float = ...,
        *,
        kind: str = ...,
        reference: Any = ...,
        envelope: Any = ...,
        tol: float = ...,
        atol: float | None = ...,
        return_error: Literal[False] = ...,
    ) -> float: ...
    @overload
    def upper_bound(
        self,
        x: ArrayLike,
        iterations: float = ...,
        *,
        kind: str = ...,
        reference: Any = ...,
        envelope: Any = ...,
        tol: float = ...,
        atol: float | None = ...,
        return_error: Literal[False] = ...,
    ) -> Array: ...
    @overload
    def upper_bound(
        self,
        x: float,
        iterations: float = ...,
        *,
        kind: str = ...,
        reference: Any = ...,
        envelope: Any = ...,
        tol: float = ...,
        atol: float | None = ...,
        return_error: Literal[True],
    ) -> FloatPair: ...
    @overload
    def upper_bound(
        self,
        x: ArrayLike,
        iterations: float = ...,
        *,
        kind: str = ...,
        reference: Any = ...,
        envelope: Any = ...,
        tol: float = ...,
        atol: float | None = ...,
        return_error: Literal[True],
    ) -> ArrayPair: ...
    def upper_bound(
        self,
        x: ArrayLike,
        iterations: float = 0,
        *,
        kind: str = "auto",
        reference: Any = None,
        envelope: Any = None,
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """An upper bound on m(x) for a forcing that is not negative, after so many `iterations`.

        ====================  ====================  ==========================================
        `kind`                in Woo (2010)         needs
        ====================  ====================  ==========================================
        "exponential"         Theorem 3             an adjustment coefficient
        "simple exponential"  Corollary 15          the same
        "reference"           Theorem 4             weight < 1; (6.15) if upper, else (6.16)
        "simple reference"    Corollaries 17 to 20  the same
        "power"               Corollary 21          weight < 1; a density, NWU if upper, else NBU
        "series"              (6.2), cut short      to be a lower bound
        ====================  ====================  ==========================================

        Parameters
        ----------
        x : array_like
            Not negative.
        iterations : int
            How many terms of the series tighten the bound. It may be infinite.
        kind : str
            "auto" is the tightest of those whose conditions hold. A failed condition is an error.
        reference : Law, optional
            B, "lomax(1)" by default, which is stretched to meet (6.13).
        envelope : Law or str, optional
            V, which is stretched with B. It is B itself by default, or "equilibrium"
            (Corollary 18), or "mean" (Corollary 19).
        tol, atol, return_error
            As for `RiskModel`.

        Returns
        -------
        float or ndarray
            The bound, moved outwards by its numerical error.

        Examples
        --------
        >>> equation = rl.RenewalEquation(0.8, rl.Erlang(2, 2))
        >>> equation.lower_bound(5) < equation.solve(5) < equation.upper_bound(5)
        True
        """
        shape, flat = _points(x)
        goal = Goal.of(tol, atol)
        answer = self._bound(UPPER, flat, iterations, kind, reference, envelope, goal.tol)
        return deliver(answer, shape, tol, return_error, atol)

    @overload
    def lower_bound(
        self,
        x: float,
        iterations: float = ...,
        *,
        kind: str = ...,
        reference: Any = ...,
        envelope: Any = ...,
        tol: float = ...,
        atol: float | None = ...,
        return_error: Literal[False] = ...,
    ) -> float: ...
    @overload
    def lower_bound(
        self,
        x: ArrayLike,
        iterations: float = ...,
        *,
        kind: str = ...,
        reference: Any = ...,
        envelope: Any = ...,
        tol: float = ...,
        atol: float | None = ...,
        return_error: Literal[False] = ...,
    ) -> Array: ...
    @overload
    def lower_bound(
        self,
        x: float,
        iterations: float = ...,
        *,
        kind: str = ...,
        reference: Any = ...,
        envelope: Any = ...,
        tol: float = ...,
        atol: float | None = ...,
        return_error: Literal[True],
    ) -> FloatPair: ...
    @overload
    def lower_bound(
        self,
        x: ArrayLike,
        iterations: float = ...,
        *,
        kind: str = ...,
        reference: Any = ...,
        envelope: Any = ...,
        tol: float = ...,
        atol: float | None = ...,
        return_error: Literal[True],
    ) -> ArrayPair: ...
    def lower_bound(
        self,
        x: ArrayLike,
        iterations: float = 0,
        *,
        kind: str = "auto",
        reference: Any = None,
        envelope: Any = None,
        tol: float = 1e-6,
        atol: float | None = None,
        return_error: bool = False,
    ) -> Any:
        """A lower bound on m(x).

        Parameters
        ----------
        x, iterations, kind, reference, envelope, tol, atol, return_error
            As for `upper_bound`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> equation = rl.RenewalEquation(0.8, rl.Erlang(2, 2))
        >>> equation.lower_bound(5) < equation.lower_bound(5, iterations=3) < equation.solve(5)
        True
        """
        shape, flat = _points(x)
        goal = Goal.of(tol, atol)
        answer = self._bound(LOWER, flat, iterations, kind, reference, envelope, goal.tol)
        return deliver(answer, shape, tol, return_error, atol)

    def _bound(
        self, side: int, x: Array, n: float, kind: str, shape: Any, envelope: Any, tol: float
    ) -> Approx:
        _choice("kind", kind, KINDS)
        if arguments.non_negative("iterations", n, infinite=True) < math.inf:
            n = arguments.whole("iterations", n, least=0, most=10**9)
        if kind != "auto" and "reference" not in kind and (shape, envelope) != (None, None):
            raise ValueError(f"a bound of kind {kind!r} takes no reference and no envelope")
        shape = None if shape is None else as_law(shape, "reference")
        if envelope not in (None, "equilibrium", "mean"):
            envelope = as_law(envelope, "envelope")
        if not x.size:
            return Approx(x, x)
        self._check_growth(x)
        found: list[Approx] = []
        reasons = []
        with np.errstate(all="ignore"):
            family = Bounds(self.weight, self.law, self._forcing, *self._cuts(x), side)
            if Table.fit(self._forcing, family.cuts, tol=1).values.min() < 0:
                raise ValueError("the bounds need a forcing that is nowhere negative")
            for name in KINDS if kind == "auto" else [kind]:
                if found and name == "reference" and shape is None:
                    continue  # dear, and with the default reference no match for an exponential
                try:
                    value, error = self._one(family, name, shape, envelope, x, n, tol / 2)
                    found.append(Approx(np.maximum(value + side * error, 0), 2 * error))
                except Unsolved as error:
                    reasons.append(f"{name}: {error}")
        if not found:
            which = "upper" if side == UPPER else "lower"
            raise Unsolved(f"there is no such {which} bound ({'; '.join(reasons)})")
        values, errors = np.array(found).swapaxes(0, 1)
        best = np.argmin(side * values, axis=0), np.arange(x.size)
        return Approx(values[best], errors[best])

    def _one(
        self, family: Bounds, kind: str, shape: Any, envelope: Any, x: Array, n: float, tol: float
    ) -> Approx:
        weight = self.weight
        law = self.law
        side = family.side
        if kind == "series":
            if side == UPPER:
                raise Unsolved("it is only a lower bound")
            series = Series(
                weight, law, self._weighted, family.cuts, family.breaks, n, bounds.CELLS
            )
            return series.by_lattice(x, tol) if n else Approx(0 * x, 0 * x)
        if "exponential" in kind:
            reference = _exponential(weight, law)
            start = (family.theorem_3 if kind == "exponential" else family.corollary_15)(reference)
            return family.iterate(start, start, reference, x, n, tol)
        if weight >= 1:
            raise Unsolved("it needs a weight below 1")
        if kind == "power":
            needed = "NWU" if side == UPPER else "NBU"
            if law.atoms.points.size or needed not in self.reliability:
                raise Unsolved(f"the law must be {needed} and have no atoms")
            start = family.corollary_17(lambda z: weight * law.sf(z) ** (1 - weight))
            own = Reference(lambda z: (weight - 1) * np.log(law.sf(z)), lambda z: weight + 0 * z)
            return family.iterate(start, start, own, x, n, tol)
        shape = shape or as_law("lomax(1)", "reference")
        tail = _envelope(shape, envelope, side)
        reference = _stretched(weight, law, shape)

        def scaled(z: Array) -> Array:
            return tail(z / reference.stretch) / tail(np.zeros(1))

        if kind == "simple reference" and side == UPPER:
            start = inner = family.corollary_17(scaled)
        else:
            tau = family.theorem_4(reference, scaled)
            start = tau if kind == "reference" else family.corollary_20(reference, scaled)
            inner = family.tabulated(tau, tol) if n else tau
        return family.iterate(start, inner, reference, x, n, tol)


def _envelope(shape: Law, envelope: Law | str | None, side: int) -> Function:
    """V̄ up to a factor, once it has passed its condition."""
    if isinstance(envelope, str) and shape.mean() == math.inf:
        raise Unsolved(f"the envelope {envelope!r} needs a reference with a finite mean")
    tail: Function
    if envelope == "mean":
        if "NWUE" not in ageing.classes(shape):
            raise Unsolved("the envelope 'mean' needs a reference that is NWUE")
        tail = partial(lambda mean, z: mean / (mean + z), shape.mean())
    else:
        tail = shape.stop_loss if isinstance(envelope, str) else (envelope or shape).sf
    bounds.check_envelope(shape, tail, side)
    return tail


def _points(x: ArrayLike) -> tuple[tuple[int, ...], Array]:
    points = arguments.numbers("x", x, most=MAX_POINTS)
    if (points < 0).any():
        raise ValueError(f"x must not be negative, but is {points.min():g}")
    return points.shape, points.ravel()


def _choice(name: str, value: str, known: tuple[str, ...]) -> None:
    if value != "auto" and value not in known:
        listed = ", ".join(map(repr, ("auto", *known)))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}")
