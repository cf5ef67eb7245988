"""Many paths stepped together, a block of steps at a time, until ruin or the horizon."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.simulation.results import Columns, Sampler
from ruinlab.simulation.steps import Increments

BLOCK = 2**16  # steps drawn at once, over all paths: few enough to stay in the cache
MAX_STEPS = 10_000_000  # of an average path
ROUNDING = 1e-9  # relative: a surplus this near 0, or a time this near the horizon, is on it

#: Draws the first step of some paths: waits, losses and log likelihood ratios.
Start = Callable[[int, np.random.Generator], tuple[Array, Array, Array]]
#: From the times and losses of steps to amounts that are added up along each path.
Tally = Callable[[Array, Array], Columns]
SEEN = ("time", "deficit", "minimum", "previous", "last_wait", "last_claim")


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
    steps = steps.tilted(theta, discount) if theta else steps
    to_ruin = (max(u, 0) + steps.scale) / -steps.drift if steps.drift < 0 else math.inf
    length = min(to_ruin, horizon / steps.waits.means[0]) if endless else 1
    if length > MAX_STEPS:
        raise ValueError(
            f"a path would take more than {MAX_STEPS:,} steps, since the loading is zero or small "
            f"for u={u:g}, or the horizon is long: give a shorter, finite horizon"
        )
    floor, deadline = -ROUNDING * steps.scale, horizon * (1 + ROUNDING)

    def sample(size: int, rng: np.random.Generator) -> Columns:
        seen = {name: np.full(size, np.nan) for name in SEEN}
        sums: Columns = {}
        live, logs, taken = np.arange(size), np.zeros(size), 0
        level, lowest, clock = np.full(size, u), np.full(size, u), np.zeros(size)
        while live.size and (endless or not taken):
            if start and not taken:
                waits, losses, logs = start(size, rng)
                logs += theta * (losses - steps.premium * waits) - discount * waits
                waits, losses = waits[None], losses[None]
            else:
                # Steps drawn beyond a path's end are wasted, so blocks are short beside paths.
                rows = max(min(BLOCK // live.size, int(length + taken) // 8), 2048 // live.size, 1)
                waits, losses = steps.draw((rows if endless else 1, live.size), rng)
            taken += len(waits)
            levels = steps.premium * waits
            levels -= losses
            levels[0] += level
            accumulate(levels)
            low, later = levels.min(axis=0), clock + waits.sum(axis=0)
            over = (low < floor) | (later > deadline)
            if tally:
                times = clock + np.cumsum(waits, axis=0)
                fallen = np.cumsum(levels < floor, axis=0) > (levels < floor)
                for name, amounts in tally(times, losses).items():
                    total = np.where(fallen | (times > deadline), 0, amounts).sum(axis=0)
                    sums.setdefault(name, np.zeros(size))[live] += total
            if (ruined := np.flatnonzero(low < floor)).size:
                tracks = levels[:, ruined]
                row = (tracks < floor).argmax(axis=0)
                before = np.arange(len(waits))[:, None] < row
                wait, paths = waits[row, ruined], live[ruined]
                seen["time"][paths] = clock[ruined] + wait + (waits[:, ruined] * before).sum(axis=0)
                seen["deficit"][paths] = -levels[row, ruined]
                seen["minimum"][paths] = np.where(before, tracks, lowest[ruined]).min(axis=0)
                seen["previous"][paths] = np.where(row, levels[row - 1, ruined], level[ruined])
                seen["last_wait"][paths], seen["last_claim"][paths] = wait, losses[row, ruined]
            level, lowest, clock = levels[-1], np.minimum(lowest, low), later
            if over.any():
                going = np.flatnonzero(~over)
                live, level, lowest, clock = live[going], level[going], lowest[going], clock[going]
        logs += discount * np.minimum(seen["time"], deadline) - theta * (u + seen["deficit"])
        columns = conclude(seen, logs, steps, horizon)
        return columns | ({"ruined": 1.0 * (seen["time"] <= deadline)} | sums if tally else {})

    return sample


def accumulate(block: Array) -> None:
    """Sum down the rows in place. Row by row is the faster way for wide blocks."""
    if block.shape[1] < 1024:
        np.cumsum(block, axis=0, out=block)
    else:
        for above, row in pairwise(block):
            row += above


def conclude(seen: Columns, logs: Array, steps: Increments, horizon: float) -> Columns:
    """All the variables and the weight, from those in SEEN and the log likelihood ratio."""
    ruined = seen["time"] <= horizon * (1 + ROUNDING)
    seen["surplus"] = seen["previous"] + steps.premium * seen["last_wait"]
    seen["last_ladder_height"] = seen["minimum"] + seen["deficit"]
    columns = {name: np.where(ruined, values, np.nan) for name, values in seen.items()}
    if not steps.waits.width.any():
        # Sums of atoms such as 0.1 must fall on the right side of an indicator's threshold.
        digits = 9 - round(math.log10(steps.waits.centre.min() or 1))
        columns["time"] = columns["time"].round(digits)
        if not steps.losses.width.any():
            for name in ("surplus", "deficit", "minimum", "previous", "last_ladder_height"):
                columns[name] = columns[name].round(9 - round(math.log10(steps.scale))) + 0.0
    return columns | {"weight": np.exp(np.where(ruined, logs, -np.inf))}
