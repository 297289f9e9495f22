"""A run's figures, in the forms that the browser takes."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from ossmf.report.colours import colour
from ossmf.report.findings import Findings
from ossmf.report.series import is_map, series, spectra

_UNMEASURED = 235


def live_series(findings: Findings, moment: int | None) -> dict[str, Any]:
    """For JSON. With `moment`, the components are those at that place in the history."""
    found = series(findings)
    if moment is not None and moment < len(findings.history):
        k, then = len(findings.components), findings.history[moment].components
        found["components"] |= spectra(findings.components * np.nan, np.zeros(k))
        found["components"] |= spectra(then[:k], np.zeros(len(then[:k])))
    return {name: {column: _encoded(values) for column, values in data.items()} for name, data in found.items()}


def _encoded(values: Any) -> Any:
    if isinstance(values, list):
        return [_encoded(value) for value in values]
    if not isinstance(values, np.ndarray):
        return values
    kind = "float32" if values.dtype == np.float32 else "float64"
    return {"dtype": kind, "shape": values.shape, "base64": base64.b64encode(values.astype(kind).tobytes()).decode()}


def thumbnail(findings: Findings) -> str | None:
    """A data URL: every component's map in one, each in its colour; or their traces, as a strip."""
    if not findings.spots.count:
        return None
    spots, k = series(findings)["spots"], len(findings.components)
    layers = np.stack([spots[f"c{i}"][0] if is_map(findings) else spots[f"c{i}"][None] for i in range(k)], axis=-1)
    weights = layers**2  # so that the leading component shows
    with np.errstate(invalid="ignore"):  # an empty spectrum has no leading component
        mixed = weights / weights.sum(axis=-1, keepdims=True) @ [ImageColor.getrgb(colour(i)) for i in range(k)]
    Image.fromarray(np.nan_to_num(mixed, nan=_UNMEASURED).astype(np.uint8)).save(png := io.BytesIO(), "PNG")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
