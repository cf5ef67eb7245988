"""A claim rate drawn afresh each period (Ammeter, 1948), one period after another.

If g is the answer with n periods to go, that with one more is the answer over a single period in
which a survivor is paid g of the final surplus. Its double transform is that of `levy`, with
λ ω̂ / q + ĝ for a source. On piecewise polynomials this is one matrix and one vector, so each
further period costs a product. All series, rules and panels are refined together, and the error is
the gap from the answer before, with the ripples that neither sees.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ruinlab.accuracy import Approx, Array, Unsolved
from ruinlab.numerics import bromwich
from ruinlab.numerics.bromwich import Line
from ruinlab.numerics.memo import recall
from ruinlab.numerics.quadrature import gauss
from ruinlab.processes import RedrawnRate
from ruinlab.solvers import cells, mixture
from ruinlab.solvers.laplace import explicit
from ruinlab.solvers.laplace.levy import Levy
from ruinlab.solvers.request import Reading, Request
from ruinlab.solvers.time import ripples

ORDER = 10  # nodes a panel
HEADROOM = 2  # the panels reach this many times higher than the surplus can get
RUN = 2
SENSITIVE = 2  # times the deviation of a Poisson count
MAX_PERIODS = 100_000
MAX_PASS = 1.2e10  # work
WORK_PER_TERM = 14
SERIES_BELOW = 5  # the recurrence for Bessel's functions is stable above this
TAYLOR_TERMS = 44
FADED = 42
FIRST_GAP = 1e-3  # relative: what a resolution below the ladder would err by
BEST_GAIN = 50  # a step up the ladder is not trusted to gain more
STEEPNESS = 4  # the density of T is taken to be at most this many times its mean

_NODES, _WEIGHTS = gauss(ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * _NODES - 1, ORDER - 1))


class _Resolution(NamedTuple):
    blocks: int
    damping: float
    rule: int
    panels: float  # in an octave


LADDER = (
    _Resolution(21, 16, 1, 1),
    _Resolution(24, 19, 2, 1.2),
    _Resolution(30, 22, 3, 1.5),
    _Resolution(36, 24, 4, 2),
    _Resolution(42, 26, 5, 2.4),
    _Resolution(48, 28, 6, 2.8),
    _Resolution(96, 29, 7, 3.3),
    _Resolution(144, 30, 8, 4),
)


class _Step(NamedTuple):
    """From g at the nodes, the answer one period earlier is `charges` + `carried` @ g."""

    charges: Array
    carried: Array


def solve(process: RedrawnRate, request: Request) -> Iterator[Approx]:
    """Mass up to t or density at t, for a penalty that makes a source."""
    if process.period == math.inf:
        raise Unsolved("it needs a period")
    if request.reading is Reading.TOTAL and request.discount:
        periods = math.ceil(FADED / (request.discount * process.period))
        request = request.but(
            reading=Reading.UNTIL, t=np.full(request.u.size, periods * process.period)
        )
    if request.reading not in (Reading.UNTIL, Reading.DENSITY):
        raise Unsolved("a rate that is drawn afresh each period needs a finite horizon")
    whole, part = cells.split(request.t / process.period)
    if request.reading is Reading.UNTIL or not whole.all():
        whole = whole - (part == 0)
        part = np.where(part == 0, 1, part)
    if whole.max() > MAX_PERIODS:
        raise Unsolved(f"it takes at most {MAX_PERIODS:,} periods")
    part = np.maximum(part, cells.ON_NODE).round(12)
    problem = explicit.problem(process, request)
    first = problem.exponent(0)
    assert isinstance(first, Levy)
    top = HEADROOM * float((request.u + process.premium * request.t).max())
    before = np.full(request.u.size, np.inf)
    gap = before
    for resolution in LADDER:
        rates, weights = mixture.rule(process, request, resolution.rule, _sensitivity(process))
        levy = Levy(process.premium, 0, rates, weights[None], process.claims, first.source)
        edges = _edges(process, top, resolution.panels)
        groups = math.log2(edges[-1] / edges[1]) + 8
        work = WORK_PER_TERM * 2 * rates.size * (RUN * resolution.blocks) ** 2
        if work * groups > MAX_PASS and np.isfinite(gap).all():
            return
        value = _chain(
            process, request, levy, resolution, edges, whole, part * process.period, work
        )
        # Two answers can agree by chance, so a part of the gap before them counts too.
        earlier = np.where(np.isfinite(gap), gap, FIRST_GAP * abs(value))
        gap = abs(value - before)
        error = 2 * gap + earlier / BEST_GAIN
        error += problem.error * abs(value) + 3 * problem.size * math.exp(-resolution.damping)
        line = Line(process.period, RUN, 0, resolution.blocks)
        unseen = ripples.in_time(
            process, request.u, np.minimum(request.t, process.period), line.band
        )
        if request.reading is Reading.UNTIL:
            error += unseen.in_integral * STEEPNESS * abs(value) / request.t
        else:
            error += unseen.in_density * abs(value)
        yield Approx(value, error)
        before = value


def _sensitivity(process: RedrawnRate) -> float:
    """Up to 1, how much the rate's variation counts in a period's claims beside chance's."""
    mean, variance = process.count(process.period)
    return min(math.sqrt(max(variance / mean - 1, 0)) / SENSITIVE, 1)


def _edges(process: RedrawnRate, top: float, per_octave: float) -> Array:
    first = min(process.scale, process.premium * process.period)
    octaves = math.ceil(math.log2(top / first))
    return np.append(
        0, first * np.exp2(np.linspace(-1, octaves, math.ceil(per_octave * (octaves + 1)) + 1))
    )


def _chain(
    process: RedrawnRate,
    request: Request,
    levy: Levy,
    resolution: _Resolution,
    edges: Array,
    whole: Array,
    rest: Array,
    work: float,
) -> Array:
    """The answers after so many `whole` periods and then the time `rest`."""
    nodes = (edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel()
    is_density = request.reading is Reading.DENSITY

    @cache
    def within(t: float) -> "_Period":
        return _Period(levy, resolution, edges, t, request.discount, is_density)

    def step(x: Array, t: float, carrying: bool) -> _Step:
        request.goal.spend(work * np.unique(bromwich.octaves(x)).size)
        return within(t).step(x, carrying)

    def on_nodes(t: float) -> _Step:
        key = resolution, edges[-1], t, request.discount, is_density, request.penalty
        return recall(process, key, lambda: step(nodes, t, t == process.period))

    answer = np.zeros(whole.size)
    later = np.flatnonzero(whole)
    if later.size:
        levels, level = np.unique(request.u[later], return_inverse=True)
        last = step(levels, process.period, True)
    for t in np.unique(rest).tolist():
        if (soon := (rest == t) & (whole == 0)).any():
            answer[soon] = step(request.u[soon], t, False).charges
        own = rest[later] == t
        g = on_nodes(t).charges if own.any() else nodes
        for count in range(1, whole[later][own].max(initial=0) + 1):
            now = own & (whole[later] == count)
            answer[later[now]] = (last.charges * (not is_density) + last.carried @ g)[level[now]]
            if count < whole[later][own].max():
                charges, carried = on_nodes(process.period)
                g = charges * (not is_density) + carried @ g
    return answer


class _Period:
    """The double inversion over the time t, at a fixed resolution."""

    def __init__(
        self,
        levy: Levy,
        resolution: _Resolution,
        edges: Array,
        t: float,
        discount: float,
        is_density: bool,
    ) -> None:
        self.levy = levy
        self.resolution = resolution
        self.edges = edges
        line = Line(t, RUN, resolution.damping, resolution.blocks)
        self.boundary = levy.boundary(line.nodes + discount)
        self.weights = line.taper * line.waves(np.array([t]))[0]
        self.source_weights = self.weights if is_density else self.weights / line.nodes

    def step(self, x: Array, carrying: bool) -> _Step:
        """The rows for the levels x."""
        levy = self.levy
        shares = levy.weights[0][:, None]
        at_roots = np.zeros((x.size, *self.boundary.roots.shape), complex)
        charges = np.zeros(x.size)
        carried = np.zeros((x.size, ORDER * (self.edges.size - 1)))
        labels = bromwich.octaves(x)
        at_roots[labels < 0] = shares / levy.speed
        for label in np.unique(labels[labels >= 0]):
            index = np.flatnonzero(labels == label)
            line = Line(
                bromwich.middle_of(x[index]), RUN, self.resolution.damping, self.resolution.blocks
            ).aimed(x[index])
            s = np.append(line.nodes, line.nodes.conj())
            waves = line.taper * line.waves(x[index]) / 2
            waves = np.hstack([waves, waves.conj()])
            drops = s * levy.tail(s)
            paid = np.zeros(s.size, complex)
            charged = np.zeros(s.size, complex)
            for k, rate in enumerate(levy.rates):
                kernel = (levy.speed * s - rate * drops)[:, None] - self.boundary.q
                np.reciprocal(kernel, out=kernel)
                at_roots[index, k] = shares[k] * (waves @ kernel)
                paid += shares[k] * (kernel @ self.weights)
                charged += shares[k] * rate * (kernel @ self.source_weights)
            charges[index] = -(waves @ (charged * levy.source(s))).real
            if carrying:
                carried[index] = -((waves * paid) @ _basis_transforms(s, self.edges)).real
        flat = at_roots.reshape(x.size, -1)
        charges += (flat @ (self.boundary.terms.value * self.source_weights).ravel()).real
        if carrying:
            weights = np.tile(self.weights, levy.rates.size)
            roots = self.boundary.roots.ravel()
            for part in np.array_split(np.arange(roots.size), 1 + roots.size // 4_096):
                carried += (
                    (flat[:, part] * weights[part]) @ _basis_transforms(roots[part], self.edges)
                ).real
        return _Step(charges, carried)


@cache
def _taylor_coefficients() -> Array:
    """Of ∫ P_n(2 θ - 1) exp(-y (2 θ - 1)) dθ over [0, 1], in y."""
    fractions, weights = gauss(TAYLOR_TERMS)
    x = 2 * fractions - 1
    powers = np.vander(-x, TAYLOR_TERMS, increasing=True) / np.cumprod(
        np.append(1.0, np.arange(1, TAYLOR_TERMS))
    )
    return (powers.T * weights) @ legendre.legvander(x, ORDER - 1)


def _basis_transforms(z: Array, edges: Array) -> Array:
    """The Laplace transform at each z of each node's Lagrange polynomial on its panel."""
    widths = np.diff(edges)
    row, panel = np.nonzero(np.outer(z.real, edges[:-1]) < FADED)
    y = z[row] * widths[panel] / 2
    small = abs(y) < SERIES_BELOW
    moments = np.empty((y.size, ORDER), complex)
    powers = np.empty((TAYLOR_TERMS, small.sum()), complex)
    powers[0] = np.exp(-y[small])
    near = y[small]
    for k in range(1, TAYLOR_TERMS):
        powers[k] = powers[k - 1] * near
    moments[small] = (_taylor_coefficients().T @ powers.view(float)).view(complex).T
    # These are exp(-y) times modified spherical Bessel functions, with alternating signs.
    large = y[~small]
    faded = np.exp(-2 * large)
    columns = [(1 + faded) / (-2 * large), (1 - faded) / (2 * large)]
    for n in range(ORDER - 1):
        columns.append(columns[-2] + (2 * n + 1) / large * columns[-1])
    moments[~small] = np.column_stack(columns[1:])
    transforms = np.zeros((z.size, widths.size, ORDER), complex)
    transforms[row, panel] = (
        moments @ _TO_SERIES * (widths[panel] * np.exp(-z[row] * edges[panel]))[:, None]
    )
    return transforms.reshape(z.size, -1)
