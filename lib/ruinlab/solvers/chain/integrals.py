"""Penalties, densities and tails in any of the variables at ruin, by quadrature."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Approx, Array
from ruinlab.laws import Atoms
from ruinlab.solvers.chain.forms import ORDERS, Chain, Form
from ruinlab.solvers.chain.grid import Grid
from ruinlab.solvers.chain.measures import NO_ATOMS, NONE, Measure, Weight, distinct, minus, plus
from ruinlab.solvers.chain.reach import LEAST_REACH
from ruinlab.solvers.chain.stages import Route, Stages

CURVED = 0.03  # the share of an answer that may hide in the tips between two curved jumps
SPARE = 1.01
SAME = 1e-13
ROUNDING = 1e-14
FEW_POINTS = 500  # are computed directly, and more read from a table
FEW_READINGS = 100
ROWS = 2_000  # worked on at once
MAX_CORNERS = 20


class Factor(NamedTuple):
    """A measure read at base + slope · low, with its density in a `unit`."""

    measure: Measure
    base: Array
    slope: int
    unit: float = 1.0


class Integrals(Chain):
    """The answers for a walk with a density in its waits or its claims."""

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.walk.scale, self.tol)

    @cached_property
    def stages(self) -> Stages:
        return Stages(self.walk, self.discount, self.reach, self.grid)

    @cached_property
    def routes(self) -> list[Route]:
        delayed = self.below or self.walk.first is not None
        routes = self.stages.routes(self.plan.named, delayed, self.lowest)
        return [route for route in routes if route.above] if self.below else routes

    def _lengths(self, route: Route) -> dict[str, Measure]:
        def one(x: Array, _: bool) -> Approx:
            return Approx(np.ones(x.size), np.zeros(x.size))

        deficit = Measure(self.grid, NO_ATOMS, one, self.reach.deficit, uniform=True)
        return {"climb": route.climb, "wait": route.wait, "deficit": deficit}

    def _top(self, route: Route) -> float:
        """The highest `low`."""
        return max(self.u.max() + route.above * route.start.extent, LEAST_REACH * self.grid.scale)

    def _merged(self, route: Route, group: list[str], end: float = np.inf) -> Measure:
        """The sum of the lengths in `group`, up to `end`."""
        parts = map(self._lengths(route).__getitem__, group)
        clipped = [part if part.end <= end else replace(part, end=end) for part in parts]
        return reduce(lambda first, second: plus(first, second, end), clipped)

    def _less(self, route: Route, whole: Measure, names: list[str], end: float) -> Measure:
        """`whole` less the lengths `names`, one after another, and wanted up to `end`."""
        parts = [self._lengths(route)[name] for name in names]
        while parts:
            whole = minus(whole, [parts.pop()], end + sum(part.extent for part in parts))
        return whole

    # Penalties

    def expectation(self) -> Approx:
        """E[exp(-discount T) penalty; ruin]."""
        parts = [self._first_from_below()] if self.below else []
        for route in self.routes:
            forcing = self._forcing(route)
            top = self._top(route)
            if route.above:
                parts.append(self._from_above(route.start, forcing))
            else:
                parts.append(plus(route.start, forcing, top).at(self.u, exact=True))
        value, error = Approx.total(parts)
        lost = self.reach.lost + CURVED * self.edges.curved
        return Approx(value, error + lost * sum(abs(part.value) for part in parts))

    def _planes(self, forms: list[Form]) -> list[tuple[Array, Array]]:
        """The penalty's slanted jumps, in terms of the lengths of these forms."""
        planes = self.edges.planes if len(forms) > 1 else ()
        return [(np.array(forms) @ (row[:-1] / self.units), row[-1:]) for row in planes]

    def _forcing(self, route: Route) -> Measure:
        """The mean penalty as a function of the `low`. The low's own group is subtracted last."""
        low, groups, unnamed = self.plan
        own = groups.get(low, [])
        top = self._top(route)
        forms = [form for form in groups if form != low]
        parts = [self._merged(route, groups[form]) for form in forms]
        if any(low):
            end = top + sum(self._lengths(route)[name].extent for name in own)
            claim = self._less(route, route.claim, unnamed, end + sum(p.extent for p in parts))
            forms = [low, *forms]
            if parts:
                breaks = list(zip(np.transpose(forms), self.breaks, strict=True))
                weight = Weight(partial(self._penalty, forms), breaks, self._planes(forms))
                return self._less(route, minus(claim, parts, end, weight), own, top)
            parts = [replace(claim, end=min(claim.end, end))]
        # Each variable is now one length, and its breaks are that length's knots.
        for i, form in enumerate(forms):
            knots = [points for held, points in zip(form, self.breaks, strict=True) if held]
            parts[i] = replace(parts[i], knots=np.concatenate([parts[i].knots, *knots]))
        weight = Weight(
            lambda lengths: self._penalty(forms, lengths[: len(forms)]), [], self._planes(forms)
        )
        weighted = plus(*[*parts, self.stages.nothing][:2], np.inf, weight)  # type: ignore[call-arg, arg-type]
        if any(low):
            return self._less(route, weighted, own, top)
        claim = self._less(route, route.claim, unnamed, top + weighted.extent)
        return minus(claim, [weighted], top)

    def _from_above(self, start: Measure, forcing: Measure) -> Approx:
        u = self.u

        def rest(x: Array, row: Array) -> Approx:
            return forcing.at(u[row] + x)

        smooth = start.over_density(rest, forcing.end - u, lambda row: [forcing.cuts - u[row]])
        return Approx.total([smooth, start.over_atoms(rest, u.size)])

    def _first_from_below(self) -> Approx:
        """From a negative u, the first step may end below 0 even if it rises."""
        u = self.u
        sums = []
        breaks = np.append(0, dict(zip(self.names, self.breaks, strict=True)).get("deficit", NONE))
        for sign, side in zip((-1, 1), self.stages.sides(self.walk.step), strict=True):

            def rest(x: Array, row: Array, sign: int = sign) -> Approx:
                assert self.penalty
                deficit = sign * x - u[row]
                seen = {"surplus": u[row], "previous": u[row], "deficit": np.maximum(deficit, 0)}
                return Approx(np.where(deficit > 0, self.penalty(seen), 0), 0 * x)

            def cuts(row: Array, sign: int = sign) -> list[Array]:
                return [sign * (breaks + u[row])]

            stop = -u if sign < 0 else np.full(u.size, np.inf)
            sums += [side.over_density(rest, stop, cuts), side.over_atoms(rest, u.size)]
        return Approx.total(sums)

    # Densities

    def density(self, u: Array, at: Array, end: float | None = None) -> Approx:
        parts = [self._along(route, u, at, end) for route in self.routes]
        value, error = Approx.total(parts + ([self.first_step(u, at)] if self.below else []))
        return Approx(value, error + self.reach.lost * abs(value))

    def first_step(self, u: Array, at: Array) -> Approx:
        """The part of `density` that is ruin in the first step."""
        if self.below:
            return self._density_from_below(u, dict(zip(self.names, at, strict=True)))
        return Approx.total(
            [self._along(route, u, at) for route in self.stages.at_once(self.plan.named)]
        )

    def _along(self, route: Route, u: Array, at: Array, end: float | None = None) -> Approx:
        """The density along one route. No named length is above `end`, or any value in `at`."""
        low, groups, _ = self.plan
        forms = np.array([low, *groups]).T
        at = at * np.array(self.units)[:, None]
        if np.linalg.matrix_rank(forms) < len(at):
            raise ValueError(
                f"{', '.join(self.names)} have no joint density, since one follows from the others"
            )
        pinned = len(at) == forms.shape[1]
        inverse = np.linalg.inv(forms[:, int(not pinned) :]).round()
        bases = inverse @ at
        slopes = 0 * forms[0]
        if not pinned:
            bases = np.vstack([0 * u, bases])
            slopes = np.append(1, -inverse @ low).astype(int)
        end = end or SPARE * max(at.max(), LEAST_REACH * self.grid.scale)
        sign = 1 if route.above else -1
        measures = self._density_measures(route, end)
        factors = [Factor(route.start, sign * (bases[0] - u), sign * slopes[0])]
        for measure, group, base, slope in zip(
            measures, groups.values(), bases[1:], slopes[1:], strict=False
        ):
            timed = "last_wait" in self.names and group == ["wait"]
            factors.append(Factor(measure, base, slope, self.walk.premium if timed else 1))
        factors.append(Factor(measures[-1], bases.sum(axis=0), slopes.sum()))
        slack = SAME * (abs(u) + abs(at).sum(axis=0))
        fixed = [_read(f, f.base, slack, u.size < FEW_POINTS) for f in factors if not f.slope]
        if not pinned:
            fixed.append(self._over_low([f for f in factors if f.slope], slack))
        return reduce(_joint, fixed).scaled(bases[0] >= 0)

    @cached_property
    def _known(self) -> dict[tuple[Route, float], list[Measure]]:
        return {}

    def _density_measures(self, route: Route, end: float) -> list[Measure]:
        """Each group's measure up to `end`, then that of the claim less the unnamed lengths."""
        if (route, end) not in self._known:
            parts = [self._merged(route, group, end) for group in self.plan.groups.values()]
            longest = self._top(route) + sum(part.extent for part in parts)
            claim = self._less(route, route.claim, self.plan.unnamed, longest)
            self._known[route, end] = [*parts, claim]
        return self._known[route, end]

    def _over_low(self, factors: list[Factor], slack: Array) -> Approx:
        """The integral of the factors' product over the low, which any atom of theirs pins."""
        count = slack.size
        parts = []
        for i, factor in enumerate(factors):
            for point, mass in zip(*factor.measure.atoms, strict=True):
                low = (point - factor.base) * factor.slope
                exact = count * factor.measure.atoms.points.size < FEW_READINGS
                others = [  # a coincidence of atoms is counted with the first of them
                    _read(f, f.base + f.slope * low, slack, exact, atoms=j > i)
                    for j, f in enumerate(factors)
                    if j != i
                ]
                parts.append(reduce(_joint, others).scaled(mass * (low >= 0)))
        if all(factor.measure.density for factor in factors):
            for rows in np.array_split(np.arange(count), 1 + count // ROWS):
                cuts = [(f.measure.cuts - f.base[rows, None]) * f.slope for f in factors]
                first = np.max([c.min(axis=1, initial=np.inf) for c in cuts], axis=0).clip(0)
                last = np.min([c.max(axis=1) for c in cuts], axis=0).clip(first)

                def product(low: Array, row: Array, rows: Array = rows) -> Approx:
                    values = [f.measure.at(f.base[rows[row]] + f.slope * low) for f in factors]
                    return reduce(Approx.times, values)

                edges = np.clip(np.hstack(cuts), first[:, None], last[:, None])
                value, error = self.grid.integrate(product, np.sort(edges, axis=1))
                parts.append(
                    Approx(np.zeros((ORDERS, count), value.dtype), np.zeros((ORDERS, count)))
                )
                parts[-1].put((0, rows), Approx(value, error))
        return Approx.total(parts)

    def _density_from_below(self, u: Array, at: dict[str, Array]) -> Approx:
        up, down = self.stages.sides(self.walk.step)
        slack = SAME * abs(u)
        if "deficit" in at:
            fall = at.pop("deficit") + u
            sides = [Factor(up, -fall, 0), Factor(down, fall, 0)]
            rises, falls = (_read(side, side.base, slack, False) for side in sides)
            answer = Approx.total([rises.scaled((fall < 0) & (fall >= u)), falls.scaled(fall >= 0)])
            answer.value[1] = up.mass_at(-fall, slack) * (fall > u)
        else:
            ruined = [up.beyond(u), up.beyond(-u - slack).scaled(-1), down.beyond(u)]
            answer = Approx.total(ruined).scaled(np.eye(ORDERS, 1))
        for level in at.values():
            answer = _joint(
                answer, _read(Factor(self.stages.nothing, u, 0), level - u, slack, False)
            )
        return answer

    # Tails

    def tail(self, u: float, thresholds: Array) -> Approx:
        """The measure of the one variable above each threshold, from its density and its atoms."""
        held = self.sums[0]
        unit = self.units[0]
        points = [np.array([u])]
        knots = [np.array([abs(u)])]
        for route in self.routes + (self.stages.at_once(self.plan.named) if self.below else []):
            points.append(_sums(held, u, *(part.atoms.points for part in route[1:4])))
            knots.append(_sums(held, u, *(part.corners[:MAX_CORNERS] for part in route[1:4])))
            knots.append(_sums(held, 0, *(part.corners[:MAX_CORNERS] for part in route[1:4])))
        if self.below:
            points.append(-u - self.stages.sides(self.walk.step)[0].atoms.points)

        def row(order: int) -> Callable[..., Approx]:
            return lambda x, _=False: self.density(np.full(x.size, u), x[None], np.inf).at(order)

        lengths = {"low": abs(u), **self.reach._asdict()}
        end = sum(lengths[name] for name in held) + ("low" in held) * max(
            route.start.extent * route.above + route.climb.extent * ("climb" in held)
            for route in self.routes
        )
        end = (u if held == ("low",) else end) / unit
        grid = Grid(self.grid.scale / unit, self.grid.tol)
        atoms = np.append([u] if u < 0 else [], distinct(np.concatenate(points) / unit, np.inf))
        masses, errors = row(1)(atoms)
        smooth = Measure(
            grid,
            Atoms(atoms, masses),
            row(0) if end > 0 else None,
            end,
            distinct(np.concatenate([*knots, *points]) / unit, end),
        )
        lumps = Measure(grid, Atoms(atoms, errors)).beyond(thresholds).value
        value, error = smooth.beyond(thresholds)
        return Approx(value, error + lumps)


def _sums(held: tuple[str, ...], u: float, climb: Array, wait: Array, claim: Array) -> Array:
    """The values of a variable that these values of the lengths fix."""
    if "deficit" not in held:
        lengths = {"low": np.array([u]), "climb": climb, "wait": wait}
        return reduce(np.add.outer, [lengths[name] for name in held]).ravel()
    others = {"low": np.array([u]), "climb": climb, "wait": wait}
    return reduce(
        np.subtract.outer, [claim, *(x for k, x in others.items() if k not in held)]
    ).ravel()


def _read(factor: Factor, x: Array, slack: Array, exact: bool, atoms: bool = True) -> Approx:
    """The factor's density at x in row 0, and its atom there in row 1."""
    value, error = factor.measure.at(np.where(abs(x) <= slack, 0, x), exact).scaled(factor.unit)
    mass = factor.measure.mass_at(x, slack) * atoms
    rest = np.zeros((ORDERS - 2, x.size))
    return Approx(np.vstack([value, mass, rest]), np.vstack([error, ROUNDING * abs(mass), rest]))


def _joint(first: Approx, second: Approx) -> Approx:
    """The product, in which the numbers of atoms add up."""
    rows = [
        Approx.total([first.at(i).times(second.at(order - i)) for i in range(order + 1)])
        for order in range(ORDERS)
    ]
    return Approx(*map(np.array, zip(*rows, strict=True)))
