"""Princeton Instruments' SPE, of WinSpec (version 2) and LightField (version 3), through spexread."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from spexread.parsing import read_spe_file
from spexread.structdef import HEADERSIZE, SPEInfoHeader

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, array_source
from ossmf.files.inference import channels
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

_UNITS = {1: "pixels", 4: "nm", 5: "1/cm", 6: "1/cm", 7: "eV"}
_BYTES = {0: 4, 1: 4, 2: 2, 3: 2, 5: 8, 6: 1, 8: 4}  # by the header's type of data


def read(path: Path, choices: ReadOptions) -> Source:
    header, size = SPEInfoHeader(), path.stat().st_size
    with path.open("rb") as file:
        file.readinto(header)
    if size < HEADERSIZE or header.datatype not in _BYTES or min(header.xdim, header.ydim, header.NumFrames) < 1:
        raise InputError(
            "it is cut short, or is no SPE file of Princeton Instruments: other makers use the extension too"
        )
    is_old, calibration = header.file_header_ver < 3, header.xcalibration
    needed = HEADERSIZE + header.xdim * header.ydim * header.NumFrames * _BYTES[header.datatype]
    if size < (needed if is_old else header.XMLOffset + 1):
        raise InputError(f"it is truncated: it has {size} bytes, and its header describes more")
    regions = read_spe_file(path, as_dataset=False)
    names = [f"region {number + 1}" for number in range(len(regions))]
    index = channels.named(choices.channel, names) if choices.channel else 0
    region = regions[index]
    band = region.dims.index(region.wavelength.dims[0]) if "wavelength" in region.coords else 2
    scales = [Scale("frame"), Scale("row"), Scale("row")]
    if is_old:
        band, unit = 2, _UNITS.get(calibration.polynom_unit)
        scales[2] = Scale("", _old_axis(header, region.shape[2]), unit if calibration.calib_valid else None)
    elif "wavelength" in region.coords:
        scales[band] = Scale("", np.asarray(region.wavelength.values, float), "nm")
    notes = channels.note(names[index], names)
    if (rows := region.shape[3 - band]) > 1:
        notes.append(f"Each of the detector's {rows} rows was taken as a spectrum.")
    if is_old and calibration.calib_valid and calibration.current_unit != calibration.polynom_unit:
        notes.append("The axis is in the unit of the calibration, and WinSpec showed it in another.")
    told: dict[str, Any] = {"coord_names": ("row", "frame")} if rows > 1 and len(region) > 1 else {}
    return array_source(region.values, band, scales, format="Princeton SPE", channel=names[index], notes=notes, **told)


def _old_axis(header: SPEInfoHeader, bands: int) -> Array | None:
    """WinSpec counts the detector's pixels from 1, as its regions show. The library's polynomial counts from 0."""
    calibration, region = header.xcalibration, header.ROIinfblk[0]
    if not calibration.calib_valid or not any(calibration.polynom_coeff[1:]):
        return None
    pixels = 1.0 + np.arange(bands)
    if region.groupx > 0 and (region.endx - region.startx + 1) // region.groupx == bands:
        pixels = region.startx + region.groupx * np.arange(bands) + (region.groupx - 1) / 2
    return np.asarray(polyval(pixels, list(calibration.polynom_coeff)))
