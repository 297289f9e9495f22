"""Algorithm 1 of Kouakou et al. (2025). With a = Q y the abundances of a spectrum y:

    S   the robust simplex    min(a) >= -eps1  and  |1 - sum(a)| <= eps2
    F   near a facet          in S, and min(a) <= eta; the facet is argmin(a)

    for each new y, given the estimate Q and the relevant set V:
        if y is not in S(Q):                                          observe
            Q = MVCU(V + y, starting from Q)                          a job for one of the solvers
            V = those of V + y that are outside S(Q) or in F(Q)       still_relevant
        else if y is in F(Q):                                         observe
            if |Q (y - v)| >= d for each v in V near the same facet:
                V = V + y

The solve is a job, so that it can run elsewhere. `policies` says how many violations may wait for one.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import inner_kernel, kernel
from ossmf.core.settings.validation import Settings

OUTSIDE, INSIDE = -1, -2  # Any other place is the number of a facet.


def observe(points: Array, V: Array, Q: Array, settings: Settings, stop_at_violation: bool) -> tuple[Array, int]:
    """Check `points` in order. Return whether each that was checked joins V, and how many of them violate."""
    return _observe(points, V, Q, settings.eps1, settings.eps2, settings.eta, settings.d, stop_at_violation)


def still_relevant(V: Array, Q: Array, settings: Settings) -> Array:
    """Mark the points that stay in V once a solve has given Q."""
    abundances, places = np.empty((len(V), len(Q))), np.empty(len(V), np.int64)
    _locate(V, Q, settings.eps1, settings.eps2, settings.eta, abundances, places)
    return np.asarray(places != INSIDE)


@kernel
def _observe(
    points: Array, V: Array, Q: Array, eps1: float, eps2: float, eta: float, d: float, stop_at_violation: bool
) -> tuple[Array, int]:
    # These hold the abundances and places of V's members, and after them those of the point in hand.
    abundances = np.empty((len(V) + len(points), len(Q)))
    places = np.empty(len(V) + len(points), np.int64)
    size, are_members_located = len(V), False
    joins, violations = np.zeros(len(points), np.bool_), 0
    for t in range(len(points)):
        places[size] = _place(points[t], Q, eps1, eps2, eta, abundances[size])
        if places[size] == OUTSIDE:
            joins[t] = True
            violations += 1
            if stop_at_violation:
                return joins[: t + 1], violations
        elif places[size] != INSIDE:
            if not are_members_located:  # Most calls never get here, so this is put off until it is needed.
                _locate(V, Q, eps1, eps2, eta, abundances, places)
                are_members_located = True
            joins[t] = _is_far_from_members_at_facet(abundances, places, size, d)
        size += joins[t]
    return joins, violations


@kernel
def _locate(V: Array, Q: Array, eps1: float, eps2: float, eta: float, abundances: Array, places: Array) -> None:
    """Fill in the abundances and the place of each member of V."""
    for member in range(len(V)):
        places[member] = _place(V[member], Q, eps1, eps2, eta, abundances[member])


@inner_kernel
def _place(point: Array, Q: Array, eps1: float, eps2: float, eta: float, abundances: Array) -> int:
    """Fill `abundances`, and return OUTSIDE, INSIDE, or the facet that the point is near."""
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


@inner_kernel
def _is_far_from_members_at_facet(abundances: Array, places: Array, new: int, d: float) -> bool:
    for member in range(new):
        if places[member] == places[new]:
            distance = 0.0
            for i in range(abundances.shape[1]):
                distance += (abundances[member, i] - abundances[new, i]) ** 2
            if distance < d * d:
                return False
    return True
