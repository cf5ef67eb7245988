"""The vocabulary of what is seen at ruin, and penalties written in it."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlab.accuracy import TINY, Array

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
POSSIBLE = {"minimum": 0.5, "previous": 0.75, "last_ladder_height": 1.5, "last_claim": 2}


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
    """A vectorised function of the variables in `names`, which it takes by keyword."""

    function: Callable[..., Any]
    names: tuple[str, ...]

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
            return np.all(
                [variables[key] > x + 1e-14 * abs(x) for key, x in limits.items()], axis=0
            )

        return cls(indicator, tuple(limits))

    def __call__(self, variables: Mapping[str, Any]) -> Array:
        """The penalty, in the broadcast shape of `variables`; those not needed are ignored."""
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
        if np.isnan(values).any():
            raise ValueError("penalty returned NaN")
        return values.astype(float, copy=False)

    def breaks(self, name: str, scale: float) -> Array:
        """Where the penalty jumps in one variable, whatever the others are.

        Quadrature can step over a narrow window such as 1 < deficit < 1.01, so the penalty is
        first probed every 0.1% over twelve decades round `scale`.
        """
        if name not in self.names:
            return np.empty(0)
        rows = 1 if len(self.names) == 1 else 12
        spread = scale * np.exp(np.random.default_rng(0).normal(0, 2, (len(self.names), rows, 1)))

        def probe(x: Array, row: Any) -> Array:
            others = {key: values[row] for key, values in zip(self.names, spread, strict=True)}
            with np.errstate(all="ignore"):
                given = np.broadcast_arrays(*(others | {name: x}).values())
                values = self.function(**dict(zip(self.names, given, strict=True)))
            return np.broadcast_to(values, given[0].shape).astype(float)

        # This names what is wrong with a penalty, at values that can be seen together.
        self({key: np.full(2, scale * POSSIBLE.get(key, 1)) for key in self.names})
        x = scale * np.geomspace(1e-6, 1e6, 28_001)[None, :]
        with np.errstate(all="ignore"):
            changes = abs(np.diff(values := probe(x, slice(None))))
            usual = changes[:, :-2] + changes[:, 2:] + 1e-12 * abs(values[:, 1:-2]) + TINY
            row, cell = (part[:2000] for part in np.nonzero(changes[:, 1:-1] > 2 * usual))
            low, high = x[0, cell + 1, None], x[0, cell + 2, None]
            before, after = values[row, cell + 1, None], values[row, cell + 2, None]
            for _ in range(44 if row.size else 0):
                middle = (low + high) / 2
                passed = abs((value := probe(middle, row)) - before) > abs(value - after)
                low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        return np.unique(high)
