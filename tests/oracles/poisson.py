"""The compound Poisson model with any claims, on a lattice or on ever finer cells."""

import math

import numpy as np
from scipy import fft, special

from oracles.truth import FFT_NOISE, Truth, extrapolate, integrate

DEVIATIONS = 12  # a Poisson count this far above its mean is left out


def poisson(count, mean):
    return np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1))


def counts(mean):
    return np.arange(int(mean + DEVIATIONS * (math.sqrt(mean) + 2)))


def _whole(value):
    """The floor, of a value that may have been rounded to just below a whole number."""
    return math.floor(value + 1e-9)


def _seal(premium, rate, masses, u, horizon):
    """Seal's formula for claims with these `masses` at 0, 1, 2, ...

    A ruined path either ends below 0, or climbs through 0 for the last time when the claims S total
    some whole j. It then survives a time t with chance E (1 - S / premium t)⁺ (Takács).
    """
    top = u + premium * horizon
    totals = np.arange(_whole(top) + 1)
    j = totals[_whole(u) + 1 :]
    crossing = (j - u) / premium
    income = np.maximum(top - j, 0)  # in the time that is left
    reach = totals[-1] - j

    ends_above = 0
    crosses = np.zeros(j.size)
    spare = np.zeros(j.size)  # E (income - S)⁺
    size = fft.next_fast_len(2 * totals.size, real=True)
    spectrum = fft.rfft(masses[: totals.size], size)
    law = np.where(totals == 0, 1.0, 0.0)  # of the sum of `count` claims
    for count in counts(rate * horizon):
        cdf = np.cumsum(law)
        partial_mean = np.cumsum(totals * law)
        ends_above += poisson(count, rate * horizon) * cdf[-1]
        crosses += poisson(count, rate * crossing) * law[j]
        shortfall = income * cdf[reach] - partial_mean[reach]
        spare += poisson(count, rate * income / premium) * shortfall
        law = fft.irfft(fft.rfft(law, size) * spectrum, size)[: totals.size]
        if cdf[-1] < FFT_NOISE / 1000:
            break
    survives = np.divide(spare, income, out=np.ones(j.size), where=income > 1e-9)
    return 1 - ends_above + crosses @ survives


def _seal_on_cells(premium, rate, claims, u, horizon, width):
    masses = claims.on_cells(width, _whole((u + premium * horizon) / width) + 1)
    return _seal(premium / width, rate, masses, u / width, horizon)


def seal_on_lattice(premium, rate, claims, u, horizon, span):
    """P(T <= horizon), for claims that are all multiples of `span`."""
    return Truth(_seal_on_cells(premium, rate, claims, u, horizon, span), 10 * FFT_NOISE)


def seal(premium, rate, claims, u, horizon, width):
    """P(T <= horizon). u, premium horizon and the claims' kinks are multiples of `width`."""
    return extrapolate(
        lambda h: _seal_on_cells(premium, rate, claims, u, horizon, h), width, 100 * FFT_NOISE
    )


def seal_density(premium, rate, claims, u, time, width):
    """The density of T where it is continuous, as a difference quotient of Seal's formula."""

    def quotient(h):
        later = _seal_on_cells(premium, rate, claims, u, time + h / premium, h)
        sooner = _seal_on_cells(premium, rate, claims, u, time - h / premium, h)
        return (later - sooner) * premium / (2 * h)

    return extrapolate(quotient, width, 1000 * FFT_NOISE * premium / width)


def seal_unit_claims(premium, rate, u, horizon):
    """Seal's formula when every claim is 1. The total is Poisson, so it may be of any size."""
    top = u + premium * horizon
    j = np.arange(_whole(u) + 1, _whole(top) + 1)
    income = np.maximum(top - j, 1e-300)
    mean = rate * income / premium
    reach = _whole(top) - j
    below = special.gammaincc(reach + 1, mean)
    survives = below - mean / income * (below - poisson(reach, mean))
    crosses = poisson(j, rate * (j - u) / premium)
    value = special.gammainc(_whole(top) + 1, rate * horizon) + crosses @ survives
    return Truth(value, value * FFT_NOISE * (100 + top))  # the logarithms of size `top` cancel


def stepped_density(premium, rate, claims, u, horizon, penalty=lambda time, deficit: 1):
    """For whole claims: E[penalty; T in dt] / dt up to the horizon, and the times where it jumps.

    The most that the claims may total is constant between those times.
    """
    sizes = np.zeros(int(max(claims.atoms)) + 1)
    for size, chance in claims.atoms.items():
        sizes[int(size)] = chance
    rises = np.arange(_whole(u) + 1, u + premium * horizon - 1e-9)
    edges = np.concatenate([[0], (rises - u) / premium, [horizon]])

    # For each stretch and number of claims in it: the laws of the total, if not ruined and if so.
    stretches = []
    alive = np.where(np.arange(_whole(u) + 1) == 0, 1.0, 0.0)
    for length in np.diff(edges):
        number = counts(rate * length)
        survived = [alive]
        ruined = []
        for _ in number:
            after = np.convolve(survived[-1], sizes)
            survived.append(after[: alive.size])
            ruined.append(after[alive.size :])
        stretches.append((number, np.array(ruined), alive.size + np.arange(sizes.size - 1)))
        alive = np.append(poisson(number, rate * length) @ survived[:-1], 0)

    def density(time):
        index = np.searchsorted(edges[1:-1], time)
        number, ruined, totals = stretches[index]
        chances = poisson(number, rate * (time - edges[index])) @ ruined
        return rate * np.sum(chances * penalty(time, totals - u - premium * time))

    return np.vectorize(density), edges


def stepped(premium, rate, claims, u, horizon, penalty=lambda time, deficit: 1):
    """E[penalty; T <= horizon], for whole claims and a smooth penalty."""
    return integrate(*stepped_density(premium, rate, claims, u, horizon, penalty))


def ever(premium, rate, claims, u, width, deficit=0):
    """P(ruin, with more than that deficit), by the trapezoid rule on the renewal equation.

    psi(u) = rate / premium (int_0^u psi(u - y) P(X > y) dy + E (X - u - deficit)⁺), if the loading
    is positive. u, the deficit and the claims' kinks are multiples of `width`.
    """

    def on_cells(h):
        grid = h * np.arange(round(u / h) + 1)
        ladder = -rate / premium * np.diff(claims.stop_loss(grid))
        psi = rate / premium * claims.stop_loss(grid + deficit)
        for k in range(1, grid.size):
            lower_ends = ladder[:k] @ psi[:k][::-1]
            upper_ends = ladder[1:k] @ psi[1:k][::-1]
            psi[k] = (psi[k] + (lower_ends + upper_ends) / 2) / (1 - ladder[0] / 2)
        return psi[-1]

    return extrapolate(on_cells, width, noise=1e-300)


def at_one_date(premium, rate, claims, u, date):
    """P(the surplus is negative at that date), for gamma claims: a Poisson sum of gamma tails."""
    number = counts(4 * rate * date)[1:]
    room = np.maximum(u + premium * date - number * claims.shift, 0)
    tails = special.gammaincc(number * claims.shape, room / claims.scale)
    value = poisson(number, rate * date) @ tails
    left_out = special.gammainc(number[-1] + 1, rate * date)
    return Truth(value, value * FFT_NOISE * (100 + rate * date) + left_out)
