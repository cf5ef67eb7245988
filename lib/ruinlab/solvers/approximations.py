"""The textbook approximations of the classical model's ruin probability ψ(u).

Each replaces ψ by a simple curve that shares a few of its features. Several use the maximal loss L,
the greatest excess of claims over premiums, whose tail is ψ. See Asmussen and Albrecher (2010),
chapters IV.7 and V.5.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Law

NO_LOADING = 1e-13  # premium and claims that agree this closely differ only by rounding
NO_CORRECTION = 1e-9  # of ψ(0): Cramér's constant is this close to it for exponential claims


@dataclass(frozen=True)
class Classical:
    """A compound Poisson surplus. Its two constants are computed only if they are needed."""

    premium: float
    rate: float
    claims: Law
    #: R and C of ψ(u) ~ C exp(-R u).
    adjustment_coefficient: Callable[[], float]
    cramer_constant: Callable[[], float]

    def cumulant(self, order: int) -> float:
        """That of the total of the claims in a unit of time."""
        return self.rate * self.claims.moment(order)

    @property
    def drift(self) -> float:
        return self.premium - self.cumulant(1)

    @property
    def at_zero(self) -> float:
        """ψ(0)."""
        return self.cumulant(1) / self.premium

    @property
    def mean_loss(self) -> float:
        """E L, which is the integral of ψ."""
        return self.cumulant(2) / (2 * self.drift)


def de_vylder(model: Classical, u: Array) -> Array:
    """ψ for the exponential claims that give the surplus three equal moments (De Vylder, 1978)."""
    claim_decay = 3 * model.cumulant(2) / model.cumulant(3)
    outgo = claim_decay * model.cumulant(2) / 2
    premium = model.drift + outgo
    return outgo / premium * np.exp(-claim_decay * model.drift / premium * u)


def beekman_bowers(model: Classical, u: Array) -> Array:
    """ψ(0) times the gamma tail with the mean and variance of a positive L (Beekman, 1969)."""
    second_moment = model.cumulant(3) / (3 * model.drift) + 2 * model.mean_loss**2
    mean = model.mean_loss / model.at_zero
    variance = second_moment / model.at_zero - mean**2
    return model.at_zero * special.gammaincc(mean**2 / variance, u * mean / variance)


def diffusion(model: Classical, u: Array) -> Array:
    """ψ for the Brownian motion with the same drift and variance (Iglehart, 1969)."""
    return np.exp(-2 * model.drift * u / model.cumulant(2))


def lundberg(model: Classical, u: Array) -> Array:
    """Lundberg's upper bound exp(-R u)."""
    return np.exp(-model.adjustment_coefficient() * u)


def tijms(model: Classical, u: Array) -> Array:
    """C exp(-R u) + (ψ(0) - C) exp(-u / α), where α gives the right E L (Tijms, 1986).

    For exponential claims α is 0/0, and the first term is exact. Where no positive α will do, the
    second term is its limit as α falls to 0.
    """
    decay = model.adjustment_coefficient()
    constant = model.cramer_constant()
    correction = model.at_zero - constant
    if abs(correction) < NO_CORRECTION * model.at_zero:
        return model.at_zero * np.exp(-decay * u)
    alpha = (model.mean_loss - constant / decay) / correction
    fading = np.exp(-u / alpha) if alpha > 0 else u == 0
    return np.clip(constant * np.exp(-decay * u) + correction * fading, 0, 1)


#: Each approximation, and the highest moment of the claims that it needs: inf for an exponential.
KINDS: dict[str, tuple[Callable[[Classical, Array], Array], float]] = {
    "de_vylder": (de_vylder, 3),
    "beekman_bowers": (beekman_bowers, 3),
    "diffusion": (diffusion, 2),
    "lundberg": (lundberg, math.inf),
    "tijms": (tijms, math.inf),
}


def approximate(model: Classical, u: Any, kind: str) -> Any:
    """The approximation of this `kind`, in the shape of u. Without a loading it is 1."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r}")
    surplus = arguments.numbers("u", u)
    if (surplus < 0).any():
        raise ValueError(f"u must not be negative, but is {surplus.min():g}")
    formula, order = KINDS[kind]
    if missing := _missing_moment(model.claims, order):
        raise ValueError(f"the {kind!r} approximation needs {missing} for {model.claims!r}")
    loaded = model.drift > NO_LOADING * model.premium
    values = formula(model, surplus) if loaded else np.ones(surplus.shape)
    return values if surplus.ndim else float(values)


def _missing_moment(claims: Law, order: float) -> str | None:
    if order == math.inf:
        missing = (
            "an adjustment coefficient, and so an exponential moment of the claims, but they are "
            "heavy-tailed: E exp(r claim) is infinite at every r > 0"
        )
        return missing if claims.decay_rate == 0 else None
    if claims.moment(int(order)) < math.inf:
        return None
    name = "second" if order == 2 else "third"
    return f"the {name} moment of the claims, but E claim^{order} is infinite"
