"""The renewal equation against closed forms, and its bounds against its solution."""

import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import ruinlab as rl
from ruinlab.models.renewal_equation import KINDS

X = np.array([0, 1e-4, 0.3, 1, 2, 7.7, 30])
MIXED = "Mixture([0.3, 0.7], [Deterministic(1), Exponential(1)])"


def assert_honest(equation, x, true, **options):
    value, error = equation.solve(x, return_error=True, **options)
    assert (abs(value - true) <= error + 1e-13 * abs(true)).all()


@pytest.mark.parametrize("method", ["matrix", "collocation", "lattice"])
@pytest.mark.parametrize("weight", [0.05, 0.999, 1, 1.3])
def test_exponential_law(weight, method):
    x = np.append(X, 60)
    equation = rl.RenewalEquation(weight, rl.Exponential(2))
    assert_honest(equation, x, weight * np.exp(-2 * (1 - weight) * x), method=method)
    assert equation.adjustment_coefficient() == pytest.approx(2 * (1 - weight), rel=1e-11)


@pytest.mark.parametrize("method", ["collocation", "lattice"])
def test_infinite_density(method):
    k = np.arange(1, 400)[:, None]
    true = (0.2 * 0.8**k * special.gammaincc(k / 2, X)).sum(axis=0)
    assert_honest(rl.RenewalEquation(0.8, stats.gamma(0.5)), X, true, method=method)


def test_renewal_function_far_out():
    x = np.append(X, 1e6)
    assert_honest(rl.RenewalEquation(1, "Erlang(2, 1)", 1), x, x / 2 + 0.75 + np.exp(-2 * x) / 4)


def test_heavy_tail_is_the_ruin_probability():
    u, model = [0, 10, 1e3, 1e6], rl.CompoundPoisson(premium=1 / 0.9, rate=2, claims="lomax(3)")
    assert rl.RenewalEquation(0.9, "lomax(2)").solve(u) == pytest.approx(
        model.ruin_probability(u), rel=2e-6, abs=0
    )


@pytest.mark.parametrize(
    ("forcing", "integral"),
    [
        (lambda x: x <= 2, lambda x: np.minimum(x, 2)),
        (lambda x: x > np.pi, lambda x: np.maximum(x - np.pi, 0)),
        (lambda x: x > 20, lambda x: np.maximum(x - 20, 0)),
        (np.sin, lambda x: 1 - np.cos(x)),
        (np.exp, np.expm1),
        (lambda x: x**-0.5, lambda x: 2 * x**0.5),
        (stats.norm(20, 0.05).pdf, stats.norm(20, 0.05).cdf),
    ],
)
def test_any_forcing(forcing, integral):
    x = np.array([0.5, 2, np.pi, np.pi + 1e-9, 5, 30])
    equation = rl.RenewalEquation(1, rl.Exponential(1), forcing)
    assert_honest(equation, x, forcing(x) + integral(x))


@pytest.mark.parametrize("far", [5, 64, 100])
@pytest.mark.parametrize("jump", [1, 2, 0.1, np.e])
@pytest.mark.parametrize("compare", [np.less, np.less_equal, np.greater, np.greater_equal])
def test_exactly_at_a_jump_of_the_forcing(compare, jump, far):
    x = np.array([0, jump, jump + 1e-9, far])
    area = np.minimum(x, jump) if compare(0, 1) else np.maximum(x - jump, 0)
    equation = rl.RenewalEquation(1, rl.Exponential(1), lambda x: compare(x, jump))
    assert_honest(equation, x, compare(x, jump) + area)


def test_cancellation_is_not_silent():
    # The solution is 1, but the equation magnifies any rounding by exp(x).
    equation = rl.RenewalEquation(2, rl.Exponential(1), lambda x: np.exp(-x) - 0.5)
    assert equation.solve(3) == pytest.approx(1)
    with pytest.warns(rl.AccuracyWarning):
        assert_honest(equation, np.array([30]), 1)


@pytest.mark.parametrize(("weight", "step"), [(0.5, 0.1), (1.5, 1 / 3), (0.9, 2e6)])
def test_steps_fall_exactly_on_sums_of_atoms(weight, step):
    steps = np.array([0, 1, 2.999999, 3, 3.5, 7, 300])
    equation = rl.RenewalEquation(weight, rl.Deterministic(step))
    assert_honest(equation, steps * step, weight ** (np.floor(steps) + 1))


@pytest.mark.parametrize("atoms", [[1, 2**0.5, np.pi], [0, 0.5, 2], [0, 1, 2**0.5]])
def test_atoms_against_counting(atoms):
    counts = np.indices((40, 12, 12)).reshape(3, -1)
    n = counts.sum(axis=0)
    ways = special.gammaln(n + 1) - special.gammaln(counts + 1).sum(axis=0)
    x = np.array([0, 1, 1 + 2**0.5 + 1e-9, 4.5])
    true = 0.6 * (np.exp(ways) * 0.2**n) @ ((atoms @ counts)[:, None] <= x)
    assert rl.RenewalEquation(0.6, rl.Empirical(atoms), 1).solve(x) == pytest.approx(true, 1e-9)


def test_atoms_with_a_density():
    fixed, random = np.indices((120, 120)).reshape(2, -1, 1)
    n = fixed + random
    within = np.where(random, stats.gamma.cdf(X - fixed, np.maximum(random, 1)), fixed <= X)
    true = 0.7 * (0.7**n * stats.binom.pmf(fixed, n, 0.3) * within).sum(axis=0)
    assert_honest(rl.RenewalEquation(0.7, MIXED, 1), X, true)


def test_shapes_and_copies():
    equation = rl.RenewalEquation(0.5, "lognorm(1)")
    assert isinstance(equation.solve(1), float) and equation.solve(0) == 0.5
    assert equation.solve([[3, 1], [0, 2]])[0, 1] == pytest.approx(equation.solve(1))
    assert equation.solve([]).shape == equation.upper_bound([]).shape == (0,)
    assert pickle.loads(pickle.dumps(equation)) == equation


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda e: rl.RenewalEquation(0, e.law), ValueError, "weight"),
        (lambda e: rl.RenewalEquation(2, "Empirical([0, 1])"), ValueError, "atom at 0"),
        (lambda e: rl.RenewalEquation(1, e.law, e.law), TypeError, "forcing"),
        (lambda e: rl.RenewalEquation(1, e.law, math.exp).solve([1, 2]), TypeError, "forcing"),
        (lambda e: rl.RenewalEquation(1, e.law, np.log).solve(0), ValueError, "finite"),
        (lambda e: rl.RenewalEquation(2, e.law).solve(1e5), ValueError, "floating point"),
        (lambda e: rl.RenewalEquation(1, e.law, np.sin).lower_bound(4), ValueError, "negative"),
        (lambda e: e.solve(-1), ValueError, "x must not"),
        (lambda e: e.solve(1, method="fast"), ValueError, "method"),
        (lambda e: e.upper_bound(1, 1.5), ValueError, "iterations"),
        (lambda e: e.upper_bound(1, kind="best"), ValueError, "kind"),
        (lambda e: e.upper_bound(1, kind="power", reference=e.law), ValueError, "no reference"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(rl.RenewalEquation(0.5, "Erlang(2, 1)"))


WORSE, BETTER = {"NWU", "NWUC", "NWUE"}, {"NBU", "NBUC", "NBUE"}


@pytest.mark.parametrize(
    ("law", "classes"),
    [
        ("Exponential(1e-6)", WORSE | BETTER),
        ("gamma(0.99)", WORSE),
        ("lomax(0.5)", {"NWU"}),
        ("uniform(0, 3)", BETTER),
        ("Deterministic(2)", BETTER),
        ("lognorm(0.5)", set()),
    ],
)
def test_reliability(law, classes):
    assert rl.RenewalEquation(0.5, law).reliability == classes


@pytest.mark.parametrize(
    ("equation", "side", "options", "message"),
    [
        ((0.5, "lomax(3)"), "upper", {"kind": "exponential"}, "heavy-tailed"),
        ((0.01, "invgauss(1)"), "upper", {"kind": "exponential"}, "turns infinite"),
        ((0.5, "Erlang(2, 1)"), "upper", {"kind": "power"}, "NWU"),
        ((0.5, "lomax(3)"), "lower", {"kind": "power"}, "NBU"),
        ((0.5, "Deterministic(1)"), "lower", {"kind": "power"}, "no atoms"),
        ((1, "lomax(3)"), "upper", {"kind": "power"}, "below 1"),
        ((0.5, "lomax(3)"), "lower", {"kind": "reference"}, "6.16"),
        ((0.5, "uniform()"), "upper", {"kind": "reference", "reference": "Erlang(2, 1)"}, "6.15"),
        ((0.5, "lomax(3)"), "upper", {"kind": "reference", "reference": "lomax(4)"}, "6.13"),
        ((0.5, "lomax(3)"), "upper", {"kind": "reference", "envelope": "mean"}, "finite mean"),
        ((0.5, "uniform()", 1), "upper", {}, "forcing must be 0"),
    ],
)
def test_a_failed_condition_is_refused(equation, side, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(rl.RenewalEquation(*equation), f"{side}_bound")(3, **options)


def test_theorems_3_and_4_against_brute_force():
    # The forcing peaks between the ends, so that no supremum is trivial.
    weight, x, z = 0.6, 4.0, np.linspace(0, 4, 200_001)
    equation = rl.RenewalEquation(weight, "Exponential(1)", lambda x: (1 + x) * np.exp(-1.4 * x))
    r, kappa = equation.forcing(z), 1 - weight
    alpha = np.maximum.accumulate(weight * r * np.exp(z))
    slack = alpha * np.exp(-z) / weight - r
    once = np.trapezoid(slack * np.exp(z - x), z)
    true = alpha[-1] * np.exp(-kappa * x) - weight * slack[-1] - weight**2 * once
    assert equation.upper_bound(x, 2, kind="exponential") == pytest.approx(true, rel=1e-6)

    k = 1 / weight - 1  # for which 1 / (1 + k y) meets (6.13)
    tau = r / (1 + k * (x - z)) / ((1 + k + k * z) * np.exp(-z))
    assert equation.upper_bound(x, kind="reference") == pytest.approx(tau.max(), rel=1e-9)


def test_corollaries_18_to_21_in_closed_form():
    equation = rl.RenewalEquation(0.8, "lomax(3)")
    k = optimize.brentq(lambda k: 1 + k + k**2 - 1 / 0.8, 0, 1)
    options = {"kind": "simple reference", "reference": "lomax(2, scale=1e3)"}
    for envelope, power in {
        None: 2,
        "equilibrium": 1,
        "mean": 1,
        "lomax(0.5, scale=1e3)": 0.5,
    }.items():
        bound = equation.upper_bound(X, envelope=envelope, **options)
        assert bound == pytest.approx((1 + k * X) ** -power, rel=1e-9)
    assert equation.upper_bound(X, kind="power") == pytest.approx(0.8 * (1 + X) ** -0.6)
    fixed = rl.RenewalEquation(0.5, "Deterministic(1)")
    lower = fixed.lower_bound(X, kind="simple reference", reference="Exponential(1)")
    assert lower == pytest.approx(0.5 ** (X + 1), rel=1e-9)


@pytest.mark.parametrize("weight", [0.01, 0.9, 1.2])
def test_bounds_are_exact_for_an_exponential_law(weight):
    equation = rl.RenewalEquation(weight, "Exponential(1e-6)")
    for bound in (equation.lower_bound, equation.upper_bound):
        assert bound(X * 1e6, 2) == pytest.approx(equation.solve(X * 1e6), rel=1e-6, abs=0)


@pytest.mark.parametrize("weight", [0.5, 1.5])
def test_a_few_terms_far_in_the_tail(weight):
    x, k = np.array([0, 1, 20, 60]), np.arange(4)[:, None]
    true = (weight ** (k + 1) * stats.poisson.pmf(k, x)).sum(axis=0)
    series = rl.RenewalEquation(weight, "Exponential(1)").lower_bound(x, 4, kind="series")
    assert (series <= true).all() and series == pytest.approx(true, rel=1e-6, abs=0)


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(
    weight=st.sampled_from([0.2, 0.7, 0.95, 1, 1.4]),
    law=st.sampled_from(
        [
            "ExponentialMix([0.5, 0.5], [0.5, 3])",
            "Erlang(3, 2)",
            "lomax(3, scale=2)",
            "uniform(0, 3)",
            "Empirical([1, 2**0.5, 3])",
            "Empirical([0, 1, 2])",
            MIXED,
        ]
    ),
    forcing=st.sampled_from([None, lambda x: x < 1.5, lambda x: np.exp(-x) * (2 + np.sin(3 * x))]),
    x=st.lists(st.integers(0, 80), min_size=3, max_size=3),
    iterations=st.sampled_from([1, 2, 7, math.inf]),
)
def test_bounds_enclose_the_solution_and_tighten(weight, law, forcing, x, iterations):
    equation, x, offered = rl.RenewalEquation(weight, law, forcing), np.array(x) / 10, 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rl.AccuracyWarning)  # a bound holds however inexact it is
        solution, error = equation.solve(x, return_error=True)
        for side, bound in ((1, equation.upper_bound), (-1, equation.lower_bound)):
            for kind in KINDS:
                reference = "Erlang(2, 1)" if "reference" in kind and side < 0 else None
                options = {"kind": kind, "reference": reference, "tol": 1e-3}
                try:
                    first = bound(x, **options)
                except ValueError:
                    continue
                later, slack = bound(x, iterations, return_error=True, **options)
                assert (side * (first - solution) >= -error).all(), kind
                assert (side * (later - solution) >= -error).all(), kind
                assert (side * (first - later) >= -slack).all(), kind
                offered += 1
    assert offered
