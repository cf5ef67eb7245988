"""The Laplace transform of a source, ω̂(s) = ∫ exp(-s x) ω(x) dx, at many complex s at once."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from ruinlab.accuracy import TINY, Array, Unsolved
from ruinlab.laws import Law, Mixture, Phases
from ruinlab.laws.discrete import Points
from ruinlab.numerics.memo import once_each
from ruinlab.numerics.panels import Table
from ruinlab.numerics.quadrature import gauss
from ruinlab.solvers import sources

MAX_PHASES = 24  # for more, quadrature is quicker than the rational form
ORDER = 24  # nodes a panel
RADIANS = 9.0  # of exp(-s x) across a panel, which its nodes then interpolate to rounding
GROWTH = 3.0  # of its exponent across a panel, if it grows: more would cancel digits
NEGLECTED = 1e-17
MAX_PANELS = 2**16
WORK_PER_PANEL = 2e4  # for its weights, once
WORTH_SPLITTING = 2e6  # work, above which unlike arguments get panels of their own
SAFE_TILT = 0.93  # of a tail's rate of decay; beyond it the tail underflows while it still counts
LARGEST_GROWTH = 600  # of the exponent across the support
MANY_ATOMS = 4_000
BIN = 2e-3  # the relative width of the bins in which many atoms are replaced by two
CHUNK = 2**16
RATIONAL_TILT = 0.999
PROBES = np.exp2(np.arange(-4, 200, 0.25))  # in typical claims
WORK_PER_CALL = 5e4
WORK_PER_EXP = 40
WORK_PER_PRODUCT = 1 / 4

_NODES, _ = gauss(ORDER)
_TO_WEIGHTS = np.linalg.inv(legendre.legvander(2 * _NODES - 1, ORDER - 1))


class SourceTransform(ABC):
    """It exists for Re s > -`tilt_limit`. `work` is what its calls have cost so far."""

    tilt_limit: float
    work: float = 0.0

    @abstractmethod
    def __call__(self, s: Array, slope: bool = False) -> Array:
        """ω̂(s), or with `slope` that and ω̂'(s) as two rows."""

    @abstractmethod
    def at(self, x: Array) -> Array:
        """ω itself."""

    @abstractmethod
    def beyond(self, x: Array) -> Array:
        """The integral of ω from x up."""


@once_each
def of_tail(law: Law) -> SourceTransform:
    """The transform of the law's tail, (1 - E exp(-s X)) / s, in which nothing cancels."""
    if law.phases is not None and law.phases.initial.size <= MAX_PHASES:
        return _Rational(law, law.phases)
    return Quadrature(_thinned(law), law)


class _Rational(SourceTransform):
    """initial @ inv(s - generator) @ 1, by back substitution in the generator's Schur form."""

    def __init__(self, law: Law, phases: Phases) -> None:
        self.law = law
        self.tilt_limit = law.decay_rate * RATIONAL_TILT
        self.triangle = phases.generator
        self.left = phases.initial
        self.right = np.ones(phases.initial.size)
        if np.tril(phases.generator, -1).any():
            self.triangle, unitary = linalg.schur(phases.generator, output="complex")
            self.left = self.left @ unitary
            self.right = self.right @ unitary.conj()

    def __call__(self, s: Array, slope: bool = False) -> Array:
        self.work += WORK_PER_EXP * s.size * self.left.size + WORK_PER_CALL
        states = self._resolve(s.ravel(), self.right[:, None])
        rows = [self.left @ states]
        if slope:
            rows.append(-self.left @ self._resolve(s.ravel(), states))
        values = np.array(rows).reshape(-1, *s.shape)
        values = values if np.iscomplexobj(s) else values.real
        return values if slope else values[0]

    def _resolve(self, s: Array, right: Array) -> Array:
        states = np.empty((self.left.size, s.size), np.result_type(s, self.triangle))
        for i in reversed(range(self.left.size)):
            later = self.triangle[i, i + 1 :] @ states[i + 1 :]
            states[i] = (right[i] + later) / (s - self.triangle[i, i])
        return states

    def at(self, x: Array) -> Array:
        return self.law.sf(x)

    def beyond(self, x: Array) -> Array:
        return self.law.stop_loss(x)


class Quadrature(SourceTransform):
    """Product integration on equal panels: exp(-s x) is interpolated, and ω integrated exactly.

    So ω may jump or be singular anywhere. The `source` belongs to claims of this `law`.
    """

    def __init__(self, source: Law | Table, law: Law) -> None:
        self.source = source
        self.law = law
        self._weights: dict[float, Array] = {}
        if isinstance(source, Table):
            self.x = source.edges
            sizes = abs(source.values).max(axis=1)
        else:
            x = np.append(0, law.scale * PROBES)
            x = np.append(x[x < law.support()[1]], min(law.support()[1], x[-1]))
            sizes = law.sf(x[:-1])
            self.x = x
        count = np.flatnonzero(sizes > TINY).max(initial=0) + 1
        self.x = self.x[: count + 1]
        self.logs = np.log(abs(sizes[:count]) * np.diff(self.x) + TINY)
        self.tilt_limit = min(SAFE_TILT * law.decay_rate, LARGEST_GROWTH / self.x[-1])
        if count == sizes.size and self.x[-1] < law.support()[1]:
            # A table that is cut short must have faded there, however it is tilted.
            falls = self.logs[:-1] - self.logs[-1] + math.log(NEGLECTED)
            fading = np.max(falls / (self.x[-1] - self.x[:-2]), initial=0)
            self.tilt_limit = min(self.tilt_limit, float(fading))

    def __call__(self, s: Array, slope: bool = False) -> Array:
        flat = s.ravel()
        values = np.zeros((1 + slope, flat.size), np.result_type(s, float))
        is_zero = flat == 0
        if is_zero.any():  # the slope there is only ever multiplied by 0
            values[0, is_zero] = self.beyond(np.zeros(1))
        if not is_zero.all():
            values[:, ~is_zero] = self._by_size(flat[~is_zero], slope)
        values = values.reshape(-1, *s.shape)
        return values if slope else values[0]

    def _by_size(self, s: Array, slope: bool) -> Array:
        """Small arguments need a long reach and large ones narrow panels, so they may part."""
        size = abs(s)
        decay = float(s.real.min())
        reach = self._reach(decay)
        widest = min(RADIANS / size.max(), GROWTH / max(-decay, TINY), 2 * reach)
        width = 2.0 ** math.floor(math.log2(widest))
        panels = math.ceil(reach / width)
        unweighted = max(panels - len(self._weights.get(width, ())), 0)
        work = panels * ORDER * s.size / 2 + unweighted * WORK_PER_PANEL
        if work > WORTH_SPLITTING and size.max() > 2 * size.min():
            values = np.zeros((1 + slope, s.size), np.result_type(s, float))
            is_small = size < math.sqrt(size.min()) * math.sqrt(size.max())
            for part in is_small, ~is_small:
                values[:, part] = self._by_size(s[part], slope)
            return values
        if panels > MAX_PANELS:
            raise Unsolved("the claims' transform oscillates too fast over their range")
        return self._integrate(s, slope, width, panels)

    def _reach(self, decay: float) -> float:
        """How far ω exp(-decay x) counts."""
        logs = self.logs - decay * (self.x[:-1] if decay > 0 else self.x[1:])
        if decay > 0:  # a wide panel counts only for as long as the exponential lasts
            logs -= np.log1p(decay * np.diff(self.x))
        margin = logs - logs.max() - math.log(NEGLECTED)
        ends = self.x[1:] if decay <= 0 else np.minimum(self.x[1:], self.x[:-1] + margin / decay)
        return float(ends[margin > 0].max())

    def _integrate(self, s: Array, slope: bool, width: float, panels: int) -> Array:
        # Panels come in runs, so that the exponential splits into a baby and a giant factor.
        run = math.isqrt(panels // ORDER) + 1
        runs = math.ceil(panels / run)
        inner = width * (np.arange(run)[:, None] + _NODES).ravel()
        outer = width * run * np.arange(runs)
        weights = self._panel_weights(width, run * runs).reshape(runs, -1)
        rows = [weights, -weights * (outer[:, None] + inner)] if slope else [weights]
        matrix = np.concatenate(rows)
        self.work += s.size * (WORK_PER_PRODUCT * matrix.size + WORK_PER_EXP * (ORDER + run + runs))
        self.work += WORK_PER_CALL
        parts = []
        for part in np.array_split(s, 1 + s.size * (inner.size + 2 * runs) // CHUNK):
            nodes = np.exp(np.outer(inner[:ORDER], -part))
            steps = np.exp(np.outer(width * np.arange(run), -part))
            baby = (steps[:, None] * nodes).reshape(inner.size, part.size)
            # The weights are real, so real and imaginary parts go through one real product.
            sums = (matrix @ baby.view(float)).view(baby.dtype)
            giant = np.exp(np.outer(outer, -part))
            parts.append((sums.reshape(len(rows), runs, part.size) * giant).sum(axis=1))
        return np.hstack(parts)

    def _panel_weights(self, width: float, count: int) -> Array:
        if len(self._weights.get(width, ())) < count:
            edges = width * np.arange(count + count // 4 + 2)
            self._weights[width] = sources.legendre_moments(self.source, edges, ORDER) @ _TO_WEIGHTS
            self.work += WORK_PER_PANEL * edges.size
        return self._weights[width][:count]

    def at(self, x: Array) -> Array:
        return self.source(x) if isinstance(self.source, Table) else self.law.sf(x)

    def beyond(self, x: Array) -> Array:
        if not isinstance(self.source, Table):
            return self.law.stop_loss(x)
        if not np.isfinite(rest := self.source.beyond()):
            raise ValueError(sources.TOO_HEAVY)
        return self._integral(x) + rest

    @cached_property
    def _integral(self) -> Table:
        assert isinstance(self.source, Table)
        return self.source.tail_integral()


def _thinned(law: Law) -> Law:
    """A large sample with the atoms of each narrow bin replaced by its two-point Gauss rule."""
    if law.atoms.points.size <= MANY_ATOMS:
        return law
    if law.has_density:
        if isinstance(law, Mixture) and law.weights.min() >= 0:
            return Mixture(law.weights, [_thinned(part) for part in law.laws])
        return law
    points, masses = law.atoms
    bins = np.floor(np.log(points + BIN * law.scale) / BIN)
    starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
    mass = np.add.reduceat(masses, starts)
    mean = np.add.reduceat(masses * points, starts) / mass
    gaps = points - np.repeat(mean, np.diff(starts, append=points.size))
    variance = np.add.reduceat(masses * gaps**2, starts) / mass
    skew = np.add.reduceat(masses * gaps**3, starts) / mass / (2 * variance + TINY)
    half = np.sqrt(variance + skew**2)
    upper = np.clip((half - skew) / (2 * half + TINY), 0, 1)
    pairs = np.column_stack([mean + skew - half, mean + skew + half]).ravel()
    return Points(np.maximum(pairs, 0), np.column_stack([mass * (1 - upper), mass * upper]).ravel())
