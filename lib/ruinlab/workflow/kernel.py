"""A helper process that runs notebooks through papermill, each in a kernel of its own.

It imports the libraries once and forks for every job, so a kernel starts in a moment yet shares
nothing with the one before. A job is a folder named on standard input. The end of that input
means the parent is gone, however it died, and everything started here ends with it.
"""

import contextlib
import gc
import importlib
import json
import logging
import os
import pkgutil
import queue
import shutil
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import IO, Any, NoReturn

import numpy as np
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

import ruinlab

# Elsewhere there is no fork, or the system's own libraries do not survive one.
FORK = sys.platform == "linux" and os.environ.get("RUINLAB_FORK") != "0"
_KERNEL = "papermill ipykernel.kernelapp ipykernel.debugger IPython.core.debugger ruinlab.notebook"
_LIBRARIES = "mpmath pandas scipy.signal scipy.stats"
_STDIN = 0
_STDOUT = 1
_STDERR = 2
_OWN_GROUP = 0  # of processes: this one, its forks and their kernels
_QUOTED = 60  # characters of a failing cell's first line
_TRIAL_FIGURE = (2, 2)  # inches
_REPLY_MS = 1000  # for a starting kernel to answer, before it is asked again
_BROADCAST_MS = 20  # for the same answer to show that its outputs will be heard too


class _ThisPython(KernelSpecManager):
    """Starts this interpreter, whatever kernels the user has installed."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        return KernelSpec(**get_kernel_dict())


class _Client(AsyncKernelClient):
    async def is_alive(self) -> bool:
        manager: Any = self.parent
        return await manager.is_alive()

    async def wait_for_ready(self, timeout: float | None = None) -> None:
        """As the inherited method, without its pauses of a second and a fifth of one."""
        client: Any = self
        while await self.is_alive():
            client.kernel_info()
            if await client.shell_channel.socket.poll(_REPLY_MS):
                await client.shell_channel.get_msg()
                if await client.iopub_channel.socket.poll(_BROADCAST_MS):
                    return
        raise RuntimeError("the kernel died as it started")


class _Forked(AsyncKernelManager):
    """Manages a kernel that is a fork of this process."""

    has_kernel = True

    def fork(self) -> None:
        self.client_factory = _Client
        self.write_connection_file()
        self.pid = os.fork()
        if self.pid == 0:
            from ipykernel.kernelapp import IPKernelApp

            try:
                os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
                sys.path.insert(0, "")
                np.random.seed()  # noqa: NPY002 (or every kernel would draw the same numbers)
                options = ["-f", self.connection_file, "--HistoryManager.enabled=False"]
                IPKernelApp.launch_instance(options)
            finally:
                os._exit(1)

    async def is_alive(self) -> bool:  # type: ignore[override]
        return os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None

    async def shutdown_kernel(self, *_: object, **__: object) -> None:  # type: ignore[override]
        os.kill(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)


def execute(folder: Path) -> str:
    """Run the job in `folder`; return what went wrong, or nothing."""
    import papermill
    from jupyter_core.utils import run_sync
    from nbclient.exceptions import DeadKernelError

    job = json.loads((folder / "job.json").read_bytes())
    os.chdir(job["cwd"])
    sockets = {"transport": "ipc", "ip": str(folder / "k")} if os.name == "posix" else {}
    kind = _Forked if FORK else AsyncKernelManager
    manager = kind(
        connection_file=str(folder / "kernel.json"), kernel_spec_manager=_ThisPython(), **sockets
    )
    if isinstance(manager, _Forked):
        manager.fork()
        threading.Thread(target=_follow_parent, args=[folder.parent], daemon=True).start()
    try:
        with (folder / "stderr.txt").open("w", encoding="utf-8", errors="replace") as stderr:
            papermill.execute_notebook(
                str(folder / "input.ipynb"),
                str(folder / "output.ipynb"),
                job["parameters"],
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                stderr_file=stderr,
                km=manager,
            )
    except papermill.PapermillExecutionError as error:
        first_line = error.source.strip().partition("\n")[0][:_QUOTED]
        return f"cell {error.exec_count} ({first_line}): {error.ename}: {error.evalue}"
    except DeadKernelError:
        return "the kernel died"
    finally:
        if manager.has_kernel:
            run_sync(manager.shutdown_kernel)(now=True)
    return ""


def _follow_parent(home: Path) -> None:
    """The parent sends nothing during a job, so this read returns only when it is gone."""
    os.read(_STDIN, 1)
    _end_all(home)


def _end_all(home: Path) -> NoReturn:
    shutil.rmtree(home, ignore_errors=True)
    if os.name == "posix":
        os.killpg(_OWN_GROUP, signal.SIGKILL)
    os._exit(1)  # an ordinary kernel watches this process, and ends with it


def _record(folder: Path) -> None:
    """Run a job, and leave its error, or an empty file, where the parent looks for it."""
    try:
        error = execute(folder)
    except Exception:
        error = traceback.format_exc(limit=-1).strip().splitlines()[-1]
    (folder / "error.txt").write_text(error, encoding="utf-8")


def _warm_up() -> None:
    """Do once what every kernel would otherwise do for itself."""
    gc.disable()  # importing leaves nothing to collect
    import nbformat

    nbformat.validate(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell()]))
    if (modules := os.environ.get("RUINLAB_PRELOAD")) is None:
        from ruinlab.notebook import style

        with style.styled():
            figure = style.blank(1, _TRIAL_FIGURE)
            figure.axes[0].set_xlabel(r"$\psi(u)$")
            style.render(figure, "png")
            style.render(figure, "pdf")
        found = pkgutil.walk_packages(ruinlab.__path__, "ruinlab.", onerror=lambda _: None)
        library = [each.name for each in found if not each.name.startswith("ruinlab.workflow")]
        modules = " ".join([_LIBRARIES, *library])
    for module in f"{_KERNEL} {modules}".split():
        with contextlib.suppress(Exception):  # the notebook that needs it will report it
            importlib.import_module(module)
    gc.freeze()
    gc.enable()


def _serve_by_forking(replies: IO[str]) -> None:
    _warm_up()
    print("ready", file=replies)
    for line in sys.stdin:
        if (driver := os.fork()) == 0:
            try:
                replies.close()
                _record(Path(json.loads(line)))
            finally:
                os._exit(0)
        _, status = os.waitpid(driver, 0)
        if status:
            return
        print("done", file=replies)


def _serve_plainly(replies: IO[str], home: Path) -> None:
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            lines.put(line)
        _end_all(home)

    importlib.import_module("papermill")
    threading.Thread(target=listen, daemon=True).start()
    print("ready", file=replies)
    while True:
        _record(Path(json.loads(lines.get())))
        print("done", file=replies)


def main(home: Path) -> None:
    """Serve jobs until the parent is gone. `home` is the folder that holds them."""
    replies = os.fdopen(os.dup(_STDOUT), "w", buffering=1)
    os.dup2(_STDERR, _STDOUT)  # so that nothing printed is taken for a reply
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # jsonschema would spend 3 s importing this checker of addresses, which nbformat never uses.
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
    with contextlib.suppress(BrokenPipeError):
        if FORK:
            _serve_by_forking(replies)
        else:
            _serve_plainly(replies, home)
    _end_all(home)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
