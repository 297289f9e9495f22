"""Screening of the first spectra, which have no model to be held against: only each other."""

import numpy as np
from scipy.ndimage import binary_dilation, maximum_filter1d, median_filter

from ..arrays import Array
from . import faults
from .faults import Fault
from .spikes import predicted

BRIGHTEST = 6.0  # a spectrum this many times as large as any other is an outlier, until it recurs


def screen_opening(spectra: Array) -> tuple[Array, Array, Array]:
    """The spectra repaired, each one's Fault, and the bands that all of them lack."""
    spectra, gaps = spectra.copy(), faults.missing(spectra)
    mostly_there = gaps.mean(axis=1) < 0.5
    absent = gaps[mostly_there].mean(axis=0) > 0.8 if mostly_there.sum() > 2 else np.zeros(spectra.shape[1], bool)
    found = np.array([faults.hopeless(spectrum, holes, absent) for spectrum, holes in zip(spectra, gaps, strict=True)])
    for row in np.flatnonzero((found == Fault.NONE) & gaps.any(axis=1)):
        spectra[row] = faults.interpolated(spectra[row], gaps[row])
        found[row] = Fault.MISSING if (gaps[row] & ~absent).any() else Fault.NONE

    def left() -> Array:
        return np.flatnonzero(found < faults.FIRST_REJECTED)

    if len(rows := left()):
        ceiling, pinned = spectra[rows].max(axis=1), pinned_bands(spectra[rows])
        ceiling = np.sort(ceiling)[-min(3, len(rows))]  # the highest may be spikes
        found[[row for row in rows if faults.saturated(spectra[row], ceiling, pinned)]] = Fault.SATURATED
    if len(rows := left()) >= 8 and spectra.shape[1] >= faults.FEWEST_BANDS:
        spikes = _spikes(spectra[rows])
        for row, bands in zip(rows[spikes.any(axis=1)], spikes[spikes.any(axis=1)], strict=True):
            spectra[row], found[row] = faults.interpolated(spectra[row], bands), Fault.SPIKE
        found[rows[_dark(spectra[rows])]] = Fault.DARK
    if len(rows := left()) >= 8:
        sizes = np.linalg.norm(spectra[rows], axis=1)
        found[rows[sizes > BRIGHTEST * np.sort(sizes)[-3]]] = Fault.OUTLIER
    return spectra, found, absent


def pinned_bands(spectra: Array) -> Array:
    return np.asarray((spectra == spectra.max(axis=1, keepdims=True)).mean(axis=0) > 0.5)


def _spikes(spectra: Array) -> Array:
    """Bands far sharper than in all but two of the spectra, in spectra that have only a few such."""
    sharp = np.abs(spectra - median_filter(spectra, (1, 11), mode="mirror"))
    third = maximum_filter1d(np.sort(sharp, axis=0)[-3], 3)
    roughness = np.median(np.abs(np.diff(spectra, 2, axis=1)), axis=1, keepdims=True)  # 1.65 deviations of noise
    peaks = (sharp > 4 * third) & (sharp > 5 * roughness) & (sharp > 1e-3 * np.ptp(spectra, axis=1, keepdims=True))
    peaks &= peaks.sum(axis=1, keepdims=True) <= 12
    for row in np.flatnonzero(peaks.any(axis=1)):  # nor may the others mix to it, as they do to a rare pure spectrum
        others = np.delete(spectra, np.flatnonzero(peaks.any(axis=1)), axis=0)
        if len(others):
            span = np.linalg.svd(others, full_matrices=False)[2][: min(len(others), spectra.shape[1] // 3)]
            peaks[row] &= np.abs(spectra[row] - predicted(spectra[row], peaks[row], span)) > sharp[row] / 2
    return np.asarray(binary_dilation(peaks, np.ones((1, 3), bool)))


def _dark(spectra: Array) -> Array:
    """White noise that resembles none of the other spectra, about zero or about their baseline."""
    n, bands = spectra.shape
    levels, deviations = spectra.mean(axis=1), spectra.std(axis=1)
    shapes = (spectra - levels[:, None]) / np.maximum(deviations, 1e-300)[:, None]
    likeness = np.abs(shapes @ shapes.T / bands - np.eye(n))
    others = shapes.sum(axis=0) - shapes
    to_all = np.abs((shapes * others).mean(axis=1)) / np.maximum(others.std(axis=1), 1e-300)
    smoothness = np.abs((shapes[:, 1:] * shapes[:, :-1]).mean(axis=1))
    blank = np.max([likeness.max(axis=1), to_all, smoothness], axis=0) < min(4.5 / np.sqrt(bands), 0.6)
    if blank.all():
        return np.asarray(blank)
    baseline = np.quantile(spectra[~blank].mean(axis=0), 0.05)
    return np.asarray(blank & at_dark_level(levels, deviations, baseline, bands))


def at_dark_level(levels: Array, deviations: Array, baseline: float, bands: int) -> Array:
    """Whether flat spectra lie at zero or at the detector's offset. A flat, dim material lies at neither."""
    return np.asarray(np.minimum(np.abs(levels), np.abs(levels - baseline)) <= deviations * (0.5 + 5 / np.sqrt(bands)))
