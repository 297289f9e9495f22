"""An axis that shifts a little adds directions, which are the derivatives of the substances' spectra."""

import numpy as np

from .incremental_pca import Subspace, orthonormal

LARGEST_SHIFT = 1.0  # bands, as a root mean square. A peak that moves further is taken for another substance
# Of those directions' energy, the share that derivatives must explain. Lines two bands wide leave 0.3 unexplained.
LEAST_SHARE = 0.6
BANDS_FOR_A_DERIVATIVE = 5  # with fewer, they explain a good part of anything


def before_any_shift(subspace: Subspace, found: int) -> int:
    """How many of the first `found` directions are left, if the weaker ones are only a shift of those."""
    excess = np.maximum(subspace.energy[:found] - subspace.floor, 0)
    slope = np.gradient(subspace.mean) if len(subspace.mean) > 1 else subspace.mean
    most = LARGEST_SHIFT**2 * subspace.weight * (slope @ slope)
    for kept in range(1, min(found, len(slope) // (2 * BANDS_FOR_A_DERIVATIVE))):
        if excess[kept:].sum() > most:
            continue
        # Several derivatives explain any smooth direction. A shift's strongest is that of the mean alone.
        along = (subspace.basis[: kept + 1] @ slope) ** 2
        if along[-1] < LEAST_SHARE * (slope @ slope - along[:-1].sum()):
            continue
        spectra = np.vstack([subspace.mean, subspace.basis[:kept]])
        first = np.gradient(spectra, axis=1)
        span = orthonormal(
            np.vstack([subspace.basis[:kept], first, np.diff(np.pad(spectra, ((0, 0), (1, 1)), "edge"), 2)])
        )
        explained = ((subspace.basis[kept:found] @ span.T) ** 2).sum(axis=1)
        if explained @ excess[kept:] > LEAST_SHARE * excess[kept:].sum():
            return kept
    return found
