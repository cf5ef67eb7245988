"""The matrix method's way into the table."""

from collections.abc import Iterator

from ruinlab.accuracy import Approx, Unsolved
from ruinlab.numerics.arrays import distinct
from ruinlab.processes import MarkovAdditive, Walk
from ruinlab.solvers import lundberg
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.riccati import additive, moments, walks
from ruinlab.solvers.time import inversion

FEW_PHASES = 8  # a discount then costs far less than a call
NEAR = 200  # in typical claims: from further up the transform overflows at a negative discount


def solve(process: Walk | MarkovAdditive, request: Request) -> Iterator[Approx]:
    """Any reading of T's law, for phase-type claims and a penalty in the deficit."""
    levels, columns = distinct(request.u)
    # An inversion's errors are absolute, so take out what is known of the decay in time.
    is_near = 0 <= request.u.min() <= request.u.max() < NEAR * process.scale
    is_late = is_near and request.reading in (Reading.DENSITY, Reading.AFTER)
    if isinstance(process, MarkovAdditive):
        transform = additive.transform(process, request.but(u=levels))
        is_cheap = False
        decay = additive.time_decay(process) if is_late else 0.0
    else:
        transform = walks.transform(process, request.but(u=levels))
        is_cheap = moments.is_phase_type(process) and walks.phases_needed(process) <= FEW_PHASES
        decay = lundberg.time_decay(process) if is_late else 0.0
    if request.reading is Reading.AFTER and not decay:
        raise Unsolved("it knows no rate at which late ruin grows rare")
    yield inversion.read(transform, process, request, decay, is_cheap, columns)
