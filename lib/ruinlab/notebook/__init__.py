"""What notebooks call: parameters, figures, tables and checks, all through one `Report`."""

from ruinlab.notebook.agreement import Disagreement
from ruinlab.notebook.parameters import Law
from ruinlab.notebook.report import Report
from ruinlab.paths import DATA

__all__ = ["DATA", "Disagreement", "Law", "Report"]
