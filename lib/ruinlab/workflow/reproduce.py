"""Running the notebooks, and putting what they made in its place."""

import sys
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from ruinlab.notebook import files
from ruinlab.notebook.checks import read_checks
from ruinlab.notebook.report import CONTENTS, SUFFIXES
from ruinlab.paths import ROOT
from ruinlab.workflow import catalogue, manual, messages, pages
from ruinlab.workflow.jobs import Job, Outcome
from ruinlab.workflow.progress import progress
from ruinlab.workflow.refresh import record_defaults, store_outputs
from ruinlab.workflow.runner import run_locally


def reproduce(
    names: Iterable[str], out: Path, workers: int | None = None, *, refresh: bool = False
) -> bool:
    """Run notebooks with their defaults and print the scoreboard; true if all went well.

    With `refresh`, each notebook's own file takes the new outputs too.
    """
    notebooks = {}
    faults = {}
    for path in catalogue.locate(names):
        try:
            notebook = catalogue.read(path)
            notebooks[path.stem] = record_defaults(notebook) if refresh else notebook
        except ValueError as error:
            faults[path.stem] = str(error)
    (out / "figures").mkdir(parents=True, exist_ok=True)
    # The largest first, so that no core is left with a long one at the end.
    ordered = sorted(notebooks.values(), key=lambda notebook: -len(notebook.text))
    jobs = [Job(each.name, each.text, {}, own=each.own_files()) for each in ordered]
    warned: list[str] = []
    with closing(run_locally(jobs, workers)) as outcomes, progress(len(jobs), "notebook") as bar:
        for outcome in outcomes:
            name = outcome.key
            warned += [f"{name} warns: {warning}" for warning in outcome.warnings]
            executed = out / "build" / f"{name}.ipynb"
            fault = publish(outcome, out / "figures" / name, executed)
            if refresh and not fault:
                fault = store_outputs(notebooks[name], outcome.notebook)
            if fault:
                faults[name] = fault
            bar.set_postfix_str(name, refresh=False)
            bar.update()
    files.write(out / "figures" / "README.md", pages.gallery(out / "figures"))
    if refresh and out == ROOT and (out / "docs").is_dir():
        manual.write(out)
    finished = [name for name in notebooks if name not in faults]
    checks = {name: read_checks(out / "figures" / name) for name in finished}
    print(pages.scoreboard(checks, faults), flush=True)
    problems = pages.problems(checks, faults)
    _complain([*warned, *problems])
    if warned:
        print(_count(warned))
    return not problems


def run(name: str, values: Mapping[str, Any], out: Path, timeout: float | None = None) -> bool:
    """Run one notebook with other parameters, its files going straight into `out`."""
    notebook = catalogue.find(name)
    parameters = notebook.check(values)
    job = Job(notebook.name, notebook.text, parameters, timeout, own=notebook.own_files())
    executed = out / f"{notebook.name}.ipynb"
    if executed.resolve() == notebook.path:
        raise ValueError(f"--out {out} would overwrite the notebook itself: choose another folder")
    out.mkdir(parents=True, exist_ok=True)
    (outcome,) = run_locally([job], 1)
    warned = [f"{notebook.name} warns: {warning}" for warning in outcome.warnings]
    count = [_count(warned)] if warned else []
    if fault := publish(outcome, out, executed):
        _complain([*warned, f"{notebook.name} failed: {fault}", *count])
        return False
    if summary := messages.summary(outcome.notebook):
        print(summary, end="\n\n", flush=True)
    checks = read_checks(out)
    problems = pages.problems({notebook.name: checks}, {}) if checks else []
    _complain([*warned, *problems])
    print(f"Wrote {executed} and {messages.counted(len(outcome.files), 'file')} beside it.", *count)
    return not problems


def _count(warned: list[str]) -> str:
    return f"{messages.counted(len(warned), 'warning')}: see above."


def _complain(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def publish(outcome: Outcome, folder: Path, executed: Path) -> str:
    """Write an outcome's files and notebook, or return its error and leave `folder` as it was."""
    failed = executed.with_suffix(".failed.ipynb")
    if outcome.error:
        if not outcome.notebook:
            return outcome.error
        files.write(failed, outcome.notebook)
        return f"{outcome.error}\n  The traceback is in {failed}"
    for name in saved_files(folder) - outcome.files.keys():
        (folder / name).unlink(missing_ok=True)
    for name, content in outcome.files.items():
        files.write(folder / name, content)
    files.write(executed, outcome.notebook)
    failed.unlink(missing_ok=True)
    return ""


def saved_files(folder: Path) -> set[str]:
    """The figures and tables that a notebook saved in `folder`, and nothing of the user's."""
    entries = files.read_records(folder / "contents.csv", CONTENTS)
    return {Path(row["file"] + end).name for row in entries for end in SUFFIXES[row["kind"]]}
