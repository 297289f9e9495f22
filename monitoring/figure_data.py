"""A run's figures, in the forms that the browser takes."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from ossmf.core.arrays import Array
from ossmf.presentation.colours import colour
from ossmf.report.content.findings import Findings
from ossmf.report.figures.data_sources import Series, axis_of, series, spectra, spot_series
from ossmf.report.figures.figure_plan import drawing
from ossmf.report.figures.spectrum_fits import Fit, with_gaps

from .watched_runs import Picture

_UNMEASURED = 235
OUTLINE_POINTS = 300


def live_series(picture: Picture, *, moment: int | None = None, layer: int = 0) -> Series:
    """With `moment`, the components are those at that place in the history."""
    found = {} if picture.latest is None else {"latest": _latest(picture, picture.latest)}
    if not (findings := picture.findings):
        return found
    found |= series(findings, layer)
    if moment is not None and moment < len(findings.history):
        k, then = len(findings.components), findings.history[moment].components
        found["components"] |= spectra(findings.components * np.nan, np.zeros(k))
        found["components"] |= spectra(then[:k], np.zeros(len(then[:k])))
    return found


def _latest(picture: Picture, latest: Array) -> dict[str, Array]:
    fit = Fit.of(picture.findings.result, latest).curves if picture.findings else np.full(latest.shape, np.nan)
    return {"x": axis_of(picture.about.axis, latest.shape[1]), "measured": with_gaps(latest)[0], "fit": fit[0]}


def live_drawing(picture: Picture) -> dict[str, Any] | None:
    findings, about = picture.findings, picture.about
    found = live_series(picture, layer=findings.places.layer_at(None) if findings else 0)
    return drawing(findings, found, axis=about.axis, unit=about.axis_unit) if found else None


def thumbnail(findings: Findings) -> str | None:
    """A data URL: every component's map in one, each in its colour; or their traces, as a strip."""
    places, k = findings.places, len(findings.components)
    if not len(places.points):
        return None
    spots = spot_series(findings, places.layer_at(None))
    layers = np.stack([spots[f"c{i}"][0] if places.is_map else spots[f"c{i}"][None] for i in range(k)], axis=-1)
    weights = layers**2  # so that the leading component shows
    with np.errstate(invalid="ignore"):  # an empty spectrum has no leading component
        mixed = weights / weights.sum(axis=-1, keepdims=True) @ [ImageColor.getrgb(colour(i)) for i in range(k)]
    Image.fromarray(np.nan_to_num(mixed, nan=_UNMEASURED).astype(np.uint8)).save(png := io.BytesIO(), "PNG")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


def outline(picture: Picture) -> str:
    """The latest spectrum as the points of an SVG polyline in a square of 100. Empty if there is none to draw."""
    if picture.latest is None:
        return ""
    values = with_gaps(picture.latest)[0]
    axis, known = axis_of(picture.about.axis, len(values)), np.flatnonzero(np.isfinite(values))
    if not len(known):
        return ""
    # The lowest and highest of each stretch, so that no narrow peak is lost.
    stretches = np.array_split(known, min(len(known), OUTLINE_POINTS // 2))
    kept = np.unique([[bands[values[bands].argmin()], bands[values[bands].argmax()]] for bands in stretches])
    points = zip(_across_the_square(axis[kept]), 100 - _across_the_square(values[kept]), strict=True)
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _across_the_square(values: Array) -> Array:
    return np.asarray(3 + 94 * (values - values.min()) / (np.ptp(values) or 1))
