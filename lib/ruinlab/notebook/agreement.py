"""Whether two methods, or a simulation and an exact value, give the same answer."""

from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import TINY, Array

# A sound estimate strays this many standard errors about once in 150,000 comparisons.
STANDARD_ERRORS = 4.5
# A sweep makes millions of comparisons that nobody has seen. This is passed once in 500 million.
STANDARD_ERRORS_UNSEEN = 6


class Chance(NamedTuple):
    """How far a sound estimate may lie from the truth.

    The standard error is itself estimated from the paths, and is too small when few of them count:
    it is 0 when none does. So where the number of `paths` is given, the estimate must be a mean
    of values of at least 0, of about the size `scale`, and the score interval of Wilson (1927)
    is used. A truth at the distance d would add `step * d` to the squared standard error, where
    `step` is what one path adds to the mean. So d may reach the root of

        d² = z² (stderr² + step d).

    With many paths that count this is z standard errors, however small the value is.

    Weighted paths can deceive further: many light ones may meet a rare event and give a small
    standard error, though most of its mass lies with heavy ones that were all missed. So `step`
    is never less than what the `heaviest` path would add.
    """

    standard_errors: float = STANDARD_ERRORS
    paths: int | None = None
    scale: Any = 1.0
    heaviest: Any = 0.0

    def allowance(self, value: Array, stderr: Array, truth: Array) -> Array:
        """The distance from the estimate towards `truth` that chance explains."""
        z = self.standard_errors
        if self.paths is None:
            return z * stderr
        one_path = np.asarray(self.scale) / self.paths
        # While the estimate is this rough, the paths that count most may not have been met yet.
        rough = value <= z * stderr
        too_few = np.fmax(stderr * (stderr / value), rough * one_path)
        # Only a probability has a ceiling, near which the paths that miss are the few.
        too_many = np.where((self.scale / 2 < value) & (value <= self.scale), one_path, 0)
        step = np.where(truth > value, too_few, too_many)
        half = z**2 * np.fmax(step, np.asarray(self.heaviest) / self.paths) / 2
        return half + np.hypot(half, z * stderr)


class Disagreement(AssertionError):
    """Two ways to one result gave different answers.

    `Report.agree` raises it, and its message names the methods and the worst pair of values.
    """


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


def difference(
    first: Any, second: Any, tol: float, atol: float = 0.0, chance: Chance | None = None
) -> str:
    """Where the two differ by more than the tolerances and their sampling error; else empty.

    Parameters
    ----------
    first, second
        Numbers, estimates, or arrays, lists or dicts of them.
    tol, atol : float
        The relative and the absolute tolerance.
    chance : Chance, optional
        What an estimate is allowed beyond them.

    Returns
    -------
    str
        How many values differ, with the worst pair.
    """
    chance = chance or Chance()
    a, a_error = unpack(first)
    b, b_error = unpack(second)
    if a.shape != b.shape and a.size != 1 and b.size != 1:
        raise ValueError(f"cannot compare values of shapes {a.shape} and {b.shape}")
    if not (a.size and b.size):
        raise ValueError("there are no values to compare")
    error = np.hypot(0 if a_error is None else a_error, 0 if b_error is None else b_error)
    a, b, error = np.broadcast_arrays(a, b, error)
    with np.errstate(all="ignore"):
        sampling = np.hypot(
            0 if a_error is None else chance.allowance(a, a_error, b),
            0 if b_error is None else chance.allowance(b, b_error, a),
        )
        allowed = tol * np.maximum(abs(a), abs(b)) + atol + sampling + TINY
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
