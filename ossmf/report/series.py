"""The numbers behind the figures, by the name of their Bokeh data source."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.lottery import lottery
from .findings import Findings

MOST_CELLS = 256  # along a side of a map
TRACE_POINTS = 1500
CLOUD_POINTS = 2500

Series = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Bins:
    """Cells along one coordinate: the scan's own steps where it has them."""

    index: Array
    count: int
    start: float
    size: float  # of all the cells together

    @classmethod
    def along(cls, values: Array, irregular_cells: int, most: int) -> "Bins":
        low, extent = float(values.min()), float(np.ptp(values))
        # Stage jitter makes tiny gaps within a column of the scan, and skipped columns make large ones.
        levels = np.unique(values)
        column = np.r_[0, np.cumsum(np.diff(levels) > extent / (4 * most))]
        centres = np.bincount(column, levels) / np.bincount(column)
        step = extent / irregular_cells or 1.0
        if len(centres) > 1:
            gaps = np.diff(centres)
            step = float(gaps.sum() / (gaps / np.median(gaps)).round().sum())
        elif extent and np.ptp(np.diff(levels)) < 1e-6 * extent:  # a fine, regular scan
            step = extent / (len(levels) - 1)
        steps = (values - low) / step
        if np.abs(steps - steps.round()).mean() > 0.15:
            step = extent / irregular_cells
        merged = int(extent / step) // most + 1
        index = ((values - low) / step).round().astype(int) // merged
        count = int(index.max()) + 1
        return cls(index, count, low - step / 2, count * merged * step)


def is_map(findings: Findings) -> bool:
    coords = findings.spots.coords
    placed = coords[np.isfinite(coords).all(axis=1)]
    return len(placed) > len(coords) / 2 and bool(np.ptp(placed, axis=0).all())


def trace_column(findings: Findings) -> int | None:
    """Which coordinate a run that is no map goes along; None for the spectra's numbers."""
    varying = (i for i, values in enumerate(findings.spots.coords.T) if np.isfinite(values).all() and np.ptp(values))
    return next(varying, None) if findings.spots.count else None


def series(findings: Findings) -> Series:
    k, bands = findings.components.shape
    spectra = {f"c{i}": row for i, row in enumerate(findings.components)}
    known = {f"known{i}": match.spectrum for i, match in enumerate(findings.matches)}
    counts, turned = findings.movement()
    spots = findings.spots
    values = np.column_stack([spots.abundances, spots.residual]) if spots.count else np.zeros((0, k + 1))
    cloud = spots.unconstrained[np.argsort(lottery(spots.positions))[:CLOUD_POINTS]].reshape(-1, k)
    names = [*spectra, "residual"]
    return {
        "components": {"x": np.arange(bands) if findings.axis is None else findings.axis, **spectra, **known},
        "spots": _maps(spots.coords, values, names) if is_map(findings) else _traces(findings, values, names),
        "cloud": _projected(cloud),
        "relevant": _projected(findings.relevant),
        "movement": {"x": counts, **dict(zip(spectra, turned.T, strict=True))},
    }


def corners(k: int) -> Array:
    """Where the components stand in the simplex figure: on a regular polygon."""
    turns = 2 * np.pi * np.arange(k) / k + (np.pi / 2 if k == 2 else 0)
    return np.column_stack([-np.sin(turns), np.cos(turns)])


def _projected(abundances: Array) -> dict[str, Any]:
    x, y = (abundances[np.isfinite(abundances).all(axis=1)] @ corners(abundances.shape[1])).T
    if abundances.shape[1] == 2:  # spread a line out, so that its density shows
        y = (lottery(np.arange(len(x))) / 2.0**64 - 0.5) / 3
    return {"x": x.astype(np.float32), "y": y.astype(np.float32)}


def _means(index: Array, count: int, values: Array) -> Array:
    """(columns, count): the mean of each column's finite values in each cell."""
    used = np.isfinite(values).all(axis=1)
    sums = np.array([np.bincount(index[used], column[used], count) for column in values.T])
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / np.bincount(index[used], minlength=count), np.float32)


def _maps(coords: Array, values: Array, names: list[str]) -> dict[str, Any]:
    placed = np.isfinite(coords).all(axis=1)
    cells = min(int(np.sqrt(placed.sum() / 2)) + 1, MOST_CELLS)
    x, y = (Bins.along(column, cells, MOST_CELLS) for column in coords[placed].T)
    images = _means(y.index * x.count + x.index, y.count * x.count, values[placed]).reshape(-1, y.count, x.count)
    frame = {"x": [x.start], "y": [y.start], "width": [x.size], "height": [y.size]}
    return frame | {name: [image] for name, image in zip(names, images, strict=True)}


def _traces(findings: Findings, values: Array, names: list[str]) -> dict[str, Any]:
    column = trace_column(findings)
    x = findings.spots.positions if column is None else findings.spots.coords[:, column]
    order = np.argsort(x, kind="stable")
    count = min(len(x), TRACE_POINTS)
    index = np.arange(len(x)) * count // max(len(x), 1)
    centres = np.bincount(index, x[order], count) / np.bincount(index, minlength=count)
    return {"x": centres, **dict(zip(names, _means(index, count, values[order]), strict=True))}
