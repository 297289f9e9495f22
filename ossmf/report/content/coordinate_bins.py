"""Analyse the values of one coordinate: find its outliers, the steps of the scan, and so the cells of a map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array

# A coordinate beyond this is a code for "none", and sums of such values would overflow.
MAX_COORDINATE = 1e30

# At most this share and this number of the values at either end can be outliers.
MAX_OUTLIER_SHARE = 0.02
MAX_OUTLIERS = 100
# An outlier lies further from the rest than this multiple of their extent.
OUTLIER_GAP = 2.0
MIN_VALUES_FOR_OUTLIERS = 8

# Values that are closer than this share of the extent belong to one level.
LEVEL_TOLERANCE = 1 / 1024


def is_inlier(values: Array) -> Array:
    """Return a mask that is False for a missing value, and for the few that lie far from all the rest."""
    is_present = np.abs(values) < MAX_COORDINATE
    ordered = np.sort(values[is_present])
    if len(ordered) < MIN_VALUES_FOR_OUTLIERS:
        return np.asarray(is_present)
    n_suspects = min(int(MAX_OUTLIER_SHARE * len(ordered)) + 1, MAX_OUTLIERS)
    low, high = ordered[n_suspects], ordered[-1 - n_suspects]
    for below, above in zip(ordered[:n_suspects][::-1], ordered[-n_suspects:], strict=True):
        max_gap = OUTLIER_GAP * (high - low)
        if low - below <= max_gap:
            low = below
        if above - high <= max_gap:
            high = above
    return np.asarray((values >= low) & (values <= high))


def is_jittering(values: Array) -> bool:
    """Say whether the values, in the order of measurement, go back and forth like noise and not onward like a scan."""
    moves = np.diff(values)
    signs = np.sign(moves[moves != 0])
    return len(signs) > 3 and bool(np.mean(signs[1:] != signs[:-1]) > 0.4)


def _estimate_jitter(values: Array) -> float:
    """Return how far apart two readings of one position of a stage may be."""
    moves = np.abs(np.diff(values))
    if not len(moves):
        return 0.0
    if is_jittering(values):
        typical_move = float(np.quantile(moves[moves > 0], 0.7))
        if typical_move < np.ptp(values) / 10:
            return 2 * typical_move  # The stage mostly stands still, so these moves are the jitter.
    return float(np.quantile(moves, 0.02)) / 5  # If the stage never stands still, its smallest move is a step.


class ScanLevels(NamedTuple):
    """The values of a coordinate at which a scan stopped: its columns, rows or layers.

    `centres` is in rising order, and `counts` says how many spectra were taken at each.
    """

    centres: Array
    counts: Array

    @classmethod
    def from_values(cls, values: Array) -> "ScanLevels":
        distinct, counts = np.unique(values, return_counts=True)
        tolerance = max(LEVEL_TOLERANCE * np.ptp(distinct), _estimate_jitter(values))
        level = np.r_[0, np.cumsum(np.diff(distinct) > tolerance)]
        return cls(centres=np.bincount(level, distinct) / np.bincount(level), counts=np.bincount(level, counts))


def nearest_index(centres: Array, values: Array) -> Array:
    """For each value, return the index of the nearest centre. The centres must be in rising order."""
    return np.asarray(np.searchsorted((centres[1:] + centres[:-1]) / 2, values))


@dataclass(frozen=True)
class CoordinateBins:
    """The cells of a map along one coordinate. They are the scan's own steps, if it has regular ones.

    Attributes
    ----------
    index
        This gives the cell of each value.
    count
        This is the number of cells.
    start, extent
        The first cell begins at `start`, and all the cells together are `extent` wide.
    """

    index: Array
    count: int
    start: float
    extent: float

    @classmethod
    def from_values(cls, values: Array, n_cells_if_irregular: int) -> "CoordinateBins":
        if lattice := _find_lattice(values):
            origin, step = lattice
        else:
            origin = float(values.min())
            step = float(np.ptp(values)) / n_cells_if_irregular or 1.0
        steps = ((values - origin) / step).round().astype(int)
        index = steps - steps.min()
        count = int(index.max()) + 1
        return cls(index, count=count, start=origin + (int(steps.min()) - 0.5) * step, extent=count * step)

    def coarsen(self, max_cells: int) -> "CoordinateBins":
        """Return the bins with neighbours merged, so that there are at most `max_cells`."""
        factor = -(-self.count // max_cells)
        count = -(-self.count // factor)
        extent = self.extent / self.count * factor * count
        return CoordinateBins(self.index // factor, count=count, start=self.start, extent=extent)


def _find_lattice(values: Array) -> tuple[float, float] | None:
    """Return a point of the scan's lattice and its step, or None if the values lie on no lattice."""
    levels = ScanLevels.from_values(values)
    # A lone spectrum between the columns of a scan must not decide their spacing.
    centres = levels.centres[levels.counts > np.median(levels.counts) / 4]
    if len(centres) == 1:
        centres = levels.centres
    if len(centres) > 1:
        gaps = np.diff(centres)
        n_steps = (gaps / np.median(gaps)).round().sum()  # A gap spans several steps where columns were skipped.
        origin = float(centres[0])
        step = float(gaps.sum() / n_steps)
    else:
        # The steps of a very fine scan are within the tolerance of one level, so they count only if all are equal.
        gaps = np.diff(np.unique(values))
        if not (len(gaps) and np.ptp(gaps) < 1e-6 * gaps.sum()):
            return None
        origin = float(values.min())
        step = float(gaps.mean())
    steps = (values - origin) / step
    return (origin, step) if np.abs(steps - steps.round()).mean() <= 0.15 else None
