"""A transform at thousands of discounts on one line, from its values at a few hundred.

Along Bromwich's line it is smooth but for a few narrow peaks. So it is interpolated, on stretches
that are halved until a polynomial fits each to the transform's own error.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ruinlab.accuracy import Approx, Array
from ruinlab.numerics.panels import DEGREE, LAST_TERMS, NODES, TO_SERIES
from ruinlab.solvers.request import Transform

FEW = 4 * DEGREE  # discounts, which are as soon solved as fitted
LEBESGUE = 3  # interpolation at these nodes magnifies errors no more


def sampled(transform: Transform, discounts: Array) -> Approx:
    """At `discounts` that ascend along a line. The peaks must show in some column from afar."""
    found: dict[int, Approx] = {}
    stretches = [np.arange(discounts.size)]
    while stretches:
        asked = [_samples(discounts[index]) for index in stretches]
        stops = np.cumsum([own.size for own in asked])
        samples = transform(np.concatenate(asked))
        rough = []
        for index, own, stop in zip(stretches, asked, stops, strict=True):
            known = samples.at(slice(stop - own.size, stop))
            fitted = known if index.size <= FEW else _fitted(known, discounts[index].imag)
            if fitted is None:
                rough += np.array_split(index, 2)
            else:
                found[index[0]] = fitted
        stretches = rough
    return Approx.join([found[first] for first in sorted(found)])


def _samples(discounts: Array) -> Array:
    if discounts.size <= FEW:
        return discounts
    return discounts[0] + (discounts[-1] - discounts[0]) * NODES


def _fitted(samples: Approx, frequencies: Array) -> Approx | None:
    """The polynomial through the samples, unless its last terms stand out from their errors."""
    series = TO_SERIES.T @ samples.value
    noise = samples.error.max(axis=0)
    misfit = abs(series[LAST_TERMS]).sum(axis=0)
    if (misfit > noise).any():
        return None
    x = np.interp(frequencies, frequencies[[0, -1]], [-1, 1])
    value = chebyshev.chebvander(x, DEGREE) @ series
    return Approx(value, np.broadcast_to(LEBESGUE * noise + misfit, value.shape))
