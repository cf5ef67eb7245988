"""The pages that are written from `data/` and `figures/`: the errata, the index, the scoreboard."""

import re
from pathlib import Path

from ruinlab.notebook import files
from ruinlab.notebook.checks import HEADINGS, Score
from ruinlab.workflow.manual.errata import errata_page
from ruinlab.workflow.manual.index import NOT_FOUND, index_page
from ruinlab.workflow.manual.items import labels
from ruinlab.workflow.manual.papers import Paper, read_papers
from ruinlab.workflow.pages import gallery, markdown

__all__ = ["NOT_FOUND", "generated", "labels", "write"]

_SCOREBOARD = re.compile(r"^\| Paper \| Subject \|.*\n(?:\|.*\n)*", re.MULTILINE)


def write(root: Path) -> None:
    """Bring the written pages of the project in `root` up to date."""
    for path, text in generated(root).items():
        files.write(path, text)


def generated(root: Path) -> dict[Path, str]:
    """The text of each written page, by its path. Of the README only the scoreboard is written."""
    papers = list(read_papers(root / "figures"))
    texts = {
        root / "docs" / "errata.md": errata_page(papers),
        root / "docs" / "papers.md": index_page(papers),
        root / "figures" / "README.md": gallery(root / "figures"),
    }
    if (readme := root / "README.md").is_file():
        text = readme.read_text(encoding="utf-8")
        texts[readme] = _SCOREBOARD.sub(lambda _: scoreboard(papers) + "\n", text)
    return texts


def scoreboard(papers: list[Paper]) -> str:
    """The README's table."""
    rows = [["Paper", "Subject", *map(str.capitalize, HEADINGS)]]
    rows += [[paper.authors, paper.subject, *paper.score.cells()] for paper in papers]
    total = Score(*(sum(getattr(each.score, field) for each in papers) for field in Score._fields))
    return markdown([*rows, ["All", "", *total.cells()]])
