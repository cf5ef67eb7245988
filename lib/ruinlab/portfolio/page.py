"""A report as one HTML file without code, which opens offline and can be sent by mail."""

import base64
import csv
import html
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.portfolio.assessment import Assessment
from ruinlab.portfolio.wording import as_given, money, printable

# The notebook's figures and tables that the page shows, under their headings.
SECTIONS = {
    "The years of the file": ("History", "Years"),
    "The number of claims": ("Counts", "Arrivals"),
    "The sizes of claims": ("Sizes", "Mean excess", "Fits"),
    "Ruin and capital": ("Ruin", "Deficit and paths"),
    "How sure is the capital?": ("Laws", "Bootstrap"),
    "Reinsurance": ("Retention",),
}
THOUSAND = 1000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # no script, no network
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2 }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd; break-after: avoid }
figure { margin: 1.4rem 0; overflow-x: auto; break-inside: avoid }
figcaption { color: #555; font-size: 0.92rem; margin: 0.3rem 0 }
img { max-width: 100% }
table { border-collapse: collapse; font-size: 0.92rem; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.7rem; border-bottom: 1px solid #eee; text-align: left;
         vertical-align: top }
thead th { border-bottom: 1px solid #888 }
.numbers td, .numbers thead th + th { text-align: right }
.warnings { background: #fff6e5; border-left: 4px solid #e69f00; padding: 0.6rem 1rem 0.6rem 2rem }
li + li { margin-top: 0.4rem }
"""


def report_page(
    assessment: Assessment, name: str, folder: Path, parameters: Mapping[str, Any]
) -> str:
    """The page of a run of the `your_portfolio` notebook. Text from the file stays text.

    Parameters
    ----------
    assessment : Assessment
    name : str
        That of the claims file.
    folder : Path
        Where the run has saved its figures and tables.
    parameters : dict
        The run's, which the page lists.

    Returns
    -------
    str
    """
    title = _text(f"Capital for the claims in {name}")
    parts = [f"<h1>{title}</h1>", _facts(assessment.headline()), "<h2>Verdict</h2>"]
    parts += [f"<p>{_text(paragraph)}</p>" for paragraph in assessment.verdict()]
    if warnings := assessment.warnings():
        items = "".join(f"<li>{_text(warning)}</li>\n" for warning in warnings)
        parts += ["<h2>Warnings</h2>", f'<ul class="warnings">\n{items}</ul>']

    saved = {item: rest for item, *rest in _rows(folder / "contents.csv")}
    for heading, wanted in SECTIONS.items():
        if shown := [_exhibit(folder, *saved[item]) for item in wanted if item in saved]:
            parts += [f"<h2>{heading}</h2>", *shown]

    given = {key: value for key, value in parameters.items() if value not in (None, "")}
    if "premium" in given:
        given.pop("loading", None)
    parts += ["<h2>What was read</h2>", _facts(assessment.insurer.data.describe())]
    parts += ["<h2>Parameters</h2>", _facts(given | {"claims_file": name})]
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def _text(value: Any) -> str:
    return html.escape(printable(as_given(value)))


def _rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def _row(label: str, cells: Iterable[str], tag: str = "td") -> str:
    rest = "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells)
    return f"<tr><th>{_text(label)}</th>{rest}</tr>\n"


def _facts(facts: Mapping[str, Any]) -> str:
    return f"<table>\n{''.join(_row(name, [fact]) for name, fact in facts.items())}</table>"


def _exhibit(folder: Path, kind: str, stem: str, caption: str) -> str:
    legend = f"<figcaption>{_text(caption)}</figcaption>"
    if kind == "table":
        return f"<figure>{legend}\n{_table(_rows(folder / f'{stem}.csv'))}</figure>"
    image = base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()
    return f'<figure><img alt="{_text(stem)}" src="data:image/png;base64,{image}">{legend}</figure>'


def _table(rows: Sequence[Sequence[str]]) -> str:
    (corner, *names), *body = rows
    labels, *columns = zip(*body, strict=True)
    cells = zip(*map(_column, columns), strict=True)
    lines = "".join(map(_row, labels, cells))
    return f'<table class="numbers">\n<thead>{_row(corner, names, "th")}</thead>\n{lines}</table>'


def _column(cells: Sequence[str]) -> Sequence[str]:
    """Numbers to be read together. Among thousands, 7.388 would pass for one of them."""
    try:
        values = np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return cells
    if (abs(values) >= THOUSAND).sum() >= np.count_nonzero(values) / 2:
        values = values.round()
    return ["" if np.isnan(value) else money(value) for value in values]
