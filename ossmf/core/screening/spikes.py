"""Cosmic spikes: narrow features that the subspace cannot explain, and that do not come back.

A sharp line of a new substance looks the same the first time. But it returns to the same band, and it
seldom comes alone.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import pdtrc

from ..arrays import Array
from .faults import Fault

THRESHOLD = 7.0  # deviations of the residual
HALF_WIDTH = 4
MOST_SPIKES = 5
REMEMBERED = 256
CHANCE = 1e-5  # that spikes which fall at random pass for a line


def predicted(spectrum: Array, gaps: Array, span: Array) -> Array:
    """The spectrum in `span` (orthonormal rows) that fits best outside the gaps."""
    inside = span[:, gaps]
    scores = span @ np.where(gaps, 0, spectrum)
    # The ridge settles directions that lie wholly inside the gaps.
    return np.asarray(np.linalg.solve((1 + 1e-13) * np.eye(len(span)) - inside @ inside.T, scores) @ span)


@dataclass
class Spikes:
    recent: Array = field(default_factory=lambda: np.zeros((0, 3)))  # band, height and value of each narrow feature

    def repair(
        self, spectrum: Array, gaps: Array, span: Array, deviation: Array, remember: bool
    ) -> tuple[Array, Fault]:
        """The spectrum with its gaps and spikes filled in from the subspace, and SPIKE, STUCK or NONE."""
        features, explained, fill = _narrow_features(spectrum, gaps, span, deviation)
        everything = np.logical_or.reduce([gaps, *(bands for _, bands in features)])
        if not explained:  # a new substance, whose lines stay unless they tower over all the rest
            size = np.ptp(spectrum[~everything])
            features = [(peak, bands) for peak, bands in features if abs(spectrum[peak] - fill[peak]) > 5 * size]
        fault, wrong = Fault.NONE, gaps.copy()
        events = [(peak, spectrum[peak] - fill[peak], spectrum[peak]) for peak, _ in features]
        for event, (_, bands) in zip(events, features, strict=True):
            if verdict := self._judge(*event, len(spectrum)):
                fault, wrong = fault or verdict, wrong | bands
        if remember and events:
            self.recent = np.concatenate([self.recent, events])[-REMEMBERED:]
        if not wrong.any():
            return spectrum, fault
        if (wrong != everything).any():
            fill = predicted(spectrum, wrong, span)
        return np.where(wrong, fill, spectrum), fault

    def stuck(self) -> list[tuple[int, float]]:
        """The (band, value) of each band that has kept one value while what it should read has changed."""
        found = []
        bands, counts = np.unique(self.recent[:, 0], return_counts=True)
        for band in bands[counts >= 3]:
            _, heights, values = self.recent[self.recent[:, 0] == band][-3:].T
            if np.ptp(values) == 0 and np.ptp(heights) > 1e-6 * np.abs(heights).max():
                found.append((int(band), float(values[0])))
        return found

    def _judge(self, band: int, height: float, value: float, bands: int) -> Fault:
        places, heights, _ = self.recent.T
        near = np.abs(places - band) <= 1
        if value in self.recent[near, 2] and (band, value) in self.stuck():
            return Fault.STUCK
        alike = int((near & (heights / height > 0.25)).sum())
        frozen = (self.recent[near, 2] == value).all() and len(set(heights[near])) > 1
        expected = 3 * ((~near).sum() + 0.5) / bands
        return Fault.NONE if alike >= 2 and not frozen and pdtrc(alike - 1, expected) < CHANCE else Fault.SPIKE


def _narrow_features(
    spectrum: Array, gaps: Array, span: Array, deviation: Array
) -> tuple[list[tuple[int, Array]], bool, Array]:
    """Each one's peak and bands; whether the subspace explains the rest; and its prediction without them."""
    features: list[tuple[int, Array]] = []
    masked, index = gaps.copy(), np.arange(len(spectrum))
    while True:
        fill = predicted(spectrum, masked, span)
        z = np.abs(np.where(masked, 0, spectrum - fill)) / deviation
        peak, typical = int(z.argmax()), max(1.25 * z.mean(), 1)
        if z[peak] < THRESHOLD * typical:
            return features, typical < 3, fill
        distance = np.abs(index - peak)
        window = distance <= HALF_WIDTH
        z = np.abs(np.where(masked, 0, spectrum - predicted(spectrum, masked | window, span))) / deviation
        around = max(1.5 * float(np.median(z[~window & (distance <= 3 * HALF_WIDTH)])), 1)
        shoulders = np.median(z[(distance >= HALF_WIDTH - 1) & (distance <= HALF_WIDTH + 1)])
        if len(features) == MOST_SPIKES or z[peak] < THRESHOLD * around or shoulders > max(0.2 * z[peak], 2):
            return features, False, fill
        bands = window & (z > np.minimum(2 * around, 3))
        features.append((peak, bands))
        masked |= bands
