"""Closed forms in mpmath. Unless a function takes `claims`, they are exponential with mean 1."""

import functools

import mpmath as mp

from oracles.truth import Truth

DIGITS = (17, 24)


def in_mpmath(formula, precisions=DIGITS):
    """Evaluate at some precisions, whose widest gap is the error. Floats become mpmath's."""

    @functools.wraps(formula)
    def evaluate(*arguments, **options):
        arguments = [mp.mpf(x) if isinstance(x, int | float) else x for x in arguments]
        values = []
        for digits in precisions:
            with mp.workdps(digits):
                values.append(float(mp.re(formula(*arguments, **options))))
        return max((Truth.of(rough, values[-1]) for rough in values), key=lambda truth: truth.error)

    return evaluate


def _bisect(function, low, high):
    """The point at which `function` turns from negative to positive."""
    for _ in range(mp.mp.prec - 2):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return (low + high) / 2


def left_after(waits, age):
    """The transform of what is left of an Erlang wait at that age, or of any at a random time."""
    if age is None:
        return lambda s: (1 - waits.transform(s)) / (s * waits.mean)
    odds = [(mp.mpf(age) / waits.scale) ** k / mp.factorial(k) for k in range(waits.shape)]

    def transform(s):
        phases = [(1 + s * waits.scale) ** (k - waits.shape) for k in range(waits.shape)]
        return mp.fdot(odds, phases) / mp.fsum(odds)

    return transform


def _renewal(premium, waits, u, discount, first=None, gains=None, gain_probability=0):
    def lundberg(r):
        gain = gain_probability * gains.transform(r) if gains else 0
        jump = (1 - mp.mpf(gain_probability)) / (1 - r) + gain
        return waits.transform(discount + premium * r) * jump - 1

    root = _bisect(lundberg, mp.mpf(10) ** -12, 1)
    at_zero = first(discount + premium * root) if first else 1 - root
    return at_zero * mp.exp(-root * u)


@in_mpmath
def renewal(premium, waits, u, discount, **options):
    """E[exp(-discount T); ruin] = (1 - R) exp(-R u), where R solves Lundberg's equation.

    It needs a loading or a discount. There may be `gains` with a `gain_probability`, or a first
    wait with the transform `first`.
    """
    return _renewal(premium, waits, u, discount, **options)


@in_mpmath
def renewal_mean_time(premium, waits, u, **options):
    """E[T; ruin], as the slope in the discount."""
    step = mp.mpf(10) ** -mp.mp.dps
    with mp.workdps(2 * mp.mp.dps):
        values = [_renewal(premium, waits, u, discount, **options) for discount in (0, step)]
        return (values[0] - values[1]) / step


def _roots(premium, rate, discount):
    """rho and R, where rho and -R solve Lundberg's equation. Their cut is on the negative axis."""
    middle = discount + rate + premium
    reach = 2 * mp.sqrt(rate * premium)
    radical = mp.sqrt(middle - reach) * mp.sqrt(middle + reach)
    slope = rate + discount - premium
    rho = (radical + slope) / (2 * premium)
    cancels = mp.re(slope) > 0 and mp.re(radical) > 0
    return rho, discount / (premium * rho) if cancels else (radical - slope) / (2 * premium)


def _observed(premium, rate, gap_rate, u, discount):
    decay = _roots(premium, rate, discount)[1]
    if gap_rate == mp.inf:
        return (1 - decay) * mp.exp(-decay * u)
    return (1 - decay / _roots(premium, rate, discount + gap_rate)[1]) * mp.exp(-decay * u)


@in_mpmath
def observed(premium, rate, gap_rate, u, discount):
    """E[exp(-discount T); ruin] for exponential gaps (Albrecher, Cheung and Thonhauser, 2011)."""
    return _observed(premium, rate, gap_rate, u, discount)


@in_mpmath
def observed_by(premium, rate, gap_rate, u, horizon):
    """P(T <= horizon), by Talbot's inversion. An infinite `gap_rate` is the classical model."""
    return mp.invertlaplace(
        lambda s: _observed(premium, rate, gap_rate, u, s) / s, horizon, method="talbot"
    )


@in_mpmath
def classical(premium, rate, claims, u, discount, first_wait=None):
    """E[exp(-discount T); ruin] for u > 0, by Talbot's inversion in u (Gerber and Shiu, 1998).

    The claims' transform must be tame to the left: Lomax, or gamma of a small shape. Without a
    discount the loading must be positive. The first wait may be fixed.
    """

    def lundberg(s):
        return premium * s - rate - discount + rate * claims.transform(s)

    at_root = claims.mean
    if discount:
        rho = mp.findroot(lundberg, (discount / premium, (rate + discount) / premium), "anderson")
        at_root = (premium - discount / rho) / rate

    def transform(s):
        claim = claims.transform(s)
        tail = (1 - claim) / s
        ordinary = rate * (at_root - tail) / (premium * s - rate - discount + rate * claim)
        return ordinary if first_wait is None else tail + claim * ordinary

    wait = first_wait or 0
    value = mp.invertlaplace(transform, u + premium * wait, method="talbot")
    return value * mp.exp(-discount * wait)


@functools.partial(in_mpmath, precisions=(24, 30))
def late_from_zero(premium, rate, claims, time):
    """P(time < T < inf) at u = 0, where E exp(-q T) = 1 - q / (premium rho(q)).

    Cohen's inversion stays to the right of 0, where a heavy tail has a transform.
    """
    drift = premium - rate * mp.mpf(claims.scale) / (mp.mpf(claims.shape) - 1)

    def transform(q):
        rho = mp.findroot(lambda s: premium * s - rate * (1 - claims.transform(s)) - q, q / drift)
        return (q / rho - drift) / (premium * q)

    return mp.invertlaplace(transform, time, method="cohen")


def mean_time_from_zero(premium, rate, claims):
    """E[T; ruin] at u = 0, for Lomax claims: rate E X² / (2 premium (premium - rate E X))."""
    square = 2 * claims.scale * claims.mean / (claims.shape - 2)
    return Truth.exact(rate * square / (2 * premium * (premium - rate * claims.mean)))


@in_mpmath
def perturbed_moment(premium, rate, volatility, u, order):
    """E[T^order; ruin] under a diffusion, from the residues of the transform in u."""
    half = volatility**2 / 2

    def discounted(q):
        cubic = [-q, premium - rate - q, half + premium, half]
        *left, right = sorted(map(mp.re, mp.polyroots(cubic, 200, extraprec=200, asc=True)))
        slopes = [premium + 2 * half * s - rate / (1 + s) ** 2 for s in left]
        return mp.fsum(
            q / right * (right - s) / (s * slope) * mp.exp(s * u)
            for s, slope in zip(left, slopes, strict=True)
        )

    return (-1) ** int(order) * mp.diff(discounted, mp.eps, int(order))


@in_mpmath
def absolute_ruin(premium, rate, debit_rate, u):
    """The ruin probability under debit interest, with a positive loading.

    Its slope at x is in proportion to exp(rate w(x) - x) / p(x), for the income p and w' = 1/p.
    """
    depth = premium / debit_rate
    power = rate / debit_rate
    decay = 1 - rate / premium

    def above(x):
        debt = mp.gammainc(power, depth + min(x, 0), depth) if x < 0 else 0
        credit = mp.exp(-decay * max(x, 0)) / decay
        return debt * mp.exp(depth) * depth ** (1 - power) + credit

    return above(u) / above(-depth)


@in_mpmath
def dividends(premium, rate, debit_rate, barrier, u, discount):
    """The mean of the discounted dividends, h(u) / h'(barrier), for u from 0 to the barrier.

    h is a sum of two exponentials above 0, and a Kummer function below. They join smoothly.
    """
    rho, decay = _roots(premium, rate, discount)
    slope = (rate + discount) / premium  # h'(0) / h(0)
    if debit_rate < mp.inf:
        a = rate / debit_rate
        b = 1 + (rate + discount) / debit_rate
        depth = premium / debit_rate
        slope -= a / b * mp.hyp1f1(a + 1, b + 1, -depth) / mp.hyp1f1(a, b, -depth)
    rising = slope + decay
    falling = rho - slope
    h = rising * mp.exp(rho * u) + falling * mp.exp(-decay * u)
    return h / (rising * rho * mp.exp(rho * barrier) - falling * decay * mp.exp(-decay * barrier))
