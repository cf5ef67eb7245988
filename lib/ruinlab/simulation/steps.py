"""The law of one step of the surplus, a wait and a loss, and its exponential tilts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import optimize

from ruinlab.accuracy import TINY, Array
from ruinlab.laws import Claims, Law, TimeDependent, as_law
from ruinlab.simulation.cells import Cells, Shape

MAX_LAWS = 1_000  # calls of a user's function from a wait to a law
FEW_LAWS = 8
COARSE = 4  # are the cells of each of many laws
CELL_ERROR = 1e-7
LEAST_FALL = 1e-9  # in typical losses
LITTLE_DRIFT = 1 / 200  # the same
SEEMING_DRIFT = 10  # times that, without the claims too rare for a LONG_WALK
LONG_WALK = 1e7

# The search for a tilt
STRIDE = 4
SHORT_OF_POLE = 1e-12
STEEPEST = 1e9  # over a typical loss
FLATTEST = 1e-14
ROOT_TOL = 1e-13
HASTES = 56  # extra discounts to try
HASTES_PER_OCTAVE = 4
SHORT_HORIZON = 1 / 4  # in typical waits

# Claims that are a function of the wait
FIRST_SHARES = np.r_[1e-12, 1e-6, 1e-3, np.arange(0.031, 1, 1 / 16), 1 - 10.0 ** -np.arange(2, 14)]
MAX_ATOMS = MAX_LAWS // 4
LEAST_ATOM = 1e-10
LIMITS = np.exp2(np.arange(-4.0, 12))[:, None]  # in typical claims
LEAST_LAYER = 1e-3
MISFIT = 1e-6


class Increments(ABC):
    """Independent steps, each adding premium * wait - loss to the surplus."""

    premium: float
    waits: Cells
    losses: Cells
    decay_rate: float  # of the claims' tail

    @abstractmethod
    def draw(self, shape: Shape, rng: np.random.Generator) -> tuple[Array, Array]:
        """Waits and losses. A gain is a negative loss."""

    @abstractmethod
    def cumulant(self, theta: float, discount: float = 0) -> float:
        """A convex function that is 0 where exp(-theta U - discount T) is a martingale."""

    @abstractmethod
    def tilted(self, theta: float, discount: float = 0) -> "Increments":
        """The steps under that martingale."""

    def log_ratio(self, theta: float, discount: float, waits: Array, losses: Array) -> Array:
        """The log likelihood ratio of steps drawn under any tilt, not only one at a root."""
        gained = self.premium * waits - losses
        return self.cumulant(theta, discount) + theta * gained + discount * waits

    @cached_property
    def drift(self) -> float:
        """The mean gain of surplus in a step."""
        return self.drift_within(math.inf)

    def drift_within(self, count: float) -> float:
        """The drift without the losses that are too rare to be seen in `count` steps."""
        losses = self.marginal
        most = losses.quantiles(np.array(1 - 1 / count)) if count < math.inf else count
        paid = self.claims_per_step * losses.mass * np.minimum(losses.centre, most)
        drift = float(self.premium * self.waits.means[0] - paid.sum())
        return drift if abs(drift) > CELL_ERROR * abs(paid).sum() else 0.0  # the cells' own error

    @cached_property
    def marginal(self) -> Cells:
        """The law of a claim or gain, whatever the wait."""
        return self.losses

    @property
    def claims_per_step(self) -> float:
        return 1

    @property
    def heavy(self) -> bool:
        return self.decay_rate == 0

    @property
    def scale(self) -> float:
        """A typical loss."""
        return self.losses.scale

    def root(self, discount: float = 0) -> float | None:
        """The positive root of the cumulant, if there is one."""
        if self.heavy or (not discount and self.drift <= 0):
            return None
        limit = min(self.decay_rate * (1 - SHORT_OF_POLE), STEEPEST / self.scale)
        low = high = min(1 / self.scale, limit / 2)
        while self.cumulant(high, discount) < 0:
            if high == limit:
                return None
            low = high
            high = min(STRIDE * high, limit)
        while self.cumulant(low, discount) >= 0:
            if low * self.scale < FLATTEST:
                return None
            high = low
            low = low / STRIDE
        return optimize.brentq(self.cumulant, low, high, (discount,), xtol=ROOT_TOL * low)

    @cached_property
    def wanders(self) -> bool:
        """Whether ruin is certain, but with so little drift that it may take very many steps."""
        little = self.scale * self.claims_per_step * LITTLE_DRIFT
        return -little < self.drift <= 0 and self.drift_within(LONG_WALK) < SEEMING_DRIFT * little

    def needs_leaps(self, horizon: float, discount: float) -> bool:
        """Whether no exponential tilt brings ruin soon, as with a heavy tail or no loading."""
        if discount or self.drift > 0:
            return not self.root(discount)
        return self.heavy or (horizon == math.inf and self.wanders)

    def aim(self, u: float, horizon: float, discount: float = 0) -> tuple[float, float]:
        """The tilt (theta, s) with s >= `discount` under which ruin comes by the horizon.

        It minimises the bound exp((s - discount) horizon - theta u) on a weighted path.
        """

        def tilt(index: int) -> tuple[float, float, float]:
            extra = 2 ** (index / HASTES_PER_OCTAVE - 2) / horizon if index else 0.0
            theta = self.root(discount + extra)
            if theta is None:
                return (math.inf if index else 0), 0.0, 0.0
            return (extra and extra * horizon) - theta * max(u, 0), theta, discount + extra

        low = 0
        high = HASTES if 0 < horizon < math.inf else 0
        if high and horizon < SHORT_HORIZON * self.waits.scale:  # or few paths would see a claim
            low = 2 * HASTES_PER_OCTAVE
        while low < high:
            middle = (low + high) // 2 if low else 0  # long horizons need no search
            if tilt(middle + 1)[0] < tilt(middle)[0]:
                low = middle + 1
            else:
                high = middle
        return tilt(low)[1:]


@dataclass(frozen=True, eq=False)
class Steps(Increments):
    """A wait, then a loss from the row of `losses` that `kinds` gives for the wait's cell."""

    premium: float
    waits: Cells
    losses: Cells
    decay_rate: float
    kinds: Array | None = None

    @classmethod
    def of(
        cls,
        premium: float,
        waits: Law,
        claims: Claims,
        gains: Law | None = None,
        gain_probability: float = 0,
        beyond: float = -1,
    ) -> "Steps":
        """The steps whose wait exceeds `beyond`. A jump is a gain with `gain_probability`."""
        times, kinds, laws = _branches(waits, claims, beyond)
        rows = [
            Cells.of(law, coarse=COARSE) if len(laws) > FEW_LAWS else Cells.of(law) for law in laws
        ]
        if gains is not None and gain_probability:
            up = Cells.of(gains)
            up = replace(up, centre=-np.maximum(up.centre, TINY))  # a gain of 0 is still a gain
            rows = [Cells.join([up, row], [gain_probability, 1 - gain_probability]) for row in rows]
        decay_rate = math.inf if gain_probability == 1 else min(law.decay_rate for law in laws)
        return cls(
            premium, times, rows[0] if kinds is None else Cells.join(rows), decay_rate, kinds
        )

    def _by_wait(self, by_row: Array) -> Array:
        return by_row if self.kinds is None else by_row[self.kinds]

    @cached_property
    def marginal(self) -> Cells:
        shares = np.ones(1) if self.kinds is None else np.bincount(self.kinds, self.waits.mass)
        losses = self.losses
        return replace(losses, mass=losses.mass * shares[losses.row], row=0 * losses.row)

    @cached_property
    def can_fall(self) -> bool:
        """Whether a step can lower the surplus at all."""
        losses = self.losses
        waits = self.waits
        tops = np.where(losses.mass > 0, losses.centre + losses.width / 2, -math.inf)
        worst = self._by_wait(np.maximum.reduceat(tops, losses.starts))
        margin = worst - self.premium * (waits.centre - waits.width / 2)
        return bool((margin[waits.mass > 0] > LEAST_FALL * self.scale).any())

    def draw(self, shape: Shape, rng: np.random.Generator) -> tuple[Array, Array]:
        if self.kinds is None:
            return self.waits.draw(shape, rng), self.losses.draw(shape, rng)
        waits, cell = self.waits.pick(shape, rng)
        return waits, self.losses.draw(shape, rng, self.kinds.take(cell))

    def cumulant(self, theta: float, discount: float = 0) -> float:
        rate = -self.premium * theta - discount
        logs = self.losses.cumulants(theta)
        if self.kinds is None:
            return self.waits.cumulant(rate) + float(logs[0])
        return float(self.waits.cumulants(rate, logs[self.kinds])[0])

    def tilted(self, theta: float, discount: float = 0) -> "Steps":
        logs = None if self.kinds is None else self.losses.cumulants(theta)[self.kinds]
        waits = self.waits.tilted(-self.premium * theta - discount, logs)
        return replace(self, waits=waits, losses=self.losses.tilted(theta))


def _branches(waits: Law, claims: Claims, beyond: float) -> tuple[Cells, Array | None, list[Law]]:
    """The waits' cells, each split between two of a list of claim laws, and the law of each."""
    cells = Cells.of(waits, beyond)
    if isinstance(claims, Law):
        return cells, None, [claims]
    if isinstance(claims, TimeDependent):
        laws = [claims.usual, claims.severe]
        kinds = np.zeros(cells.mass.size, int)
        share = -np.expm1(-claims.decay * cells.centre)
    else:
        nodes, laws = _nodes(cells, claims)
        cells = Cells.of(waits, beyond, cuts=tuple(nodes))
        share, kinds = np.modf(np.interp(cells.centre, nodes, np.arange(len(nodes))))
    mass = np.append(cells.mass * (1 - share), cells.mass * share)
    both = np.array([mass, *np.tile([cells.centre, cells.width], 2)])[:, mass > 0]
    used, kinds = np.unique(np.append(kinds, kinds + 1)[mass > 0], return_inverse=True)
    return Cells(both[0], both[1], both[2], 0 * kinds), kinds, [laws[int(k)] for k in used]


def _nodes(waits: Cells, claims: Callable[[float], object]) -> tuple[list[float], list[Law]]:
    """Waits so close that between two of them the claim law is a mixture of theirs."""
    order = np.argsort(waits.centre)
    centre = waits.centre[order]
    levels = np.cumsum(waits.mass[order])
    atoms = waits.centre[(waits.width == 0) & (waits.mass > LEAST_ATOM)]
    first = np.union1d(waits.quantiles(FIRST_SHARES), atoms[:MAX_ATOMS]).tolist()
    laws = {wait: as_law(claims(wait), f"claims({wait:g})") for wait in first}
    limits = LIMITS * max(laws[first[len(first) // 3]].scale, TINY)

    def layers(wait: float) -> Array:
        """E min(claim, limit) at limits from far below to far above a typical claim."""
        cells = Cells.of(laws[wait], coarse=COARSE)
        return (np.minimum(cells.centre, limits) * cells.mass).sum(axis=1)

    profile = {wait: layers(wait) for wait in first}
    pending = list(pairwise(first))
    for left, right in pending:
        middle = (left + right) / 2
        if not waits.width.any():  # ask only about waits that can occur
            between = centre[(left < centre) & (centre < right)]
            middle = float(between[between.size // 2]) if between.size else left
        if not left < middle < right:
            continue
        if len(laws) >= MAX_LAWS:
            raise ValueError("claims changes too abruptly with the wait to be simulated")
        laws[middle] = as_law(claims(middle), f"claims({middle:g})")
        profile[middle] = layers(middle)
        part = (middle - left) / (right - left)
        mixed = (1 - part) * profile[left] + part * profile[right]
        misfit = np.max(abs(profile[middle] - mixed) / (mixed + LEAST_LAYER * limits[0]))
        if misfit * np.diff(np.interp([left, right], centre, levels))[0] > MISFIT:
            pending += [(left, middle), (middle, right)]
    return sorted(laws), [laws[wait] for wait in sorted(laws)]
