"""What the nested integrals of one chain share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ruinlab.accuracy import Approx, Array
from ruinlab.numerics.panels import Effort, Table
from ruinlab.numerics.quadrature import Integrand, Nesting, integrate

MAX_VALUES = 6e7  # of integrands, past which nothing is refined any more


@dataclass(frozen=True, eq=False)
class Grid:
    """A typical length, the relative tolerance, and one budget."""

    scale: float
    tol: float
    effort: Effort = field(default_factory=lambda: Effort(MAX_VALUES))

    def integrate(
        self, function: Integrand, edges: Array, nesting: Nesting | None = None
    ) -> Approx:
        """An integral for each ascending row of `edges`."""
        tol = 2 * self.tol  # few panels use their whole share
        return integrate(
            function, edges, tol, scale=self.scale, nesting=nesting, effort=self.effort
        )

    def fit(self, density: Callable[[Array], Approx], edges: Array) -> Table:
        """A table of a `density` that takes flat points."""

        def checked(x: Array) -> Approx:
            found = density(x.ravel()).reshape(*x.shape)
            if not np.isfinite(found.value).all():
                raise ValueError("the penalty has no finite mean at ruin")
            return found

        return Table.fit(checked, edges, self.tol, scale=self.scale, effort=self.effort)
