"""The 99.5% point of a year of 100 lognormal claims, beside R's actuar and `aggregate`."""

from harness import Row, Skip, available, cpu, cpu_in_r, duration, growth, pair, relative_error

import ruinlab as rl

LEVEL = 0.995
RATE = 100
STEP = 0.02  # at which Panjer's recursion comes to our default tolerance, 1e-6
LINEAR = 12  # ten times the size, with room for noise


def quantile(rate=RATE):
    """From a fresh model, so that the claims' law is tabulated in the time."""
    model = rl.CompoundPoisson(premium=1, rate=rate, claims="lognorm(1)")
    return model.total_claims(1).ppf(LEVEL)


def redrawn(years):
    model = rl.MixedPoisson(premium=1, rate="gamma(20, scale=10)", claims="lognorm(1)", period=1)
    return model.total_claims(years).ppf(LEVEL)


def panjer(step):
    """actuar at its best: claims rounded without bias, and no work beyond the quantile."""
    return cpu_in_r(
        f"""claims <- discretize(plnorm(x), 0, 300, {step}, method = "unbiased", lev = levlnorm(x))
        total <- suppressWarnings(aggregateDist("recursive", model.freq = "poisson",
            model.sev = claims, lambda = {RATE}, x.scale = {step}, maxit = 1e6, tol = 0.0049))
        quantile(total, {LEVEL}, smooth = TRUE) + {step} / 2""",
        ["actuar"],
    )


def against_actuar():
    fine = panjer(STEP)
    ours = cpu(quantile)
    coarse = panjer(2 * STEP)
    truth = fine.value + (fine.value - coarse.value) / 3
    yield Row(
        "actuar's aggregateDist over ours",
        fine.seconds / ours.seconds,
        at_least=10,
        error=relative_error(ours.value, truth),
        memory=ours.memory,
        note=f"{duration(ours)}; actuar's error is {relative_error(fine.value, truth):.0e}",
    )


def against_aggregate():
    try:
        from aggregate import Aggregate
    except ImportError:
        raise Skip("the package aggregate is not installed") from None

    def theirs():
        year = Aggregate(
            "year", exp_en=RATE, freq_name="poisson", sev_name="lognorm", sev_a=1, sev_scale=1
        )
        year.update(log2=16, bs=0)  # its default lattice, with the step that it recommends
        return year.q(LEVEL)

    peer, ours = pair(theirs, quantile)
    note = f"it differs by {relative_error(peer.value, ours.value):.0e}"
    yield Row("aggregate's FFT over ours", peer.seconds / ours.seconds, at_least=1, note=note)


def rows():
    yield from growth("1,000,000 expected claims over 100,000", quantile, 10**5, 10**6, LINEAR)
    yield from growth("100 redrawn years over 10", redrawn, 10, 100, LINEAR)
    yield from available(against_actuar(), against_aggregate())
