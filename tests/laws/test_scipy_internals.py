"""What the adapter of SciPy's laws assumes beyond SciPy's public interface.

It would meet a change in any of these in silence, with a slower or a less accurate answer. If one
fails after an upgrade, mend `ruinlab/laws/scipy_adapter.py` before moving the pin.
"""

import numpy as np
import pytest
from scipy import stats

SHARED_BASES = 3  # the classes that end every continuous family's order of resolution


def own_methods(family):
    return {name for kind in type(family).__mro__[:-SHARED_BASES] for name in vars(kind)}


@pytest.mark.parametrize("name", ["expon", "gamma", "erlang", "lomax", "poisson"])
def test_a_standard_family_is_known_by_the_name_of_its_class(name):
    kind = type(getattr(stats, name))
    assert kind.__name__ == f"{name}_gen" and kind.__module__.startswith("scipy.")


def test_the_generic_fallbacks_lie_in_the_last_three_bases():
    assert type(stats.lomax).__mro__[-SHARED_BASES] is stats.rv_continuous


def test_a_familys_own_formulas_show_as_its_private_methods():
    class DensityAlone(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

    formulas = {"_pdf", "_logpdf", "_sf", "_ppf", "_rvs"}
    assert formulas <= own_methods(stats.lognorm)
    assert formulas & own_methods(DensityAlone(a=0)) == {"_pdf"}


def test_a_frozen_law_shows_its_family_and_arguments():
    frozen = stats.gamma(2, scale=3)
    assert (frozen.dist.name, frozen.dist.shapes, frozen.dist.numargs) == ("gamma", "a", 1)
    assert (frozen.args, frozen.kwds) == ((2,), {"scale": 3})


def test_a_histogram_shows_its_edges():
    assert list(stats.rv_histogram(([1, 3], [0, 1, 4]), density=False)._hbins) == [0, 1, 4]


def test_a_listed_law_shows_its_atoms():
    listed = stats.rv_discrete(values=([5, 2], [0.25, 0.75]))
    assert (list(listed.xk), list(listed.pk)) == ([2, 5], [0.75, 0.25])


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_a_new_style_discrete_law_is_known_by_the_name_of_its_base():
    assert "DiscreteDistribution" in {kind.__name__ for kind in stats.Binomial.__mro__}
