"""Laws from whatever a user passes, text included."""

import ast
import difflib
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from ruinlab.laws.base import Law
from ruinlab.laws.scipy_adapter import from_scipy, is_scipy_law

MAX_LENGTH = 100_000

_OWN = (
    "Deterministic",
    "Empirical",
    "Erlang",
    "Exponential",
    "ExponentialMix",
    "Limited",
    "Mixture",
    "PhaseType",
    "TimeDependent",
)
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def law(text: Any) -> Any:
    """The law that a text names. The text is parsed, never run.

    Parameters
    ----------
    text : str or law
        A name of ruinlab's or of `scipy.stats`, whose arguments are numbers, arithmetic on numbers,
        lists and further laws. A law passes through.

    Returns
    -------
    Law or TimeDependent

    Examples
    --------
    >>> rl.law("Erlang(2, rate=1/3)").mean()
    6.0
    """
    value = parse(text, "law") if isinstance(text, str) else text
    return value if type(value).__name__ == "TimeDependent" else as_law(value, "law")


def as_law(value: Any, name: str) -> Law:
    """`value` as a `Law`; errors call it `name`."""
    value = parse(value, name) if isinstance(value, str) else value
    if isinstance(value, Law):
        return value
    if is_scipy_law(value):
        return from_scipy(value, name)
    raise TypeError(
        f"{name} must be a law, such as Exponential(1), a frozen SciPy law, Empirical(sample) "
        f"or the text 'lomax(3)', not {value!r:.80}"
    )


def as_amount(value: Any, name: str) -> Law:
    """`as_law`, for amounts or times that are not all 0."""
    checked = as_law(value, name)
    if checked.support()[1] == 0:
        raise ValueError(f"{name} must not all be 0")
    return checked


def parse(text: str, name: str) -> Any:
    """What `text` constructs."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"{name} is text of more than the limit of {MAX_LENGTH:,} characters")
    try:
        tree = ast.parse(text.strip(), mode="eval").body
        if not isinstance(tree, ast.Call):
            raise SyntaxError
        return _build(tree)
    except (SyntaxError, RecursionError, MemoryError):
        problem = "a law is a name with its parameters, like 'Erlang(2, rate=3)' or 'lomax(3)'"
    except (ArithmeticError, TypeError, ValueError) as error:
        problem = str(error).replace("_parse_args()", "the law").replace(".__init__", "")
    raise ValueError(f"cannot read {name} {text!r:.200}: {problem}")


def _build(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return value
        case ast.Name(id="inf"):
            return math.inf
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_build(item) for item in items]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](float(_build(operand)))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](float(_build(left)), float(_build(right)))
        case ast.Call(func=function, args=args, keywords=keywords) if all(k.arg for k in keywords):
            family = _family(ast.unparse(function))
            return family(*map(_build, args), **{str(k.arg): _build(k.value) for k in keywords})
    raise ValueError(f"{ast.unparse(node)!r} is not a number, a list or a law")


@cache
def _family(name: str) -> Callable[..., Any]:
    for prefix in ("rl.", "ruinlab.", "scipy.", "stats."):
        name = name.removeprefix(prefix)
    if name in _OWN:
        from ruinlab import laws

        return getattr(laws, name)
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    known = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    if name in known:
        return known[name]
    near = difflib.get_close_matches(name, [*_OWN, *known], n=1)
    raise ValueError(f"unknown law {name!r}" + (f" (did you mean {near[0]!r}?)" if near else ""))
