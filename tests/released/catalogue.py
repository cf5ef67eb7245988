"""What is asked of the release: every model, question, `method=` and kind of law.

Version 0.1.0 was silently wrong about the time of ruin when ruin comes at regular times, after a
fixed first wait, and near the last finite moment of a heavy tail. Those questions are not asked.
"""

import itertools
import random

# Claims, all with a mean near 1.
PHASE_TYPE = [
    "rl.Exponential(1)",
    "rl.Erlang(3, 3)",
    "rl.ExponentialMix([0.25, 0.75], [0.4, 2])",
    "rl.ExponentialMix([2, -1], [1.5, 3])",
    "rl.PhaseType([1, 0, 0], [[-4, 4, 0], [0, -4, 4], [1, 0, -4]])",
    "rl.Mixture([0.5, 0.5], [rl.Exponential(2), rl.Erlang(3, 2)])",
    "stats.gamma(2, scale=0.5)",
]
SMOOTH = [
    "stats.gamma(2.5, scale=0.4)",
    "stats.lognorm(0.8, scale=0.7)",
    "rl.law('lomax(4.5, scale=3.5)')",
    "stats.weibull_min(0.7, scale=0.8)",
    "stats.make_distribution(stats.invgauss)(mu=1.0)",
]
ROUGH = [
    "stats.uniform(0, 2)",
    "stats.expon(0.4, 0.6)",
    "stats.pareto(2.5, scale=0.6)",
    "rl.Mixture([0.7, 0.3], [stats.truncexpon(2), rl.Deterministic(2)])",
]
ATOMS = ["rl.Deterministic(1)", "rl.Empirical([0.25, 0.5, 0.5, 2.75])", "stats.binom(4, 0.25)"]
CLAIMS = PHASE_TYPE + SMOOTH + ROUGH + ATOMS

# One of each kind, for the models that are not asked with all.
ERLANG = "rl.Erlang(2, 2)"
LOMAX = "stats.lomax(4.5, scale=3.5)"
FEW = [ERLANG, LOMAX, ROUGH[0], ATOMS[1]]
DEPENDENT = "rl.TimeDependent(rl.Exponential(2), rl.Erlang(2, 1.5), 0.7)"

U = "[0, 1.3, 7]"
EVER = [
    "ruin_probability([0, 0.4, 1.3, 7, 25, 60])",
    f"gerber_shiu({U}, discount=0.05)",
    f"gerber_shiu({U}, lambda deficit: deficit)",
]
MORE = [
    f"ruin_probability({U}, tol=1e-9)",
    f"gerber_shiu({U}, lambda deficit: np.exp(-deficit), 0.1)",
    f"gerber_shiu({U}, lambda surplus, deficit: np.exp(-surplus) * (deficit > 0.3))",
    f"gerber_shiu({U}, lambda minimum: np.exp(-minimum), 0.02)",
    "gerber_shiu(2, lambda previous: 1 / (1 + previous**2))",
    "gerber_shiu(2, lambda last_wait: np.exp(-last_wait))",
    "gerber_shiu(2, lambda last_claim: 1 / (1 + last_claim))",
    "gerber_shiu(2, lambda last_ladder_height: np.exp(-last_ladder_height))",
    "density(2, deficit=[0.15, 0.7, 1.6])",
    "density(2, surplus=[0.15, 0.7, 2.6], discount=0.05)",
    "density(2, surplus=[0.35, 1.1], deficit=0.45, given_ruin=True)",
    "tail(2, deficit=[0, 0.3, 1.6], given_ruin=True)",
    "tail(2, surplus=[0.35, 1.1], deficit=0.2, discount=0.05)",
    "tail(2, minimum=[0.35, 1.1])",
    "capital([0.3, 0.05, 0.005])",
    f"ruin_time_moment({U})",
    f"ruin_time_moment({U}, given_ruin=True)",
    "asymptote([10, 40])",
    "asymptote([10, 40], 0.05)",
    "lundberg_roots()",
    "lundberg_roots(0.1)",
    "adjustment_coefficient(0.05)",
    "simulate(2, 1000, horizon=5, seed=1).ruin_probability()",
]
IN_TIME = [
    "ruin_probability([[0], [1.3], [7]], horizon=[6, 10])",
    "density([0, 3], time=4.5)",
    "tail(2, time=[3, 5], deficit=0.5)",
    "gerber_shiu([0, 3], lambda time: time <= 5, 0.05)",
    "gerber_shiu([0, 3], lambda time, deficit: np.exp(-time / 8) * deficit)",
    "capital([0.1, 0.01], horizon=5)",
]
METHODS = ["matrix", "collocation", "lattice", "chain"]
BY_METHOD = [
    "ruin_probability([0, 1.3, 7], method='{}')",
    "gerber_shiu([0, 1.3, 7], lambda deficit: np.exp(-deficit), 0.1, method='{}')",
]
WHOLE = [
    "ruin_probability([0, 1, 4, 15, 60])",
    "gerber_shiu([0, 1, 4], discount=0.05)",
    "gerber_shiu([0, 1, 4], lambda surplus, deficit: deficit / (1 + surplus))",
    "gerber_shiu([0, 1, 4], lambda minimum, previous: 1 / (1 + minimum + previous))",
    "gerber_shiu([0, 1, 4], lambda last_wait, last_claim: last_wait / last_claim)",
    "density(2, deficit=[1, 2, 3])",
    "density(2, surplus=[0, 1, 2], deficit=1)",
    "tail(2, deficit=[0, 1, 2], given_ruin=True)",
    "capital([0.3, 0.05, 0.005])",
    "ruin_time_moment([0, 1, 4])",
    "ruin_probability([0, 1, 4], method='lattice')",
    "lundberg_roots()",
    "asymptote([10, 40])",
    "simulate(2, 1000, horizon=9, seed=1).ruin_probability()",
]
WHOLE_IN_TIME = [
    "ruin_probability([[0], [3]], horizon=[1, 2, 7, 12])",
    "density(2, time=[1, 2, 7])",
    "capital(0.05, horizon=10)",
]
JUMP_MOMENTS = [
    f"count_moment({U}, 1, 1)",
    f"count_moment({U}, 2, 0, 0.05, lambda deficit: deficit, conditional=True)",
    f"amount_moment({U}, 1, 1, 0.05, 0.03)",
    f"amount_moment({U}, 2, 1, 0.05, 0.03, on='survival', conditional=True)",
    f"amount_moment({U}, 0, 2, 0.05, 0.03, on='all', gain_cost=np.sqrt)",
    "count_statistics(2)",
    "amount_statistics(2, 0.05, 0.03)",
    "simulate(2, 1000, horizon=5, seed=1).count_moment(1, 0)",
    "simulate(2, 1000, horizon=5, seed=1).amount_moment(1, 0, 0.05, 0.03)",
]
DIVIDENDS = [
    "dividend_moment([-1, 0, 2, 9], 0.05)",
    "dividend_moment([-1, 0, 2, 9], 0.05, order=3, method='collocation')",
    "dividend_mgf(2, [-0.5, 0.05], 0.05)",
    "optimal_barrier(0.05)",
    "simulate(2, 500, horizon=20, seed=1).dividend_moment(0.05)",
]
EQUATIONS = [
    "solve([0, 1.3, 7, 30])",
    *(f"solve([0, 1.3, 7], method='{method}')" for method in METHODS[:3]),
    "upper_bound([1.3, 7], iterations=2)",
    "lower_bound([1.3, 7], iterations=2)",
    "upper_bound([1.3, 7], kind='simple exponential')",
    "lower_bound([1.3, 7], iterations=3, kind='series')",
    "adjustment_coefficient()",
]
LAWS = [
    "mean()",
    "var()",
    "moment(2)",
    "cdf([0.3, 1, 2.5])",
    "sf([0.3, 1, 9])",
    "pdf([0.3, 1.1])",
    "isf([0.6, 0.01])",
    "stop_loss([0, 1.5])",
    "transform(0.5)",
    "support()",
]

CLASSICAL = "rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))"
#: Bad input, and questions that have no answer. These must stay errors, of the same type.
BAD = {
    "None": [
        "rl.CompoundPoisson(premium=-1, rate=1, claims=rl.Exponential(1))",
        "rl.CompoundPoisson(premium=1, rate=np.nan, claims=rl.Exponential(1))",
        "rl.CompoundPoisson(premium='much', rate=1, claims=rl.Exponential(1))",
        "rl.CompoundPoisson(premium=1, rate=1, claims=3)",
        "rl.CompoundPoisson(premium=1, rate=1, claims=stats.norm())",
        "rl.CompoundPoisson(1, 1, rl.Exponential(1))",
        "rl.SparreAndersen(premium=1, waits=rl.Deterministic(0), claims=rl.Exponential(1))",
        "rl.DiscreteRenewal(waits=rl.Deterministic(1.5), claims=rl.Deterministic(1))",
        "rl.DiscreteRenewal(waits=rl.Deterministic(2), claims=rl.Exponential(1))",
        "rl.RandomObservation(premium=1, rate=0, claims='expon()', gaps='expon()')",
        "rl.TwoSidedJumps(premium=1, waits='expon()', claims='expon()', gains='expon()', "
        "gain_probability=1)",
        "rl.DebitInterest(premium=1, rate=1, claims='expon()', debit_rate=-1)",
        "rl.RenewalEquation(-1, rl.Exponential(1))",
        "rl.Exponential(0)",
        "rl.Erlang(1.5, 1)",
        "rl.ExponentialMix([0.5, 0.6], [1, 2])",
        "rl.ExponentialMix([-1, 2], [1, 2])",
        "rl.PhaseType([1], [[1]])",
        "rl.Mixture([1], [])",
        "rl.Empirical([])",
        "rl.Empirical([1, -1])",
        "rl.Deterministic(-1)",
        "rl.law('lomx(3)')",
        "rl.law('print(1)')",
    ],
    CLASSICAL: [
        "m.ruin_probability(-1)",
        "m.ruin_probability(np.nan)",
        "m.ruin_probability('one')",
        "m.ruin_probability(1, horizon=-1)",
        "m.ruin_probability([1, 2], horizon=[1, 2, 3])",
        "m.ruin_probability(1, method='magic')",
        "m.ruin_probability(1, tol=-1)",
        "m.gerber_shiu(1, lambda nonsense: nonsense)",
        "m.gerber_shiu(1, 'deficit')",
        "m.gerber_shiu(1, discount=-1)",
        "m.density(1)",
        "m.tail(1, nonsense=1)",
        "m.ruin_time_moment(1, order=1.5)",
        "m.capital(0)",
        "m.capital(1.5)",
        "m.simulate(1, 0)",
        "m.simulate(1, 10, seed=-1)",
        "m.sample_path(1, np.inf)",
        "m.delayed()",
        "m.delayed(elapsed=1, waits=rl.Exponential(1))",
        "setattr(m, 'premium', 2)",
    ],
    "rl.CompoundPoisson(premium=0.9, rate=1, claims=rl.Exponential(1))": ["m.capital(0.1)"],
    "rl.CompoundPoisson(premium=1, rate=1, claims=rl.Exponential(1))": ["m.ruin_time_moment(1)"],
    "rl.CompoundPoisson(premium=3, rate=1, claims=stats.lomax(1.5))": [
        "m.adjustment_coefficient()",
        "m.ruin_time_moment(1)",
        "m.gerber_shiu(1, lambda deficit: deficit**2)",
    ],
    "rl.DiscreteRenewal(waits=stats.geom(0.3), claims=rl.Deterministic(2))": [
        "m.ruin_probability(0.5)"
    ],
    "rl.SparreAndersen(premium=2, waits=stats.uniform(0, 2), claims=rl.Exponential(1))": [
        "m.delayed(elapsed=3)"
    ],
}


def classical(claims, premium=1.3):
    return f"rl.CompoundPoisson(premium={premium}, rate=1, claims={claims})"


def renewal(waits, claims):
    return f"rl.SparreAndersen(premium=1.3, waits={waits}, claims={claims})"


def observed(gaps, claims):
    return f"rl.RandomObservation(premium=1.3, rate=1, claims={claims}, gaps={gaps})"


def two_sided(claims, premium=0.7, gains="rl.Exponential(1.5)"):
    jumps = f"claims={claims}, gains={gains}, gain_probability=0.55"
    return f"rl.TwoSidedJumps(premium={premium}, waits={ERLANG}, {jumps})"


def debit(claims, terms="debit_rate=0.4"):
    return f"rl.DebitInterest(premium=1.3, rate=1, claims={claims}, {terms})"


def discrete(waits, claims):
    return f"rl.DiscreteRenewal(waits={waits}, claims={claims})"


def walks():
    """Models in continuous time, and whether the time of ruin has a smooth law."""
    for claims in CLAIMS:
        yield classical(claims), claims in PHASE_TYPE + SMOOTH[:3]
    for premium in (0.8, 1, 1.001, 20):
        yield classical(ERLANG, premium), True
    for waits, claims in itertools.product([ERLANG, PHASE_TYPE[2]], [*FEW, DEPENDENT]):
        yield renewal(waits, claims), claims in (ERLANG, DEPENDENT)
    for waits in (SMOOTH[0], SMOOTH[1], LOMAX, ROUGH[0], ATOMS[0], ATOMS[1]):
        yield renewal(waits, ERLANG), waits == SMOOTH[0]
    yield renewal(SMOOTH[0], SMOOTH[0]), False
    yield renewal(ERLANG, "lambda wait: rl.Exponential(1 + np.exp(-wait))"), False
    starts = ["stationary()", "delayed(elapsed=0.7)", "delayed(waits='expon()', claims='gamma(3)')"]
    for start, claims in itertools.product(starts, [ERLANG, LOMAX, DEPENDENT]):
        yield f"{renewal('rl.Erlang(3, 3)', claims)}.{start}", claims == ERLANG
    for claims in FEW:
        yield observed("rl.Erlang(2, 3)", claims), claims == ERLANG
        yield two_sided(claims), claims == ERLANG
        yield debit(claims), claims == ERLANG
    yield observed("rl.Exponential(2)", PHASE_TYPE[2]), True
    yield observed("rl.Deterministic(0.5)", PHASE_TYPE[0]), False
    yield two_sided(ERLANG, 0, "rl.Exponential(0.8)"), True
    yield two_sided(ERLANG, gains=SMOOTH[1]), False
    yield debit(ERLANG, "debit_rate=np.inf"), True
    yield debit(PHASE_TYPE[2], "debit_rate=0.05, barrier=9"), False


def questions():
    """Pairs of a model and the calls of its methods. Most models get a seeded share of them."""
    chance = random.Random(0)
    for model, smooth in walks():
        by_method = [chance.choice(BY_METHOD).format(method) for method in METHODS]
        in_time = [IN_TIME[0], chance.choice(IN_TIME[1:])] if smooth else []
        yield model, EVER + chance.sample(MORE, 7) + by_method + in_time
    yield CLASSICAL, EVER + MORE + IN_TIME + [f"ruin_time_moment({U}, 3)", "ruin_probability(900)"]
    yield (
        "rl.CompoundPoisson(premium=6e8, rate=500, claims=rl.Erlang(2, 2e-6))",
        [
            "ruin_probability([0, 1e6, 3e7], horizon=[[1], [np.inf]])",
            "capital(0.005, horizon=1)",
        ],
    )
    for claims in ATOMS[:2]:  # exact, by Seal's formula and by stepping
        yield classical(claims), IN_TIME[:1]
        yield renewal(ERLANG, claims), IN_TIME[:1]
    yield observed("rl.Erlang(2, 3)", PHASE_TYPE[0]), ["ruin_probability([-3, -0.5])"]
    yield debit(PHASE_TYPE[0]), ["ruin_probability([-4, -3, -0.5])", "capital(0.9)"]
    sizes = ["stats.geom(0.5)", "rl.Empirical([1, 2, 2, 5])", "stats.zipf(4.5)"]
    for claims in [*sizes, f"rl.TimeDependent({sizes[0]}, {sizes[1]}, 0.3)"]:
        yield discrete("stats.geom(0.3)", claims), WHOLE + WHOLE_IN_TIME
        yield discrete("rl.Empirical([2, 3, 5])", claims), chance.sample(WHOLE, 6)
    for start in ("stationary()", "delayed(elapsed=2)", "delayed(claims=rl.Deterministic(4))"):
        yield f"{discrete('rl.Empirical([2, 3, 5])', sizes[0])}.{start}", chance.sample(WHOLE, 6)
    for claims in (PHASE_TYPE[0], PHASE_TYPE[2], ERLANG):
        yield two_sided(claims, 0.9), JUMP_MOMENTS
    for claims, rate in [*((claims, 0.4) for claims in FEW), (ERLANG, "np.inf")]:
        yield debit(claims, f"debit_rate={rate}, barrier=5"), DIVIDENDS
    for law in FEW:
        yield f"rl.RenewalEquation(0.8, {law})", EQUATIONS
        yield f"rl.RenewalEquation(1.1, {law}, lambda x: np.exp(-x))", EQUATIONS[:1]
    for law in CLAIMS:
        yield f"rl.law({law})", chance.sample(LAWS, 5)


CLAIMS_FILE = "rl.read_claims('claims.csv', years=5)"
INSURER = f"portfolio.Insurer({CLAIMS_FILE}, loading=0.2, retention=6, reinsurance_loading=0.3)"


def pickled():
    """Objects to store, and the calls that each must answer when it is loaded."""
    laws = [law for law in CLAIMS if "make_distribution" not in law]  # SciPy cannot pickle it
    for law in [*laws, "stats.geom(0.5)", "stats.Uniform(a=0, b=2)"]:
        yield f"rl.law({law})", ["mean()", "sf([0.3, 1])", "stop_loss(1.5)", "isf(0.01)"]
    yield DEPENDENT, ["usual.mean()", "severe.mean()", "decay"]
    usual = ["ruin_probability([0, 3])", "gerber_shiu(3, lambda deficit: deficit, 0.05)"]
    whole = discrete("rl.Empirical([2, 3, 5])", "stats.geom(0.5)")
    for model in [
        *map(classical, FEW),
        renewal(SMOOTH[0], ERLANG),
        renewal(ERLANG, DEPENDENT),
        renewal(ERLANG, ERLANG) + ".stationary()",
        renewal(ERLANG, DEPENDENT) + ".delayed(elapsed=0.7)",
        CLASSICAL + ".delayed(waits=rl.Erlang(2, 1), claims=rl.Exponential(0.5))",
        whole,
        whole + ".stationary()",
        whole + ".delayed(elapsed=2)",
        observed("rl.Erlang(2, 3)", ERLANG),
    ]:
        yield model, usual
    yield two_sided(ERLANG), [*usual, JUMP_MOMENTS[0]]
    yield debit(ERLANG), usual
    yield debit(ERLANG, "debit_rate=0.4, barrier=5"), DIVIDENDS[:1]
    yield f"rl.RenewalEquation(0.8, {ERLANG})", [EQUATIONS[0], EQUATIONS[4]]
    yield f"rl.RenewalEquation(0.8, {LOMAX}, np.cos)", EQUATIONS[:1]
    yield "rl.Estimate(0.25, 0.01)", ["value", "stderr"]
    yield f"{two_sided(ERLANG)}.count_statistics(2)", ["claims_mean", "correlation"]
    yield f"{CLASSICAL}.sample_path(2, 5, seed=1)", ["time", "surplus", "ruin_time"]
    # The large discount makes a simulation draw new paths from the process that it stored.
    # The release could not pickle a simulation of TwoSidedJumps.
    estimates = ["ruin_probability().value", "to_frame().weight.sum()", "gerber_shiu(discount=2)"]
    for model in [CLASSICAL, whole + ".stationary()", observed(ERLANG, ERLANG)]:
        yield f"{model}.simulate(9, 200, seed=1)", estimates
    paths = "simulate(2, 200, horizon=20, seed=1)"
    yield f"{debit(ERLANG, 'debit_rate=0.4, barrier=5')}.{paths}", ["dividend_moment(0.05)"]
    yield CLAIMS_FILE, ["rate", "amounts.sum()", "to_frame().shape[0]"]
    yield INSURER, ["model().premium", "model().ruin_probability(5)", "law('gamma').sf(2)"]
    yield f"{INSURER}.model()", usual[:1]
    yield f"{INSURER}.model('lognormal')", usual[:1]
