"""Values that carry their own error, and the warning for those that miss the tolerance."""

import inspect
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = 1e-290  # below this a double has lost digits to underflow
NEGLIGIBLE = 1e-30  # an absolute error that raises no warning unless `atol` says otherwise
LARGEST_EXPONENT = 700  # exp of more than this overflows


class AccuracyWarning(UserWarning):
    """An answer's estimated error is larger than both `tol` and `atol` allow.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rl.AccuracyWarning)  # stop at any such answer
    """


class Unsolved(ValueError):
    """A method cannot answer this question, though another may."""


class Approx(NamedTuple):
    """Computed values, and estimates of their absolute errors."""

    value: Array
    error: Array

    @classmethod
    def exact(cls, value: Array) -> "Approx":
        """Values without error."""
        return cls(value, np.zeros(np.shape(value)))

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...], dtype: Any = float) -> "Approx":
        """Exact zeros, to be filled in."""
        return cls.exact(np.zeros(shape, dtype))

    @classmethod
    def unknown(cls, size: int) -> "Approx":
        """Values that any computed one improves on."""
        return cls(np.zeros(size), np.full(size, np.inf))

    @classmethod
    def stack(cls, rows: Sequence["Approx"]) -> "Approx":
        """The `rows` along a new first axis."""
        return cls(np.array([row.value for row in rows]), np.array([row.error for row in rows]))

    @classmethod
    def join(cls, parts: Sequence["Approx"], axis: int = 0) -> "Approx":
        """The `parts` end to end."""
        values = np.concatenate([part.value for part in parts], axis)
        errors = np.concatenate([part.error for part in parts], axis)
        return cls(values, errors)

    @classmethod
    def total(cls, terms: Sequence["Approx"]) -> "Approx":
        """The sum of one or more `terms`."""
        first, *others = terms
        value = sum((term.value for term in others), first.value)
        error = sum((term.error for term in others), first.error)
        return cls(value, error)

    def meets(self, tol: float, atol: float | Array = 0.0) -> Array:
        """Where the error is within the relative `tol` or the absolute `atol`."""
        return self.error <= np.maximum(tol * np.abs(self.value), atol) + TINY

    def at(self, index: Any) -> "Approx":
        """The entries at `index`."""
        return Approx(self.value[index], self.error[index])

    def put(self, index: Any, other: "Approx") -> None:
        """Overwrite the entries at `index`."""
        self.value[index] = other.value
        self.error[index] = other.error

    def reshape(self, *shape: int) -> "Approx":
        """The same entries in another shape."""
        return Approx(self.value.reshape(shape), self.error.reshape(shape))

    def or_better(self, other: "Approx") -> "Approx":
        """Entry by entry, whichever of the two has the smaller error."""
        better = other.error < self.error
        value = np.where(better, other.value, self.value)
        return Approx(value, np.where(better, other.error, self.error))

    def widened(self, error: Array | float) -> "Approx":
        """The same values with this much more error."""
        return Approx(self.value, self.error + error)

    def within(self, most: float) -> "Approx":
        """Clipped to [0, most]. What is clipped off counts as error."""
        value = np.clip(self.value.real, 0, most)
        return Approx(value, np.maximum(self.error, abs(value - self.value.real)))

    def minus(self, other: "Approx") -> "Approx":
        """The difference."""
        return Approx(self.value - other.value, self.error + other.error)

    def times(self, other: "Approx") -> "Approx":
        """The product."""
        error = abs(self.value) * other.error + self.error * abs(other.value)
        return Approx(self.value * other.value, error)

    def over(self, other: "Approx") -> "Approx":
        """The quotient."""
        ratio = self.value / other.value
        return Approx(ratio, (self.error + np.abs(ratio) * other.error) / np.abs(other.value))

    def scaled(self, factor: Array | complex) -> "Approx":
        """The product with an exact factor, which may overflow where the value is 0."""
        with np.errstate(invalid="ignore", over="ignore"):
            value = self.value * factor
            error = self.error * abs(factor)
        if np.isfinite(factor).all():
            return Approx(value, error)
        vanished = abs(self.value) < TINY
        return Approx(np.where(vanished, 0, value), np.where(vanished, 0, error))


def deliver(
    answer: Approx,
    shape: tuple[int, ...],
    tol: float,
    return_error: bool,
    atol: float | None = None,
) -> Any:
    """What a public method returns: `answer` in the caller's shape, with a warning if inexact."""
    value = np.real(answer.value)
    error = np.real(answer.error)
    if not np.isfinite(value).all() or np.isnan(error).any():
        raise ValueError("the answer is infinite or beyond the range of floating point")
    missed = ~answer.meets(tol, NEGLIGIBLE if atol is None else atol)
    if missed.any():
        with np.errstate(over="ignore"):
            worst = np.max(error[missed] / np.maximum(np.abs(value[missed]), TINY))
        warnings.warn(
            f"{missed.sum()} of {missed.size} values miss tol={tol:g}: the relative error may "
            f"reach {worst:.1e}. Pass return_error=True to see each value's error.",
            AccuracyWarning,
            stacklevel=_depth_of_caller(),
        )
    value = value.reshape(shape)
    error = error.reshape(shape)
    if not shape:
        return (float(value), float(error)) if return_error else float(value)
    return (value, error) if return_error else value


def _depth_of_caller() -> int:
    """The stack level of the first frame outside the package, which a warning should name."""
    package = str(Path(__file__).parent)
    frame = inspect.currentframe()
    depth = 0
    while frame and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        depth += 1
    return depth
