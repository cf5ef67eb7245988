"""Joint moments of what a random walk loses and gains until it first falls below zero.

A state is an order (i, j), and its value is that moment over i! j!. Waiting discounts a state,
and a jump passes to lower orders by the binomial theorem. With phase-type losses (α, T, t) the
first fall is then a block triangular ladder matrix A, and the moments from level u are
A expm(S u) w, where S = T + t A + (the order that a loss lowers while it runs). The first-jump
equations (2.1)-(2.2) of Cheung, Liu and Willmot (2018) at u = 0 fix A. Unlike their theorems this
takes no roots and no differences, so small or equal discounts and high orders cost no digits.

It applies to any waits and gains, if a loss costs its size or 1 and the penalty is in the deficit.
The only approximation is the quadrature over waits and gains, on one of the `GRIDS`, so the
distance between two grids estimates the error.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ruinlab.accuracy import EPS, TINY, Array
from ruinlab.laws import Atoms, Law, Phases
from ruinlab.numerics.averages import Octaves
from ruinlab.numerics.panels import Table
from ruinlab.totals import Totals

# Nodes a panel, panels, and the probability leaked at each jump in units of its rounding error.
# The first grid leaks, so that its distance from the second also shows the effect of rounding.
GRIDS = ((16, 34, 8), (24, 41, 0), (48, 37, 2), (96, 41, 0))
RARITY_PER_PANEL = 1e-6  # a law is cut off where its tail is this to the power of the panels,
REACH_PER_PANEL = 16.0  # or at its scale times this to that power
FINEST_CUT = 1 / 16  # of the shortest length on which the integrand changes
NODES_PER_CUT = 4  # a grid's nodes for each cut that it makes in an octave of a law
MAX_WORK = 5_000  # pairs of discounts times phases cubed in one batch, to bound the memory
MAX_NEWTON_STEPS = 80  # at zero loading each step gains only one bit
CONVERGED = 1e-14  # a relative Newton step that ends the iteration,
NEARLY_CONVERGED = 1e-9  # or one below which a step that fails to shrink is rounding
SMALL_ESCAPE = 0.05  # the chance of never falling below which the loading counts as near zero


def tame_phases(claims: Any) -> Phases:
    """The claims' matrix form. Exponentials with weights of both signs would cancel in every
    product, so they are rewritten as one chain of phases that is entered anywhere."""
    weights, generator = claims.phases
    if weights.min() >= 0 or np.count_nonzero(generator) > len(weights):
        return claims.phases
    order = np.argsort(-generator.diagonal())
    weights = weights[order]
    rates = -generator.diagonal()[order]
    entries = [
        weights * rates / rate * np.prod(1 - rates / rates[k + 1 :, None], axis=0)
        for k, rate in enumerate(rates)
    ]
    return Phases(np.sum(entries, axis=1), np.diag(rates[:-1], 1) - np.diag(rates))


class JumpLadder:
    """The ladder matrix of a walk's moments, on one of the `GRIDS`.

    `payoffs[i]` is E[Y^i penalty(Y)] / i! of the rest Y of the last loss, from each phase.
    """

    def __init__(self, walk: Any, totals: Totals, level: int, payoffs: Array | None = None) -> None:
        self.walk = walk
        self.totals = totals
        form = tame_phases(walk.claims)
        self.start = form.initial
        self.generator = form.generator
        self.exits = form.exits
        self.phases = len(self.start)
        self.payoffs = np.ones((1, self.phases)) if payoffs is None else payoffs

        self.i, self.j = np.indices((totals.n + 1, totals.m + 1)).reshape(2, -1)
        self.factorials = special.factorial(self.i) * special.factorial(self.j)
        self.lower = np.subtract.outer(self.i, self.i), np.subtract.outer(self.j, self.j)
        self.below = (self.lower[0] >= 0) & (self.lower[1] >= 0)
        rates = totals.discount + self.i * totals.claim_discount + self.j * totals.gain_discount
        self.discounts, self.kind = np.unique(rates, return_inverse=True)

        nodes, panels, leak = GRIDS[level]
        rate = -self.generator.diagonal().min()
        self.grid = Octaves(rate, totals.n + totals.m + self.phases, nodes, panels)
        self._weigh(1 - leak * EPS * (1 + rate * (walk.premium * walk.waits.scale)))
        self.ladder = self._solve()

    def _rule(self, law: Law, rate: float, cost: Callable[[Array], Array] | None = None) -> Atoms:
        """Points and masses for `law`, fine enough for exp(-rate x) and powers of `cost`."""
        if not law.has_density:
            return law.atoms
        # Each grid ends elsewhere, so a moment that diverges shows as a difference between them.
        edges = law.tail_table.edges
        rare = np.append(law.sf(edges[:-1]) < RARITY_PER_PANEL**self.grid.panels, True)
        end = min(edges[rare.argmax()], law.scale * REACH_PER_PANEL**self.grid.panels)
        least = FINEST_CUT * law.scale / (1 + rate * law.scale)
        cuts = np.geomspace(least, end, int(np.log2(end / least) * self.grid.nodes / NODES_PER_CUT))
        if cost is not None:  # find where it jumps or bends
            cuts = Table.fit(cost, np.append(0, cuts)).edges
        points, masses = law.rule(cuts)
        masses = np.append(masses, law.sf(end))
        return Atoms(np.append(points, end), masses / masses.sum())

    def _weigh(self, kept: float) -> None:
        """Set the grid's weights for the waits and the gains. A share 1 - `kept` leaks away."""
        walk = self.walk
        totals = self.totals
        rate = self.grid.rate
        times, masses = self._rule(walk.waits, walk.premium * rate + self.discounts[-1])
        self.lapses = np.array([-np.expm1(-delta * times) @ masses for delta in self.discounts])
        self.wait_weights = kept * self.grid.weights(
            walk.premium * times,
            lambda part: masses[part] * np.exp(-np.outer(self.discounts, times[part])),
        )
        cost = totals.gain_costs if totals.gain_cost else None
        sizes, chances = self._rule(walk.gains, rate, cost)
        costs = totals.gain_costs(sizes)
        chances = walk.gain_probability * chances
        orders = np.arange(1, totals.m + 1)[:, None]
        self.gain_weights = self.grid.weights(
            sizes, lambda part: np.cumprod(np.vstack([chances[part], costs[part] / orders]), axis=0)
        )

    def _falling(self, ladder: Array, running: Array) -> Array:
        """S, the generator of the state and the phase as the lowest level so far descends."""
        size = ladder.shape[-1]
        again = (ladder[..., None, :] * self.exits[:, None]).reshape(*ladder.shape[:-2], size, size)
        within = np.kron(np.eye(len(running)), self.generator)
        return within + np.kron(running, np.eye(self.phases)) + again

    def _first_jump(
        self, ladder: Array, falling: Array, loss: Array, kind: Array, lowered: Array, **layout: Any
    ) -> Array:
        """The right side of (2.1)-(2.2). `lowered[k]` takes k from the order of the gains."""
        waits = self.wait_weights[:, kind]
        means = self.grid.average(falling, [waits, self.gain_weights[:, : len(lowered)]], **layout)
        after_wait, after_gain = np.split(means, [kind.shape[-1]], axis=-3)
        gain = (lowered @ ladder[..., None, :, :] @ after_gain).sum(axis=-3)
        jump = (1 - self.walk.gain_probability) * loss + gain
        return (jump[..., None, :] @ after_wait)[..., 0, :]

    def _renewing(
        self, ladder: Array, running: Array, loss: Array, kind: Array, lowered: Array
    ) -> tuple[Array, Array, Array]:
        """The ladder and S with absorbing states that keep the integral of expm(S x) t, and so
        the renewal measure; and the matrix Q with which (2.3) at 0 reads value = Q value."""
        *stack, count, size = ladder.shape
        falling = np.zeros((*stack, size + count, size + count))
        falling[..., :size, :size] = self._falling(ladder, running)
        falling[..., :size, size:] = np.kron(np.eye(count), self.exits[:, None])
        ladder = np.concatenate([ladder, np.tile(np.eye(count), (*stack, 1, 1))], axis=-1)
        loss = np.pad(loss, ((0, 0), (0, count)))
        return ladder, falling, self._first_jump(ladder, falling, loss, kind, lowered)[..., size:]

    def _linearise(self, blocks: Array, upper: Array, lower: Array) -> tuple[Array, Array]:
        """For pairs of discounts: the first jump of the lower one's diagonal block, and the
        Jacobian of any block that leads from the upper to the lower, probed with two states."""
        r = self.phases
        if len(upper) > 1 and len(upper) * r**3 > MAX_WORK:
            halves = zip(np.array_split(upper, 2), np.array_split(lower, 2), strict=True)
            firsts, jacobians = zip(*(self._linearise(blocks, *h) for h in halves), strict=True)
            return np.concatenate(firsts), np.concatenate(jacobians)
        pairs = np.zeros((len(upper), r, 2, 2 * r))
        pairs[..., 0, :r] = blocks[lower, None]
        pairs[..., 1, r:] = blocks[upper, None]
        pairs[..., 1, :r] = np.eye(r)
        falling = self._falling(pairs, np.zeros((2, 2)))
        loss = np.kron(np.eye(2), self.start)
        kind = np.stack([lower, upper], axis=-1)[:, None]
        images = self._first_jump(pairs, falling, loss, kind, np.eye(2)[None])
        return images[:, 0, 0, :r], images[:, :, 1, :r]

    def _diagonal_blocks(self) -> Array:
        """The ordinary ladder of each discount. Newton's method rises from 0 to the least one."""
        r = self.phases
        kinds = np.arange(len(self.discounts))
        blocks = np.zeros((len(kinds), r))
        before = np.inf
        for _ in range(MAX_NEWTON_STEPS):
            image, jacobian = self._linearise(blocks, kinds, kinds)
            residual = image - blocks
            escape = 1 - blocks.sum(axis=1)
            if CONVERGED < escape[0] < SMALL_ESCAPE:  # the residual's sum would cancel
                one = np.ones((1, 1, 1))
                stay = self._renewing(
                    blocks[:, None], 0 * one[0], self.start[None], kinds[:, None], one
                )[2]
                total = escape * (1 - stay.ravel()) - self.lapses
                residual += np.outer(total - residual.sum(axis=1), self.start)
            change = np.linalg.solve(np.eye(r) - jacobian.mT, residual[..., None])[..., 0]
            size = np.max(abs(change).sum(axis=1) / (abs(blocks + change).sum(axis=1) + TINY))
            if before < NEARLY_CONVERGED and size >= before:
                break
            blocks = blocks + change
            before = size
            if size < CONVERGED:
                break
        if self.walk.drift <= 0 and self.discounts[0] == 0:
            blocks[0] /= blocks[0].sum()
        return blocks

    def _solve(self) -> Array:
        """The whole ladder, block by block away from its diagonal."""
        r = self.phases
        states = len(self.i)
        kinds = np.arange(len(self.discounts))
        blocks = self._diagonal_blocks()
        ladder = np.eye(states)[:, :, None] * blocks[self.kind]
        gaps = np.where(self.below, sum(self.lower), 0)
        flat = ladder.reshape(states, -1)
        # Under one discount a block depends only on how far it lowers the order.
        kind = kinds if len(kinds) == 1 else self.kind
        layout = self._layout if len(kinds) == 1 else None
        for gap in range(1, gaps.max() + 1):  # each block is linear in itself, given nearer ones
            p, q = np.nonzero(gaps == gap)
            pairs, index = np.unique([self.kind[p], self.kind[q]], axis=1, return_inverse=True)
            inverse = np.linalg.inv(np.eye(r) - self._linearise(blocks, *pairs)[1])[index.ravel()]
            falling = self._falling(flat, self._running)
            image = self._first_jump(flat, falling, self._loss, kind, self._lowered, layout=layout)
            ladder[p, q] = (image.reshape(ladder.shape)[p, q, None] @ inverse)[:, 0]
        return flat

    @cached_property
    def _running(self) -> Array:
        """The rate at which a loss in progress lowers the order of the losses' amount."""
        return (self.lower[0] == 1) * (self.lower[1] == 0) * float(self.totals.amounts)

    @cached_property
    def _loss(self) -> Array:
        """The state and phase in which a loss starts; a number of losses grows at once."""
        counted = (self.lower[1] == 0) * special.rgamma(self.lower[0] + 1)
        return np.kron(np.eye(len(self.i)) if self.totals.amounts else counted, self.start)

    @cached_property
    def _lowered(self) -> Array:
        """For each k, the matrix that takes k from the order of the gains."""
        orders = np.arange(self.totals.m + 1)[:, None, None]
        return 1.0 * (self.lower[0] == 0) * (self.lower[1] == orders)

    @cached_property
    def _layout(self) -> Array:
        """Where each entry of a block Toeplitz matrix stands in its last block row; -1 is zero."""
        states = len(self.i)
        r = self.phases
        column = states - 1 - self.lower[0] * (self.totals.m + 1) - self.lower[1]
        spots = np.arange(r * states * r).reshape(r, states, r)[:, np.where(self.below, column, 0)]
        return np.where(self.below[..., None], spots, -1).swapaxes(0, 1).reshape(states * r, -1)

    @cached_property
    def roots(self) -> Array:
        """The roots of Lundberg's equation (4.8) with positive real part."""
        block = self.ladder[0, : self.phases]
        return -np.linalg.eigvals(self.generator + np.outer(self.exits, block))

    @cached_property
    def decay(self) -> float:
        """R, the rate at which the moments on ruin fall with u."""
        return max(self.roots.real.min(), 0)

    def on_ruin(self, u: Array, states: list[int]) -> tuple[Array, float]:
        """The moments of `states` on ruin times exp(R u), and R."""
        return self._descend(u, states, self.payoffs), self.decay

    def ruin_probability(self, u: Array) -> tuple[Array, float]:
        """The same of the order (0, 0), without the penalty."""
        return self._descend(u, [0], np.ones((1, self.phases))), self.decay

    def _descend(self, u: Array, states: list[int], payoffs: Array) -> Array:
        end = np.zeros((len(self.i), self.phases))
        end[:: self.totals.m + 1][: len(payoffs)] = payoffs
        left = (self.factorials[:, None] * self.ladder)[states]
        falling = self._falling(self.ladder, self._running) + self.decay * np.eye(end.size)
        return self.grid.flow(left, falling, end.ravel(), u)

    def on_survival(self, u: Array, states: list[int]) -> Array:
        """The moments on survival, from their values at 0 by the renewal equation (2.12)."""
        count, size = self.ladder.shape
        ladder, falling, jump = self._renewing(
            self.ladder, self._running, self._loss, self.kind, self._lowered
        )
        escape = 1 - self.ladder.reshape(count, count, -1).sum(axis=2).diagonal()
        value = escape * (np.arange(count) == 0)
        for p in range(1, count):  # 1 - Q[p, p] is lapse / escape, which does not cancel
            value[p] = jump[p, :p] @ value[:p] * escape[p] / (self.lapses[self.kind[p]] or 1)
        left = (self.factorials[:, None] * ladder)[states]
        return self.grid.flow(left, falling, np.append(np.zeros(size), value), u)
