"""A compound Poisson surplus that is looked at only now and then."""

import math
from typing import Any

from ruinlab import arguments, simulation
from ruinlab.accuracy import Array
from ruinlab.laws import Law
from ruinlab.models.renewal import lasting
from ruinlab.models.steps import step_of
from ruinlab.models.walk_model import WalkModel
from ruinlab.solvers.walk import Walk


class RandomObservation(WalkModel):
    """Albrecher, Cheung and Thonhauser (2011): ruin is a negative surplus at an observation.

    `claims` arrive at a Poisson `rate`, and observations are independent `gaps` apart. Time 0 is
    no observation, so u may be negative. `surplus` is the last one observed before ruin.
    """

    premium: float
    rate: float
    claims: Law
    gaps: Law
    _least_surplus = -math.inf

    def __init__(self, *, premium: float, rate: float, claims: Any, gaps: Any) -> None:
        self._define(
            premium=arguments.positive("premium", premium),
            rate=arguments.positive("rate", rate),
            claims=lasting(claims, "claims"),
            gaps=lasting(gaps, "gaps"),
        )

    def _check_surplus(self, u: Array) -> None:
        """Any surplus will do."""

    def _make_walk(self) -> Walk:
        return Walk(self.premium, step_of(self.gaps, self.claims), batch=self.rate)

    def _process(self) -> simulation.Process:
        return simulation.Observed(**self._arguments)
