"""The numbers behind the figures, by the name of their Bokeh data source."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.refinement.uncertainty import band
from ossmf.core.stream.position_hash import position_hash
from ossmf.report.content.findings import Findings
from ossmf.report.content.map_layout import MOST_CELLS, Places

STACK_BYTES = 3_000_000  # of all the layers in a report, before base64
TRACE_POINTS = 1500
CLOUD_POINTS = 2500
BACKGROUNDS = 3
FARTHEST = 2.5  # from the simplex's centre, whose corners are at 1; faint spectra scatter without bound

Series = dict[str, dict[str, Any]]


def series(findings: Findings, layer: int = 0) -> Series:
    axis = axis_of(findings.axis, findings.components.shape[1])
    spots, (counts, turned) = findings.spots, findings.movement()
    cloud = spots.unconstrained[~spots.empty][np.argsort(position_hash(spots.positions[~spots.empty]))[:CLOUD_POINTS]]
    known = _numbered("known", [match.spectrum for match in findings.matches])
    found = {
        "components": {"x": axis, **spectra(findings.components, findings.result.summary.uncertainty), **known},
        "spots": spot_series(findings, layer),
        "cloud": _projected(cloud),
        "relevant": _projected(findings.result.relevant),
        "movement": {"x": counts, **_numbered("c", turned.T)},
    }
    if findings.assumptions["baseline"]:
        raw, under = findings.backgrounds(BACKGROUNDS)
        found["background"] = {"x": axis, **_numbered("raw", raw), **_numbered("under", under)}
    return found


def axis_of(axis: Array | None, bands: int) -> Array:
    return np.arange(bands) if axis is None else axis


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
        y = (position_hash(np.arange(len(x))) / 2.0**64 - 0.5) / 3
    near = np.hypot(x, y) <= FARTHEST
    return {"x": x[near].astype(np.float32), "y": y[near].astype(np.float32)}


def spot_series(findings: Findings, layer: int, side: int = MOST_CELLS) -> dict[str, Any]:
    """The maps of one layer, or the traces. `number` is that of a spectrum in each cell or point."""
    spots, shown = findings.spots, findings.places.shown
    values = _numbered("c", (spots.amounts if findings.shows_amounts else spots.abundances).T)
    values["residual"] = spots.residual
    if findings.assumptions["normalize"]:
        values["brightness"] = spots.amounts.sum(axis=1)
    values = {name: column[shown] for name, column in values.items()}
    if findings.places.is_map:
        return _maps(findings.places, numbers=spots.positions[shown], values=values, layer=layer, side=side)
    return _traces(findings.places.points[:, 0], numbers=spots.positions[shown], values=values)


def stack(findings: Findings) -> list[dict[str, Any]]:
    """Every layer's maps, as fine as STACK_BYTES allows."""
    count, side = len(findings.places.layers), MOST_CELLS
    if not count:
        return []
    most_cells = STACK_BYTES / count / (4 * (len(findings.components) + 2) + 8)
    while side > 8 and math.prod(bins.at_most(side).count for bins in findings.places.cells) > most_cells:
        side -= 8
    return [spot_series(findings, layer, side) for layer in range(count)]


def _means(index: Array, count: int, values: Array) -> Array:
    """The mean of the finite values in each of `count` cells."""
    used = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means = np.bincount(index[used], values[used], count) / np.bincount(index[used], minlength=count)
    return np.asarray(means, np.float32)


def _maps(places: Places, *, numbers: Array, values: dict[str, Array], layer: int, side: int) -> dict[str, Any]:
    x, y = (bins.at_most(side) for bins in places.cells)
    here = places.points[:, 2] == layer
    index = y.index[here] * x.count + x.index[here]
    latest = np.full(y.count * x.count, np.nan)
    np.fmax.at(latest, index, numbers[here])
    found: dict[str, Any] = {"x": [x.start], "y": [y.start], "width": [x.size], "height": [y.size]}
    found["number"] = [latest.reshape(y.count, x.count)]
    for name, column in values.items():
        found[name] = [_means(index, y.count * x.count, column[here]).reshape(y.count, x.count)]
        # The layers of a stack share a colour scale.
        found[f"top_{name}"] = [float(np.fmax.reduce(column, initial=0)) if places.through else 0.0]
    return found


def _traces(x: Array, *, numbers: Array, values: dict[str, Array]) -> dict[str, Any]:
    order = np.argsort(x, kind="stable")
    count = min(len(x), TRACE_POINTS)
    index = np.arange(len(x)) * count // max(len(x), 1)
    sizes = np.bincount(index, minlength=count)
    middles = order[np.cumsum(sizes) - (sizes + 1) // 2]
    found = {"x": np.bincount(index, x[order], count) / sizes, "number": numbers[middles]}
    return found | {name: _means(index, count, column[order]) for name, column in values.items()}
