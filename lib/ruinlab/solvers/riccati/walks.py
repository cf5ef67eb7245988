"""The matrix method for a walk. Its ladder comes from a Riccati equation if the rise between two
claims is phase-type too, and otherwise is the fixed point of one step (Asmussen, 1992)."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg, special

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.laws import Law, Phases
from ruinlab.laws.base import RULE_ORDER
from ruinlab.laws.phase_type import MAX_PHASES
from ruinlab.numerics import newton
from ruinlab.numerics.exponential import exponential_action, exponential_edges
from ruinlab.numerics.memo import once_each
from ruinlab.penalty import Penalty
from ruinlab.processes import Step, Walk
from ruinlab.solvers.dickson_hipp import has_matrix_rise, matrix_rise
from ruinlab.solvers.request import Request, Transform, one_by_one
from ruinlab.solvers.riccati import observed
from ruinlab.solvers.riccati.doubling import Fluid, returns
from ruinlab.solvers.riccati.passage import (
    MATRICES,
    Descent,
    chunks,
    mean_height,
    mean_penalty,
    passage,
    work_of,
)

FADED = 45  # a wait is followed until the discount has left exp(-45) of it
RAREST_WAIT = 1e-20
MAX_EVENTS = 600  # phase changes of a claim within the rise of one wait, for the series to pay
MAX_WEIGHTS = 3e7
RULE_ENTRIES = 8_000  # that a discount may take in the rule for the waits
EVEN = 1e-11  # steps that differ by less do so only by rounding
RADIANS = 3  # of the discount across one panel of the waits' rule
WORK_PER_POISSON = 40
WORK_PER_WAVE = 12
WORK_PER_PRODUCT = 500
NEWTON_WORK = 4e6  # for each discount and phase
WORK_PER_BATCH = 1e6
SPARE = 1e-9  # so that an atom at the longest wait is inside
DEVIATIONS = 9  # of a Poisson count, past which its series is cut
SPARE_EVENTS = 25

#: From a ladder and its generator, the phase at the descent to where one step began.
Mapping = Callable[[Array, Array], Array]


def phases_needed(walk: Walk) -> int:
    """The order of the matrices."""
    falls = sum(_phases(branch.jump).initial.size for step in walk.steps for branch in step.falls)
    waits = walk.step.clock.initial.size if walk.step.clock else 1
    return falls * waits if walk.batch else max(falls, waits)


def obstacle(walk: Walk, penalty: Penalty | None = None) -> str | None:
    """Why the method does not apply, if it does not."""
    if any(branch.jump.phases is None for step in walk.steps for branch in step.falls):
        return "it needs phase-type claims"
    if walk.batch and walk.step.clock is None:
        return "it needs phase-type gaps"
    limit = MAX_PHASES if has_matrix_rise(walk) else newton.MAX_PHASES
    if phases_needed(walk) > limit:
        return f"it would need {phases_needed(walk):,} phases, above its limit of {limit:,}"
    if penalty and set(penalty.names) - {"deficit"}:
        return "it takes penalties in the deficit only"
    return None


def transform(walk: Walk, request: Request) -> Transform:
    """The answer at the request's points as a function of the discounts."""
    if reason := obstacle(walk, request.penalty):
        raise Unsolved(reason)
    order = phases_needed(walk)
    work = work_of(order, request.u.size)
    if walk.batch:

        def at_one(discount: complex) -> Approx:
            return observed.mean(walk, discount, request.u, request.penalty)

        return one_by_one(at_one, request.goal, WORK_PER_BATCH + 2 * work)
    fall = _falls(walk)[0]
    means = mean_penalty(fall, -fall.sum(axis=1), request.penalty, walk.scale)

    def at_some(discounts: Array) -> Approx:
        start, ordinary = descents(walk, discounts, request.goal.spend)
        error = ordinary.error
        return passage(start, ordinary.generator, request.u, means, error, mean_height(ordinary))

    def at_all(discounts: Array) -> Approx:
        request.goal.spend(work * discounts.size)
        entries = max(MATRICES * order**2, 0 if walk.step.clock else RULE_ENTRIES)
        return Approx.join([at_some(part) for part in chunks(discounts, entries)])

    return at_all


def _phases(law: Law) -> Phases:
    assert law.phases is not None
    return law.phases


def fall_phases(steps: tuple[Step, ...]) -> tuple[Array, list[Array]]:
    """The jumps down side by side: their generator, and each step's initial row for each branch."""
    laws = list(dict.fromkeys(branch.jump for step in steps for branch in step.falls))
    forms = [_phases(law) for law in laws]
    rows = _side_by_side([form.initial[None] for form in forms])
    starts = [
        np.array([0 * rows[0] if up else rows[laws.index(jump)] for jump, _, up in step.branches])
        for step in steps
    ]
    return _side_by_side([form.generator for form in forms]), starts


def _side_by_side(blocks: list[Array]) -> Array:
    return linalg.block_diag(*blocks) if len(blocks) > 1 else blocks[0]


@once_each
def _falls(walk: Walk) -> tuple[Array, list[Array]]:
    return fall_phases(walk.steps)


def descent(walk: Walk, discount: complex) -> Descent:
    """The ordinary descents at one discount."""
    ladder, fall, exits, error = descents(walk.ordinary, np.array([discount]))[1]
    return Descent(ladder[0], fall, exits, error[0])


def descents(
    walk: Walk, discounts: Array, spend: Callable[[float], None] = lambda work: None
) -> tuple[Array, Descent]:
    """The phase in which the walk first descends, and the descents after its first step."""
    fall, starts = _falls(walk)
    exits = -fall.sum(axis=1)
    if has_matrix_rise(walk) and not (walk.drift == 0 and (discounts == 0).any()):
        rise = matrix_rise(walk, discounts)
        fluid = Fluid(rise.generator, rise.exits.T @ starts[0], np.outer(exits, rise.start), fall)
        above, _, errors = returns(fluid)
        ladders = rise.start @ above
    elif mapping := _by_series(walk, walk.step, starts[0], fall, discounts, spend):
        zeros = np.zeros((discounts.size, exits.size), discounts.dtype)
        step = _closed(mapping, fall)
        ladders, errors = newton.newton(lambda near: step, zeros, np.ones(exits.size))
    else:
        spend(NEWTON_WORK * discounts.size * (1 + exits.size))
        found = [_fixed_point(walk, starts[0], fall, q) for q in _each(discounts)]
        ladders, errors = map(np.array, zip(*found, strict=True))
    ordinary = Descent(ladders, fall, exits, errors)
    if walk.first is None:
        return ladders, ordinary
    if first := _by_series(walk, walk.first, starts[1], fall, discounts, spend):
        return first(ladders, ordinary.generator), ordinary
    spend(NEWTON_WORK / 8 * discounts.size)
    rows = [
        _after_step(walk, walk.first, starts[1], generator, discount)(ladder, generator)
        for ladder, generator, discount in zip(
            ladders, ordinary.generator, _each(discounts), strict=True
        )
    ]
    return np.array(rows), ordinary


def _each(discounts: Array) -> Iterator[complex]:
    return (q if q.imag else q.real for q in discounts.tolist())


def _closed(mapping: Mapping, fall: Array) -> Callable[[Array], Array]:
    """The mapping as one of the ladder alone."""
    exits = -fall.sum(axis=1)
    return lambda ladder: mapping(ladder, fall + exits[:, None] * ladder[..., None, :])


def _fixed_point(walk: Walk, starts: Array, fall: Array, discount: complex) -> tuple[Array, Array]:
    """The ladder at one discount. If ruin is certain it sums to 1, and the search keeps it so."""
    exits = -fall.sum(axis=1)
    ones = np.ones(exits.size)

    def mapping_near(near: Array) -> Callable[[Array], Array]:
        generator = fall + np.outer(exits, near)
        return _closed(_after_step(walk, walk.step, starts, generator, discount), fall)

    if discount == 0 and walk.drift <= 0:
        usual = walk.step.masses @ starts
        return newton.newton(mapping_near, usual / usual.sum(), ones, ones)
    return newton.newton(mapping_near, 0 * ones, ones)


def _after_step(walk: Walk, step: Step, starts: Array, near: Array, discount: complex) -> Mapping:
    """The mapping at one discount, by rules that suit a generator `near` this one."""
    singular = discount == 0 and walk.drift <= 0
    identity = np.eye(len(near))
    if step.clock is None:
        rates = walk.premium * near - discount * identity
        cuts = exponential_edges(rates, singular=singular) if rates.any() else np.arange(2.0)
        times, masses = step.rule(cuts)
    edges = exponential_edges(near, singular=singular)
    gains = {jump: jump.capped_rule(edges) for jump, _, up in step.branches if up}

    def mapping(ladder: Array, generator: Array) -> Array:
        rows = starts.astype(generator.dtype)
        for index, (jump, _, up) in enumerate(step.branches):
            if up:
                rows[index] = gains[jump].masses @ exponential_action(
                    ladder, generator, gains[jump].points
                )
        rates = walk.premium * generator - discount * identity
        if step.clock is None:
            return np.einsum("bt,btn->n", masses, exponential_action(rows, rates, times))
        ends = np.array([branch.exits for branch in step.branches]).T @ rows
        waits = step.clock.generator.astype(rates.dtype)
        return step.clock.initial @ linalg.solve_sylvester(waits, rates, -ends)

    return mapping


def _by_series(
    walk: Walk,
    step: Step,
    starts: Array,
    fall: Array,
    discounts: Array,
    spend: Callable[[float], None],
) -> Mapping | None:
    """The mapping at all the discounts at once, if uniformisation makes it a short polynomial.

    With P = I + generator / μ,

        E exp(-q W) expm(generator c W) = Σ E[exp(-q W) Poisson(j; μ c W)] P^j.
    """
    decay = discounts.real.min()
    if discounts.size == 1 or decay == 0 or walk.has_gains or step.clock:
        return None
    pace = -fall.diagonal().min()
    if decay > 0:
        longest = min(step.longest(RAREST_WAIT), step.longest(0.5) + FADED / decay)
    elif -decay <= step.waits.decay_rate / 2:
        longest = step.longest(RAREST_WAIT**2)
    else:
        return None
    longest *= 1 + SPARE
    events = pace * walk.premium * longest
    count = math.ceil(events + DEVIATIONS * math.sqrt(events) + SPARE_EVENTS)
    panels = math.ceil(longest * abs(discounts).max() / RADIANS + events / 2) + 1
    if events > MAX_EVENTS or RULE_ORDER * panels * (count + discounts.size) > MAX_WEIGHTS:
        return None
    times, masses = step.within(np.linspace(0, longest, panels + 1))
    times = times[masses.any(axis=0)]
    masses = masses[:, masses.any(axis=0)]
    means = pace * walk.premium * times[:, None]
    j = np.arange(count)
    poisson = np.exp(special.xlogy(j, means) - means - special.gammaln(j + 1))
    discounted = _exponentials(times, discounts)
    # A real product does the real and the imaginary parts together.
    products = [(poisson.T * row) @ discounted.view(float) for row in masses]
    weights = np.array(products).view(discounted.dtype).transpose(0, 2, 1)
    spend(times.size * (WORK_PER_POISSON * count + WORK_PER_WAVE * discounts.size))
    spend((WORK_PER_PRODUCT + 3 * fall.size) * count * (1 + len(fall)) * discounts.size)
    sizes = abs(weights).max(axis=0) / (abs(weights).max(axis=(0, 2))[:, None] + TINY)
    needed = np.flatnonzero(sizes.max(axis=0) > RAREST_WAIT).max(initial=0) + 1
    terms = np.einsum("bqj,bn->jqn", weights[..., :needed], starts)[:, :, None, :]

    def mapping(ladder: Array, generator: Array) -> Array:
        jumps = np.eye(len(fall)) + generator / pace
        total = terms[-1]
        for term in terms[-2::-1]:
            total = total @ jumps + term
        return total[:, 0]

    return mapping


def _exponentials(times: Array, discounts: Array) -> Array:
    """exp(-t q), with a row for each t. Along a line of even steps, products are quicker."""
    steps = np.diff(discounts)
    if not np.allclose(steps, steps[0], rtol=EVEN, atol=0):
        return np.exp(-np.outer(times, discounts))
    run = math.isqrt(discounts.size)
    giant = np.exp(-np.outer(times, discounts[::run]))
    baby = np.exp(-np.outer(times, discounts[:run] - discounts[0]))
    products = (giant[:, :, None] * baby[:, None, :]).reshape(times.size, -1)
    return np.ascontiguousarray(products[:, : discounts.size])
