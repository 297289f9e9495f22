"""Constrained least squares for abundances and amounts.

    minimise |y - a S|^2   with  a >= 0,  and for abundances  sum(a) = 1

These are the problems that SUnSAL solves. An active-set method answers them exactly.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import inner_kernel, kernel
from ossmf.core.kernels.projection import products


def abundances(spectra: Array, components: Array) -> Array:
    """Return the (n, K) abundances of (n, bands) spectra. A spectrum that is not finite gets a row of NaN."""
    # Because the abundances sum to one, any origin will do, and this one conditions the problem best.
    centre = components.mean(axis=0)
    scale = np.abs(components - centre).max() or 1.0
    edges = (components - centre) / scale
    return _solve_all(edges @ edges.T, products(spectra, centre, edges / scale), sum_to_one=True)


def amounts(spectra: Array, components: Array) -> Array:
    """Return the (n, K) amounts, which are non-negative but need not sum to one."""
    scale = np.abs(components).max() or 1.0
    rays = components / scale
    return _solve_all(rays @ rays.T, products(spectra, np.zeros(rays.shape[1]), rays / scale), sum_to_one=False)


def unconstrained(spectra: Array, components: Array) -> Array:
    """Return abundances that sum to one but may be negative, so that a spectrum outside the simplex shows as such."""
    centre = components.mean(axis=0)
    return np.asarray((spectra - centre) @ np.linalg.pinv(components - centre, 1e-9) + 1 / len(components))


@kernel
def _solve_all(gram: Array, cross_products: Array, sum_to_one: bool) -> Array:
    """Solve for each row of the (n, K) products of spectra and components, whose (K, K) Gram matrix is `gram`."""
    n, k = cross_products.shape
    result = np.full((n, k), np.nan)
    free = np.empty(k, np.bool_)
    target = np.empty(k)
    work = np.empty((k, k + 1))
    free_indices = np.empty(k, np.int64)
    for j in range(n):
        if not np.isfinite(cross_products[j].sum()):
            continue
        a = result[j]
        for i in range(k):
            a[i], free[i] = 1 / k, True
        for _ in range(10 * k):
            _minimise_on_face(gram, cross_products[j], free, target, free_indices, work, sum_to_one)
            # Move towards the target until the first abundance reaches zero.
            step, blocking = 1.0, -1
            for i in range(k):
                if target[i] < 0 and a[i] / (a[i] - target[i]) < step:
                    step, blocking = a[i] / (a[i] - target[i]), i
            for i in range(k):
                a[i] = max(a[i] + step * (target[i] - a[i]), 0.0)
            if blocking >= 0:
                a[blocking], free[blocking] = 0.0, False
            elif not _release_one(gram, cross_products[j], a, free):
                break
    return result


@inner_kernel
def _minimise_on_face(
    gram: Array, product: Array, free: Array, out: Array, free_indices: Array, work: Array, sum_to_one: bool
) -> None:
    """Solve least squares over the `free` abundances, into `out`. A sum to one eliminates the last of them."""
    size = 0
    for i in range(len(free)):
        out[i] = 0.0
        if free[i]:
            free_indices[size] = i
            size += 1
    if not size:
        return
    last = free_indices[size - 1]
    coupling = 1.0 if sum_to_one else 0.0
    size -= sum_to_one
    for r in range(size):
        i = free_indices[r]
        offset = gram[last, last] - gram[i, last]
        for c in range(size):
            work[r, c] = gram[i, free_indices[c]] + coupling * (offset - gram[last, free_indices[c]])
        work[r, r] += 1e-15 * gram[i, i] + 1e-300  # Components may coincide.
        work[r, size] = product[i] + coupling * (offset - product[last])
    # Gaussian elimination and back substitution solve the normal equations.
    for p in range(size):
        for r in range(p + 1, size):
            factor = work[r, p] / work[p, p] if work[p, p] > 0 else 0.0
            for c in range(p, size + 1):
                work[r, c] -= factor * work[p, c]
    out[last] = coupling
    for r in range(size - 1, -1, -1):
        value = work[r, size]
        for c in range(r + 1, size):
            value -= work[r, c] * out[free_indices[c]]
        out[free_indices[r]] = value / work[r, r] if work[r, r] > 0 else 0.0
        out[last] -= coupling * out[free_indices[r]]


@inner_kernel
def _release_one(gram: Array, product: Array, a: Array, free: Array) -> bool:
    """Free the zero abundance that would lower the error fastest. Return False if none would."""
    multiplier = 0.0
    lowest, best = np.inf, -1
    for i in range(len(a)):
        slope = -product[i]
        for c in range(len(a)):
            slope += gram[i, c] * a[c]
        multiplier += a[i] * slope
        if not free[i] and slope < lowest:
            lowest, best = slope, i
    if best < 0 or lowest >= multiplier - 1e-13 * gram[best, best]:
        return False
    free[best] = True
    return True
