"""Simulate what an instrument adds to a mixture: y = gain * (amounts @ components) + background + noise."""

from dataclasses import astuple, dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ossmf.core.arrays import Array
from ossmf.errors import InputError

# Random draws are cut off at this many standard deviations, so that a detector's ceiling can lie above them all.
MAX_DEVIATIONS = 3.0
DRIFT_STEPS = 200
# These are the relative sizes of a drifting baseline's offset, slope and bend.
DRIFT_TERM_SCALES = np.array([1.0, 0.5, 0.25])
# This is the standard deviation of the logarithm of the fluorescence hump's height.
HUMP_LOG_SPREAD = 0.5


@dataclass(frozen=True)
class Effects:
    """The size of each effect, which is off at zero. Backgrounds are in units of the mean spectrum's highest peak.

    Attributes
    ----------
    fluorescence
        This is the height of a broad hump that varies in height and place, and that bleaches.
    drift
        This is the standard deviation of a baseline that wanders over the run.
    scatter
        This is the standard deviation of a gain and of an offset, and twice that of a slope.
    total
        This is the standard deviation of the logarithm of the total concentration.
    empty
        This share of the spectra has nothing in it. They form patches of a map, or stretches of a run.
    shift
        The axis moves by this many bands over the run.
    photons
        The substances give this many counts in a typical spectrum. Their counting noise replaces the white noise.
    """

    fluorescence: float = 0.0
    drift: float = 0.0
    scatter: float = 0.0
    total: float = 0.0
    empty: float = 0.0
    shift: float = 0.0
    photons: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= value < np.inf for value in astuple(self)) or self.empty >= 1:
            raise InputError("each effect must be finite and not negative, and the empty share below 1")

    @property
    def highest_gain(self) -> float:
        return float(np.exp(MAX_DEVIATIONS * np.hypot(self.scatter, self.total)))

    @property
    def highest_background(self) -> float:
        hump = self.fluorescence * np.exp(MAX_DEVIATIONS * HUMP_LOG_SPREAD)
        return float(hump + MAX_DEVIATIONS * (self.drift * DRIFT_TERM_SCALES.sum() + 1.5 * self.scatter))

    def gains(self, count: int, rng: np.random.Generator) -> Array:
        return np.asarray(np.exp(np.hypot(self.scatter, self.total) * _clipped_normal(rng, count)))

    def background(self, elapsed: Array, bands: int, walk: Array, rng: np.random.Generator) -> Array:
        """Return the (n, bands) backgrounds at these elapsed shares of the run. `walk` comes from `random_walk`."""
        count = len(elapsed)
        unit_axis = np.linspace(-1, 1, bands)
        terms = np.zeros((count, len(DRIFT_TERM_SCALES)))
        for term, steps in zip(terms.T, walk.T, strict=True):
            term[:] = self.drift * np.interp(elapsed, np.linspace(0, 1, len(steps)), steps)
        terms[:, :2] += self.scatter * _clipped_normal(rng, count, 2) * DRIFT_TERM_SCALES[:2]
        background: Array = np.polynomial.legendre.legval(unit_axis, terms.T)
        if self.fluorescence:
            bleached = 0.3 + 0.7 * np.exp(-3 * elapsed[:, None])
            heights = self.fluorescence * bleached * np.exp(HUMP_LOG_SPREAD * _clipped_normal(rng, count))
            centres = -0.4 + 0.16 * _clipped_normal(rng, count)
            background += heights * np.exp(-0.5 * ((unit_axis - centres) / 0.9) ** 2)
        return background

    def signal(self, amounts: Array, components: Array, elapsed: Array) -> Array:
        """Return the substances' signal, on an axis that is true half way through the run."""
        if not self.shift:
            return np.asarray(amounts @ components)
        bands = np.arange(components.shape[1])
        read_at = np.clip(bands + self.shift * (elapsed[:, None] - 0.5), 0, bands[-1])
        return np.asarray(np.einsum("nk,nbk->nb", amounts, CubicSpline(bands, components.T)(read_at)))


def random_walk(rng: np.random.Generator) -> Array:
    """Return the course of a drifting baseline over a run. It starts at zero and has the shape (steps, terms)."""
    walk = rng.standard_normal((DRIFT_STEPS, len(DRIFT_TERM_SCALES))).cumsum(axis=0)
    return np.asarray(np.clip((walk - walk[0]) / walk.std(axis=0), -MAX_DEVIATIONS, MAX_DEVIATIONS) * DRIFT_TERM_SCALES)


def _clipped_normal(rng: np.random.Generator, count: int, columns: int = 1) -> Array:
    return np.clip(rng.standard_normal((count, columns)), -MAX_DEVIATIONS, MAX_DEVIATIONS)
