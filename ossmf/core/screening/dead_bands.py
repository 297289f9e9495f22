"""Bands that give nothing: those that the instrument lacks, and those that have frozen at one value."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ossmf.core.arrays import Array

from . import faults
from .noise import THRESHOLD, Noise
from .span_prediction import predicted

NEIGHBOURHOOD = 3  # bands: one on each side, since the next may already be on a line
SURE_COUNTS = 14  # where this many are expected, none at all come once in a million


def bridged(spectra: Array, absent: Array, stuck_at: Array, span: Array) -> Array:
    """For a whole block at once: absent bands by interpolation, and stuck ones from the subspace."""
    stuck = np.isfinite(stuck_at)
    lacking, present = np.flatnonzero(absent), np.flatnonzero(~absent)
    place = np.interp(lacking, present, np.arange(len(present)))
    low, high = (spectra[:, present[edge(place).astype(int)]] for edge in (np.floor, np.ceil))
    between = np.where(faults.missing(low) | faults.missing(high), np.nan, low + place % 1 * (high - low))
    filled = spectra.copy()
    filled[:, lacking] = np.where(faults.missing(spectra[:, lacking]), between, spectra[:, lacking])
    if stuck.any():
        rows = np.flatnonzero((spectra == stuck_at).any(axis=1) & ~faults.missing(filled).any(axis=1))
        filled[rows] = np.where(spectra[rows] == stuck_at, predicted(filled[rows], stuck, span), filled[rows])
    return filled


def starved(typical: Array, gain: float, spectra: int) -> Array:
    """The empty bands that, to judge by their neighbours, may well get no count in so many spectra."""
    around = uniform_filter1d(typical, NEIGHBOURHOOD, mode="nearest")
    return np.asarray((typical == 0) & (around * spectra < SURE_COUNTS * gain))


def frozen(spectrum: Array, before: Array, gaps: Array, span: Array, noise: Noise) -> Array:
    """The few bands that have kept their value, if all that is wrong with the spectrum lies in them."""
    same = spectrum == before
    if same.mean() >= 0.5:  # a repeated spectrum; or sparse counts, whose empty bands are meant to be alike
        same &= spectrum > spectrum.min()
    if same.mean() >= 0.5:
        return np.zeros(len(same), bool)
    off = noise.departure(spectrum, predicted(spectrum, gaps | same, span))
    wrong = same & (off > THRESHOLD)
    rest = off[~(gaps | same)]
    rest_is_right = np.median(rest) < 2 and rest.max(initial=0) < off[wrong].max(initial=0)
    return np.asarray(wrong & (wrong.mean() <= faults.MOST_MISSING and rest_is_right))
