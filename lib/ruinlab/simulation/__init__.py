"""Sample paths. They share no code with the solvers, so that they can judge them."""

from ruinlab.simulation.choice import of
from ruinlab.simulation.level_premium import LevelPremiumPaths
from ruinlab.simulation.markov_additive import MarkovAdditivePaths
from ruinlab.simulation.observed import Observed
from ruinlab.simulation.redrawn_rate import RedrawnRatePaths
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
    "LevelPremiumPaths",
    "MarkovAdditivePaths",
    "Observed",
    "Process",
    "RedrawnRatePaths",
    "Renewal",
    "SamplePath",
    "Simulation",
    "of",
    "sample_path",
    "simulate",
]
