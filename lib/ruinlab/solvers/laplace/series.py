"""The two sums of the double inversion: over the line in u, and over the line in time."""

from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, Approx, Array
from ruinlab.numerics import bromwich
from ruinlab.numerics.arrays import pieces
from ruinlab.numerics.bromwich import Line
from ruinlab.solvers.laplace.exponent import Exponent
from ruinlab.solvers.request import Reading

CHUNK = 2**20


class Weights(NamedTuple):
    """Each point's weights on the discounts. The last two have a first axis for their tapers."""

    answer: Array
    density: Array
    checks: Array
    shortened: Array


class Rows(NamedTuple):
    """The inverse in u, with a row a level and a column a discount.

    `means` has these for each rule, and `checks` and `shortened` for each half of the line and
    each taper.
    """

    means: Array
    checks: Array
    slopes: Array
    variances: Array
    shortened: Array


def in_surplus(
    exponent: Exponent, boundary: Any, line: Line, u: Array, kinks_until: float, shortening: bool
) -> Rows:
    """m(u) at each discount, from both halves of the line, since a discount may be complex.

    Below the level `kinks_until`, the kinks at the claims' atoms are taken out and added exactly.
    """
    if not u.any():
        value, error = exponent.at_zero(boundary)
        nothing = np.zeros((2, 1, 1, value.shape[1]))
        return Rows(value[:, None], nothing, nothing[0, 0], error[:1] ** 2, nothing + value[0] / 2)
    kinks = exponent.kinks(boundary) if u.min() < kinks_until else []
    weights = np.vstack([line.taper, line.taper * line.nodes, line.checks]) / 2
    stop = len(weights)
    if shortening:
        weights = np.vstack([weights, line.shortened / 2])
    sums = np.zeros((2, len(weights), u.size, boundary.q.size), complex)
    means = variances = np.zeros(1)
    for part in pieces(np.arange(line.size), 1 + line.size * (boundary.q.size + u.size) // CHUNK):
        s = np.append(line.nodes[part], line.nodes[part].conj())
        values, errors = exponent.values(s, boundary)
        for source, factors in kinks:
            smooth = (source.beyond(np.zeros(1)) - source(s)) / s
            values -= smooth[:, None] * factors[:, None, :]
            errors += 4 * EPS * np.outer(abs(source.beyond(np.zeros(1)) / s), abs(factors[0]))
        waves = weights[:, None, part] * np.exp(np.outer(u, line.offsets[part]))
        upper = values[:, : part.size]
        lower = values[:, part.size :]
        sums += [waves @ upper[0], waves.conj() @ lower[0]]
        means = means + waves[0] @ upper + waves[0].conj() @ lower
        variances = variances + abs(waves[0]) ** 2 @ (
            errors[: part.size] ** 2 + errors[part.size :] ** 2
        )
    for source, factors in kinks:
        with np.errstate(over="ignore", invalid="ignore"):
            known = np.nan_to_num(source.beyond(u) * np.exp(-line.origin * u))
        means = means + known[:, None] * factors[:, None, :]
        sums[:, stop:] += np.outer(known, factors[0]) / 2
    return Rows(means, sums[:, 2:stop], sums[0, 1] + sums[1, 1], variances, sums[:, stop:])


def in_time(
    line: Line | None, t: Array, points: int, reading: Reading, span: float | None, shortening: bool
) -> Weights:
    """For times that are multiples of a `span`, if there is one."""
    if line is None:
        ones = np.ones((points, 1))
        return Weights(ones, ones, 0 * ones[None], ones[None].repeat(bromwich.SHORTENINGS.size, 0))
    waves = line.waves(t)
    density = line.taper * waves
    tapers = [line.taper, *line.checks]
    weights = np.array([*tapers, *line.shortened] if shortening else tapers)[:, None, :] * waves
    if span:  # sums over the periods in place of integrals
        weights *= span
    if reading is not Reading.DENSITY:
        weights /= -np.expm1(-span * line.nodes) if span else line.nodes
    if reading is Reading.AREA:
        weights /= line.nodes
    if reading is Reading.AFTER:  # the transform of a tail is (m(0) - m(q)) / q
        weights = np.concatenate([-weights, weights.sum(axis=2, keepdims=True)], axis=2)
        density = np.pad(density, ((0, 0), (0, 1)))
    return Weights(weights[0], density, weights[1 : len(tapers)], weights[len(tapers) :])


def on_kink(sums: Array, plain: Array) -> Approx:
    """What the limit adds to the `plain` value, from the `sums` by half of the line and taper."""
    upper, lower = bromwich.ON_KINK @ sums
    gaps = np.abs([upper + lower, upper + lower.conj()])[:, 1:]
    return Approx((upper + lower)[0].real - plain, gaps.max(axis=(0, 1)))
