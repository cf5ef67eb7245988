"""Any reading of the measure E[exp(-discount T) penalty; T in dt].

What follows from the facts alone is answered here: ruin at once, ruin that is certain or cannot
have come yet, and a first wait that is fixed. The rest goes to the table.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.driver import Attempt, Goal, converge, fall_back
from ruinlab.laws import Atoms, Deterministic, Law, as_law
from ruinlab.numerics.arrays import pieces
from ruinlab.numerics.quadrature import sum_by
from ruinlab.penalty import VARIABLES
from ruinlab.processes import Process, Start, Walk
from ruinlab.questions import table
from ruinlab.solvers import cells, lundberg, sources
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.time import ripples

INSTANT = 1e-10  # in typical waits: this soon stands for just after time 0
ROUNDING = 1e-12
ALL_BUT_0 = 1e-60  # in typical claims or waits: the reciprocal of less may overflow
CHUNK = 20_000  # points that are inverted together
FAR = 1_000  # in typical claims: from here Lundberg's inequality is worth a look
UNDERFLOW = 750
MAX_FIRST_WAITS = 64
MAX_FIRST_CLAIMS = 256
MAX_FIRST_TICKS = 5_000  # within the first wait, over all the points
FIRST_WAIT_PARTS = (1, 2, 4, 8, 16, 32)  # of a tick, for each panel
RAREST_WAIT = 1e-40
SUBTRACTION_MARGINS = (30, 3e3, 3e5)
FIRST_PERIODS = 256
MAX_PERIODS = 2**15
FADED = 24  # the exponent by which the masses of T fall over the periods that are summed


def read(process: Process, request: Request) -> Approx:
    """What `request` asks of the process."""
    request = request.but(u=np.where(abs(request.u) < ALL_BUT_0 * process.scale, 0, request.u))
    answer = Approx.zeros(request.u.size)
    at_once = process.ruined_at_once(request.u)
    if at_once.any():
        answer.value[at_once] = _at_once(request.at(np.flatnonzero(at_once)))
    alive = np.flatnonzero(~at_once)
    if alive.size:
        found = _later(process.simplest, request.at(alive))
        answer.put(alive, Approx(found.value.real, found.error + process.doubt * abs(found.value)))
    return answer


def by_surplus(process: Process, request: Request, reading: Reading, t: Array | float) -> Approx:
    """A reading with a row for each u, and the shape of t after it."""
    times = np.asarray(t, float)
    own = request.but(
        reading=reading, u=request.u.repeat(times.size), t=np.tile(times.ravel(), request.u.size)
    )
    return read(process, own).reshape(request.u.size, *times.shape)


def share(
    process: Process, request: Request, question: Callable[[Request], Approx], given_ruin: bool
) -> Approx:
    """The answer to a `question`, divided by E[exp(-discount T); ruin] if `given_ruin`."""
    if not given_ruin:
        return question(request)
    goal = request.goal
    total = read(process, request.but(goal=goal.relative(goal.tol / 4)))
    if (impossible := total.value < TINY).any():
        raise ValueError(
            f"given_ruin has no answer at u = {request.u[impossible].min():g}, where ruin is "
            "impossible or its probability underflows"
        )
    scaled = goal.stricter(2).scaled(float(total.value.min(initial=1)))
    return question(request.but(goal=scaled)).over(total)


def _at_once(request: Request) -> Array:
    """Ruin at time 0 is by no claim, and leaves the surplus as it is."""
    u = request.u
    seen = dict.fromkeys(VARIABLES, 0 * u) | {
        "surplus": u,
        "minimum": u,
        "previous": u,
        "deficit": 0 - u,
    }
    costs = request.penalty(seen) if request.penalty else np.ones(u.size)
    match request.reading:
        case Reading.TOTAL:
            return costs
        case Reading.UNTIL:
            return costs * (request.t >= 0)
        case Reading.AFTER:
            return costs * (request.t < 0)
        case Reading.JOINT_TAIL:
            return costs * np.all([seen[name] > x for name, x in request.variables.items()], axis=0)
    return 0 * u


def _later(process: Process, request: Request) -> Approx:
    reading = request.reading
    answer = Approx.zeros(request.u.size)
    if (
        reading is Reading.TOTAL
        and not (request.penalty or request.discount)
        and process.ruin_is_certain
    ):
        return Approx.exact(np.ones(request.u.size))
    wanted = ~_is_out_of_reach(process, request.u)
    is_raised = np.zeros(wanted.size, bool)
    if reading in table.IN_TIME | table.AREA:
        wanted &= _is_possible(process, request)
        if not process.time_span:
            t = np.maximum(request.t, ALL_BUT_0 * process.time_scale)
            is_raised = (request.t > 0) & (request.t < t)
            request = request.but(t=np.where(request.t > 0, t, INSTANT * process.time_scale))
    if reading is Reading.AFTER and (early := np.flatnonzero(wanted & (request.t < 0))).size:
        answer.put(early, _later(process, _total(request.at(early))))
        wanted[early] = False
    index = np.flatnonzero(wanted)
    if request.t.size:
        index = index[np.argsort(request.t[index], kind="stable")]
    parts = 1 + index.size // CHUNK if request.t.size else 1
    for part in pieces(index, parts) if index.size else ():
        found = _solve(process, request.at(part))
        answer.put(part, Approx(found.value.real, found.error))
    return answer.widened(abs(answer.value) * (is_raised & (reading is Reading.UNTIL)))


def _solve(process: Process, request: Request) -> Approx:
    if request.reading is Reading.AFTER:
        return _after(process, request)
    if (
        request.reading in table.IN_TIME
        and isinstance(process, Walk)
        and _waits_first(process, request)
    ):
        return _after_first_wait(process, request)
    if isinstance(process, Walk) and _is_discrete_later(process, request):
        return converge(_over_first_wait(process, request), request.goal)
    return table.solve(process, request)


def _total(request: Request) -> Request:
    return request.but(reading=Reading.TOTAL, t=np.empty(0))


def _is_out_of_reach(process: Process, u: Array) -> Array:
    """Where ruin is impossible, or so unlikely by Lundberg's inequality that it underflows."""
    if not any(law.support()[1] for law in process.claim_laws):
        return np.ones(u.size, bool)
    if isinstance(process, Walk) and process.first is None:
        if process.never_falls:
            return u >= 0
        if u.max() > FAR * process.scale and process.drift > 0:
            return u * (lundberg.real_root(process, 0.0, -1) or 0) < -UNDERFLOW
    return np.zeros(u.size, bool)


def _is_possible(process: Process, request: Request) -> Array:
    """Where ruin by the time t, or at it, can happen at all."""
    possible = ~process.too_soon(request.u, request.t)
    if span := process.time_span:
        is_a_tick = cells.split(request.t / span)[1] == 0
        return possible & (is_a_tick | (request.reading is Reading.UNTIL))
    waits = [step.waits for step in process.steps] if isinstance(process, Walk) else []
    if request.reading is Reading.UNTIL and not any(
        law.atoms.points[:1].tolist() == [0] for law in waits
    ):
        return possible & (request.t > 0)
    return possible


# A first wait that takes few values gives T's law a jump at each, which no inversion resolves.


def _waits_first(walk: Walk, request: Request) -> bool:
    first = walk.first
    if first is None or walk.time_span or first.age or sources.obstacle(request.penalty):
        return False
    if walk.waits.has_density and walk.waits.atoms.points.size and walk.span:
        return False  # later waits make such jumps too, and the trapezoid rule takes them all
    points = first.waits.atoms.points
    return not first.waits.has_density and bool(points.any()) and points.size <= MAX_FIRST_WAITS


def _after_first_wait(walk: Walk, request: Request) -> Approx:
    """The mean over the first wait of a walk that starts with its claim."""
    assert walk.delay
    waits, claims, _ = walk.delay
    terms = []
    for wait, mass in zip(*waits.atoms, strict=True):
        law = claims if isinstance(claims, Law) else as_law(claims(wait), "what claims returns")
        left = request.t - wait
        is_now = abs(left) <= ROUNDING * wait
        then = request.but(u=request.u + walk.premium * wait, t=np.where(is_now, 0, left))
        term = _from_first_claim(walk, then, law)
        terms.append(term.scaled(mass * np.exp(-request.discount * wait)))
    return Approx.total(terms)


def _from_first_claim(walk: Walk, request: Request, law: Law) -> Approx:
    """The answer if a claim of this `law` comes at time 0."""
    is_few = not law.has_density and law.atoms.points.size <= MAX_FIRST_CLAIMS
    if is_few and not walk.ordinary.time_span:
        return _over_first_claim(walk.ordinary, request, law.atoms)
    is_plain = request.reading is Reading.UNTIL and not request.penalty and walk.waits.sf(0) == 1
    is_alone = (request.t == 0) & is_plain
    answer = Approx.exact(law.sf(request.u * (1 + ROUNDING)) * is_alone)
    if not is_alone.all():
        restarted = walk.restarted(Start(Deterministic(0), law, 0.0))
        answer.put(~is_alone, _later(restarted, request.at(~is_alone)))
    return answer.widened(ROUNDING * abs(answer.value) * is_alone)


def _over_first_claim(walk: Walk, request: Request, claims: Atoms) -> Approx:
    """The mean over a claim at time 0 that takes few values."""
    point, atom = np.indices((request.u.size, claims.points.size)).reshape(2, -1)
    each = request.at(point)
    deficits = claims.points[atom] - each.u
    ruins = deficits > ROUNDING * each.u
    terms = Approx.zeros(point.size)
    if not ruins.all():
        terms.put(~ruins, _later(walk, each.but(u=np.maximum(-deficits, 0)).at(~ruins)))
    if request.reading is Reading.UNTIL:
        ruins &= each.t >= 0
        penalty = request.penalty
        costs = sources.at_ruin(penalty, each.u[ruins], deficits[ruins]) if penalty else 1
        terms.value[ruins] = costs
    return Approx(
        *(sum_by(point, part, request.u.size) for part in terms.scaled(claims.masses[atom]))
    )


# If only the first wait has a density, the recursion in discrete time can do all the rest.


def _is_discrete_later(walk: Walk, request: Request) -> bool:
    span = walk.ordinary.time_span
    if not (span and walk.first) or walk.time_span or walk.batch or walk.has_gains:
        return False
    ticks = np.minimum(request.t, walk.first.longest(RAREST_WAIT)).sum() / span
    return (
        request.reading is Reading.UNTIL
        and request.method in ("auto", "lattice")
        and ticks <= MAX_FIRST_TICKS
        and len(walk.first.branches) == 1
        and not sources.obstacle(request.penalty)
        and not any(jump.atoms.points.size for jump in walk.jumps)
    )


def _over_first_wait(walk: Walk, request: Request) -> Iterator[Approx]:
    """Gauss's rules, ever finer, between the first waits at which one more claim fits in."""
    first = walk.first
    span = walk.ordinary.time_span
    assert first and span
    later = walk.restarted(Start(Deterministic(0), first.branches[0].jump, 0.0))
    # The claims' breaks recur each time that the premium has climbed one span.
    climb = (walk.ordinary.span or 0) / walk.premium * any(jump.knots.size for jump in walk.jumps)
    climb *= climb > span / FIRST_WAIT_PARTS[-1]
    before = np.full(request.u.size, np.inf)
    for parts in FIRST_WAIT_PARTS:
        rules = []
        for u, t in zip(request.u, request.t, strict=True):
            end = min(t, first.longest(RAREST_WAIT))
            cuts = np.arange(t % (span / parts), end, span / parts)
            kinks = np.arange(-u / walk.premium % climb, end, climb) if climb else cuts
            rules.append(first.within(np.unique([0, *cuts, *kinks, end])))
        waits = np.concatenate([rule.points for rule in rules])
        masses = np.concatenate([rule.masses[0] for rule in rules])
        point = np.arange(len(rules)).repeat([rule.points.size for rule in rules])
        point, waits, masses = (column[masses > 0] for column in (point, waits, masses))
        then = request.at(point)
        then = then.but(u=then.u + walk.premium * waits, t=then.t - waits)
        terms = _later(later, then.but(goal=request.goal.stricter(4)))
        terms = terms.scaled(masses * np.exp(-request.discount * waits))
        value, error = (sum_by(point, part, len(rules)) for part in terms)
        yield Approx(value, error + 2 * abs(value - before))
        before = value


# Late ruin


def _after(process: Process, request: Request) -> Approx:
    """Directly if a solver can, and otherwise as what is left of the total."""
    is_discrete = isinstance(process, Walk) and process.time_span
    decay = lundberg.time_decay(process) if is_discrete else 0
    is_far = decay * request.t.min() > FADED / 2  # so that a difference would have no digits left

    def directly(index: Array, goal: Goal) -> Iterator[Approx]:
        own = request.at(index).but(goal=goal)
        if not own.t.all():
            raise Unsolved("it takes positive times only")
        yield table.solve(process, own)

    def by_subtraction(index: Array, goal: Goal) -> Iterator[Approx]:
        for margin in SUBTRACTION_MARGINS:
            own = request.at(index).but(goal=goal.stricter(margin))
            total = _later(process, _total(own))
            # Each part need only be as accurate as their difference is wanted.
            slack = own.goal.within(own.goal.tol * abs(total.value).min())
            sooner = _later(process, own.but(reading=Reading.UNTIL, goal=slack))
            yield total.minus(sooner)
            if not slack.met(sooner).all() or not total.minus(sooner).meets(0.5).any():
                return

    def by_masses(index: Array, goal: Goal) -> Iterator[Approx]:
        if not (span := process.time_span):
            raise Unsolved("it needs discrete time")
        own = request.at(index).but(goal=goal.stricter(4), reading=Reading.DENSITY)
        periods = max(math.ceil(FADED / (decay * span)) if is_far else 0, FIRST_PERIODS)
        while periods <= MAX_PERIODS:
            ticks = cells.split(own.t / span)[0][:, None] + np.arange(1, periods + 1)
            later = own.but(u=own.u.repeat(periods), t=span * ticks.ravel())
            value, error = _later(process, later).reshape(-1, periods)
            # The rest is less than the last part, once that is a small share of the sum.
            last = value[:, periods * 7 // 8 if is_far else periods // 2 :]
            yield Approx(value.sum(axis=1), error.sum(axis=1) + 4 * abs(last).sum(axis=1))
            periods *= 2

    # Ripples make an inversion long, while work in time leaves little to subtract.
    has_ripples = any(map(ripples.is_regular, [*process.claim_laws, *process.wait_laws]))
    attempts = [
        Attempt("the tail's own transform", directly, table.GLANCE if has_ripples else table.TRY),
        Attempt("subtraction", by_subtraction, share=0.5),
        Attempt("the tail's own transform, at length", directly, share=0.4),
        Attempt("the sum of later masses", by_masses),
    ]
    if is_far:
        attempts.insert(1, attempts.pop())
    return fall_back(attempts, request.goal, request.u.size)
