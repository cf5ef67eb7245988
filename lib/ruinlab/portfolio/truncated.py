"""The law of the losses that are large enough to be reported."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.accuracy import Array
from ruinlab.laws.scipy_adapter import ScipyContinuous


class Truncated(ScipyContinuous):
    """The frozen SciPy law `source`, given that it exceeds `threshold`."""

    threshold: float

    def __init__(self, source: Any, threshold: float) -> None:
        arguments = {"source": source, "threshold": threshold}
        self._set(source=source, threshold=threshold, _arguments=arguments)

    def __repr__(self) -> str:
        return f"Truncated({super().__repr__()}, threshold={self.threshold!r})"

    def support(self) -> tuple[float, float]:
        return self.threshold, super().support()[1]

    @cached_property
    def _log_share(self) -> float:
        """The logarithm of the share of losses that are reported, which may be tiny."""
        return float(self.source.logsf(self.threshold))

    def _own_tail(self, x: ArrayLike) -> Array:
        return np.exp(self.source.logsf(np.maximum(x, self.threshold)) - self._log_share)

    def _log_density(self, x: ArrayLike) -> Array:
        reported = np.asarray(x) >= self.threshold
        return np.where(reported, super()._log_density(x) - self._log_share, -np.inf)

    def pdf(self, x: ArrayLike) -> Array:
        return np.nan_to_num(np.exp(self._log_density(x)))

    def isf(self, probability: ArrayLike) -> Array:
        if self._log_share < -600:  # SciPy's quantiles would underflow
            return np.maximum(super().isf(probability), self.threshold)
        share = np.asarray(probability) * np.exp(self._log_share)
        return np.maximum(self.source.isf(share), self.threshold)

    @cached_property
    def _quantiles(self) -> Array:
        steps = self.threshold * (1 + 2.0 ** np.arange(-30, 100, 0.25))
        return steps[np.searchsorted(-self.sf(steps)[:-1], [-0.999, -0.5, -0.1])]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.isf(1 - rng.random(size))
