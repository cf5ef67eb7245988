"""Newton's method for the least fixed point of a mapping, one or a stack of them."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ruinlab.accuracy import EPS, Array, Unsolved

MAX_PHASES = 60  # a step costs a mapping for each
MAX_STEPS = 80
NUDGE = 1e-7  # of the differences that stand for slopes
NEAR = 1e-10  # from here the next step can be foretold from the last two
STALLED = 1e-8


def newton(
    mapping_near: Callable[[Array], Callable[[Array], Array]],
    start: Array,
    sizes: Array,
    normal: Array | None = None,
) -> tuple[Array, Array]:
    """The fixed point that Newton's method reaches from `start`, and its relative error.

    `mapping_near(x)` is the mapping, with a quadrature that suits x, and `sizes` are the units of
    x. From 0 the method climbs to the least fixed point (Etessami and Yannakakis, 2009). With a
    `normal`, the search keeps normal @ x as it is at the start.
    """
    basis = np.eye(sizes.size) if normal is None else linalg.null_space([normal * sizes])
    x = start
    before = np.full(start.shape[:-1], np.inf)
    error = np.full(start.shape[:-1], np.inf)
    if not basis.size:
        return x, np.full(error.shape, EPS)
    for _ in range(MAX_STEPS):
        with np.errstate(all="ignore"):
            mapping = mapping_near(x)
            image = mapping(x)
            slopes = [(image - mapping(x - NUDGE * sizes * d)) / NUDGE for d in basis.T]
        jacobian = np.stack([slope / sizes @ basis for slope in slopes], axis=-1)
        if not np.isfinite(jacobian).all():
            break
        inverse = np.linalg.inv(np.eye(len(slopes)) - jacobian)
        change = (basis @ inverse @ ((image - x) / sizes @ basis)[..., None])[..., 0]
        x = x + sizes * change
        moved = abs(change).sum(axis=-1) / np.maximum(abs(x / sizes).sum(axis=-1), 1e-300)
        noise = 16 * EPS * abs(inverse).sum(axis=-2).max(axis=-1)
        coming = moved * np.minimum(moved / np.maximum(before, 1e-300), 1)
        error = np.where((before <= moved) & (moved < STALLED), noise + moved, error)
        error = np.where((moved < NEAR) & (coming < noise), noise, error)
        if np.isfinite(error).all():
            return x, error
        before = moved
    raise Unsolved("Newton's method does not find the ladder heights")
