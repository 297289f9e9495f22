"""Project each spectrum onto a few directions.

BLAS spends longer on packing so narrow a product than on computing it, and its rounding depends on the rows
beside a spectrum. Here a row's result is the same to the last bit, however the stream is sliced.
"""

import numpy as np

from ossmf.core.arrays import Array

from .jit import COMPILES, kernel, read_only


def products(spectra: Array, origin: Array, directions: Array) -> Array:
    """Return `(spectra - origin) @ directions.T`."""
    if not COMPILES:
        return np.asarray((spectra - origin) @ directions.T)
    return _products(read_only(np.ascontiguousarray(spectra, dtype=float)), origin, np.ascontiguousarray(directions))


@kernel
def _products(spectra: Array, origin: Array, directions: Array) -> Array:
    found, centred = np.empty((len(spectra), len(directions))), np.empty(len(origin))
    end = len(directions) - 1
    for n in range(len(spectra)):
        spectrum = spectra[n]
        for band in range(len(centred)):
            centred[band] = spectrum[band] - origin[band]
        for i in range(0, len(directions), 4):
            # Four directions are taken at a time, and the last is repeated to fill a group.
            j, k, m = min(i + 1, end), min(i + 2, end), min(i + 3, end)
            u, v, w, x = directions[i], directions[j], directions[k], directions[m]
            a = b = c = d = 0.0
            for band in range(len(centred)):
                value = centred[band]
                a, b, c, d = a + u[band] * value, b + v[band] * value, c + w[band] * value, d + x[band] * value
            found[n, i], found[n, j], found[n, k], found[n, m] = a, b, c, d
    return found
