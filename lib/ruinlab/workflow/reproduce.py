"""Running the notebooks, and putting what they made in its place."""

import json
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
from ruinlab.workflow.catalogue import Notebook
from ruinlab.workflow.progress import progress
from ruinlab.workflow.runner import Job, Outcome, run_locally

_HAS_CELL_IDS = 5  # the first minor version of the notebook format that does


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
            notebooks[path.stem] = _record_defaults(notebook) if refresh else notebook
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
            if fault := publish(outcome, out / "figures" / name, executed):
                faults[name] = fault
            elif refresh:
                faults |= _rewrite(notebooks[name], outcome.notebook)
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
    job = Job(
        notebook.name, notebook.text, notebook.check(values), timeout, own=notebook.own_files()
    )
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


def _record_defaults(notebook: Notebook) -> Notebook:
    """Note the defaults in the notebook's metadata: from now on they count as the paper's."""
    document = json.loads(notebook.text)
    defaults = {name: files.label(each.default) for name, each in notebook.parameters.items()}
    document["metadata"] = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
        "ruinlab": {"defaults": defaults},
    }
    files.write(notebook.path, text := _dumps(document))
    return notebook._replace(text=text)


def _rewrite(notebook: Notebook, executed: bytes) -> dict[str, str]:
    """Give the notebook's file the new outputs, and nothing that differs from run to run."""
    if notebook.path.read_text(encoding="utf-8") != notebook.text:
        return {notebook.name: "its file was edited during the run, and is left as it is"}
    document = json.loads(notebook.text)
    ran = [
        cell
        for cell in json.loads(executed)["cells"]
        if cell["cell_type"] == "code" and "injected-parameters" not in cell["metadata"]["tags"]
    ]
    code = [cell for cell in document["cells"] if cell["cell_type"] == "code"]
    for count, (cell, result) in enumerate(zip(code, ran, strict=True), start=1):
        cell.update(execution_count=count, outputs=result["outputs"])
        for output in cell["outputs"]:
            if output.get("name") == "stderr":
                return {notebook.name: f"cell {count} warns: {''.join(output['text']).strip()}"}
            if "execution_count" in output:
                output["execution_count"] = count
    for index, cell in enumerate(document["cells"]):
        tags = cell["metadata"].get("tags")
        cell.update(id=f"cell-{index}", metadata={"tags": tags} if tags else {})
    files.write(notebook.path, _dumps(document | {"nbformat_minor": _HAS_CELL_IDS}))
    return {}


def _dumps(document: dict[str, Any]) -> str:
    """A notebook in Jupyter's own layout."""
    return json.dumps(document, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
