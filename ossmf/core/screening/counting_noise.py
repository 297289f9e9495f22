"""Whether the noise is that of counting: whether its variance is one rising straight line in the signal.

Each band's values are tallied in two cells, by whether the spectrum is dim or bright there. Shot noise puts the mean
level and the variance of every cell on one line, whatever the detector's gain, offset and read noise. Noise that
depends on the band, that is clipped, or that is really the materials' variation, does not.

Fits are compared by their deviance, the mean of `r - 1 - log(r)` for r the ratio of a cell's variance to the fit's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ossmf.core.arrays import Array
from ossmf.core.subspace.incremental_pca import RANK_TOLERANCE

from .noise import Noise

# Each is a pair: the limit that turns counting on, and the looser one that keeps it on.
# The deviance that the line must save. 0.015 is that of variances spread evenly over a factor of two, where weighting
# the bands begins to pay.
LEAST_UNEVENNESS = 0.015, 0.0075
# What it may leave, as a share of that. Real counts leave under 0.01, sparse simulated ones up to 0.1, and the
# variation of real materials or a spectrometer's own noise from 0.12 to far above 1.
MOST_MISFIT = 0.1, 0.25
FEWEST_VALUES = 4  # in a cell. With fewer, its variance is too often near zero to give a standard error
MOST_LEVERAGE = 0.5  # a band that the span follows more closely than this shows too little of its own noise
# Added to every cell, as a share of the mean variance. A cell without a count then has a logarithm, and noise that
# the fit spreads from the loudest bands into the quietest does not count against the line.
CUSHION = 0.05
STRAY = 8.0  # times the noise that the line allows; the same limit as for learning a band's own variance
ANSCOMBE = 3 / 8  # counts, added before the root is taken (Anscombe, 1948)
GAIN_ERROR = 1.1  # the size of one count is measured to about a tenth, where they are sparse
FITTING_STEPS = 4  # of reweighting; further ones move the gain by under a percent


@dataclass
class Counting:
    forced: bool
    found: bool
    # Each (2, bands), the dim cells and then the bright: how many values, their sum, and that of their squared noise.
    values: Array
    levels: Array
    squares: Array
    gain: float = 0.0  # the line's slope; zero while it explains next to nothing
    base: float = 0.0  # the lowest level seen, below which the line is not known ...
    least: float = 0.0  # ... and the variance there

    @classmethod
    def empty(cls, bands: int, forced: bool) -> "Counting":
        none = np.zeros((2, bands))
        return cls(forced=forced, found=forced, values=none, levels=none, squares=none)

    def line(self, levels: Array) -> Array:
        """The variance at these levels."""
        return np.asarray(self.least + self.gain * np.maximum(levels - self.base, 0))

    def noise(self, typical: Array, variance: Array, fit_error: Array) -> Noise:
        """The line, plus whatever each band's `variance` has beyond it at its `typical` level.

        `fit_error` is the variance of a fitted value, as a share of the band's usual variance.
        The line serves before counting is found as well, or the first counts would be repaired as spikes.
        """
        if not self.gain:
            return Noise(floor=variance)
        shot = self.line(typical) - self.least
        least = self.least if self.found else variance.min()
        # A fit is about as noisy as usual even in a spectrum that leaves the band empty.
        floor = np.maximum(variance - shot, least) + fit_error * np.maximum(variance, shot) + ANSCOMBE * self.gain**2
        return Noise(floor=floor, gain=self.gain, base=self.base)

    def tally(self, spectra: Array, span: Array, typical: Array, freedom: float, kept: float) -> None:
        """`span` was fitted to these spectra among others, which left them the share `freedom` of their noise.

        Of the tally so far, the share `kept` stays.
        """
        fitted = spectra @ span.T @ span
        leverage = np.einsum("ib,ib->b", span, span)
        telling = leverage < MOST_LEVERAGE
        squares = (spectra - fitted) ** 2 / (freedom * np.where(telling, 1 - leverage, 1))
        bright = fitted - leverage * spectra > (1 - leverage) * typical  # by the other bands, not by its own noise
        telling = telling & ~self._strays(spectra, squares)[:, None]
        cells = np.array([~bright & telling, bright & telling], float)
        self.values = kept * self.values + cells.sum(axis=1)
        self.levels = kept * self.levels + np.einsum("cnb,nb->cb", cells, spectra)
        self.squares = kept * self.squares + np.einsum("cnb,nb->cb", cells, squares)

    def _strays(self, spectra: Array, squares: Array) -> Array:
        """Spectra far off the line, if they are few. A fault that got through would stay in the tally for good."""
        far = squares.sum(axis=1) > STRAY * self.line(spectra).sum(axis=1)
        return np.asarray(far & (self.gain > 0 and far.mean() < 1 / STRAY))

    def decide(self, live: Array, may_change: bool) -> None:
        """Fit the line to the bands marked `live`; and if `found` may change, judge it."""
        cells = (self.values >= FEWEST_VALUES) & live
        values = self.values[cells]
        levels, variances = self.levels[cells] / values, self.squares[cells] / values
        if not len(values):
            return
        mean = float(np.average(variances, weights=values))
        # The lowest cell is low partly by chance, so the line starts three standard errors above it.
        base = float((levels + 3 * np.sqrt(variances / values)).min())
        heights = np.maximum(levels - base, 0)
        if not heights.any() or mean <= RANK_TOLERANCE * levels.max() ** 2:  # rounding grows with the signal too
            return
        cushioned = variances / mean + CUSHION
        least, slope = _line(heights, cushioned, values)

        def deviance(fit: Array | float) -> float:
            ratio = cushioned / fit
            return float(values @ (ratio - 1 - np.log(ratio)) / values.sum())

        left, white = deviance(least + slope * heights), deviance(1 + CUSHION)
        self.gain = slope * mean if white - left > LEAST_UNEVENNESS[True] else 0.0
        self.base, self.least = base, max(least - CUSHION, 0) * mean
        if may_change and not self.forced:
            limit = left + self._saving_needed(left, values)
            self.found = white > limit and all(deviance(fit + CUSHION) > limit for fit in _clipped(levels / mean**0.5))

    def _saving_needed(self, left: float, values: Array) -> float:
        """By how much a line that leaves this deviance must beat white noise, clipped or not."""
        # Sampling alone makes the summed deviance chi-squared, with a degree of freedom for each cell.
        chance, doubt = len(values) / values.sum(), np.sqrt(2 * len(values)) / values.sum()
        misfit = max(left - chance, 0) + (-2 if self.found else 2) * doubt  # it takes evidence to change either way
        return float(max(LEAST_UNEVENNESS[self.found], misfit / MOST_MISFIT[self.found]))


def _clipped(levels: Array) -> list[Array]:
    """The variances at these levels of white noise that was clipped at zero, for each size that it may have had.

    The levels are in units of the root of the mean variance.
    """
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
