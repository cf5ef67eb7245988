"""Frozen descriptions of a surplus: a model's facts as they were given, and what follows from them.

A few processes serve all models. Solvers and simulation share these and the laws, and nothing else.
"""

from ruinlab.processes.base import Process
from ruinlab.processes.level_premium import LevelPremium
from ruinlab.processes.markov_additive import MarkovAdditive
from ruinlab.processes.redrawn_rate import RedrawnRate
from ruinlab.processes.steps import STATIONARY, Step
from ruinlab.processes.walk import Start, Walk

__all__ = [
    "STATIONARY",
    "LevelPremium",
    "MarkovAdditive",
    "Process",
    "RedrawnRate",
    "Start",
    "Step",
    "Walk",
]
