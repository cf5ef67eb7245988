"""The variables at ruin as sums of four lengths.

Four lengths add up to the last claim: the `low` (the minimum), the `climb` from there to the level
before the last step, the rise during the last `wait`, and the `deficit`. Every variable is a sum
of some of them, and their joint measure is a product of one factor for each and one for the claim.
Lengths that the named variables do not tell apart merge, so n variables cost n dimensions.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.penalty import Penalty
from ruinlab.processes import Walk
from ruinlab.solvers.chain.edges import Edges
from ruinlab.solvers.chain.reach import LENGTHS, reach_of

SUMS = {
    "minimum": ("low",),
    "previous": ("low", "climb"),
    "surplus": ("low", "climb", "wait"),
    "deficit": ("deficit",),
    "last_ladder_height": ("low", "deficit"),
    "last_wait": ("wait",),
    "last_claim": ("low", "climb", "wait", "deficit"),
}
ORDERS = 5  # a point can lie on the atoms of 0 to 4 lengths
MARGIN = 50  # by which each stage beats the tolerance
NESTED_MARGIN = 12  # where integrals are nested, and dear
CUT_MARGIN = 20
TOLS = (1e-13, 1e-6)
MAX_BREAKS = 50
WHOLE_PROBES = 4_096
MAX_SPIKES = 20

#: For each named variable, whether it holds a certain length.
Form = tuple[int, ...]


class Plan(NamedTuple):
    """The form of the `low`, the other lengths by their form, and those that no variable holds."""

    low: Form
    groups: dict[Form, list[str]]
    unnamed: list[str]

    @classmethod
    def of(cls, sums: list[tuple[str, ...]]) -> "Plan":
        groups: dict[Form, list[str]] = {}
        for length in LENGTHS:
            groups.setdefault(tuple(int(length in held) for held in sums), []).append(length)
        unnamed = groups.pop((0,) * len(sums), [])
        return cls(tuple(int("low" in held) for held in sums), groups, unnamed)

    @property
    def named(self) -> set[str]:
        """The lengths that some variable holds, and "rise" if climb and wait go together."""
        together = any({"climb", "wait"} <= set(group) for group in self.groups.values())
        return {length for group in self.groups.values() for length in group} | (
            {"rise"} if together else set()
        )


class Chain(ABC):
    """Questions about some variables at one discount, from levels u on one side of 0.

    The `edges` have breaks for each variable: where the `penalty` jumps, or without one the
    values that will be asked about.
    """

    def __init__(
        self,
        walk: Walk,
        u: Array,
        edges: Edges,
        penalty: Penalty | None,
        discount: complex,
        tol: float,
    ) -> None:
        self.edges = edges
        breaks = edges.breaks
        self.walk = walk
        self.u = u
        self.penalty = penalty
        self.discount = discount
        self.names = tuple(breaks)
        self.below = bool(u.max() < 0)
        self.lowest = bool({"minimum", "last_ladder_height"} & set(breaks))
        # Between observations nothing is seen, so the surplus before ruin is the previous one.
        self.sums = [SUMS["previous" if walk.batch and n == "surplus" else n] for n in breaks]
        self.plan = Plan.of(self.sums)
        self.units = [walk.premium if name == "last_wait" else 1.0 for name in breaks]
        self.shifts = [float(walk.step.whole and name == "surplus") for name in breaks]
        self.breaks = [x * unit for x, unit in zip(breaks.values(), self.units, strict=True)]
        if not all(self.units):
            raise Unsolved("last_wait needs a positive premium")
        if self.below and set(breaks) - {"surplus", "previous", "deficit"}:
            raise Unsolved("from a negative u it takes only surplus, previous and deficit")
        nested = penalty and len({self.plan.low, *self.plan.groups}) > 2
        self.tol = float(np.clip(tol / (NESTED_MARGIN if nested else MARGIN), *TOLS))
        farthest = max(float(points[:MAX_BREAKS].max(initial=0)) for points in self.breaks)
        if penalty and walk.step.whole:
            farthest = max(farthest, self._last_spike())
        size = self._size if penalty else None
        self.reach = reach_of(
            walk, float(abs(u).max()), discount.real, size, farthest, self.tol / CUT_MARGIN
        )

    @abstractmethod
    def expectation(self) -> Approx:
        """E[exp(-discount T) penalty; ruin] from each u."""

    @abstractmethod
    def density(self, u: Array, at: Array) -> Approx:
        """The density at the columns of `at`, in a row for each number of atoms it may lie on."""

    @abstractmethod
    def tail(self, u: float, thresholds: Array) -> Approx:
        """The measure of the one variable above each threshold."""

    def _last_spike(self) -> float:
        """The last whole value at which the penalty alone is not 0, as is `deficit == 40`."""
        every = np.arange(float(WHOLE_PROBES))
        last = 0
        for name in ("low", *LENGTHS):
            sizes = self._size(dict.fromkeys(("low", *LENGTHS), np.zeros(1)) | {name: every})
            spikes = (sizes[1:-1] > 0) & (sizes[:-2] == 0) & (sizes[2:] == 0)
            last = (
                max(last, int(np.flatnonzero(spikes)[:MAX_SPIKES].max(initial=-2)) + 2)
                if sizes.size > 2
                else last
            )
        return last

    def _size(self, lengths: dict[str, Array]) -> Array:
        low, groups, _ = self.plan
        if self.walk.step.whole:  # a penalty need only make sense where the variables can be
            lengths = {k: np.floor(x) + (k in ("wait", "deficit")) for k, x in lengths.items()}
        totals = [sum(lengths[name] for name in group) for group in groups.values()]
        return abs(self._penalty([low, *groups], [lengths["low"], *totals]))  # type: ignore[list-item]

    def _penalty(self, forms: Iterable[Form], lengths: Iterable[Array]) -> Array:
        assert self.penalty
        pairs = list(zip(forms, lengths, strict=True))
        variables = {}
        for i, (name, unit, shift) in enumerate(
            zip(self.names, self.units, self.shifts, strict=True)
        ):
            variable = reduce(np.add, [length for form, length in pairs if form[i]])
            variables[name] = variable if (unit, shift) == (1, 0) else variable / unit - shift
        return self.penalty(variables)
