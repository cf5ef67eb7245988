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
    """SHA-256 in hexadecimal, which for text is the same whether lines end in LF or CRLF."""
    data = content.encode() if isinstance(content, str) else content
    is_text = b"\0" not in data  # git's own rule
    return hashlib.sha256(data.replace(b"\r\n", b"\n") if is_text else data).hexdigest()


def matches(content: bytes, recorded: str) -> bool:
    """Whether `recorded` is the hash of `content`. Format 1 hashed line ends as they were."""
    return recorded in (digest(content), hashlib.sha256(content).hexdigest())


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the packages that run a notebook."""
    packages = {name: version(name) for name in (*_DECISIVE, "ipykernel", "papermill")}
    return {"python": platform.python_version(), "ruinlab": ruinlab.__version__} | packages


def current() -> dict[str, str]:
    """Hashes of the library's code and data as they are now, and the versions that matter."""
    hashes = {"library": _folder_digest(PACKAGE, "*.py"), "data": _folder_digest(DATA, "*")}
    return hashes | {name: versions()[name] for name in _DECISIVE}


def changed(earlier: Mapping[str, str] | None) -> str:
    """The first thing that is not as in `earlier`, in words; empty if there is none."""
    if earlier is None:
        return ""
    for name, now in current().items():
        if earlier.get(name) != now:
            return f"the version of {name}" if name in _DECISIVE else f"ruinlab's {name}"
    return ""


def contrast(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str:
    """How another machine's `current()` differs from ours, in words; empty if it does not."""
    differences = [
        f"it has {name} {theirs.get(name)}, not {ours[name]}"
        if name in _DECISIVE
        else f"its copy of ruinlab's {name} differs"
        for name in ours
        if theirs.get(name) != ours[name]
    ]
    return "; ".join(differences)


def _folder_digest(folder: Path, pattern: str) -> str:
    found = (path for path in folder.rglob(pattern) if path.is_file())
    named = {path.relative_to(folder).as_posix(): path for path in found}
    visible = sorted(name for name in named if "/." not in f"/{name}")
    return digest("".join(f"{name} {digest(named[name].read_bytes())}\n" for name in visible))
