"""Measures of how close estimated components and abundances are to the true ones, whatever their order."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ossmf.errors import InputError

from .arrays import Array, as_block


def spectral_angles(first: Array, second: Array) -> Array:
    """Return the degrees between each row of `first` and each row of `second`. A zero row is at 90 to all."""
    norms = [np.linalg.norm(rows, axis=1, keepdims=True) for rows in (first, second)]
    a, b = (rows / np.where(norm > 0, norm, 1) for rows, norm in zip((first, second), norms, strict=True))
    # Unlike arccos, this stays accurate for small angles.
    degrees = np.degrees(2 * np.arctan2(cdist(a, b), cdist(a, -b)))
    return np.where(norms[0] * norms[1].T > 0, degrees, 90.0)


def best_order(reference: Array, rows: Array) -> Array:
    """Return the order of `rows` that puts each nearest to its `reference` row. Rows left over come last."""
    matched = linear_sum_assignment(cdist(reference, rows, "sqeuclidean"))[1]
    return np.concatenate([matched, np.setdiff1d(np.arange(len(rows)), matched)])


def asad(truth: ArrayLike, estimate: ArrayLike) -> float:
    """Return the average spectral angle in degrees between two (K, bands) sets of components, optimally matched."""
    pair_angles = spectral_angles(*_as_matching_blocks(truth, estimate))
    return float(pair_angles[linear_sum_assignment(pair_angles)].mean())


def rmse(truth: ArrayLike, estimate: ArrayLike) -> float:
    """Return the root-mean-square error between two (n, K) sets of abundances, with columns optimally matched."""
    a, b = _as_matching_blocks(truth, estimate)
    return float(np.sqrt(np.mean((a - b[:, best_order(a.T, b.T)]) ** 2)))


def _as_matching_blocks(truth: ArrayLike, estimate: ArrayLike) -> tuple[Array, Array]:
    a, b = as_block(truth).astype(float), as_block(estimate).astype(float)
    if a.shape != b.shape or not a.size:
        raise InputError(f"truth and estimate must have one non-empty shape, not {a.shape} and {b.shape}")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise InputError("truth and estimate must be finite; leave out the rows of rejected spectra")
    return a, b
