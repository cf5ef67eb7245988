"""What results depend on besides a notebook and its parameters."""

import functools
import hashlib
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import ruinlab
from ruinlab.paths import DATA, PACKAGE

# Those that compute or draw. Another version of the rest cannot change a result.
_DECISIVE = ("matplotlib", "mpmath", "numpy", "pandas", "scipy")


def digest(content: str | bytes) -> str:
    """SHA-256, in hexadecimal."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the packages that run a notebook."""
    packages = {name: version(name) for name in (*_DECISIVE, "ipykernel", "papermill")}
    return {"python": platform.python_version(), "ruinlab": ruinlab.__version__} | packages


def current() -> dict[str, str]:
    """Hashes of the library's code and data as they are now, and the versions that matter."""
    hashes = {"library": _folder(PACKAGE, "*.py"), "data": _folder(DATA, "*")}
    return hashes | {name: versions()[name] for name in _DECISIVE}


def changed(earlier: Mapping[str, str] | None) -> str:
    """The first thing that is not as in `earlier`, in words; empty if there is none."""
    if earlier is None:
        return ""
    for name, now in current().items():
        if earlier.get(name) != now:
            return f"the version of {name}" if name in _DECISIVE else f"ruinlab's {name}"
    return ""


def _folder(folder: Path, pattern: str) -> str:
    found = (path for path in folder.rglob(pattern) if path.is_file())
    named = {path.relative_to(folder).as_posix(): path for path in found}
    shown = sorted(name for name in named if "/." not in f"/{name}")
    return digest("".join(f"{name} {digest(named[name].read_bytes())}\n" for name in shown))
