"""Anchoring: each component as the average of the spectra that are purest in it.

Real materials vary from spot to spot, and a simplex that encloses or explains all of that lies far outside
them. Where pure spectra exist, their average is the better answer.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.solvers.initialization import is_sound, vca

MOST_SHARE = 0.05  # of all spectra, in one average; more takes in mixtures, and fewer follows the materials' variation
LEAST_ABUNDANCE = 0.6  # of that of the very purest; what keeps a rare component's average to its own spectra
DIM, NEARLY_PURE = 0.6, 0.85  # a size that a mere change of focus seldom gives; and purer than a design's next step
REPLICATE = 3.0  # deviations: the purest of five replicates lies about that far from the least pure
SWEEPS = 8  # N-FINDR nearly always ends within three


def purest(points: Array, corners: list[int]) -> list[Array]:
    """For each component, the rows of `points` to average. `corners` are the rows of the largest simplex."""
    n = len(points)
    groups = []
    for abundances in (points @ np.linalg.inv(points[corners])).T:
        order = np.argsort(-abundances)
        top = abundances[order[: max(n // 500, 1)]].mean()  # a fifth of a percent, so that no stray sets it
        count = min(int(MOST_SHARE * n), int((abundances >= LEAST_ABUNDANCE * top).sum()))
        groups.append(order[: max(count, 1)])
    return groups


def around_corners(abundances: Array, sizes: Array, deviations: Array) -> list[Array]:
    """For each corner of the largest simplex, the rows to average: its own, and those of its replicates.

    A dim corner takes in the next purest too, until they weigh as much as a usual spectrum. The purest spectrum of a
    chromatogram is in the tail of a peak, where the baseline's drift turns it most.
    """
    groups = []
    for column, deviation in zip(abundances.T, deviations, strict=True):
        order = np.argsort(-column)
        wanted = int(np.searchsorted(np.cumsum(sizes[order] ** 2), 1.0)) + 1 if sizes[order[0]] < DIM else 1
        replicates = int((column > 1 - REPLICATE * deviation).sum())
        groups.append(order[: min(max(wanted, replicates), (column >= NEARLY_PURE).sum())])
    return groups


def enlarged(points: Array, corners: list[int], sweeps: int = SWEEPS) -> list[int]:
    """N-FINDR (Winter, 1999): swap each corner for the point that gives the most volume, until none changes."""
    for _ in range(sweeps):
        before = corners.copy()
        for i in range(len(corners)):
            corners[i] = int(np.abs(points @ np.linalg.inv(points[corners])[:, i]).argmax())
        if corners == before:
            break
    return corners


def largest_simplex(points: Array, enclosing: Array) -> list[int]:
    """The rows of its corners. `enclosing` is an unmixing matrix to start from."""
    rng = np.random.default_rng(0)
    starts = (enclosing @ points.T).argmax(axis=1).tolist(), vca(points, rng), vca(points, rng)
    found = [enlarged(points, corners) for corners in starts if is_sound(points[corners])]
    if not found:
        raise ArithmeticError("the spectra span no simplex")
    return sorted(max(found, key=lambda corners: abs(np.linalg.det(points[corners]))))
