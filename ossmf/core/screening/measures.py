"""A few numbers about each spectrum, cheap enough to take for all, that single out those worth a closer look."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import kernel
from .faults import LARGEST_VALUE, NO_DATA_VALUES

_NO_DATA = np.array(NO_DATA_VALUES)


class Measures(NamedTuple):
    spread: Array  # the standard deviation over the bands
    size: Array  # the norm
    likeness: Array  # the product with the usual shape
    sharp: Array  # bands whose residual stands out
    ties: Array  # bands at the spectrum's top
    gaps: Array  # above zero if any value is missing


def measure(spectra: Array, span: Array, shape: Array, deviation: Array, threshold: float) -> Measures:
    fits = spectra @ span.T @ span
    return Measures(
        *_measure(spectra, fits, spectra.max(axis=1), shape, 1 / deviation, threshold, _NO_DATA, LARGEST_VALUE)
    )


@kernel
def _measure(
    spectra: Array,
    fits: Array,
    tops: Array,
    shape: Array,
    weights: Array,
    threshold: float,
    no_data: Array,
    largest: float,
) -> Array:
    n, bands = spectra.shape
    result = np.empty((6, n))
    for j in range(n):
        spectrum, fit, top = spectra[j], fits[j], tops[j]
        total = squares = likeness = typical = 0.0
        ties = low = sharp = gaps = 0
        for b in range(bands):
            below = spectrum[b] - top  # which keeps the digits of a small signal on a large offset
            total += below
            squares += below * below
            likeness += below * shape[b]
            typical += abs(spectrum[b] - fit[b]) * weights[b]
            ties += below == 0
            low += spectrum[b] <= no_data[0]
        limit = threshold * max(1.25 * typical / bands, 1.0)
        for b in range(bands):
            sharp += abs(spectrum[b] - fit[b]) * weights[b] > limit
        for m in range(len(no_data) if low else 0):
            for b in range(bands):
                gaps += spectrum[b] == no_data[m]
        variance = max(squares / bands - (total / bands) ** 2, 0.0)
        size = np.sqrt(bands * (variance + (total / bands + top) ** 2))
        gaps += not size < largest
        result[0, j], result[1, j], result[2, j] = np.sqrt(variance), size, likeness
        result[3, j], result[4, j], result[5, j] = sharp, ties, gaps
    return result
