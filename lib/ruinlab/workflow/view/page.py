"""A sweep's `index.html`: one file without scripts, which fetches nothing."""

from os import PathLike
from pathlib import Path

import jinja2

from ruinlab.notebook import files
from ruinlab.workflow import disk
from ruinlab.workflow.messages import counted
from ruinlab.workflow.results import PAGE, RESULTS, spelt
from ruinlab.workflow.view import svg
from ruinlab.workflow.view.choice import chart_of
from ruinlab.workflow.view.saved import SavedSweep

_MOST_LISTED = 2_000  # sets; the rest are in sets.csv
_UNFOLDED = 12  # panels of an item that show without a click
_TEMPLATE = Path(__file__).with_name("page.html")


def write_page(folder: str | PathLike[str]) -> Path:
    """Write the page of the sweep in `folder`, and return its path."""
    sweep = SavedSweep(folder)
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    troubled_first = sorted(
        sweep.sets, key=lambda each: (each["status"] != "failed", not each["warnings"])
    )
    parts = templates.from_string(_TEMPLATE.read_text(encoding="utf-8")).generate(
        sweep=sweep,
        manifest=sweep.manifest,
        listed=troubled_first[:_MOST_LISTED],
        charts=((item, chart_of(sweep, item)) for item in sweep.items.values()),
        gathered=(sweep.folder / RESULTS).is_file(),
        has=lambda path: (sweep.folder / path).is_file(),
        unfolded=_UNFOLDED,
        svg=svg,
        spelt=spelt,
        counted=counted,
    )
    with disk.writing_to(sweep.folder), files.replacing(sweep.folder / PAGE) as file:
        file.writelines(part.encode() for part in parts)
    return sweep.folder / PAGE
