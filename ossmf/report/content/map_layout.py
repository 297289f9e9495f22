"""Decide where the figures put each spectrum: along a trace, on a map, or on one layer of a stack of maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ossmf.core.arrays import Array

from .abundance_sample import AbundanceSample
from .coordinate_bins import CoordinateBins, ScanLevels, is_inlier, is_jittering, nearest_index

MAX_CELLS_PER_SIDE = 256
MAX_LAYERS = 256
# These Unix times, in seconds, are the years 2001 and 2096.
UNIX_TIME_RANGE = 1e9, 4e9


def time_unit_in_ms(value: float) -> float | None:
    """Return the length of the value's unit in milliseconds if it looks like a Unix time, and otherwise None.

    The time may be in seconds, milliseconds, microseconds or nanoseconds.
    """
    earliest, latest = UNIX_TIME_RANGE
    for units_per_second in 1, 1e3, 1e6, 1e9:
        if earliest <= value / units_per_second <= latest:
            return 1000 / units_per_second
    return None


@dataclass(frozen=True)
class DrawnCoordinate:
    """A coordinate along which spectra are drawn.

    Attributes
    ----------
    column
        This is its column among the coordinates. If it is None, the spectra are drawn by their positions in the run.
    low, high
        Values beyond these are outliers.
    """

    column: int | None
    name: str
    low: float = -np.inf
    high: float = np.inf

    @property
    def is_time(self) -> bool:
        return time_unit_in_ms(self.low) is not None and time_unit_in_ms(self.low) == time_unit_in_ms(self.high)

    def drawn_values(self, positions: Array, coords: Array) -> Array:
        """Return each spectrum's value as it is drawn. A time is in milliseconds, and an outlier is NaN."""
        values = positions if self.column is None else coords[:, self.column]
        inliers = np.where((values >= self.low) & (values <= self.high), values, np.nan)
        return inliers * (time_unit_in_ms(self.low) or 1) if self.is_time else inliers


class MapLayout:
    """The arrangement of a run's spectra in the figures.

    The first two coordinates that vary make a map, and a single one makes a trace. A third may make layers.

    Attributes
    ----------
    horizontal, vertical, depth
        These are the coordinates that are drawn. A trace has no `vertical`, and only a stack of maps has a `depth`.
    layer_depths
        This gives the depth of each layer. It is empty unless there is a stack.
    """

    def __init__(self, sample: AbundanceSample, coord_names: Sequence[str]) -> None:
        self._sample = sample
        varying = _varying_coordinates(sample.coords, coord_names)
        self.horizontal = varying[0] if varying else DrawnCoordinate(column=None, name="spectrum")
        self.vertical = varying[1] if len(varying) > 1 and self._spans_a_map(*varying[:2]) else None
        self.depth: DrawnCoordinate | None = None
        self.layer_depths: Array = np.zeros(0)
        if self.vertical and len(varying) == 3:
            self.layer_depths = _find_layer_depths(*map(self._sampled_values, varying))
            self.depth = varying[2] if len(self.layer_depths) else None

    @property
    def is_map(self) -> bool:
        return self.vertical is not None

    def locate(self, positions: Array, coords: Array) -> Array:
        """Return an (n, 3) array of x and y as drawn, and the layer's index. A spectrum that is not drawn has NaN."""
        points = np.zeros((len(positions), 3))
        points[:, 0] = self.horizontal.drawn_values(positions, coords)
        if self.vertical:
            points[:, 1] = self.vertical.drawn_values(positions, coords)
        if self.depth:
            depths = self.depth.drawn_values(positions, coords)
            points[:, 2] = np.where(np.isnan(depths), np.nan, nearest_index(self.layer_depths, depths))
        points[np.isnan(points).any(axis=1)] = np.nan
        return points

    @cached_property
    def _all_points(self) -> Array:
        return self.locate(self._sample.positions, self._sample.coords)

    @cached_property
    def is_drawn(self) -> Array:
        """This mask says which spectra of the sample are drawn."""
        return np.asarray(np.isfinite(self._all_points[:, 0]))

    @property
    def positions_not_drawn(self) -> list[int]:
        return list(self._sample.positions[~self.is_drawn].astype(int).tolist())

    @cached_property
    def points(self) -> Array:
        """The spectra that are drawn lie at these points, which are in the form that `locate` returns."""
        return np.asarray(self._all_points[self.is_drawn])

    @cached_property
    def cells(self) -> tuple[CoordinateBins, CoordinateBins]:
        """These are the columns and the rows of the map."""
        return _bin_map(self.points[:, 0], self.points[:, 1], n_layers=len(self.layer_depths) or 1)

    def layer_at(self, depth: float | None) -> int:
        """Return the index of the layer nearest to a depth, or of the latest spectrum's layer if that is None."""
        if not self.depth:
            return 0
        return int(self.points[-1, 2] if depth is None else nearest_index(self.layer_depths, np.array(depth)))

    def _sampled_values(self, coordinate: DrawnCoordinate) -> Array:
        return coordinate.drawn_values(self._sample.positions, self._sample.coords)

    def _spans_a_map(self, horizontal: DrawnCoordinate, vertical: DrawnCoordinate) -> bool:
        x, y = self._sampled_values(horizontal), self._sampled_values(vertical)
        has_both = np.isfinite(x + y)
        if has_both.mean() <= 0.5:
            return False
        if vertical.column == 1:
            return True
        # The third coordinate is a depth in a section, but merely the time or the focus in a line scan. Only in a
        # section do both coordinates return to the same levels.
        return all(1 < len(ScanLevels.from_values(values[has_both]).centres) <= has_both.sum() / 2 for values in (x, y))


def _varying_coordinates(coords: Array, names: Sequence[str]) -> list[DrawnCoordinate]:
    """Return the coordinates that most spectra have, and that vary by more than the jitter of a stage."""
    inliers = {column: values[is_inlier(values)] for column, values in enumerate(coords.T)}
    moving = {column: values for column, values in inliers.items() if len(values) > len(coords) / 2 and np.ptp(values)}
    # Along a line of a scan, the other coordinate jitters by less than a step.
    scanned = [values for column, values in moving.items() if column < 2 and not is_jittering(values)]
    step = max((np.quantile(np.abs(np.diff(values)), 0.25) for values in scanned), default=0)
    return [
        DrawnCoordinate(
            column=column,
            name=names[column] if column < len(names) else "coordinate",
            low=float(values.min()),
            high=float(values.max()),
        )
        for column, values in moving.items()
        if np.ptp(values) > step / 2 or not is_jittering(values)
    ]


def _bin_map(x: Array, y: Array, *, n_layers: int) -> tuple[CoordinateBins, CoordinateBins]:
    n_cells_if_irregular = min(int(np.sqrt(len(x) / n_layers / 2)) + 1, MAX_CELLS_PER_SIDE - 1)
    return CoordinateBins.from_values(x, n_cells_if_irregular), CoordinateBins.from_values(y, n_cells_if_irregular)


def _find_layer_depths(x: Array, y: Array, z: Array) -> Array:
    """Return the levels of z if they cover the same area, and otherwise an empty array.

    They do not cover the same area where z is the time, or where it follows a surface.
    """
    has_all = np.isfinite(x + y + z)
    if has_all.mean() <= 0.5:
        return np.zeros(0)
    depths = ScanLevels.from_values(z[has_all]).centres
    if not 1 < len(depths) <= MAX_LAYERS:
        return np.zeros(0)
    columns, rows = _bin_map(x[has_all], y[has_all], n_layers=len(depths))
    cell_of_spectrum = rows.index * columns.count + columns.index
    occupied_voxels = np.unique(cell_of_spectrum * len(depths) + nearest_index(depths, z[has_all]))
    cells, layers = np.divmod(occupied_voxels, len(depths))
    in_fullest_layer = layers == np.bincount(layers).argmax()
    fullest_covers_most = in_fullest_layer.sum() >= len(np.unique(cells)) / 2
    others_overlap_it = np.isin(cells[~in_fullest_layer], cells[in_fullest_layer]).mean() > 0.5
    return depths if fullest_covers_most and others_overlap_it else np.zeros(0)
