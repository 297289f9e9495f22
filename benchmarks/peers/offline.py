"""Methods that see every spectrum at once. Each returns (K, bands) components."""

import numpy as np
from scipy.linalg import eigh

from ossmf.core.arrays import Array
from ossmf.core.refinement.geometry.purest_spectra import n_findr
from ossmf.core.solvers import initialization
from ossmf.core.subspace.frame import Frame

RESTARTS = 10
SWEEPS = 20


def principal_frame(spectra: Array, k: int) -> Frame:
    """Return the library's affine coordinates, from an exact PCA."""
    mean, bands = spectra.mean(axis=0), spectra.shape[1]
    covariance = spectra.T @ spectra / len(spectra) - np.outer(mean, mean)
    variances, directions = eigh(covariance, subset_by_index=(bands - k + 1, bands - 1))
    basis = np.ascontiguousarray(directions.T)
    return Frame(origin=mean, basis=basis, scale=np.sqrt(variances), probes=basis)


def vca(spectra: Array, k: int, sweeps: int = 0) -> Array:
    """Return the largest of several VCA simplices (Nascimento and Bioucas-Dias, 2005), denoised by the projection."""
    frame, rng = principal_frame(spectra, k), np.random.default_rng(0)
    points = frame.points(spectra)
    found = [points[n_findr(points, initialization.vca(points, rng), sweeps)] for _ in range(RESTARTS)]
    return frame.spectra(max(found, key=lambda corners: abs(np.linalg.det(corners))))


def nfindr(spectra: Array, k: int) -> Array:
    """Run N-FINDR (Winter, 1999), started from each of those simplices."""
    return vca(spectra, k, SWEEPS)
