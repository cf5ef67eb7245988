"""Questions about the totals of claims and gains up to ruin, and the summary that answers them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import Array

MAX_ORDER = 12


class JumpStatistics(NamedTuple):
    """Of two totals, given an event. The correlation with a constant total is taken as 0.

    Parameters
    ----------
    claims_mean, gains_mean, claims_variance, gains_variance, covariance, correlation
        Each is a float, or an array in the shape of u.
    """

    claims_mean: Any
    gains_mean: Any
    claims_variance: Any
    gains_variance: Any
    covariance: Any
    correlation: Any


@dataclass(frozen=True)
class Totals:
    """Order n of the claims and m of the gains, in number or in `amounts`, on the event `on`."""

    n: int
    m: int
    discount: float = 0
    amounts: bool = False
    claim_discount: float = 0
    gain_discount: float = 0
    gain_cost: Callable[[Array], Any] | None = None
    on: str = "ruin"
    claim_cost: Callable[[Array], Any] | None = None

    def __post_init__(self) -> None:
        for name in ("n", "m"):
            order = arguments.whole(name, getattr(self, name), least=0, most=MAX_ORDER)
            object.__setattr__(self, name, order)
        for name in ("discount", "claim_discount", "gain_discount"):
            object.__setattr__(self, name, arguments.non_negative(name, getattr(self, name)))
        if self.on not in ("ruin", "survival", "all"):
            raise ValueError(f"on must be 'ruin', 'survival' or 'all', not {self.on!r}")
        for name in ("gain_cost", "claim_cost"):
            cost = getattr(self, name)
            if cost is not None and not callable(cost):
                raise TypeError(f"{name} must be a function of a jump's size, not {cost!r}")

    def gain_costs(self, gains: Array) -> Array:
        """What each of `gains` adds to their total: f₊ of (1.4)."""
        return self._costs("gain_cost", gains)

    def claim_costs(self, claims: Array) -> Array:
        """What each of `claims` adds to their total: f₋ of (1.4)."""
        return self._costs("claim_cost", claims)

    def _costs(self, name: str, sizes: Array) -> Array:
        cost = getattr(self, name)
        if cost is None:
            return sizes if self.amounts else np.ones_like(sizes)
        try:
            with np.errstate(all="ignore"):
                costs = np.broadcast_to(cost(sizes), sizes.shape).astype(float)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name} must be vectorised: {error}") from error
        if not (costs >= 0).all():
            raise ValueError(f"{name} must not return NaN or a negative number")
        return np.minimum(costs, 1e300)

    def check(self, walk: Any, drift: float, penalty: Any, endless: bool = True) -> None:
        """Refuse a moment of `walk` that has no meaning, or is infinite."""
        if self.on != "ruin" and (self.discount or penalty is not None):
            raise ValueError(f"discount and penalty apply at ruin, so not with on={self.on!r}")
        if self.m and walk.gain_probability == 0:
            return
        if self.on == "survival" and endless and drift <= 0:
            return
        endless = endless and not self.discount
        # The product of the totals grows as this power of the number of jumps.
        growth = endless * (self.n * (not self.claim_discount) + self.m * (not self.gain_discount))
        if growth and drift > 0 and self.on != "ruin":
            name = "claim_discount" if self.n and not self.claim_discount else "gain_discount"
            raise ValueError(f"the moment is infinite on survival: {name} must be positive")
        if growth and drift == 0:
            raise ValueError("the moment is infinite at zero loading, unless it is discounted")
        certain = endless and drift <= 0
        sized = self.amounts and self.gain_cost is None and (certain or self.on != "ruin")
        claims_sized = self.amounts and self.claim_cost is None
        needs = {
            "claims": max(self.n * claims_sized, (growth + 1) * (growth > 0 and not certain)),
            "gains": max(self.m * sized, growth * certain) * (walk.gain_probability > 0),
            "waits": growth * certain * (walk.premium > 0),
        }
        if penalty is not None or self.on == "survival":  # either may leave out large claims
            del needs["claims"]
        for name, order in needs.items():
            if order and getattr(walk, name).moment(order) == np.inf:
                raise ValueError(f"the moment is infinite, as is moment {order} of the {name}")
