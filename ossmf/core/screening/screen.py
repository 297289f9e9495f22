"""Screening against what the stream has shown so far.

A kernel measures every spectrum, and only the few that it singles out are looked at in Python. What they
are held against changes only between blocks, so the outcome does not depend on how the stream is sliced.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.blocks import FIRST_BLOCK
from ossmf.core.subspace.incremental_pca import Subspace, orthonormal

from . import dark_spectra, dead_bands, faults, outliers
from .counting_noise import Counting
from .faults import Fault
from .first_block import pinned_bands, screen_opening
from .noise import Noise, grain_of
from .quick_check import EMPTY, FROZEN, triage
from .reference_stats import Usual
from .spikes import Spikes

GROUP = 128  # the most spectra held against each other, while there is no subspace
LESSON = 64  # spectra of each block from which the noise is learnt
MEMORY = 512  # spectra over which it is averaged
MOST_EXAMINED = 128  # since the last lesson; more suggest that the usual spectra have changed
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
    grain: float = 0.0  # see `grain_of`
    counts: Counting | None = None  # None where the noise is never to be taken for that of counting
    examined: int = 0  # spectra that have needed a closer look since the last lesson

    @classmethod
    def empty(cls, bands: int, counts: bool | Literal["auto"] = "auto") -> "Screen":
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
            counts=Counting.empty(bands, forced=counts != "auto") if counts else None,
        )

    @property
    def ready(self) -> bool:
        return len(self.span) > 0

    @property
    def counting(self) -> bool:
        """Whether the noise is now taken to be that of counting."""
        return self.counts is not None and self.counts.found

    @property
    def gain(self) -> float:
        """The size of one count; zero if it is unknown."""
        return self.counts.gain if self.counts else 0.0

    @property
    def wants_lesson(self) -> bool:
        return self.examined > MOST_EXAMINED

    @property
    def band_noise(self) -> Array:
        """Each band's variance, never zero."""
        return self.variance.clip(1e-13 * self.typical.var() + 1e-28 * self.typical.mean() ** 2 + 1e-200)

    @property
    def dead_bands(self) -> int:
        """How many bands have never been given, have never changed, or have died."""
        constant = ~self.alive
        if self.counts and self.counts.gain:
            constant &= ~dead_bands.starved(self.typical, self.counts.gain, spectra=self.lessons)
        return int((self.absent | constant | np.isfinite(self.stuck_at)).sum()) if self.lessons > 1 else 0

    def counting_noise(self, levels: Array) -> Array:
        """The variances at these levels, up to a factor, if the noise is that of counting."""
        return self.counts.line(levels) if self.counts and self.counts.gain else np.maximum(levels, 0)

    def apply(self, spectra: Array, remember: bool = True) -> tuple[Array, Array]:
        """The spectra, repaired where need be, and each one's Fault. The argument is left alone."""
        if not self.ready:
            groups = [screen_opening(group) for group in np.array_split(spectra, len(spectra) // GROUP + 1)]
            repaired, judged, absent = zip(*groups, strict=True)
            if remember:
                self.absent = absent[-1]
            return np.concatenate(repaired), np.concatenate(judged)
        given = dead_bands.bridged(spectra, self.absent, self.stuck_at, self.span) if self.has_holes else spectra
        noise, usual, most_spread = self._yardsticks
        verdicts = triage(
            given,
            last=self.last,
            span=self.span,
            typical=self.typical,
            noise=noise,
            pinned=int(np.count_nonzero(self.pinned)),
            step=max(noise.gain, self.grain),
            most_spread=most_spread,
            most_size=2 * self.largest,
            shapes=len(self.last) >= faults.FEWEST_BANDS,
        )
        found = np.where(verdicts == EMPTY, int(Fault.DARK), 0)
        suspects = np.flatnonzero((verdicts != 0) & (verdicts != EMPTY))
        cleaned = given.copy() if len(suspects) else given
        for row in suspects:
            cleaned[row], found[row] = self._examine(
                given[row],
                before=given[row - 1] if row else self.last,
                may_be_frozen=verdicts[row] == FROZEN,
                noise=noise,
                usual=usual,
                remember=remember,
            )
        if remember:
            self.last = given[-1].copy()
            self.examined += len(suspects)
        return cleaned, found

    def learn(self, block: Array, scales: Array, subspace: Subspace) -> None:
        """From a block that the subspace has just absorbed. `scales` undo any normalisation."""
        vars(self).pop("_yardsticks", None)
        self.examined = 0
        lesson = block[-LESSON:] * scales[-LESSON:, None]
        span = orthonormal(np.vstack([subspace.basis[: self._directions(subspace)], subspace.mean]))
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
        self.grain += share * (grain_of(residual) - self.grain)
        self.deviation = np.sqrt(self.band_noise.clip(np.median(self.band_noise)))
        self.alive = self.alive | (np.ptp(lesson, axis=0) > 1e-12 * np.abs(lesson[0]))
        if len(lesson) >= 8:
            self.pinned = pinned_bands(lesson)
        self.stuck_at = np.where(self.strikes >= STRIKES, self.struck_at, self.stuck_at)
        self.has_holes = bool(self.absent.any() or np.isfinite(self.stuck_at).any())
        self._learn_counting(lesson, span, seen=subspace.count)
        if subspace.count < FIRST_BLOCK:  # too few to tell a substance that only one of them holds from noise
            directions = max(len(span) - 1, min(subspace.rank(), len(self.last) // 3))
            span = orthonormal(np.vstack([subspace.basis[:directions], subspace.mean]))
        self.height = float(span[-1] @ subspace.mean) if (scales == 1).all() else None
        self.span = np.ascontiguousarray(span)
        self.ceiling = max(self.ceiling, float(lesson.max()))
        self.largest = max(self.largest, self.climbed, float(np.linalg.norm(lesson, axis=1).max()))

    def _directions(self, subspace: Subspace) -> int:
        """How many hold more than noise. The others would hide spikes in the bands that they follow."""
        found = subspace.above_noise()
        if self.counts is None or not self.counts.found or not self.counts.gain:
            return found
        line = self.counts.line(self.typical)
        if not line.any():
            return found
        return subspace.above_uneven_noise(found, variances=line / line.mean() * subspace.noise_variance(found))

    def _learn_counting(self, lesson: Array, span: Array, seen: int) -> None:
        if self.counts is None or seen < 2 * len(span):  # the span has taken up most of the noise
            return
        kept = 0.5 if seen < MEMORY else 1.0  # the first spans are poor
        self.counts.tally(lesson, span, self.typical, freedom=1 - len(span) / seen, kept=kept)
        live = self.alive & ~self.absent & np.isnan(self.stuck_at)
        self.counts.decide(live, may_change=seen >= FIRST_BLOCK)

    @cached_property
    def _yardsticks(self) -> tuple[Noise, Usual, float]:
        """What spectra are held against until the next block: the noise, the usual ones, and darkness's spread."""
        usual = Usual(
            span=self.span,
            typical=self.typical,
            height=self.height,
            deviation=float(np.sqrt(self.band_noise.mean())),
            counting=self.counting,
        )
        return self._noise(), usual, dark_spectra.most_spread(usual)

    def _noise(self) -> Noise:
        # Half a grain puts the threshold between three and four counts, which sparse noise hardly reaches.
        variance = np.maximum(self.deviation, self.grain / 2) ** 2
        if self.counts is None:
            return Noise(floor=variance)
        # A fit has the noise of the spectrum that it follows, and that of the spectra from which the span came.
        fit_error = np.einsum("ib,ib->b", self.span, self.span) + len(self.span) / self.lessons
        return self.counts.noise(self.typical, variance, fit_error=fit_error)

    def _examine(
        self, spectrum: Array, before: Array, may_be_frozen: bool, noise: Noise, usual: Usual, remember: bool
    ) -> tuple[Array, Fault]:
        gaps = faults.missing(spectrum)
        if fault := faults.hopeless(spectrum, gaps, self.absent):
            return spectrum, fault
        rough = faults.interpolated(spectrum, gaps) if gaps.any() else spectrum
        if faults.saturated(rough, self.ceiling, self.pinned, step=max(noise.gain, self.grain), counting=self.counting):
            return spectrum, Fault.SATURATED
        # With too few bands to spare, the gaps are filled and nothing counts as a spike.
        spare = len(spectrum) >= max(faults.FEWEST_BANDS, len(self.span) + 6)
        noise = noise if spare else Noise(floor=np.full(len(spectrum), np.inf))
        frozen = rough == self.stuck_at
        if spare and may_be_frozen:
            frozen |= self._newly_frozen(rough, before, gaps, noise, remember)
        spectrum, fault = self.spikes.repair(spectrum, gaps | frozen, usual=usual, noise=noise, remember=remember)
        fault = fault or (Fault.STUCK if (frozen & np.isnan(self.stuck_at)).any() else Fault.NONE)
        if spare and dark_spectra.is_dark(spectrum, usual):
            loud = spectrum.std() > max(self.typical.std(), 2 * usual.deviation)
            return spectrum, Fault.OUTLIER if loud else Fault.DARK
        if self._is_outlier(spectrum, before, remember):
            return spectrum, Fault.OUTLIER
        return spectrum, fault or (Fault.MISSING if (gaps & ~self.absent).any() else Fault.NONE)

    def _newly_frozen(self, spectrum: Array, before: Array, gaps: Array, noise: Noise, remember: bool) -> Array:
        frozen = dead_bands.frozen(spectrum, before, gaps, self.span, noise)
        if remember:
            self.strikes = np.where(frozen, (self.struck_at == spectrum) * self.strikes + 1, self.strikes)
            self.struck_at = np.where(frozen, spectrum, self.struck_at)
        return frozen

    def _is_outlier(self, spectrum: Array, before: Array, remember: bool) -> bool:
        """Far larger than anything so far, and unlike both the spectrum before it and the last few that were."""
        size, largest = float(np.linalg.norm(spectrum)), max(self.largest, self.climbed)
        noise_variance = float(self.band_noise.mean())
        outlier = (
            size > largest * outliers.greatest_jump(self.typical, noise_variance, count=self.lessons)
            and (self.outliers @ spectrum > outliers.ALIKE * size).sum() < 2
            and not (
                np.linalg.norm(before) <= 2 * largest  # or it was an outlier itself
                and outliers.announced(spectrum - self.typical, before - self.typical, noise_variance)
            )
        )
        if remember and outlier:
            self.outliers = np.vstack([self.outliers, spectrum / size])[-outliers.REMEMBERED :]
        elif remember:
            self.climbed = max(self.climbed, size)
        return bool(outlier)
