"""Where the notebooks and the data are: in a checkout, or inside an installed wheel.

A user's own papers lie in a folder of the same layout, which is searched second.
"""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


def _root() -> Path:
    if chosen := os.environ.get("RUINLAB_ROOT"):
        return Path(chosen).resolve()
    bundled = PACKAGE / "bundled"
    return bundled if bundled.is_dir() else PACKAGE.parent.parent


ROOT = _root()
NOTEBOOKS = ROOT / "notebooks"
DATA = ROOT / "data"

OWN_FOLDER = "RUINLAB_OWN_FOLDER"  # tells a kernel where the commands have put the user's files


def own_folder(start: Path | None = None) -> Path:
    """The folder with a user's `notebooks/` and `data/`, seen from `start` or from this one."""
    if start is None:
        start = Path(os.environ.get(OWN_FOLDER) or Path.cwd())
    return start.parent if start.name == "notebooks" else start


def or_own(path: Path) -> Path:
    """A file in `DATA` or `NOTEBOOKS` if it is there, and otherwise the user's of that name."""
    return path if path.is_file() else own_folder() / path.parent.name / path.name
