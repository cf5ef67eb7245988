"""The jumps and the kinks of the total's distribution, which are summed rather than transformed.

Let A be the atoms of the claims' law, C the rest, and p_n = P(N = n). The total is

    Σ p_n A^n  +  C Σ (n + 1) p_(n+1) A^n  +  terms in C²,

where products are convolutions. The first sum makes its distribution function jump, and the second
makes it bend. Their heaviest terms are listed here. Whatever is not listed is left to the Fourier
series, so that a short list slows its convergence but does not change its limit.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Atoms
from ruinlab.solvers.aggregate.count import Count

SAME_POINT = 5e-14  # sums that differ by this share of their size differ only by rounding
NEGLIGIBLE_MASS = 1e-11
MAX_CLAIMS = 2_000
RECURRING = 0.25  # times that an atom is expected among the claims
MAX_JUMPS = 2**17
TRIAL_SUMS = 2**11  # many claims leave no heavy atom, and a narrow search shows that cheaply
MAX_KINKS = 64  # each costs a value of the claims' tail at every point asked for


class Singularities(NamedTuple):
    """The heaviest atoms of the two sums."""

    jumps: Atoms
    kinks: Atoms


def singularities(count: Count, atoms: Atoms, mass: float) -> Singularities:
    """Those of a total whose claims have the given `mass` in all, part of it in `atoms`."""
    trial = _search(count, atoms, mass, TRIAL_SUMS)
    if trial.jumps.points.size or trial.kinks.points.size:
        return _search(count, atoms, mass, MAX_JUMPS)
    return trial


def _search(count: Count, atoms: Atoms, mass: float, most_sums: int) -> Singularities:
    """Add one claim at a time, to the heaviest atoms that make about `most_sums` new ones."""
    shares = Atoms(atoms.points, atoms.masses / (mass or 1))
    pmf = count.pmf(mass, _most_claims(shares.masses.sum()) + 1)
    kink_weights = np.arange(1, pmf.size) * pmf[1:]
    weights = np.maximum(pmf[:-1], kink_weights)
    largest_to_come = _largest_to_come(weights, _kept_share(shares.masses, kink_weights.sum()))
    power = Atoms(np.zeros(1), np.ones(1))
    jumps = []
    kinks = []
    for n, weight in enumerate(largest_to_come):
        power = _above(power, NEGLIGIBLE_MASS, weight)
        jumps.append(_above(Atoms(power.points, pmf[n] * power.masses), NEGLIGIBLE_MASS))
        kinks.append(_above(Atoms(power.points, kink_weights[n] * power.masses), NEGLIGIBLE_MASS))
        if not power.points.size or not shares.points.size:
            break
        points, masses = _heaviest(power, max(most_sums // shares.points.size, 1))
        sums = np.add.outer(points, shares.points).ravel()
        power = _merged([Atoms(sums, np.outer(masses, shares.masses).ravel())])
    return Singularities(
        jumps=_heaviest(_merged(jumps), 2 * MAX_JUMPS + shares.points.size),
        kinks=_heaviest(_merged(kinks), MAX_KINKS),
    )


def _kept_share(shares: Array, claims: float) -> float:
    """Of an atom's mass, about how much one more claim keeps together.

    Shares that recur among so many `claims` merge again, and the rarer ones only scatter.
    """
    return float(max(shares[shares * claims > RECURRING].sum(), shares.max(initial=0)))


def _largest_to_come(weights: Array, kept: float) -> Array:
    """For each number of claims, the most that an atom of their sum can come to weigh."""
    largest = weights.copy()
    for n in reversed(range(weights.size - 1)):
        largest[n] = max(largest[n], kept * largest[n + 1])
    return largest


def _most_claims(share: float) -> int:
    """How many claims can all be atoms with a chance that counts."""
    if share**MAX_CLAIMS > NEGLIGIBLE_MASS:
        return MAX_CLAIMS
    return math.ceil(math.log(NEGLIGIBLE_MASS) / math.log(share)) if share else 0


def _above(atoms: Atoms, least: float, weight: float = 1) -> Atoms:
    return _at(atoms, atoms.masses * weight > least)


def _heaviest(atoms: Atoms, number: int) -> Atoms:
    if atoms.points.size <= number:
        return atoms
    return _at(atoms, np.sort(np.argpartition(-atoms.masses, number)[:number]))


def _merged(parts: list[Atoms]) -> Atoms:
    joined = Atoms(*map(np.concatenate, zip(*parts, strict=True)))
    points, masses = _at(joined, np.argsort(joined.points))
    firsts = np.flatnonzero(np.diff(points, prepend=-1) > SAME_POINT * points)
    return Atoms(points[firsts], np.add.reduceat(masses, firsts))


def _at(atoms: Atoms, index: Array) -> Atoms:
    return Atoms(atoms.points[index], atoms.masses[index])
