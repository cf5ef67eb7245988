"""Pickles of the renewal models may name them here."""

from ruinlab.models.compound_poisson import CompoundPoisson
from ruinlab.models.discrete_renewal import DiscreteRenewal
from ruinlab.models.sparre_andersen import SparreAndersen
from ruinlab.processes import Start

__all__ = ["CompoundPoisson", "DiscreteRenewal", "SparreAndersen", "Start"]
