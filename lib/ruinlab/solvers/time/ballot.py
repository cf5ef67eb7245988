"""The sums of Seal's formula on one lattice, as coefficients of generating functions.

The claims' total less the premium has the generating function exp(n (growth - log z)) after n
ticks. It is taken on the circle through Chernoff's saddle point, so rare events keep their digits.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.driver import Goal
from ruinlab.laws import Law
from ruinlab.numerics.circle import tilted
from ruinlab.numerics.panels import Table
from ruinlab.processes import Walk
from ruinlab.solvers import cells
from ruinlab.solvers.request import Reading, Request

CIRCLE = 4  # points on the circle for each cell
DAMPING = 30  # what wraps round the circle is damped by exp(-30), and noise grows by exp(7.5)
SPARE_POINTS = 8
DEVIATIONS = 10  # of the claims' total: a circle that holds so many, and some claims, is enough
SPARE_CLAIMS = 12
RAREST = 1e-22
SPARE_CELLS = 4  # past the largest claim
MAX_CELLS = 2**20
MAX_TICKS = 2**22

LEAST_TILT = 0.1  # over the number of cells
GREATEST_TILT = 3e3
TILT_STEP = 1 / 6  # in its logarithm
LUMPS = 4_096
LEAST_DURATION = 0.05  # in ticks: a steeper tilt could overflow within a whole one

FADED = 40  # a frequency is dropped once it has fallen by exp(-40)
FIRST_TICKS = 256
CHUNK = 2**21
WORK_PER_POINT = 2e4
WORK_PER_TICK = 5


def wandering(mean: float, variance: float, longest: float) -> float:
    """How far from 0 a sum of claims, none above the `longest`, less the premium can get."""
    return abs(mean) + DEVIATIONS * math.sqrt(variance) + SPARE_CLAIMS * longest


class _Charges(NamedTuple):
    """With a row a level and a column a tick: A, and the chance of climbing through 0.

    For a tail, `ever` is A over all time, and `later_climbs` sums the climbs after each tick.
    """

    charge: Approx
    climbs: Approx
    ever: Approx | None = None
    later_climbs: Approx | None = None


@dataclass(frozen=True)
class Lattice:
    """Claims with `masses` on 0, 1, 2, ..., a premium of 1, and a `source` that steps with them.

    No level from `height` up counts. The sums of a tail go on for `spare` more ticks.
    """

    masses: Array
    source: Array
    rate: float
    discount: float
    height: int
    spare: int
    reading: Reading
    goal: Goal

    @classmethod
    def of(
        cls,
        walk: Walk,
        request: Request,
        source: Law | Table,
        width: float,
        top: int,
        aftermath: float,
    ) -> "Lattice":
        """For levels up to the cell `top`, and the time of an `aftermath` more."""
        (claims,) = walk.claim_laws
        tick = width / walk.premium
        spare = math.ceil(aftermath / tick)
        height = top + 1 + spare
        count = math.ceil(min(height, claims.support()[1] / width + SPARE_CELLS))
        if count > MAX_CELLS or height > MAX_TICKS:
            raise Unsolved("its lattice would be too large")
        tails = cells.cell_means(claims, width, count)
        steps = tails if source is claims else cells.cell_means(source, width, count)
        rates = walk.claim_rate * tick, request.discount * tick
        masses = cells.masses_of(tails)
        return cls(masses, steps, *rates, height, spare, request.reading, request.goal)

    def between(self, start: Array, end: Array, early: float = 0, late: float = 0) -> Approx:
        """V from the surplus start + early, when the premium has made that end + late."""
        levels, rows = np.unique(start, return_inverse=True)
        ticks = end - start
        count = int(ticks.max()) + 1
        free = self._charges(levels, count, early, late, ballot=False)
        stays = self._charges(np.zeros(1, int), count, 0, late, ballot=True)
        answer = free.charge.at((rows, ticks))
        if free.later_climbs and stays.ever:
            answer = answer.minus(free.later_climbs.at((rows, ticks)).times(stays.ever))
        self.goal.spend(float(WORK_PER_TICK * ticks.sum() + WORK_PER_POINT * ticks.size))
        for point, (row, n) in enumerate(zip(rows.tolist(), ticks.tolist(), strict=True)):
            climb = free.climbs.at(np.s_[row, 1 : n + 1])
            stay = stays.charge.at(np.s_[0, :n]).at(np.s_[::-1])
            answer.value[point] -= climb.value @ stay.value
            answer.error[point] += climb.error @ abs(stay.value) + abs(climb.value) @ stay.error
        return answer

    def _charges(
        self, levels: Array, count: int, early: float, late: float, ballot: bool
    ) -> _Charges:
        duration = count if count > 1 else max(late - early, LEAST_DURATION)
        count += self.spare
        height = min(int(levels[-1]) + count, self.height)
        tilt = self._saddle(height, float(levels[-1] + levels[0]) / 2, duration)
        points, tilt = self._circle(height, tilt, int(levels[-1]), count)

        def generating(sequence: Array) -> Array:
            return fft.rfft(tilted(sequence[:height], tilt), points)

        log_z = tilt - 2j * np.pi * np.arange(points // 2 + 1) / points
        growth = self.rate * (generating(self.masses) - 1) - self.discount
        source = self.rate * generating(self.source)
        if ballot:
            source *= 1 - self.rate * generating(self.masses * np.arange(self.masses.size))

        def over(fraction: float) -> Array:
            """The charge for this first part of a tick."""
            return source * np.expm1(fraction * growth) / (growth + TINY)

        factors = {"climb": np.ones(growth.size)}
        if self.reading is Reading.DENSITY:
            factors["last"] = source * np.exp(late * growth)
        else:
            factors["whole"] = over(1)
            factors |= {"last": over(late)} if late else {}
        weights = np.where(np.arange(growth.size) % (points / 2), 2, 1) / points
        starts = weights * np.exp(-np.outer(levels, log_z) - early * growth)
        rows = starts * np.array(list(factors.values()))[:, None, :]
        logs = growth - log_z
        if self.spare and logs.real.max() >= 0:
            raise Unsolved("ruin is likelier after this time than before")
        sums = _power_sums(rows.reshape(-1, growth.size), logs, count, self.rate)
        sums = sums.reshape(len(factors), levels.size, count)
        named = {name: sums.at(k) for k, name in enumerate(factors)}
        last = named.get("last", Approx.zeros((levels.size, count)))
        if self.reading is Reading.DENSITY:
            return _Charges(last, named["climb"])
        if self.reading is Reading.AFTER:
            left_out = abs(rows).sum(axis=2, keepdims=True) * _geometric(logs.real.max(), count)
            climbs = _from_each(named["climb"]).widened(left_out[0])
            charge = _from_each(named["whole"]).widened(left_out[1])
            ever = charge.at((0, 0))
            return _Charges(charge.minus(last), named["climb"], ever, climbs.at(np.s_[:, 1:]))
        earlier = [np.pad(part[:, :-1], ((0, 0), (1, 0))).cumsum(axis=1) for part in named["whole"]]
        missed = (starts @ over(early)).real[:, None]
        charge = Approx(last.value + earlier[0] - missed, last.error + earlier[1])
        return _Charges(charge.widened(named["whole"].error[:, :1] * bool(early)), named["climb"])

    def _circle(self, height: int, tilt: float, level: int, ticks: int) -> tuple[int, float]:
        """The number of points and the log-radius.

        A circle that holds all the tilted paths needs no damping, and after many claims is short.
        """
        damped = CIRCLE * height + SPARE_POINTS
        masses = abs(tilted(self.masses[:height], tilt))
        charges = abs(tilted(self.source[:height], tilt))
        counts = (masses > RAREST * masses.max()) | (charges > RAREST * charges.max())
        sizes = np.arange(masses.size, dtype=float)
        mean = ticks * (self.rate * float(masses @ sizes) - 1)
        variance = ticks * self.rate * float(masses @ sizes**2)
        whole = level + wandering(mean, variance, sizes[counts].max(initial=0) + 1)
        points = fft.next_fast_len(math.ceil(min(damped, whole)), real=True)
        return points, tilt - (1 if whole < damped else DAMPING) / points

    def _saddle(self, height: int, level: float, ticks: float) -> float:
        """The log-radius at which Chernoff's bound on the terms is least."""
        masses = abs(self.masses[:height])
        steepest = GREATEST_TILT / min(height, max(masses.size, GREATEST_TILT))
        tilts = np.exp(np.arange(math.log(LEAST_TILT / height), math.log(steepest), TILT_STEP))
        tilts = np.append(0, tilts)
        if self.spare:  # without a loading, late ruin is rare because ruin is early
            tilts = np.append(tilts, -tilts)
        stride = 1 + masses.size // LUMPS  # neighbours are lumped, at the far end of their run
        starts = np.arange(0, masses.size, stride)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            lumps = np.add.reduceat(masses, starts)
            places = np.add.reduceat(masses * np.arange(masses.size), starts) / (lumps + TINY)
            gains = np.exp(np.log(lumps) + np.outer(tilts, places)).sum(axis=1)
            drift = self.rate * (gains - 1) - self.discount - tilts
            charges = np.log(np.add.reduceat(abs(self.source[:height]), starts) + TINY)
            bounds = np.logaddexp.reduce(charges + np.outer(tilts, starts), axis=1)
            bounds += ticks * (drift if self.spare else np.maximum(drift, 0)) - tilts * level
        return float(tilts[np.nanargmin(bounds)])


def _from_each(terms: Approx) -> Approx:
    """The sum of each row's terms from each column on."""
    return Approx(*(part[:, ::-1].cumsum(axis=1)[:, ::-1] for part in terms))


def _geometric(log: float, first: int) -> float:
    """The sum of exp(n log) from the `first` n on."""
    return math.exp(first * log) / -math.expm1(log)


def _power_sums(rows: Array, logs: Array, count: int, rate: float) -> Approx:
    """Re Σ_j rows[:, j] exp(n logs[j]) for n < count, in baby and giant steps for BLAS."""
    answer = Approx.zeros((len(rows), count))
    first = 0
    while first < count:
        stop = min(max(2 * first, FIRST_TICKS), count)
        live = np.flatnonzero(first * (logs.real.max() - logs.real) < FADED)
        baby = min(math.isqrt((stop - first) * len(rows)) + 1, stop - first)
        giant = math.ceil((stop - first) / baby)
        total = np.zeros((len(rows) * giant, baby))
        for part in np.array_split(live, 1 + live.size * (baby + len(rows) * giant) // CHUNK):
            strides = np.vander(np.exp(baby * logs[part]), giant, increasing=True).T
            heads = (rows[:, part] * np.exp(first * logs[part]))[:, None, :] * strides
            steps = np.vander(np.exp(logs[part]), baby, increasing=True)
            total += (heads.reshape(-1, part.size) @ steps).real
        answer.value[:, first:stop] = total.reshape(len(rows), -1)[:, : stop - first]
        # The rounding of a logarithm grows with its power, and is random from one term to the next.
        n = np.arange(first, stop)
        sizes = np.linalg.norm(rows[:, live] * np.exp(first * logs[live].real), axis=1)
        rounding = EPS * (math.sqrt(live.size) * 4 + n * (4 * rate + abs(logs[live]).mean()))
        answer.error[:, first:stop] = np.outer(
            sizes, rounding * np.exp((n - first) * logs.real.max())
        )
        first = stop
    return answer
