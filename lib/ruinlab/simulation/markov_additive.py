"""Paths of a surplus with regimes, a Brownian part, or both."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csgraph

from ruinlab.accuracy import TINY, Array
from ruinlab.processes import MarkovAdditive
from ruinlab.simulation.lundberg import Sizes, aim, exponent
from ruinlab.simulation.piecewise import Piecewise, State
from ruinlab.simulation.stretches import Motion, PerPath

SMALL_STEP = 1e-6  # beside the generator, for a derivative of its largest eigenvalue
EIGENVALUE_ROUNDING = 1e-14  # beside the generator


@dataclass(frozen=True)
class MarkovAdditivePaths(Piecewise):
    """A stretch lies within one regime, which is the mode.

    With K(θ) the generator plus each regime's cumulant on the diagonal, the tilt multiplies the
    rate from i to j by h[j] / h[i], for the eigenvector h of K's largest eigenvalue (Asmussen and
    Albrecher, 2010, chapter VII.3). A chain that has regimes with no way back is not tilted.
    """

    surplus: MarkovAdditive

    @cached_property
    def sizes(self) -> Sizes:
        pairs = zip(self.surplus.claims, self._rates, strict=True)
        used = [law for law, rate in pairs if rate] or self.surplus.claims[:1]
        return Sizes(tuple(dict.fromkeys(used)))

    @property
    def pace(self) -> float:
        return float(self._rates.max() - self._generator.min())

    def first_state(self, size: int, rng: np.random.Generator) -> State:
        regime = rng.choice(self._rates.size, size, p=self.surplus.start)
        return self._stay(regime, 0, rng)

    def next_state(self, state: State, rng: np.random.Generator) -> State:
        thresholds = np.cumsum(self._moves, axis=1)[state.mode]
        draws = rng.random((state.mode.size, 1)) * thresholds[:, -1:]
        return self._stay((thresholds[:, :-1] <= draws).sum(axis=1), state.until, rng)

    def mode_log_ratio(self, before: Array, after: Array, duration: Array) -> PerPath:
        if not self.theta or self._rates.size == 1:
            return 0.0
        haste = self._moves.sum(axis=1) + self._generator.diagonal()
        logs = np.log(self._eigenvector)
        return haste[before] * duration + logs[before] - logs[after]

    def motion(self, mode: Array, level: Array) -> Motion:
        return Motion(
            speed=self._premiums[mode],
            rate=self._rates[mode],
            claims=self.sizes.cells,
            claim_law=self._claim_law[mode] if len(self.sizes.laws) > 1 else None,
            volatility=self._volatilities[mode],
        )

    def tilt(self, u: float, horizon: float) -> float:
        if not self._reachable.all() or not self._harmful.any():
            return 0.0
        cumulant = partial(self._cumulant, self._reachable[0])
        return aim(cumulant, self.sizes.thetas, u, horizon, self.discount)

    def outlook(self, mode: Array, level: Array) -> Array:
        if self.theta:
            return self._eigenvector[mode] * np.exp(-self.theta * level)
        outlook = np.zeros(level.size)
        for regimes, decay, shares in self._prospects:
            here = regimes[mode]
            chance = np.exp(-decay * level[here]) + self.sizes.stop_loss(level[here], shares)
            outlook[here] = np.minimum(chance, 1)
        return outlook

    @cached_property
    def _prospects(self) -> list[tuple[Array, float, Array]]:
        """For regimes with one future: its exponent, and the claims that come per unit of rise."""
        prospects = []
        for future in np.unique(self._reachable, axis=0):
            if not self._harmful[future].any():
                continue
            decay = exponent(partial(self._cumulant, future), self.sizes.thetas, self.discount)
            shares = np.zeros(len(self.sizes.laws))
            if self.sizes.heavy and (drift := self._least_drift(future)) > 0:
                np.maximum.at(shares, self._claim_law[future], self._rates[future] / drift)
            elif self.sizes.heavy:
                decay = 0.0
            prospects.append(((self._reachable == future).all(axis=1), decay, shares))
        return prospects

    def _least_drift(self, regimes: Array) -> float:
        """The mean rise in the worst long run that these regimes can have."""
        means = np.where(self._rates > 0, self.sizes.means[self._claim_law], 0)
        losses = np.where(regimes, self._rates * means - self._premiums, 0)
        if not np.isfinite(losses).all() or not losses.any():
            return -math.inf
        step = SMALL_STEP * (self._generator.max() or 1) / abs(losses).max()
        return -self._largest_eigenvalue(regimes, step * losses) / step

    def _cumulant(self, regimes: Array, theta: float) -> float:
        rounding = EIGENVALUE_ROUNDING * self._generator.max()
        return self._largest_eigenvalue(regimes, self._own_cumulants(theta)) - rounding

    def _largest_eigenvalue(self, regimes: Array, diagonal: Array) -> float:
        matrix = (self._generator + np.diag(diagonal))[np.ix_(regimes, regimes)]
        return float(np.linalg.eigvals(matrix).real.max())

    def _own_cumulants(self, theta: float) -> Array:
        claims = self._rates * self.sizes.growth(theta)[self._claim_law]
        return claims - self._premiums * theta + (self._volatilities * theta) ** 2 / 2

    @cached_property
    def _eigenvector(self) -> Array:
        if not self.theta:
            return np.ones(self._rates.size)
        values, vectors = np.linalg.eig(self._generator + np.diag(self._own_cumulants(self.theta)))
        return np.maximum(abs(vectors[:, values.real.argmax()]), EIGENVALUE_ROUNDING)

    @cached_property
    def _moves(self) -> Array:
        """The tilted rates of moving to another regime."""
        return self._generator.clip(0) * self._eigenvector / self._eigenvector[:, None]

    def _stay(self, regime: Array, clock: PerPath, rng: np.random.Generator) -> State:
        leaving = self._moves.sum(axis=1)[regime]
        stay = rng.standard_exponential(regime.size) / np.maximum(leaving, TINY)
        return State(regime, np.where(leaving > 0, clock + stay, np.inf))

    @cached_property
    def _claim_law(self) -> Array:
        laws = self.sizes.laws
        return np.array([laws.index(law) if law in laws else 0 for law in self.surplus.claims])

    @cached_property
    def _reachable(self) -> Array:
        return np.isfinite(csgraph.shortest_path(1.0 * (self._generator > 0), unweighted=True))

    @property
    def _harmful(self) -> Array:
        return (self._rates > 0) | (self._volatilities > 0)

    @cached_property
    def _generator(self) -> Array:
        return np.array(self.surplus.generator, float)

    @cached_property
    def _premiums(self) -> Array:
        return np.array(self.surplus.premiums, float)

    @cached_property
    def _rates(self) -> Array:
        return np.array(self.surplus.rates, float)

    @cached_property
    def _volatilities(self) -> Array:
        return np.array(self.surplus.volatilities, float)
