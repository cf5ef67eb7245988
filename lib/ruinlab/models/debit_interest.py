"""The compound Poisson model with interest on debt and a dividend barrier."""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments, simulation
from ruinlab.accuracy import TINY, Approx, Array, Unsolved, deliver
from ruinlab.laws import Law, as_law
from ruinlab.models.base import MAX_POINTS, RiskModel
from ruinlab.models.renewal import CompoundPoisson
from ruinlab.penalty import Penalty
from ruinlab.simulation.debit import Debit
from ruinlab.solvers import inversion
from ruinlab.solvers.debit import dividends, sources
from ruinlab.solvers.debit.marching import Source
from ruinlab.solvers.debit.meshes import LevelSolver
from ruinlab.solvers.kinks import Kinks
from ruinlab.solvers.walk import Question

COLUMNS = 48  # values of the variables that are solved for together


class DebitInterest(RiskModel):
    """The classical model, borrowing at `debit_rate` below zero (Mourdoukoutas, 2018).

    Ruin is absolute: a surplus at or below -premium / debit_rate, where interest takes the whole
    premium. From such a `u` it is immediate. The `deficit` is measured from 0. With
    `debit_rate=inf` ruin is the ordinary one. Whatever exceeds the `barrier` is paid as dividends.

    Penalties and tails may use `surplus`, `deficit` and `last_claim`, and densities the first two;
    all may use `time`. The other variables need `simulate`. A density leaves out the
    atom that the surplus has at the barrier.
    """

    methods = ("collocation",)

    premium: float
    rate: float
    claims: Law
    debit_rate: float
    barrier: float
    _classical: CompoundPoisson

    def __init__(
        self,
        *,
        premium: float,
        rate: float,
        claims: Any,
        debit_rate: float,
        barrier: float = math.inf,
    ) -> None:
        classical = CompoundPoisson(premium=premium, rate=rate, claims=as_law(claims, "claims"))
        self._define(
            **classical._arguments,
            debit_rate=arguments.positive("debit_rate", debit_rate, infinite=True),
            barrier=arguments.non_negative("barrier", barrier, infinite=True),
        )
        self._set(_classical=classical, _least_surplus=0 - self.premium / self.debit_rate)

    # Dividends

    def dividend_moment(
        self,
        u: ArrayLike,
        discount: float,
        order: int = 1,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """E D^order, where D is the present value of the dividends until ruin.

        What u has above the barrier is paid at once. Without a barrier D is 0.
        """
        shape, flat, _ = self._points(u, method, tol)
        discount = arguments.non_negative("discount", discount)
        order = arguments.whole("order", order, least=0, most=dividends.MAX_ORDER)
        answer = Approx(0 * flat + (order == 0), np.zeros(flat.size))
        if order and self.barrier < math.inf:
            worth, lump = self._worth(flat, tol / order / 2), np.maximum(flat - self.barrier, 0)
            with np.errstate(over="ignore", invalid="ignore"):
                answer = dividends.moment(worth, discount, order, lump)
        return deliver(answer, shape, tol, return_error)

    def dividend_mgf(
        self,
        u: ArrayLike,
        y: ArrayLike,
        discount: float,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """E exp(y D) of the discounted dividends. `u` and `y` broadcast against each other."""
        shape, flat, at = self._points(u, method, tol, y=arguments.numbers("y", y, most=MAX_POINTS))
        discount = arguments.non_negative("discount", discount)
        answer = Approx(0 * flat + 1, np.zeros(flat.size))
        if flat.size and self.barrier < math.inf:
            with np.errstate(over="ignore", invalid="ignore"):
                value, error = dividends.mgf(self._worth(flat, tol / 1e3), discount, at["y"])
                lump = np.exp(at["y"] * np.maximum(flat - self.barrier, 0))
                answer = Approx(value * lump, error * lump)
        return deliver(answer, shape, tol, return_error)

    def optimal_barrier(
        self,
        discount: float,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        return_error: bool = False,
    ) -> Any:
        """The barrier with the greatest mean dividends, whatever this model's own.

        It is the best of all local maxima, and may be 0. It is the best for every u up to it;
        from a higher u another local maximum can be worth more.
        """
        self._check_options(method, tol)
        best = dividends.least_slope(self._equation, arguments.positive("discount", discount), tol)
        return deliver(best, (), tol, return_error)

    def _worth(self, u: Array, tol: float) -> dividends.Worth:
        alive = np.append(~self._ruined_at_once(u), True)
        levels, latest = np.append(u, self.barrier).clip(max=self.barrier)[alive], None

        @cache
        def worth(discount: complex) -> Approx:
            nonlocal latest
            mean, (latest, _) = self._equation.solve(
                levels, discount, None, self.barrier, tol, latest
            )
            answer = Approx(np.zeros(alive.size, mean.value.dtype), np.zeros(alive.size))
            answer.put(alive, mean.at(np.s_[:, 0]))
            return answer

        return worth

    # Far above zero the model is the classical one

    def lundberg_roots(self, discount: float = 0) -> Array:
        """The roots of the classical model's equation, which holds between 0 and the barrier."""
        return self._classical.lundberg_roots(discount)

    def adjustment_coefficient(self, discount: float = 0) -> float:
        """R > 0 such that absolute ruin grows rare like exp(-R u): the classical one."""
        if self.barrier < math.inf:
            raise ValueError("there is no adjustment coefficient: no surplus exceeds the barrier")
        return self._classical.adjustment_coefficient(discount)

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

        It is C exp(-R u) for light tails, the classical asymptote for heavy ones, and a constant
        under a barrier.
        """
        shape, flat, _ = self._points(u, method, tol)
        discount = arguments.non_negative("discount", discount)
        if self.barrier < math.inf or (self._ruin_is_certain and not discount):
            top = np.full(flat.size, self.barrier if discount else 0)
            return self.gerber_shiu(
                top.reshape(shape), None, discount, tol=tol, return_error=return_error
            )
        if self._is_classical() or self.claims.decay_rate == 0:
            return self._classical.asymptote(
                flat.clip(0).reshape(shape),
                discount,
                method=method,
                tol=tol,
                return_error=return_error,
            )
        rate = self.adjustment_coefficient(discount)
        for exponent in 8, 32, 128:
            far = exponent / rate * np.linspace(0.5, 1, 8)
            value, error = (
                np.exp(rate * far) * part
                for part in self._expectation(far, None, discount, method, tol / 8)
            )
            if (doubt := np.ptp(value) + error[-1]) <= tol * value[-1]:
                break
        decay = np.exp(-rate * flat)
        return deliver(Approx(value[-1] * decay, doubt * decay), shape, tol, return_error)

    def capital(self, probability: ArrayLike, horizon: float = math.inf, **options: Any) -> Any:
        """The least initial surplus, negative or not, whose ruin probability is at most that."""
        if max(self.barrier, arguments.positive("horizon", horizon, infinite=True)) < math.inf:
            least = self.ruin_probability(self.barrier, horizon, tol=1e-3)
            if 0 < arguments.numbers("probability", probability).min(initial=1) < least:
                raise ValueError(
                    f"no capital is enough: from the barrier the probability is {least:.3g}"
                )
        return super().capital(probability, horizon, **options)

    def simulate(
        self, u: float, paths: int, horizon: float = math.inf, seed: int | None = None
    ) -> Any:
        """Independent paths from u. They also estimate `dividend_moment` and `dividend_mgf`."""
        if self._is_classical(self._start(u)):
            return self._classical.simulate(u, paths, horizon, seed)
        return super().simulate(u, paths, horizon, seed)

    # The hooks of RiskModel

    @cached_property
    def _equation(self) -> LevelSolver:
        return LevelSolver(self.premium, -self._least_surplus, self.rate, self.claims)

    def _is_classical(self, u: ArrayLike = 0) -> bool:
        solvent = bool((np.asarray(u, float) >= 0).all())
        return solvent and self.debit_rate == self.barrier == math.inf

    def _process(self) -> simulation.Process:
        return Debit(**self._arguments)

    @property
    def _scales(self) -> tuple[float, float]:
        return self.claims.scale, 1 / self.rate

    @property
    def _ruin_is_certain(self) -> bool:
        return self.barrier < math.inf or self._classical._ruin_is_certain

    def _check_options(self, method: str, tol: float) -> None:
        RiskModel._check_options(self._classical if self._is_classical() else self, method, tol)

    @property
    def _kinks(self) -> Kinks | None:
        return Kinks.of([self.claims], self.premium)

    def _check_surplus(self, u: Array) -> None:
        """Any surplus will do."""

    def _ruined_at_once(self, u: Array) -> Array:
        return u <= self._least_surplus if self._least_surplus else u < 0

    def _check_time_moment(self, order: int) -> None:
        if self.barrier == math.inf:
            self._classical._check_time_moment(order)

    def _expectation(
        self, u: Array, penalty: Penalty | None, discount: complex, method: str, tol: float
    ) -> Approx:
        if self._is_classical(u):
            return self._classical._expectation(u, penalty, discount, method, tol)
        answer, dead = (
            Approx(np.ones(u.size) + 0 * discount, np.zeros(u.size)),
            self._ruined_at_once(u),
        )
        source = self._source(u, penalty, tol)
        if penalty and dead.any():
            answer.value[dead] = penalty({"surplus": u[dead], "deficit": -u[dead], "last_claim": 0})
        if not dead.all() and (penalty or discount or not self._ruin_is_certain):
            answer.put(~dead, self._solve(u[~dead], discount, source, tol).at(np.s_[:, 0]))
        return answer

    def _answer(
        self, u: Array, penalty: Penalty | None, question: Question, method: str, tol: float
    ) -> Approx:
        if self._is_classical(u):
            return self._classical._answer(u, penalty, question, method, tol)
        answer, alive = Approx(*np.zeros((2, u.size))), np.flatnonzero(~self._ruined_at_once(u))
        if alive.size:
            levels, source = u[alive].clip(max=self.barrier), self._source(u, penalty, tol)
            found = self._equation.invert(
                levels, source, self.barrier, lambda f: question(f, alive), tol
            )
            answer.put(alive, found)
        return answer

    def _in_time(self, u: Array, *question: Any, **named: Any) -> Approx:
        if self._is_classical(u):
            return self._classical._in_time(u, *question, **named)
        return super()._in_time(u, *question, **named)

    def _source(self, u: Array, penalty: Penalty | None, tol: float) -> Source:
        depth = -self._least_surplus
        if penalty is None:
            return sources.exceeding(self.claims, depth, np.array([-np.inf]), np.zeros(1))
        self._refuse_others(penalty.names, sources.NAMES, "a penalty or tail")
        return sources.weighted(self.claims, depth, penalty, min(u.max(), self.barrier), tol)

    def _solve(self, u: Array, discount: complex, source: Source, tol: float) -> Approx:
        levels = u.clip(max=self.barrier)
        return self._equation.solve(levels, discount, source, self.barrier, tol)[0]

    def _tail(
        self, u: Array, at: dict[str, Array], discount: float, method: str, tol: float
    ) -> Approx:
        if self._is_classical(u):
            return self._classical._tail(u, at, discount, method, tol)
        if set(at) - {"surplus", "deficit"}:
            return super()._tail(u, at, discount, method, tol)
        depth = -self._least_surplus
        surplus, deficit = (at.get(name, 0 * u - np.inf) for name in ("surplus", "deficit"))
        corners = [np.where(surplus < -depth, -np.inf, surplus), np.maximum(deficit - depth, 0)]
        source = partial(sources.exceeding, self.claims, depth)
        answer = self._columns(u, corners, ~self._ruined_at_once(u), source, discount, tol)
        return Approx(
            answer.value + self._ruined_at_once(u) * (u > surplus) * (-u > deficit), answer.error
        )

    def _density(
        self, u: Array, at: dict[str, Array], discount: complex, method: str, tol: float
    ) -> Approx:
        if self._is_classical(u):
            return self._classical._density(u, at, discount.real, method, tol)
        self._refuse_others(at, ("time", "surplus", "deficit"), "a density")
        claims, depth = self.claims, -self._least_surplus
        if "deficit" in at and claims.atoms.points.size:
            raise Unsolved("a density of the deficit needs claims without atoms: use tail")
        surplus, excess = at.get("surplus", 0 * u), at.get("deficit", 0 * u + depth) - depth
        masses = (claims.pdf if "deficit" in at else claims.sf)(surplus + depth + excess)
        wanted = ~self._ruined_at_once(u) & (excess >= 0) & (at.get("time", 0) >= 0)
        corners: list[Array] = [excess]
        source: Callable[..., Source] = partial(sources.landing, claims, depth)
        if "surplus" in at:
            wanted &= (surplus > -depth) & (surplus < self.barrier) & (masses > TINY)
            corners, source = [surplus, masses], sources.impulses
        if "time" not in at:
            return self._columns(u, corners, wanted, source, discount, tol)
        return inversion.invert(
            lambda s: self._columns(
                u, corners, wanted, source, discount + s, max(tol * 1e-4, 1e-12)
            ),
            np.maximum(at["time"], 1e-10 / self.rate),
            tol,
            cumulative=False,
        )

    def _columns(
        self,
        u: Array,
        corners: list[Array],
        wanted: Array,
        source: Callable[..., Source],
        discount: complex,
        tol: float,
    ) -> Approx:
        """Where `wanted`, the solution for the source that each point's own `corners` make."""
        answer, index = (
            Approx(np.zeros(u.size) + 0 * discount, np.zeros(u.size)),
            np.flatnonzero(wanted),
        )
        distinct, kinds = np.unique(np.column_stack(corners)[index], axis=0, return_inverse=True)
        for first in range(0, len(distinct), COLUMNS):
            own = kinds // COLUMNS == first // COLUMNS
            levels, rows = np.unique(u[index[own]], return_inverse=True)
            solved = self._solve(
                levels, discount, source(*distinct[first : first + COLUMNS].T), tol
            )
            answer.put(index[own], solved.at((rows, kinds[own] - first)))
        return answer

    def _refuse_others(self, names: Any, known: tuple[str, ...], what: str) -> None:
        if others := [name for name in names if name not in known]:
            raise Unsolved(
                f"DebitInterest cannot compute {what} in {' and '.join(others)}, only in "
                f"{', '.join(known)}: simulate(...) can estimate it"
            )
