"""The law of D = ∫ exp(-discount t) dL(t), where L is what a barrier takes from a rising level.

All follows from the mean of D at other discounts q, which is h(u) / h'(barrier) for the solution
h of the level equation without a source. `worth(q)` gives it at some levels, the barrier last.
"""

import math
from collections.abc import Callable
from itertools import count

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.solvers.debit.marching import Solution
from ruinlab.solvers.debit.meshes import LevelSolver, main_knots

MAX_ORDER = 2_000

Worth = Callable[[complex], Approx]


def _relative(mean: Approx) -> Array:
    return mean.error / (abs(mean.value) + TINY) + 2 * EPS


def moment(worth: Worth, discount: float, order: int, lump: Array) -> Approx:
    """E (lump + D)^order, where `lump` is positive only at the barrier: Mourdoukoutas (3.13)."""
    at_barrier, relative, total = 1.0, 0.0, lump**order
    for k in range(1, order + 1):
        mean = worth(k * discount)
        own, worst = k * at_barrier * mean.value, relative + _relative(mean)
        total = total + special.binom(order, k) * lump ** (order - k) * own[:-1]
        at_barrier, relative = own[-1], worst[-1]
        if at_barrier == math.inf:
            return Approx(lump + math.inf, lump)
    return Approx(total, worst[:-1] * total)


def mgf(worth: Worth, discount: float, y: Array) -> Approx:
    """E exp(y D), by the series (3.10) unless that cancels."""
    if not discount:  # at the barrier D is exponential
        mean = worth(0)
        if (rest := 1 - y * mean.value[-1]).min() <= 0:
            raise ValueError(f"without a discount y must be below {1 / mean.value[-1]:.6g}")
        extra = y * mean.value[:-1] / rest
        return Approx(1 + extra, abs(extra) * (_relative(mean)[:-1] + _relative(mean)[-1] / rest))
    total, error, factor, relative = 1 + 0 * y, 0 * y + EPS, y, 0.0
    for k in count(1):
        mean = worth(k * discount)
        total = total + factor * mean.value[:-1]
        error = error + abs(factor * mean.value[:-1]) * (relative + _relative(mean)[:-1])
        factor, relative = factor * y * mean.value[-1], relative + _relative(mean)[-1]
        ratio, left = abs(y) * mean.value[-1], abs(factor) * mean.value[:-1]
        if (ratio < 1).all() and (left <= (1 - ratio) * error).all():
            return Approx(total, 2 * error)
        if (cancels := (y < 0) & (left > 1e3)).any():
            mild, strong = mgf(worth, discount, y * ~cancels), _kac(worth, discount, y, cancels)
            return Approx(*np.where(cancels, strong, mild))
        if k == MAX_ORDER or not np.isfinite(total).all():
            raise ValueError("y is so large that the moment-generating function is out of reach")
    raise AssertionError


def _kac(worth: Worth, discount: float, y: Array, wanted: Array) -> Approx:
    """E exp(y D) for y < 0, to an absolute error, from Kac's equation M = 1 + V[y M].

    V multiplies y^z by the mean at the discount z times ours, so it is diagonal in a Fourier
    series in log(-y). M at y needs only smaller |y|, so the equation may be faded out beyond.
    """
    logs = np.log(np.where(wanted, -y, -y.min()))
    low, high = -math.log(worth(discount).value[-1]) - 30, logs.max() + 6
    modes = math.ceil(3.8 * (high - low))
    t = np.linspace(low, high, 2 * modes + 1, endpoint=False)
    frequencies = 2 * np.pi * np.arange(modes + 1) / (high - low)
    means, errors = np.array([worth(discount * (1 + 1j * f)) for f in frequencies]).swapaxes(0, 1)
    window = special.ndtr((t - low - 3) / 0.42) * special.ndtr((high - 3 - t) / 0.42)
    spread = np.fft.irfft(means[:, -1:] * np.fft.rfft(np.eye(t.size), axis=0), t.size, axis=0)
    faded = np.linalg.solve(np.eye(t.size) + (window * np.exp(t))[:, None] * spread, window)
    series = np.fft.rfft(faded)[:, None] / t.size * np.where(frequencies, 2, 1)[:, None]
    terms = series * np.exp(1j * np.outer(frequencies, logs - low) + logs)
    error = (abs(terms) * errors[:, :-1].real).sum(axis=0) + abs(terms * means[:, :-1])[-4:].sum(0)
    return Approx(np.clip(1 - (terms * means[:, :-1]).sum(axis=0).real, 0, 1), 4 * error + 1e-11)


def least_slope(equation: LevelSolver, discount: float, tol: float) -> Approx:
    """The level from 0 up where h' is least."""
    law = equation.law
    ragged, top = main_knots(law).size < law.knots.size, 2.0 ** math.ceil(math.log2(32 * law.scale))
    like = None
    for aim in 1e-3, max(tol / 1e3, 1e-8 if ragged else 1e-13):
        while True:
            u = np.linspace(0, top, 33)
            h, (coarse, fine) = equation.solve(u, discount, None, top, aim, like)
            like = coarse
            # Further up h' >= discount h / speed, and h only grows.
            if discount * h.value[-1, 0] >= equation.speed * _least(fine)[1]:
                break
            top *= 4
    best, least = _least(fine)
    error = 5 * abs(best - _least(coarse)[0]) + 1e-12 * best
    if ragged:  # h' has more teeth than the mesh, so any level nearly as low may be the one
        levels, slopes = _slopes(fine)
        doubt = abs(slopes - _slopes(coarse)[1]).max(axis=1, keepdims=True)
        error += abs(levels[slopes - doubt <= least] - best).max(initial=0)
    return Approx(np.array([best]), np.array([error]))


def _slopes(solution: Solution) -> tuple[Array, Array]:
    """Levels across each panel from 0 up, and h' there."""
    above, t = solution.edges[:-1] >= 0, np.linspace(-1, 1, 65)
    series = solution.kernel.to_series @ solution.slopes[above, :, 0].T
    levels = solution.edges[:-1, None] + np.diff(solution.edges)[:, None] * (t + 1) / 2
    return levels[above], legendre.legval(t, series)


def _least(solution: Solution) -> tuple[float, float]:
    """Where the polynomials of h' are least, and their value there."""
    levels, slopes = _slopes(solution)
    found: list[tuple[float, float]] = []
    for panel in np.argsort(slopes.min(axis=1))[:6]:
        series = legendre.legfit(np.linspace(-1, 1, 65), slopes[panel], solution.kernel.order - 1)
        roots = legendre.legroots(legendre.legder(legendre.legtrim(series, 1e-16 * series[0])))
        t = np.append(-1, roots[(abs(roots.imag) < 1e-9) & (abs(roots.real) < 1)].real)
        where = np.interp(t, [-1, 1], levels[panel, [0, -1]])
        found += zip(legendre.legval(t, series), where, strict=True)
    return min(found)[::-1]
