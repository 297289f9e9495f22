"""Put arrays into JSON, in the form that `decodeArrays` in figure_lookup.js reads."""

import base64
from typing import Any

import numpy as np

# An array of any other type is sent as float64.
_PRESERVED_DTYPES = ("float32", "uint16")


def encode_arrays(value: Any) -> Any:
    """Replace each array in nested dicts and lists by its type, its shape and its bytes in base64."""
    if isinstance(value, dict):
        return {name: encode_arrays(item) for name, item in value.items()}
    if isinstance(value, list):
        return [encode_arrays(item) for item in value]
    if not isinstance(value, np.ndarray):
        return value
    dtype = value.dtype.name if value.dtype.name in _PRESERVED_DTYPES else "float64"
    return {"dtype": dtype, "shape": value.shape, "base64": base64.b64encode(value.astype(dtype).tobytes()).decode()}
