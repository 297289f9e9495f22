"""Screening of the first spectra, which have no model to be held against: only each other."""

import numpy as np
from scipy.ndimage import binary_dilation, maximum_filter1d, median_filter

from ossmf.core.arrays import Array

from . import faults
from .dark_spectra import dark_among
from .faults import Fault
from .noise import THRESHOLD
from .outliers import outliers_among
from .span_prediction import predicted, span_of
from .spikes import TOWERING

MOST_STRUCK = 0.3  # the share of spectra with spikes. It is at least three of FEWEST_SPECTRA, and more than is usual
MOST_SPIKED_BANDS = 12  # four spikes of three bands each; a substance may have more
FEWEST_SPECTRA = 8  # to be held against each other


def screen_opening(spectra: Array) -> tuple[Array, Array, Array]:
    """The spectra repaired, each one's Fault, and the bands that all of them lack."""
    spectra, gaps = spectra.copy(), faults.missing(spectra)
    mostly_there = gaps.mean(axis=1) < 0.5
    absent = gaps[mostly_there].mean(axis=0) > 0.8 if mostly_there.sum() > 2 else np.zeros(spectra.shape[1], bool)
    found = np.array([faults.hopeless(spectrum, holes, absent) for spectrum, holes in zip(spectra, gaps, strict=True)])
    for row in np.flatnonzero((found == Fault.NONE) & gaps.any(axis=1)):
        spectra[row] = faults.interpolated(spectra[row], gaps[row])
    gaps &= ~absent
    found[(found == Fault.NONE) & gaps.any(axis=1)] = Fault.MISSING

    def left() -> Array:
        return np.flatnonzero(found < faults.FIRST_REJECTED)

    step = _least_step(spectra[left()])
    if len(rows := left()):
        pinned, ceiling = pinned_bands(spectra[rows]), np.sort(spectra[rows].max(axis=1))[-min(3, len(rows))]
        found[[row for row in rows if faults.saturated(spectra[row], ceiling, pinned, step)]] = Fault.SATURATED
    if len(rows := left()) >= FEWEST_SPECTRA and spectra.shape[1] >= faults.FEWEST_BANDS:
        dying = _dying(spectra[rows])  # too early to learn what they should read, so they are dead throughout
        spectra[np.ix_(rows, dying)] = spectra[rows[-1], dying]
        spikes = _spikes(spectra[rows], step)
        gaps[rows] |= spikes
        for row in rows[spikes.any(axis=1)]:
            spectra[row], found[row] = faults.interpolated(spectra[row], gaps[row]), Fault.SPIKE
        found[rows[dark_among(spectra[rows], step)]] = Fault.DARK
    if len(rows := left()) >= FEWEST_SPECTRA:
        found[rows[outliers_among(spectra[rows])]] = Fault.OUTLIER
    if (whole := found == Fault.NONE).sum() >= FEWEST_SPECTRA and (gaps[left()]).any():
        span = span_of(spectra[whole])  # which fills gaps better than the neighbouring bands did
        for row in np.flatnonzero(~whole & (found < faults.FIRST_REJECTED)):
            spectra[row] = np.where(gaps[row], predicted(spectra[row], gaps[row], span), spectra[row])
    return spectra, found, absent


def pinned_bands(spectra: Array) -> Array:
    return np.asarray((spectra == spectra.max(axis=1, keepdims=True)).mean(axis=0) > 0.9)


def _least_step(spectra: Array) -> float:
    """The size of one count or digit: the least change from band to band, in most of the spectra."""
    steps = np.abs(np.diff(spectra, axis=1))
    least = steps.min(axis=1, where=steps > 0, initial=np.inf)
    return float(np.median(least)) if len(least) else 0.0


def _dying(spectra: Array) -> Array:
    """The few bands that end on a run of one value, which none of the values before it came near."""
    frozen = np.logical_and.accumulate(spectra[::-1] == spectra[-1], axis=0)[::-1]
    runs, found = frozen.sum(axis=0), []
    for band in np.flatnonzero((runs >= 2) & (runs < len(spectra))):
        before = np.abs(spectra[~frozen[:, band], band] - spectra[-1, band])
        if before.min() > (0.2 if runs[band] < 5 else 0.01) * before.max() + 3 * _roughness(spectra[-1:])[0, 0]:
            found.append(band)
    return np.array(found if (runs >= 2).mean() < 0.5 and len(found) <= faults.MOST_MISSING * len(runs) else [], int)


def _roughness(spectra: Array) -> Array:
    """About 1.65 deviations of each spectrum's noise, if it is smooth but for that."""
    return np.asarray(np.median(np.abs(np.diff(spectra, 2, axis=1)), axis=1, keepdims=True))


def _spikes(spectra: Array, step: float) -> Array:
    """Bands far sharper than in all but two of the spectra, in spectra that have only a few such."""
    signed = spectra - median_filter(spectra, (1, 11), mode="mirror")
    sharp = np.abs(signed)
    third = maximum_filter1d(np.sort(sharp, axis=0)[-3], 3)
    peaks = (sharp > 4 * third) & (sharp > 5 * _roughness(spectra)) & (sharp > 1e-3 * np.ptp(spectra, axis=1)[:, None])
    peaks &= sharp > THRESHOLD * step
    ranges = np.maximum(np.ptp(spectra - signed, axis=1, keepdims=True), np.median(np.ptp(spectra, axis=1)))
    towering = peaks & (sharp > TOWERING * ranges)
    towering &= towering.sum(axis=1, keepdims=True) <= MOST_SPIKED_BANDS
    if peaks.any(axis=1).mean() > MOST_STRUCK:  # perhaps pure substances, whose lines would be about equally tall
        peaks &= sharp > 2 * np.sort((sharp * peaks).max(axis=1))[-3]
    peaks = towering | (peaks & (peaks.sum(axis=1, keepdims=True) <= MOST_SPIKED_BANDS))
    calm = np.where(towering, spectra - signed, spectra)  # or two spikes in one band would vouch for each other
    for row in np.flatnonzero(peaks.any(axis=1)):
        span = span_of(np.delete(calm, row, axis=0))
        peaks[row] = _unexplained(spectra[row], peaks[row], sharp[row], span)
        if not _is_ordinary_without(spectra[row], peaks[row], span):
            peaks[row] &= towering[row]
    return np.asarray(binary_dilation(peaks, np.ones((1, 3), bool)))


def _unexplained(spectrum: Array, peaks: Array, heights: Array, span: Array) -> Array:
    """The peaks that the other spectra cannot mix to even half of. They can to the lines of a pure substance."""
    return np.asarray(peaks & (np.abs(spectrum - span @ spectrum @ span) > heights / 2))


def _is_ordinary_without(spectrum: Array, peaks: Array, span: Array) -> bool:
    """Whether the rest is a mixture of the other spectra: not a substance of its own, a few counts, or nothing.

    What they leave of it must be under half of it, and nowhere half as high as the peaks.
    """
    gaps = binary_dilation(peaks)
    left = np.abs(spectrum - predicted(spectrum, gaps, span))
    explained = np.sqrt(np.mean(left[~gaps] ** 2)) < spectrum[~gaps].std() / 2
    return bool(explained and left[~gaps].max() < left.max() / 2)
