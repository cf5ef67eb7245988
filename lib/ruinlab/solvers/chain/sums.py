"""Penalties, masses and tails in any of the variables at ruin, for a walk on a lattice.

The stages are those of `stages`, as sequences (Woo, 2010, sections 5.2 and 5.4). Their sums have
only positive terms, so that small masses keep their relative accuracy.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, reduce
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.numerics.circle import tilted
from ruinlab.numerics.extrapolation import extrapolate
from ruinlab.numerics.quadrature import sum_by
from ruinlab.processes import Step
from ruinlab.solvers.cells import DIGITS, ON_NODE, SURE_LEVELS
from ruinlab.solvers.chain.forms import ORDERS, Chain
from ruinlab.solvers.wiener_hopf import Lattice

MAX_CELLS = 2**15
MAX_TERMS = 2e8
NOTHING = np.ones(1)
MAX_ROWS = MAX_TERMS / 20
MAX_INDEX = 1e18
FARTHEST = 1e9
RARE_MARGIN = 1e3
FIRST_REACH = 32  # in typical claims
FEW_CELLS = 2_048
WORTH_EXTRAPOLATING = 4
SLACK = 10
SAME = 1e-12
ROUNDING = 1e-14
CHUNK = 2**18


class Route(NamedTuple):
    """The masses of the fall from u to the minimum, of each later length, and of the claim."""

    start: Array
    lengths: dict[str, Array]
    claim: Array


def _minus(whole: Array, part: Array) -> Array:
    """The masses of a difference, from 0 on."""
    part = part[: whole.size]
    return np.convolve(np.pad(whole, (0, part.size - 1)), part[::-1], "valid")


def _renewal(heights: Array, size: int) -> Array:
    """The sum of the convolution powers of `heights`, doubling the part that is known."""
    known = 1 / (1 - heights[:1])
    heights = np.trim_zeros(heights, "b")
    while (n := known.size) < size:
        forcing = np.convolve(np.pad(heights[: 2 * n], (0, 2)), known)[n : 2 * n]
        known = np.append(known, np.convolve(known, forcing)[:n])
    return known[:size]


def _read(masses: Array, index: Array) -> Array:
    return np.append(masses, 0)[np.where((index >= 0) & (index < masses.size), index, -1)]


class Sums(Chain):
    """The answers for a walk whose every step is a whole number of spans."""

    @cached_property
    def span(self) -> float:
        if self.walk.batch:
            raise Unsolved("with fixed gaps it needs claims with a density")
        assert self.walk.span
        return 1.0 if self.walk.step.whole else self.walk.span

    def _cells(self, length: float) -> int:
        return math.ceil(min(length / self.span, MAX_INDEX)) + 2

    def _limit(self, answer: Callable[[list[Route]], Array]) -> Approx:
        """The `answer`, extrapolated over ever longer sequences if a tail is too long for one."""
        walk = self.walk
        rises = [walk.premium * step.longest(self.tol / RARE_MARGIN) for step in walk.steps]
        rises += [float(b.jump.isf(self.tol / RARE_MARGIN)) for b in walk.step.branches if b.up]
        needed = self._cells(sum(self.reach[:4]) + 2 * max(rises))
        least = max(
            2 * self._cells(self.reach.start + self.reach.beyond),
            self._cells(FIRST_REACH * walk.scale),
        )
        size = needed if needed <= max(WORTH_EXTRAPOLATING * least, FEW_CELLS) else least
        history = []
        best = None
        while size <= MAX_CELLS:
            try:
                routes, relative = self._routes(size)
                history.append(value := answer(routes))
            except Unsolved:
                if best is None:
                    raise
                break
            rounding = (relative + self.reach.lost) * abs(value)
            if size >= needed:
                return Approx(value, rounding)
            if len(history) >= SURE_LEVELS:
                best = extrapolate(history)
                best = Approx(best.value, best.error + rounding)
                if best.meets(SLACK * self.tol).all() and (best.value.any() or size >= FEW_CELLS):
                    break
            size *= 2
        if best is None:
            raise Unsolved(f"the lattice would need more than its limit of {MAX_CELLS:,} points")
        return best

    def _branches(self, step: Step, size: int) -> list[tuple[Array, Array, bool]]:
        speed = self.walk.premium
        branches = []
        if speed:
            times, masses = step.rule(np.arange(size) * self.span / speed * (1 + SAME))
            cells = np.rint(times[:-1] * speed / self.span).astype(int)
            masses = (masses * np.exp(-self.discount * times))[:, :-1]
        else:
            cells = np.zeros(1, int)
            masses = step.transform(self.discount)[:, None]
        for row, (jump, _, up) in zip(masses, step.branches, strict=True):
            points = np.rint(
                jump.atoms.points[jump.atoms.points < (size - 0.5) * self.span] / self.span
            )
            claim = np.bincount(points.astype(int), jump.atoms.masses[: points.size], 2)
            branches.append((sum_by(cells, row, 1), claim, up))
        return branches

    def _routes(self, size: int) -> tuple[list[Route], float]:
        """The ways to ruin with no length above `size` cells, and their relative error."""
        walk = self.walk
        top = self._cells(self.reach.start)
        branches = cache(lambda step: self._branches(step, size))

        def sides(step: Step) -> tuple[Array, Array]:
            rises, falls = np.zeros((2, 2 * size + 2), type(self.discount * 1.0))
            for wait, jump, up in branches(step):
                rise = np.convolve(wait, jump) if up else _minus(wait, jump)
                rises[: rise.size] += rise
                falls[1 : jump.size] += 0 if up else _minus(jump, wait)[1:]
            return tuple(x[: np.flatnonzero(x).max(initial=1) + 1] for x in (rises, falls))  # type: ignore[return-value]

        def routes(start: Array, climb: Array, step: Step) -> list[Route]:
            last = [(wait, jump) for wait, jump, up in branches(step) if not up]
            deficit = np.minimum(np.arange(min(size, self._cells(self.reach.deficit))), 1.0)
            return [
                Route(
                    start[:top],
                    {"climb": climb[:climbing], "wait": wait[:waiting], "deficit": deficit},
                    jump,
                )
                for wait, jump in (
                    last if "wait" in self.plan.named else [(NOTHING, sides(step)[1])]
                )
            ]

        climbing = self._cells(self.reach.climb)
        waiting = self._cells(self.reach.wait)
        rises, falls = sides(walk.step)
        ladder, tilt, noise = Lattice(walk, self.span, size * self.span).ladder(self.discount)
        lows = _renewal(tilted(ladder[: rises.size], -tilt), rises.size)
        climbs = _renewal(_minus(rises, lows), min(size, climbing + top))
        ladder = np.append(0, _minus(falls, climbs)[1:])
        relative = (noise + 16 * EPS) * (4 + top + abs(climbs).sum() / (abs(climbs).max() + TINY))
        if walk.first is None:
            return routes(_renewal(ladder, top), climbs, walk.step), relative
        rises, falls = sides(walk.first)
        lows = _renewal(ladder, top + rises.size)
        lower = np.convolve(falls[:top], lows[:top])[:top] + _minus(lows, rises)[:top]
        higher = np.convolve(_minus(rises, lows), climbs)
        climbing += rises.size
        later = routes(np.append(0, lower[1:]), climbs, walk.step) + routes(
            NOTHING, higher, walk.step
        )
        return routes(NOTHING, NOTHING, walk.first) + later, relative

    def _parts(self, route: Route, unnamed: list[str]) -> tuple[list[Array], Array]:
        """Each group's masses, and those of the claim less the `unnamed` lengths."""
        groups = [[route.lengths[name] for name in group] for group in self.plan.groups.values()]
        merged = [reduce(np.convolve, group)[: route.claim.size] for group in groups]
        return merged, reduce(_minus, [route.lengths[name] for name in unnamed], route.claim)

    def _split(self, u: Array) -> tuple[Array, Array]:
        """Whole cells, and what is left over: it adds to the low and comes off the deficit."""
        cells = np.floor(u / self.span + ON_NODE).astype(int)
        return cells, (u / self.span - cells).round(DIGITS)

    def expectation(self) -> Approx:
        cells, offsets = self._split(self.u)

        def answer(routes: list[Route]) -> Array:
            value = np.zeros(cells.size, type(self.discount * 1.0))
            for route in routes:
                for offset in np.unique(offsets):
                    forcing = self._forcing(route, cells.max() + 1, offset)
                    at = offsets == offset
                    value[at] += _read(np.convolve(route.start, forcing), cells[at])
            return value

        return self._limit(answer)

    def _forcing(self, route: Route, top: int, offset: float) -> Array:
        """The mean penalty for each low below `top`."""
        low, groups, unnamed = self.plan
        parts, claim = self._parts(route, unnamed)
        by_form = dict(zip(groups, parts, strict=True))
        own = by_form.pop(low, NOTHING)
        supports = [np.flatnonzero(part) for part in by_form.values()]
        # Of the low's own group only the totals that can occur are put to the penalty.
        first = int(np.argmax(own != 0))
        totals = (
            np.arange(first, min(top + own.size - 1, claim.size)) if any(low) else np.zeros(1, int)
        )
        if (count := math.prod(map(len, supports))) * totals.size > MAX_TERMS or count > MAX_ROWS:
            raise Unsolved(f"the sum would need more than its limit of {MAX_TERMS:,.0f} terms")
        indices = [grid.ravel() for grid in np.meshgrid(*supports, indexing="ij")]
        used = sum(indices, np.zeros(count, int))
        indices = [index[used < claim.size] for index in indices]
        used = used[used < claim.size]
        masses = math.prod(map(np.take, by_form.values(), indices), start=np.ones(used.size))
        shifts = [offset * ("deficit" in groups.get(form, ())) for form in (low, *by_form)]
        lengths = [
            self.span * (index - shift) for index, shift in zip(indices, shifts[1:], strict=True)
        ]
        if not any(low):
            weights = masses * self._penalty(by_form, lengths)
            return np.append(_minus(claim, sum_by(used, weights, 1))[:top], 0)
        means = np.zeros(top + own.size, np.result_type(masses, claim))
        for rows in np.array_split(totals, 1 + totals.size * used.size // CHUNK):
            column = self.span * (rows[:, None] + offset - shifts[0])
            chances = _read(claim, rows[:, None] + used)
            with np.errstate(invalid="ignore"):
                terms = chances * self._penalty([low, *by_form], [column, *lengths])
            means[rows] = np.where(chances != 0, terms, 0) @ masses
        return _minus(means, own)[:top]

    def _masses(self, routes: list[Route], u: Array, at: Array) -> Array:
        """The masses at the columns of `at`, summed over the lows that fit them."""
        low, groups, unnamed = self.plan
        cells, offsets = self._split(u)
        moved = np.array([("low" in held) - ("deficit" in held) for held in self.sums])
        at = (at + np.array(self.shifts)[:, None]) * np.array(self.units)[:, None] / self.span
        at = at - np.outer(moved, offsets)
        whole = (abs(at - np.rint(at)) < ON_NODE + ROUNDING * abs(at)).all(axis=0)
        at = np.rint(np.clip(at, -1, FARTHEST))
        value = np.zeros(u.size, type(self.discount * 1.0))
        forms = np.reshape(list(groups), (-1, len(low))).T
        lows = np.arange(cells.max() + 1)
        factors = [(route.start, *self._parts(route, unnamed)) for route in routes]
        for rows in np.array_split(np.arange(u.size), 1 + u.size * lows.size // CHUNK):
            rest = at[:, rows, None] - np.outer(low, lows)[:, None]
            lengths = np.rint(np.tensordot(np.linalg.pinv(forms), rest, 1)).astype(int)
            fits = (np.tensordot(forms, lengths, 1) == rest).all(axis=0)
            for start, parts, claim in factors:
                product = _read(start, cells[rows, None] - lows) * _read(
                    claim, lows + lengths.sum(0)
                )
                value[rows] += (math.prod(map(_read, parts, lengths), start=product) * fits).sum(1)
        return value * whole

    def density(self, u: Array, at: Array) -> Approx:
        answer = self._limit(lambda routes: self._masses(routes, u, at))
        return Approx(*(np.eye(ORDERS, 1) * part for part in answer))

    def tail(self, u: float, thresholds: Array) -> Approx:
        held = self.sums[0]
        offset = self._split(np.array(u))[1]

        def answer(routes: list[Route]) -> Array:
            cells = np.arange(max(route.claim.size for route in routes))
            cells = cells + offset * (("low" in held) - ("deficit" in held))
            values = cells * self.span / self.units[0] - self.shifts[0]
            masses = self._masses(routes, np.full(cells.size, u), values[None])
            above = np.searchsorted(
                values, thresholds + ON_NODE * self.span / self.units[0], "right"
            )
            return np.append(np.cumsum(masses[::-1])[::-1], 0)[above]

        return self._limit(answer)
