"""The `ruinlab` command."""

import argparse
import io
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import ruinlab
from ruinlab.notebook.files import label
from ruinlab.paths import NOTEBOOKS, PACKAGE, own_folder
from ruinlab.workflow import catalogue, disk
from ruinlab.workflow.reproduce import reproduce, run
from ruinlab.workflow.runner import MOST_WORKERS
from ruinlab.workflow.sweep import sweep

Action = Callable[[argparse.Namespace], bool]  # carries out a command; true if all went well

_NAME = "a notebook's name, the start of one, or the path of an .ipynb file"
_MOST_SECONDS = 1e6
_DECLARATION_WIDTH = 48  # of a parameter in `ruinlab list`, before its comment
_FAILED = 1
_BAD_INPUT = 2
# As a shell reports these signals.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a notebook failed or mismatched, and 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may have no λ
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        with disk.writing_to(getattr(options, "out", None) or Path()):
            return 0 if options.action(options) else _FAILED
    except BrokenPipeError:  # as after `ruinlab list | head`
        return _PIPE_CLOSED
    except (OSError, ValueError) as error:
        print(f"ruinlab: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("\nruinlab: interrupted", file=sys.stderr)
        return _INTERRUPTED


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The options of a command line, with the function that carries it out as `action`."""
    return _parser().parse_args(_protected(arguments))


def _protected(arguments: Sequence[str]) -> list[str]:
    """A space before the value of each -p, or argparse would take `-1e-3` for an option."""
    flags = [index for index, each in enumerate(arguments) if each in ("-p", "--parameter")]
    values = {index + 2 for index in flags}  # the flag, its key, its value
    return [f" {each}" if index in values else each for index, each in enumerate(arguments)]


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


def _reproduce(options: argparse.Namespace) -> bool:
    return reproduce(options.names, options.out, options.workers)


def _run(options: argparse.Namespace) -> bool:
    return run(options.name, _values(options), options.out, options.timeout)


def _plot(options: argparse.Namespace) -> bool:
    if options.item is None:
        from ruinlab.workflow.view.page import write_page
        from ruinlab.workflow.view.saved import SavedSweep

        items = ", ".join(SavedSweep(options.folder).items) or "none"
        if options.out:
            raise ValueError(f"--out needs an ITEM to draw. Choose from: {items}")
        print(f"Wrote {write_page(options.folder)}. Its items: {items}.")
        return True
    if options.out is None:
        raise ValueError(f"give --out FILE, ending in .png or .pdf, to draw {options.item}")
    from ruinlab.workflow.view.figure import save_plot

    save_plot(options.folder, options.item, options.out)
    print(f"Wrote {options.out}.")
    return True


def _sweep(options: argparse.Namespace) -> bool:
    if len(options.sets) > 1:
        raise ValueError("--sets is given twice: put all sets in one file")
    failed = sweep(
        options.name,
        grid=_once(options.grid),
        sets=options.sets[0] if options.sets else None,
        fixed=_values(options),
        out=options.out,
        workers=options.workers,
        scheduler=options.scheduler,
        timeout=options.timeout,
        restart=options.restart,
        keep_old=options.keep_old,
    )
    return not failed


def _refresh(options: argparse.Namespace) -> bool:
    """Rewrite notebooks and their folder's `figures/`, but never those of an installed copy."""
    folder = NOTEBOOKS
    if NOTEBOOKS.is_relative_to(PACKAGE):
        folder = own_folder() / "notebooks"
        if not (options.names or folder.is_dir()):
            raise ValueError("refresh rewrites notebooks/, and there is none here: use reproduce")
    paths = catalogue.locate(options.names, folder)
    project, *others = {own_folder(path.parent) for path in paths}
    if others:
        raise ValueError(f"refresh the notebooks of {project} and of {others[0]} separately")
    return reproduce(map(str, paths), project, options.workers, refresh=True)


def _list(options: argparse.Namespace) -> bool:
    for notebook in map(catalogue.read, catalogue.locate(options.names)):
        print(f"{notebook.name}: {notebook.title}")
        for each in notebook.parameters.values():
            default = repr(each.default) if each.default in ("", None) else label(each.default)
            declaration = f"{each.name}: {each.annotation} = {default}"
            print(f"    {declaration:<{_DECLARATION_WIDTH}}  {each.help}".rstrip())
        print()
    return True


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= MOST_WORKERS:
        raise argparse.ArgumentTypeError(
            f"needs a whole number from 1 to {MOST_WORKERS}, not {text}"
        )
    return int(text)


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= _MOST_SECONDS:
        raise argparse.ArgumentTypeError(f"needs seconds, above 0 and up to 1e6, not {text}")
    return seconds


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("ruinlab", description="Rerun five papers on ruin theory.")
    parser.add_argument("--version", action="version", version=ruinlab.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Action, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(action=action)
        return sub

    sub = command("list", _list, "show the notebooks with their parameters and defaults")
    _add_names(sub)

    sub = command("reproduce", _reproduce, "run notebooks and compare them with the papers")
    _add_names(sub)
    _add_workers(sub)
    sub.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="gets figures/ and build/"
    )

    sub = command("run", _run, "run one notebook with other parameters")
    _add_one_notebook(sub)

    sub = command("sweep", _sweep, "run one notebook with many sets of parameters")
    _add_one_notebook(sub)
    _add_workers(sub)
    _add_sets(sub)

    sub = command("plot", _plot, "draw a figure or a table across the sets of a sweep")
    sub.add_argument("folder", type=Path, metavar="DIR", help="the --out of a sweep")
    sub.add_argument(
        "item",
        nargs="?",
        metavar="ITEM",
        help="such as 'Figure 2'; without one, DIR/index.html is written and the items are listed",
    )
    sub.add_argument("--out", type=Path, metavar="FILE", help="the .png or .pdf file to write")

    sub = command("refresh", _refresh, "rewrite the outputs and figures kept with the notebooks")
    _add_names(sub)
    _add_workers(sub)
    return parser


def _add_names(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("names", nargs="*", metavar="NAME", help=f"{_NAME} (default: all)")


def _add_workers(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--workers", type=_count, metavar="N", help="notebooks at once (default: all cores)"
    )


def _add_one_notebook(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("name", metavar="NAME", help=_NAME)
    sub.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("KEY", "VALUE"),
        help="a parameter's value; may be repeated",
    )
    sub.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    sub.add_argument("--timeout", type=_seconds, metavar="SECONDS", help="limit of one run")


def _add_sets(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--grid",
        type=_axis,
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="a parameter's values, or FIRST:LAST:COUNT; repeat it for all combinations",
    )
    sub.add_argument(
        "--sets", action="append", default=[], metavar="FILE", help="CSV with a set a row, or YAML"
    )
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    sub.add_argument("--restart", action="store_true", help="discard the sweep that DIR holds")
    sub.add_argument(
        "--keep-old", action="store_true", help="resume though ruinlab or its packages have changed"
    )
