"""Awkward laws, and the units in which a model is put to the library.

The oracles work with claims and waits near 1. Kinks lie on multiples of GRID.
"""

from typing import NamedTuple

from hypothesis import strategies as st
from oracles.laws import (
    EXPONENTIAL,
    Capped,
    Gamma,
    Lognormal,
    Lomax,
    Mixture,
    Sample,
    Uniform,
    constant,
    number,
)

GRID = 0.05

ERLANG = [EXPONENTIAL, Gamma(2, 0.5), Gamma(5, 0.2), Gamma(40, 0.025)]
GAMMA = [*ERLANG, Gamma(2.5, 0.4), Gamma(250, 0.004), Gamma(1, 0.5, 0.5), Gamma(2, 0.05, 0.9)]
ATOMIC = [constant(1), Sample((0.5, 1.5)), Sample((0.9, 1, 1.1)), Sample((0.35, 0.35, 0.8, 2.3))]
ROUGH = [
    Uniform(0.9, 0.2),
    Uniform(0, 2),
    Uniform(0.5, 1),
    Capped(0.5),
    Capped(2),
    Mixture(0.9, constant(1), EXPONENTIAL),
    Mixture(0.3, constant(0.5), Uniform(0.5, 1.5)),
    Mixture(0.5, Uniform(0.45, 0.1), Uniform(1.45, 0.1)),
    Mixture(0.3, constant(0), Gamma(2, 0.7)),
]
HEAVY = [Lomax(1.5, 0.5), Lomax(2.5, 1.5), Lomax(4.5, 3.5), Lognormal(1, 0.6)]
LAWS = [*GAMMA, *ATOMIC, *ROUGH, *HEAVY, Lognormal(0.05, 1)]


def among(*options):
    return st.sampled_from(options)


def hidden(unit):
    """The library cannot tell that Weibull's law of shape 1 is exponential."""
    return f"stats.weibull_min(1, scale={unit})"


def listed(values):
    return f"[{', '.join(values)}]"


class Units(NamedTuple):
    """Turns the oracles' numbers into text for the library."""

    money: float = 1
    time: float = 1

    def amount(self, value):
        return number(value * self.money)

    def duration(self, value):
        return number(value * self.time)

    def rate(self, value):
        return number(value / self.time)

    def premium(self, value):
        return number(value * self.money / self.time)

    def classical(self, premium, claims, rate=1, model="CompoundPoisson", more=""):
        terms = f"premium={self.premium(premium)}, rate={self.rate(rate)}"
        return f"rl.{model}({terms}, claims={claims.text(self.money)}{more})"

    def renewal(self, premium, waits, claims, model="SparreAndersen", more=""):
        laws = f"waits={waits.text(self.time)}, claims={claims.text(self.money)}"
        return f"rl.{model}(premium={self.premium(premium)}, {laws}{more})"

    def two_sided(self, premium, waits, claims, gains, gain_probability):
        more = f", gains={gains.text(self.money)}, gain_probability={gain_probability}"
        return self.renewal(premium, waits, claims, "TwoSidedJumps", more)

    def observed(self, premium, claims, gaps, rate=1):
        more = f", gaps={gaps.text(self.time)}"
        return self.classical(premium, claims, rate, "RandomObservation", more)

    def debit(self, premium, claims, debit_rate, barrier=None):
        more = f", debit_rate={self.rate(debit_rate)}".replace("inf", "np.inf")
        more += "" if barrier is None else f", barrier={self.amount(barrier)}"
        return self.classical(premium, claims, 1, "DebitInterest", more)

    def perturbed(self, premium, claims, volatility):
        more = f", volatility={number(volatility * self.money / self.time**0.5)}"
        return self.classical(premium, claims, 1, "Perturbed", more)

    def credit(self, premium, claims, credit_rate):
        more = f", credit_rate={self.rate(credit_rate)}"
        return self.classical(premium, claims, 1, "CreditInterest", more)

    def threshold(self, premium, claims, threshold, dividend_rate):
        more = f", threshold={self.amount(threshold)}, dividend_rate={self.premium(dividend_rate)}"
        return self.classical(premium, claims, 1, "ThresholdDividends", more)

    def regimes(self, premiums, rates, claims, generator, start=None):
        terms = [
            f"premiums={listed(map(self.premium, premiums))}",
            f"rates={listed(map(self.rate, rates))}",
            f"claims={listed(law.text(self.money) for law in claims)}",
            f"generator={listed(listed(map(self.rate, row)) for row in generator)}",
        ]
        return f"rl.RegimeSwitching({', '.join(terms)}, start={start})"

    def mixed(self, premium, claims, rate, period=None):
        terms = f"premium={self.premium(premium)}, rate={rate.text(1 / self.time)}"
        more = f", period={self.duration(period)}" if period else ""
        return f"rl.MixedPoisson({terms}, claims={claims.text(self.money)}{more})"


#: Money from cents to millions, and from one claim a century to a million a year.
UNITS = st.builds(Units, among(1, 1, 0.01, 3, 1e6), among(1, 1, 100, 0.01, 1e-6))
TOLERANCES = among(1e-6, 1e-6, 1e-6, 1e-4, 1e-8)
