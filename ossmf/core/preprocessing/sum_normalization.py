"""`normalize=True`: each spectrum divided by its sum."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.screening.faults import FIRST_REJECTED, Fault


@dataclass
class Brightness:
    normalize: bool
    usual_sum: float = 0.0  # of the brighter spectra of the first block

    def apply(self, spectra: Array, faults: Array, noise_variance: Array) -> tuple[Array, Array]:
        """The spectra and what each was divided by. One that cannot be is marked as dark in `faults`."""
        if not self.normalize:
            return spectra, np.ones(len(spectra))
        sums = spectra.sum(axis=1)
        # A sum within the noise of zero would blow that noise up.
        least = 3 * np.sqrt(noise_variance.sum()) + 1e-6 * np.abs(spectra).sum(axis=1)
        faults[(faults < FIRST_REJECTED) & ~(sums > least)] = Fault.DARK
        return spectra / sums[:, None], sums

    def weights(self, scales: Array) -> Array | None:
        """Normalising a dim spectrum amplifies its noise, so it counts for less."""
        if not self.normalize:
            return None
        self.usual_sum = self.usual_sum or float(np.quantile(scales, 0.9))
        return np.asarray(np.clip(scales / self.usual_sum, 1e-6, 1) ** 2)
