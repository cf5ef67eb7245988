"""One job run through papermill, in a kernel that is forked where that is safe."""

import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from ruinlab.workflow import jobs

# Elsewhere there is no fork, or the system's own libraries do not survive one.
FORK = sys.platform == "linux" and os.environ.get("RUINLAB_FORK") != "0"
STDIN = 0
_QUOTED = 60  # characters of a failing cell's first line
_REPLY_MS = 1000  # for a starting kernel to answer, before it is asked again
_BROADCAST_MS = 20  # for the same answer to show that its outputs will be heard too


class _ThisPython(KernelSpecManager):
    """Starts this interpreter, whatever kernels the user has installed."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        return KernelSpec(**get_kernel_dict())


class _Client(AsyncKernelClient):
    """Talks to a forked kernel, which is ready long before an ordinary one would be."""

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
        """Start the kernel. In the new process, this call never returns."""
        self.client_factory = _Client
        self.write_connection_file()
        self.pid = os.fork()
        if self.pid == 0:
            from ipykernel.kernelapp import IPKernelApp

            try:
                os.dup2(os.open(os.devnull, os.O_RDONLY), STDIN)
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


def execute(folder: Path, after_fork: Callable[[], None]) -> str:
    """Run the job in `folder`; return what went wrong, or nothing.

    `after_fork` may start threads, which a process must not have while it forks.
    """
    import papermill
    from jupyter_core.utils import run_sync
    from nbclient.exceptions import DeadKernelError

    job = json.loads((folder / jobs.ORDER).read_bytes())
    os.chdir(job["cwd"])
    sockets = {"transport": "ipc", "ip": str(folder / "k")} if os.name == "posix" else {}
    kind = _Forked if FORK else AsyncKernelManager
    manager = kind(
        connection_file=str(folder / "kernel.json"), kernel_spec_manager=_ThisPython(), **sockets
    )
    if isinstance(manager, _Forked):
        manager.fork()
        after_fork()
    try:
        with (folder / jobs.STDERR).open("w", encoding="utf-8", errors="replace") as stderr:
            papermill.execute_notebook(
                str(folder / jobs.SOURCE),
                str(folder / jobs.EXECUTED),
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
