"""The noise that a spectrum is judged by: each band's own, plus a share that grows with the signal."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array

THRESHOLD = 7.0  # deviations. Gaussian noise gets there once in 1e11 values, which leaves room for heavier tails


@dataclass(frozen=True)
class Noise:
    """A band at some level has the variance `floor + gain * |level - base|`.

    Only a poor fit goes far below `base`, and it is no more precise for that.
    """

    floor: Array  # (bands,)
    gain: float = 0.0  # the size of one count
    base: float = 0.0

    def departure(self, spectrum: Array, expected: Array) -> Array:
        """How many deviations apart the two are in each band.

        Taking the mean of their deviations is Anscombe's transform, under which a few counts where next to none
        were expected are as unremarkable as they should be.
        """
        deviation = (self._deviation(spectrum) + self._deviation(expected)) / 2
        return np.asarray(np.abs(spectrum - expected) / deviation)

    def _deviation(self, level: Array) -> Array:
        return np.asarray(np.sqrt(self.floor + self.gain * np.abs(level - self.base)))


def grain_of(residuals: Array) -> float:
    """How much further most residuals reach upward than downward.

    That is nothing for ordinary noise and one count for sparse counts, even before they show any spectrum.
    """
    return max(float(np.median(residuals.max(axis=1) + residuals.min(axis=1))), 0.0)
