"""Arrays in JSON, as `decoded` in figures.js reads them."""

import base64
from typing import Any

import numpy as np

_KEPT = ("float32", "uint16")


def encoded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: encoded(item) for name, item in value.items()}
    if isinstance(value, list):
        return [encoded(item) for item in value]
    if not isinstance(value, np.ndarray):
        return value
    kind = value.dtype.name if value.dtype.name in _KEPT else "float64"
    return {"dtype": kind, "shape": value.shape, "base64": base64.b64encode(value.astype(kind).tobytes()).decode()}
