"""From the Laplace transform of the passage time to its distribution and its moments."""

import math
from functools import cache

import numpy as np
from scipy import special

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.numerics.extrapolation import extrapolate
from ruinlab.solvers.walk import Transform

MAX_TERMS = 1_536


def invert(
    transform: Transform,
    t: Array,
    tol: float,
    *,
    cumulative: bool,
    span: float | None = None,
    kinks: bool = False,
) -> Approx:
    """The distribution function or the density at the times t > 0, one for each starting level.

    If times are whole multiples of a `span`, then t may be 0 and the density is a mass. With
    `kinks` everywhere, a long series gains too little to be worth summing.
    """
    most = MAX_TERMS // 8 if kinks and not span else MAX_TERMS
    transform = cache(transform)
    if span:
        t = span * (np.floor(t / span + 1e-9) + 0.5)
    answer = Approx.unknown(t.size)
    octaves = np.floor(np.log2(t.max() / t))
    for octave in np.unique(octaves):
        group = np.flatnonzero(octaves == octave)
        middle = (t[group].min() + t[group].max()) / 2
        if span:
            middle = span * (np.floor(middle / span) + 0.5)
        # A longer period takes more terms, and magnifies the transform's errors less.
        half_period, damping = middle * (1 if tol > 1e-7 and cumulative else 2), 5 - math.log(tol)
        before = np.full(t.size, np.nan)
        while group.size and damping < 1_500:
            abscissa = damping / (2 * half_period)
            aliased, at_most = _chernoff(transform, group, t[group], abscissa, half_period)
            per_time = 1 if cumulative or span else 20 / half_period
            answer.put(group, answer.at(group).or_better(Approx(0 * at_most, per_time * at_most)))
            done = at_most <= TINY
            if (ready := ~done & (aliased < tol * at_most / 4)).any():
                chosen = group[ready]
                line = (abscissa, half_period, round(half_period / middle), most)
                value, error = _bromwich(transform, chosen, t[chosen], line, tol, cumulative, span)
                aliased = np.fmin(per_time * aliased[ready], abs(value - before[chosen]))
                before[chosen] = value
                answer.put(chosen, answer.at(chosen).or_better(Approx(value, error + aliased)))
                done[ready] = (aliased < error) | answer.at(chosen).meets(tol)
            group, damping = group[~done], 1.3 * damping
    return answer


def _chernoff(
    transform: Transform, index: Array, t: Array, abscissa: float, half_period: float
) -> tuple[Array, Array]:
    """Bounds on what the trapezoid rule folds in from later times, and on the mass up to t."""
    rates = abscissa * np.array([[1], [1 / 2], [1 / 16]])
    answers = [transform(float(rate)).at(index) for rate in rates[:, 0]]
    with np.errstate(divide="ignore", over="ignore"):
        logs = np.log([abs(value) + error for value, error in answers]) + rates * t
        later = logs + 2 * half_period * (rates - abscissa)
        return 1.1 * np.exp(later[1:].min(axis=0)), np.exp(logs.min(axis=0))


def _bromwich(
    transform: Transform,
    index: Array,
    t: Array,
    line: tuple[float, float, int, int],
    tol: float,
    cumulative: bool,
    span: float | None,
) -> Approx:
    """The trapezoid rule along a vertical line, summed by Euler's means (Abate and Whitt, 1995)."""
    abscissa, half_period, run, most = line
    terms: list[Array] = []
    noise = np.zeros(t.size)
    # On a lattice the transform is periodic, and half a period gives the whole sum.
    period = round(2 * half_period / span) if span else math.inf

    def total(count: int) -> Array:
        """Complex, since at a jump only the imaginary part shows the lack of convergence."""
        while len(terms) < min(count * run, period / 2 + 0.1):
            k = len(terms)
            discount = complex(abscissa, math.pi * k / half_period) if k else abscissa
            kernel = 1 / discount if cumulative else 1
            if span:
                half = np.exp(-discount * span / 2)
                kernel = span * half / (1 - half**2) if cumulative else span * half
            value, error = transform(discount).at(index)
            kernel *= (0.5 if k in (0, period / 2) else 1) / half_period
            root = np.exp(discount * t / 2)  # in two factors, as the whole may overflow
            terms.append(value * root * kernel * root)
            noise[:] += (error + 4 * EPS * abs(value)) * abs(root * kernel) * abs(root)
        if count * run > period / 2:
            return np.sum(terms, axis=0).real
        blocks = np.arange(count * run) // run - count // 3
        return special.bdtrc(np.maximum(blocks - 1, -1), count - count // 3 - 1, 0.5) @ np.array(
            terms[: count * run]
        )

    count, best, stalled = 24, Approx.unknown(t.size), 0
    while count <= most and stalled < 4:
        value = total(count)
        if count * run > period / 2:
            return Approx(value, noise)
        latest = Approx(value, 4 * abs(value - total(count * 5 // 6)) * (1 + (count > 48)))
        if count in (192, 384, 768, 1_536):  # at a kink the error goes like powers of 1 / count
            sums = [total(count >> k) for k in (4, 3, 2, 1, 0)]
            latest = latest.or_better(extrapolate(sums, (2, 4)))
        stalled = 0 if count < 192 or (latest.error < best.error / 2).any() else stalled + 1
        best = latest if count < 192 else best.or_better(latest)
        size = abs(best.value.real)
        allowed = np.maximum(tol / 4 * size, noise)
        # A series that is still crawling has met a kink. One that has no digits yet may be
        # resolving a narrow peak, and will then converge at once.
        hopeless = count >= np.where(best.error > 8 * allowed, 384, 768)
        if ((best.error <= allowed) | (hopeless & (best.error < 1e-3 * size))).all():
            break
        count = count * 4 // 3 if count % 9 == 0 else count * 3 // 2
    return Approx(best.value.real, best.error + noise)


def moment(transform: Transform, order: int, time_scale: float, tol: float) -> Approx:
    """E T^order from the characteristic function, which exists however heavy T's tail is.

    Its real part is a series in the even moments and its imaginary part one in the odd. Divided
    differences at shrinking frequencies pick out a term, and are extrapolated to frequency 0.
    """
    total = transform(0.0)
    frequency, best = 2 / time_scale, Approx.unknown(total.value.size)
    squares, rows, noises, estimates = [0.0], [total.value.real], [total.error], []
    count = order // 2 + 1
    near = np.zeros(total.value.size, int)  # for how many frequencies a value has been near `total`
    for _ in range(200):
        value, error = transform(complex(0, -frequency))
        close = abs(value - total.value) <= 0.7 * abs(total.value)
        near = np.where(close, near + 1, 0)
        squares.append(frequency**2)
        rows.append(value.imag / frequency if order % 2 else value.real)
        noises.append((error + EPS * abs(value)) / frequency ** (order % 2))
        frequency /= math.sqrt(2) if close.any() else 4
        if len(rows) <= count:
            continue
        used = [*range(-count + 1, 0), -count if order % 2 else 0]
        nodes = np.array(squares)[used]
        gaps = nodes[:, None] - nodes + np.eye(count)
        weights = math.factorial(order) * (-1) ** (order // 2) / gaps.prod(axis=1)
        estimates.append(weights @ np.array(rows)[used])
        noise = 4 * abs(weights) @ np.array(noises)[used]
        if len(estimates) >= 3:
            value, error = extrapolate(estimates[-12:], [2**k for k in range(1, 8)])
            settled = (near > count + 2) & (error < abs(value) / 20 + TINY)
            best = best.or_better(Approx(value, np.where(settled, error + noise, np.inf)))
            if (best.meets(tol / 2) | (noise > np.minimum(best.error, 1e3 * abs(value)))).all():
                break
    return best
