"""Ruin theory: will an insurer's surplus ever fall below zero, when, and by how much."""

from typing import TYPE_CHECKING, Any

from ruinlab.accuracy import AccuracyWarning
from ruinlab.laws import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    ExponentialMix,
    Law,
    Limited,
    Mixture,
    PhaseType,
    TimeDependent,
    law,
)
from ruinlab.models import (
    CompoundPoisson,
    CreditInterest,
    DebitInterest,
    DiscreteRenewal,
    MixedPoisson,
    Perturbed,
    RandomObservation,
    RegimeSwitching,
    RenewalEquation,
    RiskModel,
    SparreAndersen,
    ThresholdDividends,
    TwoSidedJumps,
)
from ruinlab.simulation import Estimate
from ruinlab.solvers.aggregate import TotalClaims
from ruinlab.totals import JumpStatistics

if TYPE_CHECKING:
    from ruinlab.portfolio import read_claims
    from ruinlab.workflow.results import load_sweep
    from ruinlab.workflow.sweep import sweep
    from ruinlab.workflow.view.figure import plot_sweep

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "CompoundPoisson",
    "CreditInterest",
    "DebitInterest",
    "Deterministic",
    "DiscreteRenewal",
    "Empirical",
    "Erlang",
    "Estimate",
    "Exponential",
    "ExponentialMix",
    "JumpStatistics",
    "Law",
    "Limited",
    "MixedPoisson",
    "Mixture",
    "Perturbed",
    "PhaseType",
    "RandomObservation",
    "RegimeSwitching",
    "RenewalEquation",
    "RiskModel",
    "SparreAndersen",
    "ThresholdDividends",
    "TimeDependent",
    "TotalClaims",
    "TwoSidedJumps",
    "law",
    "load_sweep",
    "plot_sweep",
    "read_claims",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Sweeps and the claims reader are imported when first used, to keep `import ruinlab` light."""
    from importlib import import_module

    if module := {"load_sweep": "results", "plot_sweep": "view.figure", "sweep": "sweep"}.get(name):
        return getattr(import_module(f"ruinlab.workflow.{module}"), name)
    if name == "read_claims":
        return import_module("ruinlab.portfolio").read_claims
    raise AttributeError(f"module 'ruinlab' has no attribute {name!r}")
