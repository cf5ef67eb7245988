"""Mourdoukoutas's closed forms against the solver, away from the dissertation's parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ruinlab as rl
from ruinlab.papers.calculus import derivatives, integral, interpolant
from ruinlab.papers.mourdoukoutas import ExponentialClaims

# c, λ, β and δ: debt so dear that P's integrand is singular, and money in millions.
MODELS = [(1.5, 0.4, 0.5, 0.9), (1.2e6, 100, 1e-4, 0.5)]
PENALTIES = [
    (lambda z: np.exp(-z), lambda z: -np.exp(-z)),
    (lambda z: np.exp(-1 / z), lambda z: np.exp(-1 / z - 2 * np.log(z))),
]


def model_of(c, λ, β, δ, barrier=np.inf):
    claims = rl.Exponential(β)
    return rl.DebitInterest(premium=c, rate=λ, claims=claims, debit_rate=δ, barrier=barrier)


@pytest.mark.parametrize(("penalty", "slope"), PENALTIES)
@pytest.mark.parametrize(("c", "λ", "β", "δ"), MODELS)
def test_a_penalty_in_the_surplus(c, λ, β, δ, penalty, slope):
    u = np.array([-0.9, -0.2, 0]) * c / δ
    solver = model_of(c, λ, β, δ).gerber_shiu(
        u, lambda surplus: penalty(np.maximum(β * (surplus + c / δ), 0))
    )
    assert_allclose(ExponentialClaims(c, λ, β, δ).penalty_in_debt(u, penalty, slope), solver, 1e-6)


@pytest.mark.parametrize(("c", "λ", "β", "δ"), MODELS)
def test_higher_moments_of_the_dividends(c, λ, β, δ):
    barrier, a = 4 / β, 0.07
    u = np.array([-0.1 * c / δ, 0, barrier])
    paper, model = ExponentialClaims(c, λ, β, δ, a), model_of(c, λ, β, δ, barrier)
    assert_allclose(paper.dividend_moments(u, barrier, 4)[3], model.dividend_moment(u, a, 4), 1e-7)
    y = -a / c / 2
    assert_allclose(paper.dividend_mgf(u, y, barrier), model.dividend_mgf(u, y, a), 1e-7)
    with pytest.raises(ValueError, match="exceed the barrier"):
        paper.dividend_moments(2 * barrier, barrier, 2)
    with pytest.raises(ValueError, match="y must"):
        paper.dividend_mgf(0, 2 * a / c, barrier)


def test_integrals_and_derivatives():
    assert_allclose(integral(lambda x: x**-0.5, 0, [1, 9]), [2, 6], rtol=1e-13)
    x = np.array([[-2, -0.3], [0, 0.9]])
    assert_allclose(interpolant(lambda x: np.exp(abs(x)), [-2, 0, 1])(x), np.exp(abs(x)), 1e-12)
    assert_allclose(derivatives(lambda x: np.exp(-2 * abs(x)), 0, -0.01), [1, 2, 4], rtol=1e-7)
