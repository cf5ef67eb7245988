"""Which picture shows a figure or a table across the sets of a sweep.

| Item   | Parameters that vary        | Picture                                                  |
|--------|-----------------------------|----------------------------------------------------------|
| figure | any                         | a panel for each series, with a curve for each set       |
| table  | a number                    | lines against it                                         |
| table  | a law, a list or text       | dots, on a line for each value                           |
| table  | a number and a few laws     | a line for each law                                      |
| table  | two on a grid               | heat maps                                                |
| table  | two numbers, scattered      | a dot for each set, shaded by the value                  |
| table  | more                        | dots against the one that matters most, coloured by next |
"""

from ruinlab.workflow.view.chart import Chart
from ruinlab.workflow.view.matching import VARIES
from ruinlab.workflow.view.overlays import overlay, sample
from ruinlab.workflow.view.saved import Item, SavedSweep
from ruinlab.workflow.view.tables import against_parameters

MOST_PANELS = 60


def chart_of(sweep: SavedSweep, item: Item) -> Chart:
    """The picture of one item. It has no panels if the item holds no number."""
    chosen = sample(sweep)
    if item.kind == "figure":
        drawn = overlay(sweep, item, sweep.curves(item, chosen), chosen)
    else:
        corner, cells = sweep.cells(item)
        rows_vary = any(VARIES in row for row, _ in cells)
        if rows_vary and (curves := sweep.rows_as_curves(item, chosen)):
            drawn = overlay(sweep, item, curves, chosen, xlabel=corner)
        else:
            drawn = against_parameters(sweep.varying, corner, cells)
    if len(drawn.panels) <= MOST_PANELS:
        return drawn
    note = f"Only the first {MOST_PANELS} of {len(drawn.panels):,} panels are drawn."
    return drawn._replace(panels=drawn.panels[:MOST_PANELS], notes=[*drawn.notes, note])
