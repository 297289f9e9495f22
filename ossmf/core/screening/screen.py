"""Screening against what the stream has shown so far.

A kernel measures every spectrum, and only the few that it singles out are looked at in Python. What they
are held against changes only between blocks, so the outcome does not depend on how the stream is sliced.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import fdtri

from ..arrays import Array
from ..subspace.pca import Subspace, orthonormal
from . import faults
from .faults import Fault
from .opening import BRIGHTEST, pinned_bands, screen_opening
from .spikes import THRESHOLD, Spikes, predicted
from .triage import FROZEN, triage

GROUP = 128  # the most spectra held against each other, while there is no subspace
LESSON = 64  # spectra of each block from which the noise is learnt
MEMORY = 512  # spectra over which it is averaged
OUTLIERS_KEPT = 8
STRIKES = 8  # times that a band must be caught frozen at one value to count as dead


@dataclass
class Screen:
    absent: Array  # (bands,): those that the instrument never gives
    stuck_at: Array  # (bands,): the value that stands for nothing in a band that has died
    struck_at: Array  # (bands,): the value at which each was last caught frozen ...
    strikes: Array  # ... and how often
    last: Array  # (bands,): the latest spectrum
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
    height: float | None = None  # of the spectra's plane along the span's last row; None if they are normalised
    has_holes: bool = False  # some bands are absent or stuck
    lessons: int = 0
    spikes: Spikes = field(default_factory=Spikes)

    @classmethod
    def empty(cls, bands: int) -> "Screen":
        nowhere, zero, none = np.zeros(bands, bool), np.zeros(bands), np.zeros((0, bands))
        return cls(
            absent=nowhere,
            stuck_at=zero + np.nan,
            struck_at=zero,
            strikes=zero,
            last=zero + np.nan,
            pinned=nowhere,
            alive=nowhere,
            typical=zero,
            variance=zero,
            deviation=zero,
            span=none,
            outliers=none,
        )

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
        return int((self.absent | ~self.alive | np.isfinite(self.stuck_at)).sum()) if self.lessons > 1 else 0

    def apply(self, spectra: Array, remember: bool = True) -> tuple[Array, Array]:
        """The spectra, repaired where need be, and each one's Fault. The argument is left alone."""
        if not self.ready:
            groups = [screen_opening(group) for group in np.array_split(spectra, len(spectra) // GROUP + 1)]
            repaired, judged, absent = zip(*groups, strict=True)
            if remember:
                self.absent = absent[-1]
            return np.concatenate(repaired), np.concatenate(judged)
        given = cleaned = self._bridged(spectra) if self.has_holes else spectra
        found, shapes = np.zeros(len(spectra), np.int64), len(self.last) >= faults.FEWEST_BANDS
        pinned = int(np.count_nonzero(self.pinned))
        verdicts = triage(
            given,
            last=self.last,
            span=self.span,
            typical=self.typical,
            deviation=self.deviation,
            pinned=pinned,
            most_size=2 * self.largest,
            shapes=shapes,
        )
        for row in verdicts.nonzero()[0]:
            cleaned = given.copy() if cleaned is given else cleaned
            before = (given[row - 1] if row else self.last) if verdicts[row] == FROZEN else None
            cleaned[row], found[row] = self._examine(given[row], before, remember)
        if remember:
            self.last = given[-1].copy()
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
        self.stuck_at = np.where(self.strikes >= STRIKES, self.struck_at, self.stuck_at)
        self.has_holes = bool(self.absent.any() or np.isfinite(self.stuck_at).any())
        self.height = float(span[-1] @ subspace.mean) if (scales == 1).all() else None
        self.span = np.ascontiguousarray(span)
        self.ceiling = max(self.ceiling, float(lesson.max()))
        self.largest = max(self.largest, self.climbed, float(np.linalg.norm(lesson, axis=1).max()))

    def _bridged(self, spectra: Array) -> Array:
        """For the whole block at once: absent bands by interpolation, and stuck ones from the subspace."""
        stuck = np.isfinite(self.stuck_at)
        absent, present = np.flatnonzero(self.absent), np.flatnonzero(~self.absent)
        place = np.interp(absent, present, np.arange(len(present)))
        low, high = (spectra[:, present[edge(place).astype(int)]] for edge in (np.floor, np.ceil))
        between = np.where(faults.missing(low) | faults.missing(high), np.nan, low + place % 1 * (high - low))
        bridged = spectra.copy()
        bridged[:, absent] = np.where(faults.missing(spectra[:, absent]), between, spectra[:, absent])
        if stuck.any():
            rows = np.flatnonzero((spectra == self.stuck_at).any(axis=1) & ~faults.missing(bridged).any(axis=1))
            bridged[rows] = np.where(
                spectra[rows] == self.stuck_at, predicted(bridged[rows], stuck, self.span), bridged[rows]
            )
        return bridged

    def _frozen(self, spectrum: Array, gaps: Array, before: Array | None, remember: bool) -> Array:
        """The few bands that have kept their value, if all that is wrong with the spectrum lies in them."""
        frozen = spectrum == self.stuck_at
        if before is not None and (same := spectrum == before).mean() < 0.5:
            off = np.abs(spectrum - predicted(spectrum, gaps | same, self.span)) / self.deviation
            wrong = same & (off > THRESHOLD)
            if wrong.mean() <= faults.MOST_MISSING and np.median(off[~(gaps | same)]) < 2:
                frozen |= wrong
                if remember:
                    self.strikes = np.where(wrong, (self.struck_at == spectrum) * self.strikes + 1, self.strikes)
                    self.struck_at = np.where(wrong, spectrum, self.struck_at)
        return np.asarray(frozen)

    def _examine(self, spectrum: Array, before: Array | None, remember: bool) -> tuple[Array, Fault]:
        gaps = faults.missing(spectrum)
        if fault := faults.hopeless(spectrum, gaps, self.absent):
            return spectrum, fault
        rough = faults.interpolated(spectrum, gaps) if gaps.any() else spectrum
        if faults.saturated(rough, self.ceiling, self.pinned):
            return spectrum, Fault.SATURATED
        # With too few bands to spare, the gaps are filled and nothing counts as a spike.
        spare = len(spectrum) >= max(faults.FEWEST_BANDS, len(self.span) + 6)
        deviation = self.deviation if spare else np.full(len(spectrum), np.inf)
        frozen = self._frozen(rough, gaps, before if spare else None, remember)
        spectrum, fault = self.spikes.repair(spectrum, gaps | frozen, self.span, deviation, remember)
        fault = fault or (Fault.STUCK if (frozen & np.isnan(self.stuck_at)).any() else Fault.NONE)
        if spare and self._is_dark(spectrum):
            return spectrum, Fault.DARK if spectrum.std() < self.typical.std() else Fault.OUTLIER
        if self._is_outlier(spectrum, remember):
            return spectrum, Fault.OUTLIER
        return spectrum, fault or (Fault.MISSING if (gaps & ~self.absent).any() else Fault.NONE)

    def _is_dark(self, spectrum: Array) -> bool:
        """Noise with no trace of the usual shapes, at zero or else below the data and off its plane.

        A dark material, however faint its shape, lies in that plane.
        """
        bands, level, spread = len(spectrum), spectrum.mean(), spectrum.std()
        centred, noise = spectrum - level, np.sqrt(self.band_noise.mean())
        energy, usual, chance = (
            centred @ centred,
            self.typical.var() * bands,
            len(self.span) + 6 * len(self.span) ** 0.5,
        )
        if (
            spread > 2 * noise and centred[1:] @ centred[:-1] > (0.2 + 2.5 / bands**0.5) * energy
        ):  # too smooth for noise
            return False
        if (
            np.abs(centred).max() > min(9, 0.8 * bands**0.5) * spread or usual < 9 * chance * noise**2
        ):  # a sharp line; or all are as faint
            return False
        traced = float(((self.span @ centred) ** 2).sum())
        spare = bands - len(self.span) - 1
        if traced > max(
            fdtri(len(self.span), spare, 1 - 1e-5) * len(self.span) * (energy - traced) / spare, 1e-4 * usual
        ):
            return False
        if faults.at_zero(spectrum):
            return True
        scores = self.span @ spectrum
        apart = ((spectrum - scores @ self.span) ** 2).sum() + (
            0 if self.height is None else scores[-1] - self.height
        ) ** 2
        return bool(
            level < self.typical.mean() and apart > energy + (6 * (2 * bands) ** 0.5 + 10) * max(spread, noise) ** 2
        )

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
