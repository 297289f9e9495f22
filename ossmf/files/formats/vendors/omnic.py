"""Read Thermo OMNIC's spectra (.spa), groups (.spg) and series (.srs), through spectrochempy-omnic."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from spectrochempy_omnic import OMNICReader

from ossmf.errors import InputError
from ossmf.files.formats.dimension_scales import DimensionScale, coordinates_from_scales
from ossmf.files.inference import channels
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source

_UNITS = {"cm^-1": "1/cm", "um": "µm"}
# The file has a directory of entries, each with a key that says what it points to.
_DIRECTORY_OFFSET = 304
_ENTRY_BYTES = 16
_HEADER_KEY = 2
_VALUES_KEY = 3


def read(path: Path, options: ReadOptions) -> Source:
    content = path.read_bytes()
    if path.suffix.lower() == ".map":
        raise InputError("it is a map of OMNIC: export it there as ENVI, or split it into .spa files")
    kind = "srs" if content.startswith(b"Spectral Exte") else _single_or_group(content, path)
    dataset = OMNICReader(content, suffix=kind)
    if dataset.x_title == "data points" and options.channel is None:
        raise InputError("it holds interferograms, and no spectra: reprocess it in OMNIC first")
    name = "interferogram" if dataset.x_title == "data points" else dataset.title
    if options.channel is not None:
        # The file has only one channel, so this merely refuses any other name.
        channels.index_by_name(options.channel, [name])
    axis = np.asarray(dataset.x, float)
    description: dict[str, Any] = {}
    if kind == "srs":
        # A series stores each spectrum from low to high wavenumbers, in whichever order its header gives the ends.
        axis = np.sort(axis) if dataset.x_units == "cm^-1" else axis
        description = coordinates_from_scales([DimensionScale("time (min)", dataset.y)], [len(dataset.data)])
    else:
        description["labels"] = [title.partition("\n")[0] for title in dataset.y_labels[1]]
        if kind == "spg" and np.ptp(dataset.y):
            description |= coordinates_from_scales(
                [DimensionScale("time (s)", dataset.y - dataset.y.min())], [len(dataset.data)]
            )
    unit = _UNITS.get(dataset.x_units, dataset.x_units)
    return source_from_array(
        dataset.data, format=f"OMNIC {kind.upper()}", axis=axis, axis_unit=unit, channel=name, **description
    )


def _single_or_group(content: bytes, path: Path) -> str:
    """Return "spa" or "spg", according to the content.

    The library goes by the extension, and would give only one spectrum of a group that was renamed.
    """
    if len(content) < _DIRECTORY_OFFSET + _ENTRY_BYTES:
        raise InputError("it is truncated within its header")
    [count] = struct.unpack_from("<H", content, 294)
    headers = 0
    end = min(_DIRECTORY_OFFSET + count * _ENTRY_BYTES, len(content) - _ENTRY_BYTES)
    for offset in range(_DIRECTORY_OFFSET, end, _ENTRY_BYTES):
        key, start, size = struct.unpack_from("<BxII", content, offset)
        headers += key == _HEADER_KEY
        if key == _VALUES_KEY and start + size > len(content):
            raise InputError(f"it is truncated: its spectra need {start + size} bytes, and it has {len(content)}")
    return "spg" if headers > 1 or path.suffix.lower() == ".spg" else "spa"
