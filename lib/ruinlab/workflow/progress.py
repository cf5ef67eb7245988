"""The progress bar of all commands."""

import sys

from tqdm import tqdm

# Seconds between two updates.
_ON_A_TERMINAL = 0.1
_IN_A_LOG = 5


def progress(total: int, unit: str, done: int = 0, *, quiet: bool = False) -> tqdm:
    """A progress bar with the time left, which is sparing when it writes to a log."""
    interval = _ON_A_TERMINAL if sys.stderr.isatty() else _IN_A_LOG
    return tqdm(
        total=total, initial=done, unit=unit, mininterval=interval, smoothing=0.1, disable=quiet
    )
