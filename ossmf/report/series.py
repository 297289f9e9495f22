"""The numbers behind the figures, by the name of their Bokeh data source."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.lottery import lottery
from ..core.refinement.uncertainty import band
from .findings import Findings

MOST_CELLS = 256  # along a side of a map
TRACE_POINTS = 1500
CLOUD_POINTS = 2500
BACKGROUNDS = 3
FARTHEST = 2.5  # from the simplex's centre, whose corners are at 1; faint spectra scatter without bound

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
    axis = np.arange(findings.components.shape[1]) if findings.axis is None else findings.axis
    spots, (counts, turned) = findings.spots, findings.movement()
    cloud = spots.unconstrained[~spots.empty][np.argsort(lottery(spots.positions[~spots.empty]))[:CLOUD_POINTS]]
    shown = spots.amounts if findings.shows_amounts else spots.abundances
    values = _numbered("c", shown.T) | {"residual": spots.residual}
    if findings.assumptions["normalize"]:
        values["brightness"] = spots.amounts.sum(axis=1)
    known = _numbered("known", [match.spectrum for match in findings.matches])
    found = {
        "components": {"x": axis, **spectra(findings.components, findings.result.summary["uncertainty"]), **known},
        "spots": _maps(spots.coords, values) if is_map(findings) else _traces(findings, values),
        "cloud": _projected(cloud),
        "relevant": _projected(findings.result.relevant),
        "movement": {"x": counts, **_numbered("c", turned.T)},
    }
    if findings.assumptions["baseline"]:
        raw, under = findings.backgrounds(BACKGROUNDS)
        found["background"] = {"x": axis, **_numbered("raw", raw), **_numbered("under", under)}
    return found


def spectra(components: Array, uncertainty: Array) -> dict[str, Array]:
    """Each component, and the edges of its band, which has no width where the uncertainty is unknown."""
    half = band(components, np.nan_to_num(uncertainty, posinf=90))
    return _numbered("c", components) | _numbered("low", components - half) | _numbered("high", components + half)


def _numbered(prefix: str, rows: Iterable[Array]) -> dict[str, Array]:
    return {f"{prefix}{i}": row for i, row in enumerate(rows)}


def corners(k: int) -> Array:
    """Where the components stand in the simplex figure: on a regular polygon."""
    turns = 2 * np.pi * np.arange(k) / k + (np.pi / 2 if k == 2 else 0)
    return np.column_stack([-np.sin(turns), np.cos(turns)])


def _projected(abundances: Array) -> dict[str, Any]:
    x, y = (abundances[np.isfinite(abundances).all(axis=1)] @ corners(abundances.shape[1])).T
    if abundances.shape[1] == 2:  # spread a line out, so that its density shows
        y = (lottery(np.arange(len(x))) / 2.0**64 - 0.5) / 3
    near = np.hypot(x, y) <= FARTHEST
    return {"x": x[near].astype(np.float32), "y": y[near].astype(np.float32)}


def _means(index: Array, count: int, values: Array) -> Array:
    """The mean of the finite values in each of `count` cells."""
    used = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means = np.bincount(index[used], values[used], count) / np.bincount(index[used], minlength=count)
    return np.asarray(means, np.float32)


def _maps(coords: Array, values: dict[str, Array]) -> dict[str, Any]:
    placed = np.isfinite(coords).all(axis=1)
    cells = min(int(np.sqrt(placed.sum() / 2)) + 1, MOST_CELLS)
    x, y = (Bins.along(column, cells, MOST_CELLS) for column in coords[placed].T)
    index = y.index * x.count + x.index
    found: dict[str, Any] = {"x": [x.start], "y": [y.start], "width": [x.size], "height": [y.size]}
    for name, column in values.items():
        found[name] = [_means(index, y.count * x.count, column[placed]).reshape(y.count, x.count)]
    return found


def _traces(findings: Findings, values: dict[str, Array]) -> dict[str, Any]:
    along = trace_column(findings)
    x = findings.spots.positions if along is None else findings.spots.coords[:, along]
    order = np.argsort(x, kind="stable")
    count = min(len(x), TRACE_POINTS)
    index = np.arange(len(x)) * count // max(len(x), 1)
    centres = np.bincount(index, x[order], count) / np.bincount(index, minlength=count)
    return {"x": centres} | {name: _means(index, count, column[order]) for name, column in values.items()}
