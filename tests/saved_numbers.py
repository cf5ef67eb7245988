"""Comparing what two runs of a notebook saved, blind to the noise of processor and BLAS."""

import csv
import io
import math

RELATIVE = 1e-6


def read_texts(folder):
    paths = [*folder.glob("*.csv"), *folder.glob("*.tex")]
    return {path.name: path.read_text(encoding="utf-8") for path in paths}


def differences(before, after):
    """A line for each file that is not the same in both, which map names to texts."""
    faults = [f"{name} is missing" for name in sorted(after.keys() - before.keys())]
    faults += [f"{name} is no longer made" for name in sorted(before.keys() - after.keys())]
    for name in sorted(before.keys() & after.keys()):
        if before[name] != after[name] and (fault := _difference(name, before[name], after[name])):
            faults.append(f"{name}: {fault}")
    return faults


def _difference(name, before, after):
    if not name.endswith(".csv"):
        return "the text differs"
    old, new = (list(csv.reader(io.StringIO(text))) for text in (before, after))
    if list(map(len, old)) != list(map(len, new)):
        return "the rows or columns differ"
    floors = _noise(name, new)
    for line, (was, now, floor) in enumerate(zip(old, new, floors, strict=True), start=1):
        for a, b, noise in zip(was, now, floor, strict=True):
            if a != b and not _close(_number(a), _number(b), noise):
                return f"line {line} has {a}, but the notebook gives {b}"
    return ""


def _noise(name, rows):
    """For each cell, the absolute error that a value near zero may carry."""
    if rows[0][:2] != ["panel", "series"]:  # a table clears its own, with zero=
        return [[1e-12 * (name == "checks.csv")] * len(row) for row in rows]
    sizes = {}
    for panel, _, *values in rows[1:]:
        for axis, value in zip("xyyy", map(_number, values), strict=True):
            if math.isfinite(abs(value)):
                sizes[panel, axis] = max(sizes.get((panel, axis), 0), abs(value))
    return [[0, 0, *(1e-11 * sizes.get((row[0], axis), 0) for axis in "xyyy")] for row in rows]


def _close(a, b, noise):
    return abs(a - b) <= RELATIVE * min(abs(a), abs(b)) + noise


def _number(text):
    try:
        return complex(text)
    except ValueError:
        return math.nan
