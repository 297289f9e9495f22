"""The tests of Algorithm 1 (Kouakou et al., 2025), on blocks of abundances a = Q x.

in the robust simplex   min(a) + eps1 >= 0  and  |1 - sum(a)| <= eps2
near a facet            in the robust simplex, and min(a) <= eta; the facet is argmin(a)
redundant               closer than d to a relevant point that is near the same facet
"""

import numpy as np

from ..arrays import Array
from ..jit import kernel

OUTSIDE, INSIDE = -1, -2  # any other place is the number of a facet


@kernel
def locate(points: Array, Q: Array, eps1: float, eps2: float, eta: float) -> tuple[Array, Array]:
    """Each point's abundances, and its place: OUTSIDE, INSIDE, or the facet that it is near."""
    n, k = points.shape
    abundances, places = np.empty((n, k)), np.empty(n, np.int64)
    for j in range(n):
        places[j] = _place(points[j], Q, eps1, eps2, eta, abundances[j])
    return abundances, places


@kernel
def scan(
    points: Array, kept: Array, Q: Array, eps1: float, eps2: float, eta: float, d: float, stop_at_violation: bool
) -> tuple[Array, int]:
    """Check `points` in order against Q and the relevant points `kept`.

    Returns whether to keep each point that was checked, and how many of them violate.
    """
    size = len(kept)
    abundances = np.empty((size + len(points), Q.shape[0]))
    places = np.empty(size + len(points), np.int64)
    keep = np.zeros(len(points), np.bool_)
    located, violations = False, 0
    for j in range(len(points)):
        place = _place(points[j], Q, eps1, eps2, eta, abundances[size])
        if place == INSIDE:
            continue
        if place == OUTSIDE:
            violations += 1
        else:
            if not located:
                for m in range(len(kept)):
                    places[m] = _place(kept[m], Q, eps1, eps2, eta, abundances[m])
                located = True
            if _redundant(abundances, places, size, place, d):
                continue
        keep[j], places[size] = True, place
        size += 1
        if stop_at_violation and violations:
            return keep[: j + 1], violations
    return keep, violations


@kernel
def _place(point: Array, Q: Array, eps1: float, eps2: float, eta: float, abundances: Array) -> int:
    facet, total = 0, 0.0
    for i in range(len(point)):
        value = 0.0
        for c in range(len(point)):
            value += Q[i, c] * point[c]
        abundances[i] = value
        total += value
        if value < abundances[facet]:
            facet = i
    if abundances[facet] + eps1 < 0 or abs(1 - total) > eps2:
        return OUTSIDE
    return facet if abundances[facet] <= eta else INSIDE


@kernel
def _redundant(abundances: Array, places: Array, new: int, facet: int, d: float) -> bool:
    for m in range(new):
        if places[m] == facet:
            distance = 0.0
            for i in range(abundances.shape[1]):
                distance += (abundances[m, i] - abundances[new, i]) ** 2
            if distance < d * d:
                return True
    return False
