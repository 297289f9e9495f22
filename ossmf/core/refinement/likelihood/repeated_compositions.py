"""The thinning of clumps, which are many spectra of one composition.

A substrate that fills a third of a map makes one. No smooth density of abundances describes a clump, and a fit that
tried would bend the facets to it.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from .posterior import NoisyPoints

TRIAL_CENTRES = 300  # This many points are tried as the centre of a clump. The smallest clump gets a dozen of them.
MIN_SHARE = 0.04  # A clump with a smaller share of the points bends no facet.
# Of the points within three times the noise's radius, a clump has this share within that radius. An even spread has a
# third at most.
TIGHTNESS = 0.6
POINTS_KEPT = 24  # These place the centre of a clump to a fifth of the noise.


def without_clumps(noisy_points: NoisyPoints) -> NoisyPoints:
    """Leave each clump with only a few points about its centre, and put those first."""
    k = noisy_points.points.shape[1]
    # Noise that is not white counts with up to twice its deviation. A tenth of the rough fit's blur is added, in case
    # there is no noise.
    covariance = (noisy_points.noise * min(noisy_points.max_gain, 4) + noisy_points.blur / 100)[:-1, :-1]
    scaled = noisy_points.points[:, :-1] @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    # The factor of 1.3 leaves room for an error of 15% in the noise's deviation.
    squared_radius = 1.3 * chdtri(k - 1, 1e-4) * np.quantile(noisy_points.variance_factor, 0.9)
    # A clump is small against the simplex. Where the noise is not, no clump can be told from the rest.
    if len(scaled) < TRIAL_CENTRES or scaled.var(axis=0).sum() < 2 * squared_radius:
        return noisy_points
    squared_distances = cdist(scaled[:TRIAL_CENTRES], scaled[:TRIAL_CENTRES], "sqeuclidean")
    is_outside_clumps = np.ones(len(scaled), bool)
    points = noisy_points.points.copy()
    leading = []
    while True:
        is_available = is_outside_clumps[:TRIAL_CENTRES]
        neighbours = ((squared_distances < squared_radius) & is_available).sum(axis=1) * is_available
        if neighbours.max() <= MIN_SHARE * TRIAL_CENTRES:
            break
        seed = int(neighbours.argmax())
        centre = scaled[:TRIAL_CENTRES][squared_distances[seed] < squared_radius].mean(axis=0)
        squares = ((scaled - centre) ** 2).sum(axis=1)
        members = np.flatnonzero(is_outside_clumps & (squares < squared_radius))
        n_nearby = (is_outside_clumps & (squares < 9 * squared_radius)).sum()
        if len(members) < TIGHTNESS * n_nearby or len(members) <= POINTS_KEPT:
            break
        is_outside_clumps[members] = is_outside_clumps[seed] = False
        kept = members[:POINTS_KEPT]
        points[kept] += points[members].mean(axis=0) - points[kept].mean(axis=0)
        leading.append(kept)
    rows = np.concatenate([*leading, np.flatnonzero(is_outside_clumps)])
    return replace(noisy_points, points=points[rows], variance_factor=noisy_points.variance_factor[rows])
