"""What all models promise: shapes, immutability, refusals, and properties of any answer."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ruinlab as rl

EXP = rl.Exponential(1)
MODEL = rl.CompoundPoisson(premium=1.5, rate=1, claims=EXP)
HEAVY = rl.CompoundPoisson(premium=1.5, rate=1, claims=stats.lomax(2))
LOSING = rl.CompoundPoisson(premium=0.5, rate=1, claims=EXP)
DISCRETE = rl.DiscreteRenewal(waits=stats.geom(0.3), claims=stats.geom(0.5))
seeded = settings(derandomize=True, deadline=None, max_examples=8, database=None)


def test_answers_have_the_shape_of_u():
    u = np.array([[5, 0], [0.1, 5]])
    assert MODEL.ruin_probability(u) == pytest.approx(np.exp(-u / 3) / 1.5)
    assert isinstance(MODEL.ruin_probability(1), float)
    for question in (HEAVY.ruin_probability, HEAVY.gerber_shiu, MODEL.ruin_time_moment):
        assert question([]).shape == (0,)


@pytest.mark.parametrize("model", [HEAVY, DISCRETE.stationary(), MODEL.delayed(claims="lomax(4)")])
def test_models_are_immutable_and_picklable(model):
    copy = pickle.loads(pickle.dumps(model))
    assert (copy, hash(copy), repr(copy)) == (model, hash(model), repr(model))
    assert copy.ruin_probability(2, tol=1e-3) == model.ruin_probability(2, tol=1e-3)
    with pytest.raises(AttributeError, match="immutable"):
        model.premium = 2


def test_the_repr_reads_as_the_call():
    assert repr(MODEL.delayed(elapsed=2)) == (
        "CompoundPoisson(premium=1.5, rate=1.0, claims=Exponential(rate=1.0)).delayed(elapsed=2.0)"
    )


def test_claims_below_the_premium_never_ruin():
    model = rl.SparreAndersen(premium=1, waits=stats.uniform(1, 1), claims=stats.uniform())
    assert model.ruin_probability(0) == model.capital(0.01) == 0


@pytest.mark.parametrize(
    ("ask", "named"),
    [
        (lambda: rl.CompoundPoisson(premium=1, rate=-1, claims=EXP), "rate"),
        (lambda: rl.CompoundPoisson(premium=math.nan, rate=1, claims=EXP), "premium"),
        (lambda: rl.SparreAndersen(premium=1, waits=stats.norm(), claims=EXP), "waits"),
        (lambda: rl.DiscreteRenewal(waits=stats.poisson(3), claims="geom(0.5)"), "waits"),
        (lambda: rl.DiscreteRenewal(waits="geom(0.5)", claims=EXP), "claims"),
        (lambda: DISCRETE.ruin_probability(1.5), "u must be a whole number"),
        (lambda: MODEL.ruin_probability(-1), "u must not be negative"),
        (lambda: MODEL.ruin_probability([1, math.nan]), "u must not hold NaN"),
        (lambda: MODEL.ruin_probability(1, horizon=-1), "horizon"),
        (lambda: MODEL.ruin_probability(1, method="magic"), "method"),
        (lambda: MODEL.ruin_probability(1, tol=0), "tol"),
        (lambda: MODEL.ruin_probability(np.broadcast_to(1.0, 10**9)), "limit"),
        (lambda: MODEL.gerber_shiu(1, lambda defecit: defecit), "defecit.*deficit"),
        (lambda: MODEL.gerber_shiu(1, discount=-0.1), "discount"),
        (lambda: MODEL.gerber_shiu(1, lambda deficit: np.exp(2 * deficit)), "no finite mean"),
        (lambda: MODEL.density(1, defecit=1), "defecit"),
        (lambda: MODEL.capital(0), "probability"),
        (lambda: MODEL.delayed(), "elapsed"),
        (lambda: MODEL.ruin_time_moment(1, order=99), "limit"),
        (lambda: HEAVY.gerber_shiu(1, lambda deficit: deficit), "no finite mean"),
        (lambda: HEAVY.ruin_time_moment(1), "infinite"),
        (lambda: HEAVY.adjustment_coefficient(), "heavy-tailed"),
        (lambda: HEAVY.ruin_probability(1, method="matrix"), "phase-type claims"),
        (lambda: LOSING.adjustment_coefficient(), "ruin is certain"),
        (lambda: LOSING.capital(0.01), "ruin is certain"),
        (
            lambda: rl.CompoundPoisson(
                premium=9, rate=1, claims="invgauss(1)"
            ).adjustment_coefficient(),
            "turns infinite",
        ),
    ],
)
def test_bad_input_is_named(ask, named):
    with pytest.raises(ValueError, match=named):
        ask()


def test_wrong_types_are_named():
    with pytest.raises(TypeError, match="claims"):
        rl.CompoundPoisson(premium=1, rate=1, claims=2.0)
    with pytest.raises(TypeError, match="u must be"):
        MODEL.ruin_probability("5")


FAMILIES = [
    lambda s, m: stats.gamma(round(1 + 3 * s), scale=m),
    lambda s, m: stats.lognorm(s, scale=m),
]
laws = st.tuples(st.sampled_from(FAMILIES), st.floats(0.4, 1.3))


def renewal(law, loading, shape, money=1.0, time=1.0):
    claims = law[0](law[1], money)
    premium = (1 + loading) * claims.mean() / time
    return rl.SparreAndersen(premium=premium, waits=rl.Erlang(shape, shape / time), claims=claims)


@seeded
@given(laws, st.floats(0.01, 3), st.integers(1, 3), st.floats(0.01, 1))
def test_more_surplus_premium_or_discount_means_less(law, loading, shape, discount):
    u, model = np.array([0, 0.5, 3, 12]), renewal(law, loading, shape)
    psi = model.ruin_probability(u)
    assert (np.diff([1, *psi, 0]) < 0).all()
    assert (renewal(law, 1.1 * loading, shape).ruin_probability(u) < psi).all()
    assert (model.gerber_shiu(u, discount=discount) < psi).all()
    assert model.gerber_shiu(u, discount=1e-13) == pytest.approx(psi, rel=3e-6)


@seeded
@given(laws, st.floats(0.01, 3), st.floats(-6, 9), st.floats(-4, 4))
def test_units_do_not_matter(law, loading, log_money, log_time):
    u, money, time = np.array([0, 4]), 10**log_money, 10**log_time
    scaled = renewal(law, loading, 2, money, time).gerber_shiu(u * money, discount=0.1 / time)
    assert scaled == pytest.approx(renewal(law, loading, 2).gerber_shiu(u, discount=0.1), rel=2e-6)


@seeded
@given(st.floats(0.01, 3), st.integers(1, 6), st.floats(0, 40), st.floats(0.1, 100))
def test_horizons_observation_and_lundberg_bound_the_probability(loading, shape, u, horizon):
    fields = {"premium": 1 + loading, "rate": 1, "claims": rl.Erlang(shape, shape)}
    model, seen = rl.CompoundPoisson(**fields), rl.RandomObservation(**fields, gaps=EXP)
    psi = model.ruin_probability(u)
    assert 0 < model.ruin_probability(u, horizon) <= psi * (1 + 1e-6)
    assert seen.ruin_probability(u) < psi < math.exp(-model.adjustment_coefficient() * u)
