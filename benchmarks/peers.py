"""The fastest other ways that we know, for small and large cases, with and without a horizon.

Each ratio is the peer's time over ours, so one below 1 is a loss. Both sides build their model in
the time. The peers written here are the few lines that an expert would write for the one case.
"""

import cmath
import math
from functools import partial

import numpy as np
from harness import Row, available, cpu, cpu_in_r, duration, pair, relative_error
from scipy import integrate, special

import ruinlab as rl

U = np.random.default_rng(0).uniform(0, 2, 1000)  # farther out, a plain inversion loses its digits
HORIZON = 10
#: The phases of an Erlang claim and of an Erlang wait, and the least gain over actuar.
SIZES = {"3 phases": (3, 1, None), "50 phases": (50, 10, 100)}
CLAIM_DECAY = 1.2  # of an exponential claim with the same mean; the premium and the rate are 1

EULER_DAMPING = 18.4  # aliasing of 1e-8
EULER_TERMS = {1: 15, 10: 40}  # by the waits' phases: regular waits need more for six digits
EULER_AVERAGED = 11


def against(name, peer, ours, truth, at_least=None):
    return Row(
        name,
        peer.seconds / ours.seconds,
        at_least=at_least,
        error=relative_error(ours.value, truth),
        memory=ours.memory,
        note=f"{duration(ours)}; the peer's error is {relative_error(peer.value, truth):.0e}",
    )


# Erlang claims and waits


def erlang(claim_phases, wait_phases, horizon=math.inf, **options):
    claims = rl.Erlang(claim_phases, CLAIM_DECAY * claim_phases)
    model = rl.SparreAndersen(premium=1, waits=rl.Erlang(wait_phases, wait_phases), claims=claims)
    return model.ruin_probability(U, horizon, **options)


def eigen(claim_phases, wait_phases, discount=0):
    """E exp(-discount T), from the decaying modes of the surplus seen as a fluid."""
    rates = np.repeat([-wait_phases, CLAIM_DECAY * claim_phases], [wait_phases, claim_phases])
    discounts = np.repeat([discount, 0], [wait_phases, claim_phases])
    slopes = np.diag(discounts - rates) + np.roll(np.diag(rates), 1, axis=1)
    roots, modes = np.linalg.eig(slopes)
    decaying = np.argsort(roots.real)[:claim_phases]
    weights = np.linalg.solve(modes[wait_phases:, decaying], np.ones(claim_phases))
    return np.exp(np.outer(U, roots[decaying])) @ (weights * modes[0, decaying])


def eigen_inverted(claim_phases, wait_phases):
    """ψ(u, HORIZON), by Abate and Whitt's Euler algorithm on `eigen`."""
    summed = EULER_TERMS[wait_phases]
    k = np.arange(summed + EULER_AVERAGED + 1)
    discounts = (EULER_DAMPING + 2j * np.pi * k) / (2 * HORIZON)
    terms = np.array([(eigen(claim_phases, wait_phases, d) / d).real for d in discounts])
    terms[0] /= 2
    sums = np.cumsum((-1) ** k[:, None] * terms, axis=0)[summed:]
    weights = special.binom(EULER_AVERAGED, k[: EULER_AVERAGED + 1]) / 2**EULER_AVERAGED
    return math.exp(EULER_DAMPING / 2) / HORIZON * weights @ sums


def eigendecompositions():
    for size, (*phases, _) in SIZES.items():
        peer, ours = pair(lambda phases=phases: eigen(*phases).real, partial(erlang, *phases))
        yield against(f"eigenvectors, {size}", peer, ours, erlang(*phases, tol=1e-9))

        peer, ours = pair(partial(eigen_inverted, *phases), partial(erlang, *phases, HORIZON))
        truth = erlang(*phases, HORIZON, tol=1e-8)
        yield against(f"eigenvectors and Euler's inversion, {size}, a horizon", peer, ours, truth)


def actuar_ruin():
    listed = ",\n".join(map(repr, U.tolist()))
    for size, (claim_phases, wait_phases, at_least) in SIZES.items():
        claims = f'"Erlang", list(shape = {claim_phases}, rate = {CLAIM_DECAY * claim_phases})'
        waits = f'"Erlang", list(shape = {wait_phases}, rate = {wait_phases})'
        if wait_phases == 1:
            waits = '"exponential", list(rate = 1)'  # for which actuar has a quicker formula
        peer = cpu_in_r(f"ruin({claims}, {waits})(u)", ["actuar"], setup=f"u <- c({listed})")
        ours = cpu(partial(erlang, claim_phases, wait_phases))
        truth = eigen(claim_phases, wait_phases).real
        yield against(f"actuar's ruin(), {size}", peer, ours, truth, at_least)


# Exponential claims, with a horizon


def exponential(u, horizon):
    model = rl.CompoundPoisson(premium=1, rate=1 / CLAIM_DECAY, claims=rl.Exponential(1))
    return model.ruin_probability(u, horizon)


def closed_form(u, horizon, tol=1e-6):
    """Asmussen and Albrecher (2010), chapter V.1, at a premium and a mean claim of 1."""
    rate = 1 / CLAIM_DECAY
    root = math.sqrt(rate)

    def integrand(angle):
        z = cmath.rect(root, angle)
        gap = 1 + rate - 2 * z.real
        size = math.exp(u * (z.real - 1) - horizon * gap) / gap
        return size * (math.cos(u * z.imag) - math.cos(u * z.imag + 2 * angle))

    later = integrate.quad(integrand, 0, math.pi, epsabs=0, epsrel=tol)[0] / math.pi
    return rate * (math.exp(-(1 - rate) * u) - later)


def quadrature():
    peer, ours = pair(lambda: closed_form(5, HORIZON), lambda: exponential(5, HORIZON))
    truth = closed_form(5, HORIZON, tol=1e-12)
    yield against("quad on the closed form, one point", peer, ours, truth, at_least=0.333)

    grid = np.linspace(0, 20, 30)[:, None], np.linspace(1, 100, 30)
    peer, ours = pair(lambda: np.vectorize(closed_form)(*grid), lambda: exponential(*grid))
    truth = np.vectorize(closed_form)(*grid, tol=1e-11)
    yield against("quad on the closed form, a 30 by 30 surface", peer, ours, truth, at_least=5)


# Pareto claims


def pareto(**options):
    model = rl.CompoundPoisson(premium=1.1, rate=1, claims="lomax(2)")
    return model.ruin_probability(np.arange(1, 1001), **options)


def fourier(size=2**18, damping=20):
    """The geometric sum of rounded ladder heights, by a damped fast Fourier transform."""
    step = 2048 / size
    cells = np.arange(size)
    ladder = np.diff(1 - 1 / (1 + step * (cells + 1 / 2)), prepend=0)
    tilt = np.exp(-damping * cells / size)
    masses = np.fft.irfft(1 / (11 - 10 * np.fft.rfft(ladder * tilt))) / tilt
    tail = 1 - np.cumsum(masses) + masses / 2
    return tail[np.arange(1, 1001) * (size // 2048)]


def heavy_tail():
    truth = pareto(method="lattice", tol=1e-9)
    yield against("NumPy's FFT, Pareto claims", *pair(fourier, pareto), truth)
    ours = cpu(lambda: pareto(tol=1e-8))
    peer = cpu_in_r(
        """ladder <- discretize(ppareto(x, 1, 1), 0, 1000.1, 0.05, method = "rounding")
        1 - suppressWarnings(aggregateDist("recursive", model.freq = "geometric",
            model.sev = ladder, prob = 1 / 11, x.scale = 0.05, maxit = 20001))(1:1000 + 1e-9)""",
        ["actuar"],
    )
    yield against("actuar's Panjer recursion, Pareto claims", peer, ours, truth, at_least=20)


def rows():
    return available(actuar_ruin(), eigendecompositions(), quadrature(), heavy_tail())
