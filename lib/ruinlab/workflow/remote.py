"""What a Dask worker does with a job: it keeps a `Worker` warm between the jobs of one sweep."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ruinlab.workflow.jobs import Job
from ruinlab.workflow.runner import Worker

_POLL = 2  # seconds between two looks at whether the scheduler still wants a running job
_LINGER = 3  # seconds for which a worker waits for another job of its sweep

# The workers between two jobs, each with its sweep and the timer that ends it.
_idle: dict[Worker, tuple[str, threading.Timer]] = {}
_lock = threading.Lock()


def run(fields: dict[str, Any], sweep: str, key: str) -> dict[str, Any]:
    """Run a job, and end its kernel if the sweep is gone: Dask would let the task run on."""
    worker = _take(sweep)
    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(worker.run, Job(**fields))
        while not outcome.done():
            with contextlib.suppress(TimeoutError):
                outcome.exception(timeout=_POLL)
            if not outcome.done() and _is_abandoned(key):
                worker.stop()
    _put_back(worker, sweep)
    return outcome.result()._asdict()


def _is_abandoned(key: str) -> bool:
    """Whether the scheduler no longer expects the task `key` of this worker."""
    from distributed import get_client, get_worker

    address = get_worker().address
    try:
        return key not in get_client().processing([address])[address]
    except (KeyError, OSError):  # without its scheduler, Dask closes and the kernels end
        return False


def _take(sweep: str) -> Worker:
    """A worker that has served this sweep alone, so that the code it imported is this sweep's."""
    with _lock:
        for worker, (served, timer) in _idle.items():
            if served == sweep:
                timer.cancel()
                del _idle[worker]
                return worker
    return Worker()


def _put_back(worker: Worker, sweep: str) -> None:
    if worker.stopped:
        worker.close()
        return
    timer = threading.Timer(_LINGER, _retire, [worker])
    timer.daemon = True
    with _lock:
        _idle[worker] = (sweep, timer)
    timer.start()


def _retire(worker: Worker) -> None:
    with _lock:
        if _idle.pop(worker, None) is None:
            return
    worker.close()
