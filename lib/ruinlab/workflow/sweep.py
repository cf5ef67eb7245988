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
from ruinlab.workflow import catalogue, provenance
from ruinlab.workflow.catalogue import Notebook
from ruinlab.workflow.progress import progress
from ruinlab.workflow.results import COLUMNS, FORMAT, RESULTS, spelt
from ruinlab.workflow.runner import Job, run_locally, without_outputs
from ruinlab.workflow.sets import Values, combine, read_sets
from ruinlab.workflow.store import Store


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
    quiet: bool = False,
) -> dict[str, str]:
    """Run a notebook once for each set of parameters, as `ruinlab sweep` does.

    The sets are the product of `grid`, which maps names to lists of values, and of `sets`, a CSV
    or YAML file or a list of dicts. `fixed` holds values for all of them. Sets that the folder
    `out` already holds are not run again. Returns the error of each set that failed, by its name.
    """
    workers = None if workers is None else whole("workers", workers, most=1024)
    timeout = None if timeout is None else positive("timeout", timeout)
    notebook = catalogue.find(str(name))
    common = notebook.check(fixed or {})
    chosen = _chosen(notebook, grid or {}, sets, common)
    paths = {path for each in chosen for _, path in notebook.inputs(common | each)}
    contents = {path: Path(path).expanduser().read_bytes() for path in sorted(paths)}
    manifest = _manifest(notebook, chosen, common, contents)
    store, text = Store(Path(out).expanduser(), manifest), without_outputs(notebook.text)

    def job(key: str) -> Job:
        values = common | store.sets[key]["parameters"]
        inputs = {(name, path): contents[path] for name, path in notebook.inputs(values)}
        return Job(key, text, values, timeout, inputs, manifest["provenance"])

    with store.claimed(restart=restart):
        pending, total = store.having("pending"), len(store.sets)
        if pending and scheduler:
            from ruinlab.workflow.cluster import run_on_cluster

            outcomes = run_on_cluster(map(job, pending), scheduler, workers)
        else:
            outcomes = run_locally(map(job, pending), workers)
        with closing(outcomes), progress(total, "set", total - len(pending), quiet=quiet) as bar:
            for outcome in outcomes:
                if outcome.error and (changed := provenance.changed(manifest["provenance"])):
                    raise ValueError(f"{changed} changed during the sweep, which therefore stops")
                store.keep(outcome)
                if outcome.error and not quiet:
                    bar.write(f"{outcome.key} failed: {outcome.error}", file=sys.stderr)
                bar.update()
        store.gather()
    errors = {key: store.sets[key]["error"] for key in store.having("failed")}
    if not quiet:
        print(
            f"{total - len(errors)} of {total} sets are in {store.folder / RESULTS}: "
            f"{len(pending) - len(errors)} new, {total - len(pending)} kept from before."
            + (f" {len(errors)} failed: see {store.folder / 'sets.csv'}." if errors else "")
        )
    return errors


def _chosen(notebook: Notebook, grid: Mapping[str, Any], sets: Any, fixed: Values) -> list[Values]:
    """The sets, each with a value for every swept parameter, in an order of their own."""
    if isinstance(sets, str | PathLike):
        listed = read_sets(notebook, Path(sets).expanduser())
    else:
        listed = [{}] if sets is None else [notebook.check(each) for each in sets]
    chosen = combine(notebook, listed, grid)
    if not (swept := list(dict.fromkeys(name for each in chosen for name in each))):
        raise ValueError("there is nothing to sweep: give --grid KEY=A,B or --sets FILE")
    for name in swept:
        if name in fixed:
            raise ValueError(f"parameter {name} is both fixed and swept: keep one")
        if name in COLUMNS:
            raise ValueError(f"rename parameter {name}: {RESULTS} has a column of that name")
    defaults = {name: notebook.parameters[name].default for name in swept}
    full = [defaults | each for each in chosen]
    return sorted(full, key=lambda each: [(value is not None, value) for value in each.values()])


def _manifest(
    notebook: Notebook, chosen: list[Values], fixed: Values, contents: Mapping[str, bytes]
) -> dict[str, Any]:
    cells = json.loads(notebook.text)["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    named = {_name(notebook, fixed | each): each for each in chosen}  # a repeated set runs once
    defaults = {name: each.default for name, each in notebook.parameters.items()}
    return {
        "format": "ruinlab sweep",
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
    departs = {k: values[k] for k in sorted(values) if values[k] != notebook.parameters[k].default}
    words = "_".join(f"{name}={spelt(value)}" for name, value in departs.items()) or "defaults"
    readable = re.sub(r"[^A-Za-z0-9_=.-]+", "-", words)[:60].strip("-.")
    return f"{readable}-{provenance.digest(json.dumps(departs))[:12]}"
