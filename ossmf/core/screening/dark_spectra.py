"""Dark spectra: noise with no trace of a substance."""

import numpy as np
from scipy.special import fdtri

from ossmf.core.arrays import Array

from .noise import THRESHOLD
from .reference_stats import Usual
from .span_prediction import span_of

SHARPEST = 9.0  # a band this many of a spectrum's own deviations from its mean is a line or a count, not noise


def most_spread(usual: Usual) -> float:
    """No spectrum whose bands have a larger deviation than this is dark."""
    shape = float(usual.typical.std())
    chance = len(usual.span) + 6 * len(usual.span) ** 0.5
    if shape**2 * len(usual.typical) < 9 * chance * usual.deviation**2:  # all are as faint
        return 0.0
    # A few counts may show no shape by chance, but they are never flatter than their mean. Half leaves a margin.
    return shape / 2 if usual.counting else np.inf


def is_dark(spectrum: Array, usual: Usual) -> bool:
    """Noise with no trace of the usual shapes, at zero or else below the data and off its plane.

    A dark material, however faint its shape, lies in that plane.
    """
    bands, level, spread = len(spectrum), spectrum.mean(), spectrum.std()
    centred = spectrum - level
    energy = centred @ centred
    smooth = spread > 2 * usual.deviation and centred[1:] @ centred[:-1] > (0.2 + 2.5 / bands**0.5) * energy
    sharp = np.abs(centred).max() > min(SHARPEST, 0.8 * bands**0.5) * spread
    if smooth or sharp or spread >= most_spread(usual) or _has_trace(centred, usual):
        return False
    if at_zero(spectrum):
        return True
    apart = ((spectrum - usual.span @ spectrum @ usual.span) ** 2).sum() + usual.off_plane(spectrum) ** 2
    return bool(level < usual.typical.mean() and apart > energy + _allowance(bands) * max(spread, usual.deviation) ** 2)


def _has_trace(centred: Array, usual: Usual) -> bool:
    """An F test of the part that lies in the span."""
    rank, bands = usual.span.shape
    spare = bands - rank - 1
    traced = float(((usual.span @ centred) ** 2).sum())
    by_chance = fdtri(rank, spare, 1 - 1e-5) * rank * (centred @ centred - traced) / spare
    return bool(traced > max(by_chance, 1e-4 * usual.typical.var() * bands))


def dark_among(spectra: Array, step: float) -> Array:
    """White noise that resembles none of the other spectra, and lies at zero or below them all.

    `step` is the least by which their values differ.
    """
    n, bands = spectra.shape
    levels, deviations = spectra.mean(axis=1), spectra.std(axis=1)
    shapes = (spectra - levels[:, None]) / np.maximum(deviations, 1e-300)[:, None]
    likeness = np.abs(shapes @ shapes.T / bands - np.eye(n))
    others = shapes.sum(axis=0) - shapes
    to_all = np.abs((shapes * others).mean(axis=1)) / np.maximum(others.std(axis=1), 1e-300)
    smoothness = np.abs((shapes[:, 1:] * shapes[:, :-1]).mean(axis=1))
    blank = np.max([likeness.max(axis=1), to_all, smoothness], axis=0) < min(4.5 / np.sqrt(bands), 0.6)
    # Sparse counts resemble nothing either, but they are all the signal there is.
    mostly_empty = np.median(spectra, axis=1) == spectra.min(axis=1)
    few_counts = mostly_empty & (np.ptp(spectra, axis=1) <= THRESHOLD * step)
    sharp = shapes.max(axis=1) > SHARPEST
    blank &= ~few_counts & ~sharp
    if blank.all():
        return np.asarray(blank)
    error, sizes = 5 * deviations / np.sqrt(bands), np.linalg.norm(spectra, axis=1)
    faint = sizes < 0.15 * np.median(sizes[~blank])  # with few bands, noise resembles something by chance
    below = blank & (levels + error < levels[~blank & ~faint].min())
    if below.any():
        below[below] = _off_plane(spectra[below], others=spectra[~blank & ~faint])
    return np.asarray(below | (at_zero(spectra) & (blank | faint) & ~sharp))


def _off_plane(blanks: Array, others: Array) -> Array:
    """Whether each is further from every mixture of the others than its own noise would put it."""
    bands, centre = others.shape[1], others.mean(axis=0)
    span = span_of(others - centre)
    left = blanks - centre - (blanks - centre) @ span.T @ span
    return np.asarray((left**2).sum(axis=1) > (bands + _allowance(bands)) * blanks.var(axis=1))


def _allowance(bands: int) -> float:
    """Six deviations of the energy of unit noise, and more for its skew where the bands are few."""
    return float(6 * (2 * bands) ** 0.5 + 10)


def at_zero(spectra: Array) -> Array:
    """Whether noise lies about zero, or did until it was clipped there."""
    level, deviation = spectra.mean(axis=-1), spectra.std(axis=-1)
    clipped = ((spectra == 0).mean(axis=-1) > 0.3) & (np.abs(level) < deviation)
    return np.asarray(clipped | (np.abs(level) <= 5 * deviation / np.sqrt(spectra.shape[-1])))
