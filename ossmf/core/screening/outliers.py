"""Outliers: spectra far larger than the rest, which nothing led up to and which do not come back."""

import numpy as np

from ossmf.core.arrays import Array

from .noise import THRESHOLD

BRIGHTEST = 6.0  # times the largest before. Brightness that varies threefold either way does not jump so far
OVER_NOISE = 2.0**16  # the same where all before was noise: the range of a 16-bit detector
ALIKE = 0.9  # the cosine of 26 degrees, which unrelated spectra seldom reach once their common part is gone
REMEMBERED = 8  # outliers, so that a few new materials can each come back


def greatest_jump(typical: Array, noise_variance: float, count: int) -> float:
    """By what factor a spectrum may exceed those whose mean, over `count` of them, is `typical`.

    Where they show no shape above their noise they are empty, and say nothing of how large a substance is.
    """
    shape = len(typical) * (typical.var() - noise_variance / count)
    return BRIGHTEST if shape > THRESHOLD**2 * noise_variance else OVER_NOISE


def announced(rise: Array, earlier_rise: Array, noise_variance: float) -> bool:
    """Whether another spectrum had left the usual ones in the same direction, as on the flank of a peak."""
    along = earlier_rise @ rise / np.linalg.norm(rise)
    signal = earlier_rise @ earlier_rise - len(rise) * noise_variance
    return bool(along > THRESHOLD * np.sqrt(noise_variance) and along**2 > ALIKE**2 * signal)


def outliers_among(spectra: Array) -> Array:
    """The one or two, if any, that dwarf all the others."""
    sizes = np.linalg.norm(spectra, axis=1)
    third = np.sort(sizes)[-3]
    large = sizes > BRIGHTEST * third
    if not large.any() or spectra.shape[1] < 3:  # the noise takes three bands to measure
        return np.asarray(large)
    usual = spectra[~large]
    typical = np.median(usual, axis=0)
    # Second differences of white noise have six times its variance.
    noise_variance = float(np.median(np.mean(np.diff(usual - typical, 2) ** 2, axis=1))) / 6
    large &= sizes > greatest_jump(usual.mean(axis=0), noise_variance, count=len(usual)) * third
    rises = spectra - typical
    for row in np.flatnonzero(large):
        neighbours = [other for other in (row - 1, row + 1) if 0 <= other < len(spectra)]
        large[row] = not any(announced(rises[row], rises[other], noise_variance) for other in neighbours)
    return np.asarray(large)
