"""Capitals of the many models round an insurer's own, which show how sure its capital is.

They rest on a bound that costs next to nothing. If Λ(r, t) is the cumulant function of the claims
less the premium at the time t, then Chernoff's bound at the worst moment asks for the capital

    max over t of  min over r > 0 of  (Λ(r, t) − log probability) / r.

For Poisson arrivals this is the capital of Gerber's (1973) bound on ψ(u, t). It is too high, but by
nearly the same factor for similar models. So it tells the solver where to look, and it ranks
models without solving them.
"""

import math

import numpy as np
from scipy import optimize, stats

from ruinlab.accuracy import Array
from ruinlab.laws import Law, as_law
from ruinlab.models import CompoundPoisson, MixedPoisson
from ruinlab.solvers.threshold import Unreachable

PANELS = np.append(0, np.geomspace(1e-4, 1, 60))  # for the claims' tail, in units of their cap
TILTS = np.geomspace(1e-7, 50, 300)  # the values of r, in units of 1 / cap
TIME_STEP = 0.15  # between the logarithms of the values of t
FOR_EVER = 1e6  # years
ENDLESS = 1e100  # stands for an infinity that 0 may multiply
LARGEST_CAP = 1e20  # typical claims; a larger capital counts as infinite
CAPS_AT_ONCE = 25
ZOOMS = 4  # each narrows the range of the cap to one of its steps
ROUGH_TOL = 1e-2  # true errors are nearer 1e-4, but proving that for rounded amounts is slow
USUAL_RATIO = 0.8  # of a capital to its bound
USUAL_SHARE = 0.7  # of the logarithm of the probability, at which the bound is about right
SHARES = (0.1, 1.5)
CLEAR_RISE = 0.02  # of the capital; a smaller rise is lost in the solver's error


def mixed(model: CompoundPoisson, variance: float) -> CompoundPoisson | MixedPoisson:
    """`model` with good and bad years (Ammeter, 1948); itself if `variance` is 0.

    Each year multiplies the rate λ by a fresh gamma factor with mean 1 and this variance v, so
    that its count is negative binomial with the variance λ + v λ².
    """
    if not variance:
        return model
    rate = stats.gamma(1 / variance, scale=model.rate * variance)
    return MixedPoisson(premium=model.premium, rate=rate, claims=model.claims, period=1)


def gerber_bound(
    model: CompoundPoisson, variance: float, probability: float, horizon: float, share: float = 1
) -> float:
    """The module's capital, if each year multiplies the rate by a gamma factor of this `variance`.

    With K(r) = λ (E exp(r X) − 1), the part f of a year adds −log(1 − v f K(r)) / v − c f r to Λ.
    A heavy tail has no K, so claims are capped, which makes the result a guide and no guarantee.
    The bound is brought down to probability ** `share`: a share below 1 allows for its slack.
    """
    claims = as_law(model.claims, "claims")
    drift = model.premium - model.rate * claims.mean()
    if horizon == math.inf and drift <= 0:
        return math.inf
    last = min(horizon, FOR_EVER)
    first = min(probability / model.rate, last)
    t = np.geomspace(last, first, 1 + math.ceil(math.log(last / first) / TIME_STEP))[:, None]

    cap = _cap(claims, probability / model.rate, min(horizon, ENDLESS), drift)
    if cap > claims.scale * LARGEST_CAP / 2:
        return math.inf
    if cap > model.premium * FOR_EVER:  # one claim decides, later than any time looked at here
        return cap
    r = TILTS / cap
    middles = cap * (PANELS[:-1] + PANELS[1:]) / 2
    yearly = model.rate * r * (np.exp(np.outer(r, middles)) @ claims.layers(cap * PANELS))
    if variance:
        t = np.vstack([last, min(last, 1), np.where(t > 1, t // 1, t)])  # a bad year ends worst
        years, part = np.divmod(t, 1)
        cumulant = _mixed(part * yearly, variance)
        cumulant += years * np.minimum(_mixed(yearly, variance), ENDLESS)
    else:
        cumulant = t * yearly
    capitals = (cumulant - share * math.log(probability)) / r - model.premium * t
    return max(float(capitals.min(axis=1).max()), 0)


def _mixed(cumulant: Array, variance: float) -> Array:
    """What a Poisson cumulant becomes when the rate is multiplied by the gamma factor."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(variance * cumulant, 1)) / variance


def _cap(claims: Law, exposure: float, years: float, drift: float) -> float:
    """The capital that one claim alone would call for.

    A claim passes it with the chance sf, for so many `years` or until the `drift` has carried the
    surplus out of reach. At the cap, the integral of that chance over time is the `exposure`.
    """
    ends = claims.scale * np.array([1, LARGEST_CAP])
    for _ in range(ZOOMS):
        sizes = np.geomspace(ends[0], ends[1], CAPS_AT_ONCE)
        exposures = years * claims.sf(sizes)
        if drift > 0:
            exposures = np.minimum(exposures, claims.stop_loss(sizes) / drift)
        above = np.count_nonzero(exposures > exposure)
        ends = sizes.take([above - 1, above], mode="clip")
    return float(ends[1])


def first_guess(
    model: CompoundPoisson, variance: float, probability: float, horizon: float
) -> float:
    """Where the solver should begin to look for a capital; 0 if there is none."""
    guess = USUAL_RATIO * gerber_bound(model, 0, probability, horizon)
    if variance:
        guess = max(guess, gerber_bound(model, variance, probability, horizon, USUAL_SHARE))
    return guess if guess < math.inf else 0


class Nearby:
    """Capitals of models like `model`, for one `probability` and `horizon`.

    With Poisson arrivals they are solved. Solving mixed arrivals takes a hundred times longer, so
    what those add is estimated: it is the rise in the bound, with the slack at which that rise
    is right for `model`. That is usually good to a tenth. It may miss by half in a large book
    whose loading nearly pays for a bad year.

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
        self._ratio = poisson / bound if 0 < min(poisson, bound) < math.inf else USUAL_RATIO
        self._share = USUAL_SHARE
        self._scale = 1.0
        if variance:
            self._calibrate(model, self.own - poisson)

    def _calibrate(self, model: CompoundPoisson, rise: float) -> None:
        """Meet the true `rise` by the share or, where no share does, by a factor."""

        def estimate(share: float) -> float:
            return self._rise(model, self.variance, share)

        usual = estimate(USUAL_SHARE)
        if max(abs(rise), usual) <= CLEAR_RISE * self.own:
            return
        if estimate(SHARES[0]) < rise < estimate(SHARES[1]):
            self._share = optimize.brentq(lambda share: estimate(share) - rise, *SHARES, xtol=1e-4)
        elif usual > 0:
            self._scale = rise / usual

    def _rise(self, model: CompoundPoisson, variance: float, share: float) -> float:
        terms = self.probability, self.horizon, share
        if (poisson := gerber_bound(model, 0, *terms)) == math.inf:
            return 0.0
        return self._scale * (gerber_bound(model, variance, *terms) - poisson)

    def bound(self, model: CompoundPoisson, variance: float) -> float:
        """What `capital` would be if Gerber's bound stood for the solver."""
        bound = gerber_bound(model, 0, self.probability, self.horizon)
        return max(bound + self._rise(model, variance, self._share), 0) if variance else bound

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
        return max(poisson + self._rise(model, variance, self._share), 0)

    def solved(self, model: CompoundPoisson, variance: float, guess: float) -> float:
        """As `capital`, but with mixed arrivals solved too."""
        return mixed(model, variance).capital(
            self.probability, self.horizon, near=guess, tol=ROUGH_TOL
        )
