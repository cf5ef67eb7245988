"""Jobs run on a Dask cluster. They travel with their files, so no file system need be shared.

A worker with other software than the sweep's refuses a job at once, and so would be handed nearly
all of them. Each worker is therefore asked what it has, and jobs go only to those that fit.
"""

import contextlib
import itertools
import logging
import sys
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple
from uuid import uuid4

from tqdm import tqdm

from ruinlab.workflow import provenance, remote
from ruinlab.workflow.jobs import Job, Outcome

_PATIENCE = 15  # seconds for the scheduler to answer, or for a fit worker to join unfit ones
_POLL = 2  # seconds between two looks at the scheduler
_AHEAD = 2  # jobs sent for each thread: none idles, and the scheduler's memory stays flat


def run_on_cluster(
    jobs: Iterable[Job], address: str, software: dict[str, str], workers: int | None = None
) -> Generator[Outcome, None, None]:
    """The outcomes as they come, at most `workers` being under way. Closing cancels the rest.

    Only workers whose `provenance.current()` is `software` take part.
    """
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
                yield from _outcomes(client, _Crew(client, software), iter(jobs), workers)
            except (CancelledError, OSError):
                log.setLevel(logging.CRITICAL)  # or closing tells the same in three tracebacks
                message = f"lost the scheduler at {address}: the same command will resume"
                raise ConnectionError(message) from None
    finally:
        log.setLevel(level)


class _Sent(NamedTuple):
    """A job under way, and the workers it may run on: None for any."""

    job: Job
    allowed: set[str] | None


class _Crew:
    """The scheduler's workers: those that fit, with their threads, and those left out."""

    def __init__(self, client: Any, software: dict[str, str]) -> None:
        self._client = client
        self._software = software
        self._last_hope = time.monotonic()
        self.fit: dict[str, int] = {}
        self.left_out: set[str] = set()

    def muster(self, *, afresh: bool = False) -> None:
        """Forget the workers that have gone and examine the new ones, or all of them."""
        threads = self._client.nthreads()
        if afresh:
            self.fit.clear()
        self.fit = {each: threads[each] for each in self.fit if each in threads}
        if unknown := sorted(threads.keys() - self.fit.keys() - self.left_out):
            self._examine(unknown, threads)
        if not threads or threads.keys() - self.left_out:
            self._last_hope = time.monotonic()
        elif time.monotonic() - self._last_hope > _PATIENCE:
            raise ValueError(
                "every worker of the cluster is left out: give them the software that this "
                "machine has, and the same command will resume"
            )

    def may_have_refused(self, sent: _Sent) -> bool:
        """Whether a job could reach a worker that is unfit by now, so that its failure is void."""
        self.muster(afresh=True)
        return bool(self.left_out if sent.allowed is None else self.left_out & sent.allowed)

    def await_a_fit_worker(self) -> None:
        """Hold jobs back from a crew of unfit workers: one that lacks ruinlab would die of them."""
        while self.left_out and not self.fit:
            time.sleep(_POLL)
            self.muster()

    def _examine(self, addresses: list[str], threads: dict[str, int]) -> None:
        answers = self._client.run(provenance.current, workers=addresses, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, OSError):  # out of reach, perhaps for a moment only
                continue
            if reason := self._objection(answer):
                self.left_out.add(address)
                tqdm.write(f"The worker at {address} is left out: {reason}", file=sys.stderr)
            else:
                self.fit[address] = threads[address]

    def _objection(self, answer: dict[str, str] | Exception) -> str:
        """Why a worker with this answer is unfit; empty if it fits."""
        if isinstance(answer, Exception):
            return f"it cannot run ruinlab ({type(answer).__name__}: {answer})"
        return provenance.contrast(answer, self._software)


def _outcomes(
    client: Any, crew: _Crew, jobs: Iterator[Job], workers: int | None
) -> Iterator[Outcome]:
    """Keep the crew supplied with jobs. One that an unfit worker failed is sent out again."""
    from distributed import wait

    sweep = uuid4().hex
    running: dict[Any, _Sent] = {}

    def send(job: Job) -> None:
        crew.await_a_fit_worker()
        # Unrestricted while that is safe, so that an adaptive cluster sees work and grows.
        allowed = set(crew.fit) if crew.left_out else None
        key = f"ruinlab-{uuid4().hex}"
        fields = job._asdict()  # Dask would search a tuple, however named, for tasks
        future = client.submit(remote.run, fields, sweep, key, key=key, workers=allowed)
        running[future] = _Sent(job, allowed)

    if not client.nthreads():
        print("\nWaiting for a worker to join the scheduler", file=sys.stderr)
    while client.status == "running":
        crew.muster()
        threads = sum(crew.fit.values()) + 1  # and one that may be about to join
        wanted = workers or _AHEAD * threads
        for job in itertools.islice(jobs, max(wanted - len(running), 0)):
            send(job)
        if not running:
            return
        with contextlib.suppress(TimeoutError):
            wait(list(running), timeout=_POLL, return_when="FIRST_COMPLETED")
        for future, sent in list(running.items()):
            if future.done():
                del running[future]
                outcome = _outcome(future, sent.job.key)
                if outcome.error and not outcome.notebook and crew.may_have_refused(sent):
                    send(sent.job)
                else:
                    yield outcome
            elif sent.allowed and not sent.allowed & crew.fit.keys():  # its workers are all gone
                del running[future]
                future.cancel()
                send(sent.job)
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
