"""The two equations that give a walk's ladder heights when one of its sides is phase-type."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ruinlab.accuracy import EPS, Array, Unsolved
from ruinlab.numerics.exponential import flush

MAX_NEWTON_PHASES = 60


class Fluid(NamedTuple):
    """Rates per unit of level among the phases in which a fluid goes up (u) and down (d)."""

    uu: Array
    ud: Array
    du: Array
    dd: Array


def returns(fluid: Fluid) -> tuple[Array, Array, float]:
    """The phase at the first return to a level from above, the same from below, and their error.

    The first is the least solution of uu Ψ + Ψ dd + ud + Ψ du Ψ = 0. It is found by the doubling
    algorithm of Wang, Wang and Li (2012), which needs no roots and subtracts nothing.
    """
    uu, ud, du, dd = fluid
    ups, downs = np.eye(len(uu)), np.eye(len(dd))
    alpha, beta = -uu.diagonal().real.min(), -dd.diagonal().real.min()
    if np.iscomplexobj(dd):
        alpha = beta = max(alpha, beta)
    elif np.iscomplexobj(uu):  # the shift from which the real iteration bounds the complex one
        alpha = beta + 2 * alpha
    fall, rise = np.linalg.inv(alpha * downs - dd), np.linalg.inv(beta * ups - uu)
    inverse = (alpha + beta) * np.linalg.inv(beta * ups - uu - ud @ fall @ du)
    e = downs - (alpha + beta) * np.linalg.inv(alpha * downs - dd - du @ rise @ ud)
    f, x, y = ups - inverse, inverse @ ud @ fall, fall @ du @ inverse
    for doublings in range(60):
        e, f, x, y = flush(e), flush(f), flush(x), flush(y)
        size_e, size_f = np.linalg.norm(e, np.inf), np.linalg.norm(f, np.inf)
        if size_e * size_f < EPS * np.minimum(np.linalg.norm(x, np.inf), 1) or not x.any():
            return x, y, EPS * (8 + 2.0 ** (doublings - 3))
        balance = np.sqrt(size_f / size_e)
        e, f = e * balance, f / balance
        try:
            left = flush(np.linalg.solve((downs - y @ x).T, e.T).T)
            right = flush(np.linalg.solve((ups - x @ y).T, f.T).T)
        except np.linalg.LinAlgError:
            break
        e, f, x, y = left @ e, right @ f, x + right @ flush(x @ e), y + left @ flush(y @ f)
    raise Unsolved("the matrix iteration does not converge, as happens at a loading of 0")


def newton(
    mapping_near: Callable[[Array], Callable[[Array], Array]],
    start: Array,
    sizes: Array,
    normal: Array | None = None,
) -> tuple[Array, float]:
    """The fixed point that Newton's method reaches from `start`, and its relative error.

    `mapping_near(x)` is the mapping, with a quadrature that suits x, and `sizes` are the units of
    x. From 0 the method climbs to the least fixed point (Etessami and Yannakakis, 2009). With a
    `normal`, the search keeps normal @ x as it is at the start.
    """
    basis = np.eye(len(start)) if normal is None else linalg.null_space([normal * sizes])
    x, before = start, np.inf
    if not basis.size:
        return x, EPS
    for _ in range(80):
        with np.errstate(all="ignore"):
            mapping = mapping_near(x)
            image = mapping(x)
            slopes = np.array([(image - mapping(x - 1e-7 * sizes * d)) / 1e-7 for d in basis.T])
        if not np.isfinite(slopes).all():
            break
        inverse = np.linalg.inv(np.eye(len(slopes)) - (slopes / sizes @ basis).T)
        change = basis @ inverse @ ((image - x) / sizes @ basis)
        x = x + sizes * change
        moved = abs(change).sum() / max(abs(x / sizes).sum(), 1e-300)
        noise = 16 * EPS * np.linalg.norm(inverse, 1)
        if moved < 1e-10 and moved * min(moved / before, 1) < noise:
            return x, noise
        if before <= moved < 1e-8:
            return x, noise + moved
        before = moved
    raise Unsolved("Newton's method does not find the ladder heights")
