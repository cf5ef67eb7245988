"""SciPy's laws, frozen or new-style, behind the interface of `Law`."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import TINY, Array
from ruinlab.laws.base import FAR, Atoms, Law
from ruinlab.laws.discrete import DiscreteLaw
from ruinlab.laws.phase_type import Erlang, Exponential
from ruinlab.numerics.panels import Table, doubling_edges
from ruinlab.numerics.quadrature import integrate

MAX_RECOGNISED_SHAPE = 200  # past this the matrix form of a gamma law is the slower one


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
        # The hazard rate at the farthest points where the log-density can still be computed.
        low, high = self.support()
        if high < math.inf:
            return math.inf
        steps = self.scale * 2.0 ** np.arange(-4, 400 if self.has_density else 44, 0.5)
        x = low + (steps if self.has_density else np.unique(np.ceil(steps)))
        logs = self._log_density(x)
        usable = np.isfinite(logs) & ((logs > -700) | (logs[np.isfinite(logs)].min() < -750))
        x = x[usable][-5::2]
        logs = logs[usable][-5::2]
        if x.size < 3:
            return math.inf
        nearer, farther = -np.diff(logs) / np.diff(x)
        slack = 1e-6 + 12 / abs(
            logs[-1]
        )  # a power beside the exponential bends the slope this much
        if farther < nearer * (1 - min(slack, 0.2)):
            return 0.0
        return math.inf if farther > nearer * (1 + slack) else float(farther)


class ScipyContinuous(ScipyLaw):
    """A SciPy law with a density."""

    @cached_property
    def _own_tail(self) -> Callable[..., Any] | None:
        """SciPy's tail, unless it is 1 - cdf or a slow quadrature and the density does better."""
        family = type(getattr(self.source, "dist", self.source))
        defined = {name for kind in family.__mro__[:-3] for name in vars(kind)}
        if hasattr(self.source, "ccdf"):
            return self.source.ccdf if self.support()[1] < math.inf else None
        if self.support()[1] < math.inf or not {"_pdf", "_logpdf"} & defined:
            return self.source.sf
        x = self._quantiles[2] * 2.0 ** np.arange(0, 190, 0.5)
        x = x[np.argmax(x * self.pdf(x) < 1e-22)]
        accurate = (
            "_sf" in defined
            and 1e-4 <= _quietly(self.source.sf, x) / (x * self.pdf(x) + TINY) < 1e4
        )
        return self.source.sf if accurate else None

    def sf(self, x: ArrayLike) -> Array:
        if self._own_tail is None:
            return np.clip(self.tail_table(np.asarray(x)), 0, 1)
        return np.clip(np.nan_to_num(_quietly(self._own_tail, x)), 0, 1)

    def pdf(self, x: ArrayLike) -> Array:
        return np.nan_to_num(_quietly(self.source.pdf, x), posinf=1e300)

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
        values[density.errors > 1e-6 * density.values.max(axis=1), 0] = np.nan
        values[0, 0] = 1
        values = np.where(np.isnan(values), values[:, 1:2], values)
        return Table(tail.edges, values, np.minimum(tail.errors, 1e-13 * values[:, 0]))

    @cached_property
    def _quantiles(self) -> Array:
        inverse = self.source.ppf if hasattr(self.source, "ppf") else self.source.icdf
        return _quietly(inverse, np.array([0.001, 0.5, 0.9]))

    @cached_property
    def scale(self) -> float:
        return float(max(self._quantiles[1], self._quantiles[2] / 10))

    @cached_property
    def knots(self) -> Array:
        bins = getattr(self.source, "_hbins", [])  # a histogram's
        points = np.union1d(bins, self.support())
        return points[(points > 0) & (points < math.inf)]

    def transform(self, s: ArrayLike) -> Array:
        s = np.asarray(s)
        finite = (s.real >= 0) | (-s.real < self.decay_rate)
        z = np.where(finite, s, 0).ravel()
        cuts = np.outer(1 / np.maximum(abs(z), 1 / (FAR * self.scale)), 2.0 ** np.arange(-2, 7))
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.expect(lambda x, row: np.exp(-z[row] * x), self.support()[0] + cuts).value
            end = self.tail_table.edges[-1]
            if end < self.support()[1] and (z.real < 0).any():
                # Past the underflow of the density, its product with exp(-s x) may still count.
                edges = np.tile(doubling_edges(end, 1e9 * end, end / 64), (z.size, 1))
                values += integrate(
                    lambda x, row: np.exp(self._log_density(x) - z[row] * x), edges, 1e-12
                ).value
        return np.where(
            finite & np.isfinite(values).reshape(s.shape), values.reshape(s.shape), np.inf
        )

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        if hasattr(self.source, "rvs"):
            family = type(getattr(self.source, "dist", self.source))
            if {"_rvs", "_ppf"} & {name for kind in family.__mro__[:-3] for name in vars(kind)}:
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
        runs: list[tuple[Array, Array]] = []
        start = 0.0
        count = 64
        total = 0.0
        while low + start <= high and start < 1e30:
            width = 2 * (max(start, 1) // (2 * count)) + 1
            first = low + start + width * np.arange(count)
            first = first[first <= high]
            last = np.minimum(first + width - 1, high)
            points = low + np.floor((first + last) / 2 - low)
            masses = np.nan_to_num(_quietly(self.source.pmf, points)) * np.minimum(
                width, high - first + 1
            )
            runs.append((points, masses))
            start = start + width * count
            total = total + masses.sum()
            if total > 0.5 and masses[-8:].max() < 1e-300 and total > 1 - 1e-6:
                break
            count = int(min(start, 2**17 if start < 2**17 or total < 1 - 1e-9 else 2**11))
        points, masses = (np.concatenate(part) for part in zip(*runs, strict=True))
        if abs(total - 1) > 1e-6 and start < 1e30:
            raise ValueError(f"the masses of {self!r} sum to {total:.9g}, not to 1")
        return Atoms(points[masses > 0], masses[masses > 0] / total)

    @cached_property
    def scale(self) -> float:
        return float(self.atoms.masses @ np.minimum(self.atoms.points, 10 * self.isf(0.01) + 1))

    def moment(self, order: int) -> float:
        order = arguments.whole("order", order)
        points, masses = self.atoms
        with np.errstate(over="ignore"):
            terms = np.exp(np.log(masses[points > 0]) + order * np.log(points[points > 0]))
        far = terms[points[points > 0] > 1e27].sum()  # no smaller than usual, if the sum diverges
        return math.inf if far > 1e-3 * terms.sum() or far == math.inf else float(terms.sum())
