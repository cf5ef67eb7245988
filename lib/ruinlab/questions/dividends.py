"""The present value D of the dividends until ruin."""

import math

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import Approx, Array
from ruinlab.driver import Goal
from ruinlab.processes import LevelPremium
from ruinlab.solvers.request import Request
from ruinlab.solvers.volterra import dividends

MGF_MARGIN = 1e3  # its series has many terms, which may cancel


def moment(process: LevelPremium, request: Request, order: int) -> Approx:
    """E D^order."""
    u = request.u
    has_barrier = process.barrier < math.inf
    most = dividends.MAX_ORDER if has_barrier else dividends.MAX_THRESHOLD_ORDER
    order = arguments.whole("order", order, least=0, most=dividends.MAX_ORDER)
    pays = has_barrier or process.top_speed < process.premium
    if not (order and pays and u.size):
        return Approx.exact(np.full(u.size, float(order == 0)))
    arguments.whole("order", order, most=most)
    goal = request.goal.relative(request.goal.tol).share(1 + order)
    if not has_barrier:
        if not request.discount and process.drift >= 0:
            raise ValueError(
                "without a discount the dividends are infinite, as they can go on for ever"
            )
        return dividends.threshold_moment(process, u, request.discount, order, goal)
    worth = dividends.worth_at(process, u, goal.stricter(2 * order))
    with np.errstate(over="ignore", invalid="ignore"):
        return dividends.barrier_moment(
            worth, request.discount, order, np.maximum(u - process.barrier, 0)
        )


def mgf(process: LevelPremium, request: Request, y: Array) -> Approx:
    """E exp(y D) under a barrier."""
    if not y.size or process.barrier == math.inf:
        return Approx.exact(np.ones(y.size))
    worth = dividends.worth_at(
        process, request.u, request.goal.relative(request.goal.tol / MGF_MARGIN)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        lump = np.exp(y * np.maximum(request.u - process.barrier, 0))
        return dividends.mgf(worth, request.discount, y).scaled(lump)


def optimal_barrier(process: LevelPremium, discount: float, goal: Goal) -> Approx:
    """The barrier with the greatest mean dividends."""
    return dividends.least_slope(process, discount, goal)
