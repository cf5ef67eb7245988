"""The object through which a notebook shows, saves and checks its results."""

import html
import re
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.arguments import whole
from ruinlab.notebook import agreement, files, session
from ruinlab.notebook.checks import HEADINGS, Check, Score, complaint
from ruinlab.notebook.digits import power
from ruinlab.notebook.files import label
from ruinlab.notebook.ledger import Ledger
from ruinlab.notebook.parameters import OUTPUT, refuse_unknown
from ruinlab.notebook.tables import Grid, Table

CONTENTS = ("item", "kind", "file", "caption")
SUFFIXES = {"figure": (".png", ".pdf", ".csv"), "table": (".csv", ".tex")}
_MARKS = {"erratum": "†", "remark": "‡", "mismatch": "✗"}
_OTHERS = {
    "erratum": "among the errata (†)",
    "remark": "with a remark (‡)",
    "uncounted": "met but not counted",
}
_ERROR_BAR = 2  # standard errors


class Report:
    """Converts the notebook's parameters in place, then takes its figures, tables and checks.

    Make it in the cell after the parameters.

    Parameters
    ----------
    name : str
        The notebook's. If it begins with a paper's, as `woo2010_bounds` does, results are
        compared with that paper's files in `data/`.
    chosen : bool or list of str
        The parameters for which the paper gives no value, or True if it gives none at all.

    Attributes
    ----------
    parameters : dict
        The values as plain data, with laws as their text.
    changed : dict
        Those of them that differ from the defaults.
    is_default : bool
        Whether they are the defaults. Only then is anything compared with the print.
    texts : dict
        The text files by name, whether they are saved or not.
    """

    def __init__(self, name: str, *, chosen: bool | Sequence[str] = False) -> None:
        self._name = name
        self._namespace = sys._getframe(1).f_globals
        declared, self.parameters = session.adopt(self._namespace)
        folder = self.parameters.pop(OUTPUT)
        self.folder = Path(folder).expanduser().resolve() if folder else None
        recorded = session.recorded_defaults(name)
        self.changed: dict[str, Any] = {}
        for key, value in self.parameters.items():
            default = recorded.get(key, declared[key].default)
            if label(value).replace(" ", "") != label(default).replace(" ", ""):
                self.changed[key] = value
        self.is_default = not self.changed
        self.texts: dict[str, str] = {}
        self._ledger = Ledger(name)
        self._contents: dict[str, tuple[str, str, str, str]] = {}
        self._agreements: set[str] = set()
        if self.folder:  # until the verdict, no earlier run's may pass for this one's
            (self.folder / "checks.csv").unlink(missing_ok=True)
        if not isinstance(chosen, bool):
            refuse_unknown(chosen, self.parameters)
        if self._ledger.paper:
            session.show(_whose_parameters(self.changed, chosen))

    def require(self, condition: Any, message: str) -> None:
        """Refuse the parameters, with `message` as the cause, unless `condition` holds throughout.

        It is for conditions between parameters. The range of one is its annotation.

        Parameters
        ----------
        condition : bool or array of bool
            What the parameters must satisfy.
        message : str
            The text of the `ValueError` that is raised if they do not.
        """
        if not np.all(condition):
            raise ValueError(message)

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
        """In a `with` statement, give axes to draw on; then show and save the figure.

        Parameters
        ----------
        item : str
            Its label, such as "Figure 2", which also names its files.
        caption : str
            What it shows.
        panels : int or (int, int)
            How many panels, or their rows and columns.
        size : (float, float), optional
            The width and the height in inches.
        sharex, sharey : bool
            Whether the panels have that axis in common.
        **settings
            For every panel, such as `xlabel`, `ylabel` and `yscale`.

        Yields
        ------
        matplotlib axes, or a flat list of them
            What is drawn with a label gets an entry in the legend.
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
        session.show(item, png=png, note={"item": item, "panels": plotted.looks(series)})
        title, digest = _title(item, caption), plotted.digest(series)
        details = (
            f"<p>{html.escape(title)}</p>\n<details><summary>Digest of the plotted numbers"
            f"</summary><pre>{html.escape(digest)}</pre></details>"
        )
        session.show(f"{title}\n{digest}", html=details)

    def simulated(
        self, axes: Any, x: Any, estimates: Any, *, like: Any = None, bars: bool = True
    ) -> None:
        """Draw estimates as dots. All the dots of a panel share one entry in the legend.

        Parameters
        ----------
        axes : matplotlib axes
            The panel.
        x : array
            Where the dots stand.
        estimates : list of Estimate
            One for each x.
        like : matplotlib line, optional
            The curve that they check, whose colour and name they take.
        bars : bool
            Whether to draw two standard errors to each side.
        """
        from ruinlab.notebook.style import SIMULATED

        value, stderr = agreement.unpack(estimates)
        name = "" if like is None else like.get_label().lstrip("_")
        named = name and not name.startswith("child")  # matplotlib's name for an unlabelled line
        axes.errorbar(
            x,
            value,
            _ERROR_BAR * stderr if bars and stderr is not None else None,
            fmt="o",
            linestyle="none",
            elinewidth=0.9,
            color="black" if like is None else like.get_color(),
            label=f"{SIMULATED}, {name}" if named else SIMULATED,
        )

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

        Parameters
        ----------
        item : str
            Its label, such as "Table 1", which also names its files.
        caption : str
            What it holds.
        data : DataFrame or dict
            A dict has the columns if `rows` is given, and otherwise single values. A cell is a
            number, an `Estimate` or text.
        rows : dict, optional
            The heading of the rows with their labels, as in `{"u": [0, 5]}`.
        digits : int
            The significant digits shown, from 4 to 10. The CSV file has 12.
        zero : float
            Numbers smaller than this are rounding error, and become 0.
        """
        table = Table(data, rows)
        checks = [
            self._ledger.number((item, row, column), _number(cell))
            for row, column, cell in table.cells()
            if self.is_default and (item, row, column) in self._ledger.numbers
        ]
        digits = whole("digits", digits, least=4, most=10)
        self._save(item, "table", caption, table.csv(zero), table.shown(digits, zero, {}).latex())
        marks = {(check.row, check.column): _MARKS.get(check.verdict, "") for check in checks}
        grid, title = table.shown(digits, zero, marks), _title(item, caption)
        session.show(f"{title}\n{grid.text()}", html=grid.html(title))
        self._announce(item, checks)

    def compare(self, item: str, values: Any, *, row: Any = "", column: Any = "") -> None:
        """Judge printed numbers that stand in no table.

        Parameters
        ----------
        item : str
            The paper's label for them.
        values : float or dict
            One computed value, or several by their row.
        row, column : str or number
            Their place in the paper's file in `data/`. The keys of a dict replace `row`.
        """
        if self.is_default:
            by_row = values.items() if hasattr(values, "items") else [(row, values)]
            keyed = {(item, label(name), label(column)): _number(value) for name, value in by_row}
            self._announce(item, [self._ledger.number(*pair) for pair in keyed.items()])

    def printed(self, item: str, row: Any = "", column: Any = "") -> str:
        """Look up a printed number, for an audit to show. No result may depend on it.

        Parameters
        ----------
        item : str
            The paper's label for it.
        row, column : str or number
            Its place in the paper's file in `data/`.

        Returns
        -------
        str
            The number as it is printed.
        """
        return self._ledger.printed((item, label(row), label(column)))

    def statement(self, item: str, text: str, holds: Any, computed: Any = None) -> None:
        """Judge something that the paper says.

        Parameters
        ----------
        item : str
            The paper's label for where it says so.
        text : str
            The claim in words.
        holds : bool or array of bool
            Whether it is true. A single false value is a mismatch.
        computed : float, optional
            The evidence, for `checks.csv`.
        """
        self._state(item, text, holds, computed, counted=True)

    def illustration(self, item: str, text: str, holds: Any) -> None:
        """Check what holds by a chosen seed or fitted inputs. The scoreboard does not count it.

        Parameters
        ----------
        item : str
            The paper's label for the illustration.
        text : str
            What it is to show.
        holds : bool or array of bool
            Whether it does.
        """
        self._state(item, text, holds, None, counted=False)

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

        Parameters
        ----------
        item, row : str
            Its place in the paper's errata.
        printed, corrected
            The values of the two forms, or without `truth` whether each holds. With
            `printed=None` no error is shown, and the verdict is only a remark.
        truth : optional
            The values by an independent method.
        tol, atol : float
            How close to `truth` a form must come, relatively and absolutely.
        """
        if self.is_default:
            as_printed = None if printed is None else _holds(printed, truth, tol, atol)
            as_corrected = _holds(corrected, truth, tol, atol)
            computed = str(bool(as_printed)).lower() if truth is None else _full(truth)
            _tell(self._ledger.erratum((item, row, ""), as_printed, as_corrected, computed))

    def remark(
        self,
        item: str,
        meant: Any,
        *,
        truth: Any = None,
        row: str = "",
        tol: float = 1e-6,
        atol: float = 0.0,
    ) -> None:
        """Confirm a listed remark: read as its author meant it, the print holds.

        Parameters
        ----------
        item, row : str
            Its place in the paper's errata.
        meant
            The values of that reading, or without `truth` whether it holds.
        truth : optional
            The values by an independent method.
        tol, atol : float
            How close to `truth` the reading must come, relatively and absolutely.
        """
        if self.is_default:
            holds = _holds(meant, truth, tol, atol)
            computed = str(holds).lower() if truth is None else _full(truth)
            _tell(self._ledger.remark((item, row, ""), holds, computed))

    def agree(
        self,
        what: str,
        first: Any,
        *others: Any,
        tol: float = 1e-9,
        atol: float = 0,
        item: str | Sequence[str] = (),
        paths: int | None = None,
        scale: Any = 1.0,
        heaviest: Any = 0.0,
    ) -> None:
        """Raise `Disagreement` unless several methods give one result, at any parameters.

        Parameters
        ----------
        what : str
            The methods, as the subject of "agree".
        first, others
            Numbers, estimates, or arrays, lists or dicts of them. An `Estimate` may be off by
            4.5 standard errors at the defaults, and by 6 elsewhere.
        tol, atol : float
            The relative and the absolute tolerance.
        item : str or list of str
            The paper's labels for the formulas that this confirms. Each gets a row in `checks.csv`.
        paths : int, optional
            The paths behind each estimate of a quantity that cannot be negative. With it, an
            event that few of them or nearly all of them meet is allowed for.
        scale : float or array
            About what one path gives when it counts: 1 for a probability.
        heaviest : float or array
            For a small part of what weighted paths estimate, such as a bin of a histogram: what
            the heaviest path would give if it fell there. It needs `paths`.
        """
        if not others:
            raise TypeError("agree needs at least two results to compare")
        if paths is None and np.any(heaviest):
            raise TypeError("heaviest needs the number of paths")
        limit = agreement.STANDARD_ERRORS if self.is_default else agreement.STANDARD_ERRORS_UNSEEN
        chance = agreement.Chance(limit, paths, np.asarray(scale, float), heaviest)
        for other in others:
            if fault := agreement.difference(first, other, tol, atol, chance):
                raise agreement.Disagreement(f"{what}: {fault}")
        sampled = [agreement.unpack(each)[1] is not None for each in (first, *others)]
        exact = f"to {power(tol)}" + (f" (absolute {power(atol)})" if atol else "")
        ways = [f"within {limit} standard errors"] * any(sampled)
        if sampled.count(False) > 1 or tol > 1e-6:
            ways.insert(0, exact)
        elif atol:
            ways.append(power(atol))
        evidence = f"{what} agree {' and '.join(ways)}"
        for each in [item] if isinstance(item, str) else item:
            self._ledger.formula(each, evidence)
        self._agreements.add(what)
        session.show(f"✓ {evidence}")

    def verdict(self) -> None:
        """Close the notebook: show its score, name each mismatch and save `checks.csv`."""
        checks: list[Check] = []
        lines = []
        if self.is_default:
            checks = list(self._ledger.given.values())
            missed = self._ledger.missed()
            # data/ grows with the project's own notebook, which a user's copy cannot know.
            if missed and session.is_copy(self._name, self._namespace):
                lines.append(f"This copy leaves {len(missed)} entries of data/ unchecked.")
            else:
                checks += missed
        elif self._ledger.paper:
            lines.append("These are not the defaults, so nothing was compared with the print.")
        self._write("checks.csv", files.csv_text([Check._fields, *checks]))
        if checks:
            grid = Grid([list(HEADINGS), Score.of(checks).cells()])
            session.show(grid.text(), html=grid.html("Verdicts on the paper's print"))
        lines += [complaint(check) for check in checks if check.verdict == "mismatch"]
        if self._agreements:
            lines.append(f"Comparisons between methods: {len(self._agreements)}, all in agreement.")
        if lines:
            session.show("\n".join(lines))

    def _state(self, item: str, text: str, holds: Any, computed: Any, counted: bool) -> None:
        true = _truth(holds)
        if self.is_default:
            evidence = str(true).lower() if computed is None else _full(computed)
            self._ledger.statement(item, text, true, evidence, counted)
            aside = "" if counted else " (an illustration, not counted)"
            session.show(f"{'✓' if true else '✗ mismatch in'} {item}: {text}{aside}")

    def _announce(self, item: str, checks: list[Check]) -> None:
        if not checks:
            return
        count = Counter(check.verdict for check in checks)
        counted = len(checks) - count["uncounted"]
        parts = [f"{count['reproduced']} of {counted} printed values reproduced"] if counted else []
        parts += [
            f"{count[verdict]} {words}" for verdict, words in _OTHERS.items() if count[verdict]
        ]
        line = f"{item}: {', '.join(parts)}"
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


def _whose_parameters(changed: Mapping[str, Any], chosen: bool | Sequence[str]) -> str:
    if changed:
        values = ", ".join(f"{key} = {label(value)}" for key, value in changed.items())
        whose = "the defaults" if chosen else "the paper's parameters"
        return f"These are not {whose} ({values}), so nothing is compared with the printed results."
    if chosen is True:
        return "The paper prints no parameters, so its results are checked at these, chosen here."
    but = f", but for {', '.join(chosen)}, chosen here" if chosen else ""
    return f"These are the paper's parameters{but}: results are compared with its print."


def _tell(check: Check) -> None:
    place = f"{check.item}, {check.row}" if check.row else check.item
    note = check.note.removeprefix(f"{check.item}: ")
    session.show(f"{_MARKS[check.verdict]} {check.verdict.title()} in {place}: {note}")


def _holds(form: Any, truth: Any, tol: float, atol: float) -> bool:
    return _truth(form) if truth is None else not agreement.difference(form, truth, tol, atol)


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
