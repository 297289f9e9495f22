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
    ties: Array  # bands at the spectrum's top, if any two neighbours are level
    left: Array  # the sum of squares outside the span
    frozen: Array  # bands that are far off, at the same value as in the spectrum before
    gaps: Array  # above zero if any value is missing


def measure(spectra: Array, last: Array, span: Array, shape: Array, deviation: Array) -> Measures:
    """`last` is the spectrum before these."""
    padded = np.concatenate([span, np.zeros((-len(span) % 4, len(last)))])
    limits = THRESHOLD, prominence(len(last))
    return Measures(*_measure(spectra, last, padded, shape, 1 / deviation, *limits, _NO_DATA, LARGEST_VALUE))


@kernel
def _measure(
    spectra: Array,
    last: Array,
    span: Array,
    shape: Array,
    weights: Array,
    threshold: float,
    prominence: float,
    no_data: Array,
    largest: float,
) -> Array:
    n, bands = spectra.shape
    result, residual = np.empty((8, n)), np.empty(bands)
    for j in range(n):
        spectrum, before = spectra[j], spectra[j - 1] if j else last
        first, lowest = spectrum[0], no_data[0]
        total = squares = likeness = typical = left = 0.0
        level = low = sharp = ties = frozen = gaps = 0
        for b in range(bands):
            rise = spectrum[b] - first  # which keeps the digits of a small signal on a large offset
            total += rise
            squares += rise * rise
            likeness += rise * shape[b]
            low += spectrum[b] <= lowest
            residual[b] = spectrum[b]
        _remove_span(residual, span)
        for b in range(bands):
            left += residual[b] * residual[b]
            residual[b] = abs(residual[b]) * weights[b]
            typical += residual[b]
        limit, mean, following = (
            max(threshold, prominence * 1.25 * typical / bands),
            total / bands + first,
            spectrum[1:],
        )
        for b in range(bands):
            sharp += residual[b] > limit
            frozen += (spectrum[b] == before[b]) & (residual[b] > threshold)
        for b in range(bands - 1):
            level += (spectrum[b] == following[b]) & (spectrum[b] >= mean)
        if level:  # only then can the top be flat
            top = spectrum.max()
            for b in range(bands):
                ties += spectrum[b] == top
        for m in range(len(no_data) if low else 0):
            for b in range(bands):
                gaps += spectrum[b] == no_data[m]
        variance = max(squares / bands - (total / bands) ** 2, 0.0)
        size = np.sqrt(bands * (variance + mean * mean))
        gaps += not size < largest
        result[0, j], result[1, j], result[2, j], result[3, j] = np.sqrt(variance), size, likeness, sharp
        result[4, j], result[5, j], result[6, j], result[7, j] = ties, left, frozen, gaps
    return result


@kernel
def _remove_span(residual: Array, span: Array) -> None:
    """Four directions at a time, since the time goes on loading the residual."""
    for i in range(0, len(span), 4):
        u, v, w, x = span[i], span[i + 1], span[i + 2], span[i + 3]
        a = b = c = d = 0.0
        for band in range(len(residual)):
            value = residual[band]
            a, b, c, d = a + u[band] * value, b + v[band] * value, c + w[band] * value, d + x[band] * value
        for band in range(len(residual)):
            residual[band] -= a * u[band] + b * v[band] + c * w[band] + d * x[band]
