"""Reliability classes (Woo, 2010, section 1.3), tested on a grid of a few hundred ages."""

from collections.abc import Callable

import numpy as np

from ruinlab.accuracy import Array
from ruinlab.laws import Law

ODDS = np.append(np.geomspace(1e-7, 1e7, 120), np.geomspace(1e7, 1e200, 40))  # against lasting
SIZES = np.geomspace(1e-6, 1e3, 60)  # in typical ones
MAX_KNOTS = 40
SLACK = 1e-9
NEAR_END = 1e-5
FLOOR = 1e-200

Tail = Callable[[Array], Array]


def ages(law: Law) -> Array:
    """Quantiles out to the far tail, with both sides and the halves of the knots."""
    knots = law.knots[:: 1 + law.knots.size // MAX_KNOTS]
    graded = law.scale * SIZES
    around = np.outer(knots, [0.5, 1 - SLACK, 1 + SLACK]).ravel()
    x = np.unique(np.concatenate([[0], law.isf(1 / (1 + ODDS)), graded, around]))
    return x[abs(x / law.support()[1] - 1) > NEAR_END]  # where a tail ends, it is mostly rounding


def order(joint: Array, product: Array) -> set[str]:
    """ "W" if `joint` is nowhere below `product`, "B" if nowhere above; both if they are equal."""
    slack = SLACK * np.maximum(joint, product) + FLOOR
    signs = {"W": joint >= product - slack, "B": joint <= product + slack}
    return {letter for letter, holds in signs.items() if holds.all()}


def compare(envelope: Tail, tail: Tail, x: Array) -> set[str]:
    """The `order` of envelope(x + y) and envelope(x) tail(y): Woo's (6.15) and (6.16)."""
    return order(envelope(np.add.outer(x, x)), np.outer(envelope(x), tail(x)))


def classes(law: Law) -> frozenset[str]:
    """Which of NWU, NWUC, NWUE (new worse than used) and NBU, NBUC, NBUE (better) hold."""
    x = ages(law)
    found = {f"N{letter}U" for letter in compare(law.sf, law.sf, x)}
    if law.mean() < np.inf:
        found |= {f"N{letter}UC" for letter in compare(law.stop_loss, law.sf, x)}
        found |= {f"N{letter}UE" for letter in order(law.stop_loss(x), law.mean() * law.sf(x))}
    return frozenset(found)
