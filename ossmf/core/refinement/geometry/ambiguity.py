"""Whether the spectra decide where a simplex lies.

The smallest simplex is the true one only if spectra reach each facet, well spread along it. Otherwise many fit equally
well, which chemometrics calls rotational ambiguity (Borgen and Kowalski, 1985). Resampling cannot show that, since
each resample has the same shape. These measures do, from 0 for "decided" to 1 for "open".
"""

import numpy as np

from ossmf.core.arrays import Array

LAYER = 1 / 30  # the share of the points that count as touching a facet, however thin its noise
THINNEST = 0.005  # in abundance: a fit may miss points that lie on a facet by this much
# How much of an abundance's range those points cover. Evenly mixed spectra with none purer than 0.7 cover 0.57 at
# K=3, which is just enough. At a corner or a tangent it is about 0.2.
COVERED, UNCOVERED = 0.45, 0.25
# Spectra do not pile up exactly on a plane, or at a point, by chance: even mixtures put 1% there. A pile on a facet
# needs to cover only half as much, and one at a vertex settles it.
PILE, PURE = 0.15, 0.03
# The share of the abundances below a third of their mean. It is 0.21 or more for even mixtures, 0.09 for Dirichlet's
# alpha = 2, 0.05 for 3 and 0.01 for 6. A facet on the edge of the spectra needs the first; a fitted density may
# reach as far as the third.
SHARP_EDGE, SOFT_EDGE = 0.14, 0.08
SHARP_DENSITY, SOFT_DENSITY = 0.045, 0.01
# At the second, two deviations cover a facet's whole distance from the centre of a simplex of four.
SLIGHT_VARIATION, GREAT_VARIATION = 0.05, 0.125
APART = 0.9  # a blob's own corners have neighbours that are purer than this


def touching(abundances: Array, tolerances: Array) -> Array:
    """(n, K): which points lie along each facet. `tolerances` are like the abundances."""
    n, k = abundances.shape
    layer = min(max(int(LAYER * n), k), n) - 1
    return np.asarray(
        abundances <= np.maximum(tolerances, np.partition(abundances, layer, axis=0)[layer]).clip(THINNEST)
    )


def loose_facets(abundances: Array, contacts: Array) -> Array:
    """(K,): for each vertex, how free any facet through it is to turn about the points that touch it."""
    k, ranges = abundances.shape[1], np.ptp(abundances, axis=0)
    if k == 2:
        return np.zeros(k)
    covered = np.array([np.delete(np.ptp(abundances[contacts[:, i]], axis=0) / ranges, i).min() for i in range(k)])
    piled_up = (np.abs(abundances) < THINNEST).mean(axis=0) > PILE
    loose = _ramp(covered * np.where(piled_up, 2, 1), COVERED, UNCOVERED)
    return np.where(piled_at_vertices(abundances), 0, [np.delete(loose, j).max() for j in range(k)])


def piled_at_vertices(abundances: Array) -> Array:
    return np.asarray((np.abs(abundances - 1) < PURE).mean(axis=0) > PILE / abundances.shape[1])


def stand_apart(abundances: Array, tolerances: Array) -> bool:
    """Whether the corners lie far beyond a blob, as pure samples that were added to it do. Each may have replicates."""
    mixtures = abundances[(abundances < 1 - np.maximum(tolerances, PURE)).all(axis=1)]
    has_gap = len(mixtures) > 0 and bool((mixtures < np.minimum(1 - 2 * tolerances, APART)).all())
    return has_gap and soft_edges(mixtures, fits_density=False) > 0.5


def soft_edges(abundances: Array, fits_density: bool) -> float:
    """How far the spectra are a blob, which thins out before any facet."""
    near = (abundances < abundances.mean(axis=0) / 3).mean()
    return float(_ramp(near, SHARP_DENSITY, SOFT_DENSITY) if fits_density else _ramp(near, SHARP_EDGE, SOFT_EDGE))


def blurred_facets(variation: Array) -> float:
    """How far variation that is no noise hides the facets. It is in abundance, and may lie any way round."""
    return float(_ramp(variation.max(), SLIGHT_VARIATION, GREAT_VARIATION))


def _ramp(value: Array, decided: float, open_: float) -> Array:
    return np.asarray(np.clip((value - decided) / (open_ - decided), 0, 1))
