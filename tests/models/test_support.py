"""Every model, asked every question, with light, heavy and empirical claims.

An answer must agree across methods and with simulation, and a refusal must be listed in REFUSED.
The table in docs/models.md is rendered from the same lists.
"""

import contextlib
import math
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl

U, HORIZON, TOL = 2, 6, 2e-3
SAMPLE = np.array([0.25, 0.25, 0.5, 0.5, 0.75, 0.75, 1, 1, 1.5, 3.5])
CLAIMS = {
    "light": (rl.Erlang(2, 2), stats.geom(0.5)),
    "heavy": (stats.lomax(5, scale=4), stats.betanbinom(1, 5, 4, loc=1)),
    "empirical": (rl.Empirical(SAMPLE), rl.Empirical(np.ceil(1.5 * SAMPLE))),
}
ERLANG = rl.Erlang(2, 2)
MODELS = {
    "CompoundPoisson": lambda y, _: rl.CompoundPoisson(premium=1.6, rate=1, claims=y),
    "SparreAndersen": lambda y, _: rl.SparreAndersen(premium=1.6, waits=ERLANG, claims=y),
    "delayed": lambda y, _: MODELS["SparreAndersen"](y, _).stationary(),
    "DiscreteRenewal": lambda _, y: rl.DiscreteRenewal(waits=stats.geom(0.3), claims=y),
    "RandomObservation": lambda y, _: rl.RandomObservation(
        premium=1.6, rate=1, claims=y, gaps=ERLANG
    ),
    "TwoSidedJumps": lambda y, _: rl.TwoSidedJumps(
        premium=1, waits=ERLANG, claims=y, gains=rl.Exponential(1), gain_probability=0.2
    ),
    "DebitInterest": lambda y, _: rl.DebitInterest(premium=1.6, rate=1, claims=y, debit_rate=0.8),
    "Perturbed": lambda y, _: rl.Perturbed(premium=1.6, rate=1, claims=y, volatility=0.5),
    "CreditInterest": lambda y, _: rl.CreditInterest(
        premium=1.2, rate=1, claims=y, credit_rate=0.1
    ),
    "ThresholdDividends": lambda y, _: rl.ThresholdDividends(
        premium=1.9, rate=1, claims=y, threshold=3, dividend_rate=0.3
    ),
    "RegimeSwitching": lambda y, _: rl.RegimeSwitching(
        premiums=[1.8, 1.2], rates=[0.8, 1.4], claims=[y, y], generator=[[-0.5, 0.5], [1, -1]]
    ),
    "MixedPoisson": lambda y, _: rl.MixedPoisson(premium=1.6, rate="uniform(0.7, 0.5)", claims=y),
}


@cache
def build(name, claims):
    return MODELS[name](*CLAIMS[claims])


@cache
def paths(model, horizon=math.inf):
    return model.simulate(U, 4_000, horizon, seed=1)


def by_all_methods(model, ask):
    """The automatic answer, after checking it against every method that takes the question."""
    answer = ask(tol=TOL)
    for method in model.methods:
        try:
            other = ask(tol=TOL, method=method)
        except ValueError as refusal:
            assert "method" in str(refusal) or method in str(refusal)
        else:
            assert other == pytest.approx(answer, rel=2 * TOL)
    return answer


def like_simulation(value, estimate, slack=0.0):
    assert 0 < estimate.stderr < 0.15 * value
    assert abs(value - estimate.value) <= 4.5 * estimate.stderr + slack * value


def penalised(penalty, discount=0.0):
    def check(model):
        ask = partial(model.gerber_shiu, U, penalty, discount)
        value = by_all_methods(model, ask) if discount else ask(tol=10 * TOL)
        like_simulation(value, paths(model).gerber_shiu(penalty, discount))

    return check


def probability(model):
    value = by_all_methods(model, partial(model.ruin_probability, U))
    like_simulation(value, paths(model).ruin_probability())


def horizon(model):
    value = model.ruin_probability(U, HORIZON, tol=5 * TOL)
    like_simulation(value, paths(model, HORIZON).ruin_probability())


def density_of(name, low, high):
    def check(model):
        if isinstance(model, rl.DiscreteRenewal):
            mass = model.density(U, **{name: np.arange(low + 1, high + 1)}, tol=TOL).sum()
        else:
            x = low + (high - low) * (np.arange(6) + 0.53) / 6
            mass = model.density(U, **{name: x}, tol=0.1).mean() * (high - low)
        frame = paths(model, HORIZON if name == "time" else math.inf).to_frame()
        inside = frame["weight"] * frame[name].between(low, high, inclusive="right")
        like_simulation(mass, rl.Estimate.of(inside.to_numpy()), slack=0.03)

    return check


def in_minimum(model):
    if isinstance(model, rl.MixedPoisson):  # whose paths do not record it
        # The minimum stays above 1 if the first fall below 1 ruins.
        value = model.tail(U + 1, minimum=1, tol=TOL)
        assert value == pytest.approx(model.tail(U, deficit=1, tol=TOL), rel=2 * TOL)
    else:
        penalised(lambda minimum: 1 / (1 + minimum**2))(model)


def tail(model):
    value = model.tail(U, deficit=1, tol=TOL)
    like_simulation(value, paths(model).gerber_shiu(lambda deficit: deficit > 1))


def time_moment(model):
    value = model.ruin_time_moment(U, tol=TOL)
    horizon = 100 if isinstance(model, rl.DebitInterest) else math.inf  # it needs one if heavy
    like_simulation(value, paths(model, horizon).gerber_shiu(lambda time: time))


def capital(model):
    needed = model.capital(0.02, tol=TOL)
    less = needed - (1 if isinstance(model, rl.DiscreteRenewal) else 0.01 * needed)
    assert (
        model.ruin_probability(less, tol=TOL)
        > 0.02
        > model.ruin_probability(needed, tol=TOL) * 0.99
    )


def roots(model):
    found = model.lundberg_roots()
    assert abs(found).min() == 0
    if model.claims.decay_rate:
        assert abs(found + model.adjustment_coefficient()).min() < 1e-9


def lundberg(model):
    rate = model.adjustment_coefficient()
    near, far = model.ruin_probability([20, 30], tol=TOL)
    assert math.log(near / far) / 10 == pytest.approx(rate, rel=0.01)


def asymptote(model):
    u = 600 if model.process().claim_laws[0].decay_rate == 0 else 30
    assert model.asymptote(u, tol=TOL) == pytest.approx(
        model.ruin_probability(u, tol=0.02), rel=0.1
    )


def sample_path(model):
    path = model.sample_path(U, HORIZON, seed=1)
    assert (path.time[0], path.surplus[0]) == (0, U)
    assert path.time[-1] == min(path.ruin_time, HORIZON)


in_surplus = penalised(lambda surplus: 1 / (1 + surplus**2))
of_deficit, of_time = density_of("deficit", 2, 3), density_of("time", 2, 4)
QUESTIONS = {
    "`ruin_probability`": probability,
    "with a `horizon`": horizon,
    "`gerber_shiu` in `deficit`": penalised(lambda deficit: np.minimum(deficit, 2), 0.05),
    "in `surplus`": in_surplus,
    "in `minimum`, `previous`, ...": in_minimum,
    "`density` of `deficit`": of_deficit,
    "of `time`": of_time,
    "`tail`": tail,
    "`ruin_time_moment`": time_moment,
    "`capital`": capital,
    "`lundberg_roots`": roots,
    "`adjustment_coefficient`": lundberg,
    "`asymptote`": asymptote,
    "`simulate`, `sample_path`": sample_path,
}
LEVELS = ("DebitInterest", "CreditInterest", "ThresholdDividends")
TRANSFORMED = ("Perturbed", "RegimeSwitching", "MixedPoisson")
NO_WALK = ("CreditInterest", "MixedPoisson")
#: (question, model or None for all, claims or None for all): what the error must say
REFUSED = {
    (lundberg, None, "heavy"): "heavy-tailed",
    (in_surplus, "RandomObservation", "empirical"): "simulate",
    (in_minimum, "RandomObservation", "empirical"): "simulate",
    (of_deficit, "RandomObservation", "empirical"): "simulate",
    **{(in_minimum, name, None): "minimum|penalties in" for name in LEVELS + TRANSFORMED[:2]},
    **{(of_deficit, name, "empirical"): "use tail" for name in LEVELS},
    **{(of_deficit, name, None): "simulate" for name in TRANSFORMED},
    **{(roots, name, None): "no random walk" for name in (*TRANSFORMED, "CreditInterest")},
    **{
        (check, name, None): "no random walk" for check in (lundberg, asymptote) for name in NO_WALK
    },
    **{(asymptote, name, "heavy"): "no random walk" for name in TRANSFORMED},
}
#: These take seconds, and may end in a warning. Only `make stress` asks them.
SLOW = {
    (of_time, "RandomObservation", "empirical"),
    (of_time, "TwoSidedJumps", "empirical"),
    (time_moment, "RegimeSwitching", "empirical"),
    (time_moment, "Perturbed", "empirical"),
    (time_moment, "MixedPoisson", "empirical"),
    (time_moment, "MixedPoisson", "heavy"),
    *((in_minimum, "MixedPoisson", claims) for claims in CLAIMS),
}


def refusal(check, name, claims):
    keys = [(check, m, c) for m in (name, None) for c in (claims, None)]
    return next((REFUSED[key] for key in keys if key in REFUSED), None)


def pytest_generate_tests(metafunc):
    """With --stress every cell. Otherwise the kinds of claims take turns, and none is slow."""
    if "question" not in metafunc.fixturenames:
        return
    cells = []
    for (i, name), (j, claims), (k, question) in product(
        *map(enumerate, (MODELS, CLAIMS, QUESTIONS))
    ):
        check = QUESTIONS[question]
        is_its_turn = (i + j + k) % len(CLAIMS) == 0 and (check, name, claims) not in SLOW
        if is_its_turn or refusal(check, name, claims) or metafunc.config.getoption("--stress"):
            cells.append((name, claims, question))
    metafunc.parametrize(("name", "claims", "question"), cells)


def test_every_question_is_answered_or_refused(name, claims, question):
    check = QUESTIONS[question]
    model = build(name, claims)
    if reason := refusal(check, name, claims):
        with pytest.raises(ValueError, match=reason):
            check(model)
    elif (check, name, claims) in SLOW:
        with contextlib.suppress(rl.AccuracyWarning):
            check(model)
    else:
        check(model)


@pytest.mark.parametrize("names", [list(MODELS)[:7], list(MODELS)[7:]], ids=["papers", "beyond"])
def test_the_manual_shows_this_table(names):
    def cell(check, name):
        answered = [claims for claims in CLAIMS if not refusal(check, name, claims)]
        text = "yes" if len(answered) == len(CLAIMS) else ", ".join(answered) or "no"
        slow = [claims for claims in answered if (check, name, claims) in SLOW]
        return f"{text} (slow: {', '.join(slow)})" if slow else text

    rows = [["", *names], ["---"] * (1 + len(names))]
    rows += [[text, *(cell(check, name) for name in names)] for text, check in QUESTIONS.items()]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    manual = Path(__file__).parents[2] / "docs" / "models.md"
    assert table in manual.read_text(encoding="utf-8"), f"docs/models.md should hold:\n{table}"
