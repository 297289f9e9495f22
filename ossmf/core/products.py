"""Each spectrum's products with a few directions.

BLAS spends longer on packing so narrow a product than on computing it, and its rounding depends on the rows
beside a spectrum. Here a row's result is the same to the last bit, however the stream is sliced.
"""

import numpy as np

from .arrays import Array
from .jit import kernel


def products(spectra: Array, origin: Array, directions: Array) -> Array:
    """`(spectra - origin) @ directions.T`."""
    padded = np.concatenate([directions, np.zeros((-len(directions) % 4, len(origin)))])
    found = _products(np.ascontiguousarray(spectra, dtype=float), np.ascontiguousarray(origin), padded)
    return found[:, : len(directions)]


@kernel
def _products(spectra: Array, origin: Array, directions: Array) -> Array:
    found, centred = np.empty((len(spectra), len(directions))), np.empty(len(origin))
    for n in range(len(spectra)):
        spectrum = spectra[n]
        for band in range(len(centred)):
            centred[band] = spectrum[band] - origin[band]
        for i in range(0, len(directions), 4):
            u, v, w, x = directions[i], directions[i + 1], directions[i + 2], directions[i + 3]
            a = b = c = d = 0.0
            for band in range(len(centred)):
                value = centred[band]
                a, b, c, d = a + u[band] * value, b + v[band] * value, c + w[band] * value, d + x[band] * value
            found[n, i], found[n, i + 1], found[n, i + 2], found[n, i + 3] = a, b, c, d
    return found
