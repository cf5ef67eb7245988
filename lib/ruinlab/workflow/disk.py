"""The error for a full disk, which the system gives without saying where."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_FULL = (errno.ENOSPC, errno.EDQUOT)
_NO_ROOM = 2**16  # bytes: less than any notebook with a figure needs


class DiskFull(OSError):
    """There is no room left in a folder, which the message names."""

    def __str__(self) -> str:
        return str(self.strerror)


def require_room(folder: Path | str) -> None:
    """Raise the system's error for a full disk, if that of `folder` is."""
    if shutil.disk_usage(folder).free < _NO_ROOM:
        raise OSError(errno.ENOSPC, "no space left")


@contextmanager
def writing_to(folder: Path | str, advice: str = "choose another --out") -> Iterator[None]:
    """Name `folder` if the disk, or the user's quota on it, fills up meanwhile."""
    try:
        yield
    except OSError as error:
        if error.errno not in _FULL or isinstance(error, DiskFull):
            raise
        message = f"the disk that holds {Path(folder).absolute()} is full: make room, or {advice}"
        raise DiskFull(error.errno, message) from None
