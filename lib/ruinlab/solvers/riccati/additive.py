"""The matrix method for regimes and for diffusion.

The regimes with a premium are the fluid's phases up, and the phases of each regime's claims those
down. Regimes without one take time but no distance, and are censored out.

A Brownian motion that runs until the next claim falls by one exponential amount and then rises by
another (Wiener and Hopf). So diffusion is one more phase down, in which ruin is by creeping.
"""

import numpy as np
from scipy import linalg, optimize

from ruinlab.accuracy import TINY, Approx, Array, Unsolved
from ruinlab.laws.phase_type import MAX_PHASES
from ruinlab.processes import MarkovAdditive
from ruinlab.solvers import sources
from ruinlab.solvers.request import Request, Transform
from ruinlab.solvers.riccati.doubling import Fluid, returns
from ruinlab.solvers.riccati.passage import MATRICES, chunks, mean_penalty, passage, work_of

SAFE_TILT = 0.999  # of the claims' rate of decay
TILT_TOL = 1e-7


def transform(process: MarkovAdditive, request: Request) -> Transform:
    """The answer at the request's points as a function of the discounts."""
    used = np.flatnonzero(process.rates)
    forms = [form for i in used if (form := process.claims[i].phases)]
    if len(forms) < used.size:
        raise Unsolved("it needs phase-type claims")
    if request.named - {"deficit"}:
        raise Unsolved("it takes penalties in the deficit only")
    fall = linalg.block_diag(*(form.generator for form in forms))
    if len(fall) > MAX_PHASES:
        raise Unsolved(f"it would need more than its limit of {MAX_PHASES:,} phases")
    regimes = np.eye(len(process.rates))[used]
    starts = regimes.T @ linalg.block_diag(*(form.initial for form in forms))
    exits = linalg.block_diag(*(form.exits[:, None] for form in forms)) @ regimes
    means = mean_penalty(fall, exits.sum(axis=1), request.penalty, process.scale)
    fluid_of = _regimes
    if any(process.volatilities):
        zero = np.zeros(1)
        creeping = sources.at_ruin(request.penalty, zero, zero) if request.penalty else zero + 1
        means = Approx.join([Approx.exact(creeping), means])
        fluid_of = _diffusion

    def at_some(discounts: Array) -> Approx:
        fluid, rising, falling = fluid_of(process, discounts, fall, starts, exits)
        above = np.zeros(fluid.ud.shape)
        error = np.zeros(discounts.size)
        if above.size:
            above, _, error = returns(fluid)
        start = (rising[:, None] @ above)[:, 0] + falling
        generator = fluid.dd + fluid.du @ above
        # Creeping passes a new lowest level at every turn, and each one adds the error.
        height = min(process.scale, 1 / (abs(fluid.du).max(initial=0) + TINY))
        return passage(start, generator, request.u, means, error, height)

    def at_all(discounts: Array) -> Approx:
        order = len(fall) + len(starts)
        request.goal.spend(discounts.size * work_of(order, request.u.size))
        return Approx.join([at_some(part) for part in chunks(discounts, MATRICES * order**2)])

    return at_all


def time_decay(process: MarkovAdditive) -> float:
    """A rate at which the density of the time of ruin is sure to fall."""
    if any(process.volatilities):
        return 0.0
    rates = np.array(process.rates, float)

    def growth(s: float) -> float:
        jumps = np.array([law.continued(s).real if law.phases else 1 for law in process.claims])
        own = s * np.array(process.premiums) + rates * (jumps - 1)
        return float(np.linalg.eigvals(process.generator + np.diag(own)).real.max())

    lowest = -SAFE_TILT * min(law.decay_rate for law in process.claim_laws)
    options = {"xatol": TILT_TOL / process.scale}
    least = optimize.minimize_scalar(growth, bounds=(lowest, -lowest), options=options)
    return max(-float(least.fun), 0)


def _regimes(
    process: MarkovAdditive, discounts: Array, fall: Array, starts: Array, exits: Array
) -> tuple[Fluid, Array, Array]:
    """The fluid, and the weights of its phases up and down at time 0."""
    speeds = np.array(process.premiums, float)
    rates = np.array(process.rates, float)
    up = speeds > 0
    waiting = (
        np.array(process.generator) - np.diag(rates) - discounts[:, None, None] * np.eye(up.size)
    )
    # From each regime, at once, to the phases up and down.
    moves = np.concatenate(
        [
            waiting[..., up],
            np.broadcast_to(rates[:, None] * starts, (discounts.size, *starts.shape)),
        ],
        axis=2,
    )
    entries = np.zeros(moves.shape, moves.dtype)
    entries[:, up, : up.sum()] = np.eye(up.sum())
    resting = ~up & (rates - np.diagonal(process.generator) > 0)  # the others stay put for ever
    entries[:, resting] = np.linalg.solve(-waiting[:, resting][..., resting], moves[:, resting])
    rises = (moves[:, up] + waiting[:, up][..., resting] @ entries[:, resting]) / speeds[up, None]
    falls = exits @ entries
    start = np.array(process.start) @ entries
    split = int(up.sum())
    fluid = Fluid(
        rises[..., :split], rises[..., split:], falls[..., :split], fall + falls[..., split:]
    )
    return fluid, start[:, :split], start[:, split:]


def _diffusion(
    process: MarkovAdditive, discounts: Array, fall: Array, starts: Array, exits: Array
) -> tuple[Fluid, Array, Array]:
    (speed,) = process.premiums
    (rate,) = process.rates
    (volatility,) = process.volatilities
    killing = (rate + discounts)[:, None, None]
    root = speed + np.sqrt(speed**2 + 2 * volatility**2 * killing)
    up_rate = 2 * killing / root
    down_rate = root / volatility**2
    creep = np.eye(1, 1 + len(fall))
    down = np.pad(fall, ((1, 0), (1, 0))) + np.pad(exits, ((1, 0), (0, 0))) @ creep
    claims = up_rate * rate / killing * np.pad(starts, ((0, 0), (1, 0)))
    fluid = Fluid(-up_rate, claims, down_rate * creep.T, down - down_rate * creep.T @ creep)
    return fluid, np.zeros((discounts.size, 1)), creep
