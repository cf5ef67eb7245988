"""A delayed walk as a mean over its first wait W, of a walk that starts with a claim at time 0.

    V(u, t) = E[exp(-δ W) V₀(u + c W, t - W)].

If W takes few values, T's law jumps at each, which no inversion resolves. If it has a density, the
mean opens the way to methods that take no first wait of their own.
"""

import math
from collections.abc import Iterator

import numpy as np

from ruinlab.accuracy import Approx, Array
from ruinlab.laws import Atoms, Deterministic, Law, as_law
from ruinlab.numerics.quadrature import sum_by
from ruinlab.processes import Start, Walk
from ruinlab.questions.table import ANY_TIME, Reader
from ruinlab.solvers import lundberg, sources
from ruinlab.solvers.dickson_hipp import has_matrix_rise
from ruinlab.solvers.laplace import lin_willmot, spitzer
from ruinlab.solvers.request import Reading, Request

ROUNDING = 1e-12
MAX_WAITS = 64
MAX_CLAIMS = 256
MAX_TICKS = 5_000  # within the first wait, over all the points
PARTS = (1, 2, 4, 8, 16, 32)  # into which a tick, or a panel of the wait's law, is cut
RAREST_WAIT = 1e-40
RARE_WAIT = 1e-14  # for a moment, which does not fall fast with the surplus
ROUGH = 1e-2
MARGIN = 4


def has_few_values(walk: Walk, request: Request) -> bool:
    """Whether the request is in time, and `by_values` takes it."""
    first = walk.first
    if first is None or request.reading not in ANY_TIME:
        return False
    if first.age or sources.obstacle(request.penalty):
        return False
    if walk.time_span and (request.reading is not Reading.AFTER or walk.on_lattice):
        return False  # the methods for discrete time take a first wait as it is
    if walk.waits.has_density and walk.waits.atoms.points.size and walk.span:
        return False  # later waits make such jumps too, and the trapezoid rule takes them all
    points = first.waits.atoms.points
    return not first.waits.has_density and bool(points.any()) and points.size <= MAX_WAITS


def by_values(read: Reader, walk: Walk, request: Request) -> Approx:
    """The sum over the values of the first wait."""
    assert walk.delay
    waits, claims, _ = walk.delay
    terms = []
    for wait, mass in zip(*waits.atoms, strict=True):
        law = claims if isinstance(claims, Law) else as_law(claims(wait), "what claims returns")
        left = request.t - wait
        is_now = abs(left) <= ROUNDING * wait
        then = request.but(u=request.u + walk.premium * wait, t=np.where(is_now, 0, left))
        term = _from_first_claim(read, walk, then, law)
        terms.append(term.scaled(mass * np.exp(-request.discount * wait)))
    return Approx.total(terms)


def _from_first_claim(read: Reader, walk: Walk, request: Request, law: Law) -> Approx:
    """The answer if a claim of this `law` comes at time 0."""
    is_few = not law.has_density and law.atoms.points.size <= MAX_CLAIMS
    if is_few and not walk.ordinary.time_span:
        return _over_first_claim(read, walk.ordinary, request, law.atoms)
    is_plain = request.reading is Reading.UNTIL and not request.penalty and walk.waits.sf(0) == 1
    is_alone = (request.t == 0) & is_plain
    answer = Approx.exact(law.sf(request.u * (1 + ROUNDING)) * is_alone)
    if not is_alone.all():
        restarted = walk.restarted(Start(Deterministic(0), law, 0.0))
        answer.put(~is_alone, read(restarted, request.at(~is_alone)))
    return answer.widened(ROUNDING * abs(answer.value) * is_alone)


def _over_first_claim(read: Reader, walk: Walk, request: Request, claims: Atoms) -> Approx:
    """The mean over a claim at time 0 that takes few values."""
    point, atom = np.indices((request.u.size, claims.points.size)).reshape(2, -1)
    each = request.at(point)
    deficits = claims.points[atom] - each.u
    ruins = deficits > ROUNDING * each.u
    terms = Approx.zeros(point.size)
    if not ruins.all():
        terms.put(~ruins, read(walk, each.but(u=np.maximum(-deficits, 0)).at(~ruins)))
    if request.reading is not Reading.DENSITY:
        ruins &= each.t >= 0 if request.reading is Reading.UNTIL else each.t < 0
        penalty = request.penalty
        costs = sources.at_ruin(penalty, each.u[ruins], deficits[ruins]) if penalty else 1
        terms.value[ruins] = costs
    value, error = terms.scaled(claims.masses[atom])
    return Approx(sum_by(point, value, request.u.size), sum_by(point, error, request.u.size))


def has_density(walk: Walk, request: Request) -> bool:
    """Whether `by_quadrature` applies: the first wait has one, and so has its one kind of claim."""
    if walk.first is None or walk.batch or walk.has_gains or sources.obstacle(request.penalty):
        return False
    claim, *others = walk.first.branches
    return claim.jump.has_density and not (others or walk.first.is_discrete)


def is_discrete_later(walk: Walk, request: Request) -> bool:
    """Whether only the first wait has a density, so that the recursion can do all the rest."""
    span = walk.ordinary.time_span
    if not (span and walk.first and has_density(walk, request)):
        return False
    ticks = np.minimum(request.t, walk.first.longest(RAREST_WAIT)).sum() / span
    return (
        request.reading is Reading.UNTIL
        and request.method in ("auto", "lattice")
        and ticks <= MAX_TICKS
        and not any(jump.atoms.points.size for jump in walk.jumps)
    )


def is_in_a_moments_way(walk: Walk, request: Request) -> bool:
    """Whether the first wait is all that keeps Spitzer's identity from a heavy tail's moment."""
    first = walk.first
    if first is None or request.reading is not Reading.MOMENT or request.method != "auto":
        return False
    if len(walk.jumps) > len(walk.steps) or walk.batch or not first.waits.support()[1]:
        return False
    is_beyond_matrices = lin_willmot.is_heavy(walk, request) and not has_matrix_rise(walk)
    return is_beyond_matrices and not spitzer.obstacle(_restarted(walk), request)


def moment(read: Reader, walk: Walk, request: Request) -> Iterator[Approx]:
    """E[(W + T₀)^order; ruin] by the binomial theorem, and ever finer rules over the first wait."""
    first = walk.first
    assert first
    later = _restarted(walk)
    goal = request.goal.stricter(MARGIN)
    # Long waits are rare, so that their terms need only be accurate beside a usual one's.
    usual = request.but(u=request.u + walk.premium * first.waits.scale, goal=goal.relative(ROUGH))
    slack = goal.tol * float(abs(read(later, usual).value).min())
    before = np.full(request.u.size, np.inf)
    for parts in PARTS:
        waits, (masses,) = first.rule(_panels(first.waits, [first.longest(RARE_WAIT)], parts))
        u = np.add.outer(request.u, walk.premium * waits)
        terms = []
        for order in range(request.order + 1):
            weights = math.comb(request.order, order) * waits ** (request.order - order) * masses
            own = request.but(u=u.ravel(), order=order, method="laplace")
            own = own.but(goal=goal.within(slack / weights.sum()))
            value, error = read(later, own if order else own.total).reshape(*u.shape)
            terms.append(Approx(value @ weights, error @ weights))
        found = Approx.total(terms)
        yield found.widened(2 * abs(found.value - before))
        before = found.value


def _restarted(walk: Walk) -> Walk:
    """The walk from its first claim on."""
    return walk.restarted(Start(Deterministic(0), walk.steps[-1].branches[0].jump, 0.0))


def by_quadrature(read: Reader, walk: Walk, request: Request) -> Iterator[Approx]:
    """Gauss's rules over the first wait, ever finer, for the mass up to t or after it."""
    first = walk.first
    assert first
    later = _restarted(walk)
    ends = np.full(request.t.size, first.longest(RAREST_WAIT))
    if request.reading is Reading.UNTIL:
        ends = np.minimum(ends, request.t)
    elif root := lundberg.real_root(walk.ordinary, 0.0, -1):
        # After a longer wait, Lundberg's inequality leaves nothing beside so late a tail.
        faded = lundberg.time_decay(walk.ordinary) * request.t - math.log(RAREST_WAIT)
        ends = np.minimum(ends, faded / (-root * walk.premium))
    before = np.full(request.u.size, np.inf)
    for parts in PARTS:
        points = zip(request.u, request.t, ends, strict=True)
        rules = [first.within(_cuts(walk, u, t, end, parts)) for u, t, end in points]
        waits = np.concatenate([rule.points for rule in rules])
        masses = np.concatenate([rule.masses[0] for rule in rules])
        point = np.arange(len(rules)).repeat([rule.points.size for rule in rules])
        point, waits, masses = (column[masses > 0] for column in (point, waits, masses))
        then = request.at(point)
        then = then.but(u=then.u + walk.premium * waits, t=then.t - waits)
        terms = read(later, then.but(goal=request.goal.stricter(MARGIN)))
        terms = terms.scaled(masses * np.exp(-request.discount * waits))
        value, error = (sum_by(point, part, len(rules)) for part in terms)
        yield Approx(value, error + 2 * abs(value - before))
        before = value


def _panels(waits: Law, cuts: list[float], parts: int) -> Array:
    """The law's own panels up to the last of the `cuts`, each in so many `parts`."""
    edges = np.union1d(waits.tail_table.edges, cuts)
    edges = edges[edges <= cuts[-1]]
    return np.interp(np.arange(parts * edges.size) / parts, np.arange(edges.size), edges)


def _cuts(walk: Walk, u: float, t: float, end: float, parts: int) -> Array:
    """First waits up to the `end`. In discrete time, those at which one more claim fits in."""
    span = walk.ordinary.time_span
    if not span:
        return _panels(walk.steps[-1].waits, [t, end], parts)
    cuts = np.arange(t % (span / parts), end, span / parts)
    # The claims' breaks recur each time that the premium has climbed one span.
    climb = (walk.ordinary.span or 0) / walk.premium * any(jump.knots.size for jump in walk.jumps)
    kinks = np.arange(-u / walk.premium % climb, end, climb) if climb > span / PARTS[-1] else cuts
    return np.unique([0, *cuts, *kinks, end])
