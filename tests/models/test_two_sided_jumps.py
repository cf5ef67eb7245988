"""The model with gains, against the paper's theorems, its integral equations and simulation."""

import pickle
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import ruinlab as rl
from ruinlab.papers.cheung2018 import Theorems

GAMMA, PARETO = "gamma(2.5, scale=0.4)", "lomax(4.5, scale=3.5)"
SUM_OF_THREE = rl.ExponentialMix(
    [3, -3, 1], [1, 2, 3]
)  # two roots are complex, with Poisson arrivals
SAMPLE = rl.Empirical([0.2, 0.5, 0.5, 1.1, 2.7])
LAWS = [
    {},
    {"waits": GAMMA, "gains": "lomax(2.5, scale=1.5)"},
    {"waits": PARETO, "gains": "gamma(0.5, scale=2)"},
    {"waits": "Deterministic(1)", "gains": SAMPLE},
    {"waits": SAMPLE, "gains": "Deterministic(1)"},
    {"premium": 0, "gains": "Erlang(2, 0.2)"},
    {"premium": 0, "waits": GAMMA, "gains": "lomax(4, scale=30)"},
]
U = np.array([0, 3.0, 40])


def model_of(**changes):
    paper = {"premium": 2, "waits": "Exponential(1)", "claims": "Exponential(0.5)"}
    return rl.TwoSidedJumps(
        **paper | {"gains": "Exponential(1)", "gain_probability": 0.2} | changes
    )


def assert_near(estimate, exact):
    assert abs(estimate.value - exact) < 4.5 * estimate.stderr


@pytest.mark.parametrize("laws", LAWS)
def test_general_solvers_meet_the_closed_form_for_exponential_claims(laws):
    model = model_of(**laws)
    for discount in (0, 0.05):
        root = optimize.brentq(
            lambda x, d=discount: (
                (0.4 / (0.5 - x) + 0.2 * model.gains.transform(x))
                * model.waits.transform(d + model.premium * x)
                - 1
            ),
            1e-3,
            0.499,
            xtol=1e-14,
        )
        exact = (1 - 2 * root) * np.exp(-root * U)  # (3.5)
        assert_allclose(model.gerber_shiu(U, discount=discount), exact, rtol=1e-6)
        assert_allclose(model.gerber_shiu(U, lambda deficit: deficit, discount), 2 * exact, 1e-6)
        assert_allclose(model.count_moment(U, 0, 0, discount), exact, rtol=1e-10)
        assert model.adjustment_coefficient(discount) == pytest.approx(root, rel=1e-9)
    assert model.count_moment(model.capital(0.01), 0, 0) == pytest.approx(0.01, rel=1e-5)


@pytest.mark.parametrize(
    "laws",
    [
        {"premium": 0, "gains": "Erlang(2, 0.2)"},
        {"waits": GAMMA, "claims": "lomax(3, scale=4)"},
        {"premium": 0, "claims": "lognorm(0.8)", "gains": "gamma(1.5, scale=6)"},
    ],
)
def test_general_solvers_meet_simulation_for_any_claims(laws):
    model = model_of(**laws)
    assert_near(
        model.simulate(3, 20_000, 5, seed=1).ruin_probability(), model.ruin_probability(3, 5)
    )
    shortfall = lambda deficit: np.minimum(deficit, 4)  # noqa: E731
    assert_near(
        model.simulate(3, 4000, seed=1).gerber_shiu(shortfall), model.gerber_shiu(3, shortfall)
    )


def test_without_gains_it_is_sparre_andersen():
    laws = {"premium": 2.5, "waits": rl.Erlang(2, 2), "claims": rl.Erlang(3, 1.5)}
    model, plain = model_of(gain_probability=0, **laws), rl.SparreAndersen(**laws)
    square = lambda deficit: deficit**2  # noqa: E731
    assert_allclose(model.ruin_probability(U, 10), plain.ruin_probability(U, 10), rtol=1e-6)
    assert_allclose(
        model.count_moment(U, 0, 0, 0.1, square), plain.gerber_shiu(U, square, 0.1), 1e-9
    )
    # Undiscounted, the claims add up to u + premium T + deficit.
    total = U * plain.ruin_probability(U) + 2.5 * plain.ruin_time_moment(U)
    total += plain.gerber_shiu(U, lambda deficit: deficit)
    assert_allclose(model.amount_moment(U, 1, 0, 0, 0), total, rtol=1e-6)
    assert not model.count_moment(U, 1, 1).any()
    assert not model.amount_moment(U, 1, 1, 0, 0, "all").any()
    assert model.count_statistics(1).correlation == 0


@pytest.mark.parametrize("laws", LAWS[1:-1])
def test_low_orders_meet_the_theorems(laws):
    model = model_of(**laws)
    paper = Theorems(model)
    assert_allclose(model.count_moment(U, 2, 1), paper.count_moment(U, 2, 1), rtol=1e-9)
    for on in ("ruin", "survival"):
        question = (1, 1, 0.02, 0.05, on)
        assert_allclose(model.amount_moment(U, *question), paper.amount_moment(U, *question), 1e-9)


@pytest.mark.parametrize(
    ("claims", "n", "m", "discount"),
    [("Exponential(0.5)", 10, 10, 0), (SUM_OF_THREE, 4, 3, 0), (SUM_OF_THREE, 12, 0, 0.3)],
)
def test_high_counts_meet_theorem_5(claims, n, m, discount):
    model, u = model_of(claims=claims), [0, 10, 700]
    exact = Theorems(model, 60).count_moment(u, n, m, discount)
    value, error = model.count_moment(u, n, m, discount, tol=1e-8, return_error=True)
    assert (abs(value - exact) <= error).all()


@pytest.mark.parametrize("on", ["ruin", "survival"])
@pytest.mark.parametrize(
    "question", [(10, 0, 0.01, 0.01), (3, 3, 1e-4, 1e-4), (1, 10, 1e-9, 3e-8), (10, 1, 2, 0.5)]
)
def test_amounts_hold_where_the_recursions_cancel(question, on):
    model, u = model_of(waits="Erlang(2, 2)"), [0, 10, 700]
    exact = Theorems(model, 200).amount_moment(u, *question, on)
    value, error = model.amount_moment(u, *question, on, tol=1e-8, return_error=True)
    assert (abs(value - exact) <= error).all()


@pytest.mark.parametrize("on", ["counts", "ruin", "survival"])
@pytest.mark.parametrize(("n", "m"), [(2, 0), (1, 2)])
def test_first_jump_equations(on, n, m):
    """(2.1)-(2.3) at u = 1.5, for claims that the theorems do not cover, a penalty and a cost."""
    waits, gains = rl.Empirical([0.3, 1.7]), rl.Empirical([0.5, 3])
    model = model_of(waits=waits, gains=gains, claims=rl.Erlang(2, 1))
    counts, ruin = on == "counts", on != "survival"
    rates, discount = (0, 0) if counts else (0.03, 0.07), 0.02 * ruin
    penalty = (lambda deficit: 1 + deficit**2) if ruin else None
    claim_cost, gain_cost = (np.ones_like,) * 2 if counts else (np.positive, np.sqrt)

    def moment(u, i, j):
        if counts:
            return model.count_moment(u, i, j, discount, penalty)
        return model.amount_moment(u, i, j, *rates, on, discount, penalty, gain_cost)

    nodes, weights = np.polynomial.legendre.leggauss(80)
    nodes, weights = (nodes + 1) / 2, weights / 2
    t, z = waits.atoms.points[:, None], gains.atoms.points
    x = 1.5 + 2 * t
    y, over = x * nodes, 60 * nodes
    falls = sum(comb(n, i) * claim_cost(y) ** (n - i) * moment(x - y, i, m) for i in range(n + 1))
    falls = x * falls * model.claims.pdf(y)
    if ruin and m == 0:
        falls += 60 * claim_cost(x + over) ** n * penalty(over) * model.claims.pdf(x + over)
    rises = sum(comb(m, j) * gain_cost(z) ** (m - j) * moment(x + z, n, j) for j in range(m + 1))
    factor = np.exp(-(discount + n * rates[0] + m * rates[1]) * t[:, 0])
    right = np.mean(factor * (0.8 * falls @ weights + 0.2 * rises.mean(axis=1)))
    assert moment(1.5, n, m) == pytest.approx(right, rel=1e-10)


def test_a_repeated_root_is_no_special_case():
    def model(premium):
        return model_of(claims=SUM_OF_THREE, premium=premium)

    def discriminant(premium):
        return (np.diff(model(premium).lundberg_roots()[:2]) ** 2).real.item()

    premium = optimize.brentq(discriminant, 2, 100, xtol=1e-13)
    beside = [Theorems(model(premium * (1 + h)), 80).count_moment(U, 2, 2) for h in (-1e-7, 1e-7)]
    assert_allclose(model(premium).count_moment(U, 2, 2), np.mean(beside, axis=0), rtol=1e-10)


@pytest.mark.parametrize(
    "changes",
    [{"premium": 1.40001}, {"premium": 3, "claims": rl.ExponentialMix([1001, -1000], [1, 1.001])}],
)
def test_a_tiny_loading_or_huge_weights_cost_few_digits(changes):
    model = model_of(**changes)
    exact = Theorems(model, 80).count_moment(U, 2, 1)
    assert_allclose(model.count_moment(U, 2, 1), exact, rtol=1e-8)


def test_narrow_and_singular_penalties():
    model = model_of()
    plain = model.count_moment(U, 1, 1)  # the deficit is exponential whatever came before
    window = model.count_moment(U, 1, 1, 0, lambda deficit: (deficit > 3) & (deficit < 3.02))
    assert_allclose(window, plain * (np.exp(-1.5) - np.exp(-1.51)), rtol=1e-9)
    root = model.count_moment(U, 1, 1, 0, lambda deficit: deficit**-0.5)
    assert_allclose(root, plain * np.sqrt(np.pi / 2), rtol=1e-9)


def test_conditional_moments_where_ruin_underflows():
    model, u = model_of(premium=20), np.array([700, 1e5])
    assert model.ruin_probability(1e5) == 0
    (a,), (b, slope) = (Theorems(model).count_coefficients(n, 0)[0] for n in (0, 1))
    mean = float(b / a) + float(slope / a) * u
    assert_allclose(model.count_moment(u, 1, 0, conditional=True), mean, rtol=1e-9)
    assert_allclose(model.count_statistics(u).claims_mean, mean, rtol=1e-9)
    assert_near(
        model.simulate(2000, 500, seed=1).count_statistics().claims_mean,
        float((b + 2000 * slope) / a),
    )


def test_conditional_moments_divide_by_the_undiscounted_probability():
    model, penalty = model_of(), lambda deficit: deficit > 1
    ratio = model.count_moment(U, 1, 1, 0.1, penalty) / model.ruin_probability(U)
    assert_allclose(model.count_moment(U, 1, 1, 0.1, penalty, conditional=True), ratio, rtol=1e-9)


@pytest.mark.parametrize(("waits", "limit"), [(GAMMA, -9.504580), (PARETO, 11.788719)])
def test_statistics_of_the_paper(waits, limit):
    model = model_of(waits=waits)
    assert model.amount_statistics(700, 0.01, 0.01, "all").covariance == pytest.approx(limit, 1e-7)
    paper = Theorems(model)
    psi, y, x, xy = (paper.amount_moment(700, n, m, 0.01, 0.01) for n in (0, 1) for m in (0, 1))
    values, errors = model.amount_statistics(700, 0.01, 0.01, tol=1e-8, return_error=True)
    assert values.covariance == pytest.approx(xy / psi - x * y / psi**2, rel=1e-8)
    assert 0 < errors.covariance < 1e-6


def test_negative_loading_meets_walds_identity():
    model = model_of(premium=1, waits=PARETO)
    jumps = (U + 2) / -model.drift
    assert_allclose(model.count_moment(U, 1, 0), 0.8 * jumps, rtol=1e-9)
    assert_allclose(model.amount_moment(U, 0, 1, 0, 0, "all"), 0.2 * jumps, rtol=1e-9)
    assert not model.amount_moment(U, 1, 0, 0, 0, "survival").any()


def test_a_gain_cost_may_jump_and_gains_may_be_heavy():
    model = model_of(gains="lomax(2.2, scale=1.2)")
    large = model.amount_moment(1e4, 0, 1, 1, 0.1, "all", gain_cost=lambda y: y > 3.3)
    assert large == pytest.approx(2 * model.gains.sf(3.3), rel=1e-9)
    spread = model.amount_statistics(1e4, 0.1, 0.1, "survival").gains_variance
    assert spread == pytest.approx(model.gains.moment(2), rel=1e-8)  # Campbell's formula


@pytest.mark.parametrize("on", ["ruin", "survival", "all"])
def test_simulated_amounts(on):
    model = model_of(waits=GAMMA, claims=rl.Erlang(2, 1))
    run = model.simulate(4, 6000, seed=2)
    question = (0.1, 0.2, on, np.sqrt)
    for pair in zip(
        run.amount_statistics(*question), model.amount_statistics(4, *question), strict=True
    ):
        assert_near(*pair)
    for conditional in (False, True):
        estimate = run.amount_moment(2, 1, 0.1, 0.2, on, conditional=conditional)
        assert_near(estimate, model.amount_moment(4, 2, 1, 0.1, 0.2, on, conditional=conditional))


def test_simulated_counts_have_honest_standard_errors():
    model, scores = model_of(premium=4), []
    question = (1, 1, 0.05, lambda deficit: deficit)
    exact = [*model.count_statistics(30), model.count_moment(30, *question)]
    for seed in range(25):
        run = model.simulate(30, 1500, seed=seed)
        value, stderr = np.transpose([*run.count_statistics(), run.count_moment(*question)])
        scores.append((value - exact) / stderr)
    assert_allclose(np.std(scores, axis=0), 1, atol=0.45)
    assert_allclose(np.mean(scores, axis=0), 0, atol=0.9)


def test_simulation_of_heavy_claims_has_no_cut_off():
    model = model_of(claims="lomax(5, scale=8)", premium=2.5)
    run = model.simulate(5, 8000, seed=3)
    assert_near(run.count_moment(0, 0), model.ruin_probability(5))
    assert_near(run.amount_moment(0, 0, 1, 1, "survival"), 1 - model.ruin_probability(5))
    # With a wait of exactly 1, the jumps count the time.
    timed = model_of(
        claims="lomax(5, scale=8)", premium=3, waits="Deterministic(1)", gain_probability=0
    )
    run = timed.simulate(5, 8000, seed=3)
    assert_near(run.count_moment(1, 0), timed.ruin_time_moment(5, tol=1e-3))


def test_simulated_totals_stop_at_a_finite_horizon():
    run = model_of().simulate(1000, 5000, horizon=10, seed=1)
    assert_near(run.amount_moment(1, 1, 0, 0, "survival"), 16 * 2)


@pytest.mark.parametrize(
    ("changes", "ask", "message"),
    [
        ({"gain_probability": 1}, None, "gain_probability"),
        ({"gain_probability": -0.1}, None, "gain_probability"),
        ({"premium": -1}, None, "premium"),
        ({}, lambda m: m.count_moment(-1, 1, 1), "u must"),
        ({}, lambda m: m.count_moment(1, 1.5, 1), "n must"),
        ({}, lambda m: m.count_moment(1, 1, 13), "limit of 12"),
        ({}, lambda m: m.count_moment(1, 1, 1, method="lattice"), "method"),
        ({}, lambda m: m.count_moment(1, 1, 1, penalty=lambda minimum: minimum), "simulate"),
        ({}, lambda m: m.count_moment(1, 1, 1, 0, lambda surplus: np.exp(surplus)), "infinite"),
        ({}, lambda m: m.amount_moment(1, 1, 1, 1, 1, claim_cost=np.negative), "claim_cost"),
        ({}, lambda m: m.amount_moment(1, 1, 0, 1, 1, claim_cost=np.exp), "infinite"),
        ({}, lambda m: m.amount_moment(1e9, 1, 0, 1, 1, claim_cost=np.sqrt), "too large"),
        ({}, lambda m: m.count_moment(1, 1, 1, 0, lambda deficit: np.exp(deficit / 2)), "infinite"),
        ({}, lambda m: m.amount_moment(1, 1, 1, -1, 1), "claim_discount"),
        ({}, lambda m: m.amount_moment(1, 1, 1, 1, 1, "never"), "on must"),
        ({}, lambda m: m.amount_moment(1, 1, 1, 1, 1, "all", 0.1), "apply at ruin"),
        ({}, lambda m: m.amount_moment(1, 1, 1, 1, 0, "survival"), "infinite.*gain_discount"),
        ({}, lambda m: m.amount_moment(1, 1, 1, 1, 1, gain_cost=np.negative), "gain_cost"),
        ({}, lambda m: m.amount_moment(1, 0, 1, 1, 1, "all", gain_cost=np.exp), "infinite"),
        ({}, lambda m: m.simulate(1, 9).amount_moment(1, 0, 0, 1, "all"), "infinite"),
        ({"claims": "lognorm(1)"}, lambda m: m.amount_moment(1, 1, 1, 1, 1), "simulate"),
        ({"claims": "lomax(1.9)"}, lambda m: m.simulate(1, 9).count_moment(1, 0), "infinite"),
        ({"claims": "Erlang(9, 9)"}, lambda m: m.count_moment(1, 10, 10), "limit"),
        ({"premium": 1.4}, lambda m: m.count_moment(1, 1, 0), "infinite"),
        ({"premium": 1}, lambda m: m.amount_statistics(1, 1, 1, "survival"), "certain"),
        ({"premium": 1, "waits": PARETO}, lambda m: m.count_moment(1, 5, 0), "infinite"),
        ({"gains": "lomax(2)"}, lambda m: m.amount_moment(1, 0, 2, 1, 1, "all"), "infinite"),
        (
            {"gains": "lomax(2)"},
            lambda m: m.amount_moment(1, 0, 1, 1, 1, "all", gain_cost=np.square),
            "infinite",
        ),
    ],
)
def test_refusals(changes, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(model_of(**changes))


def capped(y):
    return np.minimum(y, 3.1)


@pytest.mark.parametrize("laws", [LAWS[1], LAWS[3], LAWS[5], {"premium": 1}])
def test_the_lattice_meets_the_ladder_where_both_apply(laws):
    model = model_of(**laws)
    for on in ("ruin", "all"):
        question = (U, 2, 1, 0.02, 0.05, on)
        value, error = model.amount_moment(
            *question, claim_cost=np.positive, tol=1e-4, return_error=True
        )
        assert (abs(value - model.amount_moment(*question)) <= error).all()


def test_claims_that_cost_1_are_counted():
    model = model_of(premium=20)
    u = [0, 2500]  # where the probability of ruin underflows
    ones = {"claim_cost": np.ones_like, "gain_cost": np.ones_like}
    assert_allclose(model.amount_statistics(3, 0, 0, **ones), model.count_statistics(3), 1e-6)
    mean = model.amount_moment(u, 1, 0, 0, 0, conditional=True, tol=1e-3, **ones)
    assert_allclose(mean, model.count_moment(u, 1, 0, conditional=True), 1e-3)


def test_a_claim_cost_may_jump_or_bend():
    model = model_of()
    large = model.amount_moment(300, 1, 0, 0.1, 1, "all", claim_cost=lambda y: y > 3.3)
    assert large == pytest.approx(8 * np.exp(-1.65), rel=1e-7)
    kept, ceded = (
        model.amount_moment(U, 1, 1, 0.1, 0.2, claim_cost=cost)
        for cost in (capped, lambda y: y - capped(y))
    )
    assert_allclose(kept + ceded, model.amount_moment(U, 1, 1, 0.1, 0.2), rtol=1e-6)


@pytest.mark.parametrize("on", ["ruin", "survival"])
def test_simulated_claim_costs(on):
    model = model_of(waits=GAMMA, claims=rl.Erlang(2, 1))
    run = model.simulate(4, 6000, seed=2)
    for cost in (capped, np.sqrt):
        question = (2, 1, 0.1, 0.2, on)
        exact = model.amount_moment(4, *question, claim_cost=cost)
        assert_near(run.amount_moment(*question, claim_cost=cost), exact)


def test_a_penalty_in_the_surplus_before_ruin():
    model = model_of(waits="Erlang(2, 2)")

    def penalty(surplus, deficit):
        return (surplus > 1.3) * deficit

    plain = model.gerber_shiu(U, penalty, 0.03)
    assert_allclose(model.count_moment(U, 0, 0, 0.03, penalty), plain, rtol=2e-6)
    run = model.simulate(3, 20_000, seed=4)
    assert_near(run.count_moment(1, 1, 0.03, penalty), model.count_moment(3, 1, 1, 0.03, penalty))
    question = (1, 1, 0.1, 0.2, "ruin", 0, lambda last_claim: last_claim)
    assert_near(run.amount_moment(*question), model.amount_moment(3, *question))


# Exp(1) + Erlang(2, 2) by partial fractions, and a density that touches 0, as no phase-type does.
SUM = "Mixture([4, -2, -1], [Exponential(1), Exponential(2), Erlang(2, 2)])"
TOUCHING = "Mixture([1, -2, 2], [Erlang(1, 1.5), Erlang(2, 1.5), Erlang(3, 1.5)])"


@pytest.mark.parametrize("role", ["claims", "waits", "gains"])
def test_a_combination_of_erlangs_is_the_law_that_it_equals(role):
    chain = rl.PhaseType([1, 0, 0], [[-2, 2, 0], [0, -1, 1], [0, 0, -2]])
    model, same = model_of(**{role: SUM}), model_of(**{role: chain})
    assert_allclose(model.ruin_probability(U), same.ruin_probability(U), rtol=1e-9)
    assert_allclose(model.count_moment(U, 1, 1), same.count_moment(U, 1, 1), rtol=1e-9)


@pytest.mark.parametrize("role", ["claims", "waits", "gains"])
def test_a_combination_of_erlangs_need_not_be_phase_type(role):
    model = model_of(**{role: TOUCHING})
    run = model.simulate(3, 10_000, seed=5)
    assert_near(run.ruin_probability(), model.ruin_probability(3))
    assert_near(run.amount_moment(1, 1, 0.1, 0.2), model.amount_moment(3, 1, 1, 0.1, 0.2))
    assert_allclose(model.count_moment(U, 0, 0), model.ruin_probability(U), rtol=1e-8)


def test_a_combination_of_erlangs_as_a_law():
    law = rl.law(TOUCHING)
    x = np.linspace(0, 30, 14)
    assert_allclose(law.pdf(x), 1.5 * (1 - 1.5 * x) ** 2 * np.exp(-1.5 * x), rtol=1e-10)
    assert law.sample(20_000, np.random.default_rng(1)).mean() == pytest.approx(2, rel=0.03)
    assert pickle.loads(pickle.dumps(law)) == law == rl.law(repr(law))
    for weights in ([1.01, -2.02, 2.01], [1, 0.001, -0.001], [-0.001, 0.001, 1]):
        with pytest.raises(ValueError, match="negative density"):
            rl.Mixture(weights, [rl.Erlang(k, 1) for k in (1, 2, 3)])
    with pytest.raises(ValueError, match="Erlang laws"):
        rl.Mixture([2, -1], ["lomax(3)", "lomax(4)"])


def test_shapes_and_pickling():
    model = model_of()
    assert pickle.loads(pickle.dumps(model)) == model
    grid = np.array([[5, 0], [700, 1.5]])
    assert_allclose(model.count_moment(grid, 1, 1)[1, 1], model.count_moment(1.5, 1, 1), 1e-13)
    assert model.count_statistics(grid).correlation.shape == (2, 2)
    assert isinstance(model.count_statistics(1).correlation, float)
    assert model.count_moment([], 1, 1).shape == model.count_statistics([]).covariance.shape == (0,)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(
    premium=st.floats(0, 30),
    chance=st.floats(0.01, 0.95),
    discount=st.floats(1e-3, 3),
    money=st.sampled_from([1e-6, 1e6]),
    time=st.sampled_from([1 / 365, 12]),
)
def test_units_and_bounds(premium, chance, discount, money, time):
    def moment(money, time, n, m):
        model = model_of(
            premium=premium * money / time,
            waits=rl.Erlang(2, 2 / time),
            claims=rl.ExponentialMix([0.3, 0.7], [0.2 / money, 2 / money]),
            gains=rl.Exponential(1 / money),
            gain_probability=chance,
        )
        return model.amount_moment(U * money, n, m, discount / time, discount / time, "all")

    joint = moment(1, 1, 1, 1)
    assert_allclose(moment(money, time, 1, 1), money**2 * joint, rtol=1e-9)
    assert (np.diff(joint) > -1e-12 * joint[1:]).all()  # a later ruin only adds to the totals
    assert (joint**2 < moment(1, 1, 2, 0) * moment(1, 1, 0, 2)).all()
