"""The one place that decides when an answer is good enough, or has cost enough.

A solver is a generator of ever better answers, each with its error. It ends only when it can do
no better. `converge` draws on one solver, and `fall_back` on several in turn.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import NEGLIGIBLE, Approx, Array, Unsolved

log = logging.getLogger("ruinlab")

# Work is counted, not timed, so that a question has one answer on every machine. A unit is what a
# laptop does in about a nanosecond.
BUDGET = 1e10
BUDGET_PER_POINT = 2e6  # so that a surface is not starved
SPARE_WORK = 3e8  # what may go to the relative accuracy of a negligible value
LEAST_TOL = 1e-15

PATIENCE = 4  # answers in a row that gain nothing, before a solver is given up
GAIN = 0.85  # an error must shrink to this share to count as a gain
SETTLED = 1e-2  # above this relative error a solver may still be resolving a narrow peak


@dataclass(eq=False)
class Work:
    """The work done so far on one question, by all its solvers."""

    spent: float = 0.0


@dataclass(frozen=True, eq=False)
class Goal:
    """When to stop: at an error within `tol` or `atol`, or when the work passes its `limit`.

    Errors below `negligible` are only pursued while the question is still cheap.
    """

    tol: float
    atol: float = 0.0
    negligible: float = 0.0
    budget: float = BUDGET
    limit: float = BUDGET
    work: Work = field(default_factory=Work)

    @classmethod
    def of(cls, tol: float, atol: float | None = None, points: int = 1) -> "Goal":
        """The goal that a user's arguments set."""
        if not LEAST_TOL <= arguments.positive("tol", tol) < 1:
            raise ValueError(f"tol is relative and must lie between 1e-15 and 1, not {tol}")
        budget = BUDGET + BUDGET_PER_POINT * points
        if atol is None:
            return cls(tol, negligible=NEGLIGIBLE, budget=budget, limit=budget)
        return cls(tol, arguments.non_negative("atol", atol), budget=budget, limit=budget)

    def allowed(self, value: Array) -> Array:
        """The error that is good enough for these values."""
        floor = self.negligible if self.work.spent > SPARE_WORK else 0.0
        return np.maximum(self.tol * abs(value), max(self.atol, floor))

    def met(self, answer: Approx) -> Array:
        """Where `answer` is good enough."""
        return answer.meets(0, self.allowed(answer.value))

    def spend(self, work: float) -> None:
        """Count work done."""
        self.work.spent += work

    def affords(self, work: float) -> bool:
        """Whether so much more work stays within the limit."""
        return self.work.spent + work <= self.limit

    @property
    def exhausted(self) -> bool:
        """Whether the best answer so far will have to do."""
        return self.work.spent > self.limit

    def stricter(self, factor: float) -> "Goal":
        """The goal for a part of an answer whose errors are magnified by `factor`."""
        tol = max(self.tol / factor, LEAST_TOL)
        return replace(self, tol=tol, atol=self.atol / factor, negligible=self.negligible / factor)

    def scaled(self, factor: float) -> "Goal":
        """The goal for values that are `factor` times those wanted."""
        return replace(self, atol=self.atol * factor, negligible=self.negligible * factor)

    def relative(self, tol: float) -> "Goal":
        """A goal of this relative error alone, on the same budget."""
        return replace(self, tol=tol, atol=0.0, negligible=0.0)

    def within(self, atol: float) -> "Goal":
        """The same goal, which an absolute error of `atol` meets too."""
        return replace(self, atol=max(self.atol, atol))

    def share(self, fraction: float) -> "Goal":
        """The same goal with this `fraction` of the budget from now on, or for a search several."""
        limit = self.work.spent + fraction * self.budget
        return replace(
            self,
            limit=limit if fraction > 1 else min(self.limit, limit),
            budget=fraction * self.budget,
        )


def converge(answers: Iterable[Approx], goal: Goal) -> Approx:
    """The best of `answers`, drawn until they meet the goal, stall, or have used up its budget."""
    best = None
    idle = 0
    for answer in answers:
        if best is None:
            best = answer
        else:
            earlier = _doubted(best, answer)
            gaining = (answer.error < GAIN * best.error) | ~earlier.meets(SETTLED)
            idle = 0 if (gaining & ~goal.met(earlier)).any() else idle + 1
            best = earlier.or_better(answer)
        stuck = goal.exhausted or idle >= PATIENCE
        if goal.met(best).all() or (stuck and np.isfinite(best.error).all()):
            break
    if best is None:
        raise Unsolved("it does not converge")
    return best


def _doubted(earlier: Approx, later: Approx) -> Approx:
    """Coarse answers can agree by chance, so a later one that differs overrules their error."""
    with np.errstate(invalid="ignore"):
        gap = abs(later.value - earlier.value)
        refuted = gap > earlier.error + later.error
    return Approx(earlier.value, np.where(refuted, gap + later.error, earlier.error))


def by_group(groups: Array, solve: Callable[[Array], Iterable[Approx]], goal: Goal) -> Approx:
    """Converge apart the points of each group. `solve` takes their indices."""
    if groups.min() == groups.max():
        return converge(solve(np.arange(groups.size)), goal)
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order])) + 1
    parts = [converge(solve(index), goal) for index in np.split(order, starts)]
    return Approx.join(parts).at(np.argsort(order))


class Attempt(NamedTuple):
    """A way to the answers at some of the points, and the `share` of the budget it may use.

    A `last_resort` is too slow to be worth a better answer, and is only asked for a first one.
    """

    name: str
    solve: Callable[[Array, Goal], Iterator[Approx]]
    share: float = 1.0
    last_resort: bool = False


def fall_back(attempts: Iterable[Attempt], goal: Goal, size: int, advice: str = "") -> Approx:
    """Make the attempts in turn, each on those of the `size` points that still miss the goal."""
    best = Approx.unknown(size)
    reasons: dict[str, Unsolved] = {}
    todo = np.arange(size)
    for name, solve, share, last_resort in attempts if size else ():
        if last_resort and np.isfinite(best.error).all():
            continue
        own = goal.share(share)
        try:
            found = converge(solve(todo, own), own)
        except Unsolved as reason:
            log.debug("%s declined, because %s", name, reason)
            reasons[name] = reason
            continue
        if np.iscomplexobj(found.value):
            best = Approx(best.value.astype(complex), best.error)
        best.put(todo, _doubted(best.at(todo), found).or_better(found))
        asked = todo.size
        todo = np.flatnonzero(~goal.met(best))
        log.debug(
            "%s met tol=%.1e at %d of %d points; work so far %.1e",
            *(name, goal.tol, asked - todo.size, asked, goal.work.spent),
        )
        if not todo.size or (goal.exhausted and np.isfinite(best.error).all()):
            break
    if not np.isfinite(best.error).all():
        listed = "; ".join(f"{name}: {reason}" for name, reason in reasons.items())
        raise Unsolved(f"cannot compute this ({listed or 'it does not converge'}){advice}")
    return best
