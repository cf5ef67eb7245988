"""The roots of Lundberg's equation, E exp(s · rise - discount · wait) = 1 over one step."""

import math
from functools import partial

import numpy as np
from scipy import optimize

from ruinlab.accuracy import TINY, Array
from ruinlab.numerics.memo import once_each
from ruinlab.processes import Walk
from ruinlab.solvers import dickson_hipp
from ruinlab.solvers.riccati import observed, walks

MAX_BRACKETS = 120
STEEPEST = 1e9  # over a typical claim: no root is sought further out
SAME_ROOT = 1e-6
POLISHES = 8
NUDGE = 1e-8
MAX_MOVE = 1e-3  # a polish that goes further has left its root
MEETING_TOL = 1e-3  # of the gap between the roots; the rate is then right to its square
DISCOUNT_TOL = 1e-8
RESIDUAL = 1e-5  # an eigenvalue that misses the equation by more comes from a redundant phase


def characteristic(walk: Walk, s: complex, discount: float) -> complex:
    """The left side of the equation, continued past its poles if it is rational."""
    with np.errstate(all="ignore"):
        jumps = [jump.continued(-s if up else s) for jump, _, up in walk.step.branches]
        if not np.isfinite(jumps).all():
            return math.inf
        if walk.batch:
            return walk.waits.continued(discount - walk.premium * s + walk.batch * (1 - jumps[0]))
        return (walk.step.transform(discount - walk.premium * s) @ jumps).item()


def decay_rate(walk: Walk) -> float:
    """The least exponential rate at which a tail of the claims falls."""
    return min(law.decay_rate for law in walk.claim_laws)


def real_root(walk: Walk, discount: float, side: int) -> float | None:
    """The real root nearest to 0 on the left (`side` -1) or the right (1), if there is one."""
    if discount == 0 and side * walk.drift >= 0:
        return 0.0
    gains = [jump.decay_rate for jump, _, up in walk.step.branches if up]
    limit = decay_rate(walk) if side < 0 else min(gains, default=math.inf)

    def excess(x: float) -> float:
        """Convex, so over x it only rises; infinite where a transform has passed a pole."""
        waiting = side * x * walk.premium - discount
        if walk.batch:  # the roots are those of a walk that is always observed
            return waiting / x + walk.batch * (walk.jumps[0].continued(side * x).real - 1) / x
        if waiting > 0 and waiting >= walk.waits.decay_rate:
            return math.inf
        mass = characteristic(walk, side * x, discount).real
        return math.log(max(mass, 1e-300)) / x if mass < math.inf else math.inf

    low = 0.0
    high = min(1 / walk.scale, limit / 2)
    for _ in range(MAX_BRACKETS if limit > 0 else 0):
        with np.errstate(all="ignore"):
            value = excess(high)
        if value < 0:
            low = high
            high = min(2 * high, (high + limit) / 2)
        elif value < math.inf and low > 0:
            return side * optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-15)
        else:
            limit = limit if value < math.inf else high
            high = (low + high) / 2
        if high - low < 1e-15 * high or high * walk.scale > STEEPEST:
            break
    return None


@once_each
def time_decay(walk: Walk) -> float:
    """A rate at which the density of the time of ruin is sure to fall, or 0 for a heavy tail.

    It is where the two real roots meet as the discount goes below 0, unless a wait ends sooner.
    """
    root = real_root(walk, 0.0, -1 if walk.drift > 0 else 1)
    most = min(step.waits.decay_rate / 2 for step in walk.steps)
    if not root:
        return 0.0
    least = optimize.minimize_scalar(
        partial(_discount_of, walk, most),
        bounds=sorted([0, root]),
        options={"xatol": MEETING_TOL * abs(root)},
    )
    is_plain = walk.step.clock is None and walk.first is None and not walk.batch
    return max(-least.fun if is_plain else min(-least.fun, most), 0)


def _discount_of(walk: Walk, most: float, s: float) -> float:
    """The discount at which s, between the two real roots, is a root itself.

    The wait's transform is taken no further left than -`most`.
    """
    if walk.batch:
        return walk.premium * s + walk.batch * (walk.jumps[0].continued(s).real - 1)
    if clock := walk.step.clock:
        jumps = [jump.continued(-s if up else s).real for jump, _, up in walk.step.branches]
        ends = jumps @ np.array([branch.exits for branch in walk.step.branches])
        rates = clock.generator + np.outer(ends, clock.initial)
        return walk.premium * s + np.linalg.eigvals(rates).real.max()

    def excess(discount: float) -> float:
        return math.log(min(characteristic(walk, s, discount).real, 1 / TINY))

    # The excess is convex in the discount, and by Jensen's inequality its root is not far off.
    lowest = walk.premium * min(s, 0) - most
    low = max(2 * excess(0) / walk.waits.mean(), lowest)
    while lowest < low < 0 and excess(low) < 0:
        low = max(2 * low, lowest)
    if low >= 0 or excess(low) < 0:
        return min(low, 0)
    return optimize.brentq(excess, low, 0, xtol=TINY, rtol=DISCOUNT_TOL)


def all_roots(walk: Walk, discount: float) -> Array:
    """The real roots next to 0, and all in a half-plane whose side of the walk is rational."""
    real = [root for side in (-1, 1) if (root := real_root(walk, discount, side)) is not None]
    guesses = _eigenvalues(walk.ordinary, discount)
    for root in real:  # these are known better than the eigenvalues that stand for them
        gaps = [abs(guess - root) for guess in guesses]
        if gaps and min(gaps) < SAME_ROOT * (abs(root) + 1 / walk.scale):
            del guesses[int(np.argmin(gaps))]
    polished = [_polish(walk, complex(guess), discount) for guess in guesses if guess.imag >= 0]
    found = [root for root in polished if root is not None]
    found += [root.conjugate() for root in found if root.imag != 0]
    roots = np.sort_complex(np.array(real + found, complex))
    return roots if roots.imag.any() else roots.real


def _eigenvalues(walk: Walk, discount: float) -> list[complex]:
    """The roots as eigenvalues of the generators of the ladder heights, down and up."""
    generators = []
    has_phases = walks.obstacle(walk) is None
    if walk.batch and has_phases:
        batched = observed.batched_descent(walk, discount)
        generators.append(batched.descent.generator)
        generators.append(-batched.fluid.uu - batched.returns @ batched.fluid.du)
    if not walk.batch and has_phases:
        generators.append(walks.descent(walk, discount).generator)
    if not walk.batch and dickson_hipp.has_matrix_rise(walk):
        generators.append(-dickson_hipp.occupation(walk, discount).rise.generator)
    return [root for generator in generators for root in np.linalg.eigvals(generator)]


def _polish(walk: Walk, guess: complex, discount: float) -> complex | None:
    """The root at an eigenvalue, or None if that only comes from a redundant phase."""

    def residual(s: complex) -> complex:
        try:
            return characteristic(walk, s, discount) - 1
        except np.linalg.LinAlgError:
            return math.inf

    best = guess
    for _ in range(POLISHES):
        shift = NUDGE * abs(best)
        slope = (residual(best + shift) - residual(best - shift)) / (2 * shift)
        better = best - residual(best) / slope if slope else best
        has_strayed = abs(better - guess) > MAX_MOVE * abs(guess)
        if has_strayed or not abs(residual(better)) < abs(residual(best)):
            break
        best = better
    if not abs(residual(best)) < RESIDUAL:
        return None
    return best if guess.imag else complex(best.real)
