"""Screening against what the stream has shown so far.

A kernel measures every spectrum, and only the few that it singles out are looked at in Python. What they
are held against changes only between blocks, so the outcome does not depend on how the stream is sliced.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..subspace import Subspace, orthonormal
from . import faults
from .faults import Fault
from .measures import measure
from .opening import BRIGHTEST, at_dark_level, pinned_bands, screen_opening
from .spikes import THRESHOLD, Spikes

GROUP = 128  # the most spectra held against each other, while there is no subspace
LESSON = 64  # spectra of each block from which the noise is learnt
MEMORY = 512  # spectra over which it is averaged
OUTLIERS_KEPT = 8


@dataclass
class Screen:
    absent: Array  # (bands,): those that the instrument never gives
    stuck_at: Array  # (bands,): the value that stands for nothing in a band that has died
    pinned: Array  # (bands,): those at the top of most spectra
    alive: Array  # (bands,): those that have been seen to change
    typical: Array  # (bands,): the recent mean spectrum
    variance: Array  # (bands,): of the residual outside the span
    deviation: Array  # (bands,): its root, and at least the median
    span: Array  # orthonormal rows that span the usual spectra; none until the first block is in
    outliers: Array  # the directions of the last few
    ceiling: float = -faults.LARGEST_VALUE
    largest: float = 0.0  # the largest norm before this block ...
    climbed: float = 0.0  # ... and within it, since a scan may enter a bright material step by step
    lessons: int = 0
    spikes: Spikes = field(default_factory=Spikes)

    @classmethod
    def empty(cls, bands: int) -> "Screen":
        nowhere, zero, none = np.zeros(bands, bool), np.zeros(bands), np.zeros((0, bands))
        return cls(nowhere, zero + np.nan, nowhere, nowhere, zero, zero, zero, none, none)

    @property
    def ready(self) -> bool:
        return len(self.span) > 0

    @property
    def band_noise(self) -> Array:
        """Each band's variance, never zero."""
        return self.variance.clip(1e-13 * self.typical.var() + 1e-28 * self.typical.mean() ** 2 + 1e-200)

    @property
    def dead_bands(self) -> int:
        """How many bands have never been given, have never changed, or have died."""
        return int((self.absent | ~self.alive).sum()) if self.lessons > 1 else 0

    def apply(self, spectra: Array, remember: bool = True) -> tuple[Array, Array]:
        """The spectra, repaired where need be, and each one's Fault. The argument is left alone."""
        if not self.ready:
            groups = [screen_opening(group) for group in np.array_split(spectra, len(spectra) // GROUP + 1)]
            repaired, verdicts, absent = zip(*groups, strict=True)
            if remember:
                self.absent = absent[-1]
            return np.concatenate(repaired), np.concatenate(verdicts)
        deviation = self.deviation
        cleaned, found = spectra, np.zeros(len(spectra), np.int64)
        if self.absent.any():
            cleaned = self._bridged(spectra)
        shape = self.typical - self.typical.mean()
        # The margin makes up for rounding in the block's product, which depends on the slicing.
        seen = measure(cleaned, self.span, shape, deviation, 0.99 * THRESHOLD)
        suspect = (seen.gaps > 0) | (seen.ties > max(self.pinned.sum(), 2)) | (seen.size > 2 * self.largest)
        suspect |= seen.spread == 0
        if len(deviation) >= faults.FEWEST_BANDS:
            suspect |= (seen.sharp > 0) | (
                np.abs(seen.likeness) < self._trace_limit(seen.spread) * np.linalg.norm(shape)
            )
        if suspect.any() and cleaned is spectra:
            cleaned = spectra.copy()
        for row in np.flatnonzero(suspect):
            cleaned[row], found[row] = self._examine(cleaned[row], deviation, remember)
        return cleaned, found

    def learn(self, block: Array, scales: Array, subspace: Subspace) -> None:
        """From a block that the subspace has just absorbed. `scales` undo any normalisation."""
        lesson = block[-LESSON:] * scales[-LESSON:, None]
        span = orthonormal(np.vstack([subspace.basis[: subspace.above_noise()], subspace.mean]))
        # The span from before the block leaves an honest residual; the first has to do with its own.
        judge = self.span if self.ready else span
        residual = lesson - lesson @ judge.T @ judge
        freedom = len(lesson) if self.ready else max(len(lesson) - len(span), 1)
        variance = np.einsum("ij,ij->j", residual, residual) / freedom
        if self.lessons > LESSON:  # a new substance is not noise, and will be in the span from now on
            variance = np.minimum(variance, 8 * self.deviation**2)
        self.lessons = min(
            self.lessons // 2 + len(lesson) if subspace.count < MEMORY else self.lessons + len(lesson), MEMORY
        )
        share = len(lesson) / self.lessons
        self.variance = self.variance + share * (variance - self.variance)
        self.typical = self.typical + share * (lesson.mean(axis=0) - self.typical)
        self.deviation = np.sqrt(self.band_noise.clip(np.median(self.band_noise)))
        self.alive = self.alive | (np.ptp(lesson, axis=0) > 1e-12 * np.abs(lesson[0]))
        if len(lesson) >= 8:
            self.pinned = pinned_bands(lesson)
        for band, value in self.spikes.stuck():
            self.absent, self.stuck_at[band] = self.absent | (np.arange(len(self.absent)) == band), value
        self.span = np.ascontiguousarray(span)
        self.ceiling = max(self.ceiling, float((block.max(axis=1) * scales).max()))
        self.largest = max(self.largest, self.climbed, float(np.linalg.norm(lesson, axis=1).max()))

    def _bridged(self, spectra: Array) -> Array:
        """Absent bands by interpolation, for the whole block at once."""
        index, absent = np.arange(len(self.absent)), np.flatnonzero(self.absent)
        present = index[~self.absent]
        place = np.interp(absent, present, np.arange(len(present)))
        low, high, share = present[np.floor(place).astype(int)], present[np.ceil(place).astype(int)], place % 1
        bridged = spectra.copy()
        ends = [np.where(faults.missing(spectra[:, side]), np.nan, spectra[:, side]) for side in (low, high)]
        given = spectra[:, absent]
        lacking = faults.missing(given) | (given == self.stuck_at[absent])
        bridged[:, absent] = np.where(lacking, ends[0] + share * (ends[1] - ends[0]), given)
        return bridged

    def _examine(self, spectrum: Array, deviation: Array, remember: bool) -> tuple[Array, Fault]:
        gaps = faults.missing(spectrum)
        if fault := faults.hopeless(spectrum, gaps, self.absent):
            return spectrum, fault
        rough = faults.interpolated(spectrum, gaps) if gaps.any() else spectrum
        if faults.saturated(rough, self.ceiling, self.pinned):
            return spectrum, Fault.SATURATED
        if len(spectrum) < faults.FEWEST_BANDS:
            deviation = np.full(len(spectrum), np.inf)  # fill the gaps, and see no spikes
        spectrum, fault = self.spikes.repair(spectrum, gaps, self.span, deviation, remember)
        if len(spectrum) >= faults.FEWEST_BANDS and self._is_dark(spectrum):
            return spectrum, Fault.DARK if spectrum.std() < self.typical.std() else Fault.OUTLIER
        if self._is_outlier(spectrum, remember):
            return spectrum, Fault.OUTLIER
        return spectrum, fault or (Fault.MISSING if (gaps & ~self.absent).any() else Fault.NONE)

    def _trace_limit(self, spread: Array | float) -> Array:
        """The most of the usual shapes that noise of this deviation holds by chance."""
        usual = self.typical.std() * np.sqrt(len(self.typical))
        return np.asarray(np.maximum(spread * (np.sqrt(len(self.span)) + 4), 0.01 * usual))

    def _is_dark(self, spectrum: Array) -> bool:
        """Noise with no trace of the usual shapes, where a usual spectrum shows them plainly."""
        level, spread = spectrum.mean(), spectrum.std()
        centred, noise = spectrum - level, np.sqrt(self.band_noise.mean())
        if spread > 2 * noise and centred[1:] @ centred[:-1] > 0.4 * (centred @ centred):  # too smooth for noise
            return False
        if np.abs(centred).max() > 6 * spread:  # a sharp line
            return False
        plain = self.typical.std() * np.sqrt(len(spectrum)) > 3 * self._trace_limit(noise)
        if not plain or np.linalg.norm(self.span @ centred) > self._trace_limit(spread):
            return False
        return bool(at_dark_level(level, spread, float(np.quantile(self.typical, 0.05)), len(spectrum)))

    def _is_outlier(self, spectrum: Array, remember: bool) -> bool:
        """Far larger than anything before, and unlike the last few that were."""
        size = float(np.linalg.norm(spectrum))
        large = size > BRIGHTEST * max(self.largest, self.climbed)
        outlier = large and (self.outliers @ spectrum > 0.9 * size).sum() < 2
        if remember and outlier:
            self.outliers = np.vstack([self.outliers, spectrum / size])[-OUTLIERS_KEPT:]
        elif remember:
            self.climbed = max(self.climbed, size)
        return bool(outlier)
