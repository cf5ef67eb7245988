"""Matplotlib's mathematics as plain text, which the page can show without a typesetter."""

import re
import unicodedata

_SYMBOLS = {
    "infty": "∞", "le": "≤", "leq": "≤", "ge": "≥", "geq": "≥", "to": "→", "times": "×",
    "cdot": "·", "mid": "|", "mathrm": "", "mathbb": "", "text": "", "left": "", "right": "",
}  # fmt: skip
_ACCENTS = {"hat": "\u0302", "bar": "\u0304", "tilde": "\u0303"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

_FORMULA = re.compile(r"\$([^$]+)\$")
_ACCENTED = re.compile(r"\\(hat|bar|tilde)\s*(\{\\?\w+\}|\\[A-Za-z]+|\w)")
_COMMAND = re.compile(r"\\([A-Za-z]+)")
_SPACE = re.compile(r"\\[,;: ]")
_FRACTION = re.compile(r"frac\{([^{}]*)\}\{([^{}]*)\}")
_OWNED = re.compile(r"(\^|_|sqrt)\{([^{}]*)\}")  # an exponent, an index or a root
_GROUP = re.compile(r"(?<!frac)(?<!\})\{([^{}]*)\}")  # any other that is no part of a fraction
_INDEX = re.compile(r"_(\d)")


def plain(label: str) -> str:
    """A label without matplotlib's mathematics, as `ψ(u)` for `$\\psi(u)$`."""
    return _FORMULA.sub(_formula, label)


def _formula(match: re.Match[str]) -> str:
    text = _ACCENTED.sub(lambda accented: accented[2] + _ACCENTS[accented[1]], match[1])
    text = _COMMAND.sub(_symbol, text)
    text = _SPACE.sub(" ", text)
    text = text.replace(r"\!", "").replace("\\", "")
    while (simpler := _without_inner_braces(text)) != text:
        text = simpler
    return _INDEX.sub(lambda index: index[1].translate(_SUBSCRIPTS), text)


def _without_inner_braces(text: str) -> str:
    """Braces only group. Where that matters, as in an exponent, brackets take their place."""
    if _OWNED.search(text):
        return _OWNED.sub(_owned, text)
    if _FRACTION.search(text):
        return _FRACTION.sub(_quotient, text)
    return _GROUP.sub(r"\1", text)


def _symbol(command: re.Match[str]) -> str:
    word = command[1].removeprefix("var") or command[1]
    case = "CAPITAL" if word[0].isupper() else "SMALL"
    name = word.replace("ambda", "amda")  # as Unicode spells it
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {name}")
    except KeyError:
        return _SYMBOLS.get(word, word)


def _quotient(fraction: re.Match[str]) -> str:
    return f"{_bracketed(fraction[1])}/{_bracketed(fraction[2])}"


def _owned(group: re.Match[str]) -> str:
    owner, content = group.groups()
    return owner.replace("sqrt", "√") + _bracketed(content)


def _bracketed(text: str) -> str:
    return text if len(text) == 1 else f"({text})"
