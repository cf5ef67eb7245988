"""Laws of claim sizes, fitted by maximum likelihood between a threshold and a policy limit.

A claim is seen only if it passes the threshold d, and one that reaches the limit L is known only
to be at least that. So a family with density f and tail S is fitted by maximising

    Σ log f(x) over claims below L  +  (claims at L) log S(L)  −  (all claims) log S(d).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.laws import Empirical, Law, as_law
from ruinlab.laws.discrete import Points
from ruinlab.portfolio.reinsurance import retained
from ruinlab.portfolio.truncated import Truncated

MIN_CLAIMS = 5  # different amounts
MAX_POINTS = 4096  # more amounts than this are gathered in narrow bins for the search
PLAUSIBLE = 10  # a law whose AIC is this far behind has next to no support
AT_EDGE = 1e-3  # relative; a shape so near the end of its range was stopped by it

_SCALES = (1e-40, 1e12)  # in units of the geometric mean of the claims
_GRADIENT_STEP = 2e-5  # in the logarithm of a parameter
_NEWTON_STEP = 1e-3  # that of the curvature, and the most that the last polish may move
_STEADY_STEP = 3e-3  # that of the polish's gradient, in widths of the likelihood's peak
_DIFFERENCES = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}  # a derivative's weights, by step
_IMPOSSIBLE = 1e30  # stands for an infinite loss
_SEARCH = {"ftol": 1e-16, "gtol": 1e-9, "maxfun": 400}


class _Burr(type(stats.burr12)):  # type: ignore[misc]
    """SciPy's Burr XII law, in logarithms: x**c overflows while a heavy tail still counts."""

    def _logsf(self, x: Array, c: Array, d: Array) -> Array:
        return -d * np.logaddexp(0, c * np.log(x))

    def _logpdf(self, x: Array, c: Array, d: Array) -> Array:
        return np.log(c * d / x) - np.logaddexp(0, -c * np.log(x)) + self._logsf(x, c, d)

    def _sf(self, x: Array, c: Array, d: Array) -> Array:
        return np.exp(self._logsf(x, c, d))

    def _isf(self, p: Array, c: Array, d: Array) -> Array:
        power = -np.log(p) / d
        return np.exp((power + np.log(-np.expm1(-power))) / c)


class Family(NamedTuple):
    """A SciPy family, the range searched for each shape, and shapes to start from.

    `starts` takes the standard deviation of the claims' logarithms.
    """

    scipy: Any
    ranges: dict[str, tuple[float, float]]
    starts: Callable[[float], list[tuple[float, ...]]]


FAMILIES = {
    "exponential": Family(stats.expon, {}, lambda s: [()]),
    "gamma": Family(stats.gamma, {"a": (1e-3, 1e5)}, lambda s: [(s**-2,)]),
    "weibull": Family(stats.weibull_min, {"c": (0.05, 200)}, lambda s: [(1 / s,)]),
    "lognormal": Family(stats.lognorm, {"s": (1e-4, 6)}, lambda s: [(s,)]),
    "pareto": Family(stats.lomax, {"c": (0.02, 200)}, lambda s: [(1.5,)]),
    "burr": Family(
        _Burr(a=0.0, name="burr12", shapes="c, d"),
        {"c": (0.05, 50), "d": (0.005, 200)},
        lambda s: [(1.8 / s, 1), (5 / s, 0.2), (1 / s, 5)],
    ),
}


@dataclass(frozen=True)
class Fit:
    """A fitted family.

    Attributes
    ----------
    name : str
        The family's.
    parameters : dict
        SciPy's, for all losses, reported or not.
    threshold, limit : float
        The least claim that is reported, and the most that is paid.
    law : Law
        That of the claims as they are reported and paid.
    log_likelihood : float
    finite_mean : bool
        Whether `law` has a mean.
    at_edge : bool
        Whether the likelihood still rose at the end of a shape's range. The family is then
        imitating a simpler one, and its law means more than its parameters.
    """

    name: str
    parameters: dict[str, float]
    threshold: float
    law: Law
    log_likelihood: float
    finite_mean: bool
    at_edge: bool
    limit: float = math.inf

    @property
    def aic(self) -> float:
        """Akaike's information criterion: the lower, the better."""
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def remark(self) -> str:
        """What to beware of."""
        flags = {"infinite mean": not self.finite_mean, "at the edge of its range": self.at_edge}
        return ", ".join(flag for flag, raised in flags.items() if raised)

    def describe(self) -> str:
        """The parameters, to the digits that a flat likelihood still fixes."""
        return ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())

    def refit(self, points: Array, counts: Array) -> "Fit":
        """The same family fitted to similar data: ascending `points`, each seen `counts` times."""
        sample = Sample(points, counts, self.threshold, self.limit)
        return fit_sample(self.name, sample, near=list(self.parameters.values()))


class Sample(NamedTuple):
    """Ascending amounts from `threshold` to `limit`, and how often each was seen."""

    points: Array
    counts: Array
    threshold: float = 0.0
    limit: float = math.inf

    def log_likelihood(self, family: Any, *shapes: Any, scale: Any) -> Array:
        """The module's formula. Parameters may be columns, for a value in each row."""
        exact = self.points < self.limit
        with np.errstate(all="ignore"):
            total = family.logpdf(self.points[exact], *shapes, scale=scale) @ self.counts[exact]
            ends = np.array([self.threshold, self.limit][: 1 if exact.all() else 2])
            weights = np.array([-self.counts.sum(), self.counts[~exact].sum()][: ends.size])
            return total + family.logsf(ends, *shapes, scale=scale) @ weights


def fit_claims(
    amounts: ArrayLike, threshold: float = 0.0, limit: float = math.inf
) -> dict[str, Fit]:
    """Fit the exponential, gamma, Weibull, lognormal, Pareto and Burr families.

    Parameters
    ----------
    amounts, threshold, limit
        As for `fit_family`.

    Returns
    -------
    dict of Fit
        By name, the best by AIC first.
    """
    sample = _checked(amounts, threshold, limit)
    fits = (fit_sample(name, sample) for name in FAMILIES)
    return {fit.name: fit for fit in sorted(fits, key=lambda fit: round(fit.aic, 4))}


def fit_family(
    name: str, amounts: ArrayLike, threshold: float = 0.0, limit: float = math.inf
) -> Fit:
    """Fit one family by maximum likelihood, truncated at a threshold and censored at a limit.

    Parameters
    ----------
    name : {"exponential", "gamma", "weibull", "lognormal", "pareto", "burr"}
    amounts : array
        Positive claims, at least five of them different.
    threshold : float
        The size below which claims go unreported.
    limit : float
        The policy limit. A claim that reaches it is known only to be at least that.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit_family("exponential", [1, 2, 3, 4, 10, 10], limit=10).describe()
    'scale=7.5'
    """
    if name not in FAMILIES:
        raise ValueError(f"name must be one of {', '.join(FAMILIES)}, not {name!r}")
    return fit_sample(name, _checked(amounts, threshold, limit))


def empirical_law(amounts: ArrayLike) -> Law:
    """The law that gives each amount the same probability.

    Parameters
    ----------
    amounts : array
        More than 4,096 different ones are gathered in narrow bins that keep their mean.

    Returns
    -------
    Law
    """
    law = Empirical(amounts)
    if law.atoms.points.size <= MAX_POINTS or law.support()[0] == 0:
        return law
    return Points(*condensed(*law.atoms))


def plausible(fits: dict[str, Fit]) -> list[str]:
    """The names of the fits whose AIC is within 10 of the best.

    Parameters
    ----------
    fits : dict of Fit
        As `fit_claims` returns them.

    Returns
    -------
    list of str
    """
    best = min((fit.aic for fit in fits.values()), default=0)
    return [name for name, fit in fits.items() if fit.aic < best + PLAUSIBLE]


def condensed(points: Array, counts: Array, most: int = MAX_POINTS) -> tuple[Array, Array]:
    """Ascending points with their counts, or the means and counts of narrow bins of them."""
    if points.size <= most:
        return points, counts
    logs = np.log(points / points[0])
    _, bins = np.unique((logs / logs[-1] * (most - 1)).astype(int), return_inverse=True)
    totals = np.bincount(bins, counts)
    means = np.bincount(bins, counts * points) / totals
    means[-1] = points[-1]  # it has a bin of its own, and may be a limit: no rounding may move it
    return means, totals


def _checked(amounts: ArrayLike, threshold: float, limit: float) -> Sample:
    threshold = arguments.non_negative("threshold", threshold)
    limit = arguments.positive("limit", limit, infinite=True)
    paid = np.minimum(arguments.numbers("amounts", amounts), limit)
    points, counts = np.unique(paid, return_counts=True)
    if points.size < MIN_CLAIMS:
        raise ValueError(f"a fit needs {MIN_CLAIMS} different amounts, but has {points.size}")
    if points[0] <= 0 or points[0] < threshold:
        raise ValueError(f"amounts must be positive and reach the threshold, unlike {points[0]:g}")
    return Sample(points, counts, threshold, limit)


def fit_sample(name: str, sample: Sample, near: list[float] | None = None) -> Fit:
    """The family fitted to `sample`, starting from the parameters `near` if they are given."""
    family = FAMILIES[name]
    unit = math.exp(np.average(np.log(sample.points), weights=sample.counts))
    points, counts = condensed(sample.points / unit, sample.counts)
    scaled = Sample(points, counts / counts.sum(), sample.threshold / unit, sample.limit / unit)
    start = None if near is None else np.log([*near[:-1], near[-1] / unit])
    *shapes, scale = np.exp(_maximise(family, scaled, start)).tolist()

    parameters = dict(zip(family.ranges, shapes, strict=True)) | {"scale": scale * unit}
    source = family.scipy(**parameters)
    reported = Truncated(source, sample.threshold) if sample.threshold else as_law(source, name)
    # The tail of a Pareto or Burr law falls as x to the minus product of its shapes.
    too_heavy = name in ("pareto", "burr") and math.prod(shapes) <= 1
    ranges = zip(shapes, family.ranges.values(), strict=True)
    return Fit(
        name=name,
        parameters=parameters,
        threshold=sample.threshold,
        law=retained(reported, sample.limit),
        log_likelihood=float(sample.log_likelihood(family.scipy, *shapes, scale=scale * unit)),
        finite_mean=not too_heavy or sample.limit < math.inf,
        at_edge=any(np.isclose(shape, ends, rtol=AT_EDGE, atol=0).any() for shape, ends in ranges),
        limit=sample.limit,
    )


def _maximise(family: Family, sample: Sample, start: Array | None) -> Array:
    """The logarithms of the best shapes and scale, for a sample whose counts sum to 1."""
    if not family.ranges:  # the exponential law: the exposure over the claims that ended
        exposure = sample.counts @ sample.points - sample.threshold
        ended = sample.counts[sample.points < sample.limit].sum()
        return np.log([max(exposure, 1e-9) / max(ended, 1e-9)])
    bounds = np.log([*family.ranges.values(), _SCALES])
    size = len(bounds)
    stencil = _GRADIENT_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def losses(guesses: Array) -> Array:
        """The loss for each row, from one call of SciPy."""
        *shapes, scale = np.exp(guesses).T[:, :, None]
        values = -sample.log_likelihood(family.scipy, *shapes, scale=scale)
        # The arcsinh has the same minimum, and no cliffs for the line search to fall from.
        return np.arcsinh(np.where(np.isfinite(values), values, _IMPOSSIBLE))

    def loss(guess: Array) -> tuple[float, Array]:
        """Its value and its central differences."""
        values = losses(guess + stencil)
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * _GRADIENT_STEP)

    def with_median_one(shapes: tuple[float, ...]) -> Array:
        inside = np.clip(shapes, *np.exp(bounds[:-1].T))
        return np.log([*inside, 1 / max(family.scipy.median(*inside), 1e-3)])

    spread = math.sqrt(sample.counts @ np.log(sample.points) ** 2)
    starts = map(with_median_one, family.starts(spread)) if start is None else [start]
    results = [
        optimize.minimize(loss, each, jac=True, bounds=bounds, options=_SEARCH) for each in starts
    ]
    best = min(results, key=lambda result: round(result.fun, 10)).x
    # A flat likelihood stops the search early, at a point that differs between processors.
    # A step of Newton's method follows the gradient alone, which rounding disturbs less.
    slopes = [loss(best + step)[1] - loss(best - step)[1] for step in _NEWTON_STEP * np.eye(size)]
    curvature = np.array(slopes) / (2 * _NEWTON_STEP)
    change = np.linalg.lstsq(curvature, _steady_gradient(losses, best, curvature))[0]
    return best - change if abs(change).max() < _NEWTON_STEP else best


def _steady_gradient(losses: Callable[[Array], Array], at: Array, curvature: Array) -> Array:
    """By differences of the fourth order, whose long steps magnify rounding little."""
    lengths = _STEADY_STEP / np.sqrt(np.maximum(curvature.diagonal(), 1))
    steps = np.vstack([multiple * np.diag(lengths) for multiple in _DIFFERENCES])
    values = losses(at + steps).reshape(-1, at.size)
    return np.array([*_DIFFERENCES.values()]) @ values / lengths
