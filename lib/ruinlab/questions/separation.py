"""A penalty that names the time, as a sum of functions of time times penalties in the rest.

Time is first cut where the penalty jumps. On each piece the terms are found by cross approximation
(Bebendorf, 2000) of a table of its values, until nothing is left of the table. A term that goes on
for ever is cut at its last kink too.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import TINY, Array, Unsolved
from ruinlab.numerics.panels import Table
from ruinlab.penalty import POSSIBLE, Penalty
from ruinlab.processes import Process

DECADES = (-9, 13)  # of time round a typical wait, in which jumps are sought
PROBES_PER_DECADE = 2_300  # which is every 0.1%
ROUND_NUMBERS = np.arange(100, 1_000) / 100  # a window that ends on one is found however narrow
BESIDE = np.array([[1 - 1e-13], [1 + 1e-13]])
SIZES = np.exp2(np.arange(-8.0, 12))  # of the other variables, at which time is probed
SAMPLES = 1_500
TIMES = 120  # on a piece
MAX_PIECES = 200
MAX_TERMS = 6
LEFT_OVER = 1e-9  # of the terms' sizes
UNDERFLOW = 1e-150
OTHER_PROBES = np.geomspace(1e-4, 1e6, 12_000)
OFF_ROUND = 1 + 1e-7
MIXED_SIZES = 10  # rows in which the other variables differ in size
SAMPLE_SPREAD = 2.5  # of their logarithms
BESIDE_JUMPS = SAMPLES // 3
KINK_OCTAVES = 74  # which are all the decades
KINK_WIDTH = 1e-5  # of its place: only a kink makes a panel so narrow
KINK_SPREAD = 1e-4  # the panels round one kink lie this close
KINK_DIGITS = 6
KINK_BLUR = 1e-7  # of its place: a cut this far off costs the square of that


class Term(NamedTuple):
    """`in_time` times `rest`, for times from `start` up to but not including `stop`."""

    start: float
    stop: float
    in_time: Callable[[Array], Array]
    rest: Penalty | None


def terms(penalty: Penalty, process: Process) -> list[Term]:
    """Terms that add up to the penalty."""
    names = [name for name in penalty.names if name != "time"]
    scales = {name: process.time_scale if name == "last_wait" else process.scale for name in names}
    penalty(
        {"time": np.full(2, process.time_scale)}
        | {n: x * POSSIBLE.get(n, 1) for n, x in scales.items()}
    )
    rng = np.random.default_rng(0)
    rows = {
        name: scale * np.append(SIZES, rng.permutation(SIZES)[:MIXED_SIZES])
        for name, scale in scales.items()
    }
    breaks = penalty.jumps("time", _probes(process.time_scale), rows)
    if breaks.size >= MAX_PIECES:
        raise Unsolved(f"a penalty may jump at most {MAX_PIECES} times in time: use simulate(...)")
    edges = pairwise([0.0, *breaks.tolist(), math.inf])
    found = []
    for start, stop in edges:
        if names:
            t = inside(start, stop, process.time_scale, TIMES)
            pairs = _crosses(penalty, t, _samples(penalty, scales, t))
            found += [Term(start, stop, *pair) for pair in pairs]
        else:
            found.append(Term(start, stop, lambda t: penalty({"time": t}), None))
    return [part for term in found for part in _cut_at_last_kink(term, process.time_scale)]


def _cut_at_last_kink(term: Term, scale: float) -> list[Term]:
    """What follows the last kink is often a constant, and at least smooth."""
    if term.stop < math.inf:
        return [term]
    edges = inside(term.start, term.stop, scale, KINK_OCTAVES)
    try:
        with np.errstate(all="ignore"):
            table = Table.fit(term.in_time, edges)
    except ValueError:  # far beyond any likely time a penalty may overflow
        return [term]
    is_felt = abs(table.values).max(axis=1) > UNDERFLOW
    starts = table.edges[:-1]
    is_narrow = (table.widths < KINK_WIDTH * starts) & is_felt
    if not is_narrow.any():
        return [term]
    is_last = is_narrow & (starts > starts[is_narrow][-1] * (1 - KINK_SPREAD))
    place = starts[np.where(is_last, table.widths, np.inf).argmin()]
    kink = float(f"{place:.{KINK_DIGITS}g}")  # a round number may lie on a solver's lattice
    if abs(kink - place) > KINK_BLUR * place:
        kink = float(place)
    return [term._replace(stop=kink), term._replace(start=kink)]


def inside(start: float, stop: float, scale: float, count: int) -> Array:
    """Times spread over all the sizes in a piece."""
    first = max(start, 10.0 ** DECADES[0] * min(scale, stop))
    return np.geomspace(first, min(stop, 10.0 ** DECADES[1] * (scale + start)), count + 2)[1:-1]


def _probes(scale: float) -> Array:
    low, high = (round(math.log10(scale)) + decades for decades in DECADES)
    even = np.logspace(low, high, PROBES_PER_DECADE * (high - low)) * OFF_ROUND
    round_numbers = np.outer(10.0 ** np.arange(low, high), ROUND_NUMBERS).ravel()
    return np.union1d(even, BESIDE * round_numbers)


def _samples(penalty: Penalty, scales: Mapping[str, float], t: Array) -> dict[str, Array]:
    """Values of the other variables: at random, and on both sides of each jump in them."""
    rng = np.random.default_rng(0)
    middle = t[[0, t.size // 2, -1]]
    samples = {}
    for name, scale in scales.items():
        others = {"time": middle} | {
            key: np.full(middle.size, size) for key, size in scales.items()
        }
        beside = (BESIDE * penalty.jumps(name, scale * OTHER_PROBES, others)).ravel()
        values = scale * np.exp(rng.normal(0, SAMPLE_SPREAD, SAMPLES))
        if beside.size:
            values[:BESIDE_JUMPS] = np.resize(beside, BESIDE_JUMPS)
        samples[name] = rng.permutation(values)
    return samples


def _crosses(
    penalty: Penalty, t: Array, samples: Mapping[str, Array]
) -> list[tuple[Callable[[Array], Array], Penalty]]:
    """The terms on one piece. Each `rest` is the penalty itself at one time, to scale."""
    values = penalty.unchecked({"time": t[:, None], **samples})
    values = np.where(np.isfinite(values), values, np.nan)
    left = values
    sizes = abs(values)
    pivots: list[tuple[Any, ...]] = []
    with np.errstate(all="ignore"):
        while (
            share := np.nan_to_num(abs(left) / (sizes + UNDERFLOW / LEFT_OVER))
        ).max() > LEFT_OVER:
            if len(pivots) == MAX_TERMS:
                raise Unsolved(
                    f"a penalty in time must be a sum of at most {MAX_TERMS} functions of time, "
                    "each multiplied by a function of the other variables: use simulate(...)"
                )
            # Among the entries least touched by cancelling, the one nearest to 1.
            remoteness = np.where(share > share.max() / 2, abs(np.log(abs(left) + TINY)), np.inf)
            pivots.append(pivot := np.unravel_index(np.argmin(remoteness), left.shape))
            cross = np.outer(left[:, pivot[1]], left[pivot[0]] / left[pivot])
            left = left - cross
            sizes = sizes + abs(cross)
    if not pivots:
        return []
    rows, columns = map(list, zip(*pivots, strict=True))
    core = values[np.ix_(rows, columns)]
    units = abs(core).max(axis=1)
    inverse = np.linalg.inv(core / units[:, None])
    fixed = {name: x[columns] for name, x in samples.items()}

    def pair(k: int) -> tuple[Callable[[Array], Array], Penalty]:
        def in_time(time: Array) -> Array:
            return penalty({"time": np.asarray(time)[..., None], **fixed}) @ inverse[:, k]

        def rest(**variables: Array) -> Array:
            return penalty.unchecked({"time": t[rows[k]], **variables}) / units[k]

        return in_time, Penalty(rest, tuple(samples))

    return [pair(k) for k in range(len(pivots))]
