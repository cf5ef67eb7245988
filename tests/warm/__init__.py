"""`python -m module` without the wait for imports: a fork of a server that has made them.

The tests start some fifty commands and kernels, and each would spend two seconds on NumPy, SciPy
and matplotlib. Where ruinlab forks no kernel, as with RUINLAB_FORK=0, these start cold too.

Some always start cold, as for users: the commands that test the wheel and the portfolio's report,
and the kernels of plain papermill and of `test_ordinary_kernels_give_the_same`. So do the
launchers of `test_sweep.py`, and the one whose imports `test_own_notebook.py` depends on.
"""

import contextlib
import functools
import importlib
import multiprocessing
import multiprocessing.forkserver
import os
import runpy
import signal
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

from ruinlab.workflow.kernel import FORK, STDIN

TESTS = Path(__file__).resolve().parent.parent
LAUNCHERS = "WARM_LAUNCHERS"  # if a command has this set, its launchers are forks as well
_LAUNCHER = "ruinlab.workflow.launcher"
_FIRST_FILE = 3  # after the standard streams


@functools.cache
def _context():
    if not FORK:
        return multiprocessing.get_context("spawn")
    multiprocessing.set_forkserver_preload(["warm.imports"])
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(TESTS)]))
    with mock.patch.dict(os.environ, PYTHONPATH=path):
        multiprocessing.forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


class Process:
    """A running module, with as much of `subprocess.Popen` as the tests and Jupyter use.

    `stdout` has all that it prints. With `quiet`, that is dropped instead.
    """

    stdin = None
    stderr = None

    def __init__(self, module, arguments, cwd, env, quiet=False):
        ours, theirs = multiprocessing.Pipe(duplex=False)
        job = (module, list(map(str, arguments)), cwd, dict(env), theirs, quiet)
        self._process = _context().Process(target=_run, args=job)
        with ours:
            with theirs:
                self._process.start()
            self.pid = ours.recv()  # once it has a group of its own, which Jupyter will signal
            self.stdout = os.fdopen(os.dup(ours.fileno()), encoding="utf-8")

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(f"process {self.pid}", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def finish(self, timeout):
        """The exit status and everything printed. After `timeout` seconds it is killed."""
        timer = threading.Timer(timeout, self.kill)
        timer.start()
        try:
            output = self.stdout.read()
            return self.wait(), output
        finally:
            timer.cancel()


def launch_kernel(command, *, cwd, env, **_):
    """Stands in for Jupyter's function of this name."""
    module, *arguments = command[command.index("-m") + 1 :]
    return Process(module, arguments, cwd, env, quiet=True)


def _run(module, arguments, cwd, env, output, quiet):
    """Become what a new interpreter would be, and run the module."""
    os.setsid()
    threading.Thread(target=_follow_the_tests, daemon=True).start()
    # Tests run as a background job inherit a deafness to Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    output.send(os.getpid())
    target = os.open(os.devnull, os.O_WRONLY) if quiet else output.fileno()
    sys.stdout = sys.__stdout__ = _redirected(sys.stdout, target)
    sys.stderr = sys.__stderr__ = _redirected(sys.stderr, target)
    output.close()

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.dont_write_bytecode = bool(env.get("PYTHONDONTWRITEBYTECODE"))
    if "PYTHONPATH" in env:  # it may hold another copy of the library
        sys.path[:0] = env["PYTHONPATH"].split(os.pathsep)
        for name in [name for name in sys.modules if name.partition(".")[0] == "ruinlab"]:
            del sys.modules[name]
    if FORK and env.get(LAUNCHERS):
        subprocess.Popen = _forking_launchers(subprocess.Popen)
    sys.path.insert(0, str(cwd))
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__", alter_sys=True)


def _forking_launchers(popen):
    """A `Popen` whose child, if it is to be a launcher, becomes one without a new interpreter."""

    class Popen(popen):
        def __init__(self, command, **options):
            if _LAUNCHER in command:
                options["preexec_fn"] = lambda: _become_a_launcher(command[-1], options["env"])
            super().__init__(command, **options)

    return Popen


def _become_a_launcher(home, env):
    """It has its pipes and its session by now. Close the rest, as starting a program would."""
    try:
        os.closerange(_FIRST_FILE, os.sysconf("SC_OPEN_MAX"))
        os.environ.update(env)
        sys.stdin = os.fdopen(STDIN, closefd=False)
        importlib.import_module(_LAUNCHER).main(Path(home))
    finally:
        os._exit(1)


def _redirected(stream, target):
    os.dup2(target, stream.fileno())
    return os.fdopen(stream.fileno(), "w", buffering=1, encoding="utf-8", closefd=False)


def _follow_the_tests():
    multiprocessing.parent_process().join()
    os._exit(1)
