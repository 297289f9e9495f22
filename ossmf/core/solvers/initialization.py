"""The simplices from which a solve starts when it has no earlier solution to rely on."""

from collections.abc import Iterator

import numpy as np

from ossmf.core.arrays import Array

COLD_STARTS = 4
MAX_CONDITION = 1e8  # Inverting such a matrix loses half of float64's digits.


def is_well_conditioned(matrix: Array) -> bool:
    """Return whether an unmixing matrix, or a matrix of vertices, can be inverted with digits to spare."""
    return bool(np.isfinite(matrix).all() and np.linalg.cond(matrix) < MAX_CONDITION)


def cold_starts(points: Array) -> Iterator[Array]:
    """Yield the unmixing matrices of simplices through extreme points, each enlarged to hold most of the data.

    Each also comes turned inside out. Where no spectrum is pure, the data's corners are cut off, and a
    simplex whose facets lie along the cuts is a second local minimum.
    """
    rng = np.random.default_rng(0)
    tried = set()
    for _ in range(COLD_STARTS):
        vertex_rows = vca(points, rng)
        if frozenset(vertex_rows) in tried or not is_well_conditioned(points[vertex_rows]):
            continue
        tried.add(frozenset(vertex_rows))
        inscribed = np.linalg.inv(points[vertex_rows].T)
        for facets in (inscribed, -inscribed):
            facets = facets.copy()
            facets[:, -1] -= np.quantile(points @ facets.T, 0.02, axis=0)
            abundance_sum = facets[:, -1].sum()
            if abundance_sum > 1 / MAX_CONDITION:
                yield facets / abundance_sum


def vca(points: Array, rng: np.random.Generator) -> list[int]:
    """Return the rows of K extreme points. Each lies farthest along a random direction orthogonal to those before.

    This is vertex component analysis (Nascimento and Bioucas-Dias, 2005).
    """
    k = points.shape[1]
    vertex_rows: list[int] = []
    for _ in range(k):
        span = np.linalg.qr(points[vertex_rows].T if vertex_rows else np.eye(k)[:, -1:])[0]
        direction = rng.standard_normal(k)
        direction -= span @ (span.T @ direction)
        vertex_rows.append(int(np.abs(points @ direction).argmax()))
    return vertex_rows
