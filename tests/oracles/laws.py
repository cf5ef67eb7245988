"""Laws by their formulas.

Each has `sf(x)`, `stop_loss(x)` = E (X - x)⁺, `transform(s)` = E exp(-s X) in mpmath, `atoms`, and
`text(unit)`: how a user of the library would write the law of unit times X.
"""

from dataclasses import dataclass

import mpmath as mp
import numpy as np
from scipy import special


def number(value):
    """Text for a product of short decimals, without the product's rounding."""
    return f"{value:.15g}"


class Law:
    @property
    def atoms(self):
        return {}

    @property
    def mean(self):
        return float(self.stop_loss(np.array(0.0)))

    def on_cells(self, width, count):
        """The masses at 0, width, 2 width, ... of the law rounded up or down, keeping its mean."""
        excess = self.stop_loss(width * np.arange(count + 1))
        above = -np.diff(excess) / width
        return -np.diff(above, prepend=1)


@dataclass(frozen=True)
class Sample(Law):
    """Each of `values` is equally likely."""

    values: tuple

    @property
    def atoms(self):
        return {value: self.values.count(value) / len(self.values) for value in self.values}

    def sf(self, x):
        return sum(mass * (value > x) for value, mass in self.atoms.items())

    def stop_loss(self, x):
        return sum(mass * np.maximum(value - x, 0) for value, mass in self.atoms.items())

    def transform(self, s):
        return mp.fsum(mp.exp(-s * value) for value in self.values) / len(self.values)

    def text(self, unit=1):
        values = ", ".join(number(value * unit) for value in self.values)
        return f"rl.Empirical([{values}])" if self.values[1:] else f"rl.Deterministic({values})"


def constant(value):
    return Sample((value,))


@dataclass(frozen=True)
class Uniform(Law):
    low: float
    width: float

    def sf(self, x):
        return np.clip((self.low + self.width - x) / self.width, 0, 1)

    def stop_loss(self, x):
        return np.maximum(self.low - x, 0) + self.width * self.sf(x) ** 2 / 2

    def transform(self, s):
        return mp.exp(-s * self.low) * mp.hyp1f1(1, 2, -s * self.width)

    def text(self, unit=1):
        return f"stats.uniform({number(self.low * unit)}, {number(self.width * unit)})"


@dataclass(frozen=True)
class Gamma(Law):
    """`shift` plus a gamma variable."""

    shape: float
    scale: float
    shift: float = 0

    def sf(self, x):
        return special.gammaincc(self.shape, np.maximum(x - self.shift, 0) / self.scale)

    def stop_loss(self, x):
        biased = Gamma(self.shape + 1, self.scale, self.shift)
        return self.shape * self.scale * biased.sf(x) - (x - self.shift) * self.sf(x)

    def transform(self, s):
        return mp.exp(-s * self.shift) * (1 + s * self.scale) ** -self.shape

    def text(self, unit=1):
        shift = f"loc={number(self.shift * unit)}, " if self.shift else ""
        return f"stats.gamma({self.shape}, {shift}scale={number(self.scale * unit)})"


EXPONENTIAL = Gamma(1, 1)


@dataclass(frozen=True)
class Capped(Law):
    """min(X, cap), for an exponential X of mean 1."""

    cap: float

    @property
    def atoms(self):
        return {self.cap: np.exp(-self.cap)}

    def sf(self, x):
        return np.exp(-x) * (x < self.cap)

    def stop_loss(self, x):
        return np.exp(-np.minimum(x, self.cap)) - np.exp(-self.cap)

    def transform(self, s):
        return (1 + s * mp.exp(-(1 + s) * self.cap)) / (1 + s)

    def text(self, unit=1):
        weights = f"[1 - np.exp(-{self.cap}), np.exp(-{self.cap})]"
        below = f"stats.truncexpon({self.cap}, scale={number(unit)})"
        return f"rl.Mixture({weights}, [{below}, {constant(self.cap).text(unit)}])"


@dataclass(frozen=True)
class Lomax(Law):
    shape: float
    scale: float

    def sf(self, x):
        return (1 + x / self.scale) ** -self.shape

    def stop_loss(self, x):
        return (self.scale + x) * self.sf(x) / (self.shape - 1)

    def transform(self, s):
        z = s * self.scale
        return self.shape * mp.exp(z) * mp.expint(mp.mpf(self.shape) + 1, z)

    def text(self, unit=1):
        return f"stats.lomax({self.shape}, scale={number(self.scale * unit)})"


@dataclass(frozen=True)
class Lognormal(Law):
    """It has no transform in closed form."""

    sigma: float
    median: float

    def _score(self, x):
        return -np.log(np.maximum(x, 1e-300) / self.median) / self.sigma

    def sf(self, x):
        return special.ndtr(self._score(x))

    def stop_loss(self, x):
        mean = self.median * np.exp(self.sigma**2 / 2)
        return mean * special.ndtr(self._score(x) + self.sigma) - x * self.sf(x)

    def text(self, unit=1):
        return f"stats.lognorm({self.sigma}, scale={number(self.median * unit)})"


@dataclass(frozen=True)
class Mixture(Law):
    """The `first` law with probability `weight`, and otherwise the `second`."""

    weight: float
    first: Law
    second: Law

    def _mix(self, first, second):
        return second + self.weight * (first - second)

    @property
    def atoms(self):
        first = self.first.atoms
        second = self.second.atoms
        return {x: self._mix(first.get(x, 0), second.get(x, 0)) for x in first | second}

    def sf(self, x):
        return self._mix(self.first.sf(x), self.second.sf(x))

    def stop_loss(self, x):
        return self._mix(self.first.stop_loss(x), self.second.stop_loss(x))

    def transform(self, s):
        return self._mix(self.first.transform(s), self.second.transform(s))

    def text(self, unit=1):
        weights = f"[{self.weight}, {number(1 - self.weight)}]"
        return f"rl.Mixture({weights}, [{self.first.text(unit)}, {self.second.text(unit)}])"
