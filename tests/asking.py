"""Questions written as text, so that one line reproduces a failure, and a limit on their time."""

import contextlib
import signal
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import ruinlab as rl
from ruinlab import portfolio

SCOPE = {"np": np, "portfolio": portfolio, "rl": rl, "stats": stats}


class Answer(NamedTuple):
    """Flat values, their errors (None unless the question returns them), and any warning."""

    value: np.ndarray
    error: np.ndarray | None
    warned: bool


class TooSlow(BaseException):
    """Not an Exception, so that no fall-back inside the library can swallow it."""


def evaluate(text, **names):
    return eval(text, SCOPE | names)


def ask(question, model):
    """The answer to `question`, which calls the model m."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rl.AccuracyWarning)
        result = evaluate(question, m=model)
    warned = any(issubclass(each.category, rl.AccuracyWarning) for each in caught)
    if isinstance(result, rl.Estimate) or "return_error=True" in question:
        value, error = result
        return Answer(np.ravel(value), np.ravel(error), warned)
    return Answer(np.ravel(result), None, warned)


@contextlib.contextmanager
def time_limit(seconds):
    """Raise TooSlow after this much processor time. There is no limit for None, or on Windows."""
    if seconds is None or not hasattr(signal, "SIGPROF"):
        yield
        return

    def stop(*_):
        raise TooSlow

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
