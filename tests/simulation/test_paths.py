"""The simulation against closed forms, and its weighted paths against plain ones."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import ruinlab as rl
from ruinlab import Deterministic, Empirical, Erlang, Exponential, law
from ruinlab.penalty import VARIABLES
from ruinlab.simulation import MAX_PATHS, Estimate, Observed, Renewal, sample_path, simulate
from ruinlab.simulation.cells import Cells

UNIT = Exponential(1)
CLASSICAL = Renewal(premium=1.5, waits=UNIT, claims=UNIT)
PARETO = law("lomax(2.5, scale=1.5)")  # of mean 1
QUAKES = rl.TimeDependent(Exponential(2), Exponential(0.5), 0.3)


def poisson(premium, claims, **more):
    return Renewal(premium=premium, waits=UNIT, claims=claims, **more)


def holds(estimate, exact, precision=0.03):
    """Within four standard errors, which are small enough for that to mean something."""
    assert abs(estimate.value - exact) <= 4 * estimate.stderr <= 4 * precision * exact


def agree(one, other):
    spread = math.hypot(one.stderr, other.stderr)
    assert abs(one.value - other.value) <= 4 * spread <= 0.4 * abs(one.value)


def classical(u, discount=0, premium=1.5):
    """E[exp(-discount T); ruin] for unit exponential claims and waits."""
    root = np.roots([premium, 1 + discount - premium, -discount]).max()
    return (1 - root) * math.exp(-root * u)


def naive(process, u, horizon, paths):
    """What is seen at ruin, from the laws' own samplers and one jump at a time."""
    rng = np.random.default_rng(0)
    level, lowest, clock = np.full(paths, u), np.full(paths, u), np.zeros(paths)
    seen = {name: np.zeros(paths) for name in VARIABLES}
    going, ruined = np.ones(paths, bool), np.zeros(paths, bool)
    while going.any():
        if isinstance(process, Observed):
            wait = process.gaps.sample(paths, rng)
            owner = np.repeat(np.arange(paths), rng.poisson(process.rate * wait))
            loss = np.bincount(owner, process.claims.sample(owner.size, rng), paths)
            before = level
        else:
            wait, claims = process.waits.sample(paths, rng), process.claims
            if isinstance(claims, rl.TimeDependent):
                usual = rng.random(paths) < np.exp(-claims.decay * wait)
                loss = np.where(
                    usual, *(c.sample(paths, rng) for c in (claims.usual, claims.severe))
                )
            else:
                loss = claims.sample(paths, rng)
            if process.gains:
                gained = rng.random(paths) < process.gain_probability
                loss = np.where(gained, -process.gains.sample(paths, rng), loss)
            before = level + process.premium * wait - process.discrete
        after, clock = level + process.premium * wait - loss, clock + wait
        going &= clock <= horizon
        now = going & (after < 0)
        values = clock, before, -after, lowest, level, lowest - after, wait, loss
        for name, value in zip(VARIABLES, values, strict=True):
            seen[name][now] = value[now]
        going, ruined, level, lowest = going & ~now, ruined | now, after, np.minimum(lowest, after)
    return ruined, seen


@pytest.mark.parametrize(
    "text",
    ["Erlang(3, 2)", "gamma(0.2)", "beta(0.5, 0.5)", "gamma(4000.5)", "lognorm(1)", "poisson(3)"],
)
def test_cells_keep_the_moments_and_the_transform(text):
    source = law(text)
    cells = Cells.of(source)
    moments = [cells.mass @ power for power in cells.powers()]
    assert moments[1] == pytest.approx(source.mean(), rel=1e-7)
    assert moments[2] == pytest.approx(source.moment(2), rel=1e-5)
    theta = -1 / source.mean() if source.decay_rate == 0 else 0.1 / source.mean()
    assert cells.cumulant(theta) == pytest.approx(np.log(source.transform(-theta)), abs=1e-6)


def test_one_in_a_billion_to_one_per_cent():
    holds(simulate(CLASSICAL, 61, 5_000, seed=1).ruin_probability(), classical(61), 0.01)


@pytest.mark.parametrize(
    "claims",
    [
        rl.PhaseType([0.5, 0.5], [[-2, 1], [0.5, -1]]),
        rl.ExponentialMix([2, -1], [1, 2]),
        law("gamma(0.3)"),
        law("weibull_min(1.5)"),
        law("uniform(0, 2)"),
        Empirical([0.1, 0.7, 2**0.5, 9]),
    ],
)
def test_any_light_tail_meets_the_cramer_lundberg_limit(claims):
    premium = 1.6 * claims.mean()
    process = poisson(premium, claims)
    root = process.steps.root()
    assert claims.transform(-root) - 1 == pytest.approx(premium * root, rel=1e-5)
    slope = np.diff(claims.transform(-root * np.array([1 - 1e-5, 1 + 1e-5])))[0] / (2e-5 * root)
    limit = (premium - claims.mean()) / (slope - premium) * math.exp(-20)
    holds(simulate(process, 20 / root, 4_000, seed=1).ruin_probability(), limit, 0.02)


@pytest.mark.parametrize(
    ("process", "u", "exact"),
    [
        (Renewal(premium=0.5, waits=Erlang(2, 0.5), claims=UNIT), 0, 0.381966),
        (poisson(1.5, UNIT, first_age="stationary"), 9, classical(9)),
        (poisson(1.5, UNIT, first_age=40.0), 9, classical(9)),
        (poisson(1.5, UNIT, first_claims=law("lomax(2)")), 1e4, 1e-8),
        (poisson(1e4, UNIT), 0, 1e-4),
        (poisson(1e4, PARETO), 0, 1e-4),
        (poisson(0, UNIT, gains=UNIT, gain_probability=0.6), 50, 0.8 * math.exp(-10)),
        (Observed(premium=1.5, rate=1, claims=UNIT, gaps=Deterministic(2.5)), 0, 0.4014144),
        (poisson(1.1, law("lomax(2)")), 100, 0.164859140894),
        (poisson(1.1e6, law("lomax(2, scale=1e6)")), 0, 1 / 1.1),
        (poisson(2, law("lomax(2)")), 1e7, 1e-7),
        (poisson(50, law("lomax(1.2)")), 0, 0.1),
        (poisson(3, law("invgauss(1)")), 0, 1 / 3),  # a light tail without a root
        # Whatever the waits, a stationary start at 0 is ruined with the claims' share of premium.
        (Renewal(premium=2, waits=Erlang(3, 3), claims=PARETO, first_age="stationary"), 0, 0.5),
        (Renewal(premium=2, waits=Deterministic(1), claims=UNIT, first_age="stationary"), 0, 0.5),
    ],
)
def test_known_ruin_probabilities(process, u, exact):
    holds(simulate(process, u, 2_000, seed=1).ruin_probability(), exact, 0.04)


def test_ruin_by_a_single_unlikely_step_is_not_overshot():
    counts = np.arange(1, 2_000)
    yearly = Observed(premium=1.2, rate=1_000, claims=Exponential(1_000), gaps=Deterministic(1))
    exact = stats.poisson.pmf(counts, 1_000) @ stats.gamma.sf(1_300, counts)
    holds(simulate(yearly, 0.1, 20_000, seed=1).ruin_probability(), exact)

    narrow, wait = Erlang(50, 50), stats.gamma(50, scale=1 / 50)
    late = Renewal(premium=3, waits=narrow, claims=narrow, first_age=0.01)
    exact = integrate.quad(lambda t: wait.pdf(t) * wait.sf(3 * (t - 0.01)), 0.2, 1, epsabs=0)[0]
    holds(simulate(late, 0, 10_000, seed=1).ruin_probability(), exact)


@pytest.mark.parametrize(
    ("process", "u", "horizon", "exact"),
    [
        (CLASSICAL, 0, 1e-6, 1e-6),
        (poisson(2, law("lomax(2)")), 1, 1e-6, 0.25e-6),
        (poisson(1.1, law("lomax(2)")), 1e5, 2, 2e-10),
        (Renewal(premium=1, waits=Deterministic(1), claims=Empirical([0, 0, 2])), 3, 4, 3**-4),
    ],
)
def test_known_finite_horizons(process, u, horizon, exact):
    holds(simulate(process, u, 5_000, horizon, seed=1).ruin_probability(), exact)


@pytest.mark.parametrize(("u", "discount", "premium"), [(5, 0.05, 1.5), (60, 1, 1.5), (40, 1, 0.5)])
def test_discounts_given_afterwards(u, discount, premium):
    result = simulate(poisson(premium, UNIT), u, 10_000, seed=1)
    exact = classical(u, discount, premium)
    holds(result.gerber_shiu(discount=discount), exact)
    holds(result.gerber_shiu(lambda deficit: deficit**2, discount), 2 * exact)


@pytest.mark.parametrize(
    ("process", "u", "horizon"),
    [
        (Renewal(premium=1.2, waits=Erlang(2, 2), claims=QUAKES), 4.0, 20),
        (poisson(0.8, law("weibull_min(2)")), 6.0, 20),
        (Renewal(premium=1.3, waits=Erlang(2, 2), claims=law("lomax(1.5, scale=0.5)")), 60.0, 120),
        (Renewal(premium=1.2, waits=PARETO, claims=rl.TimeDependent(UNIT, PARETO, 1)), 8.0, 40),
        (poisson(0, PARETO, gains=PARETO, gain_probability=0.55), 8.0, 40),
        (
            Renewal(premium=1, waits=law("geom(0.4)"), claims=law("zipf(2.5)"), discrete=True),
            50.0,
            300,
        ),
        (Observed(premium=1.3, rate=1, claims=law("gamma(0.5, scale=2)"), gaps=UNIT), -1.0, 20),
        (Observed(premium=1.3, rate=1, claims=PARETO, gaps=Deterministic(2)), 5.0, 40),
    ],
)
def test_every_variable_agrees_with_naive_paths(process, u, horizon):
    ruined, seen = naive(process, u, horizon, 20_000)
    result = simulate(process, u, 4_000, horizon, seed=1)
    agree(result.ruin_probability(), Estimate.of(1.0 * ruined))
    for name in VARIABLES:
        median = np.median(seen[name][ruined])
        ours = Estimate.of(result.columns["weight"] * (result.columns[name] >= median))
        agree(ours, Estimate.of(1.0 * (ruined & (seen[name] >= median))))


def test_leaps_keep_the_time_of_ruin():
    # A large claim comes after a time t with density in proportion to (u + drift t)^-2.5.
    result = simulate(poisson(2, PARETO), 1e6, 3_000, seed=1)
    holds(result.gerber_shiu(lambda time: time > 1e6), (1e6 / 1.5) ** -1.5 * 2**-1.5, 0.04)


def test_the_first_few_waits_keep_their_law_under_a_heavy_tail():
    # Waits uniform on [0, 2] bring exp(t / 2) - 1 claims by a time t <= 2.
    process = Renewal(premium=2, waits=law("uniform(0, 2)"), claims=PARETO)
    result = simulate(process, 1e6, 100_000, horizon=1, seed=1)
    holds(result.ruin_probability(), math.expm1(0.5) * PARETO.sf(1e6), 0.01)


def test_a_function_of_the_wait_is_followed_across_a_threshold():
    process = poisson(2, lambda wait: Deterministic(1 + wait / 10 if wait < 1 else 3))
    mean = (1 - 1 / math.e) + (1 - 2 / math.e) / 10 + 3 / math.e
    assert process.steps.drift == pytest.approx(2 - mean, abs=1e-5)


@pytest.mark.parametrize("age", [None, 2.0, "stationary"])
def test_the_first_claim_depends_on_the_whole_wait(age):
    def claims(wait):
        return Deterministic(100 if wait == 3 else 1)

    waits = Empirical([1, 3, 4])
    process = Renewal(premium=1, waits=waits, claims=claims, first_age=age, discrete=True)
    exact = {None: 0, 2.0: 1 / 2, "stationary": 1 / 8}[age]
    holds(simulate(process, 5, 10_000, horizon=1, seed=1).ruin_probability(), exact)


def test_a_surplus_of_exactly_zero_is_not_ruin():
    process = Renewal(premium=0.1, waits=Deterministic(1), claims=Empirical([0, 0, 0.2]))
    result = simulate(process, 0.3, 1_000, seed=1)
    holds(result.ruin_probability(), 2**-4)
    assert result.gerber_shiu(lambda deficit: deficit > 0.1) == (0, 0)


@pytest.mark.parametrize(("premium", "claims"), [(0.5, UNIT), (1, UNIT), (3, law("lomax(0.5)"))])
def test_without_a_loading_every_path_is_ruined(premium, claims):
    result = simulate(poisson(premium, claims), 3, 300, seed=1)
    assert result.ruin_probability().value == pytest.approx(1, abs=1e-9)
    if claims is UNIT:
        holds(result.gerber_shiu(discount=0.01), classical(3, 0.01, premium), 0.05)


def test_ruin_that_cannot_happen():
    process = Renewal(premium=2, waits=Deterministic(1), claims=law("uniform(0, 2)"))
    assert simulate(process, 0, 100, seed=1).ruin_probability() == (0, 0)


@pytest.mark.parametrize(
    ("process", "u", "exact"), [(CLASSICAL, 12, classical(12)), (poisson(3, PARETO), 0, 1 / 3)]
)
def test_standard_errors_are_honest(process, u, exact):
    weights = simulate(process, u, 200_000, seed=1).columns["weight"].reshape(200, -1)
    scores = np.array([(value - exact) / error for value, error in map(Estimate.of, weights)])
    assert 0.9 <= np.mean(abs(scores) < 1.96) <= 0.99
    assert 0.85 < scores.std() < 1.15


@pytest.mark.parametrize("process", [CLASSICAL, poisson(3, PARETO)])
def test_a_seed_gives_one_result_on_any_number_of_cores(process):
    one, three = (simulate(process, 2, 2_000, seed=7, workers=n).to_frame() for n in (1, 3))
    assert one.equals(three)
    assert list(one) == [*VARIABLES, "weight"]
    assert not one.equals(simulate(process, 2, 2_000, seed=8).to_frame())


def test_memory_does_not_grow_with_the_length_of_paths():
    def peak(u):
        tracemalloc.start()
        simulate(CLASSICAL, u, 2_000, seed=1, workers=1)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(3_000) < 1.2 * peak(500)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(1e-6, 1e9), st.floats(1e-3, 1e3))
def test_units_do_not_matter(money, time):
    claims = law(f"weibull_min(1.5, scale={money})")
    process = Renewal(premium=1.5 * money / time, waits=Exponential(1 / time), claims=claims)
    ours = simulate(process, 3 * money, 200, 5 * time, seed=1).ruin_probability()
    plain = simulate(poisson(1.5, law("weibull_min(1.5)")), 3, 200, 5, seed=1).ruin_probability()
    assert ours == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_sample_paths(seed):
    path = sample_path(CLASSICAL, 1, 10, seed)
    assert (path.time[0], path.surplus[0], path.time[-1]) == (0, 1, min(path.ruin_time, 10))
    assert np.diff(path.surplus)[::2] == pytest.approx(1.5 * np.diff(path.time)[::2])
    assert not np.diff(path.time)[1::2].any()
    assert path.surplus[:-1].min() >= 0
    assert (path.surplus[-1] < 0) == (path.ruin_time <= 10)

    path = sample_path(Observed(premium=1.2, rate=1, claims=UNIT, gaps=UNIT), 1, 10, seed)
    on_path = np.interp(path.observation_times, path.time, path.surplus)
    assert path.observed_surplus == pytest.approx(on_path)
    assert (path.observed_surplus[:-1] >= 0).all()
    assert (path.observed_surplus[-1] < 0) == (path.ruin_time == path.time[-1])


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: simulate(CLASSICAL, 1, 0), ValueError, "paths"),
        (lambda: simulate(CLASSICAL, 1, 2.5), ValueError, "paths"),
        (lambda: simulate(CLASSICAL, 1, MAX_PATHS + 1), ValueError, "limit"),
        (lambda: simulate(CLASSICAL, 1, 10, -1), ValueError, "horizon"),
        (lambda: simulate(CLASSICAL, 1, 10, seed=-1), ValueError, "seed"),
        (lambda: simulate(CLASSICAL, 1, 10, seed="one"), TypeError, "seed"),
        (lambda: simulate(CLASSICAL, 1e9, 10), ValueError, "steps"),
        (lambda: simulate(poisson(300, law("lomax(1)")), 1, 10), ValueError, "steps"),
        (lambda: simulate(poisson(2, PARETO), 1e30, 10), ValueError, "limit"),
        (lambda: simulate(CLASSICAL, 1, 10).gerber_shiu(discount=-1), ValueError, "discount"),
        (lambda: simulate(CLASSICAL, 1, 10).gerber_shiu(lambda size: 1), ValueError, "size"),
        (lambda: sample_path(CLASSICAL, 1, math.inf), ValueError, "horizon"),
    ],
)
def test_refusals_name_their_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_a_few_uneven_weights_bring_a_warning_and_an_error_that_holds():
    model = rl.CompoundPoisson(premium=180, rate=100, claims="lognorm(1)")
    run = model.simulate(250, 2000, horizon=1, seed=0)
    # Such a run has about 23 ruined paths, but now and then only 7.
    run.columns["weight"][np.flatnonzero(run.columns["weight"])[7:]] = 0
    exact = 2.1934e-6  # by inversion, and by 30,000 paths
    plain = Estimate.of(run.values())
    with pytest.warns(rl.AccuracyWarning, match="worth only 7 ruined paths"):
        value, stderr = run.ruin_probability()
    assert 5 * plain.stderr < exact - value < 4 * stderr  # so few are as rare as 3.7 sigma

    run.columns["weight"][:] = 0
    with pytest.warns(rl.AccuracyWarning, match="none of them was ruined"):
        assert run.ruin_probability().value == 0


@pytest.mark.parametrize("claims", [Erlang(2, 2), law("uniform(0, 2)")])
def test_blocks_of_claims_under_debit_interest_meet_the_solver(claims, monkeypatch):
    monkeypatch.setattr("ruinlab.simulation.debit.SHORT_PATH", 0)
    monkeypatch.setattr("ruinlab.simulation.debit.STEADY", 1)
    terms = {"premium": 1.2, "rate": 1, "claims": claims, "debit_rate": 0.1}
    model = rl.DebitInterest(**terms)
    run = model.simulate(3, 3000, seed=1)
    holds(run.ruin_probability(), model.ruin_probability(3, tol=1e-3))
    holds(run.gerber_shiu(discount=0.02), model.gerber_shiu(3, discount=0.02, tol=1e-3))

    paying = rl.DebitInterest(**terms, barrier=6)
    run = paying.simulate(3, 3000, horizon=60, seed=1)
    holds(run.dividend_moment(0.2), paying.dividend_moment(3, 0.2, tol=1e-3), precision=0.04)
    in_blocks = run.to_frame().fillna(0)
    monkeypatch.undo()
    one_by_one = paying.simulate(3, 3000, horizon=60, seed=2).to_frame().fillna(0)
    for name in ("time", "minimum", "debit_time", "dividends"):
        agree(Estimate.of(in_blocks[name].to_numpy()), Estimate.of(one_by_one[name].to_numpy()))
