"""Any walk whose waits, premiums and jumps are whole numbers, followed path by path."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from oracles.truth import Truth

LEVELS = 400  # of the surplus, in the equations for an infinite horizon
UNLIKELY = 1e-40  # a number of claims between two observations that is left out


class Step(NamedTuple):
    """After `wait`, the surplus has gone up by `rise` and then falls by `loss`."""

    chance: float
    wait: int
    rise: int
    loss: int


def renewal_steps(premium, waits, losses_after):
    """`waits` and `losses_after(wait)` map values to chances. A gain is a negative loss."""
    return [
        Step(chance * share, wait, premium * wait, loss)
        for wait, chance in waits.items()
        for loss, share in losses_after(wait).items()
    ]


def observed_steps(premium, rate, claims, gaps):
    """From one observation to the next, with a Poisson number of claims between them."""

    def totals(gap):
        found = defaultdict(float)
        sums = {0: math.exp(-rate * gap)}  # the chance of `count` claims with each total
        count = 0
        while sum(sums.values()) > UNLIKELY:
            count += 1
            more = defaultdict(float)
            for total, chance in sums.items():
                found[total] += chance
                for claim, share in claims.items():
                    more[total + claim] += chance * share * rate * gap / count
            sums = more
        return found

    return renewal_steps(premium, gaps, totals)


def _after(step, age, chance):
    left = step.wait - age
    return Step(chance, left, step.rise // step.wait * left, step.loss)


def elapsed(steps, age):
    """The first steps, if the wait has already lasted `age`."""
    longer = [step for step in steps if step.wait > age]
    total = sum(step.chance for step in longer)
    return [_after(step, age, step.chance / total) for step in longer]


def stationary(steps):
    """The first steps in discrete time, if every period of every wait is as likely a start."""
    mean = sum(step.chance * step.wait for step in steps)
    return [_after(step, age, step.chance / mean) for step in steps for age in range(step.wait)]


def ruins(steps, u, horizon, first=None):
    """Every way to be ruined by the horizon: its `chance`, and the variables at ruin."""
    alive = defaultdict(lambda: defaultdict(float))  # by time, and then by level and minimum
    alive[0][u, u] = 1.0
    found = defaultdict(float)
    for time in range(math.floor(horizon)):
        options = first if first and time == 0 else steps
        in_time = [step for step in options if time + step.wait <= horizon]
        for (level, minimum), mass in alive.pop(time, {}).items():
            for chance, wait, rise, loss in in_time:
                after = level + rise - loss
                if after < 0:
                    found[time + wait, level, minimum, wait, rise, loss] += mass * chance
                else:
                    alive[time + wait][after, min(minimum, after)] += mass * chance
    time, previous, minimum, wait, rise, loss = np.reshape(list(found), (-1, 6)).T.astype(float)
    deficit = loss - previous - rise
    return {
        "chance": np.array(list(found.values())),
        "time": time,
        "surplus": previous + rise,
        "deficit": deficit,
        "minimum": minimum,
        "previous": previous,
        "last_ladder_height": minimum + deficit,
        "last_wait": wait,
        "last_claim": loss,
    }


def ever(steps, u, discount=0, penalty=lambda deficit: 1, first=None, times_time=False):
    """E[exp(-discount T) penalty; ruin], with a factor T if `times_time`, for a whole u.

    These are the equations of the first step, with 0 for the value above a top level.
    """

    def one_step(steps, levels, power):
        """Weighted by wait^power: the chances between levels, and the penalty of ruin at once."""
        moves = np.zeros((levels, levels))
        ruin = np.zeros(levels)
        level = np.arange(levels)
        for chance, wait, rise, loss in steps:
            weight = chance * math.exp(-discount * wait) * wait**power
            after = level + rise - loss
            inside = (after >= 0) & (after < levels)
            moves[level[inside], after[inside]] += weight
            ruin[after < 0] += weight * penalty(-after[after < 0])
        return moves, ruin

    def below(levels):
        moves, ruin = one_step(steps, levels, 0)
        value = np.linalg.solve(np.eye(levels) - moves, ruin)
        first_moves, first_ruin = one_step(first or steps, levels, 0)
        if not times_time:
            return (first_moves @ value + first_ruin)[u]
        timed_moves, timed_ruin = one_step(steps, levels, 1)
        moment = np.linalg.solve(np.eye(levels) - moves, timed_moves @ value + timed_ruin)
        timed_moves, timed_ruin = one_step(first or steps, levels, 1)
        return (first_moves @ moment + timed_moves @ value + timed_ruin)[u]

    return Truth.of(below(u + LEVELS // 2), below(u + LEVELS))
