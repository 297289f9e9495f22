"""Whether the noise is that of counting: whether its variance is one rising straight line in the signal.

Each band's values are tallied in two cells, by whether the spectrum is dim or bright there. Shot noise puts the mean
level and the variance of every cell on one line, whatever the detector's gain, offset and read noise. Noise that
depends on the band, that is clipped, or that is really the materials' variation, does not.

Fits are compared by their deviance, the mean of `r - 1 - log(r)` for r the ratio of a cell's variance to the fit's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from .noise import Noise

# Each is a pair: the limit that turns counting on, and the looser one that keeps it on.
# The deviance that the line must save. 0.015 is that of variances spread evenly over a factor of two, where weighting
# the bands begins to pay.
LEAST_UNEVENNESS = 0.015, 0.0075
# What it may leave, as a share of that. Real counts leave under 0.01, sparse simulated ones up to 0.1, and the
# variation of real materials or a spectrometer's own noise from 0.12 to far above 1.
MOST_MISFIT = 0.1, 0.25
MOST_LEVERAGE = 0.5  # a band that the span follows more closely than this shows too little of its own noise
# Added to every cell, as a share of the mean variance. A cell without a count then has a logarithm, and noise that
# the fit spreads from the loudest bands into the quietest does not count against the line.
CUSHION = 0.05
ANSCOMBE = 3 / 8  # counts, added before the root is taken (Anscombe, 1948)
FITTING_STEPS = 4  # of reweighting; further ones move the gain by under a percent


@dataclass
class Counting:
    forced: bool
    found: bool
    # Each (2, bands), the dim cells and then the bright: how many values, their sum, and that of their squared noise.
    values: Array
    levels: Array
    squares: Array
    gain: float = 0.0  # the line's slope
    base: float = 0.0  # the lowest cell's level, below which the line is not known ...
    least: float = 0.0  # ... and the variance there

    @classmethod
    def empty(cls, bands: int, forced: bool) -> "Counting":
        none = np.zeros((2, bands))
        return cls(forced=forced, found=forced, values=none, levels=none, squares=none)

    def noise(self, typical: Array, variance: Array) -> Noise:
        """The line, plus whatever each band's `variance` has beyond it at its `typical` level."""
        own = variance - self.gain * np.maximum(typical - self.base, 0)
        floor = np.maximum(own, self.least) + ANSCOMBE * self.gain**2
        return Noise(floor=floor, gain=self.gain, base=self.base)

    def tally(self, spectra: Array, span: Array, typical: Array, freedom: float, kept: float) -> None:
        """`span` was fitted to these spectra among others, which left them the share `freedom` of their noise.

        Of the tally so far, the share `kept` stays.
        """
        fitted = spectra @ span.T @ span
        leverage = np.einsum("ib,ib->b", span, span)
        telling = leverage < MOST_LEVERAGE
        squares = (spectra - fitted) ** 2 / (freedom * np.where(telling, 1 - leverage, 1))
        bright = fitted > typical
        cells = np.array([~bright & telling, bright & telling], float)
        self.values = kept * self.values + cells.sum(axis=1)
        self.levels = kept * self.levels + np.einsum("cnb,nb->cb", cells, spectra)
        self.squares = kept * self.squares + np.einsum("cnb,nb->cb", cells, squares)

    def decide(self, live: Array) -> None:
        """From the bands marked `live`."""
        cells = (self.values >= 1) & live
        values = self.values[cells]
        levels, variances = self.levels[cells] / values, self.squares[cells] / values
        if not variances.any() or np.ptp(levels) == 0:
            return
        mean = float(np.average(variances, weights=values))
        heights, cushioned = levels - levels.min(), variances / mean + CUSHION
        least, slope = _line(heights, cushioned, values)
        self.base, self.gain, self.least = float(levels.min()), slope * mean, max(least - CUSHION, 0) * mean
        self.found = self.forced or self._fits(least + slope * heights, levels / np.sqrt(mean), cushioned, values)

    def _fits(self, line: Array, levels: Array, variances: Array, values: Array) -> bool:
        """Whether the line beats white noise, clipped or not, and leaves little but chance. The mean variance is 1."""

        def deviance(fit: Array | float) -> float:
            ratio = variances / fit
            return float(values @ (ratio - 1 - np.log(ratio)) / values.sum())

        # Sampling alone makes the summed deviance chi-squared, with a degree of freedom for each cell.
        chance, doubt = len(values) / values.sum(), (2 * len(values)) ** 0.5 / values.sum()
        left = deviance(line)
        misfit = max(left - chance, 0) + (-2 if self.found else 2) * doubt  # it takes evidence to change either way
        needed = left + max(LEAST_UNEVENNESS[self.found], misfit / MOST_MISFIT[self.found])
        return bool(deviance(1 + CUSHION) > needed) and all(
            deviance(fit + CUSHION) > needed for fit in _clipped(levels)
        )


def _clipped(levels: Array) -> list[Array]:
    """The variances at these levels of white noise that was clipped at zero, for each size that it may have had."""
    signal = np.linspace(0, 4, 17)  # in deviations; beyond 4, nothing is clipped
    passed, density = ndtr(signal), np.exp(-(signal**2) / 2) / np.sqrt(2 * np.pi)
    means = signal * passed + density
    variances = (signal**2 + 1) * passed + signal * density - means**2
    # Eight sizes come within 8% of any, which is a tenth of LEAST_UNEVENNESS in deviance.
    sizes = np.geomspace(1, 1 / variances[0], 8)
    return [size * np.interp(levels / np.sqrt(size), means, variances) for size in sizes]


def _line(heights: Array, variances: Array, values: Array) -> tuple[float, float]:
    """The intercept and slope of least deviance, by reweighted least squares. It neither falls nor reaches zero."""
    weights = values
    for _ in range(FITTING_STEPS):
        weights = weights / weights.sum()
        height, variance = float(weights @ heights), float(weights @ variances)
        centred = heights - height
        slope = max(float((weights * centred) @ variances / ((weights * centred) @ centred)), 0.0)
        slope = min(slope, (variance - CUSHION) / height)
        intercept = variance - slope * height
        weights = values / (intercept + slope * heights) ** 2
    return intercept, slope
