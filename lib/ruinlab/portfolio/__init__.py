"""From a file of claims to the capital that they need.

`read_claims` gives a `ClaimsFile`. An `Insurer` adds a premium, reinsurance and a choice of
arrivals, and makes models. An `Assessment` holds the figures and findings of a report, among them
the `History` that tests the model against the file's own years.
"""

from ruinlab.portfolio.arrivals import Arrivals, check_arrivals
from ruinlab.portfolio.assessment import Assessment
from ruinlab.portfolio.findings import sweep_command
from ruinlab.portfolio.fitting import Fit, empirical_law, fit_claims, fit_family, plausible
from ruinlab.portfolio.history import History
from ruinlab.portfolio.insurer import Insurer
from ruinlab.portfolio.page import report_page
from ruinlab.portfolio.quick import quick_capital, quick_ruin, solved_capital
from ruinlab.portfolio.reading import ClaimsFile, MissingValuesWarning, read_claims
from ruinlab.portfolio.reinsurance import net_model, retained
from ruinlab.portfolio.spliced import mean_excess
from ruinlab.portfolio.ticks import money_ticks, percent_ticks, year_ticks
from ruinlab.portfolio.wording import money

__all__ = [
    "Arrivals",
    "Assessment",
    "ClaimsFile",
    "Fit",
    "History",
    "Insurer",
    "MissingValuesWarning",
    "check_arrivals",
    "empirical_law",
    "fit_claims",
    "fit_family",
    "mean_excess",
    "money",
    "money_ticks",
    "net_model",
    "percent_ticks",
    "plausible",
    "quick_capital",
    "quick_ruin",
    "read_claims",
    "report_page",
    "retained",
    "solved_capital",
    "sweep_command",
    "year_ticks",
]
