"""A claim rate that is drawn once: the answer is the mean of those at each fixed rate.

The mean is a composite rule on the rate's quantiles, whose panels are halved. Its error is the gap
from the rule before.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ruinlab.accuracy import Approx, Unsolved
from ruinlab.laws import Atoms
from ruinlab.numerics.quadrature import gauss, sum_by
from ruinlab.processes import Process, RedrawnRate
from ruinlab.solvers.request import Reading, Request

ORDER = 8  # nodes a panel
FIRST_PANELS = 3
FARTHEST_SCORE = 8.2  # normal scores beyond this hold 1e-16
LOWEST_SCORE = 5  # low rates matter little, since ruin only grows with the rate
EVEN_SCORES = 3  # up to here panels are about equal
FEW_RATES = 64  # so many atoms are simply summed
MAX_LEVEL = 9
GRADING = 4  # octaves of panels round the critical rate, beyond those that the surplus calls for
GRADED_SHARE = 8  # an octave there has one panel for so many elsewhere
MARGIN = 4
GAP_MARGIN = 4  # from the gap between two rules to an error
FIRST_CHANCE = 1e-7  # the first two rules have been seen to share half of this
CHANCE_SHRINKS = 0.03


def is_exact(process: RedrawnRate) -> bool:
    """Whether the rate takes so few values that `rule` lists them."""
    return not process.rate.has_density and process.rate.atoms.points.size <= FEW_RATES


def rule(process: RedrawnRate, request: Request, level: int, share: float = 1) -> Atoms:
    """Rates and weights that stand for the rate's law. Every second level doubles their number.

    An answer that varies little with the rate needs only a `share` of the usual panels.
    """
    law = process.rate
    if is_exact(process):
        return law.atoms
    count = max(round(share * FIRST_PANELS * 2 ** (level / 2)), level + 1)
    # Panels are narrower in the middle, where the mass is.
    low, high = np.arcsinh(np.array([-LOWEST_SCORE, FARTHEST_SCORE]) / EVEN_SCORES)
    scores = EVEN_SCORES * np.sinh(np.linspace(low, high, count + 1))
    edges = np.append(law.support()[0], law.isf(special.ndtr(-scores)))
    if request.reading not in (Reading.UNTIL, Reading.DENSITY) and process.critical_rate:
        # In the long run the answer bends at the rate that uses up the premium.
        depth = GRADING + math.log2(1 + request.u.max() / process.scale)
        gaps = np.exp2(-np.linspace(0, depth, math.ceil(depth * count / GRADED_SHARE) + 1))
        graded = process.critical_rate * np.concatenate([1 - gaps, [1], 1 + gaps])
        edges = np.append(edges, graded[(graded > edges[0]) & (graded < edges[-1])])
    edges = np.unique(edges)
    thirds = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(3) / 3  # for exact moments
    points, masses = law.capped_rule(np.append(thirds, edges[-1]))
    panel = np.clip(np.searchsorted(edges, points) - 1, 0, edges.size - 2)
    widths = np.diff(edges)
    basis = legendre.legvander(2 * (points - edges[panel]) / widths[panel] - 1, ORDER - 1)
    moments = np.column_stack([sum_by(panel, masses * column, widths.size) for column in basis.T])
    fractions = gauss(ORDER)[0]
    weights = moments @ np.linalg.inv(legendre.legvander(2 * fractions - 1, ORDER - 1))
    rates = edges[:-1, None] + widths[:, None] * fractions
    return Atoms(rates[weights != 0], weights[weights != 0])


def two_rules(process: RedrawnRate, request: Request, level: int) -> Atoms:
    """The rates of a rule and of a cruder one side by side, and a row of weights for each rule.

    One solve then shows the cruder rule's error. Rates that are simply listed have one row.
    """
    if is_exact(process):
        return Atoms(process.rate.atoms.points, process.rate.atoms.masses[None])
    fine = rule(process, request, level + 1)
    crude = rule(process, request, level)
    weights = np.zeros((2, fine.points.size + crude.points.size))
    weights[0, : fine.points.size] = fine.masses
    weights[1, fine.points.size :] = crude.masses
    return Atoms(np.append(fine.points, crude.points), weights)


def chance_error(process: RedrawnRate, level: int) -> float:
    """The relative error that the two rules of a level may share by chance."""
    return 0.0 if is_exact(process) else FIRST_CHANCE * CHANCE_SHRINKS**level


def is_one_period(process: RedrawnRate, request: Request) -> bool:
    """Whether all that is asked happens before the rate is drawn again."""
    in_time = request.reading in (Reading.UNTIL, Reading.DENSITY)
    return process.period == math.inf or (in_time and request.t.max() <= process.period)


def solve(
    answer: Callable[[Process, Request], Approx], process: RedrawnRate, request: Request
) -> Iterator[Approx]:
    """Any reading, from the `answer` that other solvers give at a fixed rate."""
    if not is_one_period(process, request):
        raise Unsolved("it takes one period only")
    before = np.full(request.u.size, np.inf)
    goal = request.goal.stricter(MARGIN)
    for level in range(0, MAX_LEVEL, 2):
        total = Approx.zeros(request.u.size)
        rates, weights = rule(process, request, level)
        for k in np.argsort(-abs(weights)):
            # A rate counts only by its weight, so the heaviest go first and set the scale.
            slack = goal.tol * abs(total.value).min() / abs(weights[k]) / rates.size
            if rates[k] > 0:
                found = answer(process.given(rates[k]), request.but(goal=goal.within(slack)))
                total = Approx.total([total, found.scaled(weights[k])])
        if is_exact(process):
            yield total
            return
        yield total.widened(2 * abs(total.value - before))
        before = total.value
