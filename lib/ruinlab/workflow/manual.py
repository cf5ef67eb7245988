"""The pages that are written from `data/` and `figures/`: the errata, the index, the scoreboard."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ruinlab.notebook import files
from ruinlab.notebook.checks import HEADINGS, Check, Score, paper_of, read_checks
from ruinlab.notebook.files import read_records
from ruinlab.notebook.printed import Row, Slip, read_slips
from ruinlab.paths import DATA, NOTEBOOKS
from ruinlab.workflow.pages import escaped, gallery, markdown, saved

NOT_FOUND = "**Not rebuilt**"

_NOTE = "<!-- `make refresh` writes this page from data/ and figures/. -->"
_SCOREBOARD = re.compile(r"^\| Paper \| Subject \|.*\n(?:\|.*\n)*", re.MULTILINE)

# What a notebook rebuilds by showing it. Any other item needs a row in checks.csv.
_SHOWN = ("Figure", "Table", "Example")
_KINDS = (*_SHOWN, "Theorem", "Corollary", "Lemma", "Proposition", "Remark", "Section", "Appendix")
_NUMBER = r"(?:\d+|[A-Z]\b)(?:\.\d+)*"
_TO = r"(?: to |\s?[-–]\s?)"
_LABELS = re.compile(
    rf"\b({'|'.join(_KINDS)})s? ({_NUMBER}(?:(?:, and |, | and |{_TO}){_NUMBER})*)"
)
_EQUATIONS = re.compile(rf"\(({_NUMBER})\)(?:{_TO}\(({_NUMBER})\))?")

_SECTIONS = {
    "result": ("Results that are wrong", "A printed number, curve or claim is false."),
    "formula": (
        "Formulas that are misprinted",
        "Whoever uses the formula as printed goes wrong. The paper's other results stand.",
    ),
    "detail": ("Details", "Last digits and headings."),
    "remark": (
        "Remarks",
        "None of these is an error. They are statements that are true but incomplete, needless "
        "conditions, loose notation, chance, and damage in the copies used here.",
    ),
}


class Paper(NamedTuple):
    """A row of `papers.csv`, with what each of its notebooks saved and checked."""

    name: str
    authors: str
    title: str
    subject: str
    contents: dict[str, list[Row]]
    checks: dict[str, list[Check]]

    @property
    def score(self) -> Score:
        return Score.of(check for checks in self.checks.values() for check in checks)


def write(root: Path) -> None:
    """Bring the written pages of the project in `root` up to date."""
    for path, text in generated(root).items():
        files.write(path, text)


def generated(root: Path) -> dict[Path, str]:
    """The text of each written page, by its path. Of the README only the scoreboard is written."""
    papers = list(_papers(root / "figures"))
    texts = {
        root / "docs" / "errata.md": errata(papers),
        root / "docs" / "papers.md": index(papers),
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
    total = Score(*(sum(paper.score[at] for paper in papers) for at in range(len(Score._fields))))
    return markdown([*rows, ["All", "", *total.cells()]])


def labels(text: str) -> set[str]:
    """The items that text such as `Figures 2.4-2.6 and 2.9` or `(2.26)-(2.35)` names."""
    found = set()
    for kind, numbers in _LABELS.findall(text.replace("Corollaries", "Corollary")):
        for first, last in re.findall(rf"({_NUMBER})(?:{_TO}({_NUMBER}))?", numbers):
            found |= {f"{kind} {number}" for number in _between(first, last)}
    for first, last in _EQUATIONS.findall(text):
        found |= {f"({number})" for number in _between(first, last)}
    return found


def _between(first: str, last: str) -> list[str]:
    """The numbers from `2.4` to `2.6`. Ends in different chapters stand only for themselves."""
    chapter, dot, start = first.rpartition(".")
    last_chapter, _, stop = (last or first).rpartition(".")
    if chapter != last_chapter or not (start + stop).isdigit():
        return [first, last or first]
    return [f"{chapter}{dot}{number}" for number in range(int(start), int(stop) + 1)]


def index(papers: list[Paper]) -> str:
    """Every item of the papers with its notebook, or the reason for none."""
    parts = [
        f"{_NOTE}\n\n# The papers, item by item",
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
            [_sentence(entry["caption"] or entry["item"]), entry["kind"], _link(name)]
            for name, entries in paper.contents.items()
            for entry in entries
            if entry["item"] not in listed and not labels(entry["item"]) & listed
        ]
        if added:
            summary = f"Figures and tables that the notebooks add ({len(added)})"
            parts.append(_folded(summary, [["What it shows", "Kind", "Notebook"], *added]))
    return "\n\n".join(parts) + "\n"


def _rows(paper: Paper) -> Iterator[list[str]]:
    covered = {name: _covered(paper, name) for name in paper.contents}
    gaps = read_records(DATA / f"{paper.name}_gaps.csv", ("item", "reason"))
    items = read_records(DATA / "papers_items.csv", ("paper", "item", "notebook"), ("about",))
    items = [entry for entry in items if entry["paper"] == paper.name]
    for entry in items:
        item = entry["item"]
        own = labels(item) or {item}
        start = [escaped(item), escaped(entry["about"])]
        # Where a paper uses one label twice, the list of items says which notebook is meant.
        meant = [name for name in covered if entry["notebook"] in ("", name)]
        names = [name for name in meant if own & covered[name]]
        complete = own <= set().union(*(covered[name] for name in names))
        reasons = [gap["reason"] for gap in gaps if own <= labels(gap["item"]) | {gap["item"]}]
        shown = any(each["item"] == item for name in names for each in paper.contents[name])
        judged = [
            check
            for name in names
            for check in paper.checks[name]
            if own & (labels(check.item) | {check.item})
        ]
        if reasons and not shown:
            yield [*start, f"Not rebuilt. {_sentence(reasons[0])}", _counts(judged)]
        elif complete:
            yield [*start, ", ".join(map(_link, names)), _counts(judged)]
        else:
            yield [*start, NOT_FOUND, ""]
    listed = {name for entry in items for name in labels(entry["item"]) | {entry["item"]}}
    for gap in gaps:
        if not (labels(gap["item"]) | {gap["item"]}) & listed:
            yield [escaped(gap["item"]), "", f"Not rebuilt. {_sentence(gap['reason'])}", ""]


def _covered(paper: Paper, name: str) -> set[str]:
    """The items that a notebook rebuilds."""
    titles = [entry["item"] for entry in paper.contents[name]] + _headings(name)
    shown = {each for each in labels("\n".join(titles)) if each.startswith(_SHOWN)}
    checked = {check.item for check in paper.checks[name]}
    return shown | checked | labels("\n".join(checked))


def errata(papers: list[Paper]) -> str:
    """One entry for each slip, the most consequential first, and then the remarks."""
    parts = [
        f"{_NOTE}\n\n# Errata",
        "Any long calculation gathers a few slips, and these leave most of each paper standing. "
        "They concern the copies used here, some of them preprints or scans, so a later printing "
        "may differ. All that has one cause is one slip. Each is tested whenever its notebook "
        "runs: the printed form must fail, and the corrected one hold against another method. "
        "The notebook's audit shows the evidence.",
    ]
    found = [(paper, slip) for paper in papers for slip in read_slips(paper.name)]
    counts = Counter((paper.name, slip.consequence) for paper, slip in found)
    table = [["Paper", *(title for title, _ in _SECTIONS.values())]]
    table += [[p.authors, *(str(counts[p.name, each]) for each in _SECTIONS)] for p in papers]
    parts.append(markdown(table))
    for consequence, (title, meaning) in _SECTIONS.items():
        entries = [(paper, slip) for paper, slip in found if slip.consequence == consequence]
        if entries:
            parts += [f"## {title}", meaning]
        places: Counter[str] = Counter()
        for paper, slip in entries:
            places[paper.name] += len(slip.rows)
        for paper in sorted(papers, key=lambda paper: -places[paper.name]):
            if slips := [slip for owner, slip in entries if owner is paper]:
                parts.append(f"### {paper.authors}")
                parts += [part for slip in slips for part in _entry(paper, slip)]
    return "\n\n".join(parts) + "\n"


def _entry(paper: Paper, slip: Slip) -> Iterator[str]:
    names = dict.fromkeys(row["notebook"] for row in slip.rows)
    confirmed = {
        (name, *check[:3])
        for name in names
        for check in paper.checks.get(name, [])
        if check.verdict == slip.verdict
    }
    keys = [(row["notebook"], row["item"], row["row"], row["column"]) for row in slip.rows]
    status = "See" if confirmed.issuperset(keys) else "**Unconfirmed** by"
    links = ", ".join(map(_link, names))
    yield f"**{_sentence(slip.title)}** {_sentence(slip.explanation)} {status} {links}."

    table = [["Place", "Printed", "Read" if slip.verdict == "remark" else "Corrected", "Note"]]
    for (_, item, row, column), entry in zip(keys, slip.rows, strict=True):
        place = (
            (item, f"row {row}", column) if row and column else filter(None, (item, row, column))
        )
        cells = [", ".join(place), entry["printed"], entry["corrected"], entry["cause"]]
        table.append(list(map(escaped, cells)))
    if len({entry["cause"] for entry in slip.rows}) == 1:  # the explanation has said it
        table = [row[:-1] for row in table]
    if len(slip.rows) == 1:
        yield "\n".join(f"- {table[0][at]}: {table[1][at]}" for at in (1, 2))
    else:
        yield _folded(f"Its {len(slip.rows)} places", table)


def _folded(summary: str, table: list[list[str]]) -> str:
    return f"<details><summary>{summary}</summary>\n\n{markdown(table)}\n\n</details>"


def _papers(figures: Path) -> Iterator[Paper]:
    contents = saved(figures)
    for row in read_records(DATA / "papers.csv", ("paper", "authors", "title"), ("subject",)):
        made = {name: each for name, each in contents.items() if paper_of(name) == row["paper"]}
        checks = {name: read_checks(figures / name) for name in made}
        yield Paper(row["paper"], row["authors"], row["title"], row["subject"], made, checks)


def _headings(name: str) -> list[str]:
    path = NOTEBOOKS / f"{name}.ipynb"
    cells = json.loads(path.read_bytes())["cells"] if path.is_file() else []
    prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    return re.findall(r"^#+ .*", prose, re.MULTILINE)


def _counts(checks: list[Check]) -> str:
    """What was checked of one item, in words."""
    score = Score.of(checks)
    held = Counter(check.kind for check in checks if check.verdict == "reproduced")
    words = [f"{score.reproduced} of {_several(score.numbers, 'number')}"] if score.numbers else []
    counts = {
        "formula": held["formula"],
        "statement": held["statement"],
        "slip": score.slips,
        "remark": score.remarks,
        "failed check": score.mismatches,
    }
    words += [_several(count, noun) for noun, count in counts.items() if count]
    return ", ".join(words) or ("met, but not counted" if checks else "")


def _several(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _link(name: str) -> str:
    return f"[{name}](../notebooks/{name}.ipynb)"


def _sentence(text: str) -> str:
    return f"{escaped(text).rstrip('.')}."
