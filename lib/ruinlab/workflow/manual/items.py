"""The items of a paper that a text names: its figures, theorems, equations and so on."""

import re

# What a notebook rebuilds by showing it. Any other item needs a row in checks.csv.
SHOWN = ("Figure", "Table", "Example")
_KINDS = (*SHOWN, "Theorem", "Corollary", "Lemma", "Proposition", "Remark", "Section", "Appendix")
_NUMBER = r"(?:\d+|[A-Z]\b)(?:\.\d+)*"
_TO = r"(?: to |\s?[-–]\s?)"
_LABELS = re.compile(
    rf"\b({'|'.join(_KINDS)})s? ({_NUMBER}(?:(?:, and |, | and |{_TO}){_NUMBER})*)"
)
_EQUATIONS = re.compile(rf"\(({_NUMBER})\)(?:{_TO}\(({_NUMBER})\))?")


def labels(text: str) -> set[str]:
    """The items that text such as `Figures 2.4-2.6 and 2.9` or `(2.26)-(2.35)` names."""
    found = set()
    for kind, numbers in _LABELS.findall(text.replace("Corollaries", "Corollary")):
        for first, last in re.findall(rf"({_NUMBER})(?:{_TO}({_NUMBER}))?", numbers):
            found |= {f"{kind} {number}" for number in _between(first, last)}
    for first, last in _EQUATIONS.findall(text):
        found |= {f"({number})" for number in _between(first, last)}
    return found


def names_of(item: str) -> set[str]:
    """An item's own text, and the labels in it."""
    return labels(item) | {item}


def _between(first: str, last: str) -> list[str]:
    """The numbers from `2.4` to `2.6`. Ends in different chapters stand only for themselves."""
    chapter, dot, start = first.rpartition(".")
    last_chapter, _, stop = (last or first).rpartition(".")
    if chapter != last_chapter or not (start + stop).isdigit():
        return [first, last or first]
    return [f"{chapter}{dot}{number}" for number in range(int(start), int(stop) + 1)]
