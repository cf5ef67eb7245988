"""The manual's pages that are written from `data/` and `figures/`: the errata and the index."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from ruinlab.notebook.checks import Check, paper_of, read_checks, read_errata, tally
from ruinlab.notebook.files import read_records
from ruinlab.paths import DATA, NOTEBOOKS
from ruinlab.workflow.pages import escaped, markdown, saved

NOT_FOUND = "**Not rebuilt**"

_NOTE = "<!-- `make refresh` writes this page from data/ and figures/. -->"
_NUMBER = r"\d+(?:\.\d+)*"
_LABELS = re.compile(
    rf"\b(Figure|Table|Example)s? ({_NUMBER}(?:(?:, and |, | and | to |\s?[-–]\s?){_NUMBER})*)"
)


def generated(figures: Path) -> dict[str, str]:
    """The text of each page, by its file's name."""
    return {"errata.md": errata(figures), "papers.md": index(figures)}


def labels(text: str) -> set[str]:
    """The figures, tables and examples that text such as `Figures 2.4-2.6 and 2.9` names."""
    found = set()
    for kind, numbers in _LABELS.findall(text):
        for first, last in re.findall(rf"({_NUMBER})(?:(?: to |\s?[-–]\s?)({_NUMBER}))?", numbers):
            chapter, start = first[: first.rfind(".") + 1], first.rpartition(".")[2]
            between = range(int(start), int((last or first).rpartition(".")[2]) + 1)
            found |= {f"{kind} {chapter}{number}" for number in between}
    return found


def index(figures: Path) -> str:
    """Every figure, table and example of the papers with its notebook, or the reason for none."""
    parts = [
        f"{_NOTE}\n\n# The papers, item by item",
        "Every figure, table and example of the papers, with the notebook that rebuilds it or the "
        "reason why none does. The papers' images were not available, so a figure is rebuilt from "
        "its caption and text, and checked against what the text says of it.",
    ]
    contents = saved(figures)
    for paper in _papers():
        made = {name: each for name, each in contents.items() if paper_of(name) == paper["paper"]}
        checks = {name: read_checks(figures / name) for name in made}
        rows = list(_rows(paper["paper"], made, checks))
        parts += [f"## {paper['authors']}", f"{escaped(paper['title'])}."]
        parts.append(markdown([["Item", "Notebook", "Checked against the print"], *rows]))
        listed = {row[0] for row in rows}
        for name, entries in made.items():
            if added := [e["item"] for e in entries if not labels(e["item"]) & listed]:
                parts.append(f"Also in {_link(name)}: {escaped('; '.join(added))}.")
    return "\n\n".join(parts) + "\n"


def _rows(
    paper: str, made: dict[str, list[dict[str, str]]], checks: dict[str, list[Check]]
) -> Iterator[list[str]]:
    covered = {}
    for name, entries in made.items():
        named = [entry["item"] for entry in entries] + [check.item for check in checks[name]]
        covered[name] = labels("\n".join(named + _headings(name)))
    gaps = read_records(DATA / f"{paper}_gaps.csv", ("item", "reason"))
    items = read_records(DATA / "papers_items.csv", ("paper", "item", "notebook"))
    items = [entry for entry in items if entry["paper"] == paper]
    for entry in items:
        item, own = entry["item"], labels(entry["item"])
        # Where a paper uses one label twice, the list of items says which notebook is meant.
        names = [n for n in made if own <= covered[n] and entry["notebook"] in ("", n)]
        reasons = [gap["reason"] for gap in gaps if own <= labels(gap["item"])]
        if reasons and not any(e["item"] == item for name in names for e in made[name]):
            yield [item, f"Not rebuilt. {_sentence(reasons[0])}", ""]
        elif names:
            judged = [c for name in names for c in checks[name] if own <= labels(c.item)]
            yield [item, ", ".join(map(_link, names)), _counts(judged)]
        else:
            yield [item, NOT_FOUND, ""]
    for gap in gaps:
        if not labels(gap["item"]):
            yield [escaped(gap["item"]), f"Not rebuilt. {_sentence(gap['reason'])}", ""]


def errata(figures: Path) -> str:
    """What is wrong in each paper, with the notebook's verdict on it."""
    parts = [
        f"{_NOTE}\n\n# Errata",
        "Any long calculation gathers a few slips, and these leave most of each paper standing. "
        "They concern the copies used here, some of them preprints or scans, so a later printing "
        "may differ. Each is tested whenever its notebook runs: the printed form must fail and the "
        "corrected one hold against the library's own result. The notebook shows the evidence.",
    ]
    for paper in _papers():
        parts.append(f"## {paper['authors']}")
        if not (rows := read_errata(paper["paper"])):
            parts.append("None was found.")
        for name in dict.fromkeys(row["notebook"] for row in rows):
            met = {check[:3] for check in read_checks(figures / name) if check.verdict == "erratum"}
            table = [["Place", "Kind", "Printed", "Corrected", "Cause"]]
            for row in (row for row in rows if row["notebook"] == name):
                key = (row["item"], row["row"], row["column"])
                kind = row["kind"].replace("sampling", "sampling error").capitalize()
                place = (key[0], f"row {key[1]}", key[2]) if all(key) else filter(None, key)
                table.append([
                    escaped(", ".join(place)),
                    kind if key in met else f"{kind}, **unconfirmed**",
                    escaped(row["printed"]),
                    escaped(row["corrected"]),
                    _sentence(row["cause"]),
                ])  # fmt: skip
            parts += [f"In {_link(name)}:", markdown(_dittoed(table))]
    return "\n\n".join(parts) + "\n"


def _dittoed(table: list[list[str]]) -> list[list[str]]:
    """One cause often explains a whole table, and is then told once."""
    pairs = zip(table[1:], table, strict=False)
    return [table[0], *([*r[:-1], "As above."] if r[-1] == above[-1] else r for r, above in pairs)]


def _papers() -> list[dict[str, str]]:
    return read_records(DATA / "papers.csv", ("paper", "authors", "title"))


def _headings(name: str) -> list[str]:
    path = NOTEBOOKS / f"{name}.ipynb"
    cells = json.loads(path.read_bytes())["cells"] if path.is_file() else []
    prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    return re.findall(r"^#+ .*", prose, re.MULTILINE)


def _counts(checks: list[Check]) -> str:
    reproduced, errata, mismatches = tally(checks)
    words = {
        "reproduced": reproduced,
        "erratum" if errata == 1 else "errata": errata,
        "mismatched": mismatches,
    }
    return ", ".join(f"{count} {word}" for word, count in words.items() if count)


def _link(name: str) -> str:
    return f"[{name}](../notebooks/{name}.ipynb)"


def _sentence(text: str) -> str:
    return f"{escaped(text).rstrip('.')}."
