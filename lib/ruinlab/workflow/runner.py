"""Running jobs on this machine: each worker keeps one `launcher` process busy."""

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
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from ruinlab.paths import OWN_FOLDER
from ruinlab.workflow import disk, provenance
from ruinlab.workflow.jobs import ERROR, OWN, Job, Outcome, collect, unpack

MOST_WORKERS = 1024
_JOB = "job"  # the folder of the job under way, in a worker's temporary home
_LONGEST_TMPDIR = 60  # bytes, since the whole path of a kernel's socket may have about 100

# With one thread each, workers do not compete and sums are added in one order.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# A kernel would choose this itself, but too late for a matplotlib imported before the fork.
BEFORE_IMPORTS = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}


def cores() -> int:
    """How many processors this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(os.getpid()))
    return os.cpu_count() or 1


class Worker:
    """Runs one job at a time in a launcher process, which it replaces when that is lost."""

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
        folder = self._home / _JOB
        try:
            copies = unpack(job, folder)
            lost = self._await(folder, job.timeout)
            outcome = collect(job, folder, copies, lost)
            if outcome.error:  # a kernel reports a full disk as anything but that
                disk.require_room(self._home if self._home.exists() else self._home.parent)
            if lost:
                self._discard()
            return outcome
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def kill(self) -> None:
        """End the launcher and its kernel now; safe to call from another thread."""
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
        """End the launcher for good and remove its files."""
        self.stop()
        self._discard()

    def _start(self) -> str:
        """Start the launcher; return what went wrong, or nothing."""
        self._home = _temporary_home()
        settings = dict.fromkeys(_THREADS, "1") | BEFORE_IMPORTS | {"IPYTHONDIR": str(self._home)}
        settings[OWN_FOLDER] = str(self._home / _JOB / OWN)
        with (self._home / "log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "ruinlab.workflow.launcher", str(self._home)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                bufsize=0,
                env=os.environ | settings,
                start_new_session=True,
            )
        if not self.stopped and self._process.stdout.readline():
            return ""
        logged = (self._home / "log").read_text(errors="replace")
        _, _, last_line = logged.strip().rpartition("\n")
        return f"no kernel could be started: {last_line}"

    def _await(self, folder: Path, timeout: float | None) -> str:
        """Hand the launcher a job and wait; return how it was lost, or nothing."""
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
        return "" if answered and (folder / ERROR).exists() else "the kernel died"

    def _discard(self) -> None:
        if self._process is not None:
            self.kill()
            with self._process:  # closes its pipes and waits
                self._process = None
            shutil.rmtree(self._home, ignore_errors=True)


def _temporary_home() -> Path:
    """A new folder for a launcher's files, whose path leaves room for the names of sockets."""
    is_too_long = os.name == "posix" and len(os.fsencode(tempfile.gettempdir())) > _LONGEST_TMPDIR
    return Path(tempfile.mkdtemp(prefix="ruinlab-", dir="/tmp" if is_too_long else None))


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
