"""One file a model: its equation, its checked arguments, and the process that they describe."""

from ruinlab.models.base import RiskModel
from ruinlab.models.compound_poisson import CompoundPoisson
from ruinlab.models.credit_interest import CreditInterest
from ruinlab.models.debit_interest import DebitInterest
from ruinlab.models.discrete_renewal import DiscreteRenewal
from ruinlab.models.mixed_poisson import MixedPoisson
from ruinlab.models.perturbed import Perturbed
from ruinlab.models.random_observation import RandomObservation
from ruinlab.models.regime_switching import RegimeSwitching
from ruinlab.models.renewal_equation import RenewalEquation
from ruinlab.models.sparre_andersen import SparreAndersen
from ruinlab.models.threshold_dividends import ThresholdDividends
from ruinlab.models.two_sided_jumps import TwoSidedJumps

__all__ = [
    "CompoundPoisson",
    "CreditInterest",
    "DebitInterest",
    "DiscreteRenewal",
    "MixedPoisson",
    "Perturbed",
    "RandomObservation",
    "RegimeSwitching",
    "RenewalEquation",
    "RiskModel",
    "SparreAndersen",
    "ThresholdDividends",
    "TwoSidedJumps",
]
