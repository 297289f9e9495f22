"""MATLAB's level 5 files, which `save` writes with -v6 and -v7.

scipy.io.loadmat is not used, because one damaged type code makes it crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..choices import Choices
from ..spectra import Source
from .variables import Variable, from_variables

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _NUMERIC = 1, 2, 3, range(6, 16)
_COMPLEX_OR_LOGICAL = 0x0A00
_DEEPEST = 8


def read(path: Path, choices: Choices) -> Source:
    data = memoryview(path.read_bytes())
    if (endian := {b"IM": "<", b"MI": ">"}.get(bytes(data[126:128]))) is None:
        raise InputError("it is not a MATLAB file of version 5 or later: save it with -v7")
    variables: dict[str, Variable] = {}
    for kind, body in _elements(data[128:], endian):
        if kind == _COMPRESSED:
            kind, body = next(_elements(memoryview(zlib.decompress(body)), endian))
        if kind == _MATRIX:
            variables.update(_arrays(body, endian, "", 0))
    variables.pop("", None)  # MATLAB's own workspace for objects
    return from_variables(variables, choices, "MATLAB 5", by_rows=False)


def _elements(data: memoryview, endian: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(endian + "II", data, at)
        if kind >> 16:  # up to four bytes share the eight of their tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        if not kind or at + 8 + size > len(data):
            raise InputError(
                f"it is truncated or damaged: an array needs {size} bytes, and {len(data) - at - 8} remain"
            )
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _arrays(body: memoryview, endian: str, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    """The real arrays in a matrix element; those within structs and cells are named like paths."""
    if not body or depth > _DEEPEST:
        return
    parts = _elements(body, endian)
    (flags,) = struct.unpack_from(endian + "I", next(parts)[1])
    if (kind := flags & 0xFF) not in (_CELL, _STRUCT, _OBJECT, *_NUMERIC) or flags & _COMPLEX_OR_LOGICAL:
        return
    shape = np.frombuffer(next(parts)[1], endian + "u4").tolist()
    own = bytes(next(parts)[1]).decode("latin-1")
    name = name or own
    if kind in _NUMERIC:
        code, values = next(parts)
        if code not in _TYPES:
            raise InputError(f"it is damaged: {name} has the unknown type {code}")
        yield name, Variable(np.frombuffer(values, endian + _TYPES[code]).reshape(shape[::-1]), flipped=True)
        return
    fields = []
    if kind != _CELL:
        if kind == _OBJECT:
            next(parts)  # the name of its class
        (width,) = struct.unpack_from(endian + "I", next(parts)[1])
        packed = bytes(next(parts)[1]).decode("latin-1")
        fields = [packed[at : at + width].partition("\0")[0] for at in range(0, len(packed), width or 1)]
    for index, (_, inner) in enumerate(parts):
        item, field = divmod(index, len(fields) or 1)
        steps = [name, *[str(item + 1)] * (math.prod(shape[:8]) > 1 or not fields), *fields[field : field + 1]]
        yield from _arrays(inner, endian, "/".join(steps), depth + 1)
