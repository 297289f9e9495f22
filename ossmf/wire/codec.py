"""Messages to frames and back: a msgpack header, then one raw little-endian frame for each array.

`decode` returns a valid message or raises MessageError, whatever the bytes.
"""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

import msgpack
import msgspec
import numpy as np

from ossmf.core import serialization
from ossmf.core.arrays import Array
from ossmf.errors import OssmfError

PROTOCOL = 1

_DataType = Literal["float32", "float64", "uint8", "int16", "uint16", "int32", "uint32"]
_DTYPES: dict[str, np.dtype[Any]] = {name: np.dtype(name).newbyteorder("<") for name in get_args(_DataType)}
_NAMES = {(dtype.kind, dtype.itemsize): name for name, dtype in _DTYPES.items()}

Frame = bytes | memoryview


class MessageError(OssmfError):
    """Frames that are not a message. `id` is the request's, where that much could be read."""

    def __init__(self, message: str, id: int = 0) -> None:
        super().__init__(message)
        self.id = id


class _StandIn(msgspec.Struct):
    dtype: _DataType
    shape: Annotated[list[Annotated[int, msgspec.Meta(ge=0, le=2**31)]], msgspec.Meta(min_length=1, max_length=2)]
    frame: Annotated[int, msgspec.Meta(ge=1)]


def wire_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which such values travel: their own if the protocol has it, otherwise float64."""
    return _DTYPES[_NAMES.get((dtype.kind, dtype.itemsize), "float64")]


def encode(message: msgspec.Struct) -> list[Frame]:
    frames: list[Frame] = []

    def stand_in(array: Array) -> dict[str, object]:
        array = np.ascontiguousarray(array, wire_dtype(array.dtype))
        frames.append(array.reshape(-1).view(np.uint8).data)
        name = _NAMES[array.dtype.kind, array.dtype.itemsize]
        return {"dtype": name, "shape": array.shape, "frame": len(frames)}

    header = msgpack.packb({"v": PROTOCOL, **serialization.split(message, stand_in)})
    return [header, *frames]


@functools.cache
def _by_tag(expected: Any) -> dict[str, Any]:
    """msgspec would analyse a union anew for every message."""
    return {kind.__struct_config__.tag: kind for kind in get_args(expected)}


def decode(frames: Sequence[Frame], expected: Any) -> Any:
    """The message in `frames`, as one of the `expected` types. Its arrays share the frames' memory."""
    try:
        header = msgpack.unpackb(frames[0])
    except (ValueError, TypeError, IndexError, msgpack.UnpackException):
        header = None
    if not isinstance(header, dict):
        raise MessageError("the first frame is not a msgpack map")
    given = header.get("id")
    request = given if type(given) is int and 0 <= given < 2**63 else 0
    if not isinstance(header.get("v"), int) or not isinstance(header.get("type", ""), str):
        raise MessageError("the header needs a number `v` and a text `type`", request)
    if header["v"] != PROTOCOL:
        raise MessageError(f"protocol version {header.get('v')!r:.20} is not supported; use {PROTOCOL}", request)

    def fetch(plain: object) -> Array:
        array = msgspec.convert(plain, _StandIn)
        if array.frame >= len(frames):
            raise ValueError(f"frame {array.frame} is missing")
        dtype, frame = _DTYPES[array.dtype], frames[array.frame]
        if len(frame) != (needed := math.prod(array.shape) * dtype.itemsize):
            raise ValueError(f"frame {array.frame} has {len(frame)} bytes, and its shape needs {needed}")
        return np.frombuffer(frame, dtype).reshape(array.shape)

    try:
        return serialization.join(header, _by_tag(expected).get(str(header.get("type")), expected), fetch)
    except (msgspec.ValidationError, RecursionError) as error:
        raise MessageError(f"{error!s:.300}", request) from None
