"""A second subspace for counting noise, in which each band is scaled so that all have the same noise.

In the subspace of the measured spectra, the noise of a strong line outweighs all the signal of a weak one.
"""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.uniform_sample import UniformSample
from ossmf.core.subspace.incremental_pca import Subspace

from .steps import poisson_weights

STALE_FACTOR = 1.5  # A band whose weight is out by this factor has over twice the noise that it should.


@dataclass
class PoissonScaled:
    """The (bands,) weights, and the subspace of the spectra multiplied by them."""

    weights: Array
    subspace: Subspace

    @classmethod
    def of(cls, sample: UniformSample, variances: Array, rank: int) -> "PoissonScaled":
        scaled = cls(poisson_weights(variances), Subspace.empty(len(variances)))
        for part in sample.row_blocks():
            scaled.absorb(sample.spectra(part), rank)
        return scaled

    def absorb(self, block: Array, rank: int) -> None:
        self.subspace.absorb(block * self.weights, rank)

    def is_stale(self, variances: Array) -> bool:
        """Return whether the bands' noise has changed, as it does when a new substance appears."""
        return bool(np.abs(np.log(poisson_weights(variances) / self.weights)).max() > np.log(STALE_FACTOR))
