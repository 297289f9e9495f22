"""Simplices around few points, where SISAL as it runs on a stream would collapse and no density can be fitted."""

from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.comparison import best_order
from ossmf.core.solvers.initialization import cold_starts, is_sound
from ossmf.core.solvers.sisal import Sisal

# Two simplices whose log-volumes differ by less than this, over the root of the points for each component, fit equally
# well: it is how far the log-volume of a sample's own smallest simplex scatters.
EQUAL = 0.4
OTHER = 0.25  # in abundance: a simplex with a vertex this far from the best one's is another answer
# Points this many deviations from a facet lie on it: it rests on the outermost, which is two outside. But no further
# than this in abundance, which is less than a design's smallest step.
ON_FACET, MOST_ON_FACET = 4.0, 0.08


class Enclosure(NamedTuple):
    unmixing: Array
    has_rival: bool  # quite another simplex is as small


def enclose_firmly(points: Array, corners: Array, outside: float) -> Enclosure:
    """The smallest simplex that leaves out about this share of the points. `corners` span their largest simplex."""
    n, k = points.shape
    solver = Sisal(tau=max(Sisal.tau, k * k / (outside * n)), tolerance=1e-9)  # it leaves about K^2 / tau outside
    found = [solver.solve(points, start) for start in (np.linalg.inv(corners.T), *cold_starts(points))]
    found = [unmixing for unmixing in found if is_sound(unmixing)]
    if not found:
        raise ArithmeticError("the solver found no simplex of finite, non-zero volume")
    costs = np.array([solver.cost(points, unmixing) for unmixing in found])
    equals = [found[i] for i in np.flatnonzero(costs < costs.min() + EQUAL / np.sqrt(n / k))]
    # Of equals, the likeliest lies the way round that the largest simplex of points does.
    distances = [
        np.linalg.norm(np.linalg.inv(one).T[best_order(corners, np.linalg.inv(one).T)] - corners) for one in equals
    ]
    best = equals[int(np.flatnonzero(np.array(distances) < min(distances) + 1e-3)[0])]
    has_rival = any((best @ np.linalg.inv(other)).max(axis=0).min() < 1 - OTHER for other in equals)
    return Enclosure(best[best_order(corners, np.linalg.inv(best).T)], has_rival)


def through_touching_points(points: Array, unmixing: Array, deviations: Array) -> Array:
    """Each facet as the plane that fits the points on it, of which a design has many. `deviations` are (n, K)."""
    abundances, k = points @ unmixing.T, len(unmixing)
    facets = unmixing.copy()
    for i in range(k):
        others = np.arange(k) != i
        on_it = abundances[:, i] < np.minimum(ON_FACET * deviations[:, i], MOST_ON_FACET)
        along, heights = abundances[on_it][:, others], abundances[on_it, i]
        # The ridge keeps a facet from turning about points that lie in a row.
        ridge = MOST_ON_FACET**2 * np.eye(k - 1)
        facets[i] -= np.linalg.solve(along.T @ along + ridge, along.T @ heights) @ unmixing[others]
    return np.asarray(np.linalg.solve(facets.T, np.eye(k)[-1])[:, None] * facets)  # so that abundances sum to one
