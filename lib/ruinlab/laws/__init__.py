"""Distributions of claims, waits, gaps and gains."""

from ruinlab.laws.base import Atoms, Law, Phases
from ruinlab.laws.dependent import Claims, TimeDependent, as_claims
from ruinlab.laws.discrete import Deterministic, Empirical, common_span
from ruinlab.laws.limited import Limited
from ruinlab.laws.mixture import Mixture
from ruinlab.laws.phase_type import Erlang, Exponential, ExponentialMix, PhaseType
from ruinlab.laws.text import as_amount, as_law, law

__all__ = [
    "Atoms",
    "Claims",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Exponential",
    "ExponentialMix",
    "Law",
    "Limited",
    "Mixture",
    "PhaseType",
    "Phases",
    "TimeDependent",
    "as_amount",
    "as_claims",
    "as_law",
    "common_span",
    "law",
]
