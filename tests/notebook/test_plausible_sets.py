"""The seeded sets for sweeping the notebooks keep up with the notebooks' parameters."""

import plausible_sets
import pytest
from projects import ROOT

from ruinlab.notebook.checks import paper_of
from ruinlab.workflow import catalogue

PAPERS = [path.stem for path in sorted(ROOT.glob("notebooks/*.ipynb")) if paper_of(path.stem)]
UNVARIED = {"paths", "path_seed"}


@pytest.mark.parametrize("name", [*PAPERS, "tour", "approximations", "beyond_the_papers"])
def test_a_set_gives_every_parameter_a_value_that_it_accepts(name):
    notebook = catalogue.find(name)
    for values in plausible_sets.sets(name, count=2):
        assert notebook.check(values).keys() == notebook.parameters.keys() - UNVARIED
