"""The search for the spectra that are purest in each component, so that they can be averaged.

Real materials vary from spot to spot, and a simplex that encloses or explains all of that lies far outside
them. Where pure spectra exist, their average is the better answer.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.solvers.initialization import is_well_conditioned, vca

# One average takes at most this share of all spectra. More would take in mixtures, and fewer would follow the
# materials' variation.
MAX_SHARE = 0.05
# A spectrum needs this share of the highest abundance, which keeps a rare component's average to its own spectra.
MIN_ABUNDANCE = 0.6
DIM_BRIGHTNESS = 0.6  # A mere change of focus seldom makes a spectrum this dim.
NEARLY_PURE = 0.85  # This is purer than the next step of a designed set of mixtures.
REPLICATE_DEVIATIONS = 3.0  # The purest of five replicates lies about this far from the least pure.
SWEEPS = 8  # N-FINDR nearly always ends within three.


def purest_groups(points: Array, corners: list[int]) -> list[Array]:
    """Return the rows of `points` to average for each component. `corners` are the rows of the largest simplex."""
    n = len(points)
    groups = []
    for abundances in (points @ np.linalg.inv(points[corners])).T:
        order = np.argsort(-abundances)
        top = abundances[order[: max(n // 500, 1)]].mean()  # No stray can set the mean of a fifth of a percent.
        count = min(int(MAX_SHARE * n), int((abundances >= MIN_ABUNDANCE * top).sum()))
        groups.append(order[: max(count, 1)])
    return groups


def replicate_groups(abundances: Array, brightness: Array, deviations: Array) -> list[Array]:
    """Return the rows to average for each corner of the largest simplex: its own, and those of its replicates.

    A dim corner takes in the next purest too, until they weigh as much as a typical spectrum. The purest spectrum of
    a chromatogram is in the tail of a peak, where the baseline's drift turns it most.
    """
    groups = []
    for column, deviation in zip(abundances.T, deviations, strict=True):
        order = np.argsort(-column)
        is_dim = brightness[order[0]] < DIM_BRIGHTNESS
        wanted = int(np.searchsorted(np.cumsum(brightness[order] ** 2), 1.0)) + 1 if is_dim else 1
        replicates = int((column > 1 - REPLICATE_DEVIATIONS * deviation).sum())
        groups.append(order[: min(max(wanted, replicates), (column >= NEARLY_PURE).sum())])
    return groups


def n_findr(points: Array, corners: list[int], sweeps: int = SWEEPS) -> list[int]:
    """Swap each corner for the point that gives the most volume, until none changes (N-FINDR; Winter, 1999)."""
    for _ in range(sweeps):
        before = corners.copy()
        for i in range(len(corners)):
            corners[i] = int(np.abs(points @ np.linalg.inv(points[corners])[:, i]).argmax())
        if corners == before:
            break
    return corners


def largest_simplex(points: Array, enclosing: Array) -> list[int]:
    """Return the rows of the points that span the largest simplex. `enclosing` is an unmixing matrix to start from."""
    rng = np.random.default_rng(0)
    starts = (enclosing @ points.T).argmax(axis=1).tolist(), vca(points, rng), vca(points, rng)
    candidates = [n_findr(points, corners) for corners in starts if is_well_conditioned(points[corners])]
    if not candidates:
        raise ArithmeticError("the spectra span no simplex")
    return sorted(max(candidates, key=lambda corners: abs(np.linalg.det(points[corners]))))
