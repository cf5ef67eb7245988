"""Theorem 1 of Kočetova and Šiaulys (2011): the renewal equation for Erlang(2) waits.

It asks the claims for nothing but their tail, so they need no density, and it shares no code with
the general solvers.
"""

import math
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, legendre
from numpy.typing import ArrayLike
from scipy import optimize

from ruinlab import arguments
from ruinlab.accuracy import Approx, Array, deliver
from ruinlab.laws import Erlang, Law, common_span
from ruinlab.models import SparreAndersen
from ruinlab.numerics.quadrature import gauss, integrate

DEGREES = (6, 9, 13, 19, 28, 40)
MAX_NODES = 200_000  # the work grows with their square
_FITTED_RANGE = 3  # the ratio is fitted from a third of the largest surplus
_FITTED_DEGREE = 3


class Theorem1:
    """Equation (10), (1 + β) φ = φ * dG + Ḡ, for φ(u) = E[exp(-discount T); ruin].

    Parameters
    ----------
    model : SparreAndersen
        With Erlang(2) waits and a positive loading.
    discount : float
        The force of interest δ.

    Attributes
    ----------
    rho1, rho2 : float
        The roots of (8).
    beta : float
        The constant of (9).
    """

    def __init__(self, model: SparreAndersen, discount: float = 0) -> None:
        waits, claims, c = model.waits, model.claims, model.premium
        if not (isinstance(waits, Erlang) and waits.shape == 2):
            raise ValueError(f"the theorem needs Erlang(2) waits, not {waits}")
        if model != SparreAndersen(premium=c, waits=waits, claims=claims):
            raise ValueError("the theorem needs a renewal model with no delay")
        if not isinstance(claims, Law):
            raise ValueError("the theorem needs claims that do not depend on the waits")
        lam, delta = waits.rate, arguments.non_negative("discount", discount)
        if (drift := 2 * c / lam - claims.mean()) <= 0:
            raise ValueError("the theorem needs a positive loading")
        self.claims, self._factor = claims, (lam / c) ** 2

        def lundberg(s: float, sign: int) -> float:
            """The square root of (8), with 1 - E exp(-s Y) taken from the tail."""
            complement = s * self._discounted_tail(s, np.zeros(1))[0] if s else 0.0
            root = math.sqrt(max(1 - complement, 0))
            return c * s - delta - lam * (complement / (1 + root) if sign < 0 else 1 + root)

        def root(sign: int, low: float, high: float) -> float:
            return optimize.brentq(lundberg, low, high, (sign,), xtol=1e-300, rtol=1e-14)

        middle = (lam + delta) / c
        self.rho1, self.rho2 = root(-1, 0, middle) if delta else 0.0, root(1, middle, 2 * middle)
        over_rho1 = delta / self.rho1 if delta else lam * drift / 2
        defect = (2 * lam + delta) * over_rho1 / (c**2 * self.rho2)  # 1 - D of (9)
        self.beta = defect / (1 - defect)

    def ladder_tail(self, u: ArrayLike) -> Array:
        """Ḡ(u) of (11), whose inner integral can be done: the last display of section 2.

        Parameters
        ----------
        u : float or array
            Sizes of the first drop, at least 0.

        Returns
        -------
        array
        """
        points = _surpluses(u)
        x, back = np.unique(points, return_inverse=True)
        slow, fast = (self._discounted_tail(rho, x) for rho in (self.rho1, self.rho2))
        tail = self._factor * (1 + self.beta) * (slow - fast) / (self.rho2 - self.rho1)
        return tail[back].reshape(points.shape)

    def _discounted_tail(self, rho: float, x: Array) -> Array:
        """∫ exp(-ρ (z - x)) H̄(z) dz from each ascending x to infinity."""
        if not rho:
            return self.claims.stop_loss(x)
        end, knots = x[-1] + 45 / rho, self.claims.knots
        graded = np.geomspace(min(self.claims.scale, 1 / rho), 45 / rho, 40)
        cuts = np.union1d(x, np.append(x[-1] + graded, knots[(x[0] < knots) & (knots < end)]))
        parts, _ = integrate(
            lambda z, row: np.exp(-rho * (z - cuts[row])) * self.claims.sf(z),
            np.column_stack([cuts[:-1], cuts[1:]]),
            1e-13,
        )
        pairs = zip(parts[::-1].tolist(), np.exp(-rho * np.diff(cuts))[::-1].tolist(), strict=True)
        sums = accumulate(pairs, lambda later, pair: pair[0] + pair[1] * later, initial=0.0)
        return np.array(list(sums))[::-1][np.searchsorted(cuts, x)]

    def solve(self, u: ArrayLike, tol: float = 1e-6, return_error: bool = False) -> Any:
        """φ(u), with polynomials of rising degree until two in a row agree to `tol`.

        Parameters
        ----------
        u : float or array
            Initial surpluses, at least 0. The work grows with the square of the largest.
        tol : float
            The relative error beyond which an `AccuracyWarning` is given.
        return_error : bool
            Whether to return the estimated errors too.

        Returns
        -------
        float or array
        """
        points, tol = _surpluses(u), arguments.positive("tol", tol)
        answer = Approx.unknown(points.size)
        width, reach = self._width(), points.max(initial=0)
        if (reach / width + 1) * DEGREES[1] > MAX_NODES:
            most = (MAX_NODES / DEGREES[1] - 1) * width
            raise ValueError(f"u is {reach:g}, above this equation's limit of {most:.3g}")
        latest = self._collocate(points.ravel(), width, DEGREES[0])
        for degree in DEGREES[1:]:
            # Rough points are mostly near 0, and those beyond them need no further work.
            open_ = ~answer.meets(tol)
            if not open_.any() or (points.flat[open_].max() / width + 1) * degree > MAX_NODES:
                break
            value = self._collocate(points.flat[open_], width, degree)
            answer.put(open_, Approx(value, abs(value - latest[open_]) + 1e-12 * abs(value)))
            latest[open_] = value
        return deliver(answer, points.shape, tol, return_error)

    def _width(self) -> float:
        """Of the panels. If the atoms lie on a lattice, all their kinks fall on the edges."""
        width = min(2 / self.rho2, 4 * self.claims.scale)
        span = common_span(self.claims.knots[:1000])
        return span / math.ceil(span / width) if span and span > width / 16 else width

    def _collocate(self, u: Array, width: float, degree: int) -> Array:
        """Make (10) hold at the nodes of equal panels, φ and Ḡ being polynomials on each.

        No term is far larger than the result, which so keeps its relative accuracy in the tail.
        """
        nodes, to_series, within, across = _panel(degree)
        count, size = int(u.max(initial=0) / width) + 1, degree + 1
        tail = self.ladder_tail(width * (np.arange(count)[:, None] + nodes)) / (1 + self.beta)
        drops = tail - tail[:, :1]
        # blocks[k] takes φ on one panel to its share of φ * dG on the k-th panel after it.
        blocks = drops @ within.reshape(size, -1)
        blocks[1:] += drops[:-1] @ across.reshape(size, -1)
        blocks = blocks.reshape(count, size, size)
        inverse = np.linalg.inv(np.eye(size) - blocks[0])
        history = blocks[:0:-1].transpose(0, 2, 1).reshape(-1, size)
        phi = np.empty(count * size)
        for i in range(count):
            earlier = phi[: i * size] @ history[(count - 1 - i) * size :]
            phi[i * size : (i + 1) * size] = inverse @ (tail[i] + earlier)
        panel = (u / width).astype(int)
        basis = legendre.legvander(2 * (u / width - panel) - 1, degree) @ to_series
        return (basis * phi.reshape(count, size)[panel]).sum(axis=1)


def limit_of_ratio(u: ArrayLike, truth: ArrayLike, asymptote: ArrayLike) -> float:
    """The limit of `truth / asymptote` as u grows, extrapolated from the largest `u`.

    The other claims and the premiums shift the one large claim by a random amount. So the ratio
    is a series in the rate h(u) at which the asymptote falls, and h vanishes for a heavy tail.
    A cubic in h is fitted to the reciprocal ratio, which bends less, and is read at h = 0.
    A constant factor in the asymptote leaves h as it is, and so shows in the limit in full.

    Parameters
    ----------
    u : array
        Ascending surpluses, which must reach well past the ratio's hump.
    truth, asymptote : array
        Positive values there.
    """
    points = _surpluses(u)
    rate = -np.gradient(np.log(asymptote), points, edge_order=2)
    far = points >= points[-1] / _FITTED_RANGE
    if far.sum() <= _FITTED_DEGREE:
        raise ValueError(f"u needs over {_FITTED_DEGREE} points in the upper part of its range")
    reciprocal = np.divide(asymptote, truth)
    return float(1 / Polynomial.fit(rate[far], reciprocal[far], _FITTED_DEGREE)(0))


def _panel(degree: int) -> tuple[Array, Array, Array, Array]:
    """Lobatto nodes t on [0, 1], the map from values there to Legendre series, and two tensors.

    With l the nodes' Lagrange polynomials, entry [c, a, b] is -∫ l_b(s) l_c'(t_a - s) ds over
    s < t_a in the first, and -∫ l_b(s) l_c'(1 + t_a - s) ds over s > t_a in the second.
    """
    ends = np.concatenate([[-1], legendre.Legendre.basis(degree).deriv().roots().real, [1]])
    to_series = np.linalg.inv(legendre.legvander(ends, degree))
    slopes, t = 2 * legendre.legder(to_series), (ends[:, None] + 1) / 2
    fractions, weights = gauss(degree + 1)

    def tensor(start: Any, length: Array, shift: int) -> Array:
        s = start + length * fractions
        values = legendre.legvander(2 * s - 1, degree) @ to_series
        falls = -legendre.legvander(2 * (shift + t - s) - 1, degree - 1) @ slopes
        return np.einsum("aq,aqb,aqc->cab", length * weights, values, falls, optimize=True)

    return t[:, 0], to_series, tensor(0, t, 0), tensor(t, 1 - t, 1)


def _surpluses(u: ArrayLike) -> Array:
    points = arguments.numbers("u", u)
    if (points < 0).any():
        raise ValueError(f"u must not be negative, but is {points.min():g}")
    return points
