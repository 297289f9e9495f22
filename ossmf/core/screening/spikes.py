"""Cosmic spikes: narrow features that the subspace cannot explain, and that do not come back.

A sharp line of a new substance looks the same the first time. But it returns to the same band, and it
seldom comes alone.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import pdtrc

from ossmf.core.arrays import Array

from .faults import Fault, interpolated
from .noise import THRESHOLD, Noise
from .reference_stats import Usual
from .span_prediction import inflation, predicted

HALF_WIDTH = 4
MOST_SPIKES = 5
REMEMBERED = 256
TOWERING = 5.0  # times the range of a whole spectrum. Lines of one substance, or of two, are seldom so unequal
CHANCE = 1e-5  # that spikes which fall at random pass for a line


@dataclass
class Spikes:
    recent: Array = field(default_factory=lambda: np.zeros((0, 2)))  # the band and height of each narrow feature

    def repair(self, spectrum: Array, gaps: Array, usual: Usual, noise: Noise, remember: bool) -> tuple[Array, Fault]:
        """The spectrum with its gaps and spikes filled in from the subspace, and SPIKE or NONE."""
        features, explained, fill = _narrow_features(spectrum, gaps, usual.span, noise)
        everything = np.logical_or.reduce([gaps, *(bands for _, bands in features)])
        rest, whole = np.ptp(spectrum[~everything]), np.ptp(usual.typical)
        # A spike comes on top of a usual spectrum. A new substance brings more with it, or takes the others' place,
        # and its lines stay unless they tower over everything.
        one_way = len({spectrum[peak] > fill[peak] for peak, _ in features}) == 1
        if not (explained and one_way and usual.could_be(fill) and TOWERING * rest >= whole):
            tall = TOWERING * max(rest, whole)
            features = [(peak, bands) for peak, bands in features if abs(spectrum[peak] - fill[peak]) > tall]
        fault, wrong = Fault.NONE, gaps.copy()
        events = [(peak, spectrum[peak] - fill[peak]) for peak, _ in features]
        for event, (_, bands) in zip(events, features, strict=True):
            if self._is_spike(*event, len(spectrum)):
                fault, wrong = Fault.SPIKE, wrong | bands
        if remember and events:
            self.recent = np.concatenate([self.recent, events])[-REMEMBERED:]
        if not wrong.any():
            return spectrum, fault
        if (wrong != everything).any():
            fill = predicted(spectrum, wrong, usual.span)
        return np.where(wrong, fill, spectrum), fault

    def _is_spike(self, band: int, height: float, bands: int) -> bool:
        places, heights = self.recent.T
        near = np.abs(places - band) <= 1
        alike = int((near & (heights / height > 0.25)).sum())
        return alike < 2 or pdtrc(alike - 1, 3 * ((~near).sum() + 0.5) / bands) >= CHANCE


def prominence(bands: int) -> float:
    """How far a spike must stand above the rest of its residual. With few bands, much of it leaks there."""
    return min(THRESHOLD, bands**0.5 / 1.8)


def _narrow_features(
    spectrum: Array, gaps: Array, span: Array, noise: Noise
) -> tuple[list[tuple[int, Array]], bool, Array]:
    """Each one's peak and bands; whether the subspace explains the rest; and its prediction without them."""
    features: list[tuple[int, Array]] = []
    masked, index = gaps.copy(), np.arange(len(spectrum))
    half, most = min(HALF_WIDTH, len(spectrum) // 16), min(MOST_SPIKES, len(spectrum) // 10)
    while True:
        fill = predicted(spectrum, masked, span)
        z = np.where(masked, 0, noise.departure(spectrum, fill))
        typical = max(1.25 * z.mean(), 1)
        prominent = z >= max(THRESHOLD, prominence(len(z)) * typical)
        if not prominent.any():
            return features, typical < 3, fill
        # What a spike leaks into a quiet band may be more deviations than the spike itself, but it is smaller.
        peak = int(np.where(prominent, np.abs(spectrum - fill), 0).argmax())
        distance = np.abs(index - peak)
        window = distance <= half
        z = np.where(masked, 0, noise.departure(spectrum, predicted(spectrum, masked | window, span)))
        z[window] /= inflation(span, masked | window)[window]
        around = max(1.5 * float(np.median(z[~window & (distance <= 3 * HALF_WIDTH)])), 1)
        shoulders = np.median(z[(distance >= max(half - 1, 1)) & (distance <= half + 1)])
        if len(features) == most or z[peak] < THRESHOLD * around or shoulders > max(0.2 * z[peak], 2):
            return features, False, fill
        bands = window & (z > np.minimum(2 * around, 3))
        # Where the spectrum itself runs smoothly through these bands, it is the fit that is wrong.
        if (spectrum - interpolated(spectrum, masked | bands))[peak] / (spectrum - fill)[peak] < 1 / 2:
            return features, False, fill
        features.append((peak, bands))
        masked |= bands
