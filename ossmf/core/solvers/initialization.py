"""Where a first solve starts."""

from collections.abc import Iterator

import numpy as np

from ossmf.core.arrays import Array

COLD_STARTS = 4
MAX_CONDITION = 1e8  # half of float64's digits


def is_sound(matrix: Array) -> bool:
    """Whether an unmixing matrix, or a matrix of vertices, can be inverted with digits to spare."""
    return bool(np.isfinite(matrix).all() and np.linalg.cond(matrix) < MAX_CONDITION)


def cold_starts(points: Array) -> Iterator[Array]:
    """Unmixing matrices of simplices through extreme points, each enlarged to hold most of the data.

    Each also comes turned inside out. Where no spectrum is pure, the data's corners are cut off, and a
    simplex whose facets lie along the cuts is a second local minimum.
    """
    rng = np.random.default_rng(0)
    tried = set()
    for _ in range(COLD_STARTS):
        corners = vca(points, rng)
        if frozenset(corners) in tried or not is_sound(points[corners]):
            continue
        tried.add(frozenset(corners))
        inner = np.linalg.inv(points[corners].T)
        for facets in (inner, -inner):
            facets = facets.copy()
            facets[:, -1] -= np.quantile(points @ facets.T, 0.02, axis=0)
            size = facets[:, -1].sum()
            if size > 1 / MAX_CONDITION:
                yield facets / size


def vca(points: Array, rng: np.random.Generator) -> list[int]:
    """K extreme points, each the farthest along a random direction at right angles to those before.

    This is vertex component analysis (Nascimento and Bioucas-Dias, 2005).
    """
    k = points.shape[1]
    chosen: list[int] = []
    for _ in range(k):
        spanned = np.linalg.qr(points[chosen].T if chosen else np.eye(k)[:, -1:])[0]
        direction = rng.standard_normal(k)
        direction -= spanned @ (spanned.T @ direction)
        chosen.append(int(np.abs(points @ direction).argmax()))
    return chosen
