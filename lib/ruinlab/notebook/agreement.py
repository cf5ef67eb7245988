"""Whether two methods, or a simulation and an exact value, give the same answer."""

from typing import Any

import numpy as np

from ruinlab.accuracy import TINY, Array

# A sound estimate strays this many standard errors about once in 150,000 comparisons.
STANDARD_ERRORS = 4.5


class Disagreement(AssertionError):
    """Two ways to one result gave different answers."""


def is_estimate(value: Any) -> bool:
    """Whether this is a simulation's `Estimate`, or like one."""
    return hasattr(value, "value") and hasattr(value, "stderr")


def unpack(values: Any) -> tuple[Array, Array | None]:
    """Values and their standard errors, if any, from numbers, estimates or lists of them."""
    if is_estimate(values):
        return np.asarray(values.value, float), np.asarray(values.stderr, float)
    if isinstance(values, dict):
        values = list(values.values())
    elif hasattr(values, "to_numpy"):
        values = values.to_numpy().tolist()
    if isinstance(values, list | tuple):
        parts = [unpack(item) for item in values]
        value = np.array([part for part, _ in parts])
        if all(error is None for _, error in parts):
            return value, None
        return value, np.array([np.zeros(v.shape) if e is None else e for v, e in parts])
    array = np.asarray(values)
    if array.dtype.kind == "O":  # mpmath's numbers
        array = array.astype(complex)
        array = array if array.imag.any() else array.real
    return (array if array.dtype.kind == "c" else array.astype(float)), None


def difference(first: Any, second: Any, tol: float, atol: float = 0.0) -> str:
    """Where the two differ by more than the tolerances and their sampling error; else empty."""
    (a, a_error), (b, b_error) = unpack(first), unpack(second)
    if a.shape != b.shape and a.size != 1 and b.size != 1:
        raise ValueError(f"cannot compare values of shapes {a.shape} and {b.shape}")
    if not (a.size and b.size):
        raise ValueError("there are no values to compare")
    error = np.hypot(0 if a_error is None else a_error, 0 if b_error is None else b_error)
    a, b, error = np.broadcast_arrays(a, b, error)
    with np.errstate(all="ignore"):
        allowed = tol * np.maximum(abs(a), abs(b)) + atol + STANDARD_ERRORS * error + TINY
        excess = np.where(a == b, 0, np.nan_to_num(abs(a - b) / allowed, nan=np.inf))
    excess = np.where(np.isfinite(error), excess, np.inf)
    if (excess <= 1).all():
        return ""
    worst = np.unravel_index(np.argmax(excess), excess.shape)
    place = f" at position {', '.join(map(str, worst))}" if worst else ""
    spread = f" (standard error {error[worst]:.2g})" if error[worst] else ""
    return (
        f"{(excess > 1).sum()} of {excess.size} values differ, worst "
        f"{a[worst]:.12g} against {b[worst]:.12g}{spread}{place}"
    )
