"""Good and bad years: Poisson arrivals whose rate is multiplied by a fresh gamma factor each year.

The factor has mean 1 and variance v, so a year's count is negative binomial with variance
λ + v λ². This is Ammeter's model, `MixedPoisson` with a period of one year.
"""

import math

import numpy as np
from scipy import stats

from ruinlab.laws import Exponential, Mixture, as_law
from ruinlab.models import CompoundPoisson, MixedPoisson
from ruinlab.portfolio.quick import quick_capital, solved_capital

# Exponential shocks at the rate ν, with mean b, have the yearly cumulants 2νb² and 6νb³. A gamma
# factor on expected claims m has v m² and 2 v² m³. They agree if ν = 9 / (8 v) and b = 2 v m / 3.
SHOCK_RATE = 9 / 8
SHOCK_SIZE = 2 / 3
LARGEST_AVERAGED = 10  # years' premiums: larger claims count in m only so far, to keep it finite

CAPITAL_TOL = 1e-3
RUIN_TOL = 5e-3  # ruin usually falls several times faster than the capital grows
SCAN = np.geomspace(0.5, 1.03, 73)  # times the stand-in's capital, in steps of 1%
STEEPEST = 1.5  # if ruin falls by a larger factor in one step, interpolation is too crude


def mixed(model: CompoundPoisson, variance: float) -> CompoundPoisson | MixedPoisson:
    """`model` with good and bad years of this `variance` v; itself if that is 0."""
    if not variance:
        return model
    rate = stats.gamma(1 / variance, scale=model.rate * variance)
    return MixedPoisson(premium=model.premium, rate=rate, claims=model.claims, period=1)


def capital(model: CompoundPoisson, variance: float, probability: float, horizon: float) -> float:
    """The capital of `mixed(model, variance)` to about 0.1%. The stand-in says where to look."""
    if not variance:
        return solved_capital(model, probability, horizon)
    exact = mixed(model, variance)
    if 0 < (guess := rough_capital(model, variance, probability, horizon)) < math.inf:
        u = guess * SCAN
        ruin = exact.ruin_probability(u, horizon, tol=RUIN_TOL, atol=RUIN_TOL * probability)
        safe = np.count_nonzero(ruin > probability)
        if 0 < safe < u.size and ruin[safe - 1] < STEEPEST * ruin[safe]:
            ends = [safe, safe - 1]
            return float(np.interp(math.log(probability), np.log(ruin[ends]), u[ends]))
    return exact.capital(probability, horizon, tol=CAPITAL_TOL)


def rough_capital(
    model: CompoundPoisson, variance: float, probability: float, horizon: float, guess: float = 0
) -> float:
    """The capital of a compound Poisson stand-in for `mixed(model, variance)`.

    It is a hundred times quicker, and serves for the hundreds of capitals that show a sensitivity.
    Bad years become extra claims, paid for by extra premium, so that the year's result keeps its
    mean and variance. They strike at once where a bad year builds up, so the capital is too high.
    """
    if not variance:
        return quick_capital(model, probability, horizon, guess)
    claims = as_law(model.claims, "claims")
    (mean,) = claims.layers(np.array([0, LARGEST_AVERAGED * model.premium]))
    spell = min(horizon, 1)  # a shorter horizon sees only so much of its year
    shock_rate = SHOCK_RATE / (variance * spell)
    shock_size = SHOCK_SIZE * variance * model.rate * mean * spell
    rate = model.rate + shock_rate
    both = Mixture([model.rate / rate, shock_rate / rate], [claims, Exponential(1 / shock_size)])
    premium = model.premium + shock_rate * shock_size
    stand_in = CompoundPoisson(premium=premium, rate=rate, claims=both)
    return quick_capital(stand_in, probability, horizon, guess)
