"""Read ASD's field spectra, through pyASDReader."""

import logging
from pathlib import Path
from unittest import mock

import numpy as np

from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source

# Importing the library would otherwise leave a log file behind.
with mock.patch("logging.FileHandler", lambda *_, **__: logging.NullHandler()):
    from pyASDReader import ASDFile

# These types of data need no radiometric calibration.
_RELATIVE_TYPES = ("dt_RAW_TYPE", "dt_REF_TYPE", "dt_TRANS_TYPE", "dt_ABS_TYPE")


def read(path: Path, options: ReadOptions) -> Source:
    # The library logs its failures, and leaves those parts out.
    file = ASDFile(str(path))
    parts = (
        [file.spectrumData, file.referenceData]
        if file.metadata and file.asdFileVersion.value > 1
        else [file.spectrumData]
    )
    if any(part is None or part.spectra is None for part in parts):
        raise InputError("it is cut short, or of a variant that pyASDReader does not know: export it as text")
    raw = np.asarray(file.spectrumData.spectra, float)
    by_channel = {"raw": raw}
    if file.referenceData and file.referenceFileHeader.referenceFlag:
        by_channel["reference"] = reference = np.asarray(file.referenceData.spectra, float)
        by_channel["reflectance"] = raw / np.where(reference > 0, reference, np.nan)
    names = list(by_channel)
    name = "reflectance" if "reflectance" in by_channel and file.metadata.dataType.name in _RELATIVE_TYPES else "raw"
    name = names[channels.index_by_name(options.channel, names)] if options.channel else name
    notes = channels.choice_notes(name, names)
    if file.metadata.dataType.name not in _RELATIVE_TYPES:
        notes.append("The values are the detector's counts: the file's radiometric calibration was not applied.")
    axis = file.metadata.channel1Wavelength + file.metadata.wavelengthStep * np.arange(len(raw))
    return source_from_array(by_channel[name][None], format="ASD", axis=axis, axis_unit="nm", channel=name, notes=notes)
