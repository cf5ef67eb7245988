"""Public names and their arguments, as text: `ruinlab.Erlang(shape, rate)`."""

import ast
import inspect
import json
import math
import pkgutil
from inspect import Parameter

import ruinlab as rl
from ruinlab import portfolio

DOCUMENTED = [
    *(f"ruinlab.{name}" for name in rl.__all__),
    *(f"ruinlab.portfolio.{name}" for name in portfolio.__all__),
    "ruinlab.simulation.Simulation",
    "ruinlab.simulation.SamplePath",
    "ruinlab.notebook.Report",
    "ruinlab.notebook.Disagreement",
]
# These take objects that no public name makes, so no user can call them.
UNCALLABLE = {"ruinlab.simulation.Simulation", "ruinlab.simulation.Simulation.replay"}
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def used_by(notebook):
    """The names that a notebook imports from the library, or takes from a module of it."""
    cells = json.loads(notebook.read_bytes())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    nodes = list(ast.walk(ast.parse(code)))
    imported = {
        alias.asname or alias.name: f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ruinlab")
        for alias in node.names
    }
    yield from imported.values()
    for node in nodes:
        owner = isinstance(node, ast.Attribute) and imported.get(ast.unparse(node.value))
        if owner and inspect.ismodule(pkgutil.resolve_name(owner)):
            yield f"{owner}.{node.attr}"


def with_members(name):
    """The name, and if it is a class, those of its documented members."""
    yield name
    thing = pkgutil.resolve_name(name)
    if not inspect.isclass(thing):
        return
    ours = [base for base in thing.__mro__ if base.__module__.startswith("ruinlab")]
    for base in ours:
        for member, value in vars(base).items():
            # Only Law itself documents what the solvers ask of a law.
            of_every_law = thing is not rl.Law and issubclass(thing, rl.Law)
            is_code = inspect.isroutine(value) or inspect.isdatadescriptor(value)
            if is_code and inspect.getdoc(value) and member[0] != "_" and not of_every_law:
                yield f"{name}.{member}"


def signature(name):
    """The signature without annotations, or None for what is not called."""
    thing = pkgutil.resolve_name(name)
    if not callable(thing) or name in UNCALLABLE:
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception's, which is Python's own
        return None
    return inspect.Signature(
        [each.replace(annotation=Parameter.empty, default=_plain(each)) for each in parameters]
    )


def _plain(parameter):
    default = parameter.default
    literal = default is Parameter.empty or isinstance(default, int | float | str | None)
    return default if literal else ...


def parse(line):
    """The name and the signature on a line."""
    name, bracket, rest = line.partition("(")
    if not bracket:
        return name, None
    return name, inspect.signature(eval(f"lambda {rest[:-1]}: None", vars(math).copy()))


def breaks(old, new):
    """The ways in which a call that suited the signature `old` could fail or change with `new`."""
    kinds = {each.kind for each in new.parameters.values()}
    for place, before in enumerate(old.parameters.values()):
        now = new.parameters.get(before.name)
        if before.kind in VARIADIC:
            continue  # what they took is asked in answers.txt and in the notebooks
        if now is None:
            if before.kind != Parameter.KEYWORD_ONLY or Parameter.VAR_KEYWORD not in kinds:
                yield f"{before.name} is gone"
            continue
        moved = now.kind != before.kind or list(new.parameters).index(now.name) != place
        if before.kind != Parameter.KEYWORD_ONLY and moved:
            yield f"{before.name} has moved"
        same = now.default == before.default or repr(now.default) == repr(before.default)  # NaN
        if before.default is not Parameter.empty and not same:
            yield f"{before.name} has another default"
    for now in new.parameters.values():
        required = now.default is Parameter.empty and now.kind not in VARIADIC
        if required and now.name not in old.parameters:
            yield f"{now.name} is new and has no default"
