"""A law chosen at random from several."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.accuracy import Array
from ruinlab.laws.base import Atoms, Law, probabilities
from ruinlab.laws.phase_type import (
    MAX_PHASES,
    Erlang,
    ErlangCombination,
    ExponentialMix,
    side_by_side,
)
from ruinlab.laws.text import as_law


class Mixture(Law):
    """Each of `laws` with the probability in `weights`. It is phase-type if they all are.

    Parameters
    ----------
    weights : list of float
        They sum to 1. Some may be negative if all the laws are made of exponential or Erlang
        laws, as long as the density is not. Such a combination is no random choice, so the
        attributes `weights` and `laws` then hold it as one law of weight 1.
    laws : list of laws
        One for each weight.

    Examples
    --------
    >>> rl.Mixture([0.9, 0.1], [rl.Exponential(1), rl.Deterministic(11)]).mean()
    2.0
    """

    weights: Array
    laws: tuple[Law, ...]

    def __init__(self, weights: ArrayLike, laws: Sequence[Any]) -> None:
        shares = probabilities("weights", weights, signed=True)
        if not isinstance(laws, list | tuple):
            raise TypeError(f"laws must be a list of laws, not {laws!r}")
        if len(laws) != shares.size:
            raise ValueError(f"laws must hold one law for each of the {shares.size} weights")
        parts = tuple(as_law(part, "laws") for part in laws)
        self._set(_arguments={"weights": shares, "laws": parts})
        if shares.min() < 0:
            parts = (ErlangCombination(_erlang_terms(shares, parts)),)
            shares = np.ones(1)
        self._set(weights=shares[shares > 0], laws=tuple(np.array(parts, object)[shares > 0]))
        self._set(has_density=any(part.has_density for part in self.laws))
        forms = [part.phases for part in self.laws if part.phases is not None]
        if len(forms) == len(self.laws) and sum(len(f.initial) for f in forms) <= MAX_PHASES:
            self._set(phases=side_by_side(self.weights, forms))

    def _mix(self, quantity: Callable[[Law], Any]) -> Any:
        with np.errstate(invalid="ignore"):
            return sum(w * quantity(part) for w, part in zip(self.weights, self.laws, strict=True))

    def sf(self, x: ArrayLike) -> Array:
        return np.minimum(self._mix(lambda part: part.sf(x)), 1)

    def pdf(self, x: ArrayLike) -> Array:
        return self._mix(lambda part: part.pdf(x))

    def stop_loss(self, x: ArrayLike) -> Array:
        return self._mix(lambda part: part.stop_loss(x))

    def layers(self, edges: Array) -> Array:
        return self._mix(lambda part: part.layers(edges))

    def transform(self, s: ArrayLike) -> Array:
        return self._mix(lambda part: part.transform(s))

    def continued(self, s: complex) -> complex:
        return self._mix(lambda part: part.continued(s))

    def moment(self, order: int) -> float:
        return float(self._mix(lambda part: part.moment(order)))

    @cached_property
    def scale(self) -> float:
        return float(self._mix(lambda part: part.scale))

    @property
    def decay_rate(self) -> float:
        return min(part.decay_rate for part in self.laws)

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(part.support() for part in self.laws), strict=True)
        return min(lows), max(highs)

    @cached_property
    def knots(self) -> Array:
        return np.unique(np.concatenate([part.knots for part in self.laws]))

    @cached_property
    def atoms(self) -> Atoms:  # type: ignore[override]
        listed = np.concatenate([part.atoms.points for part in self.laws])
        masses = [w * part.atoms.masses for w, part in zip(self.weights, self.laws, strict=True)]
        points, index = np.unique(listed, return_inverse=True)
        return Atoms(points, np.bincount(index, np.concatenate(masses)).astype(float))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.laws), size, p=self.weights)
        draws = np.empty(size)
        for index, part in enumerate(self.laws):
            draws[chosen == index] = part.sample(int(np.count_nonzero(chosen == index)), rng)
        return draws


def _erlang_terms(weights: Array, laws: Sequence[Law]) -> Array:
    """A row (weight, shape, rate) for each Erlang density in a combination of `laws`."""
    rows = []
    for weight, law in zip(weights, laws, strict=True):
        if isinstance(law, Erlang):
            terms = np.array([[1, law.shape, law.rate]])
        elif isinstance(law, ExponentialMix):
            terms = np.column_stack([law.weights, np.ones(len(law.rates)), law.rates])
        elif isinstance(law, ErlangCombination):
            terms = law.terms
        elif isinstance(law, Mixture):
            terms = _erlang_terms(law.weights, law.laws)
        else:
            raise ValueError(
                f"weights must not be negative unless all laws are made of exponential or "
                f"Erlang laws, but one is {law!r}"
            )
        rows.append(terms * [weight, 1, 1])
    return np.vstack(rows)
