"""The Markov-modulated model (Reinhard, 1984; Asmussen, 1989)."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Law, as_amount, as_law
from ruinlab.laws.base import probabilities
from ruinlab.models.base import RiskModel
from ruinlab.processes import MarkovAdditive
from ruinlab.processes.markov_additive import closed_classes, stationary_law

MAX_REGIMES = 50
ROW_SUM = 1e-9  # how far from 0 a row may sum by rounding, relative to its entries


class RegimeSwitching(RiskModel):
    """A compound Poisson surplus with a premium, rate and claims for each state of a chain.

    Parameters
    ----------
    premiums, rates : list of float
        An entry for each regime. Any may be 0.
    claims : list of laws
        An entry for each regime.
    generator : array_like
        The rates of moving from each row's regime to each column's. Each row sums to 0.
    start : int or list of float, optional
        The regime at time 0, counted from 0, or its probabilities. By default it has the
        stationary law.

    Examples
    --------
    >>> model = rl.RegimeSwitching(
    ...     premiums=[1.5, 1.5],
    ...     rates=[0.5, 2],
    ...     claims=[rl.Exponential(1), rl.Exponential(1)],
    ...     generator=[[-0.1, 0.1], [0.2, -0.2]],
    ... )
    >>> round(model.ruin_probability(0), 4)
    0.6667
    """

    premiums: Array
    rates: Array
    claims: tuple[Law, ...]
    generator: Array
    start: Array

    def __init__(
        self,
        *,
        premiums: ArrayLike,
        rates: ArrayLike,
        claims: Any,
        generator: ArrayLike,
        start: int | ArrayLike | None = None,
    ) -> None:
        moves = _generator(generator)
        count = len(moves)
        checked_rates = _one_each("rates", rates, count)
        if not checked_rates.any():
            raise ValueError("rates must not all be 0")
        if not isinstance(claims, list | tuple) or len(claims) != count:
            raise ValueError(f"claims must be a list with a law for each of the {count} regimes")
        laws = zip(claims, checked_rates, strict=True)
        self.define(
            premiums=_one_each("premiums", premiums, count),
            rates=checked_rates,
            claims=tuple((as_amount if rate else as_law)(law, "claims") for law, rate in laws),
            generator=moves,
            start=_start(start, moves),
        )

    def process(self) -> MarkovAdditive:
        """A Markov additive process without diffusion."""
        return MarkovAdditive(
            premiums=tuple(self.premiums.tolist()),
            rates=tuple(self.rates.tolist()),
            claims=self.claims,
            generator=tuple(map(tuple, self.generator.tolist())),
            start=tuple(self.start.tolist()),
            volatilities=(0.0,) * self.start.size,
        )


def _one_each(name: str, values: ArrayLike, count: int) -> Array:
    checked = arguments.numbers(name, values)
    if checked.shape != (count,):
        raise ValueError(f"{name} must be a list with a number for each of the {count} regimes")
    if checked.min() < 0:
        raise ValueError(f"{name} must not be negative, but one is {checked.min():g}")
    return checked


def _generator(generator: ArrayLike) -> Array:
    moves = arguments.numbers("generator", generator, most=MAX_REGIMES**2)
    if moves.ndim != 2 or moves.shape[0] != moves.shape[1] or not moves.size:
        raise ValueError(f"generator must be a square matrix, not of shape {moves.shape}")
    others = moves - np.diag(moves.diagonal())
    if others.min() < 0:
        raise ValueError("generator must not be negative off its diagonal")
    sums = moves.sum(axis=1)
    if (wrong := np.flatnonzero(abs(sums) > ROW_SUM * abs(moves).sum(axis=1))).size:
        raise ValueError(
            f"generator's rows must sum to 0, but row {wrong[0]} sums to {sums[wrong[0]]:g}"
        )
    return others - np.diag(others.sum(axis=1))


def _start(start: Any, generator: Array) -> Array:
    count = len(generator)
    if start is None:
        states, *others = closed_classes(generator)
        if others:
            raise ValueError("start must be given, since this generator has no one stationary law")
        return stationary_law(generator, states)
    if isinstance(start, Integral | float):
        index = arguments.whole("start", start, least=0)
        if index >= count:
            raise ValueError(f"start counts the {count} regimes from 0, so it cannot be {index}")
        return np.eye(count)[index]
    weights = probabilities("start", start)
    if weights.size != count:
        raise ValueError(f"start must have a probability for each of the {count} regimes")
    return weights
