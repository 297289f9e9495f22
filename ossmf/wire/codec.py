"""Turn messages into frames and back. A msgpack header is followed by a raw little-endian frame for each array.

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
_DTYPE_NAMES = {(dtype.kind, dtype.itemsize): name for name, dtype in _DTYPES.items()}

Frame = bytes | memoryview


class MessageError(OssmfError):
    """The frames do not hold a valid message. `id` is the request's, if that much could be read."""

    def __init__(self, message: str, id: int = 0) -> None:
        super().__init__(message)
        self.id = id


class _ArrayReference(msgspec.Struct):
    """The header holds this in place of an array, whose values are in the frame of that number."""

    dtype: _DataType
    shape: Annotated[list[Annotated[int, msgspec.Meta(ge=0, le=2**31)]], msgspec.Meta(min_length=1, max_length=2)]
    frame: Annotated[int, msgspec.Meta(ge=1)]


def wire_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type in which such values are sent. It is their own if the protocol has it, and otherwise float64."""
    return _DTYPES[_DTYPE_NAMES.get((dtype.kind, dtype.itemsize), "float64")]


def encode(message: msgspec.Struct) -> list[Frame]:
    frames: list[Frame] = []

    def add_frame(array: Array) -> dict[str, object]:
        array = np.ascontiguousarray(array, wire_dtype(array.dtype))
        frames.append(array.reshape(-1).view(np.uint8).data)
        name = _DTYPE_NAMES[array.dtype.kind, array.dtype.itemsize]
        return {"dtype": name, "shape": array.shape, "frame": len(frames)}

    header = msgpack.packb({"v": PROTOCOL, **serialization.split(message, add_frame)})
    return [header, *frames]


@functools.cache
def _types_by_tag(expected: Any) -> dict[str, Any]:
    """Map each tag to its member of the union, which msgspec would otherwise analyse anew for every message."""
    return {kind.__struct_config__.tag: kind for kind in get_args(expected)}


def decode(frames: Sequence[Frame], expected: Any) -> Any:
    """Return the message in `frames` as one of the `expected` types. Its arrays share the frames' memory."""
    try:
        header = msgpack.unpackb(frames[0])
    except (ValueError, TypeError, IndexError, msgpack.UnpackException):
        header = None
    if not isinstance(header, dict):
        raise MessageError("the first frame is not a msgpack map")
    stated_id = header.get("id")
    request_id = stated_id if type(stated_id) is int and 0 <= stated_id < 2**63 else 0
    if not isinstance(header.get("v"), int) or not isinstance(header.get("type", ""), str):
        raise MessageError("the header needs a number `v` and a text `type`", request_id)
    if header["v"] != PROTOCOL:
        raise MessageError(f"protocol version {header.get('v')!r:.20} is not supported; use {PROTOCOL}", request_id)

    def read_array(plain: object) -> Array:
        reference = msgspec.convert(plain, _ArrayReference)
        if reference.frame >= len(frames):
            raise ValueError(f"frame {reference.frame} is missing")
        dtype = _DTYPES[reference.dtype]
        frame = frames[reference.frame]
        n_bytes = math.prod(reference.shape) * dtype.itemsize
        if len(frame) != n_bytes:
            raise ValueError(f"frame {reference.frame} has {len(frame)} bytes, and its shape needs {n_bytes}")
        return np.frombuffer(frame, dtype).reshape(reference.shape)

    try:
        message_type = _types_by_tag(expected).get(str(header.get("type")), expected)
        return serialization.join(header, message_type, read_array)
    except (msgspec.ValidationError, RecursionError) as error:
        raise MessageError(f"{error!s:.300}", request_id) from None
