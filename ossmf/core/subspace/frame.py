"""The coordinates in which the checks and the solvers work."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .projection import products


@dataclass(frozen=True)
class Frame:
    """Affine coordinates: centre, project on K-1 directions, whiten, append a constant 1."""

    origin: Array  # (bands,)
    basis: Array  # (K-1, bands), orthonormal rows
    scale: Array  # (K-1,)

    @property
    def k(self) -> int:
        return len(self.scale) + 1

    def points(self, spectra: Array) -> Array:
        """(n, bands) to (n, K)."""
        points = np.ones((len(spectra), self.k))
        points[:, :-1] = products(spectra, self.origin, self.basis) / self.scale
        return points

    def spectra(self, points: Array) -> Array:
        return np.asarray(self.origin + (points[:, :-1] * self.scale) @ self.basis)
