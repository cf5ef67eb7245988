"""Runs each benchmark file in a process of its own, and prints their rows as one table."""

import json
import os
import platform
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Row, Skip

HERE = Path(__file__).resolve().parent
TOPICS = sorted(path.stem for path in HERE.glob("*.py") if path.stem not in ("harness", "run"))


def record(topic: str, results: str) -> None:
    """In the child: a line for each row as it comes, so that a later failure loses none."""
    with Path(results).open("w", buffering=1, encoding="utf-8") as file:
        try:
            for row in runpy.run_path(str(HERE / f"{topic}.py"))["rows"]():
                print(json.dumps(row, default=float), file=file)
        except Skip as reason:
            print(json.dumps(str(reason)), file=file)


def cells(topic: str, row: Row) -> list[str]:
    limits = {"≥": row.at_least, "≤": row.at_most}
    target = ", ".join(f"{sign} {limit:g}" for sign, limit in limits.items() if limit is not None)
    return [
        topic,
        row.name,
        f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}",
        target + ("" if meets(row) else " MISSED"),
        "" if row.error is None else f"{row.error:.0e}",
        "" if row.memory is None else f"{row.memory / 1e6:.1f} MB",
        row.note,
    ]


def meets(row: Row) -> bool:
    above = row.at_least is None or row.ratio >= row.at_least
    return above and (row.at_most is None or row.ratio <= row.at_most)


def main(topics: list[str]) -> int:
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"no benchmark {min(unknown)}: choose from {', '.join(TOPICS)}")
    table = [["topic", "ratio of", "value", "target", "error", "peak memory", "note"]]
    remarks, sound = [], True
    # One BLAS thread, so that a ratio does not depend on who else is using the cores.
    env = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"} | dict(os.environ)
    for topic in topics or TOPICS:
        print(f"Running {topic}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as scratch:
            (results := Path(scratch) / "rows").touch()
            command = [sys.executable, __file__, "--record", topic, results]
            if subprocess.run(command, env=env, stdout=sys.stderr).returncode:
                remarks.append(f"{topic} failed: see its traceback above")
                sound = False
            for entry in map(json.loads, results.read_text(encoding="utf-8").splitlines()):
                if isinstance(entry, str):
                    remarks.append(f"{topic} skipped some rows: {entry}")
                else:
                    table.append(cells(topic, row := Row(*entry)))
                    sound &= meets(row)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    for line in table:
        print(f"| {' | '.join(map(str.ljust, line, widths))} |")
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"\nPython {platform.python_version()} on {machine}", *remarks, sep="\n")
    return 0 if sound else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["--record"]:
        record(*sys.argv[2:])
    else:
        sys.exit(main(sys.argv[1:]))
