"""The published method screens nothing, but a spectrum that is not finite cannot be used."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.subspace.incremental_pca import Subspace

from .faults import LARGEST_VALUE, Fault


@dataclass(frozen=True)
class FiniteOnly:
    """Stands in for a `Screen`."""

    bands: int
    ready = True
    counting = False
    wants_lesson = False
    dead_bands = 0
    gain = 0.0

    @property
    def variance(self) -> Array:
        return np.zeros(self.bands)

    band_noise = variance

    def counting_noise(self, levels: Array) -> Array:
        return np.maximum(levels, 0)

    def apply(self, spectra: Array, remember: bool = True) -> tuple[Array, Array]:
        finite = np.einsum("ij,ij->i", spectra, spectra) < LARGEST_VALUE**2
        return spectra, np.where(finite, Fault.NONE, Fault.NOT_FINITE)

    def learn(self, block: Array, scales: Array, subspace: Subspace) -> None:
        pass
