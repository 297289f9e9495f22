"""What the values of one coordinate say: which are strays, where the scan's steps lie, and so the cells of a map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array

LARGEST = 1e30  # beyond this a coordinate is a code for "none", and sums of such would overflow
STRAY_SHARE, MOST_STRAYS = 0.02, 100  # at either end
STRAY_GAP = 2.0  # times the extent of the rest
FEWEST_TO_JUDGE = 8
FINEST = 1 / 1024  # of the extent: values closer than this are at one level


def is_ordinary(values: Array) -> Array:
    """False for a value that is missing, and for the few that lie far from all the rest."""
    known = np.abs(values) < LARGEST
    ordered = np.sort(values[known])
    if len(ordered) < FEWEST_TO_JUDGE:
        return np.asarray(known)
    few = min(int(STRAY_SHARE * len(ordered)) + 1, MOST_STRAYS)
    low, high = ordered[few], ordered[-1 - few]
    for below, above in zip(ordered[:few][::-1], ordered[-few:], strict=True):
        reach = STRAY_GAP * (high - low)
        low = below if low - below <= reach else low
        high = above if above - high <= reach else high
    return np.asarray((values >= low) & (values <= high))


def wavers(values: Array) -> bool:
    """Whether, in the order of measurement, it goes back and forth as noise does, and not onward as a scan does."""
    moves = np.diff(values)
    signs = np.sign(moves[moves != 0])
    return len(signs) > 3 and bool(np.mean(signs[1:] != signs[:-1]) > 0.4)


def _jitter(values: Array) -> float:
    """How far apart two readings of one position of a stage may be."""
    if not len(moves := np.abs(np.diff(values))):
        return 0.0
    if wavers(values) and (usual := float(np.quantile(moves[moves > 0], 0.7))) < np.ptp(values) / 10:
        return 2 * usual  # it mostly stands still, and these moves are the jitter
    return float(np.quantile(moves, 0.02)) / 5  # if it never does, its least move is a step


class Levels(NamedTuple):
    """The places at which a scan stopped: its columns, rows or layers."""

    centres: Array  # rising
    counts: Array

    @classmethod
    def of(cls, values: Array) -> "Levels":
        distinct, counts = np.unique(values, return_counts=True)
        tolerance = max(FINEST * np.ptp(distinct), _jitter(values))
        level = np.r_[0, np.cumsum(np.diff(distinct) > tolerance)]
        return cls(np.bincount(level, distinct) / np.bincount(level), np.bincount(level, counts))


def nearest(centres: Array, values: Array) -> Array:
    """For each value, the index of the nearest of these rising centres."""
    return np.asarray(np.searchsorted((centres[1:] + centres[:-1]) / 2, values))


@dataclass(frozen=True)
class Bins:
    """Cells along one coordinate: the scan's own steps where it has them."""

    index: Array
    count: int
    start: float
    size: float  # of all the cells together

    @classmethod
    def along(cls, values: Array, irregular_cells: int) -> "Bins":
        origin, step = _steps(values) or (float(values.min()), float(np.ptp(values)) / irregular_cells or 1.0)
        steps = ((values - origin) / step).round().astype(int)
        index = steps - steps.min()
        count = int(index.max()) + 1
        return cls(index, count=count, start=origin + (int(steps.min()) - 0.5) * step, size=count * step)

    def at_most(self, most: int) -> "Bins":
        """With neighbours merged."""
        merged = -(-self.count // most)
        count = -(-self.count // merged)
        return Bins(self.index // merged, count=count, start=self.start, size=self.size / self.count * merged * count)


def _steps(values: Array) -> tuple[float, float] | None:
    """A place on the scan's lattice and its step, if it has one."""
    levels = Levels.of(values)
    # A lone spectrum between the columns of a scan must not decide their spacing.
    centres = levels.centres[levels.counts > np.median(levels.counts) / 4]
    if len(centres) == 1:
        centres = levels.centres
    if len(centres) > 1:
        gaps = np.diff(centres)  # skipped columns make large ones
        origin, step = float(centres[0]), float(gaps.sum() / (gaps / np.median(gaps)).round().sum())
    elif len(gaps := np.diff(np.unique(values))) and np.ptp(gaps) < 1e-6 * gaps.sum():  # a fine, regular scan
        origin, step = float(values.min()), float(gaps.mean())
    else:
        return None
    steps = (values - origin) / step
    return (origin, step) if np.abs(steps - steps.round()).mean() <= 0.15 else None
