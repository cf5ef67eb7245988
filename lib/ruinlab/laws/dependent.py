"""Claims whose law depends on the wait before them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws.base import Immutable, Law
from ruinlab.laws.mixture import Mixture
from ruinlab.laws.scipy_adapter import is_scipy_law
from ruinlab.laws.text import as_amount, as_law, parse


class TimeDependent(Immutable):
    """After a wait t, a `usual` claim with probability exp(-decay t), otherwise a `severe` one.

    This is the earthquake model of Boudreault et al. (2006), as used by Woo (2010).

    Parameters
    ----------
    usual, severe : law
        Of the two kinds of claim.
    decay : float
        The rate at which a wait turns its claim severe.

    Examples
    --------
    >>> claims = rl.TimeDependent(rl.Exponential(1), rl.Exponential(0.1), decay=np.log(2))
    >>> claims(1).mean()
    5.5
    """

    usual: Law
    severe: Law
    decay: float

    def __init__(self, usual: Any, severe: Any, decay: float) -> None:
        fields = {
            "usual": as_law(usual, "usual"),
            "severe": as_law(severe, "severe"),
            "decay": arguments.non_negative("decay", decay),
        }
        self._set(_arguments=fields, **fields)

    def __call__(self, wait: float) -> Law:
        """The law of the claim that ends this wait."""
        usual = math.exp(-self.decay * wait)
        return Mixture([usual, 1 - usual], [self.usual, self.severe])

    def shares(self, waits: Array) -> Array:
        """The chances of a usual and of a severe claim, as two rows."""
        return np.array([np.exp(-self.decay * waits), -np.expm1(-self.decay * waits)])


#: A law, or a function from a wait to anything that `as_law` takes.
Claims = Law | TimeDependent | Callable[[float], Any]


def as_claims(value: Any, name: str = "claims") -> Claims:
    """Like `as_amount`, but letting through claims that depend on the wait."""
    value = parse(value, name) if isinstance(value, str) else value
    if callable(value) and not isinstance(value, type) and not is_scipy_law(value):
        return value
    return as_amount(value, name)
