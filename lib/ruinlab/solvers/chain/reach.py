"""How far out each length on the way to ruin can matter to a penalty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.accuracy import TINY, Array
from ruinlab.numerics.exponential import exponential_action
from ruinlab.processes import Walk
from ruinlab.solvers import lundberg
from ruinlab.solvers.riccati import observed, walks

LENGTHS = ("climb", "wait", "deficit")


class Reach(NamedTuple):
    """How far the start and each length matter, the farthest break, and the share cut off."""

    start: float
    climb: float
    wait: float
    deficit: float
    beyond: float
    lost: float


def reach_of(
    walk: Walk,
    u: float,
    discount: float,
    size: Callable[[dict[str, Array]], Array] | None,
    beyond: float,
    share: float,
) -> Reach:
    """Cut each length where all but a `share` of the answer is in, and not before `beyond`.

    The answer is sketched along that length as the penalty's `size` there, times the length's own
    weight, times the chance of a fall long enough to cover it.
    """
    scale = walk.scale
    falls, extent = _falls(walk, discount)
    beyond = beyond if walk.batch else min(beyond, extent)
    x = beyond + scale * 2.0 ** np.arange(-4, np.log2(extent / scale + 1) + 0.25, 0.125)
    decay = _decay(walk, discount)
    waits = np.zeros(x.size)
    for step in walk.steps if walk.premium else ():
        age = step.age if step.age < np.inf else 0
        t = x / walk.premium
        rest = step.waits.sf(age + t) / step.waits.sf(age) * (1 + t / step.waits.scale)
        waits = np.maximum(waits, rest * np.exp(-discount * t))
    weights = [x * np.exp(-decay * (x - beyond)), waits, x / (1 + decay * x)]
    tails = [falls(x + shift) for shift in (0, min(u + beyond, extent / 2))]
    others = scale * np.exp(np.random.default_rng(0).normal(-1, 1.5, (4, 24, 1)))
    others += beyond * (np.arange(24)[:, None] >> np.arange(4)[:, None, None] & 1)
    lengths = dict(zip(("low", *LENGTHS), others, strict=True))
    lengths["low"] = np.minimum(lengths["low"], u)
    sizes = [
        size(lengths | {name: x}).max(axis=0) + 0 * x if size else 1 + 0 * x for name in LENGTHS
    ]
    ends = []
    lost = 10 * share
    for name, weight, along in zip(LENGTHS, weights, sizes, strict=True):
        # A penalty that was 0 wherever it was tried may be anything elsewhere.
        growth = np.maximum.accumulate(along)
        end = x[0] if np.any(sizes) else min(x[-1], 1e4 * scale)
        # A longer gap between observations holds more claims, so it is no harder to cover.
        for tail in [1 + 0 * x] if walk.batch and name == "wait" else tails:
            with np.errstate(over="ignore", invalid="ignore"):
                sketch = np.where(weight * tail > TINY, (growth + TINY**0.1) * weight * tail, 0)
            if not (seen := np.flatnonzero(sketch)).size:
                continue
            last = seen[-1]
            peak = sketch.max()
            bounded = tail[last] > 1e-200 and x[last] < 1e30 * scale
            if not bounded and last > 8 and not sketch[last] < 0.999 * sketch[last - 8]:
                raise ValueError(
                    "the penalty has no finite mean: it grows faster than the tail falls"
                )
            later = np.cumsum(sketch[::-1])[::-1] / 8
            end = max(end, x[np.argmax(np.append(later[:-1] <= share * peak, True))])
            if not bounded and last > 8:
                lost += sketch[last] / peak / (1 - sketch[last] / sketch[last - 8])
        ends.append(float(end))
    return Reach(max(u, scale / 64), ends[0], ends[1], ends[2], beyond, lost)


def _decay(walk: Walk, discount: float) -> float:
    """A rate at which the visits to a height fall off, at least."""
    if discount == 0 and walk.drift >= 0:
        return 0.0
    if discount and not any(branch.up for branch in walk.step.branches) and walk.premium:
        return discount / walk.premium
    return lundberg.real_root(walk, discount, 1) or 0.0


def _falls(walk: Walk, discount: float) -> tuple[Callable[[Array], Array], float]:
    """The tail of the fall in one step, roughly, and where it ends."""
    laws = list(dict.fromkeys(branch.jump for step in walk.steps for branch in step.falls))
    if not walk.batch:
        return lambda x: np.max([law.sf(x) for law in laws], 0), max(law.extent for law in laws)
    if walks.obstacle(walk, None) is None:
        ladder, fall, _, _ = observed.batched_descent(walk, discount).descent
        extent = (700 + 3 * len(fall)) / -np.linalg.eigvals(fall).real.max()
        return lambda x: abs(exponential_action(ladder, fall, x, np.ones(len(fall)))), extent
    # If n claims exceed x, then one of them exceeds x / n.
    counts = np.unique(np.round(2.0 ** np.arange(0, 9, 0.5)))[:, None]
    times, masses = walk.step.waits.rule(np.linspace(0, walk.step.longest(1e-20), 200))
    chances = special.pdtrc(counts - 1, walk.batch * times) @ masses
    limit = laws[0].decay_rate
    steps = 2.0 ** np.arange(-3, 7)
    rates = steps / (walk.scale + steps / limit) if limit else np.empty(0)
    with np.errstate(all="ignore"):  # Chernoff's bound is sharper, if the claims are light
        growth = walk.premium * rates + walk.batch * (1 - laws[0].transform(-rates).real)
        rates = rates[growth > -1e4]
        growth = growth[growth > -1e4]
        logs = np.log(walk.step.waits.transform(growth).real) if rates.size else rates

    def tail(x: Array) -> Array:
        chernoff = (logs[:, None] - np.outer(rates, x)).min(axis=0, initial=0)
        return np.minimum(chances @ laws[0].sf(x / counts), np.exp(chernoff))

    return tail, laws[0].extent * counts.max()
