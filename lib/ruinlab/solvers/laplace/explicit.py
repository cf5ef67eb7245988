"""From a process and a penalty to its transform in u, where that is explicit."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ruinlab.accuracy import TINY, Unsolved
from ruinlab.laws import Law
from ruinlab.laws.discrete import Points
from ruinlab.processes import MarkovAdditive, Process, RedrawnRate, Walk
from ruinlab.solvers import mixture, sources
from ruinlab.solvers.laplace import first_claim, transforms
from ruinlab.solvers.laplace.exponent import Exponent, Problem
from ruinlab.solvers.laplace.first_claim import FirstClaim
from ruinlab.solvers.laplace.levy import Levy
from ruinlab.solvers.laplace.modulated import Claims, Modulated
from ruinlab.solvers.laplace.transforms import Quadrature, SourceTransform
from ruinlab.solvers.request import Request

MAX_WAIT_PHASES = 6  # a longer chain crowds the roots together
TABLE_MARGIN = 1e4  # a penalty is tabulated this much more closely than the answer is wanted
TIGHTEST_TABLE = 1e-12
ALIASED_REACH = 10  # times the levels asked: how far out the penalty's size matters


def problem(process: Process, request: Request) -> Problem:
    """Raises `Unsolved` for a process whose transform is not explicit."""
    if reason := sources.obstacle(request.penalty):
        raise Unsolved(reason)
    penalty = request.penalty
    reach = float(request.u.max() + max(process.speeds) * request.t.max(initial=0)) + process.scale
    sizes = [float(penalty is None)]
    errors = [0.0]

    @cache
    def source(law: Law) -> SourceTransform:
        if penalty is None:
            return transforms.of_tail(law)
        if penalty.depth is not None and not law.has_density and penalty.depth < law.support()[1]:
            sizes.append(1.0)
            return transforms.of_tail(_excess(law, penalty.depth))
        table = sources.tabulate(
            law, penalty, reach, max(request.goal.tol / TABLE_MARGIN, TIGHTEST_TABLE)
        )
        near = table.until(ALIASED_REACH * reach)
        sizes.append(float(np.max(abs(near.values) / (law.sf(near.nodes) + 1e10 * TINY))))
        errors.append(sources.relative_error(table))
        return Quadrature(table, law)

    @cache
    def exponent(level: int) -> Exponent:
        if isinstance(process, RedrawnRate):
            return _mixed(process, request, source(process.claims), level)
        if level:
            return exponent(0)
        if isinstance(process, Walk):
            return _of_walk(process, request, source)
        return _additive(process, request, source)

    first = exponent(0)
    creeping = abs(first.creeping) if isinstance(first, Levy) else 0
    return Problem(exponent, max(*sizes, creeping), max(errors))


def _excess(law: Law, depth: float) -> Law:
    """The law of max(X - depth, 0) for atoms X. Its tail is the source of a deficit that deep."""
    points, masses = law.atoms
    deeper = points > depth
    return Points(
        np.append(0, points[deeper] - depth), np.append(masses[~deeper].sum(), masses[deeper])
    )


def _single(
    speed: float,
    rate: float,
    claims: Law,
    source: SourceTransform,
    volatility: float = 0,
    creeping: float = 0,
) -> Levy:
    return Levy(speed, volatility, np.array([rate]), np.ones((1, 1)), claims, source, creeping)


def _of_walk(walk: Walk, request: Request, source: Callable[[Law], SourceTransform]) -> Exponent:
    if law := first_claim.law_of(walk):
        later = _of_walk(walk.ordinary, request, source)
        return FirstClaim(later, law, source(law), request.reading)
    if rate := walk.poisson_rate:
        (claims,) = walk.claim_laws
        return _single(walk.premium, rate, claims, source(claims))
    clock = walk.step.clock
    first = walk.steps[-1]
    if walk.batch or walk.has_gains or clock is None:
        raise Unsolved("it needs phase-type waits, no gains, and continuous observation")
    if walk.delay and (walk.delay.waits, walk.delay.claims) != (walk.waits, walk.claims):
        raise Unsolved("it takes no first step with laws of its own")
    if clock.initial.size > MAX_WAIT_PHASES or clock.initial.min() < 0:
        raise Unsolved(
            f"it takes waits of at most {MAX_WAIT_PHASES} phases, with no negative weight"
        )
    assert first.clock
    claims_by_law = tuple(
        Claims(branch.jump, np.outer(branch.exits, clock.initial), source(branch.jump))  # type: ignore[arg-type]
        for branch in walk.step.branches
    )
    generator = clock.generator + np.outer(clock.exits, clock.initial)
    speeds = np.full(clock.initial.size, walk.premium)
    return Modulated(speeds, generator, claims_by_law, first.clock.initial, int(walk.drift >= 0))


def _additive(
    process: Process, request: Request, source: Callable[[Law], SourceTransform]
) -> Exponent:
    assert isinstance(process, MarkovAdditive)
    if any(process.volatilities):
        (premium,) = process.premiums
        (rate,) = process.rates
        (law,) = process.claims
        zero = np.zeros(1)
        creeping = sources.at_ruin(request.penalty, zero, zero)[0] if request.penalty else 1.0
        return _single(premium, rate, law, source(law), process.volatilities[0], creeping)
    rates = np.array(process.rates, float)
    claims = tuple(
        Claims(law, np.diag(rates * [own == law for own in process.claims]), source(law))
        for law in process.claim_laws
    )
    safe = sum(drift >= 0 and law @ process.premiums > 0 for law, drift in process.long_runs)
    generator = np.array(process.generator, float)
    return Modulated(
        np.array(process.premiums, float), generator, claims, np.array(process.start), safe
    )


def _mixed(process: RedrawnRate, request: Request, source: SourceTransform, level: int) -> Levy:
    rates, weights = mixture.two_rules(process, request, level)
    return Levy(process.premium, 0, rates, weights, process.claims, source)
