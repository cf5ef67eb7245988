"""Ruin by a given time under Poisson arrivals of claims with few atoms, by Seal's formula.

Such a probability has kinks in time, on which a Laplace inversion converges slowly. A ruined path
either ends below 0, or climbs through 0 a last time and stays above (Rullière and Loisel, 2004).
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


def probability(walk: Walk, u: Array, t: Array, tol: float) -> Approx | None:
    """P(T <= t), or None where an inversion does better."""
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
        parts = [
            _seal(rounded, rate * width / walk.speed, u[i] / width, walk.speed * t[i] / width)
            for i in chunks
            if i.size
        ]
        value = np.concatenate(parts)
        return Approx(value, 64 * EPS * counts * value), terms(
            width, index
        ) * 4 * MAX_WORK / MAX_TERMS

    def terms(width: float, index: Array) -> float:
        return counts * (atoms.points.size * top / 4 + walk.speed * t[index].sum()) / width

    everywhere = np.arange(u.size)
    if span and terms(span, everywhere) < MAX_TERMS:
        return level(span, everywhere)[0]
    if atoms.points.size > MAX_ATOMS or terms(walk.scale / 512, everywhere) > MAX_TERMS:
        return None
    return refine(level, walk.scale / 16, everywhere, tol)


def _seal(masses: Array, rate: float, u: Array, t: Array) -> Array:
    """For claims with `masses` on 0, 1, 2, ... and a premium of 1."""
    atoms, size = np.flatnonzero(masses), masses.size
    end = np.floor(u + t + 1e-9).astype(int)
    total = np.floor(u + 1e-9).astype(int)[:, None] + 1 + np.arange(int(t.max()) + 1)
    reached, total = total <= end[:, None], np.minimum(total, end[:, None])
    before = np.maximum(total - u[:, None], 1e-12)  # when the premium has made up that total
    after = np.maximum(t[:, None] - before, 1e-12)
    whole = after.astype(int)
    means = rate * before, rate * after, rate * t
    logs = [np.log(mean + TINY) for mean in means]
    at_zero, room, below = np.zeros(total.shape), np.zeros(total.shape), np.zeros(u.size)
    tail = np.zeros(size)  # of the sum of n claims
    for n in range(10**6):
        first, second, overall = (
            np.exp(n * log - mean - math.lgamma(n + 1))
            for mean, log in zip(means, logs, strict=True)
        )
        at_zero += first * -np.diff(tail, prepend=1)[total]
        room += second * (
            np.append(0, np.cumsum(1 - tail))[whole] + (after - whole) * (1 - tail[whole])
        )
        below += overall * tail[end]
        if (special.pdtrc(n, rate * t) < EPS * below + TINY).all():
            break
        padded = np.append(np.ones(size), tail)
        tail = np.asarray(sum(masses[k] * padded[size - k : 2 * size - k] for k in atoms))
    reached &= t[:, None] > 0
    return below * (t > 0) + (reached * at_zero * room / after).sum(
        axis=1
    )  # room / after: the ballot theorem
