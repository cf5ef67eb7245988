"""The roots of Lundberg's equation, E exp(s · rise - discount · wait) = 1."""

import math

import numpy as np
from scipy import optimize

from ruinlab.accuracy import Array
from ruinlab.solvers import matrix, rise
from ruinlab.solvers.walk import Walk


def decay_rate(walk: Walk) -> float:
    """The least exponential rate at which a tail of the jumps down falls."""
    return min(branch.jump.decay_rate for branch in walk.step.falls)


def real_root(walk: Walk, discount: float, side: int) -> float | None:
    """The real root nearest to 0 on the left (`side` -1) or the right (1), if there is one."""
    if discount == 0 and side * walk.drift >= 0:
        return 0.0
    limit = decay_rate(walk) if side < 0 else math.inf
    for jump, _, up in walk.step.branches:
        limit = min(limit, jump.decay_rate) if up and side > 0 else limit

    def excess(x: float) -> float:
        """Convex, so over x it only rises; infinite where a transform has passed a pole."""
        waiting = side * x * walk.speed - discount
        if walk.batch:  # the roots are those of a walk that is always observed
            return waiting / x + walk.batch * (walk.jumps[0].continued(side * x).real - 1) / x
        if waiting > 0 and waiting >= walk.step.waits.decay_rate:
            return math.inf
        mass = walk.characteristic(side * x, discount).real
        return math.log(max(mass, 1e-300)) / x if mass < math.inf else math.inf

    low, high = 0.0, min(1 / walk.scale, limit / 2)
    for _ in range(120 if limit > 0 else 0):
        with np.errstate(all="ignore"):
            value = excess(high)
        if value < 0:
            low, high = high, min(2 * high, (high + limit) / 2)
        elif value < math.inf and low > 0:
            return side * optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-15)
        else:
            limit, high = (limit if value < math.inf else high), (low + high) / 2
        if high - low < 1e-15 * high or high * walk.scale > 1e9:
            break
    return None


def time_decay(walk: Walk) -> float:
    """A rate at which the density of a phase-type walk's passage time is sure to fall.

    It is where the two real roots meet as the discount goes below 0, unless a wait ends sooner.
    """
    assert walk.step.clock
    initial, waits = walk.step.clock

    def growth(s: float) -> float:
        jumps = [jump.continued(-s if up else s).real for jump, _, up in walk.step.branches]
        if walk.batch:
            return walk.speed * s + walk.batch * (jumps[0] - 1)
        ends = jumps @ np.array([branch.exits for branch in walk.step.branches])
        return walk.speed * s + np.linalg.eigvals(waits + np.outer(ends, initial)).real.max()

    side = -1 if walk.drift > 0 else 1
    bounds = sorted([0, real_root(walk, 0.0, side) or 0])
    least = optimize.minimize_scalar(growth, bounds=bounds, options={"xatol": 1e-7 / walk.scale})
    return max(min(-least.fun, *(step.waits.decay_rate / 2 for step in walk.steps)), 0)


def all_roots(walk: Walk, discount: float) -> Array:
    """The real roots next to 0, and all in a half-plane whose side of the walk is rational."""
    ordinary = Walk(walk.speed, walk.step, batch=walk.batch)
    real = [root for side in (-1, 1) if (root := real_root(walk, discount, side)) is not None]
    guesses: list[complex] = []
    if walk.batch and matrix.obstacle(ordinary, None) is None:
        batched = matrix.batched_descent(ordinary, discount)
        guesses += [*np.linalg.eigvals(batched.descent.generator)]
        guesses += [*-np.linalg.eigvals(batched.fluid.uu + batched.returns @ batched.fluid.du)]
    elif not walk.batch:
        if matrix.obstacle(ordinary, None) is None:
            guesses += [*np.linalg.eigvals(matrix.descent(ordinary, discount)[1].generator)]
        if rise.has_matrix_rise(ordinary):
            guesses += [*-np.linalg.eigvals(rise.occupation(ordinary, discount).rise.generator)]
    for root in real:  # these are known better than the eigenvalues that stand for them
        near = [abs(guess - root) for guess in guesses]
        if near and min(near) < 1e-6 * (abs(root) + 1 / walk.scale):
            del guesses[int(np.argmin(near))]
    polished = [_polish(walk, complex(guess), discount) for guess in guesses if guess.imag >= 0]
    found = [root for root in polished if root is not None]
    found += [root.conjugate() for root in found if root.imag != 0]
    roots = np.sort_complex(np.array(real + found, complex))
    return roots if roots.imag.any() else roots.real


def _polish(walk: Walk, guess: complex, discount: float) -> complex | None:
    """The root at an eigenvalue, or None if that only comes from a redundant phase."""

    def residual(s: complex) -> complex:
        try:
            return walk.characteristic(s, discount) - 1
        except np.linalg.LinAlgError:
            return math.inf

    best, least = guess, abs(residual(guess))
    for _ in range(8):
        shift = 1e-8 * abs(best)
        slope = (residual(best + shift) - residual(best - shift)) / (2 * shift)
        better = best - residual(best) / slope if slope else best
        if not abs(residual(better)) < least or abs(better - guess) > 1e-3 * abs(guess):
            break
        best, least = better, abs(residual(better))
    return (best if guess.imag else complex(best.real)) if least < 1e-5 else None
