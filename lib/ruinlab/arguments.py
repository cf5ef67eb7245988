"""Checks of arguments, each raising an error that names the argument and what it needs."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ruinlab.accuracy import Array


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    """A real number, finite unless `infinite` is allowed."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise ValueError(f"{name} must be a {'' if infinite else 'finite '}number, not {value}")
    return float(value)


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    """A number above zero."""
    if (checked := number(name, value, infinite=infinite)) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return checked


def non_negative(name: str, value: Any, *, infinite: bool = False) -> float:
    """A number that is zero or more."""
    if (checked := number(name, value, infinite=infinite)) < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return checked


def whole(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    """A whole number from `least` to the limit `most`."""
    checked = number(name, value)
    if checked != int(checked) or checked < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value}")
    if checked > most:
        raise ValueError(f"{name} is {int(checked):,}, above the limit of {int(most):,}")
    return int(checked)


def numbers(name: str, values: Any, *, most: float = math.inf, infinite: bool = False) -> Array:
    """A fresh float array of any shape, with at most `most` entries."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and all(isinstance(item, Real) for item in array.flat):
            array = array.astype(float)
    except ValueError:
        raise ValueError(f"{name} must be an array whose rows are equally long") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or an array of real numbers, not {values!r:.60}")
    if array.size > most:
        raise ValueError(f"{name} has {array.size:,} values, above the limit of {int(most):,}")
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN")
    if not infinite and np.isinf(array).any():
        raise ValueError(f"{name} must be finite")
    return array.astype(float)
