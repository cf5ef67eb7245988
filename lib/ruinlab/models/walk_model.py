"""Models whose surplus, seen after each jump, is a random walk."""

import math
from abc import abstractmethod
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Approx, Array, Unsolved, deliver
from ruinlab.models.base import RiskModel
from ruinlab.numerics.grid import scaled
from ruinlab.penalty import Penalty
from ruinlab.solvers import asymptotes, dispatch, matrix, roots, seal, stepping, time_moments
from ruinlab.solvers.chain import variables
from ruinlab.solvers.kinks import Kinks
from ruinlab.solvers.walk import Question, Transform, Walk


class WalkModel(RiskModel):
    """A risk model that the matrix, lattice and collocation solvers answer."""

    methods = tuple(dispatch.SOLVERS)

    @abstractmethod
    def _make_walk(self) -> Walk:
        """The model as the solvers take it: see `steps.step_of`."""

    @cached_property
    def _walk(self) -> Walk:
        return self._make_walk()

    @property
    def _doubt(self) -> float:  # type: ignore[override]
        return sum(step.doubt for step in self._walk.steps)

    @property
    def _scales(self) -> tuple[float, float]:
        return self._walk.scale, self._walk.step.waits.scale

    @property
    def _ruin_is_certain(self) -> bool:
        if math.isnan(self._walk.drift):
            raise ValueError(
                "both the claims and the income between them have an infinite mean, so the long "
                "run is undecided: give a finite horizon or a discount"
            )
        return self._walk.drift <= 0 and not self._walk.never_falls

    @property
    def _time_span(self) -> float | None:  # type: ignore[override]
        return self._walk.time_span

    @property
    def _kinks(self) -> Kinks | None:
        return Kinks.of([branch.jump for branch in self._walk.step.falls], self._walk.speed)

    @property
    def _surplus_span(self) -> float | None:  # type: ignore[override]
        return self._walk.span if self._walk.on_lattice else None

    def _check_time_moment(self, order: int) -> None:
        walk = self._walk
        if walk.drift == 0:
            raise ValueError("at a loading of 0 the time of ruin has no finite moments")
        if walk.drift > 0:
            kind, needed, laws = "claims", order + 1, [b.jump for b in walk.step.falls]
        else:
            kind, needed, laws = "waits", order, [walk.step.waits]
        if any(law.moment(needed) == math.inf for law in laws):
            raise ValueError(
                f"the moment of order {order} of the time of ruin is infinite, because that of "
                f"order {needed} of the {kind} is"
            )

    def _time_moment(self, u: Array, order: int, method: str, tol: float) -> Approx:
        exact = method in ("auto", "matrix") and time_moments.applies(self._walk, order)
        if exact and u.min() >= 0:
            return time_moments.moment(self._walk, u, order)
        return super()._time_moment(u, order, method, tol)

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
        walk = self._walk
        plain = not penalty and not (cumulative and discount) and method in ("auto", "lattice")
        later = np.maximum(t, 0)
        direct = plain and (
            seal.ruin_time(walk, u, later, tol, cumulative=cumulative)
            or stepping.ruin_time(walk, u, later, cumulative=cumulative)
        )
        if direct:
            return scaled(direct, np.exp(-discount * later) * (t >= 0))
        if plain and self._kinks and 0 < np.count_nonzero(soon := t < t.max() / 8) < t.size:
            # A long horizon must not take the exact methods away from the short ones.
            answer, rest = Approx.unknown(u.size), (None, discount, cumulative, method, tol)
            for part in soon, ~soon:
                answer.put(part, self._in_time(u[part], t[part], *rest))
            return answer
        if cumulative or method not in ("auto", "matrix") or matrix.obstacle(walk, penalty):
            return super()._in_time(u, t, penalty, discount, cumulative, method, tol)
        # An inversion's errors are absolute, so take out what is known of a density's decay.
        known = time_moments.applies(walk, 10) and 0 <= u.min() <= u.max() < 200 * walk.scale
        rate = roots.time_decay(walk) if known else 0.0
        level = super()._in_time(u, t, penalty, -rate, False, "matrix" if rate else method, tol)
        return scaled(level, np.exp(-(rate + discount) * later))

    def _too_soon(self, u: Array, t: Array) -> Array:
        return self._walk.too_soon(u, t)

    def _expectation(
        self, u: Array, penalty: Penalty | None, discount: complex, method: str, tol: float
    ) -> Approx:
        if discount == 0 and self._ruin_is_certain and penalty is None:
            return Approx(np.ones(u.size), np.zeros(u.size))

        def question(transform: Transform, index: Array) -> Approx:
            return transform(discount)

        return dispatch.solve(self._walk, u, penalty, question, method, tol, many_discounts=False)

    def _answer(
        self, u: Array, penalty: Penalty | None, question: Question, method: str, tol: float
    ) -> Approx:
        return dispatch.solve(self._walk, u, penalty, question, method, tol, many_discounts=True)

    def _density(
        self, u: Array, at: dict[str, Array], discount: float, method: str, tol: float
    ) -> Approx:
        if method not in ("auto", "chain"):
            raise ValueError(f"method must be 'auto' or 'chain' for this density, not {method!r}")
        walk, others = self._walk, {name: x for name, x in at.items() if name != "time"}
        try:
            if "time" not in at:
                return variables.density(walk, u, at, discount, tol)
            span = self._time_span
            return variables.density_in_time(walk, u, at["time"], others, discount, span, tol)
        except Unsolved as error:
            raise dispatch.refusal(error) from None

    def _tail(
        self, u: Array, at: dict[str, Array], discount: float, method: str, tol: float
    ) -> Approx:
        """A curve in one variable comes from its density, and all else from indicators."""
        (name, above), *others = at.items()
        answer = Approx.unknown(u.size)
        curve = np.unique(above).size > np.unique(u).size * variables.curve_cost(self._walk, name)
        if curve and not others and name != "time" and method in ("auto", "chain"):
            with suppress(Unsolved):
                answer = variables.tail(self._walk, u, name, above, discount, tol)
        index = np.flatnonzero(~answer.meets(tol))
        if np.isinf(answer.error).any() or 0 < np.unique(above[index]).size < 10:
            points = {name: x[index] for name, x in at.items()}
            part = super()._tail(u[index], points, discount, method, tol)
            answer.put(index, answer.at(index).or_better(part))
        return answer

    def lundberg_roots(self, discount: float = 0) -> Array:
        """The roots s of E exp(s · gain - discount · wait) = 1 over one step, in ascending order.

        With Poisson arrivals that is premium s - rate (1 - E exp(-s claim)) = discount. Phase-type
        claims give all the roots left of 0 and phase-type waits all those right of it. For other
        laws, that side has only its real root nearest to 0, if there is one.
        """
        return roots.all_roots(self._walk, arguments.non_negative("discount", discount))

    def adjustment_coefficient(self, discount: float = 0) -> float:
        """R > 0 such that -R is a root of Lundberg's equation: ruin grows rare like exp(-R u)."""
        discount = arguments.non_negative("discount", discount)
        if roots.decay_rate(self._walk) == 0:
            reason = "the claims are heavy-tailed: E exp(r claim) is infinite for every r > 0"
        elif self._walk.never_falls:
            reason = "no claim exceeds the premium since the last, so ruin is impossible"
        elif discount == 0 and self._ruin_is_certain:
            reason = "the loading is not positive, so ruin is certain"
        elif root := roots.real_root(self._walk, discount, -1):
            return -root
        else:
            reason = "E exp(r claim) turns infinite before Lundberg's equation is met"
        raise ValueError(f"there is no adjustment coefficient, because {reason}")

    def asymptote(
        self,
        u: ArrayLike,
        discount: float = 0,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """What E[exp(-discount T); ruin] is equivalent to as u grows.

        For light tails it is C exp(-R u), after Cramér and Lundberg. Heavy tails are taken to be
        subexponential, and it is a multiple of the claims' tail or, undiscounted, of its integral.
        """
        shape, flat, _ = self._points(u, method, tol)
        discount, walk = arguments.non_negative("discount", discount), self._walk
        if discount == 0 and self._ruin_is_certain:
            answer = Approx(np.ones(flat.size), np.zeros(flat.size))
        elif asymptotes.is_heavy(walk):
            answer = asymptotes.subexponential(walk, np.maximum(flat, 0), discount)
        else:
            rate = self.adjustment_coefficient(discount)
            passage = partial(
                self._expectation, penalty=None, discount=discount, method=method, tol=tol / 8
            )
            answer = asymptotes.exponential(walk, flat, rate, passage, tol)
        return deliver(answer, shape, tol, return_error, self._doubt)
