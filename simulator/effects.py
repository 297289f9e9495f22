"""What an instrument adds to a closed mixture: y = gain * (amounts @ components) + background + noise."""

from dataclasses import astuple, dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ossmf.core.arrays import Array
from ossmf.errors import InputError

WIDEST = 3.0  # standard deviations; draws are cut off there, so that a detector's ceiling can lie above them all
DRIFT_STEPS = 200
DRIFT_TERMS = np.array([1.0, 0.5, 0.25])  # offset, slope and bend
HUMP_SPREAD = 0.5  # of the logarithm of its height


@dataclass(frozen=True)
class Effects:
    """Each is off at zero. Backgrounds are in units of the mean spectrum's highest peak."""

    fluorescence: float = 0.0  # the height of a broad hump that varies in height and place, and bleaches
    drift: float = 0.0  # the standard deviation of a baseline that wanders over the run
    scatter: float = 0.0  # that of a gain and of an offset, and twice that of a slope
    total: float = 0.0  # that of the logarithm of the total concentration
    empty: float = 0.0  # the share of the spectra with nothing in them: patches of a map, or stretches of a run
    shift: float = 0.0  # how many bands the axis moves over the run
    photons: float = 0.0  # counts from the substances in a typical spectrum, whose noise replaces the white noise

    def __post_init__(self) -> None:
        if not all(0 <= value < np.inf for value in astuple(self)) or self.empty >= 1:
            raise InputError("each effect must be finite and not negative, and the empty share below 1")

    @property
    def highest_gain(self) -> float:
        return float(np.exp(WIDEST * np.hypot(self.scatter, self.total)))

    @property
    def highest_background(self) -> float:
        hump = self.fluorescence * np.exp(WIDEST * HUMP_SPREAD)
        return float(hump + WIDEST * (self.drift * DRIFT_TERMS.sum() + 1.5 * self.scatter))

    def gains(self, count: int, rng: np.random.Generator) -> Array:
        return np.asarray(np.exp(np.hypot(self.scatter, self.total) * _normal(rng, count)))

    def background(self, elapsed: Array, bands: int, walk: Array, rng: np.random.Generator) -> Array:
        """(n, bands), for spectra at these shares of the run. `walk` is from `random_walk`."""
        count, across = len(elapsed), np.linspace(-1, 1, bands)
        terms = np.zeros((count, len(DRIFT_TERMS)))
        for term, steps in zip(terms.T, walk.T, strict=True):
            term[:] = self.drift * np.interp(elapsed, np.linspace(0, 1, len(steps)), steps)
        terms[:, :2] += self.scatter * _normal(rng, count, 2) * DRIFT_TERMS[:2]
        background: Array = np.polynomial.legendre.legval(across, terms.T)
        if self.fluorescence:
            bleached = 0.3 + 0.7 * np.exp(-3 * elapsed[:, None])
            heights = self.fluorescence * bleached * np.exp(HUMP_SPREAD * _normal(rng, count))
            centres = -0.4 + 0.16 * _normal(rng, count)
            background += heights * np.exp(-0.5 * ((across - centres) / 0.9) ** 2)
        return background

    def mixed(self, amounts: Array, components: Array, elapsed: Array) -> Array:
        """The substances' signal, on an axis that is true half way through the run."""
        if not self.shift:
            return np.asarray(amounts @ components)
        bands = np.arange(components.shape[1])
        read_at = np.clip(bands + self.shift * (elapsed[:, None] - 0.5), 0, bands[-1])
        return np.asarray(np.einsum("nk,nbk->nb", amounts, CubicSpline(bands, components.T)(read_at)))


def random_walk(rng: np.random.Generator) -> Array:
    """(steps, terms): the course of a drifting baseline over a run, from zero."""
    walk = rng.standard_normal((DRIFT_STEPS, len(DRIFT_TERMS))).cumsum(axis=0)
    return np.asarray(np.clip((walk - walk[0]) / walk.std(axis=0), -WIDEST, WIDEST) * DRIFT_TERMS)


def _normal(rng: np.random.Generator, count: int, columns: int = 1) -> Array:
    return np.clip(rng.standard_normal((count, columns)), -WIDEST, WIDEST)
