"""The papers with what their notebooks saved, and the pieces of Markdown that their pages share."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ruinlab.notebook.checks import Check, Score, paper_of, read_checks
from ruinlab.notebook.files import read_records
from ruinlab.notebook.printed import Row
from ruinlab.paths import DATA
from ruinlab.workflow.pages import escaped, markdown, saved

NOTE = "<!-- `make refresh` writes this page from data/ and figures/. -->"


class Paper(NamedTuple):
    """A row of `papers.csv`, with its items, its gaps, and what each notebook saved and checked."""

    name: str
    authors: str
    title: str
    subject: str
    items: list[Row]
    gaps: list[Row]
    contents: dict[str, list[Row]]
    checks: dict[str, list[Check]]

    @property
    def score(self) -> Score:
        return Score.of(check for checks in self.checks.values() for check in checks)


def read_papers(figures: Path) -> Iterator[Paper]:
    """The papers of `papers.csv`, with what the folder `figures` holds of each."""
    contents = saved(figures)
    items = read_records(DATA / "papers_items.csv", ("paper", "item", "notebook"), ("about",))
    for row in read_records(DATA / "papers.csv", ("paper", "authors", "title"), ("subject",)):
        made = {name: each for name, each in contents.items() if paper_of(name) == row["paper"]}
        yield Paper(
            name=row["paper"],
            authors=row["authors"],
            title=row["title"],
            subject=row["subject"],
            items=[entry for entry in items if entry["paper"] == row["paper"]],
            gaps=read_records(DATA / f"{row['paper']}_gaps.csv", ("item", "reason")),
            contents=made,
            checks={name: read_checks(figures / name) for name in made},
        )


def folded(summary: str, table: list[list[str]]) -> str:
    """A table that opens on a click."""
    return f"<details><summary>{summary}</summary>\n\n{markdown(table)}\n\n</details>"


def link(name: str) -> str:
    """A link to a notebook, from a page in `docs/`."""
    return f"[{name}](../notebooks/{name}.ipynb)"


def sentence(text: str) -> str:
    """Plain text as Markdown, with one full stop."""
    return f"{escaped(text).rstrip('.')}."
