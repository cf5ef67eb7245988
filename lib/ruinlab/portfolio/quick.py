"""The solvers at a loose tolerance, for plots and for the hundreds of models of a bootstrap."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import arguments
from ruinlab.accuracy import Array
from ruinlab.models import RiskModel
from ruinlab.penalty import Penalty
from ruinlab.questions.points import Options, points
from ruinlab.questions.probability import ruin_probability
from ruinlab.solvers.threshold import Unreachable

CAPITAL_TOL = 1e-3
RUIN_TOL = 5e-3
LEAST_PROBABILITY = 1e-6


def quick_ruin(model: RiskModel, u: ArrayLike, horizon: float, deficit: ArrayLike = 0) -> Array:
    """P(ruin within `horizon`, with more than this `deficit`), to 0.5% down to a value of 1e-6.

    Parameters
    ----------
    model : RiskModel
        The insurer.
    u, deficit : array_like
        They broadcast against each other.
    horizon : float
        It may be infinite.

    Returns
    -------
    ndarray
    """
    u, y = np.broadcast_arrays(arguments.numbers("u", u), arguments.numbers("deficit", deficit))
    if (u < 0).any() or (y < 0).any():
        raise ValueError("u and deficit must not be negative")
    horizon = arguments.positive("horizon", horizon, infinite=True)
    options = Options("auto", RUIN_TOL, RUIN_TOL * LEAST_PROBABILITY, return_error=False)
    process = model.process()
    values = np.zeros(u.shape)
    for depth in np.unique(y):
        request, at, shape = points(process, u[y == depth], options, {"horizon": horizon})
        request = request.but(penalty=Penalty.above({"deficit": depth}) if depth else None)
        answer = ruin_probability(process, request, at["horizon"])
        values[y == depth] = options.deliver(answer, shape)
    return values


def quick_capital(model: RiskModel, probability: float, horizon: float, guess: float = 0) -> float:
    """`model.capital` to 0.1%, but infinite where no capital is enough.

    Parameters
    ----------
    model : RiskModel
        The insurer.
    probability : float
        From 1e-6 to below 1.
    horizon : float
        It may be infinite.
    guess : float, optional
        A capital near the answer, which saves time.

    Returns
    -------
    float
    """
    if not LEAST_PROBABILITY <= arguments.number("probability", probability) < 1:
        raise ValueError(f"probability must be at least 1e-6 and below 1, not {probability}")
    near = guess if 0 < guess < math.inf else 0
    try:
        return model.capital(probability, horizon, near=near, tol=CAPITAL_TOL)
    except Unreachable:
        return math.inf


def solved_capital(model: RiskModel, probability: float, horizon: float) -> float:
    """`model.capital` to 0.1%.

    Parameters
    ----------
    model, probability, horizon
        As for `quick_capital`.

    Returns
    -------
    float
    """
    return model.capital(probability, horizon, tol=CAPITAL_TOL)
