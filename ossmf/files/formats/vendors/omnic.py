"""Thermo OMNIC's spectra (.spa), groups (.spg) and series (.srs), through spectrochempy-omnic."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from spectrochempy_omnic import OMNICReader

from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, placed
from ossmf.files.inference import channels
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

_UNITS = {"cm^-1": "1/cm", "um": "µm"}
_DIRECTORY, _ENTRY, _HEADER, _VALUES = 304, 16, 2, 3


def read(path: Path, choices: ReadOptions) -> Source:
    content = path.read_bytes()
    if path.suffix.lower() == ".map":
        raise InputError("it is a map of OMNIC: export it there as ENVI, or split it into .spa files")
    kind = "srs" if content.startswith(b"Spectral Exte") else _single_or_group(content, path)
    found = OMNICReader(content, suffix=kind)
    if found.x_title == "data points" and choices.channel is None:
        raise InputError("it holds interferograms, and no spectra: reprocess it in OMNIC first")
    name = "interferogram" if found.x_title == "data points" else found.title
    if choices.channel is not None:
        channels.named(choices.channel, [name])
    axis, told = np.asarray(found.x, float), dict[str, Any]()
    if kind == "srs":
        # A series stores each spectrum from low to high wavenumbers, in whichever order its header gives the ends.
        axis = np.sort(axis) if found.x_units == "cm^-1" else axis
        told = placed([Scale("time (min)", found.y)], [len(found.data)])
    else:
        told["labels"] = [title.partition("\n")[0] for title in found.y_labels[1]]
        if kind == "spg" and np.ptp(found.y):
            told |= placed([Scale("time (s)", found.y - found.y.min())], [len(found.data)])
    unit = _UNITS.get(found.x_units, found.x_units)
    return in_memory(found.data, format=f"OMNIC {kind.upper()}", axis=axis, axis_unit=unit, channel=name, **told)


def _single_or_group(content: bytes, path: Path) -> str:
    """The library goes by the extension, and would give one spectrum of a group that was renamed."""
    if len(content) < _DIRECTORY + _ENTRY:
        raise InputError("it is truncated within its header")
    [count], headers = struct.unpack_from("<H", content, 294), 0
    for at in range(_DIRECTORY, min(_DIRECTORY + count * _ENTRY, len(content) - _ENTRY), _ENTRY):
        key, start, size = struct.unpack_from("<BxII", content, at)
        headers += key == _HEADER
        if key == _VALUES and start + size > len(content):
            raise InputError(f"it is truncated: its spectra need {start + size} bytes, and it has {len(content)}")
    return "spg" if headers > 1 or path.suffix.lower() == ".spg" else "spa"
