"""What an executed notebook has to say to whoever ran it: a summary, and its warnings.

Both are read from what the cells showed, so they need nothing of the notebook's code.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

TERMINAL = "terminal"  # `ruinlab run` prints what a cell with this tag shows
WARNINGS = "warnings"  # each line that a cell with this tag shows is a warning

# What `warnings.warn` prints: file, line, category, and the first line of the message.
# The file is `sys` if the warning's `stacklevel` points beyond the stack.
_PYTHON_WARNING = re.compile(r"^.*?(?:\.pyx?|>|\bsys):\d+: (\w+:\s+.*)$", re.MULTILINE)


def summary(executed: bytes) -> str:
    """The plain text shown by the cells that are tagged `terminal`."""
    shown = [_shown(cell) for cell in _cells(executed) if TERMINAL in _tags(cell)]
    return "\n\n".join(text for text in shown if text)


def warnings_in(executed: bytes, stderr: str = "") -> list[str]:
    """Python's warnings, each after its cell, and the lines of the cells tagged `warnings`.

    `stderr` is all that the cells wrote there. It adds the warnings that the notebook has lost,
    because a cell cleared its output or the run was cut short.
    """
    found = []
    placed = set()
    for cell in _cells(executed):
        errors = "".join(_text(output) for output in cell["outputs"] if _is_stderr(output))
        for warning in _python_warnings(errors):
            found.append(f"cell {cell['execution_count']}: {warning}")
            placed.add(warning)
        if WARNINGS in _tags(cell):
            found += [line.strip() for line in _shown(cell).splitlines() if line.strip()]
    found += [warning for warning in _python_warnings(stderr) if warning not in placed]
    return list(dict.fromkeys(found))


def counted(count: int, noun: str) -> str:
    """`1 warning`, `2 warnings`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def clipped(text: str, length: int) -> str:
    """`text` cut in the middle, since laws, paths and messages matter at both ends."""
    half = length // 2
    return text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}"


def _python_warnings(text: str) -> list[str]:
    return [" ".join(warning.split()) for warning in _PYTHON_WARNING.findall(text)]


def _cells(executed: bytes) -> Iterator[dict[str, Any]]:
    try:
        cells = json.loads(executed).get("cells", [])
    except ValueError:  # the run left no notebook, or half of one
        cells = []
    return (cell for cell in cells if cell["cell_type"] == "code")


def _tags(cell: dict[str, Any]) -> list[str]:
    return cell["metadata"].get("tags", [])


def _shown(cell: dict[str, Any]) -> str:
    texts = [_text(output) for output in cell["outputs"] if not _is_stderr(output)]
    return "".join(texts).strip("\n")


def _is_stderr(output: dict[str, Any]) -> bool:
    return output.get("name") == "stderr"


def _text(output: dict[str, Any]) -> str:
    if output["output_type"] == "stream":
        return "".join(output["text"])
    forms = output.get("data", {})
    if any(form.startswith("image/") for form in forms):  # its text only names it
        return ""
    return "".join(forms.get("text/plain", "")) + "\n"
