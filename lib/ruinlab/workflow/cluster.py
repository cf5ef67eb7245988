"""Jobs run on a Dask cluster. They travel with their files, so no file system need be shared."""

import contextlib
import itertools
import logging
import sys
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any
from uuid import uuid4

from ruinlab.workflow.runner import Job, Outcome, Worker

_PATIENCE = 15  # seconds for the scheduler to answer
_LINGER = 3  # seconds for which a helper waits for another job of its sweep

# In a Dask worker: the helpers between two jobs, each with its sweep and the timer that ends it.
_idle: dict[Worker, tuple[str, threading.Timer]] = {}
_lock = threading.Lock()


def run_on_cluster(
    jobs: Iterable[Job], address: str, workers: int | None = None
) -> Generator[Outcome, None, None]:
    """The outcomes as they come, at most `workers` being under way. Closing cancels the rest."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'ruinlab[cluster]'") from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    log = logging.getLogger("distributed.client")
    level = log.level
    try:
        with client, client.as_current():
            try:
                yield from _outcomes(client, iter(jobs), workers)
            except (CancelledError, OSError):
                log.setLevel(logging.CRITICAL)  # or closing tells the same in three tracebacks
                message = f"lost the scheduler at {address}: the same command will resume"
                raise ConnectionError(message) from None
    finally:
        log.setLevel(level)


def _outcomes(client: Any, jobs: Iterator[Job], workers: int | None) -> Iterator[Outcome]:
    from distributed import wait

    sweep = uuid4().hex
    running: dict[Any, str] = {}
    if not client.nthreads():
        print("\nWaiting for a worker to join the scheduler", file=sys.stderr)
    while client.status == "running":
        # Only so many are sent ahead, which keeps the scheduler's memory flat.
        room = (workers or 2 * sum(client.nthreads().values()) + 2) - len(running)
        for job in itertools.islice(jobs, max(room, 0)):
            # As a dict: Dask would search a tuple, however named, for tasks.
            key = f"ruinlab-{uuid4().hex}"
            running[client.submit(_run, job._asdict(), sweep, key, key=key)] = job.key
        if not running:
            return
        with contextlib.suppress(TimeoutError):
            wait(list(running), timeout=2, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            yield _outcome(future, running.pop(future))
    raise ConnectionError


def _outcome(future: Any, key: str) -> Outcome:
    try:
        return Outcome(**future.result())
    except CancelledError:
        raise
    except Exception as error:
        return Outcome(key, f"on the cluster: {type(error).__name__}: {error}")
    finally:
        future.release()


def _run(fields: dict[str, Any], sweep: str, key: str) -> dict[str, Any]:
    """What a Dask worker does with a job."""
    from distributed import get_worker

    task, helper = get_worker().state.tasks.get(key), _take(sweep)
    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(helper.run, Job(**fields))
        while not outcome.done():
            with contextlib.suppress(TimeoutError):
                outcome.exception(timeout=0.2)
            # Dask lets a task run on when its client is gone, and only marks it.
            if task is not None and task.state == "cancelled":
                helper.stop()
    if helper.stopped:
        helper.close()
    else:
        timer = threading.Timer(_LINGER, _retire, [helper])
        timer.daemon = True
        with _lock:
            _idle[helper] = (sweep, timer)
        timer.start()
    return outcome.result()._asdict()


def _take(sweep: str) -> Worker:
    """A helper that has served this sweep alone, so that the code it imported is this sweep's."""
    with _lock:
        for helper, (served, timer) in _idle.items():
            if served == sweep:
                timer.cancel()
                del _idle[helper]
                return helper
    return Worker()


def _retire(helper: Worker) -> None:
    with _lock:
        if _idle.pop(helper, None) is None:
            return
    helper.close()
