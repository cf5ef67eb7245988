"""A surplus whose premium, claims and volatility follow a Markov chain."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ruinlab.accuracy import Array
from ruinlab.laws import Law
from ruinlab.processes.base import Process, net
from ruinlab.processes.walk import Walk


def reachable(generator: Array) -> Array:
    """Whether the chain can get from each row's state to each column's."""
    return np.isfinite(csgraph.shortest_path(1.0 * (generator > 0), unweighted=True))


def closed_classes(generator: Array) -> list[Array]:
    """The sets of states that the chain, once there, never leaves and always returns to."""
    reach = reachable(generator)
    recurrent = (reach <= reach.T).all(axis=1)
    return [np.flatnonzero(row) for row in np.unique(reach[recurrent], axis=0)]


def stationary_law(generator: Array, states: Array) -> Array:
    """The stationary law on one closed class of `states`, with zeros elsewhere."""
    balance = generator[np.ix_(states, states)].T.copy()
    balance[-1] = 1
    law = np.zeros(len(generator))
    law[states] = np.linalg.solve(balance, np.eye(states.size)[-1])
    return law


@dataclass(frozen=True, eq=False)
class MarkovAdditive(Process):
    """In regime i, dU = premiums[i] dt + volatilities[i] dB - dS, with S compound Poisson.

    The regime is a Markov chain with this `generator`, and `start` is its law at time 0
    (Asmussen and Albrecher, 2010, chapter VII).
    """

    premiums: Any
    rates: Any
    claims: tuple[Law, ...]
    generator: Any
    start: Any
    volatilities: Any

    @cached_property
    def long_runs(self) -> list[tuple[Array, float]]:
        """For each closed class of regimes, its stationary law and its mean rise."""
        generator = np.array(self.generator, float)
        pairs = zip(self.rates, self.claims, strict=True)
        outgo = np.array([rate and rate * law.mean() for rate, law in pairs])
        runs = []
        for states in closed_classes(generator):
            law = stationary_law(generator, states)
            runs.append((law, net(law @ self.premiums, law[states] @ outgo[states])))
        return runs

    @property
    def drift(self) -> float:
        return max(drift for _, drift in self.long_runs)

    @cached_property
    def ruin_floor(self) -> float:
        """The chance of ending in a class that has claims and no loading."""
        generator = np.array(self.generator, float)
        doomed = np.zeros(len(generator))
        transient = np.ones(len(generator), bool)
        for law, drift in self.long_runs:
            transient &= law == 0
            doomed[law > 0] = drift <= 0 < law @ self.rates
        if doomed[~transient].all():
            return 1.0
        inner = generator[np.ix_(transient, transient)]
        doomed[transient] = np.linalg.solve(-inner, generator[transient] @ doomed)
        return float(doomed @ self.start)

    @property
    def ruin_is_certain(self) -> bool:
        return self.simplest.ruin_floor == 1

    @cached_property
    def simplest(self) -> Process:
        generator = np.array(self.generator, float)
        met = reachable(generator)[np.array(self.start) > 0].any(axis=0)
        regimes = [
            (self.premiums[i], self.rates[i], self.claims[i], self.volatilities[i])
            for i in np.flatnonzero(met)
        ]
        premium, rate, claims, volatility = regimes[0]
        if len(set(regimes)) == 1 and premium and rate and not volatility:
            return Walk.poisson(premium, rate, claims)
        if met.all():
            return self
        premiums, rates, laws, volatilities = zip(*regimes, strict=True)
        start = np.array(self.start)[met]
        return MarkovAdditive(
            premiums, rates, laws, generator[np.ix_(met, met)], start, volatilities
        )

    @cached_property
    def claim_laws(self) -> list[Law]:
        used = [law for law, rate in zip(self.claims, self.rates, strict=True) if rate]
        return list(dict.fromkeys(used or self.claims))

    @property
    def claim_rate(self) -> float:
        return min((rate for rate in self.rates if rate), default=1.0)

    @property
    def speeds(self) -> list[float]:
        return sorted(set(self.premiums))

    def with_premium(self, premium: float) -> Process:
        if len(self.premiums) > 1:
            raise ValueError("there is no one premium to find, as each regime has its own")
        return replace(self, premiums=(premium,))

    def ruined_at_once(self, u: Array) -> Array:
        return (u == 0) & all(self.volatilities)
