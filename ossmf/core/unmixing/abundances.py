"""Abundances and amounts: the problems that SUnSAL solves, answered exactly by an active-set method.

minimise |y - a S|^2   with  a >= 0,  and for abundances  sum(a) = 1
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import inner_kernel, kernel
from ossmf.core.kernels.projection import products


def abundances(spectra: Array, components: Array) -> Array:
    """(n, bands) to (n, K). A spectrum that is not finite gets a row of NaN."""
    # Because the abundances sum to one, any origin will do, and this one conditions the problem best.
    centre = components.mean(axis=0)
    scale = np.abs(components - centre).max() or 1.0
    edges = (components - centre) / scale
    return _solve_all(edges @ edges.T, products(spectra, centre, edges / scale), True)


def amounts(spectra: Array, components: Array) -> Array:
    """The same without the sum."""
    scale = np.abs(components).max() or 1.0
    rays = components / scale
    return _solve_all(rays @ rays.T, products(spectra, np.zeros(rays.shape[1]), rays / scale), False)


def unconstrained(spectra: Array, components: Array) -> Array:
    """The same without `a >= 0`, so that a spectrum outside the simplex shows as such."""
    centre = components.mean(axis=0)
    return np.asarray((spectra - centre) @ np.linalg.pinv(components - centre, 1e-9) + 1 / len(components))


@kernel
def _solve_all(gram: Array, along: Array, closed: bool) -> Array:
    n, k = along.shape
    result = np.full((n, k), np.nan)
    free, target, work = np.empty(k, np.bool_), np.empty(k), np.empty((k, k + 1))
    members = np.empty(k, np.int64)
    for j in range(n):
        if not np.isfinite(along[j].sum()):
            continue
        a = result[j]
        for i in range(k):
            a[i], free[i] = 1 / k, True
        for _ in range(10 * k):
            _minimise_on_face(gram, along[j], free, target, members, work, closed)
            step, stopper = 1.0, -1
            for i in range(k):
                if target[i] < 0 and a[i] / (a[i] - target[i]) < step:
                    step, stopper = a[i] / (a[i] - target[i]), i
            for i in range(k):
                a[i] = max(a[i] + step * (target[i] - a[i]), 0.0)
            if stopper >= 0:
                a[stopper], free[stopper] = 0.0, False
            elif not _release_one(gram, along[j], a, free):
                break
    return result


@inner_kernel
def _minimise_on_face(
    gram: Array, product: Array, free: Array, out: Array, members: Array, work: Array, closed: bool
) -> None:
    """Least squares over the `free` abundances. If `closed`, the last of them is eliminated through the sum."""
    size = 0
    for i in range(len(free)):
        out[i] = 0.0
        if free[i]:
            members[size] = i
            size += 1
    if not size:
        return
    last, tie = members[size - 1], 1.0 if closed else 0.0
    size -= closed
    for r in range(size):
        i = members[r]
        offset = gram[last, last] - gram[i, last]
        for c in range(size):
            work[r, c] = gram[i, members[c]] + tie * (offset - gram[last, members[c]])
        work[r, r] += 1e-15 * gram[i, i] + 1e-300  # components may coincide
        work[r, size] = product[i] + tie * (offset - product[last])
    for p in range(size):
        for r in range(p + 1, size):
            factor = work[r, p] / work[p, p] if work[p, p] > 0 else 0.0
            for c in range(p, size + 1):
                work[r, c] -= factor * work[p, c]
    out[last] = tie
    for r in range(size - 1, -1, -1):
        value = work[r, size]
        for c in range(r + 1, size):
            value -= work[r, c] * out[members[c]]
        out[members[r]] = value / work[r, r] if work[r, r] > 0 else 0.0
        out[last] -= tie * out[members[r]]


@inner_kernel
def _release_one(gram: Array, product: Array, a: Array, free: Array) -> bool:
    """Free the zero abundance that would lower the error fastest. False if none would."""
    level, lowest, best = 0.0, np.inf, -1
    for i in range(len(a)):
        slope = -product[i]
        for c in range(len(a)):
            slope += gram[i, c] * a[c]
        level += a[i] * slope
        if not free[i] and slope < lowest:
            lowest, best = slope, i
    if best < 0 or lowest >= level - 1e-13 * gram[best, best]:
        return False
    free[best] = True
    return True
