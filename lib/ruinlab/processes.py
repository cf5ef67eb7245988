"""Frozen descriptions of a surplus: a model's facts as they were given."""

import math
from dataclasses import dataclass
from typing import Any

from ruinlab.laws import Law


@dataclass(frozen=True, eq=False)
class LevelPremium:
    """dU = speed(U) dt - dS, where S is compound Poisson.

    The speed is the `premium`, less interest at `debit_rate` below zero, plus interest at
    `credit_rate` above it, less `dividend_rate` above the `threshold`. It is 0 at a `barrier`.
    """

    premium: float
    rate: float
    claims: Law
    debit_rate: float = math.inf
    credit_rate: float = 0.0
    threshold: float = math.inf
    dividend_rate: float = 0.0
    barrier: float = math.inf


@dataclass(frozen=True, eq=False)
class MarkovAdditive:
    """In regime i, dU = premiums[i] dt + volatilities[i] dB - dS, with S compound Poisson.

    The regime is a Markov chain with this `generator`, and `start` is its law at time 0.
    """

    premiums: Any
    rates: Any
    claims: tuple[Law, ...]
    generator: Any
    start: Any
    volatilities: Any


@dataclass(frozen=True, eq=False)
class RedrawnRate:
    """Claims arrive at a `rate` that is drawn at time 0, and afresh after each `period`."""

    premium: float
    rate: Law
    claims: Law
    period: float = math.inf
