"""The lattice solver: round to ever narrower cells, and extrapolate to a width of 0.

Cell j stands for the level (j + 1/2) width, which makes the error of second order.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.numerics.extrapolation import extrapolate
from ruinlab.numerics.panels import Table
from ruinlab.numerics.quadrature import gauss, sum_by
from ruinlab.penalty import Penalty
from ruinlab.solvers import rise
from ruinlab.solvers.walk import Question, Walk
from ruinlab.solvers.wiener_hopf import MAX_POINTS, Lattice, Tilted, renew, tilted

STENCIL = 8
FIRST_CELLS = 512  # up to the farthest level, on the coarsest lattice
MAX_WORK = 2**23  # points of the FFTs, over all discounts, past which there is no further halving

#: From a width and the indices of some starting levels to the answer there, and the work it took.
Level = Callable[[float, Array], tuple[Approx, float]]


def obstacle(walk: Walk, penalty: Penalty | None) -> str | None:
    """Why this solver does not apply, if it does not."""
    if penalty and set(penalty.names) - {"deficit"} and not _has_exact_ladder(walk, penalty):
        return "for this model it takes penalties in the deficit only"
    return None


def _has_exact_ladder(walk: Walk, penalty: Penalty | None) -> bool:
    return walk.first is None and rise.obstacle(walk, penalty) is None


def solve(walk: Walk, u: Array, penalty: Penalty | None, question: Question, tol: float) -> Approx:
    """Answer `question` at the starting levels u."""
    exact = walk.on_lattice and walk.span and abs(u).max(initial=walk.scale) < 2**17 * walk.span
    if _has_exact_ladder(walk, penalty):
        route = partial(refine, _exact_ladder(walk, u, penalty, question, tol))
    else:
        route = partial(_windowed, walk, u, penalty, question, bool(exact))
    # Far levels start on coarser lattices, and levels below 0 take a step of their own.
    far = np.ceil(np.log(np.maximum(2 * abs(u) / (FIRST_CELLS * walk.scale), 1)) / np.log(8))
    groups = np.where(u < 0, -1, 1) * (1 + far * (not exact))
    answer = Approx.unknown(u.size)
    for group in np.unique(groups):
        index = np.flatnonzero(groups == group)
        width = max(walk.scale / 2, abs(u[index]).max() / FIRST_CELLS)
        if span := walk.span:  # a knot on a cell's edge does not disturb the extrapolation
            width = span * (1 if exact else 2.0 ** math.floor(math.log2(width / span)))
        answer.put(index, route(width, index, tol))
    return answer


def refine(level: Level, width: float, index: Array, tol: float, rough: float = math.inf) -> Approx:
    """Halve the width until the extrapolated answers at `index` meet `tol`, or cannot.

    A jump inside a cell leaves an error of third order that can stay the same over several
    halvings, and so not show. It is as large as that of second order at a width of about `rough`.
    """
    best, active = Approx.unknown(index.size), np.arange(index.size)
    history = np.empty((0, index.size))
    for _ in range(30):
        try:
            (value, noise), work = level(width, index[active])
        except Unsolved:
            if len(history) < 3:
                raise
            break
        history = np.vstack([history[-8:], value])
        if len(history) >= 3:
            value, error = extrapolate(history, (4, 8, 16, 32))
            error = error + abs(history[-1] - history[-2]) * min(width / rough, 1 / 3)
            # Coarse lattices can agree by chance; a later answer that differs overrules them.
            earlier = best.at(active)
            earlier = Approx(earlier.value, np.maximum(earlier.error, abs(value - earlier.value)))
            best.put(active, earlier.or_better(Approx(value, error + 2 * noise)))
            going = (~best.at(active).meets(tol) & (error > noise)) | (len(history) < 4)
            active, history = active[going], history[:, going]
            # The first few halvings gain the most, and are worth more work.
            if not active.size or work > MAX_WORK * (1 if len(history) > 5 else 4):
                break
        width /= 2
    return best


def interpolate(cells: Tilted, first: int, u: Array, width: float, span: float | None) -> Approx:
    """At the levels u, what `cells` holds from the cell `first` on. No stencil crosses a knot."""
    position = u / width
    cell = np.floor(position + 1e-9).astype(int)
    low, high = first, first + cells.values.size
    if span and (block := round(span / width)) >= STENCIL:
        low, high = (
            np.maximum(cell // block * block, low),
            np.minimum((cell // block + 1) * block, high),
        )
    start = np.clip(cell - STENCIL // 2 + (position - cell > 0.5), low, high - STENCIL)
    offsets = (position - 0.5 - start)[:, None] - np.arange(STENCIL)
    offsets[offsets == 0] = 1e-30
    weights = [(-1) ** k * math.comb(STENCIL - 1, k) for k in range(STENCIL)] / offsets
    weights /= weights.sum(axis=1, keepdims=True)
    weights *= np.exp(-cells.tilt * np.arange(STENCIL))
    value = (weights * cells.values[start[:, None] - first + np.arange(STENCIL)]).sum(axis=1)
    untilt = np.exp(-cells.tilt * start)
    return Approx(value * untilt, cells.noise * untilt)


def _cells_for(u: Array, width: float) -> range:
    if u.max() < 0:
        return range(math.floor(u.min() / width) - STENCIL, 0)
    return range(math.ceil(u.max() / width) + STENCIL)


def _exact_ladder(
    walk: Walk, u: Array, penalty: Penalty | None, question: Question, tol: float
) -> Level:
    """With phase-type rises the ladder height is known, and only it needs rounding."""
    reach = u.max() * 1.1 + STENCIL * walk.scale
    kept = 400_000 // (100 + sum(jump.knots.size for jump in walk.jumps))  # about 400 MB
    ladder_at = lru_cache(kept)(rise.ladders(walk, penalty, reach, max(tol * 1e-4, 1e-12)))
    integral = lru_cache(2 * kept)(Table.tail_integral)

    def level(width: float, index: Array) -> tuple[Approx, float]:
        count, work = len(_cells_for(u[index], width)), []
        if 4 * count > MAX_POINTS:
            raise Unsolved(f"the lattice would need more than its limit of {MAX_POINTS:,} points")
        edges = width * np.arange(count + 1)

        def transform(discount: complex) -> Approx:
            work.append(4 * count)
            ladder = ladder_at(discount)
            tail = -np.diff(integral(ladder.tail)(edges)) / width
            forcing = -np.diff(integral(ladder.forcing)(edges)) / width if penalty else tail
            masses = -np.diff(tail, prepend=ladder.tail.values[0, 0])
            tilt = _level_tilt(abs(masses), abs(forcing))
            values, noise = renew(tilted(masses, tilt), tilted(forcing, tilt))
            value, untilt = interpolate(Tilted(values, tilt, 1), 0, u[index], width, walk.span)
            steps = ladder.steps(u[index], abs(value) / (abs(forcing).max() + TINY), walk.scale)
            given = ladder.forcing.errors[ladder.forcing.panel(u[index])] * (abs(value) > 0)
            error = steps * (ladder.error * abs(value) + np.minimum(given, abs(value)))
            return Approx(value, error + untilt * noise[(u[index] / width).astype(int)])

        return question(transform, index), sum(work)

    return level


def _level_tilt(masses: Array, forcing: Array) -> float:
    """The tilt that brings the masses' sum to 1, or less if the forcing would grow."""
    k = np.arange(masses.size)
    with np.errstate(all="ignore"):
        logs = np.log(masses)
        allowed = np.log(30 * forcing.max() / forcing[1:]) / k[1:]
        tilt = min(np.min(-logs[1:] / k[1:]), np.nanmin(allowed, initial=30))
    while tilt > 0:  # Newton's method, which on a convex function never overshoots
        terms = np.exp(logs + tilt * k)
        change = math.log(terms.sum() + TINY) * terms.sum() / (terms @ k + TINY)
        tilt -= max(change, 0)
        if change * masses.size < 0.05:
            break
    return max(tilt, 0.0)


def _windowed(
    walk: Walk,
    u: Array,
    penalty: Penalty | None,
    question: Question,
    exact: bool,
    width: float,
    index: Array,
    tol: float,
) -> Approx:
    """Refine with long moves cut short, then mend the cut on coarse lattices, where it is cheap."""
    breaks = penalty.breaks("deficit", walk.scale) if penalty else np.empty(0)
    farthest, gains = abs(u[index]).max(), any(branch.up for branch in walk.step.branches)

    @cache
    def means(width: float, offset: float, count: int) -> Array:
        """The penalty in each cell below 0."""
        if penalty is None:
            return np.ones(count)
        if exact:
            return penalty({"deficit": width * np.arange(1, count + 1) - offset})
        edges = np.union1d(width * np.arange(count + 1), breaks[breaks < width * count])
        fractions, weights = gauss(4)
        y = edges[:-1, None] + np.diff(edges)[:, None] * fractions
        terms, cell = (
            penalty({"deficit": y}) * weights * np.diff(edges)[:, None] / width,
            y // width,
        )
        # Keep each cell's first moment too, or a jump inside one would upset the extrapolation.
        moments = sum_by(
            cell.astype(int).ravel(), (terms * (y / width - cell - 0.5)).ravel(), count
        )
        return sum_by(cell.astype(int).ravel(), terms.ravel(), count) - np.diff(moments, prepend=0)

    def level(window: float, width: float, index: Array) -> tuple[Approx, float]:
        return solved(window, width, tuple(index))

    @cache
    def solved(window: float, width: float, chosen: tuple[int, ...]) -> tuple[Approx, float]:
        index = np.array(chosen)
        lattices: dict[float, Lattice] = {}
        cells = _cells_for(u[index], width)

        def transform(discount: complex) -> Approx:
            needed = window
            if discount.real > 0 and walk.speed and not gains and not penalty:
                # By the time a longer jump would not ruin, the discount has left nothing.
                needed = min(farthest + 4 * width + 30 * walk.speed / discount.real, window)
            if needed not in lattices:
                lattices[needed] = Lattice(walk, width, needed)
            lattice = lattices[needed]
            if not exact:
                values = lattice.passage(discount, partial(means, width, 0), cells)
                return interpolate(values, cells.start, u[index], width, walk.span)
            cell = np.floor(u[index] / width + 1e-9).astype(int)
            offsets = (u[index] / width - cell).round(9) * width * bool(penalty)
            answer = Approx(np.zeros(index.size, type(discount)), np.zeros(index.size))
            for offset in np.unique(offsets):
                masses, tilt, noise = lattice.passage(
                    discount, partial(means, width, offset), cells
                )
                at = cell[offsets == offset]
                untilt = np.exp(-tilt * at)
                answer.put(
                    offsets == offset, Approx(masses[at - cells.start] * untilt, noise * untilt)
                )
            return answer

        answer = question(transform, index)
        return answer, sum(lattice.work for lattice in lattices.values())

    window = 2 * farthest + min(walk.longest(1e-12), 64 * walk.longest(0.1))
    whole = max(walk.longest(1e-17), *(jump.extent for jump in walk.jumps))
    window = 4 * width * (1 + math.ceil(min(window, whole) / width / 4))
    cut = partial(level, window)
    rough = walk.scale / 4 if breaks.size else math.inf
    answer = cut(width, index)[0] if exact else refine(cut, width, index, tol / 2, rough)
    if window > whole:
        return answer
    mended = cache(
        lambda width: _cut_off(level, window, width, index, tol / 16 * abs(answer.value))
    )
    (value, error), _ = mended(width)
    if exact or Approx(answer.value, abs(value) + error).meets(tol / 4).all():
        return Approx(answer.value + value, answer.error + error + abs(value) * (not exact))

    def total(width: float, active: Array) -> tuple[Approx, float]:
        (value, error), work = mended(width)
        return Approx(answer.value + value, error).at(np.searchsorted(index, active)), work

    value, error = refine(total, 4 * width, index, tol / 2)
    return Approx(value, answer.error + error)


def _cut_off(
    level: Callable[[float, float, Array], tuple[Approx, float]],
    window: float,
    width: float,
    index: Array,
    allowed: Array,
) -> tuple[Approx, float]:
    """What the answer gains as the window doubles without end, and the work of the last step."""
    history, best = [], Approx.unknown(index.size)
    for doubling in range(30):
        try:
            (value, noise), work = level(window * 2**doubling, width, index)
        except Unsolved:
            if doubling < 3:
                raise
            break
        history.append(value)
        if doubling == 1 and (abs(value - history[0]) <= 1e-3 * allowed + noise).all():
            return Approx(value - history[0], abs(value - history[0])), work
        if doubling >= 2:
            best = extrapolate(history)
            if (best.error <= allowed + noise).all() or work > MAX_WORK / 4:
                break
    before, last = abs(np.diff(history[-3:], axis=0))
    if len(history) > 5 and ((last > 0.99 * before) & (last > 0.02 * abs(value) + noise)).any():
        raise Unsolved("the answer grows with the largest claim allowed, and may be infinite")
    return Approx(best.value - history[0], best.error), work
