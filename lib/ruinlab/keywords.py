"""The keywords of a question, as types, so that overloads can tell an editor what comes back.

A number gives a float and an array an array. With `return_error=True` either comes as a pair.
"""

from typing import Literal, Required, TypedDict

from numpy.typing import ArrayLike

from ruinlab.accuracy import Array

FloatPair = tuple[float, float]
ArrayPair = tuple[Array, Array]


class _Accuracy(TypedDict, total=False):
    method: str
    tol: float
    atol: float | None


class Plain(_Accuracy, total=False):
    """The value alone."""

    return_error: Literal[False]


class Paired(_Accuracy, total=False):
    """The value and its error."""

    return_error: Required[Literal[True]]


class _Weighting(TypedDict, total=False):
    discount: float
    given_ruin: bool


class _AtPoint(_Weighting, total=False):
    time: float
    surplus: float
    deficit: float
    minimum: float
    previous: float
    last_ladder_height: float
    last_wait: float
    last_claim: float


class _AtPoints(_Weighting, total=False):
    time: ArrayLike
    surplus: ArrayLike
    deficit: ArrayLike
    minimum: ArrayLike
    previous: ArrayLike
    last_ladder_height: ArrayLike
    last_wait: ArrayLike
    last_claim: ArrayLike


class PlainAtPoint(Plain, _AtPoint):
    """The value alone, at one value of each variable at ruin."""


class PlainAtPoints(Plain, _AtPoints):
    """The value alone, at arrays of them."""


class PairedAtPoint(Paired, _AtPoint):
    """The value and its error, at one value of each variable at ruin."""


class PairedAtPoints(Paired, _AtPoints):
    """The value and its error, at arrays of them."""
