"""A second subspace, for counts: that of the spectra with each band's noise evened out.

In the measured one, the noise of a strong line outweighs all the signal of a weak one.
"""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.uniform_sample import Sample
from ossmf.core.subspace.incremental_pca import Subspace

from .steps import evening_weights

STALE = 1.5  # a band whose weight is out by this factor has over twice the noise that it should


@dataclass
class PoissonScaled:
    weights: Array  # (bands,)
    subspace: Subspace  # of the spectra times those

    @classmethod
    def of(cls, sample: Sample, variances: Array, rank: int) -> "PoissonScaled":
        made = cls(evening_weights(variances), Subspace.empty(len(variances)))
        for part in sample.parts():
            made.absorb(sample.spectra(part), rank)
        return made

    def absorb(self, block: Array, rank: int) -> None:
        self.subspace.absorb(block * self.weights, rank)

    def is_stale(self, variances: Array) -> bool:
        """Whether the bands' noise has changed, as it does when a new substance appears."""
        return bool(np.abs(np.log(evening_weights(variances) / self.weights)).max() > np.log(STALE))
