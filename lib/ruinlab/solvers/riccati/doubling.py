"""The Riccati equation of a fluid's first returns, by the doubling of Wang, Wang and Li (2012)."""

from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Array, Unsolved
from ruinlab.numerics.exponential import flush

MAX_DOUBLINGS = 60


class Fluid(NamedTuple):
    """Rates per unit of level among the phases in which a fluid goes up (u) and down (d).

    Any of them may be a stack, with a matrix for each discount.
    """

    uu: Array
    ud: Array
    du: Array
    dd: Array


class Returns(NamedTuple):
    """The phase at the first return to a level from `above` and from `below`, and their error."""

    above: Array
    below: Array
    error: Array


def returns(fluid: Fluid) -> Returns:
    """The first is the least solution of uu Ψ + Ψ dd + ud + Ψ du Ψ = 0. Nothing is subtracted."""
    uu, ud, du, dd = fluid
    ups = np.eye(uu.shape[-1])
    downs = np.eye(dd.shape[-1])
    alpha = _fastest(uu)
    beta = _fastest(dd)
    if np.iscomplexobj(dd):
        alpha = beta = np.maximum(alpha, beta)
    elif np.iscomplexobj(uu):  # the shift from which the real iteration bounds the complex one
        alpha = beta + 2 * alpha
    fall = _inverse(alpha * downs - dd)
    rise = _inverse(beta * ups - uu)
    inverse = (alpha + beta) * _inverse(beta * ups - uu - ud @ fall @ du)
    e = downs - (alpha + beta) * _inverse(alpha * downs - dd - du @ rise @ ud)
    f = ups - inverse
    x = inverse @ ud @ fall
    y = fall @ du @ inverse
    needed = np.zeros(x.shape[:-2])  # doublings
    for _ in range(MAX_DOUBLINGS):
        e, f, x, y = map(flush, (e, f, x, y))
        size_e, size_f, size_x = map(_norm, (e, f, x))
        going = ~(size_e * size_f < EPS * np.minimum(size_x, 1)) & (size_x != 0)
        if not going.any():
            return Returns(x, y, EPS * (8 + 2.0 ** (needed - 3)))
        needed += going[..., 0, 0]
        balance = np.sqrt((size_f + TINY) / (size_e + TINY))
        e = e * balance * going
        f = f / balance * going
        try:
            left = flush(_over(e, downs - y @ x))
            right = flush(_over(f, ups - x @ y))
        except np.linalg.LinAlgError:
            break
        x = x + right @ flush(x @ e)
        y = y + left @ flush(y @ f)
        e = left @ e
        f = right @ f
    raise Unsolved("the matrix iteration does not converge, as happens at a loading of 0")


def _fastest(generators: Array) -> Array:
    return -generators.diagonal(0, -2, -1).real.min(axis=-1)[..., None, None]


# Poisson arrivals make one side a stack of numbers, for which LAPACK's calls cost most of the time.


def _inverse(matrices: Array) -> Array:
    return _over(np.ones((1, 1)), matrices) if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def _over(above: Array, below: Array) -> Array:
    """above @ inv(below)."""
    if below.shape[-1] == 1 and below.all():
        return above / below
    return np.linalg.solve(below.mT, above.mT).mT


def _norm(matrices: Array) -> Array:
    if matrices.shape[-2:] == (1, 1):
        return abs(matrices)
    return abs(matrices).sum(axis=-1, keepdims=True).max(axis=-2, keepdims=True)
