"""The total's tails at any amounts, from as few windows as will serve them all."""

import math
from functools import cached_property

import numpy as np

from ruinlab.accuracy import EPS, Approx, Array
from ruinlab.driver import Goal
from ruinlab.solvers.aggregate.atoms import SAME_POINT
from ruinlab.solvers.aggregate.compound import Compound
from ruinlab.solvers.aggregate.window import LAW_ERROR, UNDERFLOW_EXPONENT, Window

LARGEST_AMOUNT = 1e290
MARGIN = 4  # tails are computed so much better than asked, since quantiles are made from them
NEARLY = 1e-11  # amounts or probabilities this close, relatively, are taken to be equal


class Tails:
    """The windows opened for one question, kept for its later amounts."""

    def __init__(self, total: Compound, goal: Goal, order: int = 0) -> None:
        self.total = total
        self.goal = goal.stricter(MARGIN)
        self.order = order
        self.windows: list[Window] = []

    def probability(self, x: Array, above: Array | bool) -> Approx:
        """P(S > x) where `above`, and elsewhere P(S ≤ x)."""
        if span := self.total.span:
            # Midway between two atoms, a smooth series and the true staircase agree.
            steps = np.floor(np.clip(x, -1, LARGEST_AMOUNT) / span * (1 + SAME_POINT))
            x = np.where(steps == 0, 0, np.where(x > LARGEST_AMOUNT, x, (steps + 1 / 2) * span))
        upper = x > self.total.centre
        value, error = self._smaller_tail(x)
        value = np.clip(np.where(upper == above, value, 1 - value), 0, 1)
        if (zero := x == 0).any():
            at_most, more, doubt = self._at_zero
            value = np.where(zero, np.where(above, more, at_most), value)
            error = np.where(zero, doubt * min(at_most, more), error)
        return Approx(value, error + EPS * value)

    def stop_loss(self, x: Array, mean: float) -> Approx:
        """E max(S - x, 0), which below the centre is `mean` - x + E max(x - S, 0)."""
        upper = x > self.total.centre
        value, error = self._smaller_tail(x)
        parity = np.where(upper, 0, mean - x)
        return Approx(value + parity, error + np.where(upper, 0, LAW_ERROR * mean))

    def nearest_atom(self, x: Array) -> Array:
        """x, or the atom of the total from which it differs only by rounding."""
        if span := self.total.span:
            return np.round(x / span) * span
        for window in self.windows:
            if (points := window.atoms()).size:
                above = points[
                    np.minimum(np.searchsorted(points, x * (1 - NEARLY)), points.size - 1)
                ]
                x = np.where(abs(above - x) <= NEARLY * x, above, x)
        return x

    @cached_property
    def _at_zero(self) -> tuple[float, float, float]:
        """P(S = 0), P(S > 0), and their relative error."""
        share = float(self.total.claims.sf(0))
        count = self.total.count(most=2 * UNDERFLOW_EXPONENT / share, change=-share)
        error = LAW_ERROR * UNDERFLOW_EXPONENT + count.relative_error()
        return math.exp(count.log_pgf(-share)), count.chance_of_excess(share), error

    def _smaller_tail(self, amounts: Array) -> Approx:
        """The tail away from the centre, or 0 at amounts that are not positive and finite."""
        x, index = np.unique(amounts, return_inverse=True)
        upper = x > self.total.centre
        answer = Approx(np.zeros(x.size), np.zeros(x.size))
        for side in (True, False):
            pending = np.flatnonzero((upper == side) & (x > 0) & (x <= LARGEST_AMOUNT))
            opened = [window for window in self.windows if window.upper == side]
            while pending.size:
                if opened:
                    window = opened.pop()
                else:
                    farthest = float(x[pending].max() if side else x[pending].min())
                    window = Window(self.total, farthest, side, self.order, self.goal)
                    self.windows.append(window)
                served = window.serves(x[pending])
                if served.any():
                    answer.put(pending[served], window.at(x[pending[served]]))
                    pending = pending[~served]
        return answer.at(index)
