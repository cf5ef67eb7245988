"""Many paths stepped together, a block of steps at a time, until ruin or the horizon."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ruinlab.accuracy import TINY, Array
from ruinlab.simulation.results import Columns, Sampler
from ruinlab.simulation.steps import Increments

BLOCK = 2**17  # steps drawn at once: enough that threads seldom wait for the interpreter
MAX_STEPS = 10_000_000  # of an average path
ROUNDING = 1e-9  # relative: a surplus this near 0, or a time this near the horizon, is on it

#: Draws the first step of some paths: waits, losses and log likelihood ratios.
Start = Callable[[int, np.random.Generator], tuple[Array, Array, Array]]
#: From the times and losses of steps to amounts that are added up along each path.
Tally = Callable[[Array, Array], Columns]
SEEN = ("time", "deficit", "minimum", "previous", "last_wait", "last_claim")


class Paths:
    """A batch of paths under way, and what was seen at the ruin of those that have ended."""

    def __init__(self, steps: Increments, u: float, horizon: float, size: int) -> None:
        self.steps = steps
        self.floor = -ROUNDING * steps.scale
        self.deadline = horizon * (1 + ROUNDING)
        self.level = np.full(size, u)
        self.lowest = np.full(size, u)
        self.clock = np.zeros(size)
        self.logs = np.zeros(size)
        self.seen = {name: np.full(size, np.nan) for name in SEEN}
        self.sums: Columns = {}

    def advance(
        self,
        live: Array,
        waits: Array,
        losses: Array,
        logs: Array | None = None,
        tally: Tally | None = None,
    ) -> Array:
        """Take a row of steps after another, a column for each of `live`. Returns who goes on."""
        level = self.level.take(live)
        lowest = self.lowest.take(live)
        clock = self.clock.take(live)
        levels = self.steps.premium * waits
        levels -= losses
        levels[0] += level
        if live.size < 4096:
            np.cumsum(levels, axis=0, out=levels)
        else:  # the faster way for a wide block
            for above, below in pairwise(levels):
                below += above
        low = levels.min(axis=0)
        later = clock + waits.sum(axis=0)
        if tally:
            times = clock + np.cumsum(waits, axis=0)
            under = levels < self.floor
            past = (np.cumsum(under, axis=0) > under) | (times > self.deadline)
            for name, amounts in tally(times, losses).items():
                total = np.where(past, 0, amounts).sum(axis=0)
                self.sums.setdefault(name, np.zeros(self.level.size))[live] += total
        if logs is not None:
            self.logs[live] += logs.sum(axis=0)
        if (ruined := np.flatnonzero(low < self.floor)).size:
            seen = self.seen
            paths = live[ruined]
            tracks = levels[:, ruined]
            row = (tracks < self.floor).argmax(axis=0)
            rows = np.arange(len(waits))[:, None]
            seen["time"][paths] = clock[ruined] + (waits[:, ruined] * (rows <= row)).sum(axis=0)
            seen["deficit"][paths] = -levels[row, ruined]
            seen["minimum"][paths] = np.where(rows < row, tracks, lowest[ruined]).min(axis=0)
            seen["previous"][paths] = np.where(row, levels[row - 1, ruined], level[ruined])
            seen["last_wait"][paths] = waits[row, ruined]
            seen["last_claim"][paths] = losses[row, ruined]
            if logs is not None:
                self.logs[paths] -= (logs[:, ruined] * (rows > row)).sum(axis=0)
        self.level[live] = levels[-1]
        self.clock[live] = later
        self.lowest[live] = np.minimum(lowest, low)
        return live[(low >= self.floor) & (later <= self.deadline)]

    def columns(self) -> Columns:
        """All the variables at ruin, and the weight."""
        seen = self.seen
        steps = self.steps
        ruined = self.seen["time"] <= self.deadline
        seen["surplus"] = seen["previous"] + steps.premium * seen["last_wait"]
        seen["last_ladder_height"] = seen["minimum"] + seen["deficit"]
        columns = {name: np.where(ruined, values, np.nan) for name, values in seen.items()}
        if not steps.waits.width.any():
            # Sums of atoms such as 0.1 must fall on the right side of an indicator's threshold.
            columns["time"] = columns["time"].round(9 - round(math.log10(steps.waits.scale)))
        if not (steps.losses.width.any() or (steps.premium and steps.waits.width.any())):
            for name in ("surplus", "deficit", "minimum", "previous", "last_ladder_height"):
                columns[name] = columns[name].round(9 - round(math.log10(steps.scale))) + 0.0
        columns["weight"] = np.exp(np.where(ruined, self.logs, -np.inf))
        return columns | ({"ruined": 1.0 * ruined} | self.sums if self.sums else {})


def check_length(length: float) -> None:
    """Refuse paths of so many steps that they would not end."""
    if length > MAX_STEPS:
        raise ValueError(
            f"a path would take more than {MAX_STEPS:,} steps, since the loading is zero or too "
            "small for this u, or the horizon too long: give a shorter, finite horizon"
        )


def _gentle_start(steps: Increments, u: float, theta: float, discount: float) -> Start | None:
    """A lesser tilt for the first step, if the full one would send it far past ruin."""
    wait = steps.waits.means
    thetas = theta * np.arange(17) / 16
    bounds = [steps.log_ratio(t, discount, wait, u + steps.premium * wait)[0] for t in thetas]
    if min(bounds) > bounds[-1] - 0.5:
        return None
    gentle = float(thetas[np.argmin(bounds)])
    tilted = steps.tilted(gentle, discount)

    def start(size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        waits, losses = tilted.draw(size, rng)
        return waits, losses, steps.log_ratio(gentle, discount, waits, losses)

    return start


def walker(
    steps: Increments,
    u: float,
    horizon: float,
    tilt: tuple[float, float] = (0, 0),
    start: Start | None = None,
    tally: Tally | None = None,
    endless: bool = True,
) -> Sampler:
    """A sampler of walks under `tilt`. Unless `endless`, they stop after their first step."""
    theta, discount = tilt
    tilted = steps.tilted(theta, discount) if theta else steps
    fall = -(tilted.drift_within(MAX_STEPS) if steps.heavy else tilted.drift)
    to_ruin = (max(u, 0) + steps.scale) / fall if fall > 0 else math.inf
    length = min(to_ruin, horizon / (tilted.waits.means[0] or TINY)) if endless else 1
    check_length(length)
    if theta and u < fall and not start and not tally:
        start = _gentle_start(steps, u, theta, discount)

    def sample(size: int, rng: np.random.Generator) -> Columns:
        paths = Paths(steps, u, horizon, size)
        live = np.arange(size)
        taken = 0
        if start:
            waits, losses, logs = start(size, rng)
            logs += theta * (losses - steps.premium * waits) - discount * waits  # as it has its own
            live = paths.advance(live, waits[None], losses[None], logs[None], tally)
            taken = 1
        while live.size and (endless or not taken):
            # Steps drawn beyond a path's end are wasted, so blocks are short beside paths.
            rows = max(min(BLOCK // live.size, int(length + taken) // 6), 4096 // live.size, 1)
            block = tilted.draw((rows if endless else 1, live.size), rng)
            live = paths.advance(live, *block, tally=tally)
            taken = taken + rows
        paths.logs += discount * paths.seen["time"] - theta * (u + paths.seen["deficit"])
        return paths.columns()

    return sample
