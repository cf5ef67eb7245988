"""The cost of `import ruinlab`, of `make` and of sweeps, each against what cannot be avoided."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import psutil
from harness import Row

from ruinlab.workflow import catalogue

RUINLAB = ("-m", "ruinlab.workflow")
LIGHT = [
    "import numpy as np\nimport ruinlab as rl\nfrom ruinlab.notebook import Report",
    'premium: float = 1.5\noutput_dir: str = ""',
    """report = Report("light")
u = np.linspace(0, 10, 21)
psi = rl.CompoundPoisson(premium=premium, rate=1, claims=rl.Erlang(2, 2)).ruin_probability(u)
report.table("Table 1", "The ruin probability.", {"psi": psi}, rows={"u": u})
with report.figure("Figure 1", "The same.", xlabel="u") as ax:
    ax.plot(u, psi)
report.verdict()""",
]
# In one process, so that papermill's own start is paid once.
ONE_BY_ONE = """
import sys, papermill
for path in sys.argv[1:]:
    papermill.execute_notebook(path, path + ".out.ipynb", progress_bar=False)
"""
# With the imports that only the page needs.
PAGE = """
import sys, time, ruinlab.workflow.store
start = time.perf_counter()
from ruinlab.workflow.view.page import write_page
write_page(sys.argv[1])
print(time.perf_counter() - start)
"""


def python(*arguments):
    """The seconds that a fresh interpreter takes."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)
    return time.perf_counter() - start


def write(path, sources):
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    for cell in cells[1:2]:
        cell.metadata.tags = ["parameters"]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


def watched(arguments, stage):
    """Seconds, and by `stage()` the most memory and open files of the command's processes."""
    memory = {}
    files = {}
    start = time.perf_counter()
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen([sys.executable, *map(str, arguments)], **silent) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                now = stage()
                # Forks share most of their pages, which PSS counts once.
                used = [each.memory_full_info() for each in family]
                total = sum(getattr(each, "pss", each.rss) for each in used)
                memory[now] = max(memory.get(now, 0), total)
                files[now] = max(files.get(now, 0), sum(each.num_fds() for each in family))
            time.sleep(0.5)
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, memory, files


def importing():
    python("-m", "compileall", Path(catalogue.__file__).parents[1])  # as pip has done for SciPy
    listing = "import sys, ruinlab; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", listing], text=True).split()
    public = [name for name in loaded if name.startswith("scipy.") and name.count(".") == 1]
    needed = ", ".join(name for name in public if "._" not in name)
    pairs = [(python("-c", "import ruinlab"), python("-c", f"import {needed}")) for _ in range(9)]
    ours, theirs = map(min, zip(*pairs, strict=True))
    name = "import ruinlab over the SciPy modules it loads"
    return Row(name, ours / theirs, at_most=1.3, note=f"{ours:.2f} s")


def making(scratch):
    empty = []
    for path in catalogue.locate():
        cells = json.loads(path.read_bytes())["cells"]
        first = next("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        empty.append(write(scratch / path.name, [f"{first}\nimport matplotlib.figure"]))
    ours, memory, _ = watched([*RUINLAB, "reproduce", "--out", scratch], lambda: "all")
    name = f"make over {len(empty)} empty notebooks with the same imports"
    ratio = ours / python("-c", ONE_BY_ONE, *empty)
    return Row(name, ratio, at_most=3, memory=memory["all"], note=f"{ours:.0f} s")


def sweeping(scratch):
    light = write(scratch / "light.ipynb", LIGHT)
    sweep = (*RUINLAB, "sweep", light, "--grid")
    ours = python(*sweep, "premium=1.1:3:20", "--out", scratch / "few")
    loop = sum(
        python(
            *("-m", "papermill", light, scratch / "out.ipynb"),
            *("-p", "premium", 1.1 + index / 10, "-p", "output_dir", scratch / f"loop-{index}"),
        )
        for index in range(20)
    )
    name = "a loop over papermill over a sweep, 20 sets"
    yield Row(name, loop / ours, at_least=5, note=f"{ours:.1f} s")
    page = float(subprocess.check_output([sys.executable, "-c", PAGE, scratch / "few"]))
    name = "the page over the rest of that sweep"
    yield Row(name, page / (ours - page), at_most=0.1, note=f"{page:.2f} s")

    many = scratch / "many"
    arguments = (*sweep, "premium=1.1:3:200", "--out", many)
    seconds, memory, files = watched(
        arguments, lambda: min(len(list(many.glob("sets/*"))), 199) // 50
    )
    name = "{} in the last 50 of 200 sets over the first 50"
    yield Row(
        name.format("memory"),
        memory[3] / memory[0],
        at_most=1.1,
        memory=memory[3],
        note=f"{seconds:.0f} s",
    )
    yield Row(name.format("open files"), files[3] / files[0], at_most=1.1, note=f"{files[3]} files")


def rows():
    yield importing()
    with tempfile.TemporaryDirectory() as scratch:
        yield making(Path(scratch))
        yield from sweeping(Path(scratch))
