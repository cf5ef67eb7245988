"""Jobs, their outcomes, and the local processes that turn one into the other."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

from ruinlab.notebook import files
from ruinlab.notebook.parameters import OUTPUT
from ruinlab.paths import OWN_FOLDER
from ruinlab.workflow import disk, messages, provenance
from ruinlab.workflow.catalogue import without_outputs

MOST_WORKERS = 1024
_LONGEST_TMPDIR = 60  # bytes, since the whole path of a kernel's socket may have about 100

# With one thread each, workers do not compete and sums are added in one order.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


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


def cores() -> int:
    """How many processors this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(os.getpid()))
    return os.cpu_count() or 1


class Worker:
    """Runs one job at a time in a helper process, which it replaces when that is lost."""

    def __init__(self) -> None:
        self._process: Any = None
        self.stopped = False

    def run(self, job: Job) -> Outcome:
        """Run a job; whatever goes wrong in it is in the outcome."""
        changed = provenance.changed(job.provenance)
        if not changed:
            with disk.writing_to(tempfile.gettempdir(), "name another folder in TMPDIR"):
                outcome = self._run(job)
            changed = provenance.changed(job.provenance)
            if not changed:
                return outcome
        self._discard()  # it may have imported the other code
        return Outcome(job.key, f"{changed} on this worker is not what the sweep began with")

    def _run(self, job: Job) -> Outcome:
        if self._process is None or self._process.poll() is not None:
            self._discard()
            if error := self._start():
                disk.require_room(self._home)
                return Outcome(job.key, error)
        folder = self._home / "job"
        (folder / "files").mkdir(parents=True)
        try:
            parameters, copies = _unpack(job, folder)
            order = {
                "parameters": parameters | {OUTPUT: str(folder / "files")},
                "cwd": str(Path.cwd()),
            }
            (folder / "job.json").write_text(json.dumps(order))
            (folder / "input.ipynb").write_text(without_outputs(job.notebook), encoding="utf-8")
            lost = self._await(folder, job.timeout)
            outcome = _collect(job, folder, copies, lost)
            if outcome.error:  # a kernel reports a full disk as anything but that
                disk.require_room(self._home if self._home.exists() else self._home.parent)
            if lost:
                self._discard()
            return outcome
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def kill(self) -> None:
        """End the helper and its kernel now; safe to call from another thread."""
        if (process := self._process) is not None and process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                if os.name == "posix":
                    os.killpg(process.pid, signal.SIGKILL)
                else:
                    process.kill()

    def stop(self) -> None:
        """As `kill`, and start no other."""
        self.stopped = True
        self.kill()

    def close(self) -> None:
        """End the helper for good and remove its files."""
        self.stop()
        self._discard()

    def _start(self) -> str:
        """Start the helper; return what went wrong, or nothing."""
        long = os.name == "posix" and len(os.fsencode(tempfile.gettempdir())) > _LONGEST_TMPDIR
        self._home = Path(tempfile.mkdtemp(prefix="ruinlab-", dir="/tmp" if long else None))
        settings = dict.fromkeys(_THREADS, "1") | {"IPYTHONDIR": str(self._home)}
        settings[OWN_FOLDER] = str(self._home / "job" / "own")
        # A kernel would choose this itself, but too late for a matplotlib imported before the fork.
        settings["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
        with (self._home / "log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "ruinlab.workflow.kernel", str(self._home)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                bufsize=0,
                env=os.environ | settings,
                start_new_session=True,
            )
        if not self.stopped and self._process.stdout.readline():
            return ""
        last = (self._home / "log").read_text(errors="replace").strip().rpartition("\n")[2]
        return f"no kernel could be started: {last}"

    def _await(self, folder: Path, timeout: float | None) -> str:
        """Hand the helper a job and wait; return how it was lost, or nothing."""
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self.kill()

        timer = threading.Timer(timeout or threading.TIMEOUT_MAX, expire)
        timer.daemon = True
        timer.start()
        try:
            self._process.stdin.write(json.dumps(str(folder)).encode() + b"\n")
            answered = self._process.stdout.readline()
        except OSError:
            answered = b""
        finally:
            timer.cancel()
        if expired.is_set():
            return f"timed out after {timeout:g} s"
        return "" if answered and (folder / "error.txt").exists() else "the kernel died"

    def _discard(self) -> None:
        if self._process is not None:
            self.kill()
            with self._process:  # closes its pipes and waits
                self._process = None
            shutil.rmtree(self._home, ignore_errors=True)


def _unpack(job: Job, folder: Path) -> tuple[dict[str, Any], dict[tuple[str, str], str]]:
    """Write the job's input files; return its parameters, naming those, and their new paths."""
    for name, content in job.own.items():
        files.write(folder / "own" / name, content)
    parameters = dict(job.parameters)
    copies = {}
    for index, ((name, path), content) in enumerate(job.inputs.items()):
        copy = folder / f"input-{index}" / Path(path).name
        copy.parent.mkdir()
        copy.write_bytes(content)
        copies[name, path] = str(copy)
    for name in {name for name, _ in copies}:
        given = parameters[name]
        if isinstance(given, list):
            parameters[name] = [copies[name, path] for path in given]
        else:
            parameters[name] = copies[name, given]
    return parameters, copies


def _collect(job: Job, folder: Path, copies: dict[tuple[str, str], str], lost: str) -> Outcome:
    """What the kernel left in `folder`. Of one that was `lost`, only the warnings count."""

    def left(name: str) -> bytes:
        return (folder / name).read_bytes() if (folder / name).exists() else b""

    def with_given_paths(message: str) -> str:
        for (_, original), copy in copies.items():
            message = message.replace(copy, original)
        return message

    error = lost or with_given_paths((folder / "error.txt").read_text(encoding="utf-8"))
    executed = b"" if lost else left("output.ipynb")
    saved = [] if error else sorted((folder / "files").rglob("*"))
    contents = {
        path.relative_to(folder / "files").as_posix(): path.read_bytes()
        for path in saved
        if path.is_file()
    }
    stderr = left("stderr.txt").decode(errors="replace")
    warnings = [with_given_paths(each) for each in messages.warnings_in(executed, stderr)]
    return Outcome(job.key, error, executed, contents, warnings)


def run_locally(jobs: Iterable[Job], workers: int | None = None) -> Generator[Outcome, None, None]:
    """The outcomes as they come. Closing the generator ends every kernel."""
    waiting = iter(jobs)
    crew = [Worker() for _ in range(workers or cores())]
    with ThreadPoolExecutor(len(crew)) as threads:
        try:
            first = zip(crew, itertools.islice(waiting, len(crew)), strict=False)
            running = {threads.submit(worker.run, job): worker for worker, job in first}
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    worker = running.pop(future)
                    if (job := next(waiting, None)) is not None:
                        running[threads.submit(worker.run, job)] = worker
                    yield future.result()
        finally:
            for worker in crew:
                worker.stop()
            threads.shutdown()
            for worker in crew:
                worker.close()
