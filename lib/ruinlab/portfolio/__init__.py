"""From a file of claims to a risk model: reading, arrivals, fitted laws and reinsurance."""

from ruinlab.portfolio.arrivals import Arrivals, check_arrivals
from ruinlab.portfolio.fitting import Fit, empirical_law, fit_claims, fit_family, plausible
from ruinlab.portfolio.insurer import Insurer
from ruinlab.portfolio.quick import quick_capital, quick_ruin, solved_capital
from ruinlab.portfolio.reading import ClaimsFile, MissingValuesWarning, read_claims
from ruinlab.portfolio.reinsurance import net_model, retained

__all__ = [
    "Arrivals",
    "ClaimsFile",
    "Fit",
    "Insurer",
    "MissingValuesWarning",
    "check_arrivals",
    "empirical_law",
    "fit_claims",
    "fit_family",
    "net_model",
    "plausible",
    "quick_capital",
    "quick_ruin",
    "read_claims",
    "retained",
    "solved_capital",
]
