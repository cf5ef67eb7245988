"""Heavy tails, which no exponential tilt suits.

Each step is favoured by the outlook for ruin after it, in the manner of Blanchet and Glynn (2008).
Ruin may come after any number of steps. So while a path is far above its minimum, it leaps over
each run of small steps, whose sum it draws with the right mean, variance and skewness.
"""

import numpy as np

from ruinlab.accuracy import TINY, Array
from ruinlab.simulation.bands import Bands
from ruinlab.simulation.cells import LEAST_MASS, Cells
from ruinlab.simulation.outlook import Outlook
from ruinlab.simulation.results import Columns, Sampler
from ruinlab.simulation.steps import Steps
from ruinlab.simulation.walk import BLOCK, Paths, Start, check_length

CLEARANCE = 7  # a leap's small steps, and their sum's deviation, go this often into its headroom
SHORTEST_LEAP = 16
MAX_SURPLUS = 1e13  # in typical claims: beyond, a step is lost in the rounding of the surplus
PATIENT_STEPS = 4 * SHORTEST_LEAP  # that the discount must leave time for
LONGEST_DESCENT = 20  # steps, in units of variance / drift²
MAX_ROWS = 64  # single steps in a block

# The outlook's logarithm changes by at most this over a leap, and by about this over a block.
LEAP_CHANGE = 0.6
BLOCK_CHANGE = 0.3
TIERS_PER_E = 4
MAX_TIERS = 500
SINK = 1 / 5  # of its level
KEY_STRIDE = 1_000  # more than any logarithm of a chance
SNAP_VARIANCE = 1 / 6  # of a squared span
MOST_SKEW = 0.7  # a quarter of what a bent normal law can reach

# Floors that keep logarithms and quotients finite
CHANCES = (1e-200, 1 - 1e-12)
LEAST_VARIANCE = 1e-14
FIXED_WAIT = 1e-9
LEAST_SLOPE = 1e-30
LEAST_DRIFT = 1e-12
LEAST_SHAPE = 1e-20
Block = tuple[Array, Array, Array]


class Guide:
    """Draws steps and leaps with their log likelihood ratios, by tiers of the surplus."""

    def __init__(self, steps: Steps, outlook: Outlook) -> None:
        self.steps = steps
        self.discount = outlook.discount
        self.top = outlook.levels[-1]
        self.bands = bands = Bands(steps, self.top, self.discount)
        marks = TIERS_PER_E * (np.arcsinh(outlook.levels / steps.scale) - outlook.logs)
        first = np.unique(np.floor(marks * min(1, MAX_TIERS / np.ptp(marks))), return_index=True)[1]
        edges = np.append(outlook.levels[first[first < marks.size - 1]], self.top)
        self.edges = edges[1:-1]
        middles = (edges[:-1] + edges[1:]) / 2
        self.slope = -np.diff(outlook(edges)) / np.diff(edges) + TINY

        # A path may sink below its tier within a leap or a block of steps.
        lowest = edges[:-1] - np.minimum(SINK * edges[:-1], LEAP_CHANGE / self.slope)
        levels = np.column_stack([edges[1:], middles, lowest])
        favour = bands.favour(levels, outlook, self.discount, steps.premium)
        self.choice = Cells.labels(favour * bands.mass)
        self.ratios = -np.log(favour).ravel()
        # The chance of a band or any larger one, with and without favour, as a sorted key.
        self.favoured = _tails(favour * bands.mass)
        self.natural = _tails(bands.mass)
        tiers = np.arange(len(favour))[:, None]
        self.keys = np.ravel(KEY_STRIDE * tiers - np.log(self.favoured + LEAST_MASS))

        # A small step's moments, for each number of bands that count as small. Its loss is
        # a multiple of its wait, and a rest that is uncorrelated with the wait.
        # m[i, j] is E[wait^i loss^j].
        m = {key: np.cumsum(v) / np.cumsum(bands.mass) for key, v in bands.moments.items()}
        self.wait = m[1, 0]
        self.loss = m[0, 1]
        self.wait_var = np.maximum(m[2, 0] - self.wait**2, LEAST_VARIANCE * self.wait**2 + TINY)
        self.beta = beta = (m[1, 1] - self.wait * self.loss) / self.wait_var
        beta *= self.wait_var > FIXED_WAIT * self.wait**2
        mean = self.loss - beta * self.wait
        square = m[0, 2] - 2 * beta * m[1, 1] + beta**2 * m[2, 0]
        cube = m[0, 3] - 3 * beta * m[1, 2] + 3 * beta**2 * m[2, 1] - beta**3 * m[3, 0]
        self.rest_var = np.maximum(square - mean**2, LEAST_VARIANCE * steps.scale**2)
        self.rest_third = cube - 3 * mean * square + 2 * mean**3
        self.spread = np.sqrt(self.rest_var + (steps.premium - beta) ** 2 * self.wait_var)
        self.drift = steps.premium * self.wait - self.loss
        typical = np.minimum(np.searchsorted(bands.size, 1 / self.slope), bands.size.size - 1)
        self.stride = self._within(
            BLOCK_CHANGE / np.maximum(self.slope, LEAST_SLOPE / steps.scale), typical
        )

    def _within(self, distance: Array, small: Array) -> Array:
        """How many small steps stay within about `distance`."""
        speed = abs(self.drift[small]) + LEAST_DRIFT * self.steps.scale
        return np.minimum((distance / self.spread[small]) ** 2, distance / speed)

    def reach(self, tier: Array, headroom: Array) -> tuple[Array, Array]:
        """The last band that is small beside `headroom`, and how many steps a leap may cover."""
        distance = headroom / CLEARANCE
        small = np.searchsorted(self.bands.size, distance, side="right") - 1
        length = self._within(np.minimum(distance, LEAP_CHANGE / self.slope[tier]), small)
        worthwhile = (small >= 0) & (self.natural[small + 1] < 1 / (2 * SHORTEST_LEAP))
        # If only the first few steps count, their times are not near enough to a gamma law.
        patient = self.discount * self.steps.waits.scale < 1 / PATIENT_STEPS
        return small, np.floor(length) * (worthwhile & patient)

    def single(self, tier: Array, rows: int, rng: np.random.Generator) -> Block:
        """`rows` steps for each path."""
        cell = self.choice.cell((rows, tier.size), rng, tier)[1]
        return *self.bands.draw(cell - tier * self.bands.mass.size, rng), self.ratios.take(cell)

    def leap(self, level: Array, small: Array, length: Array, rng: np.random.Generator) -> Block:
        """Up to `length` small steps as one, and then the large step, if one cut the run short."""
        tier = np.searchsorted(self.edges, level + length * self.drift[small] / 2)
        waits, losses, logs = np.zeros((3, 2, tier.size))
        chance = np.clip(self.favoured[tier, small + 1], *CHANCES)
        hazard = -np.log1p(-chance)
        count = np.minimum(np.floor(rng.standard_exponential(tier.size) / hazard), length)
        logs[0] = count * (hazard + np.log1p(-self.natural[small + 1]))

        cut = np.flatnonzero(count < length)
        bands = self.bands.mass.size
        key = KEY_STRIDE * tier[cut] - np.log(chance[cut]) + rng.standard_exponential(cut.size)
        band = np.searchsorted(self.keys, key) - 1 - tier[cut] * (bands + 1)
        band = np.clip(band, np.minimum(small[cut] + 1, bands - 1), bands - 1)
        waits[1, cut], losses[1, cut] = self.bands.draw(band, rng)
        logs[1, cut] = self.ratios[tier[cut] * bands + band]

        # The waits add up to a gamma variable and the rest to a skewed normal one. Both are tilted.
        steps = self.steps
        slope = self.slope[tier]
        beta = self.beta[small]
        wait_span = steps.waits.span
        loss_span = steps.losses.span
        mean = count * self.wait[small]
        unit = np.maximum(
            count * self.wait_var[small] - wait_span**2 * SNAP_VARIANCE, LEAST_SHAPE * mean**2
        )
        unit = unit / (mean + TINY) + TINY
        rate = np.maximum(slope * (steps.premium - beta) + self.discount, -0.5 / unit)
        time = rng.standard_gamma(mean / unit) * unit / (1 + rate * unit)
        logs[0] += rate * time - mean / unit * np.log1p(rate * unit)
        variance = np.maximum(count * self.rest_var[small] - loss_span**2 * SNAP_VARIANCE, 0)
        deviation = np.sqrt(variance)
        skewness = count * self.rest_third[small] / (variance * deviation + TINY)
        # A normal z, bent to a z + bend (z² - 1), has the skewness 6 bend - 4 bend³.
        bend = 2**0.5 * np.sin(np.arcsin(np.clip(skewness / 4, -MOST_SKEW, MOST_SKEW)) / 3)
        shift = slope * deviation
        normal = rng.standard_normal(tier.size) + shift
        logs[0] += shift * (shift / 2 - normal)
        rest = deviation * (np.sqrt(1 - 2 * bend**2) * normal + bend * (normal**2 - 1))
        waits[0] = _snap(time, wait_span, rng)
        losses[0] = _snap(count * self.loss[small] + beta * (time - mean) + rest, loss_span, rng)
        return waits, losses, logs


def _tails(mass: Array) -> Array:
    """The sums from each entry to the end of its row, and then 0."""
    padded = np.concatenate([mass, 0 * mass[..., :1]], axis=-1)
    return np.cumsum(padded[..., ::-1], axis=-1)[..., ::-1]


def _snap(values: Array, span: float, rng: np.random.Generator) -> Array:
    """Round to a lattice at random, which keeps the mean and adds span² / 6 to the variance."""
    return span * np.floor(values / span + rng.random(values.size)) if span else values


def guided_walker(
    steps: Steps, u: float, horizon: float, outlook: Outlook, start: Start | None = None
) -> Sampler:
    """A sampler of walks that are steered by `outlook`."""
    if u > MAX_SURPLUS * steps.scale:
        raise ValueError(f"u is above the limit of {MAX_SURPLUS:.0e} typical claims for simulation")
    guide = Guide(steps, outlook)
    variance = guide.spread[np.searchsorted(guide.bands.size[:-1], u)] ** 2
    drift = abs(steps.drift) + LEAST_DRIFT * steps.scale
    descent = min(u / drift, u**2 / variance, LONGEST_DESCENT * variance / drift**2)
    check_length(min(descent, horizon / steps.waits.means[0]))

    def sample(size: int, rng: np.random.Generator) -> Columns:
        paths = Paths(steps, u, horizon, size)
        live = np.arange(size)
        if start:
            waits, losses, logs = start(size, rng)
            live = paths.advance(live, waits[None], losses[None], logs[None])
        while (live := live[paths.level[live] < guide.top]).size:
            level = paths.level[live]
            tier = np.searchsorted(guide.edges, level)
            small, length = guide.reach(tier, level - np.maximum(paths.lowest[live], 0))
            far = length >= SHORTEST_LEAP
            near = length < SHORTEST_LEAP
            going = []
            if far.any():
                block = guide.leap(level[far], small[far], length[far], rng)
                going.append(paths.advance(live[far], *block))
            if near.any():
                rows = min(np.median(guide.stride[tier[near]]), BLOCK / near.sum(), MAX_ROWS)
                rows = min(rows, horizon / steps.waits.means[0] / 2)
                block = guide.single(tier[near], max(int(rows), 1), rng)
                going.append(paths.advance(live[near], *block))
            live = np.concatenate(going)
        return paths.columns()

    return sample
