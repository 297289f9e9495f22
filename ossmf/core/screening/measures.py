"""A few numbers about each spectrum, cheap enough to take for all, that single out those worth a closer look."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import kernel
from .faults import LARGEST_VALUE, NO_DATA_VALUES
from .spikes import THRESHOLD, prominence

_NO_DATA = np.array(NO_DATA_VALUES)


class Measures(NamedTuple):
    spread: Array  # the standard deviation over the bands
    size: Array  # the norm
    likeness: Array  # the product with the usual shape
    sharp: Array  # bands whose residual stands out
    ties: Array  # bands at the spectrum's top
    left: Array  # the sum of squares outside the span
    frozen: Array  # bands that are far off, at the same value as in the spectrum before
    gaps: Array  # above zero if any value is missing


def measure(spectra: Array, last: Array, span: Array, shape: Array, deviation: Array) -> Measures:
    """`last` is the spectrum before these."""
    fits, tops = spectra @ span.T @ span, spectra.max(axis=1)
    # The margin makes up for rounding in the block's product, which depends on the slicing.
    limits = 0.99 * THRESHOLD, 0.99 * prominence(len(last))
    return Measures(*_measure(spectra, last, fits, tops, shape, 1 / deviation, *limits, _NO_DATA, LARGEST_VALUE))


@kernel
def _measure(
    spectra: Array,
    last: Array,
    fits: Array,
    tops: Array,
    shape: Array,
    weights: Array,
    threshold: float,
    prominence: float,
    no_data: Array,
    largest: float,
) -> Array:
    n, bands = spectra.shape
    result = np.empty((8, n))
    for j in range(n):
        spectrum, fit, top = spectra[j], fits[j], tops[j]
        total = squares = likeness = typical = left = 0.0
        ties = low = sharp = frozen = gaps = 0
        for b in range(bands):
            below = spectrum[b] - top  # which keeps the digits of a small signal on a large offset
            total += below
            squares += below * below
            likeness += below * shape[b]
            typical += abs(spectrum[b] - fit[b]) * weights[b]
            left += (spectrum[b] - fit[b]) ** 2
            ties += below == 0
            low += spectrum[b] <= no_data[0]
        limit = max(threshold, prominence * 1.25 * typical / bands)
        before = spectra[j - 1] if j else last
        for b in range(bands):
            sharp += abs(spectrum[b] - fit[b]) * weights[b] > limit
            frozen += (spectrum[b] == before[b]) & (abs(spectrum[b] - fit[b]) * weights[b] > threshold)
        for m in range(len(no_data) if low else 0):
            for b in range(bands):
                gaps += spectrum[b] == no_data[m]
        variance = max(squares / bands - (total / bands) ** 2, 0.0)
        size = np.sqrt(bands * (variance + (total / bands + top) ** 2))
        gaps += not size < largest
        result[0, j], result[1, j], result[2, j] = np.sqrt(variance), size, likeness
        result[3, j], result[4, j], result[5, j] = sharp, ties, left
        result[6, j], result[7, j] = frozen, gaps
    return result
