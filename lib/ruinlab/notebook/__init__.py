"""What notebooks call: parameters, figures, tables and checks, all through one `Report`."""

from ruinlab.notebook.agreement import Disagreement
from ruinlab.notebook.parameters import Count, Law, NonNegative, Positive, Probability
from ruinlab.notebook.report import Report
from ruinlab.paths import DATA

__all__ = [
    "DATA",
    "Count",
    "Disagreement",
    "Law",
    "NonNegative",
    "Positive",
    "Probability",
    "Report",
]
