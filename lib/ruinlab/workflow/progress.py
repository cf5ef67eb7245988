"""The progress bar of all commands."""

import sys

from tqdm import tqdm


def progress(total: int, unit: str, done: int = 0, *, quiet: bool = False) -> tqdm:
    """A progress bar with the time left, which is sparing when it writes to a log."""
    interval = 0.1 if sys.stderr.isatty() else 5
    return tqdm(
        total=total, initial=done, unit=unit, mininterval=interval, smoothing=0.1, disable=quiet
    )
