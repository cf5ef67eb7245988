"""Laws of claim sizes, fitted by maximum likelihood to claims that had to pass a threshold."""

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
from ruinlab.portfolio.truncated import Truncated

MIN_CLAIMS = 5  # different amounts
MAX_POINTS = 4096  # more amounts than this are gathered in narrow bins for the search
PLAUSIBLE = 10  # a law whose AIC is this far behind has next to no support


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
_SCALES = (1e-40, 1e12)  # in units of the geometric mean of the claims


@dataclass(frozen=True)
class Fit:
    """A fitted family. `parameters` are SciPy's, for all losses; `law` is that of those reported.

    `at_edge` says that the likelihood still rose at the end of a shape's range: the family is
    then imitating a simpler one, and its law means more than its parameters.
    """

    name: str
    parameters: dict[str, float]
    threshold: float
    law: Law
    log_likelihood: float
    finite_mean: bool
    at_edge: bool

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
        return _fit(self.name, points, counts, self.threshold, list(self.parameters.values()))


def fit_claims(amounts: ArrayLike, threshold: float = 0.0) -> dict[str, Fit]:
    """Each of `FAMILIES` fitted to `amounts`, by name, the best by AIC first."""
    fits = (fit_family(name, amounts, threshold) for name in FAMILIES)
    return {fit.name: fit for fit in sorted(fits, key=lambda fit: round(fit.aic, 4))}


def empirical_law(amounts: ArrayLike) -> Law:
    """Each amount with the same probability. Very many are binned, keeping their mean."""
    law = Empirical(amounts)
    if law.atoms.points.size <= MAX_POINTS or law.support()[0] == 0:
        return law
    return Points(*condensed(*law.atoms))


def plausible(fits: dict[str, Fit]) -> list[str]:
    """The names of the fits that AIC does not rule out."""
    best = min((fit.aic for fit in fits.values()), default=0)
    return [name for name, fit in fits.items() if fit.aic < best + PLAUSIBLE]


def fit_family(name: str, amounts: ArrayLike, threshold: float = 0.0) -> Fit:
    """The law of the family `name` that maximises Σ log f(x) − n log P(X > threshold)."""
    if name not in FAMILIES:
        raise ValueError(f"name must be one of {', '.join(FAMILIES)}, not {name!r}")
    threshold = arguments.non_negative("threshold", threshold)
    points, counts = np.unique(arguments.numbers("amounts", amounts), return_counts=True)
    if points.size < MIN_CLAIMS:
        raise ValueError(f"a fit needs {MIN_CLAIMS} different amounts, but has {points.size}")
    if points[0] <= 0 or points[0] < threshold:
        raise ValueError(f"amounts must be positive and reach the threshold, unlike {points[0]:g}")
    return _fit(name, points, counts, threshold)


def _fit(
    name: str, points: Array, counts: Array, threshold: float, near: list[float] | None = None
) -> Fit:
    family, unit = FAMILIES[name], math.exp(np.average(np.log(points), weights=counts))
    start = None if near is None else np.log([*near[:-1], near[-1] / unit])
    logs = _maximise(family, *condensed(points / unit, counts), threshold / unit, start)
    *shapes, scale = np.exp(logs).tolist()
    parameters = dict(zip(family.ranges, shapes, strict=True)) | {"scale": scale * unit}
    source = family.scipy(**parameters)
    with np.errstate(all="ignore"):
        likelihood = counts @ (source.logpdf(points) - source.logsf(threshold))
    # The tail of a Pareto or Burr law falls as x to the minus product of its shapes.
    finite_mean = name not in ("pareto", "burr") or math.prod(shapes) > 1
    ends = zip(shapes, family.ranges.values(), strict=True)
    at_edge = any(np.isclose(shape, both, rtol=1e-3, atol=0).any() for shape, both in ends)
    law = Truncated(source, threshold) if threshold else as_law(source, name)
    return Fit(name, parameters, threshold, law, float(likelihood), finite_mean, at_edge)


def condensed(points: Array, counts: Array, most: int = MAX_POINTS) -> tuple[Array, Array]:
    """Ascending points with their counts, or the means and counts of narrow bins of them."""
    if points.size <= most:
        return points, counts
    logs = np.log(points / points[0])
    _, bins = np.unique((logs * (most - 1) / logs[-1]).astype(int), return_inverse=True)
    totals = np.bincount(bins, counts)
    return np.bincount(bins, counts * points) / totals, totals


def _maximise(
    family: Family, points: Array, counts: Array, threshold: float, start: Array | None
) -> Array:
    """The logarithms of the best shapes and scale."""
    shares, logs = counts / counts.sum(), np.log(points)
    if not family.ranges:
        return np.log([max(shares @ points - threshold, 1e-9)])
    bounds = np.log([*family.ranges.values(), _SCALES])
    step, size = 2e-5, len(bounds)
    stencil = step * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def loss(guess: Array) -> tuple[float, Array]:
        """Its value and its central differences, from one call of SciPy."""
        *shapes, scale = np.exp(guess + stencil).T[:, :, None]
        with np.errstate(all="ignore"):
            reported = family.scipy.logsf(threshold, *shapes, scale=scale)[:, 0]
            values = reported - family.scipy.logpdf(points, *shapes, scale=scale) @ shares
            # The arcsinh has the same minimum, and no cliffs for the line search to fall from.
            values = np.arcsinh(np.where(np.isfinite(values), values, 1e30))
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * step)

    def guess(shapes: tuple[float, ...]) -> Array:
        inside = np.clip(shapes, *np.exp(bounds[:-1].T))
        return np.log([*inside, 1 / max(family.scipy.median(*inside), 1e-3)])

    spread = math.sqrt(shares @ logs**2)
    options = {"ftol": 1e-16, "gtol": 1e-9, "maxfun": 400}
    results = [
        optimize.minimize(loss, each, jac=True, bounds=bounds, options=options)
        for each in (map(guess, family.starts(spread)) if start is None else [start])
    ]
    best = min(results, key=lambda result: round(result.fun, 10)).x
    # A flat likelihood stops the search early, at a point that differs between processors.
    # A step of Newton's method follows the gradient alone, which rounding disturbs less.
    nudges = 1e-3 * np.eye(size)
    curvature = np.array([loss(best + nudge)[1] - loss(best - nudge)[1] for nudge in nudges]) / 2e-3
    change = np.linalg.lstsq(curvature, loss(best)[1])[0]
    return best - change if abs(change).max() < 1e-3 else best
