"""A record is one batch in a segment file: a header of 40 bytes, then its labels, coordinates and spectra.

The labels are a msgpack list. They and the spectra are followed by zeros up to a multiple of 8 bytes.

The check value also covers the record's position in its run, so bytes that belong elsewhere never pass for it.
"""

import struct
from typing import NamedTuple

import msgpack
import numpy as np

from ossmf.core.arrays import Array
from ossmf.wire.codec import Frame

# The header holds the number of spectra, the publisher's number, the sequence number, the time, the spectra's type, the
# number of coordinates for each spectrum, and the size of the labels. The check value ends it.
_FIELDS = struct.Struct("<IIQdBB2xI")
_CHECK = struct.Struct("<Q")
_HEADER_BYTES = _FIELDS.size + _CHECK.size
_DTYPES = [np.dtype(name) for name in ("<f4", "<f8", "u1", "<i2", "<u2", "<i4", "<u4")]


class BatchRecord(NamedTuple):
    """A record holds one batch as the log stores it."""

    spectra: Array
    coords: Array | None
    # This is the publisher's number in the run, or 0 if that is not known.
    publisher_number: int
    seq: int
    # The batch arrived at this Unix time.
    time: float
    labels: list[str] | None = None


class ParsedRecord(NamedTuple):
    """A parsed record says how far the record extends, even if its contents are damaged."""

    # This is None if the record is damaged.
    record: BatchRecord | None
    n_spectra: int
    size: int


def pack(record: BatchRecord, position: int) -> list[Frame]:
    """Return the pieces that are to be written, in order."""
    spectra = np.ascontiguousarray(record.spectra)
    coords = np.zeros((0, 0)) if record.coords is None else np.ascontiguousarray(record.coords, "<f8")
    dtype_code = _DTYPES.index(spectra.dtype)
    labels = b"" if record.labels is None else msgpack.packb(record.labels)
    fields = _FIELDS.pack(
        len(spectra), record.publisher_number, record.seq, record.time, dtype_code, coords.shape[1], len(labels)
    )
    body: list[Frame] = [array.reshape(-1).view(np.uint8).data for array in (coords, spectra) if array.size]
    if labels:
        body.insert(0, labels + bytes(-len(labels) % 8))
    check = _check_value(fields, position, sum(map(word_sum, body)))
    return [fields + _CHECK.pack(check), *body, bytes(-spectra.nbytes % 8)]


def unpack(data: memoryview, *, bands: int, position: int) -> ParsedRecord | None:
    """Parse the record that `data` begins with, sharing its memory. Return None if not even its extent is known."""
    if len(data) < _HEADER_BYTES:
        return None
    count, publisher_number, seq, time, dtype_code, n_coords, label_bytes = _FIELDS.unpack_from(data)
    if count == 0 or dtype_code >= len(_DTYPES):
        return None
    coords_offset = _HEADER_BYTES + label_bytes + -label_bytes % 8
    spectra_offset = coords_offset + count * n_coords * 8
    end = spectra_offset + count * bands * _DTYPES[dtype_code].itemsize
    size = end + -end % 8
    if size > len(data):
        return None
    [check] = _CHECK.unpack_from(data, _FIELDS.size)
    if check != _check_value(data[: _FIELDS.size], position, word_sum(data[_HEADER_BYTES:size])):
        return ParsedRecord(record=None, n_spectra=count, size=size)
    spectra = np.frombuffer(data[spectra_offset:end], _DTYPES[dtype_code]).reshape(count, bands)
    coords = np.frombuffer(data[coords_offset:spectra_offset], "<f8").reshape(count, n_coords) if n_coords else None
    labels = msgpack.unpackb(data[_HEADER_BYTES : _HEADER_BYTES + label_bytes]) if label_bytes else None
    record = BatchRecord(
        spectra=spectra, coords=coords, publisher_number=publisher_number, seq=seq, time=time, labels=labels
    )
    return ParsedRecord(record=record, n_spectra=count, size=size)


def nan_record(count: int, bands: int) -> BatchRecord:
    """Return a record in place of spectra that cannot be read. It is all NaN, which the model rejects."""
    return BatchRecord(spectra=np.full((count, bands), np.nan, "<f4"), coords=None, publisher_number=0, seq=0, time=0.0)


def word_sum(data: Frame) -> int:
    """Return the sum of the 64-bit words. That finds damage as well as is needed, at a tenth of a CRC's cost."""
    n_words = len(data) // 8
    return int(np.frombuffer(data, "<u8", n_words).sum()) + int.from_bytes(data[8 * n_words :], "little")


def _check_value(fields: Frame, position: int, body_sum: int) -> int:
    return int(sum(struct.unpack("<4Q", fields)) + position + body_sum) % 2**64
