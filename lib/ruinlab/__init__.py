"""Ruin theory: will an insurer's surplus ever fall below zero, when, and by how much."""

from ruinlab.accuracy import AccuracyWarning
from ruinlab.laws import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    ExponentialMix,
    Law,
    Mixture,
    PhaseType,
    TimeDependent,
    law,
)

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Exponential",
    "ExponentialMix",
    "Law",
    "Mixture",
    "PhaseType",
    "TimeDependent",
    "law",
]
