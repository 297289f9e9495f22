"""Where the figures put each spectrum: along a trace, on a map, or on one layer of a stack of maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ossmf.core.arrays import Array

from .abundance_sample import AbundanceSample
from .coordinate_bins import Bins, Levels, is_ordinary, nearest, wavers

MOST_CELLS = 256  # along a side of a map
MOST_LAYERS = 256
UNIX_TIMES = 1e9, 4e9  # in seconds: the years 2001 to 2096


def milliseconds_in(value: float) -> float | None:
    """The length of this value's unit, if it looks like a Unix time in seconds, or in thousandths of them and so on."""
    earliest, latest = UNIX_TIMES
    return next((1000 / parts for parts in (1, 1e3, 1e6, 1e9) if earliest <= value / parts <= latest), None)


@dataclass(frozen=True)
class Direction:
    """A coordinate that is drawn."""

    column: int | None  # None for the spectra's numbers
    name: str
    low: float = -np.inf  # beyond these lie strays
    high: float = np.inf

    @property
    def is_time(self) -> bool:
        return milliseconds_in(self.low) is not None and milliseconds_in(self.low) == milliseconds_in(self.high)

    def of(self, positions: Array, coords: Array) -> Array:
        """As drawn, which for times is in milliseconds. NaN for a stray."""
        values = positions if self.column is None else coords[:, self.column]
        ordinary = np.where((values >= self.low) & (values <= self.high), values, np.nan)
        return ordinary * (milliseconds_in(self.low) or 1) if self.is_time else ordinary


class Places:
    """The first two coordinates that vary make a map, and one makes a trace. A third may make layers."""

    def __init__(self, spots: AbundanceSample, names: Sequence[str]) -> None:
        self._spots = spots
        varying = _varying(spots.coords, names)
        self.across = varying[0] if varying else Direction(column=None, name="spectrum")
        self.down = varying[1] if len(varying) > 1 and self._make_a_map(*varying[:2]) else None
        self.through: Direction | None = None
        self.layers: Array = np.zeros(0)  # the value of `through` in each
        if self.down and len(varying) == 3:
            self.layers = _layers(*map(self._drawn, varying))
            self.through = varying[2] if len(self.layers) else None

    @property
    def is_map(self) -> bool:
        return self.down is not None

    def locate(self, positions: Array, coords: Array) -> Array:
        """(n, 3): x and y as drawn, and the layer's index. NaN for a spectrum that is left out."""
        found = np.zeros((len(positions), 3))
        found[:, 0] = self.across.of(positions, coords)
        if self.down:
            found[:, 1] = self.down.of(positions, coords)
        if self.through:
            depths = self.through.of(positions, coords)
            found[:, 2] = np.where(np.isnan(depths), np.nan, nearest(self.layers, depths))
        found[np.isnan(found).any(axis=1)] = np.nan
        return found

    @cached_property
    def _located(self) -> Array:
        return self.locate(self._spots.positions, self._spots.coords)

    @cached_property
    def shown(self) -> Array:
        """Which of the spots are drawn."""
        return np.asarray(np.isfinite(self._located[:, 0]))

    @property
    def left_out(self) -> list[int]:
        """The numbers of the others."""
        return list(self._spots.positions[~self.shown].astype(int).tolist())

    @cached_property
    def points(self) -> Array:
        """Where those that are drawn lie, as `locate` gives it."""
        return np.asarray(self._located[self.shown])

    @cached_property
    def cells(self) -> tuple[Bins, Bins]:
        return _cells(self.points[:, 0], self.points[:, 1], layers=len(self.layers) or 1)

    def layer_at(self, depth: float | None) -> int:
        """The nearest layer; by default that of the latest spectrum."""
        if not self.through:
            return 0
        return int(self.points[-1, 2] if depth is None else nearest(self.layers, np.array(depth)))

    def _drawn(self, direction: Direction) -> Array:
        return direction.of(self._spots.positions, self._spots.coords)

    def _make_a_map(self, across: Direction, down: Direction) -> bool:
        x, y = self._drawn(across), self._drawn(down)
        both = np.isfinite(x + y)
        if both.mean() <= 0.5:
            return False
        # The third coordinate is a depth in a section, but merely the time or the focus in a line scan.
        return down.column == 1 or all(1 < len(Levels.of(one[both]).centres) <= both.sum() / 2 for one in (x, y))


def _varying(coords: Array, names: Sequence[str]) -> list[Direction]:
    ordinary = {column: values[is_ordinary(values)] for column, values in enumerate(coords.T)}
    moving = {column: values for column, values in ordinary.items() if len(values) > len(coords) / 2 and np.ptp(values)}
    # Along a line of a scan, the other coordinate trembles by less than a step.
    scanned = [values for column, values in moving.items() if column < 2 and not wavers(values)]
    step = max((np.quantile(np.abs(np.diff(values)), 0.25) for values in scanned), default=0)
    return [
        Direction(
            column=column,
            name=names[column] if column < len(names) else "coordinate",
            low=float(values.min()),
            high=float(values.max()),
        )
        for column, values in moving.items()
        if np.ptp(values) > step / 2 or not wavers(values)
    ]


def _cells(x: Array, y: Array, *, layers: int) -> tuple[Bins, Bins]:
    irregular = min(int(np.sqrt(len(x) / layers / 2)) + 1, MOST_CELLS - 1)
    return Bins.along(x, irregular), Bins.along(y, irregular)


def _layers(x: Array, y: Array, z: Array) -> Array:
    """The levels of z, if they cover the same ground. They do not where z is the time, or follows a surface."""
    placed = np.isfinite(x + y + z)
    if placed.mean() <= 0.5:
        return np.zeros(0)
    depths = Levels.of(z[placed]).centres
    if not 1 < len(depths) <= MOST_LAYERS:
        return np.zeros(0)
    across, down = _cells(x[placed], y[placed], layers=len(depths))
    visits = np.unique((down.index * across.count + across.index) * len(depths) + nearest(depths, z[placed]))
    cells, layers = np.divmod(visits, len(depths))
    in_fullest = layers == np.bincount(layers).argmax()
    covers_most = in_fullest.sum() >= len(np.unique(cells)) / 2
    others_overlap = np.isin(cells[~in_fullest], cells[in_fullest]).mean() > 0.5
    return depths if covers_most and others_overlap else np.zeros(0)
