"""Where the notebooks and the data are: in a checkout, or inside an installed wheel."""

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
