"""Results that are worked out once for each object, and go when it goes."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar

Result = TypeVar("Result")

REMEMBERED = 8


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


def recall(owner: Any, key: Hashable, compute: Callable[[], Result]) -> Result:
    """What `compute` gives, kept with the owner for its latest few keys.

    A search, such as that for a capital, asks for the same things again and again.
    """
    known = owner.__dict__.setdefault(__name__, {})
    if key not in known:
        found = compute()
        for old in list(known)[:-REMEMBERED]:
            known.pop(old, None)
        known[key] = found
        return found
    return known[key]
