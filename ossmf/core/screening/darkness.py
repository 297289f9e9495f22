"""Dark spectra: noise with no trace of a substance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from ..arrays import Array
from .noise import THRESHOLD

SHARPEST = 9.0  # a band this many of a spectrum's own deviations from its mean is a line or a count, not noise


@dataclass(frozen=True)
class Darkness:
    """Tells dark spectra from the usual ones, once those are known."""

    span: Array
    typical: Array
    height: float | None  # of the spectra's plane along the span's last row
    noise: float  # the deviation of an average band
    counting: bool

    @property
    def most_spread(self) -> float:
        """No spectrum whose bands have a larger deviation than this is dark."""
        usual = float(self.typical.std())
        chance = len(self.span) + 6 * len(self.span) ** 0.5
        if usual**2 * len(self.typical) < 9 * chance * self.noise**2:  # all are as faint
            return 0.0
        # A few counts may show no shape by chance, but they are never flatter than their mean. Half leaves a margin.
        return usual / 2 if self.counting else np.inf

    def covers(self, spectrum: Array) -> bool:
        """Noise with no trace of the usual shapes, at zero or else below the data and off its plane.

        A dark material, however faint its shape, lies in that plane.
        """
        bands, level, spread = len(spectrum), spectrum.mean(), spectrum.std()
        centred = spectrum - level
        energy = centred @ centred
        smooth = spread > 2 * self.noise and centred[1:] @ centred[:-1] > (0.2 + 2.5 / bands**0.5) * energy
        sharp = np.abs(centred).max() > min(SHARPEST, 0.8 * bands**0.5) * spread
        if smooth or sharp or spread >= self.most_spread or self._has_trace(centred):
            return False
        if at_zero(spectrum):
            return True
        scores = self.span @ spectrum
        off_plane = 0 if self.height is None else scores[-1] - self.height
        apart = ((spectrum - scores @ self.span) ** 2).sum() + off_plane**2
        allowance = (6 * (2 * bands) ** 0.5 + 10) * max(spread, self.noise) ** 2
        return bool(level < self.typical.mean() and apart > energy + allowance)

    def _has_trace(self, centred: Array) -> bool:
        """An F test of the part that lies in the span."""
        rank, bands = self.span.shape
        spare = bands - rank - 1
        traced = float(((self.span @ centred) ** 2).sum())
        by_chance = fdtri(rank, spare, 1 - 1e-5) * rank * (centred @ centred - traced) / spare
        return bool(traced > max(by_chance, 1e-4 * self.typical.var() * bands))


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
    blank &= ~few_counts & (shapes.max(axis=1) < SHARPEST)
    if blank.all():
        return np.asarray(blank)
    error, sizes = 5 * deviations / np.sqrt(bands), np.linalg.norm(spectra, axis=1)
    faint = sizes < 0.15 * np.median(sizes[~blank])  # with few bands, noise resembles something by chance
    below = levels + error < levels[~blank & ~faint].min()
    return np.asarray((at_zero(spectra) & (blank | faint)) | (blank & below))


def at_zero(spectra: Array) -> Array:
    """Whether noise lies about zero, or did until it was clipped there."""
    level, deviation = spectra.mean(axis=-1), spectra.std(axis=-1)
    clipped = ((spectra == 0).mean(axis=-1) > 0.3) & (np.abs(level) < deviation)
    return np.asarray(clipped | (np.abs(level) <= 5 * deviation / np.sqrt(spectra.shape[-1])))
