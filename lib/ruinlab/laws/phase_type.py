"""Laws with a rational transform: the time a Markov chain takes to leave its phases."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws.base import Law, Phases, probabilities
from ruinlab.numerics.exponential import exponential_action

MAX_PHASES = 2_000
CANCELLED = 1e-14  # a sum this small beside its terms is 0 but for rounding
FADED = 40  # past where the other terms are exp(-40) of the slowest, a density keeps its sign
MOST_REJECTIONS = 30  # for each draw
DENSITY_POINTS = 40_000  # at which a combination's density is checked,
DENSITY_RANGE = 1e12  # out to this factor either side of its phases' lengths
DENSITY_SLACK = 1e-12  # how negative rounding can make it, beside its terms


class MatrixLaw(Law):
    """The formulas that all laws with a matrix form share."""

    phases: Phases

    def sf(self, x: ArrayLike) -> Array:
        return np.clip(self._flow(np.maximum(x, 0), np.ones(len(self.phases.initial))), 0, 1)

    def pdf(self, x: ArrayLike) -> Array:
        return np.maximum(self._flow(np.maximum(x, 0), self.phases.exits), 0) * (np.asarray(x) >= 0)

    def stop_loss(self, x: ArrayLike) -> Array:
        ones = np.ones(len(self.phases.initial))
        return self._flow(np.asarray(x), np.linalg.solve(-self.phases.generator, ones))

    def _flow(self, x: Array, end: Array) -> Array:
        return exponential_action(*self.phases, x, end)

    def moment(self, order: int) -> float:
        column = np.ones(len(self.phases.initial))
        for k in range(1, arguments.whole("order", order) + 1):
            column = k * np.linalg.solve(-self.phases.generator, column)
        return float(self.phases.initial @ column)

    @cached_property
    def scale(self) -> float:
        return self.mean()

    @cached_property
    def decay_rate(self) -> float:
        return float(-np.linalg.eigvals(self.phases.generator).real.max())

    def transform(self, s: ArrayLike) -> Array:
        s = np.asarray(s)
        finite = s.real > -self.decay_rate
        return np.where(finite, self._rational(np.where(finite, s, 0)), math.inf)

    def continued(self, s: complex) -> complex:
        return self._rational(np.asarray(s)).item()

    def _rational(self, s: Array) -> Array:
        initial, generator = self.phases
        identity = np.eye(len(initial))
        exits = self.phases.exits
        values = [initial @ np.linalg.solve(z * identity - generator, exits) for z in s.flat]
        return np.reshape(values, s.shape)


class PhaseType(MatrixLaw):
    """The law with tail `initial @ expm(generator * x) @ 1`.

    Parameters
    ----------
    initial : array_like
        The probability of starting in each phase.
    generator : array_like
        The rates of moving between phases. What a row lacks of summing to 0 is its rate of leaving.

    Examples
    --------
    >>> rl.PhaseType([1, 0], [[-2, 2], [0, -1]]).mean()
    1.5
    """

    initial: Array
    generator: Array

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        start = probabilities("initial", initial)
        arguments.whole("the number of phases in initial", start.size, most=MAX_PHASES)
        rates = arguments.numbers("generator", generator, most=MAX_PHASES**2)
        if rates.shape != (start.size, start.size):
            raise ValueError(
                f"generator must be {start.size} by {start.size} to match initial, "
                f"not of shape {rates.shape}"
            )
        moves = rates - np.diag(rates.diagonal())
        leaving = -rates.sum(axis=1)
        slack = DENSITY_SLACK * abs(rates.diagonal())
        if moves.min() < 0 or rates.diagonal().max() >= 0:
            raise ValueError("generator must be negative on its diagonal and nowhere else")
        if (leaving < -slack).any():
            row = int(np.argmin(leaving + slack))
            raise ValueError(f"generator's rows must sum to at most 0, but row {row} does not")
        if not _reachable(leaving > slack, moves.T > 0).all():
            raise ValueError("generator has phases that can never be left")
        used = _reachable(start > 0, moves > 0)
        self._set(initial=start, generator=rates)
        self._set(_arguments={"initial": start, "generator": rates})
        self._set(phases=Phases(start[used], rates[np.ix_(used, used)]))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        initial, generator = self.phases
        rates = -generator.diagonal()
        jumps = np.cumsum(generator / rates[:, None] + np.eye(len(rates)), axis=1)
        total = np.zeros(size)
        running = np.arange(size)
        phase = rng.choice(len(rates), size, p=initial)
        stacked = (np.minimum(jumps, 1) + np.arange(len(rates))[:, None]).ravel()
        while running.size:
            total[running] += rng.standard_exponential(running.size) / rates[phase]
            # Row i's thresholds lie in [i, i + 1], so one search serves every path.
            found = np.searchsorted(stacked, phase + rng.random(running.size), side="right")
            phase = found - phase * len(rates)
            running = running[phase < len(rates)]
            phase = phase[phase < len(rates)]
        return total


def _reachable(sources: Array, links: Array) -> Array:
    reached = frontier = sources
    while frontier.any():
        frontier = links[frontier].any(axis=0) & ~reached
        reached = reached | frontier
    return reached


class Erlang(MatrixLaw):
    """A sum of exponential variables, with density rate^shape x^(shape-1) e^(-rate x) / (shape-1)!.

    Parameters
    ----------
    shape : int
        The number of terms, at most 2,000.
    rate : float
        Of each term, whose mean is 1 / rate.

    Examples
    --------
    >>> rl.Erlang(3, rate=2).mean()
    1.5
    """

    shape: int
    rate: float

    def __init__(self, shape: int, rate: float) -> None:
        shape = arguments.whole("shape", shape, most=MAX_PHASES)
        rate = arguments.positive("rate", rate)
        self._set(shape=shape, rate=rate, _arguments={"shape": shape, "rate": rate})
        generator = rate * (np.eye(shape, k=1) - np.eye(shape))
        self._set(phases=Phases(np.eye(1, shape)[0], generator), decay_rate=rate)

    def sf(self, x: ArrayLike) -> Array:
        scaled = self.rate * np.maximum(x, 0)
        return np.exp(-scaled) if self.shape == 1 else special.gammaincc(self.shape, scaled)

    def pdf(self, x: ArrayLike) -> Array:
        scaled = self.rate * np.clip(x, 0, 1e300 / max(self.rate, 1))
        log = special.xlogy(self.shape - 1, scaled) - scaled - math.lgamma(self.shape)
        return self.rate * np.exp(log) * (np.asarray(x) >= 0)

    def isf(self, probability: ArrayLike) -> Array:
        return special.gammainccinv(self.shape, probability) / self.rate

    def stop_loss(self, x: ArrayLike) -> Array:
        excess = self.shape / self.rate - np.asarray(x)
        return np.maximum(excess * self.sf(x) + np.asarray(x) * self.pdf(x) / self.rate, 0)

    def moment(self, order: int) -> float:
        order = arguments.whole("order", order)
        return math.prod((self.shape + k) / self.rate for k in range(order))

    def _rational(self, s: Array) -> Array:
        with np.errstate(over="ignore"):
            return (self.rate / (self.rate + s)) ** self.shape

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self.shape, 1 / self.rate, size)


class Exponential(Erlang):
    """The law with tail exp(-rate x).

    Parameters
    ----------
    rate : float
        Positive. The mean is 1 / rate.

    Examples
    --------
    >>> rl.Exponential(4).mean()
    0.25
    """

    def __init__(self, rate: float) -> None:
        super().__init__(1, rate)
        self._set(_arguments={"rate": self.rate})


class ExponentialMix(MatrixLaw):
    """The law with density Σ w r exp(-r x) over `weights` w and `rates` r.

    Parameters
    ----------
    weights : array_like
        They sum to 1, and may be negative as long as the density is not.
    rates : array_like
        One positive rate for each weight.

    Examples
    --------
    >>> rl.ExponentialMix([2, -1], [1, 2]).mean()
    1.5
    """

    weights: Array
    rates: Array

    def __init__(self, weights: ArrayLike, rates: ArrayLike) -> None:
        given = probabilities("weights", weights, signed=True)
        speeds = arguments.numbers("rates", rates, most=MAX_PHASES)
        if speeds.shape != given.shape:
            raise ValueError(f"rates must hold one rate for each of the {given.size} weights")
        if speeds.min() <= 0:
            raise ValueError(f"rates must be positive, but one is {speeds.min():g}")
        distinct, index = np.unique(speeds, return_inverse=True)
        merged = np.bincount(index, given)
        self._set(weights=given, rates=speeds, _arguments={"weights": given, "rates": speeds})
        self._set(phases=Phases(merged[merged != 0], np.diag(-distinct[merged != 0])))
        if merged.min() < 0:
            self._check_density(merged[merged != 0], distinct[merged != 0])

    @staticmethod
    def _check_density(weights: Array, rates: Array) -> None:
        terms_over_first = abs(weights * rates).sum() / abs(weights[0] * rates[0])
        far = (FADED + np.log(terms_over_first)) / (rates[1] - rates[0])
        x = np.append(0, np.geomspace(1 / (DENSITY_RANGE * rates[-1]), far, DENSITY_POINTS))
        terms = weights * rates * np.exp(-np.outer(x, rates - rates[0]))
        relative = terms.sum(axis=1) / abs(terms).sum(axis=1)
        if relative.min() < -DENSITY_SLACK:
            raise ValueError(
                f"weights and rates give a negative density at x = {x[relative.argmin()]:.4g}"
            )

    def _flow(self, x: Array, end: Array) -> Array:
        terms = zip(self.phases.initial * end, self.phases.exits, strict=True)
        return np.asarray(sum(weight * np.exp(-rate * x) for weight, rate in terms))

    def _rational(self, s: Array) -> Array:
        return (self.phases.exits / (self.phases.exits + s[..., None])) @ self.phases.initial

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        weights = self.phases.initial
        rates = self.phases.exits
        upper = np.maximum(weights, 0)
        if upper.sum() > MOST_REJECTIONS:  # rejection would throw nearly everything away
            return self.isf(1 - rng.random(size))
        draws = rng.standard_exponential(size) / rng.choice(rates, size, p=upper / upper.sum())
        if weights.min() < 0:
            terms = rates * np.exp(-np.outer(draws, rates - rates[0]))
            rejected = rng.random(size) * (terms @ upper) > terms @ weights
            if rejected.any():
                draws[rejected] = self.sample(int(rejected.sum()), rng)
        return draws


class ErlangCombination(MatrixLaw):
    """The law with density Σ w Erlang(shape, rate), for weights w of either sign.

    `terms` has a row (weight, shape, rate) for each. The matrix form is one chain of phases,
    from the slowest to the fastest, that is entered anywhere (Cumani, 1982): side by side, the
    terms would cancel in every product.
    """

    terms: Array

    def __init__(self, terms: Array) -> None:
        rates, row = np.unique(terms[:, 2], return_inverse=True)
        shapes = terms[:, 1].astype(int)
        weights = np.zeros((len(rates), shapes.max()))
        sizes = np.zeros_like(weights)
        np.add.at(weights, (row, shapes - 1), terms[:, 0])
        np.add.at(sizes, (row, shapes - 1), abs(terms[:, 0]))
        weights[abs(weights) < CANCELLED * sizes] = 0

        longest = np.max((weights != 0) * np.arange(1, shapes.max() + 1), axis=1)
        arguments.whole("the number of phases", int(longest.sum()), most=MAX_PHASES)
        chain = np.repeat(rates, longest)
        entries = self._entries(weights, rates, chain)
        if entries.min() < 0:
            self._check_density(weights, rates)
        self._set(terms=terms, _arguments={"terms": terms}, decay_rate=float(chain[0]))
        self._set(phases=Phases(entries, np.diag(chain[:-1], 1) - np.diag(chain)))

    @staticmethod
    def _entries(weights: Array, rates: Array, chain: Array) -> Array:
        """The weight of starting in each phase of `chain`.

        Only a start in the last phase, of rate r, gives the density f a value at 0. Without that
        phase the density is f + f' / r, which has the same terms, and so on up the chain.
        """
        entries = np.zeros(len(chain))
        both = np.array([weights, abs(weights)])
        for phase in reversed(range(len(chain))):
            ratios = np.minimum(rates / chain[phase], 1)[:, None]
            entry, size = (both[..., :1] * ratios).sum(axis=(1, 2))
            entries[phase] = entry if abs(entry) > CANCELLED * size else 0
            shorter = np.pad(both[..., 1:], ((0, 0), (0, 0), (0, 1)))
            both = (1 - ratios) * both + ratios * shorter
        return entries / entries.sum()

    @staticmethod
    def _check_density(weights: Array, rates: Array) -> None:
        row, power = np.nonzero(weights)
        weights = weights[row, power]
        rates = rates[row]
        typical = (power.max() + 1) / rates[0]
        x = np.geomspace(1 / (DENSITY_RANGE * rates[-1]), DENSITY_RANGE * typical, DENSITY_POINTS)
        logs = np.log(abs(weights) * rates) - special.gammaln(power + 1)
        logs = logs + power * np.log(np.outer(x, rates)) - np.outer(x, rates - rates[0])
        sizes = np.exp(logs - logs.max(axis=1, keepdims=True))
        relative = sizes @ np.sign(weights) / sizes.sum(axis=1)
        if (negative := relative < -DENSITY_SLACK).any():
            where = x[np.argmax(negative & (relative < relative.min() / 2))]
            raise ValueError(f"weights and laws give a negative density at x = {where:.4g}")

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.isf(1 - rng.random(size))


def side_by_side(weights: Any, parts: list[Phases]) -> Phases:
    """The matrix form of a mixture."""
    initial = np.concatenate([w * part.initial for w, part in zip(weights, parts, strict=True)])
    return Phases(initial, linalg.block_diag(*(part.generator for part in parts)))
