"""The time of ruin under Poisson arrivals of claims with few atoms, by Seal's formula.

Its density has jumps, on which a Laplace inversion converges slowly. A ruined path either ends
below 0, or climbs through 0 a last time and stays above (Rullière and Loisel, 2004).
"""

import math

import numpy as np
from scipy import special

from ruinlab.accuracy import EPS, TINY, Approx, Array
from ruinlab.laws import Atoms, common_span
from ruinlab.numerics.quadrature import sum_by
from ruinlab.solvers.lattice import MAX_WORK, refine
from ruinlab.solvers.walk import Walk

MAX_ATOMS = 300
MAX_TERMS = 6e7


def ruin_time(walk: Walk, u: Array, t: Array, tol: float, *, cumulative: bool) -> Approx | None:
    """P(T <= t) or its slope to the right of t, or None where an inversion does better."""
    clock, claims = walk.step.clock, walk.jumps[0]
    if (
        len(walk.jumps) > 1
        or walk.batch
        or not clock
        or clock.initial.size > 1
        or claims.has_density
    ):
        return None
    rate, top = float(clock.exits[0]), (u + walk.speed * t).max()
    points, masses = claims.atoms
    atoms = Atoms(points[points <= top], masses[points <= top])
    beyond, span = float(claims.sf(top)), common_span(atoms.points)
    counts = rate * t.max() + 10 * math.sqrt(rate * t.max()) + 20

    def level(width: float, index: Array) -> tuple[Approx, float]:
        cell, part = np.divmod(atoms.points / width + 1e-9, 1)
        cell, part = cell.astype(int), np.where(part < 2e-9, 0, part - 1e-9)
        size = int(top / width) + 3
        rounded = sum_by(cell, atoms.masses * (1 - part), size) + sum_by(
            cell + 1, atoms.masses * part, size
        )
        rounded[-1] += beyond
        chunks = np.array_split(index, 1 + index.size * size // 2**18)
        tick = width / walk.speed
        parts = [_seal(rounded, rate * tick, u[i] / width, t[i] / tick) for i in chunks if i.size]
        mass, slope, swing = np.concatenate(parts, axis=1)
        value, size_of_terms = (mass, mass) if cumulative else (slope / tick, swing / tick)
        work = terms(width, index) * 4 * MAX_WORK / MAX_TERMS
        return Approx(value, 64 * EPS * counts * size_of_terms), work

    def terms(width: float, index: Array) -> float:
        return counts * (atoms.points.size * top / 4 + walk.speed * t[index].sum()) / width

    everywhere = np.arange(u.size)
    if span and terms(span, everywhere) < MAX_TERMS:
        return level(span, everywhere)[0]
    if not cumulative:  # rounding would move the jumps
        return None
    if atoms.points.size > MAX_ATOMS or terms(walk.scale / 512, everywhere) > MAX_TERMS:
        return None
    return refine(level, walk.scale / 16, everywhere, tol)


def _seal(masses: Array, rate: float, u: Array, t: Array) -> Array:
    """For claims with `masses` on 0, 1, 2, ... and a premium of 1.

    The rows are the probability, its slope in t, and the size of the terms that cancel in that.
    """
    atoms, size = np.flatnonzero(masses), masses.size
    end = np.floor(u + t + 1e-9).astype(int)
    total = np.floor(u + 1e-9).astype(int)[:, None] + 1 + np.arange(int(t.max()) + 1)
    reached, total = total <= end[:, None], np.minimum(total, end[:, None])
    before = np.maximum(total - u[:, None], 1e-12)  # when the premium has made up that total
    after = np.maximum(t[:, None] - before, 1e-12)
    whole = (after + 1e-9).astype(int)
    means = rate * before, rate * after, rate * t
    logs = [np.log(mean + TINY) for mean in means]
    at_zero, stays, leaves = np.zeros((3, *total.shape))
    below, falls = np.zeros((2, u.size))
    tail, share = np.zeros(size), np.ones(total.shape)  # of the sum of n claims
    for n in range(10**6):
        first, second, overall = (
            np.exp(n * log - mean - math.lgamma(n + 1))
            for mean, log in zip(means, logs, strict=True)
        )
        padded = np.append(np.ones(size), tail)
        following = np.asarray(sum(masses[k] * padded[size - k : 2 * size - k] for k in atoms))
        at_zero += first * -np.diff(tail, prepend=1)[total]
        below += overall * tail[end]
        falls += overall * rate * (following - tail)[end]
        # The ballot theorem: from 0 a path stays above with probability E (1 - sum / time)⁺.
        spent = np.cumsum(np.arange(size) * -np.diff(tail, prepend=1))[whole] / after
        share, earlier = 1 - tail[whole] - spent, share
        stays += second * share
        leaves += second * (n * (earlier - share) - spent) / after
        if (special.pdtrc(n, rate * t) < EPS * np.minimum(below, falls) + TINY).all():
            break
        tail = following
    at_zero *= reached & (t[:, None] > 0)
    returns = (at_zero * leaves).sum(axis=1)
    return np.array([below * (t > 0) + (at_zero * stays).sum(axis=1), falls - returns, falls])
