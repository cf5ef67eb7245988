"""The object through which a notebook shows, saves and checks its results."""

import html
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.arguments import whole
from ruinlab.notebook import agreement, files, session
from ruinlab.notebook.checks import Check, Ledger, complaint, tally
from ruinlab.notebook.digits import power
from ruinlab.notebook.files import label
from ruinlab.notebook.parameters import OUTPUT
from ruinlab.notebook.tables import Grid, Table

CONTENTS = ("item", "kind", "file", "caption")
SUFFIXES = {"figure": (".png", ".pdf", ".csv"), "table": (".csv", ".tex")}
_MARKS = {"reproduced": "", "erratum": "†", "mismatch": "✗"}


class Report:
    """Converts the notebook's parameters in place, then takes its figures, tables and checks.

    Make it in the cell after the parameters. `name` is the notebook's: if it begins with a
    paper's, as `woo2010_bounds` does, results are compared with that paper's files in `data/`.
    `parameters` holds the values as plain data, laws as their text, and `is_default` says
    whether they are the paper's. `texts` holds the text files, by name, saved or not.
    """

    def __init__(self, name: str) -> None:
        declared, self.parameters = session.adopt(sys._getframe(1).f_globals)
        folder = self.parameters.pop(OUTPUT)
        self.folder = Path(folder).expanduser().resolve() if folder else None
        recorded = session.recorded_defaults(name)
        changed = []
        for key, value in self.parameters.items():
            default = recorded.get(key, declared[key].default)
            if label(value).replace(" ", "") != label(default).replace(" ", ""):
                changed.append(f"{key} = {label(value)}")
        self.is_default = not changed
        self.texts: dict[str, str] = {}
        self._ledger = Ledger(name)
        self._contents: dict[str, tuple[str, str, str, str]] = {}
        self._agreements: set[str] = set()
        if self.folder:  # until the verdict, no earlier run's may pass for this one's
            (self.folder / "checks.csv").unlink(missing_ok=True)
        if self._ledger.paper and changed:
            session.show(
                f"These are not the paper's parameters ({', '.join(changed)}), "
                "so nothing is compared with its printed results."
            )
        elif self._ledger.paper:
            session.show("These are the paper's parameters: results are compared with its print.")

    @contextmanager
    def figure(
        self,
        item: str,
        caption: str,
        panels: int | tuple[int, int] = 1,
        *,
        size: tuple[float, float] | None = None,
        sharex: bool = False,
        sharey: bool = False,
        **settings: Any,
    ) -> Iterator[Any]:
        """Yield axes to draw on, or a flat list of them; then show and save the figure.

        `settings` such as `xlabel`, `ylabel` and `yscale` apply to every panel.
        """
        from ruinlab.notebook import plotted, style

        with style.styled():
            figure = style.blank(panels, size, sharex=sharex, sharey=sharey)
            for axes in figure.axes:
                axes.set(**settings)
            yield figure.axes[0] if panels == 1 else list(figure.axes)
            if not (series := plotted.read_figure(figure)):
                raise ValueError(f"nothing was plotted in {item}")
            style.add_legends(figure)
            png = style.render(figure, "png")
            pdf = style.render(figure, "pdf") if self.folder else b""
            self._save(item, "figure", caption, png, pdf, plotted.as_csv(series))
        session.show(item, png=png)
        title, digest = _title(item, caption), plotted.digest(series)
        details = (
            f"<p>{html.escape(title)}</p>\n<details><summary>Digest of the plotted numbers"
            f"</summary><pre>{html.escape(digest)}</pre></details>"
        )
        session.show(f"{title}\n{digest}", html=details)

    def table(
        self,
        item: str,
        caption: str,
        data: Any,
        *,
        rows: Mapping[str, Any] | None = None,
        digits: int = 6,
        zero: float = 0.0,
    ) -> None:
        """Show and save a table, and judge those of its cells that the paper prints.

        `data` is a DataFrame, a dict of columns with `rows={"u": labels}`, or a dict of single
        values. Numbers show `digits` significant digits, and as 0 if smaller than `zero`.
        """
        table = Table(data, rows)
        checks = [
            self._ledger.number((item, row, column), _number(cell))
            for row, column, cell in table.cells()
            if self.is_default and (item, row, column) in self._ledger.printed
        ]
        digits = whole("digits", digits, least=4, most=10)
        self._save(item, "table", caption, table.csv(zero), table.shown(digits, zero, {}).latex())
        marks = {(check.row, check.column): _MARKS[check.verdict] for check in checks}
        grid, title = table.shown(digits, zero, marks), _title(item, caption)
        session.show(f"{title}\n{grid.text()}", html=grid.html(title))
        self._announce(item, checks)

    def compare(self, item: str, values: Any, *, row: Any = "", column: Any = "") -> None:
        """Judge printed numbers that stand in no table: one value, or a dict of them by row."""
        if self.is_default:
            by_row = values.items() if hasattr(values, "items") else [(row, values)]
            keyed = {(item, label(name), label(column)): _number(value) for name, value in by_row}
            self._announce(item, [self._ledger.number(*pair) for pair in keyed.items()])

    def statement(self, item: str, text: str, holds: Any, computed: Any = None) -> None:
        """Judge something the paper says. `holds` is a truth value, or an array of them."""
        true = _truth(holds)
        if self.is_default:
            evidence = str(true).lower() if computed is None else _full(computed)
            self._ledger.statement(item, text, true, evidence)
            session.show(f"{'✓' if true else '✗ mismatch in'} {item}: {text}")

    def erratum(
        self,
        item: str,
        *,
        printed: Any,
        corrected: Any,
        truth: Any = None,
        row: str = "",
        tol: float = 1e-6,
        atol: float = 0.0,
    ) -> None:
        """Confirm a listed erratum of a formula or statement: the print fails, the cure holds.

        With `truth`, the other two are values to set against it; without, they are truth values.
        `printed` is None for something too garbled to evaluate.
        """
        if not self.is_default:
            return

        def holds(form: Any) -> bool:
            if truth is None:
                return _truth(form)
            return not agreement.difference(form, truth, tol, atol)

        as_printed = printed is not None and holds(printed)
        computed = str(as_printed).lower() if truth is None else _full(truth)
        check = self._ledger.erratum((item, row, ""), as_printed, holds(corrected), computed)
        word = "† Erratum" if check.verdict == "erratum" else "✗ Mismatch"
        session.show(f"{word} in {item}{f', {row}' if row else ''}: {check.note}")

    def agree(
        self, what: str, first: Any, *others: Any, tol: float = 1e-9, atol: float = 0
    ) -> None:
        """Raise `Disagreement` unless `others` equal `first` to `tol` (relative) plus `atol`.

        An `Estimate`, or a list of them, may also be off by 4.5 standard errors.
        """
        if not others:
            raise TypeError("agree needs at least two results to compare")
        for other in others:
            if fault := agreement.difference(first, other, tol, atol):
                raise agreement.Disagreement(f"{what}: {fault}")
        sampled = [agreement.unpack(each)[1] is not None for each in (first, *others)]
        exact = f"to {power(tol)}" + (f" (absolute {power(atol)})" if atol else "")
        ways = [f"within {agreement.STANDARD_ERRORS} standard errors"] * any(sampled)
        if sampled.count(False) > 1 or tol > 1e-6:
            ways.insert(0, exact)
        elif atol:
            ways.append(power(atol))
        self._agreements.add(what)
        session.show(f"✓ {what} agree {' and '.join(ways)}")

    def verdict(self) -> None:
        """Close the notebook: count the verdicts, name each mismatch and save `checks.csv`."""
        checks = self._ledger.checks() if self.is_default else []
        self._write("checks.csv", files.csv_text([Check._fields, *checks]))
        if checks:
            items = {check.item: [c for c in checks if c.item == check.item] for check in checks}
            grid = Grid([["", "reproduced", "errata", "mismatches"]])
            grid += [[item, *map(str, tally(c))] for item, c in (items | {"All": checks}).items()]
            session.show(grid.text(), html=grid.html("Verdicts on the paper's print"))
        lines = [complaint(check) for check in checks if check.verdict == "mismatch"]
        if self._ledger.paper and not self.is_default:
            lines.append("These are not the paper's parameters, so nothing was compared with it.")
        if self._agreements:
            lines.append(f"Comparisons between methods: {len(self._agreements)}, all in agreement.")
        if lines:
            session.show("\n".join(lines))

    def _announce(self, item: str, checks: list[Check]) -> None:
        if checks:
            reproduced, errata, _ = tally(checks)
            line = f"{item}: {reproduced} of {len(checks)} printed values reproduced"
            line += f", {errata} listed as errata (†)" if errata else ""
            faults = [complaint(check) for check in checks if check.verdict == "mismatch"]
            session.show("\n".join([line if faults else f"✓ {line}", *faults]))

    def _save(self, item: str, kind: str, caption: str, *contents: str | bytes) -> None:
        stem = re.sub(r"[^\w.]+", "-", item.lower()).strip("-.")
        entry = (item, kind, stem, caption)
        # In JupyterLab a cell may be run again with another caption; a whole run saves its files.
        earlier = self._contents.get(stem, entry) if self.folder else entry
        if stem in ("", "checks", "contents") or earlier != entry:
            raise ValueError(f"the name {item!r} is taken: each figure and table needs its own")
        self._contents[stem] = entry
        for suffix, content in zip(SUFFIXES[kind], contents, strict=True):
            self._write(f"{stem}{suffix}", content)
        self._write("contents.csv", files.csv_text([CONTENTS, *self._contents.values()]))

    def _write(self, name: str, content: str | bytes) -> None:
        if isinstance(content, str):
            self.texts[name] = content
        if self.folder:
            files.write(self.folder / name, content)


def _title(item: str, caption: str) -> str:
    return f"{item[:1].upper()}{item[1:]}. {caption}".rstrip()


def _number(cell: Any) -> float:
    return float(cell.value if agreement.is_estimate(cell) else np.asarray(cell).item())


def _full(values: Any) -> str:
    """A value at full precision: of an array, the first."""
    if isinstance(values, str):
        return values
    return repr(agreement.unpack(values)[0].flat[0].item())


def _truth(holds: Any) -> bool:
    array = np.asarray(holds)
    if array.dtype != bool or not array.size:
        raise TypeError(f"a statement needs one or more truth values, not {holds!r:.60}")
    return bool(array.all())
