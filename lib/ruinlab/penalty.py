"""The vocabulary of what is seen at ruin, and penalties written in it."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlab.accuracy import Array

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
