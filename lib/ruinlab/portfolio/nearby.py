"""Capitals of the many models round an insurer's own, which show how sure its capital is.

They rest on a bound that costs next to nothing. If exp(t κ(r)) is the generating function of the
claims less the premium up to the time t, then ψ(u, t) ≤ exp(t max(κ(r), 0) − r u) for every r > 0
(Gerber, 1973). The capital that this asks for is too high, but by nearly the same factor for
similar models. So it tells the solver where to look, and it ranks models without solving them.
"""

import math

import numpy as np

from ruinlab.laws import as_law
from ruinlab.models import CompoundPoisson
from ruinlab.solvers.threshold import Unreachable

PANELS = np.append(0, np.geomspace(1e-4, 1, 60))  # for the claims' tail, in units of their cap
TILTS = (1e-7, 50)  # the range of r, in units of 1 / cap
TILTS_AT_ONCE = 25
ZOOMS = 4  # each narrows the range of r to the neighbours of the best
EARLY_YEARS = 10  # a loading carries the surplus out of reach of later claims
FOR_EVER = 1e6  # years
ROUGH_TOL = 1e-2  # true errors are nearer 1e-4, but proving that for rounded amounts is slow
USUAL_RATIO = 0.8  # of a capital to its bound
CLEAR_RISE = 0.02  # of the capital; a smaller rise is lost in the solver's error


def gerber_bound(
    model: CompoundPoisson, variance: float, probability: float, horizon: float
) -> float:
    """The capital that Gerber's bound asks for, if years multiply the rate by a gamma factor.

    With K(r) = λ (E exp(r X) − 1) and a factor of this `variance` v, a year has
    κ(r) = −log(1 − v K(r)) / v − c r. A heavy tail has no K, so claims are capped at the size that
    is passed with about the accepted probability. That makes the result a guide, and no guarantee.
    """
    claims = as_law(model.claims, "claims")
    if horizon == math.inf and model.premium <= model.rate * claims.mean():
        return math.inf
    expected_count = model.rate * min(horizon, EARLY_YEARS)
    cap = float(claims.isf(min(probability / expected_count, 1 / 2)))
    edges = cap * PANELS
    middles = (edges[:-1] + edges[1:]) / 2
    layers = claims.layers(edges)
    variance *= min(horizon, 1)  # a shorter horizon sees only so much of its year

    low, high = np.divide(TILTS, cap)
    for _ in range(ZOOMS):
        r = np.geomspace(low, high, TILTS_AT_ONCE)
        growth = model.rate * r * (np.exp(np.outer(r, middles)) @ layers)
        if variance:
            with np.errstate(divide="ignore"):
                growth = -np.log1p(-np.minimum(variance * growth, 1)) / variance
        kappa = np.maximum(growth - model.premium * r, 0)
        capitals = (min(horizon, FOR_EVER) * kappa - math.log(probability)) / r
        best = capitals.argmin()
        low, high = r.take([best - 1, best + 1], mode="clip")
    return float(capitals[best])


class Nearby:
    """Capitals of models like `model`, for one `probability` and `horizon`.

    With Poisson arrivals they are solved. Solving mixed arrivals takes a hundred times longer, so
    what those add is estimated: it is the rise in the bound, times the share of that rise which
    `model` really needs. That is good to several per cent.

    Parameters
    ----------
    model : CompoundPoisson
        The insurer's own, with Poisson arrivals.
    variance : float
        That of its yearly factor on the rate, or 0.
    probability, horizon : float
    capitals : tuple of float
        Its capital with Poisson arrivals, and with that variance. The second is kept as `own`.
    """

    def __init__(
        self,
        model: CompoundPoisson,
        variance: float,
        probability: float,
        horizon: float,
        capitals: tuple[float, float],
    ) -> None:
        self.variance = variance
        self.probability = probability
        self.horizon = horizon
        poisson, self.own = capitals
        bound = self.bound(model, 0)
        self._ratio = poisson / bound if 0 < poisson < math.inf else USUAL_RATIO
        self._share = USUAL_RATIO
        if variance and (rise := self.bound(model, variance) - bound) > CLEAR_RISE * self.own:
            self._share = (self.own - poisson) / rise

    def bound(self, model: CompoundPoisson, variance: float) -> float:
        """`gerber_bound` for this probability and horizon."""
        return gerber_bound(model, variance, self.probability, self.horizon)

    def capital(self, model: CompoundPoisson, variance: float | None = None) -> float:
        """The capital of `model` with a yearly factor of this variance, or else the insurer's."""
        variance = self.variance if variance is None else variance
        if (bound := self.bound(model, 0)) == math.inf:
            return math.inf
        try:
            poisson = model.capital(
                self.probability, self.horizon, near=self._ratio * bound, tol=ROUGH_TOL
            )
        except Unreachable:
            return math.inf
        if not variance:
            return poisson
        return poisson + self._share * (self.bound(model, variance) - bound)
