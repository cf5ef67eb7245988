"""Jobs, their outcomes, and the folder through which both pass to and from a kernel."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ruinlab.notebook import files
from ruinlab.notebook.parameters import OUTPUT
from ruinlab.workflow import messages
from ruinlab.workflow.catalogue import without_outputs

# What a job's folder holds before the run,
ORDER = "job.json"  # the parameters, and the folder to run in
SOURCE = "input.ipynb"
OWN = "own"  # the files of a user's own paper
# and after it.
EXECUTED = "output.ipynb"
SAVED = "files"  # the notebook's `output_dir`
STDERR = "stderr.txt"
ERROR = "error.txt"  # written last, and empty on success

Copies = dict[tuple[str, str], str]  # the path of each input's copy, by parameter and given path


class Job(NamedTuple):
    """A notebook's text and the values to run it with. `key` comes back in the outcome.

    `inputs` holds, by parameter and path, the files to read in place of those on this machine.
    With `provenance`, the job fails unless that is the software it ran on. `own` holds the files
    of a user's own paper, as `Notebook.own_files` gives them.
    """

    key: str
    notebook: str
    parameters: dict[str, Any]
    timeout: float | None = None
    inputs: dict[tuple[str, str], bytes] = {}  # noqa: RUF012
    provenance: dict[str, str] | None = None
    own: dict[str, bytes] = {}  # noqa: RUF012


class Outcome(NamedTuple):
    """What a job left: its error, empty on success, its executed notebook, files and warnings.

    A file's name is its path below the notebook's `output_dir`, parted by `/`.
    """

    key: str
    error: str
    notebook: bytes = b""
    files: dict[str, bytes] = {}  # noqa: RUF012
    warnings: Sequence[str] = ()


def unpack(job: Job, folder: Path) -> Copies:
    """Lay a job out in `folder`, with its parameters naming the copies of its input files."""
    (folder / SAVED).mkdir(parents=True)
    for name, content in job.own.items():
        files.write(folder / OWN / name, content)
    copies = {}
    for index, ((name, path), content) in enumerate(job.inputs.items()):
        copy = folder / f"input-{index}" / Path(path).name
        files.write(copy, content)
        copies[name, path] = str(copy)

    parameters = job.parameters | {OUTPUT: str(folder / SAVED)}
    for name in {name for name, _ in copies}:
        given = parameters[name]
        if isinstance(given, list):
            parameters[name] = [copies[name, path] for path in given]
        else:
            parameters[name] = copies[name, given]
    files.write(folder / ORDER, json.dumps({"parameters": parameters, "cwd": str(Path.cwd())}))
    files.write(folder / SOURCE, without_outputs(job.notebook))
    return copies


def collect(job: Job, folder: Path, copies: Copies, lost: str) -> Outcome:
    """What the kernel left in `folder`. Of one that was `lost`, only the warnings count."""

    def left(name: str) -> bytes:
        return (folder / name).read_bytes() if (folder / name).exists() else b""

    def with_given_paths(message: str) -> str:
        for (_, given), copy in copies.items():
            message = message.replace(copy, given)
        return message

    error = lost or with_given_paths((folder / ERROR).read_text(encoding="utf-8"))
    executed = b"" if lost else left(EXECUTED)
    saved = {} if error else _contents(folder / SAVED)
    warnings = messages.warnings_in(executed, left(STDERR).decode(errors="replace"))
    return Outcome(job.key, error, executed, saved, [with_given_paths(each) for each in warnings])


def _contents(folder: Path) -> dict[str, bytes]:
    found = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}
