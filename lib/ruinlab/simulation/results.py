"""Running a process in seeded batches on all cores, and reading estimates from its paths."""

import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ruinlab import arguments
from ruinlab.accuracy import AccuracyWarning, Array
from ruinlab.penalty import VARIABLES, Penalty

if TYPE_CHECKING:
    import pandas as pd

MAX_PATHS = 20_000_000
BATCH = 16_384  # paths that share one stream of random numbers
# With fewer ruined paths' worth of weight than this, an estimate is so skewed that it lies beyond
# three of its own standard errors twice as often as a normal one, or more.
FEWEST_EFFECTIVE = 50
WEIGHT_ROUNDING = 1e-10
THINNED = 10  # a discount that leaves this many times fewer paths calls for new ones
SCORE_LIMIT = 3  # the number of standard errors at which a skewed estimate's error is made to hold

#: One entry a path. `weight` is the likelihood ratio of a ruined path, and 0 for any other.
Columns = dict[str, Array]
Sampler = Callable[[int, np.random.Generator], Columns]


class Estimate(NamedTuple):
    """A Monte Carlo estimate and its standard error.

    Parameters
    ----------
    value : float
        The mean over the paths.
    stderr : float
        Their standard deviation, over the root of their number.

    Examples
    --------
    >>> rl.Estimate.of(np.array([0, 1, 1, 0]))
    Estimate(value=0.5, stderr=0.29)
    """

    value: float
    stderr: float

    @classmethod
    def of(cls, values: Array) -> "Estimate":
        """The mean of independent values.

        Parameters
        ----------
        values : ndarray
            One for each path.

        Returns
        -------
        Estimate
        """
        unit = float(np.abs(values).max()) or 1.0  # the squares of 1e-200 would underflow
        if not math.isfinite(unit):
            raise ValueError("the estimate is infinite or beyond the range of floating point")
        scaled = values / unit
        spread = scaled.std(ddof=1) / math.sqrt(values.size) if values.size > 1 else math.inf
        if unit != 1:  # weights may all be equal, and yet they are rounded
            spread = max(spread, WEIGHT_ROUNDING * abs(scaled.mean()))
        return cls(unit * float(scaled.mean()), unit * float(spread))

    def __repr__(self) -> str:
        return f"Estimate(value={self.value:.5g}, stderr={self.stderr:.2g})"

    def _repr_html_(self) -> str:
        return f"{self.value:.5g} ± {self.stderr:.2g} <small>(one standard error)</small>"


class SamplePath(NamedTuple):
    """A path up to ruin or the horizon. A jump is two points at one time.

    Parameters
    ----------
    time, surplus : ndarray
        The points to join.
    ruin_time : float
        It is inf if the path survives.
    observation_times, observed_surplus : ndarray
        When and where the surplus was observed, if it is not watched all the time.
    """

    time: Array
    surplus: Array
    ruin_time: float = math.inf
    observation_times: Array = np.empty(0)
    observed_surplus: Array = np.empty(0)


class Simulation:
    """Simulated paths. Rare ruin is made common, and each path weighted by its likelihood ratio.

    Examples
    --------
    >>> model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Exponential(1))
    >>> value, stderr = model.simulate(100, paths=1_000, seed=1).ruin_probability()
    >>> abs(value - model.ruin_probability(100)) < 3 * stderr < 1e-10
    True
    """

    def __init__(
        self, process: "Process", u: float, paths: int, horizon: float, seed: int, workers: int
    ) -> None:
        self.process = process
        self.u = u
        self.paths = paths
        self.horizon = horizon
        self.seed = seed
        self.workers = workers
        self.columns = self.replay(process.sampler(u, horizon))

    def __repr__(self) -> str:
        return f"<{self.paths:,} paths from u={self.u:g} to horizon={self.horizon:g}>"

    def replay(self, sampler: Sampler) -> Columns:
        """Run a sampler on this simulation's batches, which do not depend on the workers.

        Parameters
        ----------
        sampler : callable
            From a number of paths and a random generator to their columns.

        Returns
        -------
        dict of ndarray
        """
        count = min(2 * math.ceil(self.paths / (2 * BATCH)), self.paths)
        ends = np.arange(count + 1) * self.paths // count
        columns: Columns = {}

        def run(batch: int) -> Columns:
            stream = np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=(batch,)))
            return sampler(int(ends[batch + 1] - ends[batch]), np.random.Generator(stream))

        pool = ThreadPoolExecutor(self.workers)
        try:
            for batch, part in enumerate(pool.map(run, range(count))):
                columns = columns or {name: np.empty(self.paths) for name in part}
                for name, values in part.items():
                    columns[name][ends[batch] : ends[batch + 1]] = values
        finally:
            pool.shutdown(cancel_futures=True)
        return columns

    def values(self, penalty: Any = None, discount: float = 0) -> Array:
        """Each path's weighted and discounted penalty.

        Parameters
        ----------
        penalty : callable, optional
            As for `RiskModel.gerber_shiu`.
        discount : float
            The force of interest.

        Returns
        -------
        ndarray
        """
        return _values(self.columns, penalty, arguments.non_negative("discount", discount))

    def ruin_probability(self) -> Estimate:
        """P(T <= horizon).

        Returns
        -------
        Estimate
        """
        return self.gerber_shiu()

    def gerber_shiu(self, penalty: Any = None, discount: float = 0) -> Estimate:
        """E[exp(-discount T) penalty; T <= horizon].

        If the discount leaves few paths that count, new ones are drawn that are ruined sooner.
        If a few weighted paths still carry the whole estimate, its standard error is widened and
        comes with an `AccuracyWarning`.

        Parameters
        ----------
        penalty, discount
            As for `values`.

        Returns
        -------
        Estimate
        """
        columns = self.columns
        if (
            discount
            and _effective(self.values(None, discount)) < _effective(self.values()) / THINNED
        ):
            sampler = self.process.hastened(self.u, self.horizon, discount)
            columns = self.replay(sampler) if sampler else columns
        discount = arguments.non_negative("discount", discount)
        value, stderr = Estimate.of(_values(columns, penalty, discount))
        stderr *= self._widening(columns, discount)
        return Estimate(min(value, 1.0) if penalty is None else value, stderr)

    def _widening(self, columns: Columns, discount: float) -> float:
        """The factor by which uneven weights may make a standard error too small, with a warning.

        A sample that lacks its share of the heavy weights has both too low a mean and too low a
        spread. The upper end of the score interval for a Poisson count allows for that.
        """
        weights = columns["weight"]
        if not weights.any():
            if self.horizon > 0 and self.process.heavy_tailed:
                self._warn("none of them was ruined, though a single claim can ruin")
            return 1.0
        if np.isin(weights, (0, 1)).all():  # plain paths
            return 1.0
        effective = _effective(_values(columns, None, discount))
        relative_variance = 1 / effective - 1 / self.paths if effective else 0.0
        if relative_variance < 1 / FEWEST_EFFECTIVE:
            return 1.0
        self._warn(f"their uneven weights are worth only {effective:.0f} ruined paths")
        shift = SCORE_LIMIT * math.sqrt(relative_variance) / 2
        return shift + math.hypot(1, shift)

    def _warn(self, cause: str) -> None:
        warnings.warn(
            f"{self.paths:,} paths are too few for a reliable standard error: {cause}. "
            "Simulate more paths.",
            AccuracyWarning,
            stacklevel=4,
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row a path: what was seen at ruin (NaN without ruin), and the path's weight.

        Returns
        -------
        DataFrame
            The mean of `weight` is the ruin probability. Weight every other summary by it too.
        """
        import pandas as pd

        return pd.DataFrame({name: self.columns[name] for name in (*VARIABLES, *self.columns)})


def _values(columns: Columns, penalty: Any, discount: float) -> Array:
    penalty = Penalty.of(penalty)
    values = columns["weight"].copy()
    ruined = values != 0
    if discount:
        values[ruined] *= np.exp(-discount * columns["time"][ruined])
    if penalty is not None:
        values[ruined] *= penalty({n: columns[n][ruined] for n in ("time", *penalty.names)})
    return values


def _effective(values: Array) -> float:
    """How many equally weighted paths `values` are worth."""
    scaled = values / (values.max() or 1)
    return float(scaled.sum() ** 2 / (np.square(scaled).sum() or 1))


class Process(ABC):
    """What can be simulated."""

    result: ClassVar[type[Simulation]] = Simulation

    @property
    def heavy_tailed(self) -> bool:
        """Whether ruin is known to be possible, by one large claim, even if no path shows it."""
        return False

    @abstractmethod
    def sampler(self, u: float, horizon: float) -> Sampler:
        """A function that draws a batch of paths. Several threads call it at once."""

    @abstractmethod
    def path(self, u: float, horizon: float, rng: np.random.Generator) -> SamplePath:
        """One path, drawn as it comes."""

    def hastened(self, u: float, horizon: float, discount: float) -> Sampler | None:
        """A sampler of the early ruins that matter under `discount`, if there is one."""
        return None


def simulate(
    process: Process,
    u: float,
    paths: int,
    horizon: float = math.inf,
    seed: int | None = None,
    workers: int | None = None,
) -> Simulation:
    """Simulate `paths` paths from `u`. A seed gives one result, however many `workers` run."""
    paths = arguments.whole("paths", paths, most=MAX_PATHS)
    horizon = arguments.non_negative("horizon", horizon, infinite=True)
    if workers is None:
        own = getattr(os, "sched_getaffinity", None)
        workers = len(own(0)) if own else os.cpu_count() or 1
    workers = arguments.whole("workers", workers)
    return process.result(process, float(u), paths, horizon, _seed(seed), workers)


def sample_path(process: Process, u: float, horizon: float, seed: int | None = None) -> SamplePath:
    """One path from `u`, until ruin or the finite `horizon`."""
    horizon = arguments.non_negative("horizon", horizon)
    return process.path(float(u), horizon, np.random.default_rng(_seed(seed)))


def _seed(seed: Any) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(seed, Integral) and not isinstance(seed, bool) and int(seed) >= 0:
        return int(seed)  # exactly, even beyond the digits of a float
    return arguments.whole("seed", seed, least=0)
