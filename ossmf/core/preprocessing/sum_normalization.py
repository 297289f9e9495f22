"""The division of each spectrum by its sum, which `normalize=True` asks for."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.screening.faults import FIRST_REJECTED, Fault


@dataclass
class SumNormalization:
    """The step that divides spectra by their sums if `divided_by_sum` is set, and otherwise leaves them alone."""

    divided_by_sum: bool
    reference_sum: float = 0.0  # This is the sum of the brighter spectra of the first block.

    def apply(self, spectra: Array, faults: Array, noise_variance: Array) -> tuple[Array, Array]:
        """Return the spectra and the divisor of each. One that cannot be divided is marked as dark in `faults`."""
        if not self.divided_by_sum:
            return spectra, np.ones(len(spectra))
        sums = spectra.sum(axis=1)
        # A sum within the noise of zero would blow that noise up.
        min_sums = 3 * np.sqrt(noise_variance.sum()) + 1e-6 * np.abs(spectra).sum(axis=1)
        faults[(faults < FIRST_REJECTED) & ~(sums > min_sums)] = Fault.DARK
        return spectra / sums[:, None], sums

    def weights(self, scales: Array) -> Array | None:
        """Return each spectrum's weight. Dividing a dim spectrum amplifies its noise, so it counts for less."""
        if not self.divided_by_sum:
            return None
        self.reference_sum = self.reference_sum or float(np.quantile(scales, 0.9))
        return np.asarray(np.clip(scales / self.reference_sum, 1e-6, 1) ** 2)
