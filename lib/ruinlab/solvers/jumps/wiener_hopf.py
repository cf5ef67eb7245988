"""Joint moments under any cost of a claim and any penalty, by Wiener-Hopf factors on a lattice.

For each order (i, j), the first-jump equations (2.1)-(2.3) of Cheung, Liu and Willmot (2018) read

    moment = K * moment + source    on u >= 0,

where K is the discounted law of one step, and the source holds the lower orders and the claim
that ruins. On a lattice, log(1 - K) splits into the steps down and the steps up, so that
1 - K = down * up and moment = [source / up]₊ / down (Grübel, 1991). Every function is tilted by
exp(tilt u), which keeps 1 - K from vanishing and far tails from drowning in rounding.

It applies where `ladder` does not: to a `claim_cost`, or a penalty in the surplus before ruin.
The lattice errs by a multiple of its step squared, which the caller extrapolates away.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, special

from ruinlab.accuracy import TINY, Approx, Array
from ruinlab.laws import Law
from ruinlab.numerics.panels import Table, doubling_edges
from ruinlab.numerics.quadrature import gauss, integrate
from ruinlab.penalty import Penalty
from ruinlab.totals import Totals

CELLS_PER_PHASE = 4  # of the first lattice, in the mean length of a claim's shortest phase
LEAST_LEVELS = 3  # two extrapolations, whose distance is the error
MAX_POINTS = 2**21
MAX_VALUES = 2**25  # points times orders, which bounds the memory
ALIASING = 22  # tilted functions fall by exp(-22) within half the period of the FFT
ALIASING_PER_ORDER = 2  # each order may bring a power of u
LENGTHENING = 1.05  # from one lattice to the next, so that aliasing shows as a difference
ROUNDING_GROWTH = 8  # undoing the tilt magnifies rounding by at most exp(8)
NEGLIGIBLE = 1e-30  # the probability of the waits and gains that are left out
TABLE_TOL = 1e-10
CELL_NODES = 3  # Gauss nodes in each cell
LINEAR = 2  # points in a stencil
CUBIC = 4
DIVERGENCE = 0.02  # a mean with this relative error is taken to be infinite
INFINITE = "the moment is infinite, or nearly so: a cost or the penalty grows too fast"
OUT_OF_REACH = (
    "with a claim_cost or a penalty in the surplus, u is too large or the loading too near zero "
    "(or negative, with heavy-tailed waits or gains): give a discount, or simulate instead"
)


def _stencil(x: Array, width: int) -> tuple[Array, Array]:
    """The `width` whole numbers from 0 up that are nearest each x, and their Lagrange weights."""
    first = np.maximum(np.floor(x).astype(int) + 1 - width // 2, 0)
    offset = x - first
    weights = np.ones((width, x.size))
    for node in range(width):
        for other in set(range(width)) - {node}:
            weights[node] *= (offset - other) / (node - other)
    return first + np.arange(width)[:, None], weights


class FirstJump:
    """What all lattices share: the claim that ruins, the tilt, and the length to cover.

    `decay` is the rate at which the Gerber-Shiu function falls, and `furthest` the largest u.
    """

    def __init__(
        self, walk: Any, totals: Totals, penalty: Penalty | None, decay: float, furthest: float
    ) -> None:
        self.walk = walk
        self.totals = totals
        claims = walk.claims
        self.edges = doubling_edges(0, claims.extent, claims.scale)
        self.cost_edges = _breaks(totals.claim_costs, claims)
        self.ruining = [self._ruining(order, penalty) for order in range(totals.n + 1)]

        highest = min(decay, self._source_decay())
        lowest = self._lowest_tilt()
        margin = min((highest - lowest) / 2, ROUNDING_GROWTH / (furthest + TINY))
        if not margin > 0:
            raise ValueError(OUT_OF_REACH)
        self.tilt = highest - margin
        self.reach = (ALIASING + ALIASING_PER_ORDER * (totals.n + totals.m)) / margin

        most = min(MAX_POINTS, MAX_VALUES / ((totals.n + 2) * (totals.m + 2)))
        finest = 2 * self.reach / most
        shortest_phase = -1 / claims.phases.generator.diagonal().min()
        self.step = max(shortest_phase / CELLS_PER_PHASE, finest * 2 ** (LEAST_LEVELS - 1))
        if self.step > claims.scale:
            raise ValueError(OUT_OF_REACH)
        self.levels = max(1 + int(math.log2(self.step / finest)), LEAST_LEVELS)

    def _ruining(self, order: int, penalty: Penalty | None) -> Table:
        """x -> E[cost(Y)^order penalty(x, Y - x); Y > x] / order!, the middle term of (2.1)."""
        claims = self.walk.claims
        deficits = self.edges
        surpluses = self.edges
        if penalty is not None:
            deficits = np.union1d(deficits, penalty.breaks("deficit", claims.scale))
            surpluses = np.union1d(surpluses, penalty.breaks("surplus", claims.scale))
        sizes = self.cost_edges if order else np.empty(0)
        if penalty is not None:
            sizes = np.union1d(sizes, penalty.breaks("last_claim", claims.scale))

        def at(points: Array) -> Approx:
            x = points.ravel()

            def integrand(y: Array, row: Array) -> Array:
                claim = x[row] + y
                density = claims.pdf(claim)
                value = density * self.totals.claim_costs(claim) ** order / math.factorial(order)
                if penalty is not None:
                    value *= penalty({"surplus": x[row], "deficit": y, "last_claim": claim})
                return np.where(density > 0, value, 0)

            edges = np.hstack([np.tile(deficits, (x.size, 1)), sizes - x[:, None]])
            edges = np.sort(np.clip(edges, 0, claims.extent), axis=1)
            value, error = integrate(integrand, edges, TABLE_TOL, origin=x)
            left_out = claims.extent * abs(integrand(edges[:, -1:], np.arange(x.size)[:, None]))
            if not (left_out[:, 0] <= TABLE_TOL * abs(value) + error + TINY).all():
                raise ValueError(INFINITE)
            return Approx(value.reshape(points.shape), error.reshape(points.shape))

        # Where the density is about to underflow, a growing cost could not be told from 0.
        end = claims.extent / 2
        return Table.fit(at, np.append(surpluses[surpluses < end], end), TABLE_TOL)

    def _source_decay(self) -> float:
        """The least rate at which the terms of the source fall, far out."""
        claims = self.walk.claims
        far = claims.extent * np.array([1, 2]) / 5
        tails = [abs(table(far)) for table in self.ruining]
        tails.append(claims.pdf(far) * self.totals.claim_costs(far) ** self.totals.n)
        rates = [np.log(a / b) / (far[1] - far[0]) for a, b in tails if a > 0 and b > 0]
        if not all(rate > 0 for rate in rates):
            raise ValueError(INFINITE)
        return min(rates, default=math.inf)

    def _lowest_tilt(self) -> float:
        """A tilt <= 0 down to which K stays below 1. A falling walk has little room above 0."""
        walk = self.walk
        if walk.drift > 0:
            return 0.0
        for tilt in -(0.5 ** np.arange(30)) / walk.claims.scale:
            jump = (1 - walk.gain_probability) * walk.claims.transform(-tilt)
            if walk.gain_probability:
                jump += walk.gain_probability * walk.gains.transform(tilt)
            if jump * walk.waits.transform(self.totals.discount + walk.premium * tilt) < 1:
                return float(tilt)
        return 0.0

    def discount(self, i: int, j: int) -> float:
        """The rate δ₁ + i δ₂ + j δ₃ at which waiting discounts the order (i, j)."""
        totals = self.totals
        return totals.discount + i * totals.claim_discount + j * totals.gain_discount

    @cached_property
    def perpetuity(self) -> Array:
        """θ of (3.22) over i! j!: the moments of the totals if ruin never stopped them."""
        walk = self.walk
        totals = self.totals
        claims = [(1 - walk.gain_probability) * table(np.zeros(1))[0] for table in self.ruining]
        gains = np.zeros(totals.m + 1)
        for j in range(1, totals.m + 1) if walk.gain_probability else ():
            mean, error = walk.gains.expect(lambda y, _, j=j: totals.gain_costs(y) ** j)
            if not error[0] <= DIVERGENCE * mean[0] < math.inf:
                raise ValueError(INFINITE)
            gains[j] = walk.gain_probability * mean[0] / math.factorial(j)
        theta = np.zeros((totals.n + 1, totals.m + 1))
        theta[0, 0] = 1
        for i, j in list(np.ndindex(theta.shape))[1:]:
            rate = self.discount(i, j)
            lapse = walk.waits.expect(lambda t, _, rate=rate: -np.expm1(-rate * t)).value[0]
            lower = theta[:i, j] @ claims[i:0:-1] + theta[i, :j] @ gains[j:0:-1]
            theta[i, j] = lower * (1 - lapse) / (lapse or 1)
        return theta


def _breaks(cost: Callable[[Array], Array], law: Law) -> Array:
    """Edges between which `cost` is smooth, over the range of `law`."""
    edges = doubling_edges(0, law.extent, law.scale)
    jumps = Penalty(lambda deficit: cost(deficit), ("deficit",)).breaks("deficit", law.scale)
    return Table.fit(cost, np.union1d(edges, jumps[jumps < edges[-1]]), TABLE_TOL).edges


class JumpLattice:
    """The moments at the levels (k + 1/2) step, so that ruin begins between two of them."""

    def __init__(self, equation: FirstJump, level: int) -> None:
        self.equation = equation
        self.step = equation.step / 2**level
        self.half = fft.next_fast_len(int(equation.reach * LENGTHENING**level / self.step), True)
        walk = equation.walk
        totals = equation.totals

        falls = 1 - walk.gain_probability
        self.claims = falls * self._jumps(walk.claims, totals.claim_costs, totals.n, down=True)
        self.gains = np.zeros((totals.m + 1, 1))
        if walk.gain_probability:
            rises = self._jumps(walk.gains, totals.gain_costs, totals.m, down=False)
            self.gains = walk.gain_probability * rises
        self.ruining = falls * np.array([self._averages(table) for table in equation.ruining])

        self.times, self.chances = walk.waits.rule(self._cuts(walk.waits, walk.premium))
        self.premiums = _stencil(walk.premium * self.times / self.step, CUBIC)

    def _cuts(self, law: Law, speed: float = 1) -> Array:
        """The values of `law` that move the surplus by whole steps, as far as they matter."""
        end = float(law.isf(NEGLIGIBLE)) if self.equation.tilt > 0 else law.extent
        end = min(end * LENGTHENING, (self.half - CUBIC) * self.step / (speed + TINY))
        whole = np.arange(0, end * speed, self.step) / (speed or 1)
        graded = doubling_edges(0, end, law.scale * TABLE_TOL)  # a large discount is steep near 0
        return np.union1d(whole, graded)

    def _spectrum(self, values: Array, sign: int = 1, shift: float = 0) -> Array:
        """The transform of `values` at the levels sign (k + shift) step, tilted."""
        levels = sign * (np.arange(values.size) + shift) * self.step
        tilted = np.where(values != 0, values * np.exp(self.equation.tilt * levels), 0)
        spectrum = fft.rfft(tilted, 2 * self.half)
        return spectrum if sign > 0 else spectrum.conj()

    def _jumps(self, law: Law, cost: Callable[[Array], Array], order: int, down: bool) -> Array:
        """The transforms of cost(y)^k / k! times `law`, for k up to `order`.

        Gains may have atoms, whose error is a steady multiple of a power of the step only if it
        is negligible: so their stencil is cubic. A claim's must not reach across the level 0.
        """
        if down:
            cuts = np.arange(0, min(law.extent, (self.half - CUBIC) * self.step), self.step)
        else:
            cuts = self._cuts(law)
        if order and law.has_density:
            breaks = self.equation.cost_edges if down else _breaks(cost, law)
            cuts = np.union1d(cuts, breaks[breaks < cuts[-1]])
        sizes, masses = law.rule(cuts)
        costs = cost(sizes)
        index, weights = _stencil(sizes / self.step, LINEAR if down else CUBIC)
        spectra = []
        for k in range(order + 1):
            lattice = np.bincount(index.ravel(), (weights * masses).ravel(), 1)
            spectra.append(self._spectrum(lattice, 1 if down else -1))
            masses = masses * costs / (k + 1)
        return np.array(spectra)

    def _averages(self, table: Table) -> Array:
        """The transform of a function's cell averages, shifted to keep its centre of mass too."""
        end = min(table.edges[-1], (self.half - 1) * self.step)
        edges = np.union1d(np.arange(0, end, self.step), table.edges[table.edges < end])
        fractions, weights = gauss(CELL_NODES)
        widths = np.diff(edges)[:, None]
        x = edges[:-1, None] + widths * fractions
        masses = (table(x) * widths * weights / self.step).ravel()
        within, cell = np.modf(x.ravel() / self.step)
        means = np.bincount(cell.astype(int), masses)
        leanings = np.bincount(cell.astype(int), masses * (within - 0.5))
        return self._spectrum(means - np.gradient(leanings, edge_order=2), shift=0.5)

    def _factors(self, discount: float) -> tuple[Array, Array]:
        """The transforms of wait / up and of 1 / down."""
        index, weights = self.premiums
        masses = weights * self.chances * np.exp(-discount * self.times)
        wait = self._spectrum(np.bincount(index.ravel(), masses.ravel(), 1), -1)
        gap = 1 - wait * (self.claims[0] + self.gains[0])
        if not gap[0].real > 0:
            raise ValueError(OUT_OF_REACH)
        log_down = self._from_zero_up(np.log(gap))
        down = np.exp(log_down)
        return wait * down / gap, 1 / down

    def _from_zero_up(self, spectrum: Array) -> Array:
        """[f]₊: the function with its values at negative levels set to 0."""
        return fft.rfft(fft.irfft(spectrum)[: self.half], 2 * self.half)

    def _solve(self, u: Array, states: list[int], after_ruin: Array) -> Array:
        """The moments times exp(tilt u), if the order (i, j) is worth after_ruin[i, j] at ruin."""
        spectra = np.zeros((*after_ruin.shape, self.half + 1), complex)
        discount = None
        for i, j in np.ndindex(after_ruin.shape):
            if discount != self.equation.discount(i, j):
                discount = self.equation.discount(i, j)
                rising, falling = self._factors(discount)
            source = after_ruin[i::-1, j] @ self.ruining[: i + 1]
            source += (self.claims[i:0:-1] * spectra[:i, j]).sum(axis=0)
            source += (self.gains[j:0:-1] * spectra[i, :j]).sum(axis=0)
            spectra[i, j] = falling * self._from_zero_up(rising * source)
        index, weights = _stencil(u / self.step - 0.5, CUBIC)
        rows = []
        for state in states:
            i, j = divmod(state, after_ruin.shape[1])
            values = (fft.irfft(spectra[i, j])[index] * weights).sum(axis=0)
            rows.append(math.factorial(i) * math.factorial(j) * values)
        return np.array(rows)

    def on_ruin(self, u: Array, states: list[int]) -> tuple[Array, float]:
        """The moments of `states` on ruin times exp(tilt u), and the tilt."""
        totals = self.equation.totals
        after_ruin = np.zeros((totals.n + 1, totals.m + 1))
        after_ruin[0, 0] = 1
        return self._solve(u, states, after_ruin), self.equation.tilt

    def on_survival(self, u: Array, states: list[int]) -> Array:
        """The moments on survival: θ of (3.22), less what the ruined paths add to it."""
        theta = self.equation.perpetuity
        factorials = special.factorial(np.indices(theta.shape)).prod(axis=0)
        ruined = self._solve(u, states, theta) * np.exp(-self.equation.tilt * u)
        return (factorials * theta).ravel()[states, None] - ruined
