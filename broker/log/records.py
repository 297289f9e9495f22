"""One batch in a segment: a header of 40 bytes, its labels, its coordinates and its spectra.

The labels are a msgpack list. They and the spectra are followed by zeros up to a multiple of 8 bytes.

The check value also covers the record's position in its run, so bytes that belong elsewhere never pass for it.
"""

import struct
from typing import NamedTuple

import msgpack
import numpy as np

from ossmf.core.arrays import Array
from ossmf.wire.codec import Frame

_FIELDS = struct.Struct("<IIQdBB2xI")  # count, sender, seq, time, type of spectra, coordinates for each, labels' bytes
_CHECK = struct.Struct("<Q")
_HEADER_BYTES = _FIELDS.size + _CHECK.size
_DTYPES = [np.dtype(name) for name in ("<f4", "<f8", "u1", "<i2", "<u2", "<i4", "<u4")]


class Record(NamedTuple):
    spectra: Array
    coords: Array | None
    sender: int  # the publisher's number in this run; 0 if it is not known
    seq: int
    time: float  # of its arrival, in Unix seconds
    labels: list[str] | None = None


class Found(NamedTuple):
    record: Record | None  # None if it is damaged
    n_spectra: int
    size: int


def pack(record: Record, position: int) -> list[Frame]:
    """The pieces to write, in order."""
    spectra = np.ascontiguousarray(record.spectra)
    coords = np.zeros((0, 0)) if record.coords is None else np.ascontiguousarray(record.coords, "<f8")
    kind = _DTYPES.index(spectra.dtype)
    labels = b"" if record.labels is None else msgpack.packb(record.labels)
    fields = _FIELDS.pack(len(spectra), record.sender, record.seq, record.time, kind, coords.shape[1], len(labels))
    body: list[Frame] = [array.reshape(-1).view(np.uint8).data for array in (coords, spectra) if array.size]
    if labels:
        body.insert(0, labels + bytes(-len(labels) % 8))
    check = _check_value(fields, position, sum(map(word_sum, body)))
    return [fields + _CHECK.pack(check), *body, bytes(-spectra.nbytes % 8)]


def unpack(data: memoryview, *, bands: int, position: int) -> Found | None:
    """The record that `data` begins with, sharing its memory. None if not even its extent can be told."""
    if len(data) < _HEADER_BYTES:
        return None
    count, sender, seq, time, kind, n_coords, label_bytes = _FIELDS.unpack_from(data)
    if count == 0 or kind >= len(_DTYPES):
        return None
    coords_at = _HEADER_BYTES + label_bytes + -label_bytes % 8
    spectra_at = coords_at + count * n_coords * 8
    end = spectra_at + count * bands * _DTYPES[kind].itemsize
    size = end + -end % 8
    if size > len(data):
        return None
    [check] = _CHECK.unpack_from(data, _FIELDS.size)
    if check != _check_value(data[: _FIELDS.size], position, word_sum(data[_HEADER_BYTES:size])):
        return Found(record=None, n_spectra=count, size=size)
    spectra = np.frombuffer(data[spectra_at:end], _DTYPES[kind]).reshape(count, bands)
    coords = np.frombuffer(data[coords_at:spectra_at], "<f8").reshape(count, n_coords) if n_coords else None
    labels = msgpack.unpackb(data[_HEADER_BYTES : _HEADER_BYTES + label_bytes]) if label_bytes else None
    record = Record(spectra=spectra, coords=coords, sender=sender, seq=seq, time=time, labels=labels)
    return Found(record=record, n_spectra=count, size=size)


def stand_in(count: int, bands: int) -> Record:
    """For spectra that cannot be read: NaN, which the model rejects."""
    return Record(spectra=np.full((count, bands), np.nan, "<f4"), coords=None, sender=0, seq=0, time=0.0)


def word_sum(data: Frame) -> int:
    """The sum of its 64-bit words, which finds damage as well as is needed at a tenth of a CRC's cost."""
    whole = len(data) // 8
    return int(np.frombuffer(data, "<u8", whole).sum()) + int.from_bytes(data[8 * whole :], "little")


def _check_value(fields: Frame, position: int, body_sum: int) -> int:
    return int(sum(struct.unpack("<4Q", fields)) + position + body_sum) % 2**64
