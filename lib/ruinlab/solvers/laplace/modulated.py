"""The transform in u of the Gerber-Shiu function when a Markov chain drives premium and claims.

The chain has the generator Q, and claims of the b-th law come with its moves at the rates D_b.
Regimes and phase-type waits are both of this kind. With the premiums on the diagonal of C,

    (K(s) - q) m̂(s) = C m(0) - Σ ω̂_b(s) D_b 1,    K(s) = s C + Q - Σ (1 - E exp(-s X_b)) D_b

(Asmussen and Albrecher, 2010, VII.1). K(s) - q is singular at one s right of 0 for each regime with
a premium. The right side must vanish there against the left null vector, which fixes m(0).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ruinlab.accuracy import EPS, TINY, Approx, Array, Unsolved
from ruinlab.laws import Law
from ruinlab.numerics.bromwich import Line
from ruinlab.solvers.laplace import transforms
from ruinlab.solvers.laplace.transforms import SourceTransform

NEWTON_STEPS = 80
CONVERGED = 1e-13
COINCIDENT = 1e-7  # roots this close take a slope in place of their divided difference
ROUNDING = 8 * EPS
CHUNK = 2**20


class Claims(NamedTuple):
    """One law of the claims, the `rates` D at which they come, and their source."""

    law: Law
    rates: Array
    source: SourceTransform

    @property
    def tail(self) -> SourceTransform:
        return transforms.of_tail(self.law)

    @property
    def totals(self) -> Array:
        """Their rate in each state."""
        return self.rates.sum(axis=1)


class Boundary(NamedTuple):
    """C m(0), with a row for each discount q."""

    q: Array
    terms: Approx


@dataclass(frozen=True)
class Modulated:
    """`safe` counts the closed classes of states whose drift is not negative."""

    speeds: Array
    generator: Array
    claims: tuple[Claims, ...]
    start: Array
    safe: int

    follows_the_line = False
    takes_negative_discounts = False

    @property
    def parts(self) -> set[SourceTransform]:
        return {part for own in self.claims for part in (own.tail, own.source)}

    @property
    def tilt_limit(self) -> float:
        return min(part.tilt_limit for part in self.parts)

    @property
    def work_per_term(self) -> float:
        return 200 + 60 * self.speeds.size**2

    def growth(self, s: Array) -> tuple[Array, Array]:
        """K's Perron root for real s, and the log of the constant in Lundberg's bound."""
        tails = [np.where(s == 0, 0, own.tail(s)) for own in self.claims]
        roots, vectors = np.linalg.eig(self._exponent(s, tails))
        largest = roots.real.argmax(axis=1)
        perron = abs(vectors[np.arange(s.size), :, largest]) + TINY
        after_claims = np.any([own.rates for own in self.claims], axis=(0, 1))
        constant = perron @ abs(self.start) / perron[:, after_claims].min(axis=1)
        return roots.real.max(axis=1) * (s != 0), np.log(constant) * (s != 0)

    def boundary(self, q: Array, line: Line | None = None) -> Boundary:
        """The roots for an array of discounts, and m(0) from them."""
        terms = Approx.zeros((q.size, self.speeds.size), complex)
        if (rising := self.speeds > 0).any():
            roots, vectors, noise = self._roots(q)
            charges = sum(own.source(roots) * (vectors @ own.totals) for own in self.claims)
            inverse = np.linalg.inv(vectors[..., rising])
            terms.value[:, rising] = np.einsum("qik,qk->qi", inverse, charges)
            terms.error[:, rising] = np.einsum("qik,qk->qi", abs(inverse), noise * abs(charges))
        return Boundary(q, terms)

    def at_zero(self, boundary: Boundary) -> Approx:
        """m(0) for each discount."""
        value, error = self._starts(boundary)
        return Approx((value @ self.start)[None], (error @ abs(self.start))[None])

    def _starts(self, boundary: Boundary) -> Approx:
        """m(0) in each state. One without premium waits at 0 for a move or a claim."""
        rising = self.speeds > 0
        starts = boundary.terms.scaled(1 / np.where(rising, self.speeds, 1))
        if not rising.all():
            zero = np.zeros(1)
            moves = self.generator - sum(own.law.sf(0) * own.rates for own in self.claims)
            charges = sum(own.source.at(zero) * own.totals for own in self.claims)
            staying = boundary.q[:, None, None] * np.eye(rising.size) - moves
            inverse = np.linalg.inv(staying[:, ~rising][:, :, ~rising])
            known = (starts.value @ moves.T + charges)[:, ~rising]
            starts.value[:, ~rising] = np.einsum("qij,qj->qi", inverse, known)
            starts.error[:, ~rising] = starts.error.max(axis=1, keepdims=True)
        return starts

    def kinks(self, boundary: Boundary) -> list[tuple[SourceTransform, Array]]:
        """Sources and factors such that m less Σ factor ∫ᵤ source has no kink at an atom."""
        if not self.speeds.all():
            return []
        starts = self._starts(boundary).value
        kinks = []
        for own in self.claims:
            shares = self.start / self.speeds @ own.rates
            kinks.append((own.source, np.full((1, boundary.q.size), shares.sum())))
            kinks.append((own.tail, -(starts @ shares)[None]))
        return kinks

    def values(self, s: Array, boundary: Boundary) -> Approx:
        """start @ m̂, of shape (1, s, discount)."""
        size = self.speeds.size
        exponents = self._exponent(s, [own.tail(s) for own in self.claims])
        charges = np.sum([np.outer(own.source(s), own.totals) for own in self.claims], axis=0)
        scales = abs(exponents).sum(axis=2) + np.outer(abs(s), self.speeds)
        shifts = boundary.q[:, None, None] * np.eye(size)
        chunks = 1 + s.size * shifts.size // CHUNK
        parts = []
        for rows in np.array_split(np.arange(s.size), chunks):
            inverse = np.linalg.inv(exponents[rows, None] - shifts)
            right = boundary.terms.value - charges[rows, None]
            whole = np.einsum("sqij,sqj->sqi", inverse, right)
            largest = abs(whole).max(axis=2, keepdims=True)
            slack = abs(charges[rows, None]) + scales[rows, None] * largest
            error = abs(self.start @ inverse) * (boundary.terms.error + ROUNDING * slack)
            parts.append(Approx(whole @ self.start, error.sum(axis=2)))
        value, error = Approx.join(parts)
        return Approx(value[None], error)

    def _exponent(self, s: Array, tails: list[Array]) -> Array:
        """K(s), from the transforms of the tails there."""
        outgo = sum(
            np.multiply.outer(tail, own.rates) for tail, own in zip(tails, self.claims, strict=True)
        )
        return s[..., None, None] * (np.diag(self.speeds) - outgo) + self.generator

    def _roots(self, q: Array) -> tuple[Array, Array, Array]:
        """The roots, their left null vectors as rows, and the relative error of what follows.

        Newton's method moves the invariant pair as a whole, so no two roots can run together.
        """
        rising = self.speeds > 0
        count = int(rising.sum())
        identity = np.eye(rising.size)
        roots, vectors = self._first_guess(q)
        for _ in range(NEWTON_STEPS):
            # Only to the right of 0 has a heavy tail a transform.
            roots = np.maximum(roots.real, 0) + 1j * roots.imag
            is_zero = self._zero_roots(q, roots)
            roots[is_zero] = 0
            tails, slopes = zip(*(own.tail(roots, slope=True) for own in self.claims), strict=True)
            tails = tuple(np.where(np.isfinite(tail), tail, 0) for tail in tails)
            matrices = self._exponent(roots, list(tails)) - q[:, None, None, None] * identity
            misses = np.einsum("qki,qkij->qkj", vectors, matrices)
            # How row k's miss moves with a share of each root l, and with its own resting entries.
            gaps = roots[:, :, None] - roots[:, None, :]
            near = abs(gaps) <= COINCIDENT * abs(roots[:, :, None])
            moves = np.zeros((*gaps.shape, rising.size), complex) + (vectors * self.speeds)[:, None]
            for own, tail, slope in zip(self.claims, tails, slopes, strict=True):
                drops = roots * tail
                divided = (drops[:, :, None] - drops[:, None, :]) / np.where(near, 1, gaps)
                divided = np.where(near, (tail + roots * slope)[:, :, None], divided)
                moves -= divided[..., None] * (vectors @ own.rates)[:, None]
            inverse = np.linalg.inv(np.concatenate([moves, matrices[:, :, ~rising]], axis=2))
            steps = -np.einsum("qkj,qkjl->qkl", misses, inverse)
            sizes = np.einsum("qki,qkij->qkj", abs(vectors), abs(matrices))
            sizes += abs(roots[..., None] * vectors) * self.speeds
            noise = ROUNDING * np.einsum("qkj,qkjl->qk", sizes, abs(inverse[..., :count]))
            moved = abs(steps[..., :count]).sum(axis=2)
            scale = np.maximum(abs(roots), is_zero * abs(roots).max(axis=1, keepdims=True))
            resting = abs(steps[..., count:]).sum(axis=2)
            if (moved <= 4 * (ROUNDING * scale + noise)).all() and (resting < CONVERGED).all():
                felt = (moved + noise) / (
                    abs(roots) + 1 / max(own.law.scale for own in self.claims)
                )
                return roots, vectors, ROUNDING + felt + resting
            vectors[..., ~rising] += steps[..., count:]
            roots, basis = _left_eigen(roots[..., None] * np.eye(count) + steps[..., :count])
            vectors = basis @ vectors
            vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
        raise Unsolved("Newton's method does not find the roots of Lundberg's equation")

    def _zero_roots(self, q: Array, roots: Array) -> Array:
        """Without a discount, each class with a loading has the root 0 itself."""
        ranks = abs(roots).argsort(axis=1).argsort(axis=1)
        small = abs(roots) * max(own.law.scale for own in self.claims) < 1e-6
        return (q == 0)[:, None] & (ranks < self.safe) & small

    def _first_guess(self, q: Array) -> tuple[Array, Array]:
        """The roots if each claim's transform were frozen at a value below the true one."""
        rising = self.speeds > 0
        frozen = (abs(q) - self.generator.diagonal().min()) / self.speeds[rising].min()
        frozen += max(own.totals.max() for own in self.claims) / self.speeds[rising].min()
        drops = [np.multiply.outer(frozen * own.tail(frozen), own.rates) for own in self.claims]
        leaving = q[:, None, None] * np.eye(rising.size) - self.generator + sum(drops) + 0j
        vectors = np.zeros((q.size, rising.sum(), rising.size), complex)
        vectors[..., rising] = np.eye(rising.sum())
        if not rising.all():
            resting = leaving[:, ~rising][:, :, ~rising]
            vectors[..., ~rising] = -leaving[:, rising][:, :, ~rising] @ np.linalg.inv(resting)
        roots, basis = _left_eigen((vectors @ leaving)[..., rising] / self.speeds[rising])
        return roots, basis @ vectors


def _left_eigen(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues, and left eigenvectors as rows."""
    if not np.isfinite(matrices).all():
        raise Unsolved("Newton's method does not find the roots of Lundberg's equation")
    values, columns = np.linalg.eig(matrices.swapaxes(-1, -2))
    return values, columns.swapaxes(-1, -2)
