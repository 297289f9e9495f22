"""The simplex that non-negativity allows, for substances with sharp lines.

A band at which only one substance has a line measures that substance's amount. If each has such a band, those bands
are the unmixing matrix, however little the mixtures vary. They are found as the purest spectra are, with bands and
spectra changing places.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.subspace.frame import Frame

from .purest_spectra import largest_simplex

LEAST_LEVEL = 0.003  # of the mean spectrum's top: a line of a 1% solute is above it
# A band's readings, as shares of its level, must be good to this share of the bands' spread in the weakest direction.
MOST_ERROR = 0.02
ALIKE = 0.4  # the cosine between the slopes of two mixtures that each hold a fifth of the other's substance is 0.47


def by_purest_bands(frame: Frame, variances: Array, count: int) -> Array | None:
    """The vertices, as points. `variances` are the noise's, and `count` the spectra behind the frame."""
    level = frame.origin
    rows = np.flatnonzero(level > LEAST_LEVEL * level.max())
    if len(rows) < 4 * frame.k:
        return None
    ratios = frame.basis[:, rows].T / level[rows, None]
    errors = np.sqrt(variances[rows] / count) / level[rows]
    spread = np.ptp(np.quantile(ratios[:, -1], [0.02, 0.98])) * frame.scale[-1]
    ratios = ratios[errors < MOST_ERROR * spread]
    if len(ratios) < 4 * frame.k or not ratios.std(axis=0).all():
        return None
    bands = np.column_stack([ratios / ratios.std(axis=0), np.ones(len(ratios))])
    corners = largest_simplex(bands, np.eye(frame.k))
    # Each row gives a band's value, in units of its mean, from a point. Vertex i is zero in all but band i.
    readings = np.column_stack([ratios[corners] * frame.scale, np.ones(frame.k)])
    vertices = np.linalg.inv(readings).T
    return np.asarray(vertices / vertices[:, -1:]) if (vertices[:, -1] > 0).all() else None


def share_lines(ends: Array, purer: Array) -> bool:
    """Whether each of two spectra shows the other's lines, which the `purer` pair do not. Slopes ignore a pedestal."""
    before, after = (np.corrcoef(np.diff(pair))[0, 1] for pair in (ends, purer))
    return bool(before > ALIKE and abs(after) < before / 2)
