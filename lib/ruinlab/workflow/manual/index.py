"""The index: every item of each paper, with the notebook that rebuilds it."""

import re
from collections import Counter
from collections.abc import Iterator

from ruinlab.notebook.checks import Check, Score
from ruinlab.paths import NOTEBOOKS
from ruinlab.workflow.catalogue import sources
from ruinlab.workflow.manual.items import SHOWN, labels, names_of
from ruinlab.workflow.manual.papers import NOTE, Paper, folded, link, sentence
from ruinlab.workflow.messages import counted
from ruinlab.workflow.pages import escaped, markdown

NOT_FOUND = "**Not rebuilt**"
_HEADING = re.compile(r"^#+ .*", re.MULTILINE)


def index_page(papers: list[Paper]) -> str:
    """Every item of the papers with its notebook, or the reason for none."""
    parts = [
        f"{NOTE}\n\n# The papers, item by item",
        "Every theorem, corollary, example, table and figure of the papers, with the notebook that "
        "rebuilds it or the reason why none does. A theorem counts as rebuilt only if its formula "
        "or its claim is tested. The papers' images were not available, so a figure is rebuilt "
        "from its caption and text, and checked against what the text says of it. Slips and "
        "remarks are explained among the [errata](errata.md).",
    ]
    for paper in papers:
        rows = list(_rows(paper))
        parts += [f"## {paper.authors}", f"{escaped(paper.title)}."]
        parts.append(markdown([["Item", "About", "Notebook", "Checked"], *rows]))
        listed = {row[0] for row in rows}
        added = [
            [sentence(entry["caption"] or entry["item"]), entry["kind"], link(name)]
            for name, entries in paper.contents.items()
            for entry in entries
            if entry["item"] not in listed and not labels(entry["item"]) & listed
        ]
        if added:
            summary = f"Figures and tables that the notebooks add ({len(added)})"
            parts.append(folded(summary, [["What it shows", "Kind", "Notebook"], *added]))
    return "\n\n".join(parts) + "\n"


def _rows(paper: Paper) -> Iterator[list[str]]:
    """A row for each listed item of a paper, and then for each gap that is no such item."""
    covered = {name: _covered(paper, name) for name in paper.contents}
    for entry in paper.items:
        item = entry["item"]
        own = labels(item) or {item}
        start = [escaped(item), escaped(entry["about"])]
        # Where a paper uses one label twice, the list of items says which notebook is meant.
        meant = [name for name in covered if entry["notebook"] in ("", name)]
        names = [name for name in meant if own & covered[name]]
        complete = own <= set().union(*(covered[name] for name in names))
        reasons = [gap["reason"] for gap in paper.gaps if own <= names_of(gap["item"])]
        shown = any(each["item"] == item for name in names for each in paper.contents[name])
        judged = [
            check for name in names for check in paper.checks[name] if own & names_of(check.item)
        ]
        if reasons and not shown:
            yield [*start, f"Not rebuilt. {sentence(reasons[0])}", _counts(judged)]
        elif complete:
            yield [*start, ", ".join(map(link, names)), _counts(judged)]
        else:
            yield [*start, NOT_FOUND, ""]
    listed = {name for entry in paper.items for name in names_of(entry["item"])}
    for gap in paper.gaps:
        if not names_of(gap["item"]) & listed:
            yield [escaped(gap["item"]), "", f"Not rebuilt. {sentence(gap['reason'])}", ""]


def _covered(paper: Paper, name: str) -> set[str]:
    """The items that a notebook rebuilds."""
    titles = [entry["item"] for entry in paper.contents[name]] + _headings(name)
    shown = {each for each in labels("\n".join(titles)) if each.startswith(SHOWN)}
    checked = {check.item for check in paper.checks[name]}
    return shown | checked | labels("\n".join(checked))


def _headings(name: str) -> list[str]:
    path = NOTEBOOKS / f"{name}.ipynb"
    prose = sources(path.read_text(encoding="utf-8"), "markdown") if path.is_file() else []
    return _HEADING.findall("\n".join(prose))


def _counts(checks: list[Check]) -> str:
    """What was checked of one item, in words."""
    score = Score.of(checks)
    held = Counter(check.kind for check in checks if check.verdict == "reproduced")
    words = [f"{score.reproduced} of {counted(score.numbers, 'number')}"] if score.numbers else []
    counts = {
        "formula": held["formula"],
        "statement": held["statement"],
        "slip": score.slips,
        "remark": score.remarks,
        "failed check": score.mismatches,
    }
    words += [counted(count, noun) for noun, count in counts.items() if count]
    return ", ".join(words) or ("met, but not counted" if checks else "")
