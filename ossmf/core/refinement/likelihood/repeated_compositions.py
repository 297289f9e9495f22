"""Thin out clumps: many spectra of one composition, such as a substrate that fills a third of a map.

No smooth density of abundances describes a clump, and a fit that tried would bend the facets to it.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from .posterior import Evidence

PROBES = 300  # points tried as a clump's centre, of which the smallest clump gets a dozen
LEAST_SHARE = 0.04  # of the points; a smaller clump bends no facet
TIGHTNESS = 0.6  # the share within the noise's reach, of those within three times that; an even spread has 1/3 at most
KEPT = 24  # which place its centre to a fifth of the noise


def without_clumps(evidence: Evidence) -> Evidence:
    """Each clump is left with a few points about its centre, which come first."""
    k = evidence.points.shape[1]
    # Up to twice the noise's deviation if it is not white; and with none, a tenth of the rough fit's blur.
    covariance = (evidence.noise * min(evidence.slack, 4) + evidence.floor / 100)[:-1, :-1]
    scaled = evidence.points[:, :-1] @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    reach = (
        1.3 * chdtri(k - 1, 1e-4) * np.quantile(evidence.loudness, 0.9)
    )  # squared; with room for an error of 15% in the noise
    # A clump is small against the simplex. Where the noise is not, there is no telling.
    if len(scaled) < PROBES or scaled.var(axis=0).sum() < 2 * reach:
        return evidence
    apart = cdist(scaled[:PROBES], scaled[:PROBES], "sqeuclidean")
    free, points, leading = np.ones(len(scaled), bool), evidence.points.copy(), []
    while (neighbours := ((apart < reach) & free[:PROBES]).sum(axis=1) * free[:PROBES]).max() > LEAST_SHARE * PROBES:
        seed = int(neighbours.argmax())
        centre = scaled[:PROBES][apart[seed] < reach].mean(axis=0)
        squares = ((scaled - centre) ** 2).sum(axis=1)
        members = np.flatnonzero(free & (squares < reach))
        if len(members) < TIGHTNESS * (free & (squares < 9 * reach)).sum() or len(members) <= KEPT:
            break
        free[members] = free[seed] = False
        points[members[:KEPT]] += points[members].mean(axis=0) - points[members[:KEPT]].mean(axis=0)
        leading.append(members[:KEPT])
    rows = np.concatenate([*leading, np.flatnonzero(free)])
    return replace(evidence, points=points[rows], loudness=evidence.loudness[rows])
