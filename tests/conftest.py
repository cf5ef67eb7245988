"""Gives each notebook that nbval runs a warm kernel, and a last test: that figures/ is fresh."""

import gc
import json
import tempfile
from pathlib import Path
from unittest import mock

import pytest
import warm
from saved_numbers import differences, read_texts

# nbval's kernel has just computed everything, so the notebook need not run a second time.
EXPORT = """
import json as _json, pathlib as _pathlib, ruinlab.notebook as _kit
(_report,) = {{_v for _v in list(globals().values()) if isinstance(_v, _kit.Report)}}
_pathlib.Path({path!r}).write_text(_json.dumps(_report.texts))
"""


class SavedNumbers(pytest.Item):
    def runtest(self):
        with tempfile.TemporaryDirectory() as scratch:
            path, kernel = Path(scratch) / "texts.json", self.parent.kernel
            request = kernel.execute_cell_input(EXPORT.format(path=str(path)))
            kernel.await_reply(request, timeout=60)
            assert path.exists(), "the notebook must make exactly one Report"
            fresh = json.loads(path.read_bytes())
        name = self.path.stem
        folder = self.path.parent.parent / "figures" / name
        faults = differences(read_texts(folder), fresh)
        for row in fresh.get("contents.csv", "").splitlines():
            if ",figure," in row:
                stem = row.partition(",figure,")[2].partition(",")[0]
                images = [folder / f"{stem}{end}" for end in (".png", ".pdf")]
                faults += [f"{image.name} is missing" for image in images if not image.is_file()]
        if faults:
            advice = f"figures/{name} is stale. If the change is meant: make refresh NAME={name}"
            pytest.fail("\n".join([advice, *faults]), pytrace=False)

    def reportinfo(self):
        return self.path, 0, f"{self.path.name}::{self.name}"


def pytest_addoption(parser):
    parser.addoption(
        "--stress",
        action="store_true",
        help="ask all the release's recorded questions, and thousands of random ones",
    )
    parser.addoption(
        "--every-parameter",
        action="store_true",
        help="run every notebook once for each of its numeric parameters",
    )


def pytest_configure(config):
    if warm.FORK:
        launcher = "jupyter_client.provisioning.local_provisioner.launch_kernel"
        patch = mock.patch(launcher, warm.launch_kernel)
        patch.start()
        config.add_cleanup(patch.stop)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported and collected lasts to the end: spare it the search for garbage."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    last = {item.parent: at for at, item in enumerate(items) if item.path.suffix == ".ipynb"}
    for notebook, at in reversed(last.items()):
        items.insert(at + 1, SavedNumbers.from_parent(notebook, name="saved numbers"))
