"""What is written about saved results: the scoreboard and the gallery."""

import re
from collections.abc import Mapping
from pathlib import Path

from ruinlab.notebook.checks import HEADINGS, Check, Score, complaint, paper_of, read_checks
from ruinlab.notebook.files import read_records
from ruinlab.notebook.report import CONTENTS, SUFFIXES
from ruinlab.notebook.tables import Grid

Checks = Mapping[str, list[Check]]


def scores(checks: Checks, failed: Mapping[str, str]) -> Grid:
    """A row for each paper with its score, and one for all."""
    papers: dict[str, list[str]] = {}
    for name in sorted([*checks, *failed], key=lambda name: (not paper_of(name), name)):
        papers.setdefault(paper_of(name) or name, []).append(name)
    grid = Grid([["paper", "notebooks", *HEADINGS]])
    found = []
    for paper, names in papers.items():
        score = Score.of(check for name in names for check in checks.get(name, []))
        grid.append(_row(paper, names, checks, score))
        found.append(score)
    if len(papers) > 1:
        total = Score(*map(sum, zip(*found, strict=True)))
        grid.append(_row("total", list({**checks, **failed}), checks, total))
    return grid


def _row(title: str, names: list[str], checks: Checks, score: Score) -> list[str]:
    ran = sum(name in checks for name in names)
    count = str(ran) if ran == len(names) else f"{ran} of {len(names)}"
    return [title, count, *(score.cells() if any(score) else "-" * len(HEADINGS))]


def scoreboard(checks: Checks, failed: Mapping[str, str]) -> str:
    """The scores as text for a terminal."""
    return f"\n{scores(checks, failed).text()}"


def problems(checks: Checks, failed: Mapping[str, str]) -> list[str]:
    """A line for each notebook that failed and each mismatch."""
    lines = [f"{name} failed: {error}" for name, error in sorted(failed.items())]
    for name, found in checks.items():
        lines += [f"{name}: {complaint(check)}" for check in found if check.verdict == "mismatch"]
        if paper_of(name) and not found:
            lines.append(
                f"{name}: nothing was compared with the paper. Restore its parameters cell, "
                "and end it with report.verdict()."
            )
    return lines


def escaped(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(text.split()))


def markdown(rows: list[list[str]]) -> str:
    """A table of Markdown cells under a header row."""
    header, *body = rows
    rule = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *body])


def saved(figures: Path) -> dict[str, list[dict[str, str]]]:
    """The figures and tables of each notebook that has a folder in `figures`."""
    found = sorted(figures.glob("*/contents.csv"))
    return {path.parent.name: read_records(path, CONTENTS) for path in found}


def gallery(figures: Path) -> str:
    """The README of `figures`: every figure and table under the notebook that made it."""
    contents = saved(figures)
    checks = {name: read_checks(figures / name) for name in contents}
    parts = [
        "# Figures and tables",
        "`ruinlab reproduce` writes this folder. Each subfolder bears the name of the notebook "
        "that made it, and its `checks.csv` holds the verdict on every printed value.",
        markdown(scores(checks, {})),
    ]
    for name, entries in contents.items():
        parts.append(f"## {name}")
        for entry in entries:
            stem = f"{name}/{entry['file']}"
            item = escaped(entry["item"])
            links = ", ".join(f"[{end[1:]}]({stem}{end})" for end in SUFFIXES[entry["kind"]])
            parts.append(f"**{item}.** {escaped(entry['caption'])} ({links})")
            if entry["kind"] == "figure":
                parts.append(f"![{item}]({stem}.png)")
    return "\n\n".join(parts) + "\n"
