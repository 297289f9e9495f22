"""How close estimated components and abundances are to known ones, whatever their order."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ossmf.errors import InputError

from .arrays import Array, as_block


def angles(first: Array, second: Array) -> Array:
    """Degrees between each row of `first` and each row of `second`. A zero row is at 90 to all."""
    lengths = [np.linalg.norm(rows, axis=1, keepdims=True) for rows in (first, second)]
    a, b = (rows / np.where(size > 0, size, 1) for rows, size in zip((first, second), lengths, strict=True))
    # Unlike arccos, this stays accurate for small angles.
    found = np.degrees(2 * np.arctan2(cdist(a, b), cdist(a, -b)))
    return np.where(lengths[0] * lengths[1].T > 0, found, 90.0)


def best_order(reference: Array, rows: Array) -> Array:
    """The order of `rows` that puts each nearest to its `reference` row. Rows left over come last."""
    matched = linear_sum_assignment(cdist(reference, rows, "sqeuclidean"))[1]
    return np.concatenate([matched, np.setdiff1d(np.arange(len(rows)), matched)])


def asad(truth: ArrayLike, estimate: ArrayLike) -> float:
    """Average spectral angle in degrees between two (K, bands) sets of components, optimally matched."""
    between = angles(*_pair(truth, estimate))
    return float(between[linear_sum_assignment(between)].mean())


def rmse(truth: ArrayLike, estimate: ArrayLike) -> float:
    """Root-mean-square error between two (n, K) sets of abundances, with columns optimally matched."""
    a, b = _pair(truth, estimate)
    return float(np.sqrt(np.mean((a - b[:, best_order(a.T, b.T)]) ** 2)))


def _pair(truth: ArrayLike, estimate: ArrayLike) -> tuple[Array, Array]:
    a, b = as_block(truth).astype(float), as_block(estimate).astype(float)
    if a.shape != b.shape or not a.size:
        raise InputError(f"truth and estimate must have one non-empty shape, not {a.shape} and {b.shape}")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise InputError("truth and estimate must be finite; leave out the rows of rejected spectra")
    return a, b
