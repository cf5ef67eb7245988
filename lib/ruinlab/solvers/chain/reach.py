"""How far out each length on the way to ruin can matter to a penalty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlab.accuracy import LARGEST_EXPONENT, TINY, Array, Unsolved
from ruinlab.numerics.exponential import exponential_action
from ruinlab.processes import Walk
from ruinlab.solvers import lundberg
from ruinlab.solvers.riccati import observed, walks

LENGTHS = ("climb", "wait", "deficit")
LEAST_REACH = 1 / 64  # in typical claims, as are the next two
BLIND_REACH = 1e4
FARTHEST = 1e30
FIRST_OCTAVE = -4
PER_OCTAVE = 8  # points of a sketch
TRIALS = 24
LOG_LENGTH = (-1, 1.5)  # the mean and deviation in the trials
LEAST_SIZE = TINY**0.1
FADED = 1e-200
STILL_RISING = 0.999
LOST_MARGIN = 10

# Between observations
COUNTS = np.unique(np.round(np.exp2(np.arange(0, 9, 0.5))))[:, None]
TILTS = np.exp2(np.arange(-3.0, 7))
STEEPEST = 1e4
RAREST_GAP = 1e-20
GAP_PANELS = 200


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
    octaves = np.arange(FIRST_OCTAVE, np.log2(extent / scale + 1) + 2 / PER_OCTAVE, 1 / PER_OCTAVE)
    x = beyond + scale * np.exp2(octaves)
    decay = _decay(walk, discount)
    weights = [x * np.exp(-decay * (x - beyond)), _waits(walk, x, discount), x / (1 + decay * x)]
    tails = [falls(x + shift) for shift in (0, min(u + beyond, extent / 2))]
    others = _other_lengths(scale, u, beyond)
    sizes = [
        size(others | {name: x}).max(axis=0) + 0 * x if size else 1 + 0 * x for name in LENGTHS
    ]
    ends = []
    lost = LOST_MARGIN * share
    for name, weight, along in zip(LENGTHS, weights, sizes, strict=True):
        # A penalty that was 0 wherever it was tried may be anything elsewhere.
        growth = np.maximum.accumulate(along) + LEAST_SIZE
        end = x[0] if np.any(sizes) else min(x[-1], BLIND_REACH * scale)
        # A longer gap between observations holds more claims, so it is no harder to cover.
        for tail in [1 + 0 * x] if walk.batch and name == "wait" else tails:
            with np.errstate(over="ignore", invalid="ignore"):
                sketch = np.where(weight * tail > TINY, growth * weight * tail, 0)
            if sketch.any():
                last = np.flatnonzero(sketch)[-1]
                if tail[last] <= FADED or x[last] >= FARTHEST * scale:  # it is cut, and not ended
                    lost += _share_beyond(sketch[: last + 1])
                later = np.cumsum(sketch[::-1])[::-1] / PER_OCTAVE
                end = max(end, x[np.argmax(np.append(later[:-1] <= share * sketch.max(), True))])
        ends.append(float(end))
    climb, wait, deficit = ends
    return Reach(max(u, LEAST_REACH * scale), climb, wait, deficit, beyond, lost)


def _waits(walk: Walk, x: Array, discount: float) -> Array:
    """The discounted weight of the waits in which the surplus rises by x."""
    weights = np.zeros(x.size)
    for step in walk.steps if walk.premium else ():
        age = step.age if step.age < np.inf else 0
        if not step.waits.sf(age):
            raise Unsolved("the first wait has run so long that its chance underflows")
        t = x / walk.premium
        rest = step.waits.sf(age + t) / step.waits.sf(age) * (1 + t / step.waits.scale)
        weights = np.maximum(weights, rest * np.exp(-discount * t))
    return weights


def _other_lengths(scale: float, u: float, beyond: float) -> dict[str, Array]:
    """Random values of each length, on both sides of the farthest break in every combination."""
    names = ("low", *LENGTHS)
    logs = np.random.default_rng(0).normal(*LOG_LENGTH, (len(names), TRIALS, 1))
    is_past = np.arange(TRIALS)[:, None] >> np.arange(len(names))[:, None, None] & 1
    lengths = dict(zip(names, scale * np.exp(logs) + beyond * is_past, strict=True))
    return lengths | {"low": np.minimum(lengths["low"], u)}


def _share_beyond(sketch: Array) -> float:
    """What a sketch would add if it went on falling as over its last octave."""
    if sketch.size <= PER_OCTAVE + 1:
        return 0.0
    last = sketch[-1]
    before = sketch[-1 - PER_OCTAVE]
    if not last < STILL_RISING * before:
        raise ValueError("the penalty has no finite mean: it grows faster than the tail falls")
    return float(last / sketch.max() / (1 - last / before))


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
        extent = (LARGEST_EXPONENT + 3 * len(fall)) / -np.linalg.eigvals(fall).real.max()
        return lambda x: abs(exponential_action(ladder, fall, x, np.ones(len(fall)))), extent
    # If n claims exceed x, then one of them exceeds x / n.
    times, masses = walk.step.waits.rule(np.linspace(0, walk.step.longest(RAREST_GAP), GAP_PANELS))
    chances = special.pdtrc(COUNTS - 1, walk.batch * times) @ masses
    limit = laws[0].decay_rate
    rates = TILTS / (walk.scale + TILTS / limit) if limit else np.empty(0)
    with np.errstate(all="ignore"):  # Chernoff's bound is sharper, if the claims are light
        growth = walk.premium * rates + walk.batch * (1 - laws[0].transform(-rates).real)
        rates = rates[growth > -STEEPEST]
        growth = growth[growth > -STEEPEST]
        logs = np.log(walk.step.waits.transform(growth).real) if rates.size else rates

    def tail(x: Array) -> Array:
        chernoff = (logs[:, None] - np.outer(rates, x)).min(axis=0, initial=0)
        return np.minimum(chances @ laws[0].sf(x / COUNTS), np.exp(chernoff))

    return tail, laws[0].extent * COUNTS.max()
