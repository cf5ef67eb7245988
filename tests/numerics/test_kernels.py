"""Each numerical kernel against a closed form. Where it estimates its error, that must cover."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

from ruinlab.accuracy import Approx, Unsolved
from ruinlab.numerics import bromwich, circle, filon, newton, panels, quadrature
from ruinlab.numerics.averages import Octaves
from ruinlab.numerics.convolution import Convolution
from ruinlab.numerics.exponential import exponential_action
from ruinlab.numerics.extrapolation import extrapolate, richardson
from ruinlab.numerics.jumps import find_jumps
from ruinlab.numerics.memo import REMEMBERED, recall
from ruinlab.numerics.panels import Table


def assert_covered(answer, truth, tol):
    assert np.all(abs(answer.value - truth) <= answer.error + 4e-16 * np.abs(truth))
    assert np.all(answer.error <= tol * np.abs(truth))


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
@pytest.mark.parametrize(
    ("function", "integral"),
    [
        (lambda x: np.exp(-40 * x), -np.expm1(-40) / 40),
        (lambda x: x ** (-1 / 3), 1.5),
        (lambda x: abs(x - 0.3), 0.29),
        (lambda x: (x > 1 / np.pi) * x, (1 - np.pi**-2) / 2),
        (lambda x: 1 / (1 + (200 * (x - 0.5)) ** 2), np.arctan(100) / 100),
    ],
    ids=["steep", "pole", "kink", "jump", "peak"],
)
def test_quadrature(function, integral, tol):
    answer = quadrature.integrate(lambda x, _: function(x), np.array([[0.0, 1]]), tol)
    assert_covered(answer, integral, 10 * tol)


def test_a_table_is_accurate_relative_to_its_local_size():
    table = Table.fit(lambda x: np.exp(-(x**2)), np.array([0.0, 20]))
    x = np.linspace(0, 15, 77)
    assert_allclose(table(x), np.exp(-(x**2)), rtol=1e-10)
    assert_allclose(table.tail_integral()(x), np.sqrt(np.pi) / 2 * special.erfc(x), rtol=1e-10)


def test_a_rough_table_owns_up_to_its_error():
    table = Table.fit(lambda x: abs(x - 0.3), np.array([0.0, 1]), tol=0.5)
    x = np.linspace(0, 1, 999)
    assert table.errors.max() / 10 < abs(table(x) - abs(x - 0.3)).max() < 20 * table.errors.max()


def test_a_table_goes_on_as_a_power():
    table = Table.fit(lambda x: (1 + x) ** -2.5, panels.doubling_edges(0, 1e12, 1))
    assert_allclose(table.beyond(), 1e-18 / 1.5, rtol=1e-9)


def test_the_exponential_of_a_chain_keeps_far_tails():
    generator = np.eye(30, k=1) - np.eye(30)
    x = np.array([0, 0.3, 30, 500])
    tails = exponential_action(np.eye(30)[0], generator, x, np.ones(30))
    assert_allclose(tails, stats.gamma(30).sf(x), rtol=1e-11)


def test_a_stack_of_complex_exponentials():
    generators = np.array([[[-2, 1], [0.5, -1 + 3j * k]] for k in range(3)])
    rows = exponential_action(np.array([0.3, 0.7]), generators, np.array([2.5]))
    assert_allclose(rows[:, 0], np.array([0.3, 0.7]) @ linalg.expm(2.5 * generators), rtol=1e-12)


def test_the_mean_of_an_exponential_with_a_nilpotent_part():
    generator = np.array([[-1, 1e6], [0, -1]])
    octaves = Octaves(rate=1, depth=2, nodes=16, panels=8)
    x = np.array([0.2, 3, 11])
    masses = np.array([[0.5, 0.3, 0.2]])
    (mean,) = octaves.average(generator, [octaves.weights(x, lambda part: masses[:, part])])
    assert_allclose(mean[0], masses[0] @ np.column_stack([np.exp(-x), 1e6 * x * np.exp(-x)]), 1e-9)


@pytest.mark.parametrize("blocks", [30, 96])
def test_an_inversion_across_an_octave(blocks):
    x = np.linspace(1, 2, 9)
    line = bromwich.Line(bromwich.middle_of(x), 2, 22, blocks).aimed(x)
    terms = line.waves(x) * line.nodes**-1.5
    assert_allclose((terms @ line.taper).real, 2 * np.sqrt(x / np.pi), rtol=2e-9)


@pytest.mark.parametrize("blocks", [30, 96, 384])
def test_an_inversion_sees_a_kink_nearby(blocks):
    x = np.array([0.97, 1, 1.02, 1.2])
    line = bromwich.Line(bromwich.middle_of(x), 2, 22, blocks).aimed(x)
    terms = line.waves(x) * np.exp(-line.nodes) / line.nodes**2
    misses = abs((terms @ line.taper).real - np.maximum(x - 1, 0))
    assert misses.max() > 1e-5
    assert (misses <= abs(terms @ line.checks.T).max(axis=1) + 1e-8).all()


def test_extrapolation_by_known_and_unknown_gains():
    widths = 0.5 ** np.arange(1, 8)[:, None]
    assert_covered(extrapolate(np.sinh(widths) / widths, (4, 16, 64)), 1, 1e-9)
    assert_covered(extrapolate(1 + widths**0.7 + widths**3), 1, 1e-2)
    sequence = Approx.exact(1 + widths**0.2 + widths**1.2 + widths**4)
    assert_covered(richardson(sequence, 2 ** np.array([0.2, 1.2])), 1, 1e-2)


def test_a_diverging_sequence_has_no_limit():
    assert extrapolate(2.0 ** np.arange(8)[:, None]).error > 10


def test_newton_climbs_to_the_least_fixed_point():
    # The chance that a family dies out, if each has 0 or 2 children.
    point, error = newton.newton(lambda _: lambda x: 0.4 + 0.6 * x**2, np.zeros(1), np.ones(1))
    assert_covered(Approx(point, error * point), 2 / 3, 1e-12)
    with pytest.raises(Unsolved):
        newton.newton(lambda _: lambda x: 0.6 + 0.6 * x**2, np.zeros(1), np.ones(1))


def test_a_tilted_renewal_equation_keeps_far_tails():
    # The gambler's ruin: each level is left downwards with the chance 1/3.
    ladder = np.pad([0, 1 / 3], (0, 398))
    forcing = np.pad([1.0], (0, 399))
    tilt = circle.level_tilt(ladder, forcing)
    answer = circle.renew(circle.tilted(ladder, tilt), circle.tilted(forcing, tilt))
    assert_covered(answer.scaled(np.exp(-tilt * np.arange(400))), 3.0 ** -np.arange(400), 1e-9)


@pytest.mark.parametrize("size", [20, 2_000])
def test_convolution(size):
    counts = np.arange(size)
    terms, error = Convolution(stats.poisson(size / 4).pmf(counts), size)(
        stats.poisson(size / 8).pmf(counts)
    )
    assert_allclose(terms, stats.poisson(3 * size / 8).pmf(counts), rtol=1e-10, atol=error)


def test_jumps_are_found_and_steep_slopes_are_not():
    def function(x, _):
        return np.tanh(300 * (x - 2)) + (x > np.e) * 1e-3

    assert_allclose(find_jumps(function, np.geomspace(1, 4, 2_000), 1), [np.e], rtol=1e-14)


def test_only_the_latest_results_are_kept():
    class Owner:
        pass

    owner = Owner()
    assert [recall(owner, key, lambda key=key: key) for key in range(50)] == list(range(50))
    assert recall(owner, 50 - REMEMBERED, lambda: None) == 50 - REMEMBERED
    assert recall(owner, 0, lambda: None) is None


def test_filon_follows_any_frequency_along_a_heavy_tail():
    table = Table.fit(lambda x: (1 + x) ** -2.0, panels.doubling_edges(0, 1e30, 1))
    s = 1j * np.geomspace(1e-6, 100, 50)
    shifts = np.array([0.5, 0.5 + 3j])
    for own in np.zeros(1), shifts:
        sums = np.add.outer(s, np.append(own, own.conj()))
        exact = 1 - sums * np.exp(sums) * special.exp1(sums)
        assert_allclose(filon.transform(table, s, own)[0], exact, rtol=0, atol=1e-13)
    assert filon.transform(table.until(0.1), s, np.zeros(1))[1] == 1  # a single panel
