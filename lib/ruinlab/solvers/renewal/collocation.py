"""The whole renewal series by collocation, for a law that has a density and no atoms.

The error is that of the panels, of the forcing's table, and of the kernel's mass times the number
of renewals on the way.
"""

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.numerics.panels import Table
from ruinlab.solvers.renewal.series import Series, tabulate
from ruinlab.solvers.volterra.renewal import MAX_KNOTS, renew

MARGIN = 1e4  # panels are this much more accurate than the answer is wanted
TOLS = (2e-14, 1e-10)
UNRESOLVED = 1e-7  # the relative error of a panel that holds an infinite density
SHAPE_SHARE = 1e-2  # of such a panel's mass, that its unknown shape may misplace
JUMP_ROUNDING = 4e-13  # of a jump's place
ROUNDING = 1e-13
SHORT = 1e-9
SIZE_TOL = 1e-3
SIZE_MARGIN = 10
SHIFTING_KNOTS = 3  # of the law, after each of which the first few other knots recur
SHIFTED_KNOTS = 20


def solve(series: Series, x: Array, tol: float) -> Approx:
    """The sum at x."""
    law = series.law
    if law.atoms.points.size:
        raise Unsolved("it takes no law with atoms")
    reach = x.max() or law.scale
    tol = float(np.clip(tol / MARGIN, *TOLS))
    kernel, mass_error = _kernel(series, reach)
    forcing, breaks = tabulate(series.forcing, law, reach)
    if abs(forcing.values[0, 0]) > 2 * abs(forcing.values[0, 1]):
        raise Unsolved("it takes no forcing that is unbounded at 0")
    own = series.forcing(x)
    live = np.flatnonzero(abs(forcing.values).max(axis=1) > TINY)
    if not live.size:
        return Approx.exact(own)

    # `renew` stops at a solution of 0, so it starts where the forcing does.
    start = forcing.edges[live[0]]
    length = forcing.edges[live[-1] + 1] - start
    forcing = _from_panel(forcing, live[0], live[-1] + 2)
    x = np.maximum(x - start, 0)
    knots = _knots(law.knots, breaks[breaks > start] - start, reach - start)
    solution = gross = renew(kernel, forcing, reach - start, tol, knots)
    if solution.edges[-1] < length * (1 - SHORT):
        raise Unsolved("the solution underflows before the forcing ends")
    relative = ROUNDING + JUMP_ROUNDING * breaks.max(initial=0) / law.scale
    if forcing.values.min() < 0:  # errors are relative to the sum in which nothing cancels
        absolute = Table(forcing.edges, abs(forcing.values), forcing.errors)
        gross = renew(kernel, absolute, reach - start, SIZE_TOL, knots)
        relative += SIZE_MARGIN * tol

    size = abs(gross(x))
    steps = 1 + x / law.layers(np.array([0, reach - start]))[0]
    if series.weight < 1:
        fall = abs(np.log((size + TINY) / (abs(solution.values).max() + TINY)))
        steps = np.minimum(steps, (1 + fall) / (1 - series.weight))
    relative += steps * mass_error + _forcing_errors(forcing, law.scale)[forcing.panel(x)]
    error = solution.errors[solution.panel(x)] * (x <= solution.edges[-1]) + relative * size
    has_begun = x > ROUNDING * start
    return Approx(own + (solution(x) - forcing(x)) * has_begun, error * has_begun)


def _kernel(series: Series, reach: float) -> tuple[Table, float]:
    """The weighted density, and the error of its mass."""
    law = series.law
    fitted = Table.fit(lambda y: series.weight * law.pdf(y), law.tail_table.until(reach).edges)
    # Round an infinite density no polynomial fits, but the panel's mass is known.
    rough = fitted.errors > UNRESOLVED * fitted.values.max(axis=1)
    masses = -series.weight * np.diff(law.sf(fitted.edges))
    values = np.where(rough[:, None], (masses / fitted.widths)[:, None], fitted.values)
    kernel = Table(fitted.edges, values, fitted.errors * ~rough)
    total = series.weight * law.cdf(kernel.edges[-1])
    missed = abs(kernel.tail_integral().values[0, 0] - total)
    return kernel, missed + 8 * EPS + SHAPE_SHARE * masses[1:] @ rough[1:]


def _from_panel(table: Table, first: int, stop: int) -> Table:
    """These panels, moved to start at 0."""
    edges = table.edges[first : stop + 1] - table.edges[first]
    return Table(edges, table.values[first:stop], table.errors[first:stop])


def _knots(of_law: Array, of_forcing: Array, reach: float) -> Array:
    """Given so many, `renew` neither adds them up nor rounds them off a jump."""
    knots = np.union1d(of_forcing, of_law)
    shifted = np.add.outer(of_law[:SHIFTING_KNOTS], knots[:SHIFTED_KNOTS])
    return np.concatenate([knots, shifted.ravel(), np.full(MAX_KNOTS, reach)])


def _forcing_errors(forcing: Table, scale: float) -> Array:
    """Up to each panel, the sum of the errors relative to the forcing's mass nearby."""
    around = scale / 2 * np.array([[-1], [1]]) + forcing.edges[:-1]
    nearby = scale * abs(forcing(around)).max(axis=0) + TINY
    nearby += abs(forcing.values).max(axis=1) * forcing.widths
    return np.cumsum(forcing.errors * forcing.widths / nearby)
