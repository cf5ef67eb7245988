"""The `ruinlab` command."""

import argparse
import io
import math
import sys
from collections.abc import Sequence
from pathlib import Path

import ruinlab
from ruinlab.notebook.files import label
from ruinlab.paths import PACKAGE, ROOT
from ruinlab.workflow import catalogue
from ruinlab.workflow.reproduce import reproduce, run
from ruinlab.workflow.sweep import sweep


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a notebook failed or mismatched, and 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may have no λ
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        return 0 if options.action(options) else 1
    except BrokenPipeError:  # as after `ruinlab list | head`
        return 141
    except (OSError, ValueError) as error:
        print(f"ruinlab: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nruinlab: interrupted", file=sys.stderr)
        return 130


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The options of a command line, with the function that carries it out as `action`."""
    return _parser().parse_args(_protected(arguments))


def _protected(arguments: Sequence[str]) -> list[str]:
    """A space before the value of each -p, or argparse would take `-1e-3` for an option."""
    return [
        f" {each}" if index >= 2 and arguments[index - 2] in ("-p", "--parameter") else each
        for index, each in enumerate(arguments)
    ]


def _values(options: argparse.Namespace) -> dict[str, str]:
    return _once([(name, value.removeprefix(" ")) for name, value in options.parameter])


def _once(pairs: list[tuple[str, str]]) -> dict[str, str]:
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"parameter {repeated[0]} is given twice")
    return dict(pairs)


def _axis(text: str) -> tuple[str, str]:
    name, equals, values = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"needs KEY=A,B or KEY=FIRST:LAST:COUNT, not {text}")
    return name.strip(), values


def _sweep(options: argparse.Namespace) -> bool:
    if len(options.sets) > 1:
        raise ValueError("--sets is given twice: put all sets in one file")
    passed = ("out", "workers", "scheduler", "timeout", "restart")
    return not sweep(
        options.name,
        grid=_once(options.grid),
        sets=options.sets[0] if options.sets else None,
        fixed=_values(options),
        **{name: getattr(options, name) for name in passed},
    )


def _refresh(options: argparse.Namespace) -> bool:
    if ROOT.is_relative_to(PACKAGE):
        raise ValueError("refresh rewrites a checkout: in an installed copy, use reproduce")
    return reproduce(options.names, ROOT, options.workers, refresh=True)


def _list(options: argparse.Namespace) -> bool:
    for notebook in map(catalogue.read, catalogue.locate(options.names)):
        print(f"{notebook.name}: {notebook.title}")
        for each in notebook.parameters.values():
            default = repr(each.default) if each.default in ("", None) else label(each.default)
            print(f"    {f'{each.name}: {each.annotation} = {default}':<48}  {each.help}".rstrip())
        print()
    return True


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 1024:
        raise argparse.ArgumentTypeError(f"needs a whole number from 1 to 1024, not {text}")
    return int(text)


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= 1e6:
        raise argparse.ArgumentTypeError(f"needs seconds, above 0 and up to 1e6, not {text}")
    return seconds


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("ruinlab", description="Rerun five papers on ruin theory.")
    parser.add_argument("--version", action="version", version=ruinlab.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str, *, many: bool) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        meaning = "a notebook's name, the start of one, or the path of an .ipynb file"
        if many:
            sub.add_argument("names", nargs="*", metavar="NAME", help=f"{meaning} (default: all)")
        else:
            sub.add_argument("name", metavar="NAME", help=meaning)
            sub.add_argument(
                "-p", "--parameter", nargs=2, action="append", default=[],
                metavar=("KEY", "VALUE"), help="a parameter's value; may be repeated",
            )  # fmt: skip
            sub.add_argument(
                "--out", type=Path, required=True, metavar="DIR", help="where to write"
            )
            sub.add_argument("--timeout", type=_seconds, metavar="SECONDS", help="limit of one run")
        if name not in ("list", "run"):
            sub.add_argument(
                "--workers", type=_count, metavar="N", help="notebooks at once (default: all cores)"
            )
        return sub

    sub = command("list", "show the notebooks with their parameters and defaults", many=True)
    sub.set_defaults(action=_list)

    sub = command("reproduce", "run notebooks and compare them with the papers", many=True)
    sub.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="gets figures/ and build/"
    )
    sub.set_defaults(action=lambda o: reproduce(o.names, o.out, o.workers))

    sub = command("run", "run one notebook with other parameters", many=False)
    sub.set_defaults(action=lambda o: run(o.name, _values(o), o.out, o.timeout))

    sub = command("sweep", "run one notebook with many sets of parameters", many=False)
    sub.add_argument(
        "--grid", type=_axis, action="append", default=[], metavar="KEY=A,B",
        help="a parameter's values, or FIRST:LAST:COUNT; repeat it for all combinations",
    )  # fmt: skip
    sub.add_argument(
        "--sets", action="append", default=[], metavar="FILE", help="CSV with a set a row, or YAML"
    )
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    sub.add_argument("--restart", action="store_true", help="discard the sweep that DIR holds")
    sub.set_defaults(action=_sweep)

    sub = command("refresh", "rewrite the outputs and figures kept in a checkout", many=True)
    sub.set_defaults(action=_refresh)
    return parser
