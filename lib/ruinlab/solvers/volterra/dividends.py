"""The law of D = ∫ exp(-discount t) dL(t), where L is the dividends paid until ruin.

Under a barrier all follows from the mean of D at other discounts q, which is h(u) / h'(barrier)
for the solution h of the level equation without a source. Above a threshold each moment solves the
level equation with the one before as its source (Lin and Pavlova, 2006).
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import count

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.driver import Goal
from ruinlab.numerics.panels import Table, doubling_edges
from ruinlab.processes import LevelPremium
from ruinlab.solvers.volterra.marching import Solution, Source
from ruinlab.solvers.volterra.meshes import FADED, Mesher, main_knots

MAX_ORDER = 2_000
MAX_THRESHOLD_ORDER = 20
CANCELS = 1e3  # an alternating series with terms this large has lost too many digits
# Kac's equation is solved in log(-y), from this far below 1 / mean to this far above the y asked.
KAC_BELOW = 30
KAC_ABOVE = 6
KAC_MODES = 3.8  # in a unit of log(-y)
KAC_FADE = (3, 0.42)  # the middle and the width of the fading at each end
KAC_ERROR = 1e-11
SAMPLES = np.linspace(-1, 1, 65)  # of a panel, in the search for the least slope
CANDIDATES = 6  # panels
# The search for the best barrier
FIRST_BARRIER = 32  # in typical claims
FURTHER = 4
SURVEYED = 33
ROUGH = 1e-3
RAGGED_AIM = 1e-8
TIGHTEST = 1e-13
GAP_MARGIN = 5
ROUNDING = 1e-12
REAL = 1e-9

#: From a discount to the mean of D at some levels, the barrier last.
Worth = Callable[[complex], Approx]


def worth_at(process: LevelPremium, u: Array, goal: Goal) -> Worth:
    """The mean dividends under the barrier, without what u has above it."""
    alive = np.append(~process.ruined_at_once(u), True)
    levels = np.append(u, process.barrier).clip(max=process.barrier)[alive]
    mesher = Mesher(process, None, process.barrier)

    @cache
    def worth(discount: complex) -> Approx:
        mean = mesher.solve(levels, np.array([discount]), goal)
        answer = Approx.zeros(alive.size, mean.value.dtype)
        answer.put(alive, mean.at(np.s_[0, :, 0]))
        return answer

    return worth


def _relative(mean: Approx) -> Array:
    return mean.error / (abs(mean.value) + TINY) + 2 * EPS


def barrier_moment(worth: Worth, discount: float, order: int, lump: Array) -> Approx:
    """E (lump + D)^order, where `lump` is positive only at the barrier: Mourdoukoutas (3.13)."""
    at_barrier = 1.0
    relative = np.zeros(lump.size + 1)
    total = lump**order
    for k in range(1, order + 1):
        mean = worth(k * discount)
        own = k * at_barrier * mean.value
        total = total + special.binom(order, k) * lump ** (order - k) * own[:-1]
        relative = relative[-1] + _relative(mean)
        at_barrier = own[-1]
        if at_barrier == math.inf:
            return Approx(lump + math.inf, lump)
    return Approx(total, relative[:-1] * total)


def threshold_moment(
    process: LevelPremium, u: Array, discount: float, order: int, goal: Goal
) -> Approx:
    """E D^order. The k-th moment has the discount k δ, and k d times the last as income."""
    threshold = process.threshold
    margin = FADED / Mesher(process, None, math.inf).least_growth(discount)
    before: Callable[[Array], Array] = np.ones_like
    inherited = 0.0
    for k in range(1, order + 1):
        # The later moments look this far up, so this one must be right there.
        reach = max(u.max(), threshold) + (order - k) * margin
        grid = (
            doubling_edges(threshold, reach + process.scale, process.scale) if k < order else u[:0]
        )
        income = k * process.dividend_rate / process.rate

        def values(
            x: Array, _: object, before: Callable[[Array], Array] = before, income: float = income
        ) -> Array:
            return (income * before(x) * (x >= threshold))[..., None]

        mesher = Mesher(process, Source(values, lambda _: np.zeros(1), error=inherited), math.inf)
        levels = np.append(u, grid)
        moment = mesher.solve(levels, np.array([k * discount]), goal.stricter(2 * order)).at(
            np.s_[0, :, 0]
        )
        fine = mesher.solutions[1]
        before = Table(fine.edges[:-1], fine.values()[0, :, :, 0], np.zeros(fine.edges.size - 2))
        inherited = float(_relative(moment)[u.size :].max(initial=0))
    return moment.at(np.s_[: u.size])


def mgf(worth: Worth, discount: float, y: Array) -> Approx:
    """E exp(y D), by the series of Mourdoukoutas (3.10) unless that cancels."""
    if not discount:  # at the barrier D is exponential
        mean = worth(0)
        rest = 1 - y * mean.value[-1]
        if rest.min() <= 0:
            raise ValueError(f"without a discount y must be below {1 / mean.value[-1]:.6g}")
        extra = y * mean.value[:-1] / rest
        return Approx(1 + extra, abs(extra) * (_relative(mean)[:-1] + _relative(mean)[-1] / rest))
    total = np.ones(y.size)
    error = np.full(y.size, EPS)
    factor = y
    relative = 0.0
    for k in count(1):
        mean = worth(k * discount)
        term = factor * mean.value[:-1]
        total = total + term
        error = error + abs(term) * (relative + _relative(mean)[:-1])
        factor = factor * y * mean.value[-1]
        relative += _relative(mean)[-1]
        ratio = abs(y) * mean.value[-1]
        next_term = abs(factor) * mean.value[:-1]
        if (ratio < 1).all() and (next_term <= (1 - ratio) * error).all():
            return Approx(total, 2 * error)
        if (cancels := (y < 0) & (next_term > CANCELS)).any():
            mild = mgf(worth, discount, y * ~cancels)
            return Approx(*np.where(cancels, _kac(worth, discount, y, cancels), mild))
        if k == MAX_ORDER or not np.isfinite(total).all():
            break
    raise ValueError("y is so large that the moment-generating function is out of reach")


def _kac(worth: Worth, discount: float, y: Array, wanted: Array) -> Approx:
    """E exp(y D) for y < 0, to an absolute error, from Kac's equation M = 1 + V[y M].

    V multiplies y^z by the mean at the discount z times ours, so it is diagonal in a Fourier
    series in log(-y). M at y needs only smaller |y|, so the equation may be faded out beyond.
    """
    logs = np.log(np.where(wanted, -y, -y.min()))
    low = -math.log(worth(discount).value[-1]) - KAC_BELOW
    high = logs.max() + KAC_ABOVE
    modes = math.ceil(KAC_MODES * (high - low))
    t = np.linspace(low, high, 2 * modes + 1, endpoint=False)
    frequencies = 2 * np.pi * np.arange(modes + 1) / (high - low)
    means, errors = Approx.stack([worth(discount * (1 + 1j * f)) for f in frequencies])
    middle, width = KAC_FADE
    window = special.ndtr((t - low - middle) / width) * special.ndtr((high - middle - t) / width)
    spread = np.fft.irfft(means[:, -1:] * np.fft.rfft(np.eye(t.size), axis=0), t.size, axis=0)
    faded = np.linalg.solve(np.eye(t.size) + (window * np.exp(t))[:, None] * spread, window)
    series = np.fft.rfft(faded)[:, None] / t.size * np.where(frequencies, 2, 1)[:, None]
    weights = series * np.exp(1j * np.outer(frequencies, logs - low) + logs)
    terms = weights * means[:, :-1]
    error = (abs(weights) * errors[:, :-1]).sum(axis=0) + abs(terms[-4:]).sum(axis=0)
    return Approx(np.clip(1 - terms.sum(axis=0).real, 0, 1), 4 * error + KAC_ERROR)


def least_slope(process: LevelPremium, discount: float, goal: Goal) -> Approx:
    """The level from 0 up where h' is least, which is the best barrier."""
    law = process.claims
    is_ragged = main_knots(law).size < law.knots.size
    mesher = Mesher(process, None, 2.0 ** math.ceil(math.log2(FIRST_BARRIER * law.scale)))
    for aim in ROUGH, max(goal.tol * ROUGH, RAGGED_AIM if is_ragged else TIGHTEST):
        while True:
            u = np.linspace(0, mesher.barrier, SURVEYED)
            h = mesher.solve(u, np.array([discount]), goal.relative(aim))
            coarse, fine = mesher.solutions
            # Further up h' >= discount h / speed, and h only grows.
            if discount * h.value[0, -1, 0] >= process.premium * _least(fine)[1]:
                break
            mesher.barrier *= FURTHER
    best, least = _least(fine)
    error = GAP_MARGIN * abs(best - _least(coarse)[0]) + ROUNDING * best
    if is_ragged:  # h' has more teeth than the mesh, so any level nearly as low may be the one
        levels, slopes = _slopes(fine)
        doubt = abs(slopes - _slopes(coarse)[1]).max(axis=1, keepdims=True)
        error += abs(levels[slopes - doubt <= least] - best).max(initial=0)
    return Approx(np.array([best]), np.array([error]))


def _slopes(solution: Solution) -> tuple[Array, Array]:
    """Levels across each panel from 0 up, and h' there."""
    above = solution.edges[:-1] >= 0
    series = solution.kernel.rule.to_series @ solution.slopes[0, above, :, 0].T
    levels = solution.edges[:-1, None] + np.diff(solution.edges)[:, None] * (SAMPLES + 1) / 2
    return levels[above], legendre.legval(SAMPLES, series)


def _least(solution: Solution) -> tuple[float, float]:
    """Where the polynomials of h' are least, and their value there."""
    levels, slopes = _slopes(solution)
    found: list[tuple[float, float]] = []
    for panel in np.argsort(slopes.min(axis=1))[:CANDIDATES]:
        series = legendre.legfit(SAMPLES, slopes[panel], solution.kernel.rule.order - 1)
        roots = legendre.legroots(legendre.legder(legendre.legtrim(series, EPS * series[0])))
        t = np.append(-1, roots[(abs(roots.imag) < REAL) & (abs(roots.real) < 1)].real)
        where = np.interp(t, [-1, 1], levels[panel, [0, -1]])
        found += zip(legendre.legval(t, series), where, strict=True)
    value, level = min(found)
    return level, value
