"""The time of ruin for exponential claims of mean 1, after Borovkov and Dickson (2008).

Let the first wait be W, and let the claim after n further waits come at time t. It is the one that
ruins with probability

    (u + premium W) / x * exp(-x) x^n / n!,    where x = u + premium t.

The deficit is exponential, and independent of all that.
"""

import math

import numpy as np
from scipy import signal, special

from oracles.laws import Gamma
from oracles.poisson import counts, poisson
from oracles.truth import Truth, extrapolate, integrate


def _one(time):
    return 1


def poisson_density(premium, rate, u, time):
    """The density of T under Poisson arrivals, where the series sums to Bessel functions."""
    x = u + premium * time
    z = 2 * np.sqrt(rate * time * x)
    gap = (rate * time - x) / (np.sqrt(rate * time) + np.sqrt(x))
    bessel = u * special.i0e(z) + premium * time * 2 * special.i1e(z) / z
    return rate * np.exp(-(gap**2)) * bessel / x


def poisson_between(premium, rate, u, start, end, weight=_one):
    """E[weight(T); start < T <= end] under Poisson arrivals. The end may be infinite."""
    end = min(end, start + 1e18 / rate)
    edges = start + np.append(0, np.geomspace(min(1 / rate, end - start) / 100, end - start, 4000))
    found = integrate(lambda time: poisson_density(premium, rate, u, time) * weight(time), edges)
    return found._replace(error=found.error + 1e-11 * abs(found.value))


def erlang_start(waits, age):
    """What is left of an Erlang wait at that age, or at a random time if the age is None."""
    passed = np.arange(waits.shape)
    logs = 0.0 * passed
    if age is not None:
        logs = special.xlogy(passed, age / waits.scale) - special.gammaln(passed + 1)
    chances = special.softmax(logs)
    return {Gamma(waits.shape - k, waits.scale): chances[k] for k in passed}


def gamma_density(premium, waits, u, time, first=None):
    """The density of T, for shifted gamma waits.

    `first` maps laws of the first wait to chances. They are gamma laws with the scale of the
    others, and a shape of 0 stands for a fixed wait, whose atom is not in the density.
    """
    time = np.asarray(time, float)[..., None]
    x = u + premium * time
    total = 0
    for start, chance in (first or {waits: 1}).items():
        n = counts(x.max())[0 if start.shape else 1 :]
        shape = start.shape + n * waits.shape
        free = time - start.shift - n * waits.shift  # the sum of the gamma variables
        scaled = np.where(free > 0, free / waits.scale, 1)
        arrives = (free > 0) * poisson(shape - 1, scaled) / waits.scale
        first_wait = start.shift + free * start.shape / shape  # its mean, given the sum
        total += chance * np.sum(arrives * (u + premium * first_wait) / x * poisson(n, x), axis=-1)
    return total


def gamma_waits(premium, waits, u, horizon, first=None, weight=_one):
    """E[weight(T); T <= horizon], for the waits of `gamma_density`."""
    first = first or {waits: 1}
    starts = {start.shift for start in first}
    repeats = np.arange(horizon / waits.shift if waits.shift else 1)
    kinks = np.ravel([start + repeats * waits.shift for start in starts])
    spacing = waits.scale * math.sqrt(waits.shape)
    graded = spacing * 0.3 ** np.arange(20)  # a density may start like a power
    edges = [*kinks, *(kinks[:2, None] + graded).flat, *np.arange(0, horizon, spacing), horizon]
    edges = np.unique(np.minimum(edges, horizon))
    found = integrate(lambda t: gamma_density(premium, waits, u, t, first) * weight(t), edges)
    atoms = sum(
        chance * math.exp(-u - premium * start.shift) * weight(start.shift)
        for start, chance in first.items()
        if not start.shape and start.shift <= horizon
    )
    return found.plus(Truth(atoms, 1e-11 * abs(found.value + atoms)))


def atomic_waits(premium, waits, u, horizon, first=None, weight=_one):
    """E[weight(T); T <= horizon], for waits that are all atoms, on a lattice or not."""
    total = 0
    for first_wait, chance in (first or waits).atoms.items():
        arrivals = {first_wait: chance}
        n = 0
        while arrivals := {t: mass for t, mass in arrivals.items() if t <= horizon + 1e-9}:
            later = {}
            for time, mass in arrivals.items():
                x = u + premium * time
                total += mass * (u + premium * first_wait) / x * poisson(n, x) * weight(time)
                for wait, share in waits.atoms.items():
                    key = round(time + wait, 12)
                    later[key] = later.get(key, 0) + mass * share
            arrivals = later
            n += 1
    return Truth(float(total), 1e-10 * abs(total))


def yearly_masses(premium, u, years, first=1):
    """P(T = first + n - 1) for each n in `years`, when every later wait is 1."""
    x = u + premium * (first + years - 1)
    return (u + premium * first) / x * poisson(years - 1, x)


def any_waits(premium, waits, u, horizon, width, first=None, weight=_one):
    """E[weight(T); T <= horizon]. The horizon and the waits' kinks are multiples of `width`."""
    first = first or waits

    def masses_of_time(time, first_masses, masses):
        x = np.maximum(u + premium * time, 1e-300)
        arrives = first_masses * x  # weighted by u + premium W
        total = 0
        for n in counts(x[-1]):
            total += arrives / x * poisson(n, x)
            arrives = _convolve(arrives, masses)
        return total * weight(time)

    def on_cells(h):
        time = h * np.arange(round(horizon / h) + 1)
        masses = masses_of_time(time, first.on_cells(h, time.size), waits.on_cells(h, time.size))
        # Half of what was rounded to the horizon came after it, but none of an atom there did.
        return masses.sum() - masses[-1] / 2

    on_horizon = atomic_waits(premium, waits, u, horizon, first, weight).value
    on_horizon -= atomic_waits(premium, waits, u, horizon - width / 2, first, weight).value
    return extrapolate(on_cells, width, noise=1e-11).plus(Truth.exact(on_horizon / 2))


def _convolve(first, second):
    product = signal.fftconvolve(first, second)[: first.size]
    product[0] = first[0] * second[0]  # without noise, since at u = 0 it is divided by almost 0
    return product
