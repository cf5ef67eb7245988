"""Any law as atoms and narrow uniform cells, which are quick to tilt, condition and draw from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.accuracy import TINY, Array
from ruinlab.laws import Erlang, Law, Mixture, common_span
from ruinlab.laws.base import FAR

Shape = int | tuple[int, ...]
CHUNK = 2**18  # draws held at once while adding them up
LEAST_MASS = 1e-300
UNIFORM_VARIANCE = 1 / 12  # over the squared width
SPAN_ATOMS = 1_000
MANY_DRAWS = 4  # a cell: then counts by cell are quicker than single draws

# Drawing by inversion
GUIDES_PER_CELL = 16
GUIDE_SIZES = (2**15, 2**20)
LEAST_SHARE = 1e-30
BELOW_1 = 1 - 1e-11

# Cutting a law into cells, which start as octaves of its typical size
FINE_OCTAVES = (-26, -4)
FINE_STEP = 1 / 4
WHOLE_OCTAVES = np.arange(-4, 200)
MOST_MASS = 1 / 300
MOST_SKEW = 3e-3  # by which a cell's upper half may miss half its mass,
DEEP = 10  # and that much again for each such fall of the tail's logarithm
LEAST_PART = 1e-9
NARROWEST = 1e-10
FELT = 1e-13  # a share of the mean
FARTHEST = 1e30


@dataclass(frozen=True, eq=False)
class Cells:
    """One law for each `row`, as cells with the exact mass and mean of what they replace.

    Draws are by inversion, so rounding on another processor moves them only by rounding.
    """

    mass: Array
    centre: Array
    width: Array
    row: Array
    gamma: tuple[int, float] | None = None  # the shape and rate, if NumPy can draw the law itself

    @staticmethod
    @lru_cache(maxsize=32)
    def of(
        law: Law, beyond: float = -1, coarse: float = 1, cuts: tuple[float, ...] = ()
    ) -> "Cells":
        """`law`, given that it exceeds `beyond`. No cell straddles one of `cuts`."""
        mass, centre, width = _cells(law, beyond, coarse, cuts)
        if not mass.sum() > 0:
            raise ValueError(f"{law!r} never exceeds {beyond:g}")
        gamma = (law.shape, law.rate) if isinstance(law, Erlang) and beyond < 0 else None
        return Cells(mass / mass.sum(), centre, width, np.zeros(mass.size, int), gamma)

    @staticmethod
    def join(parts: Sequence["Cells"], weights: ArrayLike | None = None) -> "Cells":
        """One row for each of `parts`, or their mixture if there are `weights`."""
        part = np.repeat(np.arange(len(parts)), [each.mass.size for each in parts])
        mass, centre, width = np.hstack([[p.mass, p.centre, p.width] for p in parts])
        if weights is None:
            return Cells(mass, centre, width, part)
        return Cells(mass * np.asarray(weights)[part], centre, width, 0 * part)

    @staticmethod
    def labels(chances: Array) -> "Cells":
        """A law for each row of `chances`, of which only the cell drawn matters."""
        nothing = np.zeros(chances.size)
        return Cells(chances.ravel(), nothing, nothing, np.indices(chances.shape)[0].ravel())

    @cached_property
    def starts(self) -> Array:
        """The first cell of each row."""
        return np.flatnonzero(np.diff(self.row, prepend=-1))

    @cached_property
    def means(self) -> Array:
        return np.add.reduceat(self.mass * self.centre, self.starts)

    @cached_property
    def scale(self) -> float:
        """A typical size other than 0, finite even if the mean is not."""
        sizes = abs(self.centre)
        mass = self.mass * (sizes > TINY)
        return float(np.exp((mass * np.log(sizes + TINY)).sum() / (mass.sum() or 1)))

    @cached_property
    def span(self) -> float:
        """The step of a lattice that holds every value, or 0."""
        sizes = np.unique(abs(self.centre))
        return 0.0 if self.width.any() else common_span(sizes[sizes > TINY][:SPAN_ATOMS]) or 0.0

    def powers(self) -> list[Array]:
        """E X^k within each cell, for k from 0 to 3."""
        centre = self.centre
        variance = self.width**2 * UNIFORM_VARIANCE
        return [centre**0, centre, centre**2 + variance, centre**3 + 3 * centre * variance]

    def quantiles(self, shares: Array) -> Array:
        """The centres of the cells of a single law that hold these `shares` of it."""
        order = np.argsort(self.centre, kind="stable")
        return self.centre[order][np.searchsorted(np.cumsum(self.mass[order])[:-1], shares)]

    def split(self, labels: Array, mass: Array) -> tuple["Cells", Array, Array]:
        """A law for each label, the row of each label, and the cell that each new one came from.

        `labels` and `mass` have an entry for each cell, or a row of them.
        """
        source = np.nonzero(mass > 0)[0]
        labels = labels[mass > 0]
        mass = mass[mass > 0]
        order = np.argsort(labels, kind="stable")
        labels = labels[order]
        mass = mass[order]
        source = source[order]
        sums = np.bincount(labels, mass)
        rows = np.cumsum(sums > 0) - 1
        cells = Cells(mass / sums[labels], self.centre[source], self.width[source], rows[labels])
        return cells, rows, source

    def reweighted(self, logs: Array) -> tuple["Cells", Array]:
        """The laws with masses times exp(`logs`), and the log of what each row then summed to."""
        with np.errstate(divide="ignore"):
            logs = logs + np.log(self.mass)
        peaks = np.maximum.reduceat(logs, self.starts)
        mass = np.exp(logs - peaks[self.row])
        sums = np.add.reduceat(mass, self.starts)
        return replace(self, mass=mass / sums[self.row], gamma=None), peaks + np.log(sums)

    def cumulants(self, theta: float, logs: Array | None = None) -> Array:
        """log E exp(theta X + logs[cell]) for each row."""
        if self.gamma and logs is None:
            return np.array([-self.gamma[0] * np.log1p(-theta / self.gamma[1])])
        return self.reweighted(self._exponents(theta) + (0 if logs is None else logs))[1]

    def cumulant(self, theta: float) -> float:
        """log E exp(theta X) of a single law."""
        return float(self.cumulants(theta)[0])

    def tilted(self, theta: float, logs: Array | None = None) -> "Cells":
        """The laws with densities times exp(theta x + logs[cell])."""
        cells = self.reweighted(self._exponents(theta) + (0 if logs is None else logs))[0]
        slope = theta * self.width
        shift = slope / np.hypot(
            1 / UNIFORM_VARIANCE, 2 * slope
        )  # the tilted mean, in widths from the middle
        return replace(
            cells,
            centre=self.centre + shift * self.width,
            width=self.width * (1 - 2 * abs(shift)),
            gamma=(self.gamma[0], self.gamma[1] - theta) if self.gamma and logs is None else None,
        )

    def _exponents(self, theta: float) -> Array:
        slope = abs(theta) * self.width + TINY
        return theta * self.centre + slope / 2 + np.log(-np.expm1(-slope) / slope)

    @cached_property
    def _inverse(self) -> tuple[Array, Array, Array, Array]:
        """Row r's cells share out [r, r + 1).

        A guide names the first cell of each short stretch, as ~cell if more follow.
        """
        ends = np.cumsum(self.mass)
        last = np.append(self.starts[1:], ends.size) - 1
        ends = np.minimum(ends, self.row + 1)
        ends[last] = self.row[last] + 1
        ends = np.maximum.accumulate(np.maximum(ends, self.row))
        shares = np.diff(ends, prepend=0)
        slopes = self.width / np.where(shares > LEAST_SHARE, shares, np.inf)
        each = 2 ** int(np.log2(np.clip(GUIDES_PER_CELL * ends.size, *GUIDE_SIZES) / last.size + 2))
        passed = np.bincount(np.ceil(ends * each).astype(np.intp), minlength=each * last.size + 1)
        guide = np.cumsum(passed)
        guide = np.where(passed[1:] == 0, guide[:-1], ~guide[:-1])
        return ends, guide, self.centre - slopes * (ends - shares / 2), slopes

    def cell(
        self, shape: Shape, rng: np.random.Generator, row: Array | None = None
    ) -> tuple[Array, Array]:
        """Uniform draws for the laws in `row`, and the cells they fall in."""
        ends, guide = self._inverse[:2]
        draws = rng.random(shape)
        if row is not None:
            draws *= BELOW_1  # or the sum could round up into the next row
            draws += row
        cell = guide.take((draws * (guide.size // self.starts.size)).astype(np.intp))
        unsure = np.flatnonzero(cell < 0)
        hard = draws.take(unsure)
        found = ~cell.take(unsure)
        found += hard >= ends.take(found)
        harder = np.flatnonzero(hard >= ends.take(found))
        found[harder] = np.searchsorted(ends, hard.take(harder), side="right")
        cell.put(unsure, found)
        return draws, cell

    def pick(
        self, shape: Shape, rng: np.random.Generator, row: Array | None = None
    ) -> tuple[Array, Array]:
        """Draws from the laws in `row`, and their cells."""
        draws, cell = self.cell(shape, rng, row)
        offsets, slopes = self._inverse[2:]
        draws *= slopes.take(cell)
        draws += offsets.take(cell)
        return draws, cell

    def draw(self, shape: Shape, rng: np.random.Generator, row: Array | None = None) -> Array:
        """Independent draws."""
        if self.gamma is None:
            return self.pick(shape, rng, row)[0]
        order, rate = self.gamma
        draws = rng.standard_exponential(shape) if order == 1 else rng.standard_gamma(order, shape)
        draws *= 1 / rate
        return draws

    def totals(self, counts: Array, rng: np.random.Generator) -> Array:
        """For each of `counts`, the sum of that many draws, in bounded time and memory."""
        if self.gamma:
            return rng.standard_gamma(self.gamma[0] * counts.astype(float)) / self.gamma[1]
        flat = counts.ravel()
        totals = np.zeros(counts.size)
        many = flat > MANY_DRAWS * self.mass.size
        for index in np.flatnonzero(many):
            hits = rng.multinomial(flat[index], self.mass[::-1])[::-1]
            spread = np.sqrt((hits * self.width**2).sum() * UNIFORM_VARIANCE)
            totals[index] = (hits * self.centre).sum() + spread * rng.uniform(
                -0.5, 0.5
            ) / UNIFORM_VARIANCE**0.5
        few = np.flatnonzero(~many & (flat > 0))
        for part in np.split(few, 1 + np.flatnonzero(np.diff(np.cumsum(flat[few]) // CHUNK))):
            if part.size:
                ends = np.cumsum(flat[part])
                totals[part] = np.add.reduceat(self.draw(ends[-1], rng), ends - flat[part])
        return totals.reshape(counts.shape)


def _cells(law: Law, beyond: float, coarse: float, cuts: tuple[float, ...]) -> Array:
    """The masses, centres and widths of the part of `law` above `beyond`."""
    if isinstance(law, Mixture):
        parts = [_cells(part, beyond, coarse, cuts) for part in law.laws]
        return np.hstack([p * [[w], [1], [1]] for p, w in zip(parts, law.weights, strict=True)])
    if not law.has_density:
        points, masses = law.atoms
        return np.array([masses, points, 0 * points])[:, points > beyond]
    low = max(law.support()[0], beyond)
    high = min(law.support()[1], FAR * law.scale)
    octaves = np.append(np.arange(*FINE_OCTAVES, coarse * FINE_STEP), WHOLE_OCTAVES)
    graded = low + law.scale * np.exp2(octaves)
    edges = np.unique(np.clip([low, *graded, *law.knots, *cuts], low, max(low, high)))
    tails = law.sf(edges)
    count = np.count_nonzero(tails > TINY) + 1
    left = edges[:count][:-1]
    right = edges[1:count]
    upper = tails[:count][:-1]
    lower = tails[1:count]
    rest = float(tails[-1]) * (high < law.support()[1])  # one atom, with its mean if that matters
    excess = float(law.stop_loss(high)) / rest if rest * high > FELT * law.scale else 0
    found = [np.array([[rest], [min(high + excess, FARTHEST * high)], [0]])]
    while left.size:
        middle = (left + right) / 2
        span = right - left
        mass = upper - lower
        half = np.clip(law.sf(middle), lower, upper)
        skew = (half - lower) / np.maximum(mass, LEAST_MASS) - 0.5
        depth = -np.log(np.maximum(upper, TINY) / tails[0])
        split = abs(skew) > coarse * MOST_SKEW * (1 + depth / DEEP)
        split |= mass > coarse * MOST_MASS * tails[0]
        split &= (mass > LEAST_PART * upper + TINY) & (
            span > NARROWEST * np.maximum(left, law.scale)
        )
        shift = skew * 2 / 3  # Simpson's rule for the mean
        found.append(
            np.array([mass, middle + shift * span, span * (1 - 2 * abs(shift))])[:, ~split]
        )
        left = np.append(left[split], middle[split])
        right = np.append(middle[split], right[split])
        upper = np.append(upper[split], half[split])
        lower = np.append(half[split], lower[split])
    cells = np.hstack(found)
    cells = cells[:, cells[0] > 0]
    return cells[:, np.argsort(cells[1], kind="stable")]
