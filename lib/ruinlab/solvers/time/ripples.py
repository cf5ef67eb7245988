"""Ripples: what a Laplace inversion misses when ruin comes only, or mostly, at regular times.

Nearly equal waits, or nearly equal claims, give the transform of T peaks far out on Bromwich's
line. A series that stops before them looks converged. They lie where the characteristic function
φ of the wait or the claim comes back towards 1, and after n steps they have the height
exp(-n (1 - Re φ)), so they can be counted before any sum is trusted.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinlab.accuracy import Array
from ruinlab.laws import Law, common_span
from ruinlab.numerics.memo import once_each
from ruinlab.processes import MarkovAdditive, Process
from ruinlab.solvers.request import Reading

CELLS_PER_SCALE = 64  # of the scan for peaks, which then reaches 16 turns in a typical size
SCANNED_CELLS = 4_096
LOWEST_PEAK = 1e-3
NOISE_DEVIATIONS = 4
LOUDEST_NOISE = 0.3
CARRIERS = 0.1  # of a low peak's height: the mass of the claims too large to be its cause
SCAN_ERROR = 1e-3  # of a peak's height
HARMONICS = np.arange(1, 5)  # of a lattice, which may be too fine for the scan
LEAST_ATOM = 1e-12
HEAVY_ATOM = 0.01
REGULAR = 0.5
LEAST_GAP = 5e-3  # in typical sizes, between knots that count as two
SMOOTH_PHASES = 2  # so few phases leave a characteristic function no peak
MAX_LAWS = 4  # more branches than this blur each other's peaks

FEWER_STEPS = 0.7  # paths to ruin may take fewer steps than the mean path does
SAWTOOTH = 8  # a claim's peak at θ moves the density of T by at most this over θ · scale
COMB = 3  # a wait's peak moves it by at most this
LIKE = 1.5  # peaks no more than this much higher than a visible one are vouched for by it
LADDER_DAMPING = 3  # ladder heights have a density, so each damps a ripple in u at least this much


class Peaks(NamedTuple):
    """The frequencies at which Re φ has a local maximum, and its heights there."""

    frequencies: Array
    heights: Array


@once_each
def peaks_of(law: Law) -> Peaks:
    """Scan the law's characteristic function."""
    is_smooth = law.phases is not None and law.phases.initial.size <= SMOOTH_PHASES
    if is_smooth or not law.scale:
        return Peaks(np.empty(0), np.empty(0))
    width = law.scale / CELLS_PER_SCALE
    edges = width * np.arange(SCANNED_CELLS + 1)
    tails = law.layers(edges) / width if law.atoms.points.size else law.sf(edges[1:] - width / 2)
    size = 2 * SCANNED_CELLS
    turns = np.arange(size // 4) / size
    blur = np.sinc(turns) ** (2 if law.atoms.points.size else 1)
    real = fft.rfft(-np.diff(tails, prepend=1), size)[: turns.size].real / blur
    before = real[:-2]
    at = real[1:-1]
    after = real[2:]
    # A sample's φ is noisy everywhere. That shows in any band, as the kinks at its atoms.
    noise = min(NOISE_DEVIATIONS * np.linalg.norm(law.atoms.masses), LOUDEST_NOISE)
    lowest = LOWEST_PEAK if law.has_density else max(noise, LOWEST_PEAK)
    index = np.flatnonzero((at > before) & (at >= after) & (at > lowest))
    bend = 2 * at[index] - before[index] - after[index]
    heights = at[index] + (after[index] - before[index]) ** 2 / (8 * bend)
    heights = heights * (1 + SCAN_ERROR) + tails[-1] * (not law.has_density)
    frequencies = 2 * np.pi * turns[index + 1] / width
    points, masses = law.atoms
    if span := common_span(points[masses > LEAST_ATOM]):
        frequencies = np.append(frequencies, 2 * np.pi * HARMONICS / span)
        heights = np.append(heights, np.full(HARMONICS.size, masses.sum()))
    if points.size > 1 and masses[-1] > HEAVY_ATOM:  # far in a tail, the largest atom is the rule
        frequencies = np.append(frequencies, 2 * np.pi / points[-1])
        heights = np.append(heights, masses[-1])
    return Peaks(frequencies, np.minimum(heights, 1))


class Ripple(NamedTuple):
    """At each point, bounds on the unseen part of a density, of its integral, and of that one's.

    All are relative to the density, so the first is a pure number and the second a time.
    """

    in_density: Array
    in_integral: Array
    in_area: Array

    def of(self, reading: Reading) -> Array:
        """The bound for a reading in time."""
        if reading is Reading.DENSITY:
            return self.in_density
        return self.in_area if reading is Reading.AREA else self.in_integral


def in_time(
    process: Process, u: Array, t: Array, band: tuple[float, float], with_waits: bool = True
) -> Ripple:
    """The ripples of T's law that a series with this `band` of frequencies does not see."""
    claims, claims_height = _of_claims(process, u, t, band)
    if not with_waits:
        return Ripple(*claims)
    waits, waits_height = _of_waits(process, t, band)
    # Two rhythms beat at their difference, and on a lattice of times any claim's rhythm folds back.
    beat = SAWTOOTH * claims_height * (1.0 if process.time_span else waits_height)
    return Ripple(*(claims + waits + _integrals(beat[:, None], np.array([band[1]]))))


def _integrals(heights: Array, frequencies: Array) -> Array:
    """A `Ripple` as rows, from a column for each peak. An integral divides by the frequency."""
    return frequencies ** -np.arange(3.0)[:, None] @ heights.T


def in_surplus(process: Process, u: Array, band: tuple[float, float], tilt: float) -> Array:
    """The same of an inversion in u, as a length by which to multiply the slope in u.

    If the answer falls like exp(-tilt u), the ladder heights that count crowd towards the largest
    claims. They are then more alike, and damp a ripple less.
    """
    total = np.zeros(u.size)
    for law in process.claim_laws[:MAX_LAWS]:
        frequencies, heights = peaks_of(law)
        if frequencies.size:
            steps = u[:, None] / _carrying_sizes(law)
            crowding = 1 + (tilt * law.scale) ** 2 * (law.support()[1] < np.inf)
            unseen = _unseen(_after(steps, heights ** (1 / crowding)), frequencies, band)
            kept = np.maximum(1 / LADDER_DAMPING, tilt / np.hypot(tilt, frequencies))
            unseen *= _sawtooth(law, frequencies) * kept ** np.maximum(steps - 1, 0)
            total += unseen @ (1 / frequencies)
    return total


@once_each
def _carrying_sizes(law: Law) -> Array:
    """For each peak, the largest claims that carry it up the surplus."""
    heights = peaks_of(law).heights
    rarest = np.where(heights > REGULAR, LOWEST_PEAK, CARRIERS * heights)
    return np.maximum(law.isf(np.maximum(rarest, LOWEST_PEAK)), law.scale)


def _of_claims(
    process: Process, u: Array, t: Array, band: tuple[float, float]
) -> tuple[Array, Array]:
    """The ripple, and the height of the highest peak that it counts."""
    ripple = np.zeros((3, t.size))
    highest = np.zeros(t.size)
    for law in process.claim_laws[:MAX_LAWS]:
        frequencies, heights = peaks_of(law)
        for speed in process.speeds if frequencies.size else ():
            steps = np.minimum(t * process.claim_rate, (u + speed * t) / law.scale)
            reached = _after(steps[:, None], heights)
            if process.time_span:
                highest = np.maximum(highest, reached.max(axis=1))
            elif speed:
                unseen = _unseen(reached, speed * frequencies, band)
                highest = np.maximum(highest, unseen.max(axis=1))
                ripple += _integrals(unseen * _sawtooth(law, frequencies), speed * frequencies)
    return ripple, highest


def _of_waits(process: Process, t: Array, band: tuple[float, float]) -> tuple[Array, Array]:
    ripple = np.zeros((3, t.size))
    highest = np.zeros(t.size)
    for law in process.wait_laws:
        frequencies, heights = peaks_of(law)
        # On a lattice of times the line is periodic, and half a turn holds all that there is.
        distinct = frequencies * (process.time_span or 0) < 1.1 * np.pi
        if distinct.any():
            reached = _after(t[:, None] / law.scale, heights[distinct])
            unseen = COMB * _unseen(reached, frequencies[distinct], band)
            highest = reached.max(axis=1)
            ripple += _integrals(unseen, frequencies[distinct])
    return ripple, highest


def _after(steps: Array, heights: Array) -> Array:
    """The peaks' heights after a Poisson number of steps, given that there is one."""
    mean = np.maximum(FEWER_STEPS * steps, 1)
    return (np.exp(-mean * (1 - heights)) - np.exp(-mean)) / -np.expm1(-mean)


def _unseen(heights: Array, frequencies: Array, band: tuple[float, float]) -> Array:
    """The heights of the peaks beyond the band, unless a like peak inside it speaks for them."""
    low, high = band
    visible = heights[:, (frequencies > low) & (frequencies <= high)].max(axis=1, initial=0)
    return heights * ((frequencies > high) & (heights > LIKE * visible[:, None]))


def _sawtooth(law: Law, frequencies: Array) -> Array:
    return np.minimum(SAWTOOTH / (frequencies * law.scale), COMB)


def is_regular(law: Law) -> bool:
    """Whether the law is so nearly constant, or on a lattice, that its ripples last for long."""
    return bool(peaks_of(law).heights.max(initial=0) > REGULAR)


def has_sharp_kinks(process: Process) -> bool:
    """Whether some law breaks, and nothing rounds a kink so slightly that it looks sharp."""
    laws = [*process.claim_laws, *process.wait_laws]
    if isinstance(process, MarkovAdditive) and any(process.volatilities):
        return False
    is_narrow = any(is_regular(law) and not law.knots.size for law in laws)
    are_apart = all((np.diff(law.knots) > LEAST_GAP * law.scale).all() for law in laws)
    return any(law.knots.size for law in laws) and are_apart and not is_narrow
