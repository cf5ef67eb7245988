"""The risk models, each of which turns its laws into a solver's and a simulation's input."""

from ruinlab.models.base import RiskModel
from ruinlab.models.debit_interest import DebitInterest
from ruinlab.models.random_observation import RandomObservation
from ruinlab.models.renewal import CompoundPoisson, DiscreteRenewal, SparreAndersen
from ruinlab.models.renewal_equation import RenewalEquation
from ruinlab.models.two_sided_jumps import TwoSidedJumps

__all__ = [
    "CompoundPoisson",
    "DebitInterest",
    "DiscreteRenewal",
    "RandomObservation",
    "RenewalEquation",
    "RiskModel",
    "SparreAndersen",
    "TwoSidedJumps",
]
