"""From a file of claims to a risk model: reading, arrivals, fitted laws and reinsurance."""

from ruinlab.portfolio.arrivals import Arrivals, check_arrivals
from ruinlab.portfolio.fitting import FAMILIES, Fit, fit_claims, fit_family, plausible
from ruinlab.portfolio.reading import ClaimsFile, read_claims

__all__ = [
    "FAMILIES",
    "Arrivals",
    "ClaimsFile",
    "Fit",
    "check_arrivals",
    "fit_claims",
    "fit_family",
    "plausible",
    "read_claims",
]
