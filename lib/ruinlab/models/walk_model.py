"""Models whose surplus, seen after each jump, is a random walk."""

import math
from abc import abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import TINY, Approx, Array, Unsolved, deliver
from ruinlab.laws import common_span
from ruinlab.models.base import RiskModel
from ruinlab.penalty import Penalty
from ruinlab.solvers import collocation, lattice, matrix, roots, seal, time_moments, variables
from ruinlab.solvers.walk import STATIONARY, Question, Step, Walk

SOLVERS = {"matrix": matrix, "lattice": lattice, "collocation": collocation, "chain": variables}


class WalkModel(RiskModel):
    """A risk model that the matrix, lattice and collocation solvers answer."""

    methods = tuple(SOLVERS)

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
        return self._walk.drift <= 0 and not self._never_falls

    @cached_property
    def _never_falls(self) -> bool:
        walk = self._walk
        largest = max(branch.jump.support()[1] for branch in walk.step.falls)
        return not walk.batch and largest <= walk.speed * walk.step.waits.support()[0]

    @cached_property
    def _time_span(self) -> float | None:  # type: ignore[override]
        steps = self._walk.steps
        if any(s.waits.has_density or (s.age == STATIONARY and not s.whole) for s in steps):
            return None
        times = [np.append(s.waits.knots, 1 if s.whole else s.age) for s in steps]
        span = common_span(np.concatenate(times)[np.concatenate(times) < 1e12 * self._scales[1]])
        return span if span and span > 1e-4 * self._scales[1] else None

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
        if (
            method in ("auto", "matrix")
            and u.min() >= 0
            and time_moments.applies(self._walk, order)
        ):
            return time_moments.moment(self._walk, u, order)
        return super()._time_moment(u, order, method, tol)

    def _by_horizon(self, u: Array, t: Array, method: str, tol: float) -> Approx:
        direct = method in ("auto", "lattice") and seal.probability(self._walk, u, t, tol)
        return direct or super()._by_horizon(u, t, method, tol)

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
        """An inversion's errors are absolute, so take out what is known of a density's decay."""
        walk = self._walk
        if cumulative or method not in ("auto", "matrix") or matrix.obstacle(walk, penalty):
            return super()._in_time(u, t, penalty, discount, cumulative, method, tol)
        known = time_moments.applies(walk, 10) and 0 <= u.min() <= u.max() < 200 * walk.scale
        rate = roots.time_decay(walk) if known else 0.0
        value, error = super()._in_time(
            u, t, penalty, -rate, False, "matrix" if rate else method, tol
        )
        decay = np.exp(-(rate + discount) * np.maximum(t, 0))
        return Approx(value * decay, error * decay)

    def _too_soon(self, u: Array, t: Array) -> Array:
        walk, first = self._walk, self._walk.steps[-1]
        least, t = walk.step.waits.support()[0], t * (1 + 1e-12)
        start = max(first.waits.support()[0] - first.age, first.whole)
        largest = max(b.jump.support()[1] for step in walk.steps for b in step.falls)
        if walk.batch or least == 0 or largest == math.inf:
            return t < start
        worst = (
            largest
            - walk.speed * start
            + (t - start) // least * max(largest - walk.speed * least, 0)
        )
        return (t < start) | (worst <= u)

    def _expectation(
        self, u: Array, penalty: Penalty | None, discount: complex, method: str, tol: float
    ) -> Approx:
        if discount == 0 and self._ruin_is_certain and penalty is None:
            return Approx(np.ones(u.size), np.zeros(u.size))
        return self._solve(u, penalty, lambda transform, _: transform(discount), method, tol, False)

    def _answer(
        self, u: Array, penalty: Penalty | None, question: Question, method: str, tol: float
    ) -> Approx:
        return self._solve(u, penalty, question, method, tol, True)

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
            raise Unsolved(
                f"cannot compute this ({error}). simulate(...) can estimate it"
            ) from None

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

    def _solve(
        self,
        u: Array,
        penalty: Penalty | None,
        question: Question,
        method: str,
        tol: float,
        many_discounts: bool,
    ) -> Approx:
        """Try the solvers that apply, quickest first, each on the points that still miss tol."""
        walk, answer, reasons = self._walk, Approx.unknown(u.size), {}
        answer.error[self._out_of_reach(u)] = 0
        if method == "auto" and variables.has_corners(walk, penalty):
            method = "chain"
        chain = ["chain"] if penalty and penalty.names else []
        for name in self._order(u, tol, many_discounts) + chain if method == "auto" else [method]:
            if not (index := np.flatnonzero(~answer.meets(tol))).size:
                break
            strict = tol
            if name == "chain" and many_discounts:
                if np.isfinite(answer.error).all():
                    break  # too slow to be worth a better estimate
                strict = tol / 1e3  # an inversion magnifies errors
            try:
                if reason := SOLVERS[name].obstacle(walk, penalty):
                    raise Unsolved(reason)
                part = SOLVERS[name].solve(
                    walk, u[index], penalty, lambda f, i, index=index: question(f, index[i]), strict
                )
                answer.put(index, answer.at(index).or_better(part))
            except Unsolved as error:
                reasons[name] = error
            if name == "matrix" and not reasons and (answer.error < 1e-9 * abs(answer.value)).all():
                break  # no other solver does better
        if np.isinf(answer.error).any():
            listed = (
                "; ".join(f"{name}: {why}" for name, why in reasons.items()) or "no convergence"
            )
            raise Unsolved(f"cannot compute this ({listed}). simulate(...) can estimate it")
        return answer

    def _order(self, u: Array, tol: float, many_discounts: bool) -> list[str]:
        walk = self._walk
        near = u.max() < 4096 * walk.scale and tol > 3e-9
        others = (
            ["lattice", "collocation"] if near or many_discounts else ["collocation", "lattice"]
        )
        if many_discounts and not matrix.obstacle(walk, None) and matrix.phases_needed(walk) > 120:
            return ["lattice", "matrix"]
        return ["matrix", *others]

    def _out_of_reach(self, u: Array) -> Array:
        """Where ruin is impossible, or so unlikely by Lundberg's inequality that it underflows."""
        walk = self._walk
        if walk.first is None and self._never_falls:
            return u >= 0
        if walk.first is None and walk.drift > 0 and u.max() > 1000 * walk.scale:
            return u * (roots.real_root(walk, 0.0, -1) or 0) < -750
        return np.zeros(u.size, bool)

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
        elif self._never_falls:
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
            value, relative = np.ones(flat.size), 0.0
        elif any(b.jump.decay_rate == 0 for step in walk.steps for b in step.falls):
            value, relative = self._one_big_claim(np.maximum(flat, 0), discount), 1e-11
        else:
            rate = self.adjustment_coefficient(discount)
            constant, relative = self._cramer_constant(rate, discount, method, tol)
            span = self._surplus_span
            value = constant * np.exp(
                -rate * (span * np.floor(flat / span + 1e-9) if span else flat)
            )
        return deliver(Approx(value, relative * value), shape, tol, return_error)

    def _one_big_claim(self, u: Array, discount: float) -> Array:
        """Embrechts and Veraverbeke (1982), and with a discount Kočetova and Šiaulys (2011)."""
        walk = self._walk

        def at_once(step: Step, integrated: bool = False) -> Array:
            pairs = zip(
                step.transform(discount) if discount else step.masses, step.branches, strict=True
            )
            return (
                sum(
                    mass * (jump.stop_loss(u) if integrated else jump.sf(u))
                    for mass, (jump, _, up) in pairs
                    if not up and jump.decay_rate == 0
                )
                + 0 * u
            )

        if discount == 0:
            ordinary = (walk.batch or 1) * at_once(walk.step, integrated=True) / walk.drift
        else:
            passing = walk.step.transform(discount).sum()
            ordinary = at_once(walk.step) / (1 - passing)
            if walk.batch:
                gap = walk.step.waits.expect(lambda t, _: t * np.exp(-discount * t)).value
                ordinary *= walk.batch * gap / passing
        if walk.first is None:
            return ordinary
        own = at_once(walk.first) * (discount > 0 or walk.first.age == 0)
        return own + ordinary * (walk.first.transform(discount).sum() if discount else 1)

    def _cramer_constant(
        self, rate: float, discount: float, method: str, tol: float
    ) -> tuple[float, float]:
        """The limit of exp(R u) times the function, and its relative error."""
        if (first := self._walk.first) and min(b.jump.decay_rate for b in first.falls) <= rate:
            raise ValueError(
                "there is no asymptote: the first claim's tail is heavier than exp(-R u)"
            )
        best = (math.nan, math.inf)
        for exponent in (4, 16, 64, 256, 600):
            u = exponent / rate * np.linspace(0.5, 1, 8)
            u = span * np.ceil(u / span) if (span := self._surplus_span) else u
            value, error = self._expectation(u, None, discount, method, tol / 8)
            if value[-1] < TINY:
                break
            constants = value * np.exp(rate * u)
            relative = np.ptp(constants) / constants[-1] + error[-1] / value[-1] + 1e-12 * exponent
            best = min(best, (constants[-1], relative), key=lambda pair: pair[1])
            if relative < tol:
                break
        return best
