"""Results that are worked out once for each object, and go when it goes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Result = TypeVar("Result")


def once_each(function: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """Like `cached_property`, for a function that does not belong to its argument's class.

    `functools.cache` would hash a sample of a million claims at each call, and keep it alive.
    """
    key = f"{function.__module__}.{function.__qualname__}"

    @wraps(function)
    def remembered(owner: Any) -> Result:
        if key not in owner.__dict__:
            owner.__dict__[key] = function(owner)
        return owner.__dict__[key]

    return remembered
