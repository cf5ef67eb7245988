"""A sweep's folder, which is in order whenever the sweep is killed.

A set is finished once its folder stands under `sets/`, and it gets there by one rename.
"""

import json
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ruinlab.notebook import files
from ruinlab.workflow import provenance
from ruinlab.workflow.results import COLUMNS, MANIFEST, RESULTS, read_manifest, spelt, tidy
from ruinlab.workflow.runner import Outcome

_LOCK = ".lock"
_RECORD = "set.json"
_ELSEWHERE = "Choose another --out, or pass --restart to discard what is there"


class Store:
    """The folder of the sweep that `manifest` describes. Open it with `claimed`."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        self.sets = {each["name"]: each for each in manifest["sets"]}
        self._scratch = folder / files.PARTIAL

    @contextmanager
    def claimed(self, *, restart: bool) -> Iterator[None]:
        """Lock the folder, and mark the sets that an earlier run of this sweep finished."""
        self._earlier()  # a stranger's folder does not even get a lock file
        self.folder.mkdir(parents=True, exist_ok=True)
        with _locked(self.folder / _LOCK):
            if (earlier := self._earlier()) and not restart:
                self._refuse_mixing(earlier)
            shutil.rmtree(self._scratch, ignore_errors=True)
            for stale in self.folder.glob(f".*{files.PARTIAL}"):
                stale.unlink()
            for name in (RESULTS, "sets.csv", "failed", *["sets"] * restart):
                self._remove(self.folder / name)
            for name, each in self.sets.items():
                each["status"] = "finished" if self._is_whole(name) else "pending"
            self._write_manifest()
            yield

    def having(self, status: str) -> list[str]:
        """The names of the sets that are `pending`, `finished` or `failed`."""
        return [name for name, each in self.sets.items() if each["status"] == status]

    def keep(self, outcome: Outcome) -> None:
        """Save what one set left."""
        entry = self.sets[outcome.key]
        if outcome.error:
            entry.update(status="failed", error=outcome.error)
            if outcome.notebook:
                files.write(self.folder / "failed" / f"{outcome.key}.ipynb", outcome.notebook)
            return
        final = self.folder / "sets" / outcome.key
        self._remove(final)
        saved = outcome.files | {f"{self.manifest['notebook']['name']}.ipynb": outcome.notebook}
        hashes = {name: provenance.digest(content) for name, content in saved.items()}
        record = _json({"parameters": entry["parameters"], "sha256": hashes})
        self._scratch.mkdir()
        for name, content in (saved | {_RECORD: record.encode()}).items():
            (self._scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (self._scratch / name).write_bytes(content)
        final.parent.mkdir(exist_ok=True)
        self._scratch.rename(final)
        entry["status"] = "finished"

    def gather(self) -> None:
        """Write the list of sets, and last of all the results."""
        self._write_manifest()
        swept = list(self.manifest["swept"])
        values = {
            name: [spelt(each["parameters"][key]) for key in swept]
            for name, each in self.sets.items()
        }
        listing = [
            [*values[name], name, each["status"], each.get("error", "")]
            for name, each in self.sets.items()
        ]
        header = [*swept, "set", "status", "error"]
        files.write(self.folder / "sets.csv", files.csv_text([header, *listing]))
        with files.replacing(self.folder / RESULTS) as file:
            file.write(files.csv_text([[*swept, *COLUMNS]]).encode())
            for name in self.having("finished"):
                rows = ([*values[name], *row] for row in tidy(self.folder / "sets" / name))
                file.write(files.csv_text(rows).encode())

    def _earlier(self) -> dict[str, Any] | None:
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"{self.folder} is a file, but a sweep needs a folder")
        found = [path.name for path in self.folder.iterdir()] if self.folder.exists() else []
        found = [name for name in found if name != _LOCK and not name.endswith(files.PARTIAL)]
        manifest = read_manifest(self.folder)
        if found and manifest is None:
            raise ValueError(
                f"{self.folder} holds something other than a sweep ({min(found)}): "
                "choose a new or empty folder"
            )
        return manifest

    def _refuse_mixing(self, earlier: dict[str, Any]) -> None:
        finished = {path.parent.name for path in self.folder.glob(f"sets/*/{_RECORD}")}
        if not finished:
            return
        before, now = earlier["notebook"], self.manifest["notebook"]
        if before["name"] != now["name"]:
            fault = f"holds a sweep of {before['name']}"
        elif before["code_sha256"] != now["code_sha256"]:
            fault = "holds results from before the notebook's code changed"
        elif changed := provenance.changed(earlier["provenance"]):
            fault = f"holds results from before {changed} changed"
        elif edited := [p for p, h in earlier["inputs"].items() if self._inputs.get(p, h) != h]:
            fault = f"holds results from before {edited[0]} changed"
        elif others := finished - self.sets.keys():
            fault = f"holds another sweep, with sets that this one lacks, such as {min(others)}"
        else:
            return
        raise ValueError(f"{self.folder} {fault}. {_ELSEWHERE}")

    @property
    def _inputs(self) -> Mapping[str, str]:
        return self.manifest["inputs"]

    def _is_whole(self, name: str) -> bool:
        """Whether no file is missing and no number altered. Jupyter may have saved the notebook."""
        folder = self.folder / "sets" / name
        try:
            return all(
                provenance.digest((folder / file).read_bytes()) == digest
                if file.endswith(".csv")
                else (folder / file).stat().st_size
                for file, digest in json.loads((folder / _RECORD).read_bytes())["sha256"].items()
            )
        except (KeyError, OSError, ValueError):
            return False

    def _remove(self, path: Path) -> None:
        if path.is_dir():
            path.rename(self._scratch)  # so that no half of it is ever left under its name
            shutil.rmtree(self._scratch)
        path.unlink(missing_ok=True)

    def _write_manifest(self) -> None:
        files.write(self.folder / MANIFEST, _json(self.manifest))


def _json(document: Any) -> str:
    """Strict JSON, which has no infinity: that is written as the text "inf"."""
    strict = json.loads(json.dumps(document), parse_constant=lambda word: str(float(word)))
    return json.dumps(strict, indent=1, ensure_ascii=False) + "\n"


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """A lock that the system releases when its process ends, however that happens."""
    with path.open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"another sweep is writing to {path.parent}") from None
        yield
