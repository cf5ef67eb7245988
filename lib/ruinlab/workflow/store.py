"""A sweep's folder, which is in order whenever the sweep is killed.

A set is finished once its folder stands under `sets/`, and it gets there by one rename.
"""

import codecs
import json
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ruinlab.notebook import files
from ruinlab.workflow import provenance
from ruinlab.workflow.jobs import Outcome
from ruinlab.workflow.results import (
    COLUMNS,
    LISTING,
    MANIFEST,
    PAGE,
    RECORD,
    RESULTS,
    read_manifest,
    recorded_warnings,
    spelt,
    tidy,
)

_LOCK = ".lock"
_LISTED = ("set", "status", "warnings", "error")  # of each set, after its parameters
_ELSEWHERE = "Choose another --out, or pass --restart to discard what is there"
_FOR_EXCEL = codecs.BOM_UTF8  # without this mark it reads UTF-8 in a legacy code page


class Store:
    """The folder of the sweep that `manifest` describes. Open it with `claimed`.

    `inputs` holds the contents of the files that the sweep reads, by the manifest's paths.
    """

    def __init__(self, folder: Path, manifest: dict[str, Any], inputs: Mapping[str, bytes]) -> None:
        self.folder = folder
        self.manifest = manifest
        self.sets = {each["name"]: each for each in manifest["sets"]}
        self._inputs = inputs
        self._executed = f"{manifest['notebook']['name']}.ipynb"
        self._scratch = folder / files.PARTIAL

    @contextmanager
    def claimed(self, *, restart: bool, keep_old: bool) -> Iterator[None]:
        """Lock the folder, and mark the sets that an earlier run of this sweep finished."""
        self._earlier()  # a stranger's folder does not even get a lock file
        self.folder.mkdir(parents=True, exist_ok=True)
        with _locked(self.folder / _LOCK):
            if (earlier := self._earlier()) and not restart:
                self._admit(earlier, keep_old)
            shutil.rmtree(self._scratch, ignore_errors=True)
            for stale in self.folder.glob(f".*{files.PARTIAL}"):
                stale.unlink()
            for name in (RESULTS, LISTING, PAGE, "failed"):
                self._remove(self.folder / name)
            if restart:
                self._remove(self.folder / "sets")
            for name, each in self.sets.items():
                each["status"] = "finished" if self._is_whole(name) else "pending"
                each["warnings"] = self._warnings(name) if each["status"] == "finished" else []
            self._write_manifest()
            yield

    def having(self, status: str) -> list[str]:
        """The names of the sets that are `pending`, `finished` or `failed`."""
        return [name for name, each in self.sets.items() if each["status"] == status]

    def keep(self, outcome: Outcome) -> str:
        """Save what one set left, and return its error if it has one."""
        entry = self.sets[outcome.key]
        entry["warnings"] = list(outcome.warnings)
        error = outcome.error
        if taken := outcome.files.keys() & {RECORD, self._executed}:
            error = f"the notebook saves {min(taken)}, a name that the sweep needs: choose another"
        if error:
            entry.update(status="failed", error=error)
            if outcome.notebook:
                files.write(self.folder / "failed" / f"{outcome.key}.ipynb", outcome.notebook)
            return error
        saved = outcome.files | {self._executed: outcome.notebook}
        record = {
            "parameters": entry["parameters"],
            "warnings": entry["warnings"],
            "sha256": {name: provenance.digest(content) for name, content in saved.items()},
        }
        self._put(self.folder / "sets" / outcome.key, saved | {RECORD: _json(record).encode()})
        entry["status"] = "finished"
        return ""

    def gather(self) -> None:
        """Write the list of sets, and after it the results."""
        self._write_manifest()
        swept = list(self.manifest["swept"])
        values = {
            name: [spelt(each["parameters"][key]) for key in swept]
            for name, each in self.sets.items()
        }
        # A parameter keeps its name, by which the two files are joined.
        own = [f"{name} #2" if name in swept else name for name in _LISTED]
        listing = [[*swept, *own]]
        for name, each in self.sets.items():
            warnings = " | ".join(each["warnings"])
            listing.append([*values[name], name, each["status"], warnings, each.get("error", "")])
        files.write(self.folder / LISTING, _FOR_EXCEL + files.csv_text(listing).encode())
        with files.replacing(self.folder / RESULTS) as file:
            file.write(_FOR_EXCEL + files.csv_text([[*swept, *COLUMNS]]).encode())
            for name in self.having("finished"):
                rows = ([*values[name], *row] for row in tidy(self.folder / "sets" / name))
                file.write(files.csv_text(rows).encode())

    def _earlier(self) -> dict[str, Any] | None:
        """The manifest that the folder holds, or None if it is empty. Anything else is refused."""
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

    def _admit(self, earlier: dict[str, Any], keep_old: bool) -> None:
        """Refuse finished sets that this sweep would not compute, unless they are wanted."""
        finished = {path.parent.name for path in self.folder.glob(f"sets/*/{RECORD}")}
        if not finished:
            return
        if fault := self._another_question(earlier, finished):
            raise ValueError(f"{self.folder} {fault}. {_ELSEWHERE}")
        if not (changed := provenance.changed(earlier["provenance"])):
            return
        if not keep_old:
            raise ValueError(
                f"{self.folder} holds results from before {changed} changed. {_ELSEWHERE}, "
                "or --keep-old to go on and mark them with a warning"
            )
        for name in filter(self._is_whole, finished):
            self._add_warning(name, f"computed before {changed} changed")

    def _another_question(self, earlier: dict[str, Any], finished: set[str]) -> str:
        """How the earlier sweep asked something else, in words; empty if it did not."""
        before = earlier["notebook"]
        if before["name"] != self.manifest["notebook"]["name"]:
            return f"holds a sweep of {before['name']}"
        if before["code_sha256"] != self.manifest["notebook"]["code_sha256"]:
            return "holds results from before the notebook's code changed"
        for path, digest in earlier["inputs"].items():
            if path in self._inputs and not provenance.matches(self._inputs[path], digest):
                return f"holds results from before {path} changed"
        if others := finished - self.sets.keys():
            return f"holds another sweep, with sets that this one lacks, such as {min(others)}"
        return ""

    def _warnings(self, name: str) -> list[str]:
        return recorded_warnings(self.folder / "sets" / name, self._executed)

    def _add_warning(self, name: str, warning: str) -> None:
        path = self.folder / "sets" / name / RECORD
        warnings = list(dict.fromkeys([*self._warnings(name), warning]))
        files.write(path, _json(json.loads(path.read_bytes()) | {"warnings": warnings}))

    def _is_whole(self, name: str) -> bool:
        folder = self.folder / "sets" / name
        try:
            digests = json.loads((folder / RECORD).read_bytes())["sha256"]
            return all(_is_intact(folder / file, digest) for file, digest in digests.items())
        except (KeyError, OSError, ValueError):
            return False

    def _put(self, folder: Path, contents: Mapping[str, bytes]) -> None:
        """Make `folder` appear with all its files at once."""
        self._remove(folder)
        try:
            for name, content in contents.items():
                (self._scratch / name).parent.mkdir(parents=True, exist_ok=True)
                (self._scratch / name).write_bytes(content)
            folder.parent.mkdir(exist_ok=True)
            self._scratch.rename(folder)
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _remove(self, path: Path) -> None:
        if path.is_dir():
            path.rename(self._scratch)  # so that no half of it is ever left under its name
            shutil.rmtree(self._scratch)
        path.unlink(missing_ok=True)

    def _write_manifest(self) -> None:
        files.write(self.folder / MANIFEST, _json(self.manifest))


def _is_intact(path: Path, digest: str) -> bool:
    """Numbers must be unaltered. The rest need only be there: Jupyter may have saved a notebook."""
    if path.suffix != ".csv" and path.stat().st_size:
        return True
    return provenance.matches(path.read_bytes(), digest)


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
