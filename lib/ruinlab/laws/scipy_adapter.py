"""SciPy's laws, frozen or new-style, behind the interface of `Law`."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import LARGEST_EXPONENT, TINY, Array
from ruinlab.laws.base import DECAY_LENGTHS, FAR, Atoms, Law
from ruinlab.laws.discrete import DiscreteLaw
from ruinlab.laws.phase_type import Erlang, Exponential
from ruinlab.numerics.panels import Table, doubling_edges
from ruinlab.numerics.quadrature import integrate

MAX_RECOGNISED_SHAPE = 200  # past this the matrix form of a gamma law is the slower one
GENERIC_BASES = 3  # rv_continuous, rv_generic and object
LEVELS = np.array([0.001, 0.5, 0.9])  # of the quantiles that tell where a law lives
SKEWEST = 10  # a typical size is no further than this below a large one
LARGE = 0.01  # the chance of a large value

# Reading the tail
PROBES = np.exp2(np.arange(-4, 400, 0.5))  # in typical sizes
LAST_WHOLE_PROBE = 2.0**44  # further out, neighbouring whole numbers are lost in rounding
LAST_OCTAVES = slice(-5, None, 2)  # three probes an octave apart
LOG_OF_NO_DOUBLE = -750
SLOPE_ROUNDING = 1e-6
HIGHEST_POWER = 12  # of x beside an exponential, which bends the logarithm's slope
MOST_BEND = 0.2
BELOW_ROUNDING = 1e-22
TAIL_RATIO = 1e4
UNRESOLVED = 1e-6  # the relative error of a panel that holds an infinite density
TAIL_ERROR = 1e-13
PAST_UNDERFLOW = (1 / 64, 1e9)  # the first width and the end of panels there, over its place
TRANSFORM_TOL = 1e-12

# Listing atoms
FIRST_ATOMS = 64
LAST_ATOMS = 8  # of a run: if these have underflowed, so have all later ones
LISTED = 2**17
GROUPS_AN_OCTAVE = 2**11
BODY = 1e-9  # the mass beyond which groups may be wide
MASS_SLACK = 1e-6
FARTHEST_ATOM = 1e30
FAR_SHARE = 1e-3  # a sum diverges if the atoms past this share of the farthest hold this share


def is_scipy_law(candidate: Any) -> bool:
    """Whether `candidate` has the methods of a SciPy law of either style."""
    return hasattr(candidate, "support") and (
        hasattr(candidate, "sf") or hasattr(candidate, "ccdf")
    )


def from_scipy(source: Any, name: str) -> Law:
    """Check and wrap a SciPy law, which the caller knows as `name`."""
    if isinstance(source, type) or getattr(source, "numargs", False):
        raise TypeError(f"{name} must be a SciPy law with its parameters, such as lomax(3)")
    low, high = _quietly(source.support)
    if np.ndim(low):
        raise ValueError(f"{name} must be one law, but its parameters are arrays")
    if np.isnan(low) or np.isnan(high):
        raise ValueError(f"{name} has parameters that are not valid: {_describe(source)}")
    if low < 0:
        raise ValueError(f"{name} must not take negative values, but {_describe(source)} does")
    family = getattr(source, "dist", source)
    given = _parameters(source)
    if type(family).__name__ in ("expon_gen", "gamma_gen", "erlang_gen") and low == 0:
        shape = given.get("a", 1)
        rate = 1 / given.get("scale", 1)
        if shape == int(shape) and shape <= MAX_RECOGNISED_SHAPE:
            return Exponential(rate) if shape == 1 else Erlang(int(shape), rate)
    kinds = {kind.__name__ for kind in type(family).__mro__}
    if kinds & {"rv_discrete", "DiscreteDistribution"}:
        return ScipyDiscrete(source)
    return ScipyContinuous(source)


def _quietly(function: Callable[..., Any], *args: Any) -> Array:
    """Call SciPy far out in a tail, where it overflows harmlessly and says so."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.asarray(function(*args), dtype=float)


def _own_methods(source: Any) -> set[str]:
    """What a family defines itself, rather than inherits as a generic numerical method."""
    family = type(getattr(source, "dist", source))
    return {name for kind in family.__mro__[:-GENERIC_BASES] for name in vars(kind)}


def _parameters(source: Any) -> dict[str, Any]:
    if not hasattr(source, "dist"):
        return {}
    names = [*(source.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, source.args, strict=False)) | source.kwds
    return {key: np.asarray(value).tolist() for key, value in given.items()}


def _describe(source: Any) -> str:
    if not hasattr(source, "dist"):
        return f"{type(source).__name__}()" if hasattr(source, "sf") else str(source)
    listed = ", ".join(f"{key}={value!r}" for key, value in _parameters(source).items())
    return f"{source.dist.name}({listed})"


class ScipyLaw(Law):
    """What the continuous and the discrete wrapper share."""

    source: Any

    def __init__(self, source: Any) -> None:
        self._set(source=source, _arguments={"source": source})

    def __repr__(self) -> str:
        return _describe(self.source)

    def _key(self) -> tuple[Any, ...]:
        family = type(getattr(self.source, "dist", None))
        standard = family.__name__.endswith("_gen") and family.__module__.startswith("scipy.")
        return (repr(self),) if standard else (id(self.source),)

    def support(self) -> tuple[float, float]:
        low, high = self.source.support()
        return float(low), float(high)

    def _log_density(self, x: ArrayLike) -> Array:
        return _quietly(self.source.logpdf if self.has_density else self.source.logpmf, x)

    @cached_property
    def decay_rate(self) -> float:
        """The hazard rate at the farthest points where the log-density can still be computed."""
        low, high = self.support()
        if high < math.inf:
            return math.inf
        steps = self.scale * (PROBES if self.has_density else PROBES[PROBES < LAST_WHOLE_PROBE])
        x = low + (steps if self.has_density else np.unique(np.ceil(steps)))
        logs = self._log_density(x)
        finite = np.isfinite(logs)
        is_a_formula = logs[finite].min() < LOG_OF_NO_DOUBLE  # and no logarithm of the density
        usable = finite & ((logs > -LARGEST_EXPONENT) | is_a_formula)
        x = x[usable][LAST_OCTAVES]
        logs = logs[usable][LAST_OCTAVES]
        if x.size <= 2:
            return math.inf
        nearer, farther = -np.diff(logs) / np.diff(x)
        slack = SLOPE_ROUNDING + HIGHEST_POWER / abs(logs[-1])
        if farther < nearer * (1 - min(slack, MOST_BEND)):
            return 0.0
        return math.inf if farther > nearer * (1 + slack) else float(farther)


class ScipyContinuous(ScipyLaw):
    """A SciPy law with a density."""

    @cached_property
    def _own_tail(self) -> Callable[..., Any] | None:
        """SciPy's tail, unless it is 1 - cdf or a slow quadrature and the density does better."""
        is_bounded = self.support()[1] < math.inf
        defined = _own_methods(self.source)
        if hasattr(self.source, "ccdf"):
            return self.source.ccdf if is_bounded else None
        if is_bounded or not {"_pdf", "_logpdf"} & defined:
            return self.source.sf
        if "_sf" not in defined:
            return None
        # Where 1 - cdf would be 0 or rounding, a true tail is still about x times the density.
        x = self._quantiles[-1] * PROBES[PROBES >= 1]
        x = x[np.argmax(x * self.pdf(x) < BELOW_ROUNDING)]
        ratio = _quietly(self.source.sf, x) / (x * self.pdf(x) + TINY)
        return self.source.sf if 1 / TAIL_RATIO <= ratio < TAIL_RATIO else None

    def sf(self, x: ArrayLike) -> Array:
        if self._own_tail is None:
            return np.clip(self.tail_table(np.asarray(x)), 0, 1)
        return np.clip(np.nan_to_num(_quietly(self._own_tail, x)), 0, 1)

    def pdf(self, x: ArrayLike) -> Array:
        return np.nan_to_num(_quietly(self.source.pdf, x), posinf=1 / TINY)

    @cached_property
    def tail_table(self) -> Table:
        stop = min(self.support()[1], FAR * self.scale)
        if self._own_tail is not None:
            return self._fit_tail(stop)
        edges = np.union1d(self._first_edges(stop), self._quantiles)
        edges = edges[: np.flatnonzero(self.pdf(edges) > TINY).max() + 2]
        density = Table.fit(self.pdf, edges)
        tail = density.tail_integral(density.beyond())
        # A panel that ends in an infinite density is too narrow for its shape to matter.
        values = np.where(tail.edges[1:, None] <= self.support()[0], 1, np.clip(tail.values, 0, 1))
        values[density.errors > UNRESOLVED * density.values.max(axis=1), 0] = np.nan
        values[0, 0] = 1
        values = np.where(np.isnan(values), values[:, 1:2], values)
        return Table(tail.edges, values, np.minimum(tail.errors, TAIL_ERROR * values[:, 0]))

    @cached_property
    def _quantiles(self) -> Array:
        inverse = self.source.ppf if hasattr(self.source, "ppf") else self.source.icdf
        return _quietly(inverse, LEVELS)

    @cached_property
    def scale(self) -> float:
        return float(max(self._quantiles[1], self._quantiles[2] / SKEWEST))

    @cached_property
    def knots(self) -> Array:
        bins = getattr(self.source, "_hbins", [])  # a histogram's
        points = np.union1d(bins, self.support())
        return points[(points > 0) & (points < math.inf)]

    def transform(self, s: ArrayLike) -> Array:
        s = np.asarray(s)
        finite = (s.real >= 0) | (-s.real < self.decay_rate)
        z = np.where(finite, s, 0).ravel()
        cuts = np.outer(1 / np.maximum(abs(z), 1 / (FAR * self.scale)), DECAY_LENGTHS)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.expect(lambda x, row: np.exp(-z[row] * x), self.support()[0] + cuts).value
            end = self.tail_table.edges[-1]
            if end < self.support()[1] and (z.real < 0).any():
                # Past the underflow of the density, its product with exp(-s x) may still count.
                edges = np.tile(
                    doubling_edges(end, PAST_UNDERFLOW[1] * end, PAST_UNDERFLOW[0] * end),
                    (z.size, 1),
                )
                values += integrate(
                    lambda x, row: np.exp(self._log_density(x) - z[row] * x), edges, TRANSFORM_TOL
                ).value
        return np.where(
            finite & np.isfinite(values).reshape(s.shape), values.reshape(s.shape), np.inf
        )

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        if hasattr(self.source, "rvs") and {"_rvs", "_ppf"} & _own_methods(self.source):
            return self.source.rvs(size=size, random_state=rng)
        return self.isf(1 - rng.random(size))  # SciPy would find one root a draw


class ScipyDiscrete(ScipyLaw, DiscreteLaw):
    """A SciPy law of atoms.

    Its first 131,072 atoms are listed one by one; later ones are gathered in short runs.
    """

    @cached_property
    def atoms(self) -> Atoms:  # type: ignore[override]
        family = getattr(self.source, "dist", self.source)
        low, high = self.support()
        if hasattr(family, "xk"):
            points = family.xk + (low - family.xk[0])
            masses = family.pk
            return Atoms(points[masses > 0].astype(float), masses[masses > 0] / masses.sum())
        runs: list[Atoms] = []
        start = 0.0
        count = FIRST_ATOMS
        total = 0.0
        while low + start <= high and start < FARTHEST_ATOM:
            width = 2 * (max(start, 1) // (2 * count)) + 1
            runs.append(self._run(low + start, width, count))
            start += width * count
            total += runs[-1].masses.sum()
            if total > 1 - MASS_SLACK and runs[-1].masses[-LAST_ATOMS:].max() < TINY:
                break
            is_in_body = start < LISTED or total < 1 - BODY
            count = int(min(start, LISTED if is_in_body else GROUPS_AN_OCTAVE))
        points, masses = np.hstack(runs)
        if abs(total - 1) > MASS_SLACK and start < FARTHEST_ATOM:
            raise ValueError(f"the masses of {self!r} sum to {total:.9g}, not to 1")
        return Atoms(points[masses > 0], masses[masses > 0] / total)

    def _run(self, start: float, width: float, count: int) -> Atoms:
        """So many groups of `width` atoms, each gathered at its middle."""
        low, high = self.support()
        first = start + width * np.arange(count)
        first = first[first <= high]
        last = np.minimum(first + width - 1, high)
        points = low + np.floor((first + last) / 2 - low)
        sizes = np.minimum(width, high - first + 1)
        return Atoms(points, np.nan_to_num(_quietly(self.source.pmf, points)) * sizes)

    @cached_property
    def scale(self) -> float:
        cap = SKEWEST * self.isf(LARGE) + 1
        return float(self.atoms.masses @ np.minimum(self.atoms.points, cap))

    def moment(self, order: int) -> float:
        order = arguments.whole("order", order)
        points, masses = self.atoms
        with np.errstate(over="ignore"):
            terms = np.exp(np.log(masses[points > 0]) + order * np.log(points[points > 0]))
        far = terms[
            points[points > 0] > FARTHEST_ATOM * FAR_SHARE
        ].sum()  # no smaller than usual, if the sum diverges
        return math.inf if far > FAR_SHARE * terms.sum() or far == math.inf else float(terms.sum())
