"""Values that carry their own error, and the warning for those that miss the tolerance."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
# Below this a double has lost digits to underflow, so relative accuracy means nothing.
TINY = 1e-290


class AccuracyWarning(UserWarning):
    """An answer's estimated error is larger than the tolerance asked for."""


class Unsolved(ValueError):
    """A method cannot answer this question, though another may."""


class Approx(NamedTuple):
    """Computed values, and bounds on their absolute errors."""

    value: Array
    error: Array

    def meets(self, tol: float) -> Array:
        """Where the relative error is within `tol`."""
        return self.error <= tol * np.abs(self.value) + TINY

    @classmethod
    def unknown(cls, size: int) -> "Approx":
        """Values that any computed one improves on."""
        return cls(np.zeros(size), np.full(size, np.inf))

    def at(self, index: Any) -> "Approx":
        """The entries at `index`."""
        return Approx(self.value[index], self.error[index])

    def put(self, index: Any, other: "Approx") -> None:
        """Overwrite the entries at `index`."""
        self.value[index], self.error[index] = other

    def or_better(self, other: "Approx") -> "Approx":
        """Entry by entry, whichever of the two has the smaller error."""
        better = other.error < self.error
        return Approx(*(np.where(better, new, old) for new, old in zip(other, self, strict=True)))

    def over(self, other: "Approx") -> "Approx":
        """The quotient by `other`."""
        ratio = self.value / other.value
        return Approx(ratio, (self.error + np.abs(ratio) * other.error) / np.abs(other.value))


def deliver(
    answer: Approx, shape: tuple[int, ...], tol: float, return_error: bool, doubt: float = 0.0
) -> Any:
    """What a public method returns: `answer` in the caller's shape, with a warning if inexact.

    `doubt` is a relative error to add, of the question rather than of its solution.
    """
    if doubt:
        answer = Approx(answer.value, answer.error + doubt * np.abs(answer.value))
    value, error = np.real(answer.value), np.real(answer.error)
    if not np.isfinite(value).all() or np.isnan(error).any():
        raise ValueError("the answer is infinite or beyond the range of floating point")
    missed = ~answer.meets(tol)
    if missed.any():
        worst = np.max(error[missed] / np.maximum(np.abs(value[missed]), TINY))
        warnings.warn(
            f"{missed.sum()} of {missed.size} values miss tol={tol:g}: the relative error may "
            f"reach {worst:.1e}. Pass return_error=True to see each value's error.",
            AccuracyWarning,
            stacklevel=3,
        )
    value, error = value.reshape(shape), error.reshape(shape)
    if not shape:
        return (float(value), float(error)) if return_error else float(value)
    return (value, error) if return_error else value
