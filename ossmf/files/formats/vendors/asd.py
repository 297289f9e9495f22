"""ASD's field spectra, through pyASDReader."""

import logging
from pathlib import Path
from unittest import mock

import numpy as np

from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

with mock.patch("logging.FileHandler", lambda *_, **__: logging.NullHandler()):  # or it leaves a log file behind
    from pyASDReader import ASDFile

_RELATIVE = ("dt_RAW_TYPE", "dt_REF_TYPE", "dt_TRANS_TYPE", "dt_ABS_TYPE")


def read(path: Path, choices: ReadOptions) -> Source:
    file = ASDFile(str(path))  # which logs its failures, and leaves those parts out
    parts = (
        [file.spectrumData, file.referenceData]
        if file.metadata and file.asdFileVersion.value > 1
        else [file.spectrumData]
    )
    if any(part is None or part.spectra is None for part in parts):
        raise InputError("it is cut short, or of a variant that pyASDReader does not know: export it as text")
    raw = np.asarray(file.spectrumData.spectra, float)
    found = {"raw": raw}
    if file.referenceData and file.referenceFileHeader.referenceFlag:
        found["reference"] = reference = np.asarray(file.referenceData.spectra, float)
        found["reflectance"] = raw / np.where(reference > 0, reference, np.nan)
    names = list(found)
    name = "reflectance" if "reflectance" in found and file.metadata.dataType.name in _RELATIVE else "raw"
    name = names[channels.named(choices.channel, names)] if choices.channel else name
    notes = channels.note(name, names)
    if file.metadata.dataType.name not in _RELATIVE:
        notes.append("The values are the detector's counts: the file's radiometric calibration was not applied.")
    axis = file.metadata.channel1Wavelength + file.metadata.wavelengthStep * np.arange(len(raw))
    return in_memory(found[name][None], format="ASD", axis=axis, axis_unit="nm", channel=name, notes=notes)
