"""The page of errata."""

from collections import Counter
from collections.abc import Iterator

from ruinlab.notebook.printed import Slip, read_slips
from ruinlab.workflow.manual.papers import NOTE, Paper, folded, link, sentence
from ruinlab.workflow.pages import escaped, markdown

# The title and the introduction of each consequence, in the order of the page.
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


def errata_page(papers: list[Paper]) -> str:
    """One entry for each slip, the most consequential first, and then the remarks."""
    parts = [
        f"{NOTE}\n\n# Errata",
        "Any long calculation gathers a few slips, and these leave most of each paper standing. "
        "They concern the copies used here, some of them preprints or scans, so a later printing "
        "may differ. All that has one cause is one slip. Each is tested whenever its notebook "
        "runs: the printed form must fail, and the corrected one hold against another method. "
        "The notebook's audit shows the evidence.",
    ]
    found = [(paper, slip) for paper in papers for slip in read_slips(paper.name)]
    counts = Counter((paper.name, slip.consequence) for paper, slip in found)
    table = [["Paper", *(title for title, _ in _SECTIONS.values())]]
    for paper in papers:
        table.append([paper.authors, *(str(counts[paper.name, each]) for each in _SECTIONS)])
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
    """A slip's paragraph, and the places in the paper where it shows."""
    names = dict.fromkeys(row["notebook"] for row in slip.rows)
    confirmed = {
        (name, check.item, check.row, check.column)
        for name in names
        for check in paper.checks.get(name, [])
        if check.verdict == slip.verdict
    }
    keys = [(row["notebook"], row["item"], row["row"], row["column"]) for row in slip.rows]
    status = "See" if confirmed.issuperset(keys) else "**Unconfirmed** by"
    links = ", ".join(map(link, names))
    yield f"**{sentence(slip.title)}** {sentence(slip.explanation)} {status} {links}."

    table = [["Place", "Printed", "Read" if slip.verdict == "remark" else "Corrected", "Note"]]
    for (_, item, row, column), entry in zip(keys, slip.rows, strict=True):
        place = filter(None, [item, f"row {row}" if row and column else row, column])
        cells = [", ".join(place), entry["printed"], entry["corrected"], entry["cause"]]
        table.append(list(map(escaped, cells)))
    if len({entry["cause"] for entry in slip.rows}) == 1:  # the explanation has said it
        table = [row[:-1] for row in table]
    if len(slip.rows) == 1:
        (_, *headings), (_, *cells) = table
        yield "\n".join(f"- {name}: {cell}" for name, cell in zip(headings, cells, strict=True))
    else:
        yield folded(f"Its {len(slip.rows)} places", table)
