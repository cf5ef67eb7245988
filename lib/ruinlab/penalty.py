"""The vocabulary of what is seen at ruin, and penalties written in it."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.numerics.jumps import find_jumps

VARIABLES = (
    "time",
    "surplus",
    "deficit",
    "minimum",
    "previous",
    "last_ladder_height",
    "last_wait",
    "last_claim",
)
#: Values that can be seen together, if the surplus and the deficit are 1.
POSSIBLE = {"minimum": 0.5, "previous": 0.75, "last_ladder_height": 1.5, "last_claim": 2}
ROUNDING = 1e-14

PROBES = np.geomspace(1e-6, 1e6, 28_001)  # every 0.1%, in units of a typical value
PROBE_ROWS = 12  # values of the other variables


def check_variables(names: Iterable[str], where: str) -> None:
    """Refuse any name outside the vocabulary."""
    for name in names:
        if name not in VARIABLES:
            near = difflib.get_close_matches(name, VARIABLES, n=1)
            hint = f" (did you mean {near[0]!r}?)" if near else ""
            raise ValueError(
                f"{where} names the unknown variable {name!r}{hint}; "
                f"the variables at ruin are {', '.join(VARIABLES)}"
            )


@dataclass(frozen=True)
class Penalty:
    """A vectorised function of the variables in `names`, which it takes by keyword.

    If it is known to be the indicator of a deficit above some `depth`, solvers can use that.
    """

    function: Callable[..., Any]
    names: tuple[str, ...]
    depth: float | None = None
    _breaks: dict[tuple[str, float], Array] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, penalty: "Callable[..., Any] | Penalty | None") -> "Penalty | None":
        """Read from a user's function which variables it needs. None is the penalty 1."""
        if penalty is None or isinstance(penalty, Penalty):
            return penalty
        example = "such as `lambda deficit: deficit`"
        if not callable(penalty):
            raise TypeError(f"penalty must be a function {example}, not {penalty!r}")
        try:
            parameters = inspect.signature(penalty).parameters.values()
        except ValueError:
            raise TypeError(f"penalty must have named parameters, {example}") from None
        # A parameter with a default, as in `lambda deficit, k=k: ...`, is the caller's own.
        needed = [p for p in parameters if p.default is p.empty or p.name in VARIABLES]
        check_variables((p.name for p in needed), "penalty")
        if any(p.kind not in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY) for p in needed):
            raise TypeError(f"penalty must take its variables by name, {example}")
        return cls(penalty, tuple(p.name for p in needed))

    @classmethod
    def above(cls, limits: Mapping[str, float]) -> "Penalty":
        """The indicator that each variable exceeds its limit by more than rounding."""

        def indicator(**variables: Array) -> Array:
            exceeded = [variables[name] > x + ROUNDING * abs(x) for name, x in limits.items()]
            return np.all(exceeded, axis=0)

        depth = max(limits["deficit"], 0) if set(limits) == {"deficit"} else None
        return cls(indicator, tuple(limits), depth)

    def __call__(self, variables: Mapping[str, Any]) -> Array:
        """The penalty, in the broadcast shape of `variables`; those not needed are ignored."""
        values = self.unchecked(variables)
        if np.isnan(values).any():
            raise ValueError("penalty returned NaN")
        return values

    def unchecked(self, variables: Mapping[str, Any]) -> Array:
        """The same, but NaN is let through, as at values that cannot be seen together."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in variables.values()))
        given = {name: np.broadcast_to(variables[name], shape) for name in self.names}
        try:
            with np.errstate(all="ignore"):
                values = np.broadcast_to(self.function(**given), shape)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"penalty must be vectorised, giving one value for each array element: {error}"
            ) from error
        if values.dtype.kind not in "biuf":
            raise TypeError(f"penalty must return real numbers, not {values.dtype}")
        return values.astype(float, copy=False)

    def breaks(self, name: str, scale: float) -> Array:
        """Where the penalty jumps in one variable, whatever the others are.

        Quadrature can step over a narrow window such as 1 < deficit < 1.01, so the penalty is
        first probed every 0.1% over twelve decades round `scale`.
        """
        if name not in self.names:
            return np.empty(0)
        if (name, scale) not in self._breaks:
            self({key: np.full(2, scale * POSSIBLE.get(key, 1)) for key in self.names})
            rows = 1 if len(self.names) == 1 else PROBE_ROWS
            spread = np.exp(np.random.default_rng(0).normal(0, 2, (len(self.names), rows)))
            others = dict(zip(self.names, scale * spread, strict=True))
            self._breaks[name, scale] = self.jumps(name, scale * PROBES, others)
        return self._breaks[name, scale]

    def jumps(self, name: str, probes: Array, others: Mapping[str, Array]) -> Array:
        """The jumps in one variable between the `probes`, at each entry of the `others`."""

        def along(x: Array, row: Array) -> Array:
            return self.unchecked({key: values[row] for key, values in others.items()} | {name: x})

        return find_jumps(
            along, probes, max((values.size for values in others.values()), default=1)
        )
