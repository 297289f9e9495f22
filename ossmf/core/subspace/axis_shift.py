"""An axis that shifts a little adds directions, which are the derivatives of the substances' spectra."""

import numpy as np

from .incremental_pca import Subspace, orthonormal_rows

# This is in bands, as a root mean square. A peak that moves further is taken for another substance.
LARGEST_SHIFT = 1.0
# Derivatives must explain this share of the added directions' energy. Lines two bands wide leave 0.3 unexplained.
MIN_EXPLAINED_SHARE = 0.6
BANDS_PER_DERIVATIVE = 5  # With fewer bands for each, derivatives explain a good part of anything.


def count_unshifted_directions(subspace: Subspace, n_directions: int) -> int:
    """Return how many of the first `n_directions` are left, once weaker ones that are only their shift are dropped."""
    excess_energy = np.maximum(subspace.energy[:n_directions] - subspace.floor, 0)
    slope = np.gradient(subspace.mean) if len(subspace.mean) > 1 else subspace.mean
    max_shift_energy = LARGEST_SHIFT**2 * subspace.weight * (slope @ slope)
    for n_kept in range(1, min(n_directions, len(slope) // (2 * BANDS_PER_DERIVATIVE))):
        if excess_energy[n_kept:].sum() > max_shift_energy:
            continue
        # Several derivatives explain any smooth direction. A shift's strongest direction is the mean's derivative.
        slope_energies = (subspace.basis[: n_kept + 1] @ slope) ** 2
        if slope_energies[-1] < MIN_EXPLAINED_SHARE * (slope @ slope - slope_energies[:-1].sum()):
            continue
        spectra = np.vstack([subspace.mean, subspace.basis[:n_kept]])
        first_derivatives = np.gradient(spectra, axis=1)
        second_derivatives = np.diff(np.pad(spectra, ((0, 0), (1, 1)), "edge"), 2)
        span = orthonormal_rows(np.vstack([subspace.basis[:n_kept], first_derivatives, second_derivatives]))
        explained_shares = ((subspace.basis[n_kept:n_directions] @ span.T) ** 2).sum(axis=1)
        if explained_shares @ excess_energy[n_kept:] > MIN_EXPLAINED_SHARE * excess_energy[n_kept:].sum():
            return n_kept
    return n_directions
