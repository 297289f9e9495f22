"""The simplex that non-negativity allows, for substances with sharp lines.

A band at which only one substance has a line measures that substance's amount. If each has such a band, those bands
are the unmixing matrix, however little the mixtures vary. They are found as the purest spectra are, with bands and
spectra changing places.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.subspace.frame import Frame

from .purest_spectra import largest_simplex

MIN_LEVEL = 0.003  # This is a share of the mean spectrum's highest band. A line of a 1% solute is above it.
# A band's readings, as shares of its level, must be good to this share of the bands' spread in the weakest direction.
MAX_ERROR = 0.02
# The cosine between the slopes of two mixtures that each hold a fifth of the other's substance is 0.47.
SHARED_LINES_COSINE = 0.4


def vertices_from_purest_bands(frame: Frame, variances: Array, n_spectra: int) -> Array | None:
    """Return the vertices as points, or None if the bands give no simplex.

    `variances` are those of the noise, and the frame rests on `n_spectra` spectra.
    """
    level = frame.origin
    strong_bands = np.flatnonzero(level > MIN_LEVEL * level.max())
    if len(strong_bands) < 4 * frame.k:
        return None
    ratios = frame.basis[:, strong_bands].T / level[strong_bands, None]
    errors = np.sqrt(variances[strong_bands] / n_spectra) / level[strong_bands]
    spread = np.ptp(np.quantile(ratios[:, -1], [0.02, 0.98])) * frame.scale[-1]
    ratios = ratios[errors < MAX_ERROR * spread]
    if len(ratios) < 4 * frame.k or not ratios.std(axis=0).all():
        return None
    band_points = np.column_stack([ratios / ratios.std(axis=0), np.ones(len(ratios))])
    corners = largest_simplex(band_points, np.eye(frame.k))
    # Each row gives a band's value, in units of its mean, from a point. Vertex i is zero in all but band i.
    readings = np.column_stack([ratios[corners] * frame.scale, np.ones(frame.k)])
    vertices = np.linalg.inv(readings).T
    return np.asarray(vertices / vertices[:, -1:]) if (vertices[:, -1] > 0).all() else None


def show_each_others_lines(ends: Array, purer: Array) -> bool:
    """Return whether each of two spectra shows the other's lines, while the `purer` pair do not.

    Their slopes are compared, since those ignore a pedestal.
    """
    before, after = (np.corrcoef(np.diff(pair))[0, 1] for pair in (ends, purer))
    return bool(before > SHARED_LINES_COSINE and abs(after) < before / 2)
