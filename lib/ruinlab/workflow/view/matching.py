"""Finding the same curve or cell in every set, though its label may quote the set's values.

`R = 0.33` in one set and `R = 0.5` in the next are one curve, shown as `R = …`. But `γ = 1` and
`γ = 5` are two curves, even if some sets lack the first. Names that differ only in their numbers
are told apart if one set has them all. Otherwise they are matched in the order that they come in.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import TypeVar

Name = tuple[str, str]  # of a curve, its panel and series; of a cell, its row and column
Layout = tuple[Name, ...]  # the names that one set has
Texts = tuple[str, ...]  # the laws and words among one set's parameters
Matched = TypeVar("Matched")

VARIES = "…"  # stands in a name for the part that differs from set to set
_NUMBER = re.compile(r"[-−]?\d+\.?\d*(?:e[-+]?\d+)?")


class Matcher:
    """Gives each name a key, which the same curve or cell has in all of the `layouts`."""

    def __init__(self, layouts: Mapping[Layout, Texts]) -> None:
        self._literal = _literal_names(layouts)
        self._shown: dict[Name, Name] = {}

    def keys(self, names: Layout, texts: Texts) -> list[Name]:
        """The key of each name of one set."""
        seen: Counter[Name] = Counter()
        keys = []
        for name in names:
            is_literal = name in self._literal
            shown = name if is_literal else _without_texts(name, texts)
            pattern = name if is_literal else _without_numbers(shown)
            seen[pattern] += 1
            key = (f"{pattern[0]}\0{seen[pattern]}", pattern[1])
            earlier = self._shown.setdefault(key, shown)
            if earlier != shown:
                self._shown[key] = (common(earlier[0], shown[0]), common(earlier[1], shown[1]))
            keys.append(key)
        return keys

    def named(self, by_key: dict[Name, Matched]) -> dict[Name, Matched]:
        """The same under the names to show, which are numbered where they repeat."""
        seen: Counter[Name] = Counter()
        by_name = {}
        for key, value in by_key.items():
            first, second = self._shown[key]
            seen[first, second] += 1
            count = seen[first, second]
            if count > 1:
                first = f"{first} #{count}".strip()
            by_name[first, second] = value
        return by_name


def common(first: str, second: str) -> str:
    """The words that two labels share, with a mark for each one in which they differ."""
    words = first.split(" ")
    others = second.split(" ")
    if len(words) != len(others):
        others = [word if word in others else "" for word in words]
    kept = [word if word == other else VARIES for word, other in zip(words, others, strict=True)]
    return " ".join(kept)


def _literal_names(layouts: Mapping[Layout, Texts]) -> set[Name]:
    """The names that quote no value of their set, and so are matched as they stand."""
    filled = [set(names) for names in layouts if names]
    everywhere = set.intersection(*filled) if filled else set()
    alike: dict[Name, set[Name]] = defaultdict(set)
    most_in_one_set: Counter[Name] = Counter()
    for names, texts in layouts.items():
        in_this_set: Counter[Name] = Counter()
        for name in set(names) - everywhere:
            pattern = _without_numbers(_without_texts(name, texts))
            alike[pattern].add(name)
            in_this_set[pattern] += 1
        most_in_one_set |= in_this_set
    complete = [names for pattern, names in alike.items() if len(names) == most_in_one_set[pattern]]
    return everywhere.union(*complete)


def _without_texts(name: Name, texts: Texts) -> Name:
    first, second = name
    for text in texts:
        as_a_word = re.compile(rf"(?<!\w){re.escape(text)}(?!\w)")
        first = as_a_word.sub(VARIES, first)
        second = as_a_word.sub(VARIES, second)
    return first, second


def _without_numbers(name: Name) -> Name:
    first, second = name
    return _NUMBER.sub(VARIES, first), _NUMBER.sub(VARIES, second)
