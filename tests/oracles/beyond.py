"""Diffusion, interest, thresholds, regimes and random rates, all with exponential claims.

Claims have mean 1 unless a function takes `means`. Each function of ruin gives
E[exp(-discount T); T ≤ horizon]. The deficit after a claim is exponential and independent of T.

With g(u) the mean of the answer φ just after a claim, exponential claims give g' = φ - g. That
turns each integro-differential equation into an ordinary one.
"""

import math
from functools import partial

import mpmath as mp
import numpy as np
from scipy import signal

from oracles.closed_forms import in_mpmath
from oracles.truth import Truth


def _within(transform, discount, horizon):
    """From E exp(-sT). The inversion stays right of 0, where roots keep their order."""
    if horizon == mp.inf:
        return transform(mp.mpf(discount))
    return mp.invertlaplace(lambda s: transform(s + discount) / s, horizon, method="cohen")


def _roots(premium, rate, discount):
    """ρ and R, where ρ and -R solve Lundberg's equation."""
    if not premium:
        return mp.inf, discount / (rate + discount)
    middle = premium - rate - discount
    root = mp.sqrt(middle**2 + 4 * premium * discount)
    low, high = sorted([-middle - root, -middle + root], key=mp.re)
    return high / (2 * premium), -low / (2 * premium)


@in_mpmath
def dufresne_gerber(premium, rate, volatility, u, creeping=1, claim=1):
    """Dufresne and Gerber (1991), section 6, with a weight on each cause of ruin."""
    half = volatility**2 / 2
    root = mp.sqrt((premium + half) ** 2 - 4 * half * (premium - rate))
    decays = [(premium + half - root) / (2 * half), (premium + half + root) / (2 * half)]
    weights = mp.lu_solve([[1, 1], [1 / (1 - r) for r in decays]], [creeping, claim])
    return sum(weight * mp.exp(-r * u) for weight, r in zip(weights, decays, strict=True))


@in_mpmath
def segerdahl(premium, rate, credit_rate, u):
    """Segerdahl (1942)."""
    shape = rate / credit_rate
    start = premium / credit_rate
    atom = start**shape * mp.exp(-start) / shape
    return mp.gammainc(shape, start + u) / (mp.gammainc(shape, start) + atom)


@in_mpmath
def credit_interest(premium, rate, credit_rate, u, discount=0, horizon=math.inf):
    """The decaying solution of Kummer's equation (Paulsen and Gjessing, 1997)."""
    start = premium / credit_rate
    a = 1 - rate / credit_rate

    def transform(s):
        b = a - s / credit_rate
        at_zero = mp.hyperu(a, b, start)
        slope = -at_zero - a * mp.hyperu(a + 1, b + 1, start)
        factor = rate / ((rate + s) * at_zero - premium * slope)
        return factor * mp.exp(-u) * mp.hyperu(a, b, start + u)

    return _within(transform, discount, horizon)


def _across_threshold(premium, rate, threshold, dividend_rate, discount, at_ruin, given):
    """The solution that is Σ c exp(-r (u - threshold)) above the threshold, and its last (c, r).

    `given` holds the other terms. Both φ and g are continuous, and g(0) is `at_ruin`.
    """
    rho, below = _roots(premium, rate, discount)
    above = _roots(premium - dividend_rate, rate, discount)[1]
    far = mp.exp(-below * threshold)
    equations = [
        [mp.exp(-rho * threshold) / (1 + rho), 1 / (1 - below), 0],
        [1, far, -1],
        [1 / (1 + rho), far / (1 - below), -1 / (1 - above)],
    ]
    sides = [at_ruin, sum(c for c, _ in given), sum(c / (1 - r) for c, r in given)]
    rising, falling, last = mp.lu_solve(equations, sides)

    def solution(u):
        if u < threshold:
            return rising * mp.exp(rho * (u - threshold)) + falling * mp.exp(-below * u)
        return sum(c * mp.exp(-r * (u - threshold)) for c, r in [*given, (last, above)])

    return solution, (last, above)


@partial(in_mpmath, precisions=(17, 20, 24))  # past a kink, any two may agree by chance
def lin_pavlova(premium, rate, threshold, dividend_rate, u, discount=0, horizon=math.inf):
    """Lin and Pavlova (2006). With a horizon, T's law has a kink at (threshold - u) / premium."""

    def transform(s):
        return _across_threshold(premium, rate, threshold, dividend_rate, s, 1, [])[0](u)

    return _within(transform, discount, horizon)


@in_mpmath
def threshold_dividends(premium, rate, threshold, dividend_rate, u, discount, order=1):
    """A moment of the discounted dividends. Each order is driven by the one before."""
    terms = [(mp.mpf(1), 0)]
    for n in range(1, int(order) + 1):
        terms = [
            (c * n * dividend_rate / ((n - k) * discount), r) for k, (c, r) in enumerate(terms)
        ]
        solution, last = _across_threshold(
            premium, rate, threshold, dividend_rate, n * discount, 0, terms
        )
        terms = [*terms, last]
    return solution(u)


@in_mpmath
def regimes(
    premiums,
    rates,
    means,
    generator,
    start,
    u,
    discount=0,
    horizon=math.inf,
    volatilities=None,
    deficit=None,
):
    """A Markov additive surplus. With a `deficit`, only ruin by more than that counts.

    The unknowns y are each regime's φ, its g if it has claims, and its φ' if it has a Brownian
    part. They obey E y' = A y, and the answer is made of the solutions that decay fastest.
    """
    count = len(premiums)
    volatilities = volatilities or [0] * count
    names = [("φ", i) for i in range(count)]
    names += [("g", i) for i in range(count) if rates[i]]
    names += [("φ'", i) for i in range(count) if volatilities[i]]
    at = {name: index for index, name in enumerate(names)}

    def transform(s):
        E = mp.zeros(len(names))
        A = mp.zeros(len(names))
        at_zero = {}
        for i in range(count):
            E[i, i] = premiums[i]
            for j in range(count):
                A[i, j] = (rates[i] + s) * (i == j) - generator[i][j]
            if rates[i]:
                g = at["g", i]
                A[i, g] = -rates[i]
                E[g, g] = means[i]
                A[g, i] = 1
                A[g, g] = -1
                at_zero[g] = mp.exp(-mp.mpf(deficit or 0) / means[i])
            if volatilities[i]:
                slope = at["φ'", i]
                E[i, slope] = mp.mpf(volatilities[i]) ** 2 / 2
                E[slope, i] = 1
                A[slope, slope] = 1
                at_zero[i] = int(deficit is None)
        # A regime that stands still makes E singular, so shift and invert.
        shift = mp.pi / max(means)
        inverses, vectors = mp.eig((A - shift * E) ** -1 * E)
        roots = {k: shift + 1 / x for k, x in enumerate(inverses) if abs(x) > mp.eps**0.7 / shift}
        chosen = sorted(roots, key=lambda k: mp.re(roots[k]))[: len(at_zero)]
        boundary = [[vectors[row, k] for k in chosen] for row in at_zero]
        weights = mp.lu_solve(boundary, list(at_zero.values()))
        return sum(
            weight * mp.exp(roots[k] * u) * start[i] * vectors[i, k]
            for weight, k in zip(weights, chosen, strict=True)
            for i in range(count)
        )

    return _within(transform, discount, horizon)


def perturbed(premium, rate, volatility, u, **question):
    """One regime with a Brownian part. The `question` is as for `regimes`."""
    return regimes([premium], [rate], [1], [[0]], [1], u, volatilities=[volatility], **question)


def _classical(premium, rate, u, discount):
    decay = _roots(premium, rate, discount)[1]
    return (1 - decay) * mp.exp(-decay * u)


@in_mpmath
def mixed_atoms(premium, rates, chances, u, discount=0, horizon=math.inf):
    """One of `rates` is drawn once."""

    def transform(s):
        pairs = zip(rates, chances, strict=True)
        return sum(chance * _classical(premium, rate, u, s) for rate, chance in pairs)

    return _within(transform, discount, horizon)


@in_mpmath
def mixed_gamma(premium, shape, mean, u, discount=0, horizon=math.inf):
    """A gamma rate is drawn once. A horizon takes half a minute."""
    cuts = sorted({0, mean, premium, mp.inf})

    def density(rate):
        x = rate * shape / mean
        return x**shape * mp.exp(-x) / (rate * mp.gamma(shape))

    def transform(s):
        return mp.quad(lambda rate: density(rate) * _classical(premium, rate, u, s), cuts)

    return _within(transform, discount, horizon)


def redrawn(premium, rates, chances, period, u, horizon, width, discount=0):
    """One of `rates` is drawn for each period: recursions on ever finer cells, extrapolated.

    `width` must divide u, and the premium of a period and of the horizon.
    """
    question = (premium, rates, chances, period, u, horizon, discount)
    values = np.array([_redrawn_on_cells(*question, width / parts) for parts in (1, 2, 4)])
    return Truth.of(*(values[1:] + np.diff(values) / 3))


def _redrawn_on_cells(premium, rates, chances, period, u, horizon, discount, width):
    """In a step the surplus gains one cell, and claims are whole cells with the right mean."""
    step = width / premium
    lengths = [u / width, horizon / step, min(period, horizon) / step]
    assert np.allclose(lengths, np.round(lengths), rtol=1e-12), "width must divide all three"
    start, steps, per_period = map(round, lengths)
    size = start + steps + 2
    # The generating function of a rounded claim, on a circle too long to wrap round.
    ratio = math.exp(-width)
    z = np.exp(-2j * np.pi * np.fft.rfftfreq(2 * (size + round(100 / width))))
    claim = 1 + (1 - ratio) / width * (z - 1) / (1 - ratio * z)
    totals = np.fft.irfft(np.exp(np.outer(rates, claim - 1) * step))[:, :size]
    ruined = math.exp(-discount * step / 2) * (1 - np.cumsum(totals, axis=1))
    answer = np.zeros(size)
    for first in reversed(range(0, steps, per_period)):
        given = np.tile(answer, (len(rates), 1))
        for _ in range(min(per_period, steps - first)):
            later = signal.fftconvolve(totals, given[:, 1:], axes=1)[:, :size]
            given = ruined + math.exp(-discount * step) * later
        answer = np.asarray(chances) @ given
    return answer[start]
