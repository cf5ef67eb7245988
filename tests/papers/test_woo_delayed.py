"""The methods of Woo (2010), chapter 4, against those of chapter 3 and against the solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ruinlab as rl
from ruinlab.papers.woo2010_bins import Bins
from ruinlab.papers.woo2010_coxian import CoxianWaits, integral
from ruinlab.papers.woo2010_earthquakes import Earthquakes

U = np.array([0, 0.6, 2.4, 9])


def earthquakes(waits="Erlang(2, 1)", usual=2.5, severe=0.5, decay=1 / 3, premium=2):
    claims = rl.TimeDependent(rl.Exponential(usual), rl.Exponential(severe), decay)
    return rl.SparreAndersen(premium=premium, waits=waits, claims=claims)


@pytest.mark.parametrize("discount", [0, 0.3])
@pytest.mark.parametrize("rates", [(2.5, 0.5), (0.5, 2.5)])
def test_the_ordinary_model_meets_the_coxian_formulas(rates, discount):
    model = earthquakes("ExponentialMix([2, -1], [0.7, 1.4])", *rates)
    paper = Earthquakes(model, 0, discount)
    coxian = CoxianWaits(model, discount)
    assert_allclose(paper.G(U), coxian.G(U), 1e-9)
    assert_allclose(paper.tau(U, 1.2), coxian.tau(U, 1.2), 1e-9)
    assert_allclose(paper.G_d(U), paper.G(U), 1e-9)  # no time has elapsed


def test_corollary_13_meets_the_solver_for_waits_that_are_not_coxian():
    model = earthquakes("gamma(3.5, scale=0.5)")
    paper = Earthquakes(model, 2, 0.05)
    v = 1.2
    xi = paper.A(2, v) + paper.after_first_claim(2, lambda z: paper.tau(z, v), v)
    solved = model.delayed(elapsed=2).density(2, surplus=3, deficit=1, previous=v, discount=0.05)
    assert_allclose(xi * paper.h1(3, 1, v), solved, 2e-6)


def test_the_transform_of_xi_is_that_of_the_integral_4_20():
    paper = Earthquakes(earthquakes(), 5, 0.05)
    coxian = CoxianWaits(paper.model, 0.05)

    def visits(z, α):
        later = integral(lambda v, z: coxian.tau(z, v) * np.exp(-α * v), 0, z, z + 60, args=(z,))
        return np.exp(-α * z) + later

    direct = [paper.after_first_claim(0.5, lambda z, α=α: visits(z, α)) for α in paper.alpha]
    assert_allclose(paper.xi_transform(0.5), direct, 1e-8)


def test_the_unit_of_money_does_not_matter():
    def answers(unit):
        model = earthquakes(usual=2.5 / unit, severe=0.5 / unit, premium=2 * unit)
        paper = Earthquakes(model, 5, 0.05)
        return [paper.G_d(unit * U), unit * paper.tau(unit * U, unit * 1.2)]

    assert_allclose(answers(1e6), answers(1), 1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"premium": 0.3}, "must exceed the mean claim"),
        ({"usual": 0.5}, "different rates"),
        ({"decay": 0}, "positive decay"),
        ({"waits": "Deterministic(2)"}, "must have a density"),
        ({"waits": "uniform(0, 0.9)"}, "no wait lasts longer"),
    ],
)
def test_what_the_formulas_do_not_cover_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Earthquakes(earthquakes(**changes), 1)


def test_bins_average_a_density_and_leave_out_an_atom_on_an_edge():
    bins = Bins.up_to(3, edge=1, count=3)
    assert_allclose(bins.means(2 * bins.points), 2 * bins.middles)
    assert 1 in bins.edges
    estimates = bins.estimates(np.array([0.2, 1, 1, 2.9]), np.ones(4))
    assert_allclose(bins.widths @ [each.value for each in estimates], 0.5)
