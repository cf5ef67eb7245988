"""A notebook's parameters: declared in one cell, and converted as their annotations say."""

import ast
import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import ruinlab

OUTPUT = "output_dir"
_KINDS = ("float", "int", "bool", "str", "Law", "Path")
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_DECIMAL = r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"


class Law(str):
    """Annotates a parameter that is given as a law's text and reaches the notebook as that law.

    Examples
    --------
    >>> claims: Law = "Erlang(2, 3)"
    """


# Annotations for numbers that have a range. The notebook sees a plain float or int.
Positive = float
NonNegative = float
Probability = float
Count = int


class Range(NamedTuple):
    """The numbers that an annotation allows."""

    kind: str
    words: str
    holds: Callable[[float], bool]


_RANGES = {
    "Positive": Range("float", "be positive and finite", lambda x: 0 < x < math.inf),
    "NonNegative": Range("float", "be finite and at least 0", lambda x: 0 <= x < math.inf),
    "Probability": Range("float", "lie strictly between 0 and 1", lambda x: 0 < x < 1),
    "Count": Range("int", "be at least 1", lambda x: x >= 1),
}


class Parameter(NamedTuple):
    """One line of a parameters cell.

    `kind` is the annotation without `list[...]` or `| None`. For one such as `Positive` it is the
    plain type, and `range` keeps the name.
    """

    name: str
    kind: str
    many: bool
    optional: bool
    default: Any
    help: str
    range: str = ""

    @property
    def annotation(self) -> str:
        """Its type, as `ruinlab list` shows it."""
        return (f"list[{self.kind}]" if self.many else self.kind) + " | None" * self.optional

    def plain(self, value: Any) -> Any:
        """`value` as checked data that JSON can hold: laws and paths stay text."""
        if hasattr(value, "tolist"):
            value = value.tolist()
        if self.optional and (value is None or str(value).strip().lower() in ("", "none", "null")):
            return None
        try:
            if not self.many:
                return self._single(value)
            items = split_list(value) if isinstance(value, str) else value
            items = items if isinstance(items, list | tuple | range) else [items]
            if not items and self.default:
                raise ValueError("needs at least one value")
            return [self._single(item) for item in items]
        except ValueError as error:
            raise ValueError(f"parameter {self.name} {error}") from None

    def _single(self, value: Any) -> Any:
        converted = _convert(self.kind, value)
        if self.range and not _RANGES[self.range].holds(converted):
            raise ValueError(f"must {_RANGES[self.range].words}, not {value!r}")
        return converted

    def live(self, plain: Any) -> Any:
        """What the notebook's code sees: a law for its text, a path or None for a path's."""
        if isinstance(plain, list):
            return [self.live(item) for item in plain]
        if plain is None or self.kind not in ("Law", "Path"):
            return plain
        if self.kind == "Law":
            return ruinlab.law(plain)
        return Path(plain).expanduser() if plain else None


def declared(source: str) -> dict[str, Parameter]:
    """The parameters that the source of a parameters cell declares."""
    lines, found = source.splitlines(), {}
    for node in ast.parse(source).body:
        if not (isinstance(node, ast.AnnAssign) and node.value):
            continue
        name, annotation = ast.unparse(node.target), ast.unparse(node.annotation)
        core = re.sub(r"^Optional\[(.*)\]$|^(.*) \| None$", r"\1\2", annotation)
        kind = re.sub(r"^list\[(.*)\]$", r"\1", core)
        if kind not in (*_KINDS, *_RANGES):
            raise TypeError(
                f"parameter {name} is annotated {annotation}, but needs one of "
                f"{', '.join([*_KINDS, *_RANGES])}, or a list of one"
            )
        rest = lines[(node.end_lineno or 0) - 1].encode()[node.end_col_offset :].decode()
        bare = Parameter(name, kind, kind != core, core != annotation, None, rest.strip("# "))
        if kind in _RANGES:
            bare = bare._replace(kind=_RANGES[kind].kind, range=kind)
        found[name] = bare._replace(default=bare.plain(_literal(node.value)))
    return found


def _literal(node: ast.expr) -> Any:
    """A default's value; `1 / 3` and `float("inf")` come back as text for `_convert`."""
    if isinstance(node, ast.List | ast.Tuple):
        return [_literal(item) for item in node.elts]
    try:
        return ast.literal_eval(node)
    except ValueError:
        return re.sub(r"^float\('(.*)'\)$|^(?:np|math)\.(inf)$", r"\1\2", ast.unparse(node))


def refuse_unknown(names: Iterable[str], known: Iterable[str], what: str = "parameter") -> None:
    """Raise an error that offers the nearest known name, if any of `names` is not known."""
    known = list(known)
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.4)
            hint = f" Did you mean {nearest[0]}?" if nearest else ""
            raise ValueError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(known)}")


def checked(parameters: Mapping[str, Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` as plain data, once their names and types have been checked."""
    refuse_unknown(values, parameters)
    return {name: parameters[name].plain(value) for name, value in values.items()}


def split(text: str, separator: str = ",") -> list[str]:
    """The parts of `text` between those separators that stand outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"" and (depth or not parts[-1].strip()):
            quote = character
        else:
            depth += (character in "([{") - (character in ")]}")
            if character == separator and depth == 0:
                parts.append("")
                continue
        parts[-1] += character
    return [re.sub(r"^(['\"])(.*)\1$", r"\2", part.strip()) for part in parts]


def split_list(text: str) -> list[str]:
    """The items of `[1, 2]`, `(1, 2)` or `1, 2`."""
    inner = re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", text.strip(), flags=re.DOTALL)
    inner = inner.strip().removesuffix(",")
    return split(inner) if inner else []


def _convert(kind: str, value: Any) -> Any:
    if kind == "float":
        return float(exact(value))
    if kind == "int":
        number = exact(value)
        if math.isinf(number) or number != int(number):
            raise ValueError(f"must be a whole number, not {value!r}")
        return int(number)
    if kind == "bool":
        if (flag := _FLAGS.get(str(value).strip().lower())) is None:
            raise ValueError(f"must be true or false, not {value!r}")
        return flag
    if value is None or isinstance(value, list | tuple | dict):
        raise ValueError(f"must be text, not {value!r}")
    if kind == "Law":
        try:
            ruinlab.law(str(value))
        except (TypeError, ValueError) as error:
            raise ValueError(f"must be a law such as Erlang(2, 3): {error}") from None
        return str(value).strip()
    return str(value)


def exact(value: Any) -> Fraction | float:
    """A number from itself or from text such as `1e-3`, `1/3` and `inf`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        value = int(value) if isinstance(value, Integral) else float(value)
    text = str(value).strip().replace("−", "-")
    if re.fullmatch(r"[-+]?\.?inf(inity)?", text, re.IGNORECASE):
        return float(text.replace(".", ""))
    if match := re.fullmatch(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", text):
        try:
            number = Fraction(match[1]) / Fraction(match[2] or 1)
            float(number)
        except (ArithmeticError, ValueError):
            pass
        else:
            return number
    raise ValueError(f"must be a number such as 1.5, 1e-3 or 1/3, not {value!r}")
