"""Families of cases in which two questions must have one answer, so that no oracle is needed."""

from hypothesis import strategies as st
from oracles.laws import EXPONENTIAL, Mixture, constant
from stress.awkward import ATOMIC, ERLANG, HEAVY, LAWS, ROUGH, UNITS, Units, among, listed
from stress.judging import Asked, Case

PLAIN = Units()
CLAIMS = among(*LAWS)
WAITS = among(*ERLANG[:3], *ERLANG[:3], *ATOMIC[:2], *ROUGH[:2])
PREMIUMS = among(1.1, 1.5, 3)
SURPLUSES = among(0, 0.5, 1, 2.3, 9)
HORIZONS = among(0.5, 2, 2.001, 7.3, 30)
WALKS = ("classical", "renewal", "stationary", "delayed", "two-sided", "observed")
OTHERS = ("debit", "perturbed", "credit", "threshold", "regimes", "mixed")
SWITCHES = [[-0.5, 0.5], [1, -1]]


@st.composite
def models(draw, kinds=WALKS + OTHERS):
    """A model in continuous time, as a function from units to its text."""
    kind = draw(among(*kinds))
    premium = draw(PREMIUMS)
    claims = draw(CLAIMS)
    waits = draw(WAITS)

    def text(units):
        renewal = units.renewal(premium, waits, claims)
        return {
            "classical": units.classical(premium, claims),
            "renewal": renewal,
            "stationary": f"{renewal}.stationary()",
            "delayed": f"{renewal}.delayed(waits={constant(1.5).text(units.time)})",
            "two-sided": units.two_sided(premium, waits, claims, EXPONENTIAL, 0.3),
            "observed": units.observed(premium, claims, waits),
            "debit": units.debit(premium, claims, 0.4),
            "perturbed": units.perturbed(premium, claims, 0.4),
            "credit": units.credit(premium, claims, 0.05),
            "threshold": units.threshold(premium, claims, 2, premium / 4),
            "regimes": units.regimes([premium, 1], [0.7, 1.2], [claims, EXPONENTIAL], SWITCHES),
            "mixed": units.mixed(premium, claims, ERLANG[2]),
        }[kind]

    return text


@st.composite
def questions(draw):
    """A question whose answer has no unit, as a function from units and u to its text."""
    kind = draw(among("ever", "horizon", "discount", "deficit", "surplus", "later"))
    horizon = draw(HORIZONS)

    def text(units, u):
        bounded = f"1 / (1 + deficit / {units.amount(1)})"
        return {
            "ever": f"ruin_probability({u})",
            "horizon": f"ruin_probability({u}, horizon={units.duration(horizon)})",
            "discount": f"gerber_shiu({u}, lambda deficit: {bounded}, {units.rate(0.1)})",
            "deficit": f"tail({u}, deficit={units.amount(0.33)})",
            "surplus": f"tail({u}, surplus={units.amount(0.33)})",
            "later": f"tail({u}, time={units.duration(horizon)})",
        }[kind]

    return text


def _case(model, call, reference):
    """Only what is seen before ruin may be refused: between observations, or with two atoms."""
    waits, _, claims = model.partition("claims=")
    both_atomic = all("Det" in part or "Emp" in part for part in (waits, claims))
    is_before = "surplus" in call or "minimum" in call
    may_refuse = is_before and ("Observation" in model or both_atomic)
    return Case(model, call, reference, may_refuse=may_refuse)


@st.composite
def every_method(draw):
    model = draw(models())(PLAIN)
    call = draw(questions())(PLAIN, listed(map(str, [0, draw(SURPLUSES)])))
    method = draw(among("matrix", "collocation", "lattice", "laplace", "chain"))
    return Case(model, f"{call[:-1]}, method='{method}')", Asked(model, call), may_refuse=True)


@st.composite
def a_point_in_an_array(draw):
    model = draw(models())(PLAIN)
    call = draw(questions())
    u = draw(SURPLUSES)
    points = [draw(among(0, 0.01, 0.7)), u, draw(among(10, 60, 400))]
    index = draw(among(1, 2))
    return _case(model, call(PLAIN, points[index]), Asked(model, call(PLAIN, points), index=index))


@st.composite
def a_change_of_units(draw):
    model = draw(models())
    call = draw(questions())
    u = draw(SURPLUSES)
    units = draw(UNITS.filter(lambda units: units != PLAIN))
    return _case(model(units), call(units, units.amount(u)), Asked(model(PLAIN), call(PLAIN, u)))


@st.composite
def a_question_put_another_way(draw):
    u = draw(SURPLUSES)
    t = draw(HORIZONS)
    horizon = f"ruin_probability({u}, horizon={t})"
    discounted = f"gerber_shiu({u}, discount=0.2)"
    penalised = f"gerber_shiu({u}, lambda deficit: deficit > 0.33)"
    pairs = [
        (f"gerber_shiu({u}, lambda time: time <= {t})", horizon),
        (f"gerber_shiu({u}, lambda time: np.exp(-0.2 * time))", discounted),
        (f"tail({u}, deficit=0.33)", penalised),
        (f"tail({u}, time={t})", f"gerber_shiu({u}, lambda time: time > {t})"),
    ]
    model = draw(models())(PLAIN)
    call, other = draw(among(*pairs))
    if draw(among(False, False, False, True)):
        # The minimum stays above a level if the first fall below that level ruins.
        model = draw(models(WALKS[:-1]))(PLAIN)
        call = f"tail({u + 0.347:g}, minimum=0.33)"  # no atom lands on the level itself
        other = f"tail({u + 0.017:g}, deficit=0.33)"
        return _case(model, call, Asked(model, other))
    return Case(model, call, Asked(model, other))


@st.composite
def a_model_put_another_way(draw):
    """A delay, a gain or a limit that changes nothing."""
    premium = draw(PREMIUMS)
    claims = draw(CLAIMS)
    waits = draw(WAITS)
    classical = PLAIN.classical(premium, claims)
    renewal = PLAIN.renewal(premium, waits, claims)
    twice = Mixture(0.5, claims, claims)  # the same law, which the library cannot know
    same_claims = f"claims=rl.TimeDependent({claims.text()}, {claims.text()}, 0.5))"
    pairs = [
        (f"{classical}.stationary()", classical),
        (f"{classical}.delayed(elapsed=3)", classical),
        (f"{renewal}.delayed(elapsed=0)", renewal),
        (f"{renewal}.delayed(waits={waits.text()})", renewal),
        (f"{renewal}.delayed(claims={claims.text()})", renewal),
        (renewal.rpartition("claims=")[0] + same_claims, renewal),
        (PLAIN.two_sided(premium, waits, claims, EXPONENTIAL, 0), renewal),
        (PLAIN.debit(premium, claims, float("inf")), classical),
        (PLAIN.perturbed(premium, claims, 0), classical),
        (PLAIN.credit(premium, claims, 0), classical),
        (PLAIN.regimes([premium] * 2, [1, 1], [claims, twice], SWITCHES), classical),
        (PLAIN.mixed(premium, claims, constant(1)), classical),
    ]
    if claims.mean < premium / 1.05 and claims not in HEAVY:  # else the threshold is felt
        pairs.append((PLAIN.threshold(premium, claims, 1e3, premium / 100), classical))
    model, other = draw(among(*pairs))
    call = draw(questions())(PLAIN, draw(SURPLUSES))
    return Case(model, call, Asked(other, call))


FAMILIES = [
    every_method,
    a_point_in_an_array,
    a_change_of_units,
    a_question_put_another_way,
    a_model_put_another_way,
]
