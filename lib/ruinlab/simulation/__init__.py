"""Sample paths. They share no code with the solvers, so that they can judge them."""

from ruinlab.simulation.observed import Observed
from ruinlab.simulation.renewal import Renewal
from ruinlab.simulation.results import (
    MAX_PATHS,
    Estimate,
    Process,
    SamplePath,
    Simulation,
    sample_path,
    simulate,
)

__all__ = [
    "MAX_PATHS",
    "Estimate",
    "Observed",
    "Process",
    "Renewal",
    "SamplePath",
    "Simulation",
    "sample_path",
    "simulate",
]
