"""The coordinates in which the checks and the solvers work."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.projection import products


@dataclass(frozen=True)
class Frame:
    """Affine coordinates: centre, project on K-1 directions, divide by any size, whiten, append a constant 1."""

    origin: Array  # (bands,)
    basis: Array  # (K-1, bands): the directions
    scale: Array  # (K-1,)
    probes: Array  # (K-1, bands): what measures each direction, and is blind to the others and to any background
    size: Array | None = None  # (bands,): what measures a spectrum's size, which is 1 at the origin
    least_size: float = 0.0  # a smaller spectrum is too dim to have a place, and counts as the origin

    @property
    def k(self) -> int:
        return len(self.scale) + 1

    def points(self, spectra: Array) -> Array:
        """(n, bands) to (n, K)."""
        points = np.ones((len(spectra), self.k))
        points[:, :-1] = products(spectra, self.origin, self.probes) / self.scale
        if self.size is not None:
            sizes = 1 + products(spectra, self.origin, self.size[None])
            points[:, :-1] /= np.where(sizes >= self.least_size, sizes, np.inf)
        return points

    def spectra(self, points: Array) -> Array:
        """Without any part that could be background."""
        return np.asarray(self.origin + (points[:, :-1] * self.scale) @ self.basis)
