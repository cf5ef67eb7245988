"""The process that launches a worker's kernels, one job after another.

It imports the libraries once and forks for every job, so a kernel starts in a moment yet shares
nothing with the one before. A job is a folder named on standard input, and a line on standard
output says that it is done. The end of that input means that the parent is gone, however it died,
and everything started here ends with it.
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
from typing import IO, NoReturn

import ruinlab
from ruinlab.workflow import jobs, kernel

# The modules that are imported before the first fork, beside ruinlab's own.
_KERNEL = "papermill ipykernel.kernelapp ipykernel.debugger IPython.core.debugger ruinlab.notebook"
_LIBRARIES = "mpmath pandas scipy.signal scipy.stats"
_STDOUT = 1
_STDERR = 2
_OWN_GROUP = 0  # of processes: this one, its forks and their kernels
_TRIAL_FIGURE = (2, 2)  # inches


def _follow_parent(home: Path) -> None:
    """The parent sends nothing during a job, so this read returns only when it is gone."""
    os.read(kernel.STDIN, 1)
    _end_all(home)


def _end_all(home: Path) -> NoReturn:
    """Remove the jobs' files, and end this process with all that it has started."""
    shutil.rmtree(home, ignore_errors=True)
    if os.name == "posix":
        os.killpg(_OWN_GROUP, signal.SIGKILL)
    os._exit(1)  # an ordinary kernel watches this process, and ends with it


def _record(folder: Path) -> None:
    """Run a job, and leave its error, or an empty file, where the parent looks for it."""
    watch = threading.Thread(target=_follow_parent, args=[folder.parent], daemon=True)
    try:
        error = kernel.execute(folder, after_fork=watch.start)
    except Exception:
        error = traceback.format_exc(limit=-1).strip().splitlines()[-1]
    (folder / jobs.ERROR).write_text(error, encoding="utf-8")


def warm_up() -> None:
    """Do once what every kernel would otherwise do for itself."""
    gc.disable()  # importing leaves nothing to collect
    import nbformat

    nbformat.validate(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell()]))
    if (modules := os.environ.get("RUINLAB_PRELOAD")) is None:
        _draw_a_trial_figure()
        found = pkgutil.walk_packages(ruinlab.__path__, "ruinlab.", onerror=lambda _: None)
        library = [each.name for each in found if not each.name.startswith("ruinlab.workflow")]
        modules = " ".join([_LIBRARIES, *library])
    for module in f"{_KERNEL} {modules}".split():
        with contextlib.suppress(Exception):  # the notebook that needs it will report it
            importlib.import_module(module)
    gc.freeze()
    gc.enable()


def _draw_a_trial_figure() -> None:
    """Make matplotlib load its fonts, its parser of mathematics and both of its writers."""
    from ruinlab.notebook import style

    with style.styled():
        figure = style.blank(1, _TRIAL_FIGURE)
        figure.axes[0].set_xlabel(r"$\psi(u)$")
        style.render(figure, "png")
        style.render(figure, "pdf")


def _serve_by_forking(replies: IO[str]) -> None:
    """For each job, fork a driver that runs papermill and forks the kernel in its turn."""
    warm_up()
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
    """Run papermill here, with ordinary kernels, while a thread listens for the parent's end."""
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
        if kernel.FORK:
            _serve_by_forking(replies)
        else:
            _serve_plainly(replies, home)
    _end_all(home)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
