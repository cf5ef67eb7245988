"""Small projects in a temporary folder, and the `ruinlab` command run on them."""

import contextlib
import json
import os
import re
import shutil
import time
from pathlib import Path

import psutil
import warm

import ruinlab

ROOT = Path(__file__).resolve().parent.parent

# A notebook that fails, hangs or loses its kernel on demand. While the file named by HOLD exists,
# a set with a premium above 2 waits, having noted in that file that it does.
LIGHT = """
import os, signal, time, warnings
from pathlib import Path
from ruinlab.notebook import Law, Report
# %% parameters
premium: float = 1.5  # premium income
count: int = 2  # rows of the table
surpluses: list[float] = [0, 5]  # initial surpluses
claims: Law = "Exponential(1)"  # law of the claims
title: str = "plain"  # any text
source: Path = ""  # a file with a number in it
output_dir: str = ""
# %%
report = Report("light")
assert "leak" not in os.environ
os.environ["leak"] = "from an earlier set"
# %%
if premium < 0:
    raise ValueError("premium must be positive")
if title == "die":
    os.kill(os.getpid(), signal.SIGKILL)
if title == "hang":
    warnings.warn("this may take long")
hold = Path(os.environ.get("HOLD", "/nowhere"))
if premium > 2 and hold.exists():
    with hold.open("a") as file:
        print(os.getpid(), file=file)
while title == "hang" or (premium > 2 and hold.exists()):
    time.sleep(0.05)
# %%
values = {"psi": 1 / premium, "count": count, "sum": sum(surpluses), "mean": claims.mean()}
values |= {"title": title, "read": float(source.read_text()) if source else 0}
report.table("Table 1", "Results.", values)
report.verdict()
"""


def notebook_text(script):
    """A notebook from a script whose cells are parted by `# %%`."""
    marks = ["", *re.findall(r"^# %%(.*)\n", script, flags=re.MULTILINE)]
    sources = re.split(r"^# %%.*\n", script, flags=re.MULTILINE)
    cells = [
        {
            "cell_type": "code",
            "id": f"cell-{index}",
            "metadata": {"tags": mark.split()},
            "source": source.strip(),
            "outputs": [],
            "execution_count": None,
        }
        for index, (mark, source) in enumerate(zip(marks, sources, strict=True))
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    document = {"cells": cells, "metadata": {"kernelspec": kernel}}
    return json.dumps(document | {"nbformat": 4, "nbformat_minor": 5})


def documented_example():
    """The printed values, the errata and the notebook's script of docs/adding-a-paper.md."""
    page = (ROOT / "docs" / "adding-a-paper.md").read_text(encoding="utf-8")
    printed, errata = re.findall(r"```text\n(notebook,.*?)```", page, re.DOTALL)
    return printed, errata, re.findall(r"```\{code-block\} python\n(.*?)```", page, re.DOTALL)[0]


class Project:
    """A checkout of its own, with a copy of the library that a test may change."""

    def __init__(self, root, **scripts):
        self.root = root
        shutil.copytree(Path(ruinlab.__file__).parent, root / "lib" / "ruinlab")
        for folder in ("notebooks", "data"):
            (root / folder).mkdir()
        for name, script in scripts.items():
            self.add(name, script)
        dropped = ("PYTHONDONTWRITEBYTECODE", "RUINLAB_", "PYTEST_")
        self.env = {key: value for key, value in os.environ.items() if not key.startswith(dropped)}
        self.env |= {"PYTHONPATH": str(root / "lib"), "HOLD": str(root / "hold")}
        self.env["RUINLAB_PRELOAD"] = ""  # too few runs for it to pay
        self.env[warm.LAUNCHERS] = "1"

    def add(self, name, script):
        path = self.root / "notebooks" / f"{name}.ipynb"
        path.write_text(notebook_text(script), encoding="utf-8")

    @contextlib.contextmanager
    def start(self, *arguments, module="ruinlab.workflow", cwd=None, **env):
        """A running command, which is ended on leaving."""
        settings = self.env | {name: str(value) for name, value in env.items()}
        process = warm.Process(module, arguments, cwd or self.root, settings)
        try:
            yield process
        finally:
            process.kill()
            process.wait()
            process.stdout.close()

    def run(self, *arguments, **options):
        """The exit status and everything printed."""
        with self.start(*arguments, **options) as process:
            return process.finish(timeout=600)


def until(condition, seconds=300):
    """Wait for something that another process brings about."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def contents(folder):
    """The bytes of every file under a folder."""
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}
