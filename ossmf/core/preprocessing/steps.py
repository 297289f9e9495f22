"""What is taken out of the spectra before they are treated as closed mixtures."""

import functools
from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array

NO_BASELINE = -1
BANDS_FOR_A_TERM = 8  # with fewer, a polynomial could follow a line
# A band's weight counts it as at least this noisy against the mean band, or a stray count in an empty band would
# outweigh a line.
LEAST_VARIANCE = 0.05


@dataclass(frozen=True)
class Preprocessing:
    cone: bool = False  # brightness varies, so the spectra fill a cone from zero instead of a simplex
    degree: int = NO_BASELINE  # of the polynomial background
    counts: bool = False  # each band is weighed by its counting noise

    @property
    def has_baseline(self) -> bool:
        return self.degree != NO_BASELINE

    def backgrounds(self, weights: Array) -> Array:
        """Orthonormal rows that span the backgrounds, once each band has been multiplied by its weight."""
        smooth = polynomials(len(weights), self.degree)
        return np.linalg.qr((smooth * weights).T)[0].T if self.counts and self.has_baseline else smooth


@functools.lru_cache(maxsize=32)
def polynomials(bands: int, degree: int) -> Array:
    """(degree + 1, bands), orthonormal."""
    if degree == NO_BASELINE:
        return np.zeros((0, bands))
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, bands), degree))[0].T


def evening_weights(variances: Array) -> Array:
    """What evens out noise of these variances. About one for the mean band."""
    return (
        np.asarray((variances / variances.mean() + LEAST_VARIANCE) ** -0.5)
        if variances.any()
        else np.ones(len(variances))
    )
