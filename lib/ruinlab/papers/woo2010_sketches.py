"""The sketches of Woo (2010), rebuilt from their captions and the text on invented paths.

Each function draws on Matplotlib axes. The premium is 1.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

START = 3.0  # the initial surplus

Point = tuple[float, float]

# The waits and the claims of a path for each case of Corollary 12.
CASES: dict[str, tuple[list[float], list[float]]] = {
    "1(a)": ([2], [6]),
    "2(a)": ([1, 2], [2.2, 4.8]),
    "3(a)": ([1, 1, 2], [2, 2, 4]),
    "1(b)": ([2, 1.5], [1, 6.5]),
    "2(b)": ([1, 2, 1.5], [2.2, 1.2, 5.1]),
    "3(b)": ([1, 1, 2, 1.5], [2, 2, 1.2, 4.3]),
}


class _Path:
    """A path that its last claim ruins, with the time and level of each variable at ruin."""

    def __init__(self, waits: Sequence[float], claims: Sequence[float]) -> None:
        self.times = np.cumsum([0, *waits])
        self.after = START + self.times - np.cumsum([0, *claims])
        self.before = self.after + np.array([0, *claims])
        lowest = self.after[:-1].argmin()
        self.surplus = (self.times[-1], self.before[-1])
        self.deficit = (self.times[-1], self.after[-1])
        self.minimum = (self.times[lowest], self.after[lowest])
        self.previous = (self.times[-2], self.after[-2])

    def draw(self, ax: Any) -> None:
        corners = np.column_stack([self.before, self.after]).ravel()
        ax.plot(self.times.repeat(2), corners, label="_surplus")
        _zero(ax)

    def name_variables(self, ax: Any) -> None:
        marks = {
            "$u$": (0, START),
            "minimum $X_T$": self.minimum,
            "previous $R_{N_T-1}$": self.previous,
            "surplus $U_{T-}$": self.surplus,
            "−deficit $U_T$": self.deficit,
        }
        _mark(ax, marks)


def ordinary(ax: Any) -> None:
    """Figure 1.1: the four variables at ruin, and the three that follow from them."""
    path = _Path([1.2, 1.3, 2, 2.6], [1.5, 2.8, 1.1, 6])
    path.draw(ax)
    path.name_variables(ax)
    ruin_time, bottom = path.deficit
    _span(ax, "last wait", (path.previous[0], 0.3), (ruin_time, 0.3))
    _span(ax, "last ladder\nheight", (9.4, bottom), (9.4, path.minimum[1]))
    _span(ax, "last\nclaim", (11.4, bottom), (11.4, path.surplus[1]))
    ax.set(xlim=(-0.2, 12.5), ylim=(-2, 5.2))


def delayed(ax: Any) -> None:
    """Figure 1.2: the same variables, if a wait is under way at time 0."""
    path = _Path([0.7, 2, 2, 2.6], [1.2, 3.3, 1.2, 5.8])
    path.draw(ax)
    path.name_variables(ax)
    elapsed = 2
    ax.plot([-elapsed, 0], [START - elapsed, START], ":", color="grey", label="_before time 0")
    _span(ax, "elapsed $t^*$", (-elapsed, 0.3), (0, 0.3))
    _span(ax, "first\nwait", (0, 0.3), (path.times[1], 0.3))
    ax.set(xlim=(-2.5, 10), ylim=(-2, 5))


def discrete(ax: Any) -> None:
    """Figure 1.3: the same variables in discrete time."""
    claims = np.array([0, 0, 3, 0, 4, 0, 0, 0, 2, 0, 0, 8])
    periods = np.arange(claims.size)
    surplus = 4 + periods - np.cumsum(claims)
    ax.step(periods, surplus, where="post", label="_surplus")
    _zero(ax)
    when = {
        "$u$": 0,
        "minimum $X_T$": 4,
        "previous $R_{N(T)-1}$": 8,
        "surplus $U(T-1)$": 10,
        "−deficit $U(T)$": 11,
    }
    _mark(ax, {name: (t, surplus[t]) for name, t in when.items()}, above="surplus $U(T-1)$")
    ax.set(xlim=(-0.5, 15), ylim=(-3, 6))


def six_cases(axes: Sequence[Any]) -> None:
    """Figure 4.1: the cases of Corollary 12, on two rows of three axes."""
    for ax, (name, (waits, claims)) in zip(axes, CASES.items(), strict=True):
        path = _Path(waits, claims)
        path.draw(ax)
        marks = {"x": path.surplus, "−y": path.deficit}
        if path.minimum == path.previous:
            marks["z = v"] = path.minimum
        else:
            marks |= {"z": path.minimum, "v": path.previous}
        _mark(ax, marks)
        ax.set(title=name, xlabel="time", ylabel="surplus", xlim=(-0.2, 6.5), ylim=(-1.8, 6))
        ax.label_outer()


def _zero(ax: Any) -> None:
    ax.axhline(0, color="black", linestyle="-", linewidth=0.6, label="_zero")


def _mark(ax: Any, marks: Mapping[str, Point], above: str = "") -> None:
    """Dots, named below on their right. The one that is `above` is named there."""
    times, levels = zip(*marks.values(), strict=True)
    ax.plot(times, levels, "o", color="C1", label="_variables")
    for text, point in marks.items():
        offset = (4, 6) if text == above else (5, -12)
        ax.annotate(text, point, xytext=offset, textcoords="offset points")


def _span(ax: Any, text: str, start: Point, end: Point) -> None:
    """A double arrow, named above it if it is level and on its right if it is upright."""
    ax.annotate("", end, start, arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
    middle = np.add(start, end) / 2
    if start[1] == end[1]:
        ax.annotate(text, middle, xytext=(0, 5), textcoords="offset points", ha="center")
    else:
        ax.annotate(text, middle, xytext=(5, 5), textcoords="offset points")
