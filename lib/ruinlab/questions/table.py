"""Which solvers take which process, and in which order.

With `method="auto"` the rows of a process are tried from the top, each on the points that still
miss the goal. A named method tries its own rows, whatever their `when`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.driver import Attempt, Goal, fall_back
from ruinlab.numerics import bromwich
from ruinlab.numerics.arrays import distinct
from ruinlab.processes import LevelPremium, MarkovAdditive, Process, RedrawnRate, Walk
from ruinlab.solvers import dickson_hipp, lattice, lundberg, mixture
from ruinlab.solvers.chain import solver as chain
from ruinlab.solvers.laplace import big_claim, lin_willmot, periods, spitzer, spitzer_moments
from ruinlab.solvers.laplace import inversion as laplace
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.riccati import levels as matrix_levels
from ruinlab.solvers.riccati import mixed, walks
from ruinlab.solvers.riccati import moments as taylor
from ruinlab.solvers.riccati import solver as riccati
from ruinlab.solvers.time import (
    arrivals,
    bonferroni,
    recursion,
    ripples,
    seal,
    trapezoid,
    uniformisation,
)
from ruinlab.solvers.volterra import levels
from ruinlab.solvers.volterra import walks as collocation

GLANCE = 0.02  # the share of the budget for a quick method that a kink would make slow
TRY = 0.1
MANY_PHASES = 120  # above this, dozens of discounts are quicker on a lattice
MANY_FOR_NEWTON = 12  # the same if the waits are not phase-type
MANY_POINTS = 100
MANY_PERIODS = 100  # from here an inversion is quicker than the recursion
LONG_IF_EXACT = 10  # times as many, if the recursion needs no cells
MANY_TICKS = 50  # in a typical wait: on a finer lattice, few of them are sums of waits
FAR = 4_096  # in typical claims: from here collocation's growing panels beat equal cells
TIGHT = 3e-8
FADED = 3  # the exponent of T's decay, from which its tail is dear as a difference
AT_ONCE = 3e-3  # in typical waits: sooner, a wait's transform is lost in its rounding

EVER = frozenset({Reading.TOTAL})
UNTIL = frozenset({Reading.UNTIL})
IN_TIME = frozenset({Reading.UNTIL, Reading.DENSITY})
MOMENTS = frozenset({Reading.MOMENT})
LATE = frozenset({Reading.AFTER})
ANY_TIME = IN_TIME | LATE
BY_DISCOUNT = IN_TIME | EVER | MOMENTS
EXPLICIT = ANY_TIME | EVER
LATE_TOO = BY_DISCOUNT | LATE
AREA = frozenset({Reading.AREA})  # in continuous time, from a walk's ordinary start

ALWAYS_RECORDED = frozenset({"time", "surplus", "deficit", "last_claim"})  # by every simulation

#: Something that answers a request, to which a part of a question can be handed back.
Reader = Callable[[Process, Request], Approx]
Condition = Callable[[Any, Request], bool]


def _always(process: Process, request: Request) -> bool:
    return True


class Row(NamedTuple):
    """A solver, the `method=` that names it, and the readings that it gives.

    It is tried `when` that holds, with a `share` of the budget. After one that stands `alone`, no
    other is tried. A slow one `if_needed` only gives a first answer in time, never a better one.
    """

    method: str
    solve: Callable[[Any, Request], Iterator[Approx]]
    readings: frozenset[Reading]
    when: Condition = _always
    share: float = 1.0
    alone: bool = False
    if_needed: bool = False


def _has_no_coarse_tick(walk: Walk, request: Request) -> bool:
    is_coarse = (walk.time_span or 0) > walk.time_scale / MANY_TICKS
    return not (walk.waits.has_density or is_coarse)


def _has_few_periods(walk: Walk, request: Request) -> bool:
    return bool(walk.time_span) and not _has_many_periods(walk, request)


def _has_many_periods(walk: Walk, request: Request) -> bool:
    return bool(walk.time_span and request.t.min() > MANY_PERIODS * walk.time_span)


def _is_long_on_a_lattice(walk: Walk, request: Request) -> bool:
    """Whether the recursion, whose work grows like the square of the horizon, would be slower."""
    return walk.on_lattice and _has_many_periods(walk, request.but(t=request.t / LONG_IF_EXACT))


def _is_classical_in_time(walk: Walk, request: Request) -> bool:
    return request.is_inverted and walk.poisson_rate is not None


def _is_a_classical_surface(walk: Walk, request: Request) -> bool:
    """Whether there are so many points that a glance may not have got round to them all."""
    return _is_classical_in_time(walk, request) and request.u.size > MANY_POINTS


def _is_renewal_in_time(walk: Walk, request: Request) -> bool:
    return request.is_inverted and walk.poisson_rate is None


def _has_few_phases(walk: Walk, request: Request) -> bool:
    if not request.is_inverted or walks.obstacle(walk):
        return True
    is_riccati = walk.batch or dickson_hipp.has_matrix_rise(walk)
    return walks.phases_needed(walk) <= (MANY_PHASES if is_riccati else MANY_FOR_NEWTON)


def _has_kinks_in_time(walk: Walk, request: Request) -> bool:
    """Whether the waits break somewhere, and the trapezoid rule is there to take over."""
    breaks = any(step.waits.knots.size for step in walk.steps)
    if not (breaks and request.reading in IN_TIME) or trapezoid.obstacle(walk, request):
        return False
    is_narrow = ripples.is_regular(walk.waits) and not walk.waits.atoms.points.size
    return not is_narrow or np.unique(request.t).size > MANY_POINTS


def _is_beyond_matrices(walk: Walk, request: Request) -> bool:
    """Where they apply, Spitzer's identity would only meet the same kinks at a greater cost."""
    if request.t.max() < AT_ONCE * walk.time_scale:
        return False
    has_matrices = not walks.obstacle(walk) and _has_few_phases(walk, request)
    return _is_renewal_in_time(walk, request) and not has_matrices


def _is_smooth_renewal(walk: Walk, request: Request) -> bool:
    has_kinks = any(jump.knots.size for jump in walk.jumps) or _has_kinks_in_time(walk, request)
    return _is_beyond_matrices(walk, request) and not has_kinks


def _has_kinks_and_gains(walk: Walk, request: Request) -> bool:
    """Whether no method in time is there to take over, and the lattice would be slow too."""
    has_kinks = any(law.knots.size for law in walk.claim_laws)
    return request.reading in IN_TIME and walk.has_gains and has_kinks and not walk.time_span


def _suits_the_lattice(walk: Walk, request: Request) -> bool:
    return not _has_kinks_and_gains(walk, request)


def _is_worth_a_glance(walk: Walk, request: Request) -> bool:
    return _has_few_phases(walk, request) and _has_kinks_in_time(walk, request)


def _is_worth_matrices(walk: Walk, request: Request) -> bool:
    return _has_few_phases(walk, request) and not _has_kinks_in_time(walk, request)


def _is_small_and_spread(walk: Walk, request: Request) -> bool:
    """Whether small matrices save the inversion in u, which takes a line for each octave."""
    if not walk.poisson_rate or walks.obstacle(walk):
        return False
    octaves = distinct(bromwich.octaves(request.u))[0].size
    return walks.phases_needed(walk) <= min(octaves**2, riccati.FEW_PHASES)


def _is_all_phase_type(walk: Walk, request: Request) -> bool:
    """Whether the law of T has no kinks, so that its inversion is sure to converge."""
    return taylor.is_phase_type(walk) and _has_few_phases(walk, request)


def _is_rough(walk: Walk, request: Request) -> bool:
    """Whether an inversion in time would meet kinks or ripples, or lack a known ladder height."""
    laws = [*walk.jumps, *(step.waits for step in walk.steps)]
    has_breaks = any(law.knots.size or law.atoms.points.size for law in laws)
    is_smooth = not (has_breaks or any(map(ripples.is_regular, laws)))
    return not (is_smooth and dickson_hipp.has_matrix_rise(walk))


def _is_too_late_to_subtract(walk: Walk, request: Request) -> bool:
    if walk.on_lattice and not _is_long_on_a_lattice(walk, request):
        return False  # the recursion is exact, and quick
    return bool(lundberg.time_decay(walk) * request.t.max() > FADED)


def _is_far_or_tight(walk: Walk, request: Request) -> bool:
    is_easy = request.u.max() < FAR * walk.scale and request.goal.tol > TIGHT
    return request.reading is Reading.MOMENT or not (request.is_inverted or is_easy)


def _has_no_atoms_in_time(walk: Walk, request: Request) -> bool:
    return not (request.is_inverted and walk.jumps[0].atoms.points.size)


def _is_quick_at_each_rate(process: RedrawnRate, request: Request) -> bool:
    """Whether the rates are few, or Seal's formula is exact at each where the inversion is slow."""
    if mixture.is_exact(process):
        return True
    usual = process.given(process.rate.scale)
    is_fine = request.reading is Reading.DENSITY or request.goal.tol < seal.ROUGH_TOL
    return request.reading in IN_TIME and is_fine and seal.is_cheap_and_exact(usual, request)


def _over_many_periods(walk: Walk, request: Request) -> Iterator[Approx]:
    if not _is_long_on_a_lattice(walk, request):  # even if it is named, it waits for its turn
        raise Unsolved("it needs a walk on a lattice, and a long horizon")
    return lattice.solve(walk, request)


def _takes_a_big_claim(walk: Walk, request: Request) -> bool:
    if not request.is_inverted and dickson_hipp.has_matrix_rise(walk):
        return False  # a known ladder height keeps the digits of a far tail anyway
    is_rough = request.penalty or any(law.knots.size for law in walk.claim_laws)
    if request.reading is Reading.UNTIL and walk.poisson_rate and is_rough:
        return False  # and so does Seal's formula, sooner
    return bool(big_claim.is_rare(walk, request).any())


def _by_a_big_claim(walk: Walk, request: Request) -> Iterator[Approx]:
    return big_claim.solve(solve, walk, request.but(method="laplace"))


def _at_each_rate(process: RedrawnRate, request: Request) -> Iterator[Approx]:
    return mixture.solve(solve, process, request)


TABLE: dict[type[Process], tuple[Row, ...]] = {
    Walk: (
        Row("chain", chain.solve, BY_DISCOUNT, chain.has_corners, alone=True),
        Row("lattice", arrivals.solve, UNTIL, _has_no_coarse_tick, share=0.4),
        Row("lattice", recursion.solve, IN_TIME, _has_few_periods),
        Row("lattice", bonferroni.solve, UNTIL, bonferroni.applies),
        Row("lattice", seal.solve, ANY_TIME, seal.is_cheap_and_exact),
        Row("lattice", uniformisation.solve, IN_TIME, _is_renewal_in_time),
        Row("matrix", taylor.solve, MOMENTS),
        Row("laplace", lin_willmot.solve, MOMENTS, lin_willmot.is_heavy, TRY),
        Row("laplace", spitzer_moments.solve, MOMENTS, lin_willmot.is_heavy, share=0.4),
        Row("matrix", riccati.solve, IN_TIME, _is_small_and_spread, TRY),
        Row("laplace", laplace.solve, EXPLICIT | AREA, _is_classical_in_time, GLANCE),
        Row("matrix", riccati.solve, IN_TIME, _is_all_phase_type),
        Row("matrix", riccati.solve, IN_TIME, _is_worth_a_glance, GLANCE),
        Row("matrix", riccati.solve, LATE_TOO | AREA, _is_worth_matrices, TRY),
        Row("laplace", laplace.solve, EXPLICIT | AREA, _is_renewal_in_time, GLANCE),
        Row("laplace", _by_a_big_claim, EXPLICIT, _takes_a_big_claim, share=0.8),
        Row("laplace", spitzer.solve, IN_TIME, _has_many_periods, TRY),
        Row("lattice", _over_many_periods, IN_TIME, _is_long_on_a_lattice, share=0.3),
        Row("lattice", recursion.solve, IN_TIME, _has_many_periods),
        Row("laplace", spitzer.solve, ANY_TIME | AREA, _is_smooth_renewal, share=0.4),
        Row("laplace", laplace.solve, EXPLICIT | AREA, _is_a_classical_surface, TRY),
        Row("lattice", seal.solve, IN_TIME, _is_classical_in_time, share=0.4),
        Row("lattice", trapezoid.solve, IN_TIME, _is_rough, share=0.4),
        Row("matrix", riccati.solve, IN_TIME | AREA, _has_few_phases, share=0.5),
        Row("laplace", spitzer.solve, IN_TIME, _has_kinks_and_gains),
        Row("laplace", spitzer.solve, ANY_TIME | AREA, _is_beyond_matrices, share=0.4),
        Row("collocation", collocation.solve, BY_DISCOUNT, _is_far_or_tight),
        Row("lattice", lattice.solve, BY_DISCOUNT, _suits_the_lattice, share=0.6),
        Row("lattice", lattice.solve, IN_TIME, _has_kinks_and_gains, share=0.6, if_needed=True),
        Row("collocation", collocation.solve, BY_DISCOUNT, _has_no_atoms_in_time, share=0.3),
        Row("matrix", riccati.solve, IN_TIME),
        Row("laplace", laplace.solve, EXPLICIT | AREA, share=0.3),
        Row("lattice", seal.solve, LATE, _is_classical_in_time, share=0.5),
        Row("lattice", lattice.solve, LATE, _is_too_late_to_subtract),
        Row("laplace", spitzer.solve, EVER, share=TRY),
        Row("chain", chain.solve, BY_DISCOUNT, if_needed=True),
        Row("chain", chain.joint_density, frozenset({Reading.JOINT_DENSITY})),
        Row("chain", chain.joint_tail, frozenset({Reading.JOINT_TAIL}), chain.is_a_curve),
    ),
    LevelPremium: (
        Row("matrix", matrix_levels.solve, EVER, share=GLANCE),
        Row("collocation", levels.solve, BY_DISCOUNT | AREA),
        Row("collocation", levels.joint_density, frozenset({Reading.JOINT_DENSITY})),
        Row("collocation", levels.joint_tail, frozenset({Reading.JOINT_TAIL})),
    ),
    MarkovAdditive: (
        Row("laplace", lin_willmot.solve, MOMENTS, lin_willmot.is_heavy, TRY),
        Row("matrix", riccati.solve, LATE_TOO | AREA, share=TRY),
        Row("laplace", laplace.solve, EXPLICIT | AREA),
    ),
    RedrawnRate: (
        Row("mixture", _at_each_rate, LATE_TOO, _is_quick_at_each_rate),
        Row("matrix", mixed.solve, EVER, share=TRY),
        Row("laplace", laplace.solve, EXPLICIT, share=0.4),
        Row("mixture", _at_each_rate, EXPLICIT),
        Row("laplace", periods.solve, LATE_TOO),
    ),
}


def methods(kind: type[Process]) -> tuple[str, ...]:
    """The names that `method=` takes for this kind of process."""
    return tuple(dict.fromkeys(row.method for row in TABLE.get(kind, ())))


def solve(process: Process, request: Request) -> Approx:
    """The best answer that the process's solvers give."""
    rows = [row for row in TABLE[type(process)] if request.reading in row.readings]
    if not rows:
        raise Unsolved(f"no method gives {request.reading.value} for this model: use simulate(...)")
    if request.method != "auto":
        named = {row.solve: Row(*row[:3]) for row in rows if row.method == request.method}
        if not named:
            known = " or ".join(map(repr, dict.fromkeys(["auto", *(row.method for row in rows)])))
            raise Unsolved(f"method must be {known} for this question, not {request.method!r}")
        rows = list(named.values())
    attempts = _attempts(process, request, rows)
    is_recorded = isinstance(process, Walk) or process.may_start_in_debt
    advice = ". simulate(...) can estimate it" * (is_recorded or request.named <= ALWAYS_RECORDED)
    return fall_back(attempts, request.goal, request.u.size, advice)


def _attempts(process: Process, request: Request, rows: list[Row]) -> Iterator[Attempt]:
    def answers(row: Row, index: Array, goal: Goal) -> Iterator[Approx]:
        return row.solve(process, request.at(index).but(goal=goal))

    for row in rows:
        if row.when(process, request):
            name = f"{row.method} ({row.solve.__module__.removeprefix('ruinlab.')})"
            yield Attempt(
                name, partial(answers, row), row.share, row.if_needed and request.is_inverted
            )
            if row.alone:
                return
