"""One notebook run with many sets of parameters."""

import json
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from ruinlab.arguments import positive, whole
from ruinlab.workflow import catalogue, disk, provenance
from ruinlab.workflow.catalogue import Notebook, without_outputs
from ruinlab.workflow.jobs import Job, Outcome
from ruinlab.workflow.messages import counted
from ruinlab.workflow.progress import progress
from ruinlab.workflow.results import COLUMNS, FORMAT, FORMAT_NAME, LISTING, RESULTS, spelt
from ruinlab.workflow.runner import MOST_WORKERS, run_locally
from ruinlab.workflow.sets import Values, combine, read_sets
from ruinlab.workflow.store import Store
from ruinlab.workflow.view.page import write_page

# A set's folder has a name of so many readable characters and so many digits of a hash.
_READABLE = 60
_HASH_DIGITS = 12


def sweep(
    name: str | PathLike[str],
    *,
    out: str | PathLike[str],
    grid: Mapping[str, Any] | None = None,
    sets: str | PathLike[str] | Iterable[Mapping[str, Any]] | None = None,
    fixed: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    restart: bool = False,
    keep_old: bool = False,
    quiet: bool = False,
) -> dict[str, str]:
    """Run a notebook once for each set of parameters, as `ruinlab sweep` does.

    Parameters
    ----------
    name : str or path
        A notebook's name, the start of one, or the path of an `.ipynb` file.
    out : str or path
        The sweep's folder. Sets that it already holds are not run again.
    grid : dict, optional
        A list of values, or text such as ``"1.1:2:10"``, for each parameter. All are combined.
    sets : str, path or list of dict, optional
        A CSV or YAML file of sets, or the sets. Each is combined with each point of `grid`.
    fixed : dict, optional
        Values for all sets.
    workers : int, optional
        How many sets run at once. By default, one for each core or each thread of the cluster.
    scheduler : str, optional
        The address of a Dask scheduler to run them on.
    timeout : float, optional
        The seconds that one set may take.
    restart : bool, optional
        Discard what `out` holds.
    keep_old : bool, optional
        Keep sets that other versions of the software computed, and mark each with a warning.
    quiet : bool, optional
        Print no progress, failures or warnings. They are still recorded in `sets.csv`.

    Returns
    -------
    dict
        The error of each set that failed, by the set's name.

    Raises
    ------
    ValueError
        Before anything runs, if a name or a value is wrong, or `out` holds something else.
    OSError
        If the disk is full or the scheduler is lost. The same call then resumes.

    See Also
    --------
    load_sweep, plot_sweep

    Examples
    --------
    Six sets, of which none fails::

        grid = {"premium": [1.2, 1.5, 2], "discount": [0.01, 0.05]}
        rl.sweep("albrecher2011_exponential_gaps", grid=grid, out="premiums")
    """
    workers = None if workers is None else whole("workers", workers, most=MOST_WORKERS)
    timeout = None if timeout is None else positive("timeout", timeout)
    if restart and keep_old:
        raise ValueError("--restart discards the old results and --keep-old keeps them: choose one")
    notebook = catalogue.find(str(name))
    common = notebook.check(fixed or {})
    chosen = _chosen(notebook, grid or {}, sets, common)
    paths = {path for each in chosen for _, path in notebook.inputs(common | each)}
    contents = {path: Path(path).expanduser().read_bytes() for path in sorted(paths)}
    manifest = _manifest(notebook, chosen, common, contents)
    software = manifest["provenance"]
    store = Store(Path(out).expanduser(), manifest, contents)
    text = without_outputs(notebook.text)
    own = notebook.own_files()

    def job(key: str) -> Job:
        values = common | store.sets[key]["parameters"]
        inputs = {(name, path): contents[path] for name, path in notebook.inputs(values)}
        return Job(key, text, values, timeout, inputs, software, own)

    with disk.writing_to(store.folder), store.claimed(restart=restart, keep_old=keep_old):
        pending = store.having("pending")
        if pending and scheduler:
            from ruinlab.workflow.cluster import run_on_cluster

            outcomes = run_on_cluster(map(job, pending), scheduler, software, workers)
        else:
            outcomes = run_locally(map(job, pending), workers)
        with closing(outcomes):
            _keep_all(store, outcomes, quiet)
        store.gather()
        page = write_page(store.folder)
    if not quiet:
        print(f"Open {page} to see the sweep.")
        print(_last_line(store, len(pending)))
    return {key: store.sets[key]["error"] for key in store.having("failed")}


def _keep_all(store: Store, outcomes: Iterable[Outcome], quiet: bool) -> None:
    """Save each outcome as it comes, and tell of its warnings and its failure."""
    done = len(store.having("finished"))
    with progress(len(store.sets), "set", done, quiet=quiet) as bar:
        for outcome in outcomes:
            if outcome.error and (changed := provenance.changed(store.manifest["provenance"])):
                raise ValueError(f"{changed} changed during the sweep, which therefore stops")
            lines = [f"{outcome.key} warns: {warning}" for warning in outcome.warnings]
            if error := store.keep(outcome):
                lines.append(f"{outcome.key} failed: {error}")
            if lines and not quiet:
                bar.write("\n".join(lines), file=sys.stderr)
            bar.update()


def _last_line(store: Store, attempted: int) -> str:
    """How many sets are new, kept and failed, and how many warnings they gave."""
    total = len(store.sets)
    failed = len(store.having("failed"))
    line = (
        f"{total - failed} of {total} sets are in {store.folder / RESULTS}: "
        f"{attempted - failed} new, {total - attempted} kept from before."
    )
    troubles = [f"{failed} failed"] if failed else []
    warned = [len(each["warnings"]) for each in store.sets.values() if each["warnings"]]
    if warned:
        troubles.append(f"{counted(sum(warned), 'warning')} in {counted(len(warned), 'set')}")
    if troubles:
        line += f" {', '.join(troubles)}: see {store.folder / LISTING}."
    return line


def _chosen(notebook: Notebook, grid: Mapping[str, Any], sets: Any, fixed: Values) -> list[Values]:
    """The sets, each with a value for every swept parameter, in an order of their own."""
    if isinstance(sets, str | PathLike):
        listed = read_sets(notebook, Path(sets).expanduser())
    else:
        listed = [{}] if sets is None else [notebook.check(each) for each in sets]
    chosen = combine(notebook, listed, grid)
    swept = list(dict.fromkeys(name for each in chosen for name in each))
    if not swept:
        raise ValueError("there is nothing to sweep: give --grid KEY=A,B or --sets FILE")
    for name in swept:
        if name in fixed:
            raise ValueError(f"parameter {name} is both fixed and swept: keep one")
        if name in COLUMNS:
            raise ValueError(f"rename parameter {name}: {RESULTS} has a column of that name")
    full = [notebook.defaults(swept) | each for each in chosen]
    return sorted(full, key=lambda each: [(value is not None, value) for value in each.values()])


def _manifest(
    notebook: Notebook, chosen: list[Values], fixed: Values, contents: Mapping[str, bytes]
) -> dict[str, Any]:
    """What the sweep asks, and of which software. `docs/sweeps.md` describes the keys."""
    code = catalogue.sources(notebook.text, "code")
    named = {_name(notebook, fixed | each): each for each in chosen}  # a repeated set runs once
    defaults = notebook.defaults(notebook.parameters)
    return {
        "format": FORMAT_NAME,
        "format_version": FORMAT,
        "notebook": {
            "name": notebook.name,
            "sha256": provenance.digest(notebook.text),
            "code_sha256": provenance.digest(json.dumps(code)),
        },
        "provenance": provenance.current(),
        "versions": provenance.versions(),
        "inputs": {path: provenance.digest(content) for path, content in contents.items()},
        "swept": {name: notebook.parameters[name].annotation for name in chosen[0]},
        "fixed": {key: value for key, value in (defaults | fixed).items() if key not in chosen[0]},
        "sets": [{"name": name, "parameters": each} for name, each in named.items()],
    }


def _name(notebook: Notebook, values: Values) -> str:
    """A folder's name for a set: where it departs from the defaults, cut short, and a hash."""
    defaults = notebook.defaults(values)
    departs = {name: values[name] for name in sorted(values) if values[name] != defaults[name]}
    words = "_".join(f"{name}={spelt(value)}" for name, value in departs.items()) or "defaults"
    readable = re.sub(r"[^A-Za-z0-9_=.-]+", "-", words)[:_READABLE].strip("-.")
    return f"{readable}-{provenance.digest(json.dumps(departs))[:_HASH_DIGITS]}"
